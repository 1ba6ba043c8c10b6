//! What a fit tells its caller on the way.

use gnnc_runtime::{Event, Report};

use crate::Scores;

/// One event of a fit, for [its callback](crate::FitOptions::on_progress).
///
/// A fit trains one run for each seed on each split. A sweep trains its runs side by side, and reports them by rounds.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Progress<'a> {
    /// A reason to doubt the result. Most come before the first run, and the rest after the last.
    Warning(&'a str),
    /// Training begins for one seed on one split.
    #[non_exhaustive]
    RunStarted {
        /// The run's number, from 0.
        run: usize,
        /// How many runs the fit has.
        runs: usize,
        /// The run's random seed.
        seed: u64,
        /// The name of the run's split.
        split: &'a str,
        /// The most epochs that it will train.
        epochs: u32,
        /// The mini-batches in an epoch.
        batches: usize,
        /// The whole epochs that its checkpoint holds, or 0 for a fresh start.
        resumed_from_epoch: u32,
    },
    /// The optimiser has taken its step for one mini-batch.
    Step,
    /// An epoch has ended.
    #[non_exhaustive]
    Epoch {
        /// The epoch's number, from 1.
        epoch: u32,
        /// The epoch's training loss.
        loss: f64,
        /// The time that it took.
        seconds: f64,
        /// The validation scores, which are empty after an epoch without evaluation.
        val: &'a Scores,
        /// The scalars that the model's layers recorded.
        recorded: &'a Scores,
    },
    /// A run has ended, and has been scored with the weights of its best epoch.
    #[non_exhaustive]
    RunFinished {
        /// The epoch whose weights are kept.
        best_epoch: u32,
        /// The scores on the validation rows.
        val: &'a Scores,
        /// The scores on the test rows.
        test: &'a Scores,
    },
    /// A sweep begins a round, in which it trains the points that are still in.
    #[non_exhaustive]
    SweepRound {
        /// How many points the round trains.
        points: usize,
        /// How many runs those points have in all.
        runs: usize,
        /// The epoch at which the round pauses them, or `None` if they train to their end.
        until_epoch: Option<u32>,
    },
    /// One run of a sweep has reached the end of the round.
    SweepRunDone,
}

/// A caller's progress callback, if it gave one.
#[derive(Default)]
pub(crate) struct ProgressObserver<'a>(Option<ProgressCallback<'a>>);

type ProgressCallback<'a> = Box<dyn FnMut(Progress) + 'a>;

impl<'a> ProgressObserver<'a> {
    pub fn new(callback: impl FnMut(Progress) + 'a) -> Self {
        Self(Some(Box::new(callback)))
    }

    fn send(&mut self, progress: Progress) {
        self.0.iter_mut().for_each(|callback| callback(progress));
    }

    /// Calls `train`, and passes on its events between the warnings known before it and those that it adds.
    pub fn watch<T>(
        &mut self,
        known_warnings: &[String],
        train: impl FnOnce(&mut dyn FnMut(Event)) -> Result<(Report, T), gnnc_runtime::Error>,
    ) -> Result<(Report, T), gnnc_runtime::Error> {
        known_warnings.iter().for_each(|warning| self.send(Progress::Warning(warning)));
        let (report, rest) = train(&mut |event| self.send(progress_of(event)))?;
        let new_warnings = report.warnings.iter().filter(|warning| !known_warnings.contains(warning));
        new_warnings.for_each(|warning| self.send(Progress::Warning(warning)));
        Ok((report, rest))
    }
}

impl std::fmt::Debug for ProgressObserver<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(if self.0.is_some() { "Some(..)" } else { "None" })
    }
}

fn progress_of(event: Event) -> Progress {
    match event {
        Event::Started { run, runs, seed, split, epochs, batches, resumed_from_epoch } => {
            Progress::RunStarted { run, runs, seed, split, epochs, batches, resumed_from_epoch }
        }
        Event::Step => Progress::Step,
        Event::Epoch(record) => Progress::Epoch {
            epoch: record.epoch,
            loss: record.loss,
            seconds: record.seconds,
            val: &record.val,
            recorded: &record.recorded,
        },
        Event::Finished(run) => Progress::RunFinished {
            best_epoch: run.best_epoch,
            val: &run.metrics.val,
            test: &run.metrics.test,
        },
        Event::Round { points, runs, until } => Progress::SweepRound { points, runs, until_epoch: until },
        Event::Advanced => Progress::SweepRunDone,
    }
}
