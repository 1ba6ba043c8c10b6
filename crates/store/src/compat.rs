//! Released names and entry points, as aliases and adapters. Nothing else uses them.

#![allow(deprecated)]

use std::io::Write;
use std::path::Path;

use crate::alignment::PairFolder;
use crate::dataset::load::OpenTables;
use crate::dataset::{
    AppendedEvents, Dataset, EventHistory, GraphKind, Normalize, RandomEdges, ReadOptions, SpillOptions,
    StructuralFeatures, TableFiles,
};
use crate::error::Result;
use crate::features::TransformSource;
use crate::generate::Generator;
use crate::graph::{ClassNames, Level, Pair};
use crate::output::OutputTable;
use crate::table::Table;
use crate::table::spelling::Spellings;
use crate::table::write::write_synced;
use crate::time::{Events, SnapshotRule, TimeSchema};

#[deprecated(note = "use `SnapshotRule`")]
pub type Cut = SnapshotRule;

#[deprecated(note = "use `EventHistory`")]
pub type Past = EventHistory;

#[deprecated(note = "use `TimeSchema`")]
pub type Precedent = TimeSchema;

#[deprecated(note = "use `AppendedEvents`")]
pub type Sequel = AppendedEvents;

#[deprecated(note = "use `OutputTable`")]
pub type Sheet = OutputTable;

#[deprecated(note = "renamed to `StepCalendar`")]
pub type Clock = crate::StepCalendar;

#[deprecated(note = "renamed to `GraphCollection`")]
pub type Collection = crate::GraphCollection;

#[deprecated(note = "renamed to `DenseMatrix`")]
pub type Dense = crate::DenseMatrix;

#[deprecated(note = "renamed to `DatasetSummary`")]
pub type Info = crate::DatasetSummary;

#[deprecated(note = "renamed to `RecognizedGraph`")]
pub type Recognized = crate::RecognizedGraph;

#[deprecated(note = "renamed to `CsrMatrix`")]
pub type Sparse = crate::CsrMatrix;

#[deprecated(note = "renamed to `SpillOptions`")]
pub type Spill = crate::SpillOptions;

// A type alias would not carry variants, constructors or traits.
#[deprecated(note = "renamed to `Cacheable`")]
pub use crate::Cacheable as Derived;
#[deprecated(note = "renamed to `ColumnContent`")]
pub use crate::ColumnContent as Content;
#[deprecated(note = "renamed to `StructuralFeatures`")]
pub use crate::StructuralFeatures as Structural;
#[deprecated(note = "renamed to `TransformSource`")]
pub use crate::TransformSource as Encode;

#[deprecated(note = "renamed to `ImportManifest`")]
pub type Manifest = crate::ImportManifest;

#[deprecated(note = "renamed to `EdgeDirection`")]
pub use crate::EdgeDirection as Direction;

/// A field without a comment is the field of [`ReadOptions`] that has its name.
#[deprecated(note = "use `ReadOptions`")]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LoadOptions {
    pub undirected: bool,
    pub merge_duplicates: bool,
    pub random_edges: Option<RandomEdges>,
    pub features: Option<Vec<String>>,
    pub encode: TransformSource,
    pub spellings: Option<Spellings>,
    pub structural: Option<StructuralFeatures>,
    pub normalize: Normalize,
    pub edge_weights: bool,
    pub edge_features: bool,
    pub edge_types: bool,
    /// Selects [`GraphKind::LabelledEdges`].
    pub edge_table: bool,
    pub pair_features: bool,
    /// Selects [`GraphKind::Events`].
    pub events: bool,
    /// Selects [`GraphKind::Snapshots`] beside `events`, and else [`GraphKind::Series`].
    pub steps: bool,
    /// Reads a folder's table `series`, beside which its other tables are optional.
    pub series: bool,
    /// [`ReadOptions::time_schema`].
    pub precedent: Option<TimeSchema>,
    /// The argument of [`Dataset::with_message_edges`].
    pub messages: Option<Vec<bool>>,
    pub spill: Option<SpillOptions>,
}

