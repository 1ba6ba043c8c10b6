//! Reads the edges of an adjacency matrix.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, StringArray};
use rustc_hash::FxHashMap;

use super::shape::MatrixLayout;
use crate::error::{Error, Result};
use crate::table::Table;
use crate::table::text::TextOptions;
use crate::table::value::{CellValue, for_each};

/// The bytes that an edge takes beside its ends' names.
const EDGE_BYTES: usize = 64;

pub struct AdjacencyMatrixReader {
    pub rows: Vec<String>,
    pub columns: Vec<String>,
    /// The row, the column and the weight of each edge.
    pub cells: Vec<(usize, usize, f32)>,
}

impl AdjacencyMatrixReader {
    /// Reads an adjacency matrix. If it has no names, its nodes are named by `ids` or else numbered. `allow`
    /// is called with the bytes that the edges take so far.
    pub fn read(
        path: &Path,
        shape: &MatrixLayout,
        options: &TextOptions,
        ids: Option<Vec<String>>,
        mut allow: impl FnMut(usize) -> Result<()>,
    ) -> Result<Self> {
        let header = Some(shape.columns.is_some());
        let table = Table::open(
            path,
            &TextOptions { header, totals: Some(false), skip: shape.skip, ..options.clone() },
        )?;
        let first = usize::from(shape.rows.is_some());
        let width = table.names().len() - first;
        let numbers = || Vec::from_iter((0..width).map(|node| node.to_string()));
        let rows = shape.rows.clone().or(shape.columns.clone()).or(ids).unwrap_or_else(numbers);
        let columns = match &shape.columns {
            Some(columns) if shape.is_two_mode => columns.clone(),
            Some(columns) => {
                as_rows_are_named(columns, &rows).map_err(|problem| Error::file(path, problem))?
            }
            None => rows.clone(),
        };
        if table.rows() != rows.len() || width != columns.len() {
            let problem =
                format!("it has {} rows of {width} weights, for {} nodes", table.rows(), rows.len());
            return Err(Error::file(path, problem));
        }
        let longest = rows.iter().chain(&columns).map(String::len).max().unwrap_or(0);
        let cells = non_zeros(&table, first, &mut |cells| allow(cells * (EDGE_BYTES + 2 * longest)))?;
        Ok(Self { rows, columns, cells })
    }

    /// The columns of a table of edges.
    pub fn edges(&self) -> [(&'static str, ArrayRef); 3] {
        let cells = || self.cells.iter();
        [
            ("src", Arc::new(StringArray::from_iter_values(cells().map(|cell| &self.rows[cell.0])))),
            ("dst", Arc::new(StringArray::from_iter_values(cells().map(|cell| &self.columns[cell.1])))),
            ("weight", Arc::new(Float32Array::from_iter_values(cells().map(|cell| cell.2)))),
        ]
    }

    pub fn is_triangular(&self) -> bool {
        let [above, below] = [true, false]
            .map(|is_above| self.cells.iter().any(|it| it.0 != it.1 && (it.0 < it.1) == is_above));
        above != below
    }
}

/// Matches the columns to the rows, since they may come in another order and another letter case.
fn as_rows_are_named(columns: &[String], rows: &[String]) -> Result<Vec<String>, String> {
    let by_lower_case = FxHashMap::from_iter(rows.iter().map(|name| (name.to_lowercase(), name.as_str())));
    let mut unmatched = FxHashMap::from_iter(rows.iter().map(|name| (name.as_str(), name)));
    let own = |name: &String| {
        let row = unmatched.remove(name.as_str()).or_else(|| unmatched.remove(name.strip_prefix('X')?));
        let row = row.or_else(|| unmatched.remove(by_lower_case.get(&name.to_lowercase())?));
        row.cloned().ok_or_else(|| {
            format!(
                "the column {} has no row; is a name misspelt, or the file cut short?",
                CellValue::Text(name)
            )
        })
    };
    let named = columns.iter().map(own).collect::<Result<_, _>>()?;
    unmatched
        .keys()
        .min()
        .map_or(Ok(named), |name| Err(format!("the row {} has no column", CellValue::Text(name))))
}

/// The row, column and weight of each non-zero cell, row by row. `allow` is called with their count so far.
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
                        CellValue::Null | CellValue::Text("-") => 0.0,
                        CellValue::Bool(is_set) => is_set.into(),
                        CellValue::Integer(weight) => weight as f32,
                        CellValue::Float(weight) => weight as f32,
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
