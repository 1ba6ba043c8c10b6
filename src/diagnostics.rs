//! Mistakes and warnings that point at a line of a spec.

use std::fmt;

use gnnc_dsl::diagnostic as inner;
use serde::Serialize;

/// The mistakes or the warnings of one spec, in the order of their lines. `Display` shows each under its line.
#[derive(Clone, Debug)]
pub struct Diagnostics(pub(crate) inner::Diagnostics);

/// One mistake or warning. It serialises as `gnnc check --format json` prints it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Diagnostic {
    /// The text that is at fault.
    #[serde(flatten)]
    pub location: Location,
    /// What is wrong.
    pub message: String,
    /// What to try instead.
    pub help: Option<String>,
    /// Other lines that explain it, such as the call of the layer that holds the mistake.
    pub notes: Vec<RelatedLocation>,
}

/// A second piece of text that helps to explain a [`Diagnostic`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RelatedLocation {
    /// The text that it points at.
    #[serde(flatten)]
    pub location: Location,
    /// What that text has to do with the mistake.
    pub message: String,
}

/// A range of a spec's text. Lines and columns start at 1, and columns count characters.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Location {
    /// The file's name, or `--set` for an override. It is empty if the spec could not be read.
    pub file: String,
    /// The line of the first character.
    pub line: usize,
    /// The column of the first character.
    pub column: usize,
    /// The line of the last character.
    pub end_line: usize,
    /// The column just past the last character.
    pub end_column: usize,
}

impl Diagnostics {
    /// Whether there is nothing to report.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The diagnostics as data, for an editor or another program.
    pub fn to_vec(&self) -> Vec<Diagnostic> {
        let note = |note: inner::LocatedNote| RelatedLocation {
            location: Location::new(note.location),
            message: note.message,
        };
        let diagnostic = |found: inner::LocatedMistake| Diagnostic {
            location: Location::new(found.location),
            message: found.message,
            help: found.help,
            notes: found.notes.into_iter().map(note).collect(),
        };
        self.0.located().into_iter().map(diagnostic).collect()
    }

    /// The text that `Display` gives, with a terminal's colour codes.
    pub fn to_colored_text(&self) -> String {
        self.0.render(true).trim_end().into()
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One line, as in `spec.yaml:3:9: message; help`.
impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Location { file, line, column, .. } = &self.location;
        write!(f, "{file}:{line}:{column}: {}", self.message)?;
        self.help.iter().try_for_each(|help| write!(f, "; {help}"))
    }
}

impl Location {
    fn new(inner::Location { file, line, column, end_line, end_column }: inner::Location) -> Self {
        Self { file, line, column, end_line, end_column }
    }
}

/// The start of a file that has no name.
impl Default for Location {
    fn default() -> Self {
        Self::new(inner::Location::default())
    }
}
