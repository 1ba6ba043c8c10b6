//! Instructions on the rows of a tile.

use std::sync::Arc;

use gnnc_ir::*;

use super::case::{Case, Held, Kept, bits};
use crate::{Backend, EncodedRows, IndexMapping, InputData, RowEncoding, Simd, TrainingStep};

fn over(rows: usize) -> (Case, SetId) {
    let mut case = Case::default();
    let set = case.set(rows);
    case.kernel(set);
    (case, set)
}

fn loaded(case: &mut Case, set: SetId, width: usize) -> Held {
    let input = case.input(set, width);
    case.load(input)
}

#[test]
pub fn elementwise_operators_take_rows_constants_and_broadcasts() {
    use BinaryOp::*;
    for (rows, width) in [(0, 3), (1, 1), (301, 1), (101, 7), (67, 40), (5, 3001)] {
        let (mut case, set) = over(rows);
        let (x, y) = (loaded(&mut case, set, width), loaded(&mut case, set, width));
        let (row, column) = (case.table(SetId::SHARED, width), loaded(&mut case, set, 1));
        for op in [Add, Sub, Mul, Div, Pow, Max, Min, Less, LessEqual, Equal] {
            let [spread, other_spread] = [case.spread(row), case.spread(row)];
            let scale = case.unary(UnaryOp::Abs, column);
            let [repeat, other_repeat] =
                [0; 2].map(|_| case.apply(Op::Repeat { times: width, inner: 1 }, &[scale], width));
            let pairs = [(x, y), (x, x), (x, spread), (spread, y), (repeat, y), (other_repeat, other_spread)];
            let constants = [[Ok(x), Err(2.0)], [Err(0.5), Ok(repeat)], [Err(0.5), Err(3.0)]];
            for args in pairs.map(|(x, y)| [Ok(x), Ok(y)]).into_iter().chain(constants) {
                let result = case.elementwise(Op::Binary(op), &args, width);
                case.output(result);
            }
        }
        let test = case.binary(Less, x, y);
        for args in [[Ok(test), Ok(x), Ok(y)], [Ok(test), Err(2.0), Ok(y)], [Err(0.0), Ok(x), Err(3.0)]] {
            let result = case.elementwise(Op::Select, &args, width);
            case.output(result);
        }
        let result = case.elementwise(Op::Unary(UnaryOp::Exp), &[Err(1.0)], width);
        case.output(result);
        case.check();
    }
}

#[test]
fn a_replaced_table_is_read_as_it_was_however_late() {
    for late in ["never", "register", "repeat", "load", "gather", "kernel"] {
        let (mut case, set) = over(4000);
        let (table, shuffle) = (case.table(set, 3), case.random_map(set, set));
        let (old, step) = (case.load(table), loaded(&mut case, set, 3));
        let repeat = (late == "repeat").then(|| case.apply(Op::Repeat { times: 16, inner: 1 }, &[old], 48));
        let new = case.binary(BinaryOp::Add, old, step);
        let other = if late == "gather" { case.gather(table, shuffle) } else { old };
        let product = case.binary(BinaryOp::Mul, new, other);
        case.output(product);
        case.replace(table, new);
        if late == "kernel" {
            case.kernel(set);
        }
        let read = match late {
            "register" => Some(old),
            "load" | "kernel" => Some(case.load(table)),
            _ => {
                repeat.map(|repeat| case.elementwise(Op::Binary(BinaryOp::Mul), &[Ok(repeat), Err(2.0)], 48))
            }
        };
        read.into_iter().for_each(|read| case.output(read));
        case.check();
    }
}

#[test]
pub fn rows_are_rearranged_and_reduced() {
    for (times, inner) in
        [(1, 1), (4, 1), (7, 1), (12, 1), (24, 1), (32, 1), (45, 1), (3, 2), (2, 4), (3, 19)]
    {
        let (mut case, set) = over(150);
        let (run, width) = (times * inner, 2 * times * inner);
        let (x, y) = (loaded(&mut case, set, width), loaded(&mut case, set, 6));
        let results = [
            case.apply(Op::Reduce { reducer: Reducer::Sum, times, inner }, &[x], 2 * inner),
            case.apply(Op::Reduce { reducer: Reducer::Max, times, inner }, &[x], 2 * inner),
            case.apply(Op::Repeat { times, inner }, &[x], times * width),
            case.apply(Op::Slice { of: run, start: run - times, len: times }, &[x], 2 * times),
            case.apply(Op::Concat { outer: 2 }, &[y, x, y], width + 12),
            case.apply(Op::Transpose { rows: times, columns: inner }, &[x], width),
            case.apply(Op::StopGradient, &[x], width),
            case.apply(Op::Iota, &[], width),
            case.apply(Op::Const(HashableFloat(1.5)), &[], width),
            x,
        ];
        results.into_iter().for_each(|result| case.output(result));
        case.check();
    }
}

