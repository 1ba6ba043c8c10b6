//! Loads a spec's text into a [`Document`]. Each stage goes on past a mistake, so that one report holds them
//! all.

mod definition;
mod inherit;
mod keys;
mod overrides;
mod paths;
mod points;
pub(crate) mod rules;
pub(crate) mod structure;
pub(crate) mod usage;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use serde_json::{Map, Value as Json, json};

pub use self::rules::ModelInputs;
use crate::diagnostic::{Diagnostic, Diagnostics, MAX_MISTAKES, SourceTexts, Span, TextOrigin};
use crate::library::library;
use crate::schema::shape::SPEC;
use crate::spec::{Spec, Task};
use crate::yaml::{self, MAX_BYTES, YamlNode, YamlValue};
use crate::{Document, SweepPoint};
use structure::InvalidKeys;
use usage::{LayerParser, LayerScope};

const MAX_OVERRIDES: usize = 1000;

/// Reads a spec file, applies `key.path=value` overrides in order, and checks the result.
pub fn load(path: &Path, overrides: &[String]) -> Result<Document, Diagnostics> {
    load_with(path, overrides, &|_| Vec::new())
}

/// Like [`load`], and also reports what `check` finds. See [`parse_with`].
pub fn load_with(
    path: &Path,
    overrides: &[String],
    check: &dyn Fn(&Document) -> Vec<Diagnostic>,
) -> Result<Document, Diagnostics> {
    let name = path.display().to_string();
    let read = || -> io::Result<_> {
        let mut bytes = Vec::new();
        File::open(path)?.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
        // With an absolute folder, the resolved spec means the same wherever it is saved.
        Ok((bytes, std::path::absolute(path)?))
    };
    let (bytes, path) = read().map_err(|error| refusal(format!("cannot read {name}: {error}")))?;
    if bytes.len() > MAX_BYTES {
        return Err(too_large(&name));
    }
    match yaml::decode(&bytes) {
        Ok(text) => parse_with(&name, &text, path.parent().unwrap_or(&path), overrides, check),
        Err(readable) => {
            let readable = yaml::normalize(&readable);
            let span = Span::new(
                TextOrigin::Spec,
                readable.len()..readable.len() + char::REPLACEMENT_CHARACTER.len_utf8(),
            );
            let mistake =
                Diagnostic::new(span, "this is not UTF-8 or UTF-16 text").with_help("save the file as UTF-8");
            let spec = format!("{readable}{}", char::REPLACEMENT_CHARACTER);
            Err(Diagnostics::new(
                vec![mistake],
                Arc::new(SourceTexts { name, spec, ..SourceTexts::default() }),
            ))
        }
    }
}

/// Like [`load`], for text. Reports call it `name`, and its paths are relative to `folder`.
pub fn parse(name: &str, text: &str, folder: &Path, overrides: &[String]) -> Result<Document, Diagnostics> {
    parse_with(name, text, folder, overrides, &|_| Vec::new())
}

/// Like [`parse`], and also reports what `check` finds.
///
/// `check` runs whenever `model` and `layers` are sound. Keys that were wrong elsewhere are then left out
/// or have their defaults.
pub fn parse_with(
    name: &str,
    text: &str,
    folder: &Path,
    overrides: &[String],
    check: &dyn Fn(&Document) -> Vec<Diagnostic>,
) -> Result<Document, Diagnostics> {
    if text.len() > MAX_BYTES {
        return Err(too_large(name));
    }
    if overrides.iter().map(String::len).sum::<usize>() > MAX_BYTES {
        return Err(too_large("the text of the overrides"));
    }
    if overrides.len() > MAX_OVERRIDES {
        return Err(refusal(format!("there are more than {MAX_OVERRIDES} overrides")));
    }
    let overrides = overrides.iter().map(|text| yaml::normalize(text)).collect();
    let mut sources =
        SourceTexts { name: name.into(), spec: yaml::normalize(text), overrides, files: Vec::new() };
    let mut mistakes = Vec::new();
    let tree = read_tree(&mut sources, folder, &mut mistakes);
    let sources = Arc::new(sources);
    let mut document = tree.and_then(|tree| build(tree, &sources, folder, check, &mut mistakes));
    if let Some(document) = document.as_mut().filter(|_| mistakes.is_empty()) {
        document.points = build_points(document, folder, check, &mut mistakes);
    }
    document.filter(|_| mistakes.is_empty()).ok_or_else(|| Diagnostics::new(mistakes, sources))
}

fn build_points(
    document: &Document,
    folder: &Path,
    check: &dyn Fn(&Document) -> Vec<Diagnostic>,
    mistakes: &mut Vec<Diagnostic>,
) -> Vec<SweepPoint> {
    let Some(sweep) = &document.spec.sweep else { return Vec::new() };
    let mut points = Vec::new();
    for (values, tree) in points::settings(document, sweep, mistakes) {
        let mut found = Vec::new();
        let point = build(tree, &document.sources, folder, check, &mut found);
        found.retain(|new| !mistakes.iter().any(|old| (old.span, &old.message) == (new.span, &new.message)));
        let note = || format!("at the point {}", Json::from(values.clone()));
        mistakes.extend(found.into_iter().map(|it| it.with_note(document.span_of("sweep"), note())));
        if mistakes.len() >= MAX_MISTAKES {
            break;
        }
        points.extend(point.map(|document| SweepPoint { values, document }));
    }
    points
}

