//! Reads the edge table directly into the order of the adjacency lists.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::ReadOptions;
use super::dense_columns::TableFeatures;
use super::grouping::GraphMembership;
use super::node_tables::NodeIndex;
use crate::error::Result;
use crate::features::DenseMatrix;
use crate::features::reader::MatrixReader;
use crate::graph::adjacency::offsets_of;
use crate::graph::{Adjacency, Ids, OrderedTableView, TYPE_COLUMN, Types};
use crate::table::Table;
use crate::time::Events;

/// Edges and their data, in the same order.
#[derive(Clone)]
pub struct Edges {
    pub adjacency: Adjacency,
    pub weights: Option<Vec<f32>>,
    pub features: Option<DenseMatrix>,
    pub types: Option<Types>,
    /// Each edge's row in the edge table, if its features are fitted again for each split.
    pub rows: Option<Vec<u32>>,
}

/// The edges as read: one for each row of the edge table, before repeats are merged and reverses added.
pub struct UncoalescedEdges {
    pub graph: Edges,
    /// Each row's source and destination, if the edge table is kept.
    pub ends: Vec<[u32; 2]>,
    /// Each row's position in `graph.adjacency.sources`.
    pub slots: Vec<u32>,
}

/// Reads the edge table into adjacency order. The destinations come first and fix each row's slot, into which
/// the sources then stream. That peaks at eight bytes an edge, and decodes each column once. With `events`,
/// the ends and the edges' data are in the order of the events.
pub fn read(
    table: &Table,
    index: &NodeIndex,
    ids: &Ids,
    grouping: Option<&GraphMembership>,
    events: Option<&Events>,
    encoded: Option<&TableFeatures>,
    options: &ReadOptions,
) -> Result<UncoalescedEdges> {
    let (src, dst) = (table.position("src")?, table.position("dst")?);
    let has_weights = options.edge_weights && (!options.kind.has_steps() || table.has("weight"));
    let weights = has_weights.then(|| MatrixReader::new(table, &["weight"], None)).transpose()?;
    let is_absent = events.is_some() && !options.kind.has_steps() && !has_features(table);
    let features = (options.edge_features && !is_absent && encoded.is_none())
        .then(|| feature_reader(table, options.fills_events(table)))
        .transpose()?;
    if weights.as_ref().is_some_and(|weights| weights.width() != 1) {
        return Err(table.column_error("weight", "expected one number for each edge, found lists"));
    }
    let moves = grouping.and_then(|grouping| grouping.moves.as_ref());
    let node_of = |row: u32| moves.map_or(row, |moves| moves.node_of[row as usize]);

    let mut slots = table.matrix(&[dst], 1, |batch, out| {
        index.resolve(table, "dst", batch.rows.start, &batch.columns[0], out)
    })?;
    let offsets = offsets_of(ids.len(), slots.iter().map(|&row| node_of(row)));
    let mut next = offsets.clone();
    for slot in &mut slots {
        let free = &mut next[node_of(*slot) as usize];
        *slot = *free as u32;
        *free += 1;
    }
    drop(next);

    let check_graph = |row: usize, source: u32| {
        let Some(GraphMembership { collection, graph_of_row, .. }) = grouping else { return Ok(()) };
        let (graph, slot) = (graph_of_row[source as usize] as usize, slots[row] as usize);
        if (offsets[collection.offsets[graph]]..offsets[collection.offsets[graph + 1]]).contains(&slot) {
            return Ok(());
        }
        let node = offsets.partition_point(|&start| start <= slot) - 1;
        let destination = moves.map_or(node, |moves| moves.row_of[node] as usize);
        let describe = |row: usize| {
            format!("node {} of graph {}", ids.quoted(row), collection.ids.quoted(graph_of_row[row] as usize))
        };
        let problem = format!("the edge joins {} to {}", describe(source as usize), describe(destination));
        Err(table.cell_error("dst", row, None, problem))
    };
    // Slots are distinct, so the atomics never contend; they only let pieces share the vector.
    let sources: Vec<AtomicU32> = slots.iter().map(|_| AtomicU32::new(0)).collect();
    table.scan_all(&[src], 1, &mut vec![(); table.pieces.len()], |(), batch| {
        let mut rows = vec![0; batch.rows.len()];
        index.resolve(table, "src", batch.rows.start, &batch.columns[0], &mut rows)?;
        for (row, source) in batch.rows.zip(rows) {
            check_graph(row, source)?;
            sources[slots[row] as usize].store(node_of(source), Relaxed);
        }
        Ok(ControlFlow::Continue(()))
    })?;

    let places = events.map(Events::places);
    let places = places.as_ref().unwrap_or(&slots);
    let arranged = |reader: Option<MatrixReader>| -> Result<Option<DenseMatrix>> {
        reader.map(|reader| Ok(scatter(reader.dense(None)?, places))).transpose()
    };
    let types = options
        .edge_types
        .then(|| Types::read(&OrderedTableView::unnamed(table), TYPE_COLUMN))
        .transpose()?;
    let rows = encoded.map(|_| in_slots(&Vec::from_iter(0..places.len() as u32), places));
    let edges = Edges {
        adjacency: Adjacency { offsets, sources: sources.into_iter().map(AtomicU32::into_inner).collect() },
        weights: arranged(weights)?.map(|matrix| matrix.values),
        features: arranged(features)?
            .or(encoded.zip(rows.as_ref()).map(|(it, rows)| it.features.select(rows))),
        rows: rows.filter(|_| encoded.is_some_and(|it| it.unfitted.is_some())),
        types: types.map(|types| Types { of: in_slots(&types.of, places), ..types }),
    };
    let Adjacency { offsets, sources } = &edges.adjacency;
    let ends_of = |&slot: &u32| {
        [sources[slot as usize], offsets.partition_point(|&start| start <= slot as usize) as u32 - 1]
    };
    let ends = match events {
        Some(events) => events.rows.iter().map(|&row| ends_of(&slots[row as usize])).collect(),
        None if options.kind.keeps_edge_table() => slots.iter().map(ends_of).collect(),
        None => Vec::new(),
    };
    Ok(UncoalescedEdges { graph: edges, ends, slots })
}

