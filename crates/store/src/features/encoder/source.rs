//! The tables that an encoded column is read from.

use arrow_array::{Array, ArrayRef};

use super::{ColumnPlace, Encoding};
use crate::error::{Error, Result};
use crate::graph::Ids;
use crate::table::Table;
use crate::table::text::InferredType;

/// One column of a table, or of several tables that follow one another.
pub(crate) struct ColumnSource<'a> {
    pub name: &'a str,
    parts: Vec<Part<'a>>,
}

/// One of a column's tables.
pub(super) struct Part<'a> {
    pub table: &'a Table,
    name: &'a str,
    ids: Option<&'a Ids>,
    /// Whether the table has the column. If not, its rows have no value.
    is_read: bool,
}

impl<'a> ColumnSource<'a> {
    /// Copies of the members of `stack` that hold these columns in memory, so that each file is read once for all of them.
    pub fn hold(stack: &Table, columns: &[ColumnPlace]) -> Result<Vec<Table>> {
        let hold = |(at, table): (usize, &Table)| {
            let (mut table, mut positions, mut words) = (table.clone(), Vec::new(), Vec::new());
            for column in columns.iter().filter(|column| column.is_in(at)) {
                let position = table.position(&column.name)?;
                positions.push(position);
                // A code such as `1.10` must keep its spelling.
                words.extend(column.encoding.has_vocabulary().then_some((position, InferredType::Text)));
            }
            table.spellings = stack.spellings;
            table.widen_lists(&positions);
            table.read_as(&words);
            table.holding(&positions)
        };
        stack.leaves().iter().enumerate().map(hold).collect()
    }

    pub fn new(tables: &'a [Table], column: &'a ColumnPlace, ids: Option<&'a Ids>) -> Self {
        let name = &column.name;
        let part = |(at, table)| Part { table, name, ids, is_read: column.is_in(at) };
        Self { name, parts: tables.iter().enumerate().map(part).collect() }
    }

    pub(super) fn parts(&self) -> &[Part<'a>] {
        &self.parts
    }

    fn first(&self) -> &Table {
        self.parts.iter().find(|part| part.is_read).unwrap_or(&self.parts[0]).table
    }

    pub(super) fn is_blank(&self) -> Result<bool> {
        self.parts.iter().try_fold(true, |is_blank, part| Ok(is_blank && part.values()?.is_none()))
    }

    pub(super) fn error(&self, problem: impl ToString) -> Error {
        self.first().column_error(self.name, problem)
    }

    /// Keeps a note whose subject is the column.
    pub(super) fn note(&self, predicate: &str) {
        self.first().note(format!("`{}` of {} {predicate}", self.name, self.first().file_name()));
    }

    /// An error about a row, counted through all the tables.
    pub(super) fn cell_error(&self, mut row: usize, problem: String) -> Error {
        for part in &self.parts {
            if row < part.table.rows() {
                return part.error(row, problem);
            }
            row -= part.table.rows();
        }
        self.error(problem)
    }
}

impl Part<'_> {
    /// The column, or `None` if it has no value here. The type of an empty column means nothing.
    pub fn values(&self) -> Result<Option<ArrayRef>> {
        let column = self.is_read.then(|| self.table.column(self.name)).transpose()?;
        Ok(column.filter(|column| column.logical_null_count() < column.len()))
    }

    pub fn error(&self, row: usize, problem: String) -> Error {
        self.table.cell_error(self.name, row, self.ids.map(|ids| ids.quoted(row)), problem)
    }
}

impl ColumnPlace {
    pub fn new(name: &str, encoding: Encoding) -> Self {
        Self { name: name.into(), encoding, node_type: None, tables: Vec::new(), nodes: None, after: 0 }
    }

    /// Whether the column is read from the table with this number.
    pub fn is_in(&self, table: usize) -> bool {
        self.tables.is_empty() || self.tables.contains(&table)
    }
}
