//! The parts of an event stream that a stage reads, so that a batch computes only those.

use gnnc_planner::MemorySource;
use gnnc_planner::layout::{
    EdgeFact, EdgeScope, HopRange, InputRole, MapRole, SetRole, StreamInput, StreamMap, StreamSet,
};

use crate::batch::Assembler;

/// What distinguishes two occurrences of a node in a batch. Occurrences that do not differ share a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum RowGranularity {
    /// All occurrences of a node share one row.
    Node,
    /// Occurrences differ if they see different events of the node itself.
    Visible,
    /// Occurrences differ if they see different events of the whole stream.
    Cut,
    Time,
}

#[derive(Default)]
pub(crate) struct RequiredInputs {
    pub(super) sets: Vec<StreamSet>,
    pub(super) maps: Vec<StreamMap>,
    /// The edge lists that get self loops.
    pub(super) looped: Vec<EdgeScope>,
    /// The stream inputs and the degree inputs that the stage reads.
    pub(super) inputs: Vec<InputRole>,
    /// For each hop, the granularity of the rows that it adds.
    pub(super) grains: Vec<RowGranularity>,
    /// How the model's memories are written.
    pub(super) writers: Vec<MemorySource>,
    /// Whether neighbours read their rows from the embedding cache of `reuse`.
    pub(super) reads_cache: bool,
}

fn hop(scope: HopRange) -> usize {
    if let HopRange::Hop(hop) = scope { hop } else { 0 }
}

impl RequiredInputs {
    pub fn of(assembler: &Assembler) -> Self {
        let (plan, maps) = (assembler.context.plan, assembler.maps());
        let mut maps = Vec::from_iter(
            maps.filter_map(|map| if let MapRole::Stream(map) = map { Some(map) } else { None }),
        );
        maps.dedup();
        let inputs = assembler.inputs();
        let inputs = Vec::from_iter(
            inputs.filter(|input| matches!(input, InputRole::Stream(_) | InputRole::Degree { .. })),
        );

        let reach = |set| match set {
            SetRole::Nodes(scope) => hop(scope),
            SetRole::Edges(edges) | SetRole::Steps(edges) => hop(edges.into) + 1,
            _ => 0,
        };
        let last = assembler.sets().map(reach).max().unwrap_or(0);
        let mut grains = vec![RowGranularity::Node; last + 1];
        for &input in &inputs {
            let (scope, grain) = match input {
                InputRole::Stream(StreamInput::Idle(scope)) => (scope, RowGranularity::Time),
                InputRole::Stream(StreamInput::Edge(edges, EdgeFact::Age)) => {
                    (edges.into, RowGranularity::Time)
                }
                InputRole::Stream(StreamInput::Origin(scope)) | InputRole::Degree { scope, .. } => {
                    (scope, RowGranularity::Visible)
                }
                _ => continue,
            };
            grains[hop(scope)] = grains[hop(scope)].max(grain);
        }
        // A row is part of every later hop too, and its neighbours are seen as of its own cut-off.
        for at in (0..last).rev() {
            let of_neighbors = if grains[at + 1] == RowGranularity::Node {
                RowGranularity::Visible
            } else {
                grains[at + 1].max(RowGranularity::Cut)
            };
            grains[at] = grains[at].max(of_neighbors);
        }
        Self {
            sets: assembler
                .sets()
                .filter_map(|set| if let SetRole::Stream(set) = set { Some(set) } else { None })
                .collect(),
            reads_cache: maps.iter().any(|&map| matches!(map, StreamMap::Donor(scope) if hop(scope) > 0)),
            writers: plan.memories.iter().map(|memory| memory.writer).collect(),
            looped: assembler.edge_lists().into_iter().filter(|edges| edges.loops).collect(),
            maps,
            inputs,
            grains,
        }
    }
}
