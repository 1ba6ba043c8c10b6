//! Says which column of a table each feature came from.

use std::ops::Range;

use crate::features::Transforms;
use crate::features::transforms::ColumnKind;

/// A column of the nodes, and the features that it became.
#[derive(Clone, Debug)]
pub struct FeatureColumn {
    pub name: String,
    pub features: Range<usize>,
    /// Whether the column has one feature for each of its categories.
    pub is_one_hot: bool,
    /// The nodes that have the column, if only one type of node does.
    pub nodes: Option<Range<usize>>,
}

impl Transforms {
    /// The columns in the order of their features. Structural features follow them, and belong to no column.
    pub fn feature_columns(&self) -> Vec<FeatureColumn> {
        let mut end = 0;
        let columns = self.columns.iter().map(|column| {
            end += column.width();
            FeatureColumn {
                name: column.name.clone(),
                features: end - column.width()..end,
                is_one_hot: matches!(column.holds, ColumnKind::Categories(_)),
                nodes: column.nodes.clone(),
            }
        });
        columns.collect()
    }
}
