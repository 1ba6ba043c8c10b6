//! Forecasts beside their targets, and the spectrum of a run's outputs.

use gnnc_runtime::Spectrum;
use serde::Deserialize;

use super::chart::{Axis, Chart, ChartPoint};
use super::html::{Html, HtmlElement, panel, remark};
use super::words::figure;
use super::words::{clipped, counted};

/// The part of `breakdown.json` that a forecast has.
#[derive(Deserialize)]
pub struct ForecastTraces {
    ahead: u64,
    start: String,
    nodes: Vec<NodeTrace>,
}

#[derive(Deserialize)]
struct NodeTrace {
    node: String,
    /// Each point is a step, its target and its forecast.
    points: Vec<(f64, Option<f64>, Option<f64>)>,
}

impl ForecastTraces {
    pub fn panels(&self) -> Html {
        self.nodes.iter().map(|trace| self.panel(trace)).collect()
    }

    fn panel(&self, NodeTrace { node, points }: &NodeTrace) -> HtmlElement {
        let values = points.iter().flat_map(|&(_, truth, forecast)| [truth, forecast]).flatten();
        let chart = Chart::wide(Axis::epochs(points.last().map_or(1.0, |last| last.0)), Axis::linear(values));
        // A gap breaks the line.
        let runs = points.split(|point| point.1.is_none()).filter(|run| !run.is_empty());
        let truths =
            runs.map(|run| chart.line(run.iter().filter_map(|it| Some((it.0, it.1?)))).class("truth"));
        let forecast = chart.line(points.iter().filter_map(|it| Some((it.0, it.2?)))).class("curve");
        let title = format!("Forecast against truth: {}", clipped(node, 28));
        let drawn = chart.draw(
            &title,
            &format!("steps from {}", self.start),
            "reading",
            truths.chain([forecast]).collect(),
        );
        panel(&title).child(drawn).child(remark(format!(
            "In colour, as forecast {} ahead. In grey, what happened.",
            counted(self.ahead, "step")
        )))
    }
}

pub fn spectrum(Spectrum { metric, score, bands, .. }: &Spectrum) -> HtmlElement {
    let removed: Vec<ChartPoint> = (0..).map(f64::from).zip(bands.iter().map(|band| band.removed)).collect();
    let swapped: Vec<ChartPoint> =
        (0..).zip(bands).filter_map(|(at, band)| Some((f64::from(at), band.swapped?))).collect();
    let every = bands.len().div_ceil(10).max(1);
    let labels = bands
        .iter()
        .enumerate()
        .map(|(at, band)| if at % every == 0 { band.frequencies[0].to_string() } else { String::new() });
    let scores = removed.iter().chain(&swapped).map(|point| point.1).chain([*score]);
    let chart = Chart::wide(Axis::categories(labels.collect()), Axis::linear(scores));
    let whole = chart.line([(-0.5, *score), (bands.len() as f64, *score)]).class("guide");
    let dots = bands.iter().zip(&removed).map(|(band, &point)| {
        let [first, last] = band.frequencies;
        chart.dot(point, format!("without the frequencies {first} to {last}: {}", figure(band.removed)))
    });
    let lent = (!swapped.is_empty()).then(|| chart.line(swapped.iter().copied()).class("truth"));
    let (title, grey) =
        ("Score by frequency band", if lent.is_some() { " In grey, with the other run's band." } else { "" });
    let marks = [whole, chart.line(removed.iter().copied()).class("curve")]
        .into_iter()
        .chain(lent)
        .chain(dots)
        .collect();
    panel(title)
        .child(chart.draw(title, "first frequency of the band", &format!("test {metric}"), marks))
        .child(remark(format!("In colour, without the band. Dashed, with every band.{grey}")))
}
