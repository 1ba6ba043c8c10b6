//! The row-wise operators, each as its definition.

use gnnc_ir::{BinaryOp, Op, Reducer, UnaryOp};

/// Applies a row-wise operator to `rows` rows, giving as many of `width`.
pub fn apply(op: Op, args: &[&[f64]], rows: usize, width: usize) -> Vec<f64> {
    if let Op::Concat { outer } = op {
        return concat(args, rows * outer);
    }
    let x = args[0];
    let cell = |at: usize| match op {
        Op::StopGradient | Op::Surrogate | Op::Implicit { .. } | Op::Keep => x[at],
        Op::Unary(op) => unary(op, x[at]),
        Op::Binary(op) => binary(op, x[at], args[1][at]),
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

/// Takes a share of each part in turn, `runs` times over.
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
    values.reduce(|x, y| binary(op, x, y)).unwrap_or(0.0)
}

pub fn unary(op: UnaryOp, x: f64) -> f64 {
    match op {
        UnaryOp::Abs => x.abs(),
        UnaryOp::Sign => f64::from(x > 0.0) - f64::from(x < 0.0),
        UnaryOp::Rectify(slope) if x <= 0.0 && slope.0 == 0.0 => 0.0,
        UnaryOp::Rectify(slope) if x <= 0.0 => slope.0 * x,
        UnaryOp::Rectify(_) => x,
        UnaryOp::Step(_) if x > 0.0 => 1.0,
        UnaryOp::Step(slope) => slope.0,
        UnaryOp::Sqrt => x.sqrt(),
        UnaryOp::Exp => libm::exp(x),
        UnaryOp::Log => libm::log(x),
        UnaryOp::Sigmoid => 1.0 / (1.0 + libm::exp(-x)),
        UnaryOp::Tanh => libm::tanh(x),
        UnaryOp::Softplus => x.max(0.0) + libm::log1p(libm::exp(-x.abs())),
        UnaryOp::Sin => libm::sin(x),
        UnaryOp::Cos => libm::cos(x),
        UnaryOp::Erf => libm::erf(x),
    }
}

pub fn binary(op: BinaryOp, x: f64, y: f64) -> f64 {
    match op {
        BinaryOp::Add => x + y,
        BinaryOp::Sub => x - y,
        BinaryOp::Mul => x * y,
        BinaryOp::Div => x / y,
        BinaryOp::Pow => libm::pow(x, y),
        BinaryOp::Max if x > y || x.is_nan() => x,
        BinaryOp::Min if x < y || x.is_nan() => x,
        BinaryOp::Max | BinaryOp::Min => y,
        BinaryOp::Less => f64::from(x < y),
        BinaryOp::LessEqual => f64::from(x <= y),
        BinaryOp::Equal => f64::from(x == y),
    }
}
