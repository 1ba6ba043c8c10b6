//! Moves the values that are the same in every step on a fixed batch to a program that runs once.

use gnnc_ir::{Graph, Op, Program, Value};
use rustc_hash::FxHashMap;

use super::{PassContext, PassOutput, varying};
use crate::builder::{GraphBuilder, rewrite, with_operands};
use crate::cost::WorkEstimate;
use crate::layout::{Layout, MapRole};

/// A row up to this width is cheap to store, so it is hoisted however little that saves.
const NARROW: usize = 16;

pub(crate) fn run(
    program: &Program,
    prepare: &mut Program,
    layout: &mut Layout,
    setting: PassContext,
) -> PassOutput {
    let graph = &program.graph;
    let is_heavy = |op| matches!(op, Op::Segment { .. } | Op::MatMul { .. } | Op::Scan { .. } | Op::SumRows);
    let after_heavy = graph.downstream_of(|node| is_heavy(node.op));
    let kept = frontier(program, &varying(program, layout, setting.spec), |value| {
        let ty = graph[value].ty;
        let is_worth = ty.width <= NARROW || after_heavy[value.index()] && !layout.is_grouped(ty.set);
        // Hoisting a halo exchange sends the other ranks' rows only once.
        is_computed(graph, value) && is_worth
            || matches!(graph[value].op, Op::Gather(map) if layout.map_role(map) == MapRole::Halo(0))
    });
    let saved_seconds =
        WorkEstimate::of_values(graph, graph.reachable(kept.iter().copied()), layout, setting.sizes)
            .seconds();
    let program = cut(program, &kept, "constant", prepare, layout);
    PassOutput { program, candidates: kept.len(), applied: kept.len(), saved_seconds }
}

/// The constant values to hoist: on each path back from the outputs, the first one that `worth` accepts.
pub(super) fn frontier(program: &Program, varies: &[bool], worth: impl Fn(Value) -> bool) -> Vec<Value> {
    let (graph, inside) = (&program.graph, program.graph.inside_scans());
    let mut needed = vec![false; graph.len()];
    program.outputs.iter().for_each(|output| needed[output.1.index()] = true);
    let mut kept = Vec::new();
    for value in graph.values().rev() {
        if !needed[value.index()] {
            continue;
        }
        if !varies[value.index()] && !inside[value.index()] && worth(value) {
            kept.push(value);
        } else {
            graph[value].args.iter().for_each(|arg| needed[arg.index()] = true);
        }
    }
    kept.reverse();
    kept
}

/// Whether a value is more than a leaf or a copy of other rows.
pub(super) fn is_computed(graph: &Graph, value: Value) -> bool {
    let node = &graph[value];
    !node.args.is_empty() && !matches!(node.op, Op::Repeat { .. } | Op::Gather(_) | Op::Spread | Op::View)
}

/// Moves the `kept` values to `prepare`, and reads them from tables numbered after `name`. Equal ones share a table.
pub(super) fn cut(
    program: &Program,
    kept: &[Value],
    name: &str,
    prepare: &mut Program,
    layout: &mut Layout,
) -> Program {
    let mut builder = GraphBuilder::extending(&prepare.graph, layout);
    let mut outputs = std::mem::take(&mut prepare.outputs);
    let (mut copies, mut tables) = (FxHashMap::default(), FxHashMap::default());
    // Scans from different programs must not share an id.
    let (mut scan_ids, first_id) = (FxHashMap::default(), prepare.graph.len() as u32);
    for value in program.graph.reachable(kept.iter().copied()) {
        let mut node = with_operands(&program.graph[value], |arg| copies[&arg]);
        if let Op::Carry(id) | Op::Scan { id, .. } = &mut node.op {
            let next = first_id + scan_ids.len() as u32;
            *id = *scan_ids.entry(*id).or_insert(next);
        }
        copies.insert(value, builder.add(node));
    }
    for value in kept {
        let copy = copies[value];
        let table =
            outputs.iter().find(|output| output.1 == copy).map(|output| output.0).unwrap_or_else(|| {
                let ty = builder.ty(copy);
                let table = builder.layout.add_table(format!("{name}{}", outputs.len()), ty);
                outputs.push((table, copy));
                table
            });
        tables.insert(*value, table);
    }
    *prepare = builder.finish(outputs);
    rewrite(program, layout, |builder, value, _, _| Some(builder.table(*tables.get(&value)?)))
}
