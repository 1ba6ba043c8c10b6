//! The planner's result.

use std::collections::BTreeMap;
use std::sync::Arc;

use gnnc_dsl::spec::{Pass, Spec};
use gnnc_ir::{Executable, MapId, SetId, TableId};
use serde::Serialize;

use crate::layout::Layout;
use crate::{
    BufferedParameter, LazyParameter, LoaderSettings, MemoryEstimate, NodeMemory, OptimizerTables, Parameter,
    ProbeTables, ProgramSegment, ResultTables, Statistics, WorkEstimate,
};

/// The compiled programs and the settings of a run, for one split of one data set.
#[derive(Clone, Debug)]
pub struct Plan {
    pub spec: Spec,
    pub statistics: Statistics,
    pub layout: Layout,
    pub parameters: Vec<Parameter>,
    pub memories: Vec<NodeMemory>,
    /// The number of aggregations between the features and the loss.
    pub model_hops: usize,
    pub results: ResultTables,
    pub training_probes: ProbeTables,
    pub evaluation_probes: ProbeTables,
    pub rates: OptimizerTables,
    /// The work that runs once: on the whole graph for a node task, and on the training graphs for a graph task.
    pub prepare: Stage,
    /// One training step: the loss, its gradients and the update.
    pub train: Stage,
    /// The forward pass that gives the outputs. For a head on pairs it gives only the node values that `decode`
    /// reads, and on an event stream only the memories' new rows.
    pub evaluate: Stage,
    /// The stages of layer-wise inference, each of which runs over all pieces of the graph. If there are any,
    /// `evaluate` is empty.
    pub layers: Vec<Stage>,
    /// The tables that the evaluation gives.
    pub evaluated: Vec<TableId>,
    /// The decoder, which gives the outputs of some pairs, and for events the memories' new rows too. It is empty
    /// for other heads.
    pub decode: Stage,
    pub loading: LoaderSettings,
    pub buffered: Vec<BufferedParameter>,
    pub lazy: Vec<LazyParameter>,
    /// The parameters of which each rank holds only its own nodes' rows.
    pub sharded: Vec<TableId>,
    /// Every pass and every approximation, in the order of their use.
    pub decisions: Vec<PassDecision>,
    pub memory: MemoryEstimate,
}

/// A compiled program.
#[derive(Clone, Debug)]
pub struct Stage {
    pub executable: Arc<Executable>,
    /// The estimated work of each kernel.
    pub work: Vec<WorkEstimate>,
    /// The estimated rows of each set that the stage uses, in its largest batch.
    pub largest_rows: BTreeMap<SetId, usize>,
    /// The map of each aggregation over neighbours that the stage does for training.
    pub aggregations: Vec<MapId>,
    /// The program segments that several ranks run, with exchanges between them. `executable` is then the last
    /// segment's, which writes the results. One process has none.
    pub legs: Vec<ProgramSegment>,
}

/// Whether a pass fired, and why.
#[derive(Clone, Debug, Serialize)]
pub struct PassDecision {
    pub name: &'static str,
    pub class: PassGuarantee,
    pub fired: bool,
    pub reason: String,
    /// The estimated saving in one training step, where the cost model has a figure.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub saved_seconds: Option<f64>,
}

/// The guarantee that a compiler pass gives about its effect on results.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum PassGuarantee {
    /// The pass never changes a bit of the result.
    SameBits,
    /// The result is equal up to rounding.
    SameMaths,
    /// The pass changes the result, and is used only when the spec asks.
    Approximate,
}

impl Plan {
    /// The names of the approximate methods in use.
    pub fn approximations(&self) -> Vec<&'static str> {
        let approximate = self
            .decisions
            .iter()
            .filter(|decision| decision.fired && decision.class == PassGuarantee::Approximate);
        approximate.map(|decision| decision.name).collect()
    }
}

impl PassDecision {
    pub(crate) fn new(pass: Pass, fired: bool, reason: impl Into<String>) -> Self {
        let class = match pass {
            Pass::Recompute | Pass::BufferReuse | Pass::Macrobatch | Pass::Prefetch | Pass::Pack => {
                PassGuarantee::SameBits
            }
            _ => PassGuarantee::SameMaths,
        };
        Self { name: pass.name(), class, fired, reason: reason.into(), saved_seconds: None }
    }

    pub(crate) fn disabled(pass: Pass) -> Self {
        Self::new(pass, false, "turned off by `plan.disable`")
    }

    pub(crate) fn approximate(name: &'static str, reason: impl Into<String>) -> Self {
        Self {
            name,
            class: PassGuarantee::Approximate,
            fired: true,
            reason: reason.into(),
            saved_seconds: None,
        }
    }
}
