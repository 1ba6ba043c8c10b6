//! Mistakes in a spec, and the places that they point at.

mod location;
mod render;
mod wording;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

pub use location::{LocatedMistake, LocatedNote, Location};
pub use wording::either;
pub use wording::suggest;
pub(crate) use wording::{did_you_mean, quoted};

/// A report stops at this many mistakes, and so does the search for more.
pub(crate) const MAX_MISTAKES: usize = 100;

/// A range of bytes in the spec file, in a `--set` argument or in a library file. The default is the spec's start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    source: TextOrigin,
    start: u32,
    end: u32,
}

/// The text that a span points into.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum TextOrigin {
    #[default]
    Spec,
    /// A file that the spec extends or imports.
    File(u32),
    Override(u32),
    Library(u32),
}

impl Span {
    /// The span of some bytes. Texts are limited to far less than 4 GiB, so the offsets fit.
    pub(crate) fn new(source: TextOrigin, bytes: Range<usize>) -> Self {
        Self { source, start: bytes.start as u32, end: bytes.end.max(bytes.start) as u32 }
    }

    /// The least span that covers both, or `self` if they lie in different sources.
    pub fn to(self, other: Self) -> Self {
        if self.source != other.source {
            return self;
        }
        Self { source: self.source, start: self.start.min(other.start), end: self.end.max(other.end) }
    }

    /// Whether the span lies in a `--set` override, and not in a file.
    pub fn in_override(self) -> bool {
        matches!(self.source, TextOrigin::Override(_))
    }

    /// Whether the span lies in a built-in layer, and not in anything that the user wrote.
    pub fn in_library(self) -> bool {
        matches!(self.source, TextOrigin::Library(_))
    }

    pub(crate) fn source(self) -> TextOrigin {
        self.source
    }

    pub(crate) fn bytes(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// One mistake in a spec, with its location and message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub span: Span,
    pub message: String,
    pub help: Option<String>,
    /// Other places that explain the mistake.
    pub notes: Vec<(Span, String)>,
}

impl Diagnostic {
    pub fn new(span: Span, message: impl Into<String>) -> Self {
        Self { span, message: message.into(), help: None, notes: Vec::new() }
    }

    /// Adds advice on how to fix the mistake.
    #[must_use]
    pub fn with_help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    /// The message and the help on one line, without a place.
    pub fn sentence(&self) -> String {
        self.help.as_ref().map_or_else(|| self.message.clone(), |help| format!("{}; {help}", self.message))
    }

    /// Points at a second place, such as the use of the layer that holds the mistake.
    #[must_use]
    pub fn with_note(mut self, span: Span, note: impl Into<String>) -> Self {
        self.notes.push((span, note.into()));
        self
    }
}

/// The texts that spans point into.
#[derive(Debug, Default)]
pub(crate) struct SourceTexts {
    pub name: String,
    pub spec: String,
    pub overrides: Vec<String>,
    /// The name and the text of each file that the spec extends or imports.
    pub files: Vec<(String, String)>,
}

impl SourceTexts {
    /// The total length in bytes of the texts that the user wrote.
    pub fn bytes(&self) -> usize {
        let others = self.files.iter().map(|(_, text)| text).chain(&self.overrides);
        self.spec.len() + others.map(String::len).sum::<usize>()
    }

    pub fn text(&self, source: TextOrigin) -> &str {
        match source {
            TextOrigin::Spec => &self.spec,
            TextOrigin::File(index) => &self.files[index as usize].1,
            TextOrigin::Override(index) => self.overrides.get(index as usize).map_or("", String::as_str),
            TextOrigin::Library(index) => crate::library::FILES[index as usize].1,
        }
    }

    fn name(&self, source: TextOrigin) -> String {
        match source {
            TextOrigin::Spec => self.name.clone(),
            TextOrigin::File(index) => self.files[index as usize].0.clone(),
            TextOrigin::Override(_) => "--set".into(),
            TextOrigin::Library(index) => {
                format!("<library>/{}.yaml", crate::library::FILES[index as usize].0)
            }
        }
    }
}

/// Every mistake found in a spec, in the order of their places.
#[derive(Clone)]
pub struct Diagnostics {
    mistakes: Vec<Diagnostic>,
    sources: Arc<SourceTexts>,
}

impl Diagnostics {
    pub(crate) fn new(mut mistakes: Vec<Diagnostic>, sources: Arc<SourceTexts>) -> Self {
        // A YAML alias, or a layer used twice, reports one mistake several times, so duplicates are removed.
        mistakes.sort_by(|a, b| (a.span, &a.message).cmp(&(b.span, &b.message)));
        mistakes.dedup_by(|a, b| (a.span, &a.message) == (b.span, &b.message));
        mistakes.truncate(MAX_MISTAKES);
        Self { mistakes, sources }
    }

    pub fn len(&self) -> usize {
        self.mistakes.len()
    }

    pub fn is_empty(&self) -> bool {
        self.mistakes.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Diagnostic> {
        self.mistakes.iter()
    }

    /// Each mistake with its file, line and column, and the line itself.
    pub fn render(&self, color: bool) -> String {
        let mut parts: Vec<_> = self.iter().map(|it| render::mistake(it, &self.sources, color)).collect();
        if self.len() == MAX_MISTAKES {
            parts.push(format!("  Stopped at {MAX_MISTAKES} mistakes.\n"));
        }
        parts.join("\n")
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.render(false).trim_end())
    }
}

/// Prints the rendered report, so that a failed `unwrap` is readable.
impl fmt::Debug for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "\n{self}")
    }
}

impl std::error::Error for Diagnostics {}
