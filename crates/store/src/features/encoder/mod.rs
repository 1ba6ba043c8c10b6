//! The column encoder: what `encode` makes of a column of nodes, edges, events or graphs.
//!
//! A column is read once, as a [`RawColumn`]. Each split fits a [`ColumnEncoder`] to it, which a run saves.
//! Every step takes time and memory in proportion to the values, and not to the features that they become.

mod calendar;
pub(crate) mod categories;
mod numbers;
mod source;
pub(crate) mod splice;
pub(crate) mod text;
mod vocabulary;

use std::ops::Range;

use serde::{Deserialize, Serialize};

use self::categories::{CategoryCells, CategoryEncoder};
use self::numbers::{NumberCells, NumberEncoder};
pub(crate) use self::source::ColumnSource;
use self::text::{TermCounts, TextEncoder};
use crate::error::Result;
use crate::features::{Fill, Scale};
use crate::hash::ContentHasher;

/// The most values of one column that get a feature of their own, where features are held dense.
pub(crate) const MAX_DENSE_VALUES: usize = 255;
/// The most categories of a sparse column that get their own feature. A first layer of width 64 then just fits a
/// parameter's limit.
const MAX_SPARSE_CATEGORIES: usize = 4_000_000;
/// The most terms of a sparse column of text that get their own feature. Further terms are rare, and would cost more
/// to train than they tell.
const MAX_SPARSE_TERMS: usize = 65_535;

/// How a column becomes features.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Encoding {
    /// The value.
    Number,
    /// The value's signed logarithm.
    Log,
    /// The value's quantile among the training rows.
    Rank,
    /// A feature for each value.
    Category,
    /// A feature for each value, of which a cell may have several.
    Set,
    /// Words and pairs of words, weighted by TF-IDF.
    Text,
    /// The hour, the weekday and the month, as cycles.
    Calendar,
}

impl Encoding {
    /// The name that a spec uses.
    pub fn name(self) -> &'static str {
        match self {
            Self::Number => "number",
            Self::Log => "log",
            Self::Rank => "rank",
            Self::Category => "category",
            Self::Set => "set",
            Self::Text => "text",
            Self::Calendar => "calendar",
        }
    }

    /// Whether the features stand for the values or the words that the training rows have.
    pub fn has_vocabulary(self) -> bool {
        matches!(self, Self::Category | Self::Set | Self::Text)
    }
}

/// Which column an encoder reads, and where its features go.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ColumnPlace {
    pub name: String,
    pub encoding: Encoding,
    /// The node type that the column belongs to, in a graph with a table for each type.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node_type: Option<String>,
    /// Which of several tables of edges have the column. Empty if there is one table.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tables: Vec<usize>,
    /// The nodes of `node_type` in the current data set.
    #[serde(skip)]
    pub nodes: Option<Range<usize>>,
    /// How many features of columns without an encoder come first. It keeps each type's features together.
    #[serde(skip)]
    pub after: usize,
}

/// A column as read, before anything is fitted.
#[derive(Debug)]
pub(crate) struct RawColumn {
    pub place: ColumnPlace,
    cells: Cells,
    is_dense: bool,
}

#[derive(Debug)]
enum Cells {
    Numbers(NumberCells),
    Categories(CategoryCells),
    Terms(TermCounts),
    /// Seconds since 1970, with NaN for null.
    Times(Vec<f64>),
}

/// A column's encoding, as fitted on the training rows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ColumnEncoder {
    #[serde(rename = "column")]
    pub place: ColumnPlace,
    fitted: Fitted,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Fitted {
    Numbers(NumberEncoder),
    Categories(CategoryEncoder),
    Terms(TextEncoder),
    Cycles,
}

/// Appends a row's features, as their positions within the column and their values. Positions ascend.
type RowWriter<'a> = Box<dyn Fn(usize, &mut Vec<(u32, f32)>) + 'a>;

