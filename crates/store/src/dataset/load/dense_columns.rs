//! Encodes the columns of edges, events and graphs as those of nodes are, into dense rows.

use std::sync::Arc;

use super::columns::{self, FeatureTable};
use super::edges::{feature_names, feature_reader};
use super::fitting::{self, RawFeatures};
use super::options::NamedEncodings;
use super::{GraphKind, Normalize, ReadOptions, features};
use crate::dataset::Dataset;
use crate::error::{Error, Result};
use crate::features::encoder::ColumnPlace;
use crate::features::precise::FeatureOrigins;
use crate::features::{DenseMatrix, TransformSource, Transforms};
use crate::graph::{GraphCollection, Ids, Level};
use crate::table::Table;
use crate::table::dates::is_date_type;
use crate::time::Timestamp;

/// A table's features in its own order, and how they were made.
pub(crate) struct TableFeatures {
    pub features: DenseMatrix,
    pub transforms: Transforms,
    pub unfitted: Option<UnfittedTable>,
}

/// The columns of the edges or of the graphs as read, for each split to fit.
#[derive(Clone, Debug)]
pub(crate) struct UnfittedTable {
    pub raw: Arc<RawFeatures>,
    table: Table,
}

/// The row of a derived edge, whose features are zeros.
pub(super) const NO_ROW: u32 = u32::MAX;

/// The state that the edges' features are fitted again from.
#[derive(Clone, Debug)]
pub(crate) struct UnfittedEdges {
    pub columns: UnfittedTable,
    /// The row of the edge table for each edge or event, or [`NO_ROW`].
    pub rows: Arc<[u32]>,
    pub kind: GraphKind,
}

impl UnfittedTable {
    fn fit(&self, columns: &Transforms, rows: &[u32]) -> Result<(DenseMatrix, Transforms)> {
        let fitted = self.raw.fitted(columns, rows, &self.table)?;
        Ok((fitted.features.into_dense("the features")?, fitted.transforms))
    }
}

/// Merges the tables' `encode` keys. Tables that encode a column alike share its features.
fn places(of_tables: &[NamedEncodings], tables: &[Table]) -> Vec<ColumnPlace> {
    let mut places = Vec::<ColumnPlace>::new();
    for (table, (name, encoding)) in
        of_tables.iter().enumerate().flat_map(|(at, all)| all.iter().map(move |it| (at, it)))
    {
        let is_same =
            |place: &ColumnPlace| place.encoding == *encoding && place.name.eq_ignore_ascii_case(name);
        let at = places.iter().position(is_same).unwrap_or_else(|| {
            places.push(ColumnPlace::new(name, *encoding));
            places.len() - 1
        });
        places[at].tables.extend((tables.len() > 1).then_some(table));
    }
    // A table that only lists the column in `features` follows the first table that encodes it.
    for (at, table) in tables.iter().enumerate() {
        for name in feature_names(table) {
            let is_named = |place: &ColumnPlace| place.name.eq_ignore_ascii_case(name);
            if !places.iter().any(|place| is_named(place) && place.is_in(at)) {
                places
                    .iter_mut()
                    .filter(|place| is_named(place))
                    .take(1)
                    .for_each(|place| place.tables.push(at));
            }
        }
    }
    places
}

/// Whether the edges' columns are encoded. Complete numbers are not, since released specs read those as they are
/// stored, or by the scaling of events.
fn needs_encoding(table: &Table, options: &ReadOptions, nodes_have_columns: bool) -> Result<bool> {
    let TransformSource::Fit { fill, scale, .. } = options.encode else { return Ok(false) };
    if options.encodings.edges.iter().any(|own| !own.is_empty()) {
        return Ok(true);
    }
    let names = feature_names(table);
    for name in &names {
        let holds_dates = is_date_type(table.schema.field(table.position(name)?).data_type());
        if holds_dates || table.has_text(name) && !columns::is_blank(table, name)? {
            return Ok(true);
        }
    }
    if names.is_empty() || options.kind == GraphKind::Events {
        return Ok(false);
    }
    let has_gaps =
        || Ok::<_, Error>(feature_reader(table, true)?.dense(None)?.values.iter().any(|it| it.is_nan()));
    let is_needed =
        (fill.is_some() || scale.is_some()) && !nodes_have_columns || fill.is_some() && has_gaps()?;
    if scale.is_some() && !is_needed {
        table.note(format!(
            "`scale` leaves the features of {} as they are; to scale one, name it in `encode` as a `number`",
            table.file_name()
        ));
    }
    Ok(is_needed)
}

