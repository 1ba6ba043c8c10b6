//! The JSON Schema, generated from the types and the library.

mod hints;
mod inherited;
mod layers;
pub(crate) mod shape;
#[cfg(test)]
mod tests;

use serde_json::{Map, Value as Json, json};

use crate::load::rules::COUNTERS;
use crate::spec::{Metric, Spec, Task};

/// The JSON Schema of a spec.
pub fn schema() -> Json {
    let mut schema = schemars::schema_for!(Spec).to_value();
    let definitions = schema["$defs"].clone();
    hints::add(&mut schema, &definitions);
    add_shorthands(&mut schema, &definitions);
    let required_keys = inherited::relax(&mut schema);
    // The title is removed, because editors would show it above every key's description.
    schema.as_object_mut().map(|keywords| keywords.shift_remove("title"));
    schema["properties"]["expect"]["properties"] = figures().into();
    schema["properties"]["expect"]["patternProperties"] = figures_by_step();
    schema["properties"]["expect"]["additionalProperties"] = json!(false);

    // A user's layer may have any name and arguments, even under a built-in name. So the library's layers
    // are offered everywhere, and enforced in specs that define none.
    schema["$defs"]["LayerUse"] = layers::any();
    schema["$defs"]["BuiltInLayer"] = layers::built_in();
    let known_layers = json!({
        "if": {"anyOf": [{"required": ["layers"]}, {"required": ["imports"]}, {"required": ["extends"]}]},
        "else": {"properties": {"model": {"items": {"$ref": "#/$defs/BuiltInLayer"}}}},
    });
    schema["allOf"] = json!([required_keys, known_layers]);
    schema
}

/// The keys of `expect`.
fn figures() -> Map<String, Json> {
    let metrics = [("test", "test"), ("val", "validation")].into_iter().flat_map(|(part, rows)| {
        let names = Metric::ALL.map(Metric::name);
        names.map(|name| (format!("{part}.{name}"), format!("Bounds on `{name}` over the {rows} rows.")))
    });
    let counters =
        COUNTERS.map(|name| (format!("counters.{name}"), format!("Bounds on the counter `{name}`.")));
    let bounds = |(key, description)| (key, json!({"$ref": "#/$defs/Bounds", "description": description}));
    metrics.chain(counters).map(bounds).collect()
}

/// The keys of `expect` for one step of a forecast, such as `test.mae@3`.
fn figures_by_step() -> Json {
    let names = Vec::from_iter(Task::all_metrics_by_step().into_iter().map(Metric::name));
    let pattern = format!(r"^(test|val)\.({})@[1-9][0-9]*$", names.join("|"));
    json!({pattern: {"$ref": "#/$defs/Bounds", "description": "Bounds on a metric at one step of the horizon."}})
}

/// Extends the schema with shorthands: a mapping whose keys are all optional may be left empty, and such an
/// alternative may be written as its name alone. Also drops `format`, whose values are the loader's own and
/// make strict validators refuse the schema.
fn add_shorthands(schema: &mut Json, definitions: &Json) {
    match schema {
        Json::Array(items) => items.iter_mut().for_each(|item| add_shorthands(item, definitions)),
        Json::Object(keywords) => {
            keywords.retain(|keyword, value| !(keyword == "format" && value.is_string()));
            keywords.values_mut().for_each(|value| add_shorthands(value, definitions));
            if has_defaults(schema) {
                schema["type"] = json!(["object", "null"]);
            }
            if let Some(Json::Array(variants)) = schema.get_mut("oneOf") {
                let bare: Vec<Json> =
                    variants.iter().filter_map(|variant| bare_name(variant, definitions)).collect();
                variants.extend(bare);
            }
        }
        _ => {}
    }
}

fn has_defaults(schema: &Json) -> bool {
    schema["type"] == "object" && schema.get("required").is_none()
}

fn bare_name(variant: &Json, definitions: &Json) -> Option<Json> {
    let (name, body) = variant["properties"].as_object()?.iter().next()?;
    let body = &definitions[body["$ref"].as_str()?.rsplit('/').next()?];
    has_defaults(body)
        .then(|| json!({"description": variant["description"], "type": "string", "const": name}))
}
