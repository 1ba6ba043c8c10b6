//! Keeps the rows that a mask hides from spoiling the gradients of a program that is not split.
//!
//! Such a program runs one type's layers on the other types' rows too, where they may divide by zero. The mask gives
//! those rows a zero gradient, but zero times NaN is NaN. So the hidden rows are zeroed wherever they meet a
//! parameter, or a value whose rows something else reads.

use gnnc_ir::{BinaryOp, Graph, Node, Op, Program, Value};

use super::marks::is_node_type;
use crate::builder::{GraphBuilder, rewrite};
use crate::layout::{EdgeScope, HopRange, Layout, MapRole, SetRole};
use crate::passes::domain::SignAnalysis;

/// The node types whose rows of a value are read, in ascending order. `None` is all of them.
type ReadTypes = Option<Vec<u32>>;

pub(crate) fn zero_hidden_rows(program: &Program, layout: &mut Layout) -> Program {
    let (graph, read, mut domains) = (&program.graph, read_types(program, layout), SignAnalysis::default());
    let is_at_risk = |value: Value| {
        read[value.index()].is_some() && domains.may_leave_domain(graph, layout, &graph[value])
    };
    if !graph.values().any(is_at_risk) {
        return program.clone();
    }
    rewrite(program, layout, |b, value, node, _| {
        let (types, old) = (read[value.index()].as_ref()?, &graph[value]);
        let is_product = matches!(node.op, Op::MatMul { .. });
        let mut args = node.args.clone();
        for (arg, old) in args.iter_mut().zip(&old.args) {
            if b.ty(*arg).set == node.ty.set && (is_product || read[old.index()] != read[value.index()]) {
                *arg = masked(b, *arg, types);
            }
        }
        let result = b.add(Node { args, ..node.clone() });
        let takes_other_rows = !node.args.is_empty() && !node.op.is_row_wise();
        Some(if is_product || takes_other_rows { masked(b, result, types) } else { result })
    })
}

fn masked(b: &mut GraphBuilder, x: Value, types: &[u32]) -> Value {
    let (ty, SetRole::Nodes(scope)) = (b.ty(x), b.layout.set_role(b.ty(x).set)) else { return x };
    let numbers = b.type_numbers(MapRole::NodeType(scope));
    let mut is_read = b.constant(0.0, b.ty(numbers));
    for &node_type in types {
        let is_own = b.with_number(BinaryOp::Equal, numbers, node_type.into());
        is_read = b.plus(is_read, is_own);
    }
    let (is_read, zero) = (b.repeat(is_read, ty.width, 1), b.constant(0.0, ty));
    b.select(is_read, x, zero)
}

/// Works back from the outputs. Only a value on the nodes of all types can have hidden rows.
fn read_types(program: &Program, layout: &Layout) -> Vec<ReadTypes> {
    let graph = &program.graph;
    let is_on_nodes = |value: Value| {
        matches!(layout.set_role(graph[value].ty.set), SetRole::Nodes(HopRange::Hop(_) | HopRange::Whole))
    };
    let mut read = Vec::from_iter(graph.values().map(|value| is_on_nodes(value).then(Vec::new)));
    program.outputs.iter().for_each(|output| read[output.1.index()] = None);
    for value in graph.values().rev() {
        read[value.index()].take_if(|types| types.len() >= layout.schema.node_types);
        let (node, own) = (&graph[value], read[value.index()].clone());
        for (at, &arg) in node.args.iter().enumerate() {
            let wanted = match node.op {
                Op::Select
                    if at == 1
                        && let Some(kept) = masked_type(graph, layout, node.args[0]) =>
                {
                    Some(vec![kept])
                }
                Op::Gather(map) => match layout.map_role(map) {
                    MapRole::Within(..) => own.clone(),
                    MapRole::Source(EdgeScope { relation: Some(it), .. })
                    | MapRole::StepSource(EdgeScope { relation: Some(it), .. }) => {
                        Some(vec![layout.types.relation(it).source])
                    }
                    MapRole::Target(EdgeScope { relation: Some(it), .. }) => {
                        Some(vec![layout.types.relation(it).target])
                    }
                    _ => None,
                },
                op if op.is_row_wise() => own.clone(),
                _ => None,
            };
            read[arg.index()] = read[arg.index()].take().zip(wanted).map(|(mut types, more)| {
                types.extend(more);
                types.sort_unstable();
                types.dedup();
                types
            });
        }
    }
    read
}

/// The node type that a condition holds for, if it is the mask of one.
fn masked_type(graph: &Graph, layout: &Layout, condition: Value) -> Option<u32> {
    let node = &graph[condition];
    match node.op {
        Op::Repeat { .. } => masked_type(graph, layout, node.args[0]),
        Op::Binary(BinaryOp::Equal) if is_node_type(graph, layout, node.args[0]) => {
            match graph[node.args[1]].op {
                Op::Const(number) => Some(number.0 as u32),
                _ => None,
            }
        }
        _ => None,
    }
}
