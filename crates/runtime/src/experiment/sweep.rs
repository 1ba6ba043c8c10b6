//! Trains the points of a sweep side by side, round by round, and picks the best on validation.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;
use std::time::Instant;

use gnnc_dsl::Document;
use gnnc_dsl::spec::{ByteSize, Metric, SuccessiveHalving};
use gnnc_store::machine::MemoryLimit;
use serde_json::{Map, Value as Json, json};

use super::run::{HagCache, RunSlice, RunStatus};
use super::{DataCache, Experiment, RunFolder};
use crate::context::Device;
use crate::error::{Error, Result};
use crate::report::{Event, Metrics, PointReport, PointStatus, Report, SweepReport, deviation, mean};
use crate::state::{SavedModel, failure};
use crate::task::TaskData;

/// The memory that concurrent runs may take together, unless `run.memory` is set.
const SHARED_BYTES: u64 = 2 << 30;

pub struct Sweep {
    pub points: Vec<(Map<String, Json>, Experiment)>,
    metric: Metric,
    halving: Option<SuccessiveHalving>,
    loads: usize,
    /// The memory that the data of all points takes beyond that of the largest point.
    other_bytes: u64,
    compile_seconds: f64,
}

/// A point after a round: the status of its runs, or the epoch in which one diverged.
type PointOutcome = Result<Vec<RunStatus>, u32>;

impl Sweep {
    pub fn compile(
        document: &Document,
        settings: Vec<gnnc_dsl::SweepPoint>,
        loader: &mut DataCache,
        device: &Device,
    ) -> Result<Self> {
        let (started, mut points, mut shared) = (Instant::now(), Vec::new(), None);
        let halving = document.spec.sweep.as_ref().and_then(|sweep| sweep.halving.clone());
        for gnnc_dsl::SweepPoint { values, document: own } in settings {
            let point = Experiment::through(loader, own, device.clone())?;
            let train = &point.spec.train;
            let Some(metric) =
                train.monitor.filter(|_| point.folds.iter().all(|it| !it.split.val.is_empty()))
            else {
                let message = "a sweep chooses on validation rows, and there are none";
                return Err(Error::at(document, "sweep", message, "mark some rows `val`"));
            };
            let first = *shared.get_or_insert(metric);
            if first != metric {
                let message = format!("some points watch `{}` and some `{}`", first.name(), metric.name());
                return Err(Error::at(document, "sweep", message, "give them one `train.monitor`"));
            }
            if let Some(halving) = halving.as_ref().filter(|it| it.min_epochs < train.eval_every) {
                let message = format!("nothing is validated in the first {} epochs", halving.min_epochs);
                let help = "raise `min_epochs`, or lower `train.eval_every`";
                return Err(Error::at(document, "sweep.halving.min_epochs", message, help));
            }
            points.push((values, point));
        }
        let folds = || points.iter().flat_map(|(_, point)| &point.folds);
        let all_data = TaskData::bytes_of_all(folds().map(|fold| &*fold.planned.data));
        let own_data = |(_, point): &(_, Experiment)| {
            TaskData::bytes_of_all(point.folds.iter().map(|it| &*it.planned.data))
        };
        let other_bytes = all_data - points.iter().map(own_data).max().unwrap_or(0);
        let needed = other_bytes + folds().map(|fold| fold.planned.plan.memory.total()).max().unwrap_or(0);
        // A plan with tables on disk fills whatever the budget leaves.
        let is_in_memory = folds().all(|fold| fold.planned.plan.statistics.disk.is_none());
        if let Some(budget) = document.spec.run.memory.filter(|budget| needed > budget.0 && is_in_memory) {
            let message =
                format!("the sweep needs an estimated {}, but `run.memory` is {budget}", ByteSize(needed));
            let help = format!(
                "the data of the other points takes {}; raise the budget, or sweep over fewer data sets",
                ByteSize(other_bytes)
            );
            return Err(Error::at(document, "run.memory", message, help));
        }
        let (metric, compile_seconds) = (shared.unwrap_or(Metric::Loss), started.elapsed().as_secs_f64());
        Ok(Self { points, metric, halving, loads: loader.loads.len(), other_bytes, compile_seconds })
    }

    pub fn note(&self) -> String {
        let runs: usize = self.points.iter().map(|(_, point)| point.runs()).sum();
        let loads = if self.loads == 1 { "one load".into() } else { format!("{} loads", self.loads) };
        format!("sweep points: {}; their {runs} runs share {loads} of the data", self.points.len())
    }

