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
