//! The `dataset` section.

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    ColumnEncodings, EdgeTable, GraphTable, NodeTable, OneOrMany, OneTable, PathOr, SeriesTable,
    SnapshotAttack, Snapshots, TableKeys, TableMapping,
};

/// The graph and its features. Give one of `path`, `name`, `edges` and `generate`, or `series` alone.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Dataset {
    /// A data set folder, relative to the spec.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<PathBuf>,
    /// A data set's name, looked up under `GNNC_DATA`, then in the cache, and then downloaded.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// The table of nodes: a path, a mapping, or a list with a mapping for each type. Left out, the nodes are the ends of `edges`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nodes: Option<PathOr<NodeTable>>,
    /// The table of edges: a path, a mapping, or a list of mappings.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub edges: Option<PathOr<EdgeTable>>,
    /// The table of graphs, which makes `nodes` and `edges` a collection: a path, or a mapping.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub graphs: Option<OneTable<GraphTable>>,
    /// For `forecast`, the table of readings: a path, or a mapping.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub series: Option<OneTable<SeriesTable>>,
    /// How timed edges are cut into snapshots. Left out, each distinct time is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub snapshots: Option<Snapshots>,
    /// Damages the snapshots, to test how a model bears it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attack: Option<SnapshotAttack>,
    /// A seeded random data set, made in memory.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub generate: Option<GeneratedGraph>,
    /// Adds each missing reverse edge. For a model that reads edge types, gives every edge a reverse of its own type.
    pub undirected: bool,
    /// What to do with an edge that is stored more than once.
    pub duplicates: DuplicateEdges,
    /// Moves a share of the edges to random places, to test how a model bears noise.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub random_edges: Option<RandomEdges>,
    /// Derived edge types, by name. Each lists the edge types to follow, and joins the two ends of every such path once.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = 256))]
    pub metapaths: BTreeMap<String, Metapath>,
    /// Keeps only the edges of `metapaths` in the graph.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub metapaths_only: bool,
    /// The most edges that a metapath brings to one node, drawn at random after each step. Left out, all of them.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub metapath_neighbors: Option<u32>,
    /// The node columns that make up the features. Left out, the column `features`, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub features: Option<OneOrMany<String>>,
    /// Node columns to read as categories although they hold numbers or dates. They are features too.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub categorical: Option<OneOrMany<String>>,
    /// How node columns become features, as `{title: text}`. They need not be listed in `features`.
    #[serde(skip_serializing_if = "ColumnEncodings::is_empty")]
    pub encode: ColumnEncodings,
    /// Categories, classes and types that differ only in letter case, accents or a final period. Left out, they are an error.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spellings: Option<Spellings>,
    /// What stands in for a missing number or date among the features. Left out, it is an error, except in a column of `encode`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fill: Option<Fill>,
    /// How each feature that is a number or a date is scaled, as fitted on the training rows or events.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scale: Option<Scale>,
    /// Features computed from the graph and appended. A graph without features gets `degree`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub structural: Option<StructuralFeatures>,
    /// The node column that gives each node's type. Left out, the column `type`, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node_type: Option<String>,
    /// How each node's features are scaled.
    pub normalize: Normalize,
}

impl Dataset {
    /// Points at other data that is laid out alike. Tables that are named one by one keep their names in a folder.
    /// A file stands for the file of its name, or else for that of the series or of the first table of edges,
    /// in every table that read it.
    pub fn move_to(&mut self, path: &Path) {
        let first = self.series.as_mut().map(OneTable::path_mut);
        let first = first.or(self.edges.as_mut().and_then(|edges| edges.paths_mut().into_iter().next()));
        let Some(first) = first.map(|first| resolved(first)) else {
            (self.path, self.name, self.generate) = (Some(path.into()), None, None);
            return;
        };
        let olds: Vec<PathBuf> = self.paths_mut().map(|old| old.clone()).collect();
        if path.is_file() {
            let mut namesakes =
                olds.iter().filter(|old| old.file_name() == path.file_name()).map(|old| resolved(old));
            let replaced = match namesakes.clone().any(|old| old == first) {
                true => first,
                false => namesakes.next().unwrap_or(first),
            };
            self.paths_mut().filter(|old| resolved(old) == replaced).for_each(|old| *old = path.into());
            return;
        }
        for old in self.paths_mut() {
            // `users/data.csv` and `items/data.csv` keep the folders that tell them apart.
            let own = resolved(old);
            let others =
                olds.iter().filter(|other| other.file_name() == old.file_name() && resolved(other) != own);
            let alike = |other: &PathBuf| {
                other.iter().rev().zip(old.iter().rev()).take_while(|(a, b)| a == b).count()
            };
            let (kept, parts) = (1 + others.map(alike).max().unwrap_or(0), old.iter().count());
            let tail = old.components().skip(parts.saturating_sub(kept));
            *old = path.join(tail.filter(|part| matches!(part, Component::Normal(_))).collect::<PathBuf>());
        }
    }

