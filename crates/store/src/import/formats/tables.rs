//! Plain tables in any format that the store reads: nodes and edges, or edges alone.

use std::path::{Path, PathBuf};

use arrow_schema::DataType;

use super::ImportFormat;
use crate::error::{Error, Result};
use crate::import::EdgeDirection;
use crate::import::archive::has_archive_name;
use crate::import::attributed::head;
use crate::import::files::SourceFiles;
use crate::import::job::ImportJob;
use crate::import::recognize::join;
use crate::import::tables::{self, ColumnSource, InputTable, NodeHints, first_cell};
use crate::table::Table;
use crate::table::directions::{EdgeDirections, is_undirected};
use crate::table::formats::table_name;
use crate::table::id_columns::key;
use crate::table::names::{self, numbered};
use crate::table::parts::is_partition;
use crate::table::text::TextOptions;
use crate::table::value::CellValue;
use crate::table::workbook::{Workbook, is_workbook};

pub const PAIR: ImportFormat = ImportFormat {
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
        let open = |names| {
            let path = only(names)?.inspect(|path| files.mark_read(path));
            path.map(|path| Table::open(&path, &job.options.text)).transpose()
        };
        let edges = open(EDGES)?.ok_or_else(|| Error::file(&files.folder, "it has no table of edges"))?;
        match open(NODES)? {
            Some(nodes) => pair(nodes, edges, open(GRAPHS)?, job),
            None => edge_list(edges, job),
        }
    },
    is_tables: true,
    takes_options: true,
    suits: |_| true,
};

pub const WORKBOOK: ImportFormat = ImportFormat {
    name: "workbook",
    files: "NAME.xlsx, with a sheet of edges and perhaps one of nodes",
    recognises: |files| only_table(files).is_some_and(|path| is_workbook(&path)),
    import: |files, job| sheets(&read_only_table(files), job),
    ..PAIR
};

pub const EDGE_LIST: ImportFormat = ImportFormat {
    name: "edge-list",
    files: "one table whose rows are edges",
    recognises: |files| only_table(files).is_some(),
    import: |files, job| edge_list(Table::open(&read_only_table(files), &job.options.text)?, job),
    ..PAIR
};

const NODES: &[&str] = &["nodes", "node", "vertices", "nodelist"];
const EDGES: &[&str] = &["edges", "edge", "links", "edgelist"];
const GRAPHS: &[&str] = &["graphs"];

/// Integers from this value up are read as Unix times. The value is in March 1973.
const EARLIEST_TIME: i128 = 100_000_000;

/// Finds a source that is one table: a single file, or a folder of parts such as Spark writes.
fn only_table(files: &SourceFiles) -> Option<PathBuf> {
    let mut names = files.data();
    // Excel keeps a file `~$NAME` beside a workbook that is open.
    names.retain(|name| *name != "_SUCCESS" && !name.starts_with("~$"));
    match names[..] {
        [_, ..] if names.iter().all(|name| is_partition(&files.peek(name))) => Some(files.folder.clone()),
        [name] => Some(files.peek(name)).filter(|path| !has_archive_name(path) && !path.is_dir()),
        [_, _, ..] if names.iter().all(|name| name.starts_with("part")) => Some(files.folder.clone()),
        _ => None,
    }
}

fn read_only_table(files: &SourceFiles) -> PathBuf {
    files.data().into_iter().for_each(|name| files.mark_read(name));
    only_table(files).unwrap_or_default()
}

/// Whether a name ends with one of `words`, as `nodes`, `cora_nodes` and Gephi's `cora [Nodes]` do.
fn is_called(name: &str, words: &[&str]) -> bool {
    words.contains(&name.trim_end_matches(']').rsplit(['_', '-', '.', ' ', '[']).next().unwrap_or(name))
}

/// Finds the tables named after one of `words`. A table exported from a workbook is preferred to the
/// workbook.
fn find(files: &SourceFiles, words: &[&str]) -> Vec<PathBuf> {
    let paths = files.names.iter().map(|name| files.peek(name));
    let mut found =
        Vec::from_iter(paths.filter(|it| table_name(it).is_some_and(|name| is_called(&name, words))));
    if !found.iter().all(|path| is_workbook(path)) {
        found.retain(|path| !is_workbook(path));
    }
    found
}

