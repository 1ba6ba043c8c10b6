//! The estimate of a run's peak memory.

use std::collections::BTreeMap;
use std::sync::Arc;

use gnnc_dsl::spec::{ByteSize, HeadRows, Sampler, Spec};
use gnnc_ir::memory::Lifetimes;
use gnnc_ir::{Executable, Instr, Kernel, MapId, RequiredBatchData, SetId, TableId};
use serde::Serialize;

use crate::cost::RowCountEstimates;
use crate::head::head_of;
use crate::layout::{HopRange, InputRole, Layout, MapRole, SetRole};
use crate::{Collective, GraphSize, LoaderSettings, PIECE, Stage};

/// The program's code, stacks and kernel scratch.
const PROCESS_BYTES: u64 = 16 << 20;
/// The share of [`PROCESS_BYTES`] that is kernel scratch.
const KERNEL_SCRATCH_BYTES: u64 = 4 << 20;
/// The number of buffers that a sum over rows needs: its total, and two partial sums for each of two threads.
const PARTIAL_SUMS: u64 = 5;
/// The least memory in which outputs are ranked, a block at a time.
pub const SCORING_BYTES: u64 = 8 << 20;
/// The cap on every size, so that sums of sizes do not overflow. No machine has this much memory.
const MAX_BYTES: u64 = 1 << 48;

/// The bytes of a matrix of floats.
pub(crate) fn floats(rows: usize, width: usize) -> u64 {
    (rows as u64).saturating_mul(4 * width as u64).min(MAX_BYTES)
}

fn unshared_bytes(executable: &Executable, rows: impl Fn(SetId) -> usize) -> u64 {
    executable.temps.iter().fold(0, |sum, ty| (sum + floats(rows(ty.set), ty.width)).min(MAX_BYTES))
}

/// The size of the arena that an executable's temporaries share.
pub(crate) fn arena_bytes(executable: &Executable, rows: impl Fn(SetId) -> usize) -> u64 {
    match unshared_bytes(executable, &rows) {
        MAX_BYTES => MAX_BYTES,
        _ => 4 * Lifetimes::of(executable).place(rows).len as u64,
    }
}

/// The working memory of products that reuse a weight, as the steps of a recurrence do. A kernel packs the weight again
/// for each product, and keeps partial sums of each one's gradient. The rest of the estimate covers one use of each.
fn reuse_bytes(executable: &Executable) -> u64 {
    let mut weights = BTreeMap::new();
    let of_kernel = |kernel: &Kernel| {
        let of_product = |(_, instr): (_, &Instr)| match *instr {
            Instr::MatMul { weights: buffer, k, n, .. } => {
                weights.insert(buffer, floats(k, n));
                floats(k, n)
            }
            Instr::Outer { k, n, .. } => PARTIAL_SUMS * floats(k, n),
            _ => 0,
        };
        kernel.instructions().map(of_product).fold(0, u64::saturating_add)
    };
    let largest = executable.kernels.iter().map(of_kernel).max().unwrap_or(0).min(MAX_BYTES);
    let one_use = weights.values().fold(0u64, |sum, bytes| sum.saturating_add((2 + PARTIAL_SUMS) * bytes));
    largest.saturating_sub(one_use.saturating_add(KERNEL_SCRATCH_BYTES))
}

/// Estimated bytes, by use.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct MemoryEstimate {
    pub process: u64,
    pub graph: u64,
    pub features: u64,
    /// Weights, optimiser state, hoisted constants and results.
    pub tables: u64,
    /// The arena that the kernels' temporaries share, and the working memory of weights that are used many times.
    pub tensors: u64,
    /// The bytes that the temporaries would take if none shared memory.
    pub tensors_unshared: u64,
    /// Index lists and fetched rows, for the batch in use and those prepared ahead.
    pub batches: u64,
}

impl MemoryEstimate {
    pub fn parts(&self) -> [(&'static str, u64); 6] {
        [
            ("graph", self.graph),
            ("features", self.features),
            ("tensors", self.tensors),
            ("tables", self.tables),
            ("batches", self.batches),
            ("process", self.process),
        ]
    }

    pub fn total(&self) -> u64 {
        self.parts().iter().fold(0, |total, part| total.saturating_add(part.1))
    }

    /// The parts in words, largest first, such as `tensors 1.2 GiB, features 80 MiB, …`.
    pub(crate) fn breakdown(&self) -> String {
        let mut parts = self.parts();
        parts.sort_by_key(|part| std::cmp::Reverse(part.1));
        parts.map(|(name, bytes)| format!("{name} {}", ByteSize(bytes))).join(", ")
    }
}

/// The part of the memory estimate that does not depend on how batches are loaded.
pub(crate) struct FixedMemory<'a> {
    pub base: MemoryEstimate,
    training: RowCountEstimates<'a>,
    step_bytes: u64,
    /// The bytes that are first touched after the last mini-batch has been freed.
    after_training: u64,
    is_sampled: bool,
    samples_neighbors: bool,
}

