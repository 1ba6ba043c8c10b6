//! The one training loop.

mod best;
mod checkpoint;
mod embeddings;
mod feed;
mod row_cache;
mod stepper;

use std::time::Instant;

use gnnc_backend::Backend;
use gnnc_dsl::spec::Metric;
use gnnc_store::Split;
use serde::{Deserialize, Serialize};

use crate::batch::{Assembler, Materials};
use crate::evaluate::{Evaluator, Outputs};
use crate::pairs::ranking;
use crate::ranks::Crew;
use crate::readings::Readings;
use crate::sampler::{self, Draw};
use crate::weights::{Borrowed, Weights};
use crate::{Counters, EpochRecord, Error, Event, RankReport, StageCost};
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
    /// Empty for one process.
    pub members: Vec<RankReport>,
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
    course: Course,
    backend: &mut dyn Backend,
    observer: &mut dyn FnMut(Event),
) -> Result<Option<Trained>, Error> {
    let crew = &Crew::of(materials, &split.train)?;
    crew.drive(backend, |backend| train_among(crew, materials, split, course, backend, observer))
}

fn train_among(
    crew: &Crew,
    materials: Materials,
    split: &Split,
    Course { seed, borrowed, resume, mut checkpoints, until }: Course,
    backend: &mut dyn Backend,
    observer: &mut dyn FnMut(Event),
) -> Result<Option<Trained>, Error> {
    let (started, Materials { plan, data, .. }) = (Instant::now(), materials);
    let (settings, fixed) = (&plan.spec.train, fixed_batch(materials, &split.train)?);
    let mut best_weights = crew.own_weights(Weights::initial(&plan.parameters, seed, borrowed));
    best_weights.upload(&plan.parameters, backend)?;
    row_cache::fill(plan, data, backend)?;
    let absorbing = data.stream.as_ref().map(|_| &plan.evaluate);
    let assembler = Assembler::new(materials, &Vec::from_iter([&plan.train].into_iter().chain(absorbing)));
    let sampler = sampler::for_training(&assembler, &split.train);
    let embeddings = Embeddings::new(materials, sampler.as_ref().and_then(|it| it.groups()), &best_weights)?;
    let (mut stepper, steps) = Stepper::start(plan, &fixed, seed, embeddings, backend)?;
    let mut progress = Progress { steps, ..Progress::default() };
    crew.count_steps(&mut progress.steps.counters);
    if let Some(checkpoint) = resume {
        progress = checkpoint.restore(plan, &mut best_weights, &mut stepper, crew, backend)?;
    }
    let own_val = crew.own_rows(&split.val);

    let evaluator = Evaluator::new(materials, &fixed.batch, &own_val, seed, backend)?;
    let (prepared, monitor) =
        (StageCost::since("prepare", started), settings.monitor.unwrap_or(Metric::Loss));

    for epoch in progress.history.len() as u32 + 1..=settings.epochs {
        let (mut clock, skipped) = (Instant::now(), progress.current.batches);
        let mut step = |prepared: &Prepared, upcoming: &mut Upcoming| {
            let examples = crew.announce(&prepared.nodes, prepared.examples)?;
            let current = &mut progress.current;
            if examples == 0 && prepared.ledger.is_some() {
                stepper.absorb(prepared, backend)?;
            } else {
                current.loss_sum +=
                    stepper.step(prepared, upcoming, epoch, &mut progress.steps, backend)? * examples as f64;
                current.readings.take(&plan.training_probes, backend)?;
            }
            crew.count_steps(&mut progress.steps.counters);
            current.examples += examples;
            current.batches += 1;
            observer(Event::Step);
            let has_more = current.batches < plan.statistics.batches;
            if let Some(checkpoints) = checkpoints.as_mut().filter(|_| has_more)
                && checkpoints.is_due(crew)?
            {
                current.seconds += clock.elapsed().as_secs_f64();
                checkpoints.take(plan, &progress, &best_weights, &mut stepper, crew, backend)?;
                clock = Instant::now();
            }
            Ok(())
        };
        match &sampler {
            None => step(&fixed, &mut |_| Ok(()))?,
            Some(sampler) => {
                let draw =
                    Draw { seed, epoch, loading: plan.loading, with_edge_ids: assembler.reads_edge_ids() };
                let samples = || crew.sampler().map_or_else(|| sampler.epoch(draw), |it| it.epoch(draw));
                for_each_batch(samples, crew.prefetch(plan), skipped, &assembler, |prepared, upcoming| {
                    step(prepared, upcoming).inspect_err(|_| crew.stop_sampling())
                })?;
                crew.count_sampling(&mut progress.steps.counters);
            }
        }
        let EpochSoFar { loss_sum, examples, seconds, readings, .. } = std::mem::take(&mut progress.current);
        let (loss, seconds) = (loss_sum / examples as f64, seconds + clock.elapsed().as_secs_f64());
        let recorded = readings.means(&plan.training_probes);
        let mut record = EpochRecord { epoch, loss, seconds, val: Default::default(), recorded };

        let is_due = epoch == settings.epochs || epoch % settings.eval_every == 0 && !split.val.is_empty();
        if is_due {
            stepper.embeddings.iter_mut().try_for_each(|embeddings| embeddings.publish(backend))?;
            let (started, outputs) =
                (Instant::now(), crew.join_outputs(evaluator.validate(backend)?, &split.val)?);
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
        if let Some(checkpoints) = &mut checkpoints
            && (checkpoints.is_due(crew)? || pauses)
        {
            checkpoints.take(plan, &progress, &best_weights, &mut stepper, crew, backend)?;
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
    let mut outputs = crew.collect_outputs(evaluator.predict(backend)?)?;
    // What only training records is that of the best epoch.
    let mut recorded =
        history.iter().find(|it| it.epoch == best.epoch).map(|it| it.recorded.clone()).unwrap_or_default();
    recorded.retain(|name, _| plan.training_probes.records.iter().any(|(own, _)| own == name));
    outputs.recorded.extend(recorded);
    check_finite(&outputs, best.epoch)?;
    let ranks = [evaluator.ranks(&split.val, backend)?, evaluator.ranks(&split.test, backend)?];
    let evaluated = StageCost::new("evaluate", evaluation_seconds + started.elapsed().as_secs_f64());
    let weights = crew.collect_weights(best_weights)?;
    let (counters, members) = crew.take_stock(steps.counters)?;
    Ok(Some(Trained {
        weights,
        outputs,
        ranks,
        history,
        best_epoch: best.epoch,
        counters,
        members,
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
