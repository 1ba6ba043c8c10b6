//! The CUDA back end: each fused kernel becomes CUDA C, and large products go to cuBLAS.
//!
//! `cut` takes the products out and `source` writes the rest. A `program` turns that into commands for the
//! `queue`, while `resident` brings batches over the copy stream. Every sum has an order that depends on
//! the plan and the batch alone.

mod api;
mod cut;
mod gpu;
mod hot_rows;
mod program;
mod queue;
mod resident;
mod source;
mod table;
mod transfer;

use std::sync::Arc;

use gnnc_ir::memory::{Lifetimes, Placement};
use gnnc_ir::{Catalog, Executable, SetId, TableId};

use crate::contract::BatchRequirements;
use crate::error::check_table;
use crate::random::RngKey;
use crate::{Backend, Batch, Error, ExecutableHandle, InputData, RowEncoding, TrainingStep};
pub use api::{Compiled, DeviceInfo, Library, Version, compile, devices};
use api::{CublasHandle, DeviceMemory, DevicePointer};
#[cfg(test)]
pub(crate) use cut::cut;
use gpu::GpuRef;
pub use gpu::{Gpu, KernelCache};
use hot_rows::DeviceFeatureCache;
use program::{CompiledKernels, DeviceAddresses};
use queue::{ComputeStream, CudaGraphCache};
use resident::DeviceBatches;
use source::TranslationUnit;
pub use source::{Format, Formats, PRELUDE};
use table::DeviceTable;

/// Kernels count rows in 32 bits, and need room to step past the last row.
const MAX_ROWS: usize = i32::MAX as usize;

/// Generates the CUDA C of an executable, to be compiled after [`PRELUDE`].
pub fn kernels(catalog: &Catalog, executable: &Executable, formats: &Formats) -> Result<String, Error> {
    BatchRequirements::of(catalog, executable)?;
    Ok(TranslationUnit::of(catalog, &cut::cut(catalog, executable), formats).kernels)
}

/// The bytes that an executable's temporaries take on `gpu` at these row counts, with cuBLAS's workspace.
pub fn arena_bytes(
    gpu: &Gpu,
    catalog: &Catalog,
    executable: &Executable,
    rows: impl Fn(SetId) -> usize + Copy,
) -> Result<u64, Error> {
    BatchRequirements::of(catalog, executable)?;
    let executable = cut::cut(catalog, executable);
    let dispatches = TranslationUnit::of(catalog, &executable, &Formats::new()).dispatches;
    let work = dispatches.iter().map(|dispatch| dispatch.work_floats(rows)).max().unwrap_or(0);
    let floats = Lifetimes::of(&executable).place(rows).len + work;
    Ok((floats * size_of::<f32>() + CublasHandle::workspace_bytes(gpu.info.architecture)) as u64)
}

/// The back end that runs kernels on a CUDA device. Runs do not wait for it, so the next read reports a kernel's fault.
pub struct Cuda<'a> {
    catalog: Arc<Catalog>,
    /// The most bytes that `cache_rows` may take.
    cache_budget: usize,
    loaded: Vec<CudaExecutable>,
    tables: Vec<DeviceTable>,
    /// The temporaries, partial sums and scratch of whichever executable is running.
    arena: DeviceMemory,
    /// The key of the step's random numbers.
    step: DeviceMemory,
    residents: DeviceBatches,
    queue: ComputeStream,
    /// The device is the last field, so that its context outlives the memory and modules above.
    gpu: GpuRef<'a>,
}

/// A loaded executable, with all that is kept between its runs.
struct CudaExecutable {
    /// The executable, with its large products cut out.
    executable: Executable,
    contract: BatchRequirements,
    lifetimes: Lifetimes,
    /// The row counts of the last batch, for which the temporaries were placed.
    placed_for: Vec<usize>,
    placement: Placement,
    history: CudaGraphCache,
    /// The compiled kernels. Compilation waits for the first batch, which shows how the inputs are encoded.
    program: Option<CompiledKernels>,
}

