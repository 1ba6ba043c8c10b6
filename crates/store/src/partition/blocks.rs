//! ByteGNN's partitioner (Zheng et al. 2022). It keeps each labelled node with the neighbourhood that sampling reads.

use super::{Partition, STREAM};
use crate::graph::{Adjacency, Split};
use crate::random::Rng;

const NONE: u32 = u32::MAX;
/// How much the training, validation and test nodes count towards a part's load. The paper gives no values.
const WEIGHTS: [f64; 3] = [0.5, 0.25, 0.25];
/// The most training, validation, test and total nodes that a part may take, as multiples of an even share.
const CAPS: [f64; 4] = [1.03, 1.03, 1.03, 1.1];
/// The least room that a part is taken to have, so that edges still decide once every part has its share of
/// labelled nodes.
const LEAST_ROOM: f64 = 1e-3;

/// Grows a block for `hops` hops around each labelled node, and deals the blocks to parts, the largest first.
pub fn blocks(graph: &Adjacency, split: &Split, hops: usize, parts: usize, seed: u64) -> Partition {
    let (parts, labelled) = (parts.max(1), [&split.train, &split.val, &split.test]);
    let mut kind_of = vec![None; graph.nodes()];
    for (kind, nodes) in labelled.into_iter().enumerate() {
        nodes.iter().for_each(|&node| kind_of[node as usize] = Some(kind));
    }
    let members = grow(graph, labelled.into_iter().flatten().copied().collect(), hops);
    let mut centres: Vec<usize> = (0..graph.nodes()).filter(|&node| !members.of(node).is_empty()).collect();
    Rng::keyed(&[STREAM, seed]).shuffle(&mut centres);
    centres.sort_by_key(|&centre| (kind_of[centre].is_none(), std::cmp::Reverse(members.of(centre).len())));

    let totals = [labelled[0].len(), labelled[1].len(), labelled[2].len(), graph.nodes()];
    let shares = totals.map(|total| (total as f64 / parts as f64).max(1.0));
    let (mut part_of, outgoing) = (vec![NONE; graph.nodes()], graph.by_source(|node, _| node));
    let (mut loads, mut links) = (vec![[0.0; 4]; parts], vec![0.0; parts]);
    for centre in centres {
        let block = members.of(centre);
        links.fill(1.0);
        for &other in
            block.iter().flat_map(|&node| graph.of(node as usize).iter().chain(outgoing.of(node as usize)))
        {
            links.get_mut(part_of[other as usize] as usize).into_iter().for_each(|links| *links += 1.0);
        }
        let is_open = |part: usize, what: usize| loads[part][what] < shares[what] * CAPS[what];
        let merit = |part: usize| {
            let room = 1.0 - (0..3).map(|kind| WEIGHTS[kind] * loads[part][kind] / shares[kind]).sum::<f64>();
            let score = links[part] / (loads[part][3] + 1.0) * room.max(LEAST_ROOM);
            (kind_of[centre].is_none_or(|kind| is_open(part, kind)), is_open(part, 3), score)
        };
        let best = (1..parts).fold(0, |best, part| if merit(part) > merit(best) { part } else { best });
        block.iter().for_each(|&node| part_of[node as usize] = best as u32);
        kind_of[centre].into_iter().for_each(|kind| loads[best][kind] += 1.0);
        loads[best][3] += block.len() as f64;
    }
    Partition { parts, part_of }
}

/// Returns the nodes of the block around each centre. A node joins the first block to reach it, and a node
/// that none reaches forms its own block.
fn grow(graph: &Adjacency, mut frontier: Vec<u32>, hops: usize) -> Adjacency {
    let mut centre_of = vec![NONE; graph.nodes()];
    frontier.iter().for_each(|&centre| centre_of[centre as usize] = centre);
    for _ in 0..hops {
        for node in std::mem::take(&mut frontier) {
            for &source in graph.of(node as usize) {
                if centre_of[source as usize] == NONE {
                    centre_of[source as usize] = centre_of[node as usize];
                    frontier.push(source);
                }
            }
        }
    }
    let pairs = (0..).zip(centre_of).map(|(node, centre)| (node, if centre == NONE { node } else { centre }));
    Adjacency::from_edges(graph.nodes(), &pairs.collect::<Vec<_>>())
}

#[cfg(test)]
mod tests {
    use super::super::{balanced, random};
    use super::*;

    /// A ring whose labelled nodes and extra edges crowd its first half.
    fn lopsided() -> (Adjacency, Split) {
        let reach = |node: u32| if node < 1000 { 6 } else { 1 };
        let edges =
            (0..2000).flat_map(|node| (1..=reach(node)).map(move |step| (node, (node + step) % 2000)));
        let edges: Vec<_> = edges.flat_map(|(from, to)| [(from, to), (to, from)]).collect();
        let every = |first: u32, end: u32| (first..end).step_by(10).collect();
        (
            Adjacency::from_edges(2000, &edges),
            Split { train: every(0, 1000), val: every(3, 2000), test: every(6, 2000) },
        )
    }

    /// The largest part's load, as a multiple of its share.
    fn imbalance(partition: &Partition, loads: impl Iterator<Item = (u32, usize)>) -> f64 {
        let mut totals = vec![0; partition.parts];
        loads.for_each(|(node, load)| totals[partition.part_of[node as usize] as usize] += load);
        (totals.iter().max().unwrap() * partition.parts) as f64 / totals.iter().sum::<usize>() as f64
    }

    #[test]
    fn blocks_balance_each_labelled_set_and_cut_little() {
        let (graph, split) = lopsided();
        let partition = blocks(&graph, &split, 2, 4, 0);
        assert!(partition.part_of.iter().all(|&part| part < 4));
        for nodes in [&split.train, &split.val, &split.test] {
            assert!(imbalance(&partition, nodes.iter().map(|&node| (node, 1))) < 1.05);
        }
        assert!(partition.cut_edges(&graph) * 3 < random(2000, 4, 0).cut_edges(&graph) * 2);
    }

    #[test]
    fn a_balanced_cut_evens_out_nodes_edges_and_training_nodes() {
        let (graph, split) = lopsided();
        let partition = balanced(&graph, &split.train, 4, 0).unwrap();
        assert!(imbalance(&partition, (0..2000).map(|node| (node, 1))) < 1.1);
        assert!(imbalance(&partition, (0..2000).map(|node| (node, graph.of(node as usize).len()))) < 1.1);
        assert!(imbalance(&partition, split.train.iter().map(|&node| (node, 1))) < 1.1);
        assert!(partition.cut_edges(&graph) * 10 < random(2000, 4, 0).cut_edges(&graph));
    }
}
