//! Samplers: the order of an epoch's mini-batches, and the neighbourhood of each. They know no labels.

mod cluster;
mod distributed;
mod edges;
pub(crate) mod full_graph;
pub(crate) mod graphs;
mod neighbor;
mod temporal;

use std::sync::Arc;

use gnnc_dsl::spec;
use gnnc_planner::{GraphSize, LoaderSettings};
use gnnc_store::Pair;
use gnnc_store::random::Rng;

pub(crate) use self::distributed::{DistributedSampler, seeds_of};
pub(crate) use self::full_graph::hop_extents;
pub(crate) use self::neighbor::NeighborLoader;
pub(crate) use self::neighbor::fanouts::{Fanouts, check_relations};
pub(crate) use self::neighbor::groups::NodeGroups;
pub(crate) use self::temporal::EventStream;
pub(crate) use self::temporal::event_batch::{EventBatch, part};
pub(crate) use self::temporal::required::RequiredInputs;
pub(crate) use self::temporal::sampler::{PairQuery, QueryChunk, TemporalSampler};
pub(crate) use self::temporal::timeline::{EventLog, Timeline};
pub(crate) use self::temporal::training::TemporalLoader;
use crate::batch::{MiniBatch, PairList};
use crate::error::Result;
use crate::graph::GraphStore;

pub(crate) type AnySampler<'a> = Box<dyn Sampler + 'a>;
pub(crate) type MiniBatches<'a> = Box<dyn Iterator<Item = Result<MiniBatch>> + 'a>;

pub(crate) trait Sampler: Sync {
    /// An epoch's mini-batches, which are a function of the seed and the epoch alone.
    fn epoch(&self, draw: EpochParams) -> MiniBatches<'_>;

    /// How many consecutive batches one thread makes, if [`Feed::threads`] can share the epoch.
    fn batches_in_turn(&self, _draw: EpochParams) -> Option<usize> {
        None
    }

    /// The settings of a neighbour sampler whose draws a device could make in its place.
    fn plain_neighbors(&self) -> Option<&spec::NeighborSampler> {
        None
    }

    /// The node groups of the sampler's partition buffer, if it has one.
    fn groups(&self) -> Option<Arc<NodeGroups>> {
        None
    }
}

/// A sampler that can say how large its batches are before there is a plan.
pub(crate) trait SizedSampler: Sampler {
    fn sizes(&self) -> Result<BatchSizes>;
}

/// The number and the sizes of a sampler's batches, for the planner.
pub(crate) struct BatchSizes {
    pub batches: usize,
    pub mean: GraphSize,
    pub largest: GraphSize,
    pub hops: Vec<GraphSize>,
}

#[derive(Clone, Copy)]
pub(crate) struct EpochParams {
    pub seed: u64,
    pub epoch: u32,
    pub loading: LoaderSettings,
    pub with_edge_ids: bool,
    pub feed: Feed,
}

/// How an epoch's batches reach the device. It changes nothing that they hold.
#[derive(Clone, Copy)]
pub(crate) struct Feed {
    /// Whether the device holds all the features, so that a batch names its rows and copies none.
    pub names_rows: bool,
    /// The number of threads that take turns at the batches, and the one whose share to make.
    pub threads: usize,
    pub thread: usize,
}

impl Default for Feed {
    fn default() -> Self {
        Self { names_rows: false, threads: 1, thread: 0 }
    }
}

impl Feed {
    /// The thread that makes a batch, where each makes `in_turn` of them at a time.
    pub fn maker(self, batch: usize, in_turn: usize) -> usize {
        batch / in_turn % self.threads
    }

    /// This thread's share of an epoch's batches, each with its number in the epoch.
    pub fn share<T>(
        self,
        batches: impl Iterator<Item = T>,
        in_turn: usize,
    ) -> impl Iterator<Item = (usize, T)> {
        batches.enumerate().filter(move |&(batch, _)| self.maker(batch, in_turn) == self.thread)
    }
}

/// A task whose training rows are node pairs, so that both ends of a pair are seed nodes.
pub(crate) trait TrainingPairSource: Sync {
    fn pair(&self, row: u32) -> Pair;

    /// The pairs that a step scores for these rows, negatives included. Those are drawn from `pools`, if given.
    fn batch(&self, rows: &[u32], draw: EpochParams, pools: Option<&NegativePools>) -> PairList;

    /// The pools for negatives that must lie among these nodes. None if no negatives are drawn.
    fn negative_pools(&self, _nodes: &[u32]) -> Option<NegativePools> {
        None
    }
}

/// For each node type, the nodes that a negative sample may end in.
pub(crate) type NegativePools = Vec<Vec<u32>>;

