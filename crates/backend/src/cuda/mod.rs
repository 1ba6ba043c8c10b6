//! The CUDA back end: each fused kernel becomes CUDA C, and large products go to cuBLAS.
//!
//! `cut` takes the products out and `source` writes the rest. A `program` turns that into commands for the
//! `queue`, while `resident` brings batches over the copy stream or the `sampler` makes them in place. Every sum
//! has an order that depends on the plan and the batch alone.

mod api;
mod asynchronous;
mod cut;
mod gpu;
mod hot_rows;
mod matrices;
mod padding;
mod program;
mod queue;
mod resident;
mod sampler;
mod source;
mod table;
mod timing;
mod transfer;

use std::sync::Arc;

use gnnc_ir::memory::{Lifetimes, Placement};
use gnnc_ir::{Catalog, Executable, SetId, TableId};

use crate::contract::BatchRequirements;
use crate::error::{check_rows, check_table};
use crate::random::RngKey;
use crate::{AsyncBackend, Backend, Batch, Error, ExecutableHandle, InputData, RowEncoding, TrainingStep};
pub use api::{Compiled, DeviceInfo, Library, Version, compile, devices};
use api::{CublasHandle, DeviceMemory, DevicePointer};
use cut::CutExecutable;
#[cfg(test)]
pub(crate) use cut::cut;
use gpu::GpuRef;
pub use gpu::{Gpu, KernelCache};
use hot_rows::DeviceFeatureCache;
use matrices::{DeviceMatrices, DeviceRows};
use program::{CompiledKernels, DeviceAddresses};
use queue::{ComputeStream, CudaGraphCache};
use resident::DeviceBatches;
use sampler::DeviceSampler;
#[cfg(test)]
pub(crate) use source::KernelDispatch;
pub(crate) use source::TranslationUnit;
pub use source::{Format, Formats, PRELUDE};
use table::DeviceTable;
use timing::KernelTimer;

/// Kernels count rows in 32 bits, and need room to step past the last row.
const MAX_ROWS: usize = i32::MAX as usize;

/// Generates the CUDA C of an executable, to be compiled after [`PRELUDE`].
pub fn kernels(catalog: &Catalog, executable: &Executable, formats: &Formats) -> Result<String, Error> {
    BatchRequirements::of(catalog, executable)?;
    Ok(TranslationUnit::of(catalog, &cut::cut(catalog, executable, false), formats).kernels)
}

/// Like [`kernels`], for an executable that is loaded by [`AsyncBackend::load_padded`].
pub fn padded_kernels(
    catalog: &Catalog,
    executable: &Executable,
    formats: &Formats,
) -> Result<String, Error> {
    BatchRequirements::of(catalog, executable)?;
    Ok(TranslationUnit::of(catalog, &cut::cut(catalog, executable, true), formats).kernels)
}

/// The bytes that an executable's temporaries take on `gpu` at these row counts, with cuBLAS's workspace.
pub fn arena_bytes(
    gpu: &Gpu,
    catalog: &Catalog,
    executable: &Executable,
    rows: impl Fn(SetId) -> usize + Copy,
) -> Result<u64, Error> {
    BatchRequirements::of(catalog, executable)?;
    let cut = cut::cut(catalog, executable, false);
    let dispatches = TranslationUnit::of(catalog, &cut, &Formats::new()).dispatches;
    let work = dispatches.iter().map(|(dispatch, _)| dispatch.work_floats(rows)).max().unwrap_or(0);
    let floats = Lifetimes::of(&cut.executable).place(rows).len + work;
    Ok((floats * size_of::<f32>() + CublasHandle::workspace_bytes(gpu.info.architecture)) as u64)
}

/// The rows that [`AsyncBackend::load_padded`] may make room for, for a set that has at most `rows`.
pub fn reserved_rows(rows: usize) -> usize {
    with_headroom(padding::padded(rows))
}

/// A set that has outgrown its room is likely to grow again.
fn with_headroom(rows: usize) -> usize {
    rows + rows / 8
}

/// The settings of a back end beside its cache of rows.
#[derive(Clone, Copy, Debug, Default)]
pub struct CudaOptions {
    /// The device memory that the plan leaves free, which may hold a graph to sample and node memories.
    pub spare_bytes: usize,
    /// Whether large products may round their operands to TF32.
    pub allows_tf32: bool,
}