    /// Runs in a temporary folder, since halving keeps its paused runs on disk. `models` gets the best point's.
    pub fn run_in_scratch(
        &self,
        base: &Experiment,
        models: Option<&mut Vec<SavedModel>>,
        observer: &mut dyn FnMut(Event),
    ) -> Result<Report> {
        let scratch = tempfile::tempdir().map_err(|cause| failure(&std::env::temp_dir(), cause))?;
        let report = self.run(base, &RunFolder::claim(scratch.path(), false)?, observer)?;
        if let Some((models, &SweepReport { best, .. })) = models.zip(report.sweep.as_ref()) {
            let (point, runs) = (scratch.path().join(format!("point-{best}")), self.points[best].1.runs());
            for run in 0..runs {
                let folder = if runs > 1 { point.join(format!("run-{run}")) } else { point.clone() };
                models.push(SavedModel::copy_of(&folder)?);
            }
        }
        Ok(report)
    }

    pub fn run(
        &self,
        base: &Experiment,
        folder: &RunFolder,
        observer: &mut dyn FnMut(Event),
    ) -> Result<Report> {
        let (started, searches) = (Instant::now(), HagCache::default());
        let open = |(at, (_, point)): (usize, &(_, Experiment))| {
            folder.inner(Some(format!("point-{at}"))).and_then(|own| own.begin(point).map(|()| own))
        };
        let folders = self.points.iter().enumerate().map(open).collect::<Result<Vec<_>, _>>()?;
        let (mut reports, mut finished) = (Vec::new(), Vec::new());
        let mut alive: Vec<usize> = (0..self.points.len()).collect();
        let mut until = self.halving.as_ref().map(|halving| halving.min_epochs);
        while !alive.is_empty() {
            until = until.filter(|_| alive.len() > 1);
            let outcomes = self.round(base, &alive, until, &folders, &searches, observer)?;
            let mut ranked = Vec::new();
            for (&at, outcome) in alive.iter().zip(outcomes) {
                let (report, whole) = self.judge(at, outcome, until, &folders[at])?;
                finished.extend(whole.map(|whole| (at, whole)));
                ranked.push(report);
            }
            ranked.sort_by(|a, b| self.signed_score(b).total_cmp(&self.signed_score(a)));
            let factor = self.halving.as_ref().map_or(1, |halving| halving.factor);
            let kept = ranked.iter().take(alive.len().div_ceil(factor as usize));
            alive = kept.filter(|it| it.status == PointStatus::Stopped).map(|it| it.point).collect();
            alive.sort_unstable();
            reports.extend(ranked.into_iter().filter(|report| !alive.contains(&report.point)));
            until = until.and_then(|until| until.checked_mul(factor));
        }
        reports.sort_by_key(|report| report.point);

        // Among points with equal scores, the first wins.
        let by_score = |a: &usize, b: &usize| {
            self.signed_score(&reports[*b]).total_cmp(&self.signed_score(&reports[*a]))
        };
        let best = finished.into_iter().min_by(|a, b| by_score(&a.0, &b.0).then(a.0.cmp(&b.0)));
        let (best, report) = best.ok_or(Error::AllDiverged)?;
        let path = folder.path().join("results.parquet");
        let rows: Vec<_> = reports.iter().map(|report| row(report, best)).collect();
        gnnc_store::write_records(&path, &rows).map_err(|cause| failure(&path, cause))?;
        let before: f64 = base.stages.iter().map(|stage| stage.seconds).sum();
        let seconds = before + self.compile_seconds + started.elapsed().as_secs_f64();
        let sweep = SweepReport {
            metric: self.metric.name().into(),
            best,
            loads: self.loads,
            seconds,
            points: reports,
        };
        let report = Report { missed: report.misses(&base.spec.expect), sweep: Some(sweep), ..report };
        folder.finish(&report)?;
        Ok(report)
    }

    /// Takes every run of these points to `until`. Small runs each get a share of the threads, which changes no bit.
    fn round(
        &self,
        base: &Experiment,
        points: &[usize],
        until: Option<u32>,
        folders: &[RunFolder],
        searches: &HagCache,
        observer: &mut dyn FnMut(Event),
    ) -> Result<Vec<PointOutcome>> {
        let runs_of = |at: usize| self.points[at].1.runs();
        let jobs: Vec<_> = points.iter().flat_map(|&at| (0..runs_of(at)).map(move |run| (at, run))).collect();
        observer(Event::Round { points: points.len(), runs: jobs.len(), until });
        let (workers, device) = self.share_cores(base, jobs.len());
        let (next, (sender, receiver)) = (AtomicUsize::new(0), mpsc::channel());
        let work = |sender: mpsc::Sender<_>| {
            while let Some(&(at, number)) = jobs.get(next.fetch_add(1, Ordering::Relaxed)) {
                let (device, folder) = (&device, Some(&folders[at]));
                let slice = RunSlice { number, until, device, folder, searches, keeps_model: false };
                let status = match self.points[at].1.advance(slice, &mut |_| {}) {
                    Err(Error::Diverged { epoch, .. }) => Ok(Err(epoch)),
                    Err(Error::NotFinite) => Ok(Err(0)),
                    other => other.map(Ok),
                };
                if status.is_err() {
                    next.store(jobs.len(), Ordering::Relaxed);
                }
                sender.send(((at, number), status)).ok();
            }
        };
        let mut done = std::thread::scope(|scope| {
            for sender in vec![sender; workers] {
                let spawned = std::thread::Builder::new().spawn_scoped(scope, || work(sender));
                spawned.map_err(|cause| Error::Thread(cause.to_string()))?;
            }
            let done = receiver.iter().inspect(|_| observer(Event::Advanced));
            done.map(|(job, status)| Ok((job, status?))).collect::<Result<Vec<_>>>()
        })?;
        done.sort_by_key(|&(job, _)| job);
        let mut done = done.into_iter().map(|(_, status)| status);
        let of_point =
            |&at: &usize| done.by_ref().take(runs_of(at)).collect::<Vec<_>>().into_iter().collect();
        Ok(points.iter().map(of_point).collect())
    }

