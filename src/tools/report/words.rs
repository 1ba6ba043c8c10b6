//! Formats numbers and values for the page.

use gnnc_planner::words;
pub use gnnc_planner::words::clipped;
use serde_json::Value;

pub(super) use crate::format::{bytes, duration, score as figure};

/// The cell for a value that a run does not have.
pub const ABSENT: &str = "–";

pub fn grouped(number: u64) -> String {
    words::grouped(number as usize)
}

pub fn counted(number: u64, noun: &str) -> String {
    words::counted(number as usize, noun)
}

pub fn percent(part: f64, whole: f64) -> String {
    if whole > 0.0 { format!("{:.1}%", 100.0 * part / whole) } else { ABSENT.into() }
}

/// A spec's value on one line, in YAML's flow style.
pub fn flow(value: &Value) -> String {
    match value {
        Value::Object(entries) if entries.len() == 1 => flow_entries(entries),
        value => flow_inner(value),
    }
}

fn flow_inner(value: &Value) -> String {
    match value {
        Value::Object(entries) => format!("{{{}}}", flow_entries(entries)),
        Value::Array(items) => format!("[{}]", items.iter().map(flow).collect::<Vec<_>>().join(", ")),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

fn flow_entries(entries: &serde_json::Map<String, Value>) -> String {
    entries.iter().map(|(key, value)| format!("{key}: {}", flow_inner(value))).collect::<Vec<_>>().join(", ")
}
