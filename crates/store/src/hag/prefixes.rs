//! Shares work for aggregators that read sources in order, where only equal prefixes give equal states.

use rustc_hash::FxHashMap;

use crate::graph::Adjacency;

/// Stands for no step.
pub const NONE: u32 = u32::MAX;

/// The steps that read every node's sources in order. A step's level is its position in the list.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SharedPrefixes {
    /// The step that each step continues, or [`NONE`] at level 0.
    pub parent: Vec<u32>,
    /// The source that each step reads.
    pub item: Vec<u32>,
    /// How many steps lie in each level and those before it.
    pub level_ends: Vec<usize>,
    /// Each node's final step, or [`NONE`] if it has no source.
    pub last: Vec<u32>,
}

/// Lays each node's sources out as a chain of steps. With `share`, equal prefixes are one step, which is
/// optimal; without, each edge is a step. Sources are only compared, so they need not be nodes of `graph`,
/// which must have under 2³² − 1 edges.
pub fn share_prefixes(graph: &Adjacency, share: bool) -> SharedPrefixes {
    assert!(graph.edges() < NONE as usize, "steps are numbered in 32 bits");
    let (mut parent, mut item, mut level_ends) = (Vec::new(), Vec::new(), Vec::new());
    let mut last = vec![NONE; graph.nodes()];
    let mut reading: Vec<usize> = (0..graph.nodes()).filter(|&node| !graph.of(node).is_empty()).collect();
    let mut sharing = share;
    while !reading.is_empty() {
        let (level, first_step, readers) = (level_ends.len(), item.len(), reading.len());
        let mut steps = FxHashMap::default();
        steps.reserve(if sharing { readers } else { 0 });
        reading.retain(|&node| {
            let (sources, next) = (graph.of(node), item.len() as u32);
            let step =
                if sharing { *steps.entry((last[node], sources[level])).or_insert(next) } else { next };
            if step == next {
                parent.push(last[node]);
                item.push(sources[level]);
            }
            last[node] = step;
            sources.len() > level + 1
        });
        level_ends.push(item.len());
        // Once no two nodes are at the same step, no longer prefixes can be equal.
        sharing &= item.len() - first_step < readers;
    }
    SharedPrefixes { parent, item, level_ends, last }
}
