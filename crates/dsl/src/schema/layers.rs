//! The schema of a layer's use, from the library.

use serde_json::{Map, Value as Json, json};

use super::hints::description;
use crate::language::{ArgKind, ExprKind, Layer, LayerArg};
use crate::library::library;
use crate::load::usage::expected;

/// The schema of a use of any layer, built in or the user's own.
pub fn any() -> Json {
    // Naming the scalar types would have editors offer `true` and `false` for every argument.
    let value = json!({"anyOf": [{"not": {"type": ["object", "array", "null"]}}, list()]});
    json!({
        "description": "One use of a layer: `relu`, `dropout: 0.5` or `gcn: {out: 16}`.",
        "anyOf": [{"$ref": "#/$defs/BuiltInLayer"}, {"type": "string"}, {
            "type": "object",
            "minProperties": 1,
            "maxProperties": 1,
            "additionalProperties":
                {"anyOf": [value, {"type": ["object", "null"], "additionalProperties": value}]},
        }],
    })
}

pub fn built_in() -> Json {
    let layers = || library().values().filter(|layer| layer.inputs.len() == 1);
    let bare = layers().filter(|layer| required(&layer.args).is_empty());
    let mut forms: Vec<Json> =
        bare.map(|layer| json!({"description": layer.doc.trim(), "const": layer.name})).collect();
    let properties: Map<_, _> = layers().map(|layer| (layer.name.clone(), arguments(layer))).collect();
    forms.push(json!({
        "type": "object",
        "properties": properties,
        "additionalProperties": false,
        "minProperties": 1,
        "maxProperties": 1,
    }));
    json!({"anyOf": forms})
}

/// The schema of the value under a layer's name: its arguments by name, or the first argument's value alone.
fn arguments(layer: &Layer) -> Json {
    let needed = required(&layer.args);
    let properties: Map<_, _> = layer.args.iter().map(|arg| (arg.name.clone(), argument(arg))).collect();
    let mut named =
        json!({"type": ["object", "null"], "properties": properties, "additionalProperties": false});
    if !needed.is_empty() {
        named["type"] = json!(["object"]);
        named["required"] = json!(needed);
    }
    let first = layer.args.split_first().filter(|(_, others)| required(others).is_empty());
    let mut schema = match first.map(|(first, _)| values(first)) {
        None => named,
        Some(bare) if bare.get("enum").is_some() => json!({"anyOf": [named, bare]}),
        // Each keyword applies to one type only, so the two schemas can be merged. A validator then reports
        // the keyword that failed.
        Some(bare) => {
            let types: Vec<Json> =
                [&named, &bare].iter().filter_map(|it| it["type"].as_array()).flatten().cloned().collect();
            bare.as_object().into_iter().flatten().for_each(|(key, value)| named[key] = value.clone());
            named["type"] = types.into();
            named
        }
    };
    schema["description"] = json!(layer.doc.trim());
    schema
}

fn required(args: &[LayerArg]) -> Vec<&str> {
    args.iter().filter(|arg| arg.default.is_none()).map(|arg| arg.name.as_str()).collect()
}

fn argument(arg: &LayerArg) -> Json {
    let default = arg.default.as_ref().and_then(|default| match &default.kind {
        ExprKind::Int(int) => Some(json!(int)),
        ExprKind::Float(float) => Some(json!(float)),
        ExprKind::Bool(bool) => Some(json!(bool)),
        ExprKind::Text(text) | ExprKind::Name(text) => Some(json!(text)),
        _ => None,
    });
    let mut schema = values(arg);
    schema["description"] =
        description(&arg.doc, arg.min.or(arg.max).map(|_| expected(arg)), default.as_ref());
    if let Some(default) = default {
        schema["default"] = default;
    }
    if arg.name == "out" {
        // These alternatives restrict nothing, and are there for editors to offer.
        schema["anyOf"] = json!([{}, {"const": "classes"}, {"const": "in"}]);
    }
    schema
}

fn values(arg: &LayerArg) -> Json {
    // Text is an expression, such as `classes`.
    let mut schema = match &arg.kind {
        ArgKind::Int => json!({"type": ["integer", "string"]}),
        ArgKind::Float => json!({"type": ["number", "string"]}),
        ArgKind::Bool => json!({"type": ["boolean", "string"]}),
        ArgKind::Choice(options) => json!({"enum": options}),
        ArgKind::Layers => list(),
    };
    for (keyword, bound) in [("minimum", arg.min), ("maximum", arg.max)] {
        if let Some(bound) = bound {
            schema[keyword] = json!(bound);
        }
    }
    schema
}

fn list() -> Json {
    json!({"type": ["array"], "items": {"$ref": "#/$defs/LayerUse"}, "minItems": 1})
}
