//! Builds a data set from its tables.

mod columns;
pub(crate) mod edges;
mod ends;
mod features;
mod fitting;
mod grouping;
mod imported;
pub(crate) mod matrix;
mod negatives;
mod node_tables;
mod origins;
pub(crate) mod precise;
mod rewire;
pub(crate) mod series;
mod spill;
mod tables;
mod tidy;
mod typed;

use std::path::Path;
use std::sync::Arc;

pub(crate) use self::fitting::Unfitted;
use self::grouping::Grouping;
pub use self::negatives::{GivenCandidates, GivenNegatives};
use self::node_tables::{NodeIndex, NodeTable};
pub use self::rewire::RandomEdges;
pub use self::series::Series;
use self::spill::{DrawnEdges, Spiller};
pub use self::spill::{Spill, SpillWhen};
pub use self::tables::{TableFile, TableFiles};
pub(crate) use self::tables::{Tables, in_memory};
use crate::hash::ContentHasher;
use crate::table::{self, Table};
use crate::{
    Dataset, Dense, Encode, Events, Features, Ids, Level, Precedent, Result, Schemas, Spellings, TYPE_COLUMN,
};

/// How a data set's tables become a graph.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LoadOptions {
    /// Adds each missing reverse edge.
    pub undirected: bool,
    /// Keeps one copy of a repeated edge, with the sum of the weights and the first copy's features.
    pub merge_duplicates: bool,
    /// Moves some edges to random places, after merging and mirroring.
    pub random_edges: Option<RandomEdges>,
    /// The node columns that make up the features. Left out, the column `features`, if there is one.
    pub features: Option<Vec<String>>,
    pub encode: Encode,
    /// For categories, classes and types. Left out, two spellings of one word are an error.
    pub spellings: Option<Spellings>,
    /// Features computed from the graph and appended. A graph without features gets `Degree`.
    pub structural: Option<Structural>,
    pub normalize: Normalize,
    /// Loads the edges' column `weight`, which must exist.
    pub edge_weights: bool,
    /// Loads the edges' column `features`, which must exist.
    pub edge_features: bool,
    /// Loads the edges' column `type`. Then only edges of one type are repeats, and `undirected` gives every
    /// edge a reverse, of a type of its own.
    pub edge_types: bool,
    /// Keeps the edge table, for a task on its rows.
    pub edge_table: bool,
    /// Loads the edges' features in the table's order, for a decoder that reads them.
    pub pair_features: bool,
    /// Reads the edges as a stream, by their column `time`. `edge_features` then loads only what is there, and
    /// nodes without features get `Constant`, as their degrees would tell of the future.
    pub events: bool,
    /// For snapshots and series. Edges that have a `time` are then events, and those without a `weight` weigh 1.
    pub steps: bool,
    /// Loads a folder's table `series`, beside which its other tables are optional.
    pub series: bool,
    /// That of the run that is applied to this data.
    pub precedent: Option<Precedent>,
    /// How that run read its tables. Left out, each table's own cells decide.
    pub schemas: Option<Schemas>,
    /// For each row of the edge table, whether it joins the graph. Left out, all do.
    pub messages: Option<Vec<bool>>,
    /// Left out, everything is loaded into memory.
    pub spill: Option<Spill>,
}

/// Features computed from the graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Structural {
    /// The in-degree, one-hot in 32 bins: exact below 16, then two bins to each doubling.
    Degree,
    /// One column of ones.
    Constant,
}

/// How each node's features are scaled. A row of zeros stays as it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Normalize {
    #[default]
    None,
    /// By the sum of the absolute values.
    Row,
    /// By the Euclidean length.
    L2,
}

impl LoadOptions {
    /// Whether the edges are events whose features are filled and scaled.
    fn transforms_events(&self, edges: &Table) -> bool {
        self.events && !self.steps && edges::has_features(edges)
    }

    fn fills_events(&self, edges: &Table) -> bool {
        let fits_fill = matches!(self.encode, Encode::Fit { fill: Some(_), .. });
        self.transforms_events(edges) && self.precedent.as_ref().map_or(fits_fill, Precedent::fills_events)
    }
}

impl Dataset {
    /// Reads and checks the tables in `folder`. Labels and splits are read later, on request.
    pub fn load(folder: &Path, options: &LoadOptions) -> Result<Self> {
        let open = if options.series { Tables::open_series_as } else { Tables::open_as };
        open(folder, options.schemas.as_ref())?.load(options)
    }

    /// Like `load`, for tables that are named one by one.
    pub fn load_tables(files: &TableFiles, options: &LoadOptions) -> Result<Self> {
        let saved = options.schemas.as_ref();
        match &files.series {
            Some(series) => {
                Tables::named_series_as(files, series.open(Schemas::table(saved, "series", 0))?, saved)
            }
            None => Tables::named_as(files, saved),
        }?
        .load(options)
    }
}

