//! Reads single rows of features by their columns, wherever they are held, and finds the columns that tell nothing.

use std::ops::Range;

use gnnc_backend::EncodedRows;
use gnnc_planner::words::grouped;
use gnnc_store::{Encoding, FeatureColumn, Features, Level};

use crate::error::Result;
use crate::graph::GraphStore;

/// With fewer rows, ordinary categories are often nearly all distinct too.
const MIN_CATEGORIES: usize = 20;
const DISTINCT_SHARE: f64 = 0.8;
/// The number of rows that are read to estimate how many have a value.
const SAMPLED_ROWS: usize = 256;

/// The positions and the values of a row's non-zeros, in order. A row may have millions of features.
pub(super) struct SparseRow(Vec<(u32, f32)>);

impl SparseRow {
    pub fn of(row: &[f32]) -> Self {
        Self((0..).zip(row.iter().copied()).filter(|&(_, value)| value != 0.0).collect())
    }

    /// The first non-zero among these cells, with its place among them.
    pub fn first_in(&self, cells: &Range<usize>) -> Option<(usize, f32)> {
        let &(at, value) = self.0.get(self.0.partition_point(|&(at, _)| (at as usize) < cells.start))?;
        cells.contains(&(at as usize)).then(|| (at as usize - cells.start, value))
    }
}

pub(super) struct NodeFeatures<'a> {
    store: &'a GraphStore,
    unquantized: &'a Features,
    /// The feature columns, or none if the model reads no features.
    pub columns: Vec<FeatureColumn>,
}

impl<'a> NodeFeatures<'a> {
    pub fn new(store: &'a GraphStore, unquantized: &'a Features) -> Self {
        let mut columns = store.dataset.transforms.feature_columns();
        columns.retain(|column| store.columns.features && column.features.end <= store.features.width());
        Self { store, unquantized, columns }
    }

    pub fn row(&self, node: usize) -> Result<SparseRow> {
        if self.store.feature_file().is_none() && node < self.unquantized.rows() {
            let mut entries = Vec::new();
            self.unquantized.non_zeros_of(node, &mut entries);
            return Ok(SparseRow(entries));
        }
        let mut row = vec![0.0; self.store.features.width()];
        self.store.read_features(&[node as u32])?.gather(&[0], &mut row);
        Ok(SparseRow::of(&row))
    }

    /// A warning for each column of nodes, edges or graphs from which nothing carries over to other rows.
    pub fn uninformative(&self, is_undirected: bool) -> Result<Vec<String>> {
        let dataset = &self.store.dataset;
        let mut warnings =
            uninformative(&self.columns, dataset.ids.len(), dataset.ids.len(), &|node| self.row(node))?;
        let edges = dataset.pair_features.as_ref().or(dataset.edge_features.as_ref());
        for (level, features) in [(Level::Edges, edges), (Level::Graphs, dataset.graph_features.as_deref())] {
            let Some((transforms, features)) = dataset.transforms.of(level).zip(features) else { continue };
            // An added reverse edge repeats its original's category.
            let is_doubled = level == Level::Edges && is_undirected;
            let distinct = dataset.row_count(level).unwrap_or(features.rows / (1 + usize::from(is_doubled)));
            let row = |row| Ok(SparseRow::of(features.row(row)));
            warnings.extend(uninformative(&transforms.feature_columns(), features.rows, distinct, &row)?);
        }
        Ok(warnings)
    }
}

/// Finds plain categories of which nearly every row has its own, and encoded columns in which nothing repeats.
/// `read` has `rows` rows, which come from a table of `table_rows`.
fn uninformative(
    columns: &[FeatureColumn],
    rows: usize,
    table_rows: usize,
    read: &dyn Fn(usize) -> Result<SparseRow>,
) -> Result<Vec<String>> {
    let is_wide = |column: &&FeatureColumn| {
        column.is_one_hot && column.encoding.is_none() && column.features.len() >= MIN_CATEGORIES
    };
    let (wide, mut warnings) = (Vec::from_iter(columns.iter().filter(is_wide)), Vec::new());
    for of_table in wide.chunk_by(|a, b| a.nodes == b.nodes) {
        let own = of_table[0].nodes.clone().unwrap_or(0..rows);
        let total = of_table[0].nodes.as_ref().map_or(table_rows, ExactSizeIterator::len);
        let sample = own.clone().step_by(own.len().div_ceil(SAMPLED_ROWS).max(1));
        let mut filled = vec![0; of_table.len()];
        for row in sample.clone() {
            let row = read(row)?;
            for (filled, column) in filled.iter_mut().zip(of_table) {
                *filled += usize::from(row.first_in(&column.features).is_some());
            }
        }
        for (filled, column) in filled.into_iter().zip(of_table) {
            // One more than was found keeps a column that is mostly empty from counting as distinct by chance.
            let rows = total.min(total * (filled + 1) / sample.len().max(1));
            if column.features.len() as f64 >= DISTINCT_SHARE * rows as f64 {
                let (name, count) = (&column.name, grouped(column.features.len()));
                warnings.push(format!(
                    "the column `{name}` has {count} categories, and nearly every row has its own, as with free \
                     text or ids, so nothing learned from it carries over to other rows; read its words with \
                     `encode: {{{name}: text}}`, or take it out of the features",
                ));
            }
        }
    }
    for FeatureColumn { name, encoding, .. } in columns.iter().filter(|column| column.features.len() == 1) {
        let (unit, remedy) = match encoding {
            Some(Encoding::Text) => ("word", ""),
            Some(Encoding::Category | Encoding::Set) => ("value", "encode it as `text` if it has words, or "),
            _ => continue,
        };
        warnings.push(format!(
            "no {unit} of the column `{name}` is in two rows, so nothing learned from it carries over to other \
             rows; {remedy}take it out of `encode`"
        ));
    }
    Ok(warnings)
}
