//! Guesses which columns hold ids, ends, times and types.

use std::convert::Infallible;
use std::ops::ControlFlow;

use arrow_array::{Array, ArrayRef};
use rustc_hash::FxHashSet;

use super::Found;
use crate::ids::key;
use crate::load::matrix::MatrixReader;
use crate::load::series::times_of;
use crate::table::Table;
use crate::table::dates::UNCLEAR_DATES;
use crate::table::names::{self, numbered, simplified};
use crate::table::value::{Value, for_each, is_text};
use crate::{DateOrder, TextOptions};
use crate::{Error, Result};

/// Only a table's first columns are tried as ids or ends, unless their names point to others.
pub const TRIED_COLUMNS: usize = 8;
/// In a column without a name, numbers from here up are Unix times and no weights.
const EARLIEST_TIME: f32 = 1e8;

pub(super) fn assign(
    nodes: Option<&mut Found>,
    edges: &mut Found,
    graphs: Option<&mut Found>,
    guesses: &mut Vec<String>,
) -> Result<()> {
    let joined = nodes.as_ref().and_then(|nodes| join(&nodes.table, &edges.table));
    let ends =
        joined.map(|(_, ends)| ends).or(named_ends(&edges.table)).or_else(|| leading_ends(&edges.table));
    let [src, dst] =
        ends.ok_or_else(|| Error::file(&edges.file.path, "an edge list needs two columns of ids"))?;
    assign_edges(edges, [src, dst], guesses);

    let Some(nodes) = nodes else {
        guesses.push("nodes: the edges' ends; if these are two types, such as users and items, set `src_type` and `dst_type`".into());
        return Ok(());
    };
    let id = joined.map(|(id, _)| id).or(named(&nodes.table, names::ID)).unwrap_or(0);
    guesses.push(format!("nodes: {}, with ids in `{}`", nodes.label(), nodes.name(id)));
    nodes.assign("id", id);
    if let Some(graphs) = graphs {
        graphs.assign(
            "id",
            named(&graphs.table, names::GRAPH).or(named(&graphs.table, names::ID)).unwrap_or(0),
        );
        if let Some(graph) = named(&nodes.table, names::GRAPH) {
            nodes.assign("graph", graph);
        }
    }
    Ok(())
}

pub(super) fn assign_edges(edges: &mut Found, [src, dst]: [usize; 2], guesses: &mut Vec<String>) {
    guesses.push(format!("edges: {}, from `{}` to `{}`", edges.label(), edges.name(src), edges.name(dst)));
    edges.assign("src", src);
    edges.assign("dst", dst);
    let is_triple = !has_header(&edges.table) && [src, dst] == [0, 2];
    if let Some(kind) = named(&edges.table, names::TYPE).or(is_triple.then_some(1)) {
        edges.assign("type", kind);
    }
    if let Some(time) = named(&edges.table, names::TIME) {
        edges.settle_dates(time, guesses);
        guesses.extend(
            times_of(&edges.table, edges.name(time))
                .err()
                .map(|error| format!("time: none, because of {error}")),
        );
    }
    let is_time = |&time: &usize| {
        edges.table.times(edges.name(time)).is_ok_and(|all| !all.iter().any(|it| it.is_nan()))
    };
    let is_late = |&column: &usize| {
        edges
            .table
            .times(edges.name(column))
            .is_ok_and(|all| all.iter().all(|&it| it >= f64::from(EARLIEST_TIME)))
    };
    let mut unnamed =
        (dst + 1..edges.table.names().len().min(TRIED_COLUMNS)).filter(|_| !has_header(&edges.table));
    if let Some(time) = named(&edges.table, names::TIME).filter(is_time).or_else(|| unnamed.rfind(is_late)) {
        edges.assign("time", time);
    }
    let is_third = !has_header(&edges.table) && [src, dst] == [0, 1] && edges.table.names().len() > 2;
    let are_weights = |&column: &usize| {
        let most = if has_header(&edges.table) { f32::MAX } else { EARLIEST_TIME };
        let values =
            MatrixReader::new(&edges.table, &[edges.name(column)], None).and_then(|it| it.dense(None));
        values
            .is_ok_and(|all| all.width == 1 && all.values.iter().all(|&weight| 0.0 < weight && weight < most))
    };
    if let Some(weight) = named(&edges.table, names::WEIGHT).or(is_third.then_some(2)).filter(are_weights) {
        edges.assign("weight", weight);
    }
}

impl Found {
    pub fn label(&self) -> String {
        self.file.path.file_name().unwrap_or(self.file.path.as_os_str()).display().to_string()
    }

    pub fn name(&self, column: usize) -> &str {
        self.table.schema.field(column).name()
    }

