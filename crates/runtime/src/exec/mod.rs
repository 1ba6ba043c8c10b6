//! Executors: how a plan's stages run where the graph is placed. They know no task.

mod distributed;
mod feeder;
mod inference;
mod layerwise;
mod outputs;
mod prefetch;
mod row_cache;
mod stepper;

use std::sync::{Arc, MutexGuard};

use gnnc_backend::{Backend, Batch, TrainingStep};
use gnnc_planner::Plan;

use self::distributed::DistributedExecutor;
pub(crate) use self::feeder::Feeder;
use self::inference::FullGraphInference;
pub(crate) use self::inference::{NodeInference, StageRunner};
use self::layerwise::{LayerWiseExecutor, LoadedLayer, runs_within};
pub(crate) use self::outputs::{Outputs, select};
pub(crate) use self::prefetch::{PeekNextBatch, PreparedBatch, count_aggregations};
pub(crate) use self::stepper::StepRunner;
use crate::batch::{Assembler, MiniBatch, RunContext};
use crate::context::ProcessGroup;
use crate::error::Result;
use crate::graph::Shard;
use crate::report::{Counters, RankReport};
use crate::sample::{Sampler, full_graph};
use crate::state::{StaleRows, Weights};

/// The step number that keys an evaluation's random numbers. Training never reaches it.
pub(crate) const EVALUATION_STEP: u64 = u64::MAX;

/// Where a run's graph lives.
#[derive(Clone)]
pub(crate) enum Placement {
    /// One process has the whole graph, in memory or on disk.
    Local,
    /// Each rank has one part of the graph.
    Sharded(Arc<Shard>),
    /// Each rank has the whole graph, and trains on its own share of the rows.
    Replicated(Arc<ProcessGroup>),
}

impl Placement {
    pub fn executor<'a>(&'a self, context: RunContext<'a>, train: &[u32]) -> Result<Box<dyn Executor + 'a>> {
        Ok(match self {
            Self::Sharded(shard) => {
                Box::new(DistributedExecutor::new(context, &shard.group, Some(shard), train)?)
            }
            Self::Replicated(group) => Box::new(DistributedExecutor::new(context, group, None, train)?),
            Self::Local => match context.plan.loading.disk {
                Some(loading) => {
                    let scratch = context.store.scratch().unwrap_or(&context.store.workspace.scratch);
                    Box::new(LayerWiseExecutor { loading, scratch })
                }
                None => Box::new(LocalExecutor),
            },
        })
    }
}

/// Runs training and inference for one placement of the graph. The defaults suit one process with its graph in memory.
pub(crate) trait Executor: Sync {
    /// A back end that runs the plan's stages on `device` with their communication. None if they need none.
    fn attach<'b>(&'b self, _device: &'b mut dyn Backend) -> Option<Box<dyn Backend + 'b>> {
        None
    }

    /// All of the graph that this process has, as one batch whose loss reads `train`.
    fn full_graph(&self, assembler: &Assembler, train: &[u32]) -> MiniBatch {
        full_graph::sample(assembler, train)
    }

    /// Computes a value for every node. `full_graph` is the assembled [`Self::full_graph`].
    fn inference<'a>(
        &'a self,
        context: RunContext<'a>,
        full_graph: &'a Batch,
        step: TrainingStep,
        backend: &mut dyn Backend,
    ) -> Result<Box<dyn NodeInference + 'a>> {
        Ok(Box::new(FullGraphInference::new(context, full_graph, step, backend)?))
    }

    /// Collects the outputs of `nodes`, or of all nodes, from the outputs that this process computed.
    fn gather_outputs(&self, own: Outputs, nodes: Option<&[u32]>, width: usize) -> Result<Outputs> {
        match nodes {
            Some(nodes) => own.select(nodes, width),
            None => Ok(own),
        }
    }

    /// The sampler that draws in place of the task's, where the edges are spread over ranks.
    fn sampler(&self) -> Option<&dyn Sampler> {
        None
    }

    /// The number of batches that are sampled ahead of the step.
    fn prefetch(&self, plan: &Plan) -> usize {
        plan.loading.prefetch
    }

    /// Offers the device the feature rows that sampling reads most.
    fn fill_row_cache(&self, context: RunContext, backend: &mut dyn Backend) -> Result {
        row_cache::fill(context.plan, context.store, backend)
    }

    /// Runs before each step, and returns the step's number of examples over all ranks.
    fn begin_step(&self, batch: &PreparedBatch) -> Result<usize> {
        Ok(batch.examples)
    }

    /// Adds the communication of the training steps since the last call to the counters.
    fn count_steps(&self, _counters: &mut Counters) {}

    /// Adds the sampler's communication. It is called at an epoch's end, since a resumed epoch is sampled again whole.
    fn count_sampling(&self, _counters: &mut Counters) {}

    /// After a failed step, frees a sampler's thread that waits for other ranks.
    fn abandon_sampling(&self) {}

    fn stale_rows(&self) -> Option<MutexGuard<'_, StaleRows>> {
        None
    }

    /// Keeps this process's rows of the parameters that are sharded.
    fn scatter_weights(&self, weights: Weights) -> Weights {
        weights
    }

    /// Gives rank 0 the whole of each parameter.
    fn gather_weights(&self, weights: Weights) -> Result<Weights> {
        Ok(weights)
    }

    /// The counters of all ranks together, and what each rank held and sent.
    fn gather_counters(&self, own: Counters) -> Result<(Counters, Vec<RankReport>)> {
        Ok((own, Vec::new()))
    }
}

/// The executor of one process with its graph in memory.
struct LocalExecutor;

impl Executor for LocalExecutor {}

/// Runs `work` with the executor's back end on `device`.
pub(crate) fn with_backend<T>(
    executor: &dyn Executor,
    device: &mut dyn Backend,
    work: impl FnOnce(&mut dyn Backend) -> T,
) -> T {
    if let Some(mut backend) = executor.attach(device) {
        return work(&mut *backend);
    }
    work(device)
}
