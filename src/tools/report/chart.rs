//! Axes, and the SVG frame that marks are drawn in.

use std::fmt::Write;

use super::html::{Html, HtmlElement, el};

const WIDTH: f64 = 400.0;
const LEFT: f64 = 52.0;
const RIGHT: f64 = 16.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = 40.0;
/// Values are held within this bound, so that the difference of any two is finite.
const LARGEST: f64 = 1e300;
/// Positive values that span more than this ratio get a logarithmic axis.
const LOGARITHMIC_RATIO: f64 = 300.0;

pub type ChartPoint = (f64, f64);

#[derive(Clone)]
pub struct Axis {
    low: f64,
    high: f64,
    is_logarithmic: bool,
    ticks: Vec<(f64, String)>,
}

fn range(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let values =
        values.into_iter().map(|value| (value.clamp(-LARGEST, LARGEST), value.clamp(-LARGEST, LARGEST)));
    values.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((0.0, 1.0))
}

/// The distance between ticks: 1, 2 or 5 times a power of ten, so that `span` has three to seven steps.
fn round_step(span: f64) -> f64 {
    let power = libm::exp10(libm::log10(span / 6.0).floor());
    power * [1.0, 2.0, 5.0].into_iter().find(|factor| factor * power * 6.0 >= span).unwrap_or(10.0)
}

fn tick(value: f64, step: f64, largest: f64) -> (f64, String) {
    let exponent = |value: f64| libm::log10(value * 1.001).floor();
    let label = if value == 0.0 {
        "0".into()
    } else if (1e-3..1e6).contains(&largest) {
        format!("{value:.*}", -exponent(step) as usize)
    } else {
        format!("{value:.*e}", (exponent(largest) - exponent(step)) as usize)
    };
    (value, label)
}

impl Axis {
    pub fn linear(values: impl IntoIterator<Item = f64>) -> Self {
        let (low, high) = range(values);
        let size = low.abs().max(high.abs());
        // Values that labels of a few digits could not tell apart sit in the middle.
        let margin = match high - low {
            _ if size < 1.0 / LARGEST => 1.0,
            span if span < size * 1e-4 => size * 0.01,
            _ => 0.0,
        };
        let step = round_step(high - low + 2.0 * margin);
        let (first, last) = (((low - margin) / step + 1e-9).floor(), ((high + margin) / step - 1e-9).ceil());
        let (low, high) = (first * step, last * step);
        let ticks =
            (first as i64..=last as i64).map(|at| tick(at as f64 * step, step, low.abs().max(high.abs())));
        Self { low, high, is_logarithmic: false, ticks: ticks.collect() }
    }

    pub fn linear_or_logarithmic(values: impl IntoIterator<Item = f64>) -> Self {
        let (low, high) = range(values);
        if low < 1.0 / LARGEST || high < low * LOGARITHMIC_RATIO {
            return Self::linear([low, high]);
        }
        let (first, last) = (libm::log10(low).floor(), libm::log10(high).ceil());
        let ticks =
            (first as i32..=last as i32).step_by(((last - first) / 6.0).ceil() as usize).map(|power| {
                let value = libm::exp10(power.into());
                tick(value, value, value)
            });
        Self {
            low: libm::exp10(first),
            high: libm::exp10(last),
            is_logarithmic: true,
            ticks: ticks.collect(),
        }
    }

    /// An axis from 0 to exactly the last epoch.
    pub fn epochs(last: f64) -> Self {
        let (high, step) = (last.max(1.0), round_step(last.max(1.0)).max(1.0));
        let ticks = (0..=(high / step) as u32).map(|at| tick(f64::from(at) * step, step, high));
        Self { low: 0.0, high, is_logarithmic: false, ticks: ticks.collect() }
    }

    /// An axis whose labels stand at 0, 1, 2 and so on.
    pub fn categories(labels: Vec<String>) -> Self {
        let high = labels.len() as f64 - 0.5;
        Self { low: -0.5, high, is_logarithmic: false, ticks: (0..).map(f64::from).zip(labels).collect() }
    }

    pub fn is_logarithmic(&self) -> bool {
        self.is_logarithmic
    }

    pub fn ends(&self) -> [f64; 2] {
        [self.low, self.high]
    }

    /// How far along the axis a value lies, from 0 to 1.
    fn share(&self, value: f64) -> f64 {
        let scaled = |value| if self.is_logarithmic { libm::log10(value) } else { value };
        (scaled(value.clamp(self.low, self.high)) - scaled(self.low)) / (scaled(self.high) - scaled(self.low))
    }
}

pub struct Chart {
    x: Axis,
    y: Axis,
    height: f64,
}

impl Chart {
    pub fn wide(x: Axis, y: Axis) -> Self {
        Self { x, y, height: 280.0 }
    }

