use std::collections::BTreeSet;
use std::sync::Arc;

use super::{AlignmentGraph, standardized, structure, undirected};
use crate::{Adjacency, Dataset, Generator, ReadOptions};

fn generated(nodes: u32) -> AlignmentGraph {
    let generator = Generator { nodes, ..Generator::default() };
    AlignmentGraph::of(&Dataset::from_generator(&generator, &ReadOptions::default()).unwrap())
}

fn edges(graph: &Adjacency, rename: impl Fn(u32) -> u32) -> BTreeSet<(u32, u32)> {
    let into = |node: usize| graph.of(node).iter().map(move |&other| (other, node as u32));
    (0..graph.nodes()).flat_map(into).map(|(a, b)| (rename(a), rename(b))).collect()
}

#[test]
fn a_triangle_with_a_tail_has_these_measures() {
    let found = structure(&undirected(6, [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (3, 3)]));
    assert_eq!(found[0], [2.0, 1.0, 2.5, (1.0 + 1.0 / 3.0) / 2.0, 3.0, 1.0, 1.0]);
    assert_eq!(found[2], [3.0, 1.0 / 3.0, 2.0, 2.0 / 3.0, 4.0, 1.0, 1.0]);
    assert_eq!(found[3], [2.0, 0.0, 2.0, 1.0 / 6.0, 2.0, 2.0, 2.0]);
    assert_eq!(found[5], [0.0; 7]);
    // Both ways round a square end at one node.
    assert_eq!(structure(&undirected(4, [(0, 1), (1, 2), (2, 3), (3, 0)]))[0][5..], [2.0, 1.0]);
}

#[test]
fn a_column_that_never_varies_becomes_ones() {
    assert_eq!(
        standardized(&[vec![1.0, 0.1, 0.0], vec![5.0, 0.1, 0.0]]).values,
        [-1.0, 1.0, 1.0, 1.0, 1.0, 1.0]
    );
}

#[test]
fn a_copy_differs_in_exactly_its_share_of_edges() {
    let (source, mut sizes) = (generated(200), BTreeSet::new());
    for (seed, share) in [0.0, 0.05, 0.05, 0.05, 1.0].into_iter().enumerate() {
        let (copy, places) = source.perturbed(share, seed as u64).unwrap();
        let (before, after) =
            (edges(&source.graph, |node| places[node as usize]), edges(&copy.graph, |node| node));
        let changes = (share * (before.len() / 2) as f64).round() as usize;
        assert_eq!(before.symmetric_difference(&after).count(), 2 * changes);
        assert_eq!((copy.one_way_edges(), copy.graph.edges()), (0, after.len()));
        assert!(!places.is_sorted() && copy.features.select(&places) == *source.features);
        assert!((0..200).all(|node| copy.ids.get(places[node] as usize) == source.ids.get(node)));
        sizes.insert(after.len());
    }
    assert!(sizes.len() > 3, "the share of additions is drawn");
}

#[test]
fn a_complete_graph_can_only_lose_edges() {
    let pairs = (0..6).flat_map(|a| (0..a).map(move |b| (a, b)));
    let complete = AlignmentGraph { graph: Arc::new(undirected(6, pairs)), ..generated(6) };
    assert_eq!(complete.perturbed(0.2, 0).unwrap().0.graph.edges(), 24);
}

#[test]
fn the_measures_move_with_their_nodes() {
    let source = generated(200);
    let (copy, places) = source.perturbed(0.0, 1).unwrap();
    let (before, after) = (structure(&source.graph), structure(&copy.graph));
    assert!(before.iter().zip(places).all(|(row, place)| *row == after[place as usize]));
}
