//! Measured time and memory, by stage.

use super::html::{Html, HtmlElement, el, remark, table};
use super::records::StageCost;
use super::run::ReportedRun;
use super::words::{ABSENT, bytes, duration, percent};

const NAMES: [&str; 6] = ["load", "compile", "prepare", "train", "evaluate", "save"];
const SUMS: &str = "Times are summed over seeds and splits. ";

fn colour(name: &str) -> String {
    format!("s{}", NAMES.iter().position(|&known| known == name).unwrap_or(0))
}

fn bar(part: f64, whole: f64) -> HtmlElement {
    let share = if whole > 0.0 { (part / whole).clamp(0.0, 1.0) } else { 0.0 };
    el("i").attr("style", format_args!("width:{:.2}%", 100.0 * share))
}

fn total(stages: &[StageCost]) -> f64 {
    stages.iter().map(|stage| stage.seconds).sum()
}

fn memory_cells(peak: u64, most: u64) -> [HtmlElement; 2] {
    let text = if peak > 0 { bytes(peak) } else { ABSENT.into() };
    let bar = el("div.bar").child(bar(peak as f64, most as f64).class("memory"));
    [el("td.number").child(text), el("td.narrow").child(bar)]
}

fn head(first: &str) -> [HtmlElement; 5] {
    [
        el("th").child(first),
        el("th.number").child("Time"),
        el("td"),
        el("th.number").child("Peak memory"),
        el("td"),
    ]
}

/// A table with a row for each stage of one run.
pub fn of_run(run: &ReportedRun) -> Html {
    let stages = &run.result.stages;
    if stages.is_empty() {
        return Html::default();
    }
    let (whole, most) = (total(stages), stages.iter().map(|stage| stage.peak_rss_bytes).max().unwrap_or(0));
    let rows = stages.iter().map(|stage| {
        let time =
            bar(stage.seconds, whole).class(colour(&stage.name)).attr("title", percent(stage.seconds, whole));
        el("tr")
            .child(el("th").child(&stage.name))
            .child(el("td.number").child(duration(stage.seconds)))
            .child(el("td.wide").child(el("div.bar").child(time)))
            .children(memory_cells(stage.peak_rss_bytes, most))
    });
    let estimate = run.plan.as_ref().map(|plan| {
        let (time, memory) = (duration(plan.explain.work.epoch.seconds), bytes(plan.explain.memory.total));
        format!("The planner estimated {memory}, and {time} an epoch on a nominal two-core machine.")
    });
    let sums = (!run.result.runs.is_empty()).then_some(SUMS);
    let note = remark("Memory is the process's peak at the stage's end. ").child(sums).child(estimate);
    [table(head("Stage"), rows), note].into_iter().collect()
}

/// A table with a row for each run, whose bars share one scale.
pub fn of_all(runs: &[ReportedRun]) -> Html {
    let runs: Vec<&ReportedRun> = runs.iter().filter(|run| !run.result.stages.is_empty()).collect();
    if runs.is_empty() {
        return Html::default();
    }
    let longest = runs.iter().map(|run| total(&run.result.stages)).fold(0.0, f64::max);
    let most = runs.iter().filter_map(|run| run.peak_memory()).max().unwrap_or(0);
    let rows = runs.iter().map(|run| {
        let parts = run.result.stages.iter().map(|StageCost { name, seconds, .. }| {
            bar(*seconds, longest)
                .class(colour(name))
                .attr("title", format_args!("{name}: {}", duration(*seconds)))
        });
        run.mark(el("tr"))
            .child(el("th").child(run.link()))
            .child(el("td.number").child(duration(total(&run.result.stages))))
            .child(el("td.wide").child(el("div.bar").children(parts)))
            .children(memory_cells(run.peak_memory().unwrap_or(0), most))
    });
    let legend = NAMES.map(|name| el("li").class(colour(name)).child(el("i.swatch")).child(name));
    let sums = runs.iter().any(|run| !run.result.runs.is_empty()).then_some(SUMS);
    let shared = runs.iter().any(|run| !run.swept.is_empty());
    let note = remark(sums)
        .child(shared.then_some("A sweep's points share one process, and so its cores and memory."));
    [table(head("Run"), rows).class("card"), el("ul.legend").children(legend), note].into_iter().collect()
}
