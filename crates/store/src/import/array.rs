//! Arrays that stay on disk and are read by rows, whether they lie in a `.npy` file, a pickle or a scratch file.

use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// The most values in a row.
pub const MAX_WIDTH: usize = 1 << 20;
/// The number of values that are read at once, unless one row has more.
pub const CHUNK: usize = 1 << 16;
const MAX_TEXT_BYTES: usize = 4096;

/// The type of an array's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ElementType {
    pub kind: ElementFamily,
    pub bytes: usize,
    big_endian: bool,
}

/// The family of an array's element type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ElementFamily {
    Signed,
    /// Unsigned integers, and booleans.
    Unsigned,
    Float,
    /// UTF-8, padded with zeros.
    Bytes,
    /// UTF-32, padded with zeros.
    Text,
}

impl ElementType {
    pub const I64: Self = Self { kind: ElementFamily::Signed, bytes: 8, big_endian: false };
    pub const F32: Self = Self { kind: ElementFamily::Float, bytes: 4, big_endian: false };
    pub const F64: Self = Self { kind: ElementFamily::Float, bytes: 8, big_endian: false };

    /// Reads NumPy's notation, as in `<f4`.
    pub fn parse(notation: &str) -> Result<Self, String> {
        let parsed = || {
            let (code, size) = notation.trim_start_matches(['<', '>', '|', '=']).split_at_checked(1)?;
            let (kind, bytes) = match (code, size.parse().ok()?) {
                ("i", size @ (1 | 2 | 4 | 8)) => (ElementFamily::Signed, size),
                ("u", size @ (1 | 2 | 4 | 8)) | ("b", size @ 1) => (ElementFamily::Unsigned, size),
                ("f", size @ (2 | 4 | 8)) => (ElementFamily::Float, size),
                ("S", size @ 1..=MAX_TEXT_BYTES) => (ElementFamily::Bytes, size),
                ("U", size @ 1..) if size <= MAX_TEXT_BYTES / 4 => (ElementFamily::Text, 4 * size),
                _ => return None,
            };
            Some(Self { kind, bytes, big_endian: notation.starts_with('>') })
        };
        parsed().ok_or_else(|| {
            format!("expected an array of numbers or short strings, found the type `{notation}`")
        })
    }

    pub fn is_text(self) -> bool {
        matches!(self.kind, ElementFamily::Bytes | ElementFamily::Text)
    }

    /// Splits `bytes` into values, and returns the bits of each.
    fn words(self, bytes: &[u8]) -> Vec<u64> {
        fn of<const N: usize>(bytes: &[u8], big_endian: bool) -> Vec<u64> {
            let word = |value: &[u8; N]| {
                let mut word = [0; 8];
                word[..N].copy_from_slice(value);
                if big_endian { u64::from_be_bytes(word) >> (64 - 8 * N) } else { u64::from_le_bytes(word) }
            };
            bytes.as_chunks().0.iter().map(word).collect()
        }
        match if self.kind == ElementFamily::Text { 4 } else { self.bytes } {
            1 => of::<1>(bytes, self.big_endian),
            2 => of::<2>(bytes, self.big_endian),
            4 => of::<4>(bytes, self.big_endian),
            _ => of::<8>(bytes, self.big_endian),
        }
    }

    #[inline]
    fn signed(self, word: u64) -> i64 {
        let unused = 64 - 8 * self.bytes;
        (word << unused) as i64 >> unused
    }

    #[inline]
    fn float(self, word: u64) -> f64 {
        match (self.kind, self.bytes) {
            (ElementFamily::Float, 8) => f64::from_bits(word),
            (ElementFamily::Float, 4) => f32::from_bits(word as u32).into(),
            (ElementFamily::Float, _) => half_float(word),
            (ElementFamily::Signed, _) => self.signed(word) as f64,
            _ => word as f64,
        }
    }
}

fn half_float(bits: u64) -> f64 {
    let fraction = (bits & 0x3ff) as f64;
    let size = match (bits >> 10 & 0x1f) as i32 {
        0 => libm::ldexp(fraction, -24),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        exponent => libm::ldexp(1024.0 + fraction, exponent - 25),
    };
    if bits >> 15 == 1 { -size } else { size }
}

/// A range of a file's bytes.
#[derive(Clone, Debug)]
pub struct ByteRange {
    pub file: PathBuf,
    pub bytes: Range<u64>,
}

