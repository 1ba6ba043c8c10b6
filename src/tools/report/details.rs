//! What belongs to one run: its headline figures, its scores and its spec.

use super::breakdown::Breakdown;
use super::html::{Html, HtmlElement, el, panel, remark, table};
use super::records::{PointStatus, ResultFile, ScoredSubset};
use super::run::ReportedRun;
use super::signals::{self, ForecastTraces};
use super::stages;
use super::study::in_metric_order;
use super::words::{ABSENT, bytes, counted, duration, figure, grouped};
use crate::summary::is_step_score;

const SUBSETS: [ScoredSubset; 2] = [ScoredSubset::Val, ScoredSubset::Test];

/// One line that names the task and the data, as far as the run's files tell.
pub fn subject(run: &ReportedRun) -> String {
    let task = run
        .plan
        .as_ref()
        .map(|plan| format!("{} on {}", plan.explain.task.name.replace('_', " "), plan.explain.data.source));
    let sizes = run.result.data.as_ref().map(|data| {
        [counted(data.nodes, "node"), counted(data.edges, "edge"), counted(data.features, "feature")]
            .join(", ")
    });
    task.into_iter().chain(sizes).collect::<Vec<_>>().join(" · ")
}

pub fn tiles(run: &ReportedRun, metric: Option<&str>) -> Vec<HtmlElement> {
    let scores = metric.into_iter().flat_map(|metric| {
        let subsets = SUBSETS.into_iter().filter(move |&subset| run.score(subset, metric).is_some());
        subsets
            .map(move |subset| tile(&format!("{} {metric}", subset.name()), run.score_text(subset, metric)))
    });
    let best = run.result.best_epoch.map(|epoch| {
        let of = el("small").child(format!(" of {}", grouped(run.epochs)));
        tile("best epoch", el("span").child(grouped(epoch.into())).child(of))
    });
    let timing = run.result.timing.filter(|_| run.epochs > 0);
    let others = [
        timing.map(|timing| tile("an epoch", duration(timing.epoch_seconds))),
        run.peak_memory().map(|peak| tile("peak memory", bytes(peak))),
    ];
    scores.chain(best).chain(others.into_iter().flatten()).collect()
}

pub fn tile(name: &str, value: impl Into<Html>) -> HtmlElement {
    el("div").child(el("dt").child(name)).child(el("dd").child(value))
}

pub fn results(run: &ReportedRun) -> Html {
    let state = match run.status {
        PointStatus::Finished => None,
        PointStatus::Stopped => {
            Some(format!("The sweep dropped this point after {}.", counted(run.epochs, "epoch")))
        }
        PointStatus::Diverged => Some("This point diverged.".into()),
        PointStatus::Unfinished => {
            Some("This folder has no result.json, so only a part of a run is shown.".into())
        }
    };
    let warnings = state
        .iter()
        .chain(&run.result.missed)
        .chain(&run.result.warnings)
        .map(|text| el("p.warning").child(text));
    let panels = el("div.grid.pairs")
        .child(scores(run))
        .child(baseline(run))
        .child(run.breakdown.as_ref().map(Breakdown::panels))
        .child(run.breakdown.as_ref().and_then(|it| it.traces.as_ref()).map(ForecastTraces::panels))
        .child(run.spectrum.as_ref().map(signals::spectrum))
        .child(repeats(&run.result))
        .child(facts(run));
    warnings.chain([run.mark(panels)]).collect()
}

/// The run's metrics, and then its monitored metric at each step of a forecast's horizon.
fn metrics(run: &ReportedRun) -> Vec<&str> {
    let names = || SUBSETS.into_iter().flat_map(|subset| run.result.metrics.of(subset).keys());
    let mut metrics = in_metric_order(names());
    let of_steps = (1..).map(|step| format!("{}@{step}", run.result.monitor.as_deref().unwrap_or_default()));
    metrics.extend(
        of_steps
            .map_while(|name| names().find(|own| **own == name && is_step_score(own)))
            .map(String::as_str),
    );
    metrics
}

