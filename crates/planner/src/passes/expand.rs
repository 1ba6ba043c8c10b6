//! Required rewrites into the forms that back ends run best.

use gnnc_ir::{Op, Program, Reducer, UnaryOp};

use super::hoist;
use crate::builder::rewrite;
use crate::layout::{Layout, MapRole, SetRole};

/// Rewrites a product by a matrix of one row or column as elementwise work and a sum, which fuse better.
pub(crate) fn thin_products(program: &Program, layout: &mut Layout) -> Program {
    rewrite(program, layout, |b, _, node, _| {
        let Op::MatMul { k, n, .. } = node.op else { return None };
        if k > 1 && n > 1 {
            return None;
        }
        let (x, weights) = (node.args[0], node.args[1]);
        let weights = b.repeat(weights, node.ty.width / n, k * n);
        let (x, weights) = (b.repeat(x, n, 1), b.spread(weights, node.ty.set));
        let terms = b.mul(x, weights);
        Some(b.reduce(Reducer::Sum, terms, k, 1))
    })
}

/// Removes the operators that only sampling and gradients need.
pub(crate) fn composites(program: &Program, layout: &mut Layout) -> Program {
    rewrite(program, layout, |b, _, node, _| match node.op {
        Op::StopGradient | Op::Surrogate | Op::Implicit { .. } | Op::Keep => Some(node.args[0]),
        Op::CountRows => Some(b.op(Op::RowCount(b.ty(node.args[0]).set), &[], node.ty)),
        Op::Softmax(map) => {
            let peak = b.segment_by(map, Reducer::Max, node.args[0]);
            let peak = b.gather_by(map, peak);
            let shifted = b.sub(node.args[0], peak);
            let powers = b.unary(UnaryOp::Exp, shifted);
            let total = b.segment_by(map, Reducer::Sum, powers);
            let total = b.gather_by(map, total);
            Some(b.div(powers, total))
        }
        _ => None,
    })
}

/// Reads neighbours' plain features straight from the store, with no copy for the batch.
pub(crate) fn direct_fetches(program: &Program, layout: &mut Layout) -> Program {
    rewrite(program, layout, |b, _, node, _| {
        let Op::Gather(outer) = node.op else { return None };
        let Op::Gather(inner) = b.graph[node.args[0]].op else { return None };
        let (MapRole::Source(edges), MapRole::Fetch(_)) =
            (b.layout.map_role(outer), b.layout.map_role(inner))
        else {
            return None;
        };
        let stored = b.graph[node.args[0]].args[0];
        let is_plain = matches!(b.graph[stored].op, Op::Input(input) if !b.layout.catalog[input].encoded);
        is_plain.then(|| b.gather(MapRole::FetchSource(edges), stored))
    })
}

/// Splits a program on pairs into an encoder that computes the node values, and a decoder that reads them for
/// any pairs.
pub(crate) fn split_decoder(program: &Program, layout: &mut Layout) -> (Program, Program) {
    let graph = &program.graph;
    let reads_an_end = |op| matches!(op, Op::Gather(map) if matches!(layout.map_role(map), MapRole::Head(_) | MapRole::Tail(_)));
    let mut ends: Vec<_> = graph
        .values()
        .filter(|&value| reads_an_end(graph[value].op))
        .map(|value| graph[value].args[0])
        .collect();
    // Values that are recorded on nodes are not computed again for each batch of pairs.
    let on_pairs = graph.downstream_of(|node| layout.set_role(node.ty.set) == SetRole::Pairs);
    ends.extend(program.outputs.iter().map(|output| output.1).filter(|value| !on_pairs[value.index()]));
    let mut encoder = Program::default();
    let decoder = hoist::cut(program, &ends, "encoded", &mut encoder, layout);
    (encoder, decoder)
}
