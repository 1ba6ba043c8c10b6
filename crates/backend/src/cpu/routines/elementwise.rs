//! Operators that treat a tile as one flat array, so that narrow rows fill whole vectors.

use std::iter::repeat;

use gnnc_ir::{BinaryOp, UnaryOp};

use super::{maths, specialised, waves};
use crate::cpu::simd::{SimdVector, VectorPosition, fill, vectorised};

/// An operand of the result's shape, or one that is repeated to fit it.
#[derive(Clone, Copy)]
pub enum BroadcastOperand<'a> {
    Each(&'a [f32]),
    Constant(f32),
    /// One row of floats, repeated for every row of the result.
    RepeatRow(&'a [f32]),
    /// Each float is repeated to fill a run of this length.
    RepeatEach(&'a [f32], usize),
    /// Each run of `len` floats is repeated `times` times.
    RepeatRuns {
        floats: &'a [f32],
        times: usize,
        len: usize,
    },
}

/// The values that an operand supplies for one run of the result.
#[derive(Clone, Copy)]
enum OperandSlice<'a> {
    Floats(&'a [f32]),
    Float(f32),
}

impl<'a> BroadcastOperand<'a> {
    fn run_len(self) -> Option<usize> {
        match self {
            Self::Each(_) | Self::Constant(_) | Self::RepeatRow([_]) => None,
            Self::RepeatRow(floats) => Some(floats.len()),
            Self::RepeatEach(_, len) | Self::RepeatRuns { len, .. } => Some(len),
        }
    }

    #[inline(always)]
    fn run(self, index: usize, len: usize) -> OperandSlice<'a> {
        match self {
            Self::Each(floats) => OperandSlice::Floats(&floats[index * len..][..len]),
            Self::Constant(float) | Self::RepeatRow(&[float]) => OperandSlice::Float(float),
            Self::RepeatRow(floats) => OperandSlice::Floats(&floats[..len]),
            Self::RepeatEach(floats, _) => OperandSlice::Float(floats[index]),
            Self::RepeatRuns { floats, times, .. } => {
                OperandSlice::Floats(&floats[index / times * len..][..len])
            }
        }
    }
}

impl OperandSlice<'_> {
    #[inline(always)]
    fn load<V: SimdVector>(self, at: VectorPosition<V>) -> V {
        match self {
            Self::Floats(floats) => at.load(floats),
            Self::Float(float) => V::splat(float),
        }
    }

    fn get(self, index: usize) -> f32 {
        match self {
            Self::Floats(floats) => floats[index],
            Self::Float(float) => float,
        }
    }
}

/// Flushes a subnormal to zero. `libm` reads bits, so it would see the subnormals that arithmetic takes for zero.
fn flushed(x: f32) -> f32 {
    if x.to_bits() & f32::INFINITY.to_bits() == 0 { 0.0_f32.copysign(x) } else { x }
}

#[inline(always)]
fn indicator<V: SimdVector>(mask: V::Mask) -> V {
    V::select(mask, V::splat(1.0), V::splat(0.0))
}

#[inline(always)]
pub(super) fn rectify<V: SimdVector>(x: V, below_zero: V) -> V {
    V::select(x.less_equal(V::splat(0.0)), below_zero, x)
}

#[inline(always)]
pub(super) fn step<V: SimdVector>(x: V, slope: f32) -> V {
    V::select(V::splat(0.0).less(x), V::splat(1.0), V::splat(slope))
}

pub fn unary<V: SimdVector>(op: UnaryOp, input: &[f32], out: &mut [f32]) {
    macro_rules! map {
        (|$x:ident| $result:expr) => {
            vectorised!(V, {
                fill!(V, out, |at| {
                    let $x = at.load(input);
                    $result
                })
            })
        };
    }
    let each = |function: fn(f32) -> f32, out: &mut [f32]| {
        out.iter_mut().zip(input).for_each(|(out, &x)| *out = function(flushed(x)));
    };
    match op {
        UnaryOp::Abs => map!(|x| x.abs()),
        UnaryOp::Sign => map!(|x| indicator::<V>(V::splat(0.0).less(x)) - indicator(x.less(V::splat(0.0)))),
        UnaryOp::Rectify(slope) if slope.0 == 0.0 => {
            map!(|x| rectify(x, V::splat(0.0)))
        }
        UnaryOp::Rectify(slope) => {
            let slope = slope.0 as f32;
            map!(|x| rectify(x, x * V::splat(slope)))
        }
        UnaryOp::Step(slope) => {
            let slope = slope.0 as f32;
            map!(|x| step(x, slope))
        }
        UnaryOp::Sqrt => map!(|x| x.sqrt()),
        UnaryOp::Exp => map!(|x| maths::exp(x)),
        UnaryOp::Log => map!(|x| maths::log(x)),
        UnaryOp::Sigmoid => map!(|x| maths::sigmoid(x)),
        UnaryOp::Tanh => map!(|x| maths::tanh(x)),
        UnaryOp::Softplus => map!(|x| maths::softplus(x)),
        UnaryOp::Sin => waves::sin::<V>(input, out),
        UnaryOp::Cos => waves::cos::<V>(input, out),
        UnaryOp::Bf16 => map!(|x| maths::bf16(x)),
        UnaryOp::Erf => each(libm::erff, out),
    }
}

