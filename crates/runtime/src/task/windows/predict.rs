//! `predict` on snapshots and series, which by default forecasts what follows their last step.

use std::sync::Arc;

use gnnc_backend::Backend;
use gnnc_dsl::spec::Task;
use gnnc_planner::layout::SetRole;
use gnnc_store::{ClassNames, Level, OutputTable};

use super::{
    FIT_FIELD, FittedStepScaling, SeriesScaling, SplitPart, WindowDataset, WindowExample, WindowPredictions,
    WindowTask,
};
use crate::batch::{MiniBatch, PAIR_CHUNK, PairLabels, PairList, RunContext, untyped_pair};
use crate::error::{Error, Result};
use crate::exec::Outputs;
use crate::graph::GraphStore;
use crate::state::Signature;
use crate::task::{
    EvalRows, Evaluation, ExecutionContext, OutputKind, PredictQuery, TopPairs, best_places, check_searches,
    find_nodes, query, with_scores,
};

/// The number of links that are suggested from each node, unless `--top` says otherwise.
const DEFAULT_TOP: usize = 10;
/// The bytes for a pair while it is scored: its ends in several lists, its output and its loss.
const BYTES_PER_SCORED: usize = 128;

/// Gives the windows the run's scaling, and the examples that the requested output needs.
pub(super) fn lay_out(
    mut windows: WindowDataset,
    store: &GraphStore,
    query: &PredictQuery,
) -> Result<WindowDataset> {
    let (output, times) = (&query.output, &query.times);
    let ((gap, scalings), steps) = (saved_fit(store, query)?, windows.clock.len());
    if !windows.fit_on(&store.dataset, steps, &scalings) {
        return Err(Error::Call("the series has no reading".into()));
    }
    windows.fit.gap = gap;
    let (last, horizon) =
        (WindowExample { end: steps - 1, part: SplitPart::Applied, moved: None }, windows.shape.horizon);
    // A time takes the place of the first step that is not before it, so that no other time changes its forecast.
    let at = |text: &String| {
        let (clock, end) = (&windows.clock, windows.clock.time(last.end));
        let Some(time) = clock.parse(text).filter(|&time| time > end) else {
            return Err(Error::Call(format!(
                "{text:?} is not a time after the last snapshot's, {}",
                clock.text(end)
            )));
        };
        let step = (0..horizon).find(|&step| windows.time_ahead(&last, step) >= time).unwrap_or(horizon - 1);
        Ok(WindowExample { moved: Some((step, time)), ..last.clone() })
    };
    windows.examples = match output {
        OutputKind::Backtest => {
            let ends = windows.shape.length - 1..steps - 1;
            ends.map(|end| WindowExample { end, ..last.clone() })
                .filter(|example| windows.has_targets(example))
                .collect()
        }
        _ if times.is_empty() => vec![last],
        _ => times.iter().map(at).collect::<Result<_, _>>()?,
    };
    Ok(windows)
}

pub(super) fn answer(
    task: &WindowTask,
    run: ExecutionContext,
    output: &OutputKind,
    backend: &mut dyn Backend,
) -> Result<OutputTable> {
    let (context @ RunContext { plan, store, .. }, windows) = (run.context, &task.0);
    let (runner, rows) = (run.runner(&plan.evaluate, backend)?, windows.evaluated());
    let mut read = |batch: MiniBatch| runner.values(&runner.assembler.assemble(&batch)?, backend);
    let latest = || windows.sample(&runner.assembler, &[0], None);
    let (top, from) = match output {
        OutputKind::Links { top, from: Some(ids) } => (Some(*top), find_nodes(store, ids)?),
        OutputKind::Links { top, .. } => (Some(*top), (0..windows.nodes as u32).collect()),
        _ => (None, (0..windows.nodes as u32).collect()),
    };
    match (output, &windows.task) {
        (OutputKind::Embeddings { .. }, _) => {
            let table = &plan.layout.catalog[plan.results.outputs];
            if plan.layout.set_role(table.set) == SetRole::Graphs {
                let message = "there the model has one row for the whole window, which has no id".into();
                return Err(Error::Call(message));
            }
            let ids = store.dataset.id_table(Level::Nodes)?;
            return Ok(ids.with_lists("embedding", read(latest())?, table.width, None)?);
        }
        (OutputKind::Graph, _) => {
            let (weights, nodes) = (read(latest())?, windows.nodes);
            let cells = || (0..weights.len()).filter(|&cell| weights[cell] != 0.0);
            let edge = |cell| untyped_pair((cell % nodes) as u32, (cell / nodes) as u32);
            let edges = Vec::from_iter(cells().map(edge));
            let table = store.dataset.pair_table(&edges, None)?;
            return Ok(table.with_numbers("weight", cells().map(|cell| weights[cell]).collect()));
        }
        (
            OutputKind::Predictions | OutputKind::Probabilities | OutputKind::Links { .. },
            Task::SnapshotLinkPrediction(_),
        ) => {
            let score = |pairs| read(MiniBatch { pairs, ..latest() });
            return next_links(output, context, windows, top.unwrap_or(DEFAULT_TOP), &from, score);
        }
        _ => {}
    }
    let predictions = Arc::new(WindowPredictions::compute(windows, &rows, &runner, backend)?.0);
    query::check_finite(predictions.is_finite())?;
    match (output, &windows.task) {
        (OutputKind::Backtest, _) => predictions.comparison_table(&store.dataset, &rows),
        (_, Task::SnapshotForecast(_)) => {
            predictions.future_links(&store.dataset, top.map(|top| (top, &from[..])))
        }
        _ if let Some(table) = predictions.continued(&store.dataset)? => Ok(table),
        _ => {
            let of_nodes =
                Evaluation::of_rows(Outputs::in_memory(predictions.outputs(0)?, Vec::new()), EvalRows::All);
            query::table_of(task, context, output, &of_nodes)
        }
    }
}

