//! Trains each seed on each split, from wherever its folder says that it stands.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use gnnc_backend::Backend;
use gnnc_dsl::spec::HagOptions;
use gnnc_planner::{Measured, Phase, Plan, Stage};

use super::checks::monitor;
use super::team::Order;
use super::{Experiment, Trial};
use crate::batch::{Materials, SharedAggregates};
use crate::data::Data;
use crate::device::{Target, peak_rss_bytes};
use crate::folder::Log;
use crate::pairs::ranking;
use crate::report::{Baseline, RESULT_VERSION, mean_losses, mean_recorded, median_epoch};
use crate::train::{Checkpoint, Checkpoints, Course, Trained, train};
use crate::windows::{Answers, Windows};
use crate::{
    Counters, EpochRecord, Error, Event, Metrics, RankReport, Report, RunFolder, RunReport, StageCost, Timing,
};

/// One run, and how far to take it.
#[derive(Clone, Copy)]
pub struct Leg<'a> {
    pub number: usize,
    pub until: Option<u32>,
    pub target: Target,
    /// The experiment's.
    pub folder: Option<&'a RunFolder>,
    pub searches: &'a Searches,
}

/// A run after a leg.
pub struct Standing {
    pub history: Vec<EpochRecord>,
    /// Once it has ended.
    pub report: Option<RunReport>,
}

/// The searches for shared aggregates so far, by their graph and settings.
#[derive(Default)]
pub struct Searches(Mutex<Vec<(Search, Arc<SharedAggregates>)>>);

type Search = (usize, HagOptions, BTreeSet<bool>);

impl Searches {
    fn get(&self, experiment: &Experiment, data: &Arc<Data>) -> Arc<SharedAggregates> {
        let search =
            (Arc::as_ptr(data).addr(), experiment.spec.plan.hag.clone(), experiment.searches_needed());
        let mut found = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, aggregates)) = found.iter().find(|(known, _)| *known == search) {
            return aggregates.clone();
        }
        let aggregates = Arc::new(experiment.shared_aggregates(data));
        found.push((search, aggregates.clone()));
        aggregates
    }
}

impl Experiment {
    /// Trains every seed on every split, of every point if there is a sweep. What the folder holds is not redone.
    pub fn run(&self, folder: Option<&RunFolder>, observer: &mut dyn FnMut(Event)) -> Result<Report, Error> {
        if let Some(world) = self.team.world().filter(|world| !world.is_first()) {
            return self.follow(world);
        }
        let report = self.lead(folder, observer)?;
        self.team.tell(|| Order::Finish(Box::new(report.clone())))?;
        Ok(report)
    }

    fn lead(&self, folder: Option<&RunFolder>, observer: &mut dyn FnMut(Event)) -> Result<Report, Error> {
        if let Some(folder) = folder {
            folder.begin(self)?;
            if let Some(report) = folder.result()? {
                let (resumed_from_epoch, missed) =
                    (report.losses.len() as u32, report.misses(&self.spec.expect));
                return Ok(Report { resumed_from_epoch, missed, ..report });
            }
        }
        if let Some(sweep) = &self.sweep {
            return sweep.run(self, folder, observer);
        }
        let (mut runs, searches) = (Vec::new(), &Searches::default());
        for number in 0..self.runs() {
            let leg = Leg { number, until: None, target: self.target, folder, searches };
            runs.extend(self.advance(leg, observer)?.report);
            observer(Event::Finished(&runs[number]));
        }
        self.conclude(runs, folder)
    }

    pub(super) fn runs(&self) -> usize {
        self.trials.len() * self.spec.train.seed.as_slice().len()
    }

    /// A run's trial and seed.
    pub(super) fn run_at(&self, number: usize) -> (&Trial, u64) {
        let seeds = self.spec.train.seed.as_slice();
        (&self.trials[number / seeds.len()], seeds[number % seeds.len()])
    }

    /// Joins the runs' results. A single run has already saved its own.
    pub(super) fn conclude(&self, runs: Vec<RunReport>, folder: Option<&RunFolder>) -> Result<Report, Error> {
        match folder {
            Some(folder) if runs.len() == 1 => {
                let kernels = kernels_of(&runs);
                Ok(Report { kernels, ..folder.result()?.unwrap_or_else(|| self.report(runs, self.target)) })
            }
            _ => {
                let report = self.report(runs, self.target);
                folder.map(|folder| folder.finish(&report)).transpose()?;
                Ok(report)
            }
        }
    }

