//! Tables of a model's window predictions, with the data's own times and ids.

use std::sync::Arc;

use gnnc_dsl::spec::Task;
use gnnc_store::{Dataset, Level, OutputTable, Pair};
use serde_json::{Value as Json, json};

use super::{ScoredCells, WindowPredictions};
use crate::error::Result;
use crate::task::{best_places, probabilities};

/// The number of nodes whose forecasts the report draws, and the maximum number of steps for each.
const TRACES: usize = 4;
const TRACE_STEPS: usize = 600;
/// The number of links that are written at once.
const BLOCK_LINKS: usize = 1 << 15;

impl WindowPredictions {
    /// A row for each prediction of these examples that has a target. Node classification has a row for each node.
    pub fn comparison_table(self: &Arc<Self>, dataset: &Dataset, rows: &[u32]) -> Result<OutputTable> {
        let (windows, nodes) = (&*self.windows, dataset.id_table(Level::Nodes)?);
        if let (0, Some(&row)) = (windows.shape.horizon, rows.first()) {
            return Ok(nodes.with_outputs(&windows.labels, &self.outputs(row)?)?);
        }
        let times = Vec::from_iter((0..windows.clock.len()).map(|step| windows.clock.time(step)));
        let [origins, times] =
            ["origin", "time"].map(|name| OutputTable::default().with_times(name, &windows.clock, &times));
        let (predictions, ids, series) = (self.clone(), dataset.ids.clone(), dataset.series.clone());
        // `end` is the example's last input step, and `pairs` are those that it scores, if it samples any.
        let of_cells =
            Arc::new(move |end: usize, pairs: &[Pair], ScoredCells { places, outputs, targets }| {
                let steps = Vec::from_iter(places.iter().map(|&place| predictions.step_of(place) as u32 + 1));
                let pair =
                    |&place: &usize| pairs.get(place).copied().unwrap_or_else(|| predictions.pair_of(place));
                let ends = Vec::from_iter(places.iter().map(pair));
                let ahead = times.select(&Vec::from_iter(steps.iter().map(|step| end as u32 + step)));
                let table =
                    origins.select(&vec![end as u32; steps.len()]).beside(ahead).with_counts("step", steps);
                let Some(series) =
                    series.as_ref().filter(|_| matches!(predictions.windows.task, Task::Forecast(_)))
                else {
                    return Ok(table
                        .beside(nodes.of_pairs(&ends))
                        .with_numbers("output", outputs)
                        .with_numbers("truth", targets));
                };
                let heads = Vec::from_iter(ends.iter().map(|pair| pair.head));
                let of_nodes = |values: Vec<f32>| heads.iter().map(|&node| node as usize).zip(values);
                let table = series.with_readings(
                    table.with_ids("id", &ids, &heads)?,
                    "prediction",
                    of_nodes(outputs),
                );
                Ok(series.with_readings(table, "truth", of_nodes(targets)))
            });
        let (predictions, rows) = (self.clone(), rows.to_vec());
        Ok(OutputTable::of_parts(rows.len(), move |at| {
            let Some(&row) = rows.get(at) else { return of_cells(0, &[], ScoredCells::default()) };
            let (example, compared) =
                (&predictions.windows.examples[row as usize], predictions.compared(row)?);
            let (end, pairs, of_cells) =
                (example.end, predictions.windows.pairs(example, None).0, of_cells.clone());
            Ok(OutputTable::of_parts(compared.blocks(), move |block| {
                of_cells(end, &pairs, compared.cells(block, |_| true))
            }))
        }))
    }

    /// The node whose row has an output and, in a whole-graph forecast, the node that it is about.
    fn pair_of(&self, place: usize) -> Pair {
        let head = (place / self.windows.labels.width()) as u32;
        Pair { head, tail: (place % self.windows.nodes) as u32, relation: 0 }
    }

    /// The forecast that follows the first example, in the form of the series' own table.
    pub fn continued(&self, dataset: &Dataset) -> Result<Option<OutputTable>> {
        let (horizon, outputs) = (self.windows.shape.horizon, self.values(0)?);
        let value = |node: usize, step: usize| outputs[node * horizon + step];
        let series = dataset.series.as_ref();
        Ok(series.map(|series| series.continued_relative(dataset, horizon, value)).transpose()?)
    }

