//! Draws a mistake with miette.

use miette::{
    GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, MietteError, MietteSpanContents,
    Report, Severity, SourceCode, SourceSpan, SpanContents,
};

use super::{Diagnostic, SourceTexts, Span};

/// Bytes shown on each side of a span's start. A spec may be JSON on one long line.
const REACH: usize = 120;

pub(super) fn mistake(mistake: &Diagnostic, sources: &SourceTexts, color: bool) -> String {
    let theme = if color { GraphicalTheme::unicode() } else { GraphicalTheme::unicode_nocolor() };
    let handler = GraphicalReportHandler::new_themed(theme).with_wrap_lines(false);
    let mut error = MietteDiagnostic::new(&mistake.message);
    error.help.clone_from(&mistake.help);
    let notes = mistake.notes.iter();
    let notes =
        notes.map(|(span, note)| (*span, MietteDiagnostic::new(note).with_severity(Severity::Advice)));

    let mut out = String::new();
    for (span, part) in std::iter::once((mistake.span, error)).chain(notes) {
        let report = match SourceLine::around(span, sources) {
            Some(excerpt) => {
                Report::new(part.with_label(LabeledSpan::underline(excerpt.marked))).with_source_code(excerpt)
            }
            None => Report::new(part),
        };
        handler.render_report(&mut out, report.as_ref()).expect("a string takes any text");
    }
    out
}

/// The line on which a span starts.
struct SourceLine {
    name: String,
    text: String,
    marked: SourceSpan,
    line: usize,
    column: usize,
}

impl SourceLine {
    fn around(span: Span, sources: &SourceTexts) -> Option<Self> {
        let source = sources.text(span.source).trim_end();
        if source.is_empty() {
            return None;
        }
        let (before, after) = source.split_at(source.floor_char_boundary(span.bytes().start));
        let line = before.matches('\n').count();
        let before = before.rsplit('\n').next()?;
        let column = before.chars().count();
        let before = &before[before.ceil_char_boundary(before.len().saturating_sub(REACH))..];
        let after = after.split('\n').next()?;
        let after = &after[..after.floor_char_boundary(REACH)];
        let (marked, after) = after.split_at(after.floor_char_boundary(span.bytes().len()));

        // Control characters would be commands to the terminal.
        let [before, marked, after] = [before, marked, after].map(|part| part.replace(char::is_control, " "));
        Some(Self {
            name: sources.name(span.source),
            text: format!("{before}{marked}{after}\n"),
            marked: (before.len(), marked.len()).into(),
            line,
            column,
        })
    }
}

impl SourceCode for SourceLine {
    fn read_span<'a>(
        &'a self,
        _: &SourceSpan,
        _: usize,
        _: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        let (name, whole) = (self.name.clone(), (0, self.text.len()).into());
        Ok(Box::new(MietteSpanContents::new_named(
            name,
            self.text.as_bytes(),
            whole,
            self.line,
            self.column,
            1,
        )))
    }
}
