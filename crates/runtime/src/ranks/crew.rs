//! What the training loop asks of the other ranks. For a process that runs alone, each answer is its own.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};

use gnnc_backend::Backend;
use gnnc_dsl::spec::Sampler;
use gnnc_planner::{Parameter, Plan};

use super::driven::Driven;
use super::exchanger::Exchanger;
use super::mpi::Pieces;
use super::sampler::{RankSampler, seeds_of};
use super::{Shard, World};
use crate::batch::Materials;
use crate::device::peak_rss_bytes;
use crate::evaluate::Outputs;
use crate::weights::Weights;
use crate::{Counters, Error, RankReport};

/// The memory for scoring the outputs of all ranks from disk.
const JOINED_WORKING_BYTES: usize = 256 << 20;

/// The most that rank 0 receives at once of a table with a row for every node.
const COLLECTED_VALUES: usize = 1 << 20;

pub(crate) struct Crew<'a>(Option<Member<'a>>);

pub(super) struct Member<'a> {
    pub plan: &'a Plan,
    /// None for a stream, which every rank holds and evaluates whole.
    shard: Option<&'a Shard>,
    pub world: &'static World,
    pub sampler: Option<RankSampler<'a>>,
    state: Mutex<State<'a>>,
}

pub(super) struct State<'a> {
    pub exchanger: Exchanger<'a>,
    /// Those of the sampled batch that is about to train.
    pub nodes: Vec<u32>,
    pub remote_rows: u64,
}

impl<'a> Crew<'a> {
    pub fn of(Materials { plan, data, .. }: Materials<'a>, train: &[u32]) -> Result<Self, Error> {
        let shard = data.shard.as_deref();
        let world = shard.map(|shard| shard.world).or(data.stream.as_ref().and_then(|stream| stream.world));
        let Some(world) = world else { return Ok(Self(None)) };
        let sampler = match (&plan.spec.sampler, shard) {
            (Some(Sampler::Neighbor(settings)), Some(shard)) => Some(RankSampler {
                settings,
                scheduler: plan.spec.distributed.scheduler,
                data,
                shard,
                seeds: seeds_of(shard, train),
                batches: plan.statistics.batches,
                pool: crate::device::thread_pool(crate::device::threads_of(&plan.spec))?,
                pace: Default::default(),
                remote_rows: Default::default(),
            }),
            _ => None,
        };
        let state =
            State { exchanger: Exchanger::new(plan, shard, world)?, nodes: Vec::new(), remote_rows: 0 };
        Ok(Self(Some(Member { plan, shard, world, sampler, state: state.into() })))
    }

