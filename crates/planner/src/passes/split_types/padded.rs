//! Keeps blocks of zero columns out of the work. A padded value is a concatenation with such blocks, and an
//! operator on it is applied to its other blocks alone.

use gnnc_ir::{BinaryOp, Node, Op, Type, Value};

use crate::builder::GraphBuilder;
use crate::layout::MapRole;

/// Adds an operator to the graph, past the zeros of its operands where it can.
pub(super) fn add(b: &mut GraphBuilder, node: Node) -> Value {
    past_zeros(b, &node).unwrap_or_else(|| b.add(node))
}

fn past_zeros(b: &mut GraphBuilder, node: &Node) -> Option<Value> {
    let (&x, width) = (node.args.first()?, node.ty.width);
    let on_block =
        |b: &mut GraphBuilder, args: &[Value], width| b.op(node.op, args, Type::new(node.ty.set, width));
    match node.op {
        Op::Slice { of, start, len } if len == width && of == b.ty(x).width => {
            Some(columns(b, x, start, len))
        }
        Op::Binary(BinaryOp::Equal) if b.graph[x].op == Op::Iota => {
            let at = b
                .as_constant(node.args[1])
                .filter(|it| it.fract() == 0.0 && (0.0..width as f64).contains(it))?;
            let one = b.constant(1.0, Type::new(node.ty.set, 1));
            Some(placed(b, &[(at as usize, one)], node.ty))
        }
        Op::MatMul { k, n, transposed: false } if n == width => {
            let mut sum = b.constant(0.0, node.ty);
            for (start, block) in blocks(b, x)? {
                let rows = b.ty(block).width;
                debug_assert!(start + rows <= k);
                let weights = columns(b, node.args[1], start * n, rows * n);
                let product = b.matmul(block, weights, rows, n, false);
                sum = b.plus(sum, product);
            }
            Some(sum)
        }
        Op::Binary(op @ (BinaryOp::Mul | BinaryOp::Div)) => {
            let side = usize::from(op == BinaryOp::Mul && blocks(b, x).is_none());
            let scaled = blocks(b, node.args[side])?.into_iter().map(|(start, block)| {
                let width = b.ty(block).width;
                let mut args = [block; 2];
                args[1 - side] = columns(b, node.args[1 - side], start, width);
                (start, on_block(b, &args, width))
            });
            let scaled = Vec::from_iter(scaled);
            Some(placed(b, &scaled, node.ty))
        }
        op if keeps_zeros(op) => {
            let times = if let Op::Repeat { times, .. } = op { times } else { 1 };
            let moved = blocks(b, x)?.into_iter().map(|(start, block)| {
                let width = b.ty(block).width * times;
                (start * times, on_block(b, &[block], width))
            });
            let moved = Vec::from_iter(moved);
            Some(placed(b, &moved, node.ty))
        }
        _ => None,
    }
}

fn keeps_zeros(op: Op) -> bool {
    match op {
        Op::Unary(op) => op.of(0.0) == 0.0,
        Op::Gather(_) | Op::Segment { .. } | Op::Repeat { inner: 1, .. } | Op::Keep | Op::StopGradient => {
            true
        }
        _ => false,
    }
}

/// The blocks of a value that are not zero, each with its first column. `None` if the value is better taken whole.
fn blocks(b: &GraphBuilder, x: Value) -> Option<Vec<(usize, Value)>> {
    let (mut open, mut blocks, mut end, mut has_zeros) = (vec![x], Vec::new(), 0, false);
    while let Some(value) = open.pop() {
        let node = &b.graph[value];
        if node.op == (Op::Concat { outer: 1 }) {
            open.extend(node.args.iter().rev());
            continue;
        }
        match b.as_constant(value) {
            Some(0.0) => has_zeros = true,
            _ => blocks.push((end, value)),
        }
        end += node.ty.width;
    }
    // A block of the features is kept apart, since only then can it be read by its non-zeros.
    let joins_features = blocks.len() > 1 && blocks.iter().any(|&(_, block)| is_of_features(b, block));
    (has_zeros || joins_features).then_some(blocks)
}

fn is_of_features(b: &GraphBuilder, x: Value) -> bool {
    let node = &b.graph[x];
    matches!(node.op, Op::Slice { .. })
        && matches!(b.graph[node.args[0]].op, Op::Gather(map) if matches!(b.layout.map_role(map), MapRole::Fetch(_)))
}

/// A value of type `ty` with each block from its first column on, and zeros elsewhere. The blocks are in order.
pub(super) fn placed(b: &mut GraphBuilder, blocks: &[(usize, Value)], ty: Type) -> Value {
    let (mut parts, mut end) = (Vec::new(), 0);
    for &(start, block) in blocks {
        parts.extend((start > end).then(|| b.constant(0.0, Type::new(ty.set, start - end))));
        parts.push(block);
        end = start + b.ty(block).width;
    }
    parts.extend((ty.width > end).then(|| b.constant(0.0, Type::new(ty.set, ty.width - end))));
    b.concat(&parts, 1)
}

/// The `len` columns of `x` from `start` on, taken from the operands that `x` only copies.
pub(super) fn columns(b: &mut GraphBuilder, x: Value, start: usize, len: usize) -> Value {
    let Node { op, args, ty } = b.graph[x].clone();
    match op {
        _ if len == ty.width => x,
        Op::Slice { len: own, start: first, .. } if own == ty.width => {
            columns(b, args[0], first + start, len)
        }
        Op::Repeat { times, inner: 1 } if times == ty.width => b.repeat(args[0], len, 1),
        Op::Repeat { times, inner } if times * inner == ty.width && start % inner + len <= inner => {
            columns(b, args[0], start % inner, len)
        }
        Op::Concat { outer: 1 } => {
            let (mut parts, mut first) = (Vec::new(), 0);
            for part in args {
                let end = first + b.ty(part).width;
                let (from, to) = (start.max(first), end.min(start + len));
                parts.extend((from < to).then(|| columns(b, part, from - first, to - from)));
                first = end;
            }
            b.concat(&parts, 1)
        }
        _ => b.slice(x, ty.width, start, len),
    }
}
