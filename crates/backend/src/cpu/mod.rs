//! The CPU back end: an interpreter whose every instruction is a vector loop over a tile in cache.
//!
//! Its results have the same bits on every SIMD path and at every thread count. Vectors run across
//! columns and threads across rows, and each kind of sum has one order: see [`routines::product`],
//! [`routines::tree`], [`routines::combine`] and [`blocks`].

mod blocks;
mod chains;
mod factor;
mod in_place;
mod launch;
mod layout;
mod memory;
mod pool;
mod rounding;
mod routines;
mod scope;
mod simd;
mod table;
mod tile;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use gnnc_ir::memory::{Lifetimes, Placement};
use gnnc_ir::{Catalog, Executable, SetId, TableId};

use crate::batch::contents;
use crate::contract::BatchRequirements;
use crate::error::{check_rows, check_table};
use crate::{Backend, Batch, Error, ExecutableHandle, InputData, TrainingStep};
pub use factor::{MatrixMultiplier, PackedMatrix};
use launch::{KernelArgs, KernelLauncher, LaunchDispatch, LaunchFn};
use layout::TileLayout;
use memory::{PageAlignedBuffer, SharedFloats};
use rounding::Bf16Analysis;
use routines::pairs::{Bf16MatmulDispatch, Bf16Matmuls};
pub use simd::Simd;
use table::{HostTable, PendingTableWrite};

/// The back end that interprets kernels on the host's cores.
pub struct Cpu {
    catalog: Arc<Catalog>,
    launcher: KernelLauncher,
    launch: LaunchFn,
    pairs: Option<Bf16Matmuls>,
    tables: Vec<HostTable>,
    /// The temporaries of whichever executable is running.
    arena: PageAlignedBuffer,
    loaded: Vec<CpuExecutable>,
}

/// A loaded executable, with all that is decided before its first run.
struct CpuExecutable {
    executable: Arc<Executable>,
    contract: BatchRequirements,
    in_place: BTreeSet<TableId>,
    layouts: Vec<TileLayout>,
    lifetimes: Lifetimes,
    /// The row counts of the last batch, for which the temporaries were placed.
    placed_for: Vec<usize>,
    placement: Placement,
    runs: u64,
    times: Vec<Duration>,
}

impl Cpu {
    /// Creates a back end with `threads` threads, counting the one that calls [`Backend::run`].
    pub fn new(catalog: Arc<Catalog>, threads: usize, simd: Simd) -> Result<Self, Error> {
        if threads == 0 {
            return Err(Error::Device("the CPU back end needs at least one thread".into()));
        }
        Ok(Self {
            launch: simd.instantiate(LaunchDispatch)?,
            pairs: simd.instantiate_pairs(Bf16MatmulDispatch),
            launcher: KernelLauncher::new(threads)?,
            tables: catalog.tables.iter().map(|_| HostTable::default()).collect(),
            arena: PageAlignedBuffer::default(),
            loaded: Vec::new(),
            catalog,
        })
    }

    /// The two tables of a copy of rows, and the rows' width.
    fn ends_of_copy(
        &mut self,
        ends: [TableId; 2],
        rows: &[u32],
        is_take: bool,
    ) -> Result<([&mut HostTable; 2], usize, &mut pool::WorkerPool), Error> {
        let width =
            check_rows(&self.catalog, ends.map(|it| (it, self.tables[it.index()].len())), rows, is_take)?;
        let tables =
            self.tables.get_disjoint_mut(ends.map(TableId::index)).expect("the check has told them apart");
        Ok((tables, width, &mut self.launcher.pool))
    }

    /// Does everything that can fail in a run, and says what the run will do to each table.
    fn prepare(
        &mut self,
        executable: ExecutableHandle,
        batch: &Batch,
    ) -> Result<Vec<Option<PendingTableWrite>>, Error> {
        let catalog = &*self.catalog;
        let prepared = self.loaded.get_mut(executable.0).ok_or_else(Error::not_loaded)?;
        let contract = &prepared.contract;
        contract.check(catalog, &prepared.executable, batch)?;
        for &table in &contract.tables_read {
            let len = self.tables[table.index()].len().ok_or_else(|| Error::unwritten(catalog, table))?;
            check_table(catalog, table, len, Some(batch.rows(catalog[table].set)))?;
        }

        let rows = (0..catalog.sets.len() as u32).map(|set| batch.rows(SetId(set)));
        if !rows.clone().eq(prepared.placed_for.iter().copied()) {
            prepared.placement = prepared.lifetimes.place(|set| batch.rows(set));
            prepared.placed_for = rows.collect();
        }
        self.arena.reserve(prepared.placement.len)?;

        let mut updates = vec![None; self.tables.len()];
        for &table in &contract.outputs {
            let len = batch.rows(catalog[table].set) * catalog[table].width;
            let read = contract.tables_read.contains(&table) && !prepared.in_place.contains(&table);
            updates[table.index()] = Some(self.tables[table.index()].prepare(len, read)?);
        }
        Ok(updates)
    }
}