fn refusal(message: String) -> Diagnostics {
    Diagnostics::new(vec![Diagnostic::new(Span::default(), message)], Arc::default())
}

fn too_large(name: &str) -> Diagnostics {
    refusal(format!("{name} is larger than {} MiB, the limit for a spec", MAX_BYTES >> 20))
}

fn read_tree(sources: &mut SourceTexts, folder: &Path, mistakes: &mut Vec<Diagnostic>) -> Option<YamlNode> {
    let tree = yaml::read(&sources.spec, 0, TextOrigin::Spec, mistakes)?;
    let is_empty = tree.is_null() && sources.overrides.is_empty();
    if is_empty || !(tree.is_null() || matches!(tree.value, YamlValue::Map(_))) {
        let message = format!("{} must hold a mapping, found {}", sources.name, tree.describe());
        mistakes.push(
            Diagnostic::new(tree.span, message).with_help("a spec needs `dataset`, `task` and `model`"),
        );
        return None;
    }
    let mut tree = inherit::resolve(tree, folder, sources, mistakes)?;
    for (text, index) in sources.overrides.iter().zip(0..) {
        overrides::apply(&mut tree, text, TextOrigin::Override(index), mistakes);
    }
    if let Some(entry) = inherit::KEYS.iter().find_map(|key| tree.entry(key)) {
        let mistake = Diagnostic::new(entry.key_span, format!("`--set` cannot change `{}`", entry.key));
        mistakes.push(mistake.with_help("overrides apply once the files are joined; write it in the spec"));
        return None;
    }
    paths::anchor(&mut tree, folder);
    Some(tree)
}

fn build(
    mut tree: YamlNode,
    sources: &Arc<SourceTexts>,
    folder: &Path,
    check: &dyn Fn(&Document) -> Vec<Diagnostic>,
    mistakes: &mut Vec<Diagnostic>,
) -> Option<Document> {
    let (mut sections, invalid_keys) = structure::check(&mut tree, &SPEC, mistakes);
    let before = mistakes.len();
    let mut lowering = LayerParser { sources, mistakes };
    let scope = scope(&tree, &invalid_keys, &mut lowering);
    let model = tree.get("model").map(|model| lowering.calls(model, &scope)).unwrap_or_default();
    if mistakes.len() >= MAX_MISTAKES {
        return None;
    }

    let model_is_sound =
        mistakes.len() == before && invalid_keys.none_at("layers") && invalid_keys.none_at("model");
    let task_is_known = sections.contains_key("task");
    if !model_is_sound {
        sections.insert("model".into(), json!([]));
    }
    let spec =
        typed(sections, folder).map_err(|message| mistakes.push(Diagnostic::new(tree.span, message))).ok()?;
    let mut document = Document {
        spec,
        layers: scope.layers,
        model,
        points: Vec::new(),
        tree: tree.into(),
        sources: sources.clone(),
    };
    mistakes.extend(rules::check(&document, task_is_known.then_some(&document.spec.task), &invalid_keys));
    if model_is_sound {
        let mut found = check(&document);
        if !task_is_known {
            // The task could not be read, so only the mistakes that occur for every kind of task are
            // reported.
            for task in Task::placeholders().into_iter().skip(1) {
                document.spec.task = task;
                let also_found = check(&document);
                found.retain(|mistake| also_found.contains(mistake));
            }
        }
        mistakes.extend(found);
    }
    Some(document)
}

fn scope(tree: &YamlNode, invalid_keys: &InvalidKeys, lowering: &mut LayerParser) -> LayerScope {
    let mut scope = LayerScope { layers: library().clone(), doubtful: Vec::new() };
    for entry in tree.get("layers").map_or(&[][..], YamlNode::entries) {
        let layer = lowering.layer(&entry.key, entry.key_span, &entry.node);
        let written = entry.node.get("args").map_or(&[][..], YamlNode::entries);
        let is_whole = written.len() == layer.args.len()
            && written
                .iter()
                .zip(&layer.args)
                .all(|(it, arg)| it.node.get("default").is_some() == arg.default.is_some());
        if !is_whole || !invalid_keys.none_at(&format!("layers.{}.args", entry.key)) {
            scope.doubtful.push(entry.key.clone());
        }
        scope.layers.insert(entry.key.clone(), layer.into());
    }
    scope
}

/// Builds the typed spec. A required section that was wrong gets a stand-in, so that the others can still be checked.
fn typed(mut sections: Map<String, Json>, folder: &Path) -> Result<Spec, String> {
    sections.entry("dataset").or_insert_with(|| json!({}));
    sections.entry("task").or_insert_with(|| json!(Task::placeholders()[0]));
    let mut spec: Spec = serde_json::from_value(sections.into()).map_err(|error| error.to_string())?;
    for path in spec.paths_mut() {
        *path = folder.join(&path);
        if path.to_str().is_none() {
            return Err(format!("the path {} is not valid Unicode", path.display()));
        }
    }
    Ok(spec)
}
