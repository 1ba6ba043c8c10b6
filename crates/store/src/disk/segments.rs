//! DiskGNN's segmented disk cache. Consecutive fetches form a segment, which stores once each row that two
//! or more of them read.

use super::bits::{BitSet, RankedBits};
use super::rows::RowFile;
use super::write::SequentialWriter;
use crate::error::Result;
use crate::random::Rng;

/// The number of permutations whose MinHashes order a disk cache.
const HASHES: usize = 4;
/// The bytes that [`SegmentCache`] holds for each of its rows.
pub(super) const BYTES_PER_SHARED_ROW: usize = 32;

/// Counts the rows that the layout would store for each segment size from 1 up, in one pass over the lists.
pub(super) fn stored_rows(lists: &[RowFile], hot: &RankedBits, rows: usize) -> Result<Vec<usize>> {
    // `last_use` numbers the fetches from 1, so that 0 means a row that no fetch has used.
    let (mut last_use, mut stored) = (vec![0u16; rows], vec![0; lists.len()]);
    for (fetch, list) in lists.iter().enumerate() {
        // `used_by` counts this fetch's cold rows by the fetch that last used them, and is then made
        // cumulative.
        let mut used_by = vec![0; fetch + 1];
        for row in list.read_all::<u32>()?.into_iter().filter(|&row| !hot.contains(row)) {
            used_by[usize::from(std::mem::replace(&mut last_use[row as usize], fetch as u16 + 1))] += 1;
        }
        (1..=fetch).for_each(|at| used_by[at] += used_by[at - 1]);
        // A row needs a new copy unless its last use was in this segment.
        (1..).zip(&mut stored).for_each(|(size, stored)| *stored += used_by[fetch - fetch % size]);
    }
    Ok(stored)
}

/// The rows of one segment's cache, in the order of their MinHash signatures. Those with the same first hash
/// form a bucket, which one fetch reads whole, and which therefore fits in memory to be sorted.
pub(super) struct SegmentCache {
    pub members: RankedBits,
    /// Each member's bucket, and its place there.
    addresses: Vec<[u32; 2]>,
    pub buckets: usize,
}

impl SegmentCache {
    /// Builds a segment's cache. For each bucket, it writes the rows in ascending order as a region of
    /// `wanted`, and their final order as a region of `orders`.
    pub fn of(
        lists: &[RowFile],
        hot: &RankedBits,
        rows: usize,
        wanted: &mut SequentialWriter,
        orders: &mut SequentialWriter,
    ) -> Result<Self> {
        let (mut seen, mut repeated) = (BitSet::new(rows), BitSet::new(rows));
        for list in lists {
            for row in list.read_all::<u32>()?.into_iter().filter(|&row| !hot.contains(row)) {
                if seen.contains(row) { repeated.insert(row) } else { seen.insert(row) }
            }
        }
        let mut signed: Vec<_> = repeated.to_vec().into_iter().map(|row| ([u16::MAX; HASHES], row)).collect();
        let members = repeated.ranked();
        let permutations: [Vec<u16>; HASHES] = std::array::from_fn(|hash| {
            let mut permutation: Vec<u16> = (0..lists.len() as u16).collect();
            Rng::keyed(&[hash as u64]).shuffle(&mut permutation);
            permutation
        });
        for (fetch, list) in lists.iter().enumerate() {
            for row in list.read_all::<u32>()?.into_iter().filter(|&row| members.contains(row)) {
                let hashes = signed[members.rank(row)].0.iter_mut().zip(&permutations);
                hashes.for_each(|(least, permutation)| *least = permutation[fetch].min(*least));
            }
        }
        signed.sort_unstable();

        let (mut addresses, mut buckets) = (vec![[0; 2]; signed.len()], 0);
        for bucket in signed.chunk_by(|a, b| a.0[0] == b.0[0]) {
            let mut ascending: Vec<u32> = bucket.iter().map(|&(_, row)| row).collect();
            ascending.sort_unstable();
            let mut order = Vec::with_capacity(bucket.len());
            for (place, &(_, row)) in (0..).zip(bucket) {
                addresses[members.rank(row)] = [buckets as u32, place];
                order.push(ascending.partition_point(|&other| other < row) as u32);
            }
            wanted.end_with(&ascending)?;
            orders.end_with(&order)?;
            buckets += 1;
        }
        Ok(Self { members, addresses, buckets })
    }

    pub fn address(&self, row: u32) -> [u32; 2] {
        self.addresses[self.members.rank(row)]
    }
}
