//! The table with a row for each run.

use super::html::{Element, Html, el, remark, table};
use super::keys::{Key, are_brief};
use super::records::{Part, Status};
use super::run::{COLOURS, Run};
use super::study::{Study, higher_is_better, in_metric_order};
use super::words::{ABSENT, bytes, duration, grouped};

struct Column<'a> {
    part: Part,
    metric: &'a str,
    best: Option<f64>,
}

pub fn section(study: &Study, keys: &[Key]) -> Html {
    let keys = if are_brief(keys) { keys } else { &[] };
    let columns = columns(study);
    let heading = |above: &str, name: &str| el("th.number").child(el("small").child(above)).child(name);
    let head = [el("th").child("Run")]
        .into_iter()
        .chain(keys.iter().map(Key::heading))
        .chain(columns.iter().map(|column| heading(column.part.name(), column.metric)))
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
    let has_deviations = study.runs.iter().any(|run| run.outcome.std.is_some());
    let deviations = if has_deviations { " ± is the standard deviation over seeds and splits." } else { "" };
    [filter, Some(table(head, rows).class("card sortable")), Some(remark(order + deviations))]
        .into_iter()
        .collect()
}

/// What each run was chosen by, then all that it was tested by.
fn columns(study: &Study) -> Vec<Column<'_>> {
    let names = |part| in_metric_order(study.runs.iter().flat_map(|run| run.outcome.metrics.of(part).keys()));
    let (mut val, test, monitors) = (names(Part::Val), names(Part::Test), study.monitors());
    val.retain(|metric| test.is_empty() || monitors.contains(metric));
    let column = |(part, metric)| {
        let finished = study.runs.iter().filter(|run| run.status == Status::Finished);
        let scores = finished.filter_map(|run| run.score(part, metric));
        let best = scores.reduce(if higher_is_better(metric) { f64::max } else { f64::min });
        // Marking the best test score would invite choosing by it.
        Column { part, metric, best: best.filter(|_| part == Part::Val && study.ranked_by.is_some()) }
    };
    let val = val.into_iter().map(|metric| (Part::Val, metric));
    val.chain(test.into_iter().map(|metric| (Part::Test, metric))).map(column).collect()
}

fn row(run: &Run, keys: &[Key], columns: &[Column]) -> Element {
    let number = |value: Option<f64>, text: Html| match value {
        Some(value) => el("td.number").attr("data-value", format_args!("{value:e}")).child(text),
        None => el("td.number").child(ABSENT),
    };
    let scores = columns.iter().map(|&Column { part, metric, best }| {
        let score = run.score(part, metric);
        number(score, run.score_text(part, metric)).class_if(best.is_some() && score == best, "best")
    });
    let epoch = run.outcome.timing.map(|timing| timing.epoch_seconds).filter(|_| run.epochs > 0);
    run.mark(el("tr"))
        .child(el("th").child(run.link()).child(run.badges()))
        .children(keys.iter().map(|key| key.cell(run)))
        .children(scores)
        .child(number(Some(run.epochs as f64), grouped(run.epochs).into()))
        .child(number(epoch, epoch.map(duration).into()))
        .child(number(run.peak_memory().map(|it| it as f64), run.peak_memory().map(bytes).into()))
}
