//! Decides what each feature column holds, and turns dates and categories into numbers.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::ops::Range;

use arrow_array::Array;
use arrow_schema::DataType;
use rustc_hash::{FxHashMap, FxHashSet};

use super::ReadOptions;
use super::edges::feature_names;
use super::node_tables::NodeTable;
use crate::error::{Error, Result};
use crate::features::encoder::splice::RawColumns;
use crate::features::encoder::{ColumnEncoder, ColumnPlace, ColumnSource, MAX_DENSE_VALUES, RawColumn};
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
    /// For each table, a reader of the columns that `encode` does not name.
    pub readers: Vec<MatrixReader<'a>>,
    pub encoded: RawColumns,
    /// Unless they are a run's, these lack the encoders, which are yet to be fitted.
    pub transforms: Transforms,
    pub unseen_categories: Vec<(String, usize)>,
}

/// A table of nodes, edges or graphs, and which of its columns are features.
pub struct FeatureTable<'a> {
    table: &'a Table,
    /// The rows' ids, which errors name.
    ids: Option<&'a Ids>,
    /// The type of the table's nodes, and their numbers, if each type has a table.
    node_type: Option<String>,
    nodes: Option<Range<usize>>,
    /// Whether the features are always held dense, which limits the categories.
    is_dense: bool,
    plain: Vec<&'a str>,
    encoded: Vec<ColumnPlace>,
}

impl<'a> FeatureTable<'a> {
    pub fn of_dense(table: &'a Table, ids: Option<&'a Ids>) -> Self {
        Self {
            table,
            ids,
            node_type: None,
            nodes: None,
            is_dense: true,
            plain: Vec::new(),
            encoded: Vec::new(),
        }
    }

    fn of_nodes(own: &'a NodeTable) -> Self {
        let nodes = own.name.as_ref().map(|_| own.first..own.first + own.ids.len());
        Self {
            node_type: own.name.clone(),
            nodes,
            is_dense: false,
            ..Self::of_dense(&own.table, Some(&own.ids))
        }
    }

    /// Takes these columns, or else those of a run's transforms, and checks that the table has them.
    pub fn with_columns(
        mut self,
        listed: Vec<&'a str>,
        encoded: Vec<ColumnPlace>,
        source: &'a TransformSource,
    ) -> Result<Self> {
        let table = self.table;
        if let TransformSource::Apply(saved) = source {
            saved.check().map_err(Error::Invalid)?;
            self.plain = self.saved_columns(saved).map(|column| column.name.as_str()).collect();
            self.encoded = self.saved_encoders(saved).map(|encoder| encoder.place.clone()).collect();
        } else {
            let overridden = positions(table, &Vec::from_iter(encoded.iter().map(|column| &column.name)));
            self.plain = listed;
            self.plain.retain(|name| !table.position(name).is_ok_and(|at| overridden.contains(&at)));
            self.encoded = encoded;
        }
        for (at, leaf) in table.leaves().iter().enumerate() {
            let encoded =
                self.encoded.iter().filter(|column| column.is_in(at)).map(|column| column.name.as_str());
            let plain = self.plain.iter().copied().filter(|_| table.leaves().len() == 1);
            leaf.positions(&Vec::from_iter(plain.chain(encoded)))?;
        }
        table.positions(&self.plain)?;
        Ok(self)
    }

    pub fn is_empty(&self) -> bool {
        self.plain.is_empty() && self.encoded.is_empty()
    }

    fn saved_columns<'b>(&self, saved: &'b Transforms) -> impl Iterator<Item = &'b ColumnTransform> {
        saved.columns.iter().filter(|column| column.node_type == self.node_type)
    }

    fn saved_encoders<'b>(&self, saved: &'b Transforms) -> impl Iterator<Item = &'b ColumnEncoder> {
        saved.encoded.iter().filter(|encoder| encoder.place.node_type == self.node_type)
    }
}

/// Finds the feature columns of each table of nodes, and checks them before any is read.
pub fn of_nodes<'a>(
    tables: &'a [NodeTable],
    edges: &Table,
    options: &'a ReadOptions,
) -> Result<Vec<FeatureTable<'a>>> {
    let with_columns = |(at, nodes): (usize, &'a NodeTable)| {
        let encoded = options.encodings.nodes.get(at).into_iter().flatten();
        let encoded = encoded.map(|(name, encoding)| ColumnPlace::new(name, *encoding)).collect();
        FeatureTable::of_nodes(nodes).with_columns(
            listed_in(&nodes.table, options)?,
            encoded,
            &options.encode,
        )
    };
    let found: Vec<_> = tables.iter().enumerate().map(with_columns).collect::<Result<_>>()?;
    let TransformSource::Fit { categorical, fill, scale } = &options.encode else { return Ok(found) };
    let first = &tables[0].table;
    if let Some(absent) = categorical.iter().find(|name| tables.iter().all(|nodes| !nodes.table.has(name))) {
        if edges.has(absent) {
            let problem = "only the nodes' columns can be `categorical`; name it in the edges' `encode` as a `category`";
            return Err(edges.column_error(absent, problem));
        }
        first.position(absent)?;
    }
    let has_features = !found.iter().all(FeatureTable::is_empty) || options.transforms_other_tables(edges);
    if !has_features && (fill.is_some() || scale.is_some()) {
        let problem =
            "there is nothing to fill or scale; name columns in `features`, of the nodes or of events";
        return Err(Error::file(&first.path, problem));
    }
    Ok(found)
}

