//! Finds a table's files and opens them, whatever their format.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use flate2::read::MultiGzDecoder;
use tempfile::TempPath;

use super::constants::with_partitions;
use super::guard::guarded;
use super::parts::{self, MultiFileSource, PartFile};
use super::text::{TextOptions, TextSource};
use super::{BoxedError, Table, TableSource, ipc, parquet, unreadable, workbook};
use crate::error::{Error, Result};

/// Gives the bytes of a saved file by its name, or `None` if there is no such file.
pub type ReadFileFn<'a> = dyn Fn(&str) -> Result<Option<Vec<u8>>> + 'a;

type OpenTableFn = fn(&Path) -> Result<Box<dyn TableSource>, BoxedError>;

/// A binary format: its extensions, its magic bytes, and the function that opens it.
type BinaryFormat = (&'static [&'static str], &'static [&'static [u8]], OpenTableFn);

const BINARY: [BinaryFormat; 2] = [
    (&["parquet", "pq"], &[b"PAR1"], parquet::open),
    (&["arrow", "arrows", "feather", "ipc"], &[b"ARROW1", b"FEA1", &[0xff; 4]], ipc::open),
];

const TEXT: [&str; 7] = ["csv", "tsv", "tab", "txt", "jsonl", "ndjson", "json"];

pub const GZIP: &[u8] = &[0x1f, 0x8b];

/// The magic bytes of formats that users mistake for tables.
const FOREIGN: [(&[u8], &str); 6] = [
    (b"PK\x03\x04", "a ZIP archive or a workbook; unpack it, or save the sheet as .xlsx or CSV"),
    (b"\xd0\xcf\x11\xe0", "an old or encrypted workbook; save the sheet as .xlsx or CSV"),
    (b"<?xml", "XML; if it is GraphML, convert it with `gnnc data import`"),
    (b"\x28\xb5\x2f\xfd", "compressed with Zstandard; unpack it, or use gzip"),
    (b"\xfd7zXZ", "compressed with xz; unpack it, or use gzip"),
    (b"version https://git-lfs", "a Git LFS pointer; fetch the file with `git lfs pull`"),
];

impl Table {
    /// Opens a file, or a folder of parts. A text table is read through once, for its rows and types.
    pub fn open(path: &Path, options: &TextOptions) -> Result<Self> {
        if workbook::is_workbook(path) {
            return Self::of_workbook(path, options);
        }
        refuse_sheet(path, options)?;
        let is_folder = fs::metadata(path).map_err(Error::io(path))?.is_dir();
        let files = if is_folder { parts::list(path)? } else { vec![path.to_owned()] };
        let formats = files.iter().map(|file| binary_format(file)).collect::<Result<Vec<_>>>()?;
        if let Some(at) = formats.iter().position(|format| format.is_some() != formats[0].is_some()) {
            return Err(Error::file(&files[at], format!("its format is not that of {}", files[0].display())));
        }
        let is_text = formats[0].is_none();
        if !is_text {
            refuse_text_keys(path, options)?;
        }
        let mut totals = None;
        let source: Arc<dyn TableSource> = if is_text {
            let text = TextSource::open(&files, options)?;
            totals = text.totals().filter(|_| options.totals.is_none()).map(<[_]>::to_vec);
            Arc::new(text)
        } else {
            let parts =
                files.iter().zip(formats.into_iter().flatten()).map(|(file, open)| binary(file, open));
            Arc::new(MultiFileSource::new(parts.collect::<Result<_>>()?)?)
        };
        let source = if is_folder { with_partitions(path, source)? } else { source };
        let table = Self { is_text, dates: options.dates, ..Self::new(path.into(), source)? };
        totals.map(|cells| table.check_totals(&cells)).transpose()?;
        Ok(table)
    }

    /// Opens the table in `folder` that is called `stem`, if there is one.
    pub fn find(folder: &Path, stem: &str) -> Result<Option<Self>> {
        locate(folder, stem)?.map(|path| Self::open(&path, &TextOptions::default())).transpose()
    }

    pub fn require(folder: &Path, stem: &str) -> Result<Self> {
        Self::find(folder, stem)?.ok_or_else(|| missing(folder, stem))
    }

    /// Opens the file `STEM.parquet`, if `read` has it. Errors name it as if it were in `folder`.
    pub fn of_saved_file(stem: &str, read: &ReadFileFn, folder: &Path) -> Result<Option<Self>> {
        let name = format!("{stem}.parquet");
        let (Some(bytes), path) = (read(&name)?, folder.join(&name)) else { return Ok(None) };
        let source = guarded(|| parquet::open_bytes(bytes)).map_err(|cause| unreadable(&path, cause))?;
        let parts = MultiFileSource::new(vec![PartFile { path: path.clone(), source, _unpacked: None }])?;
        Self::new(path, Arc::new(parts)).map(Some)
    }
}

