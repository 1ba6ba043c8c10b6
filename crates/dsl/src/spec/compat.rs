//! Released names that have since changed. Nothing in the workspace uses them.

#[deprecated(note = "renamed to `CompressionAnnealing`")]
pub type Anneal = super::CompressionAnnealing;

#[deprecated(note = "renamed to `SnapshotAttack`")]
pub type Attack = super::SnapshotAttack;

#[deprecated(note = "renamed to `BufferSettings`")]
pub type Buffer = super::BufferSettings;

#[deprecated(note = "renamed to `FeatureCache`")]
pub type Cache = super::FeatureCache;

#[deprecated(note = "renamed to `LearningRateDecay`")]
pub type Decay = super::LearningRateDecay;

#[deprecated(note = "renamed to `DiskFeatures`")]
pub type Disk = super::DiskFeatures;

#[deprecated(note = "renamed to `GeneratedGraph`")]
pub type Generate = super::GeneratedGraph;

#[deprecated(note = "renamed to `SuccessiveHalving`")]
pub type Halving = super::SuccessiveHalving;

#[deprecated(note = "renamed to `PartitionSize`")]
pub type Parts = super::PartitionSize;

#[deprecated(note = "renamed to `NoisyCopies`")]
pub type Perturb = super::NoisyCopies;

#[deprecated(note = "renamed to `RunSettings`")]
pub type Run = super::RunSettings;

#[deprecated(note = "renamed to `SamplingScheduler`")]
pub type Scheduler = super::SamplingScheduler;

// A type alias would not carry variants, constructors or traits.
#[deprecated(note = "renamed to `AllKeyword`")]
pub use super::AllKeyword as All;
#[deprecated(note = "renamed to `AnnealingCurve`")]
pub use super::AnnealingCurve as Curve;
#[deprecated(note = "renamed to `BalancedKeyword`")]
pub use super::BalancedKeyword as Balanced;
#[deprecated(note = "renamed to `BoolOrExpr`")]
pub use super::BoolOrExpr as Condition;
#[deprecated(note = "renamed to `DateOrder`")]
pub use super::DateOrder as Dates;
#[deprecated(note = "renamed to `DecimalMark`")]
pub use super::DecimalMark as Decimal;
#[deprecated(note = "renamed to `DuplicateEdges`")]
pub use super::DuplicateEdges as Duplicates;
#[deprecated(note = "renamed to `GivenArgValue`")]
pub use super::GivenArgValue as Given;
#[deprecated(note = "renamed to `GradientClipping`")]
pub use super::GradientClipping as Clip;
#[deprecated(note = "renamed to `GridValues`")]
pub use super::GridValues as Choices;
#[deprecated(note = "renamed to `HaloExchange`")]
pub use super::HaloExchange as Halo;
#[deprecated(note = "renamed to `IntegerOrExpr`")]
pub use super::IntegerOrExpr as Extent;
#[deprecated(note = "renamed to `LearningRateSchedule`")]
pub use super::LearningRateSchedule as Schedule;
#[deprecated(note = "renamed to `LiteralOrExpr`")]
pub use super::LiteralOrExpr as Term;
#[deprecated(note = "renamed to `MemoryWarmUp`")]
pub use super::MemoryWarmUp as CatchUp;
#[deprecated(note = "renamed to `NumberOrExpr`")]
pub use super::NumberOrExpr as Factor;
#[deprecated(note = "renamed to `OrderedMap`")]
pub use super::OrderedMap as Ordered;
#[deprecated(note = "renamed to `RandomSearchValues`")]
pub use super::RandomSearchValues as Drawn;
#[deprecated(note = "renamed to `RankingCandidates`")]
pub use super::RankingCandidates as Candidates;
#[deprecated(note = "renamed to `SameTimeVisibility`")]
pub use super::SameTimeVisibility as Protocol;
#[deprecated(note = "renamed to `StructuralFeatures`")]
pub use super::StructuralFeatures as Structural;
#[deprecated(note = "renamed to `TaskSettings`")]
pub use super::TaskSettings as Objective;
#[deprecated(note = "renamed to `TemporalNeighborStrategy`")]
pub use super::TemporalNeighborStrategy as Pick;