impl LoadOptions {
    fn to_read_options(&self) -> ReadOptions {
        ReadOptions {
            kind: match (self.events, self.steps) {
                (true, true) => GraphKind::Snapshots,
                (true, false) => GraphKind::Events,
                (false, true) => GraphKind::Series,
                (false, false) if self.edge_table => GraphKind::LabelledEdges,
                (false, false) => GraphKind::Static,
            },
            tables: Default::default(),
            undirected: self.undirected,
            merge_duplicates: self.merge_duplicates,
            random_edges: self.random_edges,
            metapaths: Default::default(),
            features: self.features.clone(),
            encode: self.encode.clone(),
            encodings: Default::default(),
            spellings: self.spellings,
            structural: self.structural,
            normalize: self.normalize,
            edge_weights: self.edge_weights,
            edge_features: self.edge_features,
            edge_types: self.edge_types,
            pair_features: self.pair_features,
            graph_features: false,
            time_schema: self.precedent.clone(),
            schemas: None,
            spill: self.spill.clone(),
        }
    }
}

impl Dataset {
    #[deprecated(note = "use `Dataset::read`")]
    pub fn load(folder: &Path, options: &LoadOptions) -> Result<Self> {
        let open = if options.series { OpenTables::open_series_as } else { OpenTables::open_as };
        let tables = open(folder, None)?;
        tables.load_with(&options.to_read_options(), None, options.messages.as_deref())
    }

    #[deprecated(note = "use `Dataset::read_tables`")]
    pub fn load_tables(files: &TableFiles, options: &LoadOptions) -> Result<Self> {
        let (keep, options) = (options.messages.as_deref(), options.to_read_options());
        OpenTables::of_named(files, &options)?.load_with(&options, None, keep)
    }

    #[deprecated(note = "use `Dataset::from_generator`")]
    pub fn generate(generator: &Generator, options: &LoadOptions) -> Result<Self> {
        Self::generate_keeping(generator, &options.to_read_options(), options.messages.as_deref())
    }

    #[deprecated(note = "use `Dataset::time_schema`")]
    pub fn precedent(&self) -> Option<TimeSchema> {
        self.time_schema()
    }

    #[deprecated(note = "use `Dataset::id_table`")]
    pub fn sheet(&self, level: Level) -> Result<OutputTable> {
        self.id_table(level)
    }

    #[deprecated(note = "use `Dataset::event_table`")]
    pub fn sheet_of_events(&self, pairs: &[Pair], events: &[u32]) -> Result<OutputTable> {
        self.event_table(pairs, events)
    }

    #[deprecated(note = "use `Dataset::pair_table`")]
    pub fn sheet_of_pairs(&self, pairs: &[Pair], relations: Option<&ClassNames>) -> Result<OutputTable> {
        self.pair_table(pairs, relations)
    }
}

impl PairFolder {
    #[deprecated(note = "use `PairFolder::read_graph`")]
    pub fn graph(&self, side: usize, options: &LoadOptions) -> Result<Dataset> {
        Dataset::load(&self.graph_folder(side)?, options)
    }

    #[deprecated(note = "use `PairFolder::read_embeddings`")]
    pub fn table(&self, side: usize, options: &LoadOptions) -> Result<Dataset> {
        self.read_embeddings(side, &options.to_read_options())
    }
}

fn write_files(folder: &Path, files: Vec<(String, Vec<u8>)>) -> Result<()> {
    files
        .iter()
        .try_for_each(|(name, bytes)| write_synced(&folder.join(name), |file| Ok(file.write_all(bytes)?)))
}

impl ClassNames {
    #[deprecated(note = "use `ClassNames::to_files`")]
    pub fn save(&self, folder: &Path, stem: &str) -> Result<()> {
        write_files(folder, self.to_files(stem)?)
    }

    #[deprecated(note = "use `ClassNames::from_files`")]
    pub fn load(folder: &Path, stem: &str) -> Result<Option<Self>> {
        Table::find(folder, stem)?.as_ref().map(Self::of_table).transpose()
    }
}

impl EventHistory {
    #[deprecated(note = "use `EventHistory::prepend_to`")]
    pub fn lead_into(
        &self,
        dataset: &mut Dataset,
        stream: (&[[u32; 2]], &Events),
    ) -> Result<Option<AppendedEvents>> {
        self.prepend_to(dataset, stream)
    }
}
