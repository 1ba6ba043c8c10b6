//! Mistakes with their lines and columns, for other programs.

use serde::Serialize;

use super::{Diagnostics, SourceTexts, Span};

/// A mistake with its file, line and column, for tools to read.
#[derive(Debug, Default, Serialize)]
pub struct LocatedMistake {
    #[serde(flatten)]
    pub location: Location,
    pub message: String,
    pub help: Option<String>,
    pub notes: Vec<LocatedNote>,
}

/// A second place that explains a mistake.
#[derive(Debug, Serialize)]
pub struct LocatedNote {
    #[serde(flatten)]
    pub location: Location,
    pub message: String,
}

/// A range of a file. Lines and columns start at 1, and columns count characters. The end is just past the last
/// character.
#[derive(Debug, PartialEq, Eq, Serialize)]
pub struct Location {
    /// The file's name, which is empty for a spec that could not be read.
    pub file: String,
    pub line: usize,
    pub column: usize,
    pub end_line: usize,
    pub end_column: usize,
}

impl Default for Location {
    fn default() -> Self {
        Self { file: String::new(), line: 1, column: 1, end_line: 1, end_column: 1 }
    }
}

impl Location {
    fn of(span: Span, sources: &SourceTexts) -> Self {
        // As in the drawn report, the end of the text is the end of its last line.
        let text = sources.text(span.source).trim_end();
        let [(line, column), (end_line, end_column)] = [span.bytes().start, span.bytes().end].map(|offset| {
            let before = &text[..text.floor_char_boundary(offset)];
            let on_line = before.rsplit('\n').next().unwrap_or_default();
            (1 + before.matches('\n').count(), 1 + on_line.chars().count())
        });
        Self { file: sources.name(span.source), line, column, end_line, end_column }
    }
}

impl Diagnostics {
    pub fn located(&self) -> Vec<LocatedMistake> {
        let locate = |span| Location::of(span, &self.sources);
        let note = |(span, message): &(Span, String)| LocatedNote {
            location: locate(*span),
            message: message.clone(),
        };
        self.iter()
            .map(|mistake| LocatedMistake {
                location: locate(mistake.span),
                message: mistake.message.clone(),
                help: mistake.help.clone(),
                notes: mistake.notes.iter().map(note).collect(),
            })
            .collect()
    }
}
