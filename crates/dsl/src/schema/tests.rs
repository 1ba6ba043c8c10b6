//! The schema tells an editor all that the loader knows.

use serde_json::{Value as Json, json};

use super::schema;
use super::shape::{SPEC, SchemaAlternative, ValueSchema};
use crate::language::ArgKind;
use crate::library::library;

/// The schema and every alternative that it refers to.
fn alternatives<'a>(schema: &'a Json, root: &'a Json) -> Vec<&'a Json> {
    let target = schema["$ref"].as_str().map(|path| root.pointer(&path[1..]).expect(path));
    let listed = ["anyOf", "oneOf"].into_iter().filter_map(|keyword| schema[keyword].as_array()).flatten();
    [schema]
        .into_iter()
        .chain(target.into_iter().chain(listed).flat_map(|it| alternatives(it, root)))
        .collect()
}

fn offers(forms: &[&Json], word: &str) -> bool {
    forms
        .iter()
        .any(|it| it["const"] == word || it["enum"].as_array().is_some_and(|all| all.contains(&json!(word))))
}

/// Compares one place of the schema with the loader's shape for it. Returns the number of keys below.
fn compare(path: &str, shape: &ValueSchema, schema: &Json, root: &Json) -> usize {
    let forms = alternatives(schema, root);
    let below = |keyword: &str| {
        let found = forms.iter().filter_map(|form| form.get(keyword)).filter(|it| it.is_object());
        json!({"anyOf": found.collect::<Vec<_>>()})
    };
    let mut keys = 0;
    for form in &shape.0 {
        match form {
            SchemaAlternative::Word { word, .. } => {
                assert!(offers(&forms, word), "{path} does not offer {word}")
            }
            SchemaAlternative::Number(number) => {
                let keywords = ["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum"];
                let bounds = [number.min, number.max, number.above, number.below];
                assert!(
                    forms.iter().any(|it| keywords.map(|key| it[key].as_f64()) == bounds),
                    "{path}'s range"
                );
            }
            SchemaAlternative::List(list) => keys += compare(path, &list.item, &below("items"), root),
            SchemaAlternative::Map { value, .. } if path != ".expect" => {
                keys += compare(path, value, &below("additionalProperties"), root);
            }
            _ => {}
        }
    }
    for field in shape.fields() {
        let path = format!("{path}.{}", field.name);
        let key = forms.iter().find_map(|form| form["properties"].get(&field.name)).expect(&path);
        let description = key["description"].as_str().unwrap_or_default();
        assert!(!field.doc.is_empty() && description.starts_with(&field.doc), "{path} says: {description}");
        assert_eq!(key.get("default"), field.default.as_ref(), "{path}");
        let has_plain_default = field.default.as_ref().is_some_and(|default| !default.is_object());
        assert_eq!(description.contains("Default: `"), has_plain_default, "{path} says: {description}");
        keys += 1 + compare(&path, &field.shape, key, root);
    }
    keys
}

#[test]
fn every_key_has_its_description_default_range_and_words() {
    let root = schema();
    assert!(compare("", &SPEC, &root, &root) > 200);
    assert_eq!(
        root["$defs"]["ScalarCode"]["properties"]["bits"]["description"],
        "Bits for each value.\n\nTakes a whole number from 1 to 8. Default: `1`."
    );
}

#[test]
fn every_built_in_layer_has_its_description_defaults_ranges_and_words() {
    let root = schema();
    let uses = alternatives(&root["$defs"]["BuiltInLayer"], &root);
    for layer in library().values().filter(|layer| layer.inputs.len() == 1) {
        let name = &layer.name;
        assert_eq!(offers(&uses, name), layer.args.iter().all(|arg| arg.default.is_some()), "{name}");
        let key = uses.iter().find_map(|form| form["properties"].get(name)).expect(name);
        assert!(!layer.doc.is_empty() && key["description"] == layer.doc.trim(), "{name}");
        for arg in &layer.args {
            let path = format!("{name}.{}", arg.name);
            let forms = alternatives(key, &root);
            let key = forms.iter().find_map(|form| form["properties"].get(&arg.name)).expect(&path);
            assert!(
                !arg.doc.is_empty() && key["description"].as_str().unwrap().starts_with(&arg.doc),
                "{path}"
            );
            assert_eq!(key.get("default").is_some(), arg.default.is_some(), "{path}");
            assert_eq!((key["minimum"].as_f64(), key["maximum"].as_f64()), (arg.min, arg.max), "{path}");
            if let ArgKind::Choice(options) = &arg.kind {
                assert_eq!(key["enum"], json!(options), "{path}");
            }
        }
    }
}
