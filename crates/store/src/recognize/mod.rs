//! Finds the graph in a user's files: which table is which, and which columns hold ids and ends.

mod columns;
mod roles;
mod series;
mod typed;

use std::path::{Path, PathBuf};

pub use self::columns::{ColumnSummary, Content};
pub use self::series::{RecognizedSeries, recognize_series};
use crate::load::Tables;
use crate::table::formats::{entries, locate, table_name};
use crate::table::parts::is_partition;
use crate::table::text::UNCLEAR_HEADER;
use crate::table::totals::UNCLEAR_TOTALS;
use crate::table::{Table, names};
use crate::{Error, LoadOptions, Manifest, Result, Spellings, TableFile, TableFiles, TextOptions};

const EDGE_WORDS: [&str; 8] =
    ["edge", "link", "relation", "interaction", "rating", "citation", "cites", "connection"];
const EDGE_LABELS: [&str; 5] = ["label", "class", "rating", "stars", "score"];
const NODE_WORDS: [&str; 3] = ["node", "vertex", "vertices"];
/// Tables whose names say nothing are told apart by their columns, if there are no more than this.
const MAX_UNNAMED: usize = 16;

/// A graph that was found in files, and loads.
#[derive(Clone, Debug)]
pub struct Recognized {
    pub files: TableFiles,
    /// Whether the files are a data set folder as they are.
    pub is_folder: bool,
    /// A sentence for each guess.
    pub guesses: Vec<String>,
    pub nodes: usize,
    pub edges: usize,
    /// Whether every edge has its reverse.
    pub undirected: bool,
    /// For each table of nodes, the columns that are not ids.
    pub node_columns: Vec<Vec<ColumnSummary>>,
    pub graph_columns: Vec<ColumnSummary>,
    /// A column of the edges that is named like something to predict.
    pub edge_label: Option<ColumnSummary>,
    /// The edges' times, unless the data brings the pairs of a plain link task with it.
    pub times: Option<ColumnSummary>,
}

/// An open table, and how a spec would name it.
struct Found {
    file: TableFile,
    table: Table,
}

/// `path` is an edge list, or a folder of tables.
pub fn recognize(path: &Path) -> Result<Recognized> {
    if path.is_dir() {
        Manifest::is_in(path)?;
    }
    let (mut guesses, Listing { nodes, mut edges, mut graphs, others }) = (Vec::new(), tables_in(path)?);
    let ends = typed::ends(&edges.table, &others).filter(|_| nodes.is_none());
    let nodes = match ends {
        Some(ends) => typed::assign(ends, others, &mut edges, &mut guesses),
        None => {
            let joins = |other: &Found| roles::join(&other.table, &edges.table).is_some();
            let mut nodes = nodes.or_else(|| others.into_iter().find(joins));
            graphs = graphs.filter(|_| nodes.is_some());
            roles::assign(nodes.as_mut(), &mut edges, graphs.as_mut(), &mut guesses)?;
            Vec::from_iter(nodes)
        }
    };
    graphs = graphs.filter(|_| edges.file.end_types.is_none());

    let named = nodes.iter().map(|found| ("nodes", found)).chain([("edges", &edges)]);
    let mut is_folder = edges.file.end_types.is_none();
    for (stem, Found { file, .. }) in named.chain(graphs.iter().map(|found| ("graphs", found))) {
        let is_plain =
            file.roles.iter().all(|(role, name)| role == name) && file.text == TextOptions::default();
        is_folder &= is_plain && file.path != path && table_name(&file.path).is_some_and(|name| name == stem);
        if file.text.header.is_some() {
            guesses.push(format!(
                "{stem}: the first row is taken for a header; if it is data, set `header: false`"
            ));
        }
        if file.text.totals.is_some() {
            guesses.push(format!(
                "{stem}: the last row is taken for totals; if it is data, set `totals: false`"
            ));
        }
    }
    let files = TableFiles {
        nodes: nodes.iter().map(|found| found.file.clone()).collect(),
        edges: vec![edges.file.clone()],
        graphs: graphs.as_ref().map(|found| found.file.clone()),
        series: None,
    };
    let opened = |found: &Found| found.file.with_roles(found.table.clone());
    let node_tables = nodes.iter().map(opened).collect::<Result<_>>()?;
    let tables = Tables::of_files(
        &files,
        node_tables,
        vec![opened(&edges)?],
        graphs.as_ref().map(opened).transpose()?,
    )?;
    let options =
        LoadOptions { features: Some(Vec::new()), spellings: Some(Spellings::Keep), ..Default::default() };
    let graph = tables.load(&options)?.adjacency;
    let edge_label = roles::named(&edges.table, &EDGE_LABELS).map(|column| edges.name(column));
    let has_pairs = ["negatives", "candidates"]
        .iter()
        .any(|stem| path.is_dir() && matches!(locate(path, stem), Ok(Some(_))));
    let time = edges.file.roles.iter().find(|(role, _)| *role == "time").filter(|_| !has_pairs);
    Ok(Recognized {
        times: time.map(|(_, name)| columns::summary(&edges.table, name)).transpose()?,
        is_folder,
        guesses,
        nodes: graph.nodes(),
        edges: graph.edges(),
        undirected: graph.one_way_edges(&graph.by_source(|node, _| node)) == 0,
        node_columns: nodes.iter().map(|found| summaries(Some(found))).collect::<Result<_>>()?,
        graph_columns: summaries(graphs.as_ref())?,
        edge_label: edge_label.and_then(|name| columns::summary(&edges.table, name).ok()),
        files,
    })
}

