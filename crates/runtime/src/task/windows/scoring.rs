//! Scores any number of cells within a workspace, and says which metrics they define.

use gnnc_dsl::spec::Metric;
use gnnc_store::{LabelValues, Labels};

use super::WindowDataset;
use super::moments::ForecastMoments;
use crate::context::Workspace;
use crate::error::Result;
use crate::report::Scores;
use crate::task::{Scorer, Targets, is_defined};

/// Gathers cells into blocks for a [`Scorer`], which uses the disk only if there is more than one block.
pub struct BlockScorer<'a> {
    metrics: &'a [Metric],
    width: usize,
    /// Only the kind of these labels is read, and not their rows.
    labels: &'a Labels,
    workspace: &'a Workspace,
    outputs: Vec<f32>,
    targets: Vec<f32>,
    scorer: Option<Scorer>,
}

impl<'a> BlockScorer<'a> {
    pub fn new(metrics: &'a [Metric], width: usize, labels: &'a Labels, workspace: &'a Workspace) -> Self {
        Self { metrics, width, labels, workspace, outputs: Vec::new(), targets: Vec::new(), scorer: None }
    }

    pub fn add(&mut self, outputs: &[f32], targets: &[f32]) -> Result {
        if self.outputs.len() >= self.workspace.block() {
            self.scorer = Some(self.score_block(true)?);
        }
        self.outputs.extend(outputs);
        self.targets.extend(targets);
        Ok(())
    }

    /// Returns the values of the metrics that are defined.
    pub fn finish(mut self) -> Result<Scores> {
        let scorer = self.score_block(false)?;
        drop((self.outputs, self.targets));
        let score = scorer.finish()?;
        Ok(self.metrics.iter().filter_map(|&metric| Some((metric.name().into(), score(metric)?))).collect())
    }

    fn score_block(&mut self, has_more: bool) -> Result<Scorer> {
        let scratch = has_more.then_some((&self.workspace.scratch, self.workspace.bytes));
        let mut scorer =
            self.scorer.take().map_or_else(|| Scorer::new(self.metrics, self.width, scratch), Ok)?;
        let classes: Vec<u32>;
        let targets = match self.labels.values {
            LabelValues::Classes { .. } => {
                classes = self.targets.iter().map(|&class| class as u32).collect();
                Targets::Classes(&classes)
            }
            LabelValues::MultiLabel { .. } => Targets::MultiLabel(&self.targets),
            LabelValues::Numbers { .. } => Targets::Numbers(&self.targets),
        };
        scorer.add(&self.outputs, targets)?;
        self.outputs.clear();
        self.targets.clear();
        Ok(scorer)
    }
}

impl WindowDataset {
    /// Whether a metric has a value on these examples, whatever the model gives for them.
    pub fn is_defined(&self, metric: Metric, rows: &[u32]) -> bool {
        let mut targets = rows.iter().map(|&row| self.targets(&self.examples[row as usize]));
        if self.shape.horizon == 0 {
            let known = targets.next().unwrap_or_default().known;
            let nodes = Vec::from_iter((0..known.len() as u32).filter(|&node| known[node as usize] != 0.0));
            return metric == Metric::Loss || is_defined(metric, &self.labels, &nodes);
        }
        if let Some(series_data) =
            self.series_data.as_ref().filter(|_| ForecastMoments::METRICS.contains(&metric))
        {
            let mut moments = ForecastMoments::new(self.nodes);
            for example in targets {
                for place in (0..example.known.len()).filter(|&place| example.known[place] != 0.0) {
                    let node = place / self.shape.horizon;
                    moments.add(node, 0.0, series_data.absolute(example.values[place], node));
                }
            }
            return moments.score(metric).is_some();
        }
        // Whether any other metric is defined depends only on whether zero and non-zero targets occur.
        let cells = targets.flat_map(|example| example.values.into_iter().zip(example.known));
        let mut kinds = cells.filter(|cell| cell.1 != 0.0).map(|cell| f32::from(cell.0 != 0.0));
        let first = kinds.next();
        let values = Vec::from_iter(first.into_iter().chain(kinds.find(|&kind| Some(kind) != first)));
        let cells = Vec::from_iter(0..values.len() as u32);
        let values = match self.labels.values {
            LabelValues::Numbers { .. } => LabelValues::Numbers { width: 1, values },
            _ => LabelValues::MultiLabel { width: 1, values },
        };
        let labels = Labels { known: vec![true; cells.len()], values };
        metric == Metric::ScaledMape && first.is_some() || is_defined(metric, &labels, &cells)
    }
}
