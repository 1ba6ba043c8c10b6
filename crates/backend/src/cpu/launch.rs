//! Runs one kernel: packs its weights, shares out its rows, and writes its sums.

#![allow(unsafe_code, reason = "weights and sums lie in shared spans")]

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use gnnc_ir::{Buffer, Catalog, Instr, Kernel, RowOrder};

use super::blocks::{self, OrderedBlockSum};
use super::layout::TileLayout;
use super::memory::{PageAlignedBuffer, SharedFloats};
use super::pool::{WorkerPool, lock};
use super::routines::pairs::Bf16Matmuls;
use super::routines::{copy, elementwise, product};
use super::scope::IndexScratch;
use super::simd::{FlushSubnormals, SimdClosure, SimdVector};
use super::tile::KernelInterpreter;
use crate::{Batch, Error, TrainingStep};

/// The least work, in cycles, for which another thread is worth using: about 7 µs.
const CYCLES_A_THREAD: usize = 20_000;
/// The most work, in cycles, that a thread claims at once. Others may have to wait that long for it.
const CYCLES_A_TASK: usize = 1_000_000;
const TASKS_A_THREAD: usize = 4;
/// The spare partial sums for each thread, which limit how far threads can run ahead of the slowest.
const SPARE_SUMS_A_THREAD: usize = 2;

/// The batch and buffers that the kernels of one run work on. They must satisfy the kernels' contract.
pub struct KernelArgs<'a> {
    pub catalog: &'a Catalog,
    pub batch: &'a Batch,
    pub step: TrainingStep,
    pub pairs: Option<Bf16Matmuls>,
    pub inputs: Vec<SharedFloats<'a>>,
    pub tables: Vec<SharedFloats<'a>>,
    pub outputs: Vec<SharedFloats<'a>>,
    pub temps: Vec<SharedFloats<'a>>,
}

impl<'a> KernelArgs<'a> {
    pub fn buffer(&self, buffer: Buffer) -> SharedFloats<'a> {
        match buffer {
            Buffer::Input(input) => self.inputs[input.index()],
            Buffer::Table(table) => self.tables[table.index()],
            Buffer::Output(table) => self.outputs[table.index()],
            Buffer::Temp(temp) => self.temps[temp],
        }
    }
}

/// The scratch memory of one thread.
pub struct ThreadScratch {
    pub floats: PageAlignedBuffer,
    pub staging: [IndexScratch; 2],
}

/// The threads, and the memory that they need beside the buffers.
pub struct KernelLauncher {
    pub pool: WorkerPool,
    scratch: Vec<Mutex<ThreadScratch>>,
    packed: PageAlignedBuffer,
    sums: PageAlignedBuffer,
}

/// [`KernelLauncher::launch`] for one vector type.
pub type LaunchFn = fn(&mut KernelLauncher, &KernelArgs, &Kernel, &TileLayout);

/// Picks the launch routine of a SIMD path.
pub struct LaunchDispatch;

impl SimdClosure for LaunchDispatch {
    type Output = LaunchFn;

    fn call<V: SimdVector>(self) -> LaunchFn {
        KernelLauncher::launch::<V>
    }
}

impl KernelLauncher {
    pub fn new(threads: usize) -> Result<Self, Error> {
        let pool = WorkerPool::new(threads)?;
        let scratch =
            || Mutex::new(ThreadScratch { floats: PageAlignedBuffer::default(), staging: [[0; _]; 2] });
        let scratch = std::iter::repeat_with(scratch).take(pool.threads()).collect();
        Ok(Self { pool, scratch, packed: PageAlignedBuffer::default(), sums: PageAlignedBuffer::default() })
    }

    /// Makes room to launch a kernel with this layout.
    pub fn reserve(&mut self, layout: &TileLayout) -> Result<(), Error> {
        self.packed.reserve(layout.packed_len)?;
        self.sums.reserve(layout.sums_len * (1 + SPARE_SUMS_A_THREAD * self.pool.threads()))?;
        let len = layout.product_len + layout.scratch_len;
        self.scratch.iter().try_for_each(|scratch| lock(scratch).floats.reserve(len))
    }

