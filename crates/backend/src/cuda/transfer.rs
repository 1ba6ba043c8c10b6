//! Copies batches to the device, through pinned staging buffers and into reusable device memory.

use super::api::{CudaStream, DeviceMemory, DevicePointer, Event, StagedStream, bytes_of};
use crate::Error;

/// Arrays start on a cache line of the device.
pub const ALIGNMENT: usize = 128;
/// The most free slabs that are kept. A batch in use and one being copied need two each.
const MAX_SPARES: usize = 6;
/// A free slab may be this much larger than four times the request that reuses it.
const SLACK_BYTES: usize = 2 << 20;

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

    /// The bytes that the array takes in a slab.
    pub fn padded_len(&self) -> usize {
        self.len().next_multiple_of(ALIGNMENT)
    }

    /// The array's bytes in pieces, and then its padding.
    fn pieces(&self) -> impl Iterator<Item = &[u8]> {
        let (whole, matrix, row_bytes, picked) = match *self {
            Self::Bytes(bytes) => (bytes, &[][..], 0, &[][..]),
            Self::Words(ref words) => (bytes_of(words), &[][..], 0, &[][..]),
            Self::Rows { matrix, row_bytes, picked } => (&[][..], matrix, row_bytes, picked),
        };
        let rows = picked.iter().map(move |&row| &matrix[row as usize * row_bytes..][..row_bytes]);
        rows.chain([whole, &[0; ALIGNMENT][..self.padded_len() - self.len()]])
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
    /// The stream is the first field, so that its work ends before the slabs are freed.
    pub staged: StagedStream,
    /// The slabs that are free for reuse, oldest first.
    spares: Vec<DeviceUploadBuffer>,
    copied: Event,
    /// Whether the copy stream has work that the compute stream has not yet been told to wait for.
    is_ahead: bool,
}

impl CopyStream {
    pub fn new() -> Result<Self, Error> {
        Ok(Self { staged: StagedStream::new()?, spares: Vec::new(), copied: Event::new()?, is_ahead: false })
    }

    /// Returns a slab of at least `bytes` that later work on the copy stream may write.
    pub fn slab(&mut self, bytes: usize) -> Result<DeviceUploadBuffer, Error> {
        self.is_ahead = true;
        let suits =
            |slab: &DeviceUploadBuffer| (bytes..=4 * bytes + SLACK_BYTES).contains(&slab.memory.capacity());
        let suitable = self.spares.iter().enumerate().filter(|(_, slab)| suits(slab));
        if let Some((at, _)) = suitable.min_by_key(|(_, slab)| slab.memory.capacity()) {
            self.staged.stream.wait(&self.spares[at].released)?;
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
        let slab = self.slab(payloads.iter().map(HostArray::padded_len).sum())?;
        self.staged.write_parts(slab.address(), payloads.iter().flat_map(HostArray::pieces))?;
        let place = |next: &mut DevicePointer, payload: &HostArray| {
            Some(std::mem::replace(next, *next + payload.padded_len() as DevicePointer))
        };
        let addresses = payloads.iter().scan(slab.address(), place).collect();
        Ok((slab, addresses))
    }

    /// Makes later work on `compute` wait for everything that has been sent.
    pub fn hand_over(&mut self, compute: &CudaStream) -> Result<(), Error> {
        if std::mem::take(&mut self.is_ahead) {
            self.staged.stream.record(&self.copied)?;
            compute.wait(&self.copied)?;
        }
        Ok(())
    }
}
