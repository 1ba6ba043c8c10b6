//! A table seen in the order of a data set's nodes, edges or graphs.

use super::Ids;
use crate::error::{Error, Result};
use crate::table::Table;

/// The table of nodes, edges or graphs, seen in the data set's order.
pub(crate) struct OrderedTableView<'a> {
    pub table: &'a Table,
    /// The rows' ids. Edges have none.
    pub ids: Option<&'a Ids>,
    /// Each row's number in the table, if the orders differ.
    pub table_rows: Option<&'a [u32]>,
}

impl<'a> OrderedTableView<'a> {
    pub fn unnamed(table: &'a Table) -> Self {
        Self { table, ids: None, table_rows: None }
    }

    pub fn len(&self) -> usize {
        self.table.rows()
    }

    pub fn column(&self, name: &str) -> Result<arrow_array::ArrayRef> {
        self.arranged(self.table.column(name)?)
    }

    /// Puts a column of the table in the data set's order.
    pub fn arranged(&self, column: arrow_array::ArrayRef) -> Result<arrow_array::ArrayRef> {
        match self.table_rows {
            Some(rows) => crate::table::take(&column, rows),
            None => Ok(column),
        }
    }

    /// Builds an error about one cell, using the row's number in the file.
    pub fn error(&self, column: &str, row: usize, problem: String) -> Error {
        let table_row = self.table_rows.map_or(row, |rows| rows[row] as usize);
        self.table.cell_error(column, table_row, self.ids.map(|ids| ids.quoted(row)), problem)
    }
}
