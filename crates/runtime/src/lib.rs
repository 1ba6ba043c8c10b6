//! Executes plans: loads their data, draws their batches, trains, and writes the results.

mod alignment;
mod baseline;
mod batch;
mod data;
mod device;
mod error;
mod evaluate;
mod experiment;
mod feature_store;
mod folder;
mod gpu;
mod metrics;
mod pairs;
mod plan_file;
mod predict;
mod ranks;
mod readings;
mod report;
mod sampler;
mod spectrum;
mod stream;
mod survey;
mod tables;
#[cfg(test)]
mod tests;
mod train;
mod weights;
mod windows;

pub use data::DataSummary;
pub use device::Environment;
pub use error::Error;
pub use experiment::{Experiment, Outline};
pub use folder::{Checksums, RunFolder, write_whole};
pub use gpu::{Check, CudaSource, Diagnosis};
pub use plan_file::PlanFile;
pub use predict::{Prediction, Product, Request, predict, predict_links_of};
pub use ranks::World;
pub use report::{
    Baseline, Counters, EpochRecord, Event, Metrics, PointReport, PointStatus, RankReport, Report, RunReport,
    Scores, StageCost, SweepReport, Timing,
};
pub use spectrum::{Band, Bands, Spectrum, spectrum};
