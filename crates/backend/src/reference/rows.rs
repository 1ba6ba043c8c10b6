//! Direct f64 implementations of the row-wise operators.

use gnnc_ir::{BinaryOp, Op, Reducer};

/// Applies a row-wise operator to `rows` rows. The result has `rows` rows of `width` columns.
pub fn apply(op: Op, args: &[&[f64]], rows: usize, width: usize) -> Vec<f64> {
    if let Op::Concat { outer } = op {
        return concat(args, rows * outer);
    }
    let x = args[0];
    let cell = |at: usize| match op {
        Op::StopGradient | Op::Surrogate | Op::Implicit { .. } | Op::Keep => x[at],
        Op::Unary(op) => op.of(x[at]),
        Op::Binary(op) => op.of(x[at], args[1][at]),
        Op::Select => args[if x[at] != 0.0 { 1 } else { 2 }][at],
        Op::Repeat { times, inner } => x[at / (times * inner) * inner + at % inner],
        Op::Reduce { reducer, times, inner } => {
            reduce(reducer, (0..times).map(|turn| x[(at / inner * times + turn) * inner + at % inner]))
        }
        Op::Slice { of, start, len } => x[at / len * of + start + at % len],
        Op::Transpose { rows, columns } => {
            let within = at % (rows * columns);
            x[at - within + within % rows * columns + within / rows]
        }
        Op::MatMul { k, n, transposed } => {
            let weight = |i: usize| args[1][if transposed { at % n * k + i } else { i * n + at % n }];
            (0..k).map(|i| x[at / n * k + i] * weight(i)).sum()
        }
        _ => unreachable!("{op:?} is not row-wise"),
    };
    (0..rows * width).map(cell).collect()
}

/// Splits each of `parts` into `runs` equal pieces, and interleaves the pieces.
fn concat(parts: &[&[f64]], runs: usize) -> Vec<f64> {
    let mut joined = Vec::new();
    for run in 0..runs {
        for part in parts {
            let len = part.len() / runs;
            joined.extend_from_slice(&part[run * len..][..len]);
        }
    }
    joined
}

pub fn reduce(reducer: Reducer, values: impl Iterator<Item = f64>) -> f64 {
    let op = match reducer {
        Reducer::Sum => BinaryOp::Add,
        Reducer::Max => BinaryOp::Max,
    };
    values.reduce(|x, y| op.of(x, y)).unwrap_or(0.0)
}
