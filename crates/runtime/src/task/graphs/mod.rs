//! `graph_classification` and `graph_regression`.

use gnnc_backend::Backend;
use gnnc_dsl::spec::Spec;
use gnnc_planner::GraphSize;
use gnnc_store::{GraphKind, Labels, Level, OutputTable, Split};

use super::{
    AnyEvaluator, BatchEvaluator, DataSource, EvalRows, Evaluator, EvaluatorArgs, ExecutionContext,
    OutputKind, PredictQuery, Task, TaskData, Workload, query, scoring_bytes,
};
use crate::batch::{Assembler, MiniBatch, RunContext};
use crate::error::Result;
use crate::exec::Executor;
use crate::graph::GraphStore;
use crate::sample::{self, BatchSizes, graphs};

struct GraphTask {
    labels: Labels,
}

pub(super) fn load(source: &DataSource) -> Result<TaskData> {
    let dataset = source.read(GraphKind::Static)?;
    let labels = source.labels(&dataset, Level::Graphs)?;
    Ok(TaskData::new(source.store(dataset, false)?.0, GraphTask { labels }))
}

impl Task for GraphTask {
    fn level(&self) -> Level {
        Level::Graphs
    }

    fn labels(&self) -> &Labels {
        &self.labels
    }

    fn workload(&self, spec: &Spec, store: &GraphStore, split: &Split) -> Result<Workload> {
        let training = match sample::for_spec(spec, store, &split.train, None) {
            Some(sampler) => sampler.sizes()?,
            None => BatchSizes::single(graphs::extent(store, &split.train), Vec::new()),
        };
        Ok(Workload {
            evaluation: largest_chunk(store, store.extent().graphs),
            kept_bytes: scoring_bytes(&self.labels, split) + copied_graphs(spec, store, split) as usize,
            ..Workload::new(training, store)
        })
    }

    fn evaluates_fixed_batch(&self) -> bool {
        false
    }

    fn fixed_batch(&self, _: &dyn Executor, assembler: &Assembler, train: &[u32]) -> MiniBatch {
        let RunContext { plan, store, .. } = assembler.context;
        match plan.spec.sampler {
            Some(_) => graphs::sample(store, &[], false),
            None => graphs::sample(store, train, assembler.reads_edge_ids()),
        }
    }

    fn evaluator<'a>(&'a self, on: EvaluatorArgs<'a>, backend: &mut dyn Backend) -> Result<AnyEvaluator<'a>> {
        Ok(Box::new(graph_evaluator(on.run, on.val, backend)?))
    }

    /// The plan's constants serve only the training graphs, so none is computed.
    fn predict(
        &self,
        run: ExecutionContext,
        query: &PredictQuery,
        backend: &mut dyn Backend,
    ) -> Result<OutputTable> {
        if let OutputKind::Embeddings { .. } = query.output {
            return query::embeddings(run, backend);
        }
        let evaluation = graph_evaluator(run, &[], backend)?.evaluate(EvalRows::All, backend)?;
        query::table_of(self, run.context, &query.output, &evaluation)
    }
}

fn graph_evaluator<'a>(
    run: ExecutionContext<'a>,
    val: &[u32],
    backend: &mut dyn Backend,
) -> Result<BatchEvaluator<'a>> {
    let (runner, store) = (run.runner(&run.context.plan.evaluate, backend)?, run.context.store);
    let with_edge_ids = runner.assembler.reads_edge_ids();
    let chunks = move |rows: &[u32]| graphs::chunks(store, rows).map(<[u32]>::len).collect();
    let make = move |rows: &[u32]| graphs::sample(store, rows, with_edge_ids);
    BatchEvaluator::new(runner, val, Box::new(chunks), Box::new(make))
}

/// The size of the copies of graphs that a run keeps: those for validation and, without a sampler, those for training.
/// The plan itself counts the training batch's edges.
fn copied_graphs(spec: &Spec, store: &GraphStore, split: &Split) -> u64 {
    let [train, val] = [&split.train, &split.val].map(|rows| graphs::extent(store, rows));
    let nodes = val.nodes + if spec.sampler.is_none() { train.nodes } else { 0 };
    let row_bytes = store.feature_bytes() / store.nodes().max(1) as u64;
    nodes as u64 * row_bytes + (16 * val.nodes + 12 * val.edges) as u64
}

fn largest_chunk(store: &GraphStore, count: usize) -> GraphSize {
    let all: Vec<u32> = (0..count as u32).collect();
    graphs::chunks(store, &all).map(|chunk| graphs::extent(store, chunk)).fold(
        GraphSize::default(),
        |most, chunk| GraphSize {
            nodes: most.nodes.max(chunk.nodes),
            edges: most.edges.max(chunk.edges),
            graphs: most.graphs.max(chunk.graphs),
        },
    )
}