/// The back end that runs kernels on a CUDA device. Runs do not wait for it, so the next read reports a kernel's fault.
pub struct Cuda<'a> {
    catalog: Arc<Catalog>,
    /// The most bytes that `cache_rows` may take.
    cache_budget: usize,
    options: CudaOptions,
    loaded: Vec<CudaExecutable>,
    tables: Vec<DeviceTable>,
    /// The temporaries, partial sums and scratch of whichever executable is running.
    arena: DeviceMemory,
    matrices: DeviceMatrices,
    sampler: Option<DeviceSampler>,
    residents: DeviceBatches,
    queue: ComputeStream,
    /// The device is the last field, so that its context outlives the memory and modules above.
    gpu: GpuRef<'a>,
}

/// A loaded executable, with all that is kept between its runs.
struct CudaExecutable {
    original: Arc<Executable>,
    cut: CutExecutable,
    /// Whether its batches vary in size, so that its buffers and launches keep the largest size so far.
    is_padded: bool,
    contract: BatchRequirements,
    lifetimes: Lifetimes,
    /// The row counts for which the temporaries were placed.
    placed_for: Vec<usize>,
    placement: Placement,
    history: CudaGraphCache,
    timer: KernelTimer,
    /// The compiled kernels. Compilation waits for the first batch, which shows how the inputs are encoded.
    program: Option<CompiledKernels>,
}

