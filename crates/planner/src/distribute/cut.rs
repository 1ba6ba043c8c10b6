//! Cuts a program into segments at the points where ranks exchange data.
//!
//! Everything happens as late as it can. So a sampled step's forward and backward pass stay in one segment, and all
//! the gradients of the weights are summed in one exchange.

use gnnc_ir::{BinaryOp, MapId, Op, Program, Reducer, SetId, TableId, Value};
use rustc_hash::FxHashMap;

use super::Collective;
use crate::builder::{GraphBuilder, readers, with_operands};
use crate::layout::{HopRange, Layout, MapRole, SetRole};

/// The widest edge value that is kept for a later segment. Wider ones are recomputed there.
const MAX_KEPT_EDGE_WIDTH: usize = 16;

/// How a value is spread over the ranks.
#[derive(Clone, Copy, PartialEq)]
enum Sharding {
    Local,
    /// Each rank computes one term of the value, and an all-reduce sums them.
    Summed,
    Fetched(MapId),
    Returned(MapId),
}

/// Returns each segment's program, with the exchanges that follow it. The error says what cannot be
/// distributed.
pub(crate) fn segments(
    program: &Program,
    layout: &mut Layout,
    is_sampled: bool,
) -> Result<Vec<(Program, Vec<Collective>)>, &'static str> {
    let (graph, roles) = (&program.graph, roles(program, layout, is_sampled)?);
    // For each value, how many exchanges still follow the first segment that needs it.
    let mut depths = vec![0; graph.len()];
    for value in graph.values().rev() {
        let depth = depths[value.index()] + usize::from(roles[value.index()] != Sharding::Local);
        graph[value].args.iter().for_each(|arg| depths[arg.index()] = depths[arg.index()].max(depth));
    }
    let exchanged = || graph.values().filter(|value| roles[value.index()] != Sharding::Local);
    let deepest = exchanged().map(|value| depths[value.index()] + 1).max().unwrap_or(0);

    let (mut outputs, mut exchanges) = (vec![Vec::new(); deepest + 1], vec![Vec::new(); deepest + 1]);
    outputs[0].clone_from(&program.outputs);
    let mut tables: FxHashMap<Value, TableId> = FxHashMap::default();
    let new_table = |layout: &mut Layout, name: &str, value: Value| {
        layout.add_table(format!("{name}{}", layout.catalog.tables.len()), graph[value].ty)
    };
    for value in exchanged() {
        let (depth, role) = (depths[value.index()] + 1, roles[value.index()]);
        let to = new_table(layout, if role == Sharding::Summed { "sum" } else { "received" }, value);
        tables.insert(value, to);
        let mut sent = |operand: Value| match graph[operand].op {
            Op::Table(table) => table,
            _ if roles[operand.index()] != Sharding::Local => tables[&operand],
            _ => {
                let table = new_table(layout, "sent", operand);
                outputs[depth].push((table, operand));
                // If this segment is the first to compute the operand, later segments read it from the table
                // that was sent.
                if depths[operand.index()] == depth {
                    tables.entry(operand).or_insert(table);
                }
                table
            }
        };
        exchanges[depth].push(match role {
            Sharding::Fetched(map) => Collective::Fetch { map, from: sent(graph[value].args[0]), to },
            Sharding::Returned(map) => Collective::Return { map, from: sent(graph[value].args[0]), to },
            _ => {
                outputs[depth].push((to, value));
                Collective::Sum(to)
            }
        });
    }

    let inside = graph.inside_scans();
    let is_cheap = |value: Value, layout: &Layout| {
        let node = &graph[value];
        node.args.is_empty()
            || inside[value.index()]
            || matches!(node.op, Op::Gather(_) | Op::Repeat { .. } | Op::Spread | Op::View)
            || layout.is_grouped(node.ty.set) && node.ty.width > MAX_KEPT_EDGE_WIDTH
    };
    let mut segments = Vec::new();
    for depth in 0..=deepest {
        let own_outputs = std::mem::take(&mut outputs[depth]);
        let (mut needed, mut read) = (vec![false; graph.len()], FxHashMap::default());
        own_outputs.iter().for_each(|output| needed[output.1.index()] = true);
        for value in graph.values().rev() {
            let at = value.index();
            if !needed[at] {
                continue;
            }
            let is_earlier = match roles[at] {
                Sharding::Local => depths[at] > depth && !is_cheap(value, layout),
                _ => depths[at] >= depth,
            };
            if is_earlier {
                let table = *tables.entry(value).or_insert_with(|| {
                    let table = new_table(layout, "kept", value);
                    outputs[depths[at]].push((table, value));
                    table
                });
                read.insert(value, table);
            } else {
                graph[value].args.iter().for_each(|arg| needed[arg.index()] = true);
            }
        }
        let (mut builder, mut copies) = (GraphBuilder::new(layout), FxHashMap::default());
        for value in graph.values().filter(|value| needed[value.index()]) {
            let copy = match read.get(&value) {
                Some(&table) => builder.table(table),
                None => builder.add(with_operands(&graph[value], |arg| copies[&arg])),
            };
            copies.insert(value, copy);
        }
        let segment =
            builder.finish(own_outputs.into_iter().map(|(table, value)| (table, copies[&value])).collect());
        segments.push((segment, std::mem::take(&mut exchanges[depth])));
    }
    segments.reverse();
    Ok(segments)
}

