//! Graphs, features and derived data for gnnc.

mod adjacency;
pub mod alignment;
mod atomic;
pub mod catalogue;
mod clock;
mod dataset;
mod derived;
pub mod disk;
mod error;
mod events;
mod feature_columns;
mod features;
mod generate;
pub mod hag;
mod hash;
mod ids;
mod import;
mod info;
mod labels;
mod load;
mod locate;
pub mod machine;
mod names;
pub mod partition;
mod past;
mod precedent;
pub mod quantize;
pub mod random;
mod recognize;
mod records;
mod schemas;
mod sheet;
mod snapshots;
mod sources;
mod split;
mod table;
#[cfg(test)]
mod tests;
mod transforms;
mod types;

pub use adjacency::Adjacency;
pub use clock::Clock;
pub use dataset::{Collection, Dataset, Level, Pair};
pub use derived::{CacheUse, Derived, DerivedCache};
pub use error::{Error, Result};
pub use events::Events;
pub use feature_columns::FeatureColumn;
pub use features::{Dense, Features, Sparse};
pub use generate::{Degrees, Generator};
pub use ids::Ids;
pub use import::{Direction, ImportOptions, Manifest, import, needs_import};
pub use info::{ColumnInfo, DegreeInfo, FeatureInfo, Info, SplitInfo, info};
pub use labels::{ClassNames, LabelValues, Labels};
pub use load::{
    GivenCandidates, GivenNegatives, LoadOptions, Normalize, RandomEdges, Series, Spill, SpillWhen,
    Structural, TableFile, TableFiles,
};
pub use locate::locate;
pub use partition::Partition;
pub use past::{Past, Sequel};
pub use precedent::Precedent;
pub use recognize::{
    ColumnSummary, Content, Recognized, RecognizedSeries, recognize, recognize_joining, recognize_series,
    recognize_series_converting,
};
pub use records::write_records;
pub use schemas::Schemas;
pub use sheet::Sheet;
pub use snapshots::{Cut, Snapshot, SnapshotEdge};
pub use sources::{files_of_folder, files_of_table, is_table_name};
pub use split::Split;
pub use table::spelling::Spellings;
pub use table::text::{DateOrder, DecimalMark, Delimiter, TextOptions};
pub use table::write::TableFormat;
pub use transforms::{Encode, Fill, Scale, Transforms};
pub use types::{TYPE_COLUMN, Types};
