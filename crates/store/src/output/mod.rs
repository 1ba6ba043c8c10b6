//! Tables of results, under the data's own ids and class names.

mod csv;
mod records;

use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, Float32Array, Int8Array, RecordBatch, UInt32Array};
use arrow_schema::{ArrowError, SchemaRef};

pub use self::records::write_records;
use crate::atomic;
use crate::error::{Error, Result};
use crate::graph::{ClassNames, Ids, LabelValues, Labels, Pair};
use crate::table::take;
use crate::table::write::{TableFormat, lists};
use crate::time::{StepCalendar, Timestamp};

/// The sizes of a block and of a row group, which keep a writer within a few MiB however wide its rows.
const BLOCK_CELLS: usize = 1 << 16;
const ROW_GROUP_BYTES: usize = 4 << 20;

/// Adds further columns to some rows of a table.
type AddColumnsFn = Arc<dyn Fn(OutputTable, Range<usize>) -> Result<OutputTable> + Send + Sync>;
/// A function that makes one part of a table that is written in parts.
type MakePartFn = Arc<dyn Fn(usize) -> Result<OutputTable> + Send + Sync>;
type RecordBatches = Box<dyn Iterator<Item = Result<Vec<OutputColumn>>>>;

/// A table of results, such as predictions, to be written as Parquet or CSV or taken as Arrow batches.
#[derive(Clone, Default)]
pub struct OutputTable {
    columns: Vec<OutputColumn>,
    completion: Option<AddColumnsFn>,
    /// The number of parts and the function that makes each, for a table that has parts instead of `columns`.
    parts: Option<(usize, MakePartFn)>,
    picked: Option<Arc<Vec<u32>>>,
}

/// A column of an [`OutputTable`].
#[derive(Clone)]
struct OutputColumn {
    name: String,
    values: ArrayRef,
    /// Each row's index into `values`, if rows share values. A long id is then copied only when it is
    /// written.
    places: Option<Arc<Vec<u32>>>,
    /// The class that each position of a list stands for, if the positions are classes.
    items: Option<ClassNames>,
}

impl OutputTable {
    /// The number of rows. For a table [of parts](Self::of_parts), this makes each part, and counts none that
    /// fails.
    pub fn rows(&self) -> usize {
        match (&self.parts, self.columns.first()) {
            (Some((count, make)), _) => (0..*count).flat_map(|part| make(part)).map(|part| part.rows()).sum(),
            (_, Some(OutputColumn { places: Some(places), .. })) => places.len(),
            (_, first) => first.map_or(0, |column| column.values.len()),
        }
    }

    /// Concatenates `count` tables, of which only one is in memory at a time. All must have the same columns,
    /// and no column can be added. Part 0 is made even if `count` is 0, for the columns' names.
    pub fn of_parts(count: usize, make: impl Fn(usize) -> Result<Self> + Send + Sync + 'static) -> Self {
        Self { parts: Some((count.max(1), Arc::new(make))), ..Self::default() }
    }

    /// Builds a table of the ids of each pair's ends. `self` is the [table of the
    /// nodes](crate::Dataset::id_table).
    pub fn of_pairs(&self, pairs: &[Pair]) -> Self {
        let (heads, tails): (Vec<u32>, Vec<u32>) = pairs.iter().map(|pair| (pair.head, pair.tail)).unzip();
        let (ends, mut table) = ([heads, tails].map(Arc::new), Self::default());
        for (column, names) in self.columns.iter().zip([["src", "dst"], ["src_type", "dst_type"]]) {
            for (name, nodes) in names.into_iter().zip(&ends) {
                table = table.with_places(name, &column.values, nodes.clone());
            }
        }
        table
    }

    /// A table with these rows of the columns that were added so far.
    pub fn select(&self, rows: &[u32]) -> Self {
        self.columns.iter().fold(Self::default(), |table, OutputColumn { name, values, places, .. }| {
            let place = |&row: &u32| places.as_ref().map_or(row, |places| places[row as usize]);
            table.with_places(name.clone(), values, Arc::new(rows.iter().map(place).collect()))
        })
    }

    /// For a table that names only some of a task's rows, the row that each of its own stands for, in ascending order.
    pub fn picked(&self) -> Option<&Arc<Vec<u32>>> {
        self.picked.as_ref()
    }