/// Lists each node's `top` likeliest next links. Current links are included, as they are the likeliest to stay.
fn next_links(
    output: &OutputKind,
    RunContext { plan, store, .. }: RunContext,
    windows: &WindowDataset,
    top: usize,
    from: &[u32],
    mut score: impl FnMut(PairList) -> Result<Vec<f32>>,
) -> Result<OutputTable> {
    let (tails, mut listing) = (windows.destinations(), TopPairs::new(store));
    check_searches(from.len(), tails.len())?;
    // Each call computes the node embeddings again, so it scores as many pairs as fit in the workspace.
    let at_once =
        (store.workspace.bytes / BYTES_PER_SCORED).max(plan.statistics.pairs.in_chunk).min(16 * PAIR_CHUNK);
    for heads in from.chunks(at_once.div_ceil(tails.len().max(1))) {
        let (mut pairs, mut starts) = (Vec::new(), vec![0]);
        for &head in heads {
            pairs.extend(tails.iter().filter(|&&tail| tail != head).map(|&tail| untyped_pair(head, tail)));
            starts.push(pairs.len());
        }
        starts.dedup();
        let found = score(PairList::new(&pairs, starts.clone(), PairLabels::FirstOfGroup))?;
        for own in starts.windows(2) {
            listing.extend(
                best_places(&found, own[0]..own[1], top).into_iter().map(|at| (pairs[at], found[at])),
            )?;
        }
    }
    match output {
        OutputKind::Probabilities => listing.into_table(None, |table, scores| {
            table.with_numbers("probability", query::probabilities(&scores, 1, true))
        }),
        _ => listing.into_table(None, with_scores),
    }
}

/// The run's mean gap between steps, and the scaling of each of the data's nodes that the run knew.
fn saved_fit(store: &GraphStore, query: &PredictQuery) -> Result<(f64, Vec<Option<SeriesScaling>>)> {
    let PredictQuery { signature, model, .. } = query;
    let is_sound =
        |fit: &FittedStepScaling| fit.gap > 0.0 && fit.scalings.iter().all(|[_, size]| *size > 0.0);
    let Some((fit, nodes)) =
        signature.task_field(FIT_FIELD, model)?.filter(is_sound).zip(signature.nodes.as_ref())
    else {
        let message = "the run's `signature` is damaged: it lacks the scaling of its steps".into();
        return Err(Error::Call(message));
    };
    let places = store.dataset.node_names().places_in(nodes).into_iter();
    Ok((fit.gap, places.map(|place| fit.scalings.get(place? as usize).copied()).collect()))
}

/// Says how the nodes of a series differ from the run's.
pub(super) fn notes_on_series(store: &GraphStore, signature: &Signature) -> Vec<String> {
    let (Some(nodes), Some(_)) = (&signature.nodes, &store.dataset.series) else { return Vec::new() };
    let own = store.dataset.node_names();
    let note = |names: &ClassNames, others: &ClassNames, what: &str| {
        let places = names.places_in(others);
        let (first, count) = (places.iter().position(Option::is_none)?, places.iter().flatten().count());
        Some(format!("{what}: {}, such as {:?}", places.len() - count, names.get(first)))
    };
    let new = note(&own, nodes, "nodes that the run never saw");
    new.into_iter().chain(note(nodes, &own, "nodes of the run that this data lacks")).collect()
}
