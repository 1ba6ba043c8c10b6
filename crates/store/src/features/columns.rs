//! Says which column of a table each feature came from.

use std::ops::Range;

use crate::features::transforms::ColumnKind;
use crate::features::{Encoding, Transforms};

/// A column of a table, and the features that it became.
#[derive(Clone, Debug)]
pub struct FeatureColumn {
    pub name: String,
    pub features: Range<usize>,
    /// Whether the column has one feature for each of its categories.
    pub is_one_hot: bool,
    /// The nodes that have the column, if only one type of node does.
    pub nodes: Option<Range<usize>>,
    /// The name of that type.
    pub node_type: Option<String>,
    /// The column's kind in `encode`, if that names it.
    pub encoding: Option<Encoding>,
}

impl Transforms {
    /// The columns in the order of their features, in which each node type's are together. Structural features
    /// follow them, and belong to no column.
    pub fn feature_columns(&self) -> Vec<FeatureColumn> {
        // Each column has a key to sort by: the features without an encoder that come before it.
        let (mut columns, mut start) = (Vec::new(), 0);
        for encoder in self.encoded.iter() {
            let (name, nodes, encoding) =
                (encoder.place.name.clone(), encoder.place.nodes.clone(), encoder.place.encoding);
            let (features, is_one_hot) = (0..encoder.width(), encoding == Encoding::Category);
            columns.push((
                encoder.place.after,
                FeatureColumn {
                    name,
                    features,
                    is_one_hot,
                    nodes,
                    node_type: encoder.place.node_type.clone(),
                    encoding: Some(encoding),
                },
            ));
        }
        for column in &self.columns {
            let (name, nodes, features) = (column.name.clone(), column.nodes.clone(), 0..column.width());
            let is_one_hot = matches!(column.holds, ColumnKind::Categories(_));
            columns.push((
                start,
                FeatureColumn {
                    name,
                    features,
                    is_one_hot,
                    nodes,
                    node_type: column.node_type.clone(),
                    encoding: None,
                },
            ));
            start += column.width();
        }
        columns.sort_by_key(|&(before, _)| before);
        let mut end = 0;
        let placed = |(_, column): (usize, FeatureColumn)| {
            end += column.features.len();
            FeatureColumn { features: end - column.features.len()..end, ..column }
        };
        columns.into_iter().map(placed).collect()
    }
}
