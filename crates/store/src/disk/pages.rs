//! Files of checksummed pages.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::os;
use crate::error::{Error, Result};

/// The unit of reading, and the alignment that direct reads need.
pub const PAGE: usize = 4096;

/// Counts the bytes that move to and from the disk. Clones share the count.
#[derive(Clone, Debug, Default)]
pub struct IoCounter(Arc<AtomicU64>);

impl IoCounter {
    /// Gives the bytes that moved since the last call, and resets the count.
    pub fn take(&self) -> u64 {
        self.0.swap(0, Relaxed)
    }

    pub(super) fn add(&self, bytes: usize) {
        self.0.fetch_add(bytes as u64, Relaxed);
    }
}

/// Where a file is, for error messages.
#[derive(Clone, Debug)]
pub(super) enum FileLocation {
    Entry(PathBuf),
    /// A nameless file in this folder.
    Scratch(PathBuf),
}

impl FileLocation {
    fn error(&self, problem: String) -> Error {
        let (Self::Entry(path) | Self::Scratch(path)) = self;
        Error::Disk { path: path.clone(), problem }
    }

    pub fn unwritable(&self, cause: io::Error) -> Error {
        self.error(format!(
            "cannot be written: {cause}. `gnnc cache clean` frees space, GNNC_CACHE moves the cache, and \
             `cache.disk.space` limits what packing takes"
        ))
    }

    /// The error for a failed read. A cache entry that fails is removed, so that the next run makes it anew.
    pub fn unreadable(&self, cause: impl std::fmt::Display) -> Error {
        self.error(match self {
            Self::Entry(path) if std::fs::remove_file(path).is_ok() || !path.exists() => {
                format!("the file is damaged ({cause}), and was removed. Run again to rebuild it")
            }
            Self::Entry(_) => format!("the file is damaged ({cause}). Remove it, and run again"),
            Self::Scratch(_) => format!("a temporary file here is damaged ({cause})"),
        })
    }
}

/// A buffer that starts on a page boundary, as direct reads need.
#[derive(Default)]
pub(super) struct PageAlignedBuffer(Vec<u8>);

impl PageAlignedBuffer {
    pub fn pages(&mut self, count: usize) -> &mut [u8] {
        if self.0.len() < (count + 1) * PAGE {
            self.0 = vec![0; (count + 1) * PAGE];
        }
        let start = self.0.as_ptr().addr().wrapping_neg() % PAGE;
        &mut self.0[start..][..count * PAGE]
    }
}

/// A finished file of checksummed pages.
pub(super) struct ChecksummedFile {
    file: File,
    place: FileLocation,
    checksums: Vec<u32>,
}

impl ChecksummedFile {
    /// Wraps a finished file. Reads bypass the page cache where the file system allows it.
    pub fn new(file: File, place: FileLocation, checksums: Vec<u32>) -> Self {
        // Some file systems accept the direct I/O flag but then fail the reads.
        if os::set_direct(&file, true)
            && os::read_at(&file, 0, PageAlignedBuffer::default().pages(1)).is_err()
        {
            os::set_direct(&file, false);
        }
        Self { file, place, checksums }
    }

    /// Reads the pages that hold these bytes into `buffer`, and gives the bytes.
    pub fn read<'a>(
        &self,
        bytes: Range<usize>,
        buffer: &'a mut PageAlignedBuffer,
        meter: &IoCounter,
    ) -> Result<&'a [u8]> {
        if bytes.is_empty() {
            return Ok(buffer.pages(0));
        }
        let pages = bytes.start / PAGE..bytes.end.div_ceil(PAGE);
        let out = buffer.pages(pages.len());
        os::read_at(&self.file, pages.start * PAGE, out).map_err(|cause| self.place.unreadable(cause))?;
        meter.add(out.len());
        let mut checked = out.chunks(PAGE).zip(&self.checksums[pages.clone()]);
        match checked.position(|(page, &checksum)| crc32fast::hash(page) != checksum) {
            Some(at) => Err(self.place.unreadable(format!("page {} fails its checksum", pages.start + at))),
            None => Ok(&out[bytes.start % PAGE..][..bytes.len()]),
        }
    }
}

impl std::fmt::Debug for ChecksummedFile {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.place.fmt(f)
    }
}

/// A file of checksummed pages that is still being written.
pub(crate) struct ChecksummedFileWriter {
    pub(super) file: File,
    pub(super) place: FileLocation,
    pub(super) checksums: Vec<u32>,
    pub(super) meter: IoCounter,
}

impl ChecksummedFileWriter {
    /// Writes `bytes`, which must be whole pages, and records their checksums.
    pub(super) fn write(&mut self, first_page: usize, bytes: &[u8]) -> Result<()> {
        self.write_unchecked(first_page * PAGE, bytes)?;
        self.record(first_page, bytes);
        Ok(())
    }

    /// Writes without checksums, for threads that write parts of pages. [`Self::check_all`] must follow.
    pub fn write_unchecked(&self, offset: usize, bytes: &[u8]) -> Result<()> {
        self.meter.add(bytes.len());
        os::write_at(&self.file, offset, bytes).map_err(|cause| self.place.unwritable(cause))
    }

    /// Computes the checksum of every page of the file, which is `bytes` long.
    pub fn check_all(&mut self, bytes: usize) -> Result<()> {
        const STEP: usize = 256;
        let (pages, mut buffer) = (bytes.div_ceil(PAGE), vec![0; STEP * PAGE]);
        self.write_unchecked(bytes, &buffer[..pages * PAGE - bytes])?;
        for first in (0..pages).step_by(STEP) {
            let block = &mut buffer[..STEP.min(pages - first) * PAGE];
            os::read_at(&self.file, first * PAGE, block).map_err(|cause| self.place.unreadable(cause))?;
            self.record(first, block);
        }
        Ok(())
    }

    /// Reads back whole pages.
    pub(super) fn read(&self, first_page: usize, out: &mut [u8]) -> Result<()> {
        os::read_at(&self.file, first_page * PAGE, out).map_err(|cause| self.place.unreadable(cause))?;
        self.meter.add(out.len());
        let mut checked = out.chunks(PAGE).zip(self.checksums.iter().skip(first_page));
        match checked.all(|(page, &checksum)| crc32fast::hash(page) == checksum) {
            true => Ok(()),
            false => Err(self.place.unreadable("a page fails its checksum")),
        }
    }

    fn record(&mut self, first_page: usize, bytes: &[u8]) {
        self.checksums.resize(self.checksums.len().max(first_page + bytes.len() / PAGE), 0);
        for (checksum, page) in self.checksums[first_page..].iter_mut().zip(bytes.chunks(PAGE)) {
            *checksum = crc32fast::hash(page);
        }
    }

    pub(super) fn finish(self) -> Arc<ChecksummedFile> {
        Arc::new(ChecksummedFile::new(self.file, self.place, self.checksums))
    }
}
