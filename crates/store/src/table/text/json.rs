//! JSON Lines: an object on each line. Values keep their spelling, so that no number loses digits.

use std::borrow::Cow;

use rustc_hash::FxHashMap;

use super::TextError;
use super::records::{CellSpan, line_after};
use super::rows::append;

const MAX_DEPTH: usize = 32;
/// The most cells in a block. It bounds memory when every row has different keys.
const MAX_BLOCK_CELLS: usize = 1 << 24;

/// The cells of each object, in the order of `names`.
pub(super) fn cells(text: &mut String, names: &[String]) -> Result<Vec<CellSpan>, TextError> {
    let columns: FxHashMap<&str, usize> = names.iter().map(String::as_str).zip(0..).collect();
    let (mut cells, mut escaped) = (Vec::new(), Vec::new());
    let mut last_row_of = vec![usize::MAX; names.len()];
    members(text, |row, key, value| {
        let &column = columns.get(key).ok_or("the file changed while it was read")?;
        if std::mem::replace(&mut last_row_of[column], row) == row {
            return Err(format!("the key `{key}` is written twice"));
        }
        if (row + 1) * names.len() > MAX_BLOCK_CELLS {
            return Err(format!("the objects have {} keys between them, and share too few", names.len()));
        }
        cells.resize((row + 1) * names.len(), CellSpan::default());
        cells[row * names.len() + column] = value;
        if value.quoted
            && let Cow::Owned(unescaped) = unescape(text, value)?
        {
            escaped.push((row * names.len() + column, unescaped));
        }
        Ok(())
    })?;
    for (at, unescaped) in escaped {
        cells[at] = append(text, &unescaped);
    }
    Ok(cells)
}

/// Visits each member's row, key and value. An object without members is a blank row.
pub(super) fn members(
    text: &str,
    mut visit: impl FnMut(usize, &str, CellSpan) -> Result<(), String>,
) -> Result<(), TextError> {
    let (mut start, mut row) = (0, 0);
    while start < text.len() {
        let end = line_after(text.as_bytes(), start);
        let mut line = JsonLineParser { text: text[..end].trim_ascii_end(), at: start };
        let is_blank = line.at >= line.text.len();
        if !is_blank && !["#", "//", "```"].iter().any(|mark| text[start..].starts_with(mark)) {
            let has_members = line.object(|key, value| visit(row, key, value));
            row += usize::from(has_members.map_err(|problem| TextError::new(start, problem))?);
        }
        start = end;
    }
    Ok(())
}

fn unescape(text: &str, string: CellSpan) -> Result<Cow<'_, str>, String> {
    let inside = &text[string.range()];
    if !inside.contains('\\') {
        return Ok(inside.into());
    }
    let unescaped = serde_json::from_str::<String>(&text[string.start as usize - 1..string.end as usize + 1]);
    unescaped.map(Cow::Owned).map_err(|_| "a string has an escape that is not JSON".into())
}

/// A parser of one line of JSON.
struct JsonLineParser<'a> {
    /// The block, up to the line's end.
    text: &'a str,
    at: usize,
}

impl JsonLineParser<'_> {
    fn object(
        &mut self,
        mut visit: impl FnMut(&str, CellSpan) -> Result<(), String>,
    ) -> Result<bool, String> {
        self.expect(b'{')?;
        let mut has_members = false;
        while !self.eat(b'}') {
            let key = unescape(self.text, self.string()?)?;
            self.expect(b':')?;
            visit(&key, self.value()?)?;
            has_members = true;
            if self.peek() != Some(b'}') {
                self.expect(b',')?;
            }
        }
        self.eat(b',');
        if self.peek().is_some() { Err(self.unexpected("the line's end")) } else { Ok(has_members) }
    }

    fn value(&mut self) -> Result<CellSpan, String> {
        let (first, start) = (self.peek(), self.at);
        match first {
            Some(b'"') => return self.string(),
            Some(b'[' | b'{') => self.nested()?,
            _ => {
                let is_part = |byte: &u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
                let word = &self.text[start..][..self.text[start..].bytes().take_while(is_part).count()];
                if !matches!(word, "true" | "false" | "null") && word.parse::<f64>().is_err() {
                    return Err(self.unexpected("a value"));
                }
                self.at += word.len();
                if word == "null" {
                    return Ok(CellSpan::default());
                }
            }
        }
        Ok(CellSpan::new(start, self.at, false))
    }

    /// Passes over a list or an object, which is read only if its column is used.
    fn nested(&mut self) -> Result<(), String> {
        let mut closers = Vec::new();
        loop {
            match self.peek() {
                Some(b'"') => {
                    self.string()?;
                    continue;
                }
                Some(b'[' | b'{') if closers.len() == MAX_DEPTH => {
                    return Err(format!("a value may nest at most {MAX_DEPTH} deep"));
                }
                Some(b'[') => closers.push(b']'),
                Some(b'{') => closers.push(b'}'),
                closer @ (None | Some(b']' | b'}')) if closers.pop() != closer => {
                    return Err(self.unexpected("the matching bracket"));
                }
                _ => {}
            }
            self.at += 1;
            if closers.is_empty() {
                return Ok(());
            }
        }
    }

    fn string(&mut self) -> Result<CellSpan, String> {
        self.expect(b'"')?;
        let (bytes, start) = (self.text.as_bytes(), self.at);
        while let Some(distance) = bytes.get(self.at..).and_then(|rest| memchr::memchr2(b'"', b'\\', rest)) {
            self.at += distance + 1;
            if bytes[self.at - 1] == b'"' {
                return Ok(CellSpan::new(start, self.at - 1, true));
            }
            self.at += 1;
        }
        Err("a string is not closed".into())
    }

    fn peek(&mut self) -> Option<u8> {
        let bytes = self.text.as_bytes();
        self.at += bytes[self.at..].iter().take_while(|byte| byte.is_ascii_whitespace()).count();
        bytes.get(self.at).copied()
    }

    fn eat(&mut self, byte: u8) -> bool {
        let is_there = self.peek() == Some(byte);
        self.at += usize::from(is_there);
        is_there
    }

    fn expect(&mut self, byte: u8) -> Result<(), String> {
        if self.eat(byte) { Ok(()) } else { Err(self.unexpected(&format!("`{}`", char::from(byte)))) }
    }

    fn unexpected(&self, expected: &str) -> String {
        let found =
            self.text[self.at..].chars().next().map_or("the line's end".into(), |found| format!("{found:?}"));
        format!("expected {expected}, found {found}; JSON Lines has one whole object on each line")
    }
}
