//! DiskGNN's feature store (Liu et al. 2025). A fetch reads the feature rows of one mini-batch, and all
//! fetches are known in advance.
//!
//! The rows that most fetches read (hot rows) stay in memory. The others (cold rows) are packed into a chunk
//! for each fetch or, where the disk budget does not allow that, are shared in [segments](super::segments).

use super::bits::BitSet;
use super::hot::HotRowCache;
use super::pack::pack_and_show;
use super::pages::{IoCounter, PAGE};
use super::rows::{ReadCoalescing, RowFile};
use super::segments::{BYTES_PER_SHARED_ROW, SegmentCache, stored_rows};
use super::write::TempFileFactory;
use crate::error::Result;

/// The location of a row in a segment's cache: its region, its position there, and its row number.
type PackedRowAddress = [u32; 3];

/// Feature rows, laid out for a run of mini-batches whose fetches are all known in advance.
pub struct PackedFeatures {
    table: RowFile,
    lists: Vec<RowFile>,
    hot: HotRowCache,
    /// Where the rows are packed. `None` if no layout fits, and the cold rows are read from the table's own
    /// pages.
    layout: Option<PackedFiles>,
}

/// The files that the cold rows are packed into.
struct PackedFiles {
    /// The number of fetches in a segment.
    segment: usize,
    /// For each segment, the buckets of its cache and then its fetches' chunks.
    regions: Vec<RowFile>,
    /// For each fetch, its chunk's region and the addresses of its shared rows.
    fetches: Vec<(usize, RowFile)>,
}

impl PackedFeatures {
    /// The most fetches that can be packed together, since a row's uses are counted in 16 bits.
    pub const MAX_FETCHES: usize = u16::MAX as usize;

    /// Packs the rows of `table` for a run of mini-batches. Each list holds the rows that one of them
    /// fetches, as ascending `u32`. New files take at most `space` bytes, and the work about `memory` bytes
    /// beside the `hot_rows`.
    pub fn pack(
        table: &RowFile,
        lists: Vec<RowFile>,
        hot_rows: usize,
        [space, memory]: [usize; 2],
        scratch: &TempFileFactory,
    ) -> Result<Self> {
        assert!(lists.len() <= Self::MAX_FETCHES, "the planner bounds an episode");
        let mut uses = vec![0u16; table.rows()];
        for list in &lists {
            list.read_all::<u32>()?.into_iter().for_each(|row| uses[row as usize] += 1);
        }
        let most_used = BitSet::largest(&uses, hot_rows);
        drop(uses);
        let stored = stored_rows(&lists, &most_used.clone().ranked(), table.rows())?;
        let (table, cold_uses) = (table.clone(), stored.first().copied().unwrap_or(0));
        let longest = lists.iter().map(RowFile::rows).max().unwrap_or(0);
        let fits = |&(segment, &stored): &(usize, &usize)| {
            let shared = (segment * longest / 2).min(stored).min(cold_uses - stored);
            Self::space(stored, cold_uses, lists.len(), table.row_bytes()) <= space
                && shared * BYTES_PER_SHARED_ROW <= memory
        };
        let Some((segment, _)) = (1..).zip(&stored).find(fits).filter(|_| cold_uses > 0) else {
            return Ok(Self { hot: HotRowCache::read(&table, most_used)?, table, lists, layout: None });
        };
        let mut hot = HotRowCache::unfilled(most_used, table.row_bytes());
        let layout = PackedFiles::pack(&table, &lists, &mut hot, segment, memory, scratch)?;
        Ok(Self { table, lists, hot, layout: Some(layout) })
    }

    /// The most bytes that a layout takes: its rows, the lists of them, the addresses, and each region's
    /// padding.
    pub(super) fn space(stored: usize, cold_uses: usize, fetches: usize, row_bytes: usize) -> usize {
        let shared_uses = (2 * (cold_uses - stored)).min(cold_uses);
        stored * (row_bytes + 4) + shared_uses * (size_of::<PackedRowAddress>() + 2) + 6 * fetches * PAGE
    }

