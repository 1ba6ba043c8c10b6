//! Decides what each feature column holds, and turns dates and categories into numbers.

use std::borrow::Cow;
use std::collections::BTreeSet;

use arrow_array::Array;
use arrow_schema::DataType;
use rustc_hash::{FxHashMap, FxHashSet};

use super::ReadOptions;
use super::node_tables::NodeTable;
use crate::error::{Error, Result};
use crate::features::reader::{EncodedColumn, MatrixReader, NO_COLUMN, OneHot};
use crate::features::transforms::{ColumnKind, ColumnTransform};
use crate::features::{TransformSource, Transforms};
use crate::graph::Ids;
use crate::table::Table;
use crate::table::dates::is_date_type;
use crate::table::id_columns::{key, whole_key};
use crate::table::spelling::{Spellings, loose, plain, words};
use crate::table::text::number::integer_id;
use crate::table::times::days;
use crate::table::value::{CellValue, for_each, is_text};
use crate::table::words::{ResembledType, likeness};

const MAX_CATEGORIES: usize = 10_000;

/// The feature columns, ready to be read.
pub struct FeatureColumns<'a> {
    /// A reader for each table of nodes.
    pub readers: Vec<MatrixReader<'a>>,
    pub transforms: Transforms,
    pub unseen_categories: Vec<(String, usize)>,
}

/// Returns the names of the feature columns to read from each table, and checks them before any is read.
pub fn names<'a>(
    tables: &'a [NodeTable],
    edges: &Table,
    options: &'a ReadOptions,
) -> Result<Vec<Vec<&'a str>>> {
    let names: Vec<_> = tables.iter().map(|nodes| names_in(nodes, options)).collect::<Result<_>>()?;
    let TransformSource::Fit { categorical, fill, scale } = &options.encode else { return Ok(names) };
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

fn names_in<'a>(nodes: &'a NodeTable, options: &'a ReadOptions) -> Result<Vec<&'a str>> {
    let table = &nodes.table;
    let names: Vec<&str> = match &options.encode {
        TransformSource::Apply(transforms) => {
            transforms.check().map_err(Error::Invalid)?;
            saved_for(nodes, transforms).map(|column| column.name.as_str()).collect()
        }
        TransformSource::Fit { categorical, .. } => {
            let mut names = match (&options.features, table.aliased("features")) {
                (Some(names), _) => names.iter().map(String::as_str).collect(),
                (None, own) if !own.is_empty() => own,
                _ => Vec::from_iter(table.has("features").then_some("features")),
            };
            let mut listed = positions(table, &names);
            for name in categorical.iter().filter(|name| table.has(name)) {
                if listed.insert(table.position(name)?) {
                    names.push(name);
                }
            }
            names
        }
    };
    names.iter().try_for_each(|name| table.position(name).map(drop))?;
    Ok(names)
}

/// The positions of the named columns, without those that the table lacks.
fn positions(table: &Table, names: &[impl AsRef<str>]) -> FxHashSet<usize> {
    let known = names.iter().map(AsRef::as_ref).filter(|name| table.has(name));
    known.filter_map(|name| table.position(name).ok()).collect()
}

fn saved_for<'a>(nodes: &'a NodeTable, saved: &'a Transforms) -> impl Iterator<Item = &'a ColumnTransform> {
    saved.columns.iter().filter(|column| column.node_type == nodes.name)
}

pub fn prepare<'a>(
    tables: &'a [NodeTable],
    names: &[Vec<&str>],
    encode: &TransformSource,
) -> Result<FeatureColumns<'a>> {
    let mut all = FeatureColumns {
        readers: Vec::new(),
        transforms: Transforms::new(Vec::new()),
        unseen_categories: Vec::new(),
    };
    tables.iter().zip(names).try_for_each(|(table, names)| add_table(&mut all, table, names, encode))?;
    Ok(all)
}