impl ByteRange {
    /// All of a file from `start` on.
    pub fn rest_of(file: &Path, start: u64) -> Result<Self> {
        Ok(Self { file: file.into(), bytes: start..fs::metadata(file).map_err(Error::io(file))?.len() })
    }
}

/// A matrix in a file. A vector is a matrix of one column.
#[derive(Clone, Debug)]
pub struct FileArray {
    pub element: ElementType,
    pub rows: usize,
    pub width: usize,
    /// The distance, in values, from one row to the next and from one column to the next.
    strides: [usize; 2],
    file: PathBuf,
    start: u64,
}

impl FileArray {
    /// An array that fills `extent`, stored row by row or, with `by_column`, column by column. Any axes after
    /// the second are flattened into it.
    pub fn packed(extent: ByteRange, element: ElementType, shape: &[usize], by_column: bool) -> Result<Self> {
        let rows = shape.first().copied().unwrap_or(1);
        let width = shape.iter().skip(1).fold(1usize, |width, &axis| width.saturating_mul(axis));
        if by_column && shape.len() > 2 {
            return Err(Error::file(&extent.file, "an array in Fortran order may have two axes at most"));
        }
        let found = extent.bytes.end.saturating_sub(extent.bytes.start);
        if (rows as u64).saturating_mul(width as u64).saturating_mul(element.bytes as u64) != found {
            let problem = format!("an array of shape {shape:?} does not fill {found} bytes");
            return Err(Error::file(&extent.file, format!("the file is cut short or damaged: {problem}")));
        }
        Self::strided(extent, element, [rows, width], if by_column { [1, rows] } else { [width, 1] })
    }

    pub fn strided(
        extent: ByteRange,
        element: ElementType,
        shape: [usize; 2],
        strides: [usize; 2],
    ) -> Result<Self> {
        let ByteRange { file, bytes } = extent;
        let room = u128::from(bytes.end.saturating_sub(bytes.start)) / element.bytes as u128;
        let reach = |axis: usize| shape[axis].saturating_sub(1) as u128 * strides[axis] as u128;
        let values = shape[0] as u128 * shape[1] as u128;
        if values > room || (values > 0 && reach(0).saturating_add(reach(1)) >= room) {
            return Err(Error::file(&file, "the file is cut short or damaged: an array runs past its data"));
        }
        if shape.iter().any(|&axis| axis > u32::MAX as usize) {
            return Err(Error::file(&file, format!("an array's axis may be at most {} long", u32::MAX)));
        }
        let strides = [0, 1].map(|axis| if values > 0 && shape[axis] > 1 { strides[axis] } else { 1 });
        Ok(Self { element, rows: shape[0], width: shape[1], strides, file, start: bytes.start })
    }

    pub fn transposed(&self) -> Self {
        Self {
            rows: self.width,
            width: self.rows,
            strides: [self.strides[1], self.strides[0]],
            ..self.clone()
        }
    }

    /// One of the columns, which must exist.
    pub fn column(&self, column: usize) -> Self {
        let start = self.start + (column * self.strides[1] * self.element.bytes) as u64;
        Self { width: 1, start, ..self.clone() }
    }

    /// Checks that the array has `rows` rows. `things` names them in the error, as in "nodes".
    pub fn with_rows(self, rows: usize, things: &str) -> Result<Self> {
        match self.rows == rows {
            true => Ok(self),
            false => {
                Err(self.error(format!("expected a row for each of {rows} {things}, found {}", self.rows)))
            }
        }
    }

    pub fn with_width(self, width: usize) -> Result<Self> {
        match self.width == width {
            true => Ok(self),
            false if self.rows == 0 => Ok(Self { width, ..self }),
            false => Err(self.error(format!("expected {width} values in a row, found {}", self.width))),
        }
    }

    /// All rows, in ranges that are small enough to read.
    pub fn chunks(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        chunks(self.rows, self.width)
    }

    /// The least and the greatest value, or `None` if the array is empty.
    pub fn integer_range(&self) -> Result<Option<[i64; 2]>> {
        self.chunks().try_fold(None, |range: Option<[i64; 2]>, chunk| {
            let widen = |range: Option<[i64; 2]>, value: i64| {
                Some(range.map_or([value; 2], |[a, b]| [a.min(value), b.max(value)]))
            };
            Ok(self.integers(chunk)?.into_iter().fold(range, widen))
        })
    }

    pub fn floats(&self, rows: Range<usize>) -> Result<Vec<f64>> {
        Ok(self.words(rows)?.into_iter().map(|word| self.element.float(word)).collect())
    }

