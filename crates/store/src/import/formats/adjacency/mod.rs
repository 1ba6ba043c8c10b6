//! Adjacency matrices in text or in a workbook. The cell in row i and column j is the weight of the edge from i
//! to j, and 0 or an empty cell is no edge.

mod shape;

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, Int64Array, StringArray};
use rustc_hash::FxHashMap;

use self::shape::{Shape, has_matrix_name};
use super::Format;
use super::tables::{NODES, find, keep_rest};
use crate::import::Direction;
use crate::import::files::Files;
use crate::import::job::Job;
use crate::import::tables::{self, Input, Reading};
use crate::load::in_memory;
use crate::table::Table;
use crate::table::names;
use crate::table::text::number::integer;
use crate::table::value::{Value, for_each};
use crate::{Error, Result, TextOptions};

pub const FORMAT: Format = Format {
    takes_options: true,
    suits: |options| options.ends.is_none(),
    ..Format::fixed(
        "adjacency-matrix",
        "a square table of weights, perhaps with the nodes' names beside it",
        |files| {
            matrix_in(files)
                .is_some_and(|name| Shape::of(&files.peek(name), &TextOptions::default()).is_some())
        },
        import,
    )
};

/// A lone file, or one with a matrix's name beside a table of nodes.
fn matrix_in(files: &Files) -> Option<&str> {
    let (mut names, nodes) = (files.data(), find(files, NODES));
    if names.len() == 2 {
        names.retain(|name| !nodes.contains(&files.peek(name)) && has_matrix_name(Path::new(name)));
        names.retain(|_| nodes.len() == 1);
    }
    if let [name] = names[..] { Some(name) } else { None }
}

fn import(files: &Files, job: &Job) -> Result<()> {
    let path = files.path(matrix_in(files).unwrap_or_default());
    let unclear = || Error::file(&path, "with these options it is not an adjacency matrix");
    let shape = Shape::of(&path, &job.options.text).ok_or_else(unclear)?;
    let options = TextOptions {
        header: Some(shape.columns.is_some()),
        totals: Some(false),
        skip: shape.skip,
        ..job.options.text.clone()
    };
    let table = Table::open(&path, &options)?;
    let first = usize::from(shape.rows.is_some());
    let width = table.names().len() - first;
    let nodes = find(files, NODES).into_iter().find(|nodes| *nodes != path && !shape.is_two_mode);
    let nodes = nodes.map(|nodes| node_table(&nodes, files, job)).transpose()?;

    // Without names of its own, the matrix follows the order of the table of nodes.
    let by_place = match &nodes {
        Some((_, ids)) if shape.rows.is_some() || shape.columns.is_some() || ids.len() == width => {
            ids.clone()
        }
        Some((nodes, _)) => {
            return Err(Error::file(&nodes.table.path, format!("expected {width} rows, as the matrix has")));
        }
        None => Vec::from_iter((0..width).map(|node| node.to_string())),
    };
    let rows = shape.rows.clone().or(shape.columns.clone()).unwrap_or(by_place);
    let columns = match &shape.columns {
        Some(columns) if shape.is_two_mode => columns.clone(),
        Some(columns) => as_rows_are_named(columns, &rows).map_err(|problem| Error::file(&path, problem))?,
        None => rows.clone(),
    };
    if table.rows() != rows.len() || width != columns.len() {
        return Err(Error::file(&path, format!("expected {} rows of {} weights", rows.len(), columns.len())));
    }
    if let Some(last) =
        rows.last().filter(|name| ["total", "totals", "sum", "all"].contains(&&*name.to_lowercase()))
    {
        job.note(format!(
            "took {} for a node; if its row and its column are sums, delete them",
            Value::Text(last)
        ));
    }
    if shape.rows.is_none() || shape.columns.is_none() {
        job.note(
            "took the square table for an adjacency matrix; with `--src` and `--dst` it is an edge list",
        );
    }
    let mut hold = job.budget.hold(0, "the matrix's edges")?;
    let longest = rows.iter().chain(&columns).map(String::len).max().unwrap_or(0);
    let cells = non_zeros(&table, first, &mut |cells| hold.resize(cells * (64 + 2 * longest)))?;
    if !shape.is_two_mode
        && cells.len() > 1
        && (cells.iter().all(|it| it.0 <= it.1) || cells.iter().all(|it| it.0 >= it.1))
    {
        job.note("only one triangle is filled; if each cell stands for both directions, pass `--direction mirrored`");
    }

    let texts =
        |names: &mut dyn Iterator<Item = &String>| Arc::new(StringArray::from_iter_values(names)) as ArrayRef;
    let edges = [
        ("src", texts(&mut cells.iter().map(|cell| &rows[cell.0]))),
        ("dst", texts(&mut cells.iter().map(|cell| &columns[cell.1]))),
        ("weight", Arc::new(Float32Array::from_iter_values(cells.iter().map(|cell| cell.2)))),
    ];
    let mut edges = Input::new(in_memory(&path, edges)?, &[0, 1])?;
    if cells.iter().any(|cell| cell.2 != 1.0) {
        edges.keep("weight", Reading::Float(2));
    }
    let side = |names: &[String], side: Option<u32>| {
        let numbers: Option<Int64Array> = names.iter().map(|it| integer::<i64>(it).map(Some)).collect();
        let ids = numbers
            .filter(|_| side.is_none())
            .map_or_else(|| texts(&mut names.iter()), |it| Arc::new(it) as ArrayRef);
        let mut nodes = Input::named(in_memory(&path, [("id", ids)])?, 0)?;
        if let Some(side) = side {
            nodes.types = Some([side; 2]);
            nodes.keep("type", Reading::Constant(["row", "column"][side as usize].into()));
        }
        Ok::<_, Error>(nodes)
    };
    let nodes = match nodes {
        Some((nodes, _)) => vec![nodes],
        None if shape.is_two_mode => {
            job.note("the matrix's rows and its columns have different names, so they are two node types");
            edges.types = Some([0, 1]);
            vec![side(&rows, Some(0))?, side(&columns, Some(1))?]
        }
        None => vec![side(&rows, None)?],
    };
    tables::with_nodes(None, &nodes, &[edges], Direction::Stored, job)
}

