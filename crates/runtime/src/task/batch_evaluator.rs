//! Evaluates a task whose rows are computed a batch at a time, such as graphs or pairs.

use gnnc_backend::{Backend, Batch};

use super::{EvalRows, Evaluation, Evaluator};
use crate::batch::{MiniBatch, RunContext};
use crate::error::Result;
use crate::exec::StageRunner;

/// Splits some rows into batches, and returns the batches' sizes.
type BatchSizer<'a> = Box<dyn Fn(&[u32]) -> Vec<usize> + 'a>;
/// Builds the mini-batch of some rows.
type BatchBuilder<'a> = Box<dyn Fn(&[u32]) -> MiniBatch + 'a>;

pub(super) struct BatchEvaluator<'a> {
    pub runner: StageRunner<'a>,
    batch_sizes: BatchSizer<'a>,
    build: BatchBuilder<'a>,
    /// The validation batches are the same in every epoch, so they are assembled once.
    val_batches: Vec<Batch>,
}

impl<'a> BatchEvaluator<'a> {
    pub fn new(
        runner: StageRunner<'a>,
        val: &[u32],
        batch_sizes: BatchSizer<'a>,
        build: BatchBuilder<'a>,
    ) -> Result<Self> {
        let mut evaluator = Self { runner, batch_sizes, build, val_batches: Vec::new() };
        evaluator.val_batches = evaluator.batches(val).collect::<Result<_, _>>()?;
        Ok(evaluator)
    }

    fn batches(&self, mut rows: &[u32]) -> impl Iterator<Item = Result<Batch>> {
        let batch = move |size| {
            self.runner.assembler.assemble(&(self.build)(rows.split_off(..size).unwrap_or_default()))
        };
        (self.batch_sizes)(rows).into_iter().map(batch)
    }
}

impl Evaluator for BatchEvaluator<'_> {
    fn evaluate(&self, rows: EvalRows, backend: &mut dyn Backend) -> Result<Evaluation> {
        let RunContext { store, labels, .. } = self.runner.assembler.context;
        let outputs = match rows {
            EvalRows::Validation => {
                self.runner.outputs_of_all(self.val_batches.iter().map(Ok), false, backend)?
            }
            EvalRows::All => {
                let all = Vec::from_iter(0..labels.known.len() as u32);
                let spills = !store.workspace.holds(all.len() * (labels.width() + 2));
                self.runner.outputs_of_all(self.batches(&all), spills, backend)?
            }
        };
        Ok(Evaluation::of_rows(outputs, rows))
    }
}
