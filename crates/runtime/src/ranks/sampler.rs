//! Neighbour sampling where the edges are: each node's neighbours are drawn by its owner (DistDGL).
//!
//! Sampling goes in rounds. In a round, every batch in flight takes one hop, in one exchange for them all, and a
//! macrobatch that is complete fetches its distinct rows (BatchGNN). Draws are keyed as in one process, so how the
//! batches are grouped changes no bit.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use gnnc_dsl::spec::{NeighborSampler, Scheduler};
use gnnc_store::random::Rng;

use super::mpi::Pieces;
use super::scheduler::{Launcher, Pace, run_tasks};
use super::{Shard, wire};
use crate::Error;
use crate::batch::{EdgeWriter, Hops, Sample, Subgraph};
use crate::data::Data;
use crate::sampler::{Draw, Numbering, Samples, choose};

pub(crate) struct RankSampler<'a> {
    pub settings: &'a NeighborSampler,
    pub scheduler: Option<Scheduler>,
    pub data: &'a Data,
    pub shard: &'a Shard,
    /// This rank's training nodes.
    pub seeds: Vec<u32>,
    /// The same on every rank, so some may end with an empty one.
    pub batches: usize,
    pub pool: rayon::ThreadPool,
    pub pace: Pace,
    pub remote_rows: AtomicU64,
}

/// Equal runs of the training nodes, in the order of their owners, so that most stay at home.
pub fn seeds_of(shard: &Shard, train: &[u32]) -> Vec<u32> {
    let (mut nodes, rank, size) = (train.to_vec(), shard.world.rank(), shard.world.size());
    nodes.sort_by_key(|&node| shard.owner(node));
    nodes[rank * nodes.len() / size..(rank + 1) * nodes.len() / size].to_vec()
}

/// A macrobatch on its way.
struct Flight {
    first_step: usize,
    batches: Vec<Hops>,
    /// The nodes whose rows have come, the place of each among those rows, and the rows.
    fetched: Vec<u32>,
    places: Vec<u32>,
    words: Vec<u32>,
}

impl Flight {
    fn hops_taken(&self) -> usize {
        self.batches[0].edges.len()
    }
}

/// One hop of one rank's batch, for the nodes that this rank owns.
struct Task<'a> {
    step: usize,
    hop: usize,
    asker: usize,
    nodes: &'a [u32],
}

struct Epoch<'a> {
    sampler: &'a RankSampler<'a>,
    draw: Draw,
    waiting: VecDeque<(usize, Vec<u32>)>,
    flights: VecDeque<Flight>,
    ready: VecDeque<Sample>,
    numbering: Numbering,
    launcher: Option<Launcher<'a>>,
}

impl RankSampler<'_> {
    pub fn epoch(&self, draw: Draw) -> Samples<'_> {
        let draw = draw.replayed(self.settings.replay);
        let seeds = draw
            .batches_of(&self.seeds, self.settings.batch_size as usize)
            .chain(std::iter::repeat(Vec::new()));
        let waited = self.shard.world.sampling.waited();
        Box::new(Epoch {
            sampler: self,
            draw,
            waiting: (0..self.batches).zip(seeds).collect(),
            flights: VecDeque::new(),
            ready: VecDeque::new(),
            numbering: Numbering::new(self.shard.nodes()),
            launcher: self.scheduler.map(|scheduler| Launcher::new(scheduler.threshold, &self.pace, waited)),
        })
    }

    /// The nodes whose neighbours the next hop draws. With DENSE, those of earlier hops keep their lists.
    fn frontier<'h>(&self, hops: &'h Hops) -> &'h [u32] {
        let known = hops.edges.len().checked_sub(1).filter(|_| self.settings.dense);
        &hops.nodes[known.map_or(0, |hop| hops.sizes[hop])..]
    }

    /// For each node: how many neighbours were drawn, and then each one, with its place if edges are named.
    fn serve(&self, task: &Task, draw: Draw) -> Vec<u32> {
        let (Shard { edges, near, world, .. }, NeighborSampler { fanout, replace, .. }) =
            (self.shard, self.settings);
        let key = draw.key_of_hop((task.step * world.size() + task.asker) as u64, task.hop);
        let (mut answer, mut chosen) = (Vec::new(), Vec::new());
        for &node in task.nodes {
            let sources = edges.of(self.shard.row(node) as usize);
            choose(
                sources.len(),
                fanout[task.hop],
                *replace,
                || Rng::keyed(&[key, node.into()]),
                &mut chosen,
            );
            answer.push(chosen.len() as u32);
            for &at in &chosen {
                answer.push(near[sources[at] as usize]);
                answer.extend(draw.with_edge_ids.then_some(at as u32));
            }
        }
        answer
    }

    /// Fetches the rows of `nodes`, and adds them to the flight's.
    fn fetch(&self, nodes: Vec<u32>, flight: &mut Flight) -> Result<(), Error> {
        let (shard, channel) = (self.shard, &self.shard.world.sampling);
        let mut asked = vec![Vec::new(); channel.size()];
        nodes.iter().for_each(|&node| asked[shard.owner(node)].push(node));
        self.remote_rows.fetch_add((nodes.len() - asked[channel.rank()].len()) as u64, Relaxed);
        let firsts = asked
            .iter()
            .scan(flight.fetched.len(), |next, own| Some(std::mem::replace(next, *next + own.len())));
        let mut next: Vec<usize> = firsts.collect();
        for &node in &nodes {
            flight.places.push(next[shard.owner(node)] as u32);
            next[shard.owner(node)] += 1;
        }
        flight.fetched.extend(nodes);

        let asked = channel.swap(Pieces::join(asked))?;
        let row_words = self.data.features.bytes().div_ceil(4 * shard.own_nodes().len().max(1));
        let mut rows =
            Pieces { words: Vec::with_capacity(asked.words.len() * row_words), counts: Vec::new() };
        for nodes in asked.iter() {
            let before = rows.words.len();
            wire::pack(&self.data.features, nodes.iter().map(|&node| shard.row(node)), &mut rows.words);
            rows.counts.push(rows.words.len() - before);
        }
        let rows = channel.swap(rows)?.words;
        if flight.words.is_empty() {
            flight.words = rows
        } else {
            flight.words.extend(rows)
        }
        Ok(())
    }
}