fn add_table<'a>(
    all: &mut FeatureColumns<'a>,
    own: &'a NodeTable,
    names: &[&str],
    encode: &TransformSource,
) -> Result<()> {
    let (table, ids) = (&own.table, &own.ids);
    let (saved, categorical, fills) = match encode {
        TransformSource::Apply(saved) => {
            let saved = Vec::from_iter(saved_for(own, saved));
            let converted =
                saved.iter().filter(|it| matches!(it.holds, ColumnKind::Categories(_) | ColumnKind::Dates));
            let converted = positions(table, &Vec::from_iter(converted.map(|it| &it.name)));
            (saved, converted, false)
        }
        TransformSource::Fit { categorical, fill, .. } => {
            (Vec::new(), positions(table, categorical), fill.is_some())
        }
    };
    let is_needed_whole = |name: &str| {
        let is_converted =
            |at: usize| categorical.contains(&at) || is_date_type(table.schema.field(at).data_type());
        table.has_text(name)
            || table.may_hold_serial_dates(name)
            || table.position(name).is_ok_and(is_converted)
    };
    let (mut reader, mut saved) = (MatrixReader::empty(table, Some(ids)), saved.iter());
    reader.each_column(names, is_needed_whole, |reader, nodes, name| {
        let (mut column, has_gaps) = match saved.next() {
            Some(&saved) => (saved.clone(), !saved.fill.is_empty()),
            None => (
                ColumnTransform::new(name, holds(nodes, name, categorical.contains(&nodes.position(name)?))?),
                fills,
            ),
        };
        column.node_type.clone_from(&own.name);
        column.nodes = own.name.as_ref().map(|_| own.first..own.first + ids.len());
        let is_missing = matches!(encode, TransformSource::Apply(_)) && is_blank(nodes, name)?;
        if is_missing {
            nodes.note(format!(
                "`{name}` of {} has no values, although the model reads it",
                nodes.file_name()
            ));
        }
        match &mut column.holds {
            ColumnKind::Categories(known) => {
                let (one_hot, unseen) = one_hot(nodes, name, known)?;
                all.unseen_categories.extend((unseen > 0).then(|| (name.into(), unseen)));
                reader.push_converted(name, EncodedColumn::OneHot(one_hot))?;
            }
            ColumnKind::Dates => {
                reader.push_converted(name, EncodedColumn::Days(rounded_days(nodes, name, ids, has_gaps)?))?
            }
            &mut ColumnKind::Numbers(width) if has_gaps && is_missing => {
                reader.push_gaps(name, width)?;
            }
            ColumnKind::Numbers(_) | ColumnKind::Booleans => {
                nodes.expect_numbers(name, "; to read the column as categories, list it in `categorical`")?;
                let found = reader.push(name, has_gaps)?;
                if let (ColumnKind::Numbers(width), TransformSource::Fit { .. }) = (&mut column.holds, encode)
                {
                    *width = found;
                } else if found != column.width() {
                    let problem =
                        format!("it has {found} numbers a row, and had {} in training", column.width());
                    return Err(nodes.column_error(name, problem));
                }
            }
        }
        all.transforms.columns.push(column);
        Ok(())
    })?;
    all.readers.push(reader);
    Ok(())
}

/// Whether a column has no value that would show its type or its width.
fn is_blank(nodes: &Table, name: &str) -> Result<bool> {
    Ok(nodes.schema.field(nodes.position(name)?).data_type().is_null()
        || nodes.has_text(name) && nodes.column(name)?.null_count() == nodes.rows())
}

