//! `category` and `set`: a feature for each value that training rows share, and one for all the others.

use std::borrow::Cow;
use std::cell::LazyCell;

use arrow_array::{Array, ArrayRef, LargeStringArray};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::source::Part;
use super::vocabulary::frequent;
use super::{ColumnSource, Encoding, RowWriter};
use crate::error::Result;
use crate::hash::ContentHasher;
use crate::table::dates::as_text;
use crate::table::numbers::ListCells;
use crate::table::spelling::{Spellings, loose, plain, words};
use crate::table::text::number::{integer, integer_id};
use crate::table::value::{CellValue, for_each};

/// What may separate a set's members. A column uses the first that it has, since a member may hold a later one.
const SEPARATORS: [char; 3] = ['|', ';', ','];

/// The categories of each row of a column.
#[derive(Debug)]
pub struct CategoryCells {
    separator: Option<char>,
    /// Whether a variant spelling of a known category is that category.
    is_loose: bool,
    /// The distinct categories, in order.
    names: Vec<String>,
    /// Row `r` has the categories `members[offsets[r]..offsets[r + 1]]`, each once.
    offsets: Vec<usize>,
    members: Vec<u32>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CategoryEncoder {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    separator: Option<char>,
    /// The categories that have a feature of their own. All others share the feature after these.
    known: Vec<String>,
}

/// The separator that these columns of text use between a set's members.
pub fn separator_of<'a>(columns: impl Iterator<Item = &'a ArrayRef> + Clone) -> char {
    let occurs = |separator: &char| {
        let is_plain = |_, value| match value {
            CellValue::Text(text) if text.contains(*separator) && bracketed(text).is_none() => Err(()),
            _ => Ok(()),
        };
        columns.clone().any(|column| for_each(column, 0..column.len(), is_plain).is_err())
    };
    SEPARATORS.into_iter().find(occurs).unwrap_or(SEPARATORS[0])
}

/// The inside of a list as Python, JSON or PostgreSQL write it.
fn bracketed(text: &str) -> Option<&str> {
    let inside = |[open, close]: [char; 2]| text.trim().strip_prefix(open)?.strip_suffix(close);
    inside(['[', ']']).or_else(|| inside(['{', '}']))
}

/// The members of a cell of text.
pub fn members(text: &str, separator: Option<char>) -> Vec<Cow<'_, str>> {
    let Some(mut rest) = bracketed(text).map(str::trim) else {
        return text.split(|letter| Some(letter) == separator).map(Cow::from).collect();
    };
    if let Ok(names) = serde_json::from_str::<Vec<String>>(text) {
        return names.into_iter().map(Cow::from).collect();
    }
    // NumPy writes numbers without commas.
    let is_spaced = rest.split_whitespace().all(|item| item.parse::<f64>().is_ok());
    let mut found = Vec::new();
    while let Some(first) = rest.chars().next() {
        let quoted = matches!(first, '"' | '\'').then(|| rest[1..].split_once(first)).flatten();
        let ends = |letter: char| letter == ',' || is_spaced && letter.is_whitespace();
        let (member, after) = quoted.or_else(|| rest.split_once(ends)).unwrap_or((rest, ""));
        found.push(member.into());
        rest = after.trim_start_matches(|letter: char| letter == ',' || letter.is_whitespace());
    }
    found
}

/// Every mention of a category, as it is written, and where each row's mentions end.
#[derive(Default)]
struct Mentions {
    names: arrow_array::builder::LargeStringBuilder,
    count: usize,
    ends: Vec<usize>,
}

impl Mentions {
    fn add(&mut self, name: &str) {
        let name = plain(name);
        if !name.is_empty() {
            self.names.append_value(name);
            self.count += 1;
        }
    }

    fn add_value(&mut self, value: CellValue) -> Result<(), String> {
        match value.whole() {
            CellValue::Null => {}
            CellValue::Float(number) if number.is_nan() => {}
            CellValue::Other(_) => return Err(format!("expected a category, found {value}")),
            CellValue::Text(text) => self.add(text),
            other => self.add(&other.bare()),
        }
        Ok(())
    }

    fn add_column(&mut self, part: &Part, column: &ArrayRef, separator: Option<char>) -> Result<()> {
        let column = &as_text(column).unwrap_or_else(|| column.clone());
        let lists = ListCells::new(column);
        for_each(column, 0..column.len(), |row, value| {
            let added = match value {
                CellValue::Text(text) => {
                    members(text, separator).iter().for_each(|member| self.add(member));
                    Ok(())
                }
                CellValue::Other(_) if lists.is_list => {
                    let items = lists.items(row);
                    for_each(&items, 0..items.len(), |_, item| self.add_value(item))
                }
                other => self.add_value(other),
            };
            self.ends.push(self.count);
            added.map_err(|problem| part.error(row, problem))
        })
    }
}