/// With its ids.
fn node_table(path: &Path, files: &Files, job: &Job) -> Result<(Input, Vec<String>)> {
    files.mark_read(path);
    let table = Table::open(path, &TextOptions::default())?;
    let named = job.options.id.as_ref().map(|name| table.position(name)).transpose()?;
    let id = named.or(names::find(&table.names(), names::ID)).unwrap_or(0);
    let mut nodes = Input::named(table, id)?;
    keep_rest(&mut nodes);
    let ids = nodes.table.column(nodes.name(id))?;
    Ok((nodes, (0..ids.len()).map(|row| Value::at(&ids, row).whole().bare()).collect()))
}

/// The columns may come in another order than the rows, and in another letter case.
fn as_rows_are_named(columns: &[String], rows: &[String]) -> Result<Vec<String>, String> {
    let by_lower_case = FxHashMap::from_iter(rows.iter().map(|name| (name.to_lowercase(), name.as_str())));
    let mut unmatched = FxHashMap::from_iter(rows.iter().map(|name| (name.as_str(), name)));
    let own = |name: &String| {
        let row = unmatched.remove(name.as_str()).or_else(|| unmatched.remove(name.strip_prefix('X')?));
        let row = row.or_else(|| unmatched.remove(by_lower_case.get(&name.to_lowercase())?));
        row.cloned().ok_or_else(|| {
            format!("the column {} has no row; is a name misspelt, or the file cut short?", Value::Text(name))
        })
    };
    let named = columns.iter().map(own).collect::<Result<_, _>>()?;
    unmatched
        .keys()
        .min()
        .map_or(Ok(named), |name| Err(format!("the row {} has no column", Value::Text(name))))
}

/// Each cell's row, column and weight, row by row. `allow` is told how many there are so far.
fn non_zeros(
    table: &Table,
    first: usize,
    allow: &mut dyn FnMut(usize) -> Result<()>,
) -> Result<Vec<(usize, usize, f32)>> {
    let (columns, mut cells) = (Vec::from_iter(first..table.names().len()), Vec::new());
    for piece in 0..table.pieces.len() {
        table.scan(piece, &columns, 1, |batch| {
            for (column, values) in batch.columns.iter().enumerate() {
                let read = for_each(values, 0..values.len(), |at, cell| {
                    let weight = match cell {
                        Value::Null | Value::Text("-") => 0.0,
                        Value::Bool(is_set) => is_set.into(),
                        Value::Integer(weight) => weight as f32,
                        Value::Float(weight) => weight as f32,
                        _ => return Err(at),
                    };
                    cells.extend((weight != 0.0).then_some((batch.rows.start + at, column, weight)));
                    Ok(())
                });
                if let Err(at) = read {
                    let name = table.schema.field(first + column).name();
                    table.expect_numbers(name, "")?;
                    return Err(table.cell_error(
                        name,
                        batch.rows.start + at,
                        None,
                        "expected a number".into(),
                    ));
                }
            }
            allow(cells.len()).map(ControlFlow::Continue)
        })?;
    }
    cells.sort_unstable_by_key(|cell| (cell.0, cell.1));
    Ok(cells)
}
