//! Text tables: delimited, separated by spaces, or JSON Lines.
//!
//! `TextFile` streams a file as blocks of untyped cells in one pass. `TextSource` surveys files that way, which gives
//! their rows and their columns' types, and then serves them as a `Source`.

mod blocks;
mod encoding;
mod header;
mod json;
mod kinds;
pub(crate) mod number;
mod records;
mod rows;
mod sniff;
mod source;

use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::blocks::{TextBlock, TextBlockReader};
use self::encoding::{Charset, TextEncoding};
use self::kinds::is_missing;
pub(crate) use self::kinds::{InferredType, is_gap, typed, untyped};
pub(crate) use self::rows::UntypedRows;
use self::sniff::SniffedLayout;
pub(crate) use self::sniff::UNCLEAR_HEADER;
pub(crate) use self::source::TextSource;
use crate::error::{Error, Result};

const MAX_RECORD_BYTES: usize = 16 << 20;
const MAX_COLUMNS: usize = 100_000;

/// Options for reading a text table. Any that are unset are inferred from the file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TextOptions {
    pub delimiter: Option<Delimiter>,
    /// Whether a row names the columns. Without one they are `column_1`, `column_2` and so on.
    pub header: Option<bool>,
    /// The columns' names. The file then has no header, unless `header` says so.
    pub names: Option<Vec<String>>,
    /// A label of the WHATWG Encoding Standard, such as `windows-1251`.
    pub encoding: Option<String>,
    pub decimal: Option<DecimalMark>,
    pub dates: Option<DateOrder>,
    /// Every line that starts with this is skipped.
    pub comment: Option<String>,
    /// Lines to skip at the top.
    pub skip: usize,
    /// Whether the last row is one of totals, and is skipped.
    pub totals: Option<bool>,
    /// Reads `"` as any other character.
    pub literal_quotes: bool,
    /// Names that the header is expected to hold, which helps to find it.
    pub expected: Vec<String>,
    /// The sheet of a workbook. The default is its only table.
    pub sheet: Option<String>,
}

/// What separates a row's cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delimiter {
    /// An ASCII character.
    Byte(u8),
    /// Any run of spaces and tabs.
    Whitespace,
}

/// The character before a number's fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DecimalMark {
    Point,
    Comma,
}

/// Whether the day or the month comes first in a date such as 01/02/2024.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// A problem at a byte of a block.
#[derive(Debug)]
struct TextError {
    at: usize,
    problem: String,
}

impl TextError {
    fn new(at: usize, problem: impl Into<String>) -> Self {
        Self { at, problem: problem.into() }
    }
}

/// One text file, of which only the top has been read.
pub(crate) struct TextFile {
    pub path: PathBuf,
    storage: TextEncoding,
    layout: SniffedLayout,
}

impl TextFile {
    pub fn open(path: &Path, options: &TextOptions) -> Result<Self> {
        let storage = TextEncoding::of(path, options.encoding.as_deref())?;
        let layout = sniff::layout(path, storage, options)?;
        Ok(Self { path: path.into(), storage, layout })
    }

    pub fn names(&self) -> &[String] {
        &self.layout.names
    }

    /// Reads the file once, in bounded memory. `parse` gets blocks in parallel, and `consume` its results in order.
    pub fn stream<T: Send>(
        &self,
        parse: impl Fn(UntypedRows) -> Result<T> + Sync,
        mut consume: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let mut blocks = self.blocks()?;
        // Larger blocks come in smaller groups, to bound the memory that they hold.
        let group = rayon::current_num_threads() * (4 / self.block_scale()).max(1);
        let mut read = || blocks.by_ref().take(group).collect::<Vec<_>>();
        let (mut current, mut charset) = (read(), Charset::Ascii);
        while !current.is_empty() {
            let parse = |block: Result<TextBlock>| {
                let rows = self.rows(block?)?;
                Ok((rows.charset, parse(rows)?))
            };
            let (next, parsed) =
                rayon::join(&mut read, || current.into_par_iter().map(parse).collect::<Vec<Result<_>>>());
            for result in parsed {
                let (found, value) = result?;
                charset = charset.and(found).map_err(|problem| Error::file(&self.path, problem))?;
                consume(value)?;
            }
            current = next;
        }
        Ok(())
    }

    fn blocks(&self) -> Result<TextBlockReader<'_>> {
        let blocks =
            TextBlockReader::open(&self.path, self.storage, self.layout.dialect.as_ref(), self.layout.start)?;
        Ok(blocks.scaled(self.block_scale()))
    }

    /// The factor by which blocks grow. Each column of a block has a fixed cost, so a wide table gets blocks
    /// that still hold many rows.
    fn block_scale(&self) -> usize {
        const COLUMNS: usize = 1024;
        const MAX_SCALE: usize = 16;
        if self.layout.dialect.is_some() {
            self.names().len().div_ceil(COLUMNS).clamp(1, MAX_SCALE)
        } else {
            1
        }
    }

    fn rows(&self, block: TextBlock) -> Result<UntypedRows> {
        let place = block.place();
        UntypedRows::split(block, self.storage, &self.layout)
            .map_err(|(lines, problem)| blocks::error(&self.path, self.storage, place.start, lines, problem))
    }
}
