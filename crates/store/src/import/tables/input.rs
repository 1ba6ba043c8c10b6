//! A source table, with the role of each of its columns.

use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array as _, ArrayRef, Float32Array, StringArray};
use arrow_schema::{DataType, Field};

use super::keys::IdBytes;
use super::scan;
use crate::error::{Error, Result};
use crate::import::array::{FileArray, MAX_WIDTH};
use crate::import::column::{SplitSet, repeated};
use crate::import::interner::Interner;
use crate::table::numbers::ListCells;
use crate::table::value::{CellValue, for_each, type_name};
use crate::table::write::lists;
use crate::table::{Table, TableBatch};

/// The assumed length of a list of negatives, used to size batches.
const LISTED_NODES: usize = 1000;

type RowFilter = Box<dyn Fn(&TableBatch, usize) -> bool + Sync>;

/// A source table, and how its columns become those of an imported table.
pub struct InputTable {
    pub table: Table,
    /// The column of ids, or the two of an edge's ends.
    ids: Vec<usize>,
    /// The node type of each column of ids, where the types' ids may coincide.
    pub types: Option<[u32; 2]>,
    pub(super) graph: Option<usize>,
    /// A filter that selects the rows to read. It gets a batch of all columns and a row's index.
    pub only: Option<RowFilter>,
    skipped: Vec<usize>,
    /// The output's columns other than the ids.
    kept: Vec<(String, ColumnSource)>,
}

/// Where a column of the output comes from.
pub enum ColumnSource {
    /// A column as it is.
    Plain(usize),
    /// A column of any scalar type, converted to strings.
    Text(usize),
    /// Neo4j's labels, such as `:Person:Actor` or `Person;Actor`, as one type.
    Labels(usize),
    Float(usize),
    /// Columns of numbers, side by side.
    Joined(Range<usize>),
    /// A column of text such as `0.5, 1` or `[0.5, 1]`, and the count of numbers in each cell.
    Spelt(usize, usize),
    /// A split, from a column of truth values for each set.
    Masks(Vec<(SplitSet, usize)>),
    Constant(String),
    /// A value for each row of the table.
    Values(ArrayRef),
    /// Features from an array whose first row is padding. Its other rows match the table's.
    AfterFirstRow(FileArray),
}

impl InputTable {
    pub fn new(mut table: Table, ids: &[usize]) -> Result<Self> {
        for &column in ids {
            table.read_as_ids(column);
            let field = table.schema.field(column);
            if matches!(field.data_type(), DataType::Float16 | DataType::Float32) {
                let problem = format!(
                    "{} cannot hold ids exactly; use integers or strings",
                    type_name(field.data_type())
                );
                return Err(table.column_error(field.name(), problem));
            }
        }
        table.spell_ids_alike(ids)?;
        Ok(Self {
            table,
            ids: ids.into(),
            types: None,
            graph: None,
            only: None,
            skipped: Vec::new(),
            kept: Vec::new(),
        })
    }

    /// An input for a table of nodes or graphs, whose ids become the column `original_id`.
    pub fn named(table: Table, id: usize) -> Result<Self> {
        let is_imported = table.has("original_id") && table.position("original_id")? != id;
        let mut input = Self::new(table, &[id])?;
        if !is_imported {
            input.keep("original_id", ColumnSource::Plain(id));
        }
        Ok(input)
    }

    pub fn ids(&self) -> &[usize] {
        &self.ids
    }

    /// Keeps ends such as `428.0` as they are written, if the ids of `nodes` include such codes.
    pub fn follow_codes(&mut self, nodes: &Self) -> Result<()> {
        if self.ids.iter().any(|&end| self.table.has_ids_with_points(end))
            && nodes.table.has_codes(nodes.ids[0])?
        {
            self.ids.iter().for_each(|&end| self.table.keep_spelling(end));
        }
        Ok(())
    }

    /// Swaps an edge's ends.
    pub fn reverse(&mut self) {
        self.ids.reverse();
    }

    pub fn set_graph(&mut self, column: usize) {
        self.table.read_as_ids(column);
        self.graph = Some(column);
    }

    pub fn keep(&mut self, name: &str, reading: ColumnSource) {
        self.kept.push((name.into(), reading));
    }

    /// Leaves a column out of the output.
    pub fn skip(&mut self, column: usize) {
        self.skipped.push(column);
    }

