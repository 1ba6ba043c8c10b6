//! Decides when two spellings mean one category, class or type. It is never applied to ids.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::convert::Infallible;

use arrow_array::Array;
use rustc_hash::FxHashMap;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::decompose_compatible;

use super::value::{CellValue, for_each};

/// How to treat texts that differ only in letter case, accents or a final period.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spellings {
    /// All such texts take their commonest spelling.
    Merge,
    Keep,
}

/// The spelling that stands for a text, and a row that has it.
#[derive(Clone)]
pub struct CanonicalSpelling<'a> {
    pub name: Cow<'a, str>,
    pub row: usize,
}

/// Normalises the differences that never change a meaning: surrounding space, full-width forms, and how
/// accents are stored.
pub fn plain(text: &str) -> Cow<'_, str> {
    let is_blank = |letter: char| letter.is_whitespace() || matches!(letter, '\0' | '\u{200b}' | '\u{feff}');
    let text = text.trim_matches(is_blank);
    if text.is_ascii() {
        return text.into();
    }
    let mut narrow = String::with_capacity(text.len());
    for letter in text.chars() {
        match letter {
            '\u{a0}' | '\u{3000}' | '\u{ff01}'..='\u{ffee}' => {
                decompose_compatible(letter, |part| narrow.push(part))
            }
            _ => narrow.push(letter),
        }
    }
    narrow.nfc().collect::<String>().into()
}

/// Like `plain`, but also removes differences that seldom change a meaning: letter case, accents and a final
/// period.
pub fn loose(text: &str) -> String {
    let is_accent = |letter: &char| ('\u{300}'..='\u{36f}').contains(letter);
    let mut bare: String =
        plain(text).nfd().flat_map(char::to_lowercase).filter(|letter| !is_accent(letter)).collect();
    if bare.len() > 1 && bare.ends_with('.') {
        bare.pop();
    }
    bare
}

/// Maps each text of a column to its canonical spelling. `CO` and `Co` may be two things, so without
/// `spellings` such a pair is an error, reported at the rarer one's row.
pub fn words(
    column: &dyn Array,
    spellings: Option<Spellings>,
) -> Result<FxHashMap<&str, CanonicalSpelling<'_>>, (usize, String)> {
    let mut seen = FxHashMap::<&str, (usize, usize)>::default();
    let Ok(()) = for_each(column, 0..column.len(), |row, value| {
        if let CellValue::Text(text) = value {
            seen.entry(text).or_insert((row, 0)).1 += 1;
        }
        Ok::<_, Infallible>(())
    });
    let mut seen = Vec::from_iter(seen);
    seen.sort_unstable_by_key(|&(text, (_, count))| (Reverse(count), text));
    let (mut leaders, mut words) = (FxHashMap::<String, CanonicalSpelling>::default(), FxHashMap::default());
    for (text, (row, _)) in seen {
        let name = plain(text);
        let key = if spellings == Some(Spellings::Keep) { name.to_string() } else { loose(text) };
        let leader = leaders.entry(key).or_insert_with(|| CanonicalSpelling { name: name.clone(), row });
        if spellings.is_none() && leader.name != name {
            let [own, other] = [text, &leader.name].map(CellValue::Text);
            let problem = format!(
                "{own} differs from {other} only in letter case, accents or a final period; \
                 set `dataset.spellings: merge` if they mean the same, or `keep` if not"
            );
            return Err((row, problem));
        }
        words.insert(text, leader.clone());
    }
    Ok(words)
}
