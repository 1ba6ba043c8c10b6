//! Brings edges into the order of the standard layout: by time, and undirected ones by their ends.

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, BooleanArray, RecordBatch};
use arrow_schema::{DataType, SchemaRef};
use arrow_select::filter::filter_record_batch;
use rustc_hash::FxHashSet;

use super::EdgeDirection;
use super::job::ImportJob;
use super::output::TableWriter;
use super::sort::{ExternalSorter, SortKey};
use crate::error::{Error, Result};
use crate::table::value::{CellValue, for_each};

/// Writes the edge table from batches whose first columns are `src` and `dst`, as node numbers.
pub struct EdgeWriter<'a> {
    direction: EdgeDirection,
    table: TableWriter<'a>,
    sorter: Option<ExternalSorter<'a>>,
    given: usize,
    loops: usize,
    job: &'a ImportJob,
}

impl<'a> EdgeWriter<'a> {
    /// Creates a writer of edges. `direction` is the format's default, which the user's option overrides.
    pub fn new(direction: EdgeDirection, schema: SchemaRef, job: &'a ImportJob) -> Result<Self> {
        let direction = job.options.direction.unwrap_or(direction);
        let time = schema.index_of("time").ok().filter(|&time| is_ordered(schema.field(time).data_type()));
        let by_ends = direction != EdgeDirection::Stored;
        let keys = Box::new(move |batch: &RecordBatch| keys(batch, time, by_ends));
        let sorter = (by_ends || time.is_some())
            .then(|| ExternalSorter::new(schema.clone(), keys, job))
            .transpose()?;
        Ok(Self {
            direction,
            table: TableWriter::new("edges", schema, job)?,
            sorter,
            given: 0,
            loops: 0,
            job,
        })
    }

    pub fn write(&mut self, batch: RecordBatch) -> Result<()> {
        let Some(sorter) = &mut self.sorter else { return self.table.write(&batch) };
        if self.direction == EdgeDirection::Stored {
            return sorter.push(batch);
        }
        let [sources, targets] = ends(&batch);
        let proper =
            keep(&batch, sources.iter().zip(targets).map(|(source, target)| source != target).collect())?;
        self.given += batch.num_rows();
        self.loops += batch.num_rows() - proper.num_rows();
        let mut reversed = proper.columns().to_vec();
        reversed.swap(0, 1);
        let reversed = RecordBatch::try_new(batch.schema(), reversed).map_err(invalid)?;
        if self.direction == EdgeDirection::Mirrored {
            sorter.push(batch)?;
            return sorter.push(reversed);
        }
        // Each edge stays next to its reverse, so that the same copy of a repeated edge is first in both directions.
        let order: Vec<_> = (0..proper.num_rows()).flat_map(|row| [(0, row), (1, row)]).collect();
        sorter.push(
            arrow_select::interleave::interleave_record_batch(&[&proper, &reversed], &order)
                .map_err(invalid)?,
        )
    }

    pub fn finish(mut self) -> Result<()> {
        let mut firsts = EdgeDeduplicator::default();
        if let Some(sorter) = self.sorter {
            sorter.finish(|batch, keys| match self.direction {
                EdgeDirection::Undirected => self.table.write(&firsts.among(&batch, keys)?),
                _ => self.table.write(&batch),
            })?;
        }
        let (given, loops) = (self.given, self.loops);
        match self.direction {
            EdgeDirection::Stored => {}
            EdgeDirection::Mirrored => self.job.note(format!("added the reverse of {} edges", given - loops)),
            EdgeDirection::Undirected => self.job.note(format!(
                "made the graph undirected: {given} rows hold {} distinct pairs and {loops} self loops, which are dropped",
                firsts.count / 2
            )),
        }
        self.table.finish()
    }
}

/// Drops repeats from sorted edges, keeping the first edge with each time, pair of ends and type.
#[derive(Default)]
struct EdgeDeduplicator {
    key: Option<SortKey>,
    types: FxHashSet<String>,
    count: usize,
}

impl EdgeDeduplicator {
    fn among(&mut self, batch: &RecordBatch, keys: &[SortKey]) -> Result<RecordBatch> {
        let types = batch.column_by_name("type");
        let is_first = |(row, &key)| {
            let is_new = self.key.replace(key) != Some(key);
            let Some(types) = types else { return is_new };
            if is_new {
                self.types.clear();
            }
            self.types.insert(CellValue::at(types, row).bare())
        };
        let firsts = keep(batch, keys.iter().enumerate().map(is_first).collect())?;
        self.count += firsts.num_rows();
        Ok(firsts)
    }
}

fn ends(batch: &RecordBatch) -> [&[i64]; 2] {
    [0, 1].map(|column| &batch.column(column).as_primitive::<Int64Type>().values()[..])
}

fn keep(batch: &RecordBatch, rows: Vec<bool>) -> Result<RecordBatch> {
    filter_record_batch(batch, &BooleanArray::from(rows)).map_err(invalid)
}

fn invalid(cause: arrow_schema::ArrowError) -> Error {
    Error::Invalid(cause.to_string())
}

fn is_ordered(time: &DataType) -> bool {
    time.is_numeric() || matches!(time, DataType::Timestamp(..) | DataType::Date32 | DataType::Date64)
}

fn keys(batch: &RecordBatch, time: Option<usize>, by_ends: bool) -> Vec<SortKey> {
    let mut keys = vec![(0, 0); batch.num_rows()];
    if let Some(time) = time {
        set_times(batch.column(time), &mut keys);
    }
    if by_ends {
        let [sources, targets] = ends(batch);
        for ((key, &source), &target) in keys.iter_mut().zip(sources).zip(targets) {
            key.1 = (source as u64) << 32 | target as u64;
        }
    }
    keys
}

/// Maps times to integers in the same order. Unknown times come last.
fn set_times(times: &dyn Array, keys: &mut [SortKey]) {
    let data = times.to_data();
    let Ok(()) = for_each(times, 0..times.len(), |row, time| {
        keys[row].0 = match time {
            CellValue::Integer(time) => time.clamp(i64::MIN.into(), i64::MAX.into()) as i64,
            CellValue::Float(time) if time < 0.0 => -((-time).to_bits() as i64),
            CellValue::Float(time) => time.abs().to_bits() as i64,
            CellValue::Other(DataType::Date32) => data.buffer::<i32>(0)[row].into(),
            CellValue::Other(DataType::Date64 | DataType::Timestamp(..)) => data.buffer::<i64>(0)[row],
            _ => i64::MAX,
        };
        Ok::<_, std::convert::Infallible>(())
    });
}