    /// The number of runs that train concurrently, and the device that each gets.
    fn share_cores(&self, base: &Experiment, jobs: usize) -> (usize, Device) {
        let Device::Cpu { threads, simd } = base.device else { return (1, base.device.clone()) };
        let folds = self.points.iter().flat_map(|(_, point)| &point.folds);
        let largest = folds.map(|fold| fold.planned.plan.memory.total()).max().unwrap_or(0);
        let allowed =
            base.spec.run.memory.map_or(SHARED_BYTES, |budget| budget.0.saturating_sub(self.other_bytes));
        let room =
            allowed.min(MemoryLimit::tightest().map_or(u64::MAX, |limit| limit.room())) / largest.max(1);
        let workers = threads.min(jobs).min(room as usize).max(1);
        (workers, Device::Cpu { threads: threads / workers, simd })
    }

    /// Reports a point as of the epoch `until`, even if a resumed sweep went further, with its result if it had
    /// finished.
    fn judge(
        &self,
        at: usize,
        outcome: PointOutcome,
        until: Option<u32>,
        folder: &RunFolder,
    ) -> Result<(PointReport, Option<Report>)> {
        let (values, point) = &self.points[at];
        let report = |status, epochs, metrics, std, digest| PointReport {
            point: at,
            values: values.clone(),
            epochs,
            status,
            metrics,
            std,
            digest,
        };
        let runs = match outcome {
            Ok(runs) => runs,
            Err(epoch) => {
                return Ok((report(PointStatus::Diverged, epoch, Metrics::default(), None, None), None));
            }
        };
        let until = until.unwrap_or(u32::MAX);
        let epochs = runs.iter().map(|run| run.history.len() as u32).max().unwrap_or(0);
        if epochs <= until && runs.iter().all(|run| run.report.is_some()) {
            let whole =
                point.conclude(runs.into_iter().flat_map(|run| run.report).collect(), Some(folder))?;
            let Report { metrics, std, digest, .. } = whole.clone();
            return Ok((report(PointStatus::Finished, epochs, metrics, std, Some(digest)), Some(whole)));
        }
        let best_so_far = |run: &RunStatus| {
            let records = run.history.iter().take(until as usize);
            let scores = records.filter_map(|record| record.val.get(self.metric.name()).copied());
            scores.reduce(if self.metric.higher_is_better() { f64::max } else { f64::min })
        };
        let scores: Option<Vec<f64>> = runs.iter().map(best_so_far).collect();
        let across = |statistic: fn(&[f64]) -> f64| Metrics {
            val: scores.iter().map(|scores| (self.metric.name().into(), statistic(scores))).collect(),
            ..Metrics::default()
        };
        let std = (runs.len() > 1).then(|| across(deviation));
        Ok((report(PointStatus::Stopped, until, across(mean), std, None), None))
    }

    /// A point's validation score, negated where lower is better.
    fn signed_score(&self, point: &PointReport) -> f64 {
        let sign = if self.metric.higher_is_better() { 1.0 } else { -1.0 };
        point.metrics.val.get(self.metric.name()).map_or(f64::NEG_INFINITY, |score| sign * score)
    }
}

/// A point's row of `results.parquet`.
fn row(point: &PointReport, best: usize) -> Map<String, Json> {
    let mut row = Map::from_iter([("point".into(), json!(point.point))]);
    row.extend(point.values.clone());
    let facts = [
        ("best", json!(point.point == best)),
        ("status", json!(point.status)),
        ("epochs", json!(point.epochs)),
        ("digest", json!(point.digest)),
    ];
    row.extend(facts.map(|(name, value)| (name.into(), value)));
    for (metrics, suffix) in
        [(&point.metrics, "")].into_iter().chain(point.std.iter().map(|std| (std, "_std")))
    {
        for (part, scores) in [("val", &metrics.val), ("test", &metrics.test)] {
            row.extend(scores.iter().map(|(name, score)| (format!("{part}_{name}{suffix}"), json!(score))));
        }
    }
    row
}