/// The columns that `features` and `categorical` name.
fn listed_in<'a>(table: &'a Table, options: &'a ReadOptions) -> Result<Vec<&'a str>> {
    let TransformSource::Fit { categorical, .. } = &options.encode else { return Ok(Vec::new()) };
    let mut names = match &options.features {
        Some(names) => names.iter().map(String::as_str).collect(),
        None => feature_names(table),
    };
    let mut listed = positions(table, &names);
    for name in categorical.iter().filter(|name| table.has(name)) {
        if listed.insert(table.position(name)?) {
            names.push(name);
        }
    }
    Ok(names)
}

/// The positions of the named columns, without those that the table lacks.
fn positions(table: &Table, names: &[impl AsRef<str>]) -> FxHashSet<usize> {
    let known = names.iter().map(AsRef::as_ref).filter(|name| table.has(name));
    known.filter_map(|name| table.position(name).ok()).collect()
}

pub fn prepare<'a>(tables: &[FeatureTable<'a>], encode: &TransformSource) -> Result<FeatureColumns<'a>> {
    let mut all = FeatureColumns {
        readers: Vec::new(),
        encoded: RawColumns::default(),
        transforms: Transforms::new(Vec::new()),
        unseen_categories: Vec::new(),
    };
    let mut encoders = Vec::new();
    for table in tables {
        add_plain(&mut all, table, encode)?;
        encoders.extend(add_encoded(&mut all, table, encode)?);
    }
    all.transforms.set_encoded(encoders);
    Ok(all)
}

/// Reads a table's encoded columns, and returns their saved encoders if there are any.
fn add_encoded(
    all: &mut FeatureColumns,
    own: &FeatureTable,
    encode: &TransformSource,
) -> Result<Vec<ColumnEncoder>> {
    if own.encoded.is_empty() {
        return Ok(Vec::new());
    }
    let mut saved = match encode {
        TransformSource::Apply(saved) => own.saved_encoders(saved).cloned().collect(),
        TransformSource::Fit { .. } => Vec::new(),
    };
    let (tables, after) =
        (ColumnSource::hold(own.table, &own.encoded)?, all.readers.iter().map(MatrixReader::width).sum());
    for (at, column) in own.encoded.iter().enumerate() {
        let place = ColumnPlace {
            node_type: own.node_type.clone(),
            nodes: own.nodes.clone(),
            after,
            ..column.clone()
        };
        if let Some(saved) = saved.get_mut(at) {
            saved.place.clone_from(&place);
        }
        let source = ColumnSource::new(&tables, column, own.ids);
        all.encoded.columns.push(RawColumn::read(&source, place, own.is_dense, saved.get(at))?);
    }
    Ok(saved)
}

fn add_plain<'a>(
    all: &mut FeatureColumns<'a>,
    own: &FeatureTable<'a>,
    encode: &TransformSource,
) -> Result<()> {
    let (table, ids) = (own.table, own.ids);
    let (saved, categorical, fills) = match encode {
        TransformSource::Apply(saved) => {
            let saved = Vec::from_iter(own.saved_columns(saved));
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
    let (most_categories, advice) = match own.is_dense {
        true => (MAX_DENSE_VALUES + 1, "; to read the column as categories, name it in `encode`"),
        false => (MAX_CATEGORIES, "; to read the column as categories, list it in `categorical`"),
    };
    let (mut reader, mut saved) = (MatrixReader::empty(table, ids), saved.iter());
    reader.each_column(&own.plain, is_needed_whole, |reader, nodes, name| {
        let (mut column, has_gaps) = match saved.next() {
            Some(&saved) => (saved.clone(), !saved.fill.is_empty()),
            None => {
                let is_categorical = categorical.contains(&nodes.position(name)?);
                (ColumnTransform::new(name, holds(nodes, name, is_categorical, most_categories)?), fills)
            }
        };
        column.node_type.clone_from(&own.node_type);
        column.nodes.clone_from(&own.nodes);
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
                nodes.expect_numbers(name, advice)?;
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
pub fn is_blank(nodes: &Table, name: &str) -> Result<bool> {
    Ok(nodes.schema.field(nodes.position(name)?).data_type().is_null()
        || nodes.has_text(name) && nodes.column(name)?.null_count() == nodes.rows())
}

/// Decides whether a column holds numbers, booleans, dates or categories. The reader finds the width of
/// numbers later.
fn holds(nodes: &Table, name: &str, is_categorical: bool, most: usize) -> Result<ColumnKind> {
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
        match found.len() > most {
            true => Err(format!(
                "a column may have at most {most} categories, unless `encode` names it as a `category` or as `text`"
            )),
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

fn rounded_days(nodes: &Table, name: &str, ids: Option<&Ids>, has_gaps: bool) -> Result<Vec<f32>> {
    let days = days(nodes, name)?;
    match days.iter().position(|day| day.is_nan()).filter(|_| !has_gaps) {
        Some(row) => Err(nodes.cell_error(
            name,
            row,
            ids.map(|ids| ids.quoted(row)),
            "expected a date, found null".into(),
        )),
        None => Ok(days.into_iter().map(|day| day as f32).collect()),
    }
}
