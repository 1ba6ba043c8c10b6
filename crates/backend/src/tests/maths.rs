//! The elementary functions, and what becomes of NaN, infinities and subnormals.

use std::hint::black_box;
use std::sync::Arc;

use gnnc_ir::*;

use super::case::{Case, Held};
use crate::{IndexMapping, InputData};

const SPECIAL: [f32; 9] =
    [0.0, -0.0, 1.0, -1.0, f32::MAX, f32::MIN_POSITIVE, f32::INFINITY, f32::NEG_INFINITY, f32::NAN];

fn column(case: &mut Case, set: SetId, values: Vec<f32>) -> Held {
    let input = case.data(set, 1, InputData::Dense(Arc::new(values)));
    case.load(input)
}

#[test]
fn functions_are_accurate_over_all_floats() {
    use UnaryOp::*;
    let mut values: Vec<f32> =
        (0..u32::MAX).step_by(40_009).map(f32::from_bits).filter(|x| x.is_normal()).collect();
    values.extend((-50_000..50_000).map(|step| step as f32 * 0.001_777).chain(SPECIAL));
    let exact = [
        Abs,
        Sign,
        Rectify(HashableFloat(0.0)),
        Rectify(HashableFloat(0.25)),
        Step(HashableFloat(0.25)),
        Sqrt,
    ];
    let close = [(Exp, 1), (Log, 1), (Sigmoid, 2), (Tanh, 1), (Softplus, 2), (Sin, 1), (Cos, 1), (Erf, 1)];
    for (op, allowed) in exact.map(|op| (op, 0)).into_iter().chain(close) {
        let mut case = Case::default();
        let set = case.set(values.len());
        case.kernel(set);
        let x = column(&mut case, set, values.clone());
        let y = case.unary(op, x);
        case.output(y);
        let expected = case.run(&mut case.reference()).unwrap().remove(0);
        for ((x, y), expected) in values.iter().zip(case.on_every_cpu().remove(0)).zip(expected) {
            let ulps = y.to_bits().abs_diff(expected.to_bits());
            let vanishes = y == 0.0 && expected.abs() < f32::MIN_POSITIVE;
            let close = if expected.is_nan() { y.is_nan() } else { vanishes || ulps <= allowed };
            assert!(close, "{op:?} of {x:e} is {expected:e}, not {y:e}");
        }
    }
}

#[test]
fn extremes_keep_nan_and_negative_values() {
    let mut case = Case::default();
    let (pairs, cells) = (case.set(81), case.set(162));
    let (left, right) = (SPECIAL.repeat(9), SPECIAL.map(|x| [x; 9]).concat());
    let interleaved = left.iter().zip(&right).flat_map(|(&x, &y)| [x, y]).collect();
    let offsets: Vec<usize> = (0..=81).map(|pair| 2 * pair).collect();
    let pair_of = case.mapping(cells, pairs, IndexMapping::Offsets(Arc::new(offsets)));
    case.kernel(pairs);
    let (x, y) = (column(&mut case, pairs, left), column(&mut case, pairs, right));
    let joined = case.apply(Op::Concat { outer: 1 }, &[x, y], 2);
    let results = [
        case.binary(BinaryOp::Max, x, y),
        case.binary(BinaryOp::Min, x, y),
        case.apply(Op::Reduce { reducer: Reducer::Max, times: 2, inner: 1 }, &[joined], 1),
        case.members(pair_of, |case| {
            let cell = column(case, cells, interleaved);
            case.reduce(Reducer::Max, cell)
        }),
    ];
    results.into_iter().for_each(|result| case.output(result));
    for (output, expected) in case.on_every_cpu().iter().zip(case.run(&mut case.reference()).unwrap()) {
        assert_eq!(output.iter().filter(|x| x.is_nan()).count(), 17);
        assert!(output.iter().zip(expected).all(|(&x, y)| x == y || y.is_nan()));
    }
}

#[test]
fn subnormals_are_zero_on_every_thread_and_only_during_a_run() {
    let mut case = Case::default();
    let set = case.set(300_000);
    case.kernel(set);
    let x = column(&mut case, set, [1e-40, 1e-20].repeat(150_000));
    let scaled = case.elementwise(Op::Binary(BinaryOp::Mul), &[Ok(x), Err(1e30)], 1);
    let square = case.binary(BinaryOp::Mul, x, x);
    let restored = case.elementwise(Op::Binary(BinaryOp::Mul), &[Ok(square), Err(1e30)], 1);
    case.output(scaled);
    case.output(restored);
    let outputs = case.on_every_cpu();
    assert!(outputs[0].iter().step_by(2).chain(&outputs[1]).all(|&x| x == 0.0));
    assert!((black_box(1e-20_f32) * black_box(1e-20)).is_subnormal());
}

#[test]
fn rounding_to_bfloat16_takes_ties_to_even() {
    let cases = [
        (0x3f80_8000, 0x3f80_0000),
        (0x3f81_8000, 0x3f82_0000),
        (0xbf80_8001, 0xbf81_0000),
        (0x7f7f_ffff, 0x7f80_0000),
        (0xff80_0000, 0xff80_0000),
        (0xffff_ffff, 0x7fc0_0000),
    ];
    let mut case = Case::default();
    let set = case.set(cases.len());
    let x = case.data(set, 1, InputData::Dense(Arc::new(cases.map(|(x, _)| f32::from_bits(x)))));
    case.kernel(set);
    let x = case.load(x);
    let rounded = case.unary(UnaryOp::Bf16, x);
    case.output(rounded);
    assert_eq!(super::case::bits(&case.check()[0]), cases.map(|(_, rounded)| rounded));
}
