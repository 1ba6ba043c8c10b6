//! Tables of results, under the data's own ids and class names.

mod csv;

use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, Float32Array, Int8Array, RecordBatch, UInt32Array};
use arrow_schema::ArrowError;

use crate::table::take;
use crate::table::write::lists;
use crate::{
    ClassNames, Dataset, Error, LabelValues, Labels, Level, Pair, Result, TYPE_COLUMN, TableFormat, atomic,
};

/// These keep a writer within a few MiB, however wide its rows.
const BLOCK_CELLS: usize = 1 << 16;
const ROW_GROUP_BYTES: usize = 4 << 20;

/// Adds further columns to some rows of a sheet.
type Completion = Box<dyn Fn(Sheet, Range<usize>) -> Result<Sheet> + Send + Sync>;

/// Columns of equal length.
#[derive(Default)]
pub struct Sheet {
    columns: Vec<Column>,
    completion: Option<Completion>,
}

#[derive(Clone)]
struct Column {
    name: String,
    values: ArrayRef,
    /// What the items of a list stand for, where they are classes.
    items: Option<ClassNames>,
}

impl Dataset {
    /// A sheet with the `id` of each node or graph, and its `type` where each type has ids of its own.
    pub fn sheet(&self, level: Level) -> Result<Sheet> {
        let ids =
            self.rows(level)?.ids.ok_or_else(|| Error::Invalid("edges are named by their ends".into()))?;
        let sheet = Sheet::default().with("id", ids.0.clone());
        Ok(match self.id_types.as_ref().filter(|_| level == Level::Nodes) {
            Some(types) => sheet.with(TYPE_COLUMN, take(&types.names.0, &types.of)?),
            None => sheet,
        })
    }

    /// A sheet with the `src` and `dst` of each pair, and the `time` of its event as the table has it.
    pub fn sheet_of_events(&self, pairs: &[Pair], events: &[u32]) -> Result<Sheet> {
        let times = take(&self.rows(Level::Edges)?.column("time")?, events)?;
        Ok(self.sheet_of_pairs(pairs, None)?.with("time", times))
    }

    /// A sheet with the `src` and `dst` of each pair, and its `type` if they have relations.
    pub fn sheet_of_pairs(&self, pairs: &[Pair], relations: Option<&ClassNames>) -> Result<Sheet> {
        let named = |names: &ArrayRef, field: fn(&Pair) -> u32| {
            take(names, &pairs.iter().map(field).collect::<Vec<_>>())
        };
        let sheet = Sheet::default().with("src", named(&self.ids.0, |pair| pair.head)?);
        let mut sheet = sheet.with("dst", named(&self.ids.0, |pair| pair.tail)?);
        if let Some(types) = &self.id_types {
            let of_nodes = take(&types.names.0, &types.of)?;
            sheet = sheet.with("src_type", named(&of_nodes, |pair| pair.head)?);
            sheet = sheet.with("dst_type", named(&of_nodes, |pair| pair.tail)?);
        }
        Ok(match relations {
            Some(names) => sheet.with(TYPE_COLUMN, named(&names.0, |pair| pair.relation)?),
            None => sheet,
        })
    }
}

impl Sheet {
    pub fn rows(&self) -> usize {
        self.columns[0].values.len()
    }

    pub(crate) fn with(mut self, name: impl Into<String>, values: ArrayRef) -> Self {
        self.columns.push(Column { name: name.into(), values, items: None });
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
        self.columns.push(Column {
            name: name.into(),
            values: lists(Arc::new(Float32Array::from(values)), width),
            items: classes.cloned(),
        });
        Ok(self)
    }

    pub fn with_ids(self, name: impl Into<String>, ids: &crate::Ids, rows: &[u32]) -> Result<Self> {
        Ok(self.with(name, take(&ids.0, rows)?))
    }

    pub fn with_numbers(self, name: impl Into<String>, values: Vec<f32>) -> Self {
        self.with(name, Arc::new(Float32Array::from(values)))
    }

    pub fn with_times(self, name: &'static str, clock: &crate::Clock, times: &[f64]) -> Self {
        self.with(name, clock.column(times))
    }

    /// Adds the columns of a sheet with as many rows.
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

    /// Leaves further columns to be made a block of rows at a time, as the sheet is written.
    pub fn completed_by(
        self,
        complete: impl Fn(Self, Range<usize>) -> Result<Self> + Send + Sync + 'static,
    ) -> Self {
        Self { completion: Some(Box::new(complete)), ..self }
    }

    fn block(&self, rows: Range<usize>) -> Result<Vec<Column>> {
        let slice = |it: &Column| Column { values: it.values.slice(rows.start, rows.len()), ..it.clone() };
        let block = Self { columns: self.columns.iter().map(slice).collect(), completion: None };
        Ok(match &self.completion {
            Some(complete) => complete(block, rows)?.columns,
            None => block.columns,
        })
    }

    /// There is at least one.
    fn blocks(&self) -> impl Iterator<Item = Result<Vec<Column>>> {
        let cells =
            |it: &Column| it.values.as_fixed_size_list_opt().map_or(1, |lists| lists.value_length() as usize);
        // A fault shows again in the first block.
        let width = self.block(0..0).map_or(1, |columns| columns.iter().map(cells).sum());
        let size = BLOCK_CELLS.div_ceil(width);
        (0..self.rows().max(1))
            .step_by(size)
            .map(move |start| self.block(start..self.rows().min(start + size)))
    }

    pub fn write_parquet(&self, path: &Path) -> Result<()> {
        let mut batches = self.blocks().map(|columns| {
            let columns = columns.map_err(|cause| ArrowError::ExternalError(cause.into()))?;
            RecordBatch::try_from_iter_with_nullable(
                columns.into_iter().map(|column| (column.name, column.values, false)),
            )
        });
        let first = batches.next().expect("there is a block").map_err(|cause| Error::file(path, cause))?;
        TableFormat::Parquet.write_in_groups(
            path,
            first.schema(),
            std::iter::once(Ok(first)).chain(batches),
            ROW_GROUP_BYTES,
        )
    }

    pub fn write_csv(&self, path: &Path) -> Result<()> {
        atomic::write_file(path, |file| self.print_csv(file).map_err(Error::io(path)))
    }

    /// A list becomes a column for each of its items.
    pub fn print_csv(&self, out: impl Write) -> io::Result<()> {
        let mut out = io::BufWriter::new(out);
        let mut blocks = self.blocks().enumerate();
        blocks
            .try_for_each(|(at, columns)| csv::write(&columns.map_err(io::Error::other)?, at == 0, &mut out))
    }
}

fn first_largest(row: &[f32]) -> u32 {
    (1..row.len()).fold(0, |best, at| if row[at] > row[best] { at } else { best }) as u32
}
