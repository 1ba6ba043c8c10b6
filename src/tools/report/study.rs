//! The runs of a report: found, named and ranked.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use gnnc_dsl::spec::Metric;

use super::files::{self, damaged};
use super::records::{PointStatus, ScoredSubset};
use super::run::ReportedRun;
use crate::{Error, Result, Session};

/// All the runs that one page shows.
#[derive(Default)]
pub struct ReportedRuns {
    /// The runs, with the best first if they are ranked.
    pub runs: Vec<ReportedRun>,
    /// The validation metric that ranks the runs, if they share their data and their monitor.
    pub ranked_by: Option<String>,
    /// The sweep's name, if the runs are its points and no others.
    pub sweep: Option<String>,
}

/// The point that a sweep chose, and the metric that it chose by.
struct SweepChoice {
    sweep: PathBuf,
    metric: String,
    best: PathBuf,
    points: usize,
}

/// Walks the given folders, and collects each run once.
#[derive(Default)]
struct RunFinder {
    runs: Vec<ReportedRun>,
    choices: Vec<SweepChoice>,
    seen: BTreeSet<PathBuf>,
}

impl RunFinder {
    fn add(&mut self, session: &Session, folder: &Path) -> Result {
        if !self.seen.insert(fs::canonicalize(folder).map_err(Error::at(folder))?) {
            return Ok(());
        }
        let refuse = |reason| Error::data(format!("{} is not a run folder: {reason}", folder.display()));
        if !folder.is_dir() {
            return Err(refuse("it is a file"));
        }
        if !has_trained(folder) {
            // This may be a folder of runs, or a sweep that has no result yet.
            let mut inner = files::folders(folder)?;
            inner.retain(|inner| has_trained(inner) || has_begun(inner));
            if !inner.is_empty() {
                return inner.iter().try_for_each(|inner| self.add(session, inner));
            }
            if !has_begun(folder) {
                return Err(refuse("it has no result.json, history.jsonl or spec.yaml, and holds no runs"));
            }
        }
        let mut run = ReportedRun::read(folder)?;
        files::check(session, folder)?;
        let Some(sweep) = run.result.sweep.take() else {
            self.runs.push(run);
            return Ok(());
        };
        if sweep.points.iter().all(|point| point.point != sweep.best) {
            return Err(damaged(
                &folder.join("result.json"),
                "the sweep's best point is not among its points",
            ));
        }
        let metric = sweep.metric.trim_start_matches("val.").to_string();
        let (best, points) = (folder.join(format!("point-{}", sweep.best)), sweep.points.len());
        for point in sweep.points {
            self.runs.push(ReportedRun::of_point(folder, point, &metric)?);
        }
        self.choices.push(SweepChoice { sweep: folder.into(), metric, best, points });
        Ok(())
    }
}

fn has_trained(folder: &Path) -> bool {
    let has_repeats =
        has_begun(folder) && folder.join("run-0").is_dir() && !folder.join("run-0/spec.yaml").exists();
    has_repeats || ["result.json", "history.jsonl"].iter().any(|name| folder.join(name).exists())
}

fn has_begun(folder: &Path) -> bool {
    folder.join("spec.yaml").exists()
}

impl ReportedRuns {
    pub fn read(session: &Session, folders: &[PathBuf]) -> Result<Self> {
        let mut search = RunFinder::default();
        folders.iter().try_for_each(|folder| search.add(session, folder))?;
        let RunFinder { mut runs, choices, .. } = search;
        name(&mut runs);
        let mut study = Self { runs, ..Self::default() };
        let choice = choices.first().filter(|choice| choice.points == study.runs.len());
        study.sweep = choice.map(|choice| last_name(&choice.sweep));
        study.ranked_by = choice.map(|choice| choice.metric.clone()).or_else(|| study.shared_monitor());
        if let Some(metric) = &study.ranked_by {
            let sign = if higher_is_better(metric) { -1.0 } else { 1.0 };
            let group = |run: &ReportedRun| (choice.is_none_or(|choice| choice.best != run.path), run.status);
            let badness = |run: &ReportedRun| {
                run.score(ScoredSubset::Val, metric).map_or(f64::INFINITY, |score| sign * score)
            };
            study.runs.sort_by(|a, b| group(a).cmp(&group(b)).then(badness(a).total_cmp(&badness(b))));
        }
        study.runs.iter_mut().enumerate().for_each(|(position, run)| run.position = position);
        Ok(study)
    }

    pub fn shares_data(&self) -> bool {
        let hashes = self.runs.iter().filter_map(|run| Some(&run.result.data.as_ref()?.hash));
        hashes.collect::<BTreeSet<_>>().len() <= 1
    }

    pub fn monitors(&self) -> BTreeSet<&str> {
        self.runs
            .iter()
            .filter_map(|run| run.result.monitor.as_deref())
            .chain(self.ranked_by.as_deref())
            .collect()
    }

    fn shared_monitor(&self) -> Option<String> {
        let monitors = self.monitors();
        let monitor = monitors.first().filter(|_| monitors.len() == 1 && self.shares_data())?;
        let is_scored = |run: &ReportedRun| {
            run.status == PointStatus::Finished && run.score(ScoredSubset::Val, monitor).is_some()
        };
        self.runs.iter().any(is_scored).then(|| monitor.to_string())
    }
}

pub fn higher_is_better(metric: &str) -> bool {
    Metric::ALL.into_iter().find(|known| known.name() == metric).is_none_or(Metric::higher_is_better)
}

/// Sorts metrics as the spec reference lists them, and drops repeats and the scores of single forecast steps.
pub fn in_metric_order<'a>(names: impl IntoIterator<Item = &'a String>) -> Vec<&'a str> {
    let mut names: Vec<&str> =
        names.into_iter().map(String::as_str).filter(|name| !crate::summary::is_step_score(name)).collect();
    names.sort_by_key(|&name| (Metric::ALL.iter().position(|known| known.name() == name), name));
    names.dedup();
    names
}

/// Names each run by its path, without the folders that all share.
fn name(runs: &mut [ReportedRun]) {
    let parents: Vec<&Path> = runs.iter().map(|run| run.path.parent().unwrap_or(&run.path)).collect();
    let mut candidates = parents.first().into_iter().flat_map(|first| first.ancestors());
    let shared = candidates.find(|shared| parents.iter().all(|parent| parent.starts_with(shared)));
    let shared = shared.map(Path::to_path_buf).unwrap_or_default();
    for run in runs {
        let rest: PathBuf = run.path.strip_prefix(&shared).unwrap_or(&run.path).components().collect();
        run.name = if rest.file_name().is_some() { rest.display().to_string() } else { last_name(&run.path) };
    }
}

/// A folder's own name, even when its path is `.` or `..`.
fn last_name(folder: &Path) -> String {
    let whole = fs::canonicalize(folder).unwrap_or_else(|_| folder.into());
    folder.file_name().or(whole.file_name()).unwrap_or(folder.as_os_str()).to_string_lossy().into()
}