    pub(super) fn advance(&self, leg: Leg, observer: &mut dyn FnMut(Event)) -> Result<Standing, Error> {
        let (started, runs, (trial, seed)) = (Instant::now(), self.runs(), self.run_at(leg.number));
        let name = (runs > 1).then(|| format!("run-{}", leg.number));
        let folder = leg.folder.map(|folder| folder.inner(name)).transpose()?;
        let (plan, epochs) = (&trial.plan, self.spec.train.epochs);
        let mut announce = |resumed_from_epoch| {
            let (run, split, batches) = (leg.number, &*trial.name, plan.statistics.batches);
            observer(Event::Started { run, runs, seed, split, epochs, batches, resumed_from_epoch });
        };

        let mut resume = None;
        if let Some(folder) = &folder {
            if let Some(report) = folder.result()? {
                announce(report.losses.len() as u32);
                return Ok(Standing {
                    history: Log::read(folder)?,
                    report: Some(self.saved(report, trial, seed)),
                });
            }
            if folder.stop.load(Ordering::Relaxed) {
                return Err(Error::Stopped);
            }
            resume = Checkpoint::open(&folder.checkpoint())?;
        }
        let mut history = resume.as_ref().map_or(Vec::new(), |it| it.progress.history.clone());
        let resumed_from_epoch = history.len() as u32;
        if leg.until.is_some_and(|until| resumed_from_epoch >= until) {
            return Ok(Standing { history, report: None });
        }
        announce(resumed_from_epoch);

        let (aggregates, data) = leg.target.on_host(|| {
            let aggregates = leg.searches.get(self, &trial.data);
            Ok((aggregates, trial.data.for_split(&self.spec, &trial.split, &self.cache)?))
        })?;
        let materials =
            Materials { plan, data: &data, class_weights: &trial.class_weights, aggregates: &aggregates };
        let mut backend = leg.target.open(&plan.layout.catalog)?;
        let mut log = folder.as_ref().map(|folder| Log::open(folder, &history)).transpose()?;
        let seconds = self.spec.run.checkpoint_seconds;
        let checkpoints = folder.as_ref().map(|it| Checkpoints::new(it.checkpoint(), seconds, &it.stop));
        let (resumes, takes_checkpoints) = (resume.is_some(), checkpoints.is_some());
        self.team.tell(|| Order::Train { number: leg.number, resumes, takes_checkpoints })?;
        resume
            .as_mut()
            .zip(self.team.world())
            .map(|(checkpoint, world)| checkpoint.deal(world))
            .transpose()?;
        let course = Course { seed, borrowed: &trial.borrowed, resume, checkpoints, until: leg.until };
        let gathered = StageCost::since("prepare", started);
        let trained = train(materials, &trial.split, course, &mut *backend, &mut |event| {
            if let Event::Epoch(record) = event {
                log.iter_mut().for_each(|log| log.append(record));
                history.push(record.clone());
            }
            observer(event);
        })?;
        let kernels = measured(plan, &*backend);
        drop(backend);
        let Some(trained) = trained else { return Ok(Standing { history, report: None }) };

        let saving = Instant::now();
        folder.as_ref().map(|folder| folder.write_run(plan, &data, &trial.split, &trained)).transpose()?;
        let saved = StageCost::since("save", saving);
        let stages = StageCost::totals([&gathered].into_iter().chain(&trained.stages).chain([&saved]));
        let report =
            RunReport { resumed_from_epoch, kernels, ..self.run_report(trial, seed, &trained, stages)? };
        if let Some((folder, log)) = folder.zip(log) {
            log.finish(&report)?;
            folder.finish(&self.report(vec![report.clone()], leg.target))?;
        }
        Ok(Standing { history, report: Some(report) })
    }

    fn run_report(
        &self,
        trial: &Trial,
        seed: u64,
        trained: &Trained,
        stages: Vec<StageCost>,
    ) -> Result<RunReport, Error> {
        let labels = &trial.data.labels;
        let scores = |rows, ranks| {
            if let Some(answers) = &trained.outputs.answers {
                return answers.all_scores(rows);
            }
            let mut scores = trained.outputs.select(rows, labels.width())?.scores(
                self.spec.task.metrics(),
                labels,
                rows,
            )?;
            scores.extend(ranking::scores(self.spec.task.metrics(), ranks));
            Ok::<_, Error>(scores)
        };
        let baseline = |windows: &Arc<Windows>| {
            let [val, test] =
                [&trial.split.val, &trial.split.test].map(|rows| Answers::naive(windows).all_scores(rows));
            Ok::<_, Error>(Baseline {
                method: windows.baseline_name().into(),
                metrics: Metrics { val: val?, test: test? },
            })
        };
        let losses: Vec<f64> = trained.history.iter().map(|record| record.loss).collect();
        let parts = losses.iter().map(|loss| loss.to_le_bytes().to_vec()).chain(trained.weights.bytes());
        let seconds = |own: &[StageCost]| self.stages.iter().chain(own).map(|stage| stage.seconds).sum();
        Ok(RunReport {
            seed,
            split: trial.name.clone(),
            metrics: Metrics {
                val: scores(&trial.split.val, &trained.ranks[0])?,
                test: scores(&trial.split.test, &trained.ranks[1])?,
            },
            baseline: Some(trial.data.windows.as_ref().map_or_else(|| trial.baseline(), baseline)?),
            recorded: trained.outputs.recorded.clone(),
            digest: digest(parts),
            losses,
            best_epoch: trained.best_epoch,
            timing: Timing {
                prepare_seconds: seconds(&stages[..1]),
                epoch_seconds: median_epoch(&trained.history),
                total_seconds: seconds(&stages),
            },
            counters: trained.counters,
            resumed_from_epoch: 0,
            ranks: trained.members.clone(),
            kernels: Vec::new(),
            stages,
        })
    }

