//! Batches, tables and kernels that are wrong.

use std::sync::Arc;

use gnnc_ir::*;

use super::case::{Case, STEP};
use super::members::scan;
use crate::{Backend, Batch, IndexMapping, InputData, Simd};

/// Scales a table by the sum of some noisy rows that are gathered over three edges.
fn small() -> Case {
    let mut case = Case::default();
    let (nodes, edges) = (case.set(2), case.set(3));
    let (src, dst) = (case.random_map(edges, nodes), case.random_map(edges, nodes));
    let (x, table) = (case.input(nodes, 2), case.table(nodes, 2));
    case.kernel(nodes);
    let total = case.members(dst, |case| {
        let noise =
            case.apply(Op::Random { stream: 0, distribution: Distribution::Uniform, columns: None }, &[], 1);
        case.aggregate(Reducer::Sum, x, src, Some(noise))
    });
    let table = case.load(table);
    let product = case.binary(BinaryOp::Mul, total, table);
    case.output(product);
    case
}

#[track_caller]
fn refused(case: &Case, backend: &mut dyn Backend, expected: &str) {
    let message = case.run(backend).unwrap_err().to_string();
    assert!(message.contains(expected), "{message}");
}

type Mistake = (fn(&mut Case), &'static str);

#[test]
fn wrong_data_is_named() {
    let mistakes: [Mistake; 13] = [
        (|case| case.maps[0] = IndexMapping::Prefix, "`map0` takes the first 3 of only 2 rows"),
        (|case| case.maps[0] = IndexMapping::Indices(Arc::new([0, 1])), "has 2 indices for 3 rows"),
        (|case| case.maps[0] = IndexMapping::Indices(Arc::new([0, 2, 1])), "sends a row to row 2 of only 2"),
        (|case| case.maps[1] = IndexMapping::Offsets(Arc::new([0, 3])), "`map1` has 2 offsets for 2 targets"),
        (|case| case.maps[1] = IndexMapping::Offsets(Arc::new([0, 4, 3])), "do not ascend from 0 to 3"),
        (|case| case.inputs[0] = InputData::Dense(Arc::new([0.0; 3])), "has 3 values, not 2 rows of 2"),
        (|case| case.ids.extend([(SetId(2), Arc::new([7_u64]) as _)]), "`set2` has 3 rows but 1 ids"),
        (|case| case.rows.extend([(SetId(2), 1 << 32)]), "the limit is 4294967295"),
        (|case| case.tables.clear(), "`table0` is read before it is written"),
        (|case| case.tables[0].1.truncate(3), "has 3 values, which do not fill rows of 2"),
        (|case| case.tables[0].1.truncate(2), "has 2 values, but `set1` has 2 rows of width 2"),
        (|case| *case = scan(Reducer::Sum, false, true), "whose level does not run before its own"),
        (
            |case| {
                *case = scan(Reducer::Sum, false, false);
                case.levels.pop();
            },
            "to its 1000 rows",
        ),
    ];
    for (mistake, expected) in mistakes {
        let mut case = small();
        mistake(&mut case);
        refused(&case, &mut case.cpu(1, Simd::Scalar), expected);
        refused(&case, &mut case.reference(), expected);
    }
}

#[test]
fn kernels_that_could_race_or_overrun_are_refused() {
    const RESULT: Buffer = Buffer::Output(TableId(1));
    fn store_to_temp(case: &mut Case, from: Reg, width: usize) -> Buffer {
        let to = case.temp(Type::new(SetId(1), width));
        case.emit(Instr::Store { from, to });
        to
    }
    let mistakes: [Mistake; 8] = [
        (|case| case.current().registers[2] = 3, "has widths that do not fit"),
        (|case| case.emit(Instr::Store { from: Reg(1), to: RESULT }), "writes a buffer a second time"),
        (|case| case.emit(Instr::Load { out: Reg(2), from: Buffer::Table(TableId(0)) }), "a second time"),
        (|case| _ = store_to_temp(case, Reg(0), 1), "reads a register that is not set here"),
        (|case| _ = store_to_temp(case, Reg(1), 1), "`t0` is not the size of `set1` × 2"),
        (
            |case| case.emit(Instr::Reduce { out: Reg(1), reducer: Reducer::Sum, from: Reg(2) }),
            "not among members",
        ),
        (
            |case| {
                case.current().body[1] = Instr::Load { out: Reg(2), from: case.temp(Type::new(SetId(1), 2)) }
            },
            "reads what nothing has written",
        ),
        (
            |case| {
                let (from, map) = (GatherSource::Buffer(store_to_temp(case, Reg(1), 2)), MapId(0));
                case.current().registers.push(2);
                case.members(MapId(1), |case| case.emit(Instr::Gather { out: Reg(4), from, map }));
            },
            "reads rows that another tile may be writing",
        ),
    ];
    for (mistake, expected) in mistakes {
        let mut case = small();
        mistake(&mut case);
        refused(&case, &mut case.cpu(1, Simd::Scalar), expected);
    }
}

#[test]
fn a_batch_for_other_needs_is_refused() {
    let case = small();
    let batch = Batch::assemble(&case.catalog, &RequiredBatchData::default(), &case).unwrap();
    for backend in [&mut case.cpu(1, Simd::Scalar) as &mut dyn Backend, &mut case.reference()] {
        let loaded = backend.load(&Arc::new(case.executable.clone())).unwrap();
        let message = backend.run(loaded, &batch, STEP).unwrap_err().to_string();
        assert_eq!(message, "invalid batch: it lacks the set `set1`");
    }
}

#[test]
fn too_much_memory_is_an_error() {
    let mut case = Case::default();
    let set = case.set(4_000_000_000);
    case.kernel(set);
    let wide = case.apply(Op::Iota, &[], 10_000_000);
    case.keep(wide);
    refused(&case, &mut case.cpu(1, Simd::Scalar), "cannot allocate 160000000000000000 bytes");
}
