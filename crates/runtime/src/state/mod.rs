//! What training changes and what a run keeps: weights, node memories, checkpoints and the saved model.

pub(crate) use self::checkpoint::{Checkpoint, CheckpointWriter, HostState, StaleRows};
use self::checksums::FOLDERS;
pub(crate) use self::checksums::{Checksums, EVENTS_FILE, HISTORY_FILE, INITIAL_FILES};
pub(crate) use self::device_memory::asynchronous;
pub(crate) use self::embeddings::DiskEmbeddings;
pub(crate) use self::files::{
    CHECKPOINT_FILE, CLAIM_FILE, MODEL_FILE, PARTIAL_PREFIX, PLAN_FILE, PLAN_PICTURE, RESULT_FILE, SPEC_FILE,
    check_version, failure, replace, unreadable, write_whole,
};
pub(crate) use self::memories::NodeMemories;
pub(crate) use self::memory_table::NodeRows;
pub(crate) use self::probes::ProbeTotals;
pub(crate) use self::progress::{EpochProgress, StepTotals, TrainingProgress};
pub(crate) use self::saved_model::SavedModel;
pub(crate) use self::signature::Signature;
pub(crate) use self::weights::{PretrainedWeights, Weights};

mod best;
mod checkpoint;
pub(crate) mod checksums;
mod device_memory;
mod embeddings;
pub(crate) mod files;
mod memories;
mod memory_table;
mod probes;
mod progress;
pub(crate) mod saved_model;
mod signature;
mod weights;
