//! Builds the tree from the parser's events, with aliases and merge keys expanded.

use std::collections::BTreeMap;

use serde_saphyr::granit_parser::{
    self as parser, ErrorKind, Event, Parser, ScalarStyle, ScanError, StrInput,
};

use super::{MAX_BYTES, QuoteStyle, YamlEntry, YamlNode, YamlValue};
use crate::diagnostic::{Diagnostic, Span, TextOrigin, quoted};

pub const MAX_DEPTH: usize = 64;
/// The most values in a tree, counting every copy that anchors and aliases make.
const MAX_VALUES: usize = 100_000;
const MAX_TEXT: usize = 4 * MAX_BYTES;

/// Reads `text[start..]`. Mistakes that leave the rest readable, such as a repeated key, still give a tree.
pub fn read(
    text: &str,
    start: usize,
    source: TextOrigin,
    mistakes: &mut Vec<Diagnostic>,
) -> Option<YamlNode> {
    let text = &text[start..];
    let mut reader = YamlReader {
        events: Parser::new_from_str(text),
        text,
        start,
        source,
        read_up_to: Span::new(source, start..start),
        anchors: BTreeMap::new(),
        values: 0,
        bytes: 0,
        mistakes,
    };
    reader.document().map_err(|fatal| reader.mistakes.push(fatal)).ok()
}

/// Builds a tree from the YAML parser's events.
struct YamlReader<'a> {
    events: Parser<'a, StrInput<'a>>,
    text: &'a str,
    start: usize,
    source: TextOrigin,
    /// The last event that covered any text.
    read_up_to: Span,
    anchors: BTreeMap<usize, YamlNode>,
    values: usize,
    bytes: usize,
    mistakes: &'a mut Vec<Diagnostic>,
}

impl<'a> YamlReader<'a> {
    fn document(&mut self) -> Result<YamlNode, Diagnostic> {
        // The parser would take a zero byte for the end of the file.
        if let Some((at, c)) = self.text.char_indices().find(|&(_, c)| c < ' ' && !"\n\r\t".contains(c)) {
            let message = format!("the control character U+{:04X} is not allowed", c as u32);
            return Err(Diagnostic::new(self.span(at, at + c.len_utf8()), message));
        }
        let mut root = YamlNode { value: YamlValue::Empty, span: self.span(0, 0) };
        loop {
            match self.next()? {
                (Event::StreamEnd { .. }, _) => return Ok(root),
                (Event::StreamStart { .. } | Event::DocumentStart { .. } | Event::DocumentEnd { .. }, _) => {}
                (event, span) => match self.node(event, span, 0)? {
                    YamlNode { value: YamlValue::Empty, .. } => {}
                    node if matches!(root.value, YamlValue::Empty) => root = node,
                    node => {
                        let second = Diagnostic::new(node.span, "a second YAML document starts here");
                        return Err(second.with_help("a spec is one document; remove the `---` above"));
                    }
                },
            }
        }
    }

    fn next(&mut self) -> Result<(Event<'a>, Span), Diagnostic> {
        loop {
            let (event, span) = match self.events.next() {
                Some(Ok((Event::Comment { .. }, _))) => continue,
                Some(Ok(next)) => next,
                Some(Err(error)) => return Err(self.syntax_error(&error)),
                None => return Err(Diagnostic::new(self.read_up_to, "the YAML ends too early")),
            };
            let span = self.span(self.offset(&span.start), self.offset(&span.end));
            if !span.bytes().is_empty() {
                self.read_up_to = span;
            }
            return Ok((event, span));
        }
    }

