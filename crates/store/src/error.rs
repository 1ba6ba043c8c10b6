//! The errors of reading, writing and downloading data.

use std::io;
use std::path::{Path, PathBuf};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A fault in a data set, or in what was asked of it.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
    /// A fault of a whole file or folder.
    #[error("{}: {problem}", path.display())]
    File { path: PathBuf, problem: String },
    /// A fault in the text of a table. Lines count from 1.
    #[error("{}, line {line}: {problem}", path.display())]
    Line { path: PathBuf, line: usize, problem: String },
    #[error("{}, column `{column}`: {problem}", path.display())]
    Column { path: PathBuf, column: String, problem: String },
    /// A bad value. Rows count from 0; `id` is the row's own id, where it has one.
    #[error(
        "{}, column `{column}`, row {row}{}: {problem}",
        path.display(),
        id.as_ref().map(|id| format!(" (id {id})")).unwrap_or_default()
    )]
    Cell { path: PathBuf, column: String, row: usize, id: Option<String>, problem: String },
    /// A fault of the network or of a server, which may be temporary.
    #[error("cannot download {address}: {problem}")]
    Download { address: String, problem: String },
    /// A fault of the files that gnnc keeps for itself, such as a full disk.
    #[error("{}: {problem}", path.display())]
    Disk { path: PathBuf, problem: String },
    /// A request that cannot be met.
    #[error("{0}")]
    Invalid(String),
}

impl Error {
    pub(crate) fn io(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::Io { path: path.into(), cause }
    }

    pub(crate) fn file(path: &Path, problem: impl ToString) -> Self {
        Self::File { path: path.into(), problem: problem.to_string() }
    }
}

/// Builds the end of a message about an unknown name: the nearest known name, or else a list of known names.
pub(crate) fn suggest(name: &str, known: &[&str]) -> String {
    const LISTED: usize = 12;
    let likeness = |other: &str| strsim::jaro_winkler(&name.to_lowercase(), &other.to_lowercase());
    let nearest = known.iter().rev().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    match nearest {
        None => String::new(),
        Some(nearest) if likeness(nearest) >= 0.8 => format!("; did you mean `{nearest}`?"),
        Some(_) if known.len() <= LISTED => format!("; found `{}`", known.join("`, `")),
        Some(_) => format!("; found `{}` and {} more", known[..LISTED].join("`, `"), known.len() - LISTED),
    }
}
