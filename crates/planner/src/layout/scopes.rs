//! Finds the edges that a role is about, and moves the role to other edges.

use gnnc_ir::{Op, RecurrenceEdges};

use super::{EdgeScope, InputRole, Layout, MapRole, SetRole};

impl Layout {
    /// Changes the roles of the maps that an operator follows, and of the input that it reads.
    pub(crate) fn with_roles(
        &mut self,
        op: Op,
        of_map: impl Fn(MapRole) -> MapRole,
        of_input: impl Fn(InputRole) -> InputRole,
    ) -> Op {
        let mut moved = |map| self.map(of_map(self.map_role(map)));
        match op {
            Op::Gather(map) => Op::Gather(moved(map)),
            Op::Softmax(map) => Op::Softmax(moved(map)),
            Op::GroupSize(map) => Op::GroupSize(moved(map)),
            Op::Segment { map, reducer } => Op::Segment { map: moved(map), reducer },
            Op::Scan { id, links } => Op::Scan {
                id,
                links: RecurrenceEdges { read: moved(links.read), write: moved(links.write), ..links },
            },
            Op::Input(input) => Op::Input(self.input(of_input(self.input_role(input)))),
            other => other,
        }
    }

    /// Moves an operator to the edges that `change` gives for its own.
    pub(crate) fn with_edges(&mut self, op: Op, change: impl Fn(EdgeScope) -> EdgeScope) -> Op {
        self.with_roles(op, |map| map.with_edges(&change), |input| input.with_edges(&change))
    }
}

impl SetRole {
    fn edges_mut(&mut self) -> Option<&mut EdgeScope> {
        match self {
            Self::Edges(edges) | Self::Steps(edges) | Self::StepLinks(edges) | Self::StepEnds(edges) => {
                Some(edges)
            }
            _ => None,
        }
    }

    /// The edges that the set's rows are, or that they are the steps of a loop over.
    pub fn edges(mut self) -> Option<EdgeScope> {
        self.edges_mut().copied()
    }

    pub(crate) fn with_edges(mut self, change: impl FnOnce(EdgeScope) -> EdgeScope) -> Self {
        if let Some(edges) = self.edges_mut() {
            *edges = change(*edges);
        }
        self
    }
}

impl MapRole {
    /// Moves a map to other edges, if it starts from edges or from the steps of a loop over them.
    pub(crate) fn with_edges(mut self, change: impl FnOnce(EdgeScope) -> EdgeScope) -> Self {
        if let Self::Source(edges)
        | Self::Target(edges)
        | Self::EdgeType(edges)
        | Self::StepSource(edges)
        | Self::StepBefore(edges)
        | Self::StepAfter(edges)
        | Self::EndStep(edges)
        | Self::EndNode(edges) = &mut self
        {
            *edges = change(*edges);
        }
        self
    }
}

impl InputRole {
    /// Moves an input to other edges, if it is a column of a static graph's edges.
    pub(crate) fn with_edges(mut self, change: impl FnOnce(EdgeScope) -> EdgeScope) -> Self {
        if let Self::TypeDegree(edges) | Self::EdgeWeight(edges) | Self::EdgeFeatures(edges) = &mut self {
            *edges = change(*edges);
        }
        self
    }
}
