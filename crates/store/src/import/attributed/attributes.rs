//! The attributes of nodes or of edges, each of which becomes a column of the type that all its values fit.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::types::Float32Type;
use arrow_array::{ArrayRef, BooleanArray, FixedSizeListArray, Float64Array, Int64Array, StringArray};
use arrow_schema::DataType;
use rustc_hash::FxHashMap;

use super::ParseResult;
use crate::import::array::MAX_WIDTH;
use crate::import::column::LazyColumn;
use crate::table::text::number::{boolean, integer, items};

const MAX_ATTRIBUTES: usize = 100_000;
/// The limit on a table's empty cells: a fixed number, plus a number for each value that the file gives.
const CELLS: (usize, usize) = (1 << 24, 256);
/// The bytes that a value takes apart from its text, allowing for a vector's spare capacity.
const VALUE_BYTES: usize = 2 * size_of::<(usize, AttributeValue)>();

/// The value of an attribute.
#[derive(Clone, Debug, PartialEq)]
pub enum AttributeValue {
    Bool(bool),
    Integer(i64),
    Float(f64),
    Text(String),
    /// Text whose type the format leaves open.
    Untyped(String),
    Numbers(Vec<f32>),
}

/// The attributes of one node or edge.
pub type AttributeRecord = Vec<(String, AttributeValue)>;

impl AttributeValue {
    /// Parses `text` as a number, a boolean or a list. Digits that a number would not preserve, such as
    /// `007`, give `None`.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        let is_code = text.bytes().all(|byte| byte.is_ascii_digit());
        let list = || items(text)?.map(|item| item.parse().ok()).collect::<Option<Vec<f32>>>();
        (integer(text).map(Self::Integer))
            .or_else(|| text.parse().ok().filter(|_| !is_code).map(Self::Float))
            .or_else(|| boolean(text).map(Self::Bool))
            .or_else(|| list().filter(|list| !list.is_empty()).map(Self::Numbers))
    }

    pub fn number(&self) -> Option<f64> {
        match *self {
            Self::Bool(value) => Some(value.into()),
            Self::Integer(value) => Some(value as f64),
            Self::Float(value) => Some(value),
            _ => None,
        }
    }

    /// Makes a list of numbers if all the items are numbers, and otherwise keeps the items as text.
    pub fn list(items: &[Self]) -> Self {
        let numbers = items.iter().map(|item| Some(item.number()? as f32)).collect::<Option<_>>();
        numbers.map_or_else(
            || Self::Text(Vec::from_iter(items.iter().map(Self::to_string)).join("|")),
            Self::Numbers,
        )
    }

    fn is_gap(&self) -> bool {
        match self {
            Self::Float(value) => value.is_nan(),
            Self::Text(text) | Self::Untyped(text) => text.trim().is_empty(),
            Self::Numbers(values) => values.is_empty(),
            _ => false,
        }
    }

    fn bytes(&self) -> usize {
        VALUE_BYTES
            + match self {
                Self::Text(text) | Self::Untyped(text) => text.capacity(),
                Self::Numbers(values) => 4 * values.capacity(),
                _ => 0,
            }
    }
}

impl fmt::Display for AttributeValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(value) => value.fmt(f),
            Self::Integer(value) => value.fmt(f),
            Self::Float(value) => value.fmt(f),
            Self::Text(text) | Self::Untyped(text) => text.fmt(f),
            Self::Numbers(values) => write!(f, "{values:?}"),
        }
    }
}

/// The attributes of all nodes or of all edges, by name.
#[derive(Default)]
pub struct AttributeTable {
    all: Vec<AttributeColumn>,
    places: FxHashMap<String, usize>,
}

/// The values of one attribute.
struct AttributeColumn {
    name: String,
    /// Each value with its row, in ascending order of rows.
    values: Vec<(usize, AttributeValue)>,
    /// The value of the rows that have none.
    default: Option<AttributeValue>,
    rows: usize,
}

