//! What `predict` makes of snapshots and series: by default, what comes after their last step.

use std::sync::Arc;

use gnnc_backend::{Backend, Step};
use gnnc_dsl::spec::Task;
use gnnc_planner::layout::Set;
use gnnc_store::{Level, Pair, Sheet};

use super::{Product, Signature};
use crate::Error;
use crate::batch::{Assembler, Materials, Sample};
use crate::data::Data;
use crate::evaluate::Outputs;
use crate::pairs::listing::{Listing, with_scores};
use crate::pairs::suggest::{best_places, check_searches, find_nodes};
use crate::pairs::{CHUNK, PairLabels, PairList};
use crate::windows::{Answers, Case, Part, Windows};

/// The links that are suggested from each node, unless `--top` says otherwise.
const DEFAULT_TOP: usize = 10;
/// What a pair takes while it is scored: its ends in several lists, its output and its loss.
const BYTES_PER_SCORED: usize = 128;

/// Gives a task on steps the run's scaling, and the cases that the product needs.
pub(super) fn lay_out(
    data: &mut Data,
    signature: &Signature,
    product: &Product,
    times: &[String],
) -> Result<(), Error> {
    let Some(mut windows) = data.windows.as_deref().cloned() else { return Ok(()) };
    let ((gap, scalings), steps) = (signature.fit_for(data)?, windows.clock.len());
    if !windows.fit_on(&data.dataset, steps, &scalings) {
        return Err(Error::Call("the series has no reading".into()));
    }
    windows.fit.gap = gap;
    let (last, horizon) = (Case { end: steps - 1, part: Part::Applied, moved: None }, windows.shape.horizon);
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
        Ok(Case { moved: Some((step, time)), ..last.clone() })
    };
    windows.cases = match product {
        Product::Backtest => {
            let ends = windows.shape.length - 1..steps - 1;
            ends.map(|end| Case { end, ..last.clone() }).filter(|case| windows.has_truths(case)).collect()
        }
        _ if times.is_empty() => vec![last],
        _ => times.iter().map(at).collect::<Result<_, _>>()?,
    };
    data.windows = Some(Arc::new(windows));
    Ok(())
}

pub(super) fn make(
    product: &Product,
    materials: Materials,
    windows: &Arc<Windows>,
    step: Step,
    backend: &mut dyn Backend,
) -> Result<Sheet, Error> {
    let (Materials { plan, data, .. }, rows) = (materials, windows.evaluated());
    let (assembler, program) =
        (Assembler::new(materials, &[&plan.evaluate]), backend.load(&plan.evaluate.executable)?);
    let mut read = |sample: Sample| {
        let mut values = Vec::new();
        backend.run(program, &assembler.assemble(&sample)?, step)?;
        backend.read(plan.results.outputs, &mut values)?;
        Ok::<_, Error>(values)
    };
    let latest = || windows.sample(&assembler, &[0], None);
    let (top, from) = match product {
        Product::Links { top, from: Some(ids) } => (Some(*top), find_nodes(data, ids)?),
        Product::Links { top, .. } => (Some(*top), (0..windows.nodes as u32).collect()),
        _ => (None, (0..windows.nodes as u32).collect()),
    };
    match (product, &windows.task) {
        (Product::Embeddings { .. }, _) => {
            let table = &plan.layout.catalog[plan.results.outputs];
            if plan.layout.set_role(table.set) == Set::Graphs {
                return Err(Error::Call(
                    "there the model has one row for the whole window, which has no id".into(),
                ));
            }
            return Ok(data.dataset.sheet(Level::Nodes)?.with_lists(
                "embedding",
                read(latest())?,
                table.width,
                None,
            )?);
        }
        (Product::Graph, _) => {
            let (weights, nodes) = (read(latest())?, windows.nodes);
            let cells = || (0..weights.len()).filter(|&cell| weights[cell] != 0.0);
            let edges = Vec::from_iter(cells().map(|cell| Pair {
                head: (cell % nodes) as u32,
                tail: (cell / nodes) as u32,
                relation: 0,
            }));
            return Ok(data
                .dataset
                .sheet_of_pairs(&edges, None)?
                .with_numbers("weight", cells().map(|cell| weights[cell]).collect()));
        }
        (
            Product::Predictions | Product::Probabilities | Product::Links { .. },
            Task::SnapshotLinkPrediction(_),
        ) => {
            let score = |pairs| read(Sample { pairs, ..latest() });
            return next_links(product, materials, windows, top.unwrap_or(DEFAULT_TOP), &from, score);
        }
        _ => {}
    }
    let outputs = Answers::compute(windows, &rows, (&assembler, program, step), backend)?;
    let Some(answers) = outputs.answers.as_ref().filter(|answers| answers.is_finite()) else {
        return Err(Error::Call("the model's outputs on this data are not finite".into()));
    };
    match (product, &windows.task) {
        (Product::Backtest, _) => answers.sheet(&data.dataset, &rows),
        (_, Task::SnapshotForecast(_)) => {
            answers.future_links(&data.dataset, top.map(|top| (top, &from[..])))
        }
        _ if let Some(sheet) = answers.continued(&data.dataset)? => Ok(sheet),
        _ => {
            let mut of_nodes = Outputs::default();
            of_nodes.values = answers.outputs(0)?;
            super::sheet_of_rows(product, materials, of_nodes)
        }
    }
}

/// Links that the last snapshot has are ranked too, as they are the likeliest to stay.
fn next_links(
    product: &Product,
    Materials { plan, data, .. }: Materials,
    windows: &Windows,
    top: usize,
    from: &[u32],
    mut score: impl FnMut(PairList) -> Result<Vec<f32>, Error>,
) -> Result<Sheet, Error> {
    let (tails, mut listing) = (windows.destinations(), Listing::new(data));
    check_searches(from.len(), tails.len())?;
    // Each run computes the nodes' rows again, so it scores as many pairs as there is room for.
    let at_once =
        (data.workspace.bytes / BYTES_PER_SCORED).max(plan.statistics.pairs.in_chunk).min(16 * CHUNK);
    for heads in from.chunks(at_once.div_ceil(tails.len().max(1))) {
        let (mut pairs, mut starts) = (Vec::new(), vec![0]);
        for &head in heads {
            pairs.extend(tails.iter().filter(|&&tail| tail != head).map(|&tail| Pair {
                head,
                tail,
                relation: 0,
            }));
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
    match product {
        Product::Probabilities => listing.into_sheet(None, |sheet, scores| {
            sheet.with_numbers("probability", super::probabilities(&scores, 1, true))
        }),
        _ => listing.into_sheet(None, with_scores),
    }
}
