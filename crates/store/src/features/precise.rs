//! Reads features again in 64 bits, where rounding to 32 before they are scaled would lose their differences.
//!
//! Unix times a second apart are one `f32`. Few features are like that, so the rest are never held in 64 bits.

use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};

use arrow_schema::DataType;

use super::reader::MatrixReader;
use crate::error::Result;
use crate::machine::check_memory;
use crate::table::Table;
use crate::table::numbers::ListCells;
use crate::table::times::days;

/// The 64-bit values of some features, keyed by feature index. Each has a value or NaN for every row.
pub(crate) type F64Features = BTreeMap<usize, Vec<f64>>;

/// Where in their tables a matrix's features are stored, so that they can be read again in 64 bits.
#[derive(Debug)]
pub(crate) struct FeatureOrigins {
    /// The tables and their feature columns. Each table has the rows after those of the one before.
    tables: Vec<(Table, Vec<SourceColumn>)>,
    /// The table row for each row of the matrix, if their orders differ.
    order: Option<Vec<u32>>,
    /// The values that `hold` kept. Once they are set, the files are not read again, since they may change
    /// during a long run.
    held: Option<F64Features>,
}

/// A column of a table, and the features that it became.
#[derive(Debug)]
struct SourceColumn {
    position: usize,
    features: Range<usize>,
    holds_dates: bool,
}

/// Whether `f32` holds every value of this type exactly.
fn is_narrow(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        List(item) | LargeList(item) | FixedSizeList(item, _) | ListView(item) | LargeListView(item) => {
            is_narrow(item.data_type())
        }
        other => matches!(other, Null | Boolean | Int8 | Int16 | UInt8 | UInt16 | Float16 | Float32),
    }
}

impl FeatureOrigins {
    /// Records where the features of `readers` are stored. Each reader is one block of a block-diagonal
    /// matrix.
    pub fn of(readers: &[MatrixReader], order: Option<&[u32]>) -> Self {
        let mut end = 0;
        let of_reader = |reader: &MatrixReader| {
            let column = |(position, width, holds_dates): (Option<usize>, usize, bool)| {
                end += width;
                Some(SourceColumn { position: position?, features: end - width..end, holds_dates })
            };
            (reader.table().clone(), reader.layout().filter_map(column).collect())
        };
        Self { tables: readers.iter().map(of_reader).collect(), order: order.map(<[_]>::to_vec), held: None }
    }

    /// Reads these features now, and keeps those that 32 bits do not hold exactly. `read` then gives no others.
    pub fn hold(&mut self, features: &[usize]) -> Result<()> {
        let mut held = self.read(features)?;
        held.retain(|_, values| {
            values.iter().any(|&value| !value.is_nan() && f64::from(value as f32) != value)
        });
        (self.held, self.order) = (Some(held), None);
        Ok(())
    }

    /// The bytes of the held values, plus the copy that is made while a split is fitted.
    pub fn bytes(&self) -> usize {
        self.held.iter().flatten().map(|(_, values)| 2 * size_of_val(&values[..])).sum()
    }

    /// Reads those of `features`, which must ascend, that are stored in more than 32 bits.
    pub fn read(&self, features: &[usize]) -> Result<F64Features> {
        if let Some(held) = &self.held {
            return Ok(features
                .iter()
                .filter_map(|feature| Some((*feature, held.get(feature)?.clone())))
                .collect());
        }
        let rows: usize = self.tables.iter().map(|(table, _)| table.rows()).sum();
        check_memory(16 * rows as u128 * features.len() as u128, "scaling the features")?;
        let (mut precise, mut first) = (F64Features::new(), 0);
        for (table, columns) in &self.tables {
            for (feature, own) in read_table(table, columns, features)? {
                let value = |row: usize| {
                    row.checked_sub(first).and_then(|row| own.get(row)).copied().unwrap_or(f64::NAN)
                };
                let row_of = |row: usize| self.order.as_ref().map_or(row, |order| order[row] as usize);
                precise.insert(feature, (0..rows).map(|row| value(row_of(row))).collect());
            }
            first += table.rows();
        }
        Ok(precise)
    }
}

fn read_table(table: &Table, columns: &[SourceColumn], features: &[usize]) -> Result<Vec<(usize, Vec<f64>)>> {
    let wanted = |column: &SourceColumn| {
        let [start, end] = [column.features.start, column.features.end]
            .map(|it| features.partition_point(|&other| other < it));
        &features[start..end]
    };
    let positions = |columns: &[&SourceColumn]| Vec::from_iter(columns.iter().map(|column| column.position));
    let (dates, mut numbers): (Vec<&SourceColumn>, Vec<&SourceColumn>) =
        columns.iter().filter(|column| !wanted(column).is_empty()).partition(|column| column.holds_dates);

    let (held, mut found) = (table.holding(&positions(&dates))?, Vec::new());
    for column in dates {
        found.push((column.features.start, days(&held, held.schema.field(column.position).name())?));
    }

    let mut table = table.clone();
    table.widen_lists(&positions(&numbers));
    numbers.retain(|column| !is_narrow(table.schema.field(column.position).data_type()));
    if numbers.is_empty() {
        return Ok(found);
    }
    let read = Vec::from_iter(numbers.iter().flat_map(|column| wanted(column)).copied());
    let mut pieces = vec![vec![Vec::new(); read.len()]; table.pieces.len()];
    let width = numbers.iter().map(|column| column.features.len()).sum();
    table.scan_all(&positions(&numbers), width, &mut pieces, |piece, batch| {
        let mut outs = piece.iter_mut();
        for (column, values) in numbers.iter().zip(&batch.columns) {
            let runs = ListCells::new(values);
            for (feature, out) in wanted(column).iter().zip(&mut outs) {
                out.extend((0..batch.rows.len()).map(|row| runs.item(row, feature - column.features.start)));
            }
        }
        Ok(ControlFlow::Continue(()))
    })?;
    for (at, feature) in read.into_iter().enumerate() {
        found.push((feature, pieces.iter_mut().flat_map(|piece| std::mem::take(&mut piece[at])).collect()));
    }
    Ok(found)
}
