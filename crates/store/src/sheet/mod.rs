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
type Completion = Arc<dyn Fn(Sheet, Range<usize>) -> Result<Sheet> + Send + Sync>;
/// Makes one of the sheets that follow each other in a larger one.
type MakePart = Arc<dyn Fn(usize) -> Result<Sheet> + Send + Sync>;
type Blocks = Box<dyn Iterator<Item = Result<Vec<Column>>>>;

/// Columns of equal length.
#[derive(Clone, Default)]
pub struct Sheet {
    columns: Vec<Column>,
    completion: Option<Completion>,
    /// In place of columns: a number of parts, which are made as they are written.
    parts: Option<(usize, MakePart)>,
}

#[derive(Clone)]
struct Column {
    name: String,
    values: ArrayRef,
    /// Each row's place in `values`, where rows repeat them. A long id is then copied only as it is written.
    places: Option<Arc<Vec<u32>>>,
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
        let times = self.rows(Level::Edges)?.column("time")?;
        Ok(self.sheet_of_pairs(pairs, None)?.with_places("time", &times, Arc::new(events.to_vec())))
    }

    /// A sheet with the `src` and `dst` of each pair, and its `type` if they have relations.
    pub fn sheet_of_pairs(&self, pairs: &[Pair], relations: Option<&ClassNames>) -> Result<Sheet> {
        let sheet = self.sheet(Level::Nodes)?.of_pairs(pairs);
        Ok(match relations {
            Some(names) => sheet.with_places(
                TYPE_COLUMN,
                &names.0,
                Arc::new(pairs.iter().map(|pair| pair.relation).collect()),
            ),
            None => sheet,
        })
    }
}

impl Sheet {
    /// For a sheet [of parts](Self::of_parts), this makes each part, and counts none that fails.
    pub fn rows(&self) -> usize {
        match (&self.parts, self.columns.first()) {
            (Some((count, make)), _) => (0..*count).flat_map(|part| make(part)).map(|part| part.rows()).sum(),
            (_, Some(Column { places: Some(places), .. })) => places.len(),
            (_, first) => first.map_or(0, |column| column.values.len()),
        }
    }

    /// The rows of `count` sheets in turn, of which only one is in memory at a time. All must have the same columns,
    /// and no column can be added. Part 0 is made even if `count` is 0, for the columns' names.
    pub fn of_parts(count: usize, make: impl Fn(usize) -> Result<Self> + Send + Sync + 'static) -> Self {
        Self { parts: Some((count.max(1), Arc::new(make))), ..Self::default() }
    }

    /// From the [sheet of the nodes](Dataset::sheet), one that names the ends of each pair.
    pub fn of_pairs(&self, pairs: &[Pair]) -> Self {
        let (heads, tails): (Vec<u32>, Vec<u32>) = pairs.iter().map(|pair| (pair.head, pair.tail)).unzip();
        let (ends, mut sheet) = ([heads, tails].map(Arc::new), Self::default());
        for (column, names) in self.columns.iter().zip([["src", "dst"], ["src_type", "dst_type"]]) {
            for (name, nodes) in names.into_iter().zip(&ends) {
                sheet = sheet.with_places(name, &column.values, nodes.clone());
            }
        }
        sheet
    }

    /// These rows of the columns that it has so far.
    pub fn select(&self, rows: &[u32]) -> Self {
        self.columns.iter().fold(Self::default(), |sheet, Column { name, values, places, .. }| {
            let place = |&row: &u32| places.as_ref().map_or(row, |places| places[row as usize]);
            sheet.with_places(name.clone(), values, Arc::new(rows.iter().map(place).collect()))
        })
    }

    fn with_places(mut self, name: impl Into<String>, values: &ArrayRef, places: Arc<Vec<u32>>) -> Self {
        self.columns.push(Column {
            name: name.into(),
            values: values.clone(),
            places: Some(places),
            items: None,
        });
        self
    }

    pub(crate) fn with(mut self, name: impl Into<String>, values: ArrayRef) -> Self {
        self.columns.push(Column { name: name.into(), values, places: None, items: None });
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
            places: None,
            items: classes.cloned(),
        });
        Ok(self)
    }

    pub fn with_ids(self, name: impl Into<String>, ids: &crate::Ids, rows: &[u32]) -> Result<Self> {
        Ok(self.with_places(name, &ids.0, Arc::new(rows.to_vec())))
    }

    pub fn with_names(self, name: impl Into<String>, names: &ClassNames) -> Self {
        self.with(name, names.0.clone())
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
        Self { completion: Some(Arc::new(complete)), ..self }
    }

    fn block(&self, rows: Range<usize>) -> Result<Vec<Column>> {
        let slice = |it: &Column| {
            let values = match &it.places {
                Some(places) => take(&it.values, &places[rows.clone()])?,
                None => it.values.slice(rows.start, rows.len()),
            };
            Ok(Column { values, places: None, ..it.clone() })
        };
        let block =
            Self { columns: self.columns.iter().map(slice).collect::<Result<_>>()?, ..Self::default() };
        Ok(match &self.completion {
            Some(complete) => complete(block, rows)?.columns,
            None => block.columns,
        })
    }

    /// There is at least one.
    fn into_blocks(self) -> Blocks {
        if let Some((count, make)) = self.parts {
            return Box::new((0..count).flat_map(move |part| Self::blocks_of(make(part))));
        }
        let cells =
            |it: &Column| it.values.as_fixed_size_list_opt().map_or(1, |lists| lists.value_length() as usize);
        let width = match self.completion {
            // A fault shows again in the first block.
            Some(_) => self.block(0..0).map_or(1, |columns| columns.iter().map(cells).sum()),
            None => self.columns.iter().map(cells).sum(),
        };
        let (size, rows) = (BLOCK_CELLS.div_ceil(width), self.rows());
        Box::new((0..rows.max(1)).step_by(size).map(move |start| self.block(start..rows.min(start + size))))
    }

    fn blocks_of(sheet: Result<Self>) -> Blocks {
        sheet.map_or_else(|error| Box::new(std::iter::once(Err(error))) as Blocks, Self::into_blocks)
    }

    pub fn write_parquet(&self, path: &Path) -> Result<()> {
        Self::write_parts(path, std::iter::once(Ok(self.clone())))
    }

    /// Writes one or more sheets with the same columns as one Parquet file.
    pub(crate) fn write_parts(path: &Path, parts: impl Iterator<Item = Result<Self>>) -> Result<()> {
        let mut batches = parts.flat_map(Self::blocks_of).map(|columns| {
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
        let mut blocks = self.clone().into_blocks().enumerate();
        blocks
            .try_for_each(|(at, columns)| csv::write(&columns.map_err(io::Error::other)?, at == 0, &mut out))
    }
}

fn first_largest(row: &[f32]) -> u32 {
    (1..row.len()).fold(0, |best, at| if row[at] > row[best] { at } else { best }) as u32
}
