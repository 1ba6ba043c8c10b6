//! Training on a few parts of the graph at a time: HierBatching's mega-batches (Liu et al. 2022), and the
//! partition buffer of Marius++ (Waleffe et al. 2023). They differ only in their settings.

use std::sync::Arc;

use gnnc_dsl::spec::BufferOrder;
use gnnc_planner::BufferStatistics;
use gnnc_store::Level;
use gnnc_store::disk::{Meter, ahead};
use gnnc_store::partition::orders::{Assignment, States};
use gnnc_store::random::Rng;

use super::draw::Drawer;
use super::state::{Parts, State};
use super::{Fetched, Groups, Kept, Neighbor};
use crate::Error;
use crate::batch::{Slots, Traffic};
use crate::data::{Buffering, Data};
use crate::sampler::{Draw, Stream};

pub(super) struct Buffer<'a> {
    buffering: &'a Buffering,
    data: &'a Data,
    train: &'a [u32],
    pub groups: Arc<Groups>,
    /// Each node's part, where the order has changed it.
    moved: Option<Vec<u32>>,
    parts: Kept<(), Parts>,
}

impl<'a> Buffer<'a> {
    pub fn new(data: &'a Data, train: &'a [u32]) -> Option<Self> {
        let buffering = data.buffering.as_deref()?;
        let (groups, moved) = Groups::new(buffering, train);
        Some(Self { buffering, data, train, groups: Arc::new(groups), moved, parts: Kept::new() })
    }

    fn part_of(&self, node: u32) -> u32 {
        self.moved.as_ref().unwrap_or(&self.buffering.partition.part_of)[node as usize]
    }

    /// The parts that a training row needs.
    fn ends(&self, row: u32) -> [u32; 2] {
        let pair = (self.data.level == Level::Edges).then(|| self.data.pairs[row as usize]);
        pair.map_or([row; 2], |pair| [pair.head, pair.tail]).map(|node| self.part_of(node))
    }

    /// An epoch's states, and the training rows of each.
    pub fn schedule(&self, seed: u64, epoch: u32) -> (States, Vec<Vec<u32>>) {
        let rng = &mut Rng::keyed(&[seed, Stream::Parts as u64, epoch.into()]);
        let (parts, &Buffering { held, swap, order, .. }) = (self.buffering.partition.parts, self.buffering);
        let (states, assignment) = match order {
            BufferOrder::Dispersed => (States::dispersed(parts, held, swap, rng), Assignment::ByExample),
            BufferOrder::Sequential => {
                let fixed = Buffering::training_parts(self.train.len(), &self.buffering.partition);
                (States::sequential(parts, held, fixed, rng), Assignment::Greedy)
            }
            BufferOrder::Beta => (States::beta(parts, held), Assignment::Greedy),
            BufferOrder::TwoLevelBeta => {
                (States::two_level_beta(parts, held, swap, rng), Assignment::ByBucket)
            }
        };
        let dealt = states.assign(self.train.iter().map(|&row| (row, self.ends(row))), assignment, rng);
        (states, dealt)
    }

    /// Of a trial epoch. Others have a few more or fewer.
    pub fn batches(&self, size: usize) -> usize {
        self.schedule(0, 1).1.iter().map(|rows| rows.len().div_ceil(size)).sum::<usize>()
            * self.buffering.passes
    }

    pub fn statistics(&self) -> BufferStatistics {
        let ((states, dealt), graph) = (self.schedule(0, 1), self.data.dataset.topology());
        let edges_of = |nodes: &Vec<u32>| nodes.iter().map(|&node| graph.edges_into(node).len()).sum();
        let mut edges: Vec<usize> = self.groups.members.iter().map(edges_of).collect();
        let pinned_edges = edges.pop().unwrap_or(0);
        edges.sort_unstable();
        BufferStatistics {
            parts: self.buffering.partition.parts,
            held: self.buffering.held,
            swap: self.buffering.swap,
            part_rows: self.groups.part_rows,
            held_edges: edges.iter().rev().take(self.buffering.held).sum(),
            pinned_rows: self.groups.members[self.groups.pinned()].len(),
            pinned_edges,
            states: states.held.len(),
            loads: states.loads(),
            bias: if self.data.level == Level::Edges {
                states.bias(&dealt, |row| self.ends(row))
            } else {
                0.0
            },
        }
    }

    /// The epoch's states that have training rows, each with them. The next is loaded while one is in use.
    pub fn states(
        &self,
        draw: Draw,
        packing: &Meter,
    ) -> Result<impl Iterator<Item = gnnc_store::Result<(State, Vec<u32>)>> + use<>, Error> {
        let memory = draw.loading.disk.map_or(0, |disk| disk.working_bytes as usize);
        let pinned = &self.buffering.pinned;
        let group_of =
            |node| if pinned.contains(node) { self.groups.pinned() } else { self.part_of(node) as usize };
        let parts = self
            .parts
            .get((), || Parts::lay_out(self.data, self.groups.clone(), group_of, memory, packing))?;
        let ((states, dealt), mut last) = (self.schedule(draw.seed, draw.epoch), Vec::new());
        let load = move |(held, rows): (Vec<u32>, Vec<u32>)| {
            Ok((parts.load(held, &mut last, draw.with_edge_ids)?, rows))
        };
        Ok(ahead(
            draw.loading.prefetch > 0,
            states.held.into_iter().zip(dealt).filter(|it| !it.1.is_empty()).map(load),
        ))
    }
}

impl Neighbor<'_> {
    pub(super) fn through_buffer<'a>(
        &'a self,
        buffer: &'a Buffer,
        draw: Draw,
    ) -> impl Iterator<Item = Result<Fetched, Error>> {
        let (packing, mut order) = (Meter::default(), draw.order());
        let (mut epoch, mut current, mut count) = (None, None::<State>, 0);
        let mut next = move || loop {
            let (states, drawer) = match &mut epoch {
                Some(started) => started,
                None => epoch.insert((buffer.states(draw, &packing)?, Drawer::new(self, draw, Vec::new()))),
            };
            if let Some(state) = &mut current
                && let mut batches = drawer.macrobatch(state)?
                && !batches.is_empty()
            {
                for batch in &mut batches {
                    let rows = batch.hops.nodes.iter().map(|&node| state.row_of(node)).collect();
                    batch.slots = Some(Slots { held: state.held.clone(), rows });
                }
                let (features, origins) = match self.data.feature_file() {
                    Some(_) => {
                        let rows = drawer.rows_as_met(&mut batches);
                        (state.features(&rows, &self.data.features)?, rows)
                    }
                    None => drawer.fetch_from_memory(&mut batches),
                };
                let traffic = Traffic { read: std::mem::take(&mut state.bytes_read), packed: packing.take() };
                return Ok(Some(Fetched { batches, features, origins, traffic }));
            }
            // No more than two states are ever in memory.
            current = None;
            let Some((mut state, mut rows)) = states.next().transpose()? else { return Ok(None) };
            state.pools = self.data.links.as_ref().map(|links| links.pools_within(&state.nodes()));
            for _ in 0..buffer.buffering.passes {
                order.shuffle(&mut rows);
                for batch in rows.chunks(self.settings.batch_size as usize) {
                    drawer.pending.push_back((count, batch.to_vec()));
                    count += 1;
                }
            }
            current = Some(state);
        };
        std::iter::from_fn(move || next().transpose())
    }
}
