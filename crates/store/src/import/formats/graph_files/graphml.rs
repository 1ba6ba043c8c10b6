//! GraphML, as networkx, igraph, Gephi, yEd and Neo4j's APOC write it.

use std::path::Path;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use rustc_hash::FxHashMap;

use super::character;
use crate::error::Result;
use crate::import::attributed::{
    AttributeRecord, AttributeValue, AttributedGraph, DRAWING, GraphFileText, ParseResult,
};
use crate::import::job::ImportJob;
use crate::table::text::number::boolean;
use crate::table::value::CellValue;

const MAX_DEPTH: usize = 64;
/// The drawing attributes that Gephi saves with every node. The colours `r`, `g` and `b` identify its files.
const GEPHI_DRAWING: [&str; 8] = ["r", "g", "b", "a", "x", "y", "z", "size"];

pub fn starts(head: &str) -> bool {
    head.trim_start().starts_with('<') && head.contains("<graphml")
}

/// An attribute's declaration.
#[derive(Default)]
struct AttributeDeclaration {
    name: String,
    kind: Option<String>,
    /// The kind of element that the attribute applies to, such as `node`, `edge` or `all`.
    domain: String,
}

/// An element that is open.
enum OpenXmlElement {
    Key(String),
    Graph {
        is_directed: bool,
    },
    Node {
        id: String,
        record: AttributeRecord,
    },
    Edge {
        ends: [String; 2],
        is_directed: bool,
        record: AttributeRecord,
    },
    /// A `data` or `default` element. yEd nests elements of its own inside, one of which holds the label.
    Value {
        key: String,
        text: String,
        is_markup: bool,
        label: Option<String>,
    },
    Label,
    Other,
}

/// The state of reading a GraphML file.
struct GraphMlParser {
    graph: AttributedGraph,
    keys: FxHashMap<String, AttributeDeclaration>,
    open: Vec<OpenXmlElement>,
    graphs: usize,
    is_nested: bool,
    /// Whether a node had APOC's `labels`, after which an edge's `label` is its type.
    is_neo4j: bool,
}

pub fn import(path: &Path, job: &ImportJob) -> Result<()> {
    let document = GraphFileText::read(path, job)?;
    let (keys, open, graphs, is_nested, is_neo4j) = Default::default();
    let mut parser =
        GraphMlParser { graph: AttributedGraph::new(job)?, keys, open, graphs, is_nested, is_neo4j };
    let mut reader = Reader::from_str(&document.text);
    reader.config_mut().expand_empty_elements = true;
    loop {
        let offset = reader.buffer_position() as usize;
        let step = match reader.read_event() {
            Err(cause) => Err(format!("the XML is damaged or cut short: {cause}")),
            Ok(Event::Eof) if parser.open.is_empty() => break,
            Ok(Event::Eof) => Err("the file is cut short".into()),
            Ok(Event::Start(tag)) => parser.start(&tag),
            Ok(Event::End(_)) => parser.end(),
            Ok(Event::Text(text)) => parser.text(&text),
            Ok(Event::CData(text)) => parser.text(&text),
            Ok(Event::GeneralRef(name)) => match character(&name) {
                Some(character) => parser.text(character.encode_utf8(&mut [0; 4])),
                None => Err(format!("`&{};` is not a character; a file's own entities are not read", &*name)),
            },
            Ok(_) => Ok(()),
        };
        step.map_err(|problem| document.error_at(offset, problem))?;
    }
    if parser.graphs == 0 {
        return Err(document.error("it has no `graph` element, so it is not GraphML"));
    }
    if parser.is_nested {
        job.note("graphs inside nodes were joined to the outer graph, and each such group is a node too");
    }
    parser.graph.write(&document, job)
}

impl GraphMlParser {
    fn start(&mut self, tag: &BytesStart) -> ParseResult {
        if self.open.len() == MAX_DEPTH {
            return Err(format!("elements may nest at most {MAX_DEPTH} deep"));
        }
        let (name, attributes) = (tag.local_name().into_inner(), attributes(tag)?);
        let find = |key: &str| attributes.iter().find(|it| it.0 == key).map(|it| it.1.clone());
        let require = |key: &str| find(key).ok_or_else(|| format!("`{name}` lacks its `{key}`"));
        if let Some(OpenXmlElement::Value { is_markup, label, .. }) = self.innermost_value() {
            *is_markup = true;
            let is_label = ["NodeLabel", "EdgeLabel"].contains(&name) && label.is_none();
            if is_label {
                *label = Some(String::new());
            }
            self.open.push(if is_label { OpenXmlElement::Label } else { OpenXmlElement::Other });
            return Ok(());
        }
        let element = match (name, self.open.last()) {
            ("key", _) => {
                let id = require("id")?;
                let key = AttributeDeclaration {
                    name: find("attr.name").unwrap_or(id.clone()),
                    // APOC declares the type of a list's items.
                    kind: find("attr.type").filter(|_| find("attr.list").is_none()),
                    domain: find("for").unwrap_or("all".into()),
                };
                self.keys.insert(id.clone(), key);
                OpenXmlElement::Key(id)
            }
            ("graph", parent) => {
                let is_inner =
                    matches!(parent, Some(OpenXmlElement::Node { .. } | OpenXmlElement::Edge { .. }));
                self.is_nested |= is_inner;
                self.graphs += usize::from(!is_inner);
                if self.graphs > 1 {
                    return Err("the file holds several graphs; save each in a file of its own".into());
                }
                OpenXmlElement::Graph { is_directed: find("edgedefault").is_some_and(|it| it == "directed") }
            }
            ("node", Some(OpenXmlElement::Graph { .. })) => {
                let labels = find("labels").map(|labels| labels.trim_start_matches(':').to_owned());
                self.is_neo4j |= labels.is_some();
                let record =
                    Vec::from_iter(labels.map(|labels| ("type".into(), AttributeValue::Text(labels))));
                OpenXmlElement::Node { id: require("id")?, record }
            }
            ("edge", Some(&OpenXmlElement::Graph { is_directed })) => OpenXmlElement::Edge {
                ends: [require("source")?, require("target")?],
                is_directed: find("directed").map_or(is_directed, |it| it == "true" || it == "1"),
                record: Vec::from_iter(
                    find("label")
                        .filter(|_| self.is_neo4j)
                        .map(|label| ("type".into(), AttributeValue::Text(label))),
                ),
            },
            ("node" | "edge", _) => return Err(format!("`{name}` is outside a `graph`; is this GraphML?")),
            ("hyperedge", _) => return Err("hyperedges cannot be imported".into()),
            ("data", _) => value(require("key")?),
            ("default", Some(OpenXmlElement::Key(key))) => value(key.clone()),
            _ => OpenXmlElement::Other,
        };
        self.open.push(element);
        Ok(())
    }