impl RawColumn {
    /// Reads a column. With a `saved` encoder it is read as in training, and what that lacks gets a note.
    pub fn read(
        source: &ColumnSource,
        place: ColumnPlace,
        is_dense: bool,
        saved: Option<&ColumnEncoder>,
    ) -> Result<Self> {
        let fitted = saved.map(|saved| &saved.fitted);
        let cells = match place.encoding {
            Encoding::Number | Encoding::Log | Encoding::Rank => {
                let saved = if let Some(Fitted::Numbers(saved)) = fitted { Some(saved) } else { None };
                Cells::Numbers(NumberCells::read(source, place.encoding, saved)?)
            }
            Encoding::Category | Encoding::Set => {
                let saved = if let Some(Fitted::Categories(saved)) = fitted { Some(saved) } else { None };
                Cells::Categories(CategoryCells::read(source, place.encoding, saved)?)
            }
            Encoding::Text => Cells::Terms(TermCounts::read(source)?),
            Encoding::Calendar => Cells::Times(calendar::read(source)?),
        };
        match (source.is_blank()?, saved) {
            (true, None) => return Err(source.error("the column has no values")),
            (true, Some(_)) => source.note("has no values, although the model reads it"),
            (false, _) => {}
        }
        Ok(Self { place, cells, is_dense })
    }

    /// Fits an encoder on these rows of the column's table.
    pub fn fit(&self, rows: &[u32], fill: Option<Fill>, scale: Option<Scale>) -> ColumnEncoder {
        let most = |if_sparse| if self.is_dense { MAX_DENSE_VALUES } else { if_sparse };
        let fitted = match &self.cells {
            Cells::Numbers(cells) => Fitted::Numbers(cells.fit(self.place.encoding, rows, fill, scale)),
            Cells::Categories(cells) => Fitted::Categories(cells.fit(rows, most(MAX_SPARSE_CATEGORIES))),
            Cells::Terms(cells) => Fitted::Terms(cells.fit(rows, most(MAX_SPARSE_TERMS))),
            Cells::Times(_) => Fitted::Cycles,
        };
        ColumnEncoder { place: self.place.clone(), fitted }
    }

    fn writer<'a>(&'a self, encoder: &'a ColumnEncoder) -> RowWriter<'a> {
        match (&self.cells, &encoder.fitted) {
            (Cells::Numbers(cells), Fitted::Numbers(own)) => own.writer(self.place.encoding, cells),
            (Cells::Categories(cells), Fitted::Categories(own)) => own.writer(cells),
            (Cells::Terms(cells), Fitted::Terms(own)) => own.writer(cells),
            (Cells::Times(times), Fitted::Cycles) => Box::new(|row, out| calendar::write(times[row], out)),
            _ => unreachable!("`is_sound` matches a saved encoder to its column's encoding"),
        }
    }

    pub fn bytes(&self) -> usize {
        match &self.cells {
            Cells::Numbers(cells) => cells.bytes(),
            Cells::Categories(cells) => cells.bytes(),
            Cells::Terms(cells) => cells.bytes(),
            Cells::Times(times) => size_of_val(&times[..]),
        }
    }

    /// Hashes the values, since features that were fitted on all rows do not fix those of a split.
    pub fn hash(&self, hasher: &mut ContentHasher) {
        hasher.raw(self.place.encoding.name().as_bytes());
        match &self.cells {
            Cells::Numbers(cells) => cells.hash(hasher),
            Cells::Categories(cells) => cells.hash(hasher),
            Cells::Terms(cells) => cells.hash(hasher),
            Cells::Times(times) => _ = hasher.each(times, |time| time.to_le_bytes()),
        }
    }
}

impl ColumnEncoder {
    pub fn width(&self) -> usize {
        match &self.fitted {
            Fitted::Numbers(own) => own.width(),
            Fitted::Categories(own) => own.width(),
            Fitted::Terms(own) => own.width(),
            Fitted::Cycles => calendar::WIDTH,
        }
    }

    /// Whether a saved encoder is valid. It may have been edited.
    pub fn is_sound(&self) -> bool {
        match (self.place.encoding, &self.fitted) {
            (Encoding::Number | Encoding::Log | Encoding::Rank, Fitted::Numbers(own)) => own.is_sound(),
            (Encoding::Category | Encoding::Set, Fitted::Categories(_)) => true,
            (Encoding::Text, Fitted::Terms(own)) => own.is_sound(),
            (Encoding::Calendar, Fitted::Cycles) => true,
            _ => false,
        }
    }
}
