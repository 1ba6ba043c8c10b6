//! Instructions among members, and scans.

use std::sync::Arc;

use gnnc_ir::*;

use super::case::{Case, Held, Kept, bits};
use crate::IndexMapping;

struct Network {
    case: Case,
    nodes: SetId,
    edges: SetId,
    src: MapId,
    dst: MapId,
}

/// Graphs with empty groups and a hub of several chunks, with `dst` given in every possible way.
fn networks() -> Vec<Network> {
    let network = |node_count, edge_count, mapping: fn(Vec<u32>) -> IndexMapping| {
        let mut case = Case::default();
        let (nodes, edges) = (case.set(node_count), case.set(edge_count));
        let target = |edge| if edge % 4 > 0 { 101 } else { case.below(node_count) as u32 / 2 * 2 };
        let targets = (0..edge_count).map(target).collect();
        let (src, dst) = (case.random_map(edges, nodes), case.mapping(edges, nodes, mapping(targets)));
        case.kernel(nodes);
        Network { case, nodes, edges, src, dst }
    };
    let unsorted = |targets| IndexMapping::Indices(Arc::new(targets));
    let sorted = |mut targets: Vec<u32>| {
        targets.sort_unstable();
        IndexMapping::Indices(Arc::new(targets))
    };
    let offsets = |targets: Vec<u32>| {
        let offset = |node| targets.iter().filter(|&&target| target < node).count();
        IndexMapping::Offsets(Arc::new((0..=300).map(offset).collect::<Vec<_>>()))
    };
    vec![
        network(300, 4400, unsorted),
        network(300, 4400, sorted),
        network(300, 4400, offsets),
        network(300, 120, |_| IndexMapping::Prefix),
        network(300, 0, offsets),
        network(0, 0, unsorted),
    ]
}

#[test]
pub fn an_aggregate_has_the_bits_of_its_parts() {
    for Network { mut case, nodes, edges, src, dst } in networks() {
        let shapes = [(1, 1), (7, 0), (16, 1), (40, 1), (21, 3), (20, 20), (150, 1), (140, 2), (144, 3)];
        for ((width, heads), reducer) in
            shapes.into_iter().flat_map(|s| [(s, Reducer::Sum), (s, Reducer::Max)])
        {
            let (x, weights) = (case.input(nodes, width), (heads > 0).then(|| case.input(edges, heads)));
            case.kernel(nodes);
            let totals = case.members(dst, |case| {
                let weights = weights.map(|weights| case.load(weights));
                let mut terms = case.gather(x, src);
                if let Some(weights) = weights {
                    let weights =
                        case.apply(Op::Repeat { times: width / heads, inner: 1 }, &[weights], width);
                    terms = case.binary(BinaryOp::Mul, weights, terms);
                }
                [case.aggregate(reducer, x, src, weights), case.reduce(reducer, terms)]
            });
            totals.into_iter().for_each(|total| case.output(total));
        }
        case.check().chunks(2).for_each(|pair| assert!(bits(&pair[0]) == bits(&pair[1])));
    }
}

/// A second reader makes an operator run by itself.
#[test]
fn a_chain_has_the_bits_of_its_operators() {
    use BinaryOp::*;
    for Network { mut case, nodes, edges, src, dst } in networks() {
        for width in [32, 40, 128, 131] {
            let (x, weights, row) =
                (case.input(nodes, width), case.input(edges, 1), case.table(SetId::SHARED, width));
            for is_apart in [false, true] {
                case.kernel(nodes);
                let own = case.load(x);
                let total = case.members(dst, |case| {
                    let read = |case: &mut Case, value| {
                        if is_apart {
                            case.reduce(Reducer::Max, value);
                        }
                        value
                    };
                    let ends = [case.gather(x, src), case.gather(own, dst)].map(|end| read(case, end));
                    let (weights, spread) = (case.load(weights), case.spread(row));
                    let scale = case.apply(Op::Repeat { times: width, inner: 1 }, &[weights], width);
                    let mut value = ends[0];
                    for turn in 0..21 {
                        value = match turn % 7 {
                            0 => case.binary(Sub, value, ends[1]),
                            1 => {
                                case.unary(UnaryOp::Rectify(HashableFloat(f64::from(turn / 7) / 8.0)), value)
                            }
                            2 => case.binary(Mul, scale, value),
                            3 => case.binary(Add, spread, value),
                            4 => case.elementwise(Op::Binary(Div), &[Ok(value), Err(3.0)], width),
                            5 => case.binary(Sub, ends[0], value),
                            _ => {
                                let slope = case.unary(UnaryOp::Step(HashableFloat(0.5)), ends[1]);
                                case.binary(Mul, value, slope)
                            }
                        };
                        read(case, value);
                    }
                    case.reduce(Reducer::Sum, value)
                });
                case.output(total);
            }
        }
        case.check().chunks(2).for_each(|pair| assert!(bits(&pair[0]) == bits(&pair[1])));
    }
}

#[test]
fn rounded_rows_sum_alike_in_half_the_memory() {
    for Network { mut case, nodes, edges, src, dst } in networks() {
        for (width, heads) in [(32, 0), (96, 1), (416, 1), (40, 1), (64, 2)] {
            let (x, weights) = (case.input(nodes, width), (heads > 0).then(|| case.input(edges, heads)));
            case.kernel(nodes);
            let x = case.load(x);
            let [halved, whole] = [(); 2].map(|()| {
                let rounded = case.unary(UnaryOp::Bf16, x);
                case.keep(rounded)
            });
            case.kernel(nodes);
            let totals = case.members(dst, |case| {
                let weights = weights.map(|weights| case.load(weights));
                // Any other reader keeps a buffer whole.
                case.gather(whole, src);
                [halved, whole].map(|rows| case.aggregate(Reducer::Sum, rows, src, weights))
            });
            totals.into_iter().for_each(|total| case.output(total));
        }
        case.check().chunks(2).for_each(|pair| assert!(bits(&pair[0]) == bits(&pair[1])));
    }
}

