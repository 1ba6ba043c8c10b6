//! Runs a model without training it: on every node of the graph, or a batch at a time.

use std::borrow::Borrow;

use gnnc_backend::{Backend, Batch, ExecutableHandle, TrainingStep};
use gnnc_planner::{Plan, Stage};
use gnnc_store::OutputTable;

use super::outputs::{Outputs, with_embeddings};
use crate::batch::{Assembler, MiniBatch, PairList, RunContext};
use crate::error::Result;
use crate::state::ProbeTotals;

/// Computes the model's values for all the nodes that this process has, under the device's present weights.
pub(crate) trait NodeInference {
    /// Each node's outputs and losses.
    fn outputs(&self, backend: &mut dyn Backend) -> Result<Outputs>;

    /// Leaves on the device the node embeddings that a decoder scores pairs from.
    fn encode(&self, backend: &mut dyn Backend) -> Result;

    /// Adds the plan's result to a table of its rows, as the list column `embedding`.
    fn add_embeddings(&self, table: OutputTable, backend: &mut dyn Backend) -> Result<OutputTable>;
}

/// Inference on the whole graph at once.
pub(super) struct FullGraphInference<'a> {
    runner: StageRunner<'a>,
    batch: &'a Batch,
}

impl<'a> FullGraphInference<'a> {
    pub fn new(
        context: RunContext<'a>,
        batch: &'a Batch,
        step: TrainingStep,
        backend: &mut dyn Backend,
    ) -> Result<Self> {
        Ok(Self { runner: StageRunner::new(context, &context.plan.evaluate, step, backend)?, batch })
    }
}

impl NodeInference for FullGraphInference<'_> {
    fn outputs(&self, backend: &mut dyn Backend) -> Result<Outputs> {
        let mut totals = ProbeTotals::default();
        let mut outputs = self.runner.outputs(self.batch, &mut totals, backend)?;
        outputs.recorded = totals.means(&self.runner.plan().evaluation_probes);
        Ok(outputs)
    }

    fn encode(&self, backend: &mut dyn Backend) -> Result {
        self.runner.run(self.batch, backend)
    }

    fn add_embeddings(&self, table: OutputTable, backend: &mut dyn Backend) -> Result<OutputTable> {
        let width = self.runner.assembler.context.output_width();
        with_embeddings(table, self.runner.values(self.batch, backend)?, width)
    }
}

/// One stage of a plan, loaded on a device, with the assembler of its batches.
pub(crate) struct StageRunner<'a> {
    pub stage: &'a Stage,
    pub assembler: Assembler<'a>,
    program: ExecutableHandle,
    step: TrainingStep,
}

impl<'a> StageRunner<'a> {
    pub fn new(
        context: RunContext<'a>,
        stage: &'a Stage,
        step: TrainingStep,
        backend: &mut dyn Backend,
    ) -> Result<Self> {
        Ok(Self {
            stage,
            assembler: Assembler::new(context, &[stage]),
            program: backend.load(&stage.executable)?,
            step,
        })
    }

    pub fn plan(&self) -> &'a Plan {
        self.assembler.context.plan
    }

    pub fn run(&self, batch: &Batch, backend: &mut dyn Backend) -> Result {
        Ok(backend.run(self.program, batch, self.step)?)
    }

    /// The plan's result for a batch, without losses.
    pub fn values(&self, batch: &Batch, backend: &mut dyn Backend) -> Result<Vec<f32>> {
        let mut values = Vec::new();
        self.run(batch, backend)?;
        backend.read(self.plan().results.outputs, &mut values)?;
        Ok(values)
    }

    /// A batch's outputs and losses. What its layers record is added to `totals`.
    pub fn outputs(
        &self,
        batch: &Batch,
        totals: &mut ProbeTotals,
        backend: &mut dyn Backend,
    ) -> Result<Outputs> {
        self.run(batch, backend)?;
        totals.take(&self.plan().evaluation_probes, backend)?;
        Outputs::download(self.plan().results, backend)
    }

    /// The outputs of these batches, one after another and in the data's units. With `spills`, they go to disk.
    pub fn outputs_of_all(
        &self,
        batches: impl Iterator<Item = Result<impl Borrow<Batch>>>,
        spills: bool,
        backend: &mut dyn Backend,
    ) -> Result<Outputs> {
        let (RunContext { plan, store, labels, target_scaling, .. }, mut totals) =
            (self.assembler.context, ProbeTotals::default());
        let blocks = batches.map(|batch| self.outputs(batch?.borrow(), &mut totals, backend));
        let disk = spills.then_some((&store.workspace.scratch, store.workspace.bytes));
        let mut outputs = Outputs::of_blocks(blocks, labels.width(), disk)?;
        outputs.recorded = totals.means(&plan.evaluation_probes);
        outputs.unscaled(target_scaling)
    }

    /// Scores any pairs with the decoder, from the node embeddings that are on the device.
    pub fn score_pairs(&self, pairs: PairList, backend: &mut dyn Backend) -> Result<Vec<f32>> {
        let batch = self.assembler.assemble(&MiniBatch::of_pairs(self.assembler.context.store, pairs))?;
        Ok(self.outputs(&batch, &mut ProbeTotals::default(), backend)?.values)
    }
}