impl Backend for Cpu {
    fn load(&mut self, executable: &Arc<Executable>) -> Result<ExecutableHandle, Error> {
        let contract = BatchRequirements::of(&self.catalog, executable)?;
        let in_place = in_place::tables(executable);
        let rounding = Bf16Analysis::of(executable, self.pairs.is_some());
        let layouts: Vec<_> = executable
            .kernels
            .iter()
            .map(|kernel| TileLayout::of(kernel, &self.catalog, &in_place, &rounding))
            .collect();
        layouts.iter().try_for_each(|layout| self.launcher.reserve(layout))?;
        self.loaded.push(CpuExecutable {
            executable: executable.clone(),
            contract,
            in_place,
            lifetimes: Lifetimes::of(executable),
            placed_for: Vec::new(),
            placement: Placement::default(),
            runs: 0,
            times: vec![Duration::ZERO; layouts.len()],
            layouts,
        });
        Ok(ExecutableHandle(self.loaded.len() - 1))
    }

    fn write(&mut self, table: TableId, values: &[f32]) -> Result<(), Error> {
        check_table(&self.catalog, table, values.len(), None)?;
        self.tables[table.index()].write(values)
    }

    fn read(&mut self, table: TableId, out: &mut Vec<f32>) -> Result<(), Error> {
        self.tables[table.index()].read(out).ok_or_else(|| Error::unwritten(&self.catalog, table))
    }

    fn take_rows(&mut self, whole: TableId, rows: &[u32], part: TableId) -> Result<(), Error> {
        let ([whole, part], width, pool) = self.ends_of_copy([whole, part], rows, true)?;
        part.take_rows(whole, rows, width, pool)
    }

    fn put_rows(&mut self, part: TableId, rows: &[u32], whole: TableId) -> Result<(), Error> {
        let ([whole, part], width, pool) = self.ends_of_copy([whole, part], rows, false)?;
        whole.put_rows(part, rows, width, pool);
        Ok(())
    }

    fn run(&mut self, executable: ExecutableHandle, batch: &Batch, step: TrainingStep) -> Result<(), Error> {
        let updates = self.prepare(executable, batch)?;
        let CpuExecutable { executable, layouts, placement, runs, times, .. } =
            &mut self.loaded[executable.0];

        let mut inputs = vec![SharedFloats::default(); self.catalog.inputs.len()];
        for (input, data) in batch.inputs() {
            if let InputData::Dense(values) = data {
                inputs[input.index()] = SharedFloats::read_only(contents(values));
            }
        }
        let (tables, outputs) =
            self.tables.iter_mut().zip(&updates).map(|(table, &new)| table.spans(new)).unzip();
        let arena = SharedFloats::writable(&mut self.arena);
        let temps = executable.temps.iter().zip(&placement.offsets);
        let temps =
            temps.map(|(ty, &offset)| arena.part(offset..offset + batch.rows(ty.set) * ty.width)).collect();
        let run = KernelArgs {
            catalog: &self.catalog,
            batch,
            step,
            pairs: self.pairs,
            inputs,
            tables,
            outputs,
            temps,
        };

        let mut clock = Instant::now();
        for ((kernel, layout), time) in executable.kernels.iter().zip(&*layouts).zip(times) {
            (self.launch)(&mut self.launcher, &run, kernel, layout);
            let start = std::mem::replace(&mut clock, Instant::now());
            *time += clock - start;
        }
        *runs += 1;

        for (table, update) in self.tables.iter_mut().zip(updates) {
            if let Some(update) = update {
                table.finish(update);
            }
        }
        Ok(())
    }

    fn kernel_seconds(&self, executable: &Arc<Executable>) -> Option<(u64, Vec<f64>)> {
        let loads = || self.loaded.iter().filter(|prepared| Arc::ptr_eq(&prepared.executable, executable));
        let seconds = |kernel: usize| loads().map(|prepared| prepared.times[kernel].as_secs_f64()).sum();
        Some((
            loads().map(|prepared| prepared.runs).sum(),
            (0..executable.kernels.len()).map(seconds).collect(),
        ))
    }
}
