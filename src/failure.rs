//! Why a command stopped, and the exit status that says so.

use std::path::Path;
use std::{fmt, io};

use gnnc_dsl::diagnostic::Diagnostics;

use crate::console;

pub type Result<T = ()> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    /// Mistakes in a spec: exit status 2.
    Spec(Diagnostics),
    /// The data or the call is wrong: exit status 2.
    Input(String),
    /// The run failed, or missed an expectation: exit status 1.
    Run(String),
}

impl Failure {
    /// For a path that the user chose, and that cannot be used.
    pub fn at(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::Input(format!("{}: {cause}", path.display()))
    }

    pub fn show(&self) {
        match self {
            Self::Spec(mistakes) => console::diagnostics(mistakes),
            Self::Input(message) | Self::Run(message) => console::error(message),
        }
    }

    pub fn status(&self) -> u8 {
        if matches!(self, Self::Run(_)) { 1 } else { 2 }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Spec(mistakes) => mistakes.fmt(f),
            Self::Input(message) | Self::Run(message) => message.fmt(f),
        }
    }
}

impl From<Diagnostics> for Failure {
    fn from(mistakes: Diagnostics) -> Self {
        Self::Spec(mistakes)
    }
}

impl From<gnnc_store::Error> for Failure {
    fn from(error: gnnc_store::Error) -> Self {
        match error {
            gnnc_store::Error::Download { .. } | gnnc_store::Error::Disk { .. } => {
                Self::Run(error.to_string())
            }
            error => Self::Input(error.to_string()),
        }
    }
}

impl From<gnnc_runtime::Error> for Failure {
    fn from(error: gnnc_runtime::Error) -> Self {
        match error {
            gnnc_runtime::Error::Spec(mistakes) => Self::Spec(mistakes),
            error if error.is_bad_input() => Self::Input(error.to_string()),
            error => Self::Run(error.to_string()),
        }
    }
}
