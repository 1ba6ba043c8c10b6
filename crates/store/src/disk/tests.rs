use std::collections::BTreeSet;

use super::segments::stored_rows;
use super::*;
use crate::DerivedCache;
use crate::random::Rng;

struct Bench {
    scratch: TempFileFactory,
    meter: IoCounter,
    _folder: tempfile::TempDir,
}

fn row(row: u32, size: usize) -> impl Iterator<Item = u8> {
    (0..size as u32).map(move |at| ((row.wrapping_mul(2_654_435_761) >> (at % 4 * 8)) ^ (at / 4)) as u8)
}

fn rows(rows: &[u32], size: usize) -> Vec<u8> {
    rows.iter().flat_map(|&number| row(number, size)).collect()
}

/// `count` ascending lists, each with about one in `sparsity` of the rows.
fn random_lists(rows: u32, count: usize, sparsity: u64) -> Vec<Vec<u32>> {
    let mut rng = Rng::keyed(&[rows.into()]);
    (0..count).map(|_| (0..rows).filter(|_| rng.below(sparsity) == 0).collect()).collect()
}

impl Bench {
    fn new() -> Self {
        let (folder, meter) = (tempfile::tempdir().unwrap(), IoCounter::default());
        Self { scratch: TempFileFactory::new(folder.path().into()), meter, _folder: folder }
    }

    fn table(&self, count: u32, size: usize) -> RowFile {
        let mut spool = self.scratch.spool(size).unwrap();
        spool.push(&rows(&Vec::from_iter(0..count), size)).unwrap();
        spool.finish().unwrap().metered(&self.meter)
    }

    fn lists(&self, lists: &[Vec<u32>]) -> Vec<RowFile> {
        let mut spool = self.scratch.spool(4).unwrap();
        lists.iter().for_each(|list| spool.end_with(list).unwrap());
        spool.regions()
    }

    fn pages(&self) -> usize {
        self.meter.take() as usize / PAGE
    }

    fn gathered_pages(&self, table: &RowFile, wanted: &[u32]) -> usize {
        let mut out = vec![0; wanted.len() * table.row_bytes()];
        table.gather(wanted, ReadCoalescing::Skipped, &mut out).unwrap();
        assert!(out == rows(wanted, table.row_bytes()));
        self.pages()
    }

    /// Checks every fetch, and gives the segment's size and the pages that the fetches read.
    fn episode(
        &self,
        table: &RowFile,
        lists: &[Vec<u32>],
        hot: usize,
        space: usize,
    ) -> (Option<usize>, usize) {
        let episode =
            PackedFeatures::pack(table, self.lists(lists), hot, [space, 1 << 20], &self.scratch).unwrap();
        assert!(episode.disk_bytes() <= space);
        self.pages();
        for (fetch, list) in lists.iter().enumerate() {
            let mut out = vec![0; episode.rows_of(fetch) * table.row_bytes()];
            let mut order = episode.fetch(fetch, &mut out, &self.meter).unwrap();
            assert!(out == rows(&order, table.row_bytes()));
            order.sort_unstable();
            assert_eq!(&order, list);
        }
        (episode.segment(), self.pages())
    }
}

#[test]
fn ranges_scans_and_scattered_rows_give_what_was_written() {
    let bench = Bench::new();
    for (count, size) in [(0, 8), (3000, 1), (1500, 2000), (3, 300_000), (700, 4096)] {
        let (table, all) = (bench.table(count, size), Vec::from_iter(0..count));
        let mut scanned = Vec::new();
        let keep = |_, bytes: &[u8]| {
            scanned.extend_from_slice(bytes);
            Ok(())
        };
        table.scan(keep).unwrap();
        assert!(scanned == rows(&all, size));
        let third = all.len() / 3;
        assert!(table.read::<u8>(third..all.len()).unwrap() == rows(&all[third..], size));
        bench.gathered_pages(&table, &random_lists(count, 1, 2)[0]);
    }
}

/// The figures of DiskGNN's paper, with two rows to a page.
#[test]
fn packing_reads_the_pages_of_the_published_examples() {
    let bench = Bench::new();
    let table = bench.table(12, PAGE / 2);
    assert_eq!(bench.gathered_pages(&table, &[0, 2, 3, 5, 7, 9, 11]), 6);
    assert_eq!(bench.gathered_pages(&table, &[0, 2, 4, 6]), 4);
    let packed = pack(&table, &bench.lists(&[vec![0, 2, 4, 6]]), &bench.scratch, 0).unwrap();
    bench.pages();
    packed[0].metered(&bench.meter).read_all::<u8>().unwrap();
    assert_eq!(bench.pages(), 2);

    let (table, batches) = (bench.table(4, PAGE / 2), [vec![0, 2], vec![1, 3]]);
    assert_eq!(batches.iter().map(|batch| bench.gathered_pages(&table, batch)).sum::<usize>(), 4);
    let packed = pack(&table, &bench.lists(&batches), &bench.scratch, 0).unwrap();
    assert_eq!(bench.pages(), 2, "no page of the table is read twice");
    assert!(packed[1].read_all::<u8>().unwrap() == rows(&batches[1], PAGE / 2));
}

