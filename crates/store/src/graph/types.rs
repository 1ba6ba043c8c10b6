//! The types of nodes and of edges.

use rustc_hash::FxHashSet;

use crate::error::Result;
use crate::graph::labels::single_classes;
use crate::graph::{ClassNames, LabelValues, OrderedTableView};

/// The column that gives a row's type, unless another is named.
pub const TYPE_COLUMN: &str = "type";

/// The type of each node or edge of a heterogeneous graph.
#[derive(Clone, Debug)]
pub struct Types {
    /// Each row's index into `names`. A reversed edge has its original's index plus the number of names.
    pub of: Vec<u32>,
    pub names: ClassNames,
    /// Whether every edge has a reversed copy.
    pub with_reverses: bool,
}

impl Types {
    /// The number of distinct values that `of` may hold.
    pub fn count(&self) -> usize {
        self.names.len() * (1 + usize::from(self.with_reverses))
    }

    /// The name of each value that `of` may hold. The reverse of `writes` is `rev_writes`, as in PyG. Where the
    /// data has a type of that name, underscores are appended, so that the names are distinct.
    pub fn all_names(&self) -> Vec<String> {
        let mut all = Vec::from_iter((0..self.names.len()).map(|kind| self.names.get(kind)));
        if self.with_reverses {
            let mut taken = FxHashSet::from_iter(all.iter().cloned());
            for kind in 0..self.names.len() {
                let mut name = format!("rev_{}", all[kind]);
                while !taken.insert(name.clone()) {
                    name.push('_');
                }
                all.push(name);
            }
        }
        all
    }

    /// Reads a column of types. A table without the default column has a single type.
    pub(crate) fn read(rows: &OrderedTableView, column: &str) -> Result<Self> {
        if column == TYPE_COLUMN && !rows.table.has(column) || rows.len() == 0 {
            return Ok(Self {
                of: vec![0; rows.len()],
                names: ClassNames::numbered(1),
                with_reverses: false,
            });
        }
        let labels = single_classes(rows, column, &rows.column(column)?)?;
        if let Some(row) = labels.known.iter().position(|known| !known) {
            return Err(rows.error(column, row, "expected a type, found null".into()));
        }
        let LabelValues::Classes { of, names } = labels.values else {
            unreachable!("these are single classes")
        };
        Ok(Self { of, names, with_reverses: false })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow_array::StringArray;

    use super::*;

    #[test]
    fn reverses_have_distinct_names_after_the_stored_ones() {
        let names = |stored: &[&str], with_reverses| {
            let names = ClassNames(Arc::new(StringArray::from(stored.to_vec())));
            Types { of: Vec::new(), names, with_reverses }.all_names()
        };
        assert_eq!(names(&["cites", "writes"], false), ["cites", "writes"]);
        assert_eq!(names(&["cites", "writes"], true), ["cites", "writes", "rev_cites", "rev_writes"]);
        assert_eq!(names(&["a", "rev_a"], true), ["a", "rev_a", "rev_a_", "rev_rev_a"]);
    }
}
