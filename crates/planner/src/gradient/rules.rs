//! The gradient of each operator.

use std::f64::consts::FRAC_2_SQRT_PI;

use gnnc_ir::{BinaryOp, MapId, Node, Op, Reducer, Type, UnaryOp, Value};

use crate::builder::GraphBuilder;

/// Splits the gradient `g` of the maxima `peaks` evenly among the members that attain them.
pub fn share_among_maxima(b: &mut GraphBuilder, map: MapId, members: Value, peaks: Value, g: Value) -> Value {
    let peaks = b.gather_by(map, peaks);
    let attains = b.binary(BinaryOp::Equal, members, peaks);
    let ties = b.segment_by(map, Reducer::Sum, attains);
    let ties = b.with_number(BinaryOp::Max, ties, 1.0);
    let share = b.div(g, ties);
    let share = b.gather_by(map, share);
    b.mul(attains, share)
}

/// Each operand's gradient, given the gradient `g` of the node's result `y`.
pub fn operand_gradients(b: &mut GraphBuilder, node: &Node, y: Value, g: Value) -> Vec<Option<Value>> {
    let Some(&x) = node.args.first() else { return Vec::new() };
    let ty = b.ty(x);
    let only = match node.op {
        Op::Binary(op) => return binary_gradients(b, op, [x, node.args[1]], y, g),
        Op::Select => {
            let zero = b.constant(0.0, ty);
            return vec![None, Some(b.select(x, g, zero)), Some(b.select(x, zero, g))];
        }
        Op::Surrogate => return vec![None, Some(g)],
        Op::Keep => g,
        Op::Concat { outer } => {
            let mut start = 0;
            let part = |&part: &Value| {
                let len = b.ty(part).width / outer;
                start += len;
                Some(b.slice(g, node.ty.width / outer, start - len, len))
            };
            return node.args.iter().map(part).collect();
        }
        Op::MatMul { k, n, transposed } => {
            let (outer, sides) =
                if transposed { (Op::Outer { k: n, n: k }, [g, x]) } else { (Op::Outer { k, n }, [x, g]) };
            return vec![
                Some(b.matmul(g, node.args[1], n, k, !transposed)),
                Some(b.op(outer, &sides, Type::shared(k * n))),
            ];
        }
        Op::Outer { k, n } => {
            return vec![Some(b.matmul(node.args[1], g, n, k, true)), Some(b.matmul(x, g, k, n, false))];
        }
        Op::Unary(op) => return vec![unary_gradient(b, op, x, y, g)],
        Op::Repeat { times, inner } => b.reduce(Reducer::Sum, g, times, inner),
        Op::Reduce { reducer: Reducer::Sum, times, inner } => b.repeat(g, times, inner),
        Op::Reduce { reducer: Reducer::Max, times, inner } => {
            let peaks = b.repeat(y, times, inner);
            let attains = b.binary(BinaryOp::Equal, x, peaks);
            let ties = b.reduce(Reducer::Sum, attains, times, inner);
            let share = b.div(g, ties);
            let share = b.repeat(share, times, inner);
            b.mul(attains, share)
        }
        Op::Slice { of, start, len } => {
            let outer = ty.width / of;
            let mut zeros = |len: usize| (len > 0).then(|| b.constant(0.0, Type::new(ty.set, outer * len)));
            let parts: Vec<Value> =
                [zeros(start), Some(g), zeros(of - start - len)].into_iter().flatten().collect();
            b.concat(&parts, outer)
        }
        Op::Transpose { rows, columns } => b.op(Op::Transpose { rows: columns, columns: rows }, &[g], ty),
        Op::Spread => b.sum_rows(g),
        Op::SumRows => b.spread(g, ty.set),
        Op::View => b.op(Op::View, &[g], ty),
        Op::Gather(map) => b.segment_by(map, Reducer::Sum, g),
        Op::Segment { map, reducer: Reducer::Sum } => b.gather_by(map, g),
        Op::Segment { map, reducer: Reducer::Max } => share_among_maxima(b, map, x, y, g),
        Op::Softmax(map) => {
            let weighted = b.mul(y, g);
            let mean = b.segment_by(map, Reducer::Sum, weighted);
            let mean = b.gather_by(map, mean);
            let centered = b.sub(g, mean);
            b.mul(y, centered)
        }
        _ => return Vec::new(),
    };
    vec![Some(only)]
}

fn unary_gradient(b: &mut GraphBuilder, op: UnaryOp, x: Value, y: Value, g: Value) -> Option<Value> {
    let slope = match op {
        UnaryOp::Sign | UnaryOp::Step(_) => return None,
        UnaryOp::Bf16 => return Some(g),
        UnaryOp::Log => return Some(b.div(g, x)),
        UnaryOp::Abs => b.unary(UnaryOp::Sign, x),
        UnaryOp::Rectify(slope) => b.unary(UnaryOp::Step(slope), if slope.0 >= 0.0 { y } else { x }),
        // The gradient at 0 is taken as 0, so that the length of a zero vector gives no NaN.
        UnaryOp::Sqrt => {
            let (slope, zero) = (b.number_with(BinaryOp::Div, 0.5, y), b.constant(0.0, b.ty(y)));
            b.select(y, slope, zero)
        }
        UnaryOp::Exp => y,
        UnaryOp::Sigmoid => {
            let rest = b.number_with(BinaryOp::Sub, 1.0, y);
            b.mul(y, rest)
        }
        UnaryOp::Tanh => {
            let square = b.mul(y, y);
            b.number_with(BinaryOp::Sub, 1.0, square)
        }
        UnaryOp::Softplus => b.unary(UnaryOp::Sigmoid, x),
        UnaryOp::Sin => b.unary(UnaryOp::Cos, x),
        UnaryOp::Cos => {
            let sine = b.unary(UnaryOp::Sin, x);
            b.scale(sine, -1.0)
        }
        UnaryOp::Erf => {
            let square = b.mul(x, x);
            let exponent = b.scale(square, -1.0);
            let bell = b.unary(UnaryOp::Exp, exponent);
            b.scale(bell, FRAC_2_SQRT_PI)
        }
    };
    Some(b.mul(g, slope))
}

fn binary_gradients(
    b: &mut GraphBuilder,
    op: BinaryOp,
    [left, right]: [Value; 2],
    y: Value,
    g: Value,
) -> Vec<Option<Value>> {
    let shares = match op {
        BinaryOp::Less | BinaryOp::LessEqual | BinaryOp::Equal => return Vec::new(),
        BinaryOp::Add => [g, g],
        BinaryOp::Sub => [g, b.scale(g, -1.0)],
        BinaryOp::Mul => [b.mul(g, right), b.mul(g, left)],
        BinaryOp::Div => {
            let of_left = b.div(g, right);
            let product = b.mul(of_left, y);
            [of_left, b.scale(product, -1.0)]
        }
        BinaryOp::Pow => {
            let lowered = b.with_number(BinaryOp::Sub, right, 1.0);
            let power = b.binary(BinaryOp::Pow, left, lowered);
            let by_base = b.mul(right, power);
            let one = b.constant(1.0, b.ty(left));
            let base = b.select(left, left, one);
            let log = b.unary(UnaryOp::Log, base);
            let by_exponent = b.mul(y, log);
            [b.mul(g, by_base), b.mul(g, by_exponent)]
        }
        BinaryOp::Max | BinaryOp::Min => {
            let (left_wins, zero) = (b.binary(BinaryOp::Equal, left, y), b.constant(0.0, b.ty(g)));
            [b.select(left_wins, g, zero), b.select(left_wins, zero, g)]
        }
    };
    shares.map(Some).to_vec()
}
