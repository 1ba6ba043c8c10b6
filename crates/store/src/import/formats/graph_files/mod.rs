//! The formats that keep a whole graph in one file. They are known by their first lines, since their extensions
//! (`.net`, `.json`, `.txt` or none) also serve tables.

mod gml;
mod graphml;
mod konect;
mod networkx;
mod node_link;
mod pajek;

use std::path::Path;

use super::ImportFormat;
use crate::error::{Error, Result};
use crate::import::ImportOptions;
use crate::import::attributed::head;
use crate::import::files::SourceFiles;
use crate::import::job::ImportJob;
use crate::table::formats::{split_name, table_name};
use crate::table::text::TextOptions;

/// A folder with more entries is not searched.
const MAX_ENTRIES: usize = 100;

/// A format of files that hold a whole graph with its attributes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum GraphFileFormat {
    GraphMl,
    Gml,
    Pajek,
    NodeLink,
    Networkx,
    Konect,
}

pub const GRAPHML: ImportFormat =
    format("graphml", "NAME.graphml", |files| has(files, GraphFileFormat::GraphMl));
pub const GML: ImportFormat = format("gml", "NAME.gml", |files| has(files, GraphFileFormat::Gml));
pub const PAJEK: ImportFormat =
    format("pajek", "NAME.net or NAME.paj", |files| has(files, GraphFileFormat::Pajek));
pub const NODE_LINK: ImportFormat =
    format("node-link", "NAME.json, with `nodes` and `links` or `edges`", |files| {
        has(files, GraphFileFormat::NodeLink)
    });
pub const NETWORKX: ImportFormat =
    format("networkx-edge-list", "rows such as `a b {'weight': 2}`", |files| {
        has(files, GraphFileFormat::Networkx)
    });
pub const KONECT: ImportFormat = format("konect", "out.NAME", |files| has(files, GraphFileFormat::Konect));

const fn format(
    name: &'static str,
    files: &'static str,
    recognises: fn(&SourceFiles) -> bool,
) -> ImportFormat {
    // A user who passes options for columns wants the file read as a table.
    let suits = |options: &ImportOptions| {
        !options.names_columns()
            && TextOptions { encoding: None, ..options.text.clone() } == TextOptions::default()
    };
    ImportFormat { takes_options: true, suits, ..ImportFormat::fixed(name, files, recognises, import) }
}

fn kind_of(path: &Path) -> Option<GraphFileFormat> {
    let head = head(path);
    Some(match split_name(path).1.as_str() {
        "graphml" | "graphmlz" => GraphFileFormat::GraphMl,
        "gml" => GraphFileFormat::Gml,
        "paj" => GraphFileFormat::Pajek,
        // Pajek's partition and vector files start like its network files, but hold no graph.
        "clu" | "vec" => return None,
        _ if graphml::starts(&head) => GraphFileFormat::GraphMl,
        _ if gml::starts(&head) => GraphFileFormat::Gml,
        _ if pajek::starts(&head) => GraphFileFormat::Pajek,
        _ if node_link::starts(&head) => GraphFileFormat::NodeLink,
        _ if konect::starts(&head) => GraphFileFormat::Konect,
        _ if networkx::starts(&head) => GraphFileFormat::Networkx,
        _ => return None,
    })
}

/// The graph files in a folder. It gives none if several tables lie beside them, since a graph file is then
/// likely to be a drawing of those.
fn graphs_in(files: &SourceFiles) -> Vec<(&str, GraphFileFormat)> {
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

fn has(files: &SourceFiles, kind: GraphFileFormat) -> bool {
    graphs_in(files).iter().any(|graph| graph.1 == kind)
}

fn import(files: &SourceFiles, job: &ImportJob) -> Result<()> {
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
        GraphFileFormat::GraphMl => graphml::import(&path, job),
        GraphFileFormat::Gml => gml::import(&path, job),
        GraphFileFormat::Pajek => pajek::import(&path, files, job),
        GraphFileFormat::NodeLink => node_link::import(&path, job),
        GraphFileFormat::Networkx => networkx::import(&path, job),
        GraphFileFormat::Konect => konect::import(&path, files, job),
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