/// The edges' features. `None` if they are not wanted, or are read as they are stored.
pub(super) fn of_edges(
    table: &Table,
    options: &ReadOptions,
    nodes_have_columns: bool,
) -> Result<Option<TableFeatures>> {
    let source = match &options.encode {
        _ if !options.edge_features && !options.pair_features => None,
        TransformSource::Apply(saved) => saved.of(Level::Edges).cloned().map(TransformSource::Apply),
        fit => needs_encoding(table, options, nodes_have_columns)?.then(|| without_categorical(fit)),
    };
    let encoded = places(&options.encodings.edges, table.leaves());
    source.map(|source| read(table, None, encoded, &source)).transpose()
}

/// The graphs' features, if they are wanted.
pub(super) fn of_graphs(
    graphs: Option<&GraphCollection>,
    options: &ReadOptions,
) -> Result<Option<TableFeatures>> {
    let Some(GraphCollection { table, ids, .. }) = graphs.filter(|_| options.graph_features) else {
        return Ok(None);
    };
    let source = match &options.encode {
        TransformSource::Apply(saved) => saved.of(Level::Graphs).cloned().map(TransformSource::Apply),
        fit => Some(without_categorical(fit)),
    };
    let source = source.ok_or_else(|| Error::Invalid("the run read no columns of the graphs".into()))?;
    read(table, Some(ids), places(std::slice::from_ref(&options.encodings.graphs), table.leaves()), &source)
        .map(Some)
}

/// `categorical` names columns of the nodes.
fn without_categorical(source: &TransformSource) -> TransformSource {
    match *source {
        TransformSource::Fit { fill, scale, .. } => {
            TransformSource::Fit { categorical: Vec::new(), fill, scale }
        }
        TransformSource::Apply(_) => source.clone(),
    }
}

/// Reads a table's features, fitted on all its rows unless they follow a run's transforms.
fn read(
    table: &Table,
    ids: Option<&Ids>,
    encoded: Vec<ColumnPlace>,
    source: &TransformSource,
) -> Result<TableFeatures> {
    let own = FeatureTable::of_dense(table, ids).with_columns(feature_names(table), encoded, source)?;
    if own.is_empty() {
        let problem =
            "the model reads this table's features; name their columns in its `features` or `encode`";
        return Err(Error::file(&table.path, problem));
    }
    let prepared = columns::prepare(&[own], source)?;
    for (name, rows) in &prepared.unseen_categories {
        let file = table.file_name();
        table.note(format!(
            "rows of {file} whose `{name}` is a category that the run never saw, and gets zeros: {rows}"
        ));
    }
    let reader = &prepared.readers[0];
    let raw = if reader.width() == 0 { features::none(table.rows()) } else { reader.features(None)? };
    let read = fitting::ReadFeatures {
        raw,
        stored: FeatureOrigins::of(&prepared.readers, None),
        encoded: prepared.encoded,
    };
    let mut fitted = fitting::finish(read, prepared.transforms, table, source, Normalize::None)?;
    let unfitted = fitted.unfitted.take().map(|raw| UnfittedTable { raw, table: table.clone() });
    let (features, transforms) = match &unfitted {
        // `finish` scales in 32 bits.
        Some(unfitted) if !fitted.transforms.features_at_risk().is_empty() => {
            unfitted.fit(&fitted.transforms, &Vec::from_iter(0..table.rows() as u32))?
        }
        _ => (
            fitted.features.into_dense(&format!("the features of {}", table.file_name()))?,
            fitted.transforms,
        ),
    };
    Ok(TableFeatures { features, transforms, unfitted })
}

