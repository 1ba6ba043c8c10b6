//! What `predict` is asked for, and the output tables that most tasks share.

use gnnc_backend::Backend;
use gnnc_dsl::spec::{self, ClassLoss, TaskSettings};
use gnnc_planner::Plan;
use gnnc_planner::layout::SetRole;
use gnnc_store::{Level, OutputTable, Split};

use super::{EvalRows, Evaluation, ExecutionContext, Task, without_rows};
use crate::batch::{Assembler, RunContext};
use crate::error::{Error, Result};
use crate::state::{SavedModel, Signature};

/// What to write for each row.
#[derive(Clone, Debug)]
pub enum OutputKind {
    Predictions,
    Probabilities,
    /// The output of the first `layers` layers. By default, the input of the last layer with parameters or of the
    /// decoder.
    Embeddings {
        layers: Option<usize>,
    },
    /// The best `top` links that the graph lacks, from these nodes or from all.
    Links {
        top: usize,
        from: Option<Vec<String>>,
    },
    /// For a task on time steps, a forecast from every window that has targets to compare with.
    Backtest,
    /// The edges that the model has learned.
    Graph,
}

/// What to predict, and the saved model to predict it with.
pub(crate) struct PredictQuery {
    pub output: OutputKind,
    /// The times that a whole-graph forecast is made for. Empty for its own horizon.
    pub times: Vec<String>,
    /// The types of link to suggest. Empty for those that the run predicted.
    pub link_types: Vec<String>,
    pub model: SavedModel,
    pub signature: Signature,
}

/// Refuses what a task cannot give, before anything is loaded.
pub(crate) fn check_request(
    task: &spec::Task,
    output: &OutputKind,
    times: &[String],
    link_types: &[String],
) -> Result {
    let refuse = |need: &str| Err(Error::Call(format!("{need}, and this run is `{}`", task.name())));
    let has_links = task.scores_links() || matches!(task, spec::Task::SnapshotForecast(_));
    let is_static_search =
        matches!((output, task), (OutputKind::Links { .. }, spec::Task::LinkPrediction(_)));
    match output {
        _ if !link_types.is_empty() && !is_static_search => {
            refuse("only the suggestions of `link_prediction` have types")
        }
        _ if let Some(relation) = task.relation().filter(|_| !link_types.is_empty()) => Err(Error::Call(
            format!("this run's task names the relation `{relation}`, and suggests no other links"),
        )),
        _ if !times.is_empty() && !matches!(task, spec::Task::SnapshotForecast(_)) => {
            refuse("only `snapshot_forecast` predicts at any time")
        }
        OutputKind::Backtest if task.window_and_horizon().1 == 0 => refuse("only a forecast has a backtest"),
        OutputKind::Probabilities if !has_links && !matches!(task.objective(), TaskSettings::Classes(_)) => {
            Err(Error::Call(format!("`{}` has no probabilities", task.name())))
        }
        OutputKind::Links { .. } if !has_links && task.alignment().is_none() => {
            refuse("only link prediction suggests links")
        }
        _ => Ok(()),
    }
}

/// Refuses a spectrum of a task whose predictions are not values on the nodes.
pub(crate) fn check_spectrum(task: &spec::Task) -> Result {
    let has_values = matches!(
        task.objective(),
        TaskSettings::Classes(_) | TaskSettings::Numbers(_) | TaskSettings::Readings(_)
    );
    if has_values && !task.on_edges() && !task.on_graphs() {
        return Ok(());
    }
    Err(Error::Call(format!("a spectrum needs predictions for nodes, and this run is `{}`", task.name())))
}

/// Answers a query for embeddings, or for the predictions of every row.
pub(super) fn answer(
    task: &(impl Task + ?Sized),
    run: ExecutionContext,
    query: &PredictQuery,
    backend: &mut dyn Backend,
) -> Result<OutputTable> {
    if let OutputKind::Embeddings { .. } = query.output {
        return embeddings(run, backend);
    }
    let fixed = run.prepare(task, &[], backend)?;
    let evaluation = task.evaluator(run.on(&fixed), backend)?.evaluate(EvalRows::All, backend)?;
    table_of(task, run.context, &query.output, &evaluation)
}

/// The plan's result for every node, or after pooling for every graph.
pub(super) fn embeddings(run: ExecutionContext, backend: &mut dyn Backend) -> Result<OutputTable> {
    let ExecutionContext { context, executor, step } = run;
    let (plan, assembler) = (context.plan, Assembler::new(context, &[&context.plan.evaluate]));
    let batch = assembler.assemble(&executor.full_graph(&assembler, &[]))?;
    let is_pooled = plan.layout.set_role(plan.layout.catalog[plan.results.outputs].set) == SetRole::Graphs;
    let ids =
        context.store.dataset.selected_id_table(if is_pooled { Level::Graphs } else { Level::Nodes })?;
    executor.inference(context, &batch, step, backend)?.add_embeddings(ids, backend)
}

/// An evaluation of all rows as a table of predictions or of probabilities.
pub(super) fn table_of(
    task: &(impl Task + ?Sized),
    context: RunContext,
    output: &OutputKind,
    evaluation: &Evaluation,
) -> Result<OutputTable> {
    check_finite(evaluation.is_finite)?;
    let (OutputKind::Probabilities, Some(outputs)) = (output, evaluation.predictions.outputs()) else {
        return evaluation.predictions.table(context, &Split::default(), &|| task.row_ids(context.store));
    };
    let (kind, by_sigmoid) = (without_rows(context.labels), takes_sigmoid(context.plan));
    Ok(outputs.complete(task.row_ids(context.store)?, kind.width(), move |table, logits| {
        let probs = probabilities(logits, kind.width(), by_sigmoid);
        table
            .with_lists("probability", probs, kind.width(), kind.class_names())?
            .with_predictions(&kind, logits)
    }))
}

pub(super) fn check_finite(is_finite: bool) -> Result {
    if is_finite {
        Ok(())
    } else {
        Err(Error::Call("the model's outputs on this data are not finite".into()))
    }
}

/// Whether the loss took a sigmoid of the outputs, and not a softmax.
fn takes_sigmoid(plan: &Plan) -> bool {
    let is_binary = matches!(plan.spec.task.objective(), TaskSettings::Classes(task) if task.loss == Some(ClassLoss::BinaryCrossEntropy));
    is_binary || !plan.statistics.widths.single_class
}

pub(crate) fn probabilities(logits: &[f32], width: usize, by_sigmoid: bool) -> Vec<f32> {
    if by_sigmoid {
        return logits.iter().map(|&logit| (1.0 / (1.0 + libm::exp(-f64::from(logit)))) as f32).collect();
    }
    let softmax = |row: &[f32]| {
        let peak = row.iter().copied().fold(f32::MIN, f32::max);
        let powers: Vec<f64> =
            row.iter().map(|&logit| libm::exp(f64::from(logit) - f64::from(peak))).collect();
        let total: f64 = powers.iter().sum();
        powers.into_iter().map(move |power| (power / total) as f32)
    };
    logits.chunks_exact(width).flat_map(softmax).collect()
}