/// The paths skip zeros at different widths, so agreeing on bits also compares skipping with not skipping.
#[test]
fn products_with_mostly_zeros_keep_their_bits() {
    for (rows, k, n) in [(211, 64, 64), (300, 128, 192), (7, 200, 128), (150, 256, 256)] {
        let (mut case, set) = over(rows);
        let thinned = |case: &mut Case, width| {
            let [a, b] = [(); 2].map(|()| loaded(case, set, width));
            let [a, b] = [a, b].map(|x| case.unary(UnaryOp::Rectify(HashableFloat(0.0)), x));
            case.binary(BinaryOp::Mul, a, b)
        };
        let (x, gradient, dense) = (thinned(&mut case, k), thinned(&mut case, n), loaded(&mut case, set, k));
        let y = case.matmul(x, k, n, false);
        case.output(y);
        case.output_outer(dense, gradient, k, n);
        case.output_outer(x, y, k, n);
        case.check();
    }
}

#[test]
pub fn products_and_sums_have_any_shape() {
    let shapes = [(3, 7, 1), (16, 16, 1), (1433, 16, 1), (33, 40, 2), (70, 1, 3), (1, 100, 1), (21, 150, 1)];
    for (rows, (k, n, outer)) in [0, 5, 8, 211].into_iter().flat_map(|rows| shapes.map(|shape| (rows, shape)))
    {
        let (mut case, set) = over(rows);
        let x = loaded(&mut case, set, outer * k);
        let [y, z] = [false, true].map(|transposed| case.matmul(x, k, n, transposed));
        case.output(y);
        case.output_outer(x, z, k, n);
        case.output_sum(z);
        case.check();
    }
}

#[test]
fn rounded_products_have_the_same_bits_with_pairs_and_without() {
    for (rows, k, n) in [(0, 4, 4), (1, 1, 1), (211, 33, 40), (300, 128, 70), (7, 60_001, 2)] {
        let (mut case, set) = over(rows);
        case.kernel(SetId::SHARED);
        let weights = case.table(SetId::SHARED, k * n);
        let weights = case.load(weights);
        let weights = case.unary(UnaryOp::Bf16, weights);
        let Kept(matrix, weights) = case.keep(weights);
        case.kernel(set);
        let [x, y] = [k, n].map(|width| loaded(&mut case, set, width));
        let [x, y] = [x, y].map(|it| case.unary(UnaryOp::Bf16, it));
        for transposed in [false, true] {
            let value = case.value(Op::MatMul { k, n, transposed }, &[x.0, matrix], Type::new(set, n));
            let product =
                case.hold(value, |out| Instr::MatMul { out, input: x.1, weights, k, n, transposed });
            case.output(product);
        }
        case.output_outer(x, y, k, n);
        // `y` has a reader that needs it rounded, and `x` has none.
        case.output(y);
        case.check();
    }
}

#[test]
fn sums_do_not_depend_on_what_else_is_fused() {
    let sums = |extra_width: usize| {
        let (mut case, set) = over(5000);
        let (x, y) = (loaded(&mut case, set, 9), loaded(&mut case, set, 20));
        case.output_outer(x, y, 9, 20);
        case.output_sum(y);
        let extra = case.apply(Op::Iota, &[], extra_width);
        case.output_sum(extra);
        case.check()[..2].concat()
    };
    assert_eq!(bits(&sums(1)), bits(&sums(700)));
}

#[test]
pub fn a_sparse_cell_draws_what_the_dense_cell_does() {
    let bernoulli = Distribution::Bernoulli { chance: HashableFloat(0.3), value: HashableFloat(1.0 / 0.3) };
    for (distribution, width) in [(Distribution::Uniform, 1), (Distribution::Uniform, 37), (bernoulli, 3)] {
        let (mut case, set) = over(400);
        let ids: Vec<u64> = (0..400).map(|row| row * 0x1234_5677).collect();
        let dense = case.apply(Op::Random { stream: 5, distribution, columns: None }, &[], width);
        case.output(dense);

        let (cells, columns) = (case.set(400 * width), case.set(width));
        let column_of: Vec<u32> = (0..400).flat_map(|_| 0..width as u32).collect();
        let columns = Some(case.mapping(cells, columns, IndexMapping::Indices(Arc::new(column_of))));
        case.ids.insert(cells, Arc::new(ids.iter().flat_map(|&id| vec![id; width]).collect::<Vec<_>>()));
        case.ids.insert(set, Arc::new(ids));
        case.kernel(cells);
        let sparse = case.apply(Op::Random { stream: 5, distribution, columns }, &[], 1);
        case.output(sparse);

        let outputs = case.on_every_cpu();
        assert_eq!(outputs[0], outputs[1]);
        assert_eq!(outputs, case.run(&mut case.reference()).unwrap());
        case.check();
    }
}

