//! Tables that stay on disk, and are read by rows or ranges.
//!
//! Every file is made of checksummed pages, so damage is an error and never a wrong value. A file is either a
//! cache entry, which is written atomically, or a nameless scratch file, which is removed when its process
//! ends.

mod ahead;
mod bits;
mod compat;
pub(crate) mod edges;
pub(crate) mod entry;
mod hash;
mod hot;
mod os;
mod pack;
mod packed_features;
mod pages;
mod rows;
mod segments;
#[cfg(test)]
mod tests;
mod topology;
mod write;

pub use ahead::ahead;
pub use bits::{BitSet, RankedBits};
#[allow(deprecated)]
pub use compat::{
    Bits, Episode, Gaps, HotRows, Meter, OnDisk, Plain, Ranked, Scatter, Scratch, Shelf, Spool,
};
pub use hot::HotRowCache;
pub use pack::pack;
pub use packed_features::PackedFeatures;
pub use pages::{IoCounter, PAGE};
pub use rows::{PlainData, ReadCoalescing, RowFile, bytes_of, bytes_of_mut};
pub(crate) use topology::StoredEdges;
pub use topology::Topology;
pub use write::{ScatterWriter, ScratchRegions, SequentialWriter, TempFileFactory};

pub use crate::machine::os::{release_memory, return_freed_memory};

/// The part of a data set that is not in memory.
#[derive(Clone, Debug)]
pub struct DiskTables {
    /// Where the features are, if the data set's own matrix has no rows.
    pub features: Option<RowFile>,
    /// Where the edges' sources are, if the data set's adjacency has only its offsets.
    pub(crate) edges: Option<StoredEdges>,
    pub scratch: TempFileFactory,
}
