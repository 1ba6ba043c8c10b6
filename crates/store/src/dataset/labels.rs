//! Reads labels, splits and types from a data set's tables.

use arrow_array::ArrayRef;

use crate::dataset::Dataset;
use crate::error::{Error, Result};
use crate::graph::labels::single_classes;
use crate::graph::{LabelValues, Labels, Level, OrderedTableView, Split, Types};
use crate::machine::check_memory;
use crate::table::numbers::ListCells;
use crate::table::unlabelled::MissingLabelValues;

impl Dataset {
    /// Names the values that mean "no label", in place of the words that text tables have for null.
    /// A row without a label then also leaves a stored split.
    pub fn set_unlabelled(&mut self, values: Vec<String>) {
        self.unlabelled = Some(values);
    }

    /// Reads classes from one column of scalars, or a multi-label target from 0/1 lists or several 0/1 columns.
    pub fn classes(&self, level: Level, columns: &[String]) -> Result<Labels> {
        let rows = self.labelled_rows(level)?;
        let columns = self.label_columns(&rows, columns, columns.len() == 1)?;
        if let [(name, column)] = &columns[..]
            && !ListCells::new(column).is_list
        {
            return self.among_all(level, single_classes(&rows, name, column)?);
        }
        let (known, width, values) = matrix(&rows, self.labelled_count(level)?, &columns, |row| {
            let other = row.iter().find(|&&value| value != 0.0 && value != 1.0);
            other.map_or(Ok(()), |other| Err(format!("a multi-label task takes only 0 and 1, found {other}")))
        })?;
        self.among_all(level, Labels { known, values: LabelValues::MultiLabel { width, values } })
    }

    /// Reads regression targets from columns of numbers or of lists of numbers.
    pub fn numbers(&self, level: Level, columns: &[String]) -> Result<Labels> {
        let rows = self.labelled_rows(level)?;
        let columns = self.label_columns(&rows, columns, false)?;
        let (known, width, values) = matrix(&rows, self.labelled_count(level)?, &columns, |_| Ok(()))?;
        self.among_all(level, Labels { known, values: LabelValues::Numbers { width, values } })
    }

    fn labelled_count(&self, level: Level) -> Result<usize> {
        self.selected_rows(level).map_or_else(|| self.row_count(level), |rows| Ok(rows.len()))
    }

    /// Widens the labels of the selected type to all rows.
    fn among_all(&self, level: Level, labels: Labels) -> Result<Labels> {
        let Some(selection) = self.selection_at(level) else { return Ok(labels) };
        if !labels.known.contains(&true) {
            return Err(Error::Invalid(format!("no row of the type `{}` has a label", selection.name)));
        }
        let (count, width) = (self.row_count(level)?, labels.class_names().map_or(labels.width(), |_| 1));
        check_memory(count as u128 * width as u128 * 4, "the labels")?;
        Ok(labels.scattered(&selection.rows, count))
    }

    /// Reads the label columns in the data set's order. Unless they may hold classes, they must hold numbers.
    fn label_columns<'a>(
        &self,
        rows: &OrderedTableView,
        names: &'a [String],
        may_hold_classes: bool,
    ) -> Result<Vec<(&'a str, ArrayRef)>> {
        if names.is_empty() {
            return Err(Error::Invalid("a task needs at least one label column".into()));
        }
        let positions = names.iter().map(|name| rows.table.position(name)).collect::<Result<Vec<_>>>()?;
        let (table, mut listed) =
            (rows.table.holding(&positions)?, self.unlabelled.as_deref().map(MissingLabelValues::new));
        let read = |name: &'a String| {
            let stored = table.column(name)?;
            let holds_classes = may_hold_classes && !ListCells::new(&stored).is_list;
            let column = match &mut listed {
                Some(listed) => listed.read(&table, name, holds_classes)?,
                None if holds_classes => table.note_missing_classes(name, &stored).map(|()| stored)?,
                None => stored,
            };
            if column.logical_null_count() == column.len() {
                return Err(table.column_error(name, "every label is null"));
            }
            if !holds_classes {
                table.expect_numbers_in(name, &column, "")?;
            }
            Ok((name.as_str(), rows.arranged(column)?))
        };
        let columns = names.iter().map(read).collect::<Result<_>>()?;
        listed.and_then(|listed| listed.warning()).into_iter().for_each(|warning| table.warn(warning));
        Ok(columns)
    }

    /// Reads a column of `train`, `val`, `test` and null.
    pub fn stored_split(&self, level: Level, column: &str, labels: &Labels) -> Result<Split> {
        let (rows, selected) = (self.labelled_rows(level)?, self.selected_rows(level));
        let mut split =
            Split::parse(&rows.column(column)?).map_err(|(row, problem)| rows.error(column, row, problem))?;
        if let Some(selected) = selected {
            let all = [&mut split.train, &mut split.val, &mut split.test].into_iter().flatten();
            all.for_each(|row| *row = selected[*row as usize]);
        }
        if self.unlabelled.is_some() {
            for set in [&mut split.train, &mut split.val, &mut split.test] {
                set.retain(|&row| labels.known.get(row as usize) != Some(&false));
            }
        }
        for (name, set) in split.sets() {
            if let Some(&row) = set.iter().find(|&&row| labels.known.get(row as usize) != Some(&true)) {
                return Err(rows.error(
                    column,
                    selected.map_or(row as usize, |selected| selected.partition_point(|&it| it < row)),
                    format!("the row is in `{name}` but has no label"),
                ));
            }
        }
        Ok(split)
    }

    /// Reads a column of node or edge types. Edge types come in the edge table's order.
    pub fn types(&self, level: Level, column: &str) -> Result<Types> {
        Types::read(&self.rows(level)?, column)
    }
}

/// Joins columns of `count` rows into one matrix. Returns which rows have a label, the width and the values.
fn matrix(
    rows: &OrderedTableView,
    count: usize,
    columns: &[(&str, ArrayRef)],
    check: impl Fn(&[f32]) -> Result<(), String>,
) -> Result<(Vec<bool>, usize, Vec<f32>)> {
    let runs: Vec<ListCells> = columns.iter().map(|(_, column)| ListCells::new(column)).collect();
    let width: usize = runs.iter().map(ListCells::width).sum();
    let known: Vec<bool> = (0..count).map(|row| runs.iter().any(|runs| !runs.is_null(row))).collect();
    check_memory(known.len() as u128 * width as u128 * 4, "the labels")?;
    let mut values = vec![0.0; known.len() * width];
    let mut start = 0;
    for ((name, _), runs) in columns.iter().zip(&runs) {
        let end = start + runs.width();
        if start == end {
            return Err(rows.table.column_error(name, "the first list is empty"));
        }
        for (row, out) in values.chunks_exact_mut(width).enumerate().filter(|&(row, _)| known[row]) {
            let out = &mut out[start..end];
            let read = match runs.is_null(row) {
                true => Err("null, but the row has other labels; give all of them or none".into()),
                false => runs.read(row, out).and_then(|()| check(out)),
            };
            read.map_err(|problem| rows.error(name, row, problem))?;
        }
        start = end;
    }
    Ok((known, width, values))
}
