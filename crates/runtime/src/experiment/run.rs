//! Trains each seed on each split, and resumes from the run folder where it has a checkpoint.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use gnnc_backend::Backend;
use gnnc_dsl::spec::HagOptions;
use gnnc_planner::{KernelTimes, Plan, RunPhase, Stage};

use super::folder::log::TrainingLog;
use super::{Experiment, Fold, RankCommand, RunFolder, monitor};
use crate::batch::{RunContext, SharedAggregates};
use crate::context::{Device, peak_rss_bytes};
use crate::error::{Error, Result};
use crate::report::{
    Baseline, Counters, EpochRecord, Event, Metrics, RESULT_VERSION, RankReport, Report, RunReport, Scores,
    StageCost, Timing, mean_losses, mean_recorded, median_epoch,
};
use crate::state::{Checkpoint, CheckpointWriter, MODEL_FILE, SavedModel, Signature, failure};
use crate::task::{ModelFiles, Task, TaskData, result_warnings};
use crate::train::{TrainedRun, TrainingOptions, train};

/// One run, and the epoch at which to pause it.
#[derive(Clone, Copy)]
pub struct RunSlice<'a> {
    pub number: usize,
    pub until: Option<u32>,
    pub device: &'a Device,
    /// The folder of the whole experiment.
    pub folder: Option<&'a RunFolder>,
    pub searches: &'a HagCache,
    pub keeps_model: bool,
}

/// The state of a run after a [`RunSlice`] has trained it.
pub struct RunStatus {
    pub history: Vec<EpochRecord>,
    /// The run's report, once it has finished.
    pub report: Option<RunReport>,
    /// The model of a run that has ended, if it was asked to keep one in memory.
    pub model: Option<SavedModel>,
}

/// The HAGs that have been searched so far, keyed by their graph and settings, so that runs share them.
#[derive(Default)]
pub struct HagCache(Mutex<Vec<(HagKey, Arc<SharedAggregates>)>>);

type HagKey = (usize, HagOptions, BTreeSet<bool>);

impl HagCache {
    fn get(&self, experiment: &Experiment, data: &Arc<TaskData>) -> Arc<SharedAggregates> {
        let search =
            (Arc::as_ptr(data).addr(), experiment.spec.plan.hag.clone(), experiment.searches_needed());
        let mut found = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, aggregates)) = found.iter().find(|(known, _)| *known == search) {
            return aggregates.clone();
        }
        let aggregates = Arc::new(experiment.shared_aggregates(&data.store));
        found.push((search, aggregates.clone()));
        aggregates
    }
}

impl Experiment {
    /// Trains every seed on every split, of every point if there is a sweep. What the folder holds is not redone.
    pub fn run(&self, folder: Option<&RunFolder>, observer: &mut dyn FnMut(Event)) -> Result<Report> {
        self.run_keeping(folder, None, observer)
    }

    /// Trains without a folder, and gives each run's model in memory: with a sweep, those of its best point.
    pub fn fit(&self, observer: &mut dyn FnMut(Event)) -> Result<(Report, Vec<SavedModel>)> {
        let mut models = Vec::new();
        Ok((self.run_keeping(None, Some(&mut models), observer)?, models))
    }

    fn run_keeping(
        &self,
        folder: Option<&RunFolder>,
        models: Option<&mut Vec<SavedModel>>,
        observer: &mut dyn FnMut(Event),
    ) -> Result<Report> {
        if let Some(group) = self.launch.group().filter(|group| !group.is_first()) {
            return self.follow(group);
        }
        let report = self.lead(folder, models, observer)?;
        self.launch.tell(|| RankCommand::Finish(Box::new(report.clone())))?;
        Ok(report)
    }

    fn lead(
        &self,
        folder: Option<&RunFolder>,
        mut models: Option<&mut Vec<SavedModel>>,
        observer: &mut dyn FnMut(Event),
    ) -> Result<Report> {
        if let Some(folder) = folder {
            folder.begin(self)?;
            if let Some(report) = folder.result()? {
                let (resumed_from_epoch, missed) =
                    (report.losses.len() as u32, report.misses(&self.spec.expect));
                return Ok(Report { resumed_from_epoch, missed, ..report });
            }
        }
        if let Some(sweep) = &self.sweep {
            return match folder {
                Some(folder) => sweep.run(self, folder, observer),
                None => sweep.run_in_scratch(self, models, observer),
            };
        }
        let (mut runs, searches) = (Vec::new(), &HagCache::default());
        for number in 0..self.runs() {
            let (device, keeps_model) = (&self.device, models.is_some());
            let slice = RunSlice { number, until: None, device, folder, searches, keeps_model };
            let status = self.advance(slice, observer)?;
            runs.extend(status.report);
            models.iter_mut().zip(status.model).for_each(|(models, model)| models.push(model));
            observer(Event::Finished(&runs[number]));
        }
        self.conclude(runs, folder)
    }

