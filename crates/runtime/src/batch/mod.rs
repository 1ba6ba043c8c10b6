//! From the nodes and edges that a sampler chose to the arrays that a plan reads.

mod hag;
mod source;

use std::sync::Arc;

use gnnc_backend::{Batch, Shared};
use gnnc_ir::Needs;
use gnnc_planner::layout::{Degree, Input, Map, Set};
use gnnc_planner::{Plan, Stage};
use gnnc_store::Adjacency;
use gnnc_store::disk::Ranked;

pub(crate) use self::hag::SharedAggregates;
use crate::Error;
use crate::data::Data;
use crate::feature_store::FeatureStore;
use crate::pairs::PairList;
use crate::stream::Moments;

/// What a sampler chose.
pub(crate) struct Sample {
    pub graph: Subgraph,
    pub hops: Hops,
    /// Their ends are places in the first hop or, if there is none, in the subgraph.
    pub pairs: PairList,
    pub features: FeatureStore,
    /// Where `features` is a copy of some of the data set's rows, their numbers.
    pub origins: Option<Shared<u32>>,
    /// The row of `features` for each node of the hops. Without it, the rows follow the graph's nodes.
    pub feature_rows: Option<Vec<u32>>,
    /// The rows that were fetched on this sample's account.
    pub rows_fetched: usize,
    pub traffic: Traffic,
    pub slots: Option<Slots>,
    pub piece: Option<Piece>,
    pub moments: Option<Moments>,
    pub frames: Option<crate::windows::Frames>,
}

/// The bytes that moved on a sample's account.
#[derive(Clone, Copy, Default)]
pub(crate) struct Traffic {
    /// From the disk, for the steps.
    pub read: u64,
    /// To and from the disk, to lay rows out and to fill caches beforehand.
    pub packed: u64,
}

/// Where a sample lies in a buffer of parts.
pub(crate) struct Slots {
    pub held: Arc<[u32]>,
    /// The buffer's row for each node of the hops.
    pub rows: Vec<u32>,
}

/// What a piece of the graph reads from outside itself. Its edges' sources are numbers in the data set.
pub(crate) struct Piece {
    /// The nodes that the inputs on senders have rows for, if not all.
    pub senders: Option<Ranked>,
    pub inputs: Vec<(Input, Shared<f32>)>,
}

pub(crate) struct Subgraph {
    /// Each node's number in the data set. None where that is its own.
    pub nodes: Option<Vec<u32>>,
    pub edges: EdgeList,
    /// The graphs that it holds whole, if it is made of such, and the first node of each.
    pub graphs: Vec<u32>,
    pub graph_offsets: Vec<usize>,
}

/// The nodes that the loss reads, and those around them.
#[derive(Default)]
pub(crate) struct Hops {
    /// Nodes of the subgraph. Each hop is a prefix of this list.
    pub nodes: Vec<u32>,
    pub sizes: Vec<usize>,
    /// The edges into each hop. Their sources are places in `nodes` or, past the last hop, in the subgraph.
    pub edges: Vec<EdgeList>,
}

#[derive(Clone)]
pub(crate) struct EdgeList {
    pub adjacency: Arc<Adjacency>,
    /// Each edge's number in the data set. None where that is its own, or where the plan reads none.
    pub ids: Option<Arc<Vec<u64>>>,
}

/// Collects an [`EdgeList`] a node at a time.
pub(crate) struct EdgeWriter {
    adjacency: Adjacency,
    ids: Option<Vec<u64>>,
}

impl EdgeWriter {
    pub fn new(with_ids: bool) -> Self {
        Self { adjacency: Adjacency { offsets: vec![0], sources: Vec::new() }, ids: with_ids.then(Vec::new) }
    }

    /// Goes on from a copy of a list.
    pub fn continuing(list: &EdgeList) -> Self {
        Self { adjacency: (*list.adjacency).clone(), ids: list.ids.as_deref().cloned() }
    }

    pub fn push(&mut self, source: u32, id: usize) {
        self.adjacency.sources.push(source);
        if let Some(ids) = &mut self.ids {
            ids.push(id as u64);
        }
    }

    pub fn end_node(&mut self) {
        self.adjacency.offsets.push(self.adjacency.sources.len());
    }

