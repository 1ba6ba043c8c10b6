//! GML: lists of keys and values, nested in brackets.

use std::path::Path;

use rustc_hash::FxHashMap;

use super::unescaped;
use crate::error::Result;
use crate::import::attributed::{
    AttributeRecord, AttributeValue, AttributedGraph, DRAWING, GraphFileText, ParseResult,
};
use crate::import::job::ImportJob;
use crate::table::value::CellValue;

const MAX_DEPTH: usize = 64;
/// The most bytes of a key, including the keys of the lists that enclose it.
const MAX_KEY_BYTES: usize = 1024;
const MAX_VALUES: usize = 1 << 20;
/// networkx writes this before the item of a list that has only one.
const LIST_START: &str = "_networkx_list_start";
const CUT_SHORT: &str = "the file is cut short";

pub fn starts(head: &str) -> bool {
    let mut tokens = GmlLexer { text: head, at: 0 };
    while let (Ok(Some(GmlToken::Word(key))), Ok(Some(value))) = (tokens.next(), tokens.next()) {
        if !["Creator", "Version"].contains(&key) {
            return key == "graph" && value == GmlToken::Open;
        }
    }
    false
}

/// A token of GML.
#[derive(PartialEq)]
enum GmlToken<'a> {
    Open,
    Close,
    Word(&'a str),
    Quoted(&'a str),
}

/// Splits GML into tokens.
struct GmlLexer<'a> {
    text: &'a str,
    at: usize,
}

pub fn import(path: &Path, job: &ImportJob) -> Result<()> {
    let (document, mut graph) = (GraphFileText::read(path, job)?, AttributedGraph::new(job)?);
    let mut tokens = GmlLexer { text: &document.text, at: 0 };
    tokens.file(&mut graph).map_err(|problem| document.error_at(tokens.at, problem))?;
    // networkx numbers the nodes itself, and keeps their names in `label`.
    graph.name_by("label");
    graph.write(&document, job)
}

impl<'a> GmlLexer<'a> {
    fn next(&mut self) -> ParseResult<Option<GmlToken<'a>>> {
        let mut rest = self.text[self.at..].trim_start();
        while rest.starts_with('#') {
            rest = rest.split_once('\n').map_or("", |(_, below)| below).trim_start();
        }
        self.at = self.text.len() - rest.len();
        let (token, length) = match rest.chars().next() {
            None => return Ok(None),
            Some('[') => (GmlToken::Open, 1),
            Some(']') => (GmlToken::Close, 1),
            Some('"') => {
                let text = rest[1..].split_once('"').ok_or("a quote opens here and never closes")?.0;
                (GmlToken::Quoted(text), text.len() + 2)
            }
            Some(_) => {
                let length =
                    rest.find(|it: char| it.is_whitespace() || "[]\"".contains(it)).unwrap_or(rest.len());
                (GmlToken::Word(&rest[..length]), length)
            }
        };
        self.at += length;
        Ok(Some(token))
    }

    /// The next key and the start of its value, or none at the end of the list.
    fn entry(&mut self, depth: usize) -> ParseResult<Option<(&'a str, GmlToken<'a>)>> {
        let key = match self.next()? {
            None if depth == 0 => return Ok(None),
            None => return Err(CUT_SHORT.into()),
            Some(GmlToken::Close) if depth > 0 => return Ok(None),
            Some(GmlToken::Word(key)) if key.starts_with(|it: char| it.is_alphabetic() || it == '_') => key,
            Some(_) => return Err("expected a key of GML, such as `graph`, `node` or `id`".into()),
        };
        match self.next()?.ok_or(CUT_SHORT)? {
            GmlToken::Close => Err(format!("the key {} has no value", CellValue::Text(key))),
            value => Ok(Some((key, value))),
        }
    }

    fn file(&mut self, graph: &mut AttributedGraph) -> ParseResult {
        let mut has_graph = false;
        while let Some(entry) = self.entry(0)? {
            match entry {
                ("graph", GmlToken::Open) if has_graph => {
                    return Err("the file holds several graphs; save each in a file of its own".into());
                }
                ("graph", GmlToken::Open) => has_graph = self.graph(graph).map(|()| true)?,
                (_, GmlToken::Open) => self.flatten("", 1, &mut Vec::new())?,
                _ => {}
            }
        }
        if has_graph { Ok(()) } else { Err("it has no `graph [`, so it is not GML".into()) }
    }

    fn graph(&mut self, graph: &mut AttributedGraph) -> ParseResult {
        let mut is_directed = false;
        while let Some((key, value)) = self.entry(1)? {
            if value != GmlToken::Open {
                is_directed |= key == "directed" && value == GmlToken::Word("1");
                continue;
            }
            let mut values = Vec::new();
            self.flatten("", 2, &mut values)?;
            let mut record = with_lists(values);
            let mut take = |name: &str| {
                let at = record.iter().position(|(own, _)| own == name);
                at.map(|at| record.remove(at).1.to_string())
                    .ok_or_else(|| format!("this {key} has no `{name}`"))
            };
            match key {
                "node" => graph.add_node(&take("id")?, record)?,
                "edge" => graph.add_edge([&take("source")?, &take("target")?], true, record)?,
                _ => {}
            }
        }
        graph.set_directed(is_directed);
        Ok(())
    }

    /// Reads to the end of a list. The keys of inner lists get the outer keys before them, as in `graphics.x`.
    fn flatten(&mut self, prefix: &str, depth: usize, values: &mut AttributeRecord) -> ParseResult {
        if depth > MAX_DEPTH {
            return Err(format!("lists may nest at most {MAX_DEPTH} deep"));
        }
        while let Some((key, value)) = self.entry(depth)? {
            let name = format!(
                "{}{key}",
                if prefix.is_empty() && key == "LabelGraphics" { DRAWING } else { prefix }
            );
            if name.len() > MAX_KEY_BYTES || values.len() == MAX_VALUES {
                return Err(format!(
                    "a list may have {MAX_VALUES} values, with keys of {MAX_KEY_BYTES} bytes"
                ));
            }
            match value {
                GmlToken::Word(word) => values
                    .push((name, AttributeValue::parse(word).unwrap_or(AttributeValue::Text(word.into())))),
                GmlToken::Quoted(text) => values.push((name, AttributeValue::Text(unescaped(text)))),
                _ => self.flatten(&format!("{name}."), depth + 1, values)?,
            }
        }
        Ok(())
    }
}

/// Joins the values of each repeated key into a list.
fn with_lists(values: AttributeRecord) -> AttributeRecord {
    let (mut lists, mut places) = (Vec::<(String, Vec<AttributeValue>)>::new(), FxHashMap::default());
    for (name, value) in values {
        let place = *places.entry(name.clone()).or_insert(lists.len());
        if place == lists.len() {
            lists.push((name, Vec::new()));
        }
        lists[place].1.push(value);
    }
    let joined = |(name, mut items): (String, Vec<AttributeValue>)| match &items[..] {
        [_] => (name, items.remove(0)),
        [AttributeValue::Text(first), rest @ ..] if first == LIST_START => (name, AttributeValue::list(rest)),
        all => (name, AttributeValue::list(all)),
    };
    lists.into_iter().map(joined).collect()
}
