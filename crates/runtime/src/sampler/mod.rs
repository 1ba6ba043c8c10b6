//! The ways to draw an epoch's batches. Each has one file, and `for_spec` lists them.

mod cluster;
mod edges;
mod events;
pub(crate) mod graphs;
mod neighbor;
pub(crate) mod whole;
pub(crate) mod windows;

use std::sync::Arc;

use gnnc_dsl::spec;
use gnnc_planner::{Extent, Loading};
use gnnc_store::random::Rng;

pub(crate) use self::events::Events;
pub(crate) use self::neighbor::{Groups, Neighbor, choose};
use crate::Error;
use crate::batch::{Assembler, Materials, Sample};
use crate::data::Data;
use crate::stream::Wants;

pub(crate) type Samples<'a> = Box<dyn Iterator<Item = Result<Sample, Error>> + 'a>;

pub(crate) trait Sampler: Sync {
    fn sizes(&self) -> Result<BatchSizes, Error>;

    /// A function of the seed and the epoch alone.
    fn epoch(&self, draw: Draw) -> Samples<'_>;

    /// The nodes that pass through its buffer together, if it has one.
    fn groups(&self) -> Option<Arc<Groups>> {
        None
    }
}

/// What the planner is told of a sampler's batches.
pub(crate) struct BatchSizes {
    pub batches: usize,
    pub mean: Extent,
    pub largest: Extent,
    pub hops: Vec<Extent>,
}

#[derive(Clone, Copy)]
pub(crate) struct Draw {
    pub seed: u64,
    pub epoch: u32,
    pub loading: Loading,
    pub with_edge_ids: bool,
}

/// None where every step sees the same batch.
pub(crate) fn for_spec<'a>(
    spec: &'a spec::Spec,
    data: &'a Data,
    train: &'a [u32],
) -> Option<Box<dyn Sampler + 'a>> {
    Some(match spec.sampler.as_ref()? {
        spec::Sampler::Neighbor(settings) => Box::new(Neighbor::new(settings, data, train)),
        spec::Sampler::Edges(settings) => {
            let batch_size = settings.batch_size.map_or(train.len().max(1), |size| size as usize);
            Box::new(edges::Edges { batch_size, data, train })
        }
        spec::Sampler::Events(_) => Box::new(Events::new(spec, data, train, Wants::default())?),
        // Their batches depend on the stages that read them.
        spec::Sampler::Windows(_) => return None,
        spec::Sampler::Cluster(settings) => Box::new(cluster::Cluster::new(settings, data, train)),
        spec::Sampler::Graphs(settings) => {
            Box::new(graphs::Graphs { batch_size: settings.batch_size as usize, data, train })
        }
    })
}

/// The same, for the stages that will read its batches.
pub(crate) fn for_training<'a>(
    assembler: &'a Assembler<'a>,
    train: &'a [u32],
) -> Option<Box<dyn Sampler + 'a>> {
    let Materials { plan, data, .. } = assembler.materials;
    if let Some(windows) = &data.windows {
        return Some(Box::new(windows::WindowBatches { windows, assembler, train }));
    }
    if data.stream.is_none() {
        return for_spec(&plan.spec, data, train);
    }
    Some(Box::new(Events::new(&plan.spec, data, train, Wants::of(assembler))?))
}

/// Keeps the samplers' random streams apart.
#[derive(Clone, Copy)]
pub(crate) enum Stream {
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

impl Draw {
    fn order(self) -> Rng {
        Rng::keyed(&[self.seed, Stream::Order as u64, self.epoch.into()])
    }

    /// The draw that this epoch repeats, where so many share one.
    pub fn replayed(self, epochs: u32) -> Self {
        Self { epoch: self.epoch - self.epoch.saturating_sub(1) % epochs, ..self }
    }

    /// With a node's number, it keys the choice of that node's neighbours.
    pub fn key_of_hop(self, batch: u64, hop: usize) -> u64 {
        Rng::keyed(&[self.seed, Stream::Neighbors as u64, self.epoch.into(), batch, hop as u64]).next_u64()
    }

    /// `items` in this epoch's order, `size` to a batch.
    pub fn batches_of(self, items: &[u32], size: usize) -> std::vec::IntoIter<Vec<u32>> {
        let mut items = items.to_vec();
        self.order().shuffle(&mut items);
        items.chunks(size).map(<[u32]>::to_vec).collect::<Vec<_>>().into_iter()
    }
}

impl BatchSizes {
    /// For batches of `size` of these pieces.
    fn of_pieces(pieces: &[Extent], size: usize) -> Self {
        let batches = pieces.len().div_ceil(size).max(1);
        let each = |measure: &dyn Fn(Vec<usize>) -> usize| {
            let of = |field: fn(&Extent) -> usize| measure(pieces.iter().map(field).collect());
            Extent {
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

/// Numbers nodes in the order that they are met. Clearing costs only what was met.
pub(crate) struct Numbering {
    places: Vec<u32>,
    nodes: Vec<u32>,
}

impl Numbering {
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

    /// The nodes met so far, which are then forgotten.
    pub fn take(&mut self) -> Vec<u32> {
        self.nodes.iter().for_each(|&node| self.places[node as usize] = Self::ABSENT);
        std::mem::take(&mut self.nodes)
    }
}
