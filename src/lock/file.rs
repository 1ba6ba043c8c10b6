//! The lock file: what went into a run, and what came out.

use std::collections::BTreeMap;
use std::path::Path;
use std::{fs, io};

use gnnc_dsl::spec::Partition;
use gnnc_planner::PassGuarantee;
use gnnc_runtime::{DataSummary, Experiment, Metrics, Report};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use super::LockedInputs;
use crate::{Error, Result};

const FORMAT: &str = "gnnc-lock";
const VERSION: u64 = 1;
const MAX_BYTES: u64 = 64 << 20;
/// The length of the hash of one epoch's loss, in hex digits.
pub const LOSS_HASH_DIGITS: usize = 4;

#[derive(Serialize, Deserialize)]
pub struct LockFile {
    format: String,
    version: u64,
    #[serde(flatten)]
    pub outcome: LockedOutcome,
    /// How far a metric may move where bits are not promised.
    pub tolerance: f64,
    #[serde(flatten)]
    pub inputs: LockedInputs,
}

/// What a run computed, in enough detail to say where a later one departs from it.
#[derive(Serialize, Deserialize)]
pub struct LockedOutcome {
    /// The version of gnnc that ran.
    pub gnnc: String,
    /// The device and whatever else changes rounding. Runs that agree in this and in `gnnc` have the same bits.
    pub arithmetic: String,
    pub digest: String,
    pub metrics: Metrics,
    pub runs: Vec<LockedRun>,
    /// The digest of each point of a sweep that was trained to its end.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub points: Vec<Option<String>>,
    pub data: DataSummary,
    pub plan_hash: String,
    /// Whether each pass that can change bits fired.
    pub passes: BTreeMap<String, bool>,
}

/// One seed on one split.
#[derive(Serialize, Deserialize)]
pub struct LockedRun {
    pub seed: u64,
    pub split: String,
    pub digest: String,
    /// A short hash of each epoch's loss.
    pub epochs: String,
}

impl LockedOutcome {
    /// For a sweep, `experiment` is its best point.
    pub fn of(experiment: &Experiment, report: &Report) -> Self {
        let (plans, mut hasher) = (experiment.plans(), blake3::Hasher::new());
        for (_, plan) in &plans {
            for stage in [&plan.prepare, &plan.train, &plan.evaluate, &plan.decode] {
                stage
                    .executables()
                    .for_each(|it| _ = hasher.update(json!(it.program).to_string().as_bytes()));
            }
        }
        let passes = plans[0].1.decisions.iter().filter(|decision| decision.class != PassGuarantee::SameBits);
        let run = |seed, split: &str, digest: &str, losses: &[f64]| {
            let loss_hash =
                |loss: &f64| blake3::hash(&loss.to_le_bytes()).to_hex()[..LOSS_HASH_DIGITS].to_owned();
            LockedRun {
                seed,
                split: split.into(),
                digest: digest.into(),
                epochs: losses.iter().map(loss_hash).collect(),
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

impl LockFile {
    pub fn new(inputs: LockedInputs, outcome: LockedOutcome, tolerance: f64) -> Self {
        Self { format: FORMAT.into(), version: VERSION, outcome, tolerance, inputs }
    }

    pub fn read(path: &Path) -> Result<Self> {
        let refuse = |problem: String| Error::data(format!("{}: {problem}", path.display()));
        let damaged = |cause| refuse(format!("the lock is damaged: {cause}; make it again with `gnnc lock`"));
        let text = match text_of(path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
                return Err(refuse("there is no lock; make one with `gnnc lock`".into()));
            }
            text => text.map_err(Error::at(path))?,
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

    /// Refuses to replace a file that is not a lock. A damaged lock may be replaced.
    pub fn check_target(path: &Path) -> Result {
        let is_free = |text: String| text.is_empty() || text.contains(&format!("\"{FORMAT}\""));
        if path.symlink_metadata().is_ok() && !text_of(path).is_ok_and(is_free) {
            return Err(Error::data(format!(
                "{} exists and is not a lock, so it is not replaced",
                path.display()
            )));
        }
        Ok(())
    }

    pub fn write(&self, path: &Path) -> Result {
        crate::tools::write_atomically(path, format!("{:#}\n", json!(self)).as_bytes())
    }
}

/// Reads a lock's text, which an editor or a shell may have saved with a byte-order mark, or as UTF-16.
fn text_of(path: &Path) -> io::Result<String> {
    let found = fs::metadata(path)?;
    if !found.is_file() || found.len() > MAX_BYTES {
        return Err(io::Error::other(format!("a lock is a file of at most {} MiB", MAX_BYTES >> 20)));
    }
    gnnc_dsl::decode_text(&fs::read(path)?).ok_or_else(|| io::Error::other("it is not UTF-8 or UTF-16 text"))
}
