//! An alignment as a task. Every node trains, and the rows that are scored are the source nodes with a true match.

use std::sync::Arc;

use gnnc_backend::Backend;
use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, Metric, Spec};
use gnnc_planner::layout::{InputRole, Schema};
use gnnc_store::{GraphKind, LabelValues, Labels, OutputTable, Split};

use super::{AlignedGraphs, Matching, pair_folder};
use crate::batch::{Assembler, MiniBatch, RunContext};
use crate::context::Workspace;
use crate::error::{Error, Result};
use crate::exec::{Executor, Outputs};
use crate::graph::{GraphStore, lend};
use crate::report::{Baseline, Scores};
use crate::task::{
    AnyEvaluator, DataSource, EvalRows, Evaluation, Evaluator, EvaluatorArgs, ExecutionContext,
    MemoryFootprint, NamedSplits, NodeEvaluator, OutputKind, PredictQuery, Predictions, RowIds, SplitCheck,
    SplitData, SplitViews, Task, TaskData, TaskKind, TaskNotes, Workload, baseline, query, shared,
};

pub const KIND: TaskKind = TaskKind { adapt_for_inference, ..TaskKind::new(|source| load(source, 0)) };

pub(crate) struct AlignmentTask {
    pub alignment: Arc<AlignedGraphs>,
    /// Placeholder labels, since no node has one.
    labels: Labels,
}

fn settings(spec: &Spec) -> &spec::Alignment {
    spec.task.alignment().expect("`kind` chose this task")
}

/// Loads the task. `copy` is the index of the perturbed target to generate.
fn load(source: &DataSource, copy: u32) -> Result<TaskData> {
    let DataSource { document, context, columns, signature } = *source;
    if columns.edge_weights || columns.edge_features || columns.edge_types {
        let message =
            "the model reads the edges' weights, features or types, which `alignment` does not load";
        return Err(Error::at(document, "model", message, "use layers that read the edges alone"));
    }
    let options = source.options(GraphKind::Static);
    let (dataset, alignment) =
        AlignedGraphs::load(document, settings(&document.spec), options, copy, context)?;
    let nodes = dataset.ids.len();
    let labels = Labels {
        known: vec![false; nodes],
        values: LabelValues::Numbers { width: 1, values: vec![0.0; nodes] },
    };
    let mut store = GraphStore::new(dataset, columns, Workspace::new(&document.spec, &context.cache));
    store.node_types = store.dataset.id_types.clone();
    signature.map(|signature| signature.conform(&mut store, &mut [])).transpose()?;
    Ok(TaskData::new(store, AlignmentTask { alignment: Arc::new(alignment), labels }))
}

/// A model is applied to the run's own perturbed copy of this number, or to other data.
fn adapt_for_inference(spec: &mut Spec, copy: usize, is_other_data: bool) -> Result {
    let spec::Task::Alignment(task) = &mut spec.task else { unreachable!("`kind` chose this task") };
    // The functional maps affect only the training loss.
    task.maps.basis = 0;
    if is_other_data && pair_folder(&spec.dataset)?.is_some() {
        task.perturb = None;
    }
    task.perturb.iter_mut().for_each(|perturb| perturb.seed = perturb.seed.wrapping_add(copy as u64));
    Ok(())
}

impl Task for AlignmentTask {
    fn labels(&self) -> &Labels {
        &self.labels
    }

    fn complete_schema(&self, _: &GraphStore, schema: &mut Schema) {
        schema.sides = Some(self.alignment.sizes());
    }

    fn footprint(&self) -> MemoryFootprint {
        let arrays = vec![shared(&self.alignment, self.alignment.bytes())];
        MemoryFootprint {
            arrays,
            loading_bytes: self.alignment.solving_bytes(),
            ..MemoryFootprint::default()
        }
    }

    fn splits(&self, document: &Document, _: &GraphStore, _: &spec::Split) -> Result<NamedSplits> {
        let task = settings(&document.spec);
        let split = self.alignment.split(task.val);
        if task.val > 0.0 && split.val.is_empty() {
            let (message, help) =
                ("there are no true matches to validate on", "add a table `matches`, or remove this key");
            return Err(Error::at(document, "task.alignment.val", message, help));
        }
        Ok(vec![(if task.perturb.is_some() { "target 0" } else { "matches" }.into(), split)])
    }

    /// Each perturbed target makes a graph of its own.
    fn views(&self, SplitData { source, store, method, splits }: SplitData) -> Result<Option<SplitViews>> {
        let first = Self { alignment: self.alignment.clone(), labels: self.labels.clone() };
        let mut views = vec![(TaskData::new(store.clone(), first), splits[0].clone())];
        for copy in 1..settings(&source.document.spec).perturb.as_ref().map_or(1, |perturb| perturb.targets) {
            let data = load(source, copy)?;
            let (_, split) = data.task.splits(source.document, &data.store, method)?.swap_remove(0);
            views.push((data, (format!("target {copy}"), split)));
        }
        Ok(Some(views))
    }

