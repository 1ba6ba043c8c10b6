//! What a task predicts.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array};

use crate::dataset::Rows;
use crate::error::check_memory;
use crate::hash::ContentHasher;
use crate::table::numbers::Runs;
use crate::table::spelling::words;
use crate::table::take;
use crate::table::unlabelled::Unlabelled;
use crate::table::value::{Value, for_each};
use crate::{Dataset, Error, Level, Result};

/// A label for each node or graph. Rows that are not `known` hold zeros.
#[derive(Clone, Debug)]
pub struct Labels {
    pub known: Vec<bool>,
    pub values: LabelValues,
}

#[derive(Clone, Debug)]
pub enum LabelValues {
    /// One class a row, as an index into `names`.
    Classes {
        of: Vec<u32>,
        names: ClassNames,
    },
    /// Rows of zeros and ones.
    MultiLabel {
        width: usize,
        values: Vec<f32>,
    },
    Numbers {
        width: usize,
        values: Vec<f32>,
    },
}

/// The distinct values of a label column, sorted, in their original type.
#[derive(Clone, Debug)]
pub struct ClassNames(pub(crate) ArrayRef);

impl ClassNames {
    /// The names `0..classes`.
    pub fn numbered(classes: usize) -> Self {
        Self(Arc::new(Int64Array::from_iter_values(0..classes as i64)))
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A class's name as text.
    pub fn get(&self, class: usize) -> String {
        Value::at(&self.0, class).whole().bare()
    }
}

impl Labels {
    /// The outputs that a model needs for each row: the classes, or the columns.
    pub fn width(&self) -> usize {
        match &self.values {
            LabelValues::Classes { names, .. } => names.len(),
            LabelValues::MultiLabel { width, .. } | LabelValues::Numbers { width, .. } => *width,
        }
    }

    pub fn class_names(&self) -> Option<&ClassNames> {
        if let LabelValues::Classes { names, .. } = &self.values { Some(names) } else { None }
    }

    /// The labels of these rows, which may repeat.
    pub fn select(&self, rows: &[u32]) -> Self {
        fn pick<T: Copy>(values: &[T], width: usize, rows: &[u32]) -> Vec<T> {
            rows.iter().flat_map(|&row| &values[row as usize * width..][..width]).copied().collect()
        }
        let values = match &self.values {
            LabelValues::Classes { of, names } => {
                LabelValues::Classes { of: pick(of, 1, rows), names: names.clone() }
            }
            &LabelValues::MultiLabel { width, ref values } => {
                LabelValues::MultiLabel { width, values: pick(values, width, rows) }
            }
            &LabelValues::Numbers { width, ref values } => {
                LabelValues::Numbers { width, values: pick(values, width, rows) }
            }
        };
        Self { known: pick(&self.known, 1, rows), values }
    }

    /// BLAKE3 of the labels, in hex.
    pub fn hash(&self) -> String {
        let mut hasher = ContentHasher::new("labels 1");
        hasher.each(&self.known, |&known| [u8::from(known)]).sizes(&[self.width()]);
        match &self.values {
            LabelValues::Classes { of, names } => hasher.raw(b"classes").indices(of).values(&names.0),
            LabelValues::MultiLabel { values, .. } => hasher.raw(b"multi-label").floats(values),
            LabelValues::Numbers { values, .. } => hasher.raw(b"numbers").floats(values),
        }
        .hex()
    }
}

impl Dataset {
    /// Names the values that mean "no label", in place of the words that text tables have for null.
    /// A row without a label then also leaves a stored split.
    pub fn set_unlabelled(&mut self, values: Vec<String>) {
        self.unlabelled = Some(values);
    }