    pub(super) fn runs(&self) -> usize {
        self.folds.len() * self.spec.train.seed.as_slice().len()
    }

    /// The fold and the seed of the run with this index.
    pub(super) fn run_at(&self, number: usize) -> (&Fold, u64) {
        let seeds = self.spec.train.seed.as_slice();
        (&self.folds[number / seeds.len()], seeds[number % seeds.len()])
    }

    /// Joins the runs' results. A single run has already saved its own.
    pub(super) fn conclude(&self, runs: Vec<RunReport>, folder: Option<&RunFolder>) -> Result<Report> {
        match folder {
            Some(folder) if runs.len() == 1 => {
                let kernels = kernels_of(&runs);
                Ok(Report { kernels, ..folder.result()?.unwrap_or_else(|| self.report(runs, &self.device)) })
            }
            _ => {
                let report = self.report(runs, &self.device);
                folder.map(|folder| folder.finish(&report)).transpose()?;
                Ok(report)
            }
        }
    }

    pub(super) fn advance(&self, slice: RunSlice, observer: &mut dyn FnMut(Event)) -> Result<RunStatus> {
        let (started, runs, (fold, seed)) = (Instant::now(), self.runs(), self.run_at(slice.number));
        let name = (runs > 1).then(|| format!("run-{}", slice.number));
        let folder = slice.folder.map(|folder| folder.inner(name)).transpose()?;
        let (plan, epochs) = (&fold.planned.plan, self.spec.train.epochs);
        let mut announce = |resumed_from_epoch| {
            let (run, split, batches) = (slice.number, &*fold.name, plan.statistics.batches);
            observer(Event::Started { run, runs, seed, split, epochs, batches, resumed_from_epoch });
        };

        let (mut resume, cancel) =
            (None, &**folder.as_ref().and_then(|it| it.cancel.as_ref()).unwrap_or(&self.context.cancel));
        if let Some(folder) = &folder {
            if let Some(report) = folder.result()? {
                announce(report.losses.len() as u32);
                return Ok(RunStatus {
                    history: TrainingLog::read(folder)?,
                    report: Some(self.saved(report, fold, seed)),
                    model: None,
                });
            }
            if cancel.load(Ordering::Relaxed) {
                return Err(Error::Stopped);
            }
            resume = Checkpoint::open(&folder.checkpoint())?;
        }
        let mut history = resume.as_ref().map_or(Vec::new(), |it| it.progress.history.clone());
        let resumed_from_epoch = history.len() as u32;
        if slice.until.is_some_and(|until| resumed_from_epoch >= until) {
            return Ok(RunStatus { history, report: None, model: None });
        }
        announce(resumed_from_epoch);

        let (aggregates, data) = slice.device.on_host(|| {
            let aggregates = slice.searches.get(self, &fold.planned.data);
            Ok((aggregates, fold.planned.data.fitted(&self.spec, &fold.split, &self.context.cache)?))
        })?;
        let (context, group) =
            (fold.planned.context(&data, &aggregates), self.launch.group().map(|group| &**group));
        let mut backend = slice.device.open(plan)?;
        let mut log = folder.as_ref().map(|folder| TrainingLog::open(folder, &history)).transpose()?;
        let seconds = self.spec.run.checkpoint_seconds;
        let checkpoints =
            folder.as_ref().map(|it| CheckpointWriter::new(it.checkpoint(), seconds, cancel, group));
        let (resumes, takes_checkpoints) = (resume.is_some(), checkpoints.is_some());
        self.launch.tell(|| RankCommand::Train { number: slice.number, resumes, takes_checkpoints })?;
        if let Some((checkpoint, group)) = resume.as_mut().zip(group) {
            checkpoint.scatter(group)?;
        }
        // One rank cannot stop alone, so ranks stop only at a checkpoint, which they agree on.
        let cancel = (checkpoints.is_none() && group.is_none()).then_some(cancel);
        let (pretrained, until) = (&fold.pretrained, slice.until);
        let options = TrainingOptions { seed, pretrained, resume, checkpoints, cancel, until };
        let gathered = StageCost::since("prepare", started);
        let mut record = |event: Event| {
            if let Event::Epoch(record) = event {
                log.iter_mut().for_each(|log| log.append(record));
                history.push(record.clone());
            }
            observer(event);
        };
        let Fold { placement, split, .. } = fold;
        let trained = train(&*data.task, context, placement, split, options, &mut *backend, &mut record)?;
        let kernels = measured(plan, &*backend);
        drop(backend);
        let Some(trained) = trained else { return Ok(RunStatus { history, report: None, model: None }) };

        let saving = Instant::now();
        let mut model = folder
            .as_ref()
            .map(|folder| SavedModel::in_folder(folder.path()))
            .or_else(|| slice.keeps_model.then(SavedModel::in_memory));
        model.as_mut().map(|model| save_model(&*data.task, context, &trained, model)).transpose()?;
        folder
            .as_ref()
            .map(|folder| folder.write_predictions(&*data.task, context, &fold.split, &trained.evaluation))
            .transpose()?;
        let saved = StageCost::since("save", saving);
        let stages = StageCost::totals([&gathered].into_iter().chain(&trained.stages).chain([&saved]));
        let report = RunReport {
            resumed_from_epoch,
            kernels,
            ..self.run_report(fold, context, seed, &trained, stages)?
        };
        if let Some((folder, log)) = folder.zip(log) {
            log.finish(&report)?;
            folder.finish(&self.report(vec![report.clone()], slice.device))?;
        }
        Ok(RunStatus { history, report: Some(report), model })
    }

