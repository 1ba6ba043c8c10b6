//! Takes optimiser steps, and counts what they do.

use gnnc_backend::{Backend, ExecutableHandle, TrainingStep};
use gnnc_planner::{Plan, Stage};

use super::{EVALUATION_STEP, PeekNextBatch, PreparedBatch, count_aggregations};
use crate::error::{Error, Result};
use crate::report::Counters;
use crate::state::{HostState, StepTotals};

/// A loss this many times the first one counts as diverged, though it is still finite.
const DIVERGED_RATIO: f64 = 1e12;

pub struct StepRunner<'a> {
    plan: &'a Plan,
    program: ExecutableHandle,
    seed: u64,
    loss: Vec<f32>,
    pub state: HostState<'a>,
    /// The stage that updates the memories from unlabelled events, without a training step.
    absorbing: Option<ExecutableHandle>,
}

impl<'a> StepRunner<'a> {
    /// The stage that updates the memories from unlabelled events. None unless the data is an event stream.
    pub fn absorbing_stage(plan: &Plan) -> Option<&Stage> {
        plan.statistics.stream.as_ref().map(|_| &plan.evaluate)
    }

    /// Clears the optimiser's state, and computes the plan's constants.
    pub fn start(
        plan: &'a Plan,
        fixed: &PreparedBatch,
        seed: u64,
        state: HostState<'a>,
        backend: &mut dyn Backend,
    ) -> Result<(Self, StepTotals)> {
        for &table in &plan.rates.moments {
            backend.write(table, &vec![0.0; plan.layout.catalog[table].width])?;
        }
        let prepare = backend.load(&plan.prepare.executable)?;
        backend.run(prepare, &fixed.batch, TrainingStep { seed, number: 0 })?;
        let counters = Counters {
            aggregations: count_aggregations(plan, &plan.prepare, &fixed.batch),
            feature_rows_fetched: if plan.spec.sampler.is_none() {
                fixed.cost.feature_rows as u64
            } else {
                0
            },
            feature_bytes_stored: plan.statistics.feature_bytes,
            ..Counters::default()
        };
        let program = backend.load(&plan.train.executable)?;
        let absorbing =
            Self::absorbing_stage(plan).map(|stage| backend.load(&stage.executable)).transpose()?;
        Ok((
            Self { plan, program, seed, loss: Vec::new(), state, absorbing },
            StepTotals { counters, ..StepTotals::default() },
        ))
    }

    /// Takes one optimiser step, and returns the batch's loss before the update.
    pub fn step(
        &mut self,
        prepared: &PreparedBatch,
        upcoming: &mut PeekNextBatch,
        epoch: u32,
        steps: &mut StepTotals,
        backend: &mut dyn Backend,
    ) -> Result<f64> {
        for (table, rate) in self.plan.rates.at(&self.plan.spec.train, epoch - 1, steps.count) {
            backend.write(table, &[rate])?;
        }
        if let Some((embeddings, held)) = self.state.embeddings.as_mut().zip(prepared.held.as_ref()) {
            steps.counters.disk_bytes_read += embeddings.arrange(held, backend)?;
        }
        if let Some(updates) = &prepared.updates {
            self.state.memories.lend(&self.plan.train, updates, backend)?;
        }
        backend.run(self.program, &prepared.batch, TrainingStep { seed: self.seed, number: steps.count })?;
        // While a GPU is still running this step, the next batch is copied to it.
        upcoming(&mut |batch| Ok(backend.stage(self.program, batch)?))?;
        backend.read(self.plan.results.loss, &mut self.loss)?;
        if let Some(updates) = &prepared.updates {
            self.state.memories.collect(&self.plan.train, updates, backend)?;
        }
        let loss = f64::from(self.loss[0]);
        if !loss.is_finite() && steps.first_loss.is_none() {
            return Err(Error::NotFinite);
        }
        if !loss.is_finite() || loss > DIVERGED_RATIO * steps.first_loss.get_or_insert(loss).max(1.0) {
            return Err(Error::Diverged { epoch, symptom: format!("the loss is {loss:.3e}") });
        }
        steps.count += 1;
        steps.counters.disk_bytes_read += prepared.cost.disk.read;
        steps.counters.disk_bytes_packed += prepared.cost.disk.packed;
        steps.counters.edges_sampled += prepared.cost.edges as u64;
        steps.counters.aggregations += prepared.aggregations;
        if self.plan.spec.sampler.is_some() {
            steps.counters.feature_rows_fetched += prepared.cost.feature_rows as u64;
        }
        Ok(loss)
    }

    /// Updates the memories from a batch of events that has no training example.
    pub fn absorb(&mut self, prepared: &PreparedBatch, backend: &mut dyn Backend) -> Result {
        let (Some(program), Some(updates)) = (self.absorbing, &prepared.updates) else { return Ok(()) };
        self.state.memories.lend(&self.plan.evaluate, updates, backend)?;
        backend.run(program, &prepared.batch, TrainingStep { seed: self.seed, number: EVALUATION_STEP })?;
        self.state.memories.collect(&self.plan.evaluate, updates, backend)
    }
}
