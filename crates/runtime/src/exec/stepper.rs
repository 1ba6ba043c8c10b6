//! Takes optimiser steps, and counts what they do.

use gnnc_backend::{Backend, ExecutableHandle, TrainingStep};
use gnnc_planner::{Plan, Stage};

use super::{EVALUATION_STEP, PeekNextBatch, PreparedBatch, count_aggregations};
use crate::error::{Error, Result};
use crate::report::Counters;
use crate::state::{HostState, StepTotals, TrainingProgress};

/// A loss this many times the first one counts as diverged, though it is still finite.
const DIVERGED_RATIO: f64 = 1e12;
/// The most steps that a device may be given before the host reads their losses.
const MAX_UNREAD_LOSSES: usize = 64;

pub struct StepRunner<'a> {
    plan: &'a Plan,
    program: ExecutableHandle,
    seed: u64,
    /// The number of examples in each step whose loss has not been read.
    unread: Vec<usize>,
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
        has_sampler: bool,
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
        let program = match backend.asynchronous().filter(|_| has_sampler) {
            Some(device) => device.load_padded(&plan.train.executable)?,
            None => backend.load(&plan.train.executable)?,
        };
        let absorbing =
            Self::absorbing_stage(plan).map(|stage| backend.load(&stage.executable)).transpose()?;
        Ok((
            Self { plan, program, seed, unread: Vec::new(), state, absorbing },
            StepTotals { counters, ..StepTotals::default() },
        ))
    }

    /// Takes one optimiser step on `examples` examples. Its loss is added to the progress by [`Self::read_losses`]
    /// at the latest.
    pub fn step(
        &mut self,
        (prepared, examples): (&PreparedBatch, usize),
        upcoming: &mut PeekNextBatch,
        epoch: u32,
        progress: &mut TrainingProgress,
        backend: &mut dyn Backend,
    ) -> Result {
        let steps = &mut progress.steps;
        for (table, rate) in self.plan.rates.at(&self.plan.spec.train, epoch - 1, steps.count) {
            backend.write(table, &[rate])?;
        }
        if let Some((embeddings, held)) = self.state.embeddings.as_mut().zip(prepared.held.as_ref()) {
            steps.counters.disk_bytes_read += embeddings.arrange(held, backend)?;
        }
        if let Some(updates) = &prepared.updates {
            self.state.memories.lend(&self.plan.train, updates, backend)?;
        }
        let lazy = self.plan.lazy.iter().zip(&prepared.touched);
        let mut lazy =
            lazy.flat_map(|(parameter, rows)| parameter.tables.iter().map(move |table| (table, rows)));
        lazy.clone().try_for_each(|(table, rows)| backend.take_rows(table.whole, rows, table.touched))?;
        backend.run(self.program, &prepared.batch, TrainingStep { seed: self.seed, number: steps.count })?;
        lazy.try_for_each(|(table, rows)| backend.put_rows(table.touched, rows, table.whole))?;
        // While a GPU is still running this step, the next batch is copied to it.
        upcoming(&mut |batch| Ok(backend.stage(self.program, batch)?))?;
        if let Some(updates) = &prepared.updates {
            self.state.memories.collect(&self.plan.train, updates, backend)?;
        }
        steps.count += 1;
        steps.counters.disk_bytes_read += prepared.cost.disk.read;
        steps.counters.disk_bytes_packed += prepared.cost.disk.packed;
        steps.counters.edges_sampled += prepared.cost.edges as u64;
        steps.counters.aggregations += prepared.aggregations;
        if self.plan.spec.sampler.is_some() {
            steps.counters.feature_rows_fetched += prepared.cost.feature_rows as u64;
        }
        self.unread.push(examples);
        let probes = &self.plan.training_probes;
        if let Some(device) = backend.asynchronous() {
            device.start_read(self.plan.results.loss)?;
            if self.unread.len() < MAX_UNREAD_LOSSES
                && probes.records.is_empty()
                && probes.requirements.is_empty()
            {
                return Ok(());
            }
        }
        self.read_losses(epoch, progress, backend)?;
        progress.current.totals.take(probes, backend)
    }

    /// Waits for the steps taken so far, and adds their losses to the progress. Fails if training has diverged.
    pub fn read_losses(
        &mut self,
        epoch: u32,
        progress: &mut TrainingProgress,
        backend: &mut dyn Backend,
    ) -> Result {
        let mut losses = Vec::new();
        match backend.asynchronous() {
            Some(device) => losses = device.finish_reads()?,
            None if self.unread.is_empty() => {}
            None => backend.read(self.plan.results.loss, &mut losses)?,
        }
        let first_loss = &mut progress.steps.first_loss;
        for (loss, examples) in losses.into_iter().map(f64::from).zip(self.unread.drain(..)) {
            if !loss.is_finite() && first_loss.is_none() {
                return Err(Error::NotFinite);
            }
            if !loss.is_finite() || loss > DIVERGED_RATIO * first_loss.get_or_insert(loss).max(1.0) {
                return Err(Error::Diverged { epoch, symptom: format!("the loss is {loss:.3e}") });
            }
            progress.current.loss_sum += loss * examples as f64;
        }
        Ok(())
    }

    /// Updates the memories from a batch of events that has no training example.
    pub fn absorb(&mut self, prepared: &PreparedBatch, backend: &mut dyn Backend) -> Result {
        let (Some(program), Some(updates)) = (self.absorbing, &prepared.updates) else { return Ok(()) };
        self.state.memories.lend(&self.plan.evaluate, updates, backend)?;
        backend.run(program, &prepared.batch, TrainingStep { seed: self.seed, number: EVALUATION_STEP })?;
        self.state.memories.collect(&self.plan.evaluate, updates, backend)
    }
}
