//! Makes a view of a loaded data set that leaves out some of its edges.
//!
//! Link prediction holds edges out for each split. They must not leak through a reverse edge, a merged weight
//! or a degree feature.

use std::sync::Arc;

use super::dense_columns::UnfittedEdges;
use super::edges::{Edges, EdgesRef, in_slots};
use super::features::DegreeFeatureUpdate;
use super::tables::OpenTables;
use super::{ReadOptions, content_hash};
use crate::dataset::Dataset;
use crate::disk::DiskTables;
use crate::error::{Error, Result};
use crate::graph::Adjacency;
use crate::table::Table;

/// The loaded state that is kept so that views of a data set need not read its files again.
pub(crate) struct ViewSource {
    pub(super) tables: OpenTables,
    pub(super) options: ReadOptions,
    pub(super) edges: RowToEdgeMap,
    /// `Dataset::sources` before any label or split was read, which a view starts from.
    pub(super) sources: Vec<(&'static str, Table)>,
    /// Whether the last features are one-hot degrees.
    pub(super) has_degrees: bool,
    /// The hash of the edges' times, which is part of the data set's.
    pub(super) times: Option<[u8; 32]>,
}

impl std::fmt::Debug for ViewSource {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("ViewSource").finish_non_exhaustive()
    }
}

/// Maps each row of the edge table to its edge.
pub(super) struct RowToEdgeMap {
    /// Each row's position among the edges as they were read.
    slots: Vec<u32>,
    original: OriginalEdges,
}

/// The edges as they were read, before merging, adding reverses and rewiring.
enum OriginalEdges {
    /// Only the offsets are kept, because a node's original edges come first in its list in the data set.
    Offsets(Vec<usize>),
    /// Merging, rewiring and metapaths change the edges, so they are kept as they were read.
    Copy(Edges),
}

impl RowToEdgeMap {
    pub fn before_tidying(graph: &Edges, slots: Vec<u32>, options: &ReadOptions) -> Self {
        let merges = options.merge_duplicates && graph.adjacency.repeated_edges() > 0;
        let original = match merges || options.random_edges.is_some() || !options.metapaths.paths.is_empty() {
            true => OriginalEdges::Copy(graph.clone()),
            false => OriginalEdges::Offsets(graph.adjacency.offsets.clone()),
        };
        Self { slots, original }
    }

    /// Returns the original edges of the rows that `keep` marks.
    fn select(&self, dataset: &Dataset, keep: &[bool]) -> Edges {
        let kept = in_slots(keep, &self.slots);
        let offsets = match &self.original {
            OriginalEdges::Copy(edges) => return edges.borrowed().filtered(&kept),
            OriginalEdges::Offsets(offsets) => offsets,
        };
        let mut among_all = vec![false; dataset.adjacency.edges()];
        for (own, &start) in offsets.windows(2).zip(&dataset.adjacency.offsets) {
            among_all[start..][..own[1] - own[0]].copy_from_slice(&kept[own[0]..own[1]]);
        }
        let edges = EdgesRef {
            adjacency: &dataset.adjacency,
            weights: dataset.edge_weights.as_deref(),
            features: dataset.edge_features.as_ref(),
            types: dataset.edge_types.as_ref(),
            rows: dataset.unfitted_edges.as_ref().map(|edges| &edges.rows[..]),
        };
        edges.filtered(&among_all)
    }
}

