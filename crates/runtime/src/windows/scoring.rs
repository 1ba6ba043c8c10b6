//! Scores any number of cells within a workspace.

use gnnc_dsl::spec::Metric;
use gnnc_store::{LabelValues, Labels};

use crate::data::Workspace;
use crate::metrics::{Scorer, Truth};
use crate::{Error, Scores};

/// Gathers cells into blocks for a [`Scorer`], which uses the disk only if there is more than one block.
pub struct BlockScorer<'a> {
    metrics: &'a [Metric],
    width: usize,
    /// Only their kind is read.
    labels: &'a Labels,
    workspace: &'a Workspace,
    outputs: Vec<f32>,
    truths: Vec<f32>,
    scorer: Option<Scorer>,
}

impl<'a> BlockScorer<'a> {
    pub fn new(metrics: &'a [Metric], width: usize, labels: &'a Labels, workspace: &'a Workspace) -> Self {
        Self { metrics, width, labels, workspace, outputs: Vec::new(), truths: Vec::new(), scorer: None }
    }

    pub fn add(&mut self, outputs: &[f32], truths: &[f32]) -> Result<(), Error> {
        if self.outputs.len() >= self.workspace.block() {
            self.scorer = Some(self.score_block(true)?);
        }
        self.outputs.extend(outputs);
        self.truths.extend(truths);
        Ok(())
    }

    /// The metrics that are defined.
    pub fn finish(mut self) -> Result<Scores, Error> {
        let scorer = self.score_block(false)?;
        drop((self.outputs, self.truths));
        let score = scorer.finish()?;
        Ok(self.metrics.iter().filter_map(|&metric| Some((metric.name().into(), score(metric)?))).collect())
    }

    fn score_block(&mut self, has_more: bool) -> Result<Scorer, Error> {
        let scratch = has_more.then_some((&self.workspace.scratch, self.workspace.bytes));
        let mut scorer =
            self.scorer.take().map_or_else(|| Scorer::new(self.metrics, self.width, scratch), Ok)?;
        let classes: Vec<u32>;
        let truth = match self.labels.values {
            LabelValues::Classes { .. } => {
                classes = self.truths.iter().map(|&class| class as u32).collect();
                Truth::Classes(&classes)
            }
            LabelValues::MultiLabel { .. } => Truth::MultiLabel(&self.truths),
            LabelValues::Numbers { .. } => Truth::Numbers(&self.truths),
        };
        scorer.add(&self.outputs, truth)?;
        self.outputs.clear();
        self.truths.clear();
        Ok(scorer)
    }
}
