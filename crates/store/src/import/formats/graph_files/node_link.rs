//! Graphs in JSON: the node-link form of networkx and D3, networkx's adjacency form, Cytoscape's elements, and
//! the lines that Neo4j's APOC exports.

use std::path::Path;

use serde_json::{Map, Value};

use crate::error::Result;
use crate::import::attributed::{
    AttributeRecord, AttributeValue, AttributedGraph, GraphFileText, ParseResult,
};
use crate::import::job::ImportJob;
use crate::table::text::number::integer;

/// The bytes that a key or a value takes once it is parsed.
const TOKEN_BYTES: usize = 96;
const MAX_KEY_BYTES: usize = 1024;
const EDGE_LISTS: [&str; 4] = ["links", "edges", "relationships", "rels"];
const ENDS: [[&str; 2]; 4] = [["source", "target"], ["from", "to"], ["src", "dst"], ["start", "end"]];
/// The objects in which Cytoscape, graphology and APOC keep the attributes.
const WRAPPERS: [&str; 3] = ["data", "attributes", "properties"];

pub fn starts(head: &str) -> bool {
    let dense: String = head.split_whitespace().collect();
    if dense.starts_with(r#"{"type":"node","id":"#) && dense.contains(r#""labels":["#) {
        return true;
    }
    // A table in JSON Lines has an object on each line.
    let mut lines = head.lines().map(str::trim).filter(|line| !line.is_empty());
    let is_table = lines.next().is_some_and(|it| it.ends_with('}'))
        && lines.next().is_some_and(|it| it.starts_with('{'));
    let marks = [r#""nodes":["#, r#""links":[{"#, r#""edges":[{"#, r#""multigraph":"#, r#""elements":"#];
    dense.starts_with('{') && !is_table && marks.iter().any(|mark| dense.contains(mark))
}

pub fn import(path: &Path, job: &ImportJob) -> Result<()> {
    let document = GraphFileText::read(path, job)?;
    let (text, tokens) = strict(&document.text);
    let _hold = job.budget.hold(2 * text.len() + TOKEN_BYTES * tokens, "the file's values")?;
    // Only objects may follow one another, so their number is within that of the tokens.
    let objects = serde_json::Deserializer::from_str(&text).into_iter::<Map<String, Value>>();
    let values = objects.map(|object| object.map(Value::Object)).collect::<serde_json::Result<Vec<_>>>();
    let values = values.map_err(|cause| match cause.is_eof() {
        true => document.error("the file is cut short"),
        false => document.error(format!("it is not valid JSON: {cause}")),
    })?;
    let mut graph = AttributedGraph::new(job)?;
    read(values, &mut graph, job).map_err(|problem| document.error(problem))?;
    graph.write(&document, job)
}

/// Rewrites Python's `NaN` and `Infinity` as valid JSON. Also counts the keys and values.
fn strict(text: &str) -> (String, usize) {
    let (mut strict, mut tokens) = (String::with_capacity(text.len()), 0);
    let (bytes, mut at, mut copied, mut is_quoted) = (text.as_bytes(), 0, 0, false);
    while let Some(&byte) = bytes.get(at) {
        match byte {
            b'"' => is_quoted = !is_quoted,
            b'\\' if is_quoted => at += 1,
            b',' | b':' | b'[' | b'{' if !is_quoted => tokens += 1,
            b'N' | b'I' | b'-' if !is_quoted => {
                let words = [("NaN", "null"), ("Infinity", "\"Infinity\""), ("-Infinity", "\"-Infinity\"")];
                if let Some((word, spelling)) =
                    words.iter().find(|it| bytes[at..].starts_with(it.0.as_bytes()))
                {
                    strict.extend([&text[copied..at], spelling]);
                    copied = at + word.len();
                    at = copied - 1;
                }
            }
            _ => {}
        }
        at += 1;
    }
    (strict + &text[copied..], tokens)
}

fn read(mut values: Vec<Value>, graph: &mut AttributedGraph, job: &ImportJob) -> ParseResult {
    if values.first().is_some_and(|first| first["type"] == "node") {
        return numbered("line", values, |_, line| apoc_line(line, graph));
    }
    let (Some(Value::Object(mut top)), true) = (values.pop(), values.is_empty()) else {
        return Err("expected one object with `nodes` and `links`".into());
    };
    let stated = top.get("directed").or(top.get("graph").and_then(|inner| inner.get("directed")));
    let stated = stated.and_then(Value::as_bool);
    let stated =
        stated.or(top.get("options").and_then(|it| it["type"].as_str()).map(|it| it != "undirected"));
    for wrapper in ["elements", "graph"] {
        if !top.contains_key("nodes")
            && let Some(Value::Object(inner)) = top.swap_remove(wrapper)
        {
            top.extend(inner);
        }
    }
    let is_directed = stated.unwrap_or_else(|| {
        job.note("the file does not say whether its edges are directed, so they are as stored");
        true
    });
    let mut list = |key: &str| match top.swap_remove(key) {
        Some(Value::Array(items)) => Some(items),
        _ => None,
    };
    let nodes = list("nodes").ok_or("expected a list of `nodes`")?;
    let (adjacency, edges) = (list("adjacency"), EDGE_LISTS.into_iter().find_map(&mut list));
    let first_end =
        edges.iter().flatten().next().and_then(|edge| ENDS.iter().find_map(|ends| edge.get(ends[0])));
    let ends_are_numbers = first_end.is_some_and(Value::is_u64);

    let mut ids = Vec::new();
    numbered("node", nodes, |place, node| {
        let mut node = object(if node.is_object() { node } else { Value::from_iter([("id", node)]) })?;
        let keys: &[&str] = if ends_are_numbers { &["id", "key"] } else { &["id", "key", "name"] };
        ids.push(keys.iter().find_map(|&key| node.shift_remove(key)).map_or(place.to_string(), id));
        // Cytoscape's form repeats the id.
        node.retain(|key, value| {
            !["value", "name"].contains(&key.as_str()) || id(value.clone()) != ids[place]
        });
        graph.add_node(&ids[place], record(node)?)
    })?;
    if let Some(lists) = adjacency {
        return adjacency_lists(lists, &ids, is_directed, graph);
    }
    // Older versions of D3 and networkx refer to a node by its index in the list of nodes.
    let by_place = ends_are_numbers && ids.iter().all(|id| integer::<u64>(id).is_none());
    numbered("edge", edges.ok_or("expected a list of `links` or `edges`")?, |_, edge| {
        let mut edge = object(edge)?;
        let keys = ENDS.iter().find(|keys| keys.iter().all(|&key| edge.contains_key(key)));
        let ends = keys.ok_or("expected a `source` and a `target`")?.map(|key| {
            let end = edge.shift_remove(key).unwrap_or_default();
            let placed = end.as_u64().filter(|_| by_place).and_then(|place| ids.get(place as usize));
            placed.cloned().unwrap_or_else(|| id(end))
        });
        let is_undirected = edge.shift_remove("undirected").is_some_and(|it| it == true);
        graph.add_edge([&ends[0], &ends[1]], is_directed && !is_undirected, record(edge)?)
    })
}

/// Reads edges from lists of neighbours, in which an undirected edge appears twice.
fn adjacency_lists(
    lists: Vec<Value>,
    ids: &[String],
    is_directed: bool,
    graph: &mut AttributedGraph,
) -> ParseResult {
    if lists.len() != ids.len() {
        return Err(format!("`adjacency` has {} lists for {} nodes", lists.len(), ids.len()));
    }
    numbered("adjacency list", lists, |place, list| {
        let Value::Array(edges) = list else { return Err("expected a list".into()) };
        edges.into_iter().try_for_each(|edge| {
            let mut edge = object(edge)?;
            let target = id(edge.shift_remove("id").ok_or("expected an `id`")?);
            match is_directed || ids[place] <= target {
                true => graph.add_edge([&ids[place], &target], is_directed, record(edge)?),
                false => Ok(()),
            }
        })
    })
}

fn apoc_line(mut line: Value, graph: &mut AttributedGraph) -> ParseResult {
    let mut take = |key: &str| line.get_mut(key).map(Value::take).unwrap_or_default();
    let (kind, own, properties) = (take("type"), id(take("id")), take("properties"));
    let mut record = if properties.is_null() { Vec::new() } else { record(object(properties)?)? };
    record.iter_mut().filter(|it| it.0 == "type").for_each(|it| it.0 = "source_type".into());
    if kind == "node" {
        let labels = take("labels").as_array().into_iter().flatten().cloned().map(id).collect::<Vec<_>>();
        record.push(("type".into(), AttributeValue::Text(labels.join(":"))));
        return graph.add_node(&own, record);
    }
    record.push(("type".into(), AttributeValue::Text(id(take("label")))));
    graph.add_edge([&id(take("start")), &id(take("end"))], true, record)
}

/// Visits each item, and adds the item's number to any error.
fn numbered(
    what: &str,
    items: Vec<Value>,
    mut visit: impl FnMut(usize, Value) -> ParseResult,
) -> ParseResult {
    let mut all = items.into_iter().enumerate();
    all.try_for_each(|(place, item)| visit(place, item).map_err(|it| format!("{what} {}: {it}", place + 1)))
}

fn object(value: Value) -> ParseResult<Map<String, Value>> {
    let Value::Object(mut object) = value else { return Err("expected an object".into()) };
    for wrapper in WRAPPERS {
        if object.get(wrapper).is_some_and(Value::is_object)
            && let Some(Value::Object(inner)) = object.shift_remove(wrapper)
        {
            for (key, value) in inner {
                let key = if object.contains_key(&key) { format!("{wrapper}.{key}") } else { key };
                object.insert(key, value);
            }
        }
    }
    Ok(object)
}

/// The id of an edge's end. D3 replaces an end by the whole node, and networkx's ids may be tuples.
fn id(value: Value) -> String {
    match value {
        Value::String(text) => text,
        Value::Object(mut node) if node.contains_key("id") => id(node["id"].take()),
        other => other.to_string(),
    }
}

/// Flattens an object. The keys of inner objects get the outer keys before them, as in `position.x`.
pub(super) fn record(object: Map<String, Value>) -> ParseResult<AttributeRecord> {
    let mut flat = Vec::new();
    for (key, value) in object {
        let Value::Object(inner) = value else {
            flat.extend(scalar(value).map(|value| (key, value)));
            continue;
        };
        for (name, value) in record(inner)? {
            if key.len() + name.len() > MAX_KEY_BYTES {
                return Err(format!("nested keys may together have at most {MAX_KEY_BYTES} bytes"));
            }
            flat.push((format!("{key}.{name}"), value));
        }
    }
    Ok(flat)
}

fn scalar(value: Value) -> Option<AttributeValue> {
    Some(match value {
        Value::Null => return None,
        Value::Bool(value) => AttributeValue::Bool(value),
        Value::Number(number) => {
            number.as_i64().map(AttributeValue::Integer).or(number.as_f64().map(AttributeValue::Float))?
        }
        Value::String(text) if text.trim_start_matches('-') == "Infinity" => AttributeValue::Untyped(text),
        Value::String(text) => AttributeValue::Text(text),
        Value::Array(items) => AttributeValue::list(&Vec::from_iter(
            items.into_iter().map(|it| scalar(it).unwrap_or(AttributeValue::Float(f64::NAN))),
        )),
        object @ Value::Object(_) => AttributeValue::Text(object.to_string()),
    })
}
