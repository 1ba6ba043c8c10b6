//! Decides what each feature column holds, and turns dates and categories into numbers.

use std::borrow::Cow;
use std::collections::BTreeSet;

use arrow_array::Array;
use arrow_schema::DataType;
use rustc_hash::FxHashMap;

use super::LoadOptions;
use super::matrix::{Converted, MatrixReader, NO_COLUMN, OneHot};
use super::node_tables::NodeTable;
use crate::ids::key;
use crate::table::Table;
use crate::table::dates::{DAY, is_date_type};
use crate::table::spelling::{loose, plain, words};
use crate::table::value::{Value, for_each, is_text};
use crate::table::words::{Likeness, likeness};
use crate::transforms::{Column, Holds};
use crate::{Encode, Error, Ids, Result, Spellings, Transforms};

const MAX_CATEGORIES: usize = 10_000;

/// The feature columns, ready to be read.
pub struct Columns<'a> {
    /// One for each table of nodes.
    pub readers: Vec<MatrixReader<'a>>,
    pub transforms: Transforms,
    pub unseen_categories: Vec<(String, usize)>,
}

/// The columns to read from each table, checked before any work is done.
pub fn names<'a>(
    tables: &'a [NodeTable],
    edges: &Table,
    options: &'a LoadOptions,
) -> Result<Vec<Vec<&'a str>>> {
    let names: Vec<_> = tables.iter().map(|nodes| names_in(nodes, options)).collect::<Result<_>>()?;
    let Encode::Fit { categorical, fill, scale } = &options.encode else { return Ok(names) };
    let first = &tables[0].table;
    if let Some(absent) = categorical.iter().find(|name| tables.iter().all(|nodes| !nodes.table.has(name))) {
        if edges.has(absent) {
            return Err(edges.column_error(absent, "only the nodes' columns can be `categorical`"));
        }
        first.position(absent)?;
    }
    let has_features = names.iter().any(|names| !names.is_empty()) || options.transforms_events(edges);
    if !has_features && (fill.is_some() || scale.is_some()) {
        let problem =
            "there is nothing to fill or scale; name columns in `features`, of the nodes or of events";
        return Err(Error::file(&first.path, problem));
    }
    Ok(names)
}

fn names_in<'a>(nodes: &'a NodeTable, options: &'a LoadOptions) -> Result<Vec<&'a str>> {
    let table = &nodes.table;
    let names: Vec<&str> = match &options.encode {
        Encode::Apply(transforms) => {
            transforms.check().map_err(Error::Invalid)?;
            saved_for(nodes, transforms).map(|column| column.name.as_str()).collect()
        }
        Encode::Fit { categorical, .. } => {
            let mut names = match (&options.features, table.aliased("features")) {
                (Some(names), _) => names.iter().map(String::as_str).collect(),
                (None, own) if !own.is_empty() => own,
                _ => Vec::from_iter(table.has("features").then_some("features")),
            };
            for name in categorical.iter().filter(|name| table.has(name)) {
                if !names.iter().any(|other| is_same_column(table, name, other)) {
                    names.push(name);
                }
            }
            names
        }
    };
    names.iter().try_for_each(|name| table.position(name).map(drop))?;
    Ok(names)
}

fn is_same_column(table: &Table, one: &str, other: &str) -> bool {
    table.position(one).ok() == table.position(other).ok()
}

fn saved_for<'a>(nodes: &'a NodeTable, saved: &'a Transforms) -> impl Iterator<Item = &'a Column> {
    saved.columns.iter().filter(|column| column.node_type == nodes.name)
}

pub fn prepare<'a>(tables: &'a [NodeTable], names: &[Vec<&str>], encode: &Encode) -> Result<Columns<'a>> {
    let mut all = Columns {
        readers: Vec::new(),
        transforms: Transforms::new(Vec::new()),
        unseen_categories: Vec::new(),
    };
    tables.iter().zip(names).try_for_each(|(table, names)| add_table(&mut all, table, names, encode))?;
    Ok(all)
}

fn add_table<'a>(all: &mut Columns<'a>, own: &'a NodeTable, names: &[&str], encode: &Encode) -> Result<()> {
    let (nodes, ids) = (&own.table, &own.ids);
    let mut reader = MatrixReader::empty(nodes, Some(ids));
    let saved: Vec<_> =
        if let Encode::Apply(saved) = encode { saved_for(own, saved).collect() } else { Vec::new() };
    for (at, &name) in names.iter().enumerate() {
        let (mut column, has_gaps) = match encode {
            Encode::Apply(_) => (saved[at].clone(), !saved[at].fill.is_empty()),
            Encode::Fit { categorical, fill, .. } => {
                let is_categorical = categorical.iter().any(|other| is_same_column(nodes, name, other));
                (Column::new(name, holds(nodes, name, is_categorical)?), fill.is_some())
            }
        };
        column.node_type.clone_from(&own.name);
        column.nodes = own.name.as_ref().map(|_| own.first..own.first + ids.len());
        match &mut column.holds {
            Holds::Categories(known) => {
                let (one_hot, unseen) = one_hot(nodes, name, known)?;
                all.unseen_categories.extend((unseen > 0).then(|| (name.into(), unseen)));
                reader.push_converted(name, Converted::OneHot(one_hot))?;
            }
            Holds::Dates => {
                reader.push_converted(name, Converted::Numbers(days(nodes, name, ids, has_gaps)?))?
            }
            Holds::Numbers(_) | Holds::Booleans => {
                nodes.expect_numbers(name, "; to read the column as categories, list it in `categorical`")?;
                let found = reader.push(name, has_gaps)?;
                if let (Holds::Numbers(width), Encode::Fit { .. }) = (&mut column.holds, encode) {
                    *width = found;
                } else if found != column.width() {
                    let problem =
                        format!("it has {found} numbers a row, and had {} in training", column.width());
                    return Err(nodes.column_error(name, problem));
                }
            }
        }
        all.transforms.columns.push(column);
    }
    all.readers.push(reader);
    Ok(())
}

