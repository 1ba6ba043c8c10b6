//! Writes the tables of the standard layout.

use std::fs::File;
use std::path::PathBuf;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, Encoding};
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use super::EdgeDirection;
use super::array::chunks;
use super::column::{LazyColumn, TablePart};
use super::edges::EdgeWriter;
use super::job::ImportJob;
use super::layout::{FeatureSharing, MergedSchema};
use crate::error::{Error, Result};
use crate::table::MAX_ROWS;
use crate::table::write::ROW_GROUP_BYTES;

const WIDE_COLUMNS: usize = 512;
/// The fewest bytes of each column in a row group, if the budget allows.
const BYTES_PER_COLUMN: usize = 12 << 10;

pub struct TableWriter<'a> {
    name: &'a str,
    path: PathBuf,
    writer: ArrowWriter<File>,
    rows: usize,
    group_bytes: usize,
    job: &'a ImportJob,
}

impl<'a> TableWriter<'a> {
    pub fn new(name: &'a str, schema: SchemaRef, job: &'a ImportJob) -> Result<Self> {
        // Each column of each row group has a fixed cost, and its dictionary a large one.
        let (columns, free) =
            (schema.fields().len(), usize::try_from(job.budget.free()).unwrap_or(usize::MAX));
        let is_wide = columns > WIDE_COLUMNS;
        let group_bytes = (columns * BYTES_PER_COLUMN).min(free / 8).max(ROW_GROUP_BYTES);
        let mut properties = WriterProperties::builder()
            .set_dictionary_enabled(!is_wide)
            .set_compression(Compression::ZSTD(Default::default()))
            .set_statistics_enabled(EnabledStatistics::None)
            .set_max_row_group_bytes(Some(group_bytes));
        // Node numbers are too many for a dictionary, and pack into a third of their bits.
        for column in ["id", "src", "dst"] {
            properties = properties
                .set_column_dictionary_enabled(column.into(), false)
                .set_column_encoding(column.into(), Encoding::DELTA_BINARY_PACKED);
        }
        let path = job.tables.join(name).with_extension("parquet");
        let file = File::create_new(&path).map_err(Error::io(&path))?;
        let writer = ArrowWriter::try_new(file, schema, Some(properties.build()));
        Ok(Self { name, writer: writer.map_err(unwritable(&path))?, path, rows: 0, group_bytes, job })
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.rows += batch.num_rows();
        check_rows(self.name, self.rows)?;
        self.writer.write(batch).map_err(unwritable(&self.path))?;
        // The limit on a row group counts encoded bytes, and the encoders may hold many more.
        if self.writer.memory_size() > 2 * self.group_bytes {
            self.writer.flush().map_err(unwritable(&self.path))?;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        if self.name == "nodes" && self.rows == 0 {
            return Err(Error::Invalid("the source has no nodes".into()));
        }
        let file = self.writer.into_inner().map_err(unwritable(&self.path))?;
        self.job.record.borrow_mut().rows.insert(self.name.into(), self.rows);
        file.sync_all().map_err(Error::io(&self.path))
    }
}

pub fn unwritable<E: std::fmt::Display>(path: &std::path::Path) -> impl Fn(E) -> Error {
    move |cause| Error::file(path, format!("cannot be written: {cause}"))
}

pub fn check_rows(name: &str, rows: usize) -> Result<()> {
    if rows > MAX_ROWS {
        return Err(Error::Invalid(format!("a data set may have at most {MAX_ROWS} {name}")));
    }
    Ok(())
}

impl ImportJob {
    /// Writes `nodes` or `graphs`, whose rows get the ids 0, 1 and so on.
    pub fn write_numbered(&self, name: &str, mut parts: Vec<TablePart>) -> Result<()> {
        let mut first = 0usize;
        for part in &mut parts {
            let ids = move |rows: std::ops::Range<usize>| Ok(rows.map(|row| (first + row) as i64).collect());
            part.columns.insert(0, LazyColumn::integers("id", ids));
            first = first.saturating_add(part.rows);
        }
        self.write_table(name, &parts)
    }

    pub fn write_table(&self, name: &str, parts: &[TablePart]) -> Result<()> {
        let layout = self.layout(name, parts, FeatureSharing::SideBySide)?;
        let mut writer = TableWriter::new(name, layout.schema.clone(), self)?;
        each_batch(parts, &layout, |batch| writer.write(&batch))?;
        writer.finish()
    }

    /// Writes `edges`. Each part starts with the columns `src` and `dst`.
    pub fn write_edges(&self, direction: EdgeDirection, parts: &[TablePart]) -> Result<()> {
        let layout = self.layout("edges", parts, FeatureSharing::Shared)?;
        let mut writer = EdgeWriter::new(direction, layout.schema.clone(), self)?;
        each_batch(parts, &layout, |batch| writer.write(batch))?;
        writer.finish()
    }

    fn layout(&self, name: &str, parts: &[TablePart], features: FeatureSharing) -> Result<MergedSchema> {
        let fields = |part: &TablePart| part.columns.iter().map(|column| column.field.clone()).collect();
        let layout = MergedSchema::new(&parts.iter().map(fields).collect::<Vec<_>>(), features)?;
        let rows = parts.iter().fold(0usize, |rows, part| rows.saturating_add(part.rows));
        check_rows(name, rows)?;
        self.allow_values(name, rows, layout.width())?;
        Ok(layout)
    }
}

fn each_batch(
    parts: &[TablePart],
    layout: &MergedSchema,
    mut visit: impl FnMut(RecordBatch) -> Result<()>,
) -> Result<()> {
    for (index, part) in parts.iter().enumerate() {
        for rows in chunks(part.rows, layout.width()) {
            let columns = part.columns.iter().map(|column| (column.read)(rows.clone()));
            visit(layout.batch(index, columns.collect::<Result<_>>()?)?)?;
        }
    }
    Ok(())
}
