//! Tables that are kept in the cache between runs.
//!
//! A file holds its pages, their checksums, a note, three sizes, and a hash of all that follows the pages.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::os;
use super::pages::{ChecksummedFile, ChecksummedFileWriter, FileLocation, IoCounter, PAGE};
use super::rows::{RowFile, bytes_of, bytes_of_mut};
use super::write::{SequentialWriter, TempFileFactory};
use crate::cache::DerivedCache;
use crate::error::{Error, Result};
use crate::hash::ContentHasher;

/// The version of the cache's row files. Raise it when their layout changes, or how any of them is computed.
const VERSION: u32 = 1;
const PARTIAL: &str = ".partial-";
/// The size of the footer: the row count, a row's size, the note's size, and the hash.
const FOOTER_BYTES: usize = 3 * 8 + 32;

pub(crate) struct DiskCacheFile {
    folder: PathBuf,
    path: PathBuf,
    key: [u8; 32],
}

/// Removes the unfinished file when it is dropped.
pub(crate) struct UnfinishedFileGuard(tempfile::TempPath);

impl DerivedCache {
    fn folder(&self) -> Result<PathBuf> {
        let missing = || Error::Invalid("tables on disk need a folder for the cache; set GNNC_CACHE".into());
        Ok(self.root().ok_or_else(missing)?.join("derived"))
    }

    pub fn scratch(&self) -> Result<TempFileFactory> {
        Ok(TempFileFactory::new(self.folder()?))
    }

    /// The cache's entry under `key`, which must cover all that the table is made from.
    pub(crate) fn entry(&self, kind: &str, key: &[&[u8]]) -> Result<DiskCacheFile> {
        let mut hasher = ContentHasher::new(kind);
        hasher.raw(&VERSION.to_ne_bytes());
        key.iter().for_each(|part| _ = hasher.raw(part));
        let folder = self.folder()?.join(kind);
        Ok(DiskCacheFile { path: folder.join(hasher.hex()), folder, key: hasher.bytes() })
    }
}

impl DiskCacheFile {
    /// Opens the cached table and its note. Returns `None` if the file is missing, or damaged outside its
    /// pages.
    pub fn open(&self) -> Option<(RowFile, Vec<u8>)> {
        let file = File::open(&self.path).ok()?;
        let (length, mut footer) = (usize::try_from(file.metadata().ok()?.len()).ok()?, [0; FOOTER_BYTES]);
        os::read_at(&file, length.checked_sub(FOOTER_BYTES)?, &mut footer).ok()?;
        let (sizes, hash) = footer.split_at(3 * 8);
        let size = |at: usize| usize::try_from(u64::from_le_bytes(sizes.as_chunks().0[at])).ok();
        let (rows, row_bytes, note_bytes) = (size(0)?, size(1)?, size(2)?);
        let pages = rows.checked_mul(row_bytes)?.div_ceil(PAGE);
        if pages.checked_mul(PAGE + 4)?.checked_add(note_bytes)? != length - FOOTER_BYTES {
            return None;
        }
        let (mut checksums, mut note) = (vec![0u32; pages], vec![0; note_bytes]);
        os::read_at(&file, pages * PAGE, bytes_of_mut(&mut checksums)).ok()?;
        os::read_at(&file, pages * (PAGE + 4), &mut note).ok()?;
        (self.hash(&checksums, &note, sizes) == hash).then(|| {
            let pages =
                Arc::new(ChecksummedFile::new(file, FileLocation::Entry(self.path.clone()), checksums));
            (RowFile { pages, start: 0, rows, row_bytes, meter: IoCounter::default() }, note)
        })
    }

    fn hash(&self, checksums: &[u32], note: &[u8], sizes: &[u8]) -> [u8; 32] {
        ContentHasher::new("table").raw(&self.key).raw(bytes_of(checksums)).raw(note).raw(sizes).bytes()
    }

    pub fn begin(&self) -> Result<(ChecksummedFileWriter, UnfinishedFileGuard)> {
        let place = FileLocation::Entry(self.path.clone());
        remove_abandoned(&self.folder);
        let create = |path: &Path| File::options().read(true).write(true).create_new(true).open(path);
        let file = fs::create_dir_all(&self.folder)
            .and_then(|()| tempfile::Builder::new().prefix(PARTIAL).make_in(&self.folder, create));
        let (file, path) = file.map_err(|cause| place.unwritable(cause))?.into_parts();
        // If locking fails, a killed run's unfinished file stays until the cache is cleaned.
        file.try_lock().ok();
        Ok((
            ChecksummedFileWriter { file, place, checksums: Vec::new(), meter: IoCounter::default() },
            UnfinishedFileGuard(path),
        ))
    }

    /// Gives a finished draft the entry's name.
    pub fn commit(
        &self,
        draft: ChecksummedFileWriter,
        partial: UnfinishedFileGuard,
        shape: [usize; 2],
        note: &[u8],
    ) -> Result<RowFile> {
        let [rows, row_bytes] = shape;
        let sizes = [rows, row_bytes, note.len()].map(|size| (size as u64).to_le_bytes());
        let hash = self.hash(&draft.checksums, note, sizes.as_flattened());
        let trailer = [bytes_of(&draft.checksums), note, sizes.as_flattened(), &hash].concat();
        draft.write_unchecked(draft.checksums.len() * PAGE, &trailer)?;
        partial.0.persist(&self.path).map_err(|failure| draft.place.unwritable(failure.error))?;
        draft.file.unlock().ok();
        Ok(RowFile { pages: draft.finish(), start: 0, rows, row_bytes, meter: IoCounter::default() })
    }

    /// Writes the table from the rows that `fill` pushes in order. `fill` returns the note to store with it.
    pub fn write(
        &self,
        row_bytes: usize,
        fill: impl FnOnce(&mut SequentialWriter) -> Result<Vec<u8>>,
    ) -> Result<(RowFile, Vec<u8>)> {
        let (draft, partial) = self.begin()?;
        let mut spool = SequentialWriter::new(draft, row_bytes);
        let note = fill(&mut spool)?;
        let (draft, rows) = spool.into_draft()?;
        Ok((self.commit(draft, partial, [rows, row_bytes], &note)?, note))
    }
}

/// Removes the unfinished files of killed runs. A writer locks its file, so one that can be locked is
/// abandoned.
fn remove_abandoned(folder: &Path) {
    for entry in folder.read_dir().into_iter().flatten().flatten() {
        // An empty file is skipped, since its writer may be about to lock it.
        if entry.file_name().to_string_lossy().starts_with(PARTIAL)
            && entry.metadata().is_ok_and(|found| found.len() > 0)
            && File::open(entry.path()).is_ok_and(|file| file.try_lock().is_ok())
        {
            fs::remove_file(entry.path()).ok();
        }
    }
}