/// The width of numbers is left for the reader to find.
fn holds(nodes: &Table, name: &str, is_categorical: bool) -> Result<Holds> {
    let data_type = nodes.schema.field(nodes.position(name)?).data_type();
    if !is_categorical && !is_text(data_type) {
        return Ok(match data_type {
            DataType::Boolean => Holds::Booleans,
            _ if is_date_type(data_type) || nodes.evident_serial_dates(name)?.is_some() => Holds::Dates,
            _ => Holds::Numbers(1),
        });
    }
    let column = nodes.column(name)?;
    match likeness(&column) {
        Likeness::Numbers if !is_categorical => return Ok(Holds::Numbers(1)),
        Likeness::Dates if !is_categorical => return Ok(Holds::Dates),
        _ => {}
    }
    let mut found = BTreeSet::new();
    each_category(nodes, name, &column, |category| {
        found.extend(category);
        match found.len() > MAX_CATEGORIES {
            true => Err(format!("a column may have at most {MAX_CATEGORIES} categories")),
            false => Ok(()),
        }
    })?;
    let words = words(&column, nodes.spellings);
    for (text, word) in words.map_err(|(row, problem)| nodes.cell_error(name, row, None, problem))? {
        if plain(text) != word.name {
            found.remove(&plain(text));
        }
    }
    if found.is_empty() {
        return Err(nodes.column_error(name, "the column has no values"));
    }
    Ok(Holds::Categories(found.into_iter().map(Cow::into_owned).collect()))
}

/// Also counts the rows whose category is not among `known`.
fn one_hot(nodes: &Table, name: &str, known: &[String]) -> Result<(OneHot, usize)> {
    let numbers: FxHashMap<&str, u32> = known.iter().map(String::as_str).zip(0..).collect();
    let is_loose = nodes.spellings != Some(Spellings::Keep);
    let alike: FxHashMap<String, u32> =
        known.iter().filter(|_| is_loose).map(|it| loose(it)).zip(0..).collect();
    let find = |category: &str| numbers.get(category).or_else(|| alike.get(&loose(category))).copied();
    let (mut column_of, mut unseen) = (Vec::with_capacity(nodes.rows()), 0);
    each_category(nodes, name, &nodes.column(name)?, |category| {
        let number = category.as_deref().map(find);
        unseen += usize::from(number == Some(None));
        column_of.push(number.flatten().unwrap_or(NO_COLUMN));
        Ok(())
    })?;
    Ok((OneHot { width: known.len(), column_of }, unseen))
}

/// Categories are compared as text, so that they match across formats.
fn each_category<'a>(
    nodes: &Table,
    name: &str,
    column: &'a dyn Array,
    mut visit: impl FnMut(Option<Cow<'a, str>>) -> Result<(), String>,
) -> Result<()> {
    for_each(column, 0..column.len(), |row, value| {
        let visited = match key(value) {
            Value::Null => visit(None),
            Value::Float(number) if number.is_nan() => visit(None),
            Value::Text(text) => visit(Some(plain(text)).filter(|text| !text.is_empty())),
            Value::Other(_) => Err(format!("expected a category, found {value}")),
            other => visit(Some(other.bare().into())),
        };
        visited.map_err(|problem| nodes.cell_error(name, row, None, problem))
    })
}

fn days(nodes: &Table, name: &str, ids: &Ids, has_gaps: bool) -> Result<Vec<f32>> {
    let data_type = nodes.schema.field(nodes.position(name)?).data_type();
    let times = match data_type.is_numeric() {
        true => nodes
            .serial_dates(name)?
            .ok_or_else(|| nodes.column_error(name, "it holds numbers, and held dates in training"))?,
        false => nodes.times(name)?,
    };
    match times.iter().position(|time| time.is_nan()).filter(|_| !has_gaps) {
        Some(row) => {
            Err(nodes.cell_error(name, row, Some(ids.quoted(row)), "expected a date, found null".into()))
        }
        None => Ok(times.into_iter().map(|time| (time / DAY) as f32).collect()),
    }
}
