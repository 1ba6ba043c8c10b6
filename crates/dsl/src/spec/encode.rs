//! The key `encode`, and its rules.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::typed_tables::KeyError;
use super::{Dataset, GraphTable, OneOrMany, OneTable, PathOr};

/// Columns of a table, each with how it becomes features.
pub type ColumnEncodings = BTreeMap<String, Encoding>;

/// How a column becomes features. It is fitted on the training rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Encoding {
    /// The value, with a flag where it is missing.
    Number,
    /// The value's signed logarithm, with a flag where it is missing.
    Log,
    /// The value's quantile among the training rows, with a flag where it is missing.
    Rank,
    /// A learned row for each value. Rare and unseen values share one.
    Category,
    /// Several categories in a cell, such as `Drama|War` or a list.
    Set,
    /// Words and pairs of words in any script, weighted by TF-IDF.
    Text,
    /// A date's hour, weekday and month, as cycles.
    Calendar,
}

impl Dataset {
    /// The `encode` of each table of nodes, in order, or else that of the data set.
    pub fn node_encodings(&self) -> Vec<&ColumnEncodings> {
        if !self.encode.is_empty() {
            return vec![&self.encode];
        }
        self.nodes.iter().flat_map(PathOr::mappings).map(|table| &table.encode).collect()
    }

    /// The mapping of the graphs' table, if it is written as one.
    pub fn graph_table(&self) -> Option<&GraphTable> {
        if let Some(OneTable::Keys(table)) = &self.graphs { Some(table) } else { None }
    }

    /// Each `encode` of the nodes that is written, after its key.
    pub(crate) fn node_encode_keys(&self) -> Vec<(String, &ColumnEncodings)> {
        let mut keys = vec![("dataset.encode".to_owned(), &self.encode)];
        for tables in self.nodes.iter() {
            let key = |at| format!("dataset.{}.encode", tables.place("nodes", at));
            keys.extend(tables.mappings().iter().enumerate().map(|(at, table)| (key(at), &table.encode)));
        }
        keys.retain(|(_, columns)| !columns.is_empty());
        keys
    }

    pub(crate) fn mistakes_in_encodings(&self) -> Vec<KeyError> {
        let (keys, mut mistakes) = (self.node_encode_keys(), Vec::new());
        if !self.encode.is_empty() && keys.len() > 1 {
            let message = "the table of nodes has an `encode` of its own";
            mistakes.push(("dataset.encode".into(), message.into(), "keep one of them"));
        }
        // A table for each type may encode a column that is `categorical` in the others.
        let is_one_table = self.nodes.iter().flat_map(PathOr::mappings).count() < 2;
        for name in self.categorical.iter().flat_map(OneOrMany::as_slice).filter(|_| is_one_table) {
            for (key, _) in keys.iter().filter(|(_, columns)| columns.contains_key(name)) {
                let message = format!("`{name}` is also in `categorical`");
                mistakes.push((key.clone(), message, "name it in one of them"));
            }
        }
        mistakes
    }
}
