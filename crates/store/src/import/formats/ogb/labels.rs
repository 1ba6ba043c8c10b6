//! OGB's labels. An empty cell is a missing label, so a blank line is a row.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::path::Path;
use std::sync::Arc;

use arrow_array::FixedSizeListArray;
use arrow_array::types::Float32Type;

use crate::error::{Error, Result};
use crate::import::archive::open_plain;
use crate::import::array::FileArray;
use crate::import::column::LazyColumn;
use crate::import::job::ImportJob;
use crate::import::scratch::{NumberParsing, read_csv};

const MAX_LINE_BYTES: u64 = 16 << 20;

/// Reads `rows` rows of labels. Blank lines after them are ignored.
pub fn read(path: &Path, rows: usize, job: &ImportJob) -> Result<FileArray> {
    let mut width = 1;
    each_line(path, job, |line| {
        width = if is_blank(line) { width } else { line.split(|&byte| byte == b',').count() };
        Ok(())
    })?;
    job.allow_values("labels", rows, width)?;
    // The reader of text tables skips blank rows, so it gets a copy with every gap spelt out.
    let copy = job.scratch_for(path);
    let (mut out, mut row) = (BufWriter::new(File::create_new(&copy).map_err(Error::io(&copy))?), 0);
    each_line(path, job, |line| {
        row += 1;
        let cells: Vec<&[u8]> = match is_blank(line) {
            true if row > rows => return Ok(()),
            true => vec![b"nan"; width],
            false => {
                line.split(|&byte| byte == b',').map(|it| if is_blank(it) { b"nan" } else { it }).collect()
            }
        };
        out.write_all(&cells.join(&b',')).and_then(|()| out.write_all(b"\n"))
    })?;
    out.flush().map_err(Error::io(&copy))?;
    read_csv(&copy, NumberParsing::Any, job)
}

/// Whether a cell is empty. pandas writes `""` for an empty cell that is alone in its row.
fn is_blank(text: &[u8]) -> bool {
    matches!(text.trim_ascii(), b"" | b"\"\"")
}

fn each_line(path: &Path, job: &ImportJob, mut visit: impl FnMut(&[u8]) -> io::Result<()>) -> Result<()> {
    let (mut file, mut line, mut bytes) = (BufReader::new(open_plain(path)?), Vec::new(), 0);
    let damaged = |cause| Error::file(path, format!("cannot be read: {cause}"));
    while file.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line).map_err(damaged)? > 0 {
        if line.len() as u64 == MAX_LINE_BYTES {
            return Err(Error::file(path, format!("a row may take at most {} MiB", MAX_LINE_BYTES >> 20)));
        }
        bytes += line.len();
        job.allow_values("bytes of labels", bytes, 1)?;
        visit(line.trim_ascii()).map_err(Error::io(path))?;
        line.clear();
    }
    Ok(())
}

fn is_missing(row: &[f64]) -> bool {
    row.iter().all(|value| value.is_nan())
}

/// The column of labels, in which a row that has none of its labels is null.
pub fn column<'a>(labels: &FileArray, rows: usize, things: &str) -> Result<LazyColumn<'a>> {
    let column = LazyColumn::of("label", labels.clone(), rows, things)?;
    if labels.width == 1 || labels.element.is_text() {
        return Ok(column);
    }
    let labels = labels.clone();
    Ok(LazyColumn::new("label", column.field.data_type().clone(), move |rows| {
        let values = labels.floats(rows)?;
        let rows = values.chunks(labels.width);
        let lists = rows.map(|row| (!is_missing(row)).then(|| row.iter().map(|&value| Some(value as f32))));
        Ok(Arc::new(FixedSizeListArray::from_iter_primitive::<Float32Type, _, _>(lists, labels.width as i32)))
    }))
}

/// Visits the rows that have none of their labels.
pub fn each_missing(labels: &FileArray, mut visit: impl FnMut(usize)) -> Result<()> {
    for chunk in labels.chunks().filter(|_| labels.width > 0 && !labels.element.is_text()) {
        let values = labels.floats(chunk.clone())?;
        chunk
            .zip(values.chunks(labels.width))
            .filter(|(_, row)| is_missing(row))
            .for_each(|(row, _)| visit(row));
    }
    Ok(())
}