/// The spec's sampler of a static graph. Without `pairs`, the training rows are nodes or graphs.
pub(crate) fn for_spec<'a>(
    spec: &'a spec::Spec,
    store: &'a GraphStore,
    train: &'a [u32],
    pairs: Option<&'a dyn TrainingPairSource>,
) -> Option<Box<dyn SizedSampler + 'a>> {
    Some(match spec.sampler.as_ref()? {
        spec::Sampler::Neighbor(settings) => Box::new(NeighborLoader::new(settings, store, train, pairs)),
        spec::Sampler::Edges(settings) => {
            let batch_size = settings.batch_size.map_or(train.len().max(1), |size| size as usize);
            Box::new(edges::EdgeLoader { batch_size, store, train, pairs: pairs? })
        }
        spec::Sampler::Cluster(settings) => Box::new(cluster::ClusterLoader::new(settings, store, train)),
        spec::Sampler::Graphs(settings) => {
            Box::new(graphs::GraphLoader { batch_size: settings.batch_size as usize, store, train })
        }
        // These samplers need an index of times, so the task that has the index builds them.
        spec::Sampler::Events(_) | spec::Sampler::Windows(_) => return None,
    })
}

/// Keys that keep the random streams independent. Results depend on their values, so a new one goes last.
#[derive(Clone, Copy)]
pub(crate) enum RandomStream {
    Order = 1,
    Neighbors,
    Negatives,
    HeldOutNegatives,
    Candidates,
    Parts,
    Matches,
    NewNodes,
    Restarts,
    Attack,
}

impl EpochParams {
    fn order(self) -> Rng {
        Rng::keyed(&[self.seed, RandomStream::Order as u64, self.epoch.into()])
    }

    /// The parameters of the epoch whose samples this one reuses, where `epochs` epochs share their samples.
    pub fn replayed(self, epochs: u32) -> Self {
        Self { epoch: self.epoch - self.epoch.saturating_sub(1) % epochs, ..self }
    }

    /// The random key for one hop of one batch. With a node's id, it determines the node's sampled neighbours.
    pub fn key_of_hop(self, batch: u64, hop: usize) -> u64 {
        Rng::keyed(&[self.seed, RandomStream::Neighbors as u64, self.epoch.into(), batch, hop as u64])
            .next_u64()
    }

    /// Shuffles `items` for this epoch, and splits them into batches of `size`.
    pub fn batches_of(self, items: &[u32], size: usize) -> std::vec::IntoIter<Vec<u32>> {
        let mut items = items.to_vec();
        self.order().shuffle(&mut items);
        items.chunks(size).map(<[u32]>::to_vec).collect::<Vec<_>>().into_iter()
    }
}

impl BatchSizes {
    /// The sizes for training without a sampler.
    pub fn single(batch: GraphSize, hops: Vec<GraphSize>) -> Self {
        Self { batches: 1, mean: batch, largest: batch, hops }
    }

    /// The sizes of batches that each join `size` of these subgraphs.
    fn of_pieces(pieces: &[GraphSize], size: usize) -> Self {
        let batches = pieces.len().div_ceil(size).max(1);
        let each = |measure: &dyn Fn(Vec<usize>) -> usize| {
            let of = |field: fn(&GraphSize) -> usize| measure(pieces.iter().map(field).collect());
            GraphSize {
                nodes: of(|piece| piece.nodes),
                edges: of(|piece| piece.edges),
                graphs: of(|piece| piece.graphs),
            }
        };
        let largest = each(&|mut counts| {
            counts.sort_unstable();
            counts.iter().rev().take(size).sum()
        });
        Self {
            batches,
            mean: each(&|counts| counts.iter().sum::<usize>().div_ceil(batches)),
            largest,
            hops: Vec::new(),
        }
    }
}

/// Maps global node ids to local indices in order of first appearance. Clearing costs only the nodes seen.
pub(crate) struct NodeRelabeler {
    places: Vec<u32>,
    nodes: Vec<u32>,
}

impl NodeRelabeler {
    const ABSENT: u32 = u32::MAX;

    pub fn new(nodes: usize) -> Self {
        Self { places: vec![Self::ABSENT; nodes], nodes: Vec::new() }
    }

    fn get(&self, node: u32) -> Option<u32> {
        Some(self.places[node as usize]).filter(|&place| place != Self::ABSENT)
    }

    pub fn insert(&mut self, node: u32) -> u32 {
        let place = &mut self.places[node as usize];
        if *place == Self::ABSENT {
            *place = self.nodes.len() as u32;
            self.nodes.push(node);
        }
        *place
    }

    pub fn insert_all(&mut self, nodes: &[u32]) -> Vec<u32> {
        nodes.iter().map(|&node| self.insert(node)).collect()
    }

    /// Returns the nodes in order of their local indices, and clears the mapping.
    pub fn take(&mut self) -> Vec<u32> {
        self.nodes.iter().for_each(|&node| self.places[node as usize] = Self::ABSENT);
        std::mem::take(&mut self.nodes)
    }
}
