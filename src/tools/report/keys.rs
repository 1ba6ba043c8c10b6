//! The keys in which the runs' specs differ.

use std::collections::BTreeSet;

use serde_json::Value;

use super::chart::{Axis, Chart};
use super::html::{Html, HtmlElement, el, panel, remark, table};
use super::records::{PointStatus, ScoredSubset};
use super::run::ReportedRun;
use super::study::ReportedRuns;
use super::words::{ABSENT, clipped, figure, flow};

/// Up to this many runs stand side by side. More get a row each.
const MAX_COLUMNS: usize = 5;
/// Up to this many keys also get columns in the comparison table, if their values are short.
const MAX_BRIEF_KEYS: usize = 4;
const MAX_BRIEF_CHARACTERS: usize = 28;
const MAX_CATEGORIES: usize = 8;
const MAX_CHARTS: usize = 12;

/// A key in which the runs' specs differ.
pub struct SpecKey<'a> {
    pub path: String,
    /// The key's value in each run, or `None` where the run's spec lacks it.
    values: Vec<Option<&'a Value>>,
}

impl SpecKey<'_> {
    pub fn heading(&self) -> HtmlElement {
        // A long path may break after each dot.
        el("th.key")
            .attr("title", &self.path)
            .children(self.path.split_inclusive('.').map(|part| el("span").child(part)))
    }

    pub fn cell(&self, run: &ReportedRun) -> HtmlElement {
        el("td.value").child(self.text(run))
    }

    fn text(&self, run: &ReportedRun) -> String {
        self.values[run.position].map_or(ABSENT.into(), flow)
    }
}

pub fn differing(study: &ReportedRuns) -> Vec<SpecKey<'_>> {
    let runs = &study.runs;
    let mut seen = BTreeSet::new();
    let swept = runs.iter().flat_map(|run| run.swept.keys()).filter(|&path| seen.insert(path));
    let mut keys: Vec<SpecKey> = swept.map(|path| swept_key(path, runs)).collect();
    if study.sweep.is_none() {
        let known: Vec<bool> = runs.iter().map(|run| run.spec.is_some()).collect();
        let whole =
            SpecKey { path: String::new(), values: runs.iter().map(|run| run.spec.as_ref()).collect() };
        let mut found = Vec::new();
        compare(whole, &known, &mut found);
        keys.extend(found.into_iter().filter(|key| !seen.contains(&key.path)));
    }
    keys
}

fn swept_key<'a>(path: &str, runs: &'a [ReportedRun]) -> SpecKey<'a> {
    // Paths that a sweep joins by commas have one value.
    let pointer = format!("/{}", path.split(',').next().unwrap_or(path).trim().replace('.', "/"));
    let value = |run: &'a ReportedRun| run.swept.get(path).or_else(|| run.spec.as_ref()?.pointer(&pointer));
    SpecKey { path: path.into(), values: runs.iter().map(value).collect() }
}

/// Finds the keys under `key` that differ, as deep as the values have one form. Runs with no `known` spec are ignored.
fn compare<'a>(key: SpecKey<'a>, known: &[bool], found: &mut Vec<SpecKey<'a>>) {
    let values: Vec<Option<&Value>> =
        key.values.iter().zip(known).filter(|it| *it.1).map(|it| *it.0).collect();
    if values.windows(2).all(|two| two[0] == two[1]) {
        return;
    }
    let Some(parts) = values.into_iter().collect::<Option<Vec<_>>>().and_then(|values| shared_parts(&values))
    else {
        return found.push(key);
    };
    for part in parts {
        let below = |value: &'a Value| value.get(&part).or_else(|| value.get(part.parse::<usize>().ok()?));
        let values = key.values.iter().map(|value| value.and_then(below)).collect();
        let path = if key.path.is_empty() { part } else { format!("{}.{part}", key.path) };
        compare(SpecKey { path, values }, known, found);
    }
}

/// The inner keys by which to compare the values. Gives `None` for values that read better whole: different
/// alternatives, lists of numbers, and models of different depth.
fn shared_parts(values: &[&Value]) -> Option<Vec<String>> {
    if let Some(lists) = values.iter().map(|value| value.as_array()).collect::<Option<Vec<_>>>() {
        let are_alike =
            lists.iter().all(|list| list.len() == lists[0].len() && list.iter().any(Value::is_object));
        return are_alike.then(|| (0..lists[0].len()).map(|index| index.to_string()).collect());
    }
    let mappings = values.iter().map(|value| value.as_object()).collect::<Option<Vec<_>>>()?;
    let mut seen = BTreeSet::new();
    let names: Vec<String> =
        mappings.iter().flat_map(|it| it.keys()).filter(|&name| seen.insert(name)).cloned().collect();
    (names.len() == 1 || mappings.iter().any(|mapping| mapping.len() != 1)).then_some(names)
}

