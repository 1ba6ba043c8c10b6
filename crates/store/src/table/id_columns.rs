//! Reads columns as ids, and tells where `7.0` is the id 7.
//!
//! pandas writes `7.0` for 7 in a column that has gaps, but the diagnosis codes `428` and `428.0` are two things.
//! So `7.0` is 7 only in a column whose ids are all whole numbers.

use std::ops::ControlFlow;
use std::sync::Arc;

use arrow_array::Array;
use arrow_schema::DataType;

use super::Table;
use super::convert::value_type;
use super::logical::{LogicalColumnType, with_meaning};
use super::text::InferredType;
use super::text::number::{integer, integer_id};
use super::value::{CellValue, for_each, is_text};
use crate::error::Result;

/// The value that an id is compared by. A text file cannot tell 7 from "7", so they are one id; "007" is
/// another.
#[inline]
pub(crate) fn key(id: CellValue) -> CellValue {
    match id {
        CellValue::Text(text) => integer(text).map_or(id, CellValue::Integer),
        other => other.whole(),
    }
}

/// Like `key`, for a column whose ids are all whole numbers, where "7.0" is 7 too.
#[inline]
pub(crate) fn whole_key(id: CellValue) -> CellValue {
    match id {
        CellValue::Text(text) => integer_id(text).map_or(id, CellValue::Integer),
        other => other.whole(),
    }
}

/// Whether all the values that are text spell whole numbers.
pub(crate) fn are_whole(ids: &dyn Array) -> bool {
    let is_whole = |_, id| match id {
        CellValue::Text(text) => integer_id::<i128>(text).map(drop).ok_or(()),
        _ => Ok(()),
    };
    !is_text(ids.data_type()) || for_each(ids, 0..ids.len(), is_whole).is_ok()
}

impl Table {
    /// Reads a text table's column as ids: as integers if all are whole, and else exactly as written.
    /// A column of bytes becomes text.
    pub fn read_as_ids(&mut self, column: usize) {
        use DataType::{Binary, BinaryView, FixedSizeBinary, LargeBinary};
        let data_type = value_type(self.schema.field(column).data_type());
        if matches!(data_type, Binary | LargeBinary | BinaryView | FixedSizeBinary(_)) {
            self.set_source(with_meaning(&self.source, column, LogicalColumnType::Name));
        } else if self.settled.texts.contains(&column) {
            self.read_as(&[(column, InferredType::TextId)]);
        } else if let Some(source) = self.source.with_ids(column) {
            self.set_source(source);
        }
    }

    /// Spells the ids of columns that name the same things so that equal ids have equal text. It is for a reader
    /// that compares ids without seeing their columns.
    pub fn spell_ids_alike(&mut self, columns: &[usize]) -> Result<()> {
        let holds_text = |table: &Self, column: usize| is_text(table.schema.field(column).data_type());
        if self.is_text && !columns.iter().any(|&column| self.has_ids_with_points(column)) {
            return Ok(());
        }
        let (mut whole, mut has_codes) = (Vec::new(), false);
        for &column in columns.iter().filter(|&&column| holds_text(self, column)) {
            match self.words_and_points(column)? {
                (false, true) => whole.push(column),
                (has_words, has_points) => has_codes |= has_words && has_points,
            }
        }
        if has_codes {
            columns.iter().for_each(|&column| self.keep_spelling(column));
        } else {
            whole.into_iter().for_each(|column| {
                self.set_source(with_meaning(&self.source, column, LogicalColumnType::WholeId))
            });
        }
        Ok(())
    }

    /// Whether a text table's column holds whole numbers, of which some are written as `7.0`.
    pub fn has_ids_with_points(&self, column: usize) -> bool {
        self.source.text().is_some_and(|text| text.has_ids_with_points(column))
    }

    /// Whether a column has ids such as `428.0` beside ids that are not whole numbers.
    pub fn has_codes(&self, column: usize) -> Result<bool> {
        Ok(is_text(self.schema.field(column).data_type()) && self.words_and_points(column)? == (true, true))
    }

    /// Whether a column has text that spells no whole number, and whether it has text such as `7.0`.
    fn words_and_points(&self, column: usize) -> Result<(bool, bool)> {
        let mut pieces = vec![(false, false); self.pieces.len()];
        self.scan_all(&[column], 1, &mut pieces, |(has_words, has_points), batch| {
            let ids = &batch.columns[0];
            let is_plain = |_, id| match id {
                CellValue::Text(text) if text.ends_with(".0") && integer_id::<i128>(text).is_some() => {
                    Err(())
                }
                _ => Ok(()),
            };
            *has_words |= !are_whole(ids);
            *has_points |= for_each(ids, 0..ids.len(), is_plain).is_err();
            Ok(ControlFlow::Continue(()))
        })?;
        Ok((pieces.iter().any(|piece| piece.0), pieces.iter().any(|piece| piece.1)))
    }

    /// Keeps `7.0` as it is written in a column of whole ids, since it may name a code in another column.
    pub fn keep_spelling(&mut self, column: usize) {
        if self.has_ids_with_points(column) {
            self.read_as(&[(column, InferredType::TextId)]);
        }
    }

    /// Makes each spelling in this column an id of its own.
    pub fn settle_as_text(&mut self, column: usize) {
        Arc::make_mut(&mut self.settled).texts.insert(column);
    }

    /// Whether `7.0` is 7 in this column, if that does not depend on its values.
    pub fn merges_ids(&self, name: &str) -> Option<bool> {
        let is_text = |leaf: &Self| {
            leaf.has(name) && leaf.position(name).is_ok_and(|at| leaf.settled.texts.contains(&at))
        };
        match self.leaves().iter().any(|leaf| leaf.settled.merges_ids) {
            true => Some(true),
            false => self.leaves().iter().any(is_text).then_some(false),
        }
    }

    pub fn has_text(&self, name: &str) -> bool {
        self.has(name) && self.position(name).is_ok_and(|at| is_text(self.schema.field(at).data_type()))
    }
}
