//! Released names of this module, which nothing else uses.

#[deprecated(note = "use `PackedFeatures`")]
pub type Episode = super::PackedFeatures;

#[deprecated(note = "use `IoCounter`")]
pub type Meter = super::IoCounter;

#[deprecated(note = "use `RankedBits`")]
pub type Ranked = super::RankedBits;

#[deprecated(note = "use `ScratchRegions`")]
pub type Shelf = super::ScratchRegions;

#[deprecated(note = "use `SequentialWriter`")]
pub type Spool = super::SequentialWriter;

#[deprecated(note = "renamed to `HotRowCache`")]
pub type HotRows = super::HotRowCache;

#[deprecated(note = "renamed to `ScatterWriter`")]
pub type Scatter = super::ScatterWriter;

#[deprecated(note = "renamed to `TempFileFactory`")]
pub type Scratch = super::TempFileFactory;

// A type alias would not carry variants, constructors or traits.
#[deprecated(note = "renamed to `BitSet`")]
pub use super::BitSet as Bits;
#[deprecated(note = "renamed to `PlainData`")]
pub use super::PlainData as Plain;
#[deprecated(note = "renamed to `ReadCoalescing`")]
pub use super::ReadCoalescing as Gaps;

#[deprecated(note = "renamed to `DiskTables`")]
pub type OnDisk = super::DiskTables;