impl AttributeTable {
    /// Adds a row's attributes, and gives the bytes that their values take.
    pub(super) fn add(&mut self, row: usize, record: AttributeRecord) -> ParseResult<usize> {
        let mut bytes = 0;
        for (name, value) in record {
            let attribute = self.named(name)?;
            if attribute.values.last().is_some_and(|last| last.0 >= row) {
                return Err(format!("the attribute `{}` is given twice", attribute.name));
            }
            bytes += value.bytes();
            attribute.values.push((row, value));
        }
        Ok(bytes)
    }

    pub fn set_default(&mut self, name: &str, value: AttributeValue) -> ParseResult {
        self.named(name.into())?.default = Some(value).filter(|value| !value.is_gap());
        Ok(())
    }

    fn named(&mut self, name: String) -> ParseResult<&mut AttributeColumn> {
        if let Some(&place) = self.places.get(&name) {
            return Ok(&mut self.all[place]);
        }
        let place = self.all.len();
        if place == MAX_ATTRIBUTES {
            return Err(format!("nodes and edges may each have at most {MAX_ATTRIBUTES} attributes"));
        }
        self.places.insert(name.clone(), place);
        self.all.push(AttributeColumn { name, values: Vec::new(), default: None, rows: 0 });
        Ok(&mut self.all[place])
    }

    /// An attribute's values, without the missing ones. After `settle`, they include the default for each row
    /// that takes it.
    pub(super) fn values(&self, name: &str) -> impl Iterator<Item = &AttributeValue> {
        let attribute = self.places.get(name).map(|&place| &self.all[place]);
        let all = attribute.into_iter().flat_map(|it| {
            let defaults = std::iter::repeat_n(it.default.as_ref(), it.rows.saturating_sub(it.values.len()));
            it.values.iter().map(|value| &value.1).chain(defaults.flatten())
        });
        all.filter(|value| !value.is_gap())
    }

    pub(super) fn holds_numbers(&self, name: &str) -> bool {
        self.values(name).next().is_some() && self.values(name).all(|value| value.number().is_some())
    }

    pub(super) fn remove(&mut self, name: &str) {
        if let Some(place) = self.places.remove(name) {
            (self.all[place].values, self.all[place].default) = Default::default();
        }
    }

    /// Renames an attribute. Gives false if there is none of that name, or the new name is taken.
    pub(super) fn rename(&mut self, name: &str, new: &str) -> bool {
        let is_possible = self.values(name).next().is_some() && self.values(new).next().is_none();
        if let Some(&place) = self.places.get(name).filter(|_| is_possible) {
            self.places.remove(name);
            self.places.insert(new.into(), place);
            self.all[place].name = new.into();
        }
        is_possible
    }

    /// Gives `value` to the rows that have none, and says whether there were any.
    pub(super) fn fill(&mut self, name: &str, value: AttributeValue, rows: usize) -> bool {
        let Some(attribute) = self.places.get(name).map(|&place| &mut self.all[place]) else { return false };
        let has_gaps = attribute.values.len() < rows && attribute.default.is_none();
        attribute.default.get_or_insert(value);
        has_gaps
    }

    /// Copies `rows`, which ascend, to new rows from `first` on. Gives the bytes that the copies take.
    pub(super) fn repeat(&mut self, rows: &[usize], first: usize) -> usize {
        let mut bytes = 0;
        for AttributeColumn { values, .. } in &mut self.all {
            let copy = |(row, value): &(usize, AttributeValue)| {
                Some((first + rows.binary_search(row).ok()?, value.clone()))
            };
            let copies = Vec::from_iter(values.iter().filter_map(copy));
            bytes += copies.iter().map(|copy| copy.1.bytes()).sum::<usize>();
            values.extend(copies);
        }
        bytes
    }

