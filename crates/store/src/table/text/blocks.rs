//! Cuts a file into blocks of whole records, which can be parsed independently.

use std::io::{self, Read};
use std::ops::Range;
use std::path::Path;

use super::MAX_RECORD_BYTES;
use super::encoding::{TextEncoding, damaged};
use super::records::{CsvDialect, RecordSplitter};
use crate::error::{Error, Result};

/// The size of a block. Tests use small blocks, so that small files cross them.
const BLOCK_BYTES: usize = if cfg!(test) { 1 << 10 } else { 1 << 19 };

pub struct TextBlock {
    pub offset: u64,
    pub bytes: Vec<u8>,
}

impl TextBlock {
    pub fn place(&self) -> Range<u64> {
        self.offset..self.offset + self.bytes.len() as u64
    }
}

/// Cuts a text file into blocks of whole records.
pub struct TextBlockReader<'a> {
    path: &'a Path,
    storage: TextEncoding,
    /// How records are quoted. Without a dialect, every line is a record.
    dialect: Option<&'a CsvDialect>,
    /// The rest of the text. `None` once it has ended or failed.
    text: Option<Box<dyn Read + Send>>,
    rest: TextBlock,
    block_bytes: usize,
}

impl<'a> TextBlockReader<'a> {
    pub fn open(
        path: &'a Path,
        storage: TextEncoding,
        dialect: Option<&'a CsvDialect>,
        offset: u64,
    ) -> Result<Self> {
        let mut text = storage.open(path)?;
        io::copy(&mut text.by_ref().take(offset), &mut io::sink()).map_err(|cause| damaged(path, cause))?;
        let rest = TextBlock { offset, bytes: Vec::new() };
        Ok(Self { path, storage, dialect, text: Some(text), rest, block_bytes: BLOCK_BYTES })
    }

    /// Makes the blocks this many times as large.
    pub fn scaled(self, scale: usize) -> Self {
        Self { block_bytes: scale * BLOCK_BYTES, ..self }
    }

    fn read(&mut self) -> Result<Option<TextBlock>> {
        let Some(mut text) = self.text.take() else { return Ok(None) };
        let (offset, mut bytes) = (self.rest.offset, std::mem::take(&mut self.rest.bytes));
        while bytes.len() <= MAX_RECORD_BYTES {
            // Doubling keeps the work on a long record linear.
            let wanted = self.block_bytes.max(bytes.len()).min(MAX_RECORD_BYTES + 1 - bytes.len());
            bytes.reserve_exact(wanted);
            let read = text.by_ref().take(wanted as u64).read_to_end(&mut bytes);
            if read.map_err(|cause| damaged(self.path, cause))? < wanted {
                return Ok((!bytes.is_empty()).then_some(TextBlock { offset, bytes }));
            }
            let end = whole_records(&bytes, self.dialect);
            if end > 0 {
                self.rest = TextBlock { offset: offset + end as u64, bytes: bytes.split_off(end) };
                self.text = Some(text);
                return Ok(Some(TextBlock { offset, bytes }));
            }
        }
        let problem = format!("a row may take at most {} MiB; is a quote left open?", MAX_RECORD_BYTES >> 20);
        Err(error(self.path, self.storage, offset, 0, problem))
    }
}

impl Iterator for TextBlockReader<'_> {
    type Item = Result<TextBlock>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}

/// The length in bytes of the records that are certainly complete within `bytes`.
fn whole_records(bytes: &[u8], dialect: Option<&CsvDialect>) -> usize {
    // A last CR may be half of a line end.
    let bytes = bytes.strip_suffix(b"\r").unwrap_or(bytes);
    let lines = &bytes[..memchr::memrchr2(b'\n', b'\r', bytes).map_or(0, |at| at + 1)];
    match dialect {
        Some(dialect) if dialect.quotes && memchr::memchr(b'"', lines).is_some() => {
            RecordSplitter::new(lines, dialect).open_record().unwrap_or(lines.len())
        }
        _ => lines.len(),
    }
}

pub fn line_ends(bytes: &[u8]) -> usize {
    memchr::memchr2_iter(b'\n', b'\r', bytes).filter(|&at| !bytes[at..].starts_with(b"\r\n")).count()
}

/// Builds an error for the line that is `lines` below `offset`. Lines are counted only here, so that valid
/// files do not pay for it.
pub fn error(path: &Path, storage: TextEncoding, offset: u64, lines: usize, problem: String) -> Error {
    let (mut line, mut after_cr) = (lines + 1, false);
    if let Ok(text) = storage.open(path) {
        let (mut text, mut chunk) = (text.take(offset), vec![0; 1 << 16]);
        while let Ok(read @ 1..) = text.read(&mut chunk) {
            line += line_ends(&chunk[..read]) - usize::from(after_cr && chunk[0] == b'\n');
            after_cr = chunk[read - 1] == b'\r';
        }
    }
    Error::Line { path: path.into(), line, problem }
}