impl CategoryCells {
    pub fn read(source: &ColumnSource, encoding: Encoding, saved: Option<&CategoryEncoder>) -> Result<Self> {
        let columns = source.parts().iter().map(Part::values).collect::<Result<Vec<_>>>()?;
        let separator = match saved {
            Some(saved) => saved.separator,
            None => (encoding == Encoding::Set).then(|| separator_of(columns.iter().flatten())),
        };
        let mut mentions = Mentions::default();
        for (part, column) in source.parts().iter().zip(&columns) {
            match column {
                Some(column) => mentions.add_column(part, column, separator)?,
                None => mentions.ends.resize(mentions.ends.len() + part.table.rows(), mentions.count),
            }
        }
        let (written, ends) = (mentions.names.finish(), mentions.ends);
        let spellings = source.parts()[0].table.spellings;
        // New data is matched to the saved spellings instead, however its own rows spell.
        let (names, numbers) =
            numbered(&written, if saved.is_some() { Some(Spellings::Keep) } else { spellings }).map_err(
                |(at, problem)| source.cell_error(ends.partition_point(|&end| end <= at), problem),
            )?;

        let is_loose = spellings != Some(Spellings::Keep);
        let mut cells = Self { separator, is_loose, names, offsets: vec![0], members: Vec::new() };
        let (mut start, mut own) = (0, Vec::new());
        for end in ends {
            own.extend_from_slice(&numbers[std::mem::replace(&mut start, end)..end]);
            own.sort_unstable();
            own.dedup();
            cells.members.append(&mut own);
            cells.offsets.push(cells.members.len());
        }
        if let Some(count @ 1..) = saved.map(|saved| saved.rows_with_others(&cells)) {
            source.note(&format!(
                "has values that were rare or unseen in training, and share a feature; rows: {count}"
            ));
        }
        Ok(cells)
    }

    fn row(&self, row: usize) -> &[u32] {
        &self.members[self.offsets[row]..self.offsets[row + 1]]
    }

    pub fn fit(&self, rows: &[u32], most: usize) -> CategoryEncoder {
        let mut counts = vec![0; self.names.len()];
        rows.iter().flat_map(|&row| self.row(row as usize)).for_each(|&member| counts[member as usize] += 1);
        let known =
            frequent((0..).zip(counts), most).into_iter().map(|(at, _)| self.names[at as usize].clone());
        CategoryEncoder { separator: self.separator, known: known.collect() }
    }

    pub fn bytes(&self) -> usize {
        // An encoder has its own copy of most names.
        let names: usize = self.names.iter().map(|name| 2 * (size_of::<String>() + name.len().max(32))).sum();
        names + size_of_val(&self.offsets[..]) + size_of_val(&self.members[..])
    }

    pub fn hash(&self, hasher: &mut ContentHasher) {
        hasher.sizes(&self.offsets).indices(&self.members);
    }
}

/// The distinct categories in order, and each mention's place among them. An error has the number of its mention.
fn numbered(
    written: &LargeStringArray,
    spellings: Option<Spellings>,
) -> Result<(Vec<String>, Vec<u32>), (usize, String)> {
    let canonical = words(written, spellings)?;
    // As among ids, `7.0` is 7 only if all the values are whole numbers.
    let are_whole = canonical.keys().all(|text| integer_id::<i128>(text).is_some());
    let mut spelt = Vec::from_iter(canonical.iter().map(|(&text, word)| {
        (word.name.strip_suffix(".0").filter(|_| are_whole).unwrap_or(&word.name), text)
    }));
    spelt.sort_unstable();
    let (mut names, mut places) = (Vec::new(), FxHashMap::default());
    for alike in spelt.chunk_by(|a, b| a.0 == b.0) {
        places.extend(alike.iter().map(|&(_, text)| (text, names.len() as u32)));
        names.push(alike[0].0.to_owned());
    }
    Ok((names, (0..written.len()).map(|at| places[written.value(at)]).collect()))
}

impl CategoryEncoder {
    pub fn width(&self) -> usize {
        self.known.len() + 1
    }

    /// The feature of each of a column's distinct categories.
    fn features_of(&self, cells: &CategoryCells) -> Vec<u32> {
        let exact: FxHashMap<&str, u32> = self.known.iter().map(String::as_str).zip(0..).collect();
        let are_whole = self.known.iter().all(|name| integer::<i128>(name).is_some());
        let alike =
            LazyCell::new(|| FxHashMap::from_iter(self.known.iter().map(|name| loose(name)).zip(0..)));
        let feature = |name: &String| {
            let as_whole = || exact.get(name.strip_suffix(".0").filter(|_| are_whole)?);
            let as_variant = || cells.is_loose.then(|| alike.get(&loose(name))).flatten();
            let found = exact.get(name.as_str()).or_else(as_whole).or_else(as_variant);
            found.copied().unwrap_or(self.known.len() as u32)
        };
        cells.names.iter().map(feature).collect()
    }

    /// The number of rows that have a category without a feature of its own.
    fn rows_with_others(&self, cells: &CategoryCells) -> usize {
        let features = self.features_of(cells);
        let is_other = |member: &u32| features[*member as usize] as usize == self.known.len();
        (0..cells.offsets.len() - 1).filter(|&row| cells.row(row).iter().any(is_other)).count()
    }

    pub fn writer<'a>(&self, cells: &'a CategoryCells) -> RowWriter<'a> {
        let features = self.features_of(cells);
        Box::new(move |row, out| {
            out.extend(cells.row(row).iter().map(|&member| (features[member as usize], 1.0)));
            out.sort_unstable_by_key(|&(feature, _)| feature);
            out.dedup();
        })
    }
}
