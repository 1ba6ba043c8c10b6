//! The summary of a fit that `gnnc run` prints.

use std::path::Path;

use gnnc_dsl::spec::{ByteSize, Metric};
use gnnc_runtime::{Baseline, PointReport, PointStatus, Report, Scores, SweepReport};

use crate::format::{self, duration};

/// The most rows in a sweep's table.
const POINTS_SHOWN: usize = 20;
const RECORDS_SHOWN: usize = 4;

pub fn summary(report: &Report, folder: Option<&Path>) -> String {
    let Report { metrics, std, timing, .. } = report;
    let mut lines = vec![
        ("val", scores(&metrics.val, std.as_ref().map(|std| &std.val))),
        ("test", scores(&metrics.test, std.as_ref().map(|std| &std.test))),
        ("baseline", report.baseline.as_ref().map_or(String::new(), baseline)),
        ("by step", by_step(report)),
        ("recorded", recorded(&report.recorded)),
    ];
    let mut time =
        format!("{} ({} to prepare", duration(timing.total_seconds), duration(timing.prepare_seconds));
    if !report.losses.is_empty() {
        time += &format!(", {} an epoch", duration(timing.epoch_seconds));
    }
    match report.best_epoch.filter(|_| report.runs.is_empty()) {
        Some(epoch) if metrics.val.is_empty() => {
            lines.push(("epoch", format!("{epoch}, with no validation rows")))
        }
        Some(epoch) => {
            lines.push(("best epoch", format!("{epoch} of {}, by {}", report.losses.len(), report.monitor)))
        }
        None => {
            let epochs = || report.runs.iter().map(|run| run.best_epoch);
            let (first, last) = (epochs().min().unwrap_or(0), epochs().max().unwrap_or(0));
            lines.push(("best epoch", format!("{first} to {last}, by {}", report.monitor)));
            lines.push(("runs", format!("{}; metrics and times are their means", report.runs.len())));
        }
    }
    lines.extend([
        ("time", time + ")"),
        (
            "memory",
            if report.peak_rss_bytes > 0 {
                ByteSize(report.peak_rss_bytes).to_string()
            } else {
                String::new()
            },
        ),
        (
            "resumed",
            Some(report.resumed_from_epoch)
                .filter(|&it| it > 0 && report.sweep.is_none())
                .map_or(String::new(), |epoch| format!("after epoch {epoch}")),
        ),
        ("ranks", ranks(report)),
        ("approximate", report.approximate.join(", ")),
        (
            "warnings",
            Some(report.warnings.len())
                .filter(|&it| it > 0)
                .map_or(String::new(), |it| format!("{it}, in result.json")),
        ),
        ("digest", report.digest.clone()),
        ("saved in", folder.map_or(String::new(), |folder| folder.display().to_string())),
    ]);
    let lines = lines.into_iter().filter(|(_, text)| !text.is_empty());
    let table = report.sweep.iter().map(sweep_table);
    table.chain(lines.map(|(name, text)| format!("{name:<13}{text}\n"))).collect()
}

/// Whether a score covers one step of a forecast's horizon, as `mae@3` does. `hits@10` is a metric of its own.
pub fn is_step_score(name: &str) -> bool {
    name.contains('@') && Metric::ALL.iter().all(|metric| metric.name() != name)
}

fn baseline(Baseline { method, metrics }: &Baseline) -> String {
    let (part, own) = if metrics.test.is_empty() { ("val", &metrics.val) } else { ("test", &metrics.test) };
    format!("{}   ({}, on {part})", scores(own, None), method.replace('_', " "))
}

/// The monitored metric at the first, the middle and the last step of the horizon.
fn by_step(report: &Report) -> String {
    let name = |step: usize| format!("{}@{step}", report.monitor);
    let last = (1..)
        .take_while(|&step| is_step_score(&name(step)) && report.metrics.test.contains_key(&name(step)))
        .count();
    let steps =
        std::collections::BTreeSet::from([1, last.div_ceil(2), last]).into_iter().filter(|_| last > 1);
    Vec::from_iter(
        steps.map(|step| format!("{} {}", name(step), format::score(report.metrics.test[&name(step)]))),
    )
    .join("   ")
}

