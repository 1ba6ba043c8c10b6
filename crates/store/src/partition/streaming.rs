//! A partitioner that holds one number for each node and reads the edges in order: restreamed linear
//! deterministic greedy (Stanton and Kliot 2012; Nishimura and Ugander 2013).

use super::{Partition, random};
use crate::disk::Topology;
use crate::error::Result;

const PASSES: usize = 4;

/// Partitions the graph into parts of at most an even share, rounded up. Each node joins the part with the
/// most of its sources, weighted by the room left there. Each later pass starts from the previous result.
pub fn streaming(graph: &Topology, parts: usize, seed: u64) -> Result<Partition> {
    let Partition { parts, mut part_of } = random(graph.nodes(), parts, seed);
    let capacity = graph.nodes().div_ceil(parts);
    let (mut neighbours, mut met) = (vec![0usize; parts], Vec::new());
    for pass in 0..PASSES {
        let mut loads = PartSizes { of: vec![0; parts], least: 0, next: 0 };
        graph.scan(|node, sources| {
            // In the first pass, later nodes are not yet placed. Their random initial parts only break ties.
            for &source in sources.iter().filter(|&&source| source < node || pass > 0 && source != node) {
                let part = part_of[source as usize] as usize;
                met.extend(Some(part).filter(|_| neighbours[part] == 0));
                neighbours[part] += 1;
            }
            let scores = met.drain(..).map(|part| {
                (std::mem::take(&mut neighbours[part]) * (capacity - loads.of[part]), std::cmp::Reverse(part))
            });
            let part = match scores.max() {
                Some((1.., best)) => best.0,
                _ => loads.emptiest(part_of[node as usize] as usize),
            };
            loads.of[part] += 1;
            part_of[node as usize] = part as u32;
            Ok(())
        })?;
    }
    Ok(Partition { parts, part_of })
}

/// The parts' sizes, kept so that an emptiest one is quick to find.
struct PartSizes {
    of: Vec<usize>,
    /// The size of the smallest part. The parts before `next` are larger.
    least: usize,
    next: usize,
}

impl PartSizes {
    /// Returns a part with the fewest nodes, choosing `preferred` in a tie.
    fn emptiest(&mut self, preferred: usize) -> usize {
        while self.of[self.next] > self.least {
            self.next = (self.next + 1) % self.of.len();
            self.least += usize::from(self.next == 0);
        }
        if self.of[preferred] == self.least { preferred } else { self.next }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::graph::Adjacency;
    use crate::random::Rng;

    #[test]
    fn parts_are_even_and_follow_communities() {
        // Eight communities, interleaved, with a tenth of the edges between them.
        let mut rng = Rng::keyed(&[0]);
        let mut edges = Vec::new();
        for _ in 0..16_000 {
            let (a, b) = (rng.below(2000) as u32, rng.below(2000) as u32);
            let b = if rng.below(10) == 0 { b } else { b / 8 * 8 + a % 8 };
            edges.extend([(a, b), (b, a)]);
        }
        let graph = Arc::new(Adjacency::from_edges(2000, &edges));
        for parts in [1, 7, 8, 3000] {
            let partition = streaming(&graph.clone().into(), parts, 0).unwrap();
            let size = |part| partition.part_of.iter().filter(|&&other| other as usize == part).count();
            assert!((0..parts).all(|part| size(part) <= 2000usize.div_ceil(parts)));
        }
        let cut = streaming(&graph.clone().into(), 8, 0).unwrap().cut_edges(&graph);
        assert!(2 * cut < random(2000, 8, 0).cut_edges(&graph), "{cut}");
    }
}
