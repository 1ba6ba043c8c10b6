//! GML: lists of keys and values, nested in brackets.

use std::path::Path;

use rustc_hash::FxHashMap;

use super::unescaped;
use crate::error::Result;
use crate::import::attributed::{DRAWING, Document, Graph, Record, Scalar, Step};
use crate::import::job::Job;
use crate::table::value::Value;

const MAX_DEPTH: usize = 64;
/// The most bytes of a key, including the keys of the lists that enclose it.
const MAX_KEY_BYTES: usize = 1024;
const MAX_VALUES: usize = 1 << 20;
/// networkx writes this before the item of a list that has only one.
const LIST_START: &str = "_networkx_list_start";
const CUT_SHORT: &str = "the file is cut short";

pub fn starts(head: &str) -> bool {
    let mut tokens = Tokens { text: head, at: 0 };
    while let (Ok(Some(Token::Word(key))), Ok(Some(value))) = (tokens.next(), tokens.next()) {
        if !["Creator", "Version"].contains(&key) {
            return key == "graph" && value == Token::Open;
        }
    }
    false
}

/// A token of GML.
#[derive(PartialEq)]
enum Token<'a> {
    Open,
    Close,
    Word(&'a str),
    Quoted(&'a str),
}

/// Splits GML into tokens.
struct Tokens<'a> {
    text: &'a str,
    at: usize,
}

pub fn import(path: &Path, job: &Job) -> Result<()> {
    let (document, mut graph) = (Document::read(path, job)?, Graph::new(job)?);
    let mut tokens = Tokens { text: &document.text, at: 0 };
    tokens.file(&mut graph).map_err(|problem| document.error_at(tokens.at, problem))?;
    // networkx numbers the nodes itself, and keeps their names in `label`.
    graph.name_by("label");
    graph.write(&document, job)
}

impl<'a> Tokens<'a> {
    fn next(&mut self) -> Step<Option<Token<'a>>> {
        let mut rest = self.text[self.at..].trim_start();
        while rest.starts_with('#') {
            rest = rest.split_once('\n').map_or("", |(_, below)| below).trim_start();
        }
        self.at = self.text.len() - rest.len();
        let (token, length) = match rest.chars().next() {
            None => return Ok(None),
            Some('[') => (Token::Open, 1),
            Some(']') => (Token::Close, 1),
            Some('"') => {
                let text = rest[1..].split_once('"').ok_or("a quote opens here and never closes")?.0;
                (Token::Quoted(text), text.len() + 2)
            }
            Some(_) => {
                let length =
                    rest.find(|it: char| it.is_whitespace() || "[]\"".contains(it)).unwrap_or(rest.len());
                (Token::Word(&rest[..length]), length)
            }
        };
        self.at += length;
        Ok(Some(token))
    }

    /// The next key and the start of its value, or none at the end of the list.
    fn entry(&mut self, depth: usize) -> Step<Option<(&'a str, Token<'a>)>> {
        let key = match self.next()? {
            None if depth == 0 => return Ok(None),
            None => return Err(CUT_SHORT.into()),
            Some(Token::Close) if depth > 0 => return Ok(None),
            Some(Token::Word(key)) if key.starts_with(|it: char| it.is_alphabetic() || it == '_') => key,
            Some(_) => return Err("expected a key of GML, such as `graph`, `node` or `id`".into()),
        };
        match self.next()?.ok_or(CUT_SHORT)? {
            Token::Close => Err(format!("the key {} has no value", Value::Text(key))),
            value => Ok(Some((key, value))),
        }
    }

    fn file(&mut self, graph: &mut Graph) -> Step {
        let mut has_graph = false;
        while let Some(entry) = self.entry(0)? {
            match entry {
                ("graph", Token::Open) if has_graph => {
                    return Err("the file holds several graphs; save each in a file of its own".into());
                }
                ("graph", Token::Open) => has_graph = self.graph(graph).map(|()| true)?,
                (_, Token::Open) => self.flatten("", 1, &mut Vec::new())?,
                _ => {}
            }
        }
        if has_graph { Ok(()) } else { Err("it has no `graph [`, so it is not GML".into()) }
    }

    fn graph(&mut self, graph: &mut Graph) -> Step {
        let mut is_directed = false;
        while let Some((key, value)) = self.entry(1)? {
            if value != Token::Open {
                is_directed |= key == "directed" && value == Token::Word("1");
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
    fn flatten(&mut self, prefix: &str, depth: usize, values: &mut Record) -> Step {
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
                Token::Word(word) => {
                    values.push((name, Scalar::parse(word).unwrap_or(Scalar::Text(word.into()))))
                }
                Token::Quoted(text) => values.push((name, Scalar::Text(unescaped(text)))),
                _ => self.flatten(&format!("{name}."), depth + 1, values)?,
            }
        }
        Ok(())
    }
}

/// Joins the values of each repeated key into a list.
fn with_lists(values: Record) -> Record {
    let (mut lists, mut places) = (Vec::<(String, Vec<Scalar>)>::new(), FxHashMap::default());
    for (name, value) in values {
        let place = *places.entry(name.clone()).or_insert(lists.len());
        if place == lists.len() {
            lists.push((name, Vec::new()));
        }
        lists[place].1.push(value);
    }
    let joined = |(name, mut items): (String, Vec<Scalar>)| match &items[..] {
        [_] => (name, items.remove(0)),
        [Scalar::Text(first), rest @ ..] if first == LIST_START => (name, Scalar::list(rest)),
        all => (name, Scalar::list(all)),
    };
    lists.into_iter().map(joined).collect()
}