/// The paper's first figure: memory serves 7 and 9, one page has 0 and 3, and two more have 2, 5 and 11.
#[test]
fn the_four_levels_serve_the_published_batch_in_three_pages() {
    let (bench, hot, shared) = (Bench::new(), [1, 4, 7, 9], [2, 5, 11]);
    let batch = vec![0, 2, 3, 5, 7, 9, 11];
    let mut sharer = [&hot[..], &shared].concat();
    sharer.sort_unstable();
    let (table, lists) = (bench.table(12, PAGE / 2), [batch, sharer, hot.to_vec(), hot.to_vec()]);
    let space = PackedFeatures::space(5, 8, lists.len(), PAGE / 2);
    let episode =
        PackedFeatures::pack(&table, bench.lists(&lists), hot.len(), [space, 1 << 20], &bench.scratch)
            .unwrap();
    bench.pages();
    let order = episode.fetch(0, &mut [0; 7 * PAGE / 2], &bench.meter).unwrap();
    assert_eq!((order, episode.segment()), (vec![7, 9, 0, 3, 2, 5, 11], Some(2)));
    // The batch's list and its addresses take a page each.
    assert_eq!(bench.pages(), 3 + 2);
}

#[test]
fn packing_removes_the_amplification_of_small_rows() {
    let (bench, lists) = (Bench::new(), random_lists(20_000, 4, 100));
    let (table, wanted) = (bench.table(20_000, 512), lists.concat().len());
    let on_demand: usize = lists.iter().map(|list| bench.gathered_pages(&table, list)).sum();
    assert!(on_demand * PAGE > 7 * wanted * 512);
    // Each fetch also reads a page of its list.
    let (segment, packed) = bench.episode(&table, &lists, 0, usize::MAX);
    assert!(segment == Some(1) && packed <= wanted / 8 + 2 * lists.len(), "{packed}");
}

#[test]
fn every_budget_gives_the_same_rows_from_the_smallest_segment_that_fits() {
    let (bench, lists) = (Bench::new(), random_lists(3000, 12, 3));
    let table = bench.table(3000, 500);
    let distinct = |size| lists.chunks(size).map(|lists| BTreeSet::from_iter(lists.concat()).len()).sum();
    let stored: Vec<usize> = (1..=12).map(distinct).collect();
    assert_eq!(stored_rows(&bench.lists(&lists), &BitSet::new(3000).ranked(), 3000).unwrap(), stored);
    let needs: Vec<usize> =
        stored.iter().map(|&rows| PackedFeatures::space(rows, stored[0], 12, 500)).collect();
    for space in [needs[0], needs[0] - 1, needs[3], needs[7], needs[11], needs[11] - 1] {
        let smallest = needs.iter().position(|&need| need <= space).map(|at| at + 1);
        assert_eq!(bench.episode(&table, &lists, 0, space).0, smallest);
    }
    for hot in [1, 1000, 3000] {
        bench.episode(&table, &lists, hot, needs[5]);
    }
}

#[test]
fn minhash_order_reads_fewer_pages_than_id_order() {
    let (bench, lists) = (Bench::new(), random_lists(8000, 6, 2));
    let (table, all) = (bench.table(8000, 256), lists.concat());
    let by_id: usize = lists.iter().map(|list| bench.gathered_pages(&table, list)).sum();
    let space = PackedFeatures::space(BTreeSet::from_iter(&all).len(), all.len(), 6, 256);
    let (segment, by_signature) = bench.episode(&table, &lists, 0, space);
    assert!(segment == Some(6) && 10 * by_signature < 9 * by_id, "{by_signature} against {by_id}");
}

#[test]
fn the_largest_scores_are_chosen_and_ranked() {
    let scores: [u16; 70] = std::array::from_fn(|at| [0, 3, 1, 3, 2][at % 5]);
    assert_eq!(BitSet::largest(&scores, 3).to_vec(), [1, 3, 6]);
    assert_eq!(BitSet::largest(&scores, 100).to_vec().len(), 56);
    let chosen = BitSet::largest(&scores, 29).ranked();
    assert!(chosen.contains(4) && !chosen.contains(9) && chosen.rank(68) == 28 && chosen.count() == 29);
}

#[test]
fn a_damaged_entry_is_never_read() {
    let folder = tempfile::tempdir().unwrap();
    let entry = DerivedCache::at(folder.path()).entry("table", &[]).unwrap();
    let contents = rows(&[1, 2, 3], 2000);
    entry.write(2000, |spool| spool.push(&contents).map(|()| b"note".to_vec())).unwrap();
    let path = folder.path().join("derived/table").read_dir().unwrap().next().unwrap().unwrap().path();
    let (sound, (table, note)) = (std::fs::read(&path).unwrap(), entry.open().unwrap());
    assert!(table.read_all::<u8>().unwrap() == contents && note == b"note");
    for at in (0..2 * PAGE).step_by(1000).chain(2 * PAGE..sound.len()) {
        let mut flipped = sound.clone();
        flipped[at] ^= 1;
        for damaged in [&flipped, &sound[..at]] {
            std::fs::write(&path, damaged).unwrap();
            if let Some((table, _)) = entry.open() {
                let error = table.read_all::<u8>().unwrap_err().to_string();
                assert!(error.contains("Run again to rebuild it") && entry.open().is_none(), "{error}");
            }
        }
    }
}

#[test]
fn what_a_killed_writer_left_is_removed_and_a_live_one_is_not() {
    let folder = tempfile::tempdir().unwrap();
    let entry = DerivedCache::at(folder.path()).entry("table", &[]).unwrap();
    let (live, _partial) = entry.begin().unwrap();
    live.write_unchecked(0, b"rows").unwrap();
    let abandoned = folder.path().join("derived/table/.partial-abandoned");
    std::fs::write(&abandoned, b"rows").unwrap();
    entry.write(1, |_| Ok(Vec::new())).unwrap();
    assert!(!abandoned.exists());
    assert_eq!(abandoned.parent().unwrap().read_dir().unwrap().count(), 2);
}