    pub(crate) fn standing_for(self, rows: Arc<Vec<u32>>) -> Self {
        Self { picked: Some(rows), ..self }
    }

    /// Gives the column `name` other values.
    pub(crate) fn replacing(mut self, name: &str, values: &ArrayRef, places: Option<Arc<Vec<u32>>>) -> Self {
        if let Some(column) = self.columns.iter_mut().find(|column| column.name == name) {
            (column.values, column.places) = (values.clone(), places);
        }
        self
    }

    pub(crate) fn with_places(
        mut self,
        name: impl Into<String>,
        values: &ArrayRef,
        places: Arc<Vec<u32>>,
    ) -> Self {
        self.columns.push(OutputColumn {
            name: name.into(),
            values: values.clone(),
            places: Some(places),
            items: None,
        });
        self
    }

    pub(crate) fn with(mut self, name: impl Into<String>, values: ArrayRef) -> Self {
        self.columns.push(OutputColumn { name: name.into(), values, places: None, items: None });
        self
    }

    /// Adds a list of `width` numbers to each row, which stand for `classes` if there are any.
    pub fn with_lists(
        mut self,
        name: &'static str,
        values: Vec<f32>,
        width: usize,
        classes: Option<&ClassNames>,
    ) -> Result<Self> {
        if width == 0 || values.len() != self.rows() * width {
            return Err(Error::Invalid(format!(
                "expected {} rows of {width} outputs, found {} values",
                self.rows(),
                values.len()
            )));
        }
        self.columns.push(OutputColumn {
            name: name.into(),
            values: lists(Arc::new(Float32Array::from(values)), width),
            places: None,
            items: classes.cloned(),
        });
        Ok(self)
    }

    pub fn with_ids(self, name: impl Into<String>, ids: &Ids, rows: &[u32]) -> Result<Self> {
        Ok(self.with_places(name, &ids.0, Arc::new(rows.to_vec())))
    }

    pub fn with_names(self, name: impl Into<String>, names: &ClassNames) -> Self {
        self.with(name, names.0.clone())
    }

    pub fn with_numbers(self, name: impl Into<String>, values: Vec<f32>) -> Self {
        self.with(name, Arc::new(Float32Array::from(values)))
    }

    pub fn with_times(self, name: &'static str, clock: &StepCalendar, times: &[Timestamp]) -> Self {
        self.with(name, clock.column(times))
    }

    /// Appends the columns of `other`, which must have the same number of rows.
    pub fn beside(mut self, other: Self) -> Self {
        self.columns.extend(other.columns);
        self
    }

    pub fn with_counts(self, name: &'static str, values: Vec<u32>) -> Self {
        self.with(name, Arc::new(UInt32Array::from(values)))
    }

    /// Adds the `prediction` that each row of `outputs` makes.
    pub fn with_predictions(self, labels: &Labels, outputs: &[f32]) -> Result<Self> {
        let width = labels.width();
        let cells: ArrayRef = match &labels.values {
            LabelValues::Classes { names, .. } => {
                let classes: Vec<u32> = outputs.chunks_exact(width).map(first_largest).collect();
                return Ok(self.with("prediction", take(&names.0, &classes)?));
            }
            LabelValues::MultiLabel { .. } => {
                Arc::new(Int8Array::from_iter_values(outputs.iter().map(|&x| i8::from(x > 0.0))))
            }
            LabelValues::Numbers { .. } => Arc::new(Float32Array::from(outputs.to_vec())),
        };
        Ok(self.with("prediction", if width == 1 { cells } else { lists(cells, width) }))
    }

    /// Adds each row's `output` and `prediction`.
    pub fn with_outputs(self, labels: &Labels, outputs: &[f32]) -> Result<Self> {
        self.with_lists("output", outputs.to_vec(), labels.width(), labels.class_names())?
            .with_predictions(labels, outputs)
    }

    /// Registers a function that adds further columns to each block of rows as the table is written.
    pub fn completed_by(
        self,
        complete: impl Fn(Self, Range<usize>) -> Result<Self> + Send + Sync + 'static,
    ) -> Self {
        Self { completion: Some(Arc::new(complete)), ..self }
    }

