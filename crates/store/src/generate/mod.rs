//! Seeded random data sets, which load and save through the same tables.

mod model;
mod tables;

use std::path::Path;
use std::sync::Arc;

use self::model::BlockModel;
use self::tables::ComputedTable;
use crate::atomic;
use crate::dataset::load::OpenTables;
use crate::dataset::{Dataset, ReadOptions, SpillWhen};
use crate::disk::edges::EdgeSorter;
use crate::error::{Error, Result};
use crate::machine::check_memory;
use crate::table::write::TableFormat;
use crate::table::{MAX_ROWS, Table};

const MAX_BYTES: u64 = 64 << 30;
const MAX_FEATURES: u32 = 1 << 20;

/// The settings of a random undirected block-model graph, whose edges and features both depend on its
/// classes.
#[derive(Clone, Debug, PartialEq)]
pub struct Generator {
    pub nodes: u32,
    /// The number of undirected edges to draw; repeats and self loops are dropped. The default is five a
    /// node.
    pub edges: Option<u64>,
    pub features: u32,
    pub classes: u32,
    /// Divides the nodes into this many graphs, each with a `label` and a `target` of its own.
    pub graphs: Option<u32>,
    /// The number of snapshots. The edges are drawn afresh for each.
    pub snapshots: Option<u32>,
    /// The share of edges drawn inside a class.
    pub homophily: f64,
    /// The standard deviation of the classes' mean features. The noise has a standard deviation of 1.
    pub signal: f64,
    pub degrees: Degrees,
    /// The share of rows marked `train`.
    pub train: f64,
    /// The share of rows marked `val`. The rest are `test`.
    pub val: f64,
    pub seed: u64,
}

/// How a generated graph's degrees are spread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Degrees {
    /// A few nodes are hubs, and most have a low degree.
    PowerLaw,
    /// Every node is as likely an endpoint as any other.
    Uniform,
}

impl Default for Generator {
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

impl Dataset {
    /// Generates the data set that `generator.write` would save, as if it were loaded from that folder.
    pub fn from_generator(generator: &Generator, options: &ReadOptions) -> Result<Self> {
        Self::generate_keeping(generator, options, None)
    }

    /// `keep` marks the rows of the edge table that join the graph; by default all do.
    pub(crate) fn generate_keeping(
        generator: &Generator,
        options: &ReadOptions,
        keep: Option<&[bool]>,
    ) -> Result<Self> {
        let rows = 2 * generator.drawn_edges().min(u64::from(u32::MAX));
        let may_spill = options
            .spill
            .as_ref()
            .filter(|it| it.memory.is_some() && !matches!(it.when, SpillWhen::Never(_)));
        generator.check(may_spill.is_none())?;
        let table =
            |source: ComputedTable| Table::new(Path::new("generated").join(source.name), Arc::new(source));
        options.spill.iter().try_for_each(|spill| spill.allow_nodes(generator.nodes as usize))?;
        // Generating a table of edges takes as much memory again as loading it.
        let spills = options
            .spill
            .as_ref()
            .map(|it| it.takes_edges(2 * rows, generator.graphs.or(generator.snapshots).is_some(), options));
        let (spills, model) = (spills.transpose()? == Some(true), Arc::new(BlockModel::new(generator)));
        let (nodes, edges, graphs) = tables::generate(&model, !spills);
        let draw = |sorter: &mut EdgeSorter| model.each_drawn(|edges| sorter.push(edges));
        OpenTables::new(Some(table(nodes)?), table(edges)?, graphs.map(table).transpose()?)?.load_with(
            options,
            spills.then_some(&draw),
            keep,
        )
    }
}

impl Generator {
    /// Saves the data set as `folder`, which appears whole or not at all and must not hold anything yet.
    pub fn write(&self, folder: &Path, format: TableFormat) -> Result<()> {
        self.check(true)?;
        atomic::write_folder(folder, |partial| {
            let model = Arc::new(BlockModel::new(self));
            let (nodes, edges, graphs) = tables::generate(&model, true);
            [nodes, edges].into_iter().chain(graphs).try_for_each(|table| {
                let path = partial.join(table.name).with_extension(format.extension());
                format.write(&path, table.schema.clone(), table.batches())
            })
        })
    }

    /// About the most memory that generating and loading the data set takes.
    pub fn estimated_bytes(&self) -> u64 {
        let feature_rows = u128::from(self.nodes) + u128::from(self.classes);
        // Each value takes four bytes, plus the entries that the loader collects before it finds the matrix
        // dense.
        let bytes = feature_rows * u128::from(self.features) * 21 / 4
            + u128::from(self.nodes) * 64
            + u128::from(self.drawn_edges()) * 32;
        bytes.try_into().unwrap_or(u64::MAX)
    }

    fn drawn_edges(&self) -> u64 {
        self.edges_at_a_time().saturating_mul(self.snapshots.unwrap_or(1).into())
    }

    fn edges_at_a_time(&self) -> u64 {
        self.edges.unwrap_or(5 * u64::from(self.nodes))
    }

    fn check(&self, is_held_whole: bool) -> Result<()> {
        let refuse =
            |problem: String| Err(Error::Invalid(format!("cannot generate the data set: {problem}")));
        let nodes = u64::from(self.nodes);
        let counts = [
            ("nodes", nodes, 1, MAX_ROWS as u64),
            ("edges", self.drawn_edges(), 0, MAX_ROWS as u64 / 2),
            ("features", self.features.into(), 0, MAX_FEATURES.into()),
            ("classes", self.classes.into(), 1, nodes),
            ("graphs", self.graphs.unwrap_or(1).into(), 1, nodes),
            ("snapshots", self.snapshots.unwrap_or(1).into(), 1, 1_000_000),
        ];
        for (name, value, least, most) in counts {
            if !(least..=most).contains(&value) {
                return refuse(format!("`{name}` must be from {least} to {most}, not {value}"));
            }
        }
        let numbers = [
            ("homophily", self.homophily, 1.0),
            ("signal", self.signal, 1e6),
            ("train", self.train, 1.0),
            ("val", self.val, 1.0),
        ];
        for (name, value, most) in numbers {
            if !(0.0..=most).contains(&value) {
                return refuse(format!("`{name}` must be from 0 to {most}, not {value:?}"));
            }
        }
        if self.train + self.val > 1.0 + 1e-9 {
            return refuse(format!(
                "`train` ({}) and `val` ({}) add up to more than 1",
                self.train, self.val
            ));
        }
        let bytes = self.estimated_bytes();
        if bytes > MAX_BYTES {
            return refuse(format!(
                "it would take {} GiB, and the limit is {} GiB",
                bytes >> 30,
                MAX_BYTES >> 30
            ));
        }
        let held = if is_held_whole {
            bytes
        } else {
            nodes * 64 + 4 * u64::from(self.classes) * u64::from(self.features)
        };
        check_memory(held.into(), "the generated data set")
    }
}