fn roles(program: &Program, layout: &Layout, is_sampled: bool) -> Result<Vec<Sharding>, &'static str> {
    let (graph, catalog, readers) = (&program.graph, &layout.catalog, readers(program));
    let is_partitioned =
        |set: SetId| !matches!(layout.set_role(set), SetRole::Shared | SetRole::Fixed(_) | SetRole::Graphs);
    let is_remote = |map| match layout.map_role(map) {
        MapRole::Halo(_) => true,
        MapRole::Within(HopRange::Hop(_), HopRange::Whole) | MapRole::OwnRow(HopRange::Hop(_), _) => {
            is_sampled
        }
        _ => false,
    };
    let is_to_shard = |map| matches!(layout.map_role(map), MapRole::OwnRow(..));
    let pools = |map: MapId| {
        is_partitioned(catalog[map].from) && !is_partitioned(catalog[map].to) && !is_to_shard(map)
    };

    // The gradients of sharded parameters differ between ranks, though their sets do not say so.
    let (mut roles, mut is_sharded) = (Vec::<Sharding>::new(), Vec::<bool>::new());
    for value in graph.values() {
        let node = &graph[value];
        let reads_shard = node.args.iter().any(|arg| is_sharded[arg.index()]);
        let is_term = |arg: &Value| roles[arg.index()] == Sharding::Summed && readers[arg.index()].len() == 1;
        let role = match node.op {
            Op::Gather(map) if is_remote(map) => Sharding::Fetched(map),
            Op::Segment { map, .. } if is_remote(map) => Sharding::Returned(map),
            Op::Segment { map, reducer: Reducer::Max } if pools(map) => {
                return Err("the model takes a maximum over whole graphs, which several ranks cannot do");
            }
            Op::Segment { map, .. } | Op::GroupSize(map) if pools(map) => Sharding::Summed,
            Op::RowCount(set) if is_partitioned(set) => Sharding::Summed,
            Op::SumRows | Op::Outer { .. } if reads_shard || is_partitioned(graph[node.args[0]].ty.set) => {
                Sharding::Summed
            }
            Op::Reduce { .. } if reads_shard && node.ty.set == SetId::SHARED => Sharding::Summed,
            // A sum of per-rank terms needs only one all-reduce, so a weight that is used many times sends
            // one gradient.
            Op::Binary(BinaryOp::Add) if node.args.iter().all(is_term) => {
                node.args.iter().for_each(|arg| roles[arg.index()] = Sharding::Local);
                Sharding::Summed
            }
            _ => Sharding::Local,
        };
        let is_seed = matches!(node.op, Op::Segment { map, .. } if is_to_shard(map));
        is_sharded.push(is_seed || reads_shard && role != Sharding::Summed && !is_partitioned(node.ty.set));
        roles.push(role);
    }
    Ok(roles)
}