    fn block(&self, rows: Range<usize>) -> Result<Vec<OutputColumn>> {
        let slice = |it: &OutputColumn| {
            let values = match &it.places {
                Some(places) => take(&it.values, &places[rows.clone()])?,
                None => it.values.slice(rows.start, rows.len()),
            };
            Ok(OutputColumn { values, places: None, ..it.clone() })
        };
        let block =
            Self { columns: self.columns.iter().map(slice).collect::<Result<_>>()?, ..Self::default() };
        Ok(match &self.completion {
            Some(complete) => complete(block, rows)?.columns,
            None => block.columns,
        })
    }

    /// The table's rows in blocks, of which there is at least one.
    fn into_blocks(self) -> RecordBatches {
        if let Some((count, make)) = self.parts {
            return Box::new((0..count).flat_map(move |part| Self::blocks_of(make(part))));
        }
        let cells = |it: &OutputColumn| {
            it.values.as_fixed_size_list_opt().map_or(1, |lists| lists.value_length() as usize)
        };
        let width = match self.completion {
            // An error is ignored here, since it recurs when the first block is computed.
            Some(_) => self.block(0..0).map_or(1, |columns| columns.iter().map(cells).sum()),
            None => self.columns.iter().map(cells).sum(),
        };
        let (size, rows) = (BLOCK_CELLS.div_ceil(width), self.rows());
        Box::new((0..rows.max(1)).step_by(size).map(move |start| self.block(start..rows.min(start + size))))
    }

    fn blocks_of(table: Result<Self>) -> RecordBatches {
        table.map_or_else(|error| Box::new(std::iter::once(Err(error))) as RecordBatches, Self::into_blocks)
    }

    /// The rows as Arrow batches, with the columns of the Parquet file. There is at least one batch.
    pub fn to_batches(&self) -> Result<Vec<RecordBatch>> {
        let batch = |columns| batch_of(columns?).map_err(|cause| Error::Invalid(cause.to_string()));
        self.clone().into_blocks().map(batch).collect()
    }

    pub fn write_parquet(&self, path: &Path) -> Result<()> {
        Self::write_parts(path, std::iter::once(Ok(self.clone())))
    }

    /// Writes tables that have the same columns as one Parquet file.
    pub(crate) fn write_parts(path: &Path, parts: impl Iterator<Item = Result<Self>>) -> Result<()> {
        let (schema, batches) = Self::batches_of(path, parts)?;
        TableFormat::Parquet.write_in_groups(path, schema, batches, ROW_GROUP_BYTES)
    }

    /// The bytes of one Parquet file that holds these tables, which have the same columns. Errors name `path`.
    pub(crate) fn parquet_bytes(path: &Path, parts: impl Iterator<Item = Result<Self>>) -> Result<Vec<u8>> {
        let (schema, batches) = Self::batches_of(path, parts)?;
        TableFormat::Parquet.to_bytes(path, schema, batches, ROW_GROUP_BYTES)
    }

    /// Makes the first batch now, for its schema, and the others as they are asked for.
    fn batches_of(
        path: &Path,
        parts: impl Iterator<Item = Result<Self>>,
    ) -> Result<(SchemaRef, impl Iterator<Item = Result<RecordBatch, ArrowError>>)> {
        let mut batches = parts
            .flat_map(Self::blocks_of)
            .map(|columns| batch_of(columns.map_err(|cause| ArrowError::ExternalError(cause.into()))?));
        let first = batches.next().expect("there is a block").map_err(|cause| Error::file(path, cause))?;
        Ok((first.schema(), std::iter::once(Ok(first)).chain(batches)))
    }

    pub fn write_csv(&self, path: &Path) -> Result<()> {
        atomic::write_file(path, |file| self.print_csv(file).map_err(Error::io(path)))
    }

    /// Writes the table as CSV. A list becomes a column for each of its items.
    pub fn print_csv(&self, out: impl Write) -> io::Result<()> {
        let mut out = io::BufWriter::new(out);
        let mut blocks = self.clone().into_blocks().enumerate();
        blocks
            .try_for_each(|(at, columns)| csv::write(&columns.map_err(io::Error::other)?, at == 0, &mut out))
    }
}

fn batch_of(columns: Vec<OutputColumn>) -> Result<RecordBatch, ArrowError> {
    RecordBatch::try_from_iter_with_nullable(columns.into_iter().map(|it| (it.name, it.values, false)))
}

fn first_largest(row: &[f32]) -> u32 {
    (1..row.len()).fold(0, |best, at| if row[at] > row[best] { at } else { best }) as u32
}
