//! Reads tables of any format in small batches of Arrow arrays. A format is a `TableSource` and a line in `formats`.

mod constants;
mod convert;
pub(crate) mod dates;
pub(crate) mod directions;
mod findings;
pub(crate) mod formats;
pub(crate) mod guard;
pub(crate) mod id_columns;
mod ipc;
mod logical;
mod lookup;
pub(crate) mod memory;
pub(crate) mod names;
pub(crate) mod numbers;
mod parquet;
pub(crate) mod parts;
mod saved;
pub(crate) mod schemas;
mod serial;
pub(crate) mod spelling;
mod stack;
pub(crate) mod text;
pub(crate) mod times;
pub(crate) mod totals;
pub(crate) mod unlabelled;
pub(crate) mod value;
pub(crate) mod words;
pub(crate) mod workbook;
pub(crate) mod write;

use std::fmt;
use std::ops::{ControlFlow, Range};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch, new_empty_array};
use arrow_schema::{ArrowError, SchemaRef};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use self::findings::SharedReadNotes;
use self::guard::guarded;
use self::lookup::ColumnLookup;
use crate::error::{Error, Result, suggest};
use crate::machine::check_memory;

/// Rows are numbered in 32 bits, and the largest number is kept to mean "none".
pub(crate) const MAX_ROWS: usize = u32::MAX as usize - 1;

/// The number of values in a batch, small enough to stay in the processor's cache.
const BATCH_VALUES: usize = 1 << 16;
/// Columns beyond this number do not reduce a batch's rows, since each column of a batch has a fixed cost.
const BATCH_COLUMNS: usize = 512;

pub(crate) type BoxedError = Box<dyn std::error::Error + Send + Sync>;
pub(crate) type BatchIterator<'a> = Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>> + 'a>;

/// A table in one format.
pub(crate) trait TableSource: Send + Sync {
    fn schema(&self) -> SchemaRef;

    /// The number of rows in each piece. Pieces follow one another and can be read in parallel.
    fn pieces(&self) -> Vec<usize>;

    /// Reads `columns`, which ascend, ideally in batches of `rows` rows.
    fn read(&self, piece: usize, columns: &[usize], rows: usize) -> Result<BatchIterator<'_>, BoxedError>;

    /// Returns a copy of the source that reads `column` as ids, if the format does not fix the column's type.
    fn with_ids(&self, _column: usize) -> Option<Arc<dyn TableSource>> {
        None
    }

    /// The text files that hold the table's first columns, if it is read from text.
    fn text(&self) -> Option<&text::TextSource> {
        None
    }

    /// Returns a copy of a text source that reads the given columns as other types.
    fn with_kinds(&self, _kinds: &[(usize, text::InferredType)]) -> Option<Arc<dyn TableSource>> {
        None
    }

    /// The file that holds a piece, where there may be several.
    fn file_of(&self, _piece: usize) -> Option<&Path> {
        None
    }
}

/// An open table in any format, with its path for error messages and the facts found while reading it.
#[derive(Clone)]
pub(crate) struct Table {
    pub path: PathBuf,
    pub schema: SchemaRef,
    pub pieces: Vec<Range<usize>>,
    source: Arc<dyn TableSource>,
    lookup: Arc<ColumnLookup>,
    /// Columns that were read ahead, by their positions.
    held: Arc<FxHashMap<usize, ArrayRef>>,
    findings: SharedReadNotes,
    settled: Arc<saved::KnownTypes>,
    is_text: bool,
    dates: Option<text::DateOrder>,
    pub spellings: Option<spelling::Spellings>,
    /// The tables that a stack is made of, which its errors name.
    members: Option<Arc<[Table]>>,
}

/// Consecutive rows of the columns that were asked for, with dictionaries decoded.
pub(crate) struct TableBatch {
    pub rows: Range<usize>,
    pub columns: Vec<ArrayRef>,
}

impl Table {
    pub fn new(path: PathBuf, source: Arc<dyn TableSource>) -> Result<Self> {
        let mut pieces = Vec::new();
        let mut start = 0;
        for rows in source.pieces() {
            if rows > MAX_ROWS - start {
                return Err(Error::file(&path, format!("a table may have at most {MAX_ROWS} rows")));
            }
            pieces.push(start..start + rows);
            start += rows;
        }
        let schema = source.schema();
        Ok(Self {
            path,
            lookup: Arc::new(ColumnLookup::of(&schema)),
            held: Arc::default(),
            findings: SharedReadNotes::default(),
            settled: Arc::default(),
            schema,
            pieces,
            source,
            is_text: false,
            dates: None,
            spellings: None,
            members: None,
        })
    }

    /// Makes `name` an alias of `column`. Errors still use the column's name in the file.
    pub fn alias(&mut self, name: &str, column: usize) {
        Arc::make_mut(&mut self.lookup).alias(name, column);
    }

