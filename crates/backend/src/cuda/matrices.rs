//! Matrices that stay on the device between runs, such as node memories, and the copying of their rows.

use std::sync::{Arc, Weak};

use super::Gpu;
use super::api::{CudaFunction, DeviceMemory, DevicePointer, Module, StagedStream};
use super::source::{THREADS, WARP};
use crate::{DeviceMatrix, Error};

/// Some rows in device memory.
#[derive(Clone, Copy)]
pub struct DeviceRows {
    pub address: DevicePointer,
    pub rows: usize,
    pub width: usize,
}

#[derive(Default)]
pub struct DeviceMatrices {
    matrices: Vec<(Weak<()>, DeviceRows, DeviceMemory)>,
    /// The list of the rows to copy.
    moves: DeviceMemory,
    kernel: Option<(CudaFunction, Module)>,
}

impl DeviceMatrices {
    /// Returns `None` if the matrices would take over `budget` bytes together.
    pub fn add(&mut self, rows: usize, width: usize, budget: usize) -> Result<Option<DeviceMatrix>, Error> {
        // Freeing device memory waits for the work that may still use it.
        self.matrices.retain(|(handle, ..)| handle.strong_count() > 0);
        let taken: usize = self.matrices.iter().map(|(.., memory)| memory.capacity()).sum();
        let bytes = rows.saturating_mul(width).saturating_mul(size_of::<f32>());
        if rows >= DeviceMatrix::ZEROS as usize || bytes > budget.saturating_sub(taken) {
            return Ok(None);
        }
        let (handle, memory) = (Arc::new(()), DeviceMemory::new(bytes)?);
        self.matrices.push((
            Arc::downgrade(&handle),
            DeviceRows { address: memory.address(), rows, width },
            memory,
        ));
        Ok(Some(DeviceMatrix(handle)))
    }

    pub fn find(&self, DeviceMatrix(handle): &DeviceMatrix) -> Result<DeviceRows, Error> {
        let found = self.matrices.iter().find(|(own, ..)| own.as_ptr() == Arc::as_ptr(handle));
        found
            .map(|&(_, rows, _)| rows)
            .ok_or_else(|| Error::Device("the matrix is another back end's".into()))
    }

    /// Starts copying a row for each `[source, target]`.
    pub fn copy(
        &mut self,
        gpu: &Gpu,
        compute: &mut StagedStream,
        [from, to]: [DeviceRows; 2],
        moves: &[[u32; 2]],
    ) -> Result<(), Error> {
        let is_within = |&[source, target]: &[u32; 2]| {
            (source == DeviceMatrix::ZEROS || (source as usize) < from.rows) && (target as usize) < to.rows
        };
        if from.width != to.width || !moves.iter().all(is_within) {
            return Err(Error::Batch("it copies rows that a matrix does not have".into()));
        }
        if moves.is_empty() {
            return Ok(());
        }
        let function = match &self.kernel {
            Some((function, _)) => *function,
            None => {
                let module = gpu.module(include_str!("matrices.cu"))?;
                self.kernel.insert((module.function("move_rows")?, module)).0
            }
        };
        self.moves.reserve(size_of_val(moves), &compute.stream)?;
        compute.write(self.moves.address(), moves.as_flattened())?;
        let arguments = [moves.len() as u64, to.width as u64, self.moves.address(), from.address, to.address];
        compute.stream.launch(
            function,
            moves.len().div_ceil(THREADS / WARP) as u32,
            THREADS as u32,
            &arguments,
        )
    }
}
