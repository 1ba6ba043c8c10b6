//! Numbers and values, made fit to read.

use gnnc_dsl::spec::ByteSize;
use serde_json::Value;

pub use crate::summary::{duration, figure};

/// Stands for what a run does not have.
pub const ABSENT: &str = "–";

pub fn bytes(count: u64) -> String {
    ByteSize(count).to_string()
}

/// `1,234,567`.
pub fn grouped(number: u64) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

/// `1 run`, `1,200 runs`.
pub fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

pub fn percent(part: f64, whole: f64) -> String {
    if whole > 0.0 { format!("{:.1}%", 100.0 * part / whole) } else { ABSENT.into() }
}

/// At most `width` characters.
pub fn clipped(text: &str, width: usize) -> String {
    match text.chars().nth(width) {
        None => text.into(),
        Some(_) => text.chars().take(width - 1).chain(['…']).collect(),
    }
}

/// On one line, much as a spec would have it.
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