    /// A run that an earlier process finished.
    fn saved(&self, report: Report, trial: &Trial, seed: u64) -> RunReport {
        let Report {
            metrics,
            baseline,
            recorded,
            losses,
            best_epoch,
            digest,
            timing,
            counters,
            mut stages,
            ranks,
            ..
        } = report;
        stages.retain(|stage| self.stages.iter().all(|shared| shared.name != stage.name));
        RunReport {
            seed,
            split: trial.name.clone(),
            metrics,
            baseline,
            recorded,
            resumed_from_epoch: losses.len() as u32,
            losses,
            best_epoch: best_epoch.unwrap_or(0),
            digest,
            timing,
            counters,
            stages,
            ranks,
            kernels: Vec::new(),
        }
    }

    fn report(&self, runs: Vec<RunReport>, target: Target) -> Report {
        let only = if let [run] = &runs[..] { Some(run) } else { None };
        let mut report = Report {
            version: RESULT_VERSION,
            metrics: Metrics::mean_of(&runs),
            std: only.is_none().then(|| Metrics::deviation_of(&runs)),
            baseline: Baseline::mean_of(&runs),
            recorded: mean_recorded(&runs),
            losses: mean_losses(&runs),
            best_epoch: only.map(|run| run.best_epoch),
            digest: only.map_or_else(
                || digest(runs.iter().map(|run| run.digest.clone().into_bytes())),
                |run| run.digest.clone(),
            ),
            timing: Timing::mean_of(&runs),
            stages: StageCost::totals(self.stages.iter().chain(runs.iter().flat_map(|run| &run.stages))),
            peak_rss_bytes: peak_rss_bytes(),
            counters: Counters::sum_of(&Vec::from_iter(runs.iter().map(|run| run.counters))),
            resumed_from_epoch: runs.iter().map(|run| run.resumed_from_epoch).max().unwrap_or(0),
            approximate: self.trials[0].plan.approximations().into_iter().map(String::from).collect(),
            monitor: monitor(&self.spec, &self.trials[0].data.labels).name().into(),
            data: self.summary.clone(),
            device: target.name(),
            ranks: RankReport::over(&runs),
            missed: Vec::new(),
            warnings: self.warnings.clone(),
            sweep: None,
            kernels: kernels_of(&runs),
            runs: if only.is_some() { Vec::new() } else { runs },
        };
        report.warnings.extend(super::warnings::of_result(&self.spec, &self.trials[0].data.labels, &report));
        // What is expected of a mean is not expected of each run.
        if report.runs.len().max(1) == self.runs() {
            report.missed = report.misses(&self.spec.expect);
        }
        report
    }
}

fn measured(plan: &Plan, backend: &dyn Backend) -> Vec<Measured> {
    let stages = [
        (Phase::Prepare, &plan.prepare),
        (Phase::Train, &plan.train),
        (Phase::Evaluate, &plan.evaluate),
        (Phase::Decode, &plan.decode),
    ];
    let of_stage = |(phase, stage): (Phase, &Stage)| {
        let (runs, seconds) = backend.kernel_seconds(&stage.executable).filter(|_| stage.legs.is_empty())?;
        Some(Measured { phase, runs, seconds })
    };
    stages.into_iter().filter_map(of_stage).collect()
}

/// Only the runs of one split have the same kernels.
fn kernels_of(runs: &[RunReport]) -> Vec<Measured> {
    let mut alike = runs.iter().filter(|run| run.split == runs[0].split && !run.kernels.is_empty());
    let mut totals = alike.next().map_or(Vec::new(), |run| run.kernels.clone());
    for (phase, more) in alike.flat_map(|run| run.kernels.iter().enumerate()) {
        totals[phase].runs += more.runs;
        totals[phase].seconds.iter_mut().zip(&more.seconds).for_each(|(total, seconds)| *total += seconds);
    }
    totals
}

fn digest(parts: impl Iterator<Item = Vec<u8>>) -> String {
    let mut hasher = blake3::Hasher::new();
    parts.for_each(|part| _ = hasher.update(&part));
    hasher.finalize().to_hex().to_string()
}
