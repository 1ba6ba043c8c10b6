//! Sparse gradients and a lazy optimiser, for `train.lazy`. The training step sees a small table with only the rows
//! that its batch reads, so its gradient and its update cost what it touches. The runtime copies those rows in and out.

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::Diagnostic;
use gnnc_ir::{MapId, Op, Program, TableId, Type};
use serde::Serialize;

use crate::builder::{readers, rewrite};
use crate::layout::{HopRange, Layout, MapRole, SetRole};
use crate::lower::Parameter;
use crate::memory::floats;
use crate::passes::{PassContext, sparse_inputs, split_types};
use crate::words::some_of;
use crate::{OptimizerTables, PassDecision};

/// A parameter of which a step reads and updates only some rows.
#[derive(Clone, Debug, Serialize)]
pub struct LazyParameter {
    /// The map whose distinct targets, in order of first appearance, are those rows.
    pub rows: MapId,
    /// The parameter's tables, and then those of each moment of the optimiser.
    pub tables: Vec<LazyTable>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct LazyTable {
    pub whole: TableId,
    /// The copy of the rows that a step reads.
    pub touched: TableId,
}

/// Makes `train` read only the touched rows of the tables that `train.lazy` names, and puts their copies among the
/// `trained` parameters. It runs before the passes, so that no choice of theirs decides which rows are updated.
pub(crate) fn use_touched_rows(
    document: &Document,
    train: &mut Program,
    trained: &mut [Parameter],
    layout: &mut Layout,
    setting: PassContext,
) -> Result<Vec<LazyParameter>, Vec<Diagnostic>> {
    let parts = &document.spec.train.lazy;
    let is_named =
        |parameter: &Parameter| parameter.learned && parts.iter().any(|part| part.holds(&parameter.name));
    if parts.is_empty() {
        return Ok(Vec::new());
    }
    let named = Vec::from_iter(trained.iter().filter(|it| is_named(it)).map(|it| Op::Table(it.table)));
    *train = split_types::lookups::on_own_type(train, layout, |weights| named.contains(&weights));
    let forced = PassContext { forced: true, ..setting };
    *train = sparse_inputs::run_on(train, layout, forced, |weights| named.contains(&weights)).program;

    let (mut lazy, mut served) = (Vec::new(), vec![false; parts.len()]);
    for parameter in trained.iter_mut().filter(|it| is_named(it)) {
        let Some((rows, width)) = widest_lookup(train, layout, parameter.table) else { continue };
        parts.iter().zip(&mut served).for_each(|(part, served)| *served |= part.holds(&parameter.name));
        let set = match layout.map_role(rows) {
            MapRole::EntryColumn(scope) => layout.set(SetRole::Columns(scope)),
            // The nodes of a hop are distinct already.
            _ => layout.catalog[rows].from,
        };
        parameter.name += ".touched";
        let touched = layout.add_table(&parameter.name, Type::new(set, width));
        let table = LazyTable { whole: std::mem::replace(&mut parameter.table, touched), touched };
        *train = read_from_copy(train, layout, table, rows);
        lazy.push(LazyParameter { rows, tables: vec![table] });
    }
    let idle = |at| {
        let message = "this names no learned table that the model reads only by rows";
        let help = "it takes a parameter of `of_node`, or the weights of a product with sparse features before any aggregation";
        Diagnostic::new(document.span_of(&format!("train.lazy.{at}")), message).with_help(help)
    };
    let mistakes = Vec::from_iter((0..parts.len()).filter(|&at| !served[at]).map(idle));
    if mistakes.is_empty() { Ok(lazy) } else { Err(mistakes) }
}

/// The map that looks up the most of a table's rows, and their width. None if the program reads the table in any other
/// way, or writes it.
fn widest_lookup(program: &Program, layout: &Layout, table: TableId) -> Option<(MapId, usize)> {
    let (graph, readers, mut lookups) = (&program.graph, readers(program), Vec::new());
    let reads = graph.values().filter(|&value| graph[value].op == Op::Table(table));
    for &view in reads.flat_map(|value| &readers[value.index()]) {
        for &reader in Some(&readers[view.index()]).filter(|_| graph[view].op == Op::View)? {
            let Op::Gather(map) = graph[reader].op else { return None };
            let (is_column, scope) = lookup_of(layout.map_role(map))?;
            lookups.push((scope, is_column, map, graph[reader].ty.width));
        }
    }
    let &(_, is_column, map, width) = lookups.iter().max()?;
    let is_alike = lookups.iter().all(|other| (other.1, other.3) == (is_column, width));
    (is_alike && program.outputs.iter().all(|output| output.0 != table)).then_some((map, width))
}

/// For a map into the rows of a large table: whether they are feature columns and not nodes, and the scope that reads.
fn lookup_of(map: MapRole) -> Option<(bool, HopRange)> {
    match map {
        MapRole::NodeId(scope) | MapRole::IdInType(scope, _) => Some((false, scope)),
        MapRole::EntryColumn(scope) => Some((true, scope)),
        _ => None,
    }
}

/// Turns each lookup in the whole table into one in the copy, which has the rows that the map `rows` reaches.
fn read_from_copy(program: &Program, layout: &mut Layout, table: LazyTable, rows: MapId) -> Program {
    rewrite(program, layout, |b, _, node, _| {
        let Op::Gather(map) = node.op else { return None };
        let view = &b.graph[node.args[0]];
        if view.op != Op::View || b.graph[view.args[0]].op != Op::Table(table.whole) {
            return None;
        }
        let [(is_column, inner), (_, outer)] =
            [lookup_of(b.layout.map_role(map))?, lookup_of(b.layout.map_role(rows))?];
        let copy = b.table(table.touched);
        Some(match is_column {
            true => b.gather(MapRole::DistinctColumn(inner, outer), copy),
            false => b.narrow(copy, inner, outer),
        })
    })
}

/// Gives each moment that the optimiser keeps for touched rows a whole table, which takes its place in `rates`.
pub(crate) fn add_moments(lazy: &mut [LazyParameter], rates: &mut OptimizerTables, layout: &mut Layout) {
    for LazyParameter { tables, .. } in lazy {
        let LazyTable { whole, touched } = tables[0];
        let prefix = format!("{}.", layout.catalog[touched].name);
        for moment in &mut rates.moments {
            let Some(kind) = layout.catalog[*moment].name.strip_prefix(&prefix) else { continue };
            let name = format!("{}.{kind}", layout.catalog[whole].name);
            let whole = layout.add_table(name, layout.table_type(whole));
            tables.push(LazyTable { whole, touched: std::mem::replace(moment, whole) });
        }
    }
    rates.moments.sort_unstable();
}

/// Whether any lazy table has a row for each column of the features.
pub(crate) fn has_columns(lazy: &[LazyParameter], layout: &Layout) -> bool {
    lazy.iter().any(|it| matches!(layout.map_role(it.rows), MapRole::EntryColumn(_)))
}

/// The bytes of the whole tables. A parameter is on the device, and on the host as the best so far and for saving.
pub(crate) fn whole_bytes(lazy: &[LazyParameter], layout: &Layout) -> u64 {
    let of = |it: &LazyParameter| floats(it.tables.len() + 2, layout.catalog[it.tables[0].whole].width);
    lazy.iter().map(of).sum()
}

pub(crate) fn approximation(lazy: &[LazyParameter], layout: &Layout) -> Option<PassDecision> {
    let names =
        Vec::from_iter(lazy.iter().map(|it| format!("`{}`", layout.catalog[it.tables[0].whole].name)));
    let reason = format!("a step updates only the rows that it reads of {}", some_of(&names, 8));
    (!lazy.is_empty()).then(|| PassDecision::approximate("lazy_optimizer", reason))
}