    /// The probability of each link that the examples forecast, or of the `top` ones from each of some nodes.
    pub fn future_links(
        self: &Arc<Self>,
        dataset: &Dataset,
        top: Option<(usize, &[u32])>,
    ) -> Result<OutputTable> {
        let (windows, mut steps, mut times) = (&*self.windows, Vec::new(), Vec::new());
        for (row, example) in (0..).zip(&windows.examples) {
            for step in example.moved.map_or(0..windows.shape.horizon, |(step, _)| step..step + 1) {
                steps.push((row, step));
                times.push(windows.time_ahead(example, step));
            }
        }
        let times = OutputTable::default().with_times("time", &windows.clock, &times);
        let heads =
            Arc::new(top.map_or_else(|| (0..windows.nodes as u32).collect(), |(_, from)| from.to_vec()));
        let (predictions, nodes, top) =
            (self.clone(), dataset.id_table(Level::Nodes)?, top.map(|(top, _)| top));
        let size = BLOCK_LINKS.div_ceil(windows.nodes);
        Ok(OutputTable::of_parts(steps.len(), move |at| {
            let ((row, step), predictions, heads) = (steps[at], predictions.clone(), heads.clone());
            let (outputs, times, nodes) = (predictions.outputs(row)?, times.clone(), nodes.clone());
            Ok(OutputTable::of_parts(heads.len().div_ceil(size), move |block| {
                let heads = heads.iter().skip(block * size).take(size);
                let places =
                    Vec::from_iter(heads.flat_map(|&head| predictions.links_from(head, step, &outputs, top)));
                let (pairs, logits): (Vec<Pair>, Vec<f32>) =
                    places.iter().map(|&place| (predictions.pair_of(place), outputs[place])).unzip();
                let table = times.select(&vec![at as u32; pairs.len()]).beside(nodes.of_pairs(&pairs));
                Ok(table.with_numbers("probability", probabilities(&logits, 1, true)))
            }))
        }))
    }

    /// The output indices of a node's links at one step of a whole-graph forecast: all that are scored, or the `top`.
    fn links_from(&self, head: u32, step: usize, outputs: &[f32], top: Option<usize>) -> Vec<usize> {
        let (windows, head) = (&*self.windows, head as usize);
        let first = head * windows.labels.width() + step * windows.nodes;
        let own = first..first + windows.nodes;
        let Some(top) = top else {
            return own.filter(|place| windows.is_scored(head, place - first)).collect();
        };
        let best = best_places(outputs, own, top.saturating_add(1));
        best.into_iter().filter(|place| place - first != head).take(top).collect()
    }

    /// For a few nodes, the furthest forecast of the last examples beside its target. None without a series.
    pub fn traces(&self, dataset: &Dataset, rows: &[u32]) -> Result<Option<Json>> {
        let (windows, rows) = (&*self.windows, &rows[rows.len().saturating_sub(TRACE_STEPS)..]);
        let Some((series_data, &first)) = windows.series_data.as_ref().zip(rows.first()) else {
            return Ok(None);
        };
        let (horizon, first) = (windows.shape.horizon, &windows.examples[first as usize]);
        let nodes = Vec::from_iter((0..windows.nodes).filter(|&node| windows.takes_part(node, first.part)));
        let shown = nodes.iter().step_by(nodes.len().div_ceil(TRACES).max(1));
        let mut traces = Vec::from_iter(shown.map(|&node| (node, Vec::new())));
        for &row in rows {
            let (end, forecasts) = (windows.examples[row as usize].end, self.values(row)?);
            for (node, points) in &mut traces {
                let forecast = forecasts[(*node + 1) * horizon - 1];
                let target =
                    series_data.given(end + horizon, *node).map(|target| series_data.absolute(target, *node));
                points.push(json!([end - first.end, target, series_data.absolute(forecast, *node)]));
            }
        }
        let traces =
            traces.into_iter().map(|(node, points)| json!({"node": dataset.ids.get(node), "points": points}));
        let start = windows.clock.text(windows.time_ahead(first, horizon - 1));
        Ok(Some(json!({"ahead": horizon, "start": start, "nodes": Vec::from_iter(traces)})))
    }
}
