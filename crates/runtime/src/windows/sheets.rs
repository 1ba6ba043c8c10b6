//! A model's answers under the data's own times and ids.

use std::sync::Arc;

use gnnc_dsl::spec::Task;
use gnnc_store::{Dataset, Level, Pair, Sheet};
use serde_json::{Value as Json, json};

use super::Answers;
use super::answers::Cells;
use crate::Error;
use crate::pairs::suggest::best_places;
use crate::predict::probabilities;

/// The nodes whose forecasts the report draws, and the most steps of each.
const TRACES: usize = 4;
const TRACE_STEPS: usize = 600;
/// The links that are listed at once.
const BLOCK_LINKS: usize = 1 << 15;

impl Answers {
    /// A row for each prediction of these cases that has a truth. Nodes' classes have a row for each node.
    pub fn sheet(self: &Arc<Self>, dataset: &Dataset, rows: &[u32]) -> Result<Sheet, Error> {
        let (windows, nodes) = (&*self.windows, dataset.sheet(Level::Nodes)?);
        if let (0, Some(&row)) = (windows.shape.horizon, rows.first()) {
            return Ok(nodes.with_outputs(&windows.labels, &self.outputs(row)?)?);
        }
        let times = Vec::from_iter((0..windows.clock.len()).map(|step| windows.clock.time(step)));
        let [origins, times] =
            ["origin", "time"].map(|name| Sheet::default().with_times(name, &windows.clock, &times));
        let (answers, ids, series) = (self.clone(), dataset.ids.clone(), dataset.series.clone());
        // `end` is the last step that the case reads, and `pairs` are those that it scores, if it samples any.
        let of_cells = Arc::new(move |end: usize, pairs: &[Pair], Cells { places, outputs, truths }| {
            let steps = Vec::from_iter(places.iter().map(|&place| answers.step_of(place) as u32 + 1));
            let pair = |&place: &usize| pairs.get(place).copied().unwrap_or_else(|| answers.pair_of(place));
            let ends = Vec::from_iter(places.iter().map(pair));
            let ahead = times.select(&Vec::from_iter(steps.iter().map(|step| end as u32 + step)));
            let sheet =
                origins.select(&vec![end as u32; steps.len()]).beside(ahead).with_counts("step", steps);
            let Some(series) = series.as_ref().filter(|_| matches!(answers.windows.task, Task::Forecast(_)))
            else {
                return Ok(sheet
                    .beside(nodes.of_pairs(&ends))
                    .with_numbers("output", outputs)
                    .with_numbers("truth", truths));
            };
            let heads = Vec::from_iter(ends.iter().map(|pair| pair.head));
            let of_nodes = |values: Vec<f32>| heads.iter().map(|&node| node as usize).zip(values);
            let sheet =
                series.with_readings(sheet.with_ids("id", &ids, &heads)?, "prediction", of_nodes(outputs));
            Ok(series.with_readings(sheet, "truth", of_nodes(truths)))
        });
        let (answers, rows) = (self.clone(), rows.to_vec());
        Ok(Sheet::of_parts(rows.len(), move |at| {
            let Some(&row) = rows.get(at) else { return of_cells(0, &[], Cells::default()) };
            let (case, compared) = (&answers.windows.cases[row as usize], answers.compared(row)?);
            let (end, pairs, of_cells) = (case.end, answers.windows.pairs(case, None).0, of_cells.clone());
            Ok(Sheet::of_parts(compared.blocks(), move |block| {
                of_cells(end, &pairs, compared.cells(block, |_| true))
            }))
        }))
    }

    /// The node whose row has an output and, in a whole-graph forecast, the node that it is about.
    fn pair_of(&self, place: usize) -> Pair {
        let head = (place / self.windows.labels.width()) as u32;
        Pair { head, tail: (place % self.windows.nodes) as u32, relation: 0 }
    }

