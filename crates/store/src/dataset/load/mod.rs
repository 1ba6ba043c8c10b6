//! Builds a data set from its tables.

mod columns;
mod dense_columns;
pub(crate) mod edges;
mod ends;
mod features;
mod fitting;
mod grouping;
mod imported;
mod metapaths;
mod negatives;
mod node_tables;
mod options;
mod origins;
mod rewire;
pub(crate) mod series;
mod spill;
mod tables;
mod tidy;
mod typed;
mod view;

use std::path::Path;
use std::sync::Arc;

pub(crate) use self::dense_columns::{UnfittedEdges, UnfittedTable};
pub(crate) use self::fitting::RawFeatures;
use self::grouping::GraphMembership;
pub use self::metapaths::Metapaths;
pub use self::negatives::{GivenCandidates, GivenNegatives};
use self::node_tables::{NodeIndex, NodeTable};
pub use self::options::{ColumnEncodings, GraphKind, Normalize, ReadOptions, StructuralFeatures};
pub use self::rewire::RandomEdges;
pub use self::series::Series;
use self::spill::{DiskSpiller, GeneratedEdgeSink};
pub use self::spill::{SpillOptions, SpillWhen};
pub(crate) use self::tables::OpenTables;
pub use self::tables::{TableFile, TableFiles};
use self::view::RowToEdgeMap;
pub(crate) use self::view::ViewSource;
use crate::dataset::Dataset;
use crate::error::{Error, Result};
use crate::features::precise::FeatureOrigins;
use crate::features::{DenseMatrix, Features};
use crate::graph::{Ids, Level, TYPE_COLUMN};
use crate::hash::ContentHasher;
use crate::table::{self, Table};
use crate::time::Events;

impl Dataset {
    /// Reads and checks the tables in `folder`. Labels and splits are read later, on request.
    pub fn read(folder: &Path, options: &ReadOptions) -> Result<Self> {
        let open =
            if options.kind == GraphKind::Series { OpenTables::open_series_as } else { OpenTables::open_as };
        let tables = open(folder, options.schemas.as_ref())?;
        let names_columns =
            options.features.is_some() || options.encodings.nodes.iter().any(|own| !own.is_empty());
        if tables.types.is_some() && names_columns {
            let problem = "it has a table for each type, so `features` and `encode` go with each table; list them \
                           under `dataset.nodes` and `dataset.edges`";
            return Err(Error::file(folder, problem));
        }
        tables.load(options)
    }

    /// Like [`read`](Self::read), for tables that are named one by one: files, or those of `options.tables`.
    pub fn read_tables(files: &TableFiles, options: &ReadOptions) -> Result<Self> {
        OpenTables::of_named(files, options)?.load(options)
    }
}

impl OpenTables {
    pub fn load(self, options: &ReadOptions) -> Result<Dataset> {
        self.load_with(options, None, None)
    }

