//! Samples the neighbourhoods of batches, several at a time where that saves disk reads.

use std::collections::VecDeque;
use std::ops::Range;

use gnnc_store::disk::Topology;
use gnnc_store::random::Rng;

use super::NeighborLoader;
use super::fanouts::{ChosenEdges, EdgeChoice};
use crate::batch::{BufferSlots, EdgeListBuilder, PairList, SampledNeighborhood};
use crate::error::Result;
use crate::graph::FeatureStore;
use crate::sample::{EpochParams, NegativePools, NodeRelabeler};

/// Up to this many draws, a search of those already made is quicker than a pass over the neighbours.
const FEW_DRAWS: usize = 32;

/// The adjacency lists that neighbours are sampled from.
pub(super) trait NeighborLists {
    /// The positions of a node's incoming edges.
    fn edges_into(&self, node: u32) -> Range<usize>;

    fn sources_at(&self, places: &[u64]) -> Result<Vec<u32>>;

    /// The global id of the edge at this position.
    fn number(&self, place: u64) -> usize {
        place as usize
    }

    /// The edges at these positions, which are all of one node's.
    fn choice(&self, edges: Range<usize>) -> EdgeChoice<'_> {
        EdgeChoice::All(edges.len())
    }

    /// The nodes that negatives may be drawn from, if not all.
    fn pools(&self) -> Option<&NegativePools> {
        None
    }
}

impl NeighborLists for Topology {
    #[inline]
    fn edges_into(&self, node: u32) -> Range<usize> {
        self.edges_into(node)
    }

    fn sources_at(&self, places: &[u64]) -> Result<Vec<u32>> {
        Ok(self.sources_at(places)?)
    }
}

/// A sampled batch whose features have not been fetched yet.
#[derive(Default)]
pub(super) struct SampledBatch {
    pub hops: SampledNeighborhood,
    pub pairs: PairList,
    /// Each node's row in the features of its macrobatch.
    pub rows: Vec<u32>,
    pub slots: Option<BufferSlots>,
}

pub(super) struct HopSampler<'a> {
    sampler: &'a NeighborLoader<'a>,
    draw: EpochParams,
    numbering: NodeRelabeler,
    /// The batches still to sample, each with its index in the epoch and its seed nodes or seed pairs.
    pub pending: VecDeque<(u64, Vec<u32>)>,
    ready: VecDeque<SampledBatch>,
}

impl<'a> HopSampler<'a> {
    pub fn new(sampler: &'a NeighborLoader<'a>, draw: EpochParams, batches: Vec<(u64, Vec<u32>)>) -> Self {
        let numbering = NodeRelabeler::new(sampler.store.nodes());
        Self { sampler, draw, numbering, pending: batches.into(), ready: VecDeque::new() }
    }

    /// Samples the next macrobatch, which is empty once no batch is pending.
    pub fn macrobatch(&mut self, lists: &impl NeighborLists) -> Result<Vec<SampledBatch>> {
        let loading = self.draw.loading;
        while self.ready.len() < loading.macrobatch && !self.pending.is_empty() {
            let together = loading.disk.map_or(1, |disk| disk.sampled_together).min(self.pending.len());
            let batches: Vec<_> = self.pending.drain(..together).collect();
            let drawn = self.draw_all(&batches, lists)?;
            self.ready.extend(drawn);
        }
        Ok(self.ready.drain(..loading.macrobatch.min(self.ready.len())).collect())
    }

    /// Samples these batches together, finishing each hop for all of them before the next.
    fn draw_all(
        &mut self,
        batches: &[(u64, Vec<u32>)],
        lists: &impl NeighborLists,
    ) -> Result<Vec<SampledBatch>> {
        let (Self { sampler, draw, numbering, .. }, mut all) = (self, Vec::new());
        // A single batch keeps its node relabelling from hop to hop.
        let (settings, is_alone) = (sampler.settings, batches.len() == 1);
        let set_aside = |numbering: &mut NodeRelabeler, hops: &mut SampledNeighborhood| {
            hops.nodes.extend_from_slice(&numbering.nodes[hops.nodes.len()..]);
            hops.sizes.push(hops.nodes.len());
            if !is_alone {
                numbering.take();
            }
        };
        for (_, rows) in batches {
            let mut drawn = SampledBatch::default();
            if let Some(pairs) = sampler.pairs {
                drawn.pairs = pairs.batch(rows, *draw, lists.pools());
                drawn.pairs.heads = numbering.insert_all(&drawn.pairs.heads).into();
                drawn.pairs.tails = numbering.insert_all(&drawn.pairs.tails).into();
            } else {
                numbering.insert_all(rows);
            }
            set_aside(numbering, &mut drawn.hops);
            all.push(drawn);
        }
        let (mut places, mut counts, mut chosen) = (Vec::new(), Vec::new(), ChosenEdges::default());
        for hop in 0..settings.fanout.len().min(draw.loading.hops) {
            // With DENSE, the nodes of earlier hops keep the lists that they have.
            let known =
                |hops: &SampledNeighborhood| if settings.dense && hop > 0 { hops.sizes[hop - 1] } else { 0 };
            places.clear();
            counts.clear();
            for (SampledBatch { hops, .. }, &(batch, _)) in all.iter().zip(batches) {
                let key = draw.key_of_hop(batch, hop);
                for &node in &hops.nodes[known(hops)..] {
                    let edges = lists.edges_into(node);
                    sampler.fanouts.choose(node, lists.choice(edges.clone()), (hop, key), &mut chosen);
                    places.extend(chosen.places.iter().map(|at| (edges.start + at) as u64));
                    counts.push(chosen.places.len());
                }
            }
            let sources = lists.sources_at(&places)?;
            let (mut edges, mut counts) = (sources.iter().zip(&places), counts.iter());
            for SampledBatch { hops, .. } in &mut all {
                if !is_alone {
                    numbering.insert_all(&hops.nodes);
                }
                let mut writer = match hops.edges.last().filter(|_| settings.dense) {
                    Some(earlier) => EdgeListBuilder::continuing(earlier),
                    None => EdgeListBuilder::new(draw.with_edge_ids),
                };
                for &count in counts.by_ref().take(hops.nodes.len() - known(hops)) {
                    for (&source, &place) in edges.by_ref().take(count) {
                        let id = if draw.with_edge_ids { lists.number(place) } else { 0 };
                        writer.push(numbering.insert(source), id);
                    }
                    writer.end_node();
                }
                hops.edges.push(writer.finish());
                set_aside(numbering, hops);
            }
        }
        numbering.take();
        Ok(all)
    }

