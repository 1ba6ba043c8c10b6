//! The table with a row for each run.

use super::html::{Html, HtmlElement, el, remark, table};
use super::keys::{SpecKey, are_brief};
use super::records::{PointStatus, ScoredSubset};
use super::run::{COLOURS, ReportedRun};
use super::study::{ReportedRuns, higher_is_better, in_metric_order};
use super::words::{ABSENT, bytes, duration, grouped};

struct ComparisonColumn<'a> {
    subset: ScoredSubset,
    metric: &'a str,
    best: Option<f64>,
}

pub fn section(study: &ReportedRuns, keys: &[SpecKey]) -> Html {
    let keys = if are_brief(keys) { keys } else { &[] };
    let columns = columns(study);
    let heading = |above: &str, name: &str| el("th.number").child(el("small").child(above)).child(name);
    let head = [el("th").child("Run")]
        .into_iter()
        .chain(keys.iter().map(SpecKey::heading))
        .chain(columns.iter().map(|column| heading(column.subset.name(), column.metric)))
        .chain([heading("", "epochs"), heading("time for", "an epoch"), heading("peak", "memory")]);
    let rows = study.runs.iter().map(|run| row(run, keys, &columns));
    let filter = (study.runs.len() > COLOURS).then(|| {
        let hint = "Filter by name or value";
        el("input")
            .attr("type", "search")
            .attr("placeholder", hint)
            .attr("aria-label", hint)
            .flag("hidden", true)
    });
    let order = match &study.ranked_by {
        Some(metric) => format!("Ranked by validation {metric}."),
        None if study.shares_data() => "The runs share no validation metric, so they are not ranked.".into(),
        None => "The runs differ in their data, labels or splits, so they are not ranked.".into(),
    };
    let has_deviations = study.runs.iter().any(|run| run.result.std.is_some());
    let deviations = if has_deviations { " ± is the standard deviation over seeds and splits." } else { "" };
    [filter, Some(table(head, rows).class("card sortable")), Some(remark(order + deviations))]
        .into_iter()
        .collect()
}

/// The columns of scores: each monitored metric on validation, and then every metric on test.
fn columns(study: &ReportedRuns) -> Vec<ComparisonColumn<'_>> {
    let names =
        |subset| in_metric_order(study.runs.iter().flat_map(|run| run.result.metrics.of(subset).keys()));
    let (mut val, test, monitors) = (names(ScoredSubset::Val), names(ScoredSubset::Test), study.monitors());
    val.retain(|metric| test.is_empty() || monitors.contains(metric));
    let column = |(subset, metric)| {
        let finished = study.runs.iter().filter(|run| run.status == PointStatus::Finished);
        let scores = finished.filter_map(|run| run.score(subset, metric));
        let best = scores.reduce(if higher_is_better(metric) { f64::max } else { f64::min });
        // Marking the best test score would invite choosing by it.
        ComparisonColumn {
            subset,
            metric,
            best: best.filter(|_| subset == ScoredSubset::Val && study.ranked_by.is_some()),
        }
    };
    let val = val.into_iter().map(|metric| (ScoredSubset::Val, metric));
    val.chain(test.into_iter().map(|metric| (ScoredSubset::Test, metric))).map(column).collect()
}

fn row(run: &ReportedRun, keys: &[SpecKey], columns: &[ComparisonColumn]) -> HtmlElement {
    let number = |value: Option<f64>, text: Html| match value {
        Some(value) => el("td.number").attr("data-value", format_args!("{value:e}")).child(text),
        None => el("td.number").child(ABSENT),
    };
    let scores = columns.iter().map(|&ComparisonColumn { subset, metric, best }| {
        let score = run.score(subset, metric);
        number(score, run.score_text(subset, metric)).class_if(best.is_some() && score == best, "best")
    });
    let epoch = run.result.timing.map(|timing| timing.epoch_seconds).filter(|_| run.epochs > 0);
    run.mark(el("tr"))
        .child(el("th").child(run.link()).child(run.badges()))
        .children(keys.iter().map(|key| key.cell(run)))
        .children(scores)
        .child(number(Some(run.epochs as f64), grouped(run.epochs).into()))
        .child(number(epoch, epoch.map(duration).into()))
        .child(number(run.peak_memory().map(|it| it as f64), run.peak_memory().map(bytes).into()))
}
