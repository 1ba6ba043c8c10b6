//! Finds the edges that a role is about, and moves the role to other edges.

use super::{EdgeScope, InputRole, MapRole, SetRole};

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
    /// The same map from other edges, if it starts from edges or from the steps of a loop over them.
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
    /// The same column of other edges, if it is a column of a static graph's edges.
    pub(crate) fn with_edges(mut self, change: impl FnOnce(EdgeScope) -> EdgeScope) -> Self {
        if let Self::TypeDegree(edges) | Self::EdgeWeight(edges) | Self::EdgeFeatures(edges) = &mut self {
            *edges = change(*edges);
        }
        self
    }
}
