//! Neighbour sampling where the edges are: each node's neighbours are drawn by its owner (DistDGL).
//!
//! Sampling goes in rounds. In a round, every batch in flight takes one hop, in one exchange for them all, and a
//! macrobatch that is complete fetches its distinct rows (BatchGNN). Draws are keyed as in one process, so how the
//! batches are grouped changes no bit.

mod scheduler;
mod wire;

use std::collections::VecDeque;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use gnnc_dsl::spec::{NeighborSampler, SamplingScheduler};
use gnnc_planner::layout::{HopRange, SetRole};

use self::scheduler::{LaunchScheduler, StepTimes, run_tasks};
use super::neighbor::fanouts::{ChosenEdges, EdgeChoice, Fanouts};
use super::{EpochParams, MiniBatches, NodeRelabeler, Sampler};
use crate::batch::{EdgeListBuilder, MiniBatch, SampledNeighborhood, SamplingCost, Subgraph};
use crate::context::RankBuffers;
use crate::error::Result;
use crate::graph::{GraphStore, Shard};

pub(crate) struct DistributedSampler<'a> {
    pub settings: &'a NeighborSampler,
    pub fanouts: Fanouts<'a>,
    pub scheduler: Option<SamplingScheduler>,
    pub store: &'a GraphStore,
    pub shard: &'a Shard,
    /// This rank's training nodes.
    pub seeds: Vec<u32>,
    /// The number of batches is the same on every rank, so a rank's last batch may be empty.
    pub batches: usize,
    pub pool: rayon::ThreadPool,
    pub pace: StepTimes,
    pub remote_rows: AtomicU64,
}

/// This rank's equal share of the training nodes. They are sorted by owner first, so that most seeds are local.
pub fn seeds_of(shard: &Shard, train: &[u32]) -> Vec<u32> {
    let (mut nodes, rank, size) = (train.to_vec(), shard.group.rank(), shard.group.size());
    nodes.sort_by_key(|&node| shard.owner(node));
    nodes[rank * nodes.len() / size..(rank + 1) * nodes.len() / size].to_vec()
}

/// A macrobatch whose sampling is in progress.
struct Macrobatch {
    first_step: usize,
    batches: Vec<SampledNeighborhood>,
    /// The nodes whose features have arrived.
    fetched: Vec<u32>,
    /// Each node's row among the fetched features.
    places: Vec<u32>,
    /// The fetched features, packed.
    words: Vec<u32>,
}

impl Macrobatch {
    fn hops_taken(&self) -> usize {
        self.batches[0].edges.len()
    }
}

/// A request to sample one hop of another rank's batch, for the nodes that this rank owns.
struct HopRequest<'a> {
    step: usize,
    hop: usize,
    requester: usize,
    nodes: &'a [u32],
}

struct DistributedEpoch<'a> {
    sampler: &'a DistributedSampler<'a>,
    draw: EpochParams,
    waiting: VecDeque<(usize, Vec<u32>)>,
    in_flight: VecDeque<Macrobatch>,
    ready: VecDeque<MiniBatch>,
    numbering: NodeRelabeler,
    launcher: Option<LaunchScheduler<'a>>,
}

impl Sampler for DistributedSampler<'_> {
    fn epoch(&self, draw: EpochParams) -> MiniBatches<'_> {
        let draw = draw.replayed(self.settings.replay);
        let seeds = draw
            .batches_of(&self.seeds, self.settings.batch_size as usize)
            .chain(std::iter::repeat(Vec::new()));
        let waited = self.shard.group.sampling.waited();
        Box::new(DistributedEpoch {
            sampler: self,
            draw,
            waiting: (0..self.batches).zip(seeds).collect(),
            in_flight: VecDeque::new(),
            ready: VecDeque::new(),
            numbering: NodeRelabeler::new(self.shard.nodes()),
            launcher: self
                .scheduler
                .map(|scheduler| LaunchScheduler::new(scheduler.threshold, &self.pace, waited)),
        })
    }
}

