//! Writes seeded random data sets.

use std::path::Path;

use gnnc_store::Generator;

use crate::{Error, Result, Session};

/// The graph that [`generate`] draws. The fields and their defaults are those of a spec's `dataset.generate`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GenerateOptions {
    /// The number of nodes.
    pub nodes: u32,
    /// The undirected edges to draw, of which repeats and self loops are dropped. The default is five for each node.
    pub edges: Option<u64>,
    /// The width of the nodes' features.
    pub features: u32,
    /// The number of classes in the column `label`.
    pub classes: u32,
    /// Divides the nodes into this many graphs, each with a label of its own.
    pub graphs: Option<u32>,
    /// Draws the edges anew for each of this many times.
    pub snapshots: Option<u32>,
    /// The share of edges that join two nodes of one class.
    pub homophily: f64,
    /// The size of a class's mean features, against noise of deviation 1.
    pub signal: f64,
    /// How the nodes' degrees are spread.
    pub degrees: DegreeDistribution,
    /// The share of rows marked `train`.
    pub train: f64,
    /// The share of rows marked `val`. The rest are `test`.
    pub val: f64,
    /// The random seed. The same options give the same files.
    pub seed: u64,
    /// The file format of the tables.
    pub format: TableFormat,
}

/// How a generated graph's degrees are spread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DegreeDistribution {
    /// A few hubs and a long tail.
    PowerLaw,
    /// Every node is as likely an end of an edge as any other.
    Uniform,
}

/// The file format of a generated data set's tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TableFormat {
    /// Parquet files.
    Parquet,
    /// Arrow IPC files.
    Arrow,
}

impl Default for GenerateOptions {
    fn default() -> Self {
        let defaults = Generator::default();
        Self {
            nodes: defaults.nodes,
            edges: defaults.edges,
            features: defaults.features,
            classes: defaults.classes,
            graphs: defaults.graphs,
            snapshots: defaults.snapshots,
            homophily: defaults.homophily,
            signal: defaults.signal,
            degrees: DegreeDistribution::PowerLaw,
            train: defaults.train,
            val: defaults.val,
            seed: defaults.seed,
            format: TableFormat::Parquet,
        }
    }
}

/// Writes a random data set, whose classes show in its edges and its features, into a new or empty folder.
pub fn generate(session: &Session, folder: impl AsRef<Path>, options: &GenerateOptions) -> Result {
    let generator = Generator {
        nodes: options.nodes,
        edges: options.edges,
        features: options.features,
        classes: options.classes,
        graphs: options.graphs,
        snapshots: options.snapshots,
        homophily: options.homophily,
        signal: options.signal,
        degrees: match options.degrees {
            DegreeDistribution::PowerLaw => gnnc_store::Degrees::PowerLaw,
            DegreeDistribution::Uniform => gnnc_store::Degrees::Uniform,
        },
        train: options.train,
        val: options.val,
        seed: options.seed,
    };
    let format = match options.format {
        TableFormat::Parquet => gnnc_store::TableFormat::Parquet,
        TableFormat::Arrow => gnnc_store::TableFormat::Arrow,
    };
    let folder = folder.as_ref();
    session.on_own_threads(|| generator.write(folder, format).map_err(Error::from_store))
}