    /// Builds the data set. `drawn` stands in for the edge table, and its edges go to disk. `keep` marks the
    /// rows of the edge table that join the graph; by default all do.
    pub fn load_with(
        self,
        options: &ReadOptions,
        drawn: Option<GeneratedEdgeSink>,
        keep: Option<&[bool]>,
    ) -> Result<Dataset> {
        let for_views = (options.kind == GraphKind::Links && keep.is_none()).then(|| self.clone());
        let mut spiller = DiskSpiller::new(&self, options, keep)?;
        let Self { mut nodes, mut edges, mut graphs, series, types, folder, is_imported } = self;
        for table in [&mut nodes, &mut edges].into_iter().chain(&mut graphs) {
            table.spellings = options.spellings;
        }
        let sources = [
            ("nodes", Some(&nodes)),
            ("edges", Some(&edges)),
            ("graphs", graphs.as_ref()),
            ("series", series.as_ref()),
        ];
        let sources = sources.into_iter().filter_map(|(role, table)| Some((role, table?.clone()))).collect();
        let stored_ids = Ids(nodes.column("id")?);
        let node_tables = NodeTable::all(&nodes, &stored_ids, types.as_ref())?;
        let feature_columns = columns::of_nodes(&node_tables, &edges, options)?;
        let is_bare = feature_columns.iter().all(columns::FeatureTable::is_empty);
        let index = NodeIndex::new(&node_tables, types.as_ref())?;
        let grouping = graphs.map(|graphs| GraphMembership::read(graphs, &nodes)).transpose()?;

        let is_timed = options.kind.has_events(&edges);
        let time_schema = options.time_schema.as_ref();
        let events = is_timed.then(|| Events::read(&edges, time_schema)).transpose()?;
        let read_series = |table| Series::read(&table, &index, nodes.rows(), options).map(Arc::new);
        let series = series.map(read_series).transpose()?;
        let spilled = spiller.as_mut().map(|it| it.edges(&edges, &index, nodes.rows(), drawn)).transpose()?;
        let (mut edge_places, encoded_edges) = (None, dense_columns::of_edges(&edges, options, !is_bare)?);
        let (graph, edge_ends, repeated_edges) = match spilled.flatten() {
            Some((adjacency, repeats)) => (
                edges::Edges { adjacency, weights: None, features: None, types: None, rows: None },
                Vec::new(),
                repeats,
            ),
            None => {
                let grouping = grouping.as_ref().filter(|_| !is_timed);
                let edges::UncoalescedEdges { mut graph, ends, slots } = edges::read(
                    &edges,
                    &index,
                    &stored_ids,
                    grouping,
                    events.as_ref(),
                    encoded_edges.as_ref(),
                    options,
                )?;
                if let Some(keep) = keep {
                    if keep.len() != slots.len() {
                        return Err(Error::file(&edges.path, "the table changed while it was being read"));
                    }
                    graph = graph.filtered(&edges::in_slots(keep, &slots));
                }
                edge_places =
                    for_views.is_some().then(|| RowToEdgeMap::before_tidying(&graph, slots, options));
                if is_timed {
                    let repeats = graph.adjacency.repeated_edges();
                    (graph, ends, repeats)
                } else {
                    let (graph, repeats) = graph.tidied(options, &edges)?;
                    (graph, ends, repeats)
                }
            }
        };
        drop(index);
        let graph = graph.with_random_edges(options, grouping.as_ref().map(|it| &it.collection));
        // A trained model's data, and a view without some edges, may lack what a metapath follows.
        let graph = graph.with_metapaths(options, options.schemas.is_none() && keep.is_none())?;
        let times = if is_timed { None } else { hash_of_times(&edges)? };
        let (edge_transforms, unfitted_edges, pair_features) = match encoded_edges {
            Some(own) => (Some(own.transforms), own.unfitted, options.pair_features.then_some(own.features)),
            None if !options.pair_features => (None, None, None),
            None if is_timed => (None, None, graph.features.clone()),
            None => (None, None, Some(edges::feature_reader(&edges, false)?.dense(None)?)),
        };
        let of_graphs = dense_columns::of_graphs(grouping.as_ref().map(|it| &it.collection), options)?;
        let edge_table = options.kind.keeps_edge_table().then_some(edges);

        let moves = grouping.as_ref().and_then(|grouping| grouping.moves.as_ref());
        let columns::FeatureColumns { readers, mut encoded, transforms, unseen_categories } =
            columns::prepare(&feature_columns, &options.encode)?;
        encoded.order = moves.map(|moves| moves.row_of.clone()).filter(|_| !encoded.is_empty());
        let spill =
            |it: &mut DiskSpiller| it.features(&readers, &transforms, &graph.adjacency, moves.is_some());
        let may_spill = !transforms.is_precise() && encoded.is_empty();
        let has_time = is_timed || options.kind.has_steps();
        let structural = options.structural.or(is_bare.then_some(if has_time {
            StructuralFeatures::Constant
        } else {
            StructuralFeatures::Degree
        }));
        let fitting::FittedFeatures { features, transforms, unfitted } =
            match spiller.as_mut().filter(|_| may_spill).map(spill).transpose()?.flatten() {
                Some(features) => fitting::FittedFeatures { features, transforms, unfitted: None },
                None => {
                    let raw = features::read(&readers, &graph.adjacency, moves, structural)?;
                    let stored = FeatureOrigins::of(&readers, moves.map(|moves| &moves.row_of[..]));
                    let read = fitting::ReadFeatures { raw, stored, encoded };
                    fitting::finish(read, transforms, &nodes, &options.encode, options.normalize)?
                }
            };
        let table_rows = moves.map(|moves| moves.row_of.clone());
        let mut dataset = Dataset {
            ids: match &table_rows {
                Some(rows) => Ids(table::take(&stored_ids.0, rows)?),
                None => stored_ids,
            },
            id_types: None,
            adjacency: Arc::new(graph.adjacency),
            edge_weights: graph.weights,
            edge_features: graph.features,
            edge_types: graph.types,
            edge_table,
            edge_ends,
            pair_features,
            events,
            event_transforms: None,
            series,
            folder,
            unlabelled: None,
            selection: None,
            sources,
            precise_hash: None,
            view_source: None,
            features: Arc::new(features),
            disk: spiller.as_ref().map(DiskSpiller::on_disk).transpose()?.flatten(),
            transforms,
            unseen_categories,
            unfitted,
            unfitted_edges: (unfitted_edges.zip(graph.rows)).map(|(columns, rows)| UnfittedEdges {
                columns,
                rows: rows.into(),
                kind: options.kind,
            }),
            unfitted_graphs: None,
            graph_features: None,
            collection: grouping.map(|grouping| grouping.collection),
            empty_relations: types.as_ref().map_or(Vec::new(), |types| types.empty_relations.clone()),
            repeated_edges,
            hash: String::new(),
            table: nodes,
            table_rows,
        };
        edge_transforms.into_iter().for_each(|own| dataset.transforms.set(Level::Edges, own));
        keep.map(|keep| dataset.fit_kept_edges(keep)).transpose()?;
        dataset.mirror_events();
        if let Some(own) = of_graphs {
            dataset.transforms.set(Level::Graphs, own.transforms);
            (dataset.graph_features, dataset.unfitted_graphs) = (Some(Arc::new(own.features)), own.unfitted);
        }
        if types.is_some() {
            dataset.id_types = Some(dataset.types(Level::Nodes, TYPE_COLUMN)?);
        } else if is_imported {
            dataset.restore_original_ids()?;
        }
        time_schema.map(|time_schema| dataset.follow_events(time_schema)).transpose()?;
        let hash = || content_hash(&dataset, times);
        dataset.hash = spiller.map_or_else(hash, |spiller| spiller.hash(hash))?;
        dataset.refine_features()?;
        dataset.view_source = for_views.zip(edge_places).map(|(tables, edges)| {
            Arc::new(ViewSource {
                tables,
                options: options.clone(),
                edges,
                sources: view::detached(&dataset.sources),
                has_degrees: structural == Some(StructuralFeatures::Degree),
                times,
            })
        });
        Ok(dataset)
    }
}