    fn node(&mut self, event: Event<'a>, span: Span, depth: usize) -> Result<YamlNode, Diagnostic> {
        if let Some(tag) = event.tag() {
            let message = format!("YAML tags such as {} are not supported", quoted(&tag.original()));
            return Err(Diagnostic::new(span, message).with_help("remove the tag"));
        }
        self.spend(0, depth, span)?;
        let anchor = event.anchor_id();
        let node = match event {
            Event::Scalar { value, style, .. } => YamlNode { value: Self::scalar(&value, style), span },
            Event::SequenceStart { .. } => {
                YamlNode { value: self.list(depth + 1)?, span: span.to(self.read_up_to) }
            }
            Event::MappingStart { .. } => {
                YamlNode { value: self.map(depth + 1)?, span: span.to(self.read_up_to) }
            }
            Event::Alias { anchor_id, .. } => {
                let node = self.anchors.get(&anchor_id).cloned();
                let node =
                    node.ok_or_else(|| Diagnostic::new(span, "this alias lies inside its own anchor"))?;
                self.spend_on_copy(&node, depth, span)?;
                return Ok(node);
            }
            _ => return Err(Diagnostic::new(span, "expected a value")),
        };
        if let Some(anchor) = anchor {
            self.spend_on_copy(&node, depth, span)?;
            self.anchors.insert(anchor, node.clone());
        }
        Ok(node)
    }

    fn scalar(text: &str, style: ScalarStyle) -> YamlValue {
        match style {
            ScalarStyle::Plain { implicit: true, .. } => YamlValue::Empty,
            ScalarStyle::Plain { .. } => plain(text),
            ScalarStyle::SingleQuoted { .. } => YamlValue::Text(text.into(), QuoteStyle::Single),
            ScalarStyle::DoubleQuoted { .. } => YamlValue::Text(text.into(), QuoteStyle::Double),
            _ => YamlValue::Text(text.into(), QuoteStyle::None),
        }
    }

    fn list(&mut self, depth: usize) -> Result<YamlValue, Diagnostic> {
        let mut items = Vec::new();
        loop {
            match self.next()? {
                (Event::SequenceEnd { .. }, _) => return Ok(YamlValue::List(items)),
                (event, span) => items.push(self.node(event, span, depth)?),
            }
        }
    }

    fn map(&mut self, depth: usize) -> Result<YamlValue, Diagnostic> {
        let (mut entries, mut merged) = (Vec::new(), Vec::new());
        let mut written = BTreeMap::new();
        loop {
            let (key, merges, key_span) = match self.next()? {
                (Event::MappingEnd { .. }, _) => break,
                (Event::Scalar { value, style, .. }, span) => {
                    (value.to_string(), value == "<<" && matches!(style, ScalarStyle::Plain { .. }), span)
                }
                (_, span) => return Err(Diagnostic::new(span, "a key must be a word")),
            };
            let (event, span) = self.next()?;
            let node = self.node(event, span, depth)?;
            if let Some(&first) = written.get(&key) {
                let twice = Diagnostic::new(key_span, format!("the key {} is written twice", quoted(&key)));
                self.mistakes
                    .push(twice.with_help("keep one of them").with_note(first, "first written here"));
                continue;
            }
            written.insert(key.clone(), key_span);
            if merges {
                merged = merge_sources(node, key_span)?;
            } else {
                entries.push(YamlEntry { key, key_span, node });
            }
        }
        // The mapping's own keys win, and then the earlier of the merged ones.
        merged.retain(|entry| written.insert(entry.key.clone(), entry.key_span).is_none());
        merged.append(&mut entries);
        Ok(YamlValue::Map(merged))
    }

    fn spend(&mut self, bytes: usize, depth: usize, span: Span) -> Result<(), Diagnostic> {
        self.values += 1;
        self.bytes += bytes;
        let excess = if depth > MAX_DEPTH {
            format!("this is nested more than {MAX_DEPTH} deep")
        } else if self.values > MAX_VALUES {
            format!("the spec holds more than {MAX_VALUES} values, counting what aliases repeat")
        } else if self.bytes > MAX_TEXT {
            format!("aliases repeat more than {} MiB of text", MAX_TEXT >> 20)
        } else {
            return Ok(());
        };
        Err(Diagnostic::new(span, excess))
    }

