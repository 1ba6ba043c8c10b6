//! Finds the graph in a user's files: which table is which, and which columns hold ids and ends.

mod columns;
mod doubts;
mod encodings;
mod labels;
mod listing;
mod roles;
mod series;
mod typed;
mod typed_folder;

use std::path::Path;

use arrow_array::RecordBatch;

pub use self::columns::{ColumnContent, ColumnSummary};
use self::listing::TableListing;
pub(crate) use self::roles::join;
pub use self::series::{RecognizedSeries, recognize_series, recognize_series_converting};
use crate::dataset::load::OpenTables;
use crate::dataset::typed_folder::typed_tables;
use crate::dataset::{ReadOptions, TableFile, TableFiles};
use crate::error::{Error, Result};
use crate::import::DRAWING;
use crate::table::Table;
use crate::table::directions::EdgeDirections;
use crate::table::formats::{locate, table_name};
use crate::table::spelling::Spellings;
use crate::table::text::{TextOptions, UNCLEAR_HEADER};
use crate::table::totals::UNCLEAR_TOTALS;
use crate::table::value::CellValue;
use crate::table::write::TableFormat;

const EDGE_WORDS: [&str; 8] =
    ["edge", "link", "relation", "interaction", "rating", "citation", "cites", "connection"];
const EDGE_LABELS: [&str; 5] = ["label", "class", "rating", "stars", "score"];
/// The columns for drawing that Gephi exports with a table of nodes.
const GEPHI_DRAWING: [&str; 5] = ["x", "y", "z", "size", "color"];

/// A graph that was recognised in a user's files, and is known to load.
#[derive(Clone, Debug)]
pub struct RecognizedGraph {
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
    /// The columns of the edges that have no role.
    pub edge_columns: Vec<ColumnSummary>,
    pub graph_columns: Vec<ColumnSummary>,
    /// Whether the folder was written by an import, so that results get their ids from it as a whole.
    pub is_imported: bool,
    /// A column of the edges that is named like something to predict.
    pub edge_label: Option<ColumnSummary>,
    /// The edges' times, unless the data brings the pairs of a plain link task with it.
    pub times: Option<ColumnSummary>,
    /// Whether the table of edges says that they are undirected, as Gephi's does.
    pub says_undirected: bool,
    /// Whether the edges' column `negatives` lists the nodes that each is ranked against.
    pub lists_negatives: bool,
}

/// An open table, and how a spec would name it.
struct FoundTable {
    file: TableFile,
    table: Table,
}

/// Guesses which tables and columns at `path` make a graph. `path` is an edge list, a workbook, or a folder
/// of tables.
pub fn recognize(path: &Path) -> Result<RecognizedGraph> {
    recognize_with(path, None)
}

/// Like [`recognize`], but where the nodes' labels and features are in two tables, writes them to `joined` as
/// one.
pub fn recognize_joining(path: &Path, joined: &Path) -> Result<RecognizedGraph> {
    recognize_with(path, Some(joined))
}

/// A table such as `users_movies` may name its ends otherwise, and then its columns are guessed.
fn has_plain_ends(file: &TableFile) -> bool {
    Table::open(&file.path, &file.text).is_ok_and(|table| table.has("src") && table.has("dst"))
}