impl Dataset {
    /// Fits the edges' columns on these rows of the edge table.
    pub(crate) fn fit_edge_rows(&mut self, rows: &[u32]) -> Result<()> {
        let Some((edges, columns)) = self.unfitted_edges.as_ref().zip(self.transforms.of(Level::Edges))
        else {
            return Ok(());
        };
        let (features, transforms) = edges.columns.fit(columns, rows)?;
        let (width, count) = (features.width, edges.rows.len());
        let mut values = vec![0.0; count * width];
        for (edge, &row) in edges.rows.iter().enumerate().filter(|it| *it.1 != NO_ROW) {
            values[edge * width..][..width].copy_from_slice(features.row(row as usize));
        }
        self.edge_features = Some(DenseMatrix { rows: count, width, values });
        self.transforms.set(Level::Edges, transforms);
        self.pair_features = self.pair_features.take().map(|_| features);
        self.mirror_events();
        Ok(())
    }

    /// Fits the edges' columns on the rows of the edge table that `keep` marks.
    pub(super) fn fit_kept_edges(&mut self, keep: &[bool]) -> Result<()> {
        if self.unfitted_edges.is_none() {
            return Ok(());
        }
        self.fit_edge_rows(&Vec::from_iter((0..).zip(keep).filter(|(_, kept)| **kept).map(|(row, _)| row)))
    }

    /// Fits the columns of timed edges on those up to `time`.
    pub fn fit_edges_until(&mut self, time: Timestamp) -> Result<()> {
        let Some(events) = self.events.as_ref().filter(|_| self.unfitted_edges.is_some()) else {
            return Ok(());
        };
        let rows = events.rows[..events.times.partition_point(|&own| own <= time)].to_vec();
        self.fit_edge_rows(&rows)
    }

    /// The rows of the edge table that a split of this level trains on. `None` if it does not divide them.
    fn training_edges(&self, level: Level, train: &[u32]) -> Option<Vec<u32>> {
        let edges = self.unfitted_edges.as_ref()?;
        match (level, &self.collection) {
            (Level::Edges, _) if edges.kind == GraphKind::LabelledEdges => Some(train.to_vec()),
            (Level::Graphs, Some(graphs)) => {
                let first_edge = |graph: u32| self.adjacency.offsets[graphs.offsets[graph as usize]];
                let of_graph = |&graph: &u32| &edges.rows[first_edge(graph)..first_edge(graph + 1)];
                let mut rows =
                    Vec::from_iter(train.iter().flat_map(of_graph).copied().filter(|&row| row != NO_ROW));
                // An added reverse edge has the row of its original.
                rows.sort_unstable();
                rows.dedup();
                Some(rows)
            }
            _ => None,
        }
    }

    /// The data set with the columns of its edges and graphs fitted on a split. `None` if that changes nothing.
    pub(super) fn with_other_tables_fitted(&self, level: Level, train: &[u32]) -> Result<Option<Self>> {
        let edges = self.training_edges(level, train);
        let graphs = self
            .unfitted_graphs
            .as_ref()
            .zip(self.transforms.of(Level::Graphs))
            .filter(|_| level == Level::Graphs);
        if edges.is_none() && graphs.is_none() {
            return Ok(None);
        }
        let mut dataset = self.clone();
        if let Some(rows) = edges {
            dataset.fit_edge_rows(&rows)?;
        }
        if let Some((graphs, columns)) = graphs {
            let (features, transforms) = graphs.fit(columns, train)?;
            dataset.graph_features = Some(Arc::new(features));
            dataset.transforms.set(Level::Graphs, transforms);
        }
        Ok(Some(dataset))
    }
}
