//! The executor of one rank among several. Every rank runs the same training loop on its own share.

mod backend;
mod exchanger;
mod inference;
mod route;

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use gnnc_backend::{Backend, Batch, IndexMapping, TrainingStep};
use gnnc_planner::layout::{HopRange, MapRole};
use gnnc_planner::{Parameter, Plan};

use self::backend::DistributedBackend;
use self::exchanger::{CollectiveRunner, StageCall};
use self::inference::ShardedInference;
use self::route::{ColumnMask, RowRoute};
use super::{Executor, FullGraphInference, NodeInference, Outputs, PreparedBatch, row_cache};
use crate::batch::{Assembler, EdgeList, MiniBatch, RunContext, SampledNeighborhood, Subgraph};
use crate::context::{ProcessGroup, RankBuffers, peak_rss_bytes, thread_pool, threads_of};
use crate::error::Result;
use crate::graph::Shard;
use crate::report::{Counters, RankReport};
use crate::sample::{DistributedSampler, Fanouts, Sampler, full_graph, seeds_of};
use crate::state::{StaleRows, Weights};

/// The memory for scoring the outputs of all ranks from disk.
const JOINED_WORKING_BYTES: usize = 256 << 20;

/// The maximum number of values that rank 0 gathers at once from a table with a row for every node.
const COLLECTED_VALUES: usize = 1 << 20;

pub(super) struct DistributedExecutor<'a> {
    context: RunContext<'a>,
    group: &'a ProcessGroup,
    /// This rank's shard. None if every rank holds and evaluates the whole graph.
    shard: Option<&'a Shard>,
    sampler: Option<DistributedSampler<'a>>,
    state: Mutex<StepState<'a>>,
    stale: Mutex<StaleRows>,
}

struct StepState<'a> {
    exchanger: CollectiveRunner<'a>,
    /// The nodes of the sampled batch that is about to train.
    nodes: Vec<u32>,
    remote_rows: u64,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<'a> DistributedExecutor<'a> {
    pub fn new(
        context: RunContext<'a>,
        group: &'a ProcessGroup,
        shard: Option<&'a Shard>,
        train: &[u32],
    ) -> Result<Self> {
        let RunContext { plan, store, .. } = context;
        let sampler = match plan.spec.neighbor().zip(shard) {
            Some((settings, shard)) => Some(DistributedSampler {
                settings,
                fanouts: Fanouts::new(settings, store),
                scheduler: plan.spec.distributed.scheduler,
                store,
                shard,
                seeds: seeds_of(shard, train),
                batches: plan.statistics.batches,
                pool: thread_pool(threads_of(&plan.spec, Some(group)))?,
                pace: Default::default(),
                remote_rows: Default::default(),
            }),
            None => None,
        };
        let state = StepState {
            exchanger: CollectiveRunner::new(plan, shard, group)?,
            nodes: Vec::new(),
            remote_rows: 0,
        };
        Ok(Self { context, group, shard, sampler, state: state.into(), stale: Mutex::default() })
    }

    fn part(&self) -> Option<ShardView<'a>> {
        Some(ShardView { plan: self.context.plan, shard: self.shard?, group: self.group })
    }
}

