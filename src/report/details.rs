//! What belongs to one run: its headline figures, its scores and its spec.

use super::breakdown::Breakdown;
use super::html::{Element, Html, el, panel, remark, table};
use super::records::{Outcome, Part, Status};
use super::run::Run;
use super::signals::{self, Traces};
use super::stages;
use super::study::in_metric_order;
use super::words::{ABSENT, bytes, counted, duration, figure, grouped};
use crate::summary::is_of_step;

const PARTS: [Part; 2] = [Part::Val, Part::Test];

/// The task and the data, as far as the run's files tell.
pub fn subject(run: &Run) -> String {
    let task = run
        .plan
        .as_ref()
        .map(|plan| format!("{} on {}", plan.explain.task.name.replace('_', " "), plan.explain.data.source));
    let sizes = run.outcome.data.as_ref().map(|data| {
        [counted(data.nodes, "node"), counted(data.edges, "edge"), counted(data.features, "feature")]
            .join(", ")
    });
    task.into_iter().chain(sizes).collect::<Vec<_>>().join(" · ")
}

pub fn tiles(run: &Run, metric: Option<&str>) -> Vec<Element> {
    let scores = metric.into_iter().flat_map(|metric| {
        let parts = PARTS.into_iter().filter(move |&part| run.score(part, metric).is_some());
        parts.map(move |part| tile(&format!("{} {metric}", part.name()), run.score_text(part, metric)))
    });
    let best = run.outcome.best_epoch.map(|epoch| {
        let of = el("small").child(format!(" of {}", grouped(run.epochs)));
        tile("best epoch", el("span").child(grouped(epoch.into())).child(of))
    });
    let timing = run.outcome.timing.filter(|_| run.epochs > 0);
    let others = [
        timing.map(|timing| tile("an epoch", duration(timing.epoch_seconds))),
        run.peak_memory().map(|peak| tile("peak memory", bytes(peak))),
    ];
    scores.chain(best).chain(others.into_iter().flatten()).collect()
}

pub fn tile(name: &str, value: impl Into<Html>) -> Element {
    el("div").child(el("dt").child(name)).child(el("dd").child(value))
}

pub fn results(run: &Run) -> Html {
    let state = match run.status {
        Status::Finished => None,
        Status::Stopped => {
            Some(format!("The sweep dropped this point after {}.", counted(run.epochs, "epoch")))
        }
        Status::Diverged => Some("This point diverged.".into()),
        Status::Unfinished => {
            Some("This folder has no result.json, so only a part of a run is shown.".into())
        }
    };
    let warnings = state
        .iter()
        .chain(&run.outcome.missed)
        .chain(&run.outcome.warnings)
        .map(|text| el("p.warning").child(text));
    let panels = el("div.grid.pairs")
        .child(scores(run))
        .child(baseline(run))
        .child(run.breakdown.as_ref().map(Breakdown::panels))
        .child(run.breakdown.as_ref().and_then(|it| it.traces.as_ref()).map(Traces::panels))
        .child(run.spectrum.as_ref().map(signals::spectrum))
        .child(repeats(&run.outcome))
        .child(facts(run));
    warnings.chain([run.mark(panels)]).collect()
}

/// The metrics that the run has, then those of its monitor at each step of a horizon.
fn metrics(run: &Run) -> Vec<&str> {
    let names = || PARTS.into_iter().flat_map(|part| run.outcome.metrics.of(part).keys());
    let mut metrics = in_metric_order(names());
    let of_steps = (1..).map(|step| format!("{}@{step}", run.outcome.monitor.as_deref().unwrap_or_default()));
    metrics.extend(
        of_steps.map_while(|name| names().find(|own| **own == name && is_of_step(own))).map(String::as_str),
    );
    metrics
}

fn scores(run: &Run) -> Option<Element> {
    let metrics = metrics(run);
    let head =
        [el("th").child("Metric")].into_iter().chain(PARTS.map(|part| el("th.number").child(part.name())));
    let rows = metrics.iter().map(|&metric| {
        let cells = PARTS.map(|part| el("td.number").child(run.score_text(part, metric)));
        el("tr").child(el("th").child(metric)).children(cells)
    });
    let basis = run.outcome.monitor.as_ref().filter(|&monitor| run.score(Part::Val, monitor).is_some());
    let basis = basis.map(|monitor| remark(format!("At the epoch with the best validation {monitor}.")));
    (!metrics.is_empty()).then(|| panel("Scores").child(table(head, rows)).child(basis))
}

fn baseline(run: &Run) -> Option<Element> {
    let (baseline, metrics) = (run.outcome.baseline.as_ref()?, metrics(run));
    let method = baseline.method.replace('_', " ");
    let parts = PARTS.map(|part| el("th.number").child(format!("{}, {method}", part.name())));
    let rows = metrics.iter().map(|&metric| {
        let scores = PARTS.map(|part| baseline.metrics.get(part, metric).map_or(ABSENT.into(), figure));
        el("tr").child(el("th").child(metric)).children(scores.map(|text| el("td.number").child(text)))
    });
    let table = table([el("th").child("Metric")].into_iter().chain(parts), rows);
    (!metrics.is_empty())
        .then(|| panel("Baseline").child(table).child(remark("The same rows, scored without a model.")))
}

fn repeats(outcome: &Outcome) -> Option<Element> {
    let metric = outcome.monitor.as_deref().filter(|_| !outcome.runs.is_empty())?;
    let scores = PARTS.map(|part| el("th.number").child(el("small").child(part.name())).child(metric));
    let head = [el("th").child("Split"), el("th.number").child("seed"), el("th.number").child("best epoch")];
    let rows = outcome.runs.iter().map(|repeat| {
        let scores = PARTS.map(|part| repeat.metrics.get(part, metric).map_or(ABSENT.into(), figure));
        let cells = [repeat.seed.to_string(), grouped(repeat.best_epoch.into())].into_iter().chain(scores);
        el("tr").child(el("th").child(&repeat.split)).children(cells.map(|text| el("td.number").child(text)))
    });
    Some(panel("Seeds and splits").child(table(head.into_iter().chain(scores), rows)))
}

fn facts(run: &Run) -> Option<Element> {
    let outcome = &run.outcome;
    let facts = [
        ("Parameters", run.plan.as_ref().map(|plan| grouped(plan.explain.model.parameters))),
        ("Device", outcome.device.clone()),
        (
            if outcome.runs.is_empty() { "Time" } else { "Mean time" },
            outcome.timing.map(|timing| duration(timing.total_seconds)),
        ),
        (
            "Resumed from epoch",
            outcome.resumed_from_epoch.filter(|&epoch| epoch > 0).map(|it| grouped(it.into())),
        ),
        ("Approximate", Some(outcome.approximate.join(", ")).filter(|text| !text.is_empty())),
        ("Digest", outcome.digest.clone()),
        ("Hash of the data", outcome.data.as_ref().map(|data| data.hash.clone())),
    ];
    let facts: Html = facts.into_iter().filter_map(|(name, value)| Some(tile(name, value?))).collect();
    (!facts.is_empty()).then(|| panel("Record").child(el("dl.facts").child(facts)))
}

pub fn spec(run: &Run) -> Option<Element> {
    let text = run.spec_text.as_ref()?.replace("\r\n", "\n");
    Some(el("details.card").child(el("summary").child("spec.yaml")).child(el("pre").child(text)))
}

/// All of the above, folded away under the run's name.
pub fn folded(run: &Run) -> Element {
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
