//! The one training loop.

mod best;
mod checkpoint;
mod embeddings;
mod feed;
mod stepper;

use std::time::Instant;

use gnnc_backend::Backend;
use gnnc_dsl::spec::Metric;
use gnnc_store::Split;
use serde::{Deserialize, Serialize};

use crate::batch::{Assembler, Materials};
use crate::evaluate::{Evaluator, Outputs};
use crate::pairs::ranking;
use crate::readings::Readings;
use crate::sampler::{self, Draw};
use crate::weights::{Borrowed, Weights};
use crate::{Counters, EpochRecord, Error, Event, StageCost};
use best::Best;
pub(crate) use checkpoint::{Checkpoint, Checkpoints};
use embeddings::Embeddings;
pub(crate) use feed::fixed_batch;
use feed::{Prepared, Upcoming, for_each_batch};
use stepper::{Stepper, Steps};

/// Where a run starts, and how far it goes.
pub(crate) struct Course<'a> {
    pub seed: u64,
    pub borrowed: &'a Borrowed,
    pub resume: Option<Checkpoint>,
    pub checkpoints: Option<Checkpoints<'a>>,
    /// The epoch after which it takes a checkpoint and pauses.
    pub until: Option<u32>,
}

/// All that changes during a run, beside the device's tables and the best weights.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Progress {
    pub history: Vec<EpochRecord>,
    current: EpochSoFar,
    steps: Steps,
    best: Best,
    evaluation_seconds: f64,
}

#[derive(Default, Serialize, Deserialize)]
struct EpochSoFar {
    batches: usize,
    loss_sum: f64,
    examples: usize,
    seconds: f64,
    readings: Readings,
}

/// A finished run, as of its best validation epoch.
pub(crate) struct Trained {
    pub weights: Weights,
    pub outputs: Outputs,
    /// Of the validation links, and of the test links.
    pub ranks: [Vec<f64>; 2],
    pub history: Vec<EpochRecord>,
    pub best_epoch: u32,
    pub counters: Counters,
    /// Preparing, training and evaluating, with what came before a resume.
    pub stages: [StageCost; 3],
}

/// A run from fresh weights to its end, which saves nothing.
pub(crate) fn train_through(
    materials: Materials,
    split: &Split,
    seed: u64,
    backend: &mut dyn Backend,
) -> Result<Trained, Error> {
    let course =
        Course { seed, borrowed: &Borrowed::default(), resume: None, checkpoints: None, until: None };
    train(materials, split, course, backend, &mut |_| {})?.ok_or(Error::Stopped)
}

