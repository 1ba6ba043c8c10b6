//! Describes how a table's columns were read, and reads another table by such a description.

use std::path::Path;
use std::sync::Arc;

use arrow_schema::DataType;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Table;
use super::dates::is_date_type;
use super::formats::locate;
use super::text::{DateOrder, InferredType, TextOptions, UNCLEAR_HEADER};
use super::value::is_text;
use crate::error::{Error, Result};
use crate::table::schemas::{ColumnSchema, ColumnType, TableSchema};

/// The column types that are fixed before a table's values are read.
#[derive(Clone, Default)]
pub(super) struct KnownTypes {
    /// The columns that are text, although all their values may look like numbers.
    pub texts: FxHashSet<usize>,
    pub dates: FxHashMap<usize, DateOrder>,
    pub merges_ids: bool,
}

impl Table {
    /// Like `open`, but reads the table with the header and column types of the `saved` schema.
    pub fn open_as(path: &Path, options: &TextOptions, saved: Option<TableSchema>) -> Result<Self> {
        let Some(saved) = saved else { return Self::open(path, options) };
        let mut options = options.clone();
        options.expected.extend(saved.columns.keys().filter(|_| saved.header == Some(true)).cloned());
        let mut table = match Self::open(path, &options) {
            Err(Error::Line { problem, .. }) if problem == UNCLEAR_HEADER && saved.header.is_some() => {
                Self::open(path, &TextOptions { header: saved.header, ..options })?
            }
            other => other?,
        };
        table.follow(&saved);
        Ok(table)
    }

    /// Like `find`, with a `saved` schema.
    pub fn find_as(folder: &Path, stem: &str, saved: Option<TableSchema>) -> Result<Option<Self>> {
        locate(folder, stem)?.map(|path| Self::open_as(&path, &TextOptions::default(), saved)).transpose()
    }

    /// Like `require`, with a `saved` schema.
    pub fn require_as(folder: &Path, stem: &str, saved: Option<TableSchema>) -> Result<Self> {
        Self::find_as(folder, stem, saved)?.map_or_else(|| Self::require(folder, stem), Ok)
    }

    /// Reads the columns from now on as the `saved` schema has them.
    pub fn follow(&mut self, saved: &TableSchema) {
        let found = saved.columns.iter().filter(|(name, _)| self.has(name));
        let found =
            Vec::from_iter(found.filter_map(|(name, column)| Some((self.position(name).ok()?, column))));
        let kinds = self.source.text().map_or(Vec::new(), |text| text.kinds_as(&found));
        self.settled = Arc::new(KnownTypes {
            texts: kinds.iter().filter(|(_, kind)| *kind == InferredType::Text).map(|&(at, _)| at).collect(),
            dates: found.iter().filter_map(|&(at, column)| Some((at, column.dates?))).collect(),
            merges_ids: saved.merges_ids,
        });
        self.read_as(&kinds);
    }

    /// The order of day and month that a run found in this column.
    pub(super) fn saved_date_order(&self, name: &str) -> Option<DateOrder> {
        let having = self.leaves().iter().filter(|leaf| leaf.has(name));
        having.filter_map(|leaf| leaf.settled.dates.get(&leaf.position(name).ok()?)).copied().next()
    }

    /// The schema of each of `leaves`, as it has been read so far.
    pub fn schemas(&self) -> Vec<TableSchema> {
        let found = self.findings.lock().columns.clone();
        let schema = |leaf: &Self| {
            let mut own = leaf.findings.lock().columns.clone();
            // Findings made through a stack of tables use the stack's column numbers, so they are matched by name.
            for (&at, &column) in found.iter().filter(|_| self.members.is_some()) {
                let name = self.schema.field(at).name();
                if let Some(Ok(at)) = leaf.has(name).then(|| leaf.position(name)) {
                    own.entry(at).or_default().add(column);
                }
            }
            let column = |(at, name): (usize, &str)| {
                let found = own.get(&at).copied().unwrap_or_default();
                let kind = if found.holds_dates { ColumnType::Date } else { leaf.column_type(at) };
                let decimal =
                    leaf.source.text().filter(|_| kind == ColumnType::Number).and_then(|it| it.mark_of(at));
                let range = found.range.filter(|_| kind != ColumnType::Boolean);
                (name.to_owned(), ColumnSchema { kind, decimal, dates: found.date_order, range })
            };
            TableSchema {
                header: leaf.source.text().and_then(|text| text.has_header()),
                columns: leaf.names().into_iter().enumerate().map(column).collect(),
                merges_ids: false,
            }
        };
        self.leaves().iter().map(schema).collect()
    }

    fn column_type(&self, column: usize) -> ColumnType {
        let data_type = match self.schema.field(column).data_type() {
            DataType::Dictionary(_, values) => values,
            other => other,
        };
        match (data_type, self.source.text()) {
            (_, Some(text)) if text.is_blank(column) => ColumnType::Unknown,
            (_, Some(text)) if text.holds_whole_ids(column) => ColumnType::Number,
            (DataType::Boolean, _) => ColumnType::Boolean,
            _ if data_type.is_numeric() => ColumnType::Number,
            _ if data_type.is_list() => ColumnType::List,
            _ if is_date_type(data_type) => ColumnType::Date,
            _ if is_text(data_type) => ColumnType::Text,
            _ => ColumnType::Unknown,
        }
    }
}