    /// The distinct nodes of the batches in order of first appearance. Each batch's `rows` then index this list.
    pub fn rows_as_met(&mut self, batches: &mut [SampledBatch]) -> Vec<u32> {
        batches.iter_mut().for_each(|batch| batch.rows = self.numbering.insert_all(&batch.hops.nodes));
        self.numbering.take()
    }

    /// Like `rows_as_met`, but with the nodes in ascending order.
    pub fn ascending_rows(&mut self, batches: &mut [SampledBatch]) -> Vec<u32> {
        let mut rows = self.rows_as_met(batches);
        rows.sort_unstable();
        self.numbering.insert_all(&rows);
        self.rows_as_met(batches)
    }

    /// Copies the batches' feature rows from memory, and returns them with their node ids.
    pub fn fetch_from_memory(&mut self, batches: &mut [SampledBatch]) -> (FeatureStore, Vec<u32>) {
        let rows = self.rows_as_met(batches);
        (self.sampler.store.features.fetch(&rows), rows)
    }
}

/// Changes each batch's `rows` from indices into the sorted nodes to indices into `order`.
pub(super) fn reorder_rows(batches: &mut [SampledBatch], order: &[u32]) {
    let mut places: Vec<(u32, u32)> = order.iter().copied().zip(0..).collect();
    // The order is a few ascending runs, which a stable sort only merges.
    places.sort();
    batches.iter_mut().flat_map(|batch| &mut batch.rows).for_each(|row| *row = places[*row as usize].1);
}

/// Draws `fanout` of `0..degree`, or all if it is negative, in ascending order.
pub(super) fn choose(
    degree: usize,
    fanout: i32,
    replace: bool,
    rng: impl FnOnce() -> Rng,
    chosen: &mut Vec<usize>,
) {
    chosen.clear();
    let Some(count) = usize::try_from(fanout).ok().filter(|&count| degree > if replace { 0 } else { count })
    else {
        return chosen.extend(0..degree);
    };
    let mut rng = rng();
    let mut below = |bound: usize| rng.below(bound as u64) as usize;
    if replace {
        chosen.extend((0..count).map(|_| below(degree)));
    } else if count <= FEW_DRAWS {
        // Floyd's algorithm draws `count` distinct neighbours without a pass over all of them.
        for last in degree - count..degree {
            let pick = below(last + 1);
            chosen.push(if chosen.contains(&pick) { last } else { pick });
        }
    } else {
        for at in 0..degree {
            if below(degree - at) < count - chosen.len() {
                chosen.push(at);
            }
        }
    }
    chosen.sort_unstable();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn draws_are_distinct_and_even() {
        for (degree, fanout) in [(10, 3), (80, 40)] {
            let (mut counts, mut chosen) = (vec![0.0; degree], Vec::new());
            for seed in 0..4000 {
                choose(degree, fanout, false, || Rng::keyed(&[seed]), &mut chosen);
                assert_eq!(chosen.len(), fanout as usize);
                assert!(chosen.windows(2).all(|pair| pair[0] < pair[1]));
                chosen.iter().for_each(|&at| counts[at] += 1.0 / 4000.0);
            }
            let expected = f64::from(fanout) / degree as f64;
            assert!(counts.iter().all(|share: &f64| (share - expected).abs() < 0.03), "{counts:?}");
        }
    }

    #[test]
    fn small_and_empty_neighbourhoods() {
        let drawn = |degree, fanout, replace| {
            let mut chosen = Vec::new();
            choose(degree, fanout, replace, || Rng::keyed(&[0]), &mut chosen);
            chosen
        };
        assert_eq!(drawn(3, 5, false), [0, 1, 2]);
        assert_eq!(drawn(3, -1, true), [0, 1, 2]);
        assert_eq!(drawn(1, 3, true), [0, 0, 0]);
        assert!(drawn(0, 3, true).is_empty() && drawn(4, 0, false).is_empty());
    }
}
