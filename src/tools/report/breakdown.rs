//! `breakdown.json`: where a model is right and wrong.

use std::path::Path;

use serde::Deserialize;

use super::chart::{Axis, Chart, ChartPoint};
use super::files::{self, damaged};
use super::html::{Html, HtmlElement, el, panel, remark, table};
use super::words::{clipped, counted, grouped, percent};
use crate::Result;

const MAX_POINTS: usize = 2000;
/// A class name with more characters is turned on its side in the head of the confusion matrix.
const MAX_UPRIGHT_CHARACTERS: usize = 4;

#[derive(Deserialize)]
pub struct Breakdown {
    rows: String,
    #[serde(flatten)]
    kind: BreakdownKind,
    /// The forecasts of the first seed on the first split.
    pub traces: Option<super::signals::ForecastTraces>,
    /// How many further runs are summed into the counts. `left_out` counts those that did not match.
    #[serde(skip)]
    added: u64,
    #[serde(skip)]
    left_out: u64,
    #[serde(skip)]
    more_roc: Vec<Vec<ChartPoint>>,
}

#[derive(Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
enum BreakdownKind {
    /// A confusion matrix, with a row for each true class and a column for each predicted one.
    Confusion {
        classes: Vec<String>,
        counts: Vec<Vec<u64>>,
    },
    /// For each label, its true and false positives, and then its false and true negatives.
    Outcomes {
        labels: Vec<String>,
        counts: Vec<[u64; 4]>,
        #[serde(default)]
        roc: Vec<ChartPoint>,
    },
    Scatter {
        points: Vec<(Option<f64>, Option<f64>)>,
    },
}

fn add_up<'a>(sums: impl Iterator<Item = &'a mut u64>, more: impl Iterator<Item = u64>) {
    sums.zip(more).for_each(|(sum, count)| *sum = sum.saturating_add(count));
}

impl Breakdown {
    pub fn read(path: &Path) -> Result<Option<Self>> {
        let Some(found) = files::json::<Self>(path)? else { return Ok(None) };
        let fits = match &found.kind {
            BreakdownKind::Confusion { classes, counts } => {
                counts.len() == classes.len() && counts.iter().all(|row| row.len() == classes.len())
            }
            BreakdownKind::Outcomes { labels, counts, .. } => counts.len() == labels.len(),
            BreakdownKind::Scatter { .. } => true,
        };
        if fits { Ok(Some(found)) } else { Err(damaged(path, "its counts do not fit its names")) }
    }

    /// Adds the counts of another seed or split, if it has the same classes or labels.
    pub fn add(&mut self, other: Self) {
        match (&mut self.kind, other.kind) {
            _ if self.rows != other.rows => return self.left_out += 1,
            (
                BreakdownKind::Confusion { classes, counts },
                BreakdownKind::Confusion { classes: names, counts: more },
            ) if *classes == names => {
                add_up(counts.iter_mut().flatten(), more.into_iter().flatten());
            }
            (
                BreakdownKind::Outcomes { labels, counts, .. },
                BreakdownKind::Outcomes { labels: names, counts: more, roc },
            ) if *labels == names => {
                add_up(counts.iter_mut().flatten(), more.into_iter().flatten());
                self.more_roc.push(roc);
            }
            (BreakdownKind::Scatter { points }, BreakdownKind::Scatter { points: more }) => {
                points.extend(more)
            }
            _ => return self.left_out += 1,
        }
        self.added += 1;
    }