    /// The readings that follow the first case, in the form of their table.
    pub fn continued(&self, dataset: &Dataset) -> Result<Option<Sheet>, Error> {
        let (horizon, outputs) = (self.windows.shape.horizon, self.values(0)?);
        let value = |node: usize, step: usize| outputs[node * horizon + step];
        Ok(dataset
            .series
            .as_ref()
            .map(|series| series.continued_relative(dataset, horizon, value))
            .transpose()?)
    }

    /// The chance of each link that the cases forecast, or of the `top` ones from each of some nodes.
    pub fn future_links(
        self: &Arc<Self>,
        dataset: &Dataset,
        top: Option<(usize, &[u32])>,
    ) -> Result<Sheet, Error> {
        let (windows, mut steps, mut times) = (&*self.windows, Vec::new(), Vec::new());
        for (row, case) in (0..).zip(&windows.cases) {
            for step in case.moved.map_or(0..windows.shape.horizon, |(step, _)| step..step + 1) {
                steps.push((row, step));
                times.push(windows.time_ahead(case, step));
            }
        }
        let times = Sheet::default().with_times("time", &windows.clock, &times);
        let heads =
            Arc::new(top.map_or_else(|| (0..windows.nodes as u32).collect(), |(_, from)| from.to_vec()));
        let (answers, nodes, top) = (self.clone(), dataset.sheet(Level::Nodes)?, top.map(|(top, _)| top));
        let size = BLOCK_LINKS.div_ceil(windows.nodes);
        Ok(Sheet::of_parts(steps.len(), move |at| {
            let ((row, step), answers, heads) = (steps[at], answers.clone(), heads.clone());
            let (outputs, times, nodes) = (answers.outputs(row)?, times.clone(), nodes.clone());
            Ok(Sheet::of_parts(heads.len().div_ceil(size), move |block| {
                let heads = heads.iter().skip(block * size).take(size);
                let places =
                    Vec::from_iter(heads.flat_map(|&head| answers.links_from(head, step, &outputs, top)));
                let (pairs, logits): (Vec<Pair>, Vec<f32>) =
                    places.iter().map(|&place| (answers.pair_of(place), outputs[place])).unzip();
                let sheet = times.select(&vec![at as u32; pairs.len()]).beside(nodes.of_pairs(&pairs));
                Ok(sheet.with_numbers("probability", probabilities(&logits, 1, true)))
            }))
        }))
    }

    /// The places of a node's links at one step of a whole-graph forecast: all that are scored, or the `top` ones.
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

    /// For a few nodes, the furthest forecast of the last of these cases beside the truth. None without readings.
    pub fn traces(&self, dataset: &Dataset, rows: &[u32]) -> Result<Option<Json>, Error> {
        let (windows, rows) = (&*self.windows, &rows[rows.len().saturating_sub(TRACE_STEPS)..]);
        let Some((readings, &first)) = windows.readings.as_ref().zip(rows.first()) else { return Ok(None) };
        let (horizon, first) = (windows.shape.horizon, &windows.cases[first as usize]);
        let nodes = Vec::from_iter((0..windows.nodes).filter(|&node| windows.takes_part(node, first.part)));
        let shown = nodes.iter().step_by(nodes.len().div_ceil(TRACES).max(1));
        let mut traces = Vec::from_iter(shown.map(|&node| (node, Vec::new())));
        for &row in rows {
            let (end, forecasts) = (windows.cases[row as usize].end, self.values(row)?);
            for (node, points) in &mut traces {
                let forecast = forecasts[(*node + 1) * horizon - 1];
                let truth = readings.given(end + horizon, *node).map(|truth| readings.absolute(truth, *node));
                points.push(json!([end - first.end, truth, readings.absolute(forecast, *node)]));
            }
        }
        let traces =
            traces.into_iter().map(|(node, points)| json!({"node": dataset.ids.get(node), "points": points}));
        let start = windows.clock.text(windows.time_ahead(first, horizon - 1));
        Ok(Some(json!({"ahead": horizon, "start": start, "nodes": Vec::from_iter(traces)})))
    }
}
