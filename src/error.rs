//! The API's error type, and which of its kinds each inner error is.

use std::path::Path;
use std::{fmt, io};

use crate::Diagnostics;

/// The result of any call that can fail.
pub type Result<T = (), E = Error> = std::result::Result<T, E>;

/// Why a call failed. `Display` gives the message that the command line prints.
///
/// ```
/// use gnnc::{Error, Session, Spec};
///
/// let spec = Spec::from_yaml("dataset: {generate: {}}\ntask: node_classification\nmodel: [gnc: classes]");
/// let Err(Error::Spec(mistakes)) = Session::new().check(&spec) else { panic!("there is no layer `gnc`") };
/// assert_eq!(mistakes.to_vec()[0].location.line, 3);
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Error {
    /// The spec has mistakes, or does not fit its data.
    Spec(Diagnostics),
    /// The data is wrong, or an argument, a file or an environment variable that the call depends on.
    #[non_exhaustive]
    Data {
        /// What is wrong, and where.
        message: String,
    },
    /// The inputs were accepted and the work failed: for example, training diverged or the disk is full.
    #[non_exhaustive]
    Run {
        /// What went wrong.
        message: String,
        /// Whether a fit failed only to write to its run folder, so that it can be resumed once that is mended.
        is_resumable: bool,
    },
    /// The session's [`CancelToken`](crate::CancelToken) stopped a fit. With a run folder, it left a checkpoint.
    Cancelled,
}

// The inner crates' errors have no `From`, which would make their types a part of this API.
impl Error {
    pub(crate) fn data(message: impl Into<String>) -> Self {
        Self::Data { message: message.into() }
    }

    pub(crate) fn run(cause: impl ToString) -> Self {
        Self::Run { message: cause.to_string(), is_resumable: false }
    }

    /// Reports that a path which the caller chose cannot be used.
    pub(crate) fn at(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::data(format!("{}: {cause}", path.display()))
    }

    pub(crate) fn from_dsl(mistakes: gnnc_dsl::diagnostic::Diagnostics) -> Self {
        Self::Spec(Diagnostics(mistakes))
    }

    pub(crate) fn from_store(error: gnnc_store::Error) -> Self {
        match error {
            gnnc_store::Error::Download { .. } | gnnc_store::Error::Disk { .. } => Self::run(error),
            error => Self::data(error.to_string()),
        }
    }

    pub(crate) fn from_runtime(error: gnnc_runtime::Error) -> Self {
        match error {
            gnnc_runtime::Error::Spec(mistakes) => Self::from_dsl(mistakes),
            gnnc_runtime::Error::Stopped => Self::Cancelled,
            error if error.is_bad_input() => Self::data(error.to_string()),
            error => Self::run(error),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Spec(mistakes) => mistakes.fmt(f),
            Self::Data { message } | Self::Run { message, .. } => message.fmt(f),
            Self::Cancelled => gnnc_runtime::Error::Stopped.fmt(f),
        }
    }
}

impl std::error::Error for Error {}
