//! The formats that keep a whole graph in one file. They are known by their first lines, since their extensions
//! (`.net`, `.json`, `.txt` or none) also serve tables.

mod gml;
mod graphml;
mod konect;
mod networkx;
mod node_link;
mod pajek;

use std::path::Path;

use super::Format;
use crate::error::{Error, Result};
use crate::import::ImportOptions;
use crate::import::attributed::head;
use crate::import::files::Files;
use crate::import::job::Job;
use crate::table::formats::{split_name, table_name};
use crate::table::text::TextOptions;

/// A folder with more entries is not searched.
const MAX_ENTRIES: usize = 100;

/// A format of files that hold a whole graph with its attributes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    GraphMl,
    Gml,
    Pajek,
    NodeLink,
    Networkx,
    Konect,
}

pub const GRAPHML: Format = format("graphml", "NAME.graphml", |files| has(files, Kind::GraphMl));
pub const GML: Format = format("gml", "NAME.gml", |files| has(files, Kind::Gml));
pub const PAJEK: Format = format("pajek", "NAME.net or NAME.paj", |files| has(files, Kind::Pajek));
pub const NODE_LINK: Format =
    format("node-link", "NAME.json, with `nodes` and `links` or `edges`", |files| has(files, Kind::NodeLink));
pub const NETWORKX: Format =
    format("networkx-edge-list", "rows such as `a b {'weight': 2}`", |files| has(files, Kind::Networkx));
pub const KONECT: Format = format("konect", "out.NAME", |files| has(files, Kind::Konect));

const fn format(name: &'static str, files: &'static str, recognises: fn(&Files) -> bool) -> Format {
    // A user who passes options for columns wants the file read as a table.
    let suits = |options: &ImportOptions| {
        !options.names_columns()
            && TextOptions { encoding: None, ..options.text.clone() } == TextOptions::default()
    };
    Format { takes_options: true, suits, ..Format::fixed(name, files, recognises, import) }
}

fn kind_of(path: &Path) -> Option<Kind> {
    let head = head(path);
    Some(match split_name(path).1.as_str() {
        "graphml" | "graphmlz" => Kind::GraphMl,
        "gml" => Kind::Gml,
        "paj" => Kind::Pajek,
        // Pajek's partition and vector files start like its network files, but hold no graph.
        "clu" | "vec" => return None,
        _ if graphml::starts(&head) => Kind::GraphMl,
        _ if gml::starts(&head) => Kind::Gml,
        _ if pajek::starts(&head) => Kind::Pajek,
        _ if node_link::starts(&head) => Kind::NodeLink,
        _ if konect::starts(&head) => Kind::Konect,
        _ if networkx::starts(&head) => Kind::Networkx,
        _ => return None,
    })
}

/// The graph files in a folder. It gives none if several tables lie beside them, since a graph file is then
/// likely to be a drawing of those.
fn graphs_in(files: &Files) -> Vec<(&str, Kind)> {
    let (mut graphs, mut tables) = (Vec::new(), 0);
    let names = if files.names.len() == 1 { vec![files.names[0].as_str()] } else { files.data() };
    for name in names.into_iter().filter(|_| files.names.len() <= MAX_ENTRIES) {
        match kind_of(&files.peek(name)) {
            Some(kind) => graphs.push((name, kind)),
            None => {
                tables += usize::from(table_name(&files.peek(name)).is_some() && files.peek(name).is_file())
            }
        }
    }
    if tables > 1 { Vec::new() } else { graphs }
}

fn has(files: &Files, kind: Kind) -> bool {
    graphs_in(files).iter().any(|graph| graph.1 == kind)
}

fn import(files: &Files, job: &Job) -> Result<()> {
    let graphs = graphs_in(files);
    let [(name, kind)] = graphs[..] else {
        let names = Vec::from_iter(graphs.iter().map(|graph| graph.0)).join(", ");
        return Err(Error::file(
            &files.folder,
            format!("it holds several graphs ({names}); name one of them"),
        ));
    };
    let path = files.path(name);
    match kind {
        Kind::GraphMl => graphml::import(&path, job),
        Kind::Gml => gml::import(&path, job),
        Kind::Pajek => pajek::import(&path, files, job),
        Kind::NodeLink => node_link::import(&path, job),
        Kind::Networkx => networkx::import(&path, job),
        Kind::Konect => konect::import(&path, files, job),
    }
}

/// Undoes the character references of GML and Pajek. Anything else after `&` is text.
fn unescaped(text: &str) -> String {
    const LONGEST: usize = 10;
    let mut pieces = text.split('&');
    let mut plain = String::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let reference = piece.split_once(';').filter(|(name, _)| name.len() <= LONGEST);
        match reference.and_then(|(name, rest)| Some((character(name)?, rest))) {
            Some((character, rest)) => plain.extend(std::iter::once(character).chain(rest.chars())),
            None => plain.extend(['&'].into_iter().chain(piece.chars())),
        }
    }
    plain
}

/// The character that `&NAME;` stands for in XML.
fn character(name: &str) -> Option<char> {
    match name.strip_prefix('#') {
        Some(hex) if hex.starts_with(['x', 'X']) => char::from_u32(u32::from_str_radix(&hex[1..], 16).ok()?),
        Some(decimal) => char::from_u32(decimal.parse().ok()?),
        None => quick_xml::escape::resolve_xml_entity(name)?.chars().next(),
    }
}
