//! Writes files that consist of regions of rows, either one region after another or many at once.

use std::path::PathBuf;
use std::sync::Arc;

use super::pages::{ChecksummedFile, ChecksummedFileWriter, FileLocation, IoCounter, PAGE};
use super::rows::{PlainData, RowFile, bytes_of, bytes_of_mut};
use crate::error::Result;

const MAX_BUFFER_BYTES: usize = 1 << 20;

/// Makes files without names, which the system removes when they are closed or the process is killed.
#[derive(Clone, Debug)]
pub struct TempFileFactory {
    folder: PathBuf,
    meter: IoCounter,
}

impl TempFileFactory {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder, meter: IoCounter::default() }
    }

    /// A handle to this folder whose files' I/O is counted by `meter`.
    pub fn metered(&self, meter: &IoCounter) -> Self {
        Self { folder: self.folder.clone(), meter: meter.clone() }
    }

    fn draft(&self) -> Result<ChecksummedFileWriter> {
        let place = FileLocation::Scratch(self.folder.clone());
        let file = std::fs::create_dir_all(&self.folder).and_then(|()| tempfile::tempfile_in(&self.folder));
        let file = file.map_err(|cause| place.unwritable(cause))?;
        Ok(ChecksummedFileWriter { file, place, checksums: Vec::new(), meter: self.meter.clone() })
    }

    pub fn spool(&self, row_bytes: usize) -> Result<SequentialWriter> {
        Ok(SequentialWriter::new(self.draft()?, row_bytes))
    }

    /// Creates a scratch file with one region for each of `sizes`, which are in bytes.
    pub fn shelf(&self, sizes: &[usize]) -> Result<ScratchRegions> {
        let start =
            |page: &mut usize, size: &usize| Some(std::mem::replace(page, *page + size.div_ceil(PAGE)));
        Ok(ScratchRegions { draft: self.draft()?, first_pages: sizes.iter().scan(0, start).collect() })
    }

    /// Creates a scratch file with one region for each row count in `rows`. Its write buffers take about
    /// `memory` bytes in all.
    pub fn scatter(&self, row_bytes: usize, rows: &[usize], memory: usize) -> Result<ScatterWriter> {
        let capacity = (memory / rows.len().max(1)).clamp(PAGE, MAX_BUFFER_BYTES) / PAGE * PAGE;
        let (mut streams, mut page) = (Vec::with_capacity(rows.len()), 0);
        for pages in rows.iter().map(|rows| (rows * row_bytes).div_ceil(PAGE)) {
            streams.push(RegionBuffer::new(page, capacity.min(pages * PAGE)));
            page += pages;
        }
        Ok(ScatterWriter { draft: self.draft()?, row_bytes, streams })
    }
}

/// The buffered end of a region that is being written.
struct RegionBuffer {
    first_page: usize,
    /// The write buffer, whose size is a whole number of pages.
    buffer: Vec<u8>,
    /// The number of bytes written to the file so far. Another `buffered` bytes are in the buffer.
    flushed: usize,
    buffered: usize,
}

impl RegionBuffer {
    fn new(first_page: usize, capacity: usize) -> Self {
        Self { first_page, buffer: vec![0; capacity], flushed: 0, buffered: 0 }
    }

    #[inline]
    fn push(&mut self, draft: &mut ChecksummedFileWriter, mut bytes: &[u8]) -> Result<()> {
        while bytes.len() > self.buffer.len() - self.buffered {
            assert!(!self.buffer.is_empty(), "a region takes only the rows that were announced");
            let (now, later) = bytes.split_at(self.buffer.len() - self.buffered);
            self.buffer[self.buffered..].copy_from_slice(now);
            (self.buffered, bytes) = (self.buffer.len(), later);
            self.flush(draft)?;
        }
        self.buffer[self.buffered..self.buffered + bytes.len()].copy_from_slice(bytes);
        self.buffered += bytes.len();
        Ok(())
    }

    /// Writes the buffer out. Only a region's last flush may be of a buffer that is not full.
    fn flush(&mut self, draft: &mut ChecksummedFileWriter) -> Result<()> {
        let padded = self.buffered.next_multiple_of(PAGE);
        self.buffer[self.buffered..padded].fill(0);
        draft.write(self.first_page + self.flushed / PAGE, &self.buffer[..padded])?;
        self.flushed += std::mem::take(&mut self.buffered);
        Ok(())
    }
}

fn region(
    pages: &Arc<ChecksummedFile>,
    [first_page, bytes]: [usize; 2],
    row_bytes: usize,
    meter: &IoCounter,
) -> RowFile {
    let (pages, meter) = (pages.clone(), meter.clone());
    RowFile { pages, start: first_page * PAGE, rows: bytes / row_bytes, row_bytes, meter }
}

