//! Checks a YAML tree against the schema. What is wrong is reported and left out, so the rest stays usable.

use std::collections::BTreeMap;

use serde_json::{Map, Value as Json};

use super::keys::{misplaced, unknown_key};
use crate::diagnostic::{Diagnostic, MAX_MISTAKES, Span, quoted, suggest};
use crate::schema::shape::{
    FieldSchema, ListSchema, NumberSchema, SchemaAlternative, TextFormat, ValueSchema,
};
use crate::spec::{ByteSize, Device};
use crate::yaml::{QuoteStyle, YamlEntry, YamlNode, YamlValue};

/// The paths of the keys whose values were invalid. Later checks skip them, so that one mistake is reported once.
#[derive(Default)]
pub struct InvalidKeys(Vec<String>);

impl InvalidKeys {
    /// Whether nothing was wrong at `path`, above it or below it.
    pub fn none_at(&self, path: &str) -> bool {
        let holds = |outer: &str, inner: &str| {
            inner.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        !self.0.iter().any(|invalid| holds(invalid, path) || holds(path, invalid))
    }
}

/// Returns the valid keys of a record, in the form that serde expects. Misspelt keys are corrected in the
/// tree.
pub fn check(
    root: &mut YamlNode,
    shape: &ValueSchema,
    mistakes: &mut Vec<Diagnostic>,
) -> (Map<String, Json>, InvalidKeys) {
    let mut walk = SchemaValidator { mistakes, invalid_keys: InvalidKeys::default() };
    let span = root.span;
    let record = walk.record(root, shape, KeyPlace { path: "", span });
    (record, walk.invalid_keys)
}

/// The mistake of finding `node` where `expected` should be.
pub fn mismatch(node: &YamlNode, span: Span, subject: &str, expected: &str) -> Diagnostic {
    let found = node.describe();
    let mut mistake = Diagnostic::new(span, format!("{subject} must be {expected}, found {found}"));
    let is_number = |text: &str| text.trim().parse::<f64>().is_ok_and(f64::is_finite);
    let help = match &node.value {
        YamlValue::Float(float) if !float.is_finite() => Some("write a finite number"),
        YamlValue::Text(text, quotes) => {
            let (wants_number, wants_bool) = (expected.contains("number"), expected.contains("`true`"));
            match text.to_lowercase().as_str() {
                "true" | "false" if wants_bool && *quotes != QuoteStyle::None => Some("remove the quotes"),
                "yes" | "y" | "on" if wants_bool => Some("write `true`"),
                "no" | "n" | "off" if wants_bool => Some("write `false`"),
                "none" => Some("leave the key out, or remove it with `--set key=null`"),
                text if wants_number && is_number(text) && *quotes != QuoteStyle::None => {
                    Some("remove the quotes")
                }
                text if wants_number && text.contains(',') => {
                    Some("write a decimal point, and a list in `[ ]`")
                }
                _ => None,
            }
        }
        YamlValue::Bool(_) | YamlValue::Int(_) | YamlValue::Float(_) if expected.starts_with("text") => {
            Some("if this is a name, put it in quotes")
        }
        _ if expected == "a list of layers" => Some("start each layer's line with `- `, or write `[relu]`"),
        YamlValue::Int(_) | YamlValue::Float(_) if expected == "a list" => Some("put it in `[ ]`"),
        _ => None,
    };
    mistake.help = help.map(String::from);
    mistake
}

/// The path and the span of the value that is being checked.
#[derive(Clone, Copy)]
struct KeyPlace<'a> {
    path: &'a str,
    /// The span to report for a mistake in the value as a whole.
    span: Span,
}

impl KeyPlace<'_> {
    fn child(&self, key: &str) -> String {
        if self.path.is_empty() { key.into() } else { format!("{}.{key}", self.path) }
    }

    fn subject(&self) -> String {
        if self.path.is_empty() { "the spec".into() } else { quoted(self.path) }
    }
}

/// Checks a tree against the schema, and collects what is wrong.
struct SchemaValidator<'a> {
    mistakes: &'a mut Vec<Diagnostic>,
    invalid_keys: InvalidKeys,
}

