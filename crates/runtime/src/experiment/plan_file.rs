//! `plan.json`: a resolved spec, pinned to its data, with what the planner made of it.
//!
//! Kernels are not stored. Compiling is quick and deterministic, so a reader compiles the spec again, and
//! never runs instructions that a file could have changed.

use std::fs;
use std::path::Path;

use gnnc_dsl::spec::Spec;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::Experiment;
use crate::error::{Error, Result};
use crate::state::Checksums;

const FORMAT: &str = "gnnc-plan";
const VERSION: u64 = 1;
/// This is far more than any plan's size. A larger file is left to the spec reader, which refuses it.
const MAX_BYTES: u64 = 128 << 20;

#[derive(Serialize, Deserialize)]
pub struct PlanFile {
    format: String,
    version: u64,
    /// The version of gnnc that wrote the file.
    gnnc: String,
    spec: Value,
    data: Map<String, Value>,
    explain: Value,
    /// The number of ranks, if there are several and each holds all the data. `explain` lists only ranks with a shard.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    replicas: Option<usize>,
}

/// What every version of the format begins with.
#[derive(Deserialize)]
struct PlanFileHeader {
    format: String,
    version: u64,
}

impl PlanFile {
    pub fn of(experiment: &Experiment) -> Self {
        Self {
            format: FORMAT.into(),
            version: VERSION,
            gnnc: env!("CARGO_PKG_VERSION").into(),
            spec: json!(experiment.spec()),
            data: data_of(experiment),
            explain: experiment.explain(false).to_json(),
            replicas: Some(experiment.ranks())
                .filter(|&ranks| ranks > 1 && experiment.launch.shards(&experiment.spec).is_none()),
        }
    }

    /// Reads a plan, or gives None if the file is not one. A run's plan or spec must match its saved checksum.
    pub fn read(path: &Path) -> Result<Option<Self>> {
        let plan = Self::parse(path)?;
        Checksums::check_input(path).map(|_| plan)
    }

    fn parse(path: &Path) -> Result<Option<Self>> {
        let Some(text) = text_if_plan(path) else { return Ok(None) };
        let refuse = |problem| Error::Call(format!("{}: {problem}", path.display()));
        let damaged = |cause| refuse(format!("the plan is damaged: {cause}; compile its spec again"));
        match serde_json::from_str::<PlanFileHeader>(&text).map_err(damaged)?.version {
            VERSION => serde_json::from_str(&text).map(Some).map_err(damaged),
            other => Err(refuse(format!(
                "the plan has format version {other}, and this gnnc reads version {VERSION}; \
                 upgrade gnnc, or compile the spec again"
            ))),
        }
    }

    /// Refuses to write a plan over anything but an empty file or a plan that belongs to no run.
    pub fn check_target(path: &Path) -> Result {
        let is_taken = fs::metadata(path).is_ok_and(|found| !found.is_file() || found.len() > 0);
        if is_taken && text_if_plan(path).is_none() {
            return Err(Error::Call(format!(
                "{} exists and is not a plan, so it is not replaced",
                path.display()
            )));
        }
        if Checksums::is_of_a_run(path) {
            return Err(Error::Call(format!("{} belongs to a run, so it is not replaced", path.display())));
        }
        Ok(())
    }

    pub fn to_json(&self) -> String {
        format!("{:#}\n", json!(self))
    }

    /// The spec as YAML or, if it is invalid, as JSON, for which the spec reader will then report the errors.
    pub fn spec_text(&self) -> String {
        match Spec::deserialize(&self.spec) {
            Ok(spec) => gnnc_dsl::to_yaml(&spec),
            Err(_) => format!("{:#}", self.spec),
        }
    }

    pub fn check_data(&self, path: &Path, experiment: &Experiment) -> Result {
        let Some((name, changes)) = self.data_changes(experiment) else { return Ok(()) };
        Err(Error::Call(format!(
            "the data set ({name}) has changed since {} was compiled; compile the spec again to accept it{changes}",
            path.display()
        )))
    }

    /// Refuses to go on with the run in `folder` under another spec or other data. The files may have moved.
    pub(crate) fn check_resumable(&self, folder: &Path, experiment: &Experiment) -> Result {
        let comparable = |mut spec: Spec| {
            spec.paths_mut().for_each(|path| path.clear());
            json!(Spec { run: spec.run.arithmetic(), expect: Default::default(), ..spec })
        };
        let shards = self.explain["distribution"]["ranks"].as_array().map(Vec::len);
        let before = self.replicas.or(shards).unwrap_or(1);
        if before != experiment.ranks() {
            let (folder, now) = (folder.display(), experiment.ranks());
            return Err(Error::Call(format!(
                "cannot resume {folder}: its ranks were {before}, and are {now}"
            )));
        }
        let before = Spec::deserialize(&self.spec).map_or_else(|_| self.spec.clone(), comparable);
        let keys = gnnc_dsl::differences(&before, &comparable(experiment.spec().clone()));
        let (what, changes) = match self.data_changes(experiment) {
            _ if !keys.is_empty() => ("spec".into(), keys.iter().map(|key| format!("\n  {key}")).collect()),
            Some((name, changes)) => (format!("data set ({name})"), changes),
            None => return Ok(()),
        };
        Err(Error::Call(format!("cannot resume {}: the {what} has changed{changes}", folder.display())))
    }

    /// The data's name, and a line for each figure that has changed.
    fn data_changes(&self, experiment: &Experiment) -> Option<(String, String)> {
        let now = data_of(experiment);
        let changes = now.iter().filter_map(|(name, now)| {
            let before = self.data.get(name).unwrap_or(&Value::Null);
            (before != now).then(|| format!("\n  {name} was {before}, and is {now}"))
        });
        let name = experiment.spec().dataset.label().unwrap_or("generated".into());
        (self.data.get("hash") != now.get("hash")).then(|| (name, changes.collect()))
    }

    /// A message that says how the experiment's plan differs from this saved one, if it does.
    pub fn difference(&self, path: &Path, experiment: &Experiment) -> Option<String> {
        let now = experiment.explain(false).to_json();
        let parts = now.as_object()?.iter().filter(|&(name, part)| self.explain.get(name) != Some(part));
        let parts: Vec<&str> = parts.map(|(name, _)| name.as_str()).collect();
        (!parts.is_empty()).then(|| {
            let (path, version, parts) = (path.display(), &self.gnnc, parts.join(", "));
            format!("the plan now differs from the one that gnnc {version} saved in {path}, in: {parts}")
        })
    }
}

fn data_of(experiment: &Experiment) -> Map<String, Value> {
    json!(experiment.data()).as_object().cloned().unwrap_or_default()
}

/// A file's text if it claims to be a plan. A pipe is never opened, because it can be read only once.
fn text_if_plan(path: &Path) -> Option<String> {
    fs::metadata(path).ok().filter(|found| found.is_file() && found.len() <= MAX_BYTES)?;
    let text = fs::read_to_string(path).ok()?;
    let is_plan = match serde_json::from_str::<PlanFileHeader>(&text) {
        Ok(header) => header.format == FORMAT,
        Err(_) => text.starts_with('{') && text.contains(&format!("\"format\": \"{FORMAT}\"")),
    };
    is_plan.then_some(text)
}
