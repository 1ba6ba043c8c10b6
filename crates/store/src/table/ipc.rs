//! Arrow IPC files and streams, told apart by their first bytes.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use arrow_array::RecordBatchReader;
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::SchemaRef;

use super::logical::{LogicalColumnType, decoded};
use super::{BatchIterator, BoxedError, TableSource};

const END_OF_STREAM: [u8; 8] = [0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0];

/// An Arrow IPC file or stream, which is one piece.
struct ArrowIpcSource {
    path: PathBuf,
    schema: SchemaRef,
    rows: usize,
}

pub fn open(path: &Path) -> Result<Box<dyn TableSource>, BoxedError> {
    let schema = reader(path, None)?.schema();
    // The format does not record its rows. With no columns asked for, counting them decodes nothing.
    let mut rows = 0usize;
    for batch in reader(path, Some(Vec::new()))? {
        rows = rows.saturating_add(batch?.num_rows());
    }
    Ok(with_meanings(Box::new(ArrowIpcSource { path: path.into(), schema, rows })))
}

/// Decodes the columns of `source` as the metadata of its Arrow schema describes them.
pub(super) fn with_meanings(source: Box<dyn TableSource>) -> Box<dyn TableSource> {
    let schema = source.schema();
    let meanings = schema.fields().iter().map(|field| LogicalColumnType::of(field)).collect();
    decoded(source, meanings, schema.metadata().get("pandas").map(|text| &**text))
}

fn reader(path: &Path, columns: Option<Vec<usize>>) -> Result<Box<dyn RecordBatchReader>, BoxedError> {
    let mut file = File::open(path)?;
    let (mut head, mut tail) = ([0; 8], [0; 8]);
    file.read_exact(&mut head)?;
    file.seek(SeekFrom::End(-8))?;
    file.read_exact(&mut tail)?;
    file.rewind()?;
    if head.starts_with(b"ARROW1") {
        Ok(Box::new(FileReader::try_new_buffered(file, columns)?))
    } else if head.starts_with(b"FEA1") {
        Err("it is Feather version 1; save it as version 2".into())
    } else if tail == END_OF_STREAM {
        Ok(Box::new(StreamReader::try_new_buffered(file, columns)?))
    } else {
        // Without its marker, a stream that was cut between two batches would pass for whole.
        Err("it is neither an Arrow file nor an Arrow stream that its writer closed".into())
    }
}

impl TableSource for ArrowIpcSource {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn pieces(&self) -> Vec<usize> {
        vec![self.rows]
    }

    fn read(&self, _piece: usize, columns: &[usize], _rows: usize) -> Result<BatchIterator<'_>, BoxedError> {
        Ok(Box::new(reader(&self.path, Some(columns.to_vec()))?))
    }
}
