//! Draws a plan's DAG as an SVG picture.

use std::collections::BTreeSet;

use super::Explanation;
use super::layers::{BOX_WIDTH, LayeredLayout};
use super::steps::StepSummary;
use crate::RunPhase;
use crate::words::{clipped, counted, duration, printable};

/// The most boxes that are drawn for one phase. The remaining steps share one box.
const MAX_BOXES: usize = 60;
const BOX_HEIGHT: f64 = 62.0;
const LAYER_GAP: f64 = 30.0;
const BAND_HEADING: f64 = 30.0;
const TOP: f64 = 66.0;
const MARGIN: f64 = 24.0;
const MIN_WIDTH: f64 = 640.0;
/// The characters that fit on a line of a box.
const LINE_CHARACTERS: usize = 42;
/// A generous width for a character of the monospaced font at size 11.
const CHARACTER_WIDTH: f64 = 6.7;

const INK: &str = "#1f2933";
const FAINT: &str = "#616e7c";
const BAND: &str = "#f5f7fa";
const WIRE: &str = "#9aa5b1";

/// Some steps that are drawn as one box.
type DiagramBox<'a> = &'a [StepSummary];

pub fn render(explanation: &Explanation) -> String {
    let mut cards: Vec<DiagramBox> = Vec::new();
    for (_, steps) in explanation.phases() {
        let (single, rest) = steps.split_at(steps.len().min(MAX_BOXES));
        cards.extend(single.chunks(1).chain((!rest.is_empty()).then_some(rest)));
    }
    let card_of: Vec<usize> =
        cards.iter().enumerate().flat_map(|(at, card)| card.iter().map(move |_| at)).collect();
    let edges = explanation.flows.iter().map(|flow| (card_of[flow.from], card_of[flow.to]));
    let edges: BTreeSet<_> = edges.filter(|(from, to)| from != to).collect();
    let phases: Vec<RunPhase> = cards.iter().map(|card| card[0].phase).collect();
    let layers = LayeredLayout::arrange(&phases, &edges);

    let mut bands: Vec<(RunPhase, usize)> =
        phases.iter().copied().zip(layers.layer_of.iter().copied()).collect();
    bands.dedup_by_key(|band| band.0);
    let picture = SvgDiagram { width: (layers.width + 2.0 * MARGIN).max(MIN_WIDTH).ceil(), layers, bands };
    picture.draw(explanation, &cards)
}

/// An SVG drawing of the DAG, while it is written.
struct SvgDiagram {
    layers: LayeredLayout,
    /// Each phase, and its first layer.
    bands: Vec<(RunPhase, usize)>,
    width: f64,
}

impl SvgDiagram {
    fn draw(&self, explanation: &Explanation, cards: &[DiagramBox]) -> String {
        let last_layer = self.layers.layer_of.iter().copied().max().unwrap_or(0);
        let (width, height) = (self.width, self.top(last_layer) + BOX_HEIGHT + MARGIN);
        let title = explanation.title();
        let remark = match explanation.approximate.as_slice() {
            [] => "Times are estimates. Edges that a longer path implies are left out.".into(),
            methods => format!("Approximate: {}. Times are estimates.", methods.join(", ")),
        };
        let characters = ((width - 2.0 * MARGIN) / CHARACTER_WIDTH * 11.0 / 14.0) as usize;
        let mut parts = vec![
            format!(
                "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
                 viewBox=\"0 0 {width} {height}\" font-family=\"DejaVu Sans Mono, Menlo, Consolas, monospace\" \
                 font-size=\"11\">"
            ),
            format!("<title>{}</title>", escaped(&title)),
            format!("<rect width=\"{width}\" height=\"{height}\" fill=\"#ffffff\"/>"),
            text(MARGIN, 28.0, INK, " font-size=\"14\" font-weight=\"bold\"", &clipped(&title, characters)),
            text(MARGIN, 46.0, FAINT, "", &remark),
        ];
        let band_top = |layer| self.top(layer) - BAND_HEADING - 6.0;
        for (at, &(_, layer)) in self.bands.iter().enumerate() {
            let (top, bottom) =
                (band_top(layer), self.bands.get(at + 1).map_or(height, |next| band_top(next.1)));
            parts.push(format!(
                "<rect x=\"8\" y=\"{top}\" width=\"{}\" height=\"{}\" rx=\"8\" fill=\"{BAND}\"/>",
                width - 16.0,
                bottom - top - 8.0
            ));
        }
        parts.extend(self.layers.edges.iter().map(|&(from, to)| self.edge(from, to)));
        for &(phase, layer) in &self.bands {
            // A background rectangle hides any wire that passes under the heading.
            let (heading, top) = (explanation.heading(phase), band_top(layer) + 8.0);
            let width = (heading.len() as f64 * CHARACTER_WIDTH).ceil();
            parts.push(format!(
                "<rect x=\"{MARGIN}\" y=\"{top}\" width=\"{width}\" height=\"16\" fill=\"{BAND}\"/>"
            ));
            parts.push(text(MARGIN, top + 12.0, INK, " font-weight=\"bold\"", &heading));
        }
        parts.extend(cards.iter().enumerate().map(|(at, card)| self.card(at, card)));
        parts.join("\n") + "\n</svg>\n"
    }