fn scores(run: &ReportedRun) -> Option<HtmlElement> {
    let metrics = metrics(run);
    let head = [el("th").child("Metric")]
        .into_iter()
        .chain(SUBSETS.map(|subset| el("th.number").child(subset.name())));
    let rows = metrics.iter().map(|&metric| {
        let cells = SUBSETS.map(|subset| el("td.number").child(run.score_text(subset, metric)));
        el("tr").child(el("th").child(metric)).children(cells)
    });
    let basis =
        run.result.monitor.as_ref().filter(|&monitor| run.score(ScoredSubset::Val, monitor).is_some());
    let basis = basis.map(|monitor| remark(format!("At the epoch with the best validation {monitor}.")));
    (!metrics.is_empty()).then(|| panel("Scores").child(table(head, rows)).child(basis))
}

fn baseline(run: &ReportedRun) -> Option<HtmlElement> {
    let (baseline, metrics) = (run.result.baseline.as_ref()?, metrics(run));
    let method = baseline.method.replace('_', " ");
    let subsets = SUBSETS.map(|subset| el("th.number").child(format!("{}, {method}", subset.name())));
    let rows = metrics.iter().map(|&metric| {
        let scores = SUBSETS.map(|subset| baseline.metrics.get(subset, metric).map_or(ABSENT.into(), figure));
        el("tr").child(el("th").child(metric)).children(scores.map(|text| el("td.number").child(text)))
    });
    let table = table([el("th").child("Metric")].into_iter().chain(subsets), rows);
    (!metrics.is_empty())
        .then(|| panel("Baseline").child(table).child(remark("The same rows, scored without a model.")))
}

fn repeats(result: &ResultFile) -> Option<HtmlElement> {
    let metric = result.monitor.as_deref().filter(|_| !result.runs.is_empty())?;
    let scores = SUBSETS.map(|subset| el("th.number").child(el("small").child(subset.name())).child(metric));
    let head = [el("th").child("Split"), el("th.number").child("seed"), el("th.number").child("best epoch")];
    let rows = result.runs.iter().map(|repeat| {
        let scores = SUBSETS.map(|subset| repeat.metrics.get(subset, metric).map_or(ABSENT.into(), figure));
        let cells = [repeat.seed.to_string(), grouped(repeat.best_epoch.into())].into_iter().chain(scores);
        el("tr").child(el("th").child(&repeat.split)).children(cells.map(|text| el("td.number").child(text)))
    });
    Some(panel("Seeds and splits").child(table(head.into_iter().chain(scores), rows)))
}

fn facts(run: &ReportedRun) -> Option<HtmlElement> {
    let result = &run.result;
    let facts = [
        ("Parameters", run.plan.as_ref().map(|plan| grouped(plan.explain.model.parameters))),
        ("Device", result.device.clone()),
        (
            if result.runs.is_empty() { "Time" } else { "Mean time" },
            result.timing.map(|timing| duration(timing.total_seconds)),
        ),
        (
            "Resumed from epoch",
            result.resumed_from_epoch.filter(|&epoch| epoch > 0).map(|it| grouped(it.into())),
        ),
        ("Approximate", Some(result.approximate.join(", ")).filter(|text| !text.is_empty())),
        ("Digest", result.digest.clone()),
        ("Hash of the data", result.data.as_ref().map(|data| data.hash.clone())),
    ];
    let facts: Html = facts.into_iter().filter_map(|(name, value)| Some(tile(name, value?))).collect();
    (!facts.is_empty()).then(|| panel("Record").child(el("dl.facts").child(facts)))
}

pub fn spec(run: &ReportedRun) -> Option<HtmlElement> {
    let text = run.spec_text.as_ref()?.replace("\r\n", "\n");
    Some(el("details.card").child(el("summary").child("spec.yaml")).child(el("pre").child(text)))
}

/// A run's results, timings and spec, in a card that opens under its name.
pub fn folded(run: &ReportedRun) -> HtmlElement {
    let stages = Some(stages::of_run(run)).filter(|html| !html.is_empty());
    let stages = stages.map(|html| panel("Time and memory").child(html));
    let summary =
        run.mark(el("summary")).child(run.label()).child(run.badges()).child(el("small").child(subject(run)));
    el("details.card.run")
        .attr("id", format_args!("run-{}", run.position))
        .flag("open", run.position == 0)
        .child(summary)
        .child(el("div.body").child(results(run)).child(stages).child(spec(run)))
}
