//! What a stage reads of a stream, so that a batch holds no more than that.

use gnnc_planner::Writer;
use gnnc_planner::layout::{EdgeFact, Input, Map, Scope, Set, StreamInput, StreamMap, StreamSet};

use crate::batch::Assembler;

/// What tells two moments of one node apart. Those that are alike share a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Grain {
    /// Nothing does.
    Node,
    /// The node's own events that they see.
    Visible,
    /// All the events that they see.
    Cut,
    Time,
}

#[derive(Default)]
pub(crate) struct Wants {
    pub(super) sets: Vec<StreamSet>,
    pub(super) maps: Vec<StreamMap>,
    /// Those of streams, and degrees.
    pub(super) inputs: Vec<Input>,
    /// For each hop, of the rows that it adds.
    pub(super) grains: Vec<Grain>,
    /// How the model's memories are written.
    pub(super) writers: Vec<Writer>,
    /// Whether neighbours take rows from `reuse`.
    pub(super) has_donors: bool,
}

fn hop(scope: Scope) -> usize {
    if let Scope::Hop(hop) = scope { hop } else { 0 }
}

impl Wants {
    pub fn of(assembler: &Assembler) -> Self {
        let (plan, needs) = (assembler.materials.plan, &assembler.needs);
        let maps = needs.maps.iter().chain(&needs.groups).map(|&map| plan.layout.map_role(map));
        let mut maps =
            Vec::from_iter(maps.filter_map(|map| if let Map::Stream(map) = map { Some(map) } else { None }));
        maps.dedup();
        let inputs = needs.inputs.iter().map(|&input| plan.layout.input_role(input));
        let inputs =
            Vec::from_iter(inputs.filter(|input| matches!(input, Input::Stream(_) | Input::Degree { .. })));

        let reach = |set| match set {
            Set::Nodes(scope) => hop(scope),
            Set::Edges(edges) | Set::Steps(edges) => hop(edges.into) + 1,
            _ => 0,
        };
        let last = assembler.sets().map(reach).max().unwrap_or(0);
        let mut grains = vec![Grain::Node; last + 1];
        for &input in &inputs {
            let (scope, grain) = match input {
                Input::Stream(StreamInput::Idle(scope)) => (scope, Grain::Time),
                Input::Stream(StreamInput::Edge(edges, EdgeFact::Age)) => (edges.into, Grain::Time),
                Input::Stream(StreamInput::Origin(scope)) | Input::Degree { scope, .. } => {
                    (scope, Grain::Visible)
                }
                _ => continue,
            };
            grains[hop(scope)] = grains[hop(scope)].max(grain);
        }
        // A row is part of every later hop too, and its neighbours are seen as of its own moment.
        for at in (0..last).rev() {
            let of_neighbors =
                if grains[at + 1] == Grain::Node { Grain::Visible } else { grains[at + 1].max(Grain::Cut) };
            grains[at] = grains[at].max(of_neighbors);
        }
        Self {
            sets: assembler
                .sets()
                .filter_map(|set| if let Set::Stream(set) = set { Some(set) } else { None })
                .collect(),
            has_donors: maps.iter().any(|&map| matches!(map, StreamMap::Donor(scope) if hop(scope) > 0)),
            writers: plan.memories.iter().map(|memory| memory.writer).collect(),
            maps,
            inputs,
            grains,
        }
    }
}