    fn run_report(
        &self,
        fold: &Fold,
        context: RunContext,
        seed: u64,
        trained: &TrainedRun,
        stages: Vec<StageCost>,
    ) -> Result<RunReport> {
        let scores = |rows, ranking: &Scores| {
            let mut scores = trained.evaluation.predictions.all_scores(context, rows)?;
            scores.extend(ranking.clone());
            Ok::<_, Error>(scores)
        };
        let losses: Vec<f64> = trained.history.iter().map(|record| record.loss).collect();
        let parts = losses.iter().map(|loss| loss.to_le_bytes().to_vec()).chain(trained.weights.bytes());
        let seconds = |own: &[StageCost]| self.stages.iter().chain(own).map(|stage| stage.seconds).sum();
        Ok(RunReport {
            seed,
            split: fold.name.clone(),
            metrics: Metrics {
                val: scores(&fold.split.val, &trained.ranking.val)?,
                test: scores(&fold.split.test, &trained.ranking.test)?,
            },
            baseline: Some(fold.baseline(context)?),
            recorded: trained.evaluation.recorded.clone(),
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
            ranks: trained.ranks.clone(),
            kernels: Vec::new(),
            stages,
        })
    }

    /// The report of a run that an earlier process finished.
    fn saved(&self, report: Report, fold: &Fold, seed: u64) -> RunReport {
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
            split: fold.name.clone(),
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

    fn report(&self, runs: Vec<RunReport>, device: &Device) -> Report {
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
            approximate: self.first().plan.approximations().into_iter().map(String::from).collect(),
            monitor: monitor(&self.spec, &*self.first().data.task).name().into(),
            data: self.summary.clone(),
            device: device.name(),
            ranks: RankReport::over(&runs),
            missed: Vec::new(),
            warnings: self.warnings.clone(),
            sweep: None,
            kernels: kernels_of(&runs),
            runs: if only.is_some() { Vec::new() } else { runs },
        };
        report.warnings.extend(result_warnings(&self.spec, self.first().data.task.labels(), &report));
        // `expect` applies to the mean over all runs, so it is not checked on a single run of several.
        if report.runs.len().max(1) == self.runs() {
            report.missed = report.misses(&self.spec.expect);
        }
        report
    }
}

/// Saves all that applying the model will need.
fn save_model(task: &dyn Task, context: RunContext, trained: &TrainedRun, model: &mut SavedModel) -> Result {
    let weights = trained.weights.to_safetensors(&context.plan.parameters);
    model.write(MODEL_FILE, &weights.map_err(|cause| failure(&model.path(MODEL_FILE), cause))?)?;
    let mut files = ModelFiles { signature: Signature::of(context), model };
    task.save(context.store, &trained.evaluation, &mut files)?;
    files.signature.save(&context.store.features, files.model)
}

fn measured(plan: &Plan, backend: &dyn Backend) -> Vec<KernelTimes> {
    let stages = [
        (RunPhase::Prepare, &plan.prepare),
        (RunPhase::Train, &plan.train),
        (RunPhase::Evaluate, &plan.evaluate),
        (RunPhase::Decode, &plan.decode),
    ];
    let of_stage = |(phase, stage): (RunPhase, &Stage)| {
        let (runs, seconds) = backend.kernel_seconds(&stage.executable).filter(|_| stage.legs.is_empty())?;
        Some(KernelTimes { phase, runs, seconds })
    };
    stages.into_iter().filter_map(of_stage).collect()
}

/// Sums the kernel times of the first split's runs, since only the runs of one split have the same kernels.
fn kernels_of(runs: &[RunReport]) -> Vec<KernelTimes> {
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
