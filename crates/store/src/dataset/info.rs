//! Describes a data set as it is stored.

use std::fmt;
use std::path::Path;

use serde::Serialize;

use crate::dataset::load::OpenTables;
use crate::dataset::{Dataset, ReadOptions};
use crate::error::Result;
use crate::graph::{Adjacency, Level, Split};
use crate::table::Table;
use crate::table::value::type_name;

/// The summary of a data set that `gnnc data info` prints.
#[derive(Clone, Debug, Serialize)]
pub struct DatasetSummary {
    pub nodes: usize,
    /// The number of rows in the edge table.
    pub edges: usize,
    pub graphs: Option<usize>,
    /// Whether every edge has its reverse.
    pub undirected: bool,
    pub self_loops: usize,
    pub repeated_edges: usize,
    /// The number of nodes with no edge in either direction.
    pub isolated_nodes: usize,
    pub in_degree: DegreeInfo,
    pub features: Option<FeatureInfo>,
    /// The number of classes in the column `label`: that of the graphs if they have one, else that of the
    /// nodes.
    pub classes: Option<usize>,
    pub splits: Vec<SplitInfo>,
    pub columns: Vec<ColumnInfo>,
    pub hash: String,
    /// Notes for the user about how the tables were read.
    #[serde(skip)]
    pub notes: Vec<String>,
}

/// A summary of the nodes' degrees.
#[derive(Clone, Debug, Serialize)]
pub struct DegreeInfo {
    pub min: usize,
    pub median: usize,
    pub mean: f64,
    pub max: usize,
}

/// The shape and size of the node features.
#[derive(Clone, Debug, Serialize)]
pub struct FeatureInfo {
    pub width: usize,
    /// The share of values that are not zero.
    pub density: f64,
    /// The memory that the features take once loaded.
    pub bytes: usize,
}

/// The sizes of the sets in one split column.
#[derive(Clone, Debug, Serialize)]
pub struct SplitInfo {
    pub table: &'static str,
    pub column: String,
    pub train: usize,
    pub val: usize,
    pub test: usize,
}

/// The name and type of one column of a table.
#[derive(Clone, Debug, Serialize)]
pub struct ColumnInfo {
    pub table: &'static str,
    pub name: String,
    #[serde(rename = "type")]
    pub data_type: String,
}

/// Loads the data set in `folder`, with all of loading's checks, and describes it.
pub fn info(folder: &Path) -> Result<DatasetSummary> {
    let has_series = Table::find(folder, "series")?.is_some();
    let tables = if has_series { OpenTables::open_series(folder) } else { OpenTables::open(folder) }?;
    let dataset = tables.clone().load(&ReadOptions::default())?;
    let named = [
        ("nodes", Some(&tables.nodes)),
        ("edges", Some(&tables.edges)),
        ("graphs", tables.graphs.as_ref()),
        ("series", tables.series.as_ref()),
    ];
    let (mut splits, mut columns) = (Vec::new(), Vec::new());
    for (name, table) in named {
        let Some(table) = table else { continue };
        splits.extend(splits_of(name, table)?);
        columns.extend(table.schema.fields().iter().map(|field| ColumnInfo {
            table: name,
            name: field.name().clone(),
            data_type: type_name(field.data_type()),
        }));
    }
    let (graph, features) = (&*dataset.adjacency, &*dataset.features);
    let outgoing = graph.by_source(|node, _| node);
    let nodes = 0..graph.nodes();
    let loops = |node| graph.of(node).iter().filter(|&&source| source as usize == node).count();
    Ok(DatasetSummary {
        nodes: graph.nodes(),
        edges: graph.edges(),
        graphs: dataset.collection.as_ref().map(|collection| collection.graphs()),
        undirected: graph.one_way_edges(&outgoing) == 0,
        self_loops: nodes.clone().map(loops).sum(),
        repeated_edges: dataset.repeated_edges,
        isolated_nodes: nodes
            .filter(|&node| graph.of(node).is_empty() && outgoing.of(node).is_empty())
            .count(),
        in_degree: degrees_of(graph),
        features: tables.nodes.has("features").then(|| FeatureInfo {
            width: features.width(),
            density: features.non_zeros() as f64 / (features.rows() * features.width()) as f64,
            bytes: features.bytes(),
        }),
        classes: classes_of(&dataset),
        splits,
        columns,
        hash: dataset.hash.clone(),
        notes: dataset.notes(),
    })
}

fn degrees_of(graph: &Adjacency) -> DegreeInfo {
    let mut degrees: Vec<usize> = graph.offsets.windows(2).map(|ends| ends[1] - ends[0]).collect();
    degrees.sort_unstable();
    let nodes = degrees.len();
    let mean = graph.edges() as f64 / nodes as f64;
    DegreeInfo { min: degrees[0], median: degrees[nodes / 2], mean, max: degrees[nodes - 1] }
}

/// Counts the classes in `label`. A column of other values, such as regression targets, gives `None` and no
/// error.
fn classes_of(dataset: &Dataset) -> Option<usize> {
    let level =
        [Level::Graphs, Level::Nodes].into_iter().find(|&level| dataset.has_column(level, "label"))?;
    dataset.classes(level, &["label".into()]).ok().map(|labels| labels.width())
}

/// Counts the rows in each set of every split column. Such a column is called `split` or `split_*`.
fn splits_of(name: &'static str, table: &Table) -> Result<Vec<SplitInfo>> {
    let mut splits = Vec::new();
    for column in
        table.names().into_iter().filter(|&column| column == "split" || column.starts_with("split_"))
    {
        if let Ok(split) = Split::parse(&table.column(column)?) {
            let [train, val, test] = split.sets().map(|(_, rows)| rows.len());
            splits.push(SplitInfo { table: name, column: column.into(), train, val, test });
        }
    }
    Ok(splits)
}

impl fmt::Display for DatasetSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(graphs) = self.graphs {
            writeln!(f, "graphs     {graphs}")?;
        }
        writeln!(f, "nodes      {} ({} isolated)", self.nodes, self.isolated_nodes)?;
        let direction = if self.undirected { "undirected" } else { "directed" };
        let (edges, loops, repeats) = (self.edges, self.self_loops, self.repeated_edges);
        writeln!(f, "edges      {edges} ({direction}, {loops} self loops, {repeats} repeats)")?;
        let DegreeInfo { min, median, mean, max } = self.in_degree;
        writeln!(f, "in-degree  min {min}, median {median}, mean {mean:.2}, max {max}")?;
        match self.features {
            Some(FeatureInfo { width, density, bytes }) => {
                let (percent, mebibytes) = (100.0 * density, bytes as f64 / f64::from(1 << 20));
                writeln!(f, "features   {width} ({percent:.2}% non-zero, {mebibytes:.1} MiB loaded)")?;
            }
            None => writeln!(f, "features   none")?,
        }
        if let Some(classes) = self.classes {
            writeln!(f, "classes    {classes}")?;
        }
        for SplitInfo { table, column, train, val, test } in &self.splits {
            writeln!(f, "split      {table}.{column}: {train} train, {val} val, {test} test")?;
        }
        for columns in self.columns.chunk_by(|a, b| a.table == b.table) {
            let listed: Vec<_> =
                columns.iter().map(|column| format!("{} {}", column.name, column.data_type)).collect();
            writeln!(f, "columns    {}: {}", columns[0].table, listed.join(", "))?;
        }
        write!(f, "hash       {}", self.hash)
    }
}