impl<'a> FixedMemory<'a> {
    /// Estimates the memory of `stages`: the preparation, the training step, the evaluation and the decoding.
    pub fn of(stages: [(&Stage, RowCountEstimates<'a>); 4], layout: &Layout, spec: &Spec) -> Self {
        let [(prepare, _), (train, training), (evaluate, evaluation), (decode, _)] = stages;
        let statistics = training.statistics;
        let mut base = MemoryEstimate {
            process: PROCESS_BYTES,
            graph: statistics.graph_bytes,
            features: statistics.held_feature_bytes(statistics.held().nodes),
            ..MemoryEstimate::default()
        };
        let (mut largest_exchange, mut in_training) = (0, 0);
        let trains = spec.train.epochs > 0;
        for (stage, sizes) in stages.into_iter().filter(|it| trains || !std::ptr::eq(it.0, train)) {
            let rows = |set: SetId| sizes.rows(layout, set).ceil() as usize;
            let bytes = |table: TableId| floats(rows(layout.catalog[table].set), layout.catalog[table].width);
            for executable in stage.executables() {
                let reuse = reuse_bytes(executable);
                base.tensors = base.tensors.max(arena_bytes(executable, rows) + reuse);
                base.tensors_unshared = base.tensors_unshared.max(unshared_bytes(executable, rows) + reuse);
                // Outputs have up to three copies: weights also have a next and a best version, and results
                // are read back and the best ones kept.
                let copies = match Arc::ptr_eq(executable, &stage.executable) {
                    _ if std::ptr::eq(stage, prepare) => 1,
                    true => 3,
                    false => 2,
                };
                let outputs = executable.program.outputs.iter().map(|it| copies * bytes(it.0));
                base.tables = outputs.fold(base.tables, |sum, bytes| (sum + bytes).min(MAX_BYTES));
            }
            for [from, to] in stage.exchanges().map(Collective::tables) {
                base.tables += if from == to { 0 } else { bytes(to) };
                largest_exchange = largest_exchange.max(bytes(from) + bytes(to));
            }
            if std::ptr::eq(stage, train) {
                in_training = base.tensors + base.tables;
            }
        }
        // An exchange holds its source and its destination table, and a copy of each in transit.
        base.batches = 2 * largest_exchange;
        if let Some(buffer) = statistics.buffer {
            // The buffer holds the edges among its parts, their ids and each node's row. It holds them twice
            // while the next parts load.
            let edges = (buffer.held_edges + buffer.pinned_edges) as u64;
            let share = (buffer.rows() as f64 / statistics.whole.nodes.max(1) as f64).min(1.0);
            let kept = (edges as f64 * (0.5 + share / 2.0)) as u64;
            base.graph += (6 * kept + 16 * buffer.rows() as u64) * (1 + u64::from(buffer.states > 1));
        }
        let is_sampled = spec.sampler.is_some();
        let lists = |stages: &[&Stage], sizes, copied| {
            let executables = stages.iter().flat_map(|stage| stage.executables()).map(|it| &**it);
            batch_bytes(&executables.collect::<Vec<_>>(), layout, sizes, copied)
        };
        let step_bytes = if trains { lists(&[train], training, is_sampled) } else { 0 };
        base.batches += match (is_sampled, head_of(spec).rows == HeadRows::Graphs) {
            (false, false) if !trains => lists(&[prepare, evaluate, decode], evaluation, false),
            (false, false) => lists(&stages.map(|stage| stage.0), training, false),
            (false, true) => step_bytes + lists(&[evaluate], evaluation, true),
            (true, copied) => lists(&[prepare, evaluate, decode], evaluation, copied),
        };
        let evaluates_last =
            trains && spec.train.eval_every >= spec.train.epochs && spec.train.seed.as_slice().len() == 1;
        let is_plain = statistics.disk.is_none() && statistics.ranks.is_none() && spec.sweep.is_none();
        Self {
            after_training: if evaluates_last && is_plain {
                base.tensors + base.tables - in_training
            } else {
                0
            },
            base,
            training,
            step_bytes,
            is_sampled: is_sampled && trains,
            samples_neighbors: trains && matches!(spec.sampler, Some(Sampler::Neighbor(_))),
        }
    }

    /// Adds the memory of layer-wise inference, in which a rank keeps its own rows of what each layer writes.
    pub fn add_pieces(&mut self, layers: &[Stage], held: RowCountEstimates, layout: &Layout) {
        let (nodes, edges) = (held.graph.nodes.min(PIECE.nodes), held.graph.edges.min(PIECE.edges));
        let piece = RowCountEstimates { graph: GraphSize { nodes, edges, ..PIECE }, ..held };
        let (mut batch, mut kept, mut before) = (0, 0, 0);
        for Stage { executable, .. } in layers {
            let rows = |set: SetId| piece.rows(layout, set).ceil() as usize;
            self.base.tensors = self.base.tensors.max(arena_bytes(executable, rows));
            // The source nodes' rows also need a send and a receive buffer.
            batch = batch.max(3 * batch_bytes(&[executable], layout, piece, true));
            let width: usize = executable.program.outputs.iter().map(|it| layout.catalog[it.0].width).sum();
            kept = kept.max(width + std::mem::replace(&mut before, width));
        }
        self.base.batches += batch;
        self.base.tables += 4 * (kept * held.graph.nodes) as u64;
    }

    pub fn with(&self, loading: &LoaderSettings) -> MemoryEstimate {
        let (mut memory, statistics) = (self.base, self.training.statistics);
        if self.is_sampled {
            let alive = loading.prefetch as u64 + 1 + u64::from(loading.prefetch > 0);
            memory.batches += self.step_bytes.saturating_mul(alive).min(MAX_BYTES);
        }
        let fetched_rows = if self.samples_neighbors {
            let topology = loading.topology_bytes(statistics) * loading.macrobatch as u64;
            memory.batches += topology;
            self.training.of(SetRole::Nodes(HopRange::Hop(loading.hops))) * loading.macrobatch as f64
        } else {
            self.training.graph.nodes as f64 * f64::from(self.is_sampled)
        };
        let share = (fetched_rows / statistics.whole.nodes.max(1) as f64).min(1.0);
        let fetches_alive = 1
            + loading.prefetch.div_ceil(loading.macrobatch.max(1))
            + usize::from(loading.prefetch > 0 && loading.macrobatch == 1)
            // One more fetch is on its way from the disk.
            + usize::from(loading.prefetch > 0 && statistics.disk.is_some());
        memory.batches += (share * statistics.feature_bytes as f64) as u64 * fetches_alive as u64;
        memory.batches -= (memory.batches - self.base.batches).min(self.after_training);
        memory
    }
}

/// The bytes of a batch's index lists and inputs. A batch that is not `copied` shares the whole graph's
/// edges.
pub(crate) fn batch_bytes(
    executables: &[&Executable],
    layout: &Layout,
    sizes: RowCountEstimates,
    copied: bool,
) -> u64 {
    let (catalog, needs) =
        (&layout.catalog, RequiredBatchData::of(executables.iter().copied(), &layout.catalog));
    let rows = |set| sizes.rows(layout, set);
    let is_sorted = |map: MapId| catalog[catalog[map].from].grouped_by == Some(map);
    let is_own = |map| match layout.map_role(map) {
        MapRole::Source(edges) | MapRole::FetchSource(edges) => {
            edges.into == HopRange::Whole && edges.relation.is_none() && !edges.loops && !copied
        }
        _ => false,
    };
    let maps = needs.maps.iter().filter(|&&map| !is_own(map));
    let maps = maps
        .map(|&map| if is_sorted(map) { 8.0 * rows(catalog[map].to) } else { 4.0 * rows(catalog[map].from) });
    let groups = needs.groups.iter().filter(|&&map| !is_sorted(map));
    let groups = groups.map(|&map| 4.0 * rows(catalog[map].from) + 8.0 * rows(catalog[map].to));
    let reads = needs.grouped_reads.iter().filter(|&&(group, map)| !is_sorted(group) && group != map);
    let reads = reads.map(|&(group, _)| 4.0 * rows(catalog[group].from));
    let inputs = needs.inputs.iter().filter(|&&input| layout.input_role(input) != InputRole::Features);
    let inputs = inputs.map(|&input| 4.0 * rows(catalog[input].set) * catalog[input].width as f64);
    let ids = needs.ids.iter().map(|&set| 8.0 * rows(set));
    (maps.chain(groups).chain(reads).chain(inputs).chain(ids).sum::<f64>() as u64).min(MAX_BYTES)
}
