//! Runs a spec in this process, and keeps all that a key may change, without any echo of the spec.

use std::collections::BTreeMap;

use gnnc_runtime::{Context, Counters, Error, Event, Experiment, RunFolder};
use gnnc_store::DerivedCache;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::support::Sandbox;

/// The keys whose use depends on the launch or the plan, which `gnnc check` cannot know.
const NEEDS_A_PLAN: [&str; 4] = ["`partition`", "`distributed`", "`plan.force", "`plan.hag`"];

/// A small spec for one task.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TaskSpec {
    pub name: String,
    pub family: String,
    #[serde(default)]
    settings: serde_json::Map<String, Value>,
    dataset: Value,
    model: Value,
}

impl TaskSpec {
    /// The text with this task's name for `task.*`.
    pub fn own(&self, text: &str) -> String {
        text.replace("task.*", &format!("task.{}", self.name))
    }

    /// False for the settings of other tasks.
    pub fn has(&self, key: &str) -> bool {
        key.strip_prefix("task.").is_none_or(|rest| rest.split('.').next() == Some(&self.name))
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Watch {
    #[default]
    Result,
    /// Also whether the run has a checkpoint after each epoch.
    Checkpoints,
    /// The plan for two ranks, which is not run.
    Ranks,
}

#[derive(Clone)]
pub enum Observation {
    /// By the spec's own rules.
    Refused(String),
    Failed(String),
    Ran {
        effects: Value,
        warnings: Vec<String>,
    },
}

pub struct Bench {
    sandbox: Sandbox,
    context: Context,
    text: String,
    seen: BTreeMap<(Vec<String>, Watch), Observation>,
}

impl Bench {
    pub fn new(task: &TaskSpec) -> Self {
        let sandbox = Sandbox::new();
        super::data::write(&sandbox, task.family == "graphs");
        let mut context = Context::from_env().unwrap();
        context.cache = DerivedCache::at(sandbox.path(".cache"));
        let text = format!(
            "dataset: {}\ntask: {{{}: {}}}\nmodel: {}\ntrain: {{epochs: 3}}\nrun: {{device: cpu, threads: 1}}\n",
            task.dataset,
            task.name,
            json!(task.settings),
            task.model,
        );
        let mut bench = Self { sandbox, context, text, seen: BTreeMap::new() };
        // `train.init_from` needs a model to start from.
        let first = bench.parse(&["train.seed=7".into()]).unwrap();
        bench.run(first, Some("earlier")).unwrap_or_else(|error| panic!("{}: {error}", task.name));
        bench
    }

    pub fn observe(&mut self, overrides: &[String], watch: Watch) -> Observation {
        let key = (overrides.to_vec(), watch);
        if let Some(known) = self.seen.get(&key) {
            return known.clone();
        }
        let observation = match self.parse(overrides) {
            Err(mistakes) => Observation::Refused(mistakes),
            Ok(document) => match watch {
                Watch::Result => self.run(document, None),
                Watch::Checkpoints => self.run(document, Some(&format!("run-{}", self.seen.len()))),
                Watch::Ranks => {
                    Experiment::for_ranks(document, &self.context, 2).map(|experiment| Observation::Ran {
                        effects: plan_of(&experiment),
                        warnings: experiment.warnings().to_vec(),
                    })
                }
            }
            .unwrap_or_else(|error| Observation::Failed(error.to_string())),
        };
        self.seen.insert(key, observation.clone());
        observation
    }

    pub fn parse(&self, overrides: &[String]) -> Result<gnnc_dsl::Document, String> {
        // These two keys cannot be overridden, and must be written in the spec.
        let (written, overrides): (Vec<String>, Vec<String>) = overrides
            .iter()
            .cloned()
            .partition(|it| it.starts_with("extends=") || it.starts_with("imports="));
        let text = self.text.clone() + &written.join("\n").replace('=', ": ");
        let document = gnnc_dsl::parse("spec", &text, &self.sandbox.path(""), &overrides);
        document.map_err(|mistakes| Vec::from_iter(mistakes.iter().map(|it| it.message.as_str())).join("; "))
    }

    pub fn inspect(&self, document: gnnc_dsl::Document) -> Result<Experiment, Error> {
        Experiment::for_ranks(document, &self.context, 1)
    }

    fn run(&mut self, document: gnnc_dsl::Document, folder: Option<&str>) -> Result<Observation, Error> {
        let experiment = Experiment::new(document.clone(), &self.context)?;
        let path = folder.map(|name| self.sandbox.path(name));
        let folder = path.as_ref().map(|path| RunFolder::claim(path, false)).transpose()?;
        let mut epochs = Vec::new();
        let report = experiment.run(folder.as_ref(), &mut |event| {
            if let Event::Epoch(record) = event {
                epochs.push(json!([record.val, path.as_ref().map(|path| path.join("checkpoint").exists())]));
            }
        })?;
        let baseline = report.baseline.as_ref().expect("every result has a baseline");
        assert_eq!(baseline.metrics.test.is_empty(), report.metrics.test.is_empty());
        let is_unused = |warning: &&String| warning.contains("` is unused");
        for warning in experiment.warnings().iter().filter(is_unused) {
            let is_static =
                || gnnc_planner::warnings(&document, None).iter().any(|it| it.sentence() == *warning);
            assert!(
                NEEDS_A_PLAN.iter().any(|key| warning.starts_with(key)) || is_static(),
                "`check` lacks: {warning}"
            );
            assert!(report.warnings.contains(warning), "the result lacks: {warning}");
        }
        let points =
            report.sweep.iter().flat_map(|sweep| &sweep.points).map(|it| json!([it.epochs, it.digest]));
        // The data's hash and size are left out, because they also cover columns that nothing reads.
        let result = json!({
            "digest": report.digest,
            "metrics": report.metrics,
            "counters": Counters { feature_bytes_stored: 0, ..report.counters },
            "device": report.device,
            "missed": report.missed,
            "points": Vec::from_iter(points),
            "epochs": epochs,
        });
        let effects = json!({"plan": plan_of(&experiment), "result": result});
        Ok(Observation::Ran { effects, warnings: report.warnings })
    }
}

/// The figures of the plan. Its sentences are left out, because they quote the spec.
fn plan_of(experiment: &Experiment) -> Value {
    let plan = experiment.plans()[0].1;
    let kernels = [&plan.prepare, &plan.train, &plan.evaluate].map(|stage| stage.work.len());
    let traffic =
        (experiment.ranks() > 1).then(|| experiment.explain(false).to_json()["distribution"]["ranks"].take());
    json!([plan.loading, kernels, traffic])
}