/// Decides whether a column holds numbers, booleans, dates or categories. The reader finds the width of
/// numbers later.
fn holds(nodes: &Table, name: &str, is_categorical: bool) -> Result<ColumnKind> {
    let data_type = nodes.schema.field(nodes.position(name)?).data_type();
    if !is_categorical && !is_text(data_type) {
        return Ok(match data_type {
            DataType::Boolean => ColumnKind::Booleans,
            _ if is_date_type(data_type) || nodes.evident_serial_dates(name)?.is_some() => ColumnKind::Dates,
            _ => ColumnKind::Numbers(1),
        });
    }
    let column = nodes.column(name)?;
    match likeness(&column) {
        ResembledType::Numbers if !is_categorical => return Ok(ColumnKind::Numbers(1)),
        ResembledType::Dates if !is_categorical => return Ok(ColumnKind::Dates),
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
    // The category `7.0` is named `7`, unless the column also has `7` and some value that is not a whole
    // number. Then they are two different codes.
    let are_whole = found.iter().all(|name| integer_id::<i128>(name).is_some());
    let named = |name: &Cow<str>| match whole_key(CellValue::Text(name)).bare() {
        whole if are_whole || !found.contains(&*whole) => whole,
        _ => name.to_string(),
    };
    Ok(ColumnKind::Categories(BTreeSet::from_iter(found.iter().map(named)).into_iter().collect()))
}

/// Returns the category name for a number. Digits with a leading zero are treated as a code, not a number.
fn number_name(text: &str) -> Option<String> {
    if matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..]) {
        return None;
    }
    text.parse()
        .ok()
        .filter(|number: &f64| number.is_finite())
        .map(|number| CellValue::Float(number).whole().bare())
}

/// Encodes a column by the `known` categories, and counts the rows whose category is not among them.
fn one_hot(nodes: &Table, name: &str, known: &[String]) -> Result<(OneHot, usize)> {
    let numbers: FxHashMap<&str, u32> = known.iter().map(String::as_str).zip(0..).collect();
    let is_loose = nodes.spellings != Some(Spellings::Keep);
    let alike: FxHashMap<String, u32> =
        known.iter().filter(|_| is_loose).map(|it| loose(it)).zip(0..).collect();
    // One word in new data makes the whole column text, but `1.50` must still match the saved category 1.5.
    let are_numbers = known.iter().all(|name| number_name(name).as_ref() == Some(name));
    let find = |category: &str| {
        let as_number = || match whole_key(CellValue::Text(category)) {
            CellValue::Text(text) => numbers.get(&*number_name(text).filter(|_| are_numbers)?),
            whole => numbers.get(&*whole.bare()),
        };
        numbers.get(category).or_else(as_number).or_else(|| alike.get(&loose(category))).copied()
    };
    let (mut column_of, mut unseen) = (Vec::with_capacity(nodes.rows()), 0);
    each_category(nodes, name, &nodes.column(name)?, |category| {
        let number = category.as_deref().map(find);
        unseen += usize::from(number == Some(None));
        column_of.push(number.flatten().unwrap_or(NO_COLUMN));
        Ok(())
    })?;
    Ok((OneHot { width: known.len(), column_of }, unseen))
}

/// Visits each row's category as text, so that categories match across formats.
fn each_category<'a>(
    nodes: &Table,
    name: &str,
    column: &'a dyn Array,
    mut visit: impl FnMut(Option<Cow<'a, str>>) -> Result<(), String>,
) -> Result<()> {
    for_each(column, 0..column.len(), |row, value| {
        let visited = match key(value) {
            CellValue::Null => visit(None),
            CellValue::Float(number) if number.is_nan() => visit(None),
            CellValue::Text(text) => visit(Some(plain(text)).filter(|text| !text.is_empty())),
            CellValue::Other(_) => Err(format!("expected a category, found {value}")),
            other => visit(Some(other.bare().into())),
        };
        visited.map_err(|problem| nodes.cell_error(name, row, None, problem))
    })
}

fn rounded_days(nodes: &Table, name: &str, ids: &Ids, has_gaps: bool) -> Result<Vec<f32>> {
    let days = days(nodes, name)?;
    match days.iter().position(|day| day.is_nan()).filter(|_| !has_gaps) {
        Some(row) => {
            Err(nodes.cell_error(name, row, Some(ids.quoted(row)), "expected a date, found null".into()))
        }
        None => Ok(days.into_iter().map(|day| day as f32).collect()),
    }
}