impl DistributedSampler<'_> {
    /// The nodes whose neighbours the next hop draws. With DENSE, those of earlier hops keep their lists.
    fn frontier<'h>(&self, hops: &'h SampledNeighborhood) -> &'h [u32] {
        let known = hops.edges.len().checked_sub(1).filter(|_| self.settings.dense);
        &hops.nodes[known.map_or(0, |hop| hops.sizes[hop])..]
    }

    /// Samples for a request. Each node gets a count, then its neighbours, each with its edge offset if ids are needed.
    fn serve(&self, task: &HopRequest, draw: EpochParams) -> Vec<u32> {
        let Shard { edges, near, group, .. } = self.shard;
        let key = draw.key_of_hop((task.step * group.size() + task.requester) as u64, task.hop);
        let (mut response, mut chosen) = (Vec::new(), ChosenEdges::default());
        for &node in task.nodes {
            let sources = edges.of(self.shard.row(node) as usize);
            self.fanouts.choose(node, EdgeChoice::All(sources.len()), (task.hop, key), &mut chosen);
            response.push(chosen.places.len() as u32);
            for &at in &chosen.places {
                response.push(near[sources[at] as usize]);
                response.extend(draw.with_edge_ids.then_some(at as u32));
            }
        }
        response
    }

    /// Fetches the features of `nodes` from their owners, and appends them to the macrobatch's.
    fn fetch(&self, nodes: Vec<u32>, macrobatch: &mut Macrobatch) -> Result {
        let (shard, channel) = (self.shard, &self.shard.group.sampling);
        let mut asked = vec![Vec::new(); channel.size()];
        nodes.iter().for_each(|&node| asked[shard.owner(node)].push(node));
        self.remote_rows.fetch_add((nodes.len() - asked[channel.rank()].len()) as u64, Relaxed);
        let firsts = asked
            .iter()
            .scan(macrobatch.fetched.len(), |next, own| Some(std::mem::replace(next, *next + own.len())));
        let mut next: Vec<usize> = firsts.collect();
        for &node in &nodes {
            macrobatch.places.push(next[shard.owner(node)] as u32);
            next[shard.owner(node)] += 1;
        }
        macrobatch.fetched.extend(nodes);

        let asked = channel.all_to_all(RankBuffers::join(asked))?;
        let row_words = self.store.features.bytes().div_ceil(4 * shard.own_nodes().len().max(1));
        let mut rows =
            RankBuffers { words: Vec::with_capacity(asked.words.len() * row_words), counts: Vec::new() };
        for nodes in asked.iter() {
            let before = rows.words.len();
            wire::pack(&self.store.features, nodes.iter().map(|&node| shard.row(node)), &mut rows.words);
            rows.counts.push(rows.words.len() - before);
        }
        let rows = channel.all_to_all(rows)?.words;
        if macrobatch.words.is_empty() {
            macrobatch.words = rows
        } else {
            macrobatch.words.extend(rows)
        }
        Ok(())
    }
}

impl Iterator for DistributedEpoch<'_> {
    type Item = Result<MiniBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.ready.is_empty() && !(self.waiting.is_empty() && self.in_flight.is_empty()) {
            if let Err(error) = self.round() {
                (self.waiting, self.in_flight) = Default::default();
                return Some(Err(error));
            }
        }
        self.ready.pop_front().map(Ok)
    }
}

