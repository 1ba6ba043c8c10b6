//! A spec that extends another may leave out keys that are otherwise required.

use serde_json::{Map, Value as Json, json};

use super::shape::{SPEC, SchemaAlternative, ValueSchema};

/// Takes the requirements out of `schema`, and returns a schema that has them for a spec that stands alone.
pub fn relax(schema: &mut Json) -> Json {
    drop_required(schema, false);
    json!({"if": {"required": ["extends"]}, "else": requirements(&SPEC)})
}

/// An alternative of a one-of keeps its one key, which tells it from the others.
fn drop_required(schema: &mut Json, is_alternative: bool) {
    match schema {
        Json::Array(items) => items.iter_mut().for_each(|item| drop_required(item, is_alternative)),
        Json::Object(keywords) => {
            keywords.retain(|keyword, value| is_alternative || !(keyword == "required" && value.is_array()));
            keywords.iter_mut().for_each(|(keyword, value)| drop_required(value, keyword == "oneOf"));
        }
        _ => {}
    }
}

/// A schema of the required keys at and below a place, and of nothing else.
fn requirements(shape: &ValueSchema) -> Map<String, Json> {
    let required: Vec<&String> =
        shape.fields().filter(|field| field.required).map(|field| &field.name).collect();
    let below = shape.fields().map(|field| (field.name.clone(), requirements(&field.shape)));
    let below: Map<String, Json> =
        below.filter(|it| !it.1.is_empty()).map(|(name, it)| (name, it.into())).collect();
    let mut keywords = vec![("required", json!(required)), ("properties", below.into())];
    keywords.extend(shape.0.iter().filter_map(|form| match form {
        SchemaAlternative::Map { value, .. } => Some(("additionalProperties", requirements(value).into())),
        SchemaAlternative::List(list) => Some(("items", requirements(&list.item).into())),
        _ => None,
    }));
    let says_something = |value: &Json| *value != json!([]) && *value != json!({});
    keywords
        .into_iter()
        .filter(|it| says_something(&it.1))
        .map(|(keyword, value)| (keyword.into(), value))
        .collect()
}
