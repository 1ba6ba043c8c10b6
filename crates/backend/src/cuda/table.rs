//! Device storage for a table: its current values, and the next values that a run writes.

use super::api::{CudaStream, DeviceMemory, DevicePointer, StagedStream};
use super::matrices::DeviceRows;
use crate::Error;

/// A table's floats in device memory, and room for their next values.
#[derive(Default)]
pub struct DeviceTable {
    current: DeviceMemory,
    next: DeviceMemory,
    /// The number of floats, or `None` until the table is written.
    pub len: Option<usize>,
}

/// The contents that a run is about to give a table.
#[derive(Clone, Copy)]
pub struct PendingTableWrite {
    pub to: DevicePointer,
    len: usize,
}

impl DeviceTable {
    pub fn address(&self) -> DevicePointer {
        self.current.address()
    }

    pub fn write(&mut self, values: &[f32], compute: &mut StagedStream) -> Result<(), Error> {
        self.len = None;
        self.current.reserve(size_of_val(values), &compute.stream)?;
        compute.write(self.address(), values)?;
        self.len = Some(values.len());
        Ok(())
    }

    /// Gives the table this shape, and contents that the caller must write.
    pub fn resize(&mut self, rows: usize, width: usize, stream: &CudaStream) -> Result<DeviceRows, Error> {
        self.len = None;
        self.current.reserve(rows * width * size_of::<f32>(), stream)?;
        self.len = Some(rows * width);
        Ok(DeviceRows { address: self.address(), rows, width })
    }

    /// Makes room for an output, and keeps the contents in case the run fails before it starts.
    pub fn prepare(
        &mut self,
        len: usize,
        is_read: bool,
        stream: &CudaStream,
    ) -> Result<PendingTableWrite, Error> {
        let bytes = len.saturating_mul(size_of::<f32>());
        let in_place = self.len.is_none() || !is_read && bytes <= self.current.capacity();
        let memory = if in_place { &mut self.current } else { &mut self.next };
        memory.reserve(bytes, stream)?;
        Ok(PendingTableWrite { to: memory.address(), len })
    }

    pub fn finish(&mut self, update: PendingTableWrite) {
        if update.to != self.address() {
            std::mem::swap(&mut self.current, &mut self.next);
        }
        self.len = Some(update.len);
    }
}
