//! Matrix Market files. The entry in row i and column j is an edge from i to j, and its value is the weight.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::sync::Arc;

use arrow_array::Float32Array;
use arrow_schema::DataType;

use super::ImportFormat;
use crate::error::{Error, Result};
use crate::import::EdgeDirection;
use crate::import::archive::open_plain;
use crate::import::array::FileArray;
use crate::import::column::{LazyColumn, TablePart};
use crate::import::files::SourceFiles;
use crate::import::job::ImportJob;
use crate::import::output::check_rows;
use crate::import::scratch::{NumberParsing, fixed, non_zeros, read_text};
use crate::table::text::{Delimiter, TextOptions};

pub const FORMAT: ImportFormat =
    ImportFormat::fixed("matrix-market", "NAME.mtx", |files| !files.stems(".mtx").is_empty(), import);

/// The most bytes of the banner, the comments and the line of sizes.
const MAX_HEADER_BYTES: u64 = 1 << 20;

/// Which entries a Matrix Market file leaves out, as mirror images of others.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Symmetry {
    General,
    Symmetric,
    Skew,
}

/// The banner and the sizes of a Matrix Market file.
struct MatrixMarketHeader {
    has_values: bool,
    symmetry: Symmetry,
    shape: [usize; 2],
    /// The declared number of entries. A dense matrix does not count them.
    entries: Option<usize>,
    lines: usize,
}

impl MatrixMarketHeader {
    fn read(path: &Path) -> Result<Self> {
        let mut lines = BufReader::new(open_plain(path)?.take(MAX_HEADER_BYTES)).split(b'\n');
        let mut next = || {
            let line =
                lines.next().ok_or_else(|| Error::file(path, "no line of sizes follows the banner"))?;
            Ok::<_, Error>(String::from_utf8_lossy(&line.map_err(Error::io(path))?).trim().to_lowercase())
        };
        let banner = next()?;
        let bad_banner = || {
            let expected = "`%%MatrixMarket matrix`, `coordinate` or `array`, `real`, `integer` or `pattern`, and a symmetry";
            Error::file(path, format!("the first line must be {expected}"))
        };
        let words: Vec<_> = banner.trim_start_matches(['\u{feff}', '%']).split_whitespace().collect();
        let ["matrixmarket", "matrix", layout, field, symmetry] = words[..] else { return Err(bad_banner()) };
        let has_values = match (layout, field) {
            ("coordinate" | "array", "real" | "double" | "integer" | "unsigned-integer") => true,
            ("coordinate", "pattern") => false,
            _ => return Err(bad_banner()),
        };
        let symmetry = match symmetry {
            "general" => Symmetry::General,
            "symmetric" | "hermitian" => Symmetry::Symmetric,
            "skew-symmetric" if has_values => Symmetry::Skew,
            _ => return Err(bad_banner()),
        };
        let (mut line, mut lines) = (next()?, 2);
        while line.is_empty() || line.starts_with('%') {
            (line, lines) = (next()?, lines + 1);
        }
        let sizes: Option<Vec<usize>> = line.split_whitespace().map(|size| size.parse().ok()).collect();
        let (shape, entries) = match (layout, sizes.as_deref()) {
            ("coordinate", Some(&[rows, columns, entries])) => ([rows, columns], Some(entries)),
            ("array", Some(&[rows, columns])) => ([rows, columns], None),
            _ => return Err(Error::file(path, format!("line {lines} must give the matrix's sizes"))),
        };
        if symmetry != Symmetry::General && shape[0] != shape[1] {
            return Err(Error::file(path, "a symmetric matrix must be square"));
        }
        Ok(Self { has_values, symmetry, shape, entries, lines })
    }

    /// Reads the entries as an array with a row index, a column index and perhaps a value. Indices count from
    /// 1.
    fn entries(&self, path: &Path, job: &ImportJob) -> Result<FileArray> {
        let names: &[&str] = match self.entries {
            None => &["value"],
            Some(_) => &["row", "column", "value"][..2 + usize::from(self.has_values)],
        };
        let options = TextOptions {
            skip: self.lines,
            names: Some(names.iter().map(|&name| name.into()).collect()),
            comment: Some("%".into()),
            ..fixed(Delimiter::Whitespace)
        };
        let values = read_text(
            path,
            &options,
            if self.has_values { NumberParsing::Any } else { NumberParsing::Integers },
            job,
        )?;
        if let Some(entries) = self.entries {
            return values.with_rows(entries, "entries");
        }
        // A dense matrix goes column by column, and a symmetric one has only its lower triangle.
        let [rows, columns] = self.shape;
        let (top, entries): (fn(usize) -> usize, _) = match self.symmetry {
            Symmetry::General => (|_| 1, rows * columns),
            Symmetry::Symmetric => (|column| column, rows * (rows + 1) / 2),
            Symmetry::Skew => (|column| column + 1, rows * rows.saturating_sub(1) / 2),
        };
        let places = (1..=columns).flat_map(|column| (top(column)..=rows).map(move |row| [row, column]));
        non_zeros(&values.with_rows(entries, "entries")?, places, path, job)
    }
}

fn import(files: &SourceFiles, job: &ImportJob) -> Result<()> {
    // The SuiteSparse collection adds files such as NAME_coord.mtx.
    let stems = files.stems(".mtx");
    let main = stems
        .iter()
        .find(|main| stems.iter().all(|other| other == *main || other.starts_with(&format!("{main}_"))));
    let stem = main.map_or_else(|| files.only_stem(".mtx"), |&stem| Ok(stem))?;
    if stems.len() > 1 {
        job.note(format!("read {stem}.mtx, and left out the matrices that accompany it"));
    }
    let path = files.require(&format!("{stem}.mtx"))?;
    let header = MatrixMarketHeader::read(&path)?;
    let [rows, columns] = header.shape;
    check_rows("nodes", rows.max(columns))?;
    let entries = header.entries(&path, job)?;

    let is_square = rows == columns;
    let typed = |rows, name| TablePart { rows, columns: vec![LazyColumn::constant("type", name)] };
    if is_square {
        job.write_numbered("nodes", vec![TablePart { rows, columns: Vec::new() }])?;
    } else {
        job.note("the matrix is not square, so its rows and its columns are two node types");
        job.write_numbered("nodes", vec![typed(rows, "row"), typed(columns, "column")])?;
    }
    let part =
        |[source, target]: [usize; 2], sign: f64| {
            let mut part =
                vec![
                    LazyColumn::endpoints("src", entries.column(source), 1..rows + 1),
                    LazyColumn::endpoints("dst", entries.column(target), 1..columns + 1)
                        .shifted(if is_square { 0 } else { rows }),
                ];
            if header.has_values {
                let values = entries.column(2);
                part.push(LazyColumn::new("weight", DataType::Float32, move |rows| {
                    let weights = values.floats(rows)?.into_iter().map(|value| (sign * value) as f32);
                    Ok(Arc::new(Float32Array::from_iter_values(weights)))
                }));
            }
            TablePart { rows: entries.rows, columns: part }
        };
    match header.symmetry {
        Symmetry::General => job.write_edges(EdgeDirection::Stored, &[part([0, 1], 1.0)]),
        Symmetry::Symmetric => job.write_edges(EdgeDirection::Mirrored, &[part([0, 1], 1.0)]),
        Symmetry::Skew => job.write_edges(EdgeDirection::Stored, &[part([0, 1], 1.0), part([1, 0], -1.0)]),
    }
}
