//! Labels: the classes or numbers that a task predicts.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array};

use crate::error::Result;
use crate::graph::OrderedTableView;
use crate::hash::ContentHasher;
use crate::table::spelling::words;
use crate::table::take;
use crate::table::value::{CellValue, for_each};

/// A label for each node, edge or graph. Rows that are not `known` hold zeros.
#[derive(Clone, Debug)]
pub struct Labels {
    pub known: Vec<bool>,
    pub values: LabelValues,
}

/// The values of labels, by the kind of task.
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

/// The names that numbers stand for, such as a label's classes or the node types, in their original Arrow
/// type.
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
        CellValue::at(&self.0, class).whole().bare()
    }
}

impl Labels {
    /// The number of outputs that a model needs for each row: one for each class or label column.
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

    /// The labels of `count` rows, of which these are `rows`. The others have none.
    pub(crate) fn scattered(&self, rows: &[u32], count: usize) -> Self {
        fn place<T: Copy + Default>(values: &[T], width: usize, rows: &[u32], count: usize) -> Vec<T> {
            let mut all = vec![T::default(); count * width];
            for (&row, own) in rows.iter().zip(values.chunks_exact(width)) {
                all[row as usize * width..][..width].copy_from_slice(own);
            }
            all
        }
        let values = match &self.values {
            LabelValues::Classes { of, names } => {
                LabelValues::Classes { of: place(of, 1, rows, count), names: names.clone() }
            }
            &LabelValues::MultiLabel { width, ref values } => {
                LabelValues::MultiLabel { width, values: place(values, width, rows, count) }
            }
            &LabelValues::Numbers { width, ref values } => {
                LabelValues::Numbers { width, values: place(values, width, rows, count) }
            }
        };
        Self { known: place(&self.known, 1, rows, count), values }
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

pub(crate) fn single_classes(rows: &OrderedTableView, name: &str, column: &ArrayRef) -> Result<Labels> {
    #[derive(PartialEq, Eq, PartialOrd, Ord)]
    enum ClassValue<'a> {
        Number(i128),
        Text(&'a str),
    }
    let words =
        words(column, rows.table.spellings).map_err(|(row, problem)| rows.error(name, row, problem))?;
    let mut known = vec![false; column.len()];
    // Each class is represented by one of its rows until all classes are known and can be numbered.
    let mut of = vec![0; column.len()];
    let mut first_rows = BTreeMap::new();
    for_each(column, 0..column.len(), |row, value| {
        let (class, spelt_in) = match value.whole() {
            CellValue::Null => return Ok(()),
            CellValue::Bool(value) => (ClassValue::Number(value.into()), row),
            CellValue::Integer(value) => (ClassValue::Number(value), row),
            CellValue::Text(text) => {
                let word = &words[text];
                (ClassValue::Text(&word.name), word.row)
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
