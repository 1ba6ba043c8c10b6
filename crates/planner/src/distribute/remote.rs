//! Rewrites a forward program to read the rows that other ranks own.

use gnnc_dsl::spec::HaloExchange;
use gnnc_ir::{Op, Program, TableId, Type, Value};
use rustc_hash::FxHashMap;

use crate::Parameter;
use crate::builder::{readers, rewrite};
use crate::layout::{HopRange, InputRole, Layout, MapRole, SetRole};

/// Makes each read of a neighbour go through the halo. The exchanges that `policy` may alter are numbered from 1,
/// and those of constants, such as degrees, stay exact.
pub(crate) fn halos(program: &Program, layout: &mut Layout, policy: HaloExchange) -> Program {
    let is_altered = program.graph.downstream_of(|node| match (node.op, policy) {
        (_, HaloExchange::Exact) => false,
        (Op::Table(_) | Op::Random { .. }, _) => true,
        // Features that are sent once cannot go stale.
        (_, HaloExchange::Stale(_)) => false,
        (Op::Input(input), _) => {
            matches!(layout.input_role(input), InputRole::Features | InputRole::EntryValues(_))
        }
        _ => false,
    });
    let mut numbers: FxHashMap<Value, u32> = FxHashMap::default();
    rewrite(program, layout, |b, value, node, _| {
        let Op::Gather(map) = node.op else { return b.whole_out_degree(node) };
        let local = match b.layout.map_role(map) {
            MapRole::Source(edges) if edges.from == HopRange::Whole => MapRole::NearSource(edges),
            MapRole::StepSource(edges) if edges.from == HopRange::Whole => MapRole::NearStepSource(edges),
            _ => return None,
        };
        let next = numbers.len() as u32 + 1;
        let number = if is_altered[value.index()] { *numbers.entry(node.args[0]).or_insert(next) } else { 0 };
        let near = b.gather(MapRole::Halo(number), node.args[0]);
        Some(b.gather(local, near))
    })
}

/// Shards each parameter that is only looked up by node, so that a rank holds `rows` of its rows. Returns the
/// parameters as a rank holds them, and the sharded tables.
pub(crate) fn shard_embeddings(
    programs: [&mut Program; 2],
    mut held: Vec<Parameter>,
    rows: usize,
    layout: &mut Layout,
) -> (Vec<Parameter>, Vec<TableId>) {
    let is_only_looked_up = |parameter: &Parameter, program: &Program| {
        let (graph, readers) = (&program.graph, readers(program));
        let is_lookup = |&value: &Value| matches!(graph[value].op, Op::Gather(map) if matches!(layout.map_role(map), MapRole::NodeId(_)));
        let mut views = graph
            .values()
            .filter(|&value| graph[value].op == Op::Table(parameter.table))
            .flat_map(|table| &readers[table.index()]);
        views.all(|&view| graph[view].op == Op::View && readers[view.index()].iter().all(is_lookup))
    };
    let can_shard =
        |it: &&mut Parameter| it.per_node && programs.iter().all(|program| is_only_looked_up(it, program));
    // A shard keeps at least two rows, since a parameter of one row would be broadcast to all nodes.
    let (rows, mut sharded) = (rows.max(2), Vec::new());
    for parameter in held.iter_mut().filter(can_shard) {
        parameter.shape[0] = rows;
        sharded.push((parameter.table, parameter.shape.iter().product::<usize>()));
    }
    for &(table, cells) in &sharded {
        layout.catalog.tables[table.index()].width = cells;
    }
    for program in programs {
        *program = rewrite(program, layout, |b, value, node, _| {
            let Op::Gather(map) = node.op else { return None };
            let MapRole::NodeId(scope) = b.layout.map_role(map) else { return None };
            let view = &program.graph[program.graph[value].args[0]];
            let Op::Table(table) = program.graph[*view.args.first()?].op else { return None };
            sharded.iter().find(|it| it.0 == table)?;
            let (cells, own) = (b.table(table), Type::new(b.layout.set(SetRole::Fixed(rows)), node.ty.width));
            let own = b.op(Op::View, &[cells], own);
            Some(b.gather(MapRole::OwnRow(scope, rows), own))
        });
    }
    (held, sharded.into_iter().map(|(table, _)| table).collect())
}
