//! A model's answers under the data's own times and ids.

use gnnc_dsl::spec::Task;
use gnnc_store::{Dataset, Level, Pair, Sheet};
use serde_json::{Value as Json, json};

use super::Answers;
use crate::Error;
use crate::pairs::suggest::best_places;
use crate::predict::probabilities;

/// The nodes whose forecasts the report draws, and the most steps of each.
const TRACES: usize = 4;
const TRACE_STEPS: usize = 600;

impl Answers {
    /// A row for each prediction of these cases that has a truth. Nodes' classes have a row for each node.
    pub fn sheet(&self, dataset: &Dataset, rows: &[u32]) -> Result<Sheet, Error> {
        let windows = &*self.windows;
        if let (0, Some(row)) = (windows.shape.horizon, rows.first()) {
            return Ok(dataset.sheet(Level::Nodes)?.with_outputs(&windows.labels, &self.outputs[row])?);
        }
        let (mut origins, mut times, mut steps, mut ends) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let (mut outputs, mut truths) = (Vec::new(), Vec::new());
        for &row in rows {
            let (case, cells) = (&windows.cases[row as usize], self.cells(row, None));
            let (pairs, _) = windows.pairs(case, None);
            for place in cells.places {
                let step = self.step_of(place);
                origins.push(windows.clock.time(case.end));
                times.push(windows.time_ahead(case, step));
                steps.push(step as u32 + 1);
                ends.push(pairs.get(place).copied().unwrap_or_else(|| self.pair_of(place)));
            }
            outputs.extend(cells.outputs);
            truths.extend(cells.truths);
        }
        let sheet = Sheet::default().with_times("origin", &windows.clock, &origins).with_times(
            "time",
            &windows.clock,
            &times,
        );
        let sheet = sheet.with_counts("step", steps);
        let sheet = match windows.task {
            Task::Forecast(_) => {
                let nodes = Vec::from_iter(ends.iter().map(|pair| pair.head));
                sheet.with_ids("id", &dataset.ids, &nodes)?.with_numbers("prediction", outputs)
            }
            _ => sheet.beside(dataset.sheet_of_pairs(&ends, None)?).with_numbers("output", outputs),
        };
        Ok(sheet.with_numbers("truth", truths))
    }

    /// The node whose row has an output and, in a whole-graph forecast, the node that it is about.
    fn pair_of(&self, place: usize) -> Pair {
        let head = (place / self.windows.labels.width()) as u32;
        Pair { head, tail: (place % self.windows.nodes) as u32, relation: 0 }
    }

    /// The readings that follow the first case, in the form of their table.
    pub fn continued(&self, dataset: &Dataset) -> Result<Option<Sheet>, Error> {
        let (horizon, outputs) = (self.windows.shape.horizon, &self.outputs[&0]);
        let value = |node: usize, step: usize| self.value(outputs, node * horizon + step);
        Ok(dataset.series.as_ref().map(|series| series.continued(dataset, horizon, value)).transpose()?)
    }

    /// The chance of each link that the cases forecast, or of the `top` ones from each of some nodes.
    pub fn future_links(&self, dataset: &Dataset, top: Option<(usize, &[u32])>) -> Result<Sheet, Error> {
        let (windows, mut chosen) = (&*self.windows, Vec::new());
        let (nodes, width) = (windows.nodes, windows.labels.width());
        for (&row, outputs) in &self.outputs {
            let case = &windows.cases[row as usize];
            for step in case.moved.map_or(0..windows.shape.horizon, |(step, _)| step..step + 1) {
                let of_node = |node: usize| node * width + step * nodes..node * width + (step + 1) * nodes;
                let ends = |place: usize| (place / width, place % nodes);
                let places: Vec<usize> = match top {
                    None => (0..nodes)
                        .flat_map(of_node)
                        .filter(|&it| windows.is_scored(ends(it).0, ends(it).1))
                        .collect(),
                    Some((top, from)) => {
                        let best = |&node: &u32| {
                            let places = best_places(outputs, of_node(node as usize), top.saturating_add(1));
                            places.into_iter().filter(move |&it| ends(it).0 != ends(it).1).take(top)
                        };
                        from.iter().flat_map(best).collect()
                    }
                };
                chosen.extend(
                    places
                        .into_iter()
                        .map(|it| (windows.time_ahead(case, step), self.pair_of(it), outputs[it])),
                );
            }
        }
        let (times, pairs, logits): (Vec<f64>, Vec<Pair>, Vec<f32>) = chosen.into_iter().collect();
        let sheet = Sheet::default()
            .with_times("time", &windows.clock, &times)
            .beside(dataset.sheet_of_pairs(&pairs, None)?);
        Ok(sheet.with_numbers("probability", probabilities(&logits, 1, true)))
    }

    /// For a few nodes, the furthest forecast of the last of these cases beside the truth. None without readings.
    pub fn traces(&self, dataset: &Dataset, rows: &[u32]) -> Option<Json> {
        let (windows, rows) = (&*self.windows, &rows[rows.len().saturating_sub(TRACE_STEPS)..]);
        let (readings, horizon, first) =
            (windows.readings.as_ref()?, windows.shape.horizon, &windows.cases[*rows.first()? as usize]);
        let nodes = Vec::from_iter((0..windows.nodes).filter(|&node| windows.takes_part(node, first.part)));
        let trace = |&node: &usize| {
            let point = |row: &u32| {
                let (end, forecast) = (
                    windows.cases[*row as usize].end,
                    self.value(&self.outputs[row], (node + 1) * horizon - 1),
                );
                json!([end - first.end, readings.given(end + horizon, node), forecast])
            };
            json!({"node": dataset.ids.get(node), "points": Vec::from_iter(rows.iter().map(point))})
        };
        let traces = Vec::from_iter(nodes.iter().step_by(nodes.len().div_ceil(TRACES).max(1)).map(trace));
        Some(
            json!({"ahead": horizon, "start": windows.clock.text(windows.time_ahead(first, horizon - 1)), "nodes": traces}),
        )
    }
}