impl Executor for DistributedExecutor<'_> {
    fn attach<'b>(&'b self, device: &'b mut dyn Backend) -> Option<Box<dyn Backend + 'b>> {
        Some(Box::new(DistributedBackend { executor: self, inner: device, stages: Vec::new() }))
    }

    fn full_graph(&self, assembler: &Assembler, train: &[u32]) -> MiniBatch {
        let (Some(shard), store) = (self.shard, self.context.store) else {
            return full_graph::sample(assembler, train);
        };
        let own = shard.own_nodes();
        let first_row = |&first: &usize| own.partition_point(|&node| (node as usize) < first);
        let graph_offsets = Vec::from_iter(store.graph_offsets().iter().map(first_row));
        let ids = assembler.reads_edge_ids().then(|| Arc::new(Shard::edge_ids(store, own)));
        let graph = Subgraph {
            graphs: (0..graph_offsets.len() as u32 - 1).collect(),
            graph_offsets,
            ..Subgraph::new(shard.near.clone(), EdgeList { adjacency: shard.edges.clone(), ids })
        };
        let seeds = shard.own_rows(train);
        let hops = SampledNeighborhood { sizes: vec![seeds.len()], nodes: seeds, edges: Vec::new() };
        let mut batch = MiniBatch::new(graph, hops, store.features.clone());
        batch.cost.feature_rows = own.len();
        bind_own_rows(&mut batch, assembler, own.iter().map(|&node| shard.row(node)));
        batch
    }

    fn inference<'a>(
        &'a self,
        context: RunContext<'a>,
        full_graph: &'a Batch,
        step: TrainingStep,
        backend: &mut dyn Backend,
    ) -> Result<Box<dyn NodeInference + 'a>> {
        Ok(match self.shard.filter(|_| !context.plan.layers.is_empty()) {
            Some(shard) => Box::new(ShardedInference::new(context, shard, step, backend)?),
            None => Box::new(FullGraphInference::new(context, full_graph, step, backend)?),
        })
    }

    /// Every rank gets the outputs of listed `nodes`. The outputs of all nodes go only to rank 0.
    fn gather_outputs(&self, own: Outputs, nodes: Option<&[u32]>, width: usize) -> Result<Outputs> {
        let Some(part) = self.part() else { return super::LocalExecutor.gather_outputs(own, nodes, width) };
        if let Some(nodes) = nodes {
            let mut outputs = own.select(&part.shard.own_rows(nodes), width)?;
            for (values, width) in [(&mut outputs.values, width), (&mut outputs.losses, 2)] {
                let pieces = self.group.control.all_gather(bytemuck::cast_slice(values))?;
                *values = part.interleave(&pieces, nodes.iter().copied(), width);
            }
            return Ok(outputs);
        }
        let blocks = part.blocks(width).map(|nodes| {
            let values = part.collect(&own.values, nodes.clone(), width)?;
            Ok(Outputs::in_memory(values, part.collect(&own.losses, nodes, 2)?))
        });
        let scratch = part.shard.scratch.as_ref().filter(|_| self.group.is_first());
        let mut all = Outputs::of_blocks(blocks, width, scratch.map(|it| (it, JOINED_WORKING_BYTES)))?;
        all.recorded = own.recorded;
        Ok(all)
    }

    fn sampler(&self) -> Option<&dyn Sampler> {
        self.sampler.as_ref().map(|sampler| sampler as _)
    }

    /// Prefetching samples on another thread, which needs an MPI library that is thread-safe.
    fn prefetch(&self, plan: &Plan) -> usize {
        if self.group.is_thread_safe() { plan.loading.prefetch } else { 0 }
    }

    /// A shard uses no row cache, because its batches carry other ranks' rows, which the cache cannot look up.
    fn fill_row_cache(&self, context: RunContext, backend: &mut dyn Backend) -> Result {
        if self.shard.is_some() { Ok(()) } else { row_cache::fill(context.plan, context.store, backend) }
    }

    fn begin_step(&self, batch: &PreparedBatch) -> Result<usize> {
        batch.nodes.clone_into(&mut lock(&self.state).nodes);
        let counts = self.group.control.all_gather_word(batch.examples as u32)?;
        Ok(counts.into_iter().map(|count| count as usize).sum())
    }

    fn count_steps(&self, counters: &mut Counters) {
        counters.bytes_sent += self.group.steps.take_bytes_sent();
        counters.remote_rows += std::mem::take(&mut lock(&self.state).remote_rows);
    }

    fn count_sampling(&self, counters: &mut Counters) {
        if let Some(sampler) = &self.sampler {
            counters.bytes_sent += self.group.sampling.take_bytes_sent();
            counters.remote_rows += sampler.remote_rows.swap(0, Relaxed);
        }
    }

    fn abandon_sampling(&self) {
        if self.sampler.is_some() {
            self.group.sampling.abandon();
        }
    }

    fn stale_rows(&self) -> Option<MutexGuard<'_, StaleRows>> {
        Some(lock(&self.stale))
    }

    fn scatter_weights(&self, mut weights: Weights) -> Weights {
        let Some(part) = self.part() else { return weights };
        for (values, width, cells) in part.sharded(&mut weights) {
            let rows =
                part.shard.own_nodes().iter().flat_map(|&node| &values[node as usize * width..][..width]);
            *values = rows.copied().chain(std::iter::repeat(0.0)).take(cells).collect();
        }
        weights
    }

    fn gather_weights(&self, mut weights: Weights) -> Result<Weights> {
        let Some(part) = self.part() else { return Ok(weights) };
        for (values, width, _) in part.sharded(&mut weights) {
            let blocks = part.blocks(width).map(|nodes| part.collect(values, nodes, width));
            *values = blocks.collect::<Result<Vec<_>, _>>()?.concat();
        }
        Ok(weights)
    }

    fn gather_counters(&self, counters: Counters) -> Result<(Counters, Vec<RankReport>)> {
        let (shard, whole) = (self.shard, self.context.plan.statistics.whole);
        let own = RankReport {
            nodes: shard.map_or(whole.nodes, |shard| shard.own_nodes().len()),
            edges: shard.map_or(whole.edges, |shard| shard.edges.edges()),
            halo: shard.map_or(0, |shard| shard.near.len() - shard.own_nodes().len()),
            bytes_sent: counters.bytes_sent,
            peak_rss_bytes: peak_rss_bytes(),
        };
        let (counters, ranks): (Vec<_>, _) =
            self.group.control.all_gather_values(&(counters, own))?.into_iter().unzip();
        Ok((Counters::sum_of(&counters), ranks))
    }
}

