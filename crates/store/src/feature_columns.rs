//! Says which column of a table each feature came from.

use std::ops::Range;

use crate::Transforms;
use crate::transforms::Holds;

/// A column of the nodes, and the features that it became.
#[derive(Clone, Debug)]
pub struct FeatureColumn {
    pub name: String,
    pub features: Range<usize>,
    /// Whether it has one feature for each of its categories.
    pub is_one_hot: bool,
    /// The nodes that have it, if not all do.
    pub nodes: Option<Range<usize>>,
}

impl Transforms {
    /// In the order of the features. Structural features follow them, and belong to no column.
    pub fn feature_columns(&self) -> Vec<FeatureColumn> {
        let mut end = 0;
        let columns = self.columns.iter().map(|column| {
            end += column.width();
            FeatureColumn {
                name: column.name.clone(),
                features: end - column.width()..end,
                is_one_hot: matches!(column.holds, Holds::Categories(_)),
                nodes: column.nodes.clone(),
            }
        });
        columns.collect()
    }
}
