//! Every key of the schema, in every task, changes the plan or the result, is refused, or is warned of.
//!
//! The keys come from the schema itself, so a new key fails here until `cases.yaml` has a case that shows its effect.

mod data;
mod library;
mod observe;
mod schema;

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;
use serde_json::{Map, Value, json};

use self::observe::{Bench, Observation, TaskSpec, Watch};
use crate::support::repository;

/// Values for some keys, in a setting in which they matter.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Group {
    /// The families of tasks that it is for, if not all, and those that it is not for.
    only: Vec<String>,
    except: Vec<String>,
    /// Overrides that both runs have.
    given: Vec<String>,
    set: Map<String, Value>,
    watch: Watch,
    /// The values are wrong for the data, so the error shows that the key is read.
    fails: bool,
    /// Why the keys need not change anything in any task.
    inert: Option<String>,
}

#[derive(Debug, PartialEq)]
enum Verdict {
    Changes,
    /// The data or the plan is refused with the key, and not without it.
    Fails(String),
    Refused(String),
    Warned,
    Ignored,
    FalseWarning,
}

fn read<T: serde::de::DeserializeOwned>(file: &str) -> T {
    let text = std::fs::read_to_string(repository("tests/cli/keys").join(file)).unwrap();
    serde_saphyr::from_str(&text).unwrap()
}

fn tasks() -> Vec<TaskSpec> {
    let tasks: Vec<TaskSpec> = read("tasks.yaml");
    let keys = schema::keys(&gnnc_dsl::schema());
    let in_schema = keys.iter().filter_map(|key| key.strip_prefix("task.")?.split('.').next());
    assert_eq!(BTreeSet::from_iter(in_schema), tasks.iter().map(|task| task.name.as_str()).collect());
    tasks
}

impl Group {
    fn is_for(&self, task: &TaskSpec) -> bool {
        (self.only.is_empty() || self.only.contains(&task.family)) && !self.except.contains(&task.family)
    }

    /// Each case for this task: the schema's key, the key as written, and the override.
    fn cases<'a>(&self, task: &TaskSpec, keys: &'a [String]) -> Vec<(&'a str, String, String)> {
        let case = |(written, value): (&String, &Value)| {
            let written = task.own(written);
            let key = schema::find(keys, &written).filter(|key| task.has(key))?;
            let setting = value.get("--set").and_then(Value::as_str).map(String::from);
            Some((key, written.clone(), setting.unwrap_or(format!("{written}={value}"))))
        };
        self.set.iter().filter(|_| self.is_for(task)).filter_map(case).collect()
    }
}

/// The keys that lack a case for some task.
fn uncovered(keys: &[String], groups: &[Group], tasks: &[TaskSpec]) -> BTreeSet<String> {
    let of_task = |task: &TaskSpec| {
        let covered =
            BTreeSet::from_iter(groups.iter().flat_map(|it| it.cases(task, keys)).map(|case| case.0));
        let missing = keys.iter().filter(|key| task.has(key) && !covered.contains(key.as_str()));
        missing.cloned().collect::<Vec<_>>()
    };
    tasks.iter().flat_map(of_task).collect()
}

fn judge(key: &str, without: &Observation, with: &Observation) -> Verdict {
    let is_about_key = |warning: &String| {
        let named = warning.strip_prefix('`').and_then(|rest| rest.split_once("` is unused"));
        named.is_some_and(|(named, _)| {
            let [named, key] = [named, key].map(|path| schema::without_positions(path) + ".");
            key.starts_with(&named)
        })
    };
    match (without, with) {
        (_, Observation::Refused(cause)) => Verdict::Refused(cause.clone()),
        (Observation::Ran { .. }, Observation::Failed(cause)) => Verdict::Fails(cause.clone()),
        (_, Observation::Failed(cause)) => Verdict::Refused(cause.clone()),
        (_, Observation::Ran { effects, warnings }) => {
            let is_same = matches!(without, Observation::Ran { effects: before, .. } if before == effects);
            match (warnings.iter().any(is_about_key), is_same) {
                (true, true) => Verdict::Warned,
                (true, false) => Verdict::FalseWarning,
                (false, true) => Verdict::Ignored,
                (false, false) => Verdict::Changes,
            }
        }
    }
}