/// The error for a folder without the table `stem`.
pub fn missing(folder: &Path, stem: &str) -> Error {
    let names = ["parquet", "arrow", "csv", "tsv", "jsonl"].map(|extension| format!("{stem}.{extension}"));
    Error::file(folder, format!("no {stem} table; expected one of {}", names.join(", ")))
}

/// Refuses the key `sheet`, for a table that is not a workbook.
pub(super) fn refuse_sheet(path: &Path, options: &TextOptions) -> Result<()> {
    match options.sheet {
        Some(_) => Err(Error::file(path, "it is not a workbook, so `sheet` has no effect")),
        None => Ok(()),
    }
}

/// Refuses the keys that describe text, for a table that is not text.
pub(super) fn refuse_text_keys(path: &Path, options: &TextOptions) -> Result<()> {
    if (TextOptions { dates: None, expected: Vec::new(), ..options.clone() }) == TextOptions::default() {
        return Ok(());
    }
    Err(Error::file(path, "it is not text, so keys such as `delimiter` and `header` have no effect"))
}

/// The file or folder of parts in `folder` that is called `stem`, in any case.
pub fn locate(folder: &Path, stem: &str) -> Result<Option<PathBuf>> {
    let mut found = entries(folder)?;
    found.retain(|path| table_name(path).is_some_and(|name| name == stem));
    // A table is often exported from a workbook that stays beside it.
    if !found.iter().all(|path| workbook::is_workbook(path)) {
        found.retain(|path| !workbook::is_workbook(path));
    }
    match &found[..] {
        [.., other, last] => {
            Err(Error::file(last, format!("{} holds the same table; keep one", other.display())))
        }
        _ => Ok(found.pop()),
    }
}

/// A folder's entries in order of name, without hidden files and writers' markers such as `_SUCCESS`.
pub fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let listed =
        folder.read_dir().and_then(Iterator::collect::<io::Result<Vec<_>>>).map_err(Error::io(folder))?;
    let shown = listed.iter().filter(|entry| !entry.file_name().to_string_lossy().starts_with(['.', '_']));
    let mut paths: Vec<PathBuf> = shown.map(fs::DirEntry::path).collect();
    paths.sort();
    Ok(paths)
}

/// The lower-case name of a table's file or folder, without extensions. Other files have none.
pub fn table_name(path: &Path) -> Option<String> {
    let (stem, extension) = split_name(path);
    let is_known =
        TEXT.iter().chain(BINARY.iter().flat_map(|format| format.0)).any(|known| *known == extension);
    // Excel keeps a file `~$NAME` beside a workbook that is open.
    let is_known = is_known || workbook::EXTENSIONS.contains(&&*extension) && !stem.starts_with("~$");
    (is_known || extension.is_empty() && path.is_dir()).then_some(stem)
}

/// The lower-case name and extension, without `.gz`.
pub fn split_name(path: &Path) -> (String, String) {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let name = name.strip_suffix(".gz").or(name.strip_suffix(".gzip")).unwrap_or(&name);
    let (stem, extension) = name.rsplit_once('.').unwrap_or((name, ""));
    (stem.into(), extension.into())
}

pub fn first_bytes(path: &Path) -> Result<Vec<u8>> {
    // Tables are read more than once, and opening a pipe would wait for its writer.
    if !fs::metadata(path).map_err(Error::io(path))?.is_file() {
        return Err(Error::file(path, "it is not a regular file"));
    }
    let mut head = Vec::new();
    File::open(path).and_then(|file| file.take(32).read_to_end(&mut head)).map_err(Error::io(path))?;
    Ok(head)
}

/// Detects a binary format by the file's first bytes and then by its extension. `None` means text.
fn binary_format(path: &Path) -> Result<Option<OpenTableFn>> {
    let (head, (_, extension)) = (first_bytes(path)?, split_name(path));
    if let Some((_, what)) = FOREIGN.iter().find(|(magic, _)| head.starts_with(magic)) {
        return Err(Error::file(path, format!("it is {what}")));
    }
    let by_content = BINARY.iter().find(|format| format.1.iter().any(|magic| head.starts_with(magic)));
    Ok(by_content
        .or_else(|| BINARY.iter().find(|format| format.0.contains(&&*extension)))
        .map(|format| format.2))
}

fn binary(path: &Path, open: OpenTableFn) -> Result<PartFile> {
    // These formats need random access, so a gzipped file is unpacked for as long as it is open.
    let unpack = || -> io::Result<TempPath> {
        let mut copy = tempfile::NamedTempFile::new()?;
        io::copy(&mut MultiGzDecoder::new(File::open(path)?), &mut copy)?;
        Ok(copy.into_temp_path())
    };
    let unpacked = first_bytes(path)?.starts_with(GZIP).then(unpack).transpose();
    let unpacked = unpacked.map_err(|cause| unreadable(path, cause.into()))?;
    let source =
        guarded(|| open(unpacked.as_deref().unwrap_or(path))).map_err(|cause| unreadable(path, cause))?;
    Ok(PartFile { path: path.into(), source, _unpacked: unpacked })
}
