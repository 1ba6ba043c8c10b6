#![allow(clippy::disallowed_methods, reason = "expected values are compared within a tolerance")]

use std::f64::consts::TAU;

use super::{Eigenpairs, Laplacian};
use crate::{MatrixMultiplier, Simd};

fn lists(nodes: usize, edges: &[(usize, usize)]) -> Vec<Vec<u32>> {
    let mut lists = vec![Vec::new(); nodes];
    for &(a, b) in edges {
        lists[a].push(b as u32);
        lists[b].push(a as u32);
    }
    lists
}

fn solve(lists: &[Vec<u32>], count: usize, simd: Simd) -> Eigenpairs {
    let mut offsets = vec![0];
    lists.iter().for_each(|list| offsets.push(offsets[offsets.len() - 1] + list.len()));
    Laplacian::new(&offsets, &lists.concat()).lowest(count, MatrixMultiplier::new(simd).unwrap())
}

/// The lowest values are `expected`, and their vectors are orthonormal eigenvectors.
#[track_caller]
fn assert_spectrum(lists: &[Vec<u32>], expected: &[f64]) {
    let (count, found) = (expected.len(), solve(lists, expected.len(), Simd::available()[0]));
    let cell = |node: usize, column: usize| f64::from(found.vectors[node * count + column]);
    assert!(found.residual <= Laplacian::TOLERANCE, "{}", found.residual);
    for (column, &value) in expected.iter().enumerate() {
        assert!((f64::from(found.values[column]) - value).abs() < 1e-5, "{:?}", found.values);
        for (node, list) in lists.iter().enumerate() {
            let share = |&other: &u32| {
                cell(other as usize, column) / ((list.len() * lists[other as usize].len()) as f64).sqrt()
            };
            assert!(((1.0 - value) * cell(node, column) - list.iter().map(share).sum::<f64>()).abs() < 2e-4);
        }
        for other in 0..count {
            let product: f64 = (0..lists.len()).map(|node| cell(node, column) * cell(node, other)).sum();
            assert!((product - f64::from(column == other)).abs() < 1e-5, "{column} and {other}: {product}");
        }
    }
}

fn rings(count: usize, size: usize) -> Vec<Vec<u32>> {
    let next = |node: usize| (node, node / size * size + (node + 1) % size);
    lists(count * size, &(0..count * size).map(next).collect::<Vec<_>>())
}

#[test]
fn disconnected_rings_have_their_known_spectrum() {
    // The first two are solved densely. In the last, the zeros outnumber the vectors of the search.
    for (count, size, wanted) in [(1, 3, 3), (2, 15, 30), (1, 400, 9), (3, 100, 20), (50, 6, 10)] {
        let value = |node: usize| 1.0 - (TAU * (node % size) as f64 / size as f64).cos();
        let mut values: Vec<f64> = (0..count * size).map(value).collect();
        values.sort_by(f64::total_cmp);
        assert_spectrum(&rings(count, size), &values[..wanted]);
    }
}

#[test]
fn a_star_and_lone_nodes_repeat_one_value_throughout() {
    let spokes: Vec<_> = (1..200).map(|leaf| (0, leaf)).collect();
    assert_spectrum(&lists(220, &spokes), &[0.0, 1.0, 1.0, 1.0, 1.0]);
    assert_spectrum(&lists(200, &[]), &[1.0; 3]);
    assert_spectrum(&lists(1, &[]), &[1.0]);
}

#[test]
fn the_bits_depend_on_neither_threads_nor_instructions() {
    let chords: Vec<_> = (1..700).flat_map(|node| [(node, node / 2), (node, node * node % 613)]).collect();
    let graph = lists(700, &chords);
    let on = |threads: usize, simd: Simd| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| solve(&graph, 40, simd))
    };
    let expected = on(1, Simd::Scalar);
    assert!(expected.residual <= Laplacian::TOLERANCE);
    Simd::available().into_iter().for_each(|simd| assert!(on(3, simd) == expected, "{simd:?}"));
}