    pub fn finish(self) -> EdgeList {
        EdgeList { adjacency: Arc::new(self.adjacency), ids: self.ids.map(Arc::new) }
    }
}

impl Subgraph {
    pub fn whole(data: &Data) -> Self {
        let edges = EdgeList { adjacency: data.dataset.adjacency.clone(), ids: None };
        Self { nodes: None, edges, graphs: Vec::new(), graph_offsets: data.graph_offsets() }
    }
}

impl Sample {
    /// A subgraph with a copy of its features.
    pub fn of_subgraph(data: &Data, graph: Subgraph, hops: Hops) -> Self {
        let features =
            graph.nodes.as_ref().map_or_else(|| data.features.clone(), |nodes| data.features.fetch(nodes));
        Self {
            rows_fetched: graph.edges.adjacency.nodes(),
            origins: graph.nodes.clone().map(|nodes| Arc::new(nodes) as _),
            graph,
            hops,
            pairs: PairList::default(),
            features,
            feature_rows: None,
            traffic: Traffic::default(),
            slots: None,
            piece: None,
            moments: None,
            frames: None,
        }
    }

    /// Pairs of the whole graph, whose features are read in place.
    pub fn of_pairs(data: &Data, pairs: PairList) -> Self {
        Self { pairs, rows_fetched: 0, ..Self::of_subgraph(data, Subgraph::whole(data), Hops::default()) }
    }
}

/// What all the batches of one plan are made from.
#[derive(Clone, Copy)]
pub(crate) struct Materials<'a> {
    pub plan: &'a Plan,
    pub data: &'a Data,
    pub class_weights: &'a [f32],
    pub aggregates: &'a SharedAggregates,
}

/// Turns samples into batches for some of a plan's stages.
pub(crate) struct Assembler<'a> {
    pub materials: Materials<'a>,
    pub needs: Needs,
}

impl<'a> Assembler<'a> {
    pub fn new(materials: Materials<'a>, stages: &[&Stage]) -> Self {
        Self {
            materials,
            needs: Needs::of(
                stages.iter().flat_map(|stage| stage.executables()).map(|it| &**it),
                &materials.plan.layout.catalog,
            ),
        }
    }

    pub fn sets(&self) -> impl Iterator<Item = Set> {
        self.needs.sets.iter().map(|&set| self.materials.plan.layout.set_role(set))
    }

    /// Whether samples must say which of the data set's edges they hold.
    pub fn reads_edge_ids(&self) -> bool {
        let layout = &self.materials.plan.layout;
        let mut inputs = self.needs.inputs.iter().map(|&input| layout.input_role(input));
        self.needs.ids.iter().any(|&set| matches!(layout.set_role(set), Set::Edges(_)))
            || inputs.any(|input| {
                matches!(input, Input::EdgeWeight(_) | Input::EdgeFeatures(_) | Input::TypeDegree(_))
            })
            || self.needs.maps.iter().any(|&map| matches!(layout.map_role(map), Map::EdgeType(_)))
    }

    pub fn assemble(&self, sample: &Sample) -> Result<Batch, Error> {
        let Materials { plan, data, .. } = self.materials;
        let mut inputs = self.needs.inputs.iter().map(|&input| plan.layout.input_role(input));
        let reads_out_degrees = inputs.any(|input| matches!(input, Input::Degree { kind: Degree::Out, .. }));
        let out_degrees =
            if reads_out_degrees && sample.moments.is_none() { data.out_degrees()? } else { &[] };
        let source = source::Source::new(self.materials, sample, out_degrees);
        Ok(Batch::assemble(&self.materials.plan.layout.catalog, &self.needs, &source)?)
    }
}

/// An array inside `owner`, lent without a copy.
pub(crate) fn lend<O: Send + Sync + 'static, T: 'static>(owner: O, part: fn(&O) -> &[T]) -> Shared<T> {
    struct Loan<O, T>(O, fn(&O) -> &[T]);

    impl<O, T> AsRef<[T]> for Loan<O, T> {
        fn as_ref(&self) -> &[T] {
            (self.1)(&self.0)
        }
    }

    Arc::new(Loan(owner, part))
}