    /// The file's own names for the columns that have the alias `name`.
    pub fn aliased(&self, name: &str) -> Vec<&str> {
        let columns = self.lookup.aliases().iter().filter(|(alias, _)| alias == name);
        columns.map(|&(_, column)| self.schema.field(column).name().as_str()).collect()
    }

    /// Reads columns of a text table as other types. Any other table stays as it is.
    pub fn read_as(&mut self, kinds: &[(usize, text::InferredType)]) {
        if let Some(source) = self.source.with_kinds(kinds) {
            self.set_source(source);
        }
    }

    /// Reads the lists in these columns of a text table in 64 bits.
    pub fn widen_lists(&mut self, columns: &[usize]) {
        let lists =
            columns.iter().filter(|&&column| self.source.text().is_some_and(|text| text.holds_lists(column)));
        self.read_as(&Vec::from_iter(lists.map(|&column| (column, text::InferredType::WideList))));
    }

    fn set_source(&mut self, source: Arc<dyn TableSource>) {
        (self.schema, self.source, self.held) = (source.schema(), source, Arc::default());
    }

    pub fn rows(&self) -> usize {
        self.pieces.last().map_or(0, |piece| piece.end)
    }

    pub fn names(&self) -> Vec<&str> {
        self.schema.fields().iter().map(|field| field.name().as_str()).collect()
    }

    pub fn has(&self, name: &str) -> bool {
        !self.matches(name).is_empty()
    }

    /// The position of the column called `name`. An exact match is preferred to one in another letter case.
    pub fn position(&self, name: &str) -> Result<usize> {
        match self.matches(name)[..] {
            [] => Err(Error::file(&self.path, format!("no column `{name}`{}", suggest(name, &self.names())))),
            [at] => Ok(at),
            _ => Err(self.column_error(name, "two columns have this name")),
        }
    }

    /// The positions of these columns. An error names all that are missing, so that one edit can mend the file.
    pub fn positions(&self, names: &[&str]) -> Result<Vec<usize>> {
        const LISTED: usize = 20;
        let mut seen = rustc_hash::FxHashSet::default();
        let missing =
            Vec::from_iter(names.iter().copied().filter(|name| !self.has(name) && seen.insert(*name)));
        if let [first, others @ ..] = &missing[..]
            && !others.is_empty()
        {
            let more = others
                .len()
                .checked_sub(LISTED + 1)
                .map_or(String::new(), |it| format!(" nor {} more", it + 1));
            let (others, hint) =
                (others[..others.len().min(LISTED)].join("` or `"), suggest("", &self.names()));
            return Err(Error::file(&self.path, format!("no column `{first}` or `{others}`{more}{hint}")));
        }
        names.iter().map(|name| self.position(name)).collect()
    }

    fn matches(&self, name: &str) -> Vec<usize> {
        self.lookup.matches(&self.schema, name)
    }

    /// The file's own name for the column that `name` refers to.
    fn own_name(&self, name: &str) -> String {
        self.matches(name).first().map_or(name, |&at| self.schema.field(at).name()).into()
    }

    /// A whole column.
    pub fn column(&self, name: &str) -> Result<ArrayRef> {
        let position = self.position(name)?;
        match self.held.get(&position) {
            Some(column) => Ok(column.clone()),
            None => Ok(self.columns(&[position])?.remove(0)),
        }
    }

    /// Whole columns, in one pass over the table.
    pub fn columns(&self, positions: &[usize]) -> Result<Vec<ArrayRef>> {
        if positions.is_empty() {
            return Ok(Vec::new());
        }
        let mut pieces = vec![Vec::new(); self.pieces.len()];
        let keep = |batches: &mut Vec<Vec<ArrayRef>>, batch: TableBatch| {
            batches.push(batch.columns);
            Ok(ControlFlow::Continue(()))
        };
        // Columns are also read on demand, outside any pool, where a parallel scan would start the host's global one.
        if rayon::current_thread_index().is_some() {
            self.scan_all(positions, 1, &mut pieces, keep)?;
        } else {
            for (piece, batches) in pieces.iter_mut().enumerate() {
                self.scan(piece, positions, 1, |batch| keep(batches, batch))?;
            }
        }
        let joined = |(at, &position): (usize, &usize)| {
            let field = self.schema.field(position);
            let chunks: Vec<&dyn Array> = pieces.iter().flatten().map(|batch| &*batch[at]).collect();
            if chunks.is_empty() {
                return Ok(new_empty_array(field.data_type()));
            }
            arrow_select::concat::concat(&chunks).map_err(|cause| self.column_error(field.name(), cause))
        };
        positions.iter().enumerate().map(joined).collect()
    }