impl Cuda<'static> {
    /// A back end that keeps its device open. The device's context is released with the last `Arc`.
    pub fn shared(gpu: Arc<Gpu>, catalog: Arc<Catalog>, cache_budget: usize) -> Result<Self, Error> {
        Self::on(GpuRef::Shared(gpu), catalog, cache_budget)
    }
}

impl<'a> Cuda<'a> {
    /// A back end that borrows its device.
    pub fn new(gpu: &'a Gpu, catalog: Arc<Catalog>, cache_budget: usize) -> Result<Self, Error> {
        Self::on(GpuRef::Borrowed(gpu), catalog, cache_budget)
    }

    fn on(gpu: GpuRef<'a>, catalog: Arc<Catalog>, cache_budget: usize) -> Result<Self, Error> {
        gpu.context.bind()?;
        Ok(Self {
            cache_budget,
            loaded: Vec::new(),
            tables: catalog.tables.iter().map(|_| DeviceTable::default()).collect(),
            arena: DeviceMemory::default(),
            step: DeviceMemory::new(size_of::<u64>())?,
            residents: DeviceBatches::new()?,
            queue: ComputeStream::new(gpu.info.architecture)?,
            catalog,
            gpu,
        })
    }

    fn check_sizes(&self, batch: &Batch) -> Result<(), Error> {
        let sets = (0..).map(SetId).zip(&self.catalog.sets).map(|(set, def)| (&def.name, batch.rows(set)));
        let entries = batch.inputs().filter_map(|(input, data)| {
            let InputData::Encoded(rows) = data else { return None };
            let RowEncoding::Sparse { values, .. } = rows.encoding() else { return None };
            Some((&self.catalog[input].name, values.len()))
        });
        match sets.chain(entries).find(|&(_, count)| count > MAX_ROWS) {
            Some((name, count)) => Err(Error::Batch(format!(
                "`{name}` has {count} members, and the limit on CUDA is {MAX_ROWS}"
            ))),
            None => Ok(()),
        }
    }
}