    /// The columns that have no use yet.
    pub fn unused(&self) -> Vec<usize> {
        let mut is_used = vec![false; self.table.schema.fields().len()];
        let mut mark = |column: usize| is_used[column] = true;
        self.ids.iter().chain(&self.graph).chain(&self.skipped).copied().for_each(&mut mark);
        for (_, reading) in &self.kept {
            match reading {
                ColumnSource::Plain(at)
                | ColumnSource::Text(at)
                | ColumnSource::Labels(at)
                | ColumnSource::Float(at)
                | ColumnSource::Spelt(at, _) => mark(*at),
                ColumnSource::Joined(columns) => columns.clone().for_each(&mut mark),
                ColumnSource::Masks(masks) => masks.iter().for_each(|mask| mark(mask.1)),
                ColumnSource::Constant(_) | ColumnSource::Values(_) | ColumnSource::AfterFirstRow(_) => {}
            }
        }
        (0..is_used.len()).filter(|&column| !is_used[column]).collect()
    }

    pub fn name(&self, column: usize) -> &str {
        self.table.schema.field(column).name()
    }

    /// Keeps a column of times, as integers if its text is `12.0` and the like throughout.
    pub fn keep_time(&mut self, column: usize) {
        let mut whole = self.table.clone();
        whole.read_as_ids(column);
        if whole.schema.field(column).data_type().is_integer() {
            self.table = whole;
        }
        self.keep("time", ColumnSource::Plain(column));
    }

    /// Makes `split` of the columns `train_mask`, `val_mask` and `test_mask`, if there are any.
    pub fn keep_masks(&mut self) {
        let names = [
            ("train", SplitSet::Train),
            ("val", SplitSet::Val),
            ("valid", SplitSet::Val),
            ("test", SplitSet::Test),
        ];
        let find = |(name, set)| Some((set, self.table.position(&format!("{name}_mask")).ok()?));
        let masks: Vec<_> = names.into_iter().filter_map(find).collect();
        if !masks.is_empty() && !self.table.has("split") {
            self.keep("split", ColumnSource::Masks(masks));
        }
    }

    /// Reads a text column as lists, if its first cell spells one.
    pub fn spelt(&mut self, column: usize) -> Result<Option<ColumnSource>> {
        let mut raw = self.table.clone();
        raw.read_as_ids(column);
        let first = first_cell(&raw, column)?;
        let Some(text) =
            first.as_ref().and_then(|cell| cell.as_string_opt::<i32>()).map(|cell| cell.value(0))
        else {
            return Ok(None);
        };
        let width = items(text)
            .collect::<Option<Vec<_>>>()
            .filter(|_| text.contains([',', ';', '[']))
            .map(|all| all.len());
        Ok(width.filter(|&width| width <= MAX_WIDTH).map(|width| {
            self.table = raw;
            ColumnSource::Spelt(column, width)
        }))
    }

    pub(super) fn fields(&self) -> Vec<Field> {
        let vector = |width: usize| DataType::new_fixed_size_list(DataType::Float32, width as i32, true);
        let data_type = |reading: &ColumnSource| match reading {
            ColumnSource::Plain(column) => plain_type(self.table.schema.field(*column).data_type()),
            ColumnSource::Text(_)
            | ColumnSource::Labels(_)
            | ColumnSource::Masks(_)
            | ColumnSource::Constant(_) => DataType::Utf8,
            ColumnSource::Float(_) => DataType::Float32,
            ColumnSource::Values(values) => values.data_type().clone(),
            ColumnSource::Joined(columns) => vector(columns.len()),
            ColumnSource::Spelt(_, width) => vector(*width),
            ColumnSource::AfterFirstRow(array) => vector(array.width),
        };
        self.kept.iter().map(|(name, reading)| Field::new(name, data_type(reading), true)).collect()
    }