/// Whether only some of the edges are undirected, which a spec cannot say.
pub fn has_mixed_directions(files: &SourceFiles) -> bool {
    let path = find(files, EDGES).pop().or_else(|| only_table(files));
    let path = path.filter(|path| head(path).to_lowercase().contains("directed"));
    let directions = path.and_then(|path| Table::open(&path, &Default::default()).ok()?.directions().ok()?);
    matches!(directions, Some((_, EdgeDirections::Mixed)))
}

/// Imports a workbook, finding its sheets by their names or else by their columns.
fn sheets(path: &Path, job: &ImportJob) -> Result<()> {
    let [tables, others] = Workbook::open(path)?.sheets()?;
    let open = |sheet: &String| {
        Table::open(path, &TextOptions { sheet: Some(sheet.clone()), ..job.options.text.clone() })
    };
    let called = |words| tables.iter().find(|sheet| is_called(&sheet.to_lowercase(), words));
    let has_ends = |sheet: &&String| open(sheet).is_ok_and(|table| names::ends(&table.names()).is_some());
    let edge_sheet = match (job.options.text.sheet.as_ref().or(called(EDGES)), &tables[..]) {
        (Some(sheet), _) | (None, [sheet]) => sheet,
        (None, []) => return Err(Error::file(path, "the workbook has no values")),
        _ if let [sheet] = Vec::from_iter(tables.iter().filter(has_ends))[..] => sheet,
        _ => {
            let problem =
                format!("it has the sheets `{}`; name that of the edges with `--sheet`", tables.join("`, `"));
            return Err(Error::file(path, problem));
        }
    };
    let edges = open(edge_sheet)?;
    let is_other = |sheet: &&String| sheet.to_lowercase() != edge_sheet.to_lowercase();
    let has_nodes = |sheet: &&String| open(sheet).is_ok_and(|nodes| join(&nodes, &edges).is_some());
    let node_sheet =
        called(NODES).filter(is_other).or_else(|| tables.iter().filter(is_other).find(has_nodes));
    for sheet in tables.iter().chain(&others).filter(is_other).filter(|&sheet| Some(sheet) != node_sheet) {
        job.note(format!("left out the sheet `{sheet}`"));
    }
    match node_sheet {
        Some(sheet) => pair(open(sheet)?, edges, None, job),
        None => edge_list(edges, job),
    }
}

fn pair(nodes: Table, edges: Table, graphs: Option<Table>, job: &ImportJob) -> Result<()> {
    let (mut edges, direction) = edge_inputs(edges, graphs.is_some(), job)?;
    let id = match (&job.options.id, column(&nodes, names::ID)) {
        (Some(name), _) => nodes.position(name)?,
        (None, Some(id)) => id,
        (None, None) => {
            job.note(format!("took `{}` for the nodes' ids; `--id` names another column", nodes.names()[0]));
            0
        }
    };
    let graph = column(&nodes, names::GRAPH).filter(|_| graphs.is_some());
    let mut nodes = InputTable::named(nodes, id)?;
    edges.iter_mut().try_for_each(|edges| edges.follow_codes(&nodes))?;
    graph.into_iter().for_each(|graph| nodes.set_graph(graph));
    let mut graphs = graphs
        .map(|table| {
            let id = column(&table, &[&["id"], names::GRAPH].concat()).unwrap_or(0);
            InputTable::named(table, id)
        })
        .transpose()?;
    std::iter::once(&mut nodes).chain(&mut graphs).for_each(keep_rest);
    tables::with_nodes(graphs.as_ref(), &[nodes], &edges, direction, job)
}