    /// Dates that can be read two ways get the order in which they lie closer together.
    pub fn settle_dates(&mut self, column: usize, guesses: &mut Vec<String>) {
        let name = self.name(column).to_owned();
        if !matches!(self.table.times(&name), Err(Error::Cell { problem, .. }) if problem.ends_with(UNCLEAR_DATES))
        {
            return;
        }
        let read = |order| {
            let text = TextOptions { dates: Some(order), ..self.file.text.clone() };
            let table = Table::open(&self.file.path, &text).ok()?;
            let times = table.times(&name).ok()?;
            let span = times.iter().copied().fold(f64::MIN, f64::max)
                - times.iter().copied().fold(f64::MAX, f64::min);
            Some((span, text, table))
        };
        let orders = [DateOrder::DayFirst, DateOrder::MonthFirst].into_iter().filter_map(read);
        if let Some((_, text, table)) = orders.min_by(|a, b| a.0.total_cmp(&b.0)) {
            let [taken, other] =
                if text.dates == Some(DateOrder::DayFirst) { ["day", "month"] } else { ["month", "day"] };
            guesses.push(format!(
                "dates: `{name}` is taken to have the {taken} first; if not, set `dates: {other}_first`"
            ));
            (self.file.text, self.table) = (text, table);
        }
    }

    pub fn assign(&mut self, role: &'static str, column: usize) {
        let name = self.name(column).to_owned();
        self.file.roles.push((role, name));
    }
}

pub fn named(table: &Table, known: &[&str]) -> Option<usize> {
    let names: Vec<String> = table.names().into_iter().map(simplified).collect();
    known.iter().find_map(|known| names.iter().position(|name| name == known))
}

pub fn named_ends(edges: &Table) -> Option<[usize; 2]> {
    names::ends(&edges.names())
}

fn has_header(table: &Table) -> bool {
    table.names().iter().enumerate().any(|(column, name)| *name != numbered(column))
}

/// The first columns that could hold ids, without the index that pandas writes.
fn plain_columns(table: &Table) -> Vec<usize> {
    let is_index =
        |name: &str| has_header(table) && name == numbered(0) || name.starts_with("__index_level_");
    let fields = table.schema.fields().iter().enumerate().take(TRIED_COLUMNS);
    fields
        .filter(|(_, field)| !field.data_type().is_nested() && !is_index(field.name()))
        .map(|(at, _)| at)
        .collect()
}

/// The first two columns, or the outer ones of a head, a relation and a tail.
fn leading_ends(edges: &Table) -> Option<[usize; 2]> {
    let mut columns = plain_columns(edges);
    let is_id = |column: usize| simplified(edges.names()[column]).ends_with("id");
    // The rows' own ids, as in `call_id, caller, callee`.
    if let [first, second, third, ..] = columns[..]
        && is_id(first)
        && distinct_ids(edges, first).is_some()
        && !first_ids(edges, second).is_disjoint(&first_ids(edges, third))
        && is_id(second) == is_id(third)
    {
        columns.remove(0);
    }
    if let [head, relation, tail] = columns[..]
        && is_text(edges.schema.field(relation).data_type())
    {
        let [heads, relations, tails] = [head, relation, tail].map(|column| first_ids(edges, column));
        if heads.is_disjoint(&relations) && !heads.is_disjoint(&tails) {
            return Some([head, tail]);
        }
    }
    columns.first_chunk().copied()
}

/// A column of distinct ids in `nodes`, and the two columns of `edges` whose first values are all among them.
pub fn join(nodes: &Table, edges: &Table) -> Option<(usize, [usize; 2])> {
    let ends = named_ends(edges).map_or_else(|| plain_columns(edges), Vec::from);
    let samples: Vec<_> = ends.iter().map(|&column| first_ids(edges, column)).collect();
    let known = names::ID.iter().filter_map(|&name| named(nodes, &[name]));
    known.chain(plain_columns(nodes)).chain([0]).find_map(|id| {
        let ids = distinct_ids(nodes, id)?;
        let mut within =
            ends.iter().zip(&samples).filter(|(_, sample)| !sample.is_empty() && sample.is_subset(&ids));
        Some((id, [*within.next()?.0, *within.next()?.0]))
    })
}

/// A column's ids, if each row has one of its own.
pub fn distinct_ids(table: &Table, column: usize) -> Option<FxHashSet<String>> {
    let mut table = table.clone();
    table.read_as_ids(column);
    Some(spelt(&table.column(table.names().get(column)?).ok()?)).filter(|ids| ids.len() == table.rows())
}

/// The ids in a column's first batch. A fault is left for loading to report.
fn first_ids(table: &Table, column: usize) -> FxHashSet<String> {
    let (mut table, mut ids) = (table.clone(), FxHashSet::default());
    table.read_as_ids(column);
    if let Some(piece) = table.pieces.iter().position(|piece| !piece.is_empty()) {
        _ = table.scan(piece, &[column], 16, |batch| {
            ids = spelt(&batch.columns[0]);
            Ok(ControlFlow::Break(()))
        });
    }
    ids
}

fn spelt(column: &ArrayRef) -> FxHashSet<String> {
    let mut ids = FxHashSet::default();
    let Ok(()) = for_each(column, 0..column.len(), |_, id| {
        ids.extend((id != Value::Null).then(|| key(id).bare()));
        Ok::<_, Infallible>(())
    });
    ids
}