pub fn are_brief(keys: &[SpecKey]) -> bool {
    let mut values = keys.iter().flat_map(|key| key.values.iter().flatten());
    keys.len() <= MAX_BRIEF_KEYS && values.all(|value| flow(value).chars().count() <= MAX_BRIEF_CHARACTERS)
}

pub fn section(study: &ReportedRuns, keys: &[SpecKey]) -> Html {
    let runs = &study.runs;
    if keys.is_empty() {
        return (runs.iter().filter(|run| run.spec.is_some()).count() > 1)
            .then(|| remark("The specs are the same."))
            .into();
    }
    if runs.len() <= MAX_COLUMNS {
        let head = [el("th").child("Key")]
            .into_iter()
            .chain(runs.iter().map(|run| run.mark(el("th")).child(run.link())));
        let rows = keys
            .iter()
            .map(|key| el("tr").child(key.heading()).children(runs.iter().map(|run| key.cell(run))));
        return table(head, rows).class("card").into();
    }
    let charts =
        study.ranked_by.iter().flat_map(|metric| keys.iter().filter_map(|key| effect(key, runs, metric)));
    let charts: Html = charts.take(MAX_CHARTS).collect();
    let rows = runs.iter().map(|run| {
        run.mark(el("tr")).child(el("th").child(run.link())).children(keys.iter().map(|key| key.cell(run)))
    });
    let values = (charts.is_empty() || !are_brief(keys)).then(|| {
        table([el("th").child("Run")].into_iter().chain(keys.iter().map(SpecKey::heading)), rows)
            .class("card sortable")
    });
    let has_hollow = !charts.is_empty() && runs.iter().any(|run| run.status == PointStatus::Stopped);
    let note = has_hollow.then(|| remark("A hollow dot is a point that was stopped early."));
    [(!charts.is_empty()).then(|| el("div.grid").child(charts)), note, values].into_iter().collect()
}

/// A chart of each run's validation score against its value of the key.
fn effect(key: &SpecKey, runs: &[ReportedRun], metric: &str) -> Option<HtmlElement> {
    let scored: Vec<(&ReportedRun, f64)> =
        runs.iter().filter_map(|run| Some((run, run.score(ScoredSubset::Val, metric)?))).collect();
    let number = |run: &ReportedRun| key.values[run.position]?.as_f64();
    let mut labels: Vec<(Option<f64>, String)> =
        scored.iter().map(|(run, _)| (number(run), key.text(run))).collect();
    labels.sort_by(|a, b| a.partial_cmp(b).expect("JSON has no NaN"));
    labels.dedup();
    let is_continuous = labels.len() > MAX_CATEGORIES;
    let x = match labels.len() {
        0 | 1 => return None,
        _ if is_continuous => {
            Axis::linear_or_logarithmic(labels.iter().map(|it| it.0).collect::<Option<Vec<_>>>()?)
        }
        count => Axis::categories(labels.iter().map(|it| clipped(&it.1, 52 / count)).collect()),
    };
    let chart = Chart::wide(x, Axis::linear(scored.iter().map(|it| it.1)));
    let dots = scored.iter().rev().filter_map(|&(run, score)| {
        let text = key.text(run);
        // Runs with one value are set a little apart.
        let shift = 0.06 * f64::from([0, 1, -1, 2, -2][run.position % 5]);
        let x = if is_continuous {
            number(run)?
        } else {
            labels.iter().position(|it| it.1 == text)? as f64 + shift
        };
        let dot = chart.dot((x, score), format!("{}: {} with {text}", run.name, figure(score)));
        Some(run.mark(el("g")).child(dot.class_if(run.status != PointStatus::Finished, "hollow")))
    });
    let y_title = format!("validation {metric}");
    Some(panel(&key.path).child(chart.draw(
        &format!("{y_title} by {}", key.path),
        "",
        &y_title,
        dots.collect(),
    )))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn paths(specs: [Option<Value>; 3]) -> Vec<String> {
        let study = ReportedRuns {
            runs: specs.map(|spec| ReportedRun { spec, ..ReportedRun::default() }).into(),
            ..ReportedRuns::default()
        };
        differing(&study).into_iter().map(|key| key.path).collect()
    }

    #[test]
    fn a_difference_is_named_at_the_deepest_place_that_the_specs_share() {
        let a = json!({"model": [{"gcn": {"out": 8}}, "relu", {"gcn": 3}], "train": {"optimizer": {"adam": {}}, "seed": [0, 1]}});
        let b = json!({"model": [{"gcn": {"out": 16}}, "relu", {"gat": 3}], "train": {"optimizer": {"sgd": {}}, "seed": [0, 2]}, "sampler": "cluster"});
        assert_eq!(
            paths([Some(a.clone()), None, Some(b)]),
            ["model.0.gcn.out", "model.2", "train.optimizer", "train.seed", "sampler"]
        );
        assert!(paths([Some(a.clone()), None, Some(a)]).is_empty());
    }
}