impl Tables {
    pub fn load(self, options: &LoadOptions) -> Result<Dataset> {
        self.load_with(options, None)
    }

    /// `drawn` stands in for the edge table, and its edges go to disk.
    pub fn load_with(self, options: &LoadOptions, drawn: Option<DrawnEdges>) -> Result<Dataset> {
        let mut spiller = Spiller::new(&self, options)?;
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
        let feature_columns = columns::names(&node_tables, &edges, options)?;
        let index = NodeIndex::new(&node_tables, types.as_ref())?;
        let grouping = graphs.map(|graphs| Grouping::read(graphs, &nodes)).transpose()?;

        let is_timed = options.events || options.steps && edges.has("time") && edges.rows() > 0;
        let precedent = options.precedent.as_ref();
        let events = is_timed.then(|| Events::read(&edges, precedent)).transpose()?;
        let read_series = |table| Series::read(&table, &index, nodes.rows(), options).map(Arc::new);
        let series = series.map(read_series).transpose()?;
        let spilled = spiller.as_mut().map(|it| it.edges(&edges, &index, nodes.rows(), drawn)).transpose()?;
        let (graph, edge_ends, repeated_edges) = match spilled.flatten() {
            Some((adjacency, repeats)) => {
                (edges::Edges { adjacency, weights: None, features: None, types: None }, Vec::new(), repeats)
            }
            None if events.is_some() => {
                let (graph, ends) = edges::read(&edges, &index, &stored_ids, None, events.as_ref(), options)?;
                let repeats = graph.adjacency.repeated_edges();
                (graph, ends, repeats)
            }
            None => {
                let (graph, ends) =
                    edges::read(&edges, &index, &stored_ids, grouping.as_ref(), None, options)?;
                let (graph, repeats) =
                    graph.tidied(options).map_err(|problem| edges.column_error("weight", problem))?;
                (graph, ends, repeats)
            }
        };
        drop(index);
        let graph = match (options.random_edges, &grouping) {
            (None, _) => graph,
            (Some(settings), None) => graph.rewired(settings, &[0, nodes.rows()]),
            (Some(settings), Some(grouping)) => graph.rewired(settings, &grouping.collection.offsets),
        };
        let times = if is_timed { None } else { hash_of_times(&edges)? };
        let pair_features =
            options.pair_features.then(|| edges::feature_reader(&edges, false)?.dense(None)).transpose()?;
        let edge_table = options.edge_table.then_some(edges);

        let moves = grouping.as_ref().and_then(|grouping| grouping.moves.as_ref());
        let columns::Columns { readers, transforms, unseen_categories } =
            columns::prepare(&node_tables, &feature_columns, &options.encode)?;
        let spill = |it: &mut Spiller| it.features(&readers, &transforms, &graph.adjacency, moves.is_some());
        let fitting::Finished { features, transforms, unfitted } =
            match spiller.as_mut().filter(|_| !transforms.is_precise()).map(spill).transpose()?.flatten() {
                Some(features) => fitting::Finished { features, transforms, unfitted: None },
                None => {
                    let is_bare =
                        (is_timed || options.steps) && readers.iter().all(|reader| reader.width() == 0);
                    let structural = options.structural.or(is_bare.then_some(Structural::Constant));
                    let raw = features::read(&readers, &graph.adjacency, moves, structural)?;
                    let stored = precise::Stored::of(&readers, moves.map(|moves| &moves.row_of[..]));
                    fitting::finish(raw, stored, transforms, &nodes, options)?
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
            sources,
            precise_hash: None,
            features: Arc::new(features),
            disk: spiller.as_ref().map(Spiller::on_disk).transpose()?.flatten(),
            transforms,
            unseen_categories,
            unfitted,
            collection: grouping.map(|grouping| grouping.collection),
            repeated_edges,
            hash: String::new(),
            table: nodes,
            table_rows,
        };
        if types.is_some() {
            dataset.id_types = Some(dataset.types(Level::Nodes, TYPE_COLUMN)?);
        } else if is_imported {
            dataset.restore_original_ids()?;
        }
        precedent.map(|precedent| dataset.follow_events(precedent)).transpose()?;
        let hash = || content_hash(&dataset, times);
        dataset.hash = spiller.map_or_else(hash, |spiller| spiller.hash(hash))?;
        dataset.refine_features()?;
        Ok(dataset)
    }
}

/// Checks the edges' times, if a column was named for them.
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
    fn dense(hasher: &mut ContentHasher, name: &[u8], matrix: &Dense) {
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
