use std::path::PathBuf;

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::{Diagnostic, Diagnostics};

pub(crate) type Result<T = (), E = Error> = std::result::Result<T, E>;

/// Why an experiment or a prediction failed.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Spec(Diagnostics),
    #[error(transparent)]
    Data(#[from] gnnc_store::Error),
    /// A flag, an argument or an environment variable is wrong.
    #[error("{0}")]
    Call(String),
    #[error(transparent)]
    Device(#[from] gnnc_backend::Error),
    #[error("training diverged in epoch {epoch}: {symptom}. Lower the learning rate, or set `train.clip`")]
    Diverged { epoch: u32, symptom: String },
    #[error(
        "the model is not finite before epoch 1. Look for a division by 0, or the log or root of a negative number"
    )]
    NotFinite,
    /// A layer's `require` on a tensor has failed.
    #[error("{0}")]
    Requirement(String),
    #[error("stopped on request")]
    Stopped,
    #[error(
        "each point that was to be trained to its end diverged. Lower the learning rate, or set `train.clip`"
    )]
    AllDiverged,
    #[error("cannot write {}: {cause}", path.display())]
    Write { path: PathBuf, cause: String },
    #[error("cannot start a thread: {0}")]
    Thread(String),
    #[error("the ranks have lost each other: {0}")]
    Ranks(String),
}

impl Error {
    /// Whether the spec, the data or the call is at fault, and not the run.
    pub fn is_bad_input(&self) -> bool {
        matches!(self, Self::Spec(_) | Self::Data(_) | Self::Call(_))
            && !matches!(self, Self::Data(gnnc_store::Error::Disk { .. }))
    }

    /// An error that points at `key` in the spec's text.
    pub(crate) fn at(
        document: &Document,
        key: &str,
        message: impl Into<String>,
        help: impl Into<String>,
    ) -> Self {
        Self::Spec(document.report(vec![Diagnostic::new(document.span_of(key), message).with_help(help)]))
    }
}
