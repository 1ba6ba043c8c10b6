//! The random model: a degree-corrected block model with Gaussian features.
//!
//! Every node and edge draws from its own keyed stream, so the order of the work does not matter.

use std::ops::Range;

use rayon::prelude::*;

use super::{Degrees, Generator};
use crate::random::Rng;

/// Keeps the generator's random numbers apart from every other use of the same seed.
const STREAM: u64 = u64::from_le_bytes(*b"generate");

/// The chance that a node of a collection takes its graph's class rather than a random one.
const GRAPH_CLASS_SHARE: f64 = 0.5;

const TARGET_NOISE: f64 = 0.1;

/// The purposes of random numbers, each of which has its own stream.
#[derive(Clone, Copy)]
enum RandomStream {
    Classes,
    NodeClass,
    Means,
    Features,
    Target,
    Weight,
    Edge,
}

/// The random block model that a generated data set is drawn from.
pub struct BlockModel {
    pub settings: Generator,
    pub class_of: Vec<u32>,
    /// Each graph's class. It is empty unless the data set is a collection.
    pub graph_classes: Vec<u32>,
    /// Each class's mean features.
    means: Vec<f32>,
}

impl BlockModel {
    pub fn new(settings: &Generator) -> Self {
        let mut model = Self {
            settings: settings.clone(),
            class_of: Vec::new(),
            graph_classes: Vec::new(),
            means: Vec::new(),
        };
        let mut rng = model.rng(RandomStream::Means, 0);
        let means = settings.classes as usize * settings.features as usize;
        model.means = (0..means).map(|_| (settings.signal * rng.normal()) as f32).collect();

        let mut dealt: Vec<u32> =
            (0..settings.graphs.unwrap_or(settings.nodes)).map(|row| row % settings.classes).collect();
        model.rng(RandomStream::Classes, 0).shuffle(&mut dealt);
        if settings.graphs.is_none() {
            return Self { class_of: dealt, ..model };
        }
        let class = |node| {
            let mut rng = model.rng(RandomStream::NodeClass, node);
            match rng.uniform() < GRAPH_CLASS_SHARE {
                true => dealt[model.graph_of(node)],
                false => rng.below(settings.classes.into()) as u32,
            }
        };
        Self { class_of: (0..settings.nodes as usize).map(class).collect(), graph_classes: dealt, ..model }
    }

    pub fn graph_of(&self, node: usize) -> usize {
        (node as u64 * u64::from(self.settings.graphs.unwrap_or(1)) / u64::from(self.settings.nodes)) as usize
    }

    pub fn nodes_of(&self, graph: usize) -> Range<usize> {
        let graphs = u64::from(self.settings.graphs.unwrap_or(1));
        let start = |graph: usize| (graph as u64 * u64::from(self.settings.nodes)).div_ceil(graphs) as usize;
        start(graph)..start(graph + 1)
    }

    pub fn features(&self, node: usize) -> impl Iterator<Item = f32> {
        let width = self.settings.features as usize;
        let mut rng = self.rng(RandomStream::Features, node);
        self.means[self.class_of[node] as usize * width..][..width]
            .iter()
            .map(move |mean| mean + rng.normal() as f32)
    }

    /// A node's regression target: its class plus 1, with noise. The 1 keeps relative errors defined.
    pub fn target(&self, node: usize) -> f64 {
        f64::from(self.class_of[node]) + 1.0 + TARGET_NOISE * self.rng(RandomStream::Target, node).normal()
    }

    /// Both directions of each edge as `(source, destination)`, sorted and distinct.
    pub fn edges(&self, time: u32) -> Vec<(u32, u32)> {
        let (urn, count) = (WeightedNodes::new(self), self.settings.edges_at_a_time() as usize);
        let mut edges = vec![(0, 0); 2 * count];
        edges.par_chunks_exact_mut(2).enumerate().for_each(|(edge, both)| {
            let (a, b) = urn.draw_edge(
                self.settings.homophily,
                &mut self.rng(RandomStream::Edge, time as usize * count + edge),
            );
            both.copy_from_slice(&[(a, b), (b, a)]);
        });
        edges.retain(|(a, b)| a != b);
        edges.par_sort_unstable_by_key(|&(a, b)| u64::from(a) << 32 | u64::from(b));
        edges.dedup();
        edges
    }