    fn default_monitor(&self) -> Metric {
        Metric::Accuracy
    }

    fn check_split(&self, _: &GraphStore, check: SplitCheck) -> Result {
        check.has_validation("set `task.alignment.val`")
    }

    fn resolve_spec(&self, spec: &mut Spec, _: &GraphStore, _: &[&Split]) {
        if let spec::Task::Alignment(task) = &mut spec.task {
            task.features = Some(self.alignment.description);
        }
    }

    fn workload(&self, spec: &Spec, store: &GraphStore, split: &Split) -> Result<Workload> {
        Ok(Workload {
            kept_bytes: self.alignment.matching_bytes(),
            ..Workload::sampled(spec, store, &split.train, None)?
        })
    }

    fn fixed_batch(&self, executor: &dyn Executor, assembler: &Assembler, train: &[u32]) -> MiniBatch {
        let (mut batch, basis) =
            (executor.full_graph(assembler, train), |side: usize| self.alignment.bases[side].clone());
        batch.bindings.inputs.extend(assembler.inputs().filter_map(|input| match input {
            InputRole::Eigenvectors { side, .. } => Some((input, lend(basis(side), |it| &it.vectors))),
            InputRole::Eigenvalues { side, .. } => Some((input, lend(basis(side), |it| &it.values))),
            _ => None,
        }));
        batch
    }

    fn evaluator<'a>(&'a self, on: EvaluatorArgs<'a>, backend: &mut dyn Backend) -> Result<AnyEvaluator<'a>> {
        Ok(Box::new(MatchEvaluator { alignment: &self.alignment, nodes: NodeEvaluator::new(on, backend)? }))
    }

    fn baseline(&self, context: RunContext, split: &Split) -> Result<Baseline> {
        baseline::scored("chance", split, |_| {
            Ok(random_scores(context.plan.spec.task.metrics(), self.alignment.sizes()))
        })
    }

    fn notes(&self, _: &Spec, _: &GraphStore, _: &[&Split]) -> TaskNotes {
        TaskNotes { data: self.alignment.notes(), ..TaskNotes::default() }
    }

    fn predict(
        &self,
        run: ExecutionContext,
        query: &PredictQuery,
        backend: &mut dyn Backend,
    ) -> Result<OutputTable> {
        let OutputKind::Links { top, from } = &query.output else {
            return query::answer(self, run, query, backend);
        };
        let fixed = run.prepare(self, &[], backend)?;
        let embeddings = NodeEvaluator::new(run.on(&fixed), backend)?.outputs(None, backend)?;
        query::check_finite(embeddings.is_finite())?;
        self.alignment.candidates(&embeddings.values, *top, from.as_deref(), &run.context.plan.spec)
    }
}

/// The expected scores of a matching that is drawn at random.
fn random_scores(metrics: &[Metric], [sources, targets]: [usize; 2]) -> Scores {
    let expected = |metric: Metric| match metric {
        Metric::Accuracy => 1.0 / sources.max(targets) as f64,
        Metric::Mrr => (1..=targets).map(|rank| 1.0 / rank as f64).sum::<f64>() / targets as f64,
        _ => (f64::from(metric.cutoff().unwrap_or(1)) / targets as f64).min(1.0),
    };
    metrics.iter().map(|&metric| (metric.name().into(), expected(metric))).collect()
}

struct MatchEvaluator<'a> {
    alignment: &'a Arc<AlignedGraphs>,
    nodes: NodeEvaluator<'a>,
}

impl Evaluator for MatchEvaluator<'_> {
    fn evaluate(&self, rows: EvalRows, backend: &mut dyn Backend) -> Result<Evaluation> {
        let is_needed = rows == EvalRows::All || !self.nodes.val.is_empty();
        let embeddings = self.nodes.outputs((!is_needed).then_some(&[]), backend)?;
        let matching = (is_needed && embeddings.is_finite())
            .then(|| self.alignment.matching(&embeddings.values, &self.nodes.run.context.plan.spec))
            .transpose()?;
        Ok(Evaluation::new(embeddings, |embeddings| MatchPredictions {
            alignment: self.alignment.clone(),
            embeddings,
            matching,
        }))
    }
}

struct MatchPredictions {
    alignment: Arc<AlignedGraphs>,
    embeddings: Outputs,
    /// The matching is None if no row is scored, or if the embeddings are not finite.
    matching: Option<Matching>,
}

impl Predictions for MatchPredictions {
    fn scores(&self, _: RunContext, metrics: &[Metric], rows: &[u32]) -> Result<Scores> {
        Ok(self.matching.as_ref().map_or(Scores::new(), |matching| matching.scores(metrics, rows)))
    }

    fn table(&self, _: RunContext, _: &Split, _: RowIds) -> Result<OutputTable> {
        let matching = self.matching.as_ref().expect("only a finite evaluation of all rows is written");
        Ok(matching.table(&self.alignment.ids)?)
    }

    fn outputs(&self) -> Option<&Outputs> {
        Some(&self.embeddings)
    }
}
