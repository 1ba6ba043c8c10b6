//! Reads a column of labels, in which some values stand for "no label".

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::ops::ControlFlow;

use arrow_array::builder::LargeStringBuilder;
use arrow_array::{Array, ArrayRef, BooleanArray};
use arrow_select::nullif::nullif;

use super::Table;
use super::spelling::{Spellings, loose, plain};
use super::text::number::number;
use super::text::{self, DecimalMark, InferredType, is_gap};
use super::value::{CellValue, for_each, is_text};
use crate::error::Result;

/// The label values that a spec lists as "no label", and whether a row has had each.
pub(crate) struct MissingLabelValues<'a> {
    values: Vec<MissingLabelValue<'a>>,
    /// Whether a word such as `NA` was read as a class.
    keeps_a_word: bool,
}

/// One value that means "no label".
struct MissingLabelValue<'a> {
    text: &'a str,
    number: Option<f64>,
    is_found: bool,
}

impl<'a> MissingLabelValues<'a> {
    pub fn new(values: &'a [String]) -> Self {
        let listed =
            |text: &'a String| MissingLabelValue { text, number: text.parse().ok(), is_found: false };
        Self { values: values.iter().map(listed).collect(), keeps_a_word: false }
    }

    /// Reads a column with the listed values as null. In a column of classes, other words such as `NA` stay
    /// classes.
    pub fn read(&mut self, table: &Table, name: &str, holds_classes: bool) -> Result<ArrayRef> {
        let (column, mark) = (table.column(name)?, table.decimal_mark(name));
        let (mut is_listed, mut rest) = (Vec::with_capacity(column.len()), LargeStringBuilder::new());
        let mut has_gap_word = false;
        table.each_written(name, &mut |value| {
            let listed = self.holds(value, mark, table.spellings);
            match value {
                CellValue::Text(text) if !listed => {
                    has_gap_word |= !text.is_empty() && is_gap(text);
                    self.keeps_a_word |= holds_classes && column.is_null(is_listed.len());
                    rest.append_value(text);
                }
                CellValue::Null | CellValue::Other(_) => rest.append_value(""),
                _ if listed => rest.append_value(""),
                other => rest.append_value(other.whole().bare()),
            }
            is_listed.push(listed);
        })?;
        let rest = rest.finish();
        let cells = || (0..rest.len()).map(|row| rest.value(row));
        if holds_classes && has_gap_word {
            return Ok(text::untyped(cells()));
        }
        // A value such as `unknown` makes a column of numbers text. Without that value, it is typed again.
        if is_text(column.data_type()) && (table.is_text || !holds_classes) {
            let typed = text::typed(cells(), mark);
            let is_fraction = |row| matches!(CellValue::at(&typed, row).whole(), CellValue::Float(_));
            let are_codes = holds_classes && (0..typed.len()).any(is_fraction);
            return Ok(if are_codes { text::untyped(cells()) } else { typed });
        }
        nullif(&column, &BooleanArray::from(is_listed)).map_err(|cause| table.column_error(name, cause))
    }

    fn holds(&mut self, value: CellValue, mark: Option<DecimalMark>, spellings: Option<Spellings>) -> bool {
        let is_same = |listed: &MissingLabelValue| match value {
            CellValue::Null | CellValue::Other(_) => false,
            CellValue::Bool(truth) => listed.text.parse() == Ok(truth),
            CellValue::Integer(whole) => listed.number == Some(whole as f64),
            CellValue::Float(found) => listed.number.is_some_and(|own| {
                own == found || f64::from(own as f32) == found || own.is_nan() && found.is_nan()
            }),
            CellValue::Text(text)
                if spellings == Some(Spellings::Merge) && loose(text) == loose(listed.text) =>
            {
                true
            }
            CellValue::Text(text) => {
                plain(text) == plain(listed.text)
                    || listed.number.is_some()
                        && number(text, mark.unwrap_or(DecimalMark::Point)) == listed.number
                    || matches!(listed.text, "true" | "false") && text.eq_ignore_ascii_case(listed.text)
            }
        };
        let mut found = false;
        for listed in self.values.iter_mut().filter(|listed| is_same(listed)) {
            (listed.is_found, found) = (true, true);
        }
        found
    }

    /// A warning, if the list or some of it changed nothing in the columns that were read.
    pub fn warning(&self) -> Option<String> {
        let absent = self.values.iter().filter(|listed| !listed.is_found);
        let absent = Vec::from_iter(absent.map(|listed| CellValue::Text(listed.text).to_string()));
        if !absent.is_empty() {
            return Some(format!(
                "the task's `unlabelled` lists {}, which no row has as its label",
                absent.join(", ")
            ));
        }
        (self.values.is_empty() && !self.keeps_a_word)
            .then(|| "the task's `unlabelled` has no effect: no class is a word such as `NA`".into())
    }
}

impl Table {
    /// Notes the rows of a column of classes that a word such as `NA` left without a label.
    pub fn note_missing_classes(&self, name: &str, column: &ArrayRef) -> Result<()> {
        if column.null_count() == 0 || !self.leaves().iter().any(|table| table.is_text) {
            return Ok(());
        }
        let (mut counts, mut row) = (BTreeMap::<String, usize>::new(), 0);
        self.each_written(name, &mut |value| {
            if let (CellValue::Text(word), true) = (value, column.is_null(row)) {
                *counts.entry(word.into()).or_default() += 1;
            }
            row += 1;
        })?;
        if !counts.is_empty() {
            let words = Vec::from_iter(counts.keys().map(|word| format!("`{word}`"))).join(" or ");
            self.note(format!(
                "rows whose `{}` is {words}, and that have no label: {} of {row}; \
                 `unlabelled: []` in the task's settings keeps that as a class",
                self.own_name(name),
                counts.values().sum::<usize>()
            ));
        }
        Ok(())
    }

    /// Visits a column's cells in order. Those of a text file come as they are written, and null if empty.
    fn each_written(&self, name: &str, visit: &mut dyn FnMut(CellValue)) -> Result<()> {
        for table in self.leaves() {
            if !table.has(name) {
                (0..table.rows()).for_each(|_| visit(CellValue::Null));
                continue;
            }
            let (mut table, position) = (table.clone(), table.position(name)?);
            table.read_as(&[(position, InferredType::TextId)]);
            for piece in 0..table.pieces.len() {
                table.scan(piece, &[position], 1, |batch| {
                    let Ok(()) = for_each(&batch.columns[0], 0..batch.rows.len(), |_, value| {
                        visit(value);
                        Ok::<_, Infallible>(())
                    });
                    Ok(ControlFlow::Continue(()))
                })?;
            }
        }
        Ok(())
    }

    fn decimal_mark(&self, name: &str) -> Option<DecimalMark> {
        self.leaves().iter().filter(|table| table.has(name)).find_map(|table| table.source.text()?.mark())
    }
}
