//! Splits delimited text into records and cells, after RFC 4180 and the ways in which files depart from it.

use super::{Delimiter, TextError};

/// The delimiter, quoting and comments of a text table.
#[derive(Clone, Debug)]
pub struct CsvDialect {
    pub delimiter: Delimiter,
    pub quotes: bool,
    pub comment: Option<String>,
}

/// Where a cell's text lies, without its quotes and the spaces around it.
#[derive(Clone, Copy, Debug, Default)]
pub struct CellSpan {
    pub start: u32,
    pub end: u32,
    pub quoted: bool,
}

impl CellSpan {
    pub fn new(start: usize, end: usize, quoted: bool) -> Self {
        Self { start: start as u32, end: end as u32, quoted }
    }

    #[inline]
    pub fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }

    pub fn is_empty(self) -> bool {
        self.start == self.end
    }
}

/// Splits text into records and cells.
pub struct RecordSplitter<'a> {
    bytes: &'a [u8],
    dialect: &'a CsvDialect,
    /// The bytes that end a cell, apart from line ends: the delimiter twice, or a space and a tab.
    separators: [u8; 2],
    pub at: usize,
    /// Whether any cell so far holds a doubled quote.
    pub has_escapes: bool,
}

impl<'a> RecordSplitter<'a> {
    pub fn new(bytes: &'a [u8], dialect: &'a CsvDialect) -> Self {
        let separators = match dialect.delimiter {
            Delimiter::Byte(byte) => [byte; 2],
            Delimiter::Whitespace => *b" \t",
        };
        Self { bytes, dialect, separators, at: 0, has_escapes: false }
    }

    pub fn is_done(&self) -> bool {
        self.at >= self.bytes.len()
    }

    /// Appends the next record's cells. A comment has none.
    #[inline]
    pub(super) fn read(&mut self, cells: &mut Vec<CellSpan>) -> Result<(), TextError> {
        if self.is_comment() {
            self.at = line_after(self.bytes, self.at);
            return Ok(());
        }
        let is_spaced = self.dialect.delimiter == Delimiter::Whitespace;
        loop {
            self.at = self.after_padding(self.at);
            match self.bytes.get(self.at) {
                Some(b'"') if self.dialect.quotes => cells.push(self.quoted()?),
                None | Some(b'\n' | b'\r') if is_spaced => {}
                _ => cells.push(self.plain()),
            }
            let end = self.bytes.get(self.at);
            self.at += 1;
            match end {
                None | Some(b'\n') => return Ok(()),
                Some(b'\r') => {
                    self.at += usize::from(self.bytes.get(self.at) == Some(&b'\n'));
                    return Ok(());
                }
                Some(_) => {}
            }
        }
    }

    /// The start of the record in which a quote is still open when the text ends.
    pub fn open_record(mut self) -> Option<usize> {
        let mut cells = Vec::new();
        while !self.is_done() {
            let start = self.at;
            if self.read(&mut cells).is_err() {
                // Any other fault is left for the parser to report.
                return self.is_done().then_some(start);
            }
            cells.clear();
        }
        None
    }

    /// Whether the next line is a comment. `#rust` may be an id, so unless the user says, only a mark that
    /// stands apart makes one.
    #[inline]
    fn is_comment(&self) -> bool {
        let line = &self.bytes[self.at..];
        match (&self.dialect.comment, line) {
            (Some(prefix), _) => line.starts_with(prefix.as_bytes()),
            (None, [b'#' | b'%', b' ' | b'#' | b'%' | b'\n' | b'\r', ..]) => true,
            (None, _) => line.starts_with(b"```"),
        }
    }

    #[inline]
    fn is_padding(&self, byte: u8) -> bool {
        (byte == b' ' || byte == b'\t') && self.dialect.delimiter != Delimiter::Byte(byte)
    }

    #[inline]
    fn after_padding(&self, mut at: usize) -> usize {
        while self.bytes.get(at).is_some_and(|&byte| self.is_padding(byte)) {
            at += 1;
        }
        at
    }

    #[inline]
    fn plain(&mut self) -> CellSpan {
        let start = self.at;
        self.at = self.cell_end(start);
        let mut end = self.at;
        while end > start && self.is_padding(self.bytes[end - 1]) {
            end -= 1;
        }
        CellSpan::new(start, end, false)
    }

    /// Finds a cell's end, eight bytes at a time: most cells are too short to pay for a call to a vectorised
    /// search.
    #[inline]
    fn cell_end(&self, mut at: usize) -> usize {
        const ONES: u64 = u64::from_le_bytes([1; 8]);
        let ends = [self.separators[0], self.separators[1], b'\n', b'\r'];
        while let Some(word) = self.bytes[at..].first_chunk() {
            let word = u64::from_le_bytes(*word);
            let matches = |byte: u8| {
                let difference = word ^ (ONES * u64::from(byte));
                difference.wrapping_sub(ONES) & !difference
            };
            let found =
                (matches(ends[0]) | matches(ends[1]) | matches(ends[2]) | matches(ends[3])) & (ONES << 7);
            if found != 0 {
                return at + found.trailing_zeros() as usize / 8;
            }
            at += 8;
        }
        at + self.bytes[at..].iter().take_while(|byte| !ends.contains(byte)).count()
    }

    fn quoted(&mut self) -> Result<CellSpan, TextError> {
        const LITERAL: &str = "if quotes are ordinary characters in this file, set `quotes: false`";
        let (open, mut close) = (self.at, self.at + 1);
        loop {
            let Some(distance) = memchr::memchr(b'"', &self.bytes[close..]) else {
                self.at = self.bytes.len();
                return Err(TextError::new(open, format!("a quote opens here and never closes; {LITERAL}")));
            };
            close += distance;
            if self.bytes.get(close + 1) != Some(&b'"') {
                break;
            }
            self.has_escapes = true;
            close += 2;
        }
        let is_spaced = self.dialect.delimiter == Delimiter::Whitespace;
        let next = if is_spaced { close + 1 } else { self.after_padding(close + 1) };
        if self.cell_end(next) == next {
            self.at = next;
            Ok(CellSpan::new(open + 1, close, true))
        } else if self.cell_end(open) > close {
            // Text follows the closing quote, as in `"Weird Al" Yankovic`, so the quotes are part of the
            // cell.
            Ok(self.plain())
        } else {
            Err(TextError::new(
                open,
                format!("a quote opens here and closes in the middle of a cell; {LITERAL}"),
            ))
        }
    }
}

/// The start of the next line.
pub fn line_after(bytes: &[u8], at: usize) -> usize {
    match memchr::memchr2(b'\n', b'\r', &bytes[at..]).map(|distance| at + distance) {
        Some(end) => end + 1 + usize::from(bytes[end..].starts_with(b"\r\n")),
        None => bytes.len(),
    }
}
