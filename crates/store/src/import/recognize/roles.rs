//! Guesses which columns hold ids, ends, times and types.

use std::convert::Infallible;
use std::ops::ControlFlow;

use arrow_array::{Array, ArrayRef};
use rustc_hash::FxHashSet;

use super::{FoundTable, doubts, listing};
use crate::error::{Error, Result};
use crate::features::reader::MatrixReader;
use crate::table::Table;
use crate::table::dates::{UNCLEAR_DATES, is_date_type};
use crate::table::id_columns::key;
use crate::table::names::{self, numbered, simplified};
use crate::table::text::{DateOrder, TextOptions};
use crate::table::times::times_of;
use crate::table::value::{CellValue, for_each, is_text};
use crate::table::words::{ResembledType, likeness};
use crate::time::StepCalendar;

/// Only a table's first columns are tried as ids or ends, unless their names point to others.
pub const TRIED_COLUMNS: usize = 8;
/// In an unnamed column, numbers from this value up are read as Unix times rather than weights.
const EARLIEST_TIME: f32 = 1e8;

pub(super) fn assign(
    nodes: Option<&mut FoundTable>,
    edges: &mut FoundTable,
    graphs: Option<&mut FoundTable>,
    guesses: &mut Vec<String>,
) -> Result<()> {
    let joined = nodes.as_ref().and_then(|nodes| join(&nodes.table, &edges.table));
    let known = joined.map(|(_, ends)| ends).or(named_ends(&edges.table));
    let [src, dst] = known.or_else(|| leading_ends(&edges.table)).ok_or_else(|| {
        let is_timed = edges.table.names().into_iter().any(is_named_as_time);
        let advice =
            if is_timed { ", and a series its time in one column, such as 2024-01-31 13:00" } else { "" };
        Error::file(&edges.file.path, format!("an edge list needs two columns of ids{advice}"))
    })?;
    if known.is_none() {
        doubts::check(edges, [src, dst])?;
    }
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

pub(super) fn assign_edges(edges: &mut FoundTable, [src, dst]: [usize; 2], guesses: &mut Vec<String>) {
    guesses.push(format!("edges: {}, from `{}` to `{}`", edges.label(), edges.name(src), edges.name(dst)));
    edges.assign("src", src);
    edges.assign("dst", dst);
    let is_triple = !has_header(&edges.table) && [src, dst] == [0, 2];
    let directions = edges.table.directions().ok().flatten().map(|(column, _)| column);
    let kind = named(&edges.table, names::TYPE).filter(|&column| Some(column) != directions);
    if let Some(kind) = kind.or(is_triple.then_some(1)) {
        edges.assign("type", kind);
    }
    let is_late = |&column: &usize| {
        edges
            .table
            .times(edges.name(column))
            .is_ok_and(|all| all.iter().all(|&it| it >= f64::from(EARLIEST_TIME)))
    };
    let mut unnamed =
        (dst + 1..edges.table.names().len().min(TRIED_COLUMNS)).filter(|_| !has_header(&edges.table));
    let late = unnamed.rfind(is_late);
    if let Some(time) = time_column(edges, [src, dst], guesses).or(late) {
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

/// Finds the first column with a time in every row. Columns named like a time come before other date columns.
fn time_column(edges: &mut FoundTable, ends: [usize; 2], guesses: &mut Vec<String>) -> Option<usize> {
    let known = Vec::from_iter(names::TIME.iter().filter_map(|&name| named(&edges.table, &[name])));
    let others = (0..edges.table.names().len()).filter(|column| !known.contains(column));
    let others = Vec::from_iter(others);
    let texts = Vec::from_iter(
        others.iter().copied().filter(|&at| is_text(edges.table.schema.field(at).data_type())),
    );
    let held = FoundTable {
        file: edges.file.clone(),
        table: edges.table.holding(&texts).unwrap_or(edges.table.clone()),
    };
    let dated =
        Vec::from_iter(others.into_iter().filter(|&column| held.is_dated(column)).take(TRIED_COLUMNS));
    drop(held);
    let mut fault = None;
    for column in known.into_iter().chain(dated).filter(|column| !ends.contains(column)) {
        edges.settle_dates(column, guesses);
        match times_of(&edges.table, edges.name(column), None) {
            Ok(_) => return Some(column),
            Err(error) => _ = fault.get_or_insert(error),
        }
    }
    guesses.extend(fault.map(|error| format!("time: none, because of {error}")));
    None
}

fn is_named_as_time(name: &str) -> bool {
    names::TIME.iter().chain(names::STEP).any(|known| *known == simplified(name))
}

impl FoundTable {
    /// Whether a column is of dates, or of text that looks like them.
    pub fn is_dated(&self, column: usize) -> bool {
        let data_type = self.table.schema.field(column).data_type();
        let has_dates = |cells: ArrayRef| matches!(likeness(&cells), ResembledType::Dates);
        is_date_type(data_type)
            || is_text(data_type) && self.table.column(self.name(column)).is_ok_and(has_dates)
    }

    pub fn label(&self) -> String {
        listing::label(&self.file)
    }

    pub fn name(&self, column: usize) -> &str {
        self.table.schema.field(column).name()
    }

    /// Chooses between day-first and month-first for ambiguous dates. It prefers the order that spaces them
    /// evenly, and then the one that puts them closer together.
    pub fn settle_dates(&mut self, column: usize, guesses: &mut Vec<String>) {
        let name = self.name(column).to_owned();
        if !matches!(self.table.times(&name), Err(Error::Cell { problem, .. }) if problem.ends_with(UNCLEAR_DATES))
        {
            return;
        }
        let read = |order| {
            let text = TextOptions { dates: Some(order), ..self.file.text.clone() };
            let table = Table::open(&self.file.path, &text).ok()?;
            let mut times = table.times(&name).ok()?;
            times.retain(|time| !time.is_nan());
            times.sort_by(f64::total_cmp);
            times.dedup();
            let span = times.last()? - times[0];
            Some(((StepCalendar::around(&times, true, None).is_err(), span as u64), text, table))
        };
        let orders = [DateOrder::DayFirst, DateOrder::MonthFirst].into_iter().filter_map(read);
        if let Some((_, text, table)) = orders.min_by_key(|order| order.0) {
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
    names::find(&table.names(), known)
}

pub fn named_ends(edges: &Table) -> Option<[usize; 2]> {
    names::ends(&edges.names())
}

pub fn has_header(table: &Table) -> bool {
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

/// Guesses an edge's ends by position: the first two columns, or the head and the tail of a triple.
fn leading_ends(edges: &Table) -> Option<[usize; 2]> {
    let mut columns = plain_columns(edges);
    if columns.iter().any(|&column| is_named_as_time(edges.names()[column])) {
        // In a table with a time column, a column of fractions holds measurements and not node ids.
        let is_fraction = |column: usize| {
            let times = edges.times(edges.names()[column]);
            edges.schema.field(column).data_type().is_floating()
                && times.is_ok_and(|all| all.iter().any(|it| it.fract().abs() > 0.0))
        };
        columns.retain(|&column| !is_named_as_time(edges.names()[column]) && !is_fraction(column));
    }
    let is_id = |column: usize| simplified(edges.names()[column]).ends_with("id");
    // The first column may be the rows' own ids, as in `call_id, caller, callee`.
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

/// A column's ids, if every row has a distinct one.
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
        ids.extend((id != CellValue::Null).then(|| key(id).bare()));
        Ok::<_, Infallible>(())
    });
    ids
}
