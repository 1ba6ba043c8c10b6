//! `text`: hashed words and pairs of words, weighted by TF-IDF.
//!
//! Only the hashes that training rows share become features, so the first layer has no weights that never train.

use std::convert::Infallible;

use rayon::prelude::*;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use twox_hash::XxHash32;
use unicode_normalization::UnicodeNormalization;
use unicode_segmentation::UnicodeSegmentation;

use super::vocabulary::frequent;
use super::{ColumnSource, RowWriter};
use crate::error::Result;
use crate::hash::ContentHasher;
use crate::table::numbers::ListCells;
use crate::table::value::{CellValue, for_each};

/// The number of cells that are cut into words at once.
const CHUNK_ROWS: usize = 4096;

/// The terms of each row of a column. A term is the hash of a word, or of two words in a row.
#[derive(Debug)]
pub struct TermCounts {
    /// Row `r` has the terms `terms[offsets[r]..offsets[r + 1]]`.
    offsets: Vec<usize>,
    /// Each term, and how often its row has it. They ascend within a row.
    terms: Vec<[u32; 2]>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TextEncoder {
    /// The number of training rows.
    rows: usize,
    /// The terms that are features, in ascending order. A last feature marks a cell that has none of them.
    terms: Vec<u32>,
    /// For each term, the number of training rows that have it.
    counts: Vec<u32>,
}

/// Visits a text's words, as Unicode's rules cut them. Where a script has no spaces, each character is a word, so
/// that pairs of words are its pairs of characters.
pub fn each_word(text: &str, visit: impl FnMut(&str)) {
    let folded = if text.is_ascii() {
        text.to_ascii_lowercase()
    } else {
        String::from_iter(text.nfkc()).to_lowercase()
    };
    let is_emoji = |letter| matches!(letter, '\u{2600}'..='\u{27bf}' | '\u{1f000}'..='\u{1faff}');
    let is_word = |part: &&str| part.chars().any(|letter| letter.is_alphanumeric() || is_emoji(letter));
    folded.split_word_bounds().filter(is_word).for_each(visit);
}

fn terms_of(text: &str) -> Vec<[u32; 2]> {
    let (mut hashes, mut before) = (Vec::new(), None);
    each_word(text, |word| {
        let hash = XxHash32::oneshot(0, word.as_bytes());
        hashes.push(hash);
        hashes.extend(before.replace(hash).map(|before| XxHash32::oneshot(before, word.as_bytes())));
    });
    hashes.sort_unstable();
    hashes.chunk_by(|a, b| a == b).map(|run| [run[0], run.len() as u32]).collect()
}

impl TermCounts {
    pub fn read(source: &ColumnSource) -> Result<Self> {
        let mut counts = Self { offsets: vec![0], terms: Vec::new() };
        for part in source.parts() {
            let Some(column) = part.values()? else {
                counts.offsets.resize(counts.offsets.len() + part.table.rows(), counts.terms.len());
                continue;
            };
            for first in (0..column.len()).step_by(CHUNK_ROWS) {
                let (lists, mut texts) = (ListCells::new(&column), Vec::new());
                for_each(&column, first..column.len().min(first + CHUNK_ROWS), |row, value| {
                    let text = if lists.is_list && value != CellValue::Null {
                        joined(&lists.items(row))
                    } else {
                        as_words(value)
                    };
                    texts.push(text.ok_or_else(|| part.error(row, format!("expected text, found {value}")))?);
                    Ok(())
                })?;
                for terms in Vec::<_>::from_par_iter(texts.par_iter().map(|text| terms_of(text))) {
                    counts.terms.extend(terms);
                    counts.offsets.push(counts.terms.len());
                }
            }
        }
        Ok(counts)
    }

    fn row(&self, row: usize) -> &[[u32; 2]] {
        &self.terms[self.offsets[row]..self.offsets[row + 1]]
    }

    pub fn fit(&self, rows: &[u32], most: usize) -> TextEncoder {
        let mut counts = FxHashMap::<u32, u32>::default();
        for [term, _] in rows.iter().flat_map(|&row| self.row(row as usize)) {
            *counts.entry(*term).or_default() += 1;
        }
        let (terms, counts) = frequent(counts.into_iter(), most).into_iter().unzip();
        TextEncoder { rows: rows.len(), terms, counts }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.offsets[..]) + size_of_val(&self.terms[..])
    }

    pub fn hash(&self, hasher: &mut ContentHasher) {
        hasher.sizes(&self.offsets).indices(self.terms.as_flattened());
    }
}

fn as_words(value: CellValue) -> Option<String> {
    match value.whole() {
        CellValue::Null => Some(String::new()),
        CellValue::Float(number) if number.is_nan() => Some(String::new()),
        CellValue::Other(_) => None,
        other => Some(other.bare()),
    }
}

/// A list of words or sentences as one text.
fn joined(items: &dyn arrow_array::Array) -> Option<String> {
    let mut texts = Vec::new();
    let Ok(()) = for_each(items, 0..items.len(), |_, item| {
        // A list of floats is an embedding, and no text.
        texts.push(as_words(item).filter(|_| !matches!(item, CellValue::Float(_))));
        Ok::<_, Infallible>(())
    });
    Some(texts.into_iter().collect::<Option<Vec<_>>>()?.join(" "))
}

impl TextEncoder {
    pub fn width(&self) -> usize {
        self.terms.len() + 1
    }

    pub fn is_sound(&self) -> bool {
        self.terms.len() == self.counts.len()
            && self.terms.is_sorted_by(|a, b| a < b)
            && self.counts.iter().all(|&count| count as usize <= self.rows)
    }

    /// A row has unit length, and counts enter by their logarithm, so that a long cell weighs as much as a short one.
    pub fn writer<'a>(&'a self, cells: &'a TermCounts) -> RowWriter<'a> {
        let rarity = |&count: &u32| 1.0 + libm::log((1.0 + self.rows as f64) / (1.0 + f64::from(count)));
        let rarities = Vec::from_iter(self.counts.iter().map(rarity));
        Box::new(move |row, out| {
            let weighted = |&[term, count]: &[u32; 2]| {
                let at = self.terms.binary_search(&term).ok()?;
                Some((at as u32, (1.0 + libm::log(count.into())) * rarities[at]))
            };
            let weights = Vec::from_iter(cells.row(row).iter().filter_map(weighted));
            let length = libm::sqrt(weights.iter().map(|(_, weight)| weight * weight).sum());
            out.extend(weights.iter().map(|&(at, weight)| (at, (weight / length) as f32)));
            out.extend(weights.is_empty().then_some((self.terms.len() as u32, 1.0)));
        })
    }
}
