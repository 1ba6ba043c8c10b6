//! Lays two graphs side by side as one data set.

use std::sync::Arc;

use arrow_array::{ArrayRef, LargeStringArray, StringArray};

use super::{AlignmentGraph, SIDES};
use crate::dataset::Dataset;
use crate::dataset::load::content_hash;
use crate::error::Result;
use crate::features::{CsrMatrix, DenseMatrix, Features};
use crate::graph::{Adjacency, ClassNames, Ids, Types};
use crate::hash::ContentHasher;
use crate::machine::check_memory;
use crate::table::memory::in_memory;

impl Dataset {
    /// Joins two graphs as one data set: the source's nodes and then the target's, with the sides as their
    /// types. `self` is the source as it was read. Features of different widths get columns of their own.
    pub fn side_by_side(self, sides: [&AlignmentGraph; 2], truth: &[Option<u32>]) -> Result<Self> {
        let [source, target] = sides.map(|side| &*side.graph);
        let later_offsets = target.offsets[1..].iter().map(|offset| source.edges() + offset);
        let later_sources = target.sources.iter().map(|node| source.nodes() as u32 + node);
        let adjacency = Adjacency {
            offsets: source.offsets.iter().copied().chain(later_offsets).collect(),
            sources: source.sources.iter().copied().chain(later_sources).collect(),
        };
        let ids = joined_ids(sides.map(|side| &side.ids));
        let types = Types {
            of: (0..adjacency.nodes()).map(|node| u32::from(node >= source.nodes())).collect(),
            names: ClassNames(Arc::new(StringArray::from(SIDES.to_vec()))),
            with_reverses: false,
        };
        let mut joined = Self {
            table: in_memory(&self.table.path, [("id", ids.clone())])?,
            ids: Ids(ids),
            id_types: Some(types),
            adjacency: Arc::new(adjacency),
            features: Arc::new(stacked(sides.map(|side| &*side.features))?),
            unfitted: None,
            // The tables of one of the two graphs say nothing about the other graph's tables.
            sources: Vec::new(),
            ..self
        };
        let mut hasher = ContentHasher::new("pair 1");
        hasher.raw(content_hash(&joined, None)?.as_bytes());
        joined.hash = hasher.each(truth, |target| target.unwrap_or(u32::MAX).to_le_bytes()).hex();
        Ok(joined)
    }
}

/// Concatenates the two sides' ids, as text if their types differ.
fn joined_ids(sides: [&Ids; 2]) -> ArrayRef {
    arrow_select::concat::concat(&sides.map(|ids| &*ids.0)).unwrap_or_else(|_| {
        let texts = sides.into_iter().flat_map(|ids| (0..ids.len()).map(|row| ids.get(row)));
        Arc::new(LargeStringArray::from_iter_values(texts.collect::<Vec<_>>()))
    })
}

fn stacked([upper, lower]: [&Features; 2]) -> Result<Features> {
    let shift = if upper.width() == lower.width() { 0 } else { upper.width() };
    let (rows, width) = (upper.rows() + lower.rows(), shift + lower.width());
    if let (Features::Sparse(upper), Features::Sparse(lower)) = (upper, lower) {
        let mut all = CsrMatrix { width, ..upper.clone() };
        all.offsets.extend(lower.offsets[1..].iter().map(|offset| upper.values.len() + offset));
        all.columns.extend(lower.columns.iter().map(|column| shift as u32 + column));
        all.values.extend(&lower.values);
        return Ok(Features::Sparse(all));
    }
    check_memory(4 * rows as u128 * width as u128, "the two graphs' features")?;
    let mut values = vec![0.0; rows * width];
    let mut cells = values.chunks_exact_mut(width);
    for (part, start) in [(upper, 0), (lower, shift)] {
        for (row, cells) in (0..part.rows() as u32).zip(&mut cells) {
            part.gather(&[row], &mut cells[start..][..part.width()]);
        }
    }
    Ok(Features::Dense(DenseMatrix { rows, width, values }))
}
