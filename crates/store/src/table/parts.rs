//! A table that is a folder of files, as Spark, Dask and DuckDB write it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_schema::{Field, Schema, SchemaRef};
use rustc_hash::FxHashMap;
use tempfile::TempPath;

use super::convert::{common_type, read_converted};
use super::formats::{entries, table_name};
use super::value::type_name;
use super::workbook::is_workbook;
use super::{BatchIterator, BoxedError, TableSource};
use crate::error::{Error, Result};

const MAX_PARTS: usize = 100_000;
const MAX_KEYS: usize = 16;

/// The names that Hive, Spark, pandas and DuckDB give the partition whose key is null.
const NULL_KEYS: [&str; 3] = ["__HIVE_DEFAULT_PARTITION__", "NULL", ""];

/// Whether this is a folder such as `year=2024`.
pub fn is_partition(path: &Path) -> bool {
    file_name(path).split_once('=').is_some_and(|(key, _)| !key.is_empty()) && path.is_dir()
}

/// The keys and values of the partitions between `root` and a file.
pub fn keys_of(root: &Path, file: &Path) -> Vec<(String, Option<String>)> {
    let folders = file.strip_prefix(root).ok().and_then(Path::parent).into_iter().flatten();
    let key = |folder: &std::ffi::OsStr| {
        let folder = folder.to_string_lossy();
        let (key, value) = folder.split_once('=')?;
        Some((unescaped(key), (!NULL_KEYS.contains(&value)).then(|| unescaped(value))))
    };
    folders.filter_map(key).collect()
}

/// Undoes percent-encoding.
fn unescaped(text: &str) -> String {
    let (mut bytes, mut rest) = (Vec::new(), text.as_bytes());
    while let Some((&first, after)) = rest.split_first() {
        let digit = |at: usize| char::from(*after.get(at)?).to_digit(16);
        let escaped = digit(0).zip(digit(1)).filter(|_| first == b'%');
        bytes.push(escaped.map_or(first, |(high, low)| (16 * high + low) as u8));
        rest = &after[if escaped.is_some() { 2 } else { 0 }..];
    }
    String::from_utf8(bytes).unwrap_or_else(|_| text.into())
}

/// The parts in `folder` and its partitions, with `part-2` before `part-10`. There is at least one.
pub fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    let (mut files, mut folders, mut partitions) = (Vec::new(), vec![(folder.to_owned(), 0)], 0);
    while let Some((next, depth)) = folders.pop() {
        for path in entries(&next)? {
            if !path.is_dir() {
                files.push(path);
            } else if !is_partition(&path) {
                return Err(Error::file(
                    &path,
                    "a folder of parts may hold only partitions, such as year=2024",
                ));
            } else if depth == MAX_KEYS || partitions == MAX_PARTS {
                let limit = format!("a table may have at most {MAX_PARTS} partitions, {MAX_KEYS} deep");
                return Err(Error::file(folder, limit));
            } else {
                partitions += 1;
                folders.push((path, depth + 1));
            }
        }
    }
    // Hadoop's parts have no extension, and Spark leaves empty ones.
    files.retain(|path| match file_name(path).starts_with("part") {
        true => !path.metadata().is_ok_and(|file| file.len() == 0),
        false => table_name(path).is_some_and(|name| name != "readme") && !is_workbook(path),
    });
    files.sort_by_cached_key(|path| {
        let name = path.strip_prefix(folder).unwrap_or(path).to_string_lossy().to_lowercase();
        let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
        runs.map(|run| (if run[0].is_ascii_digit() { run.len() } else { 0 }, run.to_vec()))
            .collect::<Vec<_>>()
    });
    match files.len() {
        0 => Err(Error::file(folder, "the folder holds no table files")),
        1..=MAX_PARTS => Ok(files),
        _ => Err(Error::file(folder, format!("a table may have at most {MAX_PARTS} parts"))),
    }
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// The position of each of the first part's columns in the part at `path`.
pub fn positions_in(path: &Path, names: &[String], first: &Path, wanted: &[String]) -> Result<Vec<usize>> {
    if names == wanted {
        return Ok((0..names.len()).collect());
    }
    let places: FxHashMap<_, _> =
        names.iter().enumerate().rev().map(|(at, name)| (name.to_ascii_lowercase(), at)).collect();
    let position = |name: &String| places.get(&name.to_ascii_lowercase()).copied();
    let found: Option<Vec<usize>> = wanted.iter().map(position).collect();
    found.filter(|_| names.len() == wanted.len()).ok_or_else(|| {
        let (names, wanted) = (names.join(", "), wanted.join(", "));
        Error::file(path, format!("its columns are {names}, but those of {} are {wanted}", first.display()))
    })
}

