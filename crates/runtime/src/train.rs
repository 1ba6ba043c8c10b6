//! The one training loop. It names no task and no placement.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use gnnc_backend::Backend;
use gnnc_dsl::spec::Metric;
use gnnc_store::Split;

use crate::batch::{Assembler, RunContext};
use crate::error::{Error, Result};
use crate::exec::{Feeder, PeekNextBatch, Placement, PreparedBatch, StepRunner, with_backend};
use crate::report::{Counters, EpochRecord, Event, Metrics, RankReport, StageCost};
use crate::state::{
    Checkpoint, CheckpointWriter, DiskEmbeddings, EpochProgress, HostState, NodeMemories, PretrainedWeights,
    TrainingProgress, Weights,
};
use crate::task::{EvalRows, Evaluation, EvaluatorArgs, ExecutionContext, Task};

/// Where a run starts, and how far it goes.
pub(crate) struct TrainingOptions<'a> {
    pub seed: u64,
    pub pretrained: &'a PretrainedWeights,
    pub resume: Option<Checkpoint>,
    pub checkpoints: Option<CheckpointWriter<'a>>,
    /// The cancellation flag, for a run that takes no checkpoints.
    pub cancel: Option<&'a AtomicBool>,
    /// The epoch after which the run takes a checkpoint and pauses.
    pub until: Option<u32>,
}

/// A finished run, as of its best validation epoch.
pub(crate) struct TrainedRun {
    pub weights: Weights,
    /// The predictions for all rows.
    pub evaluation: Evaluation,
    /// The ranking metrics, such as MRR, which are computed here because they need the model.
    pub ranking: Metrics,
    pub history: Vec<EpochRecord>,
    pub best_epoch: u32,
    pub counters: Counters,
    /// One report for each MPI rank. The list is empty for a single process.
    pub ranks: Vec<RankReport>,
    /// The costs of preparing, training and evaluating, including the time before a resume.
    pub stages: [StageCost; 3],
}

impl<'a> TrainingOptions<'a> {
    /// A run from its first epoch to its last, which saves nothing.
    pub fn new(seed: u64, pretrained: &'a PretrainedWeights) -> Self {
        Self { seed, pretrained, resume: None, checkpoints: None, cancel: None, until: None }
    }
}

/// Trains one seed on one split. Returns None if the run paused at `options.until`.
pub(crate) fn train(
    task: &dyn Task,
    context: RunContext,
    placement: &Placement,
    split: &Split,
    options: TrainingOptions,
    device: &mut dyn Backend,
    observer: &mut dyn FnMut(Event),
) -> Result<Option<TrainedRun>> {
    let executor = &*placement.executor(context, &split.train)?;
    let run = ExecutionContext::new(context, executor, options.seed);
    with_backend(executor, device, |backend| run_epochs(task, run, split, options, backend, observer))
}

