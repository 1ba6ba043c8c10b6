//! Lists the keys of the JSON Schema.

use serde_json::Value;

/// The path of every key that has no keys below it, with `*` for a name that the user chooses.
///
/// The figures of `expect` and the arguments of built-in layers have tests of their own, which also read the schema.
pub fn keys(schema: &Value) -> Vec<String> {
    let mut paths = Vec::new();
    walk(schema, schema, "", &mut paths);
    paths.sort();
    paths.dedup();
    let is_leaf = |path: &&String| !paths.iter().any(|other| other.starts_with(&format!("{path}.")));
    paths.iter().filter(is_leaf).cloned().collect()
}

fn walk(node: &Value, schema: &Value, path: &str, paths: &mut Vec<String>) {
    let below = |key: &str| if path.is_empty() { key.into() } else { format!("{path}.{key}") };
    if let Some(name) =
        node["$ref"].as_str().and_then(|it| it.rsplit('/').next()).filter(|&it| it != "LayerUse")
    {
        walk(&schema["$defs"][name], schema, path, paths);
    }
    let alternatives =
        ["anyOf", "oneOf", "allOf"].into_iter().filter_map(|keyword| node[keyword].as_array()).flatten();
    alternatives.chain(node.get("items")).for_each(|other| walk(other, schema, path, paths));
    for (key, value) in node["properties"].as_object().into_iter().flatten() {
        let path = below(if path == "expect" { "*" } else { key });
        walk(value, schema, &path, paths);
        paths.push(path);
    }
    if node["additionalProperties"].is_object() {
        walk(&node["additionalProperties"], schema, &below("*"), paths);
    }
}

/// The path without the positions in lists.
pub fn without_positions(path: &str) -> String {
    Vec::from_iter(path.split('.').filter(|step| step.parse::<u32>().is_err())).join(".")
}

/// The key of the schema that a written path is an instance of.
pub fn find<'a>(keys: &'a [String], written: &str) -> Option<&'a str> {
    let written = without_positions(written);
    let fits = |key: &&String| {
        let mut steps = written.split('.');
        key.split('.').all(|step| steps.next().is_some_and(|own| step == "*" || step == own))
            && steps.next().is_none()
    };
    keys.iter().find(fits).map(String::as_str)
}

/// Tasks share the keys under `split` and those that name a type, and each takes only some of them.
pub fn in_any_task(key: &str) -> String {
    if let ["task", _, own @ ("node_type" | "relation")] = Vec::from_iter(key.split('.'))[..] {
        return format!("task.*.{own}");
    }
    key.split_once(".split.").map_or(key.into(), |(_, rest)| format!("task.*.split.{rest}"))
}