    pub fn integers(&self, rows: Range<usize>) -> Result<Vec<i64>> {
        let (element, first) = (self.element, rows.start);
        let words = self.words(rows)?;
        if element.kind == ElementFamily::Signed {
            return Ok(words.into_iter().map(|word| element.signed(word)).collect());
        }
        let integer = |(at, word)| {
            let value = element.float(word);
            let whole = match element.kind {
                ElementFamily::Unsigned => i64::try_from(word).ok(),
                _ => Some(value as i64)
                    .filter(|&whole| whole as f64 == value && whole.unsigned_abs() < 1 << 53),
            };
            whole.ok_or_else(|| {
                self.row_error(first + at / self.width, format!("expected an integer, found {value}"))
            })
        };
        words.into_iter().enumerate().map(integer).collect()
    }

    /// Reads indices that must lie in `valid`, and shifts them to count from 0. `things` says in errors what
    /// they refer to.
    pub fn indices(&self, rows: Range<usize>, valid: Range<usize>, things: &str) -> Result<Vec<i64>> {
        let first = rows.start;
        let mut values = self.integers(rows)?;
        for (at, value) in values.iter_mut().enumerate() {
            if !usize::try_from(*value).is_ok_and(|value| valid.contains(&value)) {
                let problem = format!(
                    "{value} is not among the {} {things}, which count from {}",
                    valid.len(),
                    valid.start
                );
                return Err(self.row_error(first + at / self.width, problem));
            }
            *value -= valid.start as i64;
        }
        Ok(values)
    }

    pub fn texts(&self, rows: Range<usize>) -> Result<Vec<String>> {
        let text = |(row, bytes): (usize, &[u8])| {
            let text: Option<String> = match self.element.kind {
                ElementFamily::Text => {
                    self.element.words(bytes).iter().map(|&code| char::from_u32(code as u32)).collect()
                }
                ElementFamily::Bytes => String::from_utf8(bytes.into()).ok(),
                _ => None,
            };
            Ok(text.ok_or_else(|| self.row_error(row, "expected text"))?.trim_end_matches('\0').into())
        };
        let bytes = self.clone().with_width(1)?.bytes(rows.clone())?;
        rows.zip(bytes.chunks_exact(self.element.bytes)).map(text).collect()
    }

    pub fn error(&self, problem: impl ToString) -> Error {
        Error::file(&self.file, problem)
    }

    pub fn row_error(&self, row: usize, problem: impl std::fmt::Display) -> Error {
        self.error(format!("row {row}: {problem}"))
    }

    fn words(&self, rows: Range<usize>) -> Result<Vec<u64>> {
        if self.element.is_text() {
            return Err(self.error("expected numbers, found text"));
        }
        Ok(self.element.words(&self.bytes(rows)?))
    }

    /// The values of `rows`, row by row.
    fn bytes(&self, rows: Range<usize>) -> Result<Vec<u8>> {
        if self.width > MAX_WIDTH {
            return Err(self.error(format!("a row may have at most {MAX_WIDTH} values")));
        }
        let (size, [down, across]) = (self.element.bytes, self.strides);
        let mut file = File::open(&self.file).map_err(Error::io(&self.file))?;
        let mut read = |value: usize, out: &mut [u8]| {
            let start = SeekFrom::Start(self.start + (value * size) as u64);
            file.seek(start).and_then(|_| file.read_exact(out)).map_err(Error::io(&self.file))
        };
        let mut out = vec![0; rows.len() * self.width * size];
        if down == self.width && (across == 1 || self.width == 1) {
            read(rows.start * down, &mut out)?;
            return Ok(out);
        }
        let mut span = Vec::new();
        for column in 0..self.width {
            for part in chunks(rows.len(), down) {
                span.resize(((part.len() - 1) * down + 1) * size, 0);
                read((rows.start + part.start) * down + column * across, &mut span)?;
                for (at, row) in part.enumerate() {
                    out[(row * self.width + column) * size..][..size]
                        .copy_from_slice(&span[at * down * size..][..size]);
                }
            }
        }
        Ok(out)
    }
}

/// Cuts `rows` rows of `width` values into ranges of about `CHUNK` values.
pub fn chunks(rows: usize, width: usize) -> impl Iterator<Item = Range<usize>> {
    let step = (CHUNK / width.max(1)).max(1);
    (0..rows).step_by(step).map(move |start| start..rows.min(start + step))
}
