//! The node types and the relations of a heterogeneous graph.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Schema;

/// The node types and relations of a static graph, with their sizes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TypeStatistics {
    pub node_types: Vec<NodeTypeStatistics>,
    pub relations: Vec<RelationStatistics>,
    /// The feature columns after every type's own, such as structural ones, which all types have.
    pub shared_features: Range<usize>,
    /// Whether each type has ids of its own, so that a saved model can tell which of its nodes were of a type.
    pub has_own_ids: bool,
    /// Whether these stand in for the data's, so that no name can be looked up.
    #[serde(skip)]
    pub is_stand_in: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NodeTypeStatistics {
    pub name: String,
    pub nodes: usize,
    /// The nodes that the loss reads.
    pub seeds: usize,
    /// The type's own feature columns. Its nodes are zero in those of other types.
    pub features: Range<usize>,
    /// The non-zeros in those columns, if the features are stored sparse.
    pub entries: usize,
    /// Whether any of the features comes from a column of a table.
    pub has_columns: bool,
}

/// The edges of one type that lead from one type of node to another, as PyG's triples do.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Relation {
    pub name: String,
    /// A relation whose table is empty has no edge type.
    pub edge_type: Option<u32>,
    pub source: u32,
    pub target: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RelationStatistics {
    pub relation: Relation,
    pub edges: usize,
}

/// A type's name as it stands in the names of sets and parameters, which reach generated code and files.
pub(crate) fn plain_name(name: &str) -> String {
    name.chars().map(|it| if it.is_alphanumeric() || it == '-' { it } else { '_' }).collect()
}

impl TypeStatistics {
    /// Types that fit a schema, for lowering a model without its data. Their names differ with the schema, so that
    /// no mistake that quotes them passes for one that the model has on any data.
    pub(crate) fn stand_in(schema: Schema) -> Self {
        let (types, relations) = (schema.node_types.clamp(1, 3), schema.edge_types.clamp(1, 4));
        let node_type = |at| NodeTypeStatistics {
            name: format!("type{at}of{}", schema.node_types),
            nodes: schema.nodes.div_ceil(types),
            seeds: 1,
            features: 0..schema.features,
            entries: 0,
            // Both sides of a choice by this are then checked.
            has_columns: at == 0,
        };
        let relation = |at: usize| {
            let (name, edge_type) = (format!("relation{at}of{}", schema.edge_types), Some(at as u32));
            // The first relation joins one type to itself, so that arguments on self loops are read.
            let (source, target) = (at.saturating_sub(1) % types, at % types);
            let relation = Relation { name, edge_type, source: source as u32, target: target as u32 };
            RelationStatistics { relation, edges: 1 }
        };
        Self {
            node_types: (0..types).map(node_type).collect(),
            relations: (0..relations).map(relation).collect(),
            shared_features: schema.features..schema.features,
            has_own_ids: false,
            is_stand_in: true,
        }
    }

    pub fn relation(&self, number: u32) -> &Relation {
        &self.relations[number as usize].relation
    }

    pub fn node_type(&self, number: u32) -> &NodeTypeStatistics {
        &self.node_types[number as usize]
    }

    /// The edges of a relation into an average node of its target type.
    pub(crate) fn mean_degree(&self, number: usize) -> f64 {
        let RelationStatistics { relation, edges } = &self.relations[number];
        *edges as f64 / self.node_type(relation.target).nodes.max(1) as f64
    }
}
