//! Reads single rows of the nodes' features by their columns, wherever they are held, and finds free text among them.

use gnnc_backend::EncodedRows;
use gnnc_planner::words::grouped;
use gnnc_store::{FeatureColumn, Features};

use crate::error::Result;
use crate::graph::GraphStore;

/// With fewer rows, ordinary categories are often nearly all distinct too.
const MIN_CATEGORIES: usize = 20;
const DISTINCT_SHARE: f64 = 0.8;
/// The number of rows that are read to estimate how many have a value.
const SAMPLED_ROWS: usize = 256;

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

    pub fn row(&self, node: usize) -> Result<Vec<f32>> {
        let (rows, mut row) = ([node as u32], vec![0.0; self.store.features.width()]);
        match self.store.feature_file() {
            Some(_) => self.store.read_features(&rows)?.gather(&[0], &mut row),
            None if node < self.unquantized.rows() => self.unquantized.gather(&rows, &mut row),
            None => self.store.features.gather(&rows, &mut row),
        }
        Ok(row)
    }

    /// A warning for each column of categories in which nearly every row has its own.
    pub fn free_text(&self) -> Result<Vec<String>> {
        let is_wide = |column: &&FeatureColumn| column.is_one_hot && column.features.len() >= MIN_CATEGORIES;
        let (wide, mut warnings) = (Vec::from_iter(self.columns.iter().filter(is_wide)), Vec::new());
        for of_table in wide.chunk_by(|a, b| a.nodes == b.nodes) {
            let nodes = of_table[0].nodes.clone().unwrap_or(0..self.store.dataset.ids.len());
            let sample = nodes.clone().step_by(nodes.len().div_ceil(SAMPLED_ROWS).max(1));
            let mut filled = vec![0; of_table.len()];
            for node in sample.clone() {
                let row = self.row(node)?;
                for (filled, column) in filled.iter_mut().zip(of_table) {
                    *filled += usize::from(row[column.features.clone()].iter().any(|&it| it != 0.0));
                }
            }
            for (filled, column) in filled.into_iter().zip(of_table) {
                // One more than was found keeps a column that is mostly empty from counting as distinct by chance.
                let rows = nodes.len().min(nodes.len() * (filled + 1) / sample.len().max(1));
                if column.features.len() as f64 >= DISTINCT_SHARE * rows as f64 {
                    warnings.push(format!(
                        "the column `{}` has {} categories, and nearly every row has its own, as with free \
                         text or ids, so nothing learned from it carries over to other rows; take it out of the \
                         features, or replace it with a list of numbers such as a text embedding",
                        column.name,
                        grouped(column.features.len()),
                    ));
                }
            }
        }
        Ok(warnings)
    }
}