    /// Visits the edges of `edges` a block at a time, but unsorted and with their repeats.
    pub fn each_drawn<E>(&self, mut visit: impl FnMut(&[[u32; 2]]) -> Result<(), E>) -> Result<(), E> {
        const BLOCK: usize = 1 << 15;
        let (urn, count, mut block) =
            (WeightedNodes::new(self), self.settings.drawn_edges() as usize, Vec::new());
        (0..count).step_by(BLOCK).try_for_each(|first| {
            let both_ways = |edge| {
                let (a, b) = urn.draw_edge(self.settings.homophily, &mut self.rng(RandomStream::Edge, edge));
                [[a, b], [b, a]]
            };
            (first..count.min(first + BLOCK)).into_par_iter().map(both_ways).collect_into_vec(&mut block);
            block.retain(|[[a, b], _]| a != b);
            visit(block.as_flattened())
        })
    }

    /// How likely a node is to be an endpoint, as an integer so that sums are exact.
    fn weight(&self, node: usize) -> u64 {
        match self.settings.degrees {
            Degrees::Uniform => 1,
            Degrees::PowerLaw => {
                // Pareto weights give degrees with exponent 2.5. They are capped so that few of a hub's edges
                // repeat.
                let weight = libm::pow(1.0 - self.rng(RandomStream::Weight, node).uniform(), -1.0 / 1.5);
                (256.0 * weight.min(libm::sqrt(self.nodes_of(self.graph_of(node)).len() as f64))) as u64
            }
        }
    }

    fn rng(&self, draw: RandomStream, index: usize) -> Rng {
        Rng::keyed(&[STREAM, self.settings.seed, draw as u64, index as u64])
    }
}

/// Draws nodes by weight. They are laid along a line by graph and then class, each with a length equal to its
/// weight.
struct WeightedNodes<'a> {
    model: &'a BlockModel,
    /// A place for each node, and a last one that starts where the line ends.
    places: Vec<WeightedNode>,
    /// Where each run of nodes that share a graph and a class starts, and where the last ends.
    block_starts: Vec<u64>,
    /// A lookup table of the place at every `1 << shift` points of the line. A binary search would miss the
    /// CPU cache at each step on a long line.
    guide: Vec<u32>,
    shift: u32,
}

/// A node, and where its stretch of the line starts.
#[derive(Clone, Copy)]
struct WeightedNode {
    start: u64,
    node: u32,
    block: u32,
}

impl<'a> WeightedNodes<'a> {
    fn new(model: &'a BlockModel) -> Self {
        const PLACES_PER_GUIDE: u64 = 4;
        let block = |node: u32| (model.graph_of(node as usize), model.class_of[node as usize]);
        let mut nodes: Vec<u32> = (0..model.settings.nodes).collect();
        nodes.par_sort_by_key(|&node| block(node));
        let (mut places, mut block_starts, mut end) = (Vec::with_capacity(nodes.len() + 1), vec![0], 0);
        for (block, members) in (0..).zip(nodes.chunk_by(|&a, &b| block(a) == block(b))) {
            for &node in members {
                places.push(WeightedNode { start: end, node, block });
                end += model.weight(node as usize);
            }
            block_starts.push(end);
        }
        places.push(WeightedNode { start: end, node: 0, block: 0 });
        let shift = (PLACES_PER_GUIDE * end / nodes.len() as u64).max(1).ilog2();
        drop(nodes);
        let mut guide = Vec::with_capacity((end >> shift) as usize + 1);
        for (at, next) in (0..).zip(&places[1..]) {
            guide.resize(next.start.div_ceil(1 << shift) as usize, at);
        }
        Self { model, places, block_starts, guide, shift }
    }

    fn draw_edge(&self, homophily: f64, rng: &mut Rng) -> (u32, u32) {
        let source = self.place_at(rng.below(self.places[self.places.len() - 1].start));
        let class_start = self.block_starts[source.block as usize];
        let class_length = self.block_starts[source.block as usize + 1] - class_start;
        let graph = self.model.nodes_of(self.model.graph_of(source.node as usize));
        let graph_start = self.places[graph.start].start;
        let graph_length = self.places[graph.end].start - graph_start;
        let other = if class_length == graph_length || rng.uniform() < homophily {
            class_start + rng.below(class_length)
        } else {
            let outside = graph_start + rng.below(graph_length - class_length);
            if outside < class_start { outside } else { outside + class_length }
        };
        (source.node, self.place_at(other).node)
    }

    fn place_at(&self, point: u64) -> WeightedNode {
        let mut at = self.guide[(point >> self.shift) as usize] as usize;
        while self.places[at + 1].start <= point {
            at += 1;
        }
        self.places[at]
    }
}