pub(super) fn detached(sources: &[(&'static str, Table)]) -> Vec<(&'static str, Table)> {
    sources.iter().map(|(role, table)| (*role, table.detached())).collect()
}

impl Dataset {
    /// The data set whose graph has only the rows of the edge table that `keep` marks. Repeats are merged,
    /// reverses added, edges rewired, metapaths followed and degrees counted as if the other rows were not there, but the edge
    /// table, `edge_ends` and `pair_features` still have every row.
    ///
    /// `self` must have been read as [`GraphKind::Links`](crate::GraphKind::Links), and still have the graph and
    /// the features that it was read with. The two share all that the edges do not affect.
    pub fn with_message_edges(&self, keep: &[bool]) -> Result<Self> {
        let source = self.view_source.as_deref().ok_or_else(|| {
            Error::Invalid("edges can be held out only of a whole data set that was read for links".into())
        })?;
        let ViewSource { tables, options, .. } = source;
        if keep.len() != tables.edges.rows() {
            let (marks, rows) = (keep.len(), tables.edges.rows());
            return Err(Error::Invalid(format!(
                "there are {marks} marks for the {rows} rows of the edge table"
            )));
        }
        let (graph, repeated_edges) = source.edges.select(self, keep).tidied(options, &tables.edges)?;
        let graph =
            graph.with_random_edges(options, self.collection.as_ref()).with_metapaths(options, false)?;

        let (rows, width) = (self.adjacency.nodes(), self.features.width());
        let changes_tier = options.spill.as_ref().is_some_and(|spill| {
            spill.sends_features_to_disk(rows, width, self.adjacency.edges())
                != spill.sends_features_to_disk(rows, width, graph.adjacency.edges())
        });
        let mut view = if changes_tier {
            // Only the reader can move features between memory and disk.
            drop(graph);
            tables.clone().load_with(options, None, Some(keep))?
        } else {
            self.with_graph(graph, repeated_edges, keep, source)?
        };
        view.unlabelled.clone_from(&self.unlabelled);
        view.selection.clone_from(&self.selection);
        let ranges = view.table.ranges();
        view.sources = detached(&source.sources);
        for (role, table) in &view.sources {
            match (*role, &mut view.collection) {
                ("nodes", _) => view.table = table.clone(),
                ("edges", _) => view.edge_table = Some(table.clone()),
                ("graphs", Some(graphs)) => graphs.table = table.clone(),
                _ => {}
            }
        }
        if !source.has_degrees && view.disk.as_ref().is_some_and(|disk| disk.features.is_some()) {
            // A second read would find these features in the cache, which does not keep their ranges.
            view.table.forget_ranges();
        } else if changes_tier {
            view.table.found_ranges(ranges.into_iter());
        }
        Ok(view)
    }

    fn with_graph(
        &self,
        graph: Edges,
        repeated_edges: usize,
        keep: &[bool],
        source: &ViewSource,
    ) -> Result<Self> {
        // Each field is named, so that the old edges' data is not cloned only to be replaced.
        let mut view = Self {
            adjacency: Arc::new(graph.adjacency),
            edge_weights: graph.weights,
            edge_features: graph.features,
            edge_types: graph.types,
            empty_relations: self.empty_relations.clone(),
            repeated_edges,
            hash: String::new(),
            view_source: None,
            ids: self.ids.clone(),
            id_types: self.id_types.clone(),
            features: self.features.clone(),
            disk: self.disk.clone(),
            transforms: self.transforms.clone(),
            unseen_categories: self.unseen_categories.clone(),
            unfitted: self.unfitted.clone(),
            unfitted_edges: (self.unfitted_edges.clone().zip(graph.rows))
                .map(|(edges, rows)| UnfittedEdges { rows: rows.into(), ..edges }),
            unfitted_graphs: self.unfitted_graphs.clone(),
            graph_features: self.graph_features.clone(),
            collection: self.collection.clone(),
            table: self.table.clone(),
            table_rows: self.table_rows.clone(),
            edge_table: self.edge_table.clone(),
            edge_ends: self.edge_ends.clone(),
            pair_features: self.pair_features.clone(),
            events: None,
            event_transforms: None,
            series: self.series.clone(),
            folder: self.folder.clone(),
            unlabelled: None,
            selection: None,
            sources: Vec::new(),
            precise_hash: self.precise_hash.clone(),
        };
        view.fit_kept_edges(keep)?;
        if source.has_degrees {
            view.recount_degrees(&self.adjacency)?;
        }
        // The hash covers the features as they are before `refine_features`.
        let is_refined = view.precise_hash.is_some();
        if is_refined {
            view.unrefine_features()?;
        }
        view.hash = content_hash(&view, source.times)?;
        if is_refined {
            view.refine_features()?;
        }
        Ok(view)
    }

    /// Recomputes the one-hot degree features, which were counted on the graph `before`.
    fn recount_degrees(&mut self, before: &Adjacency) -> Result<()> {
        let change = DegreeFeatureUpdate { before, after: &self.adjacency };
        if let Some(DiskTables { features: Some(file), scratch, .. }) = &mut self.disk {
            let width = self.features.width();
            let mut writer = scratch.spool(4 * width)?;
            file.scan(|nodes, values: &[f32]| {
                let mut values = values.to_vec();
                change.apply_to_rows(nodes.start, width, &mut values);
                writer.push(&values)
            })?;
            *file = writer.finish()?;
        } else {
            self.features = Arc::new(change.applied(&self.features));
            self.unfitted = self.unfitted.as_ref().map(|it| Arc::new(it.with_raw(|raw| change.applied(raw))));
        }
        Ok(())
    }
}
