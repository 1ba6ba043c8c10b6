//! Plain tables in any format that the store reads: nodes and edges, or edges alone.

use std::path::{Path, PathBuf};

use arrow_schema::DataType;

use super::Format;
use crate::import::Direction;
use crate::import::archive::has_archive_name;
use crate::import::files::Files;
use crate::import::job::Job;
use crate::import::tables::{self, Input, Nodes, Reading, first_cell};
use crate::table::Table;
use crate::table::formats::table_name;
use crate::table::names::{self, numbered};
use crate::table::parts::is_partition;
use crate::table::value::Value;
use crate::{Error, Result};

pub const PAIR: Format = Format {
    name: "tables",
    files: "nodes.csv and edges.csv, or the same in another table format",
    recognises: |files| find(files, EDGES).len() == 1 && files.data().len() > 1,
    import: |files, job| {
        let only = |names| match &find(files, names)[..] {
            [.., other, last] => {
                Err(Error::file(last, format!("{} may hold the same table; keep one", other.display())))
            }
            found => Ok(found.first().cloned()),
        };
        let used = [only(EDGES)?, only(NODES)?, only(GRAPHS)?];
        let mut others = files.data();
        others.retain(|name| *name != "manifest.json" && !used.contains(&Some(files.path(name))));
        if !others.is_empty() {
            job.note(format!("left out {}", others.join(", ")));
        }
        match used {
            [Some(edges), Some(nodes), graphs] => pair(&nodes, &edges, graphs.as_deref(), job),
            [edges, ..] => edge_list(&edges.unwrap_or_default(), job),
        }
    },
    is_tables: true,
    takes_options: true,
};

pub const EDGE_LIST: Format = Format {
    name: "edge-list",
    files: "one table whose rows are edges",
    recognises: |files| only_table(files).is_some(),
    import: |files, job| edge_list(&only_table(files).unwrap_or_default(), job),
    is_tables: true,
    takes_options: true,
};

const NODES: &[&str] = &["nodes", "node", "vertices", "nodelist"];
const EDGES: &[&str] = &["edges", "edge", "links", "edgelist"];
const GRAPHS: &[&str] = &["graphs"];

/// A column of integers from here up is taken for Unix seconds. It is March 1973.
const EARLIEST_TIME: i128 = 100_000_000;

/// A lone file, or a folder of parts such as Spark writes.
fn only_table(files: &Files) -> Option<PathBuf> {
    let mut names = files.data();
    names.retain(|name| *name != "_SUCCESS");
    match names[..] {
        [_, ..] if names.iter().all(|name| is_partition(&files.path(name))) => Some(files.folder.clone()),
        [name] => Some(files.path(name)).filter(|path| !has_archive_name(path) && !path.is_dir()),
        [_, _, ..] if names.iter().all(|name| name.starts_with("part")) => Some(files.folder.clone()),
        _ => None,
    }
}

/// The tables whose names end with one of `words`, as `nodes.csv` and `cora_nodes.tsv` do.
fn find(files: &Files, words: &[&str]) -> Vec<PathBuf> {
    let fits = |name: String| words.contains(&name.rsplit(['_', '-', '.', ' ']).next().unwrap_or(&name));
    files
        .names
        .iter()
        .map(|name| files.path(name))
        .filter(|path| table_name(path).is_some_and(fits))
        .collect()
}

fn pair(nodes: &Path, edges: &Path, graphs: Option<&Path>, job: &Job) -> Result<()> {
    let open = |path| Table::open(path, &job.options.text);
    let (nodes, mut edges) = (open(nodes)?, edge_input(open(edges)?, graphs.is_some(), job)?);
    let id = match (&job.options.id, column(&nodes, names::ID)) {
        (Some(name), _) => nodes.position(name)?,
        (None, Some(id)) => id,
        (None, None) => {
            job.note(format!("took `{}` for the nodes' ids; `--id` names another column", nodes.names()[0]));
            0
        }
    };
    let graph = column(&nodes, names::GRAPH).filter(|_| graphs.is_some());
    let mut nodes = Input::named(nodes, id)?;
    graph.into_iter().for_each(|graph| nodes.set_graph(graph));
    let mut graphs = graphs
        .map(|path| {
            let table = open(path)?;
            let id = column(&table, &[&["id"], names::GRAPH].concat()).unwrap_or(0);
            Input::named(table, id)
        })
        .transpose()?;
    [&mut nodes, &mut edges].into_iter().chain(&mut graphs).for_each(keep_rest);
    tables::with_nodes(graphs.as_ref(), &[nodes], &[edges], Direction::Stored, job)
}