impl Backend for Cuda<'_> {
    fn load(&mut self, executable: &Arc<Executable>) -> Result<ExecutableHandle, Error> {
        BatchRequirements::of(&self.catalog, executable)?;
        let executable = cut::cut(&self.catalog, executable);
        self.loaded.push(CudaExecutable {
            contract: BatchRequirements::of(&self.catalog, &executable)?,
            lifetimes: Lifetimes::of(&executable),
            executable,
            placed_for: Vec::new(),
            placement: Placement::default(),
            history: CudaGraphCache::default(),
            program: None,
        });
        Ok(ExecutableHandle(self.loaded.len() - 1))
    }

    fn write(&mut self, table: TableId, values: &[f32]) -> Result<(), Error> {
        check_table(&self.catalog, table, values.len(), None)?;
        self.gpu.context.bind()?;
        self.tables[table.index()].write(values, &self.queue.stream)
    }

    fn read(&mut self, id: TableId, out: &mut Vec<f32>) -> Result<(), Error> {
        let table = &self.tables[id.index()];
        out.resize(table.len.ok_or_else(|| Error::unwritten(&self.catalog, id))?, 0.0);
        self.gpu.context.bind()?;
        self.queue.stream.read(table.address(), out)
    }

    fn stage(&mut self, ExecutableHandle(index): ExecutableHandle, batch: &Batch) -> Result<(), Error> {
        self.gpu.context.bind()?;
        let prepared = self.loaded.get(index).ok_or_else(Error::not_loaded)?;
        let is_staged = self.residents.serves(batch, index);
        if !is_staged {
            prepared.contract.check(&self.catalog, &prepared.executable, batch)?;
            self.check_sizes(batch)?;
        }
        let prepared = &mut self.loaded[index];
        let is_read = |(input, _): &(_, _)| prepared.contract.needs.inputs.contains(input);
        let formats =
            batch.inputs().filter(is_read).filter_map(|(input, data)| Some((input, Format::of(data)?)));
        let formats: Formats = formats.collect();
        let program = match &prepared.program {
            Some(program) if program.formats == formats => program,
            Some(_) => {
                return Err(Error::Batch("its inputs are encoded unlike those of earlier batches".into()));
            }
            None => prepared.program.insert(CompiledKernels::compile(
                &self.gpu,
                &self.catalog,
                &prepared.executable,
                formats,
            )?),
        };
        if is_staged { Ok(()) } else { self.residents.stage(&self.catalog, batch, index, &program.arrays) }
    }

    fn cache_rows(&mut self, store: &InputData, ranking: &dyn Fn() -> Vec<u32>) -> Result<(), Error> {
        self.gpu.context.bind()?;
        let DeviceBatches { hot_rows, transfers, .. } = &mut self.residents;
        if hot_rows.is_some() {
            return Err(Error::Device("the device already caches a store's rows".into()));
        }
        *hot_rows = DeviceFeatureCache::new(&self.gpu, transfers, store, &ranking(), self.cache_budget)?;
        Ok(())
    }

    fn row_cache_bytes(&self) -> usize {
        self.cache_budget
    }

    fn cache_picked_rows(&mut self, rows: &InputData, numbers: Vec<u32>) -> Result<(), Error> {
        self.gpu.context.bind()?;
        let DeviceBatches { hot_rows, transfers, .. } = &mut self.residents;
        if hot_rows.is_some() {
            return Err(Error::Device("the device already caches a store's rows".into()));
        }
        *hot_rows = DeviceFeatureCache::of_picked(&self.gpu, transfers, rows, numbers)?;
        Ok(())
    }

    fn run(&mut self, executable: ExecutableHandle, batch: &Batch, step: TrainingStep) -> Result<(), Error> {
        self.gpu.context.bind()?;
        self.residents.evict(&self.queue.stream)?;
        self.stage(executable, batch)?;
        let (catalog, stream) = (&*self.catalog, &self.queue.stream);
        let CudaExecutable { contract, lifetimes, placed_for, placement, history, program, .. } =
            &mut self.loaded[executable.0];
        let program = program.as_ref().expect("staging compiles");
        for &table in &contract.tables_read {
            let len = self.tables[table.index()].len.ok_or_else(|| Error::unwritten(catalog, table))?;
            check_table(catalog, table, len, Some(batch.rows(catalog[table].set)))?;
        }

        let rows = (0..catalog.sets.len() as u32).map(|set| batch.rows(SetId(set)));
        if !rows.clone().eq(placed_for.iter().copied()) {
            (*placement, *placed_for) = (lifetimes.place(|set| batch.rows(set)), rows.collect());
        }
        let floats = placement.len + program.work_floats(batch);
        self.arena.reserve(floats.saturating_mul(size_of::<f32>()), stream)?;
        let mut updates = vec![None; self.tables.len()];
        for &table in &contract.outputs {
            let (len, is_read) = (
                batch.rows(catalog[table].set) * catalog[table].width,
                contract.tables_read.contains(&table),
            );
            updates[table.index()] = Some(self.tables[table.index()].prepare(len, is_read, stream)?);
        }

        let in_arena = |floats: usize| self.arena.address() + (floats * size_of::<f32>()) as DevicePointer;
        let commands = program.commands(&DeviceAddresses {
            batch,
            arrays: &self.residents.addresses(batch),
            tables: self.tables.iter().map(DeviceTable::address).collect(),
            outputs: updates.iter().map(|update| update.map_or(0, |update| update.to)).collect(),
            temps: placement.offsets.iter().copied().map(in_arena).collect(),
            step: self.step.address(),
            work: in_arena(placement.len),
        })?;
        self.residents.transfers.hand_over(stream)?;
        stream.write(self.step.address(), &[RngKey::of_step(step)])?;
        self.queue.submit(commands, history)?;
        for (table, update) in self.tables.iter_mut().zip(updates) {
            update.into_iter().for_each(|update| table.finish(update));
        }
        Ok(())
    }
}

impl Drop for Cuda<'_> {
    /// Lets the device finish before its memory and code are freed.
    fn drop(&mut self) {
        if self.gpu.context.bind().is_ok() {
            self.residents.transfers.stream.synchronize().ok();
            self.queue.stream.synchronize().ok();
        }
    }
}