    fn top(&self, layer: usize) -> f64 {
        let headings = self.bands.iter().filter(|band| band.1 <= layer).count();
        TOP + headings as f64 * BAND_HEADING + layer as f64 * (BOX_HEIGHT + LAYER_GAP)
    }

    fn centre(&self, layer: usize, item: usize) -> f64 {
        (self.width / 2.0 + self.layers.centre(layer, item)).round()
    }

    fn edge(&self, from: usize, to: usize) -> String {
        let (first, last) = (self.layers.layer_of[from], self.layers.layer_of[to]);
        let (mut x, mut y) = (self.centre(first, from), self.top(first) + BOX_HEIGHT);
        let mut path = format!("M{x} {y}");
        for layer in first + 1..=last {
            let next_x = self.centre(layer, if layer == last { to } else { from });
            let next_y = self.top(layer) - if layer == last { 6.0 } else { 0.0 };
            let middle = (y + next_y) / 2.0;
            path += &format!(" C{x} {middle} {next_x} {middle} {next_x} {next_y}");
            (x, y) = (next_x, next_y);
            if layer < last {
                y += BOX_HEIGHT;
                path += &format!(" V{y}");
            }
        }
        format!(
            "<path d=\"{path}\" fill=\"none\" stroke=\"{WIRE}\" stroke-width=\"1.3\"/>\
             <path d=\"M{x} {y} h-4 l4 6 l4 -6 z\" fill=\"{WIRE}\"/>"
        )
    }

    fn card(&self, at: usize, steps: DiagramBox) -> String {
        let layer = self.layers.layer_of[at];
        let (left, top) = (self.centre(layer, at) - BOX_WIDTH / 2.0, self.top(layer));
        let (fill, stroke) = match &steps[0].kernel {
            None => ("#fff8e6", "#d9a520"),
            Some(kernel) if steps.len() == 1 && !kernel.members.is_empty() => ("#e6f2ff", "#3f83d1"),
            Some(_) => ("#ffffff", WIRE),
        };
        let seconds: f64 = steps.iter().filter_map(|step| step.work).map(|work| work.seconds).sum();
        let time = if steps[0].work.is_some() { duration(seconds) } else { String::new() };
        let (heading, summary) = match steps {
            [step] => (format!("{}: {}", step.name, step.place()), step.effect()),
            _ => (format!("{} more", counted(steps.len(), "kernel")), String::new()),
        };
        let listing = steps.iter().flat_map(|step| &step.kernel).flat_map(|kernel| &kernel.listing);
        let tooltip = [&summary].into_iter().chain(listing.filter(|_| steps.len() == 1));
        let tooltip: Vec<_> = tooltip.map(|line| escaped(line)).collect();
        let (first_line, second_line) = wrapped(&summary);
        let time_left = left + BOX_WIDTH - 10.0 - (time.chars().count() as f64 * CHARACTER_WIDTH).ceil();
        [
            format!("<g><title>{}</title>", tooltip.join("\n")),
            format!(
                "<rect x=\"{left}\" y=\"{top}\" width=\"{BOX_WIDTH}\" height=\"{BOX_HEIGHT}\" rx=\"6\" \
                 fill=\"{fill}\" stroke=\"{stroke}\"/>"
            ),
            text(
                left + 10.0,
                top + 18.0,
                INK,
                " font-weight=\"bold\"",
                &clipped(&heading, LINE_CHARACTERS - 9),
            ),
            text(time_left, top + 18.0, FAINT, "", &time),
            text(left + 10.0, top + 36.0, INK, "", first_line),
            text(left + 10.0, top + 51.0, INK, "", &clipped(second_line, LINE_CHARACTERS)),
            "</g>".into(),
        ]
        .concat()
    }
}

/// Breaks a text after the last separator that fits on a line.
fn wrapped(text: &str) -> (&str, &str) {
    let Some((end, _)) = text.char_indices().nth(LINE_CHARACTERS) else { return (text, "") };
    let separator = text[..end].rmatch_indices(['·', ' ', '/']).next();
    text.split_at(separator.map_or(end, |(at, separator)| at + separator.len()))
}

fn text(x: f64, y: f64, color: &str, attributes: &str, content: &str) -> String {
    if content.is_empty() {
        return String::new();
    }
    format!("<text x=\"{x}\" y=\"{y}\" fill=\"{color}\"{attributes}>{}</text>", escaped(content))
}

/// Escapes the content of an element. No attribute holds users' text.
fn escaped(text: &str) -> String {
    printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
