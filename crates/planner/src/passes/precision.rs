//! Implements `run.precision: bf16`: rounds the operands of matrix products, and the wide rows that are
//! summed over neighbours.
//!
//! Sums, weights and the optimiser stay in f32. Rounding is an operator, so every device computes the same thing,
//! and one that has narrower arithmetic or storage can use it.

use std::collections::BTreeSet;

use gnnc_ir::{BinaryOp, Node, Op, Program, Reducer, SetId, UnaryOp, Value};

use super::learned;
use crate::builder::{readers, rewrite};
use crate::layout::{Layout, SetRole};

/// The narrowest aggregation that is rounded. A narrower row is a few cache lines either way.
const NARROWEST_GATHER: usize = 64;

/// Rounds a program's operands. Returns it, and the number of products and aggregations that now read rounded values.
pub(crate) fn round(program: &Program, layout: &mut Layout) -> (Program, usize) {
    let (graph, readers, learned) = (&program.graph, readers(program), learned(program));
    let is_sum = |value: &Value| matches!(graph[*value].op, Op::Segment { reducer: Reducer::Sum, .. });
    let is_summed = |value: &Value| {
        is_sum(value)
            || graph[*value].op == Op::Binary(BinaryOp::Mul) && readers[value.index()].iter().all(is_sum)
    };
    let is_fixed = |value: Value| layout.catalog[graph[value].ty.set].fixed_rows.is_some();
    let is_site = |value: &Value| match &graph[*value] {
        _ if !learned[value.index()] => false,
        // Products among parameters stay in f32: they cost little, and rounding could break a bound that they
        // keep.
        Node { op: Op::MatMul { .. } | Op::Outer { .. }, args, .. } => !is_fixed(args[0]),
        Node { op: Op::Gather(_), ty, .. } => {
            matches!(layout.set_role(ty.set), SetRole::Edges(_))
                && ty.width >= NARROWEST_GATHER
                && readers[value.index()].iter().all(is_summed)
        }
        _ => false,
    };
    let sites: BTreeSet<Value> = graph.values().filter(is_site).collect();
    let operands = sites.iter().flat_map(|&site| &graph[site].args).map(|&operand| &graph[operand]);
    let mut weights = Vec::from_iter(operands.filter(|it| it.args.is_empty() && it.ty.set == SetId::SHARED));
    let program = rewrite(program, layout, |b, value, node, _| {
        // The weights are rounded up front. Rounded where they are used, they would each end a kernel.
        for table in weights.drain(..) {
            let table = b.add(table.clone());
            b.unary(UnaryOp::Bf16, table);
        }
        sites.contains(&value).then(|| {
            let rounded = Vec::from_iter(node.args.iter().map(|&arg| b.unary(UnaryOp::Bf16, arg)));
            b.op(node.op, &rounded, node.ty)
        })
    });
    (program, sites.len())
}