fn summaries(found: Option<&Found>) -> Result<Vec<ColumnSummary>> {
    let Some(Found { file, table }) = found else { return Ok(Vec::new()) };
    let is_free =
        |name: &&str| file.roles.iter().all(|(_, used)| used != name) && table.position(name).is_ok();
    table.names().into_iter().filter(is_free).map(|name| columns::summary(table, name)).collect()
}

fn open(path: &Path) -> Result<Found> {
    let mut file = TableFile { path: path.into(), ..Default::default() };
    loop {
        match Table::open(path, &file.text) {
            Err(Error::Line { problem, .. }) if problem == UNCLEAR_HEADER && file.text.header.is_none() => {
                file.text.header = Some(true)
            }
            Err(Error::File { problem, .. }) if problem == UNCLEAR_TOTALS => file.text.totals = Some(true),
            opened => return Ok(Found { file, table: opened? }),
        }
    }
}

struct Listing {
    nodes: Option<Found>,
    edges: Found,
    graphs: Option<Found>,
    /// Tables that may hold nodes, if none is named so.
    others: Vec<Found>,
}

/// Finds the tables by their files' names, and failing that the edges by their columns.
fn tables_in(path: &Path) -> Result<Listing> {
    let listed = if path.is_dir() { entries(path)? } else { Vec::new() };
    let is_partitioned = listed.iter().any(|entry| is_partition(entry));
    let is_remark = |name: &str| {
        ["readme", "license", "licence", "gnnc.schema", "runs", "plan", "manifest"].contains(&name)
    };
    let mut files: Vec<(String, PathBuf)> = listed
        .into_iter()
        .filter_map(|file| Some((table_name(&file).filter(|it| !is_remark(it))?, file)))
        .collect();
    let are_parts = !files.is_empty() && files.iter().all(|(name, _)| name.starts_with("part"));
    if !path.is_dir() || is_partitioned || are_parts {
        return Ok(Listing { nodes: None, edges: open(path)?, graphs: None, others: Vec::new() });
    }
    let mut take = |stem: &str, words: &[&str]| {
        let all =
            |test: &dyn Fn(&str) -> bool| Vec::from_iter((0..files.len()).filter(|&at| test(&files[at].0)));
        let mut likely = all(&|name| name == stem);
        if likely.is_empty() {
            likely = all(&|name| words.iter().any(|word| name.contains(word)));
        }
        if stem == "edges" && (2..=MAX_UNNAMED).contains(&likely.len()) {
            let has_ends =
                |at: &usize| open(&files[*at].1).is_ok_and(|it| roles::named_ends(&it.table).is_some());
            let with_ends: Vec<usize> = likely.iter().copied().filter(has_ends).collect();
            likely = if with_ends.is_empty() { likely } else { with_ends };
        }
        match likely[..] {
            [] => Ok(None),
            [at] => open(&files.remove(at).1).map(Some),
            [one, other, ..] => Err(undecided(stem, &files[one].1, &files[other].1)),
        }
    };
    let (edges, nodes, graphs) =
        (take("edges", &EDGE_WORDS)?, take("nodes", &NODE_WORDS)?, take("graphs", &[])?);
    let (mut edges, nodes) = match (edges, nodes) {
        (Some(edges), nodes @ Some(_)) => return Ok(Listing { nodes, edges, graphs, others: Vec::new() }),
        partial => partial,
    };

    files.retain(|(_, file)| file.is_file());
    if files.len() > MAX_UNNAMED {
        return Err(Error::file(
            path,
            "it holds too many tables to tell apart; call two of them nodes and edges",
        ));
    }
    let mut others = files.iter().map(|(_, file)| open(file)).collect::<Result<Vec<_>>>()?;
    if edges.is_none() {
        let has_ends = |at: &usize| roles::named_ends(&others[*at].table).is_some();
        let is_joined = |at: &usize| {
            let rest = others.iter().enumerate().filter(|(other, _)| other != at).map(|(_, found)| found);
            rest.chain(&nodes).any(|nodes| roles::join(&nodes.table, &others[*at].table).is_some())
        };
        let mut likely: Vec<usize> = (0..others.len()).filter(has_ends).collect();
        if likely.is_empty() {
            likely =
                (0..others.len()).filter(|&at| typed::ends(&others[at].table, &others).is_some()).collect();
        }
        if likely.is_empty() {
            likely = (0..others.len()).filter(|at| others.len() == 1 || is_joined(at)).collect();
        }
        if let [one, other, ..] = likely[..] {
            return Err(undecided("edges", &others[one].file.path, &others[other].file.path));
        }
        edges = likely.first().map(|&at| others.remove(at));
    }
    let edges = edges.ok_or_else(|| {
        let (src, dst) = names::ENDS[0];
        Error::file(
            path,
            format!("no table of edges; expected one called edges, or with the columns `{src}` and `{dst}`"),
        )
    })?;
    Ok(Listing { nodes, edges, graphs, others })
}

fn undecided(stem: &str, one: &Path, other: &Path) -> Error {
    Error::file(one, format!("this or {} could hold the {stem}; call the right one {stem}", other.display()))
}