    /// The number of fetches that share a disk cache. It is 1 where every cold row is packed.
    pub fn segment(&self) -> Option<usize> {
        self.layout.as_ref().map(|layout| layout.segment)
    }

    /// The size of the layout's files.
    #[cfg(test)]
    pub(super) fn disk_bytes(&self) -> usize {
        let files =
            self.layout.iter().flat_map(|it| it.regions.iter().chain(it.fetches.iter().map(|it| &it.1)));
        files.map(|file| file.bytes().next_multiple_of(PAGE)).sum()
    }

    pub fn rows_of(&self, fetch: usize) -> usize {
        self.lists[fetch].rows()
    }

    /// Fills `out` with the rows of one fetch, and returns their order in `out`.
    pub fn fetch(&self, fetch: usize, out: &mut [u8], meter: &IoCounter) -> Result<Vec<u32>> {
        let rows = self.lists[fetch].metered(meter).read_all()?;
        let Some(PackedFiles { regions, fetches, .. }) = &self.layout else {
            return self.hot.fetch(&self.table.metered(meter), &rows, out);
        };
        let (mut order, cold, out) = self.hot.serve(&rows, out);
        let chunk = regions[fetches[fetch].0].metered(meter);
        let addresses: Vec<PackedRowAddress> = fetches[fetch].1.metered(meter).read_all()?;
        let (packed, shared) = out.split_at_mut(chunk.bytes());
        chunk.read_into(0..chunk.rows(), packed)?;
        let offset = |[region, place, _]: PackedRowAddress| regions[region as usize].offset(place as usize);
        chunk.gather_at(&addresses, offset, ReadCoalescing::Skipped, shared)?;

        let mut is_shared: Vec<u32> = addresses.iter().map(|&[.., row]| row).collect();
        is_shared.sort_unstable();
        order.extend(cold.into_iter().filter(|row| is_shared.binary_search(row).is_err()));
        order.extend(addresses.iter().map(|&[.., row]| row));
        Ok(order)
    }
}

impl PackedFiles {
    fn pack(
        table: &RowFile,
        lists: &[RowFile],
        hot: &mut HotRowCache,
        segment: usize,
        memory: usize,
        scratch: &TempFileFactory,
    ) -> Result<Self> {
        let (mut wanted, mut orders) = (scratch.spool(4)?, scratch.spool(4)?);
        let mut addresses = scratch.spool(size_of::<PackedRowAddress>())?;
        let (mut buckets, mut chunks) = (Vec::new(), Vec::new());
        for lists in lists.chunks(segment) {
            let first = buckets.len() + chunks.len();
            let repeating = if lists.len() > 1 { lists } else { &[] };
            let shared = SegmentCache::of(repeating, &hot.members, table.rows(), &mut wanted, &mut orders)?;
            buckets.extend(first..first + shared.buckets);
            for list in lists {
                let cold = list.read_all::<u32>()?.into_iter().filter(|&row| !hot.members.contains(row));
                let (cached, own): (Vec<u32>, Vec<u32>) = cold.partition(|&row| shared.members.contains(row));
                let address = |row: u32| {
                    let [bucket, place] = shared.address(row);
                    [first as u32 + bucket, place, row]
                };
                let mut cached: Vec<PackedRowAddress> = cached.into_iter().map(address).collect();
                cached.sort_unstable();
                addresses.end_with(&cached)?;
                wanted.end_with(&own)?;
                chunks.push(buckets.len() + chunks.len());
            }
        }
        let mut scatter =
            pack_and_show(table, &wanted.regions(), scratch, memory, |rows, bytes| hot.fill(rows, bytes))?;
        for (bucket, order) in buckets.into_iter().zip(orders.regions()) {
            scatter.permute(bucket, &order.read_all()?)?;
        }
        let fetches = chunks.into_iter().zip(addresses.regions()).collect();
        Ok(Self { segment, regions: scatter.regions()?, fetches })
    }
}
