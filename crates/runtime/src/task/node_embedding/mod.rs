//! `node_embedding`: trains on the model's own `add_loss` terms, and scores the embeddings with a linear probe.

mod probe;
#[cfg(test)]
mod tests;

use std::cell::OnceCell;
use std::sync::Arc;

use gnnc_backend::Backend;
use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, Classification, Metric, OneOrMany, Spec};
use gnnc_planner::layout::Schema;
use gnnc_store::{GraphKind, LabelValues, Labels, Level, OutputTable, Split};

use self::probe::{Embeddings, LinearProbe};
use super::baseline::{self, constant::ClassPrior};
use super::{
    AnyEvaluator, DataSource, EvalRows, Evaluation, Evaluator, EvaluatorArgs, NamedSplit, NamedSplits,
    NodeEvaluator, Predictions, RowIds, SplitCheck, SplitData, SplitViews, Task, TaskData, is_defined, nodes,
    splits,
};
use crate::batch::RunContext;
use crate::error::{Error, Result};
use crate::exec::Outputs;
use crate::graph::GraphStore;
use crate::report::{Baseline, Scores};

const DEFAULT_LABEL: &str = "label";

#[derive(Clone)]
struct EmbeddingTask {
    /// The classes that the probe predicts. Without any, no row is known.
    labels: Arc<Labels>,
    has_labels: bool,
    /// The labelled nodes that the probe is fitted on. The model itself trains on every node.
    probe_rows: Arc<[u32]>,
}

pub(super) fn load(source: &DataSource) -> Result<TaskData> {
    let (dataset, named) = (source.read(GraphKind::Static)?, source.document.spec.task.labels());
    let has_labels =
        source.signature.is_none() && (!named.is_empty() || dataset.has_column(Level::Nodes, DEFAULT_LABEL));
    let labels = match (has_labels, named) {
        (true, []) => dataset.classes(Level::Nodes, &[DEFAULT_LABEL.into()])?,
        (true, _) => dataset.classes(Level::Nodes, named)?,
        (false, _) => {
            let nodes = dataset.row_count(Level::Nodes)?;
            Labels {
                known: vec![false; nodes],
                values: LabelValues::MultiLabel { width: 1, values: vec![0.0; nodes] },
            }
        }
    };
    let task = EmbeddingTask { labels: Arc::new(labels), has_labels, probe_rows: Arc::default() };
    Ok(TaskData::new(source.store(dataset, false)?.0, task))
}

impl Task for EmbeddingTask {
    fn labels(&self) -> &Labels {
        &self.labels
    }

    /// The model must be the same with labels and without them.
    fn complete_schema(&self, _: &GraphStore, schema: &mut Schema) {
        (schema.outputs, schema.single_class) = (1, false);
    }

    fn splits(&self, document: &Document, store: &GraphStore, method: &spec::Split) -> Result<NamedSplits> {
        if self.has_labels {
            let draw = |drawn: &_| splits::draw(drawn, &self.labels);
            return splits::read_or_draw(store, Level::Nodes, &self.labels, method, draw);
        }
        if document.spec.task.split().is_some() {
            let message = "only the probe has a split, and the nodes have no labels for it";
            let help = "name their column in `label`, or remove this key";
            return Err(Error::at(document, "task.node_embedding.split", message, help));
        }
        Ok(vec![("all".into(), Split::default())])
    }

    fn views(&self, data: SplitData) -> Result<Option<SplitViews>> {
        let view = |(name, split): &NamedSplit| {
            let task = Self { probe_rows: split.train.as_slice().into(), ..self.clone() };
            let train = (0..data.store.nodes() as u32).collect();
            (TaskData::new(data.store.clone(), task), (name.clone(), Split { train, ..split.clone() }))
        };
        Ok(Some(data.splits.iter().map(view).collect()))
    }

    fn check_split(&self, _: &GraphStore, check: SplitCheck) -> Result {
        if self.has_labels && self.probe_rows.is_empty() {
            let message = format!("the split `{}` has no training rows for the probe", check.name);
            let help = "mark some labelled rows `train`, or draw a split with `random`";
            return Err(Error::at(check.document, "task.node_embedding.split", message, help));
        }
        check.validation(|metric, rows| is_defined(metric, &self.labels, rows))
    }

