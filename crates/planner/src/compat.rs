//! Released names that have since changed. Nothing in the workspace uses them.

#[deprecated(note = "renamed to `ProgramSegment`")]
pub type Leg = crate::ProgramSegment;

#[deprecated(note = "renamed to `DagNode`")]
pub type Step<'a> = crate::DagNode<'a>;

#[deprecated(note = "renamed to `BufferedParameter`")]
pub type Buffered = crate::BufferedParameter;

#[deprecated(note = "renamed to `ColumnsRead`")]
pub type Columns = crate::ColumnsRead;

#[deprecated(note = "renamed to `PassDecision`")]
pub type Decision = crate::PassDecision;

#[deprecated(note = "renamed to `GraphSize`")]
pub type Extent = crate::GraphSize;

#[deprecated(note = "renamed to `LoaderSettings`")]
pub type Loading = crate::LoaderSettings;

#[deprecated(note = "renamed to `KernelTimes`")]
pub type Measured = crate::KernelTimes;

#[deprecated(note = "renamed to `MemoryEstimate`")]
pub type Memory = crate::MemoryEstimate;

#[deprecated(note = "renamed to `ProbeTables`")]
pub type Probes = crate::ProbeTables;

#[deprecated(note = "renamed to `RankPartitioning`")]
pub type Ranks = crate::RankPartitioning;

#[deprecated(note = "renamed to `OptimizerTables`")]
pub type Rates = crate::OptimizerTables;

#[deprecated(note = "renamed to `ResultTables`")]
pub type Results = crate::ResultTables;

#[deprecated(note = "renamed to `ShardSize`")]
pub type Share = crate::ShardSize;

#[deprecated(note = "renamed to `WorkEstimate`")]
pub type Work = crate::WorkEstimate;

// A type alias would not carry variants, constructors or traits.
#[deprecated(note = "renamed to `Collective`")]
pub use crate::Collective as Exchange;
#[deprecated(note = "renamed to `DagAction`")]
pub use crate::DagAction as Action;
#[deprecated(note = "renamed to `EvaluationOutput`")]
pub use crate::EvaluationOutput as Goal;
#[deprecated(note = "renamed to `HostStage`")]
pub use crate::HostStage as Host;
#[deprecated(note = "renamed to `LazyStatistics`")]
pub use crate::LazyStatistics as Survey;
#[deprecated(note = "renamed to `MemorySource`")]
pub use crate::MemorySource as Writer;
#[deprecated(note = "renamed to `PassGuarantee`")]
pub use crate::PassGuarantee as Class;
#[deprecated(note = "renamed to `RunPhase`")]
pub use crate::RunPhase as Phase;
