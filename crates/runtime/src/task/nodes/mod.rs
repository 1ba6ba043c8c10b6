//! `node_classification` and `node_regression`.

use gnnc_backend::Backend;
use gnnc_dsl::spec::Spec;
use gnnc_store::{GraphKind, Labels, Level};

use super::{DataSource, EvalRows, Evaluation, Evaluator, EvaluatorArgs, ExecutionContext, Task, TaskData};
use crate::error::Result;
use crate::exec::{NodeInference, Outputs};
use crate::graph::GraphStore;

struct NodeTask {
    labels: Labels,
}

pub(super) fn load(source: &DataSource) -> Result<TaskData> {
    let mut dataset = source.read(GraphKind::Static)?;
    source.select_type(&mut dataset)?;
    let labels = source.labels(&dataset, Level::Nodes)?;
    Ok(TaskData::new(source.store(dataset, false)?.0, NodeTask { labels }))
}

impl Task for NodeTask {
    fn labels(&self) -> &Labels {
        &self.labels
    }

    fn warnings(&self, spec: &Spec, _: &GraphStore, is_sharded: bool) -> Vec<String> {
        unused_keys(spec, is_sharded)
    }
}

/// Warns of the keys for several ranks, in a run on one.
pub(super) fn unused_keys(spec: &Spec, is_sharded: bool) -> Vec<String> {
    let unused = [
        (
            spec.partition.is_some() && !spec.samples_parts(),
            "`partition` is unused: on one rank, only the cluster sampler and a buffer read it",
        ),
        (
            !spec.distributed.is_default(),
            "`distributed` is unused: only several ranks on a graph's parts read it",
        ),
    ];
    unused.into_iter().filter(|&(is_set, _)| is_set && !is_sharded).map(|(_, text)| text.into()).collect()
}

/// Evaluates every node, and keeps the rows that were asked for.
pub(super) struct NodeEvaluator<'a> {
    pub run: ExecutionContext<'a>,
    inference: Box<dyn NodeInference + 'a>,
    pub val: &'a [u32],
}

impl<'a> NodeEvaluator<'a> {
    pub fn new(on: EvaluatorArgs<'a>, backend: &mut dyn Backend) -> Result<Self> {
        let EvaluatorArgs { run, fixed, val } = on;
        Ok(Self { run, inference: run.executor.inference(run.context, fixed, run.step, backend)?, val })
    }

    /// The outputs of these nodes, or of all, in the data's units.
    pub fn outputs(&self, nodes: Option<&[u32]>, backend: &mut dyn Backend) -> Result<Outputs> {
        let ExecutionContext { context, executor, .. } = self.run;
        let own = self.inference.outputs(backend)?.unscaled(context.target_scaling)?;
        executor.gather_outputs(own, nodes, context.output_width())
    }
}

impl Evaluator for NodeEvaluator<'_> {
    fn evaluate(&self, rows: EvalRows, backend: &mut dyn Backend) -> Result<Evaluation> {
        Ok(Evaluation::of_rows(
            self.outputs((rows == EvalRows::Validation).then_some(self.val), backend)?,
            rows,
        ))
    }
}
