//! Turns a `sweep` into the specs of its points.

use serde_json::{Map, Value as Json};

use super::overrides;
use crate::Document;
use crate::diagnostic::{Diagnostic, quoted};
use crate::spec::{Interval, RandomSearchValues, Sweep};
use crate::yaml::{YamlEntry, YamlNode, YamlValue};

const MAX_POINTS: u64 = 1000;
/// The limit on the number of points times the size of the spec's text, since each point is a whole spec.
const MAX_TOTAL_BYTES: u64 = 16 << 20;
const DEFAULT_DRAWS: u32 = 10;
const FIXED_SECTIONS: [&str; 6] = ["sweep", "run", "expect", "version", "extends", "imports"];

/// A point's values by key, and its tree. A mistake in a value points at the sweep.
pub type SweepPointTree = (Map<String, Json>, YamlNode);

/// The points of a sweep, in order. The last key of the grid changes fastest.
pub fn settings(document: &Document, sweep: &Sweep, mistakes: &mut Vec<Diagnostic>) -> Vec<SweepPointTree> {
    let written =
        |key| document.tree.get("sweep").and_then(|it| it.get(key)).map_or(&[][..], YamlNode::entries);
    let (grid, random) = (written("grid"), written("random"));
    let draws = if random.is_empty() { 1 } else { sweep.draws.unwrap_or(DEFAULT_DRAWS) };
    let combinations = grid.iter().fold(1u64, |n, axis| n.saturating_mul(axis.node.items().len() as u64));
    let count = combinations.saturating_mul(draws.into());
    let found = check(document, sweep, [grid, random], count);
    if !found.is_empty() {
        mistakes.extend(found);
        return Vec::new();
    }

    let mut base = (*document.tree).clone();
    if let YamlValue::Map(entries) = &mut base.value {
        entries.retain(|entry| entry.key != "sweep");
    }
    let setting = |point: u64| {
        let (draw, mut combination) = (point / combinations, point % combinations);
        let mut chosen = Vec::new();
        for axis in grid.iter().rev() {
            let values = axis.node.items();
            chosen.insert(0, (axis, values[(combination % values.len() as u64) as usize].clone()));
            combination /= values.len() as u64;
        }
        for (axis, (key, drawn)) in random.iter().zip(&sweep.random.0) {
            chosen.push((axis, pick(axis, drawn, uniform(sweep.seed.unwrap_or(0), key, draw))));
        }
        let mut tree = base.clone();
        for (axis, value) in &chosen {
            for path in paths(axis) {
                mistakes.extend(overrides::set(&mut tree, path, axis.key_span, value.clone()).err());
            }
        }
        (chosen.iter().map(|(axis, value)| (axis.key.clone(), value.to_json())).collect(), tree)
    };
    (0..count).map(setting).collect()
}

fn paths(axis: &YamlEntry) -> impl Iterator<Item = &str> {
    axis.key.split(',').map(str::trim)
}

