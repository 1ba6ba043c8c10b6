//! Training on a few parts of the graph at a time: HierBatching's mega-batches (Liu et al. 2022), and the
//! partition buffer of Marius++ (Waleffe et al. 2023). They differ only in their settings.

use std::sync::Arc;

use gnnc_dsl::spec::BufferOrder;
use gnnc_planner::BufferStatistics;
use gnnc_store::disk::{IoCounter, ahead};
use gnnc_store::partition::orders::{BufferSchedule, ExampleAssignment};
use gnnc_store::random::Rng;

use super::state::{BufferState, PartitionFiles};
use super::{FetchedBatches, HopSampler, LastValueCache, NeighborLoader, NodeGroups};
use crate::batch::{BufferSlots, DiskTraffic};
use crate::error::Result;
use crate::graph::{GraphStore, PartitionBuffer};
use crate::sample::{EpochParams, RandomStream, TrainingPairSource};

pub(super) struct BufferScheduler<'a> {
    buffering: &'a PartitionBuffer,
    store: &'a GraphStore,
    train: &'a [u32],
    pairs: Option<&'a dyn TrainingPairSource>,
    pub groups: Arc<NodeGroups>,
    /// Each node's part, if the buffer's order has changed the partition.
    moved: Option<Vec<u32>>,
    parts: LastValueCache<(), PartitionFiles>,
}

impl<'a> BufferScheduler<'a> {
    pub fn new(
        store: &'a GraphStore,
        train: &'a [u32],
        pairs: Option<&'a dyn TrainingPairSource>,
    ) -> Option<Self> {
        let buffering = store.buffering.as_deref()?;
        let (groups, moved) = NodeGroups::new(buffering, train);
        Some(Self {
            buffering,
            store,
            train,
            pairs,
            groups: Arc::new(groups),
            moved,
            parts: LastValueCache::new(),
        })
    }

    fn part_of(&self, node: u32) -> u32 {
        self.moved.as_ref().unwrap_or(&self.buffering.partition.part_of)[node as usize]
    }

    /// The parts that a training row needs.
    fn ends(&self, row: u32) -> [u32; 2] {
        let pair = self.pairs.map(|pairs| pairs.pair(row));
        pair.map_or([row; 2], |pair| [pair.head, pair.tail]).map(|node| self.part_of(node))
    }

    /// An epoch's sequence of buffer states, and the training rows that are assigned to each.
    pub fn schedule(&self, seed: u64, epoch: u32) -> (BufferSchedule, Vec<Vec<u32>>) {
        let rng = &mut Rng::keyed(&[seed, RandomStream::Parts as u64, epoch.into()]);
        let (parts, &PartitionBuffer { held, swap, order, .. }) =
            (self.buffering.partition.parts, self.buffering);
        let (states, assignment) = match order {
            BufferOrder::Dispersed => {
                (BufferSchedule::dispersed(parts, held, swap, rng), ExampleAssignment::ByExample)
            }
            BufferOrder::Sequential => {
                let fixed = PartitionBuffer::training_parts(self.train.len(), &self.buffering.partition);
                (BufferSchedule::sequential(parts, held, fixed, rng), ExampleAssignment::Greedy)
            }
            BufferOrder::Beta => (BufferSchedule::beta(parts, held), ExampleAssignment::Greedy),
            BufferOrder::TwoLevelBeta => {
                (BufferSchedule::two_level_beta(parts, held, swap, rng), ExampleAssignment::ByBucket)
            }
        };
        let assigned = states.assign(self.train.iter().map(|&row| (row, self.ends(row))), assignment, rng);
        (states, assigned)
    }

    /// The number of batches in a sample epoch. Other epochs may have slightly more or fewer.
    pub fn batches(&self, size: usize) -> usize {
        self.schedule(0, 1).1.iter().map(|rows| rows.len().div_ceil(size)).sum::<usize>()
            * self.buffering.passes
    }