    /// A chart with the same axis for x and y.
    pub fn square(axis: Axis) -> Self {
        Self { x: axis.clone(), y: axis, height: WIDTH - LEFT - RIGHT + TOP + BOTTOM }
    }

    fn place(&self, (x, y): ChartPoint) -> ChartPoint {
        let x = LEFT + self.x.share(x) * (WIDTH - LEFT - RIGHT);
        let y = self.height - BOTTOM - self.y.share(y) * (self.height - TOP - BOTTOM);
        ((x * 10.0).round() / 10.0, (y * 10.0).round() / 10.0)
    }

    /// A line through the points. A single point shows as the line's round cap.
    pub fn line(&self, points: impl IntoIterator<Item = ChartPoint>) -> HtmlElement {
        let places = points.into_iter().map(|point| self.place(point)).map(|(x, y)| format!("{x} {y}"));
        el("path").attr("d", format_args!("M{}h0", places.collect::<Vec<_>>().join(" ")))
    }

    /// Draws many dots as one SVG element, which keeps the page small.
    pub fn cloud(&self, points: impl IntoIterator<Item = ChartPoint>) -> HtmlElement {
        let mut path = String::new();
        for (x, y) in points.into_iter().map(|point| self.place(point)) {
            write!(path, "M{x} {y}h0").expect("a string takes any text");
        }
        el("path.cloud").attr("d", path)
    }

    pub fn dot(&self, point: ChartPoint, tip: String) -> HtmlElement {
        let (x, y) = self.place(point);
        el("circle").attr("cx", x).attr("cy", y).attr("r", 4).child(el("title").child(tip))
    }

    pub fn diagonal(&self) -> HtmlElement {
        self.line(self.x.ends().map(|end| (end, end))).class("guide")
    }

    /// Finishes the SVG. `description` is for a reader who cannot see the chart.
    pub fn draw(&self, description: &str, x_title: &str, y_title: &str, marks: Html) -> HtmlElement {
        let text = |selector, x: f64, y: f64, text: &str| el(selector).attr("x", x).attr("y", y).child(text);
        let rules = self.y.ticks.iter().flat_map(|(value, label)| {
            let (x, y) = self.place((self.x.low, *value));
            let rule = el("path.rule").attr("d", format_args!("M{x} {y}H{}", WIDTH - RIGHT));
            [rule, text("text.y", x - 7.0, y, label)]
        });
        let labels = self.x.ticks.iter().map(|(value, label)| {
            let (x, y) = self.place((*value, self.y.low));
            text("text", x, y + 16.0, label)
        });
        let (across, down) = ((LEFT + WIDTH - RIGHT) / 2.0, (TOP + self.height - BOTTOM) / 2.0);
        el("svg.chart")
            .attr("viewBox", format_args!("0 0 {WIDTH} {}", self.height))
            .attr("role", "img")
            .attr("aria-label", description)
            .children(rules)
            .children(labels)
            .child(text("text.title", across, self.height - 4.0, x_title))
            .child(text("text.title", -down, 10.0, y_title).attr("transform", "rotate(-90)"))
            .child(marks)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: &Axis) -> Vec<&str> {
        axis.ticks.iter().map(|(_, label)| label.as_str()).collect()
    }

    #[test]
    fn ticks_are_round() {
        assert_eq!(labels(&Axis::linear([0.33, 0.81])), ["0.3", "0.4", "0.5", "0.6", "0.7", "0.8", "0.9"]);
        assert_eq!(labels(&Axis::linear([-3e7, 8e7])), ["-4e7", "-2e7", "0", "2e7", "4e7", "6e7", "8e7"]);
        assert_eq!(labels(&Axis::linear_or_logarithmic([0.02, 70.0])), ["0.01", "0.1", "1", "10", "100"]);
        assert_eq!(labels(&Axis::epochs(2.0)), ["0", "1", "2"]);
        assert_eq!(labels(&Axis::epochs(230.0)), ["0", "50", "100", "150", "200"]);
    }

    #[test]
    fn any_two_values_lie_on_an_axis_with_a_few_distinct_labels() {
        let sizes =
            [0.0, 5e-324, 1e-300, 1e-9, 0.1, 0.3, 1.0, 1.0 + 1e-15, 1.0002, 999_999.0, 1e300, f64::MAX];
        let values: Vec<f64> = sizes.into_iter().flat_map(|size| [size, -size]).collect();
        for pair in values.iter().flat_map(|&a| values.iter().map(move |&b| [a, b])) {
            let axis = Axis::linear_or_logarithmic(pair);
            let labels = labels(&axis);
            assert!((2..=9).contains(&labels.len()), "{pair:?}: {labels:?}");
            assert!(
                labels.windows(2).all(|two| two[0] != two[1] && two[0].len() < 14),
                "{pair:?}: {labels:?}"
            );
            assert!(pair.iter().all(|&value| (0.0..=1.0).contains(&axis.share(value))), "{pair:?}");
        }
    }
}
