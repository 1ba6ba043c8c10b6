//! Reads numeric columns side by side as one matrix.

use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use arrow_schema::DataType;
use rustc_hash::FxHashMap;

use crate::error::Result;
use crate::features::{CsrMatrix, DenseMatrix, Features};
use crate::graph::Ids;
use crate::machine::check_memory;
use crate::table::numbers::ListCells;
use crate::table::{Table, TableBatch};

/// A matrix is held sparse when at least this wide, with at most this share of non-zero values.
const SPARSE_MIN_WIDTH: usize = 16;
const SPARSE_MAX_PERCENT: u128 = 15;

pub const MAX_WIDTH: usize = 1 << 24;

/// Columns that must be loaded whole are read in at most this many passes. One pass may always hold
/// `GROUP_CELLS` cells.
const MAX_PASSES: usize = 8;
const GROUP_CELLS: usize = 1 << 21;

pub const NO_COLUMN: u32 = u32::MAX;

/// One-hot columns: each row has a 1 in one of them, or `NO_COLUMN`.
pub struct OneHot {
    pub width: usize,
    pub column_of: Vec<u32>,
}

impl OneHot {
    fn write(&self, rows: Range<usize>, start: usize, out: &mut [f32]) {
        let stride = out.len() / rows.len();
        for (out, &column) in out.chunks_exact_mut(stride).zip(&self.column_of[rows]) {
            if column != NO_COLUMN {
                out[start + column as usize] = 1.0;
            }
        }
    }
}

/// A column of dates or categories, converted to numbers.
pub enum EncodedColumn {
    /// Dates, as days since 1970.
    Days(Vec<f32>),
    OneHot(OneHot),
}

/// How one column becomes part of the matrix.
enum ColumnReader {
    Stored { width: usize, has_gaps: bool },
    Converted(EncodedColumn),
}

impl ColumnReader {
    fn width(&self) -> usize {
        match self {
            Self::Stored { width, .. } | Self::Converted(EncodedColumn::OneHot(OneHot { width, .. })) => {
                *width
            }
            Self::Converted(EncodedColumn::Days(_)) => 1,
        }
    }
}

/// Reads a table's columns side by side as one matrix of `f32`.
pub struct MatrixReader<'a> {
    table: &'a Table,
    /// The rows' ids, which errors name.
    ids: Option<&'a Ids>,
    positions: Vec<usize>,
    parts: Vec<ColumnReader>,
    width: usize,
    /// The widths of columns of lists, each with the row that showed it. A column of nulls has none.
    list_widths: FxHashMap<usize, Option<(usize, usize)>>,
}

impl<'a> MatrixReader<'a> {
    /// Creates a reader of the named columns, which must hold numbers with no missing values.
    pub fn new(table: &'a Table, names: &[&str], ids: Option<&'a Ids>) -> Result<Self> {
        let mut reader = Self::empty(table, ids);
        for name in names {
            table.expect_numbers(name, "")?;
            reader.push(name, false)?;
        }
        Ok(reader)
    }

    pub fn empty(table: &'a Table, ids: Option<&'a Ids>) -> Self {
        Self {
            table,
            ids,
            positions: Vec::new(),
            parts: Vec::new(),
            width: 0,
            list_widths: FxHashMap::default(),
        }
    }

    /// Calls `add` for each name, with a copy of the table that holds the column if it `is_needed_whole`.
    /// Those columns are read in a few groups, since a pass for each would take quadratic time.
    pub fn each_column(
        &mut self,
        names: &[&str],
        is_needed_whole: impl Fn(&str) -> bool,
        mut add: impl FnMut(&mut Self, &Table, &str) -> Result<()>,
    ) -> Result<()> {
        let table = self.table;
        let positions = names.iter().map(|name| table.position(name)).collect::<Result<Vec<_>>>()?;
        self.find_list_widths(&positions)?;
        let size = names.len().div_ceil(MAX_PASSES).max(GROUP_CELLS / table.rows().max(1)).max(1);
        for (names, positions) in names.chunks(size).zip(positions.chunks(size)) {
            let whole = names.iter().zip(positions).filter(|(name, _)| is_needed_whole(name));
            let held = table.holding(&Vec::from_iter(whole.map(|(_, &position)| position)))?;
            names.iter().try_for_each(|name| add(self, &held, name))?;
        }
        Ok(())
    }

