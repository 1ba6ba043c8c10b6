//! NumPy's `.npy` files, versions 1 to 3, and the `.npz` archives that hold them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::archive;
use super::array::{Array, Element, Extent};
use super::files::Files;
use super::job::Job;
use crate::error::{Error, Result};

const MAX_HEADER: u64 = 1 << 16;

/// Named arrays: those of an `.npz` archive, or a folder's `.npy` files.
pub struct Arrays(pub Files);

impl Arrays {
    pub fn unpack(path: &Path, job: &Job) -> Result<Self> {
        Files::at(&archive::unpack(path, job)?).map(Self)
    }

    pub fn names(&self) -> Vec<&str> {
        self.0.stems(".npy")
    }

    pub fn find(&self, name: &str) -> Result<Option<Array>> {
        self.0.find(&format!("{name}.npy")).map(|path| open(&path)).transpose()
    }

    pub fn require(&self, name: &str) -> Result<Array> {
        open(&self.0.require(&format!("{name}.npy"))?)
    }
}

pub fn open(path: &Path) -> Result<Array> {
    let mut start = Vec::new();
    let file = File::open(path).map_err(Error::io(path))?;
    file.take(MAX_HEADER).read_to_end(&mut start).map_err(Error::io(path))?;
    let Header { notation, by_column, shape, end } = Header::parse(&start)
        .ok_or_else(|| Error::file(path, "it does not start as a plain NumPy array does"))?;
    if notation.ends_with('O') {
        return Err(Error::file(path, "it holds Python objects; save it as numbers or strings"));
    }
    let element = Element::parse(notation).map_err(|problem| Error::file(path, problem))?;
    Array::packed(Extent::rest_of(path, end as u64)?, element, &shape, by_column)
}

/// The header of an `.npy` file.
struct Header<'a> {
    notation: &'a str,
    by_column: bool,
    shape: Vec<usize>,
    end: usize,
}

impl<'a> Header<'a> {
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
