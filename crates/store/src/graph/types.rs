//! The types of nodes and of edges.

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