fn edge_list(table: Table, job: &ImportJob) -> Result<()> {
    if job.options.id.is_some() {
        return Err(Error::file(&table.path, "`--id` names a column of the nodes, and there are only edges"));
    }
    // Users and items are each numbered from 1, and user 1 is not item 1.
    let kinds = names::two_kinds(&table.names()).filter(|_| job.options.ends.is_none());
    let types = kinds.map(|(_, kinds)| kinds);
    let (mut edges, direction) = edge_inputs(table, false, job)?;
    if let Some([user, item]) = types {
        job.note(format!("took the two ends for two node types, `{user}` and `{item}`"));
        edges.iter_mut().zip([[0, 1], [1, 0]]).for_each(|(edges, types)| edges.types = Some(types));
    }
    let nodes = NodeHints { types: types.as_ref().map_or(&[], |types| types), features: None, direction };
    tables::without_nodes(&edges, &nodes, job)
}

/// The column that has the first of these names.
fn column(table: &Table, names: &[&str]) -> Option<usize> {
    names::find(&table.names(), names)
}

/// The edges and, where only some of them are undirected, the reverses of those.
fn edge_inputs(table: Table, has_graphs: bool, job: &ImportJob) -> Result<(Vec<InputTable>, EdgeDirection)> {
    let directions = table.directions()?;
    let input = || {
        let mut edges = edge_input(table.clone(), has_graphs, directions.map(|it| it.0), job)?;
        keep_rest(&mut edges);
        Ok::<_, Error>(edges)
    };
    Ok(match directions {
        Some((_, EdgeDirections::Undirected)) => (vec![input()?], EdgeDirection::Mirrored),
        Some((column, EdgeDirections::Mixed)) if job.options.direction.is_none() => {
            let (edges, mut reverses) = (input()?, input()?);
            let [source, target] = [0, 1].map(|end| edges.ids()[end]);
            reverses.reverse();
            reverses.only = Some(Box::new(move |batch, row| {
                let cell = |column: usize| key(CellValue::at(&batch.columns[column], row));
                is_undirected(cell(column)) && cell(source) != cell(target)
            }));
            job.note("added the reverse of the edges that are `Undirected`");
            (vec![edges, reverses], EdgeDirection::Stored)
        }
        _ => (vec![input()?], EdgeDirection::Stored),
    })
}

/// Finds the columns of the ends, the weight, the time and the type, ignoring the column `directions`.
fn edge_input(
    table: Table,
    has_graphs: bool,
    directions: Option<usize>,
    job: &ImportJob,
) -> Result<InputTable> {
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
        let is_time = last.is_some_and(|cell| {
            matches!(CellValue::at(&cell, 0).whole(), CellValue::Integer(EARLIEST_TIME..))
        });
        time = is_time.then_some(width - 1);
        weight = (width == 3 + usize::from(is_time)).then_some(2);
    } else if is_triple {
        kind = Some(1);
    }
    let weight = weight.filter(|&column| table.schema.field(column).data_type().is_numeric());
    let graph = column(&table, names::GRAPH).filter(|_| has_graphs);
    let mut edges = InputTable::new(table, &ends)?;
    graph.into_iter().for_each(|graph| edges.set_graph(graph));
    directions.into_iter().for_each(|column| edges.skip(column));
    let kind = kind.filter(|_| kind != directions);
    for (name, column) in [("time", time), ("weight", weight), ("type", kind)] {
        let Some(column) = column.filter(|column| !ends.contains(column)) else { continue };
        if edges.name(column) != name {
            job.note(format!("took `{}` for the edges' {name}", edges.name(column)));
        }
        match name {
            "time" => edges.keep_time(column),
            "weight" => edges.keep(name, ColumnSource::Float(column)),
            _ => edges.keep(name, ColumnSource::Text(column)),
        }
    }
    Ok(edges)
}

/// Keeps all remaining columns. One is renamed if the standard layout reserves its name for numbers.
pub(super) fn keep_rest(input: &mut InputTable) {
    input.keep_masks();
    for column in input.unused() {
        let name = match input.name(column) {
            name @ ("id" | "src" | "dst") => format!("source_{name}"),
            name => name.into(),
        };
        input.keep(&name, ColumnSource::Plain(column));
    }
}