#[test]
pub fn attention_passes_values_from_block_to_block() {
    for Network { mut case, nodes, src, dst, .. } in networks() {
        let (keys, queries) = (case.input(nodes, 44), case.input(nodes, 44));
        let queries = case.load(queries);
        let queries = case.unary(UnaryOp::Tanh, queries);
        let (scores, peak) = case.members(dst, |case| {
            let scores = case.dot([(keys.into(), src), (queries.into(), dst)], 11);
            let (x, y) = (case.gather(keys, src), case.gather(queries, dst));
            let products = case.binary(BinaryOp::Mul, x, y);
            let unfused =
                case.apply(Op::Reduce { reducer: Reducer::Sum, times: 11, inner: 1 }, &[products], 4);
            case.output(scores);
            case.output(unfused);
            (case.keep(scores), case.reduce(Reducer::Max, scores))
        });
        let (raised, total) = case.members(dst, |case| {
            let (scores, peak) = (case.load(scores), case.gather(peak, dst));
            let shifted = case.binary(BinaryOp::Sub, scores, peak);
            let raised = case.unary(UnaryOp::Exp, shifted);
            (case.keep(raised), case.reduce(Reducer::Sum, raised))
        });
        let mixed = case.members(dst, |case| {
            let (raised, total) = (case.load(raised), case.gather(total, dst));
            let Held(_, weights) = case.binary(BinaryOp::Div, raised, total);
            let softmax = case.value(Op::Softmax(dst), &[scores.0], case.ty(scores.0));
            case.aggregate(Reducer::Sum, keys, src, Some(Held(softmax, weights)))
        });
        case.output(mixed);
        let outputs = case.check();
        assert!(bits(&outputs[0]) == bits(&outputs[1]));
    }
}

#[test]
pub fn members_run_any_instruction_under_any_map() {
    for Network { mut case, nodes, edges, src, dst } in networks() {
        let (x, features, bias) = (case.input(nodes, 5), case.input(edges, 5), case.table(SetId::SHARED, 18));
        case.ids
            .insert(edges, Arc::new((0..case.rows[&edges] as u64).map(|row| row << 25).collect::<Vec<_>>()));
        for (own, other) in [(dst, src), (src, dst)] {
            let degree = case.apply(Op::GroupSize(own), &[], 1);
            case.output(degree);
            let total = case.members(own, |case| {
                let distribution = Distribution::Uniform;
                let noise = case.apply(Op::Random { stream: 1, distribution, columns: None }, &[], 5);
                let cell = case.apply(Op::Random { stream: 2, distribution, columns: Some(other) }, &[], 1);
                let parts = [case.gather(x, own), case.gather(x, other), case.load(features), noise, cell];
                let joined = case.apply(Op::Concat { outer: 1 }, &parts, 21);
                let (product, bias) = (case.matmul(joined, 21, 18, false), case.spread(bias));
                let message = case.binary(BinaryOp::Add, product, bias);
                case.output(message);
                case.output_sum(message);
                case.output_outer(joined, message, 21, 18);
                case.reduce(Reducer::Sum, message)
            });
            case.output(total);
        }
        case.check();
        case.ids.clear();
        case.check();
        let batch = case.batch().unwrap();
        let degrees = &case.run(&mut case.reference()).unwrap()[0];
        assert_eq!(batch.non_empty_groups(dst), degrees.iter().filter(|&&degree| degree > 0.0).count());
    }
}

/// Five levels of 200 rows, linked to earlier ones unless `stray`.
pub fn scan(reducer: Reducer, reverse: bool, stray: bool) -> Case {
    let mut case = Case::default();
    let (nodes, links) = (case.set(1000), case.set(3000));
    case.levels = vec![200, 400, 400, 600, 800, 1000];
    let link = |_| {
        let later = 200 + case.below(800);
        let earlier = case.below(if stray { 1000 } else { later / 200 * 200 });
        if reverse { (later as u32, earlier as u32) } else { (earlier as u32, later as u32) }
    };
    let (reads, writes): (Vec<u32>, Vec<u32>) = (0..3000).map(link).unzip();
    let [read, write] =
        [reads, writes].map(|rows| case.mapping(links, nodes, IndexMapping::Indices(Arc::new(rows))));
    let (x, weights, ty) = (case.input(nodes, 24), case.input(links, 24), Type::new(nodes, 24));
    let (carry, temp) = (case.value(Op::Carry(0), &[], ty), case.temp(ty));

    case.kernel(nodes);
    case.current().order = RowOrder::Levels { reverse };
    let carry = case.members(write, |case| {
        let weights = Some(case.load(weights).1);
        case.hold(carry, |out| Instr::Aggregate { out, reducer, from: temp, map: read, weights })
    });
    let (mixed, x) = (case.matmul(carry, 24, 24, true), case.load(x));
    let sum = case.binary(BinaryOp::Add, mixed, x);
    let Held(body, from) = case.unary(UnaryOp::Sigmoid, sum);
    case.emit(Instr::Store { from, to: temp });
    let op = Op::Scan { id: 0, links: RecurrenceEdges { read, write, reducer, reverse } };
    let result = case.value(op, &[body, weights.0], ty);
    case.output_sum(Held(result, from));

    case.kernel(nodes);
    let result = case.load(Kept(result, temp));
    case.output(result);
    case
}

#[test]
pub fn scans_run_a_level_at_a_time() {
    scan(Reducer::Sum, false, false).check();
    scan(Reducer::Max, true, false).check();
}