/// Binds the maps from a batch's nodes to their rows in this rank's share of a sharded parameter.
fn bind_own_rows(batch: &mut MiniBatch, assembler: &Assembler, rows: impl Iterator<Item = u32> + Clone) {
    for map in assembler.maps().filter(|map| matches!(map, MapRole::OwnRow(HopRange::Whole, _))) {
        batch.bindings.maps.insert(map, IndexMapping::Indices(Arc::new(Vec::from_iter(rows.clone()))));
    }
}

/// The plan, the shard and the process group of a rank that holds one part of the graph.
struct ShardView<'a> {
    plan: &'a Plan,
    shard: &'a Shard,
    group: &'a ProcessGroup,
}

impl ShardView<'_> {
    /// Each sharded parameter's values, the width of a node's row, and the cells of a rank's table.
    fn sharded<'w>(&self, weights: &'w mut Weights) -> Vec<(&'w mut Vec<f32>, usize, usize)> {
        let all = self.plan.parameters.iter().zip(&mut weights.0);
        let sharded = all.filter(|(it, _)| self.plan.sharded.contains(&it.table));
        let sizes =
            |it: &Parameter| (it.shape[1..].iter().product(), self.plan.layout.catalog[it.table].width);
        sharded.map(|(parameter, values)| (values, sizes(parameter).0, sizes(parameter).1)).collect()
    }

    /// Merges the ranks' rows into the order of `nodes`. Each rank's buffer has its own nodes in that order.
    fn interleave(&self, pieces: &RankBuffers, nodes: impl Iterator<Item = u32>, width: usize) -> Vec<f32> {
        let mut unread: Vec<_> = pieces.iter().map(|words| words.chunks_exact(width)).collect();
        let rows = nodes.flat_map(|node| unread[self.shard.owner(node)].next().unwrap_or_default());
        rows.map(|&bits| f32::from_bits(bits)).collect()
    }

    /// Splits all nodes into ranges whose rows of this width are gathered in one exchange.
    fn blocks(&self, width: usize) -> impl Iterator<Item = Range<u32>> {
        let (nodes, size) = (self.shard.nodes(), (COLLECTED_VALUES / width).max(1));
        (0..nodes).step_by(size).map(move |first| first as u32..nodes.min(first + size) as u32)
    }

    /// Gathers the rows of these nodes on rank 0. The other ranks get none.
    fn collect(&self, own: &[f32], nodes: Range<u32>, width: usize) -> Result<Vec<f32>> {
        let place = |node: u32| width * self.shard.own_nodes().partition_point(|&own| own < node);
        let (own, mut counts) = (&own[place(nodes.start)..place(nodes.end)], vec![0; self.group.size()]);
        counts[0] = own.len();
        let pieces = self
            .group
            .control
            .all_to_all(RankBuffers { words: bytemuck::cast_slice(own).to_vec(), counts })?;
        Ok(self.interleave(&pieces, nodes, width))
    }
}
