//! Graphs, features and derived data for gnnc.
//!
//! Each module imports only those before it in this list:
//!
//! | Module | Holds |
//! | --- | --- |
//! | `error`, `random`, `atomic`, `machine` | Errors, random numbers, atomic writes, the limits on memory |
//! | `table` | Tables in any format, in files or in memory |
//! | `hash`, `cache` | Content hashes, and the cache of derived data |
//! | `graph` | Adjacency, ids, types, labels and splits |
//! | `features` | Feature matrices, their transforms, and the column encoder |
//! | `time` | Events, snapshots and calendars |
//! | `disk` | Features and edges that stay on disk |
//! | `quantize`, `partition`, `hag` | Compressed features, graph partitions, shared aggregates |
//! | `output` | Tables of results |
//! | `dataset` | A data set, and the reader that builds it from tables |
//! | `generate`, `alignment` | Random data sets, and pairs of graphs |
//! | `import` | Other formats, downloads, and the recognition of unknown tables |
//! | `process` | What a program's `main` may set for the whole process |

pub mod alignment;
mod atomic;
mod cache;
mod compat;
mod dataset;
pub mod disk;
mod error;
mod features;
mod generate;
mod graph;
pub mod hag;
mod hash;
mod import;
pub mod machine;
mod output;
pub mod partition;
mod process;
pub mod quantize;
pub mod random;
mod table;
#[cfg(test)]
mod tests;
mod time;

pub use cache::{CacheUse, Cacheable, DerivedCache};
#[allow(deprecated)]
pub use compat::{
    Clock, Collection, Content, Cut, Dense, Derived, Direction, Encode, Info, LoadOptions, Manifest, Past,
    Precedent, Recognized, Sequel, Sheet, Sparse, Spill, Structural,
};
pub use dataset::{
    AppendedEvents, ColumnEncodings, ColumnInfo, Dataset, DatasetSummary, DegreeInfo, EventHistory,
    FeatureInfo, GivenCandidates, GivenNegatives, GraphKind, Metapaths, Normalize, PairNamer, RandomEdges,
    ReadOptions, Series, SpillOptions, SpillWhen, SplitInfo, StructuralFeatures, TableFile, TableFiles,
    files_of_folder, files_of_table, info, is_table_name,
};
pub use error::{Error, Result};
pub use features::{
    CsrMatrix, DenseMatrix, Encoding, FeatureColumn, Features, Fill, Scale, TransformSource, Transforms,
};
pub use generate::{Degrees, Generator};
pub use graph::{
    Adjacency, ClassNames, GraphCollection, Ids, LabelValues, Labels, Level, Pair, Split, TYPE_COLUMN, Types,
};
pub use import::recognize::{
    ColumnContent, ColumnSummary, RecognizedGraph, RecognizedSeries, recognize, recognize_joining,
    recognize_series, recognize_series_converting,
};
pub use import::{EdgeDirection, ImportManifest, ImportOptions, catalogue, import, locate, needs_import};
pub use output::{OutputTable, write_records};
pub use partition::Partition;
pub use process::configure_process;
pub use table::memory::InMemoryTables;
pub use table::schemas::TableSchemas;
pub use table::spelling::Spellings;
pub use table::text::{DateOrder, DecimalMark, Delimiter, TextOptions};
pub use table::write::TableFormat;
pub use time::{Events, Snapshot, SnapshotEdge, SnapshotRule, StepCalendar, TimeSchema, Timestamp};
