//! Help messages for unknown and misplaced keys.

use crate::diagnostic::{Diagnostic, Span, did_you_mean, either, quoted};
use crate::schema::shape::SPEC;

pub fn unknown_key(key: &str, span: Span, path: &str, keys: &[&str]) -> Diagnostic {
    let place = if path.is_empty() { "at the top level".into() } else { format!("under {}", quoted(path)) };
    Diagnostic::new(span, format!("unknown key {} {place}", quoted(key))).with_help(advice(
        key,
        path,
        "keys here",
        keys,
    ))
}

/// The help for an unknown word under `path`, where the valid words are `known`.
pub fn advice(word: &str, path: &str, lead: &str, known: &[&str]) -> String {
    let head = word.split([':', '=', '.']).next().filter(|head| known.contains(head));
    match (head, misplaced(word, path)) {
        (Some(head), _) if word[head.len()..].starts_with('.') => format!("nest the rest under `{head}:`"),
        (Some(head), _) => format!("write `{head}: …`, with a colon and a plain space"),
        (None, Some(home)) if known.is_empty() => home,
        (None, Some(home)) => format!("{home} ({lead}: {})", known.join(", ")),
        (None, None) => did_you_mean(word, lead, known),
    }
}

/// Says where `key` belongs, if the spec has it elsewhere. Of several places, those nearest to `path` count.
pub fn misplaced(key: &str, path: &str) -> Option<String> {
    let homes = SPEC.homes_of(key);
    let nearness = |home: &[&str]| home.iter().zip(path.split('.')).take_while(|(a, b)| *a == b).count();
    let nearest = homes.iter().map(|home| nearness(home)).max()?;
    let homes: Vec<_> = homes.iter().filter(|home| nearness(home) == nearest).collect();
    if homes.iter().any(|home| home.is_empty()) {
        return Some(format!("`{key}` belongs at the top level"));
    }
    Some(format!(
        "`{key}` belongs under {}",
        either(homes.iter().map(|home| format!("`{}`", home.join("."))))
    ))
}
