//! Page-locked host memory, through which copies run without making the host wait.

use std::ffi::c_void;
use std::ptr::null_mut;

use cudarc::driver::sys;

use super::driver::{call, check};
use super::{CudaStream, DevicePointer, Event, bytes_of};
use crate::Error;

/// The number of staging buffers of a stream. The host fills one while the others are being copied.
const PIECES: usize = 4;
const PIECE_BYTES: usize = 2 << 20;

struct PinnedMemory(*mut c_void);

// SAFETY: any thread on which the context is current may use or free the memory.
unsafe impl Send for PinnedMemory {}

impl PinnedMemory {
    fn new(bytes: usize) -> Result<Self, Error> {
        let mut start = null_mut();
        call!(cuMemHostAlloc(&mut start, bytes, 0)).map(|()| Self(start))
    }

    fn at(&self, offset: usize) -> *mut u8 {
        self.0.cast::<u8>().wrapping_add(offset)
    }
}

impl Drop for PinnedMemory {
    fn drop(&mut self) {
        call!(cuMemFreeHost(self.0)).ok();
    }
}

/// A stream whose copies pass through pinned memory.
pub struct StagedStream {
    /// Each staging buffer, with an event that passes when the copies from it have ended. They are made on demand.
    pieces: Vec<(PinnedMemory, Event)>,
    piece: usize,
    /// The bytes of the current piece that are filled and not yet sent.
    unsent: std::ops::Range<usize>,
    /// Where those bytes go on the device.
    destination: DevicePointer,
    downloads: Option<PinnedMemory>,
    /// The number of floats on their way into `downloads`.
    downloading: usize,
    pub stream: CudaStream,
}

impl StagedStream {
    /// The most floats that may be on their way to the host.
    pub const MOST_DOWNLOADS: usize = 1024;

    pub fn new() -> Result<Self, Error> {
        let (pieces, downloads, stream) = (Vec::new(), None, CudaStream::new()?);
        Ok(Self { pieces, piece: 0, unsent: 0..0, destination: 0, downloads, downloading: 0, stream })
    }

    /// Starts copying `values` to the device.
    pub fn write<T: bytemuck::NoUninit>(&mut self, to: DevicePointer, values: &[T]) -> Result<(), Error> {
        self.write_parts(to, [bytes_of(values)])
    }

    /// Starts copying `parts` to the device, where they lie one after another.
    pub fn write_parts<'a>(
        &mut self,
        to: DevicePointer,
        parts: impl IntoIterator<Item = &'a [u8]>,
    ) -> Result<(), Error> {
        (self.destination, self.unsent.start) = (to, self.unsent.end);
        parts.into_iter().try_for_each(|part| self.put(part))?;
        self.send()
    }

    fn put(&mut self, mut bytes: &[u8]) -> Result<(), Error> {
        while !bytes.is_empty() {
            if self.unsent.end == PIECE_BYTES {
                self.take_next_piece()?;
            }
            if self.piece == self.pieces.len() {
                self.pieces.push((PinnedMemory::new(PIECE_BYTES)?, Event::new()?));
            }
            let (taken, rest) = bytes.split_at(bytes.len().min(PIECE_BYTES - self.unsent.end));
            let target = self.pieces[self.piece].0.at(self.unsent.end);
            // SAFETY: the bytes fit in the piece, and no copy reads past `unsent.start`.
            unsafe { target.copy_from_nonoverlapping(taken.as_ptr(), taken.len()) };
            self.unsent.end += taken.len();
            bytes = rest;
        }
        Ok(())
    }

    fn send(&mut self) -> Result<(), Error> {
        let (len, stream) = (self.unsent.len(), self.stream.handle());
        if len > 0 {
            let source = self.pieces[self.piece].0.at(self.unsent.start);
            call!(cuMemcpyHtoDAsync_v2(self.destination, source.cast(), len, stream))?;
            self.destination += len as DevicePointer;
            self.unsent.start = self.unsent.end;
        }
        Ok(())
    }

    fn take_next_piece(&mut self) -> Result<(), Error> {
        self.send()?;
        self.stream.record(&self.pieces[self.piece].1)?;
        let next = (self.piece + 1) % PIECES;
        self.pieces.get(next).map_or(Ok(()), |(_, sent)| sent.synchronize())?;
        (self.piece, self.unsent) = (next, 0..0);
        Ok(())
    }

    /// Starts copying some floats to the host, where [`Self::finish_downloads`] finds them.
    pub fn start_download(&mut self, from: DevicePointer, floats: usize) -> Result<(), Error> {
        const FLOAT: usize = size_of::<f32>();
        if self.downloading + floats > Self::MOST_DOWNLOADS {
            return Err(Error::Device(format!("over {} numbers await reading", Self::MOST_DOWNLOADS)));
        }
        let memory = match &self.downloads {
            Some(memory) => memory,
            None => self.downloads.insert(PinnedMemory::new(Self::MOST_DOWNLOADS * FLOAT)?),
        };
        let target = memory.at(self.downloading * FLOAT);
        call!(cuMemcpyDtoHAsync_v2(target.cast(), from, floats * FLOAT, self.stream.handle()))?;
        self.downloading += floats;
        Ok(())
    }

    /// Waits for the downloads, and returns them in the order that they were started.
    pub fn finish_downloads(&mut self) -> Result<Vec<f32>, Error> {
        let floats = std::mem::take(&mut self.downloading);
        let Some(memory) = self.downloads.as_ref().filter(|_| floats > 0) else { return Ok(Vec::new()) };
        self.stream.synchronize()?;
        // SAFETY: the copies that have now ended wrote these floats, and pinned memory starts on a page.
        Ok(unsafe { std::slice::from_raw_parts(memory.at(0).cast(), floats) }.to_vec())
    }
}

impl Drop for StagedStream {
    /// Lets the copies end before their memory is freed.
    fn drop(&mut self) {
        self.stream.synchronize().ok();
    }
}
