//! NumPy's `.npy` files, versions 1 to 3, and the `.npz` archives that hold them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::archive;
use super::array::{ByteRange, ElementType, FileArray};
use super::files::SourceFiles;
use super::job::ImportJob;
use crate::error::{Error, Result};

const MAX_HEADER: u64 = 1 << 16;

/// Named arrays: those of an `.npz` archive, or a folder's `.npy` files.
pub struct NamedArrays(pub SourceFiles);

impl NamedArrays {
    pub fn unpack(path: &Path, job: &ImportJob) -> Result<Self> {
        SourceFiles::at(&archive::unpack(path, job)?).map(Self)
    }

    pub fn names(&self) -> Vec<&str> {
        self.0.stems(".npy")
    }

    pub fn find(&self, name: &str) -> Result<Option<FileArray>> {
        self.0.find(&format!("{name}.npy")).map(|path| open(&path)).transpose()
    }

    pub fn require(&self, name: &str) -> Result<FileArray> {
        open(&self.0.require(&format!("{name}.npy"))?)
    }
}

pub fn open(path: &Path) -> Result<FileArray> {
    let mut start = Vec::new();
    let file = File::open(path).map_err(Error::io(path))?;
    file.take(MAX_HEADER).read_to_end(&mut start).map_err(Error::io(path))?;
    let NpyHeader { notation, by_column, shape, end } = NpyHeader::parse(&start)
        .ok_or_else(|| Error::file(path, "it does not start as a plain NumPy array does"))?;
    if notation.ends_with('O') {
        return Err(Error::file(path, "it holds Python objects; save it as numbers or strings"));
    }
    let element = ElementType::parse(notation).map_err(|problem| Error::file(path, problem))?;
    FileArray::packed(ByteRange::rest_of(path, end as u64)?, element, &shape, by_column)
}

/// The header of an `.npy` file.
struct NpyHeader<'a> {
    notation: &'a str,
    by_column: bool,
    shape: Vec<usize>,
    end: usize,
}

impl<'a> NpyHeader<'a> {
    /// Parses the header: its length, then a Python literal such as `{'descr': '<f4', 'fortran_order': False,
    /// 'shape': (3, 2), }`.
    fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (start, length) = match *bytes.strip_prefix(b"\x93NUMPY")? {
            [1, _, a, b, ..] => (10usize, u32::from_le_bytes([a, b, 0, 0])),
            [2 | 3, _, a, b, c, d, ..] => (12, u32::from_le_bytes([a, b, c, d])),
            _ => return None,
        };
        let end = start.checked_add(length as usize)?;
        let text = str::from_utf8(bytes.get(start..end)?).ok()?;
        let value = |key: &str| {
            let (_, after) = text.split_once(key)?;
            Some(after.strip_prefix(['\'', '"'])?.trim_start().strip_prefix(':')?.trim_start())
        };
        let (notation, _) = value("descr")?.strip_prefix(['\'', '"'])?.split_once(['\'', '"'])?;
        let by_column = value("fortran_order")?.split([',', '}']).next()?.trim();
        let (axes, _) = value("shape")?.strip_prefix('(')?.split_once(')')?;
        // Python 2 ends a long integer with `L`.
        let axes =
            axes.trim_end().split_terminator(',').map(|axis| axis.trim().trim_end_matches('L').parse().ok());
        let by_column = ["False", "True"].iter().position(|&word| word == by_column)? == 1;
        Some(Self { notation, by_column, shape: axes.collect::<Option<_>>()?, end })
    }
}
