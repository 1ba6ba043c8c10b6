//! Cuts an evaluation into layers that each see only a piece of the graph at a time.
//!
//! Layer `k` computes the node values that are `k` aggregations away from the features. It reads what earlier
//! layers left in tables on disk: its own nodes' rows, and those of the nodes that send to them. Each row goes
//! through the same operators as on the whole graph.

use std::collections::{BTreeMap, BTreeSet};

use gnnc_ir::{BinaryOp, HashableFloat, Op, Program, TableId, Type, Value};

use super::split_types::sources;
use crate::ProbeTables;
use crate::builder::{GraphBuilder, rewrite};
use crate::layout::{HopRange, InputRole, Layout, MapRole, SetRole};

/// Cuts an evaluation into one program for each layer, in order. `None` if a result needs a sum over all nodes.
/// With `features_on_disk`, source nodes' plain features are read from their own table.
pub(crate) fn run(
    program: &Program,
    probes: &ProbeTables,
    layout: &mut Layout,
    features_on_disk: bool,
) -> Option<Vec<Program>> {
    if !is_separable(program, probes, layout) {
        return None;
    }
    let program = &sources::from_all_types(program, layout);
    let program = &rewrite(program, layout, |b, _, node, _| b.whole_out_degree(node));
    let graph = &program.graph;
    let is_node = |value: Value, layout: &Layout| matches!(layout.set_role(graph[value].ty.set), SetRole::Nodes(scope) if scope.untyped() == HopRange::Whole);
    let role = |value: Value, layout: &Layout| match graph[value].op {
        Op::Gather(map) => Some(layout.map_role(map)),
        _ => None,
    };
    let sender_map = |value: Value, layout: &Layout| match role(value, layout)? {
        MapRole::Source(edges) => Some(MapRole::Sender(edges)),
        MapRole::StepSource(edges) => Some(MapRole::StepSender(edges)),
        _ => None,
    };

    // A value is free if recomputing it in any layer costs less than reading it from a table.
    let (mut depths, mut is_free, mut is_structural): (Vec<usize>, Vec<bool>, Vec<bool>) = Default::default();
    for value in graph.values() {
        let node = &graph[value];
        let deepest = node.args.iter().map(|arg| depths[arg.index()]).max().unwrap_or(0);
        depths.push(deepest + usize::from(sender_map(value, layout).is_some()));
        let is_cheap =
            node.args.is_empty() || node.op.is_elementwise() || matches!(node.op, Op::Repeat { .. });
        is_structural.push(is_cheap && node.args.iter().all(|arg| is_structural[arg.index()]));
        is_free.push(match node.op {
            Op::Spread | Op::Gather(_) => {
                !is_node(node.args[0], layout)
                    && role(value, layout).is_none_or(|map| {
                        matches!(
                            map,
                            MapRole::Fetch(_)
                                | MapRole::NodeId(_)
                                | MapRole::IdInType(..)
                                | MapRole::NodeType(_)
                        )
                    })
            }
            // A broadcast is free, because its narrower operand is kept in its place.
            Op::Repeat { .. } => true,
            _ => is_structural[value.index()],
        });
    }
    let is_stored_feature = |value: Value, layout: &Layout| {
        features_on_disk
            && matches!(role(value, layout), Some(MapRole::Fetch(_)))
            && matches!(graph[graph[value].args[0]].op, Op::Input(input) if !layout.catalog[input].encoded)
    };

    let mut tables: BTreeMap<Value, TableId> =
        program.outputs.iter().map(|&(table, value)| (value, table)).collect();
    let mut outputs = program.outputs.clone();
    let mut layers = Vec::new();
    for depth in (0..=depths.iter().copied().max().unwrap_or(0)).rev() {
        let own: Vec<_> =
            outputs.iter().copied().filter(|(_, value)| depths[value.index()] == depth).collect();
        let is_kept = |value: Value, layout: &Layout| {
            is_node(value, layout) && depths[value.index()] < depth && !is_free[value.index()]
        };
        let (mut pending, mut reached) = (Vec::from_iter(own.iter().map(|output| output.1)), BTreeSet::new());
        while let Some(value) = pending.pop() {
            let stored = match sender_map(value, layout) {
                _ if !reached.insert(value) => continue,
                Some(_) => Some(graph[value].args[0]).filter(|&sent| !is_stored_feature(sent, layout)),
                None if is_kept(value, layout) => Some(value),
                None => {
                    pending.extend(&graph[value].args);
                    continue;
                }
            };
            if let Some(stored) = stored.filter(|stored| !tables.contains_key(stored)) {
                // A table has a row for every node, also for a value on one type's nodes.
                let ty = Type::new(layout.set(SetRole::Nodes(HopRange::Whole)), graph[stored].ty.width);
                let table = layout.add_table(format!("stored{}", outputs.len()), ty);
                tables.insert(stored, table);
                outputs.push((table, stored));
            }
        }
        let layer = Program { graph: graph.clone(), outputs: own };
        let layer = rewrite(&layer, layout, |b, value, node, _| {
            if !reached.contains(&value) {
                return None;
            }
            let Some(map) = sender_map(value, b.layout) else {
                let SetRole::Nodes(own) = b.layout.set_role(node.ty.set) else { return None };
                let kept = is_kept(value, b.layout).then(|| b.input(InputRole::Kept(tables[&value])))?;
                return Some(b.narrow(kept, own, HopRange::Whole));
            };
            let sent = graph[value].args[0];
            let rows = b.input(InputRole::Sent((!is_stored_feature(sent, b.layout)).then(|| tables[&sent])));
            Some(b.gather(map, rows))
        });
        let mut b = GraphBuilder::extending(&layer.graph, layout);
        let written =
            layer.outputs.iter().map(|&(table, value)| (table, sources::among_all_types(&mut b, value)));
        let written = written.collect();
        layers.push(b.finish(written));
    }
    layers.retain(|layer| !layer.outputs.is_empty());
    layers.reverse();
    Some(layers)
}

/// Whether all sums over the graph are those of probes, to which each piece can add its share.
fn is_separable(program: &Program, probes: &ProbeTables, layout: &Layout) -> bool {
    let (graph, mut is_sum) = (&program.graph, Vec::<bool>::new());
    for value in graph.values() {
        let node = &graph[value];
        let adds = |args: &[Value]| {
            args.iter().all(|&arg| is_sum[arg.index()] || graph[arg].op == Op::Const(HashableFloat(0.0)))
        };
        let reads_a_sum = node.args.iter().any(|arg| is_sum[arg.index()]);
        let is_sound = match node.op {
            _ if layout.set_role(node.ty.set) == SetRole::Graphs => false,
            _ if !reads_a_sum => true,
            Op::Concat { .. } | Op::Binary(BinaryOp::Add) => adds(&node.args),
            Op::Select => !is_sum[node.args[0].index()] && adds(&node.args[1..]),
            _ => false,
        };
        if !is_sound {
            return false;
        }
        let summed = match node.op {
            Op::RowCount(set) => Some(set),
            Op::SumRows | Op::Outer { .. } => Some(graph[node.args[0]].ty.set),
            _ => None,
        };
        is_sum.push(reads_a_sum || summed.is_some_and(|set| layout.catalog[set].fixed_rows.is_none()));
    }
    let is_probe = |table| probes.records.iter().chain(&probes.requirements).any(|probe| probe.1 == table);
    program.outputs.iter().all(|&(table, value)| !is_sum[value.index()] || is_probe(table))
}