impl SchemaValidator<'_> {
    fn fail(&mut self, path: &str, mistake: Diagnostic) -> Option<Json> {
        if self.mistakes.len() < MAX_MISTAKES {
            self.invalid_keys.0.push(path.into());
            self.mistakes.push(mistake);
        }
        None
    }

    fn value(&mut self, node: &mut YamlNode, shape: &ValueSchema, at: KeyPlace) -> Option<Json> {
        let has = |form| shape.0.contains(&form);
        let is_map = |form: &&SchemaAlternative| matches!(form, SchemaAlternative::Map { .. });
        match &node.value {
            // A layer is checked against its definition, and a sweep's value where it is used.
            _ if has(SchemaAlternative::Layer) || shape.0.is_empty() => Some(node.to_json()),
            YamlValue::Empty if has(SchemaAlternative::Null) && shape.has_defaults() => {
                let help = "write `{}` after it for the defaults, or `null` to go without";
                self.fail(
                    at.path,
                    Diagnostic::new(at.span, format!("{} is empty", at.subject())).with_help(help),
                )
            }
            YamlValue::Null | YamlValue::Empty if has(SchemaAlternative::Null) => Some(Json::Null),
            YamlValue::Null | YamlValue::Empty if shape.has_defaults() => Some(Map::new().into()),
            YamlValue::Bool(bool) if has(SchemaAlternative::Bool) => Some((*bool).into()),
            YamlValue::Int(_) | YamlValue::Float(_) => self.number(node, shape, at),
            YamlValue::Text(text, _) => self.text(text, node, shape, at),
            YamlValue::List(_) if let Some(list) = shape.list() => self.list(node, list, at),
            YamlValue::Map(entries) if shape.is_one_of() && !entries.is_empty() => {
                self.one_of(node, shape, at)
            }
            YamlValue::Map(_)
                if let Some(SchemaAlternative::Map { value, max }) = shape.0.iter().find(is_map) =>
            {
                self.map(node, value, *max, at)
            }
            YamlValue::Map(_) if !shape.is_one_of() && shape.fields().next().is_some() => {
                let record = self.record(node, shape, at);
                let complete =
                    shape.fields().all(|field| !field.required || record.contains_key(&field.name));
                complete.then(|| record.into())
            }
            _ => self.mismatch(node, shape, at),
        }
    }

    fn entry(&mut self, entry: &mut YamlEntry, shape: &ValueSchema, parent: KeyPlace) -> Option<Json> {
        let at = KeyPlace { path: &parent.child(&entry.key), span: entry.span() };
        self.value(&mut entry.node, shape, at)
    }

    fn mismatch(&mut self, node: &YamlNode, shape: &ValueSchema, at: KeyPlace) -> Option<Json> {
        let mut mistake = mismatch(node, at.span, &at.subject(), &shape.describe());
        let words = shape.0.iter().filter_map(|form| match form {
            SchemaAlternative::Word { word, .. }
            | SchemaAlternative::Variant(FieldSchema { name: word, .. }) => Some(word.as_str()),
            _ => None,
        });
        let keys: Vec<&str> = shape.fields().map(|field| field.name.as_str()).collect();
        // `gpu` is treated as `cuda`, because the closest spelling, `cpu`, is not what was meant.
        let word = node.text().map(|text| if text.eq_ignore_ascii_case("gpu") { "cuda" } else { text });
        if let Some(close) = word.and_then(|word| suggest(word, words)) {
            mistake.help = Some(format!("did you mean `{close}`?"));
        } else if at.path == "dataset"
            && let Some(text) = node.text()
        {
            let key = if text.contains(['/', '\\']) { "path" } else { "name" };
            mistake.help = Some(format!("did you mean {}?", quoted(&format!("dataset: {{{key}: {text}}}"))));
        } else if !shape.is_one_of() && !keys.is_empty() {
            mistake.help = Some(format!("its keys: {}", keys.join(", ")));
        }
        self.fail(at.path, mistake)
    }

    fn number(&mut self, node: &YamlNode, shape: &ValueSchema, at: KeyPlace) -> Option<Json> {
        let fits = |number: &&NumberSchema| {
            node.number().is_some_and(|value| number.contains(value))
                && (number.whole.is_none() || node.whole_number().is_some())
        };
        let mut numbers = shape
            .0
            .iter()
            .filter_map(|form| if let SchemaAlternative::Number(it) = form { Some(it) } else { None });
        let Some(number) = numbers.find(fits) else { return self.mismatch(node, shape, at) };
        match number.whole.zip(node.whole_number()) {
            None => node.number().map(Json::from),
            Some(((min, max), int)) if (min..=max).contains(&int) => {
                serde_json::Number::from_i128(int).map(Json::from)
            }
            Some(((min, max), int)) => {
                let expected = if int < min { format!("at least {min}") } else { format!("at most {max}") };
                self.fail(at.path, mismatch(node, at.span, &at.subject(), &expected))
            }
        }
    }

    fn text(&mut self, text: &str, node: &YamlNode, shape: &ValueSchema, at: KeyPlace) -> Option<Json> {
        let accepts = |form: &SchemaAlternative| match form {
            SchemaAlternative::Word { word, .. } => word == text,
            SchemaAlternative::Text(TextFormat::Any | TextFormat::Expression) => !text.trim().is_empty(),
            SchemaAlternative::Text(TextFormat::Device) => text.parse::<Device>().is_ok(),
            SchemaAlternative::Text(TextFormat::Size) => text.parse::<ByteSize>().is_ok(),
            _ => false,
        };
        if shape.0.iter().any(accepts) {
            return Some(text.into());
        }
        let Some(variant) = shape.field(text).filter(|_| shape.is_one_of()) else {
            return self.mismatch(node, shape, at);
        };
        if variant.shape.has_defaults() {
            return Some(Json::from_iter([(text, Map::new())]));
        }
        let needed = variant.shape.fields().filter(|field| field.required);
        let needed: Vec<String> = needed.map(|field| format!("{}: …", field.name)).collect();
        let body = if needed.is_empty() { "…".into() } else { format!("{{{}}}", needed.join(", ")) };
        let mistake = Diagnostic::new(at.span, format!("`{text}` needs more than its name"));
        self.fail(at.path, mistake.with_help(format!("write `{{{text}: {body}}}`")))
    }

    fn list(&mut self, node: &mut YamlNode, list: &ListSchema, at: KeyPlace) -> Option<Json> {
        let count = node.items().len();
        if !(list.min..=list.max).contains(&count) {
            let expected = match (list.min, list.max) {
                (min, max) if min == max => format!("a list of {min}"),
                (min, _) if count < min => format!("a list of at least {min}"),
                (_, max) => format!("a list of at most {max}"),
            };
            return self.fail(at.path, mismatch(node, at.span, &at.subject(), &expected));
        }
        let YamlValue::List(items) = &mut node.value else { return None };
        let (mut values, mut seen) = (Vec::new(), BTreeMap::new());
        for (index, item) in items.iter_mut().enumerate() {
            let place = KeyPlace { path: &at.child(&index.to_string()), span: item.span };
            let Some(value) = self.value(item, &list.item, place) else { continue };
            if list.unique && seen.insert(value.to_string(), index).is_some() {
                let twice =
                    Diagnostic::new(item.span, format!("{} lists {} twice", at.subject(), item.describe()));
                self.fail(at.path, twice.with_help("remove one of them"));
            }
            values.push(value);
        }
        (values.len() == count).then(|| values.into())
    }

    fn map(&mut self, node: &mut YamlNode, shape: &ValueSchema, max: usize, at: KeyPlace) -> Option<Json> {
        let YamlValue::Map(entries) = &mut node.value else { return None };
        if entries.len() > max {
            entries.truncate(max);
            return self.fail(
                at.path,
                Diagnostic::new(at.span, format!("{} has more than {max} entries", at.subject())),
            );
        }
        Some(
            entries
                .iter_mut()
                .filter_map(|entry| Some((entry.key.clone(), self.entry(entry, shape, at)?)))
                .collect(),
        )
    }

    fn record(&mut self, node: &mut YamlNode, shape: &ValueSchema, at: KeyPlace) -> Map<String, Json> {
        let record = self.fields(node, shape, at);
        for field in shape.fields().filter(|field| field.required && node.entry(&field.name).is_none()) {
            let missing =
                Diagnostic::new(at.span, format!("{} needs the key `{}`", at.subject(), field.name));
            self.fail(&at.child(&field.name), missing.with_help(format!("{}: {}", field.name, field.doc)));
        }
        record
    }

    fn one_of(&mut self, node: &mut YamlNode, shape: &ValueSchema, at: KeyPlace) -> Option<Json> {
        let chosen = self.fields(node, shape, at);
        let mut written = node.entries().iter().filter(|entry| shape.field(&entry.key).is_some());
        if let (Some(first), Some(second)) = (written.next(), written.next()) {
            let message = format!("{} has both `{}` and `{}`", at.subject(), first.key, second.key);
            return self
                .fail(at.path, Diagnostic::new(second.key_span, message).with_help("keep one of them"));
        }
        (chosen.len() == 1).then(|| chosen.into())
    }

    fn fields(&mut self, node: &mut YamlNode, shape: &ValueSchema, at: KeyPlace) -> Map<String, Json> {
        let mut unwritten: Vec<&FieldSchema> =
            shape.fields().filter(|field| node.entry(&field.name).is_none()).collect();
        if shape.is_one_of() && unwritten.len() < shape.fields().count() {
            unwritten.clear();
        }
        let mut values = Map::new();
        let YamlValue::Map(entries) = &mut node.value else { return values };
        for entry in entries {
            let value = match shape.field(&entry.key) {
                Some(field) => self.entry(entry, &field.shape, at),
                None if self.mistakes.len() >= MAX_MISTAKES => None,
                None => self.stray(entry, shape, &mut unwritten, at),
            };
            values.extend(value.map(|value| (entry.key.clone(), value)));
        }
        values
    }

    /// Reports an unknown key. A misspelt one is then read as what was meant, so that mistakes below it
    /// show up too, and it is not also reported as missing.
    fn stray(
        &mut self,
        entry: &mut YamlEntry,
        shape: &ValueSchema,
        unwritten: &mut Vec<&FieldSchema>,
        at: KeyPlace,
    ) -> Option<Json> {
        let keys: Vec<&str> = shape.fields().map(|field| field.name.as_str()).collect();
        self.fail(&at.child(&entry.key), unknown_key(&entry.key, entry.key_span, at.path, &keys));
        let meant = suggest(&entry.key, keys).filter(|_| misplaced(&entry.key, at.path).is_none())?;
        let field = unwritten.remove(unwritten.iter().position(|field| field.name == meant)?);
        entry.key.clone_from(&field.name);
        self.invalid_keys.0.push(at.child(meant));

        let reported = self.mistakes.len();
        let value = self.entry(entry, &field.shape, at);
        // If a scalar does not fit the guessed key, the guess is probably wrong, so no second mistake is
        // reported.
        if entry.node.entries().is_empty() {
            self.mistakes.truncate(reported);
        }
        value
    }
}