/// The first few scalars that the layers recorded. `result.json` has them all.
fn recorded(values: &Scores) -> String {
    let shown =
        values.iter().take(RECORDS_SHOWN).map(|(name, &value)| format!("{name} {}", format::score(value)));
    let rest = (values.len() > RECORDS_SHOWN).then(|| format!("and {} more", values.len() - RECORDS_SHOWN));
    shown.chain(rest).collect::<Vec<_>>().join("  ")
}

fn ranks(Report { ranks, counters, .. }: &Report) -> String {
    let Some(memory) = ranks.iter().map(|rank| ByteSize(rank.peak_rss_bytes)).max_by_key(|it| it.0) else {
        return String::new();
    };
    format!("{}, which sent {} and took at most {memory} each", ranks.len(), ByteSize(counters.bytes_sent))
}

/// A sweep's points from the best down. Test figures are left out, so that nobody chooses by them.
fn sweep_table(sweep: &SweepReport) -> String {
    let score = |point: &PointReport| point.metrics.val.get(&sweep.metric).copied();
    let rises = Metric::ALL.iter().any(|metric| metric.name() == sweep.metric && metric.higher_is_better());
    let merit =
        |point: &PointReport| score(point).map_or(f64::MIN, |score| if rises { score } else { -score });
    let mut points: Vec<&PointReport> = sweep.points.iter().collect();
    points.sort_by(|a, b| {
        (b.point == sweep.best).cmp(&(a.point == sweep.best)).then(merit(b).total_cmp(&merit(a)))
    });

    let keys = points.first().into_iter().flat_map(|point| point.values.keys().cloned());
    let header = ["point".into(), format!("val {}", sweep.metric), "epochs".into()].into_iter().chain(keys);
    let mut rows: Vec<Vec<String>> = vec![header.collect()];
    for point in points.iter().take(POINTS_SHOWN) {
        let deviation = point.std.as_ref().and_then(|std| std.val.get(&sweep.metric));
        let deviation = deviation.map_or(String::new(), |&it| format!(" ± {}", format::score(it)));
        let score = score(point).map_or("diverged".into(), |score| format::score(score) + &deviation);
        let epochs = format!(
            "{}{}",
            point.epochs,
            if point.status == PointStatus::Stopped { ", stopped" } else { "" }
        );
        let values = point.values.values().map(|it| it.as_str().map_or_else(|| it.to_string(), String::from));
        rows.push([point.point.to_string(), score, epochs].into_iter().chain(values).collect());
    }
    let width = |column: usize| rows.iter().filter_map(|row| Some(row.get(column)?.chars().count())).max();
    let line = |row: &Vec<String>| {
        let cells =
            row.iter().enumerate().map(|(at, cell)| format!("{cell:0$}  ", width(at).unwrap_or(0).min(60)));
        format!("{}\n", cells.collect::<String>().trim_end())
    };
    let mut text: String = rows.iter().map(line).collect();
    if let Some(more @ 1..) = points.len().checked_sub(POINTS_SHOWN) {
        text += &format!("and {more} more in results.parquet\n");
    }
    text + &format!(
        "\n{:<13}{} of {}, in {}\n",
        "best point",
        sweep.best,
        points.len(),
        duration(sweep.seconds)
    )
}

fn scores(means: &Scores, deviations: Option<&Scores>) -> String {
    let score = |(name, &mean): (&String, &f64)| match deviations.and_then(|all| all.get(name)) {
        Some(&deviation) => format!("{name} {} ± {}", format::score(mean), format::score(deviation)),
        None => format!("{name} {}", format::score(mean)),
    };
    means.iter().filter(|(name, _)| !is_step_score(name)).map(score).collect::<Vec<_>>().join("   ")
}
