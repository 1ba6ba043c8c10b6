//! Adds each key's range and default to its description, since an editor shows only the description.

use serde_json::{Value as Json, json};

use super::shape::{NumberSchema, SchemaAlternative, ValueSchema};

pub fn add(schema: &mut Json, definitions: &Json) {
    match schema {
        Json::Array(items) => items.iter_mut().for_each(|item| add(item, definitions)),
        Json::Object(keywords) => {
            // An alternative of a one-of is described as a whole, and not at its only key.
            let whole = keywords.get("description").cloned().unwrap_or_default();
            let keys = keywords.get_mut("properties").and_then(Json::as_object_mut);
            for key in keys.into_iter().flat_map(|keys| keys.values_mut()).filter(|key| key.is_object()) {
                let shape = ValueSchema::new(key, definitions);
                let range = shape.0.iter().any(is_bounded).then(|| shape.describe());
                let doc = key.get("description").unwrap_or(&whole).as_str().unwrap_or_default();
                key["description"] = description(doc, range, key.get("default"));
            }
            keywords.values_mut().for_each(|value| add(value, definitions));
        }
        _ => {}
    }
}

fn is_bounded(form: &SchemaAlternative) -> bool {
    matches!(form, SchemaAlternative::Number(NumberSchema { min, max, above, below, .. }) if min.or(*max).or(*above).or(*below).is_some())
}

pub fn description(doc: &str, range: Option<String>, default: Option<&Json>) -> Json {
    let default = default.and_then(|default| match default {
        // A mapping shows no default, because its keys have their own.
        Json::Object(_) => None,
        Json::String(text) => Some(format!("Default: `{text}`.")),
        value => Some(format!("Default: `{value}`.")),
    });
    let facts: Vec<String> =
        range.map(|range| format!("Takes {range}.")).into_iter().chain(default).collect();
    json!(format!("{}\n\n{}", doc.trim().replace('\n', " "), facts.join(" ")).trim_end())
}
