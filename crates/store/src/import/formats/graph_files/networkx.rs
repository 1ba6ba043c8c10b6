//! The edge lists of networkx, where each row ends with a Python dictionary: `a b {'weight': 2}`.

use std::path::Path;

use serde_json::Value;

use super::node_link::record;
use crate::error::Result;
use crate::import::attributed::{AttributedGraph, GraphFileText, ParseResult};
use crate::import::job::ImportJob;

const DELIMITERS: [char; 5] = [' ', '\t', ',', ';', '|'];
const MAX_ROW_BYTES: usize = 1 << 20;

pub fn starts(head: &str) -> bool {
    let first = rows(head).next().and_then(|(_, row)| row.split_once('{'));
    first.is_some_and(|(ends, rest)| ends.ends_with(DELIMITERS) && (rest == "}" || rest.starts_with('\'')))
}

fn rows(text: &str) -> impl Iterator<Item = (usize, &str)> {
    text.lines().map(str::trim).enumerate().filter(|(_, row)| !row.is_empty() && !row.starts_with('#'))
}

pub fn import(path: &Path, job: &ImportJob) -> Result<()> {
    let (document, mut graph) = (GraphFileText::read(path, job)?, AttributedGraph::new(job)?);
    for (line, row) in rows(&document.text) {
        add(row, &mut graph).map_err(|problem| document.error_in(line, problem))?;
    }
    job.note("the edges are as stored; if each row stands for both directions, pass `--direction mirrored`");
    graph.write(&document, job)
}

fn add(row: &str, graph: &mut AttributedGraph) -> ParseResult {
    if row.len() > MAX_ROW_BYTES {
        return Err(format!("a row may take at most {} MiB", MAX_ROW_BYTES >> 20));
    }
    let (ends, dictionary) = split(row)?;
    for end in ends {
        if !graph.has_node(end) {
            graph.add_node(end, Vec::new())?;
        }
    }
    match serde_json::from_str(&as_json(dictionary)) {
        Ok(Value::Object(attributes)) => graph.add_edge(ends, true, record(attributes)?),
        _ => Err("expected a dictionary of numbers, strings and lists; is the row cut short?".into()),
    }
}

/// Splits a row into its two ends and its dictionary. The character before the dictionary is the delimiter.
fn split(row: &str) -> ParseResult<([&str; 2], &str)> {
    let (ends, dictionary) = row.split_at(row.find('{').ok_or("expected a dictionary after the two ends")?);
    let delimiter = ends.chars().next_back().filter(|it| DELIMITERS.contains(it));
    let ends =
        delimiter.map(|it| Vec::from_iter(ends.split(it).map(str::trim).filter(|end| !end.is_empty())));
    match ends.as_deref() {
        Some(&[source, target]) => Ok(([source, target], dictionary)),
        _ => Err("expected two ids before the dictionary; an id may not hold the delimiter".into()),
    }
}

/// Rewrites a Python literal as JSON. A call such as NumPy's `np.float64(2.5)` is replaced by its argument.
fn as_json(python: &str) -> String {
    let (mut json, mut closers, mut letters) = (String::new(), Vec::new(), python.chars().peekable());
    while let Some(letter) = letters.next() {
        match letter {
            '\'' | '"' => json += &Value::from(string(&mut letters, letter)).to_string(),
            '(' => {
                closers.push("]");
                json.push('[');
            }
            ')' => {
                json.truncate(json.trim_end_matches([',', ' ']).len());
                json += closers.pop().unwrap_or(")");
            }
            _ if letter.is_alphabetic() && !json.ends_with(|it: char| it.is_ascii_digit()) => {
                let mut word = String::from(letter);
                word.extend(std::iter::from_fn(|| {
                    letters.next_if(|&it| it.is_alphanumeric() || "._".contains(it))
                }));
                match word.as_str() {
                    _ if letters.next_if_eq(&'(').is_some() => closers.push(""),
                    "True" | "np.True_" => json += "true",
                    "False" | "np.False_" => json += "false",
                    "None" | "nan" => json += "null",
                    other => json += other,
                }
            }
            _ => json.push(letter),
        }
    }
    json
}

/// Reads up to the closing `quote`.
fn string(letters: &mut impl Iterator<Item = char>, quote: char) -> String {
    let mut text = String::new();
    while let Some(letter) = letters.next().filter(|&letter| letter != quote) {
        let escaped = if letter == '\\' { letters.next() } else { None };
        let mut coded =
            |digits| char::from_u32(u32::from_str_radix(&String::from_iter(letters.take(digits)), 16).ok()?);
        text.extend(match escaped {
            None => Some(letter),
            Some('n') => Some('\n'),
            Some('r') => Some('\r'),
            Some('t') => Some('\t'),
            Some('x') => coded(2),
            Some('u') => coded(4),
            Some('U') => coded(8),
            other => other,
        });
    }
    text
}
