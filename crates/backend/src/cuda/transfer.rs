//! Copies batches to the device, through pinned staging buffers and into reusable device memory.

use super::api::{CudaStream, DeviceMemory, DevicePointer, Event, PinnedMemory, bytes_of};
use crate::Error;

/// The number of pinned staging buffers. The host fills one while the others are being copied.
const PIECES: usize = 4;
const PIECE_BYTES: usize = 2 << 20;
/// Arrays start on a cache line of the device.
const ALIGNMENT: usize = 128;
/// The most free slabs that are kept. A batch in use and one being copied need two each.
const MAX_SPARES: usize = 6;

/// An array on the host.
pub enum HostArray<'a> {
    Bytes(&'a [u8]),
    Words(Vec<u32>),
    /// Some rows of a matrix.
    Rows {
        matrix: &'a [u8],
        row_bytes: usize,
        picked: &'a [u32],
    },
}

impl HostArray<'_> {
    /// Offsets as 32-bit words. The sizes of a batch's sets, and so its offsets, have been checked to fit.
    pub fn offsets(offsets: &[usize]) -> Self {
        Self::Words(offsets.iter().map(|&offset| offset as u32).collect())
    }

    fn len(&self) -> usize {
        match self {
            Self::Bytes(bytes) => bytes.len(),
            Self::Words(words) => size_of_val(&words[..]),
            Self::Rows { row_bytes, picked, .. } => row_bytes * picked.len(),
        }
    }
}

/// Device memory that the copy stream writes and the compute stream reads.
pub struct DeviceUploadBuffer {
    memory: DeviceMemory,
    /// An event that passes when the compute stream has finished with the last contents.
    released: Event,
}

impl DeviceUploadBuffer {
    pub fn address(&self) -> DevicePointer {
        self.memory.address()
    }
}

/// The copy stream, with its pinned staging buffers and spare device memory.
pub struct CopyStream {
    staging: Vec<PinnedMemory>,
    /// The staging piece that is being filled.
    piece: usize,
    /// Where that piece's contents go on the device.
    destination: DevicePointer,
    /// The slabs that are free for reuse, oldest first.
    spares: Vec<DeviceUploadBuffer>,
    copied: Event,
    /// Whether the copy stream has work that the compute stream has not yet been told to wait for.
    is_ahead: bool,
    pub stream: CudaStream,
}

impl CopyStream {
    pub fn new() -> Result<Self, Error> {
        Ok(Self {
            staging: (0..PIECES).map(|_| PinnedMemory::new(PIECE_BYTES)).collect::<Result<_, _>>()?,
            piece: 0,
            destination: 0,
            spares: Vec::new(),
            copied: Event::new()?,
            is_ahead: false,
            stream: CudaStream::new()?,
        })
    }

    /// Returns a slab of at least `bytes` that later work on the copy stream may write.
    pub fn slab(&mut self, bytes: usize) -> Result<DeviceUploadBuffer, Error> {
        self.is_ahead = true;
        let suits =
            |slab: &DeviceUploadBuffer| (bytes..=4 * bytes + PIECE_BYTES).contains(&slab.memory.capacity());
        let suitable = self.spares.iter().enumerate().filter(|(_, slab)| suits(slab));
        if let Some((at, _)) = suitable.min_by_key(|(_, slab)| slab.memory.capacity()) {
            self.stream.wait(&self.spares[at].released)?;
            return Ok(self.spares.remove(at));
        }
        // Once batches come and go, their sizes vary.
        let spare = if self.spares.is_empty() { 0 } else { bytes / 4 };
        let memory = DeviceMemory::new(bytes + spare)
            .or_else(|_| self.trim(0).and_then(|()| DeviceMemory::new(bytes)))?;
        Ok(DeviceUploadBuffer { memory, released: Event::new()? })
    }

    /// Takes back a slab that no later work on `compute` reads.
    pub fn release(&mut self, slab: DeviceUploadBuffer, compute: &CudaStream) -> Result<(), Error> {
        compute.record(&slab.released)?;
        self.spares.push(slab);
        self.trim(MAX_SPARES)
    }

    fn trim(&mut self, spares: usize) -> Result<(), Error> {
        while self.spares.len() > spares {
            self.spares[0].released.synchronize()?;
            self.spares.remove(0);
        }
        Ok(())
    }

    /// Starts copying arrays into one slab, and says where each will be.
    pub fn send(
        &mut self,
        payloads: &[HostArray],
    ) -> Result<(DeviceUploadBuffer, Vec<DevicePointer>), Error> {
        let padded = |payload: &HostArray| payload.len().next_multiple_of(ALIGNMENT);
        let slab = self.slab(payloads.iter().map(padded).sum())?;
        let (mut next, mut addresses) = (slab.address(), Vec::new());
        self.destination = next;
        for payload in payloads {
            match *payload {
                HostArray::Bytes(bytes) => self.put(bytes)?,
                HostArray::Words(ref words) => self.put(bytes_of(words))?,
                HostArray::Rows { matrix, row_bytes, picked } => {
                    picked
                        .iter()
                        .try_for_each(|&row| self.put(&matrix[row as usize * row_bytes..][..row_bytes]))?;
                }
            }
            self.put(&[0; ALIGNMENT][..padded(payload) - payload.len()])?;
            addresses.push(next);
            next += padded(payload) as DevicePointer;
        }
        self.flush().map(|()| (slab, addresses))
    }

    fn put(&mut self, mut bytes: &[u8]) -> Result<(), Error> {
        while !bytes.is_empty() {
            bytes = self.staging[self.piece].fill(bytes)?;
            if self.staging[self.piece].is_full() {
                self.flush()?;
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Error> {
        self.destination += self.staging[self.piece].send(self.destination, &self.stream)? as DevicePointer;
        self.piece = (self.piece + 1) % PIECES;
        Ok(())
    }

    /// Makes later work on `compute` wait for everything that has been sent.
    pub fn hand_over(&mut self, compute: &CudaStream) -> Result<(), Error> {
        if std::mem::take(&mut self.is_ahead) {
            self.stream.record(&self.copied)?;
            compute.wait(&self.copied)?;
        }
        Ok(())
    }
}