fn edge_list(path: &Path, job: &Job) -> Result<()> {
    if job.options.id.is_some() {
        return Err(Error::file(path, "`--id` names a column of the nodes, and there are only edges"));
    }
    let table = Table::open(path, &job.options.text)?;
    // Users and items are each numbered from 1, and user 1 is not item 1.
    let kinds = names::two_kinds(&table.names()).filter(|_| job.options.ends.is_none());
    let types = kinds.map(|(_, kinds)| kinds);
    let mut edges = edge_input(table, false, job)?;
    if let Some([user, item]) = types {
        job.note(format!("took the two ends for two node types, `{user}` and `{item}`"));
        edges.types = Some([0, 1]);
    }
    keep_rest(&mut edges);
    let nodes = Nodes { types: types.as_ref().map_or(&[], |types| types), features: None };
    tables::without_nodes(&[edges], &nodes, job)
}

/// The column that has the first of these names.
fn column(table: &Table, names: &[&str]) -> Option<usize> {
    names::find(&table.names(), names)
}

/// Finds the ends, the weight, the time and the type.
fn edge_input(table: Table, has_graphs: bool, job: &Job) -> Result<Input> {
    let width = table.names().len();
    let is_text = |column: usize| *table.schema.field(column).data_type() == DataType::Utf8;
    let is_unnamed = |column: usize| column < width && table.names()[column] == numbered(column);
    let is_triple = width == 3 && (0..3).all(|column| is_unnamed(column) && is_text(column));
    let ends = match (&job.options.ends, names::ends(&table.names())) {
        (Some([source, target]), _) => [table.position(source)?, table.position(target)?],
        (None, Some(ends)) => ends,
        _ if width < 2 => {
            return Err(Error::file(&table.path, "an edge list needs two columns, and this has one"));
        }
        _ => {
            let [source, target] = if is_triple { [0, 2] } else { [0, 1] }.map(|end| table.names()[end]);
            job.note(format!(
                "took `{source}` and `{target}` for the edges' ends; `--src` and `--dst` name others"
            ));
            if is_triple { [0, 2] } else { [0, 1] }
        }
    };
    let [mut weight, mut time, mut kind] =
        [names::WEIGHT, names::TIME, names::TYPE].map(|names| column(&table, names));
    // SNAP and KONECT put a weight, a time, or both in that order, after the ends.
    if ends == [0, 1] && (3..=4).contains(&width) && (2..width).all(is_unnamed) {
        let last = first_cell(&table, width - 1)?;
        let is_time =
            last.is_some_and(|cell| matches!(Value::at(&cell, 0).whole(), Value::Integer(EARLIEST_TIME..)));
        time = is_time.then_some(width - 1);
        weight = (width == 3 + usize::from(is_time)).then_some(2);
    } else if is_triple {
        kind = Some(1);
    }
    let weight = weight.filter(|&column| table.schema.field(column).data_type().is_numeric());
    let graph = column(&table, names::GRAPH).filter(|_| has_graphs);
    let mut edges = Input::new(table, &ends)?;
    graph.into_iter().for_each(|graph| edges.set_graph(graph));
    for (name, column) in [("time", time), ("weight", weight), ("type", kind)] {
        let Some(column) = column.filter(|column| !ends.contains(column)) else { continue };
        if edges.name(column) != name {
            job.note(format!("took `{}` for the edges' {name}", edges.name(column)));
        }
        match name {
            "time" => edges.keep_time(column),
            "weight" => edges.keep(name, Reading::Float(column)),
            _ => edges.keep(name, Reading::Text(column)),
        }
    }
    Ok(edges)
}

/// Keeps every other column, under another name if its own is one that the layout gives to numbers.
fn keep_rest(input: &mut Input) {
    input.keep_masks();
    for column in input.unused() {
        let name = match input.name(column) {
            name @ ("id" | "src" | "dst") => format!("source_{name}"),
            name => name.into(),
        };
        input.keep(&name, Reading::Plain(column));
    }
}
