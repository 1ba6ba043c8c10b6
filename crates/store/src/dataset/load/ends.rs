//! Builds the node table of a graph that has none, from the distinct ids in its edge table.

use std::convert::Infallible;
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, PoisonError};

use arrow_array::{ArrayRef, Int64Array, LargeStringArray, StringArray};
use rustc_hash::FxHashSet;

use crate::error::Result;
use crate::table::Table;
use crate::table::id_columns::{key, whole_key};
use crate::table::memory::in_memory;
use crate::table::value::{CellValue, for_each};

/// The distinct ids among the edges' ends.
#[derive(Default)]
struct DistinctIds {
    integers: FxHashSet<i128>,
    texts: FxHashSet<Box<str>>,
    /// The whole numbers that are written as `7.0` in a column that also has words, and so are codes.
    codes: FxHashSet<i128>,
    /// The whole numbers that are written as `7.0` in a column of whole numbers.
    with_points: FxHashSet<i128>,
}

impl DistinctIds {
    fn add(&mut self, table: &Table, names: &[&str]) -> Result<()> {
        let columns = names.iter().map(|name| table.position(name)).collect::<Result<Vec<_>>>()?;
        // `spelt` holds each column's ids that have a decimal point, and whether any of its ids is a word.
        let mut spelt = vec![(FxHashSet::default(), false); columns.len()];
        let shared = Mutex::new((&mut *self, &mut spelt));
        table.scan_all(&columns, 2, &mut vec![(); table.pieces.len()], |(), batch| {
            let (seen, spelt) = &mut *shared.lock().unwrap_or_else(PoisonError::into_inner);
            for (column, (with_points, has_words)) in batch.columns.iter().zip(spelt.iter_mut()) {
                // A value that is not a valid id is reported later, with its row, when the edges are read.
                let Ok(()) = for_each(column, 0..column.len(), |_, id| {
                    match key(id) {
                        CellValue::Integer(id) => _ = seen.integers.insert(id),
                        CellValue::Text(_) if let CellValue::Integer(id) = whole_key(id) => {
                            _ = with_points.insert(id)
                        }
                        CellValue::Text(id) => {
                            *has_words = true;
                            if !seen.texts.contains(id) {
                                seen.texts.insert(id.into());
                            }
                        }
                        _ => {}
                    }
                    Ok::<_, Infallible>(())
                });
            }
            Ok(ControlFlow::Continue(()))
        })?;
        for (name, (with_points, has_words)) in names.iter().zip(spelt) {
            let merges = table.merges_ids(name).unwrap_or(!has_words);
            if merges { &mut self.with_points } else { &mut self.codes }.extend(with_points);
        }
        Ok(())
    }
}

/// Builds a node table of the distinct ids in these columns. The ids are sorted, so that the nodes' numbers
/// do not depend on the order of the rows.
pub(super) fn ends_of(sources: &[(&Table, Vec<&str>)]) -> Result<Table> {
    let mut seen = DistinctIds::default();
    for (table, names) in sources.iter().filter(|(_, names)| !names.is_empty()) {
        table.leaves().iter().try_for_each(|leaf| seen.add(leaf, names))?;
    }
    let DistinctIds { mut integers, texts, codes, with_points } = seen;
    integers.extend(with_points.difference(&codes));
    let (mut integers, mut texts) = (Vec::from_iter(integers), Vec::from_iter(texts));
    integers.sort_unstable();
    texts.sort_unstable();
    let narrow: Result<Vec<i64>, _> = integers.iter().map(|&id| i64::try_from(id)).collect();
    let ids: ArrayRef = match narrow {
        Ok(ids) if texts.is_empty() && codes.is_empty() => Arc::new(Int64Array::from(ids)),
        _ => {
            let mut numbers = Vec::from_iter(
                integers.into_iter().map(|id| (id, "")).chain(codes.into_iter().map(|id| (id, ".0"))),
            );
            numbers.sort_unstable();
            let is_long =
                texts.iter().map(|id| id.len()).sum::<usize>() + 42 * numbers.len() > i32::MAX as usize;
            let spelt = numbers
                .iter()
                .map(|(id, end)| format!("{id}{end}"))
                .chain(texts.into_iter().map(String::from));
            match is_long {
                true => Arc::new(LargeStringArray::from_iter_values(spelt)),
                false => Arc::new(StringArray::from_iter_values(spelt)),
            }
        }
    };
    let (first, _) = sources.iter().find(|(_, names)| !names.is_empty()).unwrap_or(&sources[0]);
    let mut table = in_memory(&first.path, [("id", ids)])?;
    table.settle_as_text(0);
    Ok(table)
}
