//! Device storage for a table: its current values, and the next values that a run writes.

use super::api::{Address, CudaStream, Memory};
use crate::Error;

/// A table's floats in device memory, and room for their next values.
#[derive(Default)]
pub struct Table {
    current: Memory,
    next: Memory,
    /// The number of floats, or `None` until the table is written.
    pub len: Option<usize>,
}

/// The contents that a run is about to give a table.
#[derive(Clone, Copy)]
pub struct Update {
    pub to: Address,
    len: usize,
}

impl Table {
    pub fn address(&self) -> Address {
        self.current.address()
    }

    pub fn write(&mut self, values: &[f32], stream: &CudaStream) -> Result<(), Error> {
        self.len = None;
        self.current.reserve(size_of_val(values), stream)?;
        stream.write(self.address(), values)?;
        self.len = Some(values.len());
        Ok(())
    }

    /// Makes room for an output, and keeps the contents in case the run fails before it starts.
    pub fn prepare(&mut self, len: usize, is_read: bool, stream: &CudaStream) -> Result<Update, Error> {
        let bytes = len.saturating_mul(size_of::<f32>());
        let in_place = self.len.is_none() || !is_read && bytes <= self.current.capacity();
        let memory = if in_place { &mut self.current } else { &mut self.next };
        memory.reserve(bytes, stream)?;
        Ok(Update { to: memory.address(), len })
    }

    pub fn finish(&mut self, update: Update) {
        if update.to != self.address() {
            std::mem::swap(&mut self.current, &mut self.next);
        }
        self.len = Some(update.len);
    }
}