/// Applies a binary operator. If both operands repeat, their runs must have one length.
pub fn binary<V: SimdVector>(op: BinaryOp, left: BroadcastOperand, right: BroadcastOperand, out: &mut [f32]) {
    let len = left.run_len().or(right.run_len()).unwrap_or(out.len().max(1));
    macro_rules! zip {
        (|$x:ident, $y:ident| $result:expr) => {
            specialised!(V, len in [16], {
                macro_rules! runs {
                    ($lefts:expr, $rights:expr) => {
                        for ((out, left), right) in out.chunks_exact_mut(len).zip($lefts).zip($rights) {
                            fill!(V, out, |at| {
                                let ($x, $y) = (OperandSlice::load(left, at), OperandSlice::load(right, at));
                                $result
                            })
                        }
                    };
                }
                // Short runs would spend longer on finding their operands than on arithmetic.
                match (left, right) {
                    (BroadcastOperand::Each(left), BroadcastOperand::RepeatRow(right)) if right.len() == len => {
                        runs!(left.chunks_exact(len).map(OperandSlice::Floats), repeat(OperandSlice::Floats(&right[..len])))
                    }
                    (BroadcastOperand::Each(left), BroadcastOperand::RepeatEach(right, _)) => {
                        runs!(left.chunks_exact(len).map(OperandSlice::Floats), right.iter().copied().map(OperandSlice::Float))
                    }
                    (BroadcastOperand::RepeatEach(left, _), BroadcastOperand::Each(right)) => {
                        runs!(left.iter().copied().map(OperandSlice::Float), right.chunks_exact(len).map(OperandSlice::Floats))
                    }
                    _ => for (index, out) in out.chunks_exact_mut(len).enumerate() {
                        match (left.run(index, len), right.run(index, len)) {
                            (OperandSlice::Floats(left), OperandSlice::Floats(right)) => fill!(V, out, |at| {
                                let ($x, $y) = (at.load(left), at.load(right));
                                $result
                            }),
                            (OperandSlice::Floats(left), OperandSlice::Float(right)) => fill!(V, out, |at| {
                                let ($x, $y) = (at.load(left), V::splat(right));
                                $result
                            }),
                            (OperandSlice::Float(left), right) => fill!(V, out, |at| {
                                let ($x, $y) = (V::splat(left), right.load(at));
                                $result
                            }),
                        }
                    },
                }
            })
        };
    }
    match op {
        BinaryOp::Add => zip!(|x, y| x + y),
        BinaryOp::Sub => zip!(|x, y| x - y),
        BinaryOp::Mul => zip!(|x, y| x * y),
        BinaryOp::Div => zip!(|x, y| x / y),
        BinaryOp::Max => zip!(|x, y| x.max(y)),
        BinaryOp::Min => zip!(|x, y| x.min(y)),
        BinaryOp::Less => zip!(|x, y| indicator(x.less(y))),
        BinaryOp::LessEqual => zip!(|x, y| indicator(x.less_equal(y))),
        BinaryOp::Equal => zip!(|x, y| indicator(x.equal(y))),
        BinaryOp::Pow => {
            for (index, out) in out.chunks_exact_mut(len).enumerate() {
                let (base, power) = (left.run(index, len), right.run(index, len));
                for (at, out) in out.iter_mut().enumerate() {
                    *out = libm::powf(flushed(base.get(at)), flushed(power.get(at)));
                }
            }
        }
    }
}

/// Picks `yes` or `no` by `condition`. No operand may repeat, unless it is a constant.
pub fn select<V: SimdVector>([condition, yes, no]: [BroadcastOperand; 3], out: &mut [f32]) {
    vectorised!(V, {
        let (condition, yes, no) = (condition.run(0, out.len()), yes.run(0, out.len()), no.run(0, out.len()));
        fill!(V, out, |at| V::select(condition.load(at).equal(V::splat(0.0)), no.load(at), yes.load(at)));
    })
}

pub fn add_to<V: SimdVector>(terms: &[f32], totals: &mut [f32]) {
    vectorised!(V, totals.iter_mut().zip(terms).for_each(|(total, term)| *total += term))
}