    /// The tables that are named one by one, after their keys.
    pub fn tables(&self) -> impl Iterator<Item = (String, TableKeys<'_>)> {
        fn placed<'a, T: TableMapping>(key: &str, tables: &'a PathOr<T>) -> Vec<(String, TableKeys<'a>)> {
            tables.keys().into_iter().enumerate().map(|(at, keys)| (tables.place(key, at), keys)).collect()
        }
        let nodes = self.nodes.iter().flat_map(|tables| placed("nodes", tables));
        let edges = self.edges.iter().flat_map(|tables| placed("edges", tables));
        let graphs = self.graphs.iter().map(|table| ("graphs".into(), table.keys()));
        nodes
            .chain(edges)
            .chain(graphs)
            .chain(self.series.iter().map(|table| ("series".into(), table.keys())))
    }

    /// Every file and folder that is named.
    pub fn paths_mut(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let nodes = self.nodes.iter_mut().flat_map(PathOr::paths_mut);
        let edges = self.edges.iter_mut().flat_map(PathOr::paths_mut);
        self.path
            .iter_mut()
            .chain(nodes)
            .chain(edges)
            .chain(self.graphs.iter_mut().map(OneTable::path_mut))
            .chain(self.series.iter_mut().map(OneTable::path_mut))
    }

    /// What to call the data in a message. Generated data has no name.
    pub fn label(&self) -> Option<String> {
        let series = self.series.as_ref().map(|table| table.keys().path);
        let path = self
            .path
            .as_ref()
            .or(series)
            .or(self.edges.as_ref().and_then(|edges| Some(edges.keys().first()?.path)));
        path.map(|path| path.display().to_string()).or_else(|| self.name.clone())
    }
}

/// One name for all spellings of a path, as far as it still exists.
fn resolved(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.into())
}

/// What becomes of two spellings of one word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Spellings {
    /// They are one, under the commoner spelling.
    Merge,
    /// They are two.
    Keep,
}

/// What stands in for a missing value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Fill {
    /// The mean of the training rows that have a value.
    Mean,
    /// Zero, before any scaling.
    Zero,
}

/// How each feature is scaled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Scale {
    /// The training rows get mean 0 and deviation 1.
    Standard,
    /// The training rows span 0 to 1.
    MinMax,
}

/// What to do with an edge that is stored more than once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Duplicates")]
#[serde(rename_all = "snake_case")]
pub enum DuplicateEdges {
    /// Every copy carries a message.
    #[default]
    Keep,
    /// One edge stays, with the sum of the weights and the first copy's features.
    Merge,
}

/// The edge types that a path follows, from its source on. With `undirected`, `rev_NAME` follows one backwards.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Metapath(#[schemars(length(min = 1, max = 16))] pub Vec<String>);

/// Edges that are moved to random places.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RandomEdges {
    /// The share of the joined pairs of nodes whose edges move.
    #[schemars(range(min = 0, max = 1))]
    pub share: f64,
    /// The seed of the draw.
    #[serde(default)]
    pub seed: u64,
}

/// Features computed from the graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Structural")]
#[serde(rename_all = "snake_case")]
pub enum StructuralFeatures {
    /// The in-degree, one-hot in 32 bins: exact below 16, then two bins to each doubling.
    Degree,
    /// One column of ones.
    Constant,
}

/// How each node's features are scaled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Normalize {
    /// As stored.
    #[default]
    None,
    /// Each row is divided by the sum of its absolute values.
    Row,
    /// Each row is divided by its Euclidean length.
    L2,
}

/// A seeded, undirected block-model graph whose classes show in both its edges and its features.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Generate")]
#[serde(default, deny_unknown_fields)]
pub struct GeneratedGraph {
    /// Nodes in all.
    #[schemars(range(min = 1))]
    pub nodes: u32,
    /// Undirected edges to draw; repeats and self loops are dropped. Left out, five for each node.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub edges: Option<u64>,
    /// Feature columns.
    pub features: u32,
    /// Classes in the column `label`. The column `target` holds a number to regress on.
    #[schemars(range(min = 1))]
    pub classes: u32,
    /// Deals the nodes into this many graphs, each with a `label` and a `target` of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub graphs: Option<u32>,
    /// Draws the edges anew for each of this many times. Each edge also gets one of five types.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 1_000_000))]
    pub snapshots: Option<u32>,
    /// The share of edges drawn inside a class.
    #[schemars(range(min = 0, max = 1))]
    pub homophily: f64,
    /// The size of a class's mean features, against noise of deviation 1.
    #[schemars(range(min = 0))]
    pub signal: f64,
    /// How degrees are spread.
    pub degrees: Degrees,
    /// The share of rows marked `train` in the column `split`.
    #[schemars(range(min = 0, max = 1))]
    pub train: f64,
    /// The share of rows marked `val`. The rest are `test`.
    #[schemars(range(min = 0, max = 1))]
    pub val: f64,
    /// The generator's seed.
    pub seed: u64,
}

impl Default for GeneratedGraph {
    fn default() -> Self {
        Self {
            nodes: 1000,
            edges: None,
            features: 32,
            classes: 4,
            graphs: None,
            snapshots: None,
            homophily: 0.6,
            signal: 0.25,
            degrees: Degrees::PowerLaw,
            train: 0.6,
            val: 0.2,
            seed: 0,
        }
    }
}

/// How a generated graph's degrees are spread.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Degrees {
    /// A few hubs and a long tail.
    PowerLaw,
    /// Every node is as likely an endpoint as any other.
    Uniform,
}