    fn spend_on_copy(&mut self, node: &YamlNode, depth: usize, span: Span) -> Result<(), Diagnostic> {
        let keys: usize = node.entries().iter().map(|entry| entry.key.len()).sum();
        self.spend(keys + node.text().map_or(0, str::len), depth, span)?;
        let mut children = node.items().iter().chain(node.entries().iter().map(|entry| &entry.node));
        children.try_for_each(|child| self.spend_on_copy(child, depth + 1, span))
    }

    fn syntax_error(&self, error: &ScanError) -> Diagnostic {
        use ErrorKind::*;
        let at = self.offset(error.marker());
        let line = self.text[..at].rfind('\n').map_or(0, |newline| newline + 1);
        let indented_by_tab = self.text[line..].trim_start_matches(' ').starts_with('\t');
        let mistake = Diagnostic::new(self.span(at, at + 1), format!("invalid YAML: {}", error.info()));
        mistake.with_help(match error.kind() {
            _ if indented_by_tab => "YAML is indented with spaces; replace the tabs",
            MappingValueNotAllowed | InvalidColonPlacement => {
                "check the indentation and the brackets above; text that holds `: ` needs quotes or a `|` block"
            }
            ExpectedBlockMappingKey | ExpectedBlockSequenceEntry | InvalidIndentation => {
                "indent the entries of one list or mapping alike, and do not mix `- item` with `key: value`"
            }
            SimpleKeyExpected => "a key needs a colon and a space after it",
            UnknownQuotedScalarEscape | InvalidQuotedScalarHexEscape => {
                "in double quotes a backslash starts an escape; put a Windows path in single quotes"
            }
            UnknownAnchor => "an alias `*name` needs an earlier `&name` in the same text",
            RecursionLimitExceeded => "nest less deeply",
            _ => "look for an unclosed bracket or quote, and put text with special characters in quotes",
        })
    }

    fn offset(&self, marker: &parser::Marker) -> usize {
        self.text.floor_char_boundary(marker.byte_offset().unwrap_or(self.text.len()))
    }

    fn span(&self, from: usize, to: usize) -> Span {
        Span::new(self.source, self.start + from..self.start + to)
    }
}

fn merge_sources(node: YamlNode, key_span: Span) -> Result<Vec<YamlEntry>, Diagnostic> {
    let sources = match node.value {
        YamlValue::List(items) => items,
        _ => vec![node],
    };
    let mut entries = Vec::new();
    for source in sources {
        let YamlValue::Map(more) = source.value else {
            return Err(Diagnostic::new(key_span, "`<<` merges a mapping or a list of mappings"));
        };
        entries.extend(more);
    }
    Ok(entries)
}

/// Reads an unquoted scalar by YAML 1.2's core schema, so `no` and `on` are text. `1_000` is a number, as in
/// YAML 1.1.
fn plain(text: &str) -> YamlValue {
    match text {
        "~" | "null" | "Null" | "NULL" => YamlValue::Null,
        "true" | "True" | "TRUE" => YamlValue::Bool(true),
        "false" | "False" | "FALSE" => YamlValue::Bool(false),
        _ => number(text).unwrap_or_else(|| YamlValue::Text(text.into(), QuoteStyle::None)),
    }
}

fn number(text: &str) -> Option<YamlValue> {
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    match unsigned {
        ".inf" | ".Inf" | ".INF" | ".nan" | ".NaN" | ".NAN" => {
            text.replace('.', "").parse().ok().map(YamlValue::Float)
        }
        _ if text.starts_with("0x") => {
            u64::from_str_radix(&text[2..], 16).ok().map(|int| YamlValue::Int(int.into()))
        }
        _ if text.starts_with("0o") => {
            u64::from_str_radix(&text[2..], 8).ok().map(|int| YamlValue::Int(int.into()))
        }
        _ if unsigned.starts_with(|c: char| c.is_ascii_digit() || c == '.') => {
            let digits = text.replace('_', "");
            digits.parse().map(YamlValue::Int).or_else(|_| digits.parse().map(YamlValue::Float)).ok()
        }
        _ => None,
    }
}
