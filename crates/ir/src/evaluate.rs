//! Defines the elementwise operators in f64. Constant folding and the reference back end both use this.

use crate::{BinaryOp, UnaryOp};

impl UnaryOp {
    pub fn of(self, x: f64) -> f64 {
        match self {
            Self::Abs => x.abs(),
            Self::Sign => f64::from(x > 0.0) - f64::from(x < 0.0),
            Self::Rectify(slope) if x <= 0.0 && slope.0 == 0.0 => 0.0,
            Self::Rectify(slope) if x <= 0.0 => slope.0 * x,
            Self::Rectify(_) => x,
            Self::Step(_) if x > 0.0 => 1.0,
            Self::Step(slope) => slope.0,
            Self::Sqrt => x.sqrt(),
            Self::Exp => libm::exp(x),
            Self::Log => libm::log(x),
            Self::Sigmoid => 1.0 / (1.0 + libm::exp(-x)),
            Self::Tanh => libm::tanh(x),
            Self::Softplus => larger(x, 0.0) + libm::log1p(libm::exp(-x.abs())),
            Self::Sin => libm::sin(x),
            Self::Cos => libm::cos(x),
            Self::Erf => libm::erf(x),
            Self::Bf16 => f32::from_bits(bf16_bits(x as f32)).into(),
        }
    }
}

impl BinaryOp {
    pub fn of(self, x: f64, y: f64) -> f64 {
        match self {
            Self::Add => x + y,
            Self::Sub => x - y,
            Self::Mul => x * y,
            Self::Div => x / y,
            Self::Pow => libm::pow(x, y),
            Self::Max => larger(x, y),
            Self::Min => -larger(-x, -y),
            Self::Less => f64::from(x < y),
            Self::LessEqual => f64::from(x <= y),
            Self::Equal => f64::from(x == y),
        }
    }
}

/// The larger of two numbers, or NaN if either is.
fn larger(x: f64, y: f64) -> f64 {
    if x > y || x.is_nan() { x } else { y }
}

/// The bits of [`UnaryOp::Bf16`] as a float, whose lower half is zero.
#[inline(always)]
pub fn bf16_bits(x: f32) -> u32 {
    let bits = x.to_bits();
    if x.is_nan() { 0x7fc0_0000 } else { (bits + 0x7fff + (bits >> 16 & 1)) & 0xffff_0000 }
}
