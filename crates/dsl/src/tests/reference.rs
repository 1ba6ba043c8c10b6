//! Writes the reference page: `reference.md`, filled in from the schema and the library.

use serde_json::Value as Json;

use crate::diagnostic::SourceTexts;
use crate::language::Layer;
use crate::load::rules::COUNTERS;
use crate::load::usage::expected;
use crate::schema::shape::{FieldSchema, SPEC, SchemaAlternative, ValueSchema};

pub fn page() -> String {
    let mut keys = Keys::default();
    keys.text += &format!("## Top level\n\n{HEADER}");
    SPEC.fields().for_each(|field| keys.row(&field.name, field));
    for field in SPEC.fields().filter(|field| children(&field.shape).1.fields().next().is_some()) {
        keys.text += &format!("\n## `{}`\n\n{}\n\n{HEADER}", field.name, field.doc);
        keys.listed.clear();
        keys.rows("", &field.shape);
    }
    let layers: Vec<String> = crate::library().values().map(|it| layer(it)).collect();
    include_str!("reference.md")
        .replace("{keys}", &keys.text)
        .replace("{layers}", &layers.join("\n"))
        .replace("{counters}", &COUNTERS.map(|name| format!("`{name}`")).join(", "))
}

const HEADER: &str = "| Key | Value | Default | Meaning |\n| --- | --- | --- | --- |\n";

#[derive(Default)]
struct Keys {
    text: String,
    /// The mappings whose keys this section has listed already.
    listed: Vec<(String, &'static ValueSchema)>,
}

/// The shape that holds the keys below a key, and the part of their path that the user chooses.
fn children(shape: &ValueSchema) -> (&'static str, &ValueSchema) {
    shape.map_value().map_or(("", shape), |value| ("<name>.", value))
}

impl Keys {
    fn rows(&mut self, prefix: &str, shape: &'static ValueSchema) {
        let (chosen, shape) = children(shape);
        for field in shape.fields() {
            let path = format!("{prefix}{chosen}{}", field.name);
            self.row(&path, field);
            if self.listed_as(&field.shape).is_none() && children(&field.shape).1.fields().next().is_some() {
                self.rows(&format!("{path}."), &field.shape);
                self.listed.push((path, &field.shape));
            }
        }
    }

    fn listed_as(&self, shape: &ValueSchema) -> Option<&str> {
        self.listed.iter().find(|(_, listed)| *listed == shape).map(|(path, _)| path.as_str())
    }

    fn row(&mut self, path: &str, field: &FieldSchema) {
        let value = self
            .listed_as(&field.shape)
            .map_or_else(|| describe(&field.shape), |same| format!("as `{same}`"));
        let default = match &field.default {
            Some(Json::Object(entries)) if field.shape.is_one_of() => {
                entries.keys().map(|key| format!("`{key}`")).collect()
            }
            Some(Json::Object(_)) => String::new(),
            Some(Json::String(text)) => format!("`{text}`"),
            Some(value) => format!("`{value}`"),
            None if field.required => "required".into(),
            None => String::new(),
        };
        let forms = field.shape.0.iter().chain(field.shape.list().into_iter().flat_map(|list| &list.item.0));
        let words = forms.filter_map(|form| match form {
            SchemaAlternative::Word { word, doc } if !doc.is_empty() && self.first_mention(doc) => {
                Some(format!("<br>`{word}`: {doc}"))
            }
            _ => None,
        });
        let words: String = words.collect();
        self.text += &format!("| `{path}` | {value} | {default} | {}{words} |\n", field.doc);
    }

    fn first_mention(&self, doc: &str) -> bool {
        !self.text.contains(doc)
    }
}

fn describe(shape: &ValueSchema) -> String {
    match (shape.list(), shape.map_value()) {
        (Some(list), _) if list.item.0 != [SchemaAlternative::Layer] => {
            format!("{}; each item {}", shape.describe(), list.item.describe())
        }
        (_, Some(value)) => format!("names, each with {}", value.describe()),
        _ => shape.describe(),
    }
}

fn layer(layer: &Layer) -> String {
    let mut text = format!("### `{}`\n\n{}\n", layer.name, layer.doc);
    if !layer.args.is_empty() {
        text += "\n| Argument | Value | Default | Meaning |\n| --- | --- | --- | --- |\n";
    }
    for arg in &layer.args {
        let default = arg.default.as_ref().map_or("required".into(), |default| {
            format!("`{}`", &SourceTexts::default().text(default.span.source())[default.span.bytes()])
        });
        text += &format!("| `{}` | {} | {default} | {} |\n", arg.name, expected(arg), arg.doc);
    }
    text
}
