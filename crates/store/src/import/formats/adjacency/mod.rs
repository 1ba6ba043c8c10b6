//! Adjacency matrices in text or in a workbook. The cell in row i and column j is the weight of the edge from i
//! to j, and 0 or an empty cell is no edge.

mod matrix;
mod shape;

use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, StringArray};

pub use self::matrix::AdjacencyMatrixReader;
pub use self::shape::MatrixLayout;
use self::shape::has_matrix_name;
use super::ImportFormat;
use super::tables::keep_rest;
use crate::error::{Error, Result};
use crate::import::EdgeDirection;
use crate::import::files::SourceFiles;
use crate::import::job::ImportJob;
use crate::import::tables::{self, ColumnSource, InputTable};
use crate::table::formats::table_name;
use crate::table::memory::in_memory;
use crate::table::text::TextOptions;
use crate::table::text::number::integer;
use crate::table::value::CellValue;
use crate::table::{Table, names};

pub const FORMAT: ImportFormat = ImportFormat {
    takes_options: true,
    suits: |options| options.ends.is_none(),
    ..ImportFormat::fixed(
        "adjacency-matrix",
        "a square table of weights, perhaps with the nodes' names beside it",
        recognises,
        import,
    )
};

const NODE_WORDS: [&str; 6] = ["node", "vertices", "attr", "label", "member", "people"];
const SUMS: [&str; 4] = ["total", "totals", "sum", "all"];

fn recognises(files: &SourceFiles) -> bool {
    find(files)
        .is_some_and(|(name, _)| MatrixLayout::of(&files.peek(name), &TextOptions::default()).is_some())
}

/// Finds the matrix: either the only file, or a file named like a matrix with a table of nodes beside it.
fn find(files: &SourceFiles) -> Option<(&str, Option<&str>)> {
    let has_nodes = |name: &str| {
        table_name(Path::new(name)).is_some_and(|name| NODE_WORDS.iter().any(|it| name.contains(it)))
    };
    match files.data()[..] {
        [name] => Some((name, None)),
        [one, other] => [(one, other), (other, one)]
            .into_iter()
            .find(|(matrix, nodes)| has_matrix_name(Path::new(matrix)) && has_nodes(nodes))
            .map(|(matrix, nodes)| (matrix, Some(nodes))),
        _ => None,
    }
}

fn import(files: &SourceFiles, job: &ImportJob) -> Result<()> {
    let (name, nodes) = find(files).unwrap_or_default();
    let path = files.path(name);
    let unclear = || Error::file(&path, "with these options it is not an adjacency matrix");
    let shape = MatrixLayout::of(&path, &job.options.text).ok_or_else(unclear)?;
    let nodes = nodes.filter(|_| !shape.is_two_mode).map(|name| node_table(&files.path(name), job));
    let (nodes, ids) = nodes.transpose()?.unzip();
    let mut hold = job.budget.hold(0, "the matrix's edges")?;
    let matrix =
        AdjacencyMatrixReader::read(&path, &shape, &job.options.text, ids, |bytes| hold.resize(bytes))?;
    note_doubts(&matrix, &shape, job);

    let mut edges = InputTable::new(in_memory(&path, matrix.edges())?, &[0, 1])?;
    if matrix.cells.iter().any(|cell| cell.2 != 1.0) {
        edges.keep("weight", ColumnSource::Float(2));
    }
    let side = |names: &[String], side: Option<u32>| {
        let ids: ArrayRef = match names.iter().map(|name| integer(name)).collect::<Option<Vec<i64>>>() {
            Some(numbers) if side.is_none() => Arc::new(Int64Array::from(numbers)),
            _ => Arc::new(StringArray::from_iter_values(names)),
        };
        let mut nodes = InputTable::named(in_memory(&path, [("id", ids)])?, 0)?;
        if let Some(side) = side {
            nodes.types = Some([side; 2]);
            nodes.keep("type", ColumnSource::Constant(["row", "column"][side as usize].into()));
        }
        Ok::<_, Error>(nodes)
    };
    let nodes = match nodes {
        Some(nodes) => vec![nodes],
        None if shape.is_two_mode => {
            edges.types = Some([0, 1]);
            vec![side(&matrix.rows, Some(0))?, side(&matrix.columns, Some(1))?]
        }
        None => vec![side(&matrix.rows, None)?],
    };
    tables::with_nodes(None, &nodes, &[edges], EdgeDirection::Stored, job)
}

fn note_doubts(matrix: &AdjacencyMatrixReader, shape: &MatrixLayout, job: &ImportJob) {
    if shape.rows.is_none() || shape.columns.is_none() {
        job.note(
            "took the square table for an adjacency matrix; with `--src` and `--dst` it is an edge list",
        );
    }
    if let Some(last) = matrix.rows.last().filter(|name| SUMS.contains(&&*name.to_lowercase())) {
        job.note(format!(
            "took {} for a node; if its row and its column are sums, delete them",
            CellValue::Text(last)
        ));
    }
    if shape.is_two_mode {
        job.note("the matrix's rows and its columns have different names, so they are two node types");
    } else if matrix.is_triangular() && job.options.direction.is_none() {
        job.note(
            "only one triangle is filled; if a cell stands for both directions, pass `--direction mirrored`",
        );
    }
}

/// Opens the table of nodes, and gives it with its ids.
fn node_table(path: &Path, job: &ImportJob) -> Result<(InputTable, Vec<String>)> {
    let table = Table::open(path, &TextOptions::default())?;
    let named = job.options.id.as_ref().map(|name| table.position(name)).transpose()?;
    let id = named.or(names::find(&table.names(), names::ID)).unwrap_or(0);
    let mut nodes = InputTable::named(table, id)?;
    keep_rest(&mut nodes);
    let ids = nodes.table.columns(&[id])?.remove(0);
    Ok((nodes, (0..ids.len()).map(|row| CellValue::at(&ids, row).whole().bare()).collect()))
}