    /// Reads classes from one column of scalars, or a multi-label target from 0/1 lists or several 0/1 columns.
    pub fn classes(&self, level: Level, columns: &[String]) -> Result<Labels> {
        let rows = self.rows(level)?;
        let columns = self.label_columns(&rows, columns, columns.len() == 1)?;
        if let [(name, column)] = &columns[..]
            && !Runs::new(column).is_list
        {
            return single_classes(&rows, name, column);
        }
        let (known, width, values) = matrix(&rows, &columns, |row| {
            let other = row.iter().find(|&&value| value != 0.0 && value != 1.0);
            other.map_or(Ok(()), |other| Err(format!("a multi-label task takes only 0 and 1, found {other}")))
        })?;
        Ok(Labels { known, values: LabelValues::MultiLabel { width, values } })
    }

    /// Reads regression targets from columns of numbers or of lists of numbers.
    pub fn numbers(&self, level: Level, columns: &[String]) -> Result<Labels> {
        let rows = self.rows(level)?;
        let (known, width, values) = matrix(&rows, &self.label_columns(&rows, columns, false)?, |_| Ok(()))?;
        Ok(Labels { known, values: LabelValues::Numbers { width, values } })
    }

    /// The columns in the data set's order. Unless they may hold classes, they are checked to hold numbers.
    fn label_columns<'a>(
        &self,
        rows: &Rows,
        names: &'a [String],
        may_hold_classes: bool,
    ) -> Result<Vec<(&'a str, ArrayRef)>> {
        if names.is_empty() {
            return Err(Error::Invalid("a task needs at least one label column".into()));
        }
        let positions = names.iter().map(|name| rows.table.position(name)).collect::<Result<Vec<_>>>()?;
        let (table, mut listed) =
            (rows.table.holding(&positions)?, self.unlabelled.as_deref().map(Unlabelled::new));
        let read = |name: &'a String| {
            let stored = table.column(name)?;
            let holds_classes = may_hold_classes && !Runs::new(&stored).is_list;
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
}

pub(crate) fn single_classes(rows: &Rows, name: &str, column: &ArrayRef) -> Result<Labels> {
    #[derive(PartialEq, Eq, PartialOrd, Ord)]
    enum Class<'a> {
        Number(i128),
        Text(&'a str),
    }
    let words =
        words(column, rows.table.spellings).map_err(|(row, problem)| rows.error(name, row, problem))?;
    let mut known = vec![false; column.len()];
    // One of each class's rows stands for it until all are seen and can be numbered.
    let mut of = vec![0; column.len()];
    let mut first_rows = BTreeMap::new();
    for_each(column, 0..column.len(), |row, value| {
        let (class, spelt_in) = match value.whole() {
            Value::Null => return Ok(()),
            Value::Bool(value) => (Class::Number(value.into()), row),
            Value::Integer(value) => (Class::Number(value), row),
            Value::Text(text) => {
                let word = &words[text];
                (Class::Text(&word.name), word.row)
            }
            other => {
                let expected = "expected a class (an integer, a boolean or a string) or null";
                return Err(rows.error(name, row, format!("{expected}, found {other}")));
            }
        };
        known[row] = true;
        of[row] = *first_rows.entry(class).or_insert(spelt_in as u32);
        Ok(())
    })?;
    let first_rows: Vec<u32> = first_rows.into_values().collect();
    let mut class_of_first = vec![0; column.len()];
    for (class, &row) in first_rows.iter().enumerate() {
        class_of_first[row as usize] = class as u32;
    }
    for (class, _) in of.iter_mut().zip(&known).filter(|&(_, &known)| known) {
        *class = class_of_first[*class as usize];
    }
    Ok(Labels { known, values: LabelValues::Classes { of, names: ClassNames(take(column, &first_rows)?) } })
}

/// Lays columns side by side, and gives which rows are known, the width and the values.
fn matrix(
    rows: &Rows,
    columns: &[(&str, ArrayRef)],
    check: impl Fn(&[f32]) -> Result<(), String>,
) -> Result<(Vec<bool>, usize, Vec<f32>)> {
    let runs: Vec<Runs> = columns.iter().map(|(_, column)| Runs::new(column)).collect();
    let width: usize = runs.iter().map(Runs::width).sum();
    let known: Vec<bool> = (0..rows.len()).map(|row| runs.iter().any(|runs| !runs.is_null(row))).collect();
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