    /// Scans the table: `prepare` gets batches of all columns in parallel, and `consume` its results in
    /// order.
    pub(super) fn scan<T: Send>(
        &self,
        prepare: impl Fn(TableBatch) -> Result<T> + Sync,
        consume: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let columns = Vec::from_iter(0..self.table.schema.fields().len());
        // Many narrow columns are still read in batches that are worth a call for each.
        let mut width = columns.len().min(256);
        for (field, (_, reading)) in self.fields().iter().zip(&self.kept) {
            width += match (field.data_type(), reading) {
                (_, ColumnSource::Joined(_)) => 0,
                (DataType::FixedSizeList(_, width), _) => *width as usize,
                (data_type, &ColumnSource::Plain(column)) if data_type.is_nested() => {
                    first_cell(&self.table, column)?.map_or(0, |cell| ListCells::new(&cell).width())
                }
                (data_type, ColumnSource::Values(_)) if data_type.is_nested() => LISTED_NODES,
                _ => 0,
            };
        }
        let produce = |piece, send: &dyn Fn(T) -> Result<()>| {
            self.table.scan(piece, &columns, width, |batch| {
                self.picked(batch)
                    .into_iter()
                    .try_for_each(|batch| send(prepare(batch)?))
                    .map(ControlFlow::Continue)
            })
        };
        scan::ahead(self.table.pieces.len(), produce, consume)
    }

    /// The rows of a batch that `only` picks. Each run of them is a batch of its own, so that errors still
    /// name the right row.
    fn picked(&self, batch: TableBatch) -> Vec<TableBatch> {
        let Some(is_picked) = &self.only else { return vec![batch] };
        let rows = Vec::from_iter((0..batch.rows.len()).filter(|&row| is_picked(&batch, row)));
        let part = |run: &[usize]| TableBatch {
            rows: batch.rows.start + run[0]..batch.rows.start + run[0] + run.len(),
            columns: batch.columns.iter().map(|column| column.slice(run[0], run.len())).collect(),
        };
        rows.chunk_by(|row, next| row + 1 == *next).map(part).collect()
    }

    pub(super) fn keys(&self, batch: &TableBatch, end: usize, graphs: Option<&[u32]>) -> Result<IdBytes> {
        IdBytes::of(&batch.columns[self.ids[end]], self.types.map(|types| types[end]), graphs)
            .map_err(|at| self.id_error(batch, end, at, "is not an id; expected an integer or a string"))
    }

    /// Looks up the numbers of a column's ids. `things` says in errors what the ids refer to.
    pub(super) fn find(
        &self,
        batch: &TableBatch,
        end: usize,
        graphs: Option<&[u32]>,
        numbers: &Interner,
        things: &str,
    ) -> Result<Vec<u32>> {
        let found = numbers.find(&self.keys(batch, end, graphs)?.slices());
        found.map_err(|at| self.id_error(batch, end, at, &format!("is not an id of the {things}")))
    }

    /// The graph of each row, if the data set has `graphs`.
    pub(super) fn graphs_of(
        &self,
        batch: &TableBatch,
        graphs: Option<&Interner>,
    ) -> Result<Option<Vec<u32>>> {
        let Some(graphs) = graphs else { return Ok(None) };
        let column =
            self.graph.ok_or_else(|| Error::file(&self.table.path, "no column tells each row's graph"))?;
        let found =
            IdBytes::of(&batch.columns[column], None, None).and_then(|keys| graphs.find(&keys.slices()));
        found.map(Some).map_err(|at| self.value_error(batch, column, at, "is not an id of the graphs"))
    }

    pub(super) fn id_error(&self, batch: &TableBatch, end: usize, at: usize, problem: &str) -> Error {
        self.value_error(batch, self.ids[end], at, problem)
    }

    fn value_error(&self, batch: &TableBatch, column: usize, at: usize, problem: &str) -> Error {
        let problem = format!("{} {problem}", CellValue::at(&batch.columns[column], at).whole());
        self.table.cell_error(self.name(column), batch.rows.start + at, None, problem)
    }

    pub(super) fn kept(&self, batch: &TableBatch) -> Result<Vec<ArrayRef>> {
        self.kept.iter().map(|(_, reading)| self.read(batch, reading)).collect()
    }