impl Iterator for Epoch<'_> {
    type Item = Result<Sample, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.ready.is_empty() && !(self.waiting.is_empty() && self.flights.is_empty()) {
            if let Err(error) = self.round() {
                (self.waiting, self.flights) = Default::default();
                return Some(Err(error));
            }
        }
        self.ready.pop_front().map(Ok)
    }
}

impl Epoch<'_> {
    fn round(&mut self) -> Result<(), Error> {
        let (started, channel, loading) =
            (Instant::now(), &self.sampler.shard.world.sampling, self.draw.loading);
        let launches = match &self.launcher {
            _ if self.waiting.is_empty() => false,
            _ if self.flights.is_empty() => true,
            Some(launcher) => {
                let votes =
                    channel.poll(launcher.wants_launch(self.flights.len(), channel.waited()).into())?;
                !votes.contains(&0)
            }
            None => false,
        };
        if launches {
            let (first_step, count) = (self.waiting[0].0, loading.macrobatch.min(self.waiting.len()));
            let start =
                |(_, nodes): (usize, Vec<u32>)| Hops { sizes: vec![nodes.len()], nodes, edges: Vec::new() };
            let batches = self.waiting.drain(..count).map(start).collect();
            self.flights.push_back(Flight {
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
        for flight in
            self.flights.iter_mut().filter(|it| self.launcher.is_some() || it.hops_taken() == loading.hops)
        {
            self.numbering.insert_all(&flight.fetched);
            flight
                .batches
                .iter()
                .flat_map(|hops| &hops.nodes)
                .for_each(|&node| _ = self.numbering.insert(node));
            self.sampler.fetch(self.numbering.take().split_off(flight.fetched.len()), flight)?;
        }
        while let Some(flight) = self.flights.pop_front_if(|flight| flight.hops_taken() == loading.hops) {
            self.land(flight);
        }
        self.launcher.iter_mut().for_each(|it| it.record(launches, started.elapsed(), self.ready.len()));
        Ok(())
    }

    fn take_hops(&mut self) -> Result<(), Error> {
        let (sampler, draw) = (self.sampler, self.draw);
        let (shard, channel) = (sampler.shard, &sampler.shard.world.sampling);
        let steps = || self.flights.iter().flat_map(|flight| (flight.first_step..).zip(&flight.batches));
        // For each owner and each batch: a count, and that many nodes.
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
        let (asked, mut tasks) = (channel.swap(Pieces::join(asked))?, Vec::new());
        for (asker, mut words) in asked.iter().enumerate() {
            for (step, hops) in steps() {
                let nodes;
                (nodes, words) = words[1..].split_at(words[0] as usize);
                tasks.push(Task { step, hop: hops.edges.len(), asker, nodes });
            }
        }

        let cost =
            |task: &Task| task.nodes.iter().map(|&node| shard.edges.of(shard.row(node) as usize).len()).sum();
        let priority = |task: &Task| (task.step, if sampler.scheduler.is_some() { cost(task) } else { 0 });
        let answers = run_tasks(&sampler.pool, &tasks, priority, |task| sampler.serve(task, draw));
        let counts =
            answers.chunks(tasks.len() / channel.size()).map(|own| own.iter().map(Vec::len).sum()).collect();
        let answers = channel.swap(Pieces { words: answers.concat(), counts })?;

        // Answers keep the order of the questions.
        let (mut unread, stride) = (Vec::from_iter(answers.iter()), 1 + usize::from(draw.with_edge_ids));
        let offsets = &sampler.data.dataset.adjacency.offsets;
        for hops in self.flights.iter_mut().flat_map(|flight| &mut flight.batches) {
            let earlier = hops.edges.last().filter(|_| sampler.settings.dense);
            let mut writer =
                earlier.map_or_else(|| EdgeWriter::new(draw.with_edge_ids), EdgeWriter::continuing);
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

    fn land(&mut self, Flight { batches, fetched, places, words, .. }: Flight) {
        let (data, mut unbilled) = (self.sampler.data, fetched.len());
        let features = wire::unpack(&data.features, words);
        self.numbering.insert_all(&fetched);
        for hops in batches {
            let rows = hops.nodes.iter().map(|&node| places[self.numbering.insert(node) as usize]).collect();
            self.ready.push_back(Sample {
                rows_fetched: std::mem::take(&mut unbilled)
                    + self.draw.loading.cached_aggregates * hops.nodes.len(),
                hops,
                features: features.clone(),
                feature_rows: Some(rows),
                ..Sample::of_subgraph(data, Subgraph::whole(data), Hops::default())
            });
        }
        self.numbering.take();
    }
}