    pub fn world(&self) -> Option<&'static World> {
        self.0.as_ref().map(|member| member.world)
    }

    fn part(&self) -> Option<Part<'a>> {
        let &Member { plan, shard, world, .. } = self.0.as_ref()?;
        Some(Part { plan, shard: shard?, world })
    }

    /// Lends `work` a back end on which each stage runs with its exchanges.
    pub fn drive<T>(&self, inner: &mut dyn Backend, work: impl FnOnce(&mut dyn Backend) -> T) -> T {
        match &self.0 {
            Some(member) => work(&mut Driven { member, inner, stages: Vec::new() }),
            None => work(inner),
        }
    }

    pub fn sampler(&self) -> Option<&RankSampler<'a>> {
        self.0.as_ref()?.sampler.as_ref()
    }

    /// A sampler that waits for other ranks runs ahead only where MPI takes calls from several threads.
    pub fn prefetch(&self, plan: &Plan) -> usize {
        if self.world().is_none_or(World::takes_threads) { plan.loading.prefetch } else { 0 }
    }

    /// Comes before a step. Gives the examples of all the ranks' batches.
    pub fn announce(&self, nodes: &[u32], examples: usize) -> Result<usize, Error> {
        let Some(member) = &self.0 else { return Ok(examples) };
        nodes.clone_into(&mut member.state().nodes);
        Ok(member.world.control.poll(examples as u32)?.into_iter().map(|count| count as usize).sum())
    }

    /// The largest of all the ranks' words.
    pub fn most(&self, word: u32) -> Result<u32, Error> {
        self.world().map_or(Ok(word), |world| Ok(world.control.poll(word)?.into_iter().fold(0, u32::max)))
    }

    /// After a failure, frees a sampler's thread that waits for the other ranks.
    pub fn stop_sampling(&self) {
        self.world().filter(|_| self.sampler().is_some()).inspect(|world| world.sampling.abandon());
    }

    /// Counts the traffic of the steps so far.
    pub fn count_steps(&self, counters: &mut Counters) {
        if let Some(member) = &self.0 {
            counters.bytes_sent += member.world.steps.take_bytes_sent();
            counters.remote_rows += std::mem::take(&mut member.state().remote_rows);
        }
    }

    /// Counts the sampler's traffic. It comes at an epoch's end, since a resumed epoch is sampled again whole.
    pub fn count_sampling(&self, counters: &mut Counters) {
        if let Some(sampler) = self.sampler() {
            counters.bytes_sent += sampler.shard.world.sampling.take_bytes_sent();
            counters.remote_rows += sampler.remote_rows.swap(0, Relaxed);
        }
    }

    /// Works on what the exchanges keep between steps.
    pub fn with_memory<T>(&self, work: impl FnOnce(&mut BTreeMap<String, Vec<f32>>) -> T) -> T {
        match &self.0 {
            Some(member) => work(&mut member.state().exchanger.memory),
            None => work(&mut BTreeMap::new()),
        }
    }

    /// The rows that this rank gives for these nodes.
    pub fn own_rows(&self, nodes: &[u32]) -> Vec<u32> {
        self.part().map_or_else(|| nodes.to_vec(), |part| part.shard.own_rows(nodes))
    }

    /// From each rank's outputs for its own rows of `nodes`, those of them all, on every rank.
    pub fn join_outputs(&self, mut own: Outputs, nodes: &[u32]) -> Result<Outputs, Error> {
        let Some(part) = self.part() else { return Ok(own) };
        for (values, width) in [(&mut own.values, part.plan.statistics.widths.outputs), (&mut own.losses, 2)]
        {
            let pieces = part.world.control.share(bytemuck::cast_slice(values))?;
            *values = part.interleave(&pieces, nodes.iter().copied(), width);
        }
        Ok(own)
    }

    /// Every node's outputs on rank 0, and none on the others.
    pub fn collect_outputs(&self, own: Outputs) -> Result<Outputs, Error> {
        let Some(part) = self.part() else { return Ok(own) };
        let width = part.plan.statistics.widths.outputs;
        let blocks = part.blocks(width).map(|nodes| {
            let mut block = Outputs::default();
            block.values = part.collect(&own.values, nodes.clone(), width)?;
            block.losses = part.collect(&own.losses, nodes, 2)?;
            Ok(block)
        });
        let scratch = part.shard.scratch.as_ref().filter(|_| part.world.is_first());
        let mut all = Outputs::of_blocks(blocks, width, scratch.map(|it| (it, JOINED_WORKING_BYTES)))?;
        all.recorded = own.recorded;
        Ok(all)
    }

    /// Keeps this rank's rows of the parameters that are sharded.
    pub fn own_weights(&self, mut weights: Weights) -> Weights {
        let Some(part) = self.part() else { return weights };
        for (values, width, cells) in part.sharded(&mut weights) {
            let rows =
                part.shard.own_nodes().iter().flat_map(|&node| &values[node as usize * width..][..width]);
            *values = rows.copied().chain(std::iter::repeat(0.0)).take(cells).collect();
        }
        weights
    }

    /// The whole of each parameter, on rank 0.
    pub fn collect_weights(&self, mut weights: Weights) -> Result<Weights, Error> {
        let Some(part) = self.part() else { return Ok(weights) };
        for (values, width, _) in part.sharded(&mut weights) {
            let blocks = part.blocks(width).map(|nodes| part.collect(values, nodes, width));
            *values = blocks.collect::<Result<Vec<_>, _>>()?.concat();
        }
        Ok(weights)
    }

    /// The counters of all ranks together, and what each rank held and sent.
    pub fn take_stock(&self, counters: Counters) -> Result<(Counters, Vec<RankReport>), Error> {
        let Some(Member { plan, shard, world, .. }) = &self.0 else { return Ok((counters, Vec::new())) };
        let whole = plan.statistics.whole;
        let own = RankReport {
            nodes: shard.map_or(whole.nodes, |shard| shard.own_nodes().len()),
            edges: shard.map_or(whole.edges, |shard| shard.edges.edges()),
            halo: shard.map_or(0, |shard| shard.near.len() - shard.own_nodes().len()),
            bytes_sent: counters.bytes_sent,
            peak_rss_bytes: peak_rss_bytes(),
        };
        let (counters, ranks): (Vec<_>, _) =
            world.control.share_values(&(counters, own))?.into_iter().unzip();
        Ok((Counters::sum_of(&counters), ranks))
    }
}

impl<'a> Member<'a> {
    pub fn state(&self) -> MutexGuard<'_, State<'a>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A rank that holds one part of a graph.
struct Part<'a> {
    plan: &'a Plan,
    shard: &'a Shard,
    world: &'static World,
}

impl Part<'_> {
    /// Each sharded parameter's values, the width of a node's row, and the cells of a rank's table.
    fn sharded<'w>(&self, weights: &'w mut Weights) -> Vec<(&'w mut Vec<f32>, usize, usize)> {
        let sharded = self
            .plan
            .parameters
            .iter()
            .zip(&mut weights.0)
            .filter(|(it, _)| self.plan.sharded.contains(&it.table));
        let sizes =
            |it: &Parameter| (it.shape[1..].iter().product(), self.plan.layout.catalog[it.table].width);
        sharded.map(|(parameter, values)| (values, sizes(parameter).0, sizes(parameter).1)).collect()
    }

    /// The rows of `nodes`, where each rank's piece has its own of them in that order.
    fn interleave(&self, pieces: &Pieces, nodes: impl Iterator<Item = u32>, width: usize) -> Vec<f32> {
        let mut unread: Vec<_> = pieces.iter().map(|words| words.chunks_exact(width)).collect();
        let rows = nodes.flat_map(|node| unread[self.shard.owner(node)].next().unwrap_or_default());
        rows.map(|&bits| f32::from_bits(bits)).collect()
    }

    /// Runs of all the nodes, whose rows of this width are collected together.
    fn blocks(&self, width: usize) -> impl Iterator<Item = Range<u32>> {
        let (nodes, size) = (self.shard.nodes(), (COLLECTED_VALUES / width).max(1));
        (0..nodes).step_by(size).map(move |first| first as u32..nodes.min(first + size) as u32)
    }

    /// The rows of these nodes on rank 0, and none elsewhere.
    fn collect(&self, own: &[f32], nodes: Range<u32>, width: usize) -> Result<Vec<f32>, Error> {
        let place = |node: u32| width * self.shard.own_nodes().partition_point(|&own| own < node);
        let (own, mut counts) = (&own[place(nodes.start)..place(nodes.end)], vec![0; self.world.size()]);
        counts[0] = own.len();
        let pieces = self.world.control.swap(Pieces { words: bytemuck::cast_slice(own).to_vec(), counts })?;
        Ok(self.interleave(&pieces, nodes, width))
    }
}
