//! Arrays that are written to scratch files: those of text files, and those that are computed.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use super::array::{ByteRange, ElementType, FileArray};
use super::job::ImportJob;
use crate::error::{Error, Result};
use crate::table::text::number::integer_id;
use crate::table::text::{Delimiter, TextFile, TextOptions, UntypedRows};

/// Writes an array to a scratch file.
pub struct ArrayWriter {
    path: PathBuf,
    file: BufWriter<File>,
}

impl ArrayWriter {
    /// Starts an array, whose messages will name `origin`.
    pub fn new(origin: &Path, job: &ImportJob) -> Result<Self> {
        let path = job.scratch_for(origin);
        Ok(Self { file: BufWriter::new(File::create_new(&path).map_err(Error::io(&path))?), path })
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).map_err(Error::io(&self.path))
    }

    pub fn finish(mut self, element: ElementType, width: usize) -> Result<FileArray> {
        self.file.flush().map_err(Error::io(&self.path))?;
        let extent = ByteRange::rest_of(&self.path, 0)?;
        let rows = extent.bytes.end as usize / (element.bytes * width);
        FileArray::packed(extent, element, &[rows, width], false)
    }
}

/// How to read a text file's numbers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NumberParsing {
    Integers,
    Features,
    /// As integers if all are, and else as 64-bit floats.
    Any,
}

/// The options for a file without a header or quotes, whose format leaves nothing to guess.
pub fn fixed(delimiter: Delimiter) -> TextOptions {
    TextOptions {
        delimiter: Some(delimiter),
        header: Some(false),
        literal_quotes: true,
        ..Default::default()
    }
}

/// Reads numbers that are separated by commas.
pub fn read_csv(path: &Path, numbers: NumberParsing, job: &ImportJob) -> Result<FileArray> {
    read_text(path, &fixed(Delimiter::Byte(b',')), numbers, job)
}

/// Reads a table of numbers in one pass. An empty cell is NaN.
pub fn read_text(
    path: &Path,
    options: &TextOptions,
    numbers: NumberParsing,
    job: &ImportJob,
) -> Result<FileArray> {
    let file = TextFile::open(path, options)?;
    let width = file.names().len();
    let element = match numbers {
        NumberParsing::Integers => ElementType::I64,
        NumberParsing::Features => ElementType::F32,
        NumberParsing::Any => ElementType::F64,
    };
    let encode = |rows: UntypedRows| {
        let (mut bytes, mut are_whole) = (vec![0; rows.count() * width * element.bytes], true);
        for column in 0..width {
            for (row, text) in rows.column(column).enumerate() {
                let out = &mut bytes[(row * width + column) * element.bytes..][..element.bytes];
                let float = || if text.is_empty() { Some(f64::NAN) } else { text.parse().ok() };
                let written = match numbers {
                    NumberParsing::Integers => {
                        integer_id(text).map(|value: i64| out.copy_from_slice(&value.to_le_bytes()))
                    }
                    NumberParsing::Features => {
                        float().map(|value| out.copy_from_slice(&(value as f32).to_le_bytes()))
                    }
                    NumberParsing::Any => float().map(|value| {
                        are_whole &= value.fract() == 0.0 && value.abs() < (1u64 << 53) as f64;
                        out.copy_from_slice(&value.to_le_bytes());
                    }),
                };
                if written.is_none() {
                    return Err((row, column, text.chars().take(80).collect::<String>()));
                }
            }
        }
        Ok((rows.count(), bytes, are_whole))
    };
    let (mut writer, mut rows, mut all_whole) = (ArrayWriter::new(path, job)?, 0, true);
    file.stream(
        |rows| Ok(encode(rows)),
        |encoded| {
            let (count, bytes, are_whole) = encoded.map_err(|(row, column, text)| {
                let expected = if numbers == NumberParsing::Integers { "an integer" } else { "a number" };
                let problem = format!("expected {expected}, found {text:?}");
                Error::Cell {
                    path: path.into(),
                    column: file.names()[column].clone(),
                    row: rows + row,
                    id: None,
                    problem,
                }
            })?;
            (rows, all_whole) = (rows + count, all_whole && are_whole);
            job.allow_values("rows", rows, width)?;
            writer.write(&bytes)
        },
    )?;
    let array = writer.finish(element, width)?;
    if numbers != NumberParsing::Any || !all_whole {
        return Ok(array);
    }
    let mut writer = ArrayWriter::new(path, job)?;
    for chunk in array.chunks() {
        writer
            .write(Vec::from_iter(array.integers(chunk)?.into_iter().map(i64::to_le_bytes)).as_flattened())?;
    }
    writer.finish(ElementType::I64, width)
}

/// Lists the non-zero values of `dense`, each as a row index, a column index and the value. `places` gives
/// the row and column of each value of `dense`, in order.
pub fn non_zeros(
    dense: &FileArray,
    mut places: impl Iterator<Item = [usize; 2]>,
    origin: &Path,
    job: &ImportJob,
) -> Result<FileArray> {
    let mut writer = ArrayWriter::new(origin, job)?;
    for chunk in dense.chunks() {
        for (value, [row, column]) in dense.floats(chunk)?.into_iter().zip(&mut places) {
            if value != 0.0 {
                writer.write([row as f64, column as f64, value].map(f64::to_le_bytes).as_flattened())?;
            }
        }
    }
    writer.finish(ElementType::F64, 3)
}
