//! The CUDA back end's ways to keep the host from waiting for it or feeding it.

use std::sync::Arc;

use gnnc_ir::{Executable, TableId};

use super::Cuda;
use super::hot_rows::DeviceFeatureCache;
use super::matrices::DeviceRows;
use super::sampler::DeviceSampler;
use super::table::DeviceTable;
use crate::{AsyncBackend, DeviceMatrix, DeviceSample, Error, ExecutableHandle, NeighborSampling, SeedBatch};

/// The moves that put `rows` one after another.
fn gathering(rows: &[u32]) -> Vec<[u32; 2]> {
    rows.iter().zip(0..).map(|(&source, target)| [source, target]).collect()
}

impl Cuda<'_> {
    pub(super) fn copy_rows(&mut self, ends: [DeviceRows; 2], moves: &[[u32; 2]]) -> Result<(), Error> {
        self.matrices.copy(&self.gpu, &mut self.queue.staged, ends, moves)
    }

    fn matrix(&self, matrix: &DeviceMatrix) -> Result<DeviceRows, Error> {
        self.gpu.context.bind()?;
        self.matrices.find(matrix)
    }
}

impl AsyncBackend for Cuda<'_> {
    fn load_padded(&mut self, executable: &Arc<Executable>) -> Result<ExecutableHandle, Error> {
        self.load_with(executable, true)
    }

    fn start_read(&mut self, table: TableId) -> Result<(), Error> {
        let len = self.written_len(table)?;
        self.gpu.context.bind()?;
        self.queue.staged.start_download(self.tables[table.index()].address(), len)
    }

    fn finish_reads(&mut self) -> Result<Vec<f32>, Error> {
        self.gpu.context.bind()?;
        self.queue.staged.finish_downloads()
    }

    fn holds_all_rows(&self) -> bool {
        self.residents.hot_rows.as_ref().is_some_and(DeviceFeatureCache::is_whole)
    }

    fn load_sampler(&mut self, sampling: &NeighborSampling) -> Result<Option<usize>, Error> {
        self.gpu.context.bind()?;
        if self.sampler.is_some() {
            return Err(Error::Device("the device already has a sampler".into()));
        }
        let budget = self.options.spare_bytes;
        self.sampler = DeviceSampler::new(&self.gpu, &self.catalog, sampling, budget, &mut self.residents)?;
        self.options.spare_bytes -= self.sampler.as_ref().map_or(0, |sampler| sampler.bytes);
        Ok(self.sampler.as_ref().map(|sampler| sampler.slots))
    }

    fn sample(&mut self, batches: Vec<SeedBatch>) -> Result<Vec<DeviceSample>, Error> {
        self.gpu.context.bind()?;
        let sampler =
            self.sampler.as_mut().ok_or_else(|| Error::Device("the device has no sampler".into()))?;
        sampler.sample(batches, &mut self.queue.staged, &mut self.residents)
    }

    fn new_matrix(&mut self, rows: usize, width: usize) -> Result<Option<DeviceMatrix>, Error> {
        self.gpu.context.bind()?;
        self.matrices.add(rows, width, self.options.spare_bytes)
    }

    fn gather_rows(&mut self, from: &DeviceMatrix, rows: &[u32], to: TableId) -> Result<(), Error> {
        let (from, width) = (self.matrix(from)?, self.catalog[to].width);
        let to = self.tables[to.index()].resize(rows.len(), width, &self.queue.staged.stream)?;
        self.copy_rows([from, to], &gathering(rows))
    }

    fn scatter_rows(&mut self, from: TableId, moves: &[[u32; 2]], to: &DeviceMatrix) -> Result<(), Error> {
        let (address, width) = (self.tables[from.index()].address(), self.catalog[from].width);
        let from = DeviceRows { address, rows: self.written_len(from)? / width, width };
        self.copy_rows([from, self.matrix(to)?], moves)
    }

    fn write_rows(&mut self, values: &[f32], rows: &[u32], to: &DeviceMatrix) -> Result<(), Error> {
        let (to, mut passage) = (self.matrix(to)?, DeviceTable::default());
        passage.write(values, &mut self.queue.staged)?;
        let from = DeviceRows { address: passage.address(), rows: values.len() / to.width, width: to.width };
        self.copy_rows(
            [from, to],
            &Vec::from_iter((0..).zip(rows).map(|(source, &target)| [source, target])),
        )?;
        self.queue.staged.stream.synchronize()
    }

    fn read_rows(&mut self, from: &DeviceMatrix, rows: &[u32]) -> Result<Vec<f32>, Error> {
        let (from, mut passage) = (self.matrix(from)?, DeviceTable::default());
        let to = passage.resize(rows.len(), from.width, &self.queue.staged.stream)?;
        self.copy_rows([from, to], &gathering(rows))?;
        let mut values = vec![0.0; rows.len() * from.width];
        self.queue.staged.stream.read(to.address, &mut values).map(|()| values)
    }
}