impl DistributedEpoch<'_> {
    fn round(&mut self) -> Result {
        let (started, channel, loading) =
            (Instant::now(), &self.sampler.shard.group.sampling, self.draw.loading);
        let launches = match &self.launcher {
            _ if self.waiting.is_empty() => false,
            _ if self.in_flight.is_empty() => true,
            Some(launcher) => {
                let votes = channel
                    .all_gather_word(launcher.wants_launch(self.in_flight.len(), channel.waited()).into())?;
                !votes.contains(&0)
            }
            None => false,
        };
        if launches {
            let (first_step, count) = (self.waiting[0].0, loading.macrobatch.min(self.waiting.len()));
            let start = |(_, nodes): (usize, Vec<u32>)| SampledNeighborhood {
                sizes: vec![nodes.len()],
                nodes,
                edges: Vec::new(),
            };
            let batches = self.waiting.drain(..count).map(start).collect();
            self.in_flight.push_back(Macrobatch {
                first_step,
                batches,
                fetched: Vec::new(),
                places: Vec::new(),
                words: Vec::new(),
            });
        }
        if loading.hops > 0 {
            self.take_hops()?;
        }
        // Under the scheduler, a hop's rows are fetched as soon as the hop ends.
        for macrobatch in
            self.in_flight.iter_mut().filter(|it| self.launcher.is_some() || it.hops_taken() == loading.hops)
        {
            self.numbering.insert_all(&macrobatch.fetched);
            macrobatch
                .batches
                .iter()
                .flat_map(|hops| &hops.nodes)
                .for_each(|&node| _ = self.numbering.insert(node));
            self.sampler.fetch(self.numbering.take().split_off(macrobatch.fetched.len()), macrobatch)?;
        }
        while let Some(macrobatch) =
            self.in_flight.pop_front_if(|macrobatch| macrobatch.hops_taken() == loading.hops)
        {
            self.split_into_batches(macrobatch);
        }
        self.launcher.iter_mut().for_each(|it| it.record(launches, started.elapsed(), self.ready.len()));
        Ok(())
    }

    fn take_hops(&mut self) -> Result {
        let (sampler, draw) = (self.sampler, self.draw);
        let (shard, channel) = (sampler.shard, &sampler.shard.group.sampling);
        let steps = || {
            self.in_flight.iter().flat_map(|macrobatch| (macrobatch.first_step..).zip(&macrobatch.batches))
        };
        // The request to each owner has, for each batch, a count followed by that many nodes.
        let mut asked = vec![Vec::new(); channel.size()];
        for (_, hops) in steps() {
            let starts: Vec<usize> = asked.iter().map(Vec::len).collect();
            asked.iter_mut().for_each(|words| words.push(0));
            sampler.frontier(hops).iter().for_each(|&node| asked[shard.owner(node)].push(node));
            asked
                .iter_mut()
                .zip(starts)
                .for_each(|(words, start)| words[start] = (words.len() - start - 1) as u32);
        }
        let (asked, mut tasks) = (channel.all_to_all(RankBuffers::join(asked))?, Vec::new());
        for (requester, mut words) in asked.iter().enumerate() {
            for (step, hops) in steps() {
                let nodes;
                (nodes, words) = words[1..].split_at(words[0] as usize);
                tasks.push(HopRequest { step, hop: hops.edges.len(), requester, nodes });
            }
        }

        let cost = |task: &HopRequest| {
            task.nodes.iter().map(|&node| shard.edges.of(shard.row(node) as usize).len()).sum()
        };
        let priority =
            |task: &HopRequest| (task.step, if sampler.scheduler.is_some() { cost(task) } else { 0 });
        let responses = run_tasks(&sampler.pool, &tasks, priority, |task| sampler.serve(task, draw));
        let counts = responses
            .chunks(tasks.len() / channel.size())
            .map(|own| own.iter().map(Vec::len).sum())
            .collect();
        let responses = channel.all_to_all(RankBuffers { words: responses.concat(), counts })?;

        // The responses come in the order of the requests.
        let (mut unread, stride) = (Vec::from_iter(responses.iter()), 1 + usize::from(draw.with_edge_ids));
        let offsets = &sampler.store.dataset.adjacency.offsets;
        for hops in self.in_flight.iter_mut().flat_map(|macrobatch| &mut macrobatch.batches) {
            let earlier = hops.edges.last().filter(|_| sampler.settings.dense);
            let mut writer =
                earlier.map_or_else(|| EdgeListBuilder::new(draw.with_edge_ids), EdgeListBuilder::continuing);
            self.numbering.insert_all(&hops.nodes);
            for &node in sampler.frontier(hops) {
                let words = &mut unread[shard.owner(node)];
                let (drawn, rest) = words[1..].split_at(stride * words[0] as usize);
                *words = rest;
                for edge in drawn.chunks_exact(stride) {
                    let id = edge.get(1).map_or(0, |&at| offsets[node as usize] + at as usize);
                    writer.push(self.numbering.insert(edge[0]), id);
                }
                writer.end_node();
            }
            hops.nodes = self.numbering.take();
            hops.sizes.push(hops.nodes.len());
            hops.edges.push(writer.finish());
        }
        Ok(())
    }

    fn split_into_batches(&mut self, Macrobatch { batches, fetched, places, words, .. }: Macrobatch) {
        let (store, mut unbilled) = (self.sampler.store, fetched.len());
        let features = wire::unpack(&store.features, words);
        self.numbering.insert_all(&fetched);
        for hops in batches {
            let rows = hops.nodes.iter().map(|&node| places[self.numbering.insert(node) as usize]).collect();
            let mut batch = MiniBatch {
                cost: SamplingCost {
                    edges: hops.sampled_edges(self.sampler.settings.dense),
                    feature_rows: std::mem::take(&mut unbilled)
                        + self.draw.loading.cached_aggregates * hops.nodes.len(),
                    ..SamplingCost::default()
                },
                feature_rows: Some(rows),
                ..MiniBatch::new(Subgraph::whole(store), hops, features.clone())
            };
            // The batch names nodes of the whole graph, but this rank's tables have rows only for its own.
            batch.bindings.rows.insert(SetRole::Nodes(HopRange::Whole), self.sampler.shard.own_nodes().len());
            self.ready.push_back(batch);
        }
        self.numbering.take();
    }
}
