//! The rows that an instruction visits: those of a tile, or a chunk of their members.

use std::ops::Range;

use gnnc_ir::{MapId, SetId};

use super::layout::MAX_ROWS;
use super::routines::combine::ChunkSegments;
use crate::batch::contents;
use crate::{Batch, IndexMapping};

/// How many indices [`list_targets`] writes at once.
const BURST: usize = 16;

/// Scratch with room for one 32-bit index for each visited row.
pub type IndexScratch = [u32; MAX_ROWS + BURST];

/// The rows that an instruction visits.
pub struct VisitedRows<'a> {
    pub set: SetId,
    /// Rows of the set, or positions in the groups of a map.
    pub positions: Range<usize>,
    /// The row at each of these positions and at later ones, or `None` if positions equal row indices.
    pub order: Option<&'a [u32]>,
    pub members: Option<SegmentChunk<'a>>,
}

/// A chunk of the members of a tile, such as some of its nodes' incoming edges.
pub struct SegmentChunk<'a> {
    pub map: MapId,
    /// The tile that the members belong to.
    pub tile: Range<usize>,
    /// The rows of the tile that this chunk reaches.
    pub targets: Range<usize>,
    /// How the chunk's members divide among those rows.
    pub segments: ChunkSegments<'a>,
}

impl<'a> VisitedRows<'a> {
    pub fn tile(set: SetId, rows: Range<usize>) -> Self {
        Self { set, positions: rows, order: None, members: None }
    }

    /// Splits the members of a tile into chunks of at most `limit`. Every row of the tile is among some
    /// chunk's targets, even a row without members.
    pub fn chunks(
        batch: &'a Batch,
        set: SetId,
        map: MapId,
        tile: Range<usize>,
        limit: usize,
    ) -> impl Iterator<Item = Self> {
        let groups = batch.groups(map);
        let offsets = groups.offsets();
        let (mut target, mut start) = (tile.start, offsets[tile.start]);
        std::iter::from_fn(move || {
            if target == tile.end {
                return None;
            }
            let end = offsets[tile.end].min(start + limit);
            let finished = match end == offsets[tile.end] {
                true => tile.end,
                false => target + offsets[target + 1..=tile.end].partition_point(|&offset| offset <= end),
            };
            let targets = target..finished + usize::from(offsets[finished] < end);
            let ends = &offsets[targets.start + 1..=targets.end];
            let segments = ChunkSegments { ends, start, len: end - start, resumes: offsets[target] < start };
            let members = Some(SegmentChunk { map, tile: tile.clone(), targets, segments });
            let scope = Self {
                set,
                positions: start..end,
                order: groups.order().map(|order| &order[start..]),
                members,
            };
            (target, start) = (finished, end);
            Some(scope)
        })
    }

    pub fn len(&self) -> usize {
        self.positions.len()
    }

    /// Whether the rows are consecutive, and `map` sends each to its own number.
    pub fn is_prefix(&self, batch: &Batch, map: MapId) -> bool {
        self.order.is_none() && matches!(batch.map(map).mapping, IndexMapping::Prefix)
    }

    /// Whether these rows are members under a prefix map, so that each target has at most one member.
    pub fn has_single_members(&self, batch: &Batch) -> bool {
        self.members.as_ref().is_some_and(|members| self.is_prefix(batch, members.map))
    }

    /// Returns [`Self::targets`] without computing them, if the batch already stores them as a list.
    pub fn listed_targets<'b>(&self, batch: &'b Batch, map: MapId) -> Option<&'b [u32]> {
        let all = match (&self.members, &batch.map(map).mapping) {
            (Some(members), _) if self.order.is_some() => batch.grouped_read(members.map, map)?,
            (_, IndexMapping::Indices(indices)) => contents(indices),
            _ => return None,
        };
        Some(&all[self.positions.start..])
    }

    /// The target under `map` of each visited row. The slice may continue with the targets of later rows.
    pub fn targets<'s>(&self, batch: &'s Batch, map: MapId, staging: &'s mut IndexScratch) -> &'s [u32] {
        let Range { start, end } = self.positions;
        if let Some(targets) = self.listed_targets(batch, map) {
            return targets;
        }
        if let Some(members) = self.members.as_ref().filter(|_| self.order.is_some()) {
            return list_targets(members.segments.ends, members.targets.start, start..end, staging);
        }
        match &batch.map(map).mapping {
            IndexMapping::Indices(_) => unreachable!("they are listed"),
            IndexMapping::Prefix => self.list_positions(staging),
            IndexMapping::Offsets(offsets) => {
                let ends = &contents(offsets)[1..];
                let first = match &self.members {
                    Some(members) if members.map == map => members.targets.start,
                    _ => ends.partition_point(|&end| end <= start),
                };
                list_targets(&ends[first..], first, start..end, staging)
            }
        }
    }

    /// Sets each element of `out` to `value` of the corresponding visited row's index.
    #[inline]
    pub fn map_rows<T>(&self, out: &mut [T], value: impl Fn(usize) -> T) {
        match self.order {
            None => out.iter_mut().zip(self.positions.clone()).for_each(|(out, row)| *out = value(row)),
            Some(order) => out.iter_mut().zip(order).for_each(|(out, &row)| *out = value(row as usize)),
        }
    }

    /// Each visited row's global id, folded to 32 bits. The slice may continue with the ids of later rows.
    pub fn ids<'s>(&'s self, batch: &'s Batch, staging: &'s mut IndexScratch) -> &'s [u32] {
        let start = self.positions.start;
        match (self.order, &self.members) {
            (Some(order), Some(members)) => batch.grouped_ids(members.map).map_or(order, |ids| &ids[start..]),
            _ => batch.ids(self.set).map_or_else(|| self.list_positions(staging), |ids| &ids[start..]),
        }
    }

    fn list_positions<'s>(&self, staging: &'s mut IndexScratch) -> &'s [u32] {
        staging.iter_mut().zip(self.positions.clone()).for_each(|(word, position)| *word = position as u32);
        &staging[..self.len()]
    }
}

/// Lists the target of each of `positions`. `ends` holds the end position of each target from `first` on.
fn list_targets<'s>(
    ends: &[usize],
    first: usize,
    positions: Range<usize>,
    staging: &'s mut IndexScratch,
) -> &'s [u32] {
    let mut at = 0;
    for (target, &end) in (first..).zip(ends) {
        let end = end.min(positions.end) - positions.start;
        // Writing past a short group is cheaper than mispredicting its length.
        loop {
            staging[at..at + BURST].fill(target as u32);
            at += BURST;
            if at >= end {
                break;
            }
        }
        at = end;
        if at == positions.len() {
            break;
        }
    }
    &staging[..positions.len()]
}