    /// Finds the width of each list column whose type does not state it, from the column's first list.
    fn find_list_widths(&mut self, positions: &[usize]) -> Result<()> {
        let (table, widths) = (self.table, &mut self.list_widths);
        let is_open = |position: &usize| {
            let data_type = table.schema.field(*position).data_type();
            data_type.is_nested()
                && !matches!(data_type, DataType::FixedSizeList(..))
                && !widths.contains_key(position)
        };
        let mut open = Vec::from_iter(positions.iter().copied().filter(is_open));
        widths.extend(open.iter().map(|&position| (position, None)));
        for piece in 0..table.pieces.len() {
            if open.is_empty() {
                break;
            }
            table.scan(piece, &open, MAX_WIDTH, |batch| {
                for (column, position) in batch.columns.iter().zip(&open) {
                    let runs = ListCells::new(column);
                    let found = (0..batch.rows.len()).find(|&row| !runs.is_null(row));
                    let found = found.map(|row| (runs.width(), batch.rows.start + row));
                    widths.entry(*position).and_modify(|width| *width = width.or(found));
                }
                let is_done = open.iter().all(|position| widths[position].is_some());
                Ok(if is_done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
            })?;
            open.retain(|position| widths[position].is_none());
        }
        Ok(())
    }

    /// Adds an empty column as `width` missing values in each row.
    pub fn push_gaps(&mut self, name: &str, width: usize) -> Result<()> {
        self.add(name, ColumnReader::Stored { width, has_gaps: true })
    }

    pub fn table(&self) -> &Table {
        self.table
    }

    /// Each column's position in the table, its width, and whether it holds dates. Categories have no position.
    pub fn layout(&self) -> impl Iterator<Item = (Option<usize>, usize, bool)> {
        self.positions.iter().zip(&self.parts).map(|(&position, part)| {
            let is_number = !matches!(part, ColumnReader::Converted(EncodedColumn::OneHot(_)));
            (
                is_number.then_some(position),
                part.width(),
                matches!(part, ColumnReader::Converted(EncodedColumn::Days(_))),
            )
        })
    }

    /// Adds a column of numbers or lists, and returns its width. A missing value is read as NaN if `has_gaps`
    /// is set, and is otherwise an error.
    pub fn push(&mut self, name: &str, has_gaps: bool) -> Result<usize> {
        let position = self.table.position(name)?;
        self.find_list_widths(&[position])?;
        let found = match self.table.schema.field(position).data_type() {
            DataType::FixedSizeList(_, width) => (*width as usize, 0),
            _ => self.list_widths.get(&position).copied().flatten().unwrap_or((1, 0)),
        };
        match found {
            (0, row) => Err(self.table.cell_error(name, row, self.id(row), "the list is empty".into())),
            (width, _) => self.add(name, ColumnReader::Stored { width, has_gaps }).map(|()| width),
        }
    }

    pub fn push_converted(&mut self, name: &str, values: EncodedColumn) -> Result<()> {
        self.add(name, ColumnReader::Converted(values))
    }

    fn add(&mut self, name: &str, part: ColumnReader) -> Result<()> {
        self.width += part.width();
        if self.width > MAX_WIDTH {
            return Err(self
                .table
                .column_error(name, format!("a row may have at most {MAX_WIDTH} features")));
        }
        self.positions.push(self.table.position(name)?);
        self.parts.push(part);
        Ok(())
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn rows(&self) -> usize {
        self.table.rows()
    }

    /// Reads the matrix in the layout that suits it, and never holds a sparse one densely.
    pub fn features(&self, extra: Option<&OneHot>) -> Result<Features> {
        Ok(match self.sparse(extra)? {
            Some(sparse) => Features::Sparse(sparse),
            None => Features::Dense(self.dense(extra)?),
        })
    }

    pub fn dense(&self, extra: Option<&OneHot>) -> Result<DenseMatrix> {
        let width = self.width() + extra.map_or(0, |extra| extra.width);
        let values = self.table.matrix(&self.positions, width, |batch, out| self.fill(batch, extra, out))?;
        Ok(DenseMatrix { rows: self.table.rows(), width, values })
    }

    /// Visits the matrix as dense blocks, each with its first row, from many threads.
    pub fn blocks(
        &self,
        extra: Option<&OneHot>,
        visit: impl Fn(usize, DenseMatrix) -> Result<()> + Sync,
    ) -> Result<()> {
        let width = self.width() + extra.map_or(0, |extra| extra.width);
        self.table.scan_all(&self.positions, width, &mut vec![(); self.table.pieces.len()], |(), batch| {
            let mut block =
                DenseMatrix { rows: batch.rows.len(), width, values: vec![0.0; batch.rows.len() * width] };
            self.fill(&batch, extra, &mut block.values)?;
            visit(batch.rows.start, block).map(ControlFlow::Continue)
        })
    }

    /// Whether the matrix would be stored as sparse, with at most `most` entries. The entries are only
    /// counted.
    pub fn is_sparse_within(&self, extra: Option<&OneHot>, most: usize) -> Result<bool> {
        let (width, non_zeros) = (self.width() + extra.map_or(0, |extra| extra.width), AtomicUsize::new(0));
        let holds = |count| count <= most && is_held_sparse(self.table.rows(), width, count);
        let mut states = vec![(); self.table.pieces.len()];
        let scanned = self.table.scan_all(&self.positions, width, &mut states, |(), batch| {
            if !holds(non_zeros.load(Relaxed)) {
                return Ok(ControlFlow::Break(()));
            }
            let mut rows = vec![0.0; batch.rows.len() * width];
            self.fill(&batch, extra, &mut rows)?;
            non_zeros.fetch_add(rows.iter().filter(|&&value| value != 0.0).count(), Relaxed);
            Ok(ControlFlow::Continue(()))
        });
        // A piece that stopped early may have missed the first error. The dense pass will report it.
        if holds(non_zeros.into_inner()) { scanned.map(|()| true) } else { Ok(false) }
    }

    /// Reads the matrix as a sparse one, or gives `None` as soon as there are too many non-zero values.
    fn sparse(&self, extra: Option<&OneHot>) -> Result<Option<CsrMatrix>> {
        let width = self.width() + extra.map_or(0, |extra| extra.width);
        if width < SPARSE_MIN_WIDTH {
            return Ok(None);
        }
        let limit = (self.table.rows() as u128 * width as u128 * SPARSE_MAX_PERCENT / 100) as usize;
        let non_zeros = AtomicUsize::new(0);
        let empty = CsrMatrix { width, offsets: vec![0], columns: Vec::new(), values: Vec::new() };
        let mut pieces = vec![empty.clone(); self.table.pieces.len()];
        let scanned = self.table.scan_all(&self.positions, width, &mut pieces, |piece, batch| {
            let mut rows = vec![0.0; batch.rows.len() * width];
            self.fill(&batch, extra, &mut rows)?;
            let before = piece.values.len();
            rows.chunks_exact(width).for_each(|row| push_row(piece, row));
            let added = piece.values.len() - before;
            let too_many = non_zeros.fetch_add(added, Relaxed) + added > limit;
            Ok(if too_many { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        });
        // A piece that stopped early may have missed the first error. The dense pass will report it.
        if non_zeros.into_inner() > limit {
            return Ok(None);
        }
        scanned?;
        Ok(Some(pieces.into_iter().reduce(append).unwrap_or(empty)))
    }

    /// Writes a batch's rows into `out`, which must hold zeros.
    fn fill(&self, batch: &TableBatch, extra: Option<&OneHot>, out: &mut [f32]) -> Result<()> {
        let stride = out.len() / batch.rows.len();
        let mut start = 0;
        for ((column, &position), part) in batch.columns.iter().zip(&self.positions).zip(&self.parts) {
            match part {
                &ColumnReader::Stored { width, has_gaps } => {
                    let runs = ListCells::new(column).with_gaps(has_gaps);
                    for (at, out) in out.chunks_exact_mut(stride).enumerate() {
                        runs.read(at, &mut out[start..start + width]).map_err(|problem| {
                            let (name, row) =
                                (self.table.schema.field(position).name(), batch.rows.start + at);
                            self.table.cell_error(name, row, self.id(row), problem)
                        })?;
                    }
                }
                ColumnReader::Converted(EncodedColumn::Days(values)) => {
                    let rows = out.chunks_exact_mut(stride).zip(&values[batch.rows.clone()]);
                    rows.for_each(|(out, &value)| out[start] = value);
                }
                ColumnReader::Converted(EncodedColumn::OneHot(one_hot)) => {
                    one_hot.write(batch.rows.clone(), start, out)
                }
            }
            start += part.width();
        }
        if let Some(extra) = extra {
            extra.write(batch.rows.clone(), start, out);
        }
        self.record_ranges(out, stride);
        Ok(())
    }

    fn record_ranges(&self, block: &[f32], stride: usize) {
        let ((lows, highs), mut start, mut ranges) = (column_ranges(block, stride), 0, Vec::new());
        for (position, width, _) in self.layout() {
            let own = start..start + width;
            ranges.extend(position.map(|position| {
                let low = lows[own.clone()].iter().copied().fold(f32::INFINITY, f32::min);
                (position, [low, highs[own].iter().copied().fold(f32::NEG_INFINITY, f32::max)])
            }));
            start += width;
        }
        self.table.found_ranges(ranges.into_iter());
    }

    fn id(&self, row: usize) -> Option<String> {
        self.ids.map(|ids| ids.quoted(row))
    }
}

/// Builds a block-diagonal matrix with one block for each reader. The columns of `extra` come last.
pub fn diagonal(readers: &[MatrixReader], extra: Option<&OneHot>) -> Result<Features> {
    let read = |reader: &MatrixReader| (reader.width() > 0).then(|| reader.features(None)).transpose();
    let blocks: Vec<Option<Features>> = readers.iter().map(read).collect::<Result<_>>()?;
    let rows: usize = readers.iter().map(MatrixReader::rows).sum();
    let stored: usize = readers.iter().map(MatrixReader::width).sum();
    let width = stored + extra.map_or(0, |extra| extra.width);
    let non_zeros =
        blocks.iter().flatten().map(Features::non_zeros).sum::<usize>() + extra.map_or(0, |_| rows);
    let mut matrix = if width >= SPARSE_MIN_WIDTH && is_sparse(rows, width, non_zeros) {
        Features::Sparse(CsrMatrix { width, offsets: vec![0], columns: Vec::new(), values: Vec::new() })
    } else {
        check_memory(rows as u128 * width as u128 * 4, "the features")?;
        Features::Dense(DenseMatrix { rows, width, values: Vec::with_capacity(rows * width) })
    };
    let (mut values, mut node, mut start) = (vec![0.0; width], 0, 0);
    for (reader, block) in readers.iter().zip(blocks) {
        for row in 0..reader.rows() as u32 {
            values.fill(0.0);
            block.iter().for_each(|block| block.gather(&[row], &mut values[start..start + reader.width()]));
            extra.iter().for_each(|extra| extra.write(node..node + 1, stored, &mut values));
            match &mut matrix {
                Features::Sparse(sparse) => push_row(sparse, &values),
                Features::Dense(dense) => dense.values.extend(&values),
            }
            node += 1;
        }
        start += reader.width();
    }
    Ok(matrix)
}

/// The least and the greatest value in each column of a block. NaN is passed over.
fn column_ranges(values: &[f32], stride: usize) -> (Vec<f32>, Vec<f32>) {
    let (mut lows, mut highs) = (vec![f32::INFINITY; stride], vec![f32::NEG_INFINITY; stride]);
    for row in values.chunks_exact(stride) {
        // Plain comparisons vectorise, and `f32::min` does not.
        for ((low, high), &value) in lows.iter_mut().zip(&mut highs).zip(row) {
            *low = if value < *low { value } else { *low };
            *high = if value > *high { value } else { *high };
        }
    }
    (lows, highs)
}

pub fn is_sparse(rows: usize, width: usize, non_zeros: usize) -> bool {
    non_zeros as u128 * 100 <= rows as u128 * width as u128 * SPARSE_MAX_PERCENT
}

/// Whether a matrix is loaded as sparse.
pub fn is_held_sparse(rows: usize, width: usize, non_zeros: usize) -> bool {
    width >= SPARSE_MIN_WIDTH && is_sparse(rows, width, non_zeros)
}

pub fn push_row(matrix: &mut CsrMatrix, row: &[f32]) {
    const BLOCK: usize = 16;
    for (block, values) in row.chunks(BLOCK).enumerate() {
        // One vector test skips a block of zeros, of either sign.
        if values.iter().fold(0, |bits, value| bits | value.to_bits()) << 1 == 0 {
            continue;
        }
        for (at, &value) in values.iter().enumerate().filter(|&(_, &value)| value != 0.0) {
            matrix.columns.push((block * BLOCK + at) as u32);
            matrix.values.push(value);
        }
    }
    matrix.offsets.push(matrix.values.len());
}

fn append(mut top: CsrMatrix, bottom: CsrMatrix) -> CsrMatrix {
    let base = top.values.len();
    top.offsets.extend(bottom.offsets[1..].iter().map(|offset| base + offset));
    top.columns.extend(bottom.columns);
    top.values.extend(bottom.values);
    top
}
