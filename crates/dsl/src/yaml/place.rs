//! Finds the characters of a scalar in the file, so that a mistake inside an expression has its column.

use std::ops::Range;

use super::QuoteStyle;
use crate::diagnostic::{SourceTexts, Span, TextOrigin};

/// Where each byte of a scalar's text was written.
pub struct ScalarSourceMap {
    source: TextOrigin,
    /// The source range of each byte. White space has none of its own, because YAML folds and strips it.
    bytes: Vec<Range<usize>>,
    whole: Span,
}

impl ScalarSourceMap {
    /// Matches a scalar's text to its source. Every style of scalar keeps its visible characters in order, so
    /// the two texts can be read in step.
    pub fn new(text: &str, quotes: QuoteStyle, span: Span, sources: &SourceTexts) -> Self {
        let file = sources.text(span.source());
        let mut at = span.bytes().start + usize::from(quotes != QuoteStyle::None);
        let mut last_end = at;
        let mut bytes = Vec::with_capacity(text.len());
        for c in text.chars() {
            let mut place = last_end..last_end;
            while !c.is_whitespace()
                && let Some((length, blank)) = file.get(at..).and_then(|rest| next_written(rest, quotes))
            {
                at += length;
                if !blank {
                    (place, last_end) = (at - length..at, at);
                    break;
                }
            }
            bytes.extend(std::iter::repeat_n(place, c.len_utf8()));
        }
        Self { source: span.source(), bytes, whole: span }
    }

    pub fn span(&self, bytes: Range<usize>) -> Span {
        match self.bytes.get(bytes) {
            Some(places @ [first, ..]) => Span::new(self.source, first.start..places[places.len() - 1].end),
            _ => self.whole,
        }
    }
}

/// The bytes of source text that spell a scalar's next character, which may be an escape, and whether it is white
/// space.
fn next_written(rest: &str, quotes: QuoteStyle) -> Option<(usize, bool)> {
    let mut chars = rest.chars();
    match (chars.next()?, quotes) {
        ('\'', QuoteStyle::Single) => Some((2, false)),
        ('\\', QuoteStyle::Double) => {
            let length = match chars.next()? {
                'x' => 4,
                'u' => 6,
                'U' => 10,
                c => return Some((1 + c.len_utf8(), c.is_whitespace() || "tnvfrN_LP".contains(c))),
            };
            let code = u32::from_str_radix(rest.get(2..length)?, 16).ok()?;
            // A code that is not a character is half of a surrogate pair, and JSON writes the other half
            // next.
            Some(char::from_u32(code).map_or((2 * length, false), |c| (length, c.is_whitespace())))
        }
        (c, _) => Some((c.len_utf8(), c.is_whitespace())),
    }
}
