//! A YAML document in which every key and value records its source location.

use serde_json::Value as Json;

use crate::diagnostic::{Span, quoted};

/// A YAML value, and where it is written.
#[derive(Clone, Debug)]
pub struct YamlNode {
    pub value: YamlValue,
    pub span: Span,
}

/// The contents of a YAML node.
#[derive(Clone, Debug)]
pub enum YamlValue {
    /// `null` or `~`.
    Null,
    /// Nothing after the colon or the dash.
    Empty,
    Bool(bool),
    Int(i128),
    Float(f64),
    Text(String, QuoteStyle),
    List(Vec<YamlNode>),
    Map(Vec<YamlEntry>),
}

/// How a scalar is quoted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QuoteStyle {
    None,
    Single,
    Double,
}

/// One key of a mapping, with its value.
#[derive(Clone, Debug)]
pub struct YamlEntry {
    pub key: String,
    pub key_span: Span,
    pub node: YamlNode,
}

impl YamlEntry {
    /// The span that a diagnostic points at: the value if it is a scalar, else the key.
    pub fn span(&self) -> Span {
        match self.node.value {
            YamlValue::Empty | YamlValue::List(_) | YamlValue::Map(_) => self.key_span,
            _ => self.node.span,
        }
    }
}

impl YamlNode {
    pub fn is_null(&self) -> bool {
        matches!(self.value, YamlValue::Null | YamlValue::Empty)
    }

    pub fn text(&self) -> Option<&str> {
        match &self.value {
            YamlValue::Text(text, _) => Some(text),
            _ => None,
        }
    }

    pub fn number(&self) -> Option<f64> {
        match self.value {
            YamlValue::Int(int) => Some(int as f64),
            YamlValue::Float(float) => Some(float),
            _ => None,
        }
    }

    /// A whole number, also when written as `1e6`.
    pub fn whole_number(&self) -> Option<i128> {
        const EXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
        match self.value {
            YamlValue::Int(int) => Some(int),
            YamlValue::Float(float) if float.fract() == 0.0 && float.abs() < EXACT => Some(float as i128),
            _ => None,
        }
    }

    /// The items of a list. Any other value has none.
    pub fn items(&self) -> &[YamlNode] {
        match &self.value {
            YamlValue::List(items) => items,
            _ => &[],
        }
    }

    /// The entries of a mapping. Any other value has none.
    pub fn entries(&self) -> &[YamlEntry] {
        match &self.value {
            YamlValue::Map(entries) => entries,
            _ => &[],
        }
    }

    pub fn entry(&self, key: &str) -> Option<&YamlEntry> {
        self.entries().iter().find(|entry| entry.key == key)
    }

    /// The value under `key`, unless it is null.
    pub fn get(&self, key: &str) -> Option<&YamlNode> {
        self.entry(key).map(|entry| &entry.node).filter(|node| !node.is_null())
    }

    /// The place of a dotted path or of its nearest written parent, and whether the path itself is written.
    pub fn locate(&self, path: &str) -> (Span, bool) {
        let (mut node, mut span, mut rest) = (self, self.span, path);
        while !rest.is_empty() {
            let (first, tail) = rest.split_once('.').unwrap_or((rest, ""));
            // A key may hold dots itself, as under `expect`.
            let by_key = node.entries().iter().find_map(|entry| {
                let tail = rest.strip_prefix(entry.key.as_str())?;
                Some((
                    &entry.node,
                    entry.span(),
                    if tail.is_empty() { tail } else { tail.strip_prefix('.')? },
                ))
            });
            let by_index =
                || node.items().get(first.parse::<usize>().ok()?).map(|item| (item, item.span, tail));
            match by_key.or_else(by_index) {
                Some(next) => (node, span, rest) = next,
                // A scalar stands for the key of its name, so `optimizer: adam` counts as writing `optimizer.adam`.
                None => return (span, node.text() == Some(rest)),
            }
        }
        (span, !matches!(node.value, YamlValue::Null))
    }

    /// Describes this value, for the "found …" part of an error message.
    pub fn describe(&self) -> String {
        match &self.value {
            YamlValue::Null => "`null`".into(),
            YamlValue::Empty => "nothing".into(),
            YamlValue::Bool(bool) => format!("`{bool}`"),
            YamlValue::Int(int) => int.to_string(),
            YamlValue::Float(float) => format!("{float:?}"),
            YamlValue::Text(text, _) if text.is_empty() => "empty text".into(),
            YamlValue::Text(text, QuoteStyle::None) => quoted(text),
            YamlValue::Text(text, _) => format!("the text {}", quoted(text)),
            YamlValue::List(items) if items.is_empty() => "an empty list".into(),
            YamlValue::List(items) => format!("a list of {}", items.len()),
            YamlValue::Map(entries) if entries.is_empty() => "an empty mapping".into(),
            YamlValue::Map(_) => "a mapping".into(),
        }
    }

    pub fn to_json(&self) -> Json {
        match &self.value {
            YamlValue::Null | YamlValue::Empty => Json::Null,
            YamlValue::Bool(bool) => (*bool).into(),
            YamlValue::Int(int) => {
                serde_json::Number::from_i128(*int).map_or((*int as f64).into(), Json::Number)
            }
            YamlValue::Float(float) => (*float).into(),
            YamlValue::Text(text, _) => text.as_str().into(),
            YamlValue::List(items) => items.iter().map(Self::to_json).collect(),
            YamlValue::Map(entries) => {
                entries.iter().map(|it| (it.key.as_str(), it.node.to_json())).collect()
            }
        }
    }
}