/// Checks and hashes the edges' times, if a column was named for them.
fn hash_of_times(edges: &Table) -> Result<Option<[u8; 32]>> {
    if edges.aliased("time").is_empty() {
        return Ok(None);
    }
    let times = edges.times("time")?;
    match times.iter().position(|time| time.is_nan()) {
        Some(row) => Err(edges.cell_error("time", row, None, "expected a time, found null".into())),
        None => Ok(Some(ContentHasher::new("times 1").each(&times, |time| time.to_le_bytes()).bytes())),
    }
}

pub(crate) fn content_hash(dataset: &Dataset, times: Option<[u8; 32]>) -> Result<String> {
    fn dense(hasher: &mut ContentHasher, name: &[u8], matrix: &DenseMatrix) {
        hasher.raw(name).sizes(&[matrix.width]).floats(&matrix.values);
    }
    let mut hasher = ContentHasher::new("dataset 1");
    hasher.values(&dataset.ids.0).raw(&dataset.topology().content_hash()?);
    match &*dataset.features {
        features if let Some(file) = dataset.disk.as_ref().and_then(|disk| disk.features.as_ref()) => {
            hasher.raw(b"dense").sizes(&[features.width()]).words(file)?;
        }
        Features::Dense(matrix) => dense(&mut hasher, b"dense", matrix),
        Features::Sparse(matrix) => {
            hasher.raw(b"sparse").sizes(&[matrix.width]).sizes(&matrix.offsets);
            hasher.indices(&matrix.columns).floats(&matrix.values);
        }
    }
    if let Some(weights) = &dataset.edge_weights {
        hasher.raw(b"edge weights").floats(weights);
    }
    if let Some(matrix) = &dataset.edge_features {
        dense(&mut hasher, b"edge features", matrix);
    }
    if let Some(matrix) = &dataset.pair_features {
        dense(&mut hasher, b"pair features", matrix);
    }
    if let Some(matrix) = &dataset.graph_features {
        dense(&mut hasher, b"graph features", matrix);
    }
    let others = dataset.unfitted_edges.iter().map(|edges| &edges.columns).chain(&dataset.unfitted_graphs);
    dataset.unfitted.iter().chain(others.map(|table| &table.raw)).for_each(|raw| raw.hash(&mut hasher));
    if let Some(types) = &dataset.id_types {
        hasher.raw(b"id types").indices(&types.of).values(&types.names.0);
    }
    if let Some(types) = &dataset.edge_types {
        hasher.raw(b"edge types").indices(&types.of).values(&types.names.0);
    }
    if let Some(times) = times {
        hasher.raw(b"edge times").raw(&times);
    }
    if let Some(events) = &dataset.events {
        hasher.raw(b"events").each(&events.times, |time| time.to_le_bytes()).indices(&events.earlier);
        hasher.indices(dataset.edge_ends.as_flattened());
    }
    dataset.series.iter().for_each(|series| series.hash(&mut hasher));
    if let Some(collection) = &dataset.collection {
        hasher.raw(b"graphs").sizes(&collection.offsets).values(&collection.ids.0);
    }
    Ok(hasher.hex())
}
