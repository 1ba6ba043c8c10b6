//! Compiles a checked spec and a graph's statistics to a [`Plan`].
//!
//! It knows the data only as a [`layout::Schema`] and [`Statistics`], and the task only as its heads and its kind of graph.
//! The planner reads no file and no clock, and never learns the thread count. So the same spec and data
//! give the same arithmetic everywhere.

mod blocks;
mod buffer;
mod builder;
mod check;
mod compat;
mod compile;
mod cost;
mod dag;
mod demand;
mod disk;
mod distribute;
mod events;
mod explain;
mod fuse;
mod gradient;
mod head;
pub mod layout;
mod lazy;
mod loading;
mod lower;
mod memory;
mod optimizer;
mod passes;
mod plan;
mod sampling;
mod statistics;
#[cfg(test)]
mod tests;
mod type_shares;
mod warnings;
pub mod words;

pub use buffer::{BufferedParameter, learned_per_node};
pub use check::{ColumnsRead, check, columns_read, columns_read_on};
#[allow(deprecated, reason = "the released paths of the aliases")]
pub use compat::{
    Action, Buffered, Class, Columns, Decision, Exchange, Extent, Goal, Host, Leg, Loading, Measured, Memory,
    Phase, Probes, Ranks, Rates, Results, Share, Step, Survey, Work, Writer,
};
pub use compile::{DeviceBudget, compile, compile_for, compile_in_pieces};
pub use cost::WorkEstimate;
pub use dag::{Dag, DagAction, DagNode, HostStage, RunPhase};
pub use demand::MinimumMemory;
pub use disk::DiskLoading;
pub use distribute::{
    Collective, PIECE, ProgramSegment, RankPartitioning, ShardSize, check_ranks, kept_columns,
    sends_fresh_rows,
};
pub use explain::{Explanation, KernelTimes};
pub use lazy::{LazyParameter, LazyTable};
pub use loading::LoaderSettings;
pub use lower::{
    EvaluationOutput, MAX_ROW_WIDTH, MemorySource, NodeMemory, Parameter, ProbeTables, ResultTables,
};
pub use memory::{MemoryEstimate, SCORING_BYTES};
pub use optimizer::OptimizerTables;
pub use plan::{PassDecision, PassGuarantee, Plan, Stage};
pub use statistics::{
    BufferStatistics, DiskStatistics, GraphSize, HagForecast, LazyStatistics, PairCounts, Statistics,
    StreamStatistics,
};
pub use type_shares::TypeShares;
pub use warnings::{normalizes_by_weights, warnings};

/// The random stream of a named place in the model (FNV-1a).
pub fn stream_of(place: &str) -> u64 {
    place
        .bytes()
        .fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}
