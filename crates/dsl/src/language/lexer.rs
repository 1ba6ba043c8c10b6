//! Cuts text into lines of tokens.

use crate::diagnostic::{Diagnostic, Span, quoted};
use crate::yaml::ScalarSourceMap;

/// The reserved words. `in` is not among them, because it also names the input's width.
pub const KEYWORDS: [&str; 13] =
    ["and", "def", "elif", "else", "false", "False", "for", "if", "not", "or", "return", "true", "True"];

/// The operators and punctuation, longest first so that the first match is the right one.
const SYMBOLS: [&str; 29] = [
    "**=", "//=", "**", "//", "<=", ">=", "==", "!=", "+=", "-=", "*=", "/=", "%=", "@=", "+", "-", "*", "/",
    "%", "@", "<", ">", "=", "(", ")", "[", "]", ",", ":",
];

/// The class of a token.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TokenKind {
    Name,
    /// A keyword or a symbol.
    Fixed,
    Number,
    Text,
    /// Text that is no token. It is reported when the parser reaches it.
    Invalid,
}

/// One word, number, text or symbol of the layer language.
#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub kind: TokenKind,
    pub text: &'a str,
    pub span: Span,
}

/// The tokens of one logical line, at least one. The line continues while a bracket is open, and after a
/// backslash.
pub struct TokenLine<'a> {
    pub indent: &'a str,
    pub tokens: Vec<Token<'a>>,
}

pub fn is_name(text: &str) -> bool {
    !text.is_empty() && token(text) == (TokenKind::Name, text.len())
}

pub fn lines<'a>(text: &'a str, places: &ScalarSourceMap) -> Vec<TokenLine<'a>> {
    let mut lines: Vec<TokenLine> = Vec::new();
    let (mut at, mut line_start, mut open_brackets) = (0, Some(0), 0usize);
    while let Some(c) = text[at..].chars().next() {
        let rest = &text[at..];
        at += match c {
            '\n' if open_brackets == 0 => {
                line_start = Some(at + 1);
                1
            }
            '#' => rest.find('\n').unwrap_or(rest.len()),
            '\\' if rest.starts_with("\\\n") => 2,
            _ if c.is_whitespace() => c.len_utf8(),
            _ => {
                let (kind, length) = token(rest);
                match c {
                    '(' | '[' => open_brackets += 1,
                    ')' | ']' => open_brackets = open_brackets.saturating_sub(1),
                    _ => {}
                }
                if let Some(start) = line_start.take() {
                    lines.push(TokenLine { indent: &text[start..at], tokens: Vec::new() });
                }
                if let Some(line) = lines.last_mut() {
                    line.tokens.push(Token {
                        kind,
                        text: &rest[..length],
                        span: places.span(at..at + length),
                    });
                }
                length
            }
        };
    }
    lines
}

/// The kind and the length of the token that `rest` starts with.
fn token(rest: &str) -> (TokenKind, usize) {
    let in_word = |c: char| c.is_alphanumeric() || c == '_';
    if rest.strip_prefix('.').unwrap_or(rest).starts_with(|c: char| c.is_ascii_digit()) {
        let in_exponent = |at: usize, c| matches!(c, '+' | '-') && rest[..at].ends_with(['e', 'E']);
        let end = rest.char_indices().find(|&(at, c)| !(in_word(c) || c == '.' || in_exponent(at, c)));
        (TokenKind::Number, end.map_or(rest.len(), |(at, _)| at))
    } else if rest.starts_with(|c: char| c.is_alphabetic() || c == '_') {
        let length = rest.find(|c| !in_word(c)).unwrap_or(rest.len());
        (if KEYWORDS.contains(&&rest[..length]) { TokenKind::Fixed } else { TokenKind::Name }, length)
    } else if let Some(quote) = rest.chars().next().filter(|c| matches!(c, '"' | '\'')) {
        match rest[1..].find([quote, '\n']).map(|length| length + 1) {
            Some(end) if rest[end..].starts_with(quote) => (TokenKind::Text, end + 1),
            end => (TokenKind::Invalid, end.unwrap_or(rest.len())),
        }
    } else if let Some(symbol) = SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol)) {
        (TokenKind::Fixed, symbol.len())
    } else {
        (TokenKind::Invalid, rest.ceil_char_boundary(1))
    }
}

impl Token<'_> {
    /// The mistake of finding this token in place of `wanted`.
    pub fn unexpected(&self, wanted: &str) -> Diagnostic {
        if self.kind == TokenKind::Invalid && self.text.starts_with(['"', '\'']) {
            return Diagnostic::new(self.span, "this text has no closing quote");
        }
        let help = match self.text {
            "^" => Some("a power is written `a ** b`"),
            "&" | "|" | "!" => Some("conditions are joined with `and`, `or` and `not`"),
            "." => Some("values have no methods or attributes; call a function, as in `sum(h)`"),
            ";" => Some("write one statement on each line"),
            "return" => Some("the last line is the result; leave `return` out"),
            "=" => Some("a comparison is written `==`, and a line assigns only once"),
            _ => None,
        };
        Diagnostic {
            help: help.map(String::from),
            ..Diagnostic::new(self.span, format!("expected {wanted}, found {}", quoted(self.text)))
        }
    }
}
