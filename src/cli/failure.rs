//! Why a command stopped, and the exit status that says so.

use std::path::Path;
use std::{fmt, io};

use gnnc::{Diagnostics, Error};

use super::console;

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
    /// Reports that a path which the user chose cannot be used.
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

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Spec(mistakes) => Self::Spec(mistakes),
            Error::Data { message, .. } => Self::Input(message),
            error => Self::Run(error.to_string()),
        }
    }
}