/// One binary file of a table.
pub struct PartFile {
    pub path: PathBuf,
    pub source: Box<dyn TableSource>,
    pub _unpacked: Option<TempPath>,
}

/// Binary files that have the same columns, one after another. A column's order and width may differ between them.
pub struct MultiFileSource {
    parts: Vec<PartFile>,
    schema: SchemaRef,
    /// The position of each column in each part, or `None` for a part whose columns match `schema`.
    positions: Vec<Option<Vec<usize>>>,
    /// For each piece: its part, its index within that part, and its row count.
    pieces: Vec<(usize, usize, usize)>,
}

impl MultiFileSource {
    pub fn new(mut parts: Vec<PartFile>) -> Result<Self> {
        // A part without rows may not know its columns' types.
        let has_rows = |part: &PartFile| part.source.pieces().iter().any(|&rows| rows > 0);
        if parts.iter().any(has_rows) {
            parts.retain(has_rows);
        }
        let (first, mut pieces, mut positions) = (parts[0].source.schema(), Vec::new(), Vec::new());
        let names =
            |schema: &Schema| Vec::from_iter(schema.fields().iter().map(|field| field.name().clone()));
        let mut fields = Vec::from_iter(
            first.fields().iter().map(|it| Field::new(it.name(), it.data_type().clone(), true)),
        );
        for (number, part) in parts.iter().enumerate() {
            let schema = part.source.schema();
            let own = positions_in(&part.path, &names(&schema), &parts[0].path, &names(&first))?;
            for (field, &at) in fields.iter_mut().zip(&own) {
                let (name, data_type) = (field.name(), schema.field(at).data_type());
                if data_type != field.data_type() {
                    let common = common_type(field.data_type(), data_type).ok_or_else(|| {
                        let ([here, there], other) =
                            ([data_type, field.data_type()].map(type_name), parts[0].path.display());
                        let problem = format!(
                            "column {} is `{name}` ({here}), but in {other} it is `{name}` ({there})",
                            at + 1
                        );
                        Error::file(&part.path, problem)
                    })?;
                    field.set_data_type(common);
                }
            }
            pieces.extend(
                part.source.pieces().into_iter().enumerate().map(|(piece, rows)| (number, piece, rows)),
            );
            positions.push(own);
        }
        let unless_plain = |(part, own): (&PartFile, Vec<usize>)| {
            let schema = part.source.schema();
            let is_plain = |(at, field): (usize, &Field)| {
                own[at] == at && schema.field(at).data_type() == field.data_type()
            };
            (!fields.iter().enumerate().all(is_plain)).then_some(own)
        };
        let positions = parts.iter().zip(positions).map(unless_plain).collect();
        Ok(Self { parts, schema: Arc::new(Schema::new(fields)), positions, pieces })
    }
}

impl TableSource for MultiFileSource {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn pieces(&self) -> Vec<usize> {
        self.pieces.iter().map(|&(.., rows)| rows).collect()
    }

    fn read(&self, piece: usize, columns: &[usize], rows: usize) -> Result<BatchIterator<'_>, BoxedError> {
        let (part, piece, all) = self.pieces[piece];
        let source = &*self.parts[part].source;
        let Some(positions) = &self.positions[part] else { return source.read(piece, columns, rows) };
        let wanted = columns.iter().map(|&column| Some(positions[column])).collect();
        read_converted(source, (piece, all), wanted, Arc::new(self.schema.project(columns)?), rows)
    }

    fn file_of(&self, piece: usize) -> Option<&Path> {
        Some(&self.parts[self.pieces[piece].0].path)
    }
}