/// None if it paused.
pub(crate) fn train(
    materials: Materials,
    split: &Split,
    Course { seed, borrowed, resume, mut checkpoints, until }: Course,
    backend: &mut dyn Backend,
    observer: &mut dyn FnMut(Event),
) -> Result<Option<Trained>, Error> {
    let (started, Materials { plan, data, .. }) = (Instant::now(), materials);
    let (settings, fixed) = (&plan.spec.train, fixed_batch(materials, &split.train)?);
    let mut best_weights = Weights::initial(&plan.parameters, seed, borrowed);
    best_weights.upload(&plan.parameters, backend)?;
    if plan.spec.sampler.is_some() && data.dataset.disk.is_none() {
        backend.cache_rows(&data.features.as_input(), &|| {
            most_read_first(data.out_degrees().unwrap_or_default())
        })?;
    }
    let sampler = sampler::for_spec(&plan.spec, data, &split.train);
    let embeddings = Embeddings::new(materials, sampler.as_ref().and_then(|it| it.groups()), &best_weights)?;
    let (mut stepper, steps) = Stepper::start(plan, &fixed, seed, embeddings, backend)?;
    let mut progress = match resume {
        Some(checkpoint) => checkpoint.restore(plan, &mut best_weights, &mut stepper.embeddings, backend)?,
        None => Progress { steps, ..Progress::default() },
    };
    let assembler = Assembler::new(materials, &[&plan.train]);
    let evaluator = Evaluator::new(materials, &fixed.batch, &split.val, seed, backend)?;
    let (prepared, monitor) =
        (StageCost::since("prepare", started), settings.monitor.unwrap_or(Metric::Loss));

    for epoch in progress.history.len() as u32 + 1..=settings.epochs {
        let (mut clock, skipped) = (Instant::now(), progress.current.batches);
        let mut step = |prepared: &Prepared, upcoming: &mut Upcoming| {
            let loss = stepper.step(prepared, upcoming, epoch, &mut progress.steps, backend)?;
            let current = &mut progress.current;
            current.readings.take(&plan.training_probes, backend)?;
            current.loss_sum += loss * prepared.examples as f64;
            current.examples += prepared.examples;
            current.batches += 1;
            observer(Event::Step);
            let has_more = current.batches < plan.statistics.batches;
            if let Some(checkpoints) = checkpoints.as_mut().filter(|it| has_more && it.is_due()) {
                current.seconds += clock.elapsed().as_secs_f64();
                checkpoints.take(plan, &progress, &best_weights, &mut stepper.embeddings, backend)?;
                clock = Instant::now();
            }
            Ok(())
        };
        match &sampler {
            None => step(&fixed, &mut |_| Ok(()))?,
            Some(sampler) => {
                let draw =
                    Draw { seed, epoch, loading: plan.loading, with_edge_ids: assembler.reads_edge_ids() };
                for_each_batch(&**sampler, draw, skipped, &assembler, step)?;
            }
        }
        let EpochSoFar { loss_sum, examples, seconds, readings, .. } = std::mem::take(&mut progress.current);
        let (loss, seconds) = (loss_sum / examples as f64, seconds + clock.elapsed().as_secs_f64());
        let recorded = readings.means(&plan.training_probes);
        let mut record = EpochRecord { epoch, loss, seconds, val: Default::default(), recorded };

        let is_due = epoch == settings.epochs || epoch % settings.eval_every == 0 && !split.val.is_empty();
        if is_due {
            stepper.embeddings.iter_mut().try_for_each(|embeddings| embeddings.publish(backend))?;
            let (started, outputs) = (Instant::now(), evaluator.validate(backend)?);
            check_finite(&outputs, epoch)?;
            record.val = outputs.scores(&[monitor, Metric::Loss], &data.labels, &split.val)?;
            record.recorded.extend(outputs.recorded);
            if monitor.is_ranking() {
                record.val.extend(ranking::scores(&[monitor], &evaluator.ranks(&split.val, backend)?));
            }
            if progress.best.offer(settings, epoch, record.val.get(monitor.name()).copied()) {
                best_weights.download(&plan.parameters, backend)?;
            }
            progress.evaluation_seconds += started.elapsed().as_secs_f64();
        }
        observer(Event::Epoch(&record));
        progress.history.push(record);
        if epoch == settings.epochs || is_due && progress.best.is_out_of_patience(settings, epoch) {
            break;
        }
        let pauses = until == Some(epoch);
        if let Some(checkpoints) = checkpoints.as_mut().filter(|it| pauses || it.is_due()) {
            checkpoints.take(plan, &progress, &best_weights, &mut stepper.embeddings, backend)?;
        }
        if pauses {
            return Ok(None);
        }
    }

    let Progress { history, steps, best, evaluation_seconds, .. } = progress;
    let trained = StageCost::new("train", history.iter().map(|record| record.seconds).sum());
    // Its caches make room for the outputs.
    drop(sampler);
    let started = Instant::now();
    best_weights.upload(&plan.parameters, backend)?;
    let mut outputs = evaluator.predict(backend)?;
    // What only training records is that of the best epoch.
    let mut recorded =
        history.iter().find(|it| it.epoch == best.epoch).map(|it| it.recorded.clone()).unwrap_or_default();
    recorded.retain(|name, _| plan.training_probes.records.iter().any(|(own, _)| own == name));
    outputs.recorded.extend(recorded);
    check_finite(&outputs, best.epoch)?;
    let ranks = [evaluator.ranks(&split.val, backend)?, evaluator.ranks(&split.test, backend)?];
    let evaluated = StageCost::new("evaluate", evaluation_seconds + started.elapsed().as_secs_f64());
    Ok(Some(Trained {
        weights: best_weights,
        outputs,
        ranks,
        history,
        best_epoch: best.epoch,
        counters: steps.counters,
        stages: [prepared, trained, evaluated],
    }))
}

fn check_finite(outputs: &Outputs, epoch: u32) -> Result<(), Error> {
    match (outputs.is_finite(), epoch) {
        (true, _) => Ok(()),
        (false, 0) => Err(Error::NotFinite),
        (false, _) => Err(Error::Diverged { epoch, symptom: "the model's outputs are not finite".into() }),
    }
}

/// A sampler reaches a node about as often as it has outgoing edges.
fn most_read_first(out_degrees: &[u32]) -> Vec<u32> {
    let mut nodes: Vec<u32> = (0..out_degrees.len() as u32).collect();
    nodes.sort_by_key(|&node| std::cmp::Reverse(out_degrees[node as usize]));
    nodes
}
