//! A block of a text table, split into cells.

use std::ops::Range;

use arrow_array::StringArray;
use arrow_array::builder::StringBuilder;

use super::blocks::{TextBlock, line_ends};
use super::encoding::{Charset, TextEncoding};
use super::header::{HeaderMatch, HeaderRow};
use super::records::{CellSpan, CsvDialect, RecordSplitter};
use super::sniff::SniffedLayout;
use super::{TextError, json};

/// Consecutive rows of untyped cells. Blank rows and comments are gone.
pub(crate) struct UntypedRows {
    text: String,
    /// The cells, row by row.
    cells: Vec<CellSpan>,
    width: usize,
    pub(super) place: Range<u64>,
    pub(super) charset: Charset,
    /// The number of lines that repeated the header, and were dropped.
    pub(super) repeated_headers: usize,
}

impl UntypedRows {
    /// Splits a block into rows. On failure, returns the number of lines above the fault, and the problem.
    pub(super) fn split(
        block: TextBlock,
        storage: TextEncoding,
        layout: &SniffedLayout,
    ) -> Result<Self, (usize, String)> {
        let located = |bytes: &[u8], fault: TextError| (line_ends(&bytes[..fault.at]), fault.problem);
        let (place, width) = (block.place(), layout.names.len());
        let (mut text, charset) =
            storage.decode(block.bytes).map_err(|(bytes, fault)| located(&bytes, fault))?;
        let mut repeated_headers = 0;
        let cells = match &layout.dialect {
            Some(dialect) => delimited(&mut text, dialect, layout, &mut repeated_headers),
            None => json::cells(&mut text, &layout.names),
        };
        let cells = cells.map_err(|fault| located(text.as_bytes(), fault))?;
        Ok(Self { text, cells, width, place, charset, repeated_headers })
    }

    pub fn count(&self) -> usize {
        self.cells.len() / self.width
    }

    /// A column's cells. An empty one is `""`.
    #[inline]
    pub fn column(&self, column: usize) -> impl ExactSizeIterator<Item = &str> {
        self.cells.chunks_exact(self.width).map(move |row| &self.text[row[column].range()])
    }

    pub(super) fn row(&self, row: usize) -> impl Iterator<Item = &str> {
        self.cells[row * self.width..][..self.width].iter().map(|cell| &self.text[cell.range()])
    }

    pub(super) fn truncate(&mut self, rows: usize) {
        self.cells.truncate(rows * self.width);
    }

    /// A column as it is written. An empty cell is null.
    pub fn texts(&self, column: usize) -> StringArray {
        let mut texts = StringBuilder::with_capacity(self.count(), self.text.len() / self.width);
        for text in self.column(column) {
            texts.append_option((!text.is_empty()).then_some(text));
        }
        texts.finish()
    }

    pub(super) fn is_quoted(&self, row: usize, column: usize) -> bool {
        self.cells[row * self.width + column].quoted
    }
}

fn delimited(
    text: &mut String,
    dialect: &CsvDialect,
    layout: &SniffedLayout,
    repeated_headers: &mut usize,
) -> Result<Vec<CellSpan>, TextError> {
    let width = layout.names.len();
    let mut cells = Vec::with_capacity(text.len() / 6);
    let mut records = RecordSplitter::new(text.as_bytes(), dialect);
    while !records.is_done() {
        let (start, first) = (records.at, cells.len());
        records.read(&mut cells)?;
        let row = &cells[first..];
        let is_blank = |cells: &[CellSpan]| cells.iter().all(|cell| cell.is_empty());
        if is_blank(row) {
            cells.truncate(first);
        } else if let Some(header) = &layout.header
            && repeats(header, text, row).map_err(|problem| TextError::new(start, problem))?
        {
            *repeated_headers += 1;
            cells.truncate(first);
        } else if row.len() == width {
        } else if row.len() > width && is_blank(&row[width..]) {
            cells.truncate(first + width);
        } else if dialect.comment.is_none() && text[start..].starts_with(['#', '%']) {
            cells.truncate(first);
        } else {
            let hint = match row.len() > width {
                true => "a cell that holds the delimiter needs quotes",
                false => "is the row cut short?",
            };
            return Err(TextError::new(
                start,
                format!("expected {width} cells, found {}; {hint}", row.len()),
            ));
        }
    }
    if records.has_escapes {
        for cell in cells.iter_mut().filter(|cell| cell.quoted) {
            if text[cell.range()].contains('"') {
                let unescaped = text[cell.range()].replace("\"\"", "\"");
                *cell = append(text, &unescaped);
            }
        }
    }
    Ok(cells)
}

#[inline]
fn repeats(header: &HeaderRow, text: &str, row: &[CellSpan]) -> Result<bool, &'static str> {
    if !row.last().is_some_and(|last| header.may_end_with(&text[last.range()])) {
        return Ok(false);
    }
    match header.compare(row.iter().map(|cell| &text[cell.range()])) {
        HeaderMatch::No => Ok(false),
        HeaderMatch::Same => Ok(true),
        HeaderMatch::Reordered => Err("this line names the header's columns in another order; \
            put the files that were joined in a folder, and name that as the table"),
    }
}

/// Keeps a cell's unescaped text after the block's own.
pub(super) fn append(text: &mut String, unescaped: &str) -> CellSpan {
    text.push_str(unescaped);
    CellSpan::new(text.len() - unescaped.len(), text.len(), true)
}