    fn launch<V: SimdVector>(&mut self, run: &KernelArgs, kernel: &Kernel, layout: &TileLayout) {
        // SAFETY: no other thread runs between kernels.
        if kernel.guard.is_some_and(|guard| unsafe { run.buffer(guard).get() }[0] == 0.0) {
            return;
        }
        for (_, instr) in kernel.instructions() {
            if let Instr::MatMul { out, weights, k, n, transposed, .. } = *instr {
                // SAFETY: no other thread runs between kernels.
                let weights = unsafe { run.buffer(weights).get() };
                let register = &layout.registers[out.0];
                let pairs = run.pairs.filter(|_| register.on_pairs);
                let pack = pairs.map_or(product::pack::<V> as _, |pairs| pairs.pack);
                pack(weights, k, n, transposed, &mut self.packed[register.packed..]);
            }
        }
        self.sums[..layout.sums_len].fill(0.0);
        match kernel.order {
            RowOrder::Any => self.share::<V>(run, kernel, layout, 0..run.batch.rows(kernel.rows)),
            RowOrder::Levels { reverse } => {
                for level in run.batch.levels(kernel.rows, reverse) {
                    self.share::<V>(run, kernel, layout, level);
                }
            }
        }
        for sum in &layout.sums {
            // SAFETY: no other thread runs between kernels.
            let out = unsafe { run.buffer(sum.to).get_mut() };
            let total = &self.sums[sum.offset..][..sum.k * sum.n];
            if sum.transposed {
                copy::transpose(sum.n, sum.k, total, out)
            } else {
                out.copy_from_slice(total)
            }
        }
    }

    /// Runs the kernel on rows that do not depend on each other, with as many threads as the work justifies.
    fn share<V: SimdVector>(
        &mut self,
        run: &KernelArgs,
        kernel: &Kernel,
        layout: &TileLayout,
        rows: Range<usize>,
    ) {
        if rows.is_empty() {
            return;
        }
        let cycles = cycles(run.batch, layout, &rows);
        let threads = (cycles / CYCLES_A_THREAD).clamp(1, self.pool.threads());
        let on_thread = |thread: usize, work: &dyn Fn(&mut KernelInterpreter<V>)| {
            let _flush = FlushSubnormals::new();
            work(&mut KernelInterpreter::new(
                run,
                kernel,
                layout,
                &self.packed,
                &mut lock(&self.scratch[thread]),
            ));
        };
        if layout.sums.is_empty() {
            let tasks = if threads == 1 { 1 } else { (threads * TASKS_A_THREAD).max(cycles / CYCLES_A_TASK) };
            let len = rows.len().div_ceil(tasks);
            let len = len.next_multiple_of(if len > layout.tile_rows {
                layout.tile_rows
            } else {
                product::BLOCK_ROWS
            });
            let next = AtomicUsize::new(rows.start);
            let claim = || Some(next.fetch_add(len, Ordering::Relaxed)).filter(|&start| start < rows.end);
            self.pool.share(threads.min(rows.len().div_ceil(len)), &|thread| {
                on_thread(thread, &|interpreter| {
                    while let Some(start) = claim() {
                        interpreter.run(start..rows.end.min(start + len), &mut []);
                    }
                });
            });
        } else {
            let threads = threads.min(blocks::count(rows.len()));
            let (total, spare) = self.sums.split_at_mut(layout.sums_len);
            let blocks = OrderedBlockSum::new(
                rows,
                total,
                &mut spare[..layout.sums_len * SPARE_SUMS_A_THREAD * threads],
                elementwise::add_to::<V>,
            );
            self.pool.share(threads, &|thread| {
                on_thread(thread, &|interpreter| {
                    while let Some(block) = blocks.claim() {
                        interpreter.run(block.rows.clone(), block.sums);
                    }
                });
            });
        }
    }
}

fn cycles(batch: &Batch, layout: &TileLayout, rows: &Range<usize>) -> usize {
    let visited = |group| match group {
        None => rows.len(),
        Some(map) => batch.groups(map).offsets()[rows.end] - batch.groups(map).offsets()[rows.start],
    };
    layout.costs.iter().map(|&(group, cycles)| visited(group) * cycles).sum()
}