    pub fn panels(&self) -> Html {
        let rows = if self.rows == "val" { "validation" } else { &self.rows };
        let scope = match (1 + self.added, self.left_out) {
            (1, 0) => format!("On the {rows} rows."),
            (runs, 0) => format!("On the {rows} rows of all {runs} seeds and splits together."),
            (runs, others) => {
                format!("On the {rows} rows of {runs} of the {} seeds and splits.", runs + others)
            }
        };
        match &self.kind {
            BreakdownKind::Confusion { classes, counts } => {
                confusion(classes, counts).child(remark(scope)).into()
            }
            BreakdownKind::Outcomes { labels, counts, roc: first } => {
                let counts = match counts[..] {
                    [[tp, fp, missed, tn]] => {
                        let classes = [labels[0].clone(), format!("not {}", labels[0])];
                        confusion(&classes, &[vec![tp, missed], vec![fp, tn]])
                    }
                    _ => outcomes(labels, counts),
                };
                let curves: Vec<_> =
                    [first].into_iter().chain(&self.more_roc).filter(|it| !it.is_empty()).collect();
                let pooled = (labels.len() > 1).then(|| remark("Of all labels together."));
                let curve = (!curves.is_empty()).then(|| roc(&curves).child(pooled));
                [Some(counts.child(remark(scope))), curve].into_iter().collect()
            }
            BreakdownKind::Scatter { points } => scatter(points).child(remark(scope)).into(),
        }
    }
}

fn confusion(classes: &[String], counts: &[Vec<u64>]) -> HtmlElement {
    let name = |class: &String| el("th").attr("title", class).child(el("span").child(clipped(class, 28)));
    let head = [el("td.corner").child("true ↓ predicted →")].into_iter().chain(classes.iter().map(name));
    let rows = classes.iter().zip(counts).enumerate().map(|(index, (class, row))| {
        let total: f64 = row.iter().map(|&count| count as f64).sum();
        let cell = |(column, &count): (usize, &u64)| match count {
            0 => el("td.zero").child("0"),
            _ => el("td")
                .class(if column == index { "right" } else { "wrong" })
                .attr("style", format_args!("--share:{:.2}", count as f64 / total))
                .attr("title", percent(count as f64, total))
                .child(grouped(count)),
        };
        let recall = el("td.recall").child(percent(row[index] as f64, total));
        el("tr").child(name(class)).children(row.iter().enumerate().map(cell)).child(recall)
    });
    let is_turned = classes.len() > 4 && classes.iter().any(|it| it.chars().count() > MAX_UPRIGHT_CHARACTERS);
    let matrix = table(head.chain([el("th.recall").child("recall")]), rows).class("matrix whole");
    let matrix = matrix.class_if(is_turned, "turned").class_if(classes.len() > 12, "dense");
    panel("Confusion matrix").class_if(classes.len() > 7, "full").child(matrix)
}

fn outcomes(labels: &[String], counts: &[[u64; 4]]) -> HtmlElement {
    let names = ["true +", "false +", "false −", "true −", "precision", "recall"];
    let head = [el("th").child("Label")].into_iter().chain(names.map(|name| el("th.number").child(name)));
    let rows = labels.iter().zip(counts).map(|(label, counts)| {
        let [hits, false_alarms, misses, _] = counts.map(|count| count as f64);
        let shares = [percent(hits, hits + false_alarms), percent(hits, hits + misses)];
        let cells = counts.map(grouped).into_iter().chain(shares).map(|text| el("td.number").child(text));
        el("tr").child(el("th").attr("title", label).child(clipped(label, 28))).children(cells)
    });
    panel("Outcomes by label").child(table(head, rows))
}

fn roc(curves: &[&Vec<ChartPoint>]) -> HtmlElement {
    let chart = Chart::square(Axis::linear([0.0, 1.0]));
    let lines = curves.iter().map(|curve| chart.line(curve.iter().copied()).class("curve"));
    let marks = [chart.diagonal()].into_iter().chain(lines).collect();
    panel("ROC curve")
        .child(chart.draw("ROC curve", "false positive rate", "true positive rate", marks).class("square"))
}

fn scatter(points: &[(Option<f64>, Option<f64>)]) -> HtmlElement {
    let stride = points.len().div_ceil(MAX_POINTS).max(1);
    let points: Vec<ChartPoint> =
        points.iter().step_by(stride).filter_map(|&(truth, guess)| truth.zip(guess)).collect();
    let chart = Chart::square(Axis::linear(points.iter().flat_map(|&(truth, guess)| [truth, guess])));
    let title = format!("Predicted against true, {}", counted(points.len() as u64, "value"));
    let marks = [chart.cloud(points), chart.diagonal()].into_iter().collect();
    panel(&title).child(chart.draw(&title, "true", "predicted", marks).class("square"))
}
