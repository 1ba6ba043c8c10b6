//! Proposes an encoding for a column whose type alone would serve a model badly.

use std::convert::Infallible;

use arrow_array::ArrayRef;
use arrow_schema::DataType;
use rustc_hash::FxHashMap;

use crate::features::Encoding;
use crate::features::encoder::categories::{members, separator_of};
use crate::features::encoder::text::each_word;
use crate::table::spelling::{loose, plain};
use crate::table::value::{CellValue, for_each, is_text};

/// The number of cells that are cut into words or members, and the bytes of each.
const SAMPLED_CELLS: usize = 2000;
const SAMPLED_BYTES: usize = 2000;
/// Up to this many categories, each a common one, serve as they are.
const FEW_CATEGORIES: usize = 100;
/// Names have fewer words than this on average, and a set's members have no more.
const SENTENCE_WORDS: usize = 3;
/// Numbers are skewed if the largest is this many times their median, and there are enough to tell.
const SKEW: f64 = 100.0;
const MIN_NUMBERS: usize = 50;

/// How often each of some values occurs.
#[derive(Default)]
struct Tally<T>(FxHashMap<T, usize>);

impl<T: std::hash::Hash + Eq> Tally<T> {
    fn add(&mut self, value: T) {
        *self.0.entry(value).or_default() += 1;
    }

    fn total(&self) -> usize {
        self.0.values().sum()
    }

    /// Whether the values occur twice on average.
    fn repeats(&self) -> bool {
        !self.0.is_empty() && 2 * self.0.len() <= self.total()
    }
}

/// `set`, `text` or `category`. `None` for a few categories, and for names and ids, from which nothing carries over.
pub fn of_words(column: &ArrayRef) -> Option<Encoding> {
    let (mut cells, mut sample) = (Tally::default(), Vec::new());
    let step = column.len().div_ceil(SAMPLED_CELLS).max(1);
    let Ok(()) = for_each(column, 0..column.len(), |row, value| {
        if let CellValue::Text(text) = value {
            cells.add(text);
            sample.extend((row % step == 0).then(|| &text[..text.floor_char_boundary(SAMPLED_BYTES)]));
        }
        Ok::<_, Infallible>(())
    });
    let separator = separator_of(std::iter::once(column));
    let (mut words, mut parts) = (Tally::default(), Tally::default());
    for text in &sample {
        each_word(text, |word| words.add(word.to_owned()));
        members(text, Some(separator)).iter().for_each(|member| parts.add(member.trim().to_owned()));
    }
    let are_few = cells.0.len() <= FEW_CATEGORIES && cells.repeats();
    // A comma is also part of many a plain category, such as `Portland, OR`.
    let is_set = 10 * parts.total() >= 11 * sample.len()
        && parts.repeats()
        && words.total() <= SENTENCE_WORDS * parts.total()
        && !(are_few && separator == ',');
    match () {
        () if is_set => Some(Encoding::Set),
        () if are_few => None,
        () if words.total() >= SENTENCE_WORDS * sample.len() && words.repeats() => Some(Encoding::Text),
        () => cells.repeats().then_some(Encoding::Category),
    }
}

/// Two spellings of one category or member of a set, if the column has any.
pub fn two_spellings(column: &ArrayRef, kind: Encoding) -> Option<[String; 2]> {
    let separator = (kind == Encoding::Set).then(|| separator_of(std::iter::once(column)));
    let mut firsts = FxHashMap::<String, String>::default();
    let found = for_each(column, 0..column.len(), |_, value| {
        let CellValue::Text(text) = value else { return Ok(()) };
        members(text, separator).iter().map(|member| plain(member)).try_for_each(|name| {
            let first = firsts.entry(loose(&name)).or_insert_with(|| name.to_string());
            if *first == name { Ok(()) } else { Err([name.into_owned(), first.clone()]) }
        })
    });
    found.err()
}

/// `log` for amounts and counts with a long tail, which scaling would squeeze into a point and a few outliers.
pub fn of_numbers(column: &ArrayRef) -> Option<Encoding> {
    let mut sizes = Vec::new();
    let Ok(()) = for_each(column, 0..column.len(), |_, value| {
        let number = match value {
            CellValue::Integer(number) => number as f64,
            CellValue::Float(number) => number,
            _ => f64::NAN,
        };
        sizes.extend((number.abs() > 0.0).then_some(number.abs()));
        Ok::<_, Infallible>(())
    });
    if sizes.len() < MIN_NUMBERS {
        return None;
    }
    let (middle, largest) = (sizes.len() / 2, sizes.iter().copied().fold(0.0, f64::max));
    // Below 1 the logarithm changes little.
    let median = sizes.select_nth_unstable_by(middle, f64::total_cmp).1.max(1.0);
    (largest > SKEW * median).then_some(Encoding::Log)
}

/// `set` for lists of words or whole numbers that are no rows of one length.
pub fn of_ragged_lists(data_type: &DataType) -> Option<Encoding> {
    use DataType::{FixedSizeList, LargeList, LargeListView, List, ListView};
    let (List(item) | LargeList(item) | FixedSizeList(item, _) | ListView(item) | LargeListView(item)) =
        data_type
    else {
        return None;
    };
    (is_text(item.data_type()) || item.data_type().is_integer()).then_some(Encoding::Set)
}
