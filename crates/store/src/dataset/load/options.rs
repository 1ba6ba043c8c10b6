//! The options for reading a data set.

use super::edges;
use super::metapaths::Metapaths;
use super::rewire::RandomEdges;
use super::spill::SpillOptions;
use crate::features::{Encoding, TransformSource};
use crate::table::Table;
use crate::table::memory::InMemoryTables;
use crate::table::schemas::TableSchemas;
use crate::table::spelling::Spellings;
use crate::time::TimeSchema;

/// How a data set's tables become a graph.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    pub kind: GraphKind,
    /// Tables in memory, which are read in place of the files that a [`TableFile`](crate::TableFile) names.
    pub tables: InMemoryTables,
    /// Adds each missing reverse edge.
    pub undirected: bool,
    /// Keeps one copy of a repeated edge, with the sum of the weights and the first copy's features.
    pub merge_duplicates: bool,
    /// Rewires some edges at random, after repeats are merged and reverses added.
    pub random_edges: Option<RandomEdges>,
    /// Derives further edge types, after the edges are rewired. It needs `edge_types`, and a graph without time.
    pub metapaths: Metapaths,
    /// The node columns that make up the features. The default is the column `features`, if there is one.
    pub features: Option<Vec<String>>,
    pub encode: TransformSource,
    /// The columns that the column encoder reads. Saved transforms name their own.
    pub encodings: ColumnEncodings,
    /// How to treat two spellings of one category, class or type. By default they are an error.
    pub spellings: Option<Spellings>,
    /// Features computed from the graph and appended. A graph without features gets `Degree`.
    pub structural: Option<StructuralFeatures>,
    pub normalize: Normalize,
    /// Reads the edges' column `weight`, which must exist.
    pub edge_weights: bool,
    /// Reads the edges' column `features`, which must exist.
    pub edge_features: bool,
    /// Reads the edges' column `type`, for a heterogeneous graph. Edges then count as repeats only if their
    /// types match too, and `undirected` gives every edge a reverse with a separate type.
    pub edge_types: bool,
    /// Reads the edges' features in the table's order, or the events' in theirs, for a decoder that scores pairs with them.
    pub pair_features: bool,
    /// Reads the graphs' features, in a collection.
    pub graph_features: bool,
    /// The time schema of a trained run, so that new data is read in the same way.
    pub time_schema: Option<TimeSchema>,
    /// How a trained run read its columns. By default each table's own cells decide.
    pub schemas: Option<TableSchemas>,
    /// Lets features and edges stay on disk. By default everything is read into memory.
    pub spill: Option<SpillOptions>,
}

/// Columns of a table, each with its encoding.
pub(super) type NamedEncodings = Vec<(String, Encoding)>;

/// Each table's columns to encode. They are features, whether or not they are also listed as such.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ColumnEncodings {
    /// For each table of nodes, in order.
    pub nodes: Vec<NamedEncodings>,
    /// For each table of edges, in order.
    pub edges: Vec<NamedEncodings>,
    pub graphs: NamedEncodings,
}

/// What kind of graph the tables are read as. All kinds but `Static` keep the edge table, as
/// [`Level::Edges`](crate::Level::Edges), and each row's ends, as `Dataset::edge_ends`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum GraphKind {
    /// A graph without time, or a collection of them.
    #[default]
    Static,
    /// A static graph whose edges have labels to predict.
    LabelledEdges,
    /// A static graph for link prediction, of which
    /// [`Dataset::with_message_edges`](crate::Dataset::with_message_edges) can hold edges out.
    Links,
    /// A stream of events, ordered by the edges' column `time`. `edge_features` reads features only if they
    /// exist. Nodes without features get `Constant`, because their degrees would leak future events.
    Events,
    /// Events to be cut into snapshots. Edges without a `weight` weigh 1.
    Snapshots,
    /// A table `series` of readings at the nodes, beside which the other tables are optional. Edges are events
    /// if they have a `time`, and weigh 1 if they have no `weight`.
    Series,
}

impl GraphKind {
    pub(super) fn keeps_edge_table(self) -> bool {
        self != Self::Static
    }

    pub(super) fn has_time(self) -> bool {
        self == Self::Events || self.has_steps()
    }

    /// Whether time passes in discrete steps.
    pub(super) fn has_steps(self) -> bool {
        matches!(self, Self::Snapshots | Self::Series)
    }

    /// Whether the rows of this edge table are read as events.
    pub(super) fn has_events(self, edges: &Table) -> bool {
        match self {
            Self::Static | Self::LabelledEdges | Self::Links => false,
            Self::Events | Self::Snapshots => true,
            Self::Series => edges.has("time") && edges.rows() > 0,
        }
    }
}

/// Features computed from the graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StructuralFeatures {
    /// The in-degree, one-hot in 32 bins: exact below 16, then two bins to each doubling.
    Degree,
    /// One column of ones.
    Constant,
}

/// How each node's features are scaled. A row of zeros stays as it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Normalize {
    #[default]
    None,
    /// Divides each row by the sum of its absolute values.
    Row,
    /// Divides each row by its Euclidean length.
    L2,
}

impl ReadOptions {
    /// Whether the edges are events whose features are filled and scaled.
    pub(super) fn transforms_events(&self, edges: &Table) -> bool {
        self.kind == GraphKind::Events && edges::has_features(edges)
    }

    /// Whether `fill` and `scale` may act on the columns of the edges or of the graphs.
    pub(super) fn transforms_other_tables(&self, edges: &Table) -> bool {
        let has_columns =
            edges::has_features(edges) || self.encodings.edges.iter().any(|own| !own.is_empty());
        self.graph_features || has_columns && (self.edge_features || self.kind == GraphKind::Events)
    }

    pub(super) fn fills_events(&self, edges: &Table) -> bool {
        let fits_fill = matches!(self.encode, TransformSource::Fit { fill: Some(_), .. });
        self.transforms_events(edges) && self.time_schema.as_ref().map_or(fits_fill, TimeSchema::fills_events)
    }
}
