//! Turns mini-batches into the arrays that some of a plan's stages read.

use std::collections::BTreeSet;

use gnnc_backend::Batch;
use gnnc_ir::RequiredBatchData;
use gnnc_planner::layout::{DegreeKind, EdgeScope, InputRole, MapRole, SetRole};
use gnnc_planner::{Plan, Stage};
use gnnc_store::Labels;

use super::roles::RoleResolver;
use super::{MiniBatch, SharedAggregates, TargetScaling};
use crate::error::Result;
use crate::graph::GraphStore;

/// The plan and the data that every batch of one run is assembled from.
#[derive(Clone, Copy)]
pub(crate) struct RunContext<'a> {
    pub plan: &'a Plan,
    pub store: &'a GraphStore,
    /// The targets of the task's rows, in the data's units.
    pub labels: &'a Labels,
    pub target_scaling: Option<&'a TargetScaling>,
    pub class_weights: &'a [f32],
    pub aggregates: &'a SharedAggregates,
}

impl RunContext<'_> {
    /// The width of the plan's result, such as the number of classes or the size of an embedding.
    pub fn output_width(&self) -> usize {
        self.plan.layout.catalog[self.plan.results.outputs].width
    }
}

/// Builds the input arrays of some stages from mini-batches.
pub(crate) struct Assembler<'a> {
    pub context: RunContext<'a>,
    pub needs: RequiredBatchData,
}

impl<'a> Assembler<'a> {
    pub fn new(context: RunContext<'a>, stages: &[&Stage]) -> Self {
        let executables = stages.iter().flat_map(|stage| stage.executables()).map(|it| &**it);
        Self { context, needs: RequiredBatchData::of(executables, &context.plan.layout.catalog) }
    }

    pub fn sets(&self) -> impl Iterator<Item = SetRole> {
        self.needs.sets.iter().map(|&set| self.context.plan.layout.set_role(set))
    }

    /// The sets whose rows need global ids, because random numbers are keyed by them.
    pub fn sets_with_ids(&self) -> impl Iterator<Item = SetRole> {
        self.needs.ids.iter().map(|&set| self.context.plan.layout.set_role(set))
    }

    pub fn maps(&self) -> impl Iterator<Item = MapRole> {
        self.needs.maps.iter().chain(&self.needs.groups).map(|&map| self.context.plan.layout.map_role(map))
    }

    pub fn inputs(&self) -> impl Iterator<Item = InputRole> {
        self.needs.inputs.iter().map(|&input| self.context.plan.layout.input_role(input))
    }

    /// The edge lists that the stages read, or that the edges of a relation are taken from.
    pub fn edge_lists(&self) -> BTreeSet<EdgeScope> {
        self.sets().filter_map(SetRole::edges).map(EdgeScope::untyped).collect()
    }

    pub fn reads_a_relation(&self) -> bool {
        self.sets().filter_map(SetRole::edges).any(|edges| edges.relation.is_some())
    }

    /// Whether the stages read anything that needs the global ids of a mini-batch's edges.
    pub fn reads_edge_ids(&self) -> bool {
        let is_edge_column = |input| {
            matches!(input, InputRole::EdgeWeight(_) | InputRole::EdgeFeatures(_) | InputRole::TypeDegree(_))
        };
        self.sets_with_ids().any(|set| matches!(set, SetRole::Edges(_)))
            || self.reads_a_relation()
            || self.inputs().any(is_edge_column)
            || self.maps().any(|map| matches!(map, MapRole::EdgeType(_)))
    }

    pub fn assemble(&self, batch: &MiniBatch) -> Result<Batch> {
        Ok(Batch::assemble(&self.context.plan.layout.catalog, &self.needs, &self.roles(batch)?)?)
    }

    pub(super) fn roles<'b>(&'b self, batch: &'b MiniBatch) -> Result<RoleResolver<'b>> {
        let mut unbound = self.inputs().filter(|input| !batch.bindings.inputs.contains_key(input));
        let reads_out_degrees =
            unbound.any(|input| matches!(input, InputRole::Degree { kind: DegreeKind::Out, .. }));
        let out_degrees = if reads_out_degrees { self.context.store.out_degrees()? } else { &[] };
        Ok(RoleResolver::new(self.context, batch, out_degrees))
    }
}