fn recognize_with(path: &Path, joined: Option<&Path>) -> Result<RecognizedGraph> {
    if path.is_dir()
        && let Some(files) = typed_tables(path)?.filter(|files| files.edges.iter().all(has_plain_ends))
    {
        return typed_folder::describe(files);
    }
    let is_imported = path.is_dir() && crate::dataset::files::is_imported(path)?;
    let (mut guesses, TableListing { nodes, mut edges, mut graphs, others, rest }) =
        (Vec::new(), listing::list(path)?);
    let mut used = Vec::new();
    let ends = typed::ends(&edges.table, &others).filter(|_| nodes.is_none());
    let nodes = match ends {
        Some(ends) => typed::assign(ends, others, &mut edges, &mut guesses),
        None => {
            let joins = |other: &FoundTable| roles::join(&other.table, &edges.table).is_some();
            let mut nodes = nodes.or_else(|| others.into_iter().find(joins));
            graphs = graphs.filter(|_| nodes.is_some());
            if let (Some(own), Some(out), None) = (&nodes, joined, &graphs)
                && let Some((found, sources)) = labels::joined(own, &rest, out)?
            {
                let [features, labels] = sources.each_ref().map(listing::label);
                guesses.push(format!("joined: {features} and {labels}, by their ids, in {}", out.display()));
                (nodes, used) = (Some(found), sources.into());
            }
            roles::assign(nodes.as_mut(), &mut edges, graphs.as_mut(), &mut guesses)?;
            Vec::from_iter(nodes)
        }
    };
    graphs = graphs.filter(|_| edges.file.end_types.is_none());

    let named = nodes.iter().map(|found| ("nodes", found)).chain([("edges", &edges)]);
    let mut is_folder = edges.file.end_types.is_none();
    for (stem, FoundTable { file, .. }) in named.chain(graphs.iter().map(|found| ("graphs", found))) {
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
    let opened = |found: &FoundTable| found.file.with_roles(found.table.clone());
    let node_tables = nodes.iter().map(opened).collect::<Result<_>>()?;
    let tables = OpenTables::of_files(
        &files,
        node_tables,
        vec![opened(&edges)?],
        graphs.as_ref().map(opened).transpose()?,
    )?;
    let options =
        ReadOptions { features: Some(Vec::new()), spellings: Some(Spellings::Keep), ..Default::default() };
    let graph = tables.load(&options)?.adjacency;
    let edge_label = roles::named(&edges.table, &EDGE_LABELS).map(|column| edges.name(column));
    let has_pairs = ["negatives", "candidates"]
        .iter()
        .any(|stem| path.is_dir() && matches!(locate(path, stem), Ok(Some(_))));
    let pairs = ["negatives", "candidates"]
        .iter()
        .filter(|_| is_folder)
        .filter_map(|stem| locate(path, stem).ok()?);
    used.extend(pairs.map(|path| TableFile { path, ..Default::default() }));
    used.extend(files.nodes.iter().chain(&files.edges).chain(&files.graphs).cloned());
    guesses.extend(listing::left_out(path, &used)?);
    let directions = edges.table.directions()?.map(|(_, directions)| directions);
    if directions == Some(EdgeDirections::Mixed) {
        guesses.push(
            "undirected: only some edges are, but all are taken to be; `gnnc data import` tells them apart"
                .into(),
        );
    }
    let time = edges.file.roles.iter().find(|(role, _)| *role == "time").filter(|_| !has_pairs);
    Ok(RecognizedGraph {
        times: time.map(|(_, name)| columns::summary(&edges.table, name)).transpose()?,
        is_folder,
        says_undirected: directions.is_some_and(|it| it != EdgeDirections::Directed),
        lists_negatives: edges
            .table
            .position("negatives")
            .is_ok_and(|at| edges.table.schema.field(at).data_type().is_nested()),
        guesses,
        nodes: graph.nodes(),
        edges: graph.edges(),
        undirected: graph.one_way_edges(&graph.by_source(|node, _| node)) == 0,
        node_columns: nodes
            .iter()
            .map(|found| summaries(Some(found), directions.is_some()))
            .collect::<Result<_>>()?,
        edge_columns: edge_summaries(&edges, directions.is_some())?,
        is_imported,
        graph_columns: summaries(graphs.as_ref(), false)?,
        edge_label: edge_label.and_then(|name| columns::summary(&edges.table, name).ok()),
        files,
    })
}

/// Summarises the edges' columns that could be features. Their `features` are left unread, since they may be most of
/// a data set.
fn edge_summaries(FoundTable { file, table }: &FoundTable, is_gephi: bool) -> Result<Vec<ColumnSummary>> {
    let is_free = |name: &&str| {
        let lower = name.to_lowercase();
        file.roles.iter().all(|(_, used)| used != name)
            && table.position(name).is_ok()
            && !["src", "dst", "features", "negatives"].contains(&&*lower)
            && !(lower.starts_with(DRAWING) || is_gephi && lower == "type")
    };
    columns::summaries(table, &Vec::from_iter(table.names().into_iter().filter(is_free)))
}

/// Summarises the columns that have no role. Those meant for display, such as drawing positions, are marked
/// as irrelevant.
fn summaries(found: Option<&FoundTable>, is_gephi: bool) -> Result<Vec<ColumnSummary>> {
    let Some(FoundTable { file, table }) = found else { return Ok(Vec::new()) };
    let is_free =
        |name: &&str| file.roles.iter().all(|(_, used)| used != name) && table.position(name).is_ok();
    let mut summaries =
        columns::summaries(table, &Vec::from_iter(table.names().into_iter().filter(is_free)))?;
    let is_drawn = is_gephi && table.has("x") && table.has("y");
    let id = file.roles.iter().find(|(role, _)| *role == "id").map(|(_, name)| name.as_str());
    let id = if table.has("original_id") { Some("original_id") } else { id };
    for column in &mut summaries {
        let name = column.name.to_lowercase();
        if name.starts_with(DRAWING) || is_drawn && GEPHI_DRAWING.contains(&&*name) {
            (column.irrelevant, column.encoding) = (Some("it only says how the graph is drawn"), None);
        } else if let Some(id) = id.filter(|_| name == "label" && column.counts.first() == Some(&1)) {
            let [ids, labels] = [table.column(id)?, table.column(&column.name)?];
            if (0..ids.len()).all(|row| {
                CellValue::at(&ids, row).whole().bare() == CellValue::at(&labels, row).whole().bare()
            }) {
                (column.irrelevant, column.encoding) = (Some("it repeats the ids"), None);
            }
        }
    }
    Ok(summaries)
}

/// Writes a table that a spec can name, and opens it.
fn written(batch: RecordBatch, out: &Path) -> Result<FoundTable> {
    if let Some(folder) = out.parent() {
        std::fs::create_dir_all(folder).map_err(Error::io(folder))?;
    }
    TableFormat::Parquet.write(out, batch.schema(), std::iter::once(Ok(batch)))?;
    open(&TableFile { path: out.into(), ..Default::default() })
}

fn open(file: &TableFile) -> Result<FoundTable> {
    let mut file = file.clone();
    loop {
        match Table::open(&file.path, &file.text) {
            Err(Error::Line { problem, .. }) if problem == UNCLEAR_HEADER && file.text.header.is_none() => {
                file.text.header = Some(true)
            }
            Err(Error::File { problem, .. }) if problem == UNCLEAR_TOTALS => file.text.totals = Some(true),
            opened => return Ok(FoundTable { file, table: opened? }),
        }
    }
}