    fn resolve_spec(&self, spec: &mut Spec, _: &GraphStore, _: &[&Split]) {
        let spec::Task::NodeEmbedding(settings) = &mut spec.task else { return };
        if self.has_labels {
            settings.label.get_or_insert_with(|| OneOrMany::One(DEFAULT_LABEL.into()));
        } else {
            settings.split = None;
        }
    }

    fn evaluator<'a>(&'a self, on: EvaluatorArgs<'a>, backend: &mut dyn Backend) -> Result<AnyEvaluator<'a>> {
        let width = on.run.context.output_width();
        if self.has_labels && width > probe::MAX_WIDTH {
            let limit = probe::MAX_WIDTH;
            return Err(Error::Call(format!(
                "`model` gives embeddings of width {width}, and the probe takes at most {limit}; end it with a narrower layer"
            )));
        }
        let nodes = NodeEvaluator::new(on, backend)?;
        Ok(Box::new(EmbeddingEvaluator { nodes, width, probe_rows: self.probe_rows.clone() }))
    }

    fn baseline(&self, context: RunContext, split: &Split) -> Result<Baseline> {
        let (prior, metrics) =
            (ClassPrior::fit(&self.labels, &self.probe_rows), context.plan.spec.task.metrics());
        baseline::scored("commonest_class", split, |rows| {
            let mut scores = prior.scores(&Classification::default(), &[], &self.labels, rows);
            scores.retain(|name, _| metrics.iter().any(|metric| metric.name() == name));
            Ok(scores)
        })
    }

    fn warnings(&self, spec: &Spec, _: &GraphStore, is_sharded: bool) -> Vec<String> {
        nodes::unused_keys(spec, is_sharded)
    }
}

struct EmbeddingEvaluator<'a> {
    nodes: NodeEvaluator<'a>,
    width: usize,
    probe_rows: Arc<[u32]>,
}

impl Evaluator for EmbeddingEvaluator<'_> {
    fn evaluate(&self, rows: EvalRows, backend: &mut dyn Backend) -> Result<Evaluation> {
        // Validation fits the probe, so it needs the probe's training nodes too.
        let mut nodes = [&self.probe_rows[..], self.nodes.val].concat();
        nodes.sort_unstable();
        let nodes = (rows == EvalRows::Validation).then_some(nodes);
        Ok(Evaluation::new(self.nodes.outputs(nodes.as_deref(), backend)?, |outputs| {
            // Outputs that stay on disk keep a row for every node.
            let listed = nodes.filter(|_| outputs.scratch().is_none());
            let embeddings = Embeddings { outputs, width: self.width, listed };
            ProbedEmbeddings { embeddings, probe_rows: self.probe_rows.clone(), probe: OnceCell::new() }
        }))
    }
}

struct ProbedEmbeddings {
    embeddings: Embeddings,
    probe_rows: Arc<[u32]>,
    /// The probe is fitted when the first score is asked for, so `predict` fits none.
    probe: OnceCell<LinearProbe>,
}

impl Predictions for ProbedEmbeddings {
    fn scores(&self, context: RunContext, metrics: &[Metric], rows: &[u32]) -> Result<Scores> {
        if rows.is_empty() {
            return Ok(Scores::new());
        }
        let probe = match self.probe.get() {
            Some(probe) => probe,
            None => {
                let fitted = LinearProbe::fit(&self.embeddings, context.labels, &self.probe_rows)?;
                self.probe.get_or_init(|| fitted)
            }
        };
        probe.scores(&self.embeddings, context.labels, metrics, rows)
    }

    fn table(&self, _: RunContext, _: &Split, row_ids: RowIds) -> Result<OutputTable> {
        let width = self.embeddings.width;
        Ok(self.embeddings.outputs.complete(row_ids()?, width, move |table, values| {
            table.with_lists("embedding", values.to_vec(), width, None)
        }))
    }

    fn outputs(&self) -> Option<&Outputs> {
        Some(&self.embeddings.outputs)
    }
}