/// What is wrong with these groups' keys: one line for each fault.
fn faults(groups: &[Group], tasks: &[TaskSpec], keys: &[String]) -> Vec<String> {
    let of_task = |task: &TaskSpec| {
        let (mut bench, mut verdicts) = (Bench::new(task), Vec::new());
        for group in groups {
            let given = Vec::from_iter(group.given.iter().map(|setting| task.own(setting)));
            for (key, written, setting) in group.cases(task, keys) {
                let without = bench.observe(&given, group.watch);
                let with = bench.observe(&[given.clone(), vec![setting.clone()]].concat(), group.watch);
                let mut verdict = judge(&written, &without, &with);
                // The setting may be all that was refused, so the key is also tried without it.
                if matches!(verdict, Verdict::Refused(_)) && !matches!(without, Observation::Ran { .. }) {
                    let alone = bench.observe(&[setting], group.watch);
                    verdict = match judge(&written, &bench.observe(&[], group.watch), &alone) {
                        Verdict::Fails(cause) => Verdict::Refused(cause),
                        verdict => verdict,
                    };
                }
                verdicts.push((key, group, verdict));
            }
        }
        verdicts
    };
    let verdicts = std::thread::scope(|scope| {
        let threads = Vec::from_iter(tasks.iter().map(|task| scope.spawn(|| of_task(task))));
        Vec::from_iter(threads.into_iter().map(|thread| thread.join().unwrap()))
    });

    let (mut faults, mut shown) = (Vec::new(), BTreeMap::<String, Result<(), String>>::new());
    for (task, verdicts) in tasks.iter().zip(verdicts) {
        for (key, group, verdict) in verdicts {
            match &verdict {
                Verdict::Ignored if group.inert.is_none() => {
                    faults.push(format!("`{key}` does nothing in `{}`, and nothing says so", task.name));
                }
                Verdict::FalseWarning => {
                    faults.push(format!("`{key}` is called unused in `{}`, but changes the run", task.name));
                }
                _ => {}
            }
            // The tasks share their settings' types, so some of a task's keys serve only another task.
            let shared = schema::in_any_task(key);
            let entry = shown.entry(shared).or_insert(Err(format!("{verdict:?}")));
            if verdict == Verdict::Changes
                || group.fails && matches!(verdict, Verdict::Fails(_))
                || group.inert.is_some()
            {
                *entry = Ok(());
            }
        }
    }
    let unshown = shown.into_iter().filter_map(|(key, outcome)| Some((key, outcome.err()?)));
    faults.extend(unshown.map(|(key, verdict)| format!("`{key}` takes effect in no task: {verdict}")));
    faults
}

#[test]
fn every_key_of_the_schema_has_a_case_for_every_task() {
    let (keys, groups) = (schema::keys(&gnnc_dsl::schema()), read::<Vec<Group>>("cases.yaml"));
    assert!(keys.len() > 400, "{keys:?}");
    let missing = uncovered(&keys, &groups, &tasks());
    assert!(missing.is_empty(), "give these keys a case in tests/cli/keys/cases.yaml: {missing:?}");
    let is_known =
        |written: &String| tasks().iter().any(|task| schema::find(&keys, &task.own(written)).is_some());
    let written = groups.iter().flat_map(|group| group.set.keys());
    let stale = Vec::from_iter(written.filter(|key| schema::find(&keys, key).is_none() && !is_known(key)));
    assert!(stale.is_empty(), "the schema lacks {stale:?}");
}

#[test]
fn every_key_takes_effect_is_refused_or_is_warned_of() {
    let faults = faults(&read::<Vec<Group>>("cases.yaml"), &tasks(), &schema::keys(&gnnc_dsl::schema()));
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn every_figure_of_expect_is_checked_or_refused() {
    let schema = gnnc_dsl::schema();
    let figures = Vec::from_iter(schema["properties"]["expect"]["properties"].as_object().unwrap().keys());
    let expect = |figures: &[&String]| {
        [format!("expect={}", Value::from_iter(figures.iter().map(|it| (it.as_str(), json!({"max": -1})))))]
    };
    for task in tasks() {
        let mut bench = Bench::new(&task);
        let Observation::Refused(report) = bench.observe(&expect(&figures), Watch::Result) else { panic!() };
        let is_refused =
            |figure: &str| report.contains(&format!("no metric `{}`", figure.split_once('.').unwrap().1));
        let kept = Vec::from_iter(figures.iter().copied().filter(|figure| !is_refused(figure)));
        let Observation::Ran { effects, .. } = bench.observe(&expect(&kept), Watch::Result) else { panic!() };
        assert_eq!(effects["result"]["missed"].as_array().unwrap().len(), kept.len(), "{}", task.name);
    }
}

#[test]
fn a_new_key_that_does_nothing_fails() {
    let (mut schema, tasks) = (gnnc_dsl::schema(), tasks());
    schema["$defs"]["Adam"]["properties"]["amsgrad"] = json!({"type": "boolean"});
    let missing = uncovered(&schema::keys(&schema), &read::<Vec<Group>>("cases.yaml"), &tasks);
    assert_eq!(Vec::from_iter(missing), ["train.optimizer.adam.amsgrad", "train.optimizer.adamw.amsgrad"]);

    // A layer's `doc` is accepted and saved with the spec, as a dead key would be.
    let dead = Group {
        given: vec!["layers.own.forward=relu(x)".into(), "model.0=own".into()],
        set: Map::from_iter([("layers.own.doc".into(), json!("A layer."))]),
        ..Group::default()
    };
    let found = faults(&[dead], &tasks[..1], &schema::keys(&schema));
    assert_eq!(found[0], "`layers.*.doc` does nothing in `node_classification`, and nothing says so");
}