/// Appends rows to a file, as one region or as several in turn.
pub struct SequentialWriter {
    draft: ChecksummedFileWriter,
    row_bytes: usize,
    stream: RegionBuffer,
    /// Each region's first page and size.
    ended: Vec<[usize; 2]>,
}

impl SequentialWriter {
    pub(crate) fn new(draft: ChecksummedFileWriter, row_bytes: usize) -> Self {
        Self { draft, row_bytes, stream: RegionBuffer::new(0, MAX_BUFFER_BYTES / 4), ended: Vec::new() }
    }

    pub fn push<T: PlainData>(&mut self, values: &[T]) -> Result<()> {
        self.stream.push(&mut self.draft, bytes_of(values))
    }

    /// Appends `values` and ends the current region.
    pub fn end_with<T: PlainData>(&mut self, values: &[T]) -> Result<()> {
        self.push(values)?;
        self.stream.flush(&mut self.draft)?;
        let bytes = std::mem::take(&mut self.stream.flushed);
        self.ended.push([self.stream.first_page, bytes]);
        self.stream.first_page += bytes.div_ceil(PAGE);
        Ok(())
    }

    /// Returns the regions that have been ended.
    pub fn regions(self) -> Vec<RowFile> {
        let (meter, pages) = (self.draft.meter.clone(), self.draft.finish());
        self.ended.into_iter().map(|ended| region(&pages, ended, self.row_bytes, &meter)).collect()
    }

    /// Returns all the rows that were pushed, as one region.
    pub fn finish(mut self) -> Result<RowFile> {
        self.end_with::<u8>(&[])?;
        Ok(self.regions().swap_remove(0))
    }

    /// Flushes a writer that has one region, and returns its file and its row count.
    pub(crate) fn into_draft(mut self) -> Result<(ChecksummedFileWriter, usize)> {
        self.stream.flush(&mut self.draft)?;
        Ok((self.draft, self.stream.flushed / self.row_bytes))
    }
}

/// Writes many regions of known sizes at once, each through a buffer of its own.
pub struct ScatterWriter {
    draft: ChecksummedFileWriter,
    row_bytes: usize,
    streams: Vec<RegionBuffer>,
}

impl ScatterWriter {
    #[inline]
    pub fn push<T: PlainData>(&mut self, region: usize, values: &[T]) -> Result<()> {
        self.streams[region].push(&mut self.draft, bytes_of(values))
    }

    fn flush(&mut self, region: usize) -> Result<()> {
        self.streams[region].flush(&mut self.draft)?;
        self.streams[region].buffer = Vec::new();
        Ok(())
    }

    /// Rearranges a region that is complete, so that its row `r` is the one that was at `order[r]`.
    pub(super) fn permute(&mut self, region: usize, order: &[u32]) -> Result<()> {
        self.flush(region)?;
        let (RegionBuffer { first_page, flushed, .. }, size) = (&self.streams[region], self.row_bytes);
        let [mut old, mut new] = [(); 2].map(|()| vec![0; flushed.next_multiple_of(PAGE)]);
        self.draft.read(*first_page, &mut old)?;
        for (out, &from) in new.chunks_exact_mut(size).zip(order) {
            out.copy_from_slice(&old[from as usize * size..][..size]);
        }
        self.draft.write(*first_page, &new)
    }

    pub fn regions(mut self) -> Result<Vec<RowFile>> {
        (0..self.streams.len()).try_for_each(|region| self.flush(region))?;
        let (meter, pages) = (self.draft.meter.clone(), self.draft.finish());
        let of_stream =
            |it: &RegionBuffer| region(&pages, [it.first_page, it.flushed], self.row_bytes, &meter);
        Ok(self.streams.iter().map(of_stream).collect())
    }
}

/// A scratch file of fixed regions, each of which is written and read whole any number of times.
pub struct ScratchRegions {
    draft: ChecksummedFileWriter,
    first_pages: Vec<usize>,
}

impl ScratchRegions {
    pub fn write<T: PlainData>(&mut self, region: usize, values: &[T]) -> Result<()> {
        let mut bytes = bytes_of(values).to_vec();
        bytes.resize(bytes.len().next_multiple_of(PAGE), 0);
        self.draft.write(self.first_pages[region], &bytes)
    }

    pub fn read<T: PlainData>(&self, region: usize, out: &mut [T]) -> Result<()> {
        let (out, mut bytes) = (bytes_of_mut(out), Vec::new());
        bytes.resize(out.len().next_multiple_of(PAGE), 0);
        self.draft.read(self.first_pages[region], &mut bytes)?;
        out.copy_from_slice(&bytes[..out.len()]);
        Ok(())
    }
}