fn check(
    document: &Document,
    sweep: &Sweep,
    [grid, random]: [&[YamlEntry]; 2],
    count: u64,
) -> Vec<Diagnostic> {
    let mut mistakes = Vec::new();
    let mut refuse = |span, message: String, help: &str| {
        mistakes.push(Diagnostic::new(span, message).with_help(help));
    };
    let whole = document.span_of("sweep");
    if grid.is_empty() && random.is_empty() {
        refuse(whole, "`sweep` varies no key".into(), "add `grid: {train.optimizer.adam.lr: [0.01, 0.001]}`");
    }
    for key in ["sweep.draws", "sweep.seed"] {
        if random.is_empty() && document.is_written(key) {
            refuse(document.span_of(key), format!("`{key}` has no effect without `random`"), "remove it");
        }
    }
    let most = MAX_POINTS.min(MAX_TOTAL_BYTES / document.sources.bytes().max(1) as u64);
    if count > most {
        let message = format!("the sweep has {count} points, and the limit for this spec is {most}");
        refuse(whole, message, "draw some of them with `random`");
    }

    let overrides = document.sources.overrides.iter().filter_map(|text| Some(text.split_once('=')?.0.trim()));
    let (overrides, mut earlier): (Vec<&str>, Vec<&str>) = (overrides.collect(), Vec::new());
    let covers = |outer: &str, inner: &str| {
        inner.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    };
    for (span, path) in grid.iter().chain(random).flat_map(|axis| paths(axis).map(|it| (axis.key_span, it))) {
        let name = quoted(path);
        if covers("train.seed", path) {
            let help = "list the seeds under `train.seed`, and each point is their mean";
            refuse(span, "a sweep does not choose among seeds".into(), help);
        } else if FIXED_SECTIONS.iter().any(|section| covers(section, path)) {
            refuse(span, format!("{name} cannot be swept"), "it is the same for every point");
        } else if let Some(other) = earlier.iter().find(|other| covers(path, other)) {
            let message = format!("{name} would undo the sweep over {}", quoted(other));
            refuse(span, message, "name a key once, and before the keys inside it");
        } else if let Some(other) = overrides.iter().find(|other| covers(path, other)) {
            let message = format!("the sweep over {name} would undo `--set {other}`");
            refuse(span, message, "change the sweep, or drop it with `--set sweep=null`");
        }
        earlier.push(path);
    }
    for (axis, (_, drawn)) in random.iter().zip(&sweep.random.0) {
        let ([low, high], must_be_positive) = match *drawn {
            RandomSearchValues::Among(_) => continue,
            RandomSearchValues::Within(Interval::Uniform(ends)) => (ends, false),
            RandomSearchValues::Within(Interval::LogUniform(ends)) => (ends, true),
            RandomSearchValues::Within(Interval::Integer(ends)) => (ends.map(f64::from), false),
        };
        if low >= high {
            refuse(
                axis.key_span,
                format!("there is no range from {low} to {high}"),
                "put the lower end first",
            );
        } else if must_be_positive && low <= 0.0 {
            refuse(
                axis.key_span,
                format!("`log_uniform` cannot start at {low}"),
                "start above 0, as at 1e-6",
            );
        }
    }
    mistakes
}

/// The value that lies `share` of the way through a list or a range.
fn pick(axis: &YamlEntry, drawn: &RandomSearchValues, share: f64) -> YamlNode {
    let rounded = |number: f64, [low, high]: [f64; 2]| {
        let short = format!("{number:.2e}").parse().unwrap_or(number);
        // A drawn number is rounded to three significant digits, unless the range is too narrow for that.
        YamlValue::Float(if high - low < number.abs() / 10.0 { number } else { short }.clamp(low, high))
    };
    let value = match *drawn {
        RandomSearchValues::Among(ref choices) => {
            return axis.node.items()[(share * choices.0.len() as f64) as usize].clone();
        }
        RandomSearchValues::Within(Interval::Uniform(ends @ [low, high])) => {
            rounded(low * (1.0 - share) + high * share, ends)
        }
        RandomSearchValues::Within(Interval::LogUniform(ends)) => {
            let [low, high] = ends.map(libm::log);
            rounded(libm::exp(low + share * (high - low)), ends)
        }
        RandomSearchValues::Within(Interval::Integer([low, high])) => {
            YamlValue::Int(i128::from(low) + (share * (f64::from(high) - f64::from(low) + 1.0)) as i128)
        }
    };
    YamlNode { value, span: axis.key_span }
}

/// A draw in `[0, 1)` for one key of a sweep. Adding keys or draws does not change it.
fn uniform(seed: u64, key: &str, draw: u64) -> f64 {
    // The finaliser of SplitMix64.
    let mix = |state: u64, word: u64| {
        let z = (state ^ word).wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ (z >> 31)
    };
    let bits = [seed].into_iter().chain(key.bytes().map(u64::from)).chain([draw]).fold(0, mix);
    (bits >> 32) as f64 / (1u64 << 32) as f64
}