/// Sparse rows of width 3. Row `r` has `r + c` in each column `c` that `r` has a bit for.
struct Counting {
    offsets: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<f32>,
}

impl Counting {
    fn new(rows: u32) -> Self {
        let mut sparse = Self { offsets: vec![0], columns: Vec::new(), values: Vec::new() };
        for row in 0..rows {
            for column in (0..3).filter(|column| row >> column & 1 == 1) {
                sparse.columns.push(column);
                sparse.values.push((row + column) as f32);
            }
            sparse.offsets.push(sparse.columns.len());
        }
        sparse
    }
}

impl EncodedRows for Counting {
    fn rows(&self) -> usize {
        self.offsets.len() - 1
    }

    fn gather(&self, rows: &[u32], out: &mut [f32]) {
        let cells = |&row: &u32| (0..3).map(move |column| ((row >> column & 1) * (row + column)) as f32);
        out.copy_from_slice(&rows.iter().flat_map(cells).collect::<Vec<_>>());
    }

    fn encoding(&self) -> RowEncoding<'_> {
        RowEncoding::Sparse { offsets: &self.offsets, columns: &self.columns, values: &self.values }
    }
}

#[test]
pub fn gathers_follow_every_kind_of_map() {
    let (mut case, set) = over(2000);
    let targets = case.set(3000);
    let offsets: Vec<usize> = (0..=3000).map(|target| (target / 30 * 40).clamp(400, 2400) - 400).collect();
    let maps = [
        case.random_map(set, targets),
        case.mapping(set, targets, IndexMapping::Prefix),
        case.mapping(set, targets, IndexMapping::Offsets(Arc::new(offsets))),
    ];
    let mut sources = [1, 2, 4, 8, 29].map(|width| case.input(targets, width)).to_vec();
    sources.push(case.data(targets, 3, InputData::Encoded(Arc::new(Counting::new(3000)))));
    for (map, source) in maps.into_iter().flat_map(|map| sources.iter().map(move |&source| (map, source))) {
        let rows = case.gather(source, map);
        case.output(rows);
    }
    case.check();
}

#[test]
pub fn outputs_take_effect_together_and_views_are_free() {
    let mut case = Case::default();
    let fixed = case.catalog.add_set(SetDef { name: "fixed".into(), fixed_rows: Some(5), grouped_by: None });
    let tables = [case.table(SetId::SHARED, 15), case.table(SetId::SHARED, 15)];
    for (Kept(value, buffer), other) in [(tables[0], TableId(1)), (tables[1], TableId(0))] {
        case.kernel(fixed);
        let rows = case.value(Op::View, &[value], Type::new(fixed, 3));
        let rows = case.load(Kept(rows, buffer));
        let Held(doubled, from) = case.binary(BinaryOp::Add, rows, rows);
        case.emit(Instr::Store { from, to: Buffer::Output(other) });
        let flat = case.value(Op::View, &[doubled], Type::shared(15));
        case.executable.program.outputs.push((other, flat));
    }
    case.kernel(SetId::SHARED);
    let count = case.apply(Op::RowCount(fixed), &[], 1);
    case.output(count);
    let quadrupled: Vec<f32> = case.tables[1].1.iter().map(|x| 4.0 * x).collect();
    assert_eq!(case.check()[0], quadrupled);
}

#[test]
fn a_device_serves_batches_of_changing_size() {
    let sized = |rows| {
        let (mut case, set) = over(rows);
        let x = loaded(&mut case, set, 5);
        let kept = case.keep(x);
        case.kernel(set);
        let x = case.load(kept);
        case.output(x);
        case
    };
    let mut cpu = sized(0).cpu(2, Simd::available()[0]);
    let loaded = cpu.load(&Arc::new(sized(0).executable)).unwrap();
    for case in [10, 5000, 0, 6000, 70].map(sized) {
        let mut values = Vec::new();
        cpu.run(loaded, &case.batch().unwrap(), TrainingStep::default()).unwrap();
        cpu.read(TableId(0), &mut values).unwrap();
        assert_eq!(values, case.run(&mut case.reference()).unwrap()[0]);
    }
}
