//! Formats numbers and user-supplied text for display.

use serde_json::Value;

/// A number with its thousands grouped, such as `1,234,567`.
pub fn grouped(number: usize) -> String {
    let digits = number.to_string();
    let mut text = String::new();
    for (at, digit) in digits.chars().enumerate() {
        if at > 0 && (digits.len() - at).is_multiple_of(3) {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

/// A count with its noun, such as `1 node` or `2,708 nodes`.
pub fn counted(number: usize, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

/// An amount with an SI prefix, such as `1.2 MFLOP` or `340 kB`.
pub fn scaled(mut amount: f64, unit: &str) -> String {
    let mut prefix = "";
    for next in ["k", "M", "G", "T", "P"] {
        if amount >= 999.5 {
            (amount, prefix) = (amount / 1000.0, next);
        }
    }
    format!("{amount:.*} {prefix}{unit}", usize::from(amount < 9.95 && !prefix.is_empty()))
}

/// An estimated time, which never reads as zero.
pub fn duration(seconds: f64) -> String {
    let (amount, unit) = match seconds {
        1.0.. => (seconds, "s"),
        1e-3.. => (seconds * 1e3, "ms"),
        1e-7.. => (seconds * 1e6, "µs"),
        _ => return "<0.1 µs".into(),
    };
    format!("{amount:.*} {unit}", usize::from(amount < 10.0))
}

/// A mapping's entries in YAML's flow style, without the outer braces.
pub fn entries(value: &Value) -> String {
    let Value::Object(map) = value else { return flow(value) };
    let entry = |(key, value): (&String, &Value)| match value {
        Value::Null => key.clone(),
        value => format!("{key}: {}", flow(value)),
    };
    map.iter().map(entry).collect::<Vec<_>>().join(", ")
}

fn flow(value: &Value) -> String {
    match value {
        Value::Object(_) => format!("{{{}}}", entries(value)),
        Value::Array(items) => format!("[{}]", items.iter().map(entries).collect::<Vec<_>>().join(", ")),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// The first `most` items, and a count of the others.
pub fn some_of(items: &[String], most: usize) -> String {
    match items.len().saturating_sub(most) {
        0 => items.join(", "),
        rest => format!("{} and {} more", items[..most].join(", "), grouped(rest)),
    }
}

/// Cuts a text to at most `width` characters.
pub fn clipped(text: &str, width: usize) -> String {
    if text.chars().nth(width).is_none() {
        return text.into();
    }
    text.chars().take(width - 1).chain(['…']).collect()
}

/// Escapes the characters that would control a terminal, break a line or be illegal in XML.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{fffe}' | '\u{ffff}') {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}