    /// A clone that holds these columns in memory, for `column` to give. Each read of a text table parses all
    /// of its columns, so reading them one by one would take quadratic time.
    pub fn holding(&self, positions: &[usize]) -> Result<Self> {
        let held = positions.iter().copied().zip(self.columns(positions)?).collect();
        Ok(Self { held: Arc::new(held), ..self.clone() })
    }

    /// Builds a row-major matrix in parallel: `fill` gets each batch with its `width` values a row.
    pub fn matrix<T: Clone + Default + Send>(
        &self,
        columns: &[usize],
        width: usize,
        fill: impl Fn(&TableBatch, &mut [T]) -> Result<()> + Sync,
    ) -> Result<Vec<T>> {
        let bytes = self.rows() as u128 * width as u128 * size_of::<T>() as u128;
        check_memory(bytes, &format!("reading {}", self.path.display()))?;
        let mut values = vec![T::default(); self.rows() * width];
        let mut rest = &mut values[..];
        let mut parts: Vec<_> =
            self.pieces.iter().filter_map(|piece| rest.split_off_mut(..piece.len() * width)).collect();
        self.scan_all(columns, width, &mut parts, |part, batch| {
            let (out, rest) = std::mem::take(part).split_at_mut(batch.rows.len() * width);
            *part = rest;
            fill(&batch, out).map(ControlFlow::Continue)
        })?;
        Ok(values)
    }

    /// Scans the pieces in parallel, each with its own state. The earliest piece's error is the one reported.
    pub fn scan_all<S: Send>(
        &self,
        columns: &[usize],
        width: usize,
        states: &mut [S],
        visit: impl Fn(&mut S, TableBatch) -> Result<ControlFlow<()>> + Sync,
    ) -> Result<()> {
        let scans = states.par_iter_mut().enumerate().with_max_len(1);
        let results: Vec<_> = scans
            .map(|(piece, state)| self.scan(piece, columns, width, |batch| visit(state, batch)))
            .collect();
        results.into_iter().collect()
    }

    /// Visits a piece in batches that suit rows of `width` values.
    pub fn scan(
        &self,
        piece: usize,
        columns: &[usize],
        width: usize,
        mut visit: impl FnMut(TableBatch) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let damaged = |cause| unreadable(&self.path, cause);
        let miscounted = || damaged("its rows do not match its metadata".into());
        let batch_values = BATCH_VALUES * columns.len().max(BATCH_COLUMNS) / BATCH_COLUMNS;
        let batch_rows = (batch_values / width.max(1)).clamp(1, BATCH_VALUES);
        let mut distinct = columns.to_vec();
        distinct.sort_unstable();
        distinct.dedup();

        let Range { start: mut row, end } = self.pieces[piece];
        let mut batches = guarded(|| self.source.read(piece, &distinct, batch_rows)).map_err(damaged)?;
        while let Some(stored) = guarded(|| Ok(batches.next().transpose()?)).map_err(damaged)? {
            if stored.num_rows() > end - row || stored.num_columns() != distinct.len() {
                return Err(miscounted());
            }
            for start in (0..stored.num_rows()).step_by(batch_rows) {
                let rows = batch_rows.min(stored.num_rows() - start);
                let arrays = columns.iter().map(|column| {
                    let array = stored.column(distinct.partition_point(|other| other < column));
                    guarded(|| Ok(decode_dictionary(array.slice(start, rows))?)).map_err(damaged)
                });
                if visit(TableBatch { rows: row..row + rows, columns: arrays.collect::<Result<_>>()? })?
                    .is_break()
                {
                    return Ok(());
                }
                row += rows;
            }
        }
        if row == end { Ok(()) } else { Err(miscounted()) }
    }

    pub fn column_error(&self, column: &str, problem: impl ToString) -> Error {
        Error::Column { path: self.path.clone(), column: self.own_name(column), problem: problem.to_string() }
    }

    pub fn cell_error(&self, column: &str, row: usize, id: Option<String>, problem: String) -> Error {
        if let Some((member, row)) = self.member_of(row) {
            return member.cell_error(column, row, id, problem);
        }
        Error::Cell { path: self.path.clone(), column: self.own_name(column), row, id, problem }
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Table").field(&self.path).finish()
    }
}

fn unreadable(path: &Path, cause: BoxedError) -> Error {
    Error::file(path, format!("cannot be read: {cause}"))
}

fn decode_dictionary(array: ArrayRef) -> Result<ArrayRef, ArrowError> {
    match array.as_any_dictionary_opt() {
        Some(dictionary) => arrow_select::take::take(dictionary.values(), dictionary.keys(), None),
        None => Ok(array),
    }
}

/// The given rows of a column.
pub(crate) fn take(array: &dyn Array, rows: &[u32]) -> Result<ArrayRef> {
    let rows = arrow_array::UInt32Array::from(rows.to_vec());
    arrow_select::take::take(array, &rows, None).map_err(|cause| Error::Invalid(cause.to_string()))
}
