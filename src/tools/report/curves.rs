//! The learning curves.

use std::collections::BTreeSet;

use super::chart::{Axis, Chart};
use super::history::{EpochValue, LearningCurve};
use super::html::{Html, HtmlElement, el, panel, remark};
use super::run::{COLOURS, ReportedRun};
use super::study::{ReportedRuns, higher_is_better, in_metric_order};
use super::words::{counted, figure};

/// The most runs whose range over seeds is shaded. More bands would hide one another.
const MAX_BANDS: usize = 4;
const MAX_RECORDS: usize = 12;

pub fn section(study: &ReportedRuns) -> Html {
    let runs: Vec<&ReportedRun> = study.runs.iter().filter(|run| !run.history.is_empty()).collect();
    if runs.is_empty() {
        return Html::default();
    }
    let metrics = in_metric_order(runs.iter().flat_map(|run| run.history.val.keys()));
    let validation = metrics.into_iter().map(|metric| {
        chart(&format!("Validation {metric}"), metric, &runs, |run| run.history.val.get(metric))
    });
    let training = chart("Training loss", "loss", &runs, |run| Some(&run.history.loss));
    let records: BTreeSet<&String> = runs.iter().flat_map(|run| run.history.recorded.keys()).collect();
    let recorded = records
        .iter()
        .take(MAX_RECORDS)
        .map(|&name| chart(&format!("Recorded {name}"), name, &runs, |run| run.history.recorded.get(name)));
    let mut html = Html::from(el("div.grid").children(validation).child(training).children(recorded));

    if study.runs.len() > 1 {
        let (coloured, grey): (Vec<&ReportedRun>, Vec<&ReportedRun>) =
            runs.iter().partition(|run| run.position < COLOURS);
        let others = (!grey.is_empty()).then(|| {
            el("li")
                .class(format_args!("c{COLOURS}"))
                .child(el("i.swatch"))
                .child(counted(grey.len() as u64, "other"))
        });
        html.push(
            el("ul.legend")
                .children(coloured.iter().map(|run| run.mark(el("li")).child(run.link())))
                .child(others),
        );
    }
    let has_repeats = runs.iter().any(|run| !run.result.runs.is_empty());
    let sentences = [
        (
            runs.iter().any(|run| run.result.best_epoch.is_some()),
            "A dot marks the epoch that the results come from. ",
        ),
        (has_repeats, "A line is the mean of the seeds and splits that reached each epoch. "),
        (has_repeats && runs.len() <= MAX_BANDS, "A band is their range. "),
        (records.len() > MAX_RECORDS, "The other recorded values are in history.jsonl."),
    ];
    html.push(remark(sentences.iter().filter(|it| it.0).map(|it| it.1).collect::<String>()));
    html
}

fn chart<'a>(
    title: &str,
    metric: &str,
    runs: &[&'a ReportedRun],
    curve: impl Fn(&'a ReportedRun) -> Option<&'a LearningCurve>,
) -> HtmlElement {
    let lines = runs.iter().filter_map(|&run| Some((run, curve(run)?.thinned())));
    let lines: Vec<(&ReportedRun, Vec<EpochValue>)> =
        lines.filter(|(_, samples)| !samples.is_empty()).collect();
    let has_bands = runs.len() <= MAX_BANDS;
    let samples = || lines.iter().flat_map(|(_, samples)| samples);
    let values = samples().flat_map(|it| if has_bands { [it.low, it.high] } else { [it.mean; 2] });
    let y = if higher_is_better(metric) { Axis::linear(values) } else { Axis::linear_or_logarithmic(values) };
    let y_title = if y.is_logarithmic() { "logarithmic" } else { "" };
    let chart = Chart::wide(Axis::epochs(samples().map(|it| it.epoch).fold(0.0, f64::max)), y);

    // The best run is drawn last, on top.
    let marks = lines.iter().rev().map(|&(run, ref samples)| {
        let band = (has_bands && samples.iter().any(|it| it.low < it.high)).then(|| {
            let (upper, lower) =
                (samples.iter().map(|it| (it.epoch, it.high)), samples.iter().map(|it| (it.epoch, it.low)));
            chart.line(upper.chain(lower.rev())).class("band")
        });
        let best = run.result.best_epoch.and_then(|epoch| curve(run)?.at(epoch)).map(|best| {
            chart.dot(
                (best.epoch, best.mean),
                format!("{}: {} at epoch {}", run.name, figure(best.mean), best.epoch),
            )
        });
        let line = chart.line(samples.iter().map(|it| (it.epoch, it.mean))).class("curve");
        run.mark(el("g")).child(el("title").child(&run.name)).child(band).child(line).child(best)
    });
    panel(title).child(chart.draw(&format!("{title} by epoch"), "epoch", y_title, marks.collect()))
}