pub fn has_features(table: &Table) -> bool {
    table.has("features") || !table.aliased("features").is_empty()
}

/// The columns that a table's mapping lists as `features`, or else the column of that name, if there is one.
pub fn feature_names(table: &Table) -> Vec<&str> {
    let named = table.aliased("features");
    if named.is_empty() { Vec::from_iter(table.has("features").then_some("features")) } else { named }
}

pub fn feature_reader(table: &Table, has_gaps: bool) -> Result<MatrixReader<'_>> {
    let (named, mut reader) = (table.aliased("features"), MatrixReader::empty(table, None));
    let names = if named.is_empty() { vec!["features"] } else { named };
    reader.each_column(
        &names,
        |name| table.has_text(name),
        |reader, held, name| {
            held.expect_numbers(name, "")?;
            reader.push(name, has_gaps).map(drop)
        },
    )?;
    Ok(reader)
}

pub(super) fn in_slots<T: Copy>(values: &[T], slots: &[u32]) -> Vec<T> {
    let mut placed = values.to_vec();
    slots.iter().zip(values).for_each(|(&slot, &value)| placed[slot as usize] = value);
    placed
}

/// Reorders the matrix so that row `r` moves to position `slots[r]`.
fn scatter(matrix: DenseMatrix, slots: &[u32]) -> DenseMatrix {
    let mut values = vec![0.0; matrix.values.len()];
    for (row, &slot) in slots.iter().enumerate() {
        values[slot as usize * matrix.width..][..matrix.width].copy_from_slice(matrix.row(row));
    }
    DenseMatrix { values, ..matrix }
}

/// A borrowed [`Edges`].
#[derive(Clone, Copy)]
pub struct EdgesRef<'a> {
    pub adjacency: &'a Adjacency,
    pub weights: Option<&'a [f32]>,
    pub features: Option<&'a DenseMatrix>,
    pub types: Option<&'a Types>,
    pub rows: Option<&'a [u32]>,
}

impl Edges {
    pub fn borrowed(&self) -> EdgesRef<'_> {
        EdgesRef {
            adjacency: &self.adjacency,
            weights: self.weights.as_deref(),
            features: self.features.as_ref(),
            types: self.types.as_ref(),
            rows: self.rows.as_deref(),
        }
    }

    /// `rows` of these edges.
    pub fn rows_of(&self, edges: &[u32]) -> Option<Vec<u32>> {
        self.rows.as_ref().map(|rows| edges.iter().map(|&edge| rows[edge as usize]).collect())
    }

    pub fn filtered(self, kept: &[bool]) -> Self {
        self.borrowed().filtered(kept)
    }
}

impl EdgesRef<'_> {
    /// Copies the edges whose positions are marked. None of them may be an added reverse.
    pub fn filtered(self, kept: &[bool]) -> Edges {
        fn pick<T: Copy>(values: &[T], edges: &[u32]) -> Vec<T> {
            edges.iter().map(|&edge| values[edge as usize]).collect()
        }
        let mut edges = Vec::with_capacity(kept.iter().filter(|&&is_kept| is_kept).count());
        let mut offsets = vec![0; self.adjacency.offsets.len()];
        for (node, own) in self.adjacency.offsets.windows(2).enumerate() {
            edges.extend((own[0]..own[1]).filter(|&edge| kept[edge]).map(|edge| edge as u32));
            offsets[node + 1] = edges.len();
        }
        Edges {
            adjacency: Adjacency { offsets, sources: pick(&self.adjacency.sources, &edges) },
            weights: self.weights.map(|weights| pick(weights, &edges)),
            features: self.features.map(|features| features.select(&edges)),
            rows: self.rows.map(|rows| pick(rows, &edges)),
            types: self.types.map(|types| Types {
                of: pick(&types.of, &edges),
                names: types.names.clone(),
                with_reverses: false,
            }),
        }
    }
}
