//! Executes plans: loads their data, samples mini-batches, trains, and writes the results.
//!
//! Each module imports only those before it in this order: `error`, `context`, `report`, `graph`, `batch`, `sample`,
//! `state`, `exec`, `task`, `train`, `infer`, `experiment`, `compat`.

mod batch;
mod compat;
mod context;
mod error;
mod exec;
mod experiment;
mod graph;
mod infer;
mod report;
mod sample;
mod state;
mod task;
#[cfg(test)]
mod tests;
mod train;

#[allow(deprecated)]
pub use compat::{Environment, Prediction, Product, Request, World, predict, spectrum};
pub use context::Context;
pub use context::comm::ProcessGroup;
pub use error::Error;
pub use experiment::Experiment;
pub use experiment::cuda_source::CudaSource;
pub use experiment::doctor::{Check, Diagnosis};
pub use experiment::folder::RunFolder;
pub use experiment::outline::Outline;
pub use experiment::plan_file::PlanFile;
pub use experiment::predictor::{PredictRequest, Predictor};
pub use experiment::spectrum::{Band, Bands, Spectrum};
pub use report::{
    Baseline, Counters, DataSummary, EpochRecord, Event, Metrics, PointReport, PointStatus, RankReport,
    Report, RunReport, Scores, StageCost, SweepReport, Timing,
};
pub use state::checksums::Checksums;
pub use state::files::write_whole;
pub use state::saved_model::SavedModel;
pub use task::query::OutputKind;