    /// Gives an attribute's untyped text a type, if all of that text fits one.
    pub(super) fn settle(&mut self, rows: usize) -> ParseResult {
        let values: usize = self.all.iter().map(|it| it.values.len()).sum();
        let width = |it: &AttributeColumn| match it.data_type() {
            DataType::FixedSizeList(_, width) => width as usize,
            _ => 1 + it.default.as_ref().map_or(0, |default| default.bytes() / (2 * VALUE_BYTES)),
        };
        for attribute in &mut self.all {
            attribute.rows = rows;
            let is_typed = |value: &AttributeValue| !matches!(value, AttributeValue::Untyped(text) if AttributeValue::parse(text).is_none());
            if attribute.known().all(is_typed) {
                for value in attribute.values.iter_mut().map(|it| &mut it.1).chain(&mut attribute.default) {
                    if let AttributeValue::Untyped(text) = value
                        && let Some(typed) = AttributeValue::parse(text)
                    {
                        *value = typed;
                    }
                }
            }
        }
        let empty = self.all.iter().map(|it| (rows - it.values.len()).saturating_mul(width(it)));
        if empty.fold(0, usize::saturating_add) > CELLS.0 + CELLS.1 * values {
            return Err(format!("{rows} rows of {} attributes would be nearly all gaps", self.all.len()));
        }
        Ok(())
    }

    pub(super) fn columns(&self) -> impl Iterator<Item = LazyColumn<'_>> {
        self.all.iter().filter(|it| it.known().next().is_some()).map(|attribute| {
            let data_type = attribute.data_type();
            LazyColumn::new(&attribute.name, data_type.clone(), move |rows| {
                Ok(attribute.read(&data_type, rows))
            })
        })
    }
}

impl AttributeColumn {
    fn known(&self) -> impl Iterator<Item = &AttributeValue> {
        self.values.iter().map(|value| &value.1).chain(&self.default).filter(|value| !value.is_gap())
    }

    fn data_type(&self) -> DataType {
        let width = |value: &AttributeValue| {
            if let AttributeValue::Numbers(values) = value { values.len() } else { 0 }
        };
        let first = self.known().next().map_or(0, width);
        match () {
            () if self.known().all(|value| matches!(value, AttributeValue::Bool(_))) => DataType::Boolean,
            () if self.known().all(|value| matches!(value, AttributeValue::Integer(_))) => DataType::Int64,
            () if self.known().all(|value| value.number().is_some()) => DataType::Float64,
            () if (1..=MAX_WIDTH).contains(&first) && self.known().all(|value| width(value) == first) => {
                DataType::new_fixed_size_list(DataType::Float32, first as i32, true)
            }
            () => DataType::Utf8,
        }
    }

    fn read(&self, data_type: &DataType, rows: Range<usize>) -> ArrayRef {
        let mut own =
            self.values[self.values.partition_point(|value| value.0 < rows.start)..].iter().peekable();
        let cells = rows.map(|row| {
            let value = own.next_if(|value| value.0 == row).map(|value| &value.1);
            value.or(self.default.as_ref()).filter(|value| !value.is_gap())
        });
        match *data_type {
            DataType::Boolean => Arc::new(
                cells.map(|cell| Some(*cell? == AttributeValue::Bool(true))).collect::<BooleanArray>(),
            ),
            DataType::Int64 => {
                let whole = |cell: &AttributeValue| {
                    if let AttributeValue::Integer(value) = *cell { Some(value) } else { None }
                };
                Arc::new(cells.map(|cell| whole(cell?)).collect::<Int64Array>())
            }
            DataType::Float64 => Arc::new(cells.map(|cell| cell?.number()).collect::<Float64Array>()),
            DataType::FixedSizeList(_, width) => {
                let lists = cells.map(|cell| match cell? {
                    AttributeValue::Numbers(values) => Some(values.iter().copied().map(Some)),
                    _ => None,
                });
                Arc::new(FixedSizeListArray::from_iter_primitive::<Float32Type, _, _>(lists, width))
            }
            _ => Arc::new(cells.map(|cell| cell.map(AttributeValue::to_string)).collect::<StringArray>()),
        }
    }
}
