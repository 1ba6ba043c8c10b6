//! Every argument of every built-in layer changes the model's programs.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::observe::Bench;
use super::{read, tasks};

/// A model in which some layers can stand.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Frame {
    task: String,
    /// `LAYER` is the layer's place.
    model: String,
    /// Here `ARGUMENTS` stands for the arguments of a call, each after a comma.
    #[serde(default)]
    given: Vec<String>,
    /// The one layer that it is for, which stands in no other frame.
    #[serde(default)]
    only: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Library {
    frames: Vec<Frame>,
    /// By an argument's name, or by `layer.argument`: the value that keeps a layer small, and another.
    values: BTreeMap<String, [Value; 2]>,
    /// By `layer` or by `layer.argument`: the other arguments without which it does not count.
    needs: BTreeMap<String, Map<String, Value>>,
}

/// Values other than the default, from the argument's schema.
fn other_values(argument: &Value) -> Vec<Value> {
    let values = match (&argument["default"], argument["enum"].as_array(), argument["type"][0].as_str()) {
        (_, Some(options), _) => options.clone(),
        (.., Some("boolean")) => vec![json!(true), json!(false)],
        (.., Some("integer")) => vec![json!(2), json!(4), json!(1)],
        (.., Some("array")) => vec![json!(["tanh"])],
        (default, ..) => vec![json!(default.as_f64().filter(|&it| it != 0.0).map_or(0.25, |it| it * 0.75))],
    };
    values.into_iter().filter(|value| *value != argument["default"]).collect()
}

#[test]
fn every_argument_of_a_built_in_layer_changes_the_model() {
    let (schema, library, tasks) = (gnnc_dsl::schema(), read::<Library>("library.yaml"), tasks());
    let is_used = |name: &String| library.frames.iter().any(|frame| frame.task == *name);
    let benches =
        BTreeMap::from_iter(tasks.iter().filter(|it| is_used(&it.name)).map(|it| (&it.name, Bench::new(it))));
    let programs = |frame: &Frame, layer: &str, arguments: &Map<String, Value>| {
        let model = format!("model={}", frame.model.replace("LAYER", &json!({layer: arguments}).to_string()));
        let call = String::from_iter(arguments.iter().map(|(name, value)| format!(", {name}={value}")));
        let given = frame.given.iter().map(|setting| setting.replace("ARGUMENTS", &call));
        let (bench, overrides) = (&benches[&frame.task], Vec::from_iter(given.chain([model])));
        let experiment = bench.inspect(bench.parse(&overrides)?).map_err(|error| error.to_string())?;
        let plan = experiment.plans()[0].1;
        let stages =
            [&plan.prepare, &plan.train, &plan.evaluate, &plan.decode].map(|it| &it.executable.program);
        Ok::<_, String>(format!("{stages:?}{:?}{:?}", plan.parameters, plan.layout))
    };

    let layers =
        schema["$defs"]["BuiltInLayer"]["anyOf"].as_array().unwrap().last().unwrap()["properties"].clone();
    let (mut faults, mut count) = (Vec::new(), 0);
    for (layer, own) in layers.as_object().unwrap() {
        let named = own.get("properties").unwrap_or(&own["anyOf"][0]["properties"]).as_object().unwrap();
        let values =
            |name: &String| library.values.get(&format!("{layer}.{name}")).or(library.values.get(name));
        let mut small =
            Map::from_iter(named.keys().filter_map(|it| Some((it.clone(), values(it)?[0].clone()))));
        small.extend(library.needs.get(layer).cloned().unwrap_or_default());
        // `null` leaves out an argument that this setting would not read.
        small.retain(|_, value| !value.is_null());
        let only = library.frames.iter().find(|it| it.only.as_ref() == Some(layer)).map(|_| layer);
        let frames = Vec::from_iter(library.frames.iter().filter(|it| it.only.as_ref() == only));
        let mut known = BTreeMap::new();
        for (name, argument) in named {
            let mut without = small.clone();
            without.extend(library.needs.get(&format!("{layer}.{name}")).cloned().unwrap_or_default());
            without.retain(|_, value| !value.is_null());
            let others = values(name).map_or_else(|| other_values(argument), |values| values[1..].to_vec());
            let mut causes = Vec::new();
            let changes = frames.iter().enumerate().any(|(at, frame)| {
                let before = known.entry((at, json!(without).to_string()));
                let before = before.or_insert_with(|| programs(frame, layer, &without)).clone();
                let Ok(before) = before.map_err(|cause| causes.push(cause)) else { return false };
                others.iter().any(|value| {
                    let mut with = without.clone();
                    with.insert(name.clone(), value.clone());
                    programs(frame, layer, &with)
                        .map_err(|cause| causes.push(cause))
                        .is_ok_and(|it| it != before)
                })
            });
            causes.dedup();
            faults.extend((!changes).then(|| format!("`{layer}.{name}` changes no model: {causes:?}")));
            count += 1;
        }
    }
    assert!(faults.is_empty() && count > 200, "of {count} arguments:\n{}", faults.join("\n"));
}
