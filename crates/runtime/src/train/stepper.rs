//! Takes optimiser steps, and counts what they do.

use gnnc_backend::{Backend, Loaded, Step};
use gnnc_planner::Plan;
use serde::{Deserialize, Serialize};

use super::embeddings::Embeddings;
use super::feed::{Prepared, Upcoming, count_aggregations};
use crate::evaluate::EVALUATION_STEP;
use crate::stream::Memories;
use crate::{Counters, Error};

/// A loss this many times the first one counts as diverged, though it is still finite.
const DIVERGED_RATIO: f64 = 1e12;

pub struct Stepper<'a> {
    plan: &'a Plan,
    program: Loaded,
    seed: u64,
    loss: Vec<f32>,
    pub embeddings: Option<Embeddings<'a>>,
    pub memories: Memories<'a>,
    /// The stage for events without a label, which only the memories take in.
    absorbing: Option<Loaded>,
}

/// The steps so far.
#[derive(Default, Serialize, Deserialize)]
pub struct Steps {
    count: u64,
    first_loss: Option<f64>,
    pub counters: Counters,
}

impl<'a> Stepper<'a> {
    /// Clears the optimiser's state, and computes the plan's constants.
    pub fn start(
        plan: &'a Plan,
        fixed: &Prepared,
        seed: u64,
        embeddings: Option<Embeddings<'a>>,
        backend: &mut dyn Backend,
    ) -> Result<(Self, Steps), Error> {
        for &table in &plan.rates.moments {
            backend.write(table, &vec![0.0; plan.layout.catalog[table].width])?;
        }
        let prepare = backend.load(&plan.prepare.executable)?;
        backend.run(prepare, &fixed.batch, Step { seed, number: 0 })?;
        let counters = Counters {
            aggregations: count_aggregations(plan, &plan.prepare, &fixed.batch),
            feature_rows_fetched: if plan.spec.sampler.is_none() { fixed.rows_fetched } else { 0 },
            feature_bytes_stored: plan.statistics.feature_bytes,
            ..Counters::default()
        };
        let program = backend.load(&plan.train.executable)?;
        let absorbing =
            plan.spec.task.on_events().then(|| backend.load(&plan.evaluate.executable)).transpose()?;
        Ok((
            Self {
                plan,
                program,
                seed,
                loss: Vec::new(),
                embeddings,
                memories: Memories::new(plan),
                absorbing,
            },
            Steps { counters, ..Steps::default() },
        ))
    }

    /// Gives the batch's loss before the step.
    pub fn step(
        &mut self,
        prepared: &Prepared,
        upcoming: &mut Upcoming,
        epoch: u32,
        steps: &mut Steps,
        backend: &mut dyn Backend,
    ) -> Result<f64, Error> {
        for (table, rate) in self.plan.rates.at(&self.plan.spec.train, epoch - 1, steps.count) {
            backend.write(table, &[rate])?;
        }
        if let Some((embeddings, held)) = self.embeddings.as_mut().zip(prepared.held.as_ref()) {
            steps.counters.disk_bytes_read += embeddings.arrange(held, backend)?;
        }
        prepared
            .ledger
            .iter()
            .try_for_each(|ledger| self.memories.lend(&self.plan.train, ledger, backend))?;
        backend.run(self.program, &prepared.batch, Step { seed: self.seed, number: steps.count })?;
        // A GPU is still working, and copies the next batch meanwhile.
        upcoming(&mut |batch| Ok(backend.stage(self.program, batch)?))?;
        backend.read(self.plan.results.loss, &mut self.loss)?;
        prepared
            .ledger
            .iter()
            .try_for_each(|ledger| self.memories.collect(&self.plan.train, ledger, backend))?;
        let loss = f64::from(self.loss[0]);
        if !loss.is_finite() && steps.first_loss.is_none() {
            return Err(Error::NotFinite);
        }
        if !loss.is_finite() || loss > DIVERGED_RATIO * steps.first_loss.get_or_insert(loss).max(1.0) {
            return Err(Error::Diverged { epoch, symptom: format!("the loss is {loss:.3e}") });
        }
        steps.count += 1;
        steps.counters.disk_bytes_read += prepared.traffic.read;
        steps.counters.disk_bytes_packed += prepared.traffic.packed;
        steps.counters.edges_sampled += prepared.edges_sampled;
        steps.counters.aggregations += prepared.aggregations;
        if self.plan.spec.sampler.is_some() {
            steps.counters.feature_rows_fetched += prepared.rows_fetched;
        }
        Ok(loss)
    }

    /// Lets the memories take in a batch of events that has nothing to learn from.
    pub fn absorb(&mut self, prepared: &Prepared, backend: &mut dyn Backend) -> Result<(), Error> {
        let (Some(program), Some(ledger)) = (self.absorbing, &prepared.ledger) else { return Ok(()) };
        self.memories.lend(&self.plan.evaluate, ledger, backend)?;
        backend.run(program, &prepared.batch, Step { seed: self.seed, number: EVALUATION_STEP })?;
        self.memories.collect(&self.plan.evaluate, ledger, backend)
    }
}