    fn read(&self, batch: &TableBatch, reading: &ColumnSource) -> Result<ArrayRef> {
        let rows = batch.rows.len();
        let each = |column: usize, problem: &str, visit: &mut dyn FnMut(usize, CellValue) -> Option<()>| {
            for_each(&batch.columns[column], 0..rows, |at, value| visit(at, value).ok_or(at))
                .map_err(|at| self.value_error(batch, column, at, problem))
        };
        let vectors = |values: Vec<f32>, width| lists(Arc::new(Float32Array::from(values)), width);
        Ok(match reading {
            &ColumnSource::Plain(column) if *batch.columns[column].data_type() != DataType::Utf8View => {
                batch.columns[column].clone()
            }
            &ColumnSource::Plain(column) | &ColumnSource::Text(column) => {
                let mut texts = Vec::with_capacity(rows);
                each(column, "is not a name", &mut |_, value| {
                    texts.push((value != CellValue::Null).then(|| value.whole().bare()));
                    (!matches!(value, CellValue::Other(_))).then_some(())
                })?;
                Arc::new(StringArray::from(texts))
            }
            &ColumnSource::Float(column) => {
                let mut values = vec![None; rows];
                each(column, "is not a number", &mut |at, value| {
                    values[at] = float(value);
                    (values[at].is_some() || value == CellValue::Null).then_some(())
                })?;
                Arc::new(Float32Array::from(values))
            }
            ColumnSource::Joined(columns) => {
                let mut values = vec![0.0; rows * columns.len()];
                for (place, column) in columns.clone().enumerate() {
                    each(column, "is not a number", &mut |at, value| {
                        float(value).map(|value| values[at * columns.len() + place] = value)
                    })?;
                }
                vectors(values, columns.len())
            }
            &ColumnSource::Spelt(column, width) => {
                let mut values = Vec::with_capacity(rows * width);
                each(
                    column,
                    &format!("is not a list of {width} numbers, as the first row is"),
                    &mut |at, value| {
                        let CellValue::Text(text) = value else { return None };
                        items(text).try_for_each(|item| item.map(|item| values.push(item)))?;
                        (values.len() == (at + 1) * width).then_some(())
                    },
                )?;
                vectors(values, width)
            }
            ColumnSource::Masks(masks) => {
                let mut sets = vec![None; rows];
                for &(set, column) in masks {
                    each(column, "must be true or false, and true in one mask at most", &mut |at, value| {
                        match value.whole() {
                            CellValue::Bool(false) | CellValue::Integer(0) | CellValue::Null => Some(()),
                            CellValue::Bool(true) | CellValue::Integer(1) => {
                                sets[at].replace(set.name()).is_none().then_some(())
                            }
                            _ => None,
                        }
                    })?;
                }
                Arc::new(StringArray::from(sets))
            }
            ColumnSource::Constant(text) => repeated(text, rows),
            ColumnSource::Values(values) => values.slice(batch.rows.start, rows),
            &ColumnSource::Labels(column) => {
                let labels = (0..rows).map(|row| match CellValue::at(&batch.columns[column], row) {
                    CellValue::Null => "unlabelled".into(),
                    value => value.bare().trim_start_matches(':').replace(';', ":"),
                });
                Arc::new(StringArray::from_iter_values(labels))
            }
            ColumnSource::AfterFirstRow(array) => {
                let values = array.floats(batch.rows.start + 1..batch.rows.end + 1)?;
                vectors(values.into_iter().map(|value| value as f32).collect(), array.width)
            }
        })
    }
}

/// A column's first cell as an array of one row, or `None` if the table is empty.
pub fn first_cell(table: &Table, column: usize) -> Result<Option<ArrayRef>> {
    let mut cell = None;
    if let Some(piece) = table.pieces.iter().position(|piece| !piece.is_empty()) {
        table.scan(piece, &[column], usize::MAX, |mut batch| {
            cell = batch.columns.pop();
            Ok(ControlFlow::Break(()))
        })?;
    }
    Ok(cell)
}

/// The type that a column is imported as. Dictionaries come decoded, and a string view would keep its whole
/// batch's text alive in a sort.
fn plain_type(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Dictionary(_, values) => plain_type(values),
        DataType::Utf8View => DataType::Utf8,
        other => other.clone(),
    }
}

fn float(value: CellValue) -> Option<f32> {
    match value {
        CellValue::Bool(value) => Some(value.into()),
        CellValue::Integer(value) => Some(value as f32),
        CellValue::Float(value) => Some(value as f32),
        _ => None,
    }
}

fn items(text: &str) -> impl Iterator<Item = Option<f32>> {
    let inner = text.strip_prefix(['[', '(']).and_then(|text| text.strip_suffix([']', ')'])).unwrap_or(text);
    inner.split([',', ';']).map(|item| item.trim().parse().ok().map(|value: f64| value as f32))
}