    fn innermost_value(&mut self) -> Option<&mut OpenXmlElement> {
        self.open
            .iter_mut()
            .rfind(|element| !matches!(element, OpenXmlElement::Other | OpenXmlElement::Label))
    }

    fn text(&mut self, more: &str) -> ParseResult {
        let is_label = matches!(self.open.last(), Some(OpenXmlElement::Label));
        match self.innermost_value() {
            Some(OpenXmlElement::Value { label: Some(label), .. }) if is_label => label.push_str(more),
            Some(OpenXmlElement::Value { text, is_markup: false, .. }) => text.push_str(more),
            _ => {}
        }
        Ok(())
    }

    fn end(&mut self) -> ParseResult {
        match self.open.pop() {
            Some(OpenXmlElement::Node { id, record }) => self.graph.add_node(&id, record),
            Some(OpenXmlElement::Edge { ends: [source, target], is_directed, record }) => {
                self.graph.add_edge([&source, &target], is_directed, record)
            }
            Some(OpenXmlElement::Value { is_markup: true, label: Some(label), .. }) => {
                self.keep(format!("{DRAWING}label"), AttributeValue::Text(label.trim().into()));
                Ok(())
            }
            Some(OpenXmlElement::Value { key, text, is_markup: false, .. }) => self.end_value(&key, text),
            _ => Ok(()),
        }
    }

    fn end_value(&mut self, id: &str, text: String) -> ParseResult {
        // Older versions of APOC declare no keys.
        let undeclared = AttributeDeclaration { name: id.into(), ..AttributeDeclaration::default() };
        let key = self.keys.get(id).unwrap_or(&undeclared);
        let value = typed(key, text)?;
        let is_gephi =
            || GEPHI_DRAWING[..3].iter().all(|&id| self.keys.get(id).is_some_and(|key| key.name == id));
        let name = match GEPHI_DRAWING.contains(&id) && is_gephi() {
            true => format!("{DRAWING}{}", key.name),
            false => key.name.clone(),
        };
        match self.open.last() {
            Some(OpenXmlElement::Key(_)) => {
                for (domain, attributes) in [("node", &mut self.graph.nodes), ("edge", &mut self.graph.edges)]
                {
                    if [domain, "all"].contains(&key.domain.as_str()) {
                        attributes.set_default(&name, value.clone())?;
                    }
                }
            }
            Some(OpenXmlElement::Node { .. }) if self.is_neo4j && name == "labels" => {}
            Some(OpenXmlElement::Edge { .. }) if self.is_neo4j && name == "label" => {}
            _ if self.is_neo4j && name == "type" => self.keep("source_type".into(), value),
            _ => self.keep(name, value),
        }
        Ok(())
    }

    /// Stores an attribute's value. Attributes of the graph itself are dropped, since no column holds them.
    fn keep(&mut self, name: String, value: AttributeValue) {
        if let Some(OpenXmlElement::Node { record, .. } | OpenXmlElement::Edge { record, .. }) =
            self.open.last_mut()
        {
            record.push((name, value));
        }
    }
}

fn value(key: String) -> OpenXmlElement {
    OpenXmlElement::Value { key, text: String::new(), is_markup: false, label: None }
}

fn attributes<'a>(tag: &'a BytesStart) -> ParseResult<Vec<(&'a str, String)>> {
    let mut all = Vec::new();
    // The check for repeated names takes time that is quadratic in their number.
    for attribute in tag.attributes().with_checks(false) {
        let attribute = attribute.map_err(|cause| format!("the XML is damaged: {cause}"))?;
        let value = attribute.normalized_value(XmlVersion::Implicit1_0);
        all.push((attribute.key.0, value.map_err(|cause| format!("the XML is damaged: {cause}"))?.into()));
    }
    Ok(all)
}

fn typed(key: &AttributeDeclaration, text: String) -> ParseResult<AttributeValue> {
    let Some(kind) = key.kind.as_deref() else { return Ok(AttributeValue::Untyped(text)) };
    let trimmed = text.trim();
    let float = || trimmed.parse().ok().map(AttributeValue::Float);
    let value = match kind {
        _ if trimmed.is_empty() => Some(AttributeValue::Text(String::new())),
        "boolean" => boolean(trimmed)
            .or(["0", "1"].contains(&trimmed).then(|| trimmed == "1"))
            .map(AttributeValue::Bool),
        "int" | "integer" | "long" => trimmed.parse().ok().map(AttributeValue::Integer).or_else(float),
        "float" | "double" => float(),
        _ => return Ok(AttributeValue::Text(text)),
    };
    value.ok_or_else(|| {
        format!("`{}` is declared as {kind}, but holds {}", key.name, CellValue::Text(trimmed))
    })
}