    pub fn statistics(&self) -> BufferStatistics {
        let ((states, assigned), graph) = (self.schedule(0, 1), self.store.dataset.topology());
        let edges_of = |nodes: &Vec<u32>| nodes.iter().map(|&node| graph.edges_into(node).len()).sum();
        let mut edges: Vec<usize> = self.groups.nodes_of.iter().map(edges_of).collect();
        let pinned_edges = edges.pop().unwrap_or(0);
        edges.sort_unstable();
        BufferStatistics {
            parts: self.buffering.partition.parts,
            held: self.buffering.held,
            swap: self.buffering.swap,
            part_rows: self.groups.part_rows,
            held_edges: edges.iter().rev().take(self.buffering.held).sum(),
            pinned_rows: self.groups.nodes_of[self.groups.pinned()].len(),
            pinned_edges,
            states: states.held.len(),
            loads: states.loads(),
            bias: if self.pairs.is_some() { states.bias(&assigned, |row| self.ends(row)) } else { 0.0 },
        }
    }

    /// Loads the epoch's buffer states that have training rows. The next state is prefetched while one is in use.
    pub fn states(
        &self,
        draw: EpochParams,
        packing: &IoCounter,
    ) -> Result<impl Iterator<Item = gnnc_store::Result<(BufferState, Vec<u32>)>> + use<>> {
        let memory = draw.loading.disk.map_or(0, |disk| disk.working_bytes as usize);
        let pinned = &self.buffering.pinned;
        let group_of =
            |node| if pinned.contains(node) { self.groups.pinned() } else { self.part_of(node) as usize };
        let parts = self.parts.get((), || {
            PartitionFiles::lay_out(self.store, self.groups.clone(), group_of, memory, packing)
        })?;
        let ((states, assigned), mut last) = (self.schedule(draw.seed, draw.epoch), Vec::new());
        let load = move |(held, rows): (Vec<u32>, Vec<u32>)| {
            Ok((parts.load(held, &mut last, draw.with_edge_ids)?, rows))
        };
        Ok(ahead(
            draw.loading.prefetch > 0,
            states.held.into_iter().zip(assigned).filter(|it| !it.1.is_empty()).map(load),
        ))
    }
}

impl NeighborLoader<'_> {
    pub(super) fn through_buffer<'a>(
        &'a self,
        buffer: &'a BufferScheduler,
        draw: EpochParams,
    ) -> impl Iterator<Item = Result<FetchedBatches>> {
        let (packing, mut order) = (IoCounter::default(), draw.order());
        let (mut epoch, mut current, mut count) = (None, None::<BufferState>, 0);
        let mut next = move || loop {
            let (states, hop_sampler) = match &mut epoch {
                Some(started) => started,
                None => {
                    epoch.insert((buffer.states(draw, &packing)?, HopSampler::new(self, draw, Vec::new())))
                }
            };
            if let Some(state) = &mut current
                && let mut batches = hop_sampler.macrobatch(state)?
                && !batches.is_empty()
            {
                for batch in &mut batches {
                    let rows = batch.hops.nodes.iter().map(|&node| state.row_of(node)).collect();
                    batch.slots = Some(BufferSlots { held: state.held.clone(), rows });
                }
                let (features, origins) = match self.store.feature_file() {
                    Some(_) => {
                        let rows = hop_sampler.rows_as_met(&mut batches);
                        (state.features(&rows, &self.store.features)?, rows)
                    }
                    None => hop_sampler.fetch_from_memory(&mut batches),
                };
                let traffic =
                    DiskTraffic { read: std::mem::take(&mut state.bytes_read), packed: packing.take() };
                return Ok(Some(FetchedBatches { batches, features, origins, traffic }));
            }
            // Dropping this state first keeps at most two states in memory.
            current = None;
            let Some((mut state, mut rows)) = states.next().transpose()? else { return Ok(None) };
            state.pools = self.pairs.and_then(|pairs| pairs.negative_pools(&state.nodes()));
            for _ in 0..buffer.buffering.passes {
                order.shuffle(&mut rows);
                for batch in rows.chunks(self.settings.batch_size as usize) {
                    hop_sampler.pending.push_back((count, batch.to_vec()));
                    count += 1;
                }
            }
            current = Some(state);
        };
        std::iter::from_fn(move || next().transpose())
    }
}
