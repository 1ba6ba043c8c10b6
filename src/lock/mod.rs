//! The lock file: what went into a run, and what came out.

mod compare;
mod inputs;
pub mod junit;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use gnnc_dsl::spec::Partition;
use gnnc_planner::Class;
use gnnc_runtime::{DataSummary, Experiment, Metrics, Report};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use crate::failure::{Failure, Result};
pub use compare::Verdict;
pub use inputs::Inputs;

const FORMAT: &str = "gnnc-lock";
const VERSION: u64 = 1;
const MAX_BYTES: u64 = 64 << 20;
/// The length of an epoch's mark, in hex digits.
const MARK_DIGITS: usize = 4;

#[derive(Serialize, Deserialize)]
pub struct Lock {
    format: String,
    version: u64,
    #[serde(flatten)]
    pub outcome: Outcome,
    /// How far a metric may move where bits are not promised.
    pub tolerance: f64,
    #[serde(flatten)]
    pub inputs: Inputs,
}

#[derive(Serialize, Deserialize)]
pub struct Outcome {
    gnnc: String,
    /// Bits are promised between runs that agree in this and in `gnnc`.
    arithmetic: String,
    pub digest: String,
    metrics: Metrics,
    runs: Vec<Run>,
    /// The digest of each point of a sweep that was trained to its end.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    points: Vec<Option<String>>,
    data: DataSummary,
    plan_hash: String,
    /// Whether each pass that can change bits fired.
    passes: BTreeMap<String, bool>,
}

#[derive(Serialize, Deserialize)]
struct Run {
    seed: u64,
    split: String,
    digest: String,
    /// A short hash of each epoch's loss.
    epochs: String,
}

impl Outcome {
    pub fn of(experiment: &Experiment, report: &Report) -> Self {
        let experiment = report.sweep.as_ref().and_then(|it| experiment.point(it.best)).unwrap_or(experiment);
        let (plans, mut hasher) = (experiment.plans(), blake3::Hasher::new());
        for (_, plan) in &plans {
            for stage in [&plan.prepare, &plan.train, &plan.evaluate, &plan.decode] {
                stage
                    .executables()
                    .for_each(|it| _ = hasher.update(json!(it.program).to_string().as_bytes()));
            }
        }
        let passes = plans[0].1.decisions.iter().filter(|decision| decision.class != Class::SameBits);
        let run = |seed, split: &str, digest: &str, losses: &[f64]| {
            let mark = |loss: &f64| blake3::hash(&loss.to_le_bytes()).to_hex()[..MARK_DIGITS].to_owned();
            Run {
                seed,
                split: split.into(),
                digest: digest.into(),
                epochs: losses.iter().map(mark).collect(),
            }
        };
        let runs = match &report.runs[..] {
            [] => vec![run(
                experiment.spec().train.seed.as_slice()[0],
                plans[0].0,
                &report.digest,
                &report.losses,
            )],
            runs => runs.iter().map(|it| run(it.seed, &it.split, &it.digest, &it.losses)).collect(),
        };
        // Threads and SIMD paths change no bit. METIS draws from the C library, which differs between systems.
        let mut arithmetic = if report.device.starts_with("cpu") { "cpu" } else { &report.device }.to_owned();
        if let ranks @ 2.. = experiment.ranks() {
            arithmetic += &format!(", {ranks} ranks");
        }
        if matches!(experiment.spec().partition, Some(Partition::Metis(_))) {
            arithmetic += &format!(", METIS on {}", std::env::consts::OS);
        }
        Self {
            gnnc: env!("CARGO_PKG_VERSION").into(),
            arithmetic,
            digest: report.digest.clone(),
            metrics: report.metrics.clone(),
            runs,
            points: report.sweep.iter().flat_map(|sweep| &sweep.points).map(|it| it.digest.clone()).collect(),
            data: report.data.clone(),
            plan_hash: hasher.finalize().to_hex().to_string(),
            passes: passes.map(|decision| (decision.name.into(), decision.fired)).collect(),
        }
    }
}

impl Lock {
    pub fn new(inputs: Inputs, outcome: Outcome, tolerance: f64) -> Self {
        Self { format: FORMAT.into(), version: VERSION, outcome, tolerance, inputs }
    }

    /// `experiment.yaml` has `experiment.lock`.
    pub fn beside(spec: &Path) -> PathBuf {
        spec.with_extension("lock")
    }

    pub fn read(path: &Path) -> Result<Self> {
        let refuse = |problem: String| Failure::Input(format!("{}: {problem}", path.display()));
        let damaged = |cause| refuse(format!("the lock is damaged: {cause}; make it again with `gnnc lock`"));
        let text = match text_of(path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
                return Err(refuse("there is no lock; make one with `gnnc lock`".into()));
            }
            text => text.map_err(Failure::at(path))?,
        };
        let value: Json = serde_json::from_str(&text).map_err(damaged)?;
        match value["version"].as_u64().filter(|_| value["format"] == FORMAT) {
            Some(VERSION) => serde_json::from_value(value).map_err(damaged),
            Some(other) => {
                Err(refuse(format!("its version is {other}, and this gnnc reads {VERSION}; upgrade gnnc")))
            }
            None => Err(refuse("this is not a lock of gnnc".into())),
        }
    }

    /// Only a lock, even a damaged one, may be replaced.
    pub fn check_target(path: &Path) -> Result {
        let is_free = |text: String| text.is_empty() || text.contains(&format!("\"{FORMAT}\""));
        if path.symlink_metadata().is_ok() && !text_of(path).is_ok_and(is_free) {
            return Err(Failure::Input(format!(
                "{} exists and is not a lock, so it is not replaced",
                path.display()
            )));
        }
        Ok(())
    }

    pub fn write(&self, path: &Path) -> Result {
        Ok(gnnc_runtime::write_whole(path, format!("{:#}\n", json!(self)).as_bytes())?)
    }
}

/// An editor or a shell may have saved it with a byte-order mark, or as UTF-16.
fn text_of(path: &Path) -> io::Result<String> {
    let found = fs::metadata(path)?;
    if !found.is_file() || found.len() > MAX_BYTES {
        return Err(io::Error::other(format!("a lock is a file of at most {} MiB", MAX_BYTES >> 20)));
    }
    gnnc_dsl::decode_text(&fs::read(path)?).ok_or_else(|| io::Error::other("it is not UTF-8 or UTF-16 text"))
}