fn run_epochs(
    task: &dyn Task,
    run: ExecutionContext,
    split: &Split,
    TrainingOptions { seed, pretrained, resume, mut checkpoints, cancel, until }: TrainingOptions,
    backend: &mut dyn Backend,
    observer: &mut dyn FnMut(Event),
) -> Result<Option<TrainedRun>> {
    let (started, ExecutionContext { context, executor, .. }, plan) = (Instant::now(), run, run.context.plan);
    let (settings, fixed) = (&plan.spec.train, run.fixed_batch(task, &split.train)?);
    let best = executor.scatter_weights(Weights::initial(&plan.parameters, seed, pretrained));
    best.upload(&plan.parameters, backend)?;
    executor.fill_row_cache(context, backend)?;
    let stages = Vec::from_iter([&plan.train].into_iter().chain(StepRunner::absorbing_stage(plan)));
    let assembler = Assembler::new(context, &stages);
    let sampler = task.sampler(&assembler, &split.train);
    let embeddings = DiskEmbeddings::new(context, sampler.as_ref().and_then(|it| it.groups()), &best)?;
    let state = HostState { best, embeddings, memories: NodeMemories::new(plan) };
    let (mut stepper, steps) = StepRunner::start(plan, &fixed, sampler.is_some(), seed, state, backend)?;
    let drawing = sampler.as_deref().map(|own| executor.sampler().unwrap_or(own));
    let feeder =
        drawing.map(|it| Feeder::new(it, &assembler, executor.prefetch(plan), backend)).transpose()?;
    let mut progress = TrainingProgress { steps, ..TrainingProgress::default() };
    executor.count_steps(&mut progress.steps.counters);
    if let Some(checkpoint) = resume {
        progress =
            checkpoint.restore(plan, &mut stepper.state, executor.stale_rows().as_deref_mut(), backend)?;
    }
    let evaluator = task.evaluator(EvaluatorArgs { run, fixed: &fixed.batch, val: &split.val }, backend)?;
    let (prepared, monitor) =
        (StageCost::since("prepare", started), settings.monitor.unwrap_or(Metric::Loss));

    for epoch in progress.history.len() as u32 + 1..=settings.epochs {
        let (mut clock, skipped) = (Instant::now(), progress.current.batches);
        let mut step = |prepared: &PreparedBatch, upcoming: &mut PeekNextBatch, backend: &mut dyn Backend| {
            if cancel.is_some_and(|cancel| cancel.load(Ordering::Relaxed)) {
                return Err(Error::Stopped);
            }
            let examples = executor.begin_step(prepared)?;
            if examples == 0 && prepared.updates.is_some() {
                stepper.absorb(prepared, backend)?;
            } else {
                stepper.step((prepared, examples), upcoming, epoch, &mut progress, backend)?;
            }
            executor.count_steps(&mut progress.steps.counters);
            progress.current.examples += examples;
            progress.current.batches += 1;
            observer(Event::Step);
            let has_more = progress.current.batches < plan.statistics.batches;
            if let Some(checkpoints) = checkpoints.as_mut().filter(|_| has_more)
                && checkpoints.is_due()?
            {
                stepper.read_losses(epoch, &mut progress, backend)?;
                progress.current.seconds += clock.elapsed().as_secs_f64();
                let stale = executor.stale_rows();
                checkpoints.take(plan, &progress, &mut stepper.state, stale.as_deref(), backend)?;
                clock = Instant::now();
            }
            Ok(())
        };
        match &feeder {
            None => step(&fixed, &mut |_| Ok(()), backend)?,
            Some(feeder) => {
                feeder.run_epoch(seed, epoch, skipped, backend, &mut |prepared, upcoming, backend| {
                    step(prepared, upcoming, backend).inspect_err(|_| executor.abandon_sampling())
                })?;
                executor.count_sampling(&mut progress.steps.counters);
            }
        }
        stepper.read_losses(epoch, &mut progress, backend)?;
        let EpochProgress { loss_sum, examples, seconds, totals, .. } = std::mem::take(&mut progress.current);
        let (loss, seconds) = (loss_sum / examples as f64, seconds + clock.elapsed().as_secs_f64());
        let recorded = totals.means(&plan.training_probes);
        let mut record = EpochRecord { epoch, loss, seconds, val: Default::default(), recorded };

        let is_due = epoch == settings.epochs || epoch % settings.eval_every == 0 && !split.val.is_empty();
        if is_due {
            stepper.state.embeddings.iter_mut().try_for_each(|embeddings| embeddings.publish(backend))?;
            let (started, evaluation) = (Instant::now(), evaluator.evaluate(EvalRows::Validation, backend)?);
            check_finite(&evaluation, epoch)?;
            record.val = evaluation.predictions.scores(context, &[monitor, Metric::Loss], &split.val)?;
            record.recorded.extend(evaluation.recorded);
            if monitor.is_ranking() {
                record.val.extend(evaluator.ranking_scores(&[monitor], &split.val, backend)?);
            }
            if progress.best.offer(settings, epoch, record.val.get(monitor.name()).copied()) {
                stepper.state.best.download(&plan.parameters, backend)?;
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
            && (checkpoints.is_due()? || pauses)
        {
            let stale = executor.stale_rows();
            checkpoints.take(plan, &progress, &mut stepper.state, stale.as_deref(), backend)?;
        }
        if pauses {
            return Ok(None);
        }
    }

    let TrainingProgress { history, steps, best, evaluation_seconds, .. } = progress;
    let trained = StageCost::new("train", history.iter().map(|record| record.seconds).sum());
    // Dropping the sampler frees its caches before the outputs are computed.
    drop(feeder);
    drop(sampler);
    let started = Instant::now();
    stepper.state.best.upload(&plan.parameters, backend)?;
    let mut evaluation = evaluator.evaluate(EvalRows::All, backend)?;
    // Values that only training records are taken from the best epoch.
    let mut recorded =
        history.iter().find(|it| it.epoch == best.epoch).map(|it| it.recorded.clone()).unwrap_or_default();
    recorded.retain(|name, _| plan.training_probes.records.iter().any(|(own, _)| own == name));
    evaluation.recorded.extend(recorded);
    check_finite(&evaluation, best.epoch)?;
    let mut rank = |rows| evaluator.ranking_scores(plan.spec.task.metrics(), rows, backend);
    let ranking = Metrics { val: rank(&split.val)?, test: rank(&split.test)? };
    let evaluated = StageCost::new("evaluate", evaluation_seconds + started.elapsed().as_secs_f64());
    let weights = executor.gather_weights(stepper.state.best)?;
    let (counters, ranks) = executor.gather_counters(steps.counters)?;
    let (best_epoch, stages) = (best.epoch, [prepared, trained, evaluated]);
    Ok(Some(TrainedRun { weights, evaluation, ranking, history, best_epoch, counters, ranks, stages }))
}

fn check_finite(evaluation: &Evaluation, epoch: u32) -> Result {
    match (evaluation.is_finite, epoch) {
        (true, _) => Ok(()),
        (false, 0) => Err(Error::NotFinite),
        (false, _) => Err(Error::Diverged { epoch, symptom: "the model's outputs are not finite".into() }),
    }
}