impl CudaExecutable {
    /// Places the temporaries anew, unless their places suit this batch.
    fn place(&mut self, catalog: &Catalog, batch: &Batch) {
        let room = |set: SetId| {
            let rows = self.cut.padding.rows(set, batch.rows(set));
            match self.placed_for.get(set.index()) {
                Some(&room) if self.is_padded && rows <= room => room,
                Some(_) if self.is_padded => with_headroom(rows),
                _ => rows,
            }
        };
        let rooms: Vec<usize> = (0..catalog.sets.len() as u32).map(SetId).map(room).collect();
        if rooms != self.placed_for {
            (self.placement, self.placed_for) = (self.lifetimes.place(|set| rooms[set.index()]), rooms);
        }
    }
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
            options: CudaOptions::default(),
            loaded: Vec::new(),
            tables: catalog.tables.iter().map(|_| DeviceTable::default()).collect(),
            arena: DeviceMemory::default(),
            matrices: DeviceMatrices::default(),
            sampler: None,
            residents: DeviceBatches::new()?,
            queue: ComputeStream::new(gpu.info.architecture)?,
            catalog,
            gpu,
        })
    }

    pub fn with_options(mut self, options: CudaOptions) -> Self {
        self.options = options;
        self
    }

    fn load_with(
        &mut self,
        executable: &Arc<Executable>,
        is_padded: bool,
    ) -> Result<ExecutableHandle, Error> {
        BatchRequirements::of(&self.catalog, executable)?;
        let cut = cut::cut(&self.catalog, executable, is_padded);
        self.loaded.push(CudaExecutable {
            original: executable.clone(),
            contract: BatchRequirements::of(&self.catalog, &cut.executable)?,
            lifetimes: Lifetimes::of(&cut.executable),
            cut,
            is_padded,
            placed_for: Vec::new(),
            placement: Placement::default(),
            history: CudaGraphCache::default(),
            timer: KernelTimer::default(),
            program: None,
        });
        Ok(ExecutableHandle(self.loaded.len() - 1))
    }

    fn written_len(&self, table: TableId) -> Result<usize, Error> {
        self.tables[table.index()].len.ok_or_else(|| Error::unwritten(&self.catalog, table))
    }

    /// The whole table of a copy of rows, seen as such rows.
    fn whole_of_copy(&self, ends: [TableId; 2], rows: &[u32], is_take: bool) -> Result<DeviceRows, Error> {
        let width =
            check_rows(&self.catalog, ends.map(|it| (it, self.tables[it.index()].len)), rows, is_take)?;
        self.gpu.context.bind()?;
        Ok(DeviceRows {
            address: self.tables[ends[0].index()].address(),
            rows: self.written_len(ends[0])? / width,
            width,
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
        self.load_with(executable, false)
    }

    fn write(&mut self, table: TableId, values: &[f32]) -> Result<(), Error> {
        check_table(&self.catalog, table, values.len(), None)?;
        self.gpu.context.bind()?;
        self.tables[table.index()].write(values, &mut self.queue.staged)
    }

    fn read(&mut self, id: TableId, out: &mut Vec<f32>) -> Result<(), Error> {
        out.resize(self.written_len(id)?, 0.0);
        self.gpu.context.bind()?;
        self.queue.staged.stream.read(self.tables[id.index()].address(), out)
    }

    fn take_rows(&mut self, whole: TableId, rows: &[u32], part: TableId) -> Result<(), Error> {
        let from = self.whole_of_copy([whole, part], rows, true)?;
        let to = self.tables[part.index()].resize(rows.len(), from.width, &self.queue.staged.stream)?;
        self.copy_rows([from, to], &Vec::from_iter(rows.iter().zip(0..).map(|(&row, at)| [row, at])))
    }

    fn put_rows(&mut self, part: TableId, rows: &[u32], whole: TableId) -> Result<(), Error> {
        let to = self.whole_of_copy([whole, part], rows, false)?;
        let from = DeviceRows { address: self.tables[part.index()].address(), rows: rows.len(), ..to };
        self.copy_rows([from, to], &Vec::from_iter(rows.iter().zip(0..).map(|(&row, at)| [at, row])))
    }

    fn stage(&mut self, ExecutableHandle(index): ExecutableHandle, batch: &Batch) -> Result<(), Error> {
        self.gpu.context.bind()?;
        let prepared = self.loaded.get(index).ok_or_else(Error::not_loaded)?;
        let is_staged = self.residents.serves(batch, index);
        if !is_staged {
            prepared.contract.check_host_part(&self.catalog, &prepared.cut.executable, batch)?;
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
                &prepared.cut,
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
        self.residents.evict(&self.queue.staged.stream)?;
        self.stage(executable, batch)?;
        let (catalog, stream) = (&*self.catalog, &self.queue.staged.stream);
        for &table in &self.loaded[executable.0].contract.tables_read {
            check_table(catalog, table, self.written_len(table)?, Some(batch.rows(catalog[table].set)))?;
        }
        self.loaded[executable.0].place(catalog, batch);
        let CudaExecutable { cut, is_padded, contract, placement, history, timer, program, .. } =
            &mut self.loaded[executable.0];
        let program = program.as_mut().expect("staging compiles");
        let floats = placement.len + program.fit_grids(batch, *is_padded);
        self.arena.reserve(floats.saturating_mul(size_of::<f32>()), stream)?;
        let mut updates = vec![None; self.tables.len()];
        for &table in &contract.outputs {
            let (len, is_read) = (
                batch.rows(catalog[table].set) * catalog[table].width,
                contract.tables_read.contains(&table),
            );
            updates[table.index()] = Some(self.tables[table.index()].prepare(len, is_read, stream)?);
        }
        self.residents.transfers.hand_over(stream)?;

        let in_arena = |floats: usize| self.arena.address() + (floats * size_of::<f32>()) as DevicePointer;
        let addresses = DeviceAddresses {
            batch,
            padding: &cut.padding,
            arrays: self.residents.addresses(batch),
            tables: self.tables.iter().map(DeviceTable::address).collect(),
            outputs: updates.iter().map(|update| update.map_or(0, |update| update.to)).collect(),
            temps: placement.offsets.iter().copied().map(in_arena).collect(),
            work: in_arena(placement.len),
        };
        let (commands, ends) = program.commands(&addresses, self.options.allows_tf32)?;
        program.send_words(&addresses, RngKey::of_step(step), &mut self.queue.staged)?;
        self.queue.submit(commands, timer.begin_run(ends.len())?.map(|marks| (marks, &ends[..])), history)?;
        for (table, update) in self.tables.iter_mut().zip(updates) {
            update.into_iter().for_each(|update| table.finish(update));
        }
        Ok(())
    }

    /// One run is timed, and stands for all. Kernels that share a launch get equal parts of its time.
    fn kernel_seconds(&self, executable: &Arc<Executable>) -> Option<(u64, Vec<f64>)> {
        let (mut runs, mut totals) = (0, vec![0.0; executable.kernels.len()]);
        self.gpu.context.bind().ok()?;
        for loaded in self.loaded.iter().filter(|loaded| Arc::ptr_eq(&loaded.original, executable)) {
            let dispatches = loaded.program.iter().flat_map(|program| &program.dispatches);
            for (dispatch, seconds) in dispatches.zip(loaded.timer.seconds().ok()?) {
                let share = seconds * loaded.timer.runs as f64 / dispatch.kernels.len() as f64;
                dispatch.kernels.iter().for_each(|&kernel| totals[loaded.cut.origins[kernel]] += share);
            }
            runs += loaded.timer.runs;
        }
        (runs > 0).then_some((runs, totals))
    }

    fn asynchronous(&mut self) -> Option<&mut dyn AsyncBackend> {
        Some(self)
    }
}

impl Drop for Cuda<'_> {
    /// Lets the device finish before its memory and code are freed.
    fn drop(&mut self) {
        if self.gpu.context.bind().is_ok() {
            self.residents.transfers.staged.stream.synchronize().ok();
            self.queue.staged.stream.synchronize().ok();
        }
    }
}
