//! Seeded properties, and a fuzzer that damages valid sources.

use std::collections::BTreeSet;
use std::fs;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, Int64Array, RecordBatch};

use super::archives::{holding, tar, zip};
use super::formats::{DGL_GRAPHS, DGL_TYPED, GEOM_GCN, OGB_TYPED, PAIR, SYMMETRIC, TU};
use super::{Case, files_in};
use crate::import::array::{ByteRange, ElementType, FileArray};
use crate::import::interner::Interner;
use crate::import::job::ImportJob;
use crate::import::sort::ExternalSorter;
use crate::import::staging::StagingFolder;
use crate::random::Rng;

fn with_job(test: impl FnOnce(&ImportJob)) {
    let case = Case::new(&[]);
    let staging = StagingFolder::new(&case.path("out")).unwrap();
    test(&ImportJob::new(&case.path("in"), 0, &staging, &Default::default()).unwrap());
}

#[test]
fn the_sort_is_stable_with_any_number_of_runs() {
    with_job(|job| {
        for (seed, run_bytes) in [1, 20_000, 1 << 30].into_iter().enumerate() {
            let (mut rng, mut rows) = (Rng::keyed(&[seed as u64]), Vec::new());
            let column =
                |batch: &RecordBatch, at| batch.column(at).as_primitive::<Int64Type>().values().to_vec();
            let batch = |rows: &[(i64, i64)]| {
                let (keys, places): (Vec<_>, Vec<_>) = rows.iter().copied().unzip();
                let columns = [keys, places].map(|values| Arc::new(Int64Array::from(values)) as ArrayRef);
                RecordBatch::try_from_iter(["key", "place"].into_iter().zip(columns)).unwrap()
            };
            let keys =
                Box::new(|batch: &RecordBatch| column(batch, 0).into_iter().map(|key| (key, 0)).collect());
            let mut sorter = ExternalSorter::new(batch(&[]).schema(), keys, job).unwrap();
            sorter.run_bytes = run_bytes;
            for _ in 0..200 {
                let start = rows.len();
                for place in start..start + rng.below(200) as usize {
                    rows.push((rng.below(50) as i64 - 25, place as i64));
                }
                sorter.push(batch(&rows[start..])).unwrap();
            }
            let mut sorted = Vec::new();
            let gather = |batch, _: &[_]| {
                sorted.extend(column(&batch, 0).into_iter().zip(column(&batch, 1)));
                Ok(())
            };
            sorter.finish(gather).unwrap();
            rows.sort_unstable();
            assert!(sorted == rows, "runs of {run_bytes} bytes");
        }
    });
}

#[test]
fn the_interner_agrees_with_a_sorted_set() {
    with_job(|job| {
        let mut rng = Rng::keyed(&[1]);
        let mut key =
            || [b"id".to_vec(), Vec::from_iter((0..rng.below(14)).map(|_| rng.below(3) as u8))].concat();
        let keys: Vec<Vec<u8>> = (0..20_000).map(|_| key()).collect();
        let keys: Vec<&[u8]> = keys.iter().map(Vec::as_slice).collect();
        let mut interner = Interner::new(job).unwrap();
        let numbers: Vec<u32> = keys.chunks(777).flat_map(|keys| interner.add(keys).unwrap()).collect();
        assert_eq!(interner.find(&keys), Ok(numbers.clone()));
        assert_eq!(interner.find(&[keys[0], b"other"]), Err(1));
        let sorted = interner.sorted();
        assert!(
            (0..sorted.ranks.len())
                .map(|rank| sorted.key(rank))
                .eq(BTreeSet::from_iter(keys.iter().copied()))
        );
        assert!(numbers.iter().map(|&number| sorted.key(sorted.ranks[number as usize] as usize)).eq(keys));
    });
}

#[test]
fn a_view_with_any_strides_reads_its_values_or_is_refused() {
    const VALUES: usize = 200_000;
    let case = holding("values", Vec::from_iter((0..VALUES as i32).map(i32::to_be_bytes)).as_flattened());
    let mut rng = Rng::keyed(&[2]);
    for _ in 0..300 {
        let mut draw = |most: u64| rng.below(most) as usize;
        let (shape, strides) =
            ([1 + draw(300), 1 + draw(5)], [[draw(6), draw(900)][draw(2)], [1, draw(30_000)][draw(2)]]);
        let at = |row: usize, column: usize| (row * strides[0] + column * strides[1]) as i64;
        let extent = ByteRange::rest_of(&case.path("in/values"), 0).unwrap();
        let array = FileArray::strided(extent, ElementType::parse(">i4").unwrap(), shape, strides);
        assert_eq!(array.is_ok(), at(shape[0] - 1, shape[1] - 1) < VALUES as i64);
        if let Ok(array) = array {
            let rows = draw(shape[0] as u64)..shape[0];
            let expected = rows.clone().flat_map(|row| (0..shape[1]).map(move |column| at(row, column)));
            assert_eq!(array.integers(rows).unwrap(), Vec::from_iter(expected));
        }
    }
}

/// Whatever is done to a file, the import neither panics nor leaves anything half-done.
/// `GNNC_FUZZ_ROUNDS` sets the damaged copies of each source.
#[test]
fn fuzzed_sources_are_imported_or_refused() {
    let rounds = std::env::var("GNNC_FUZZ_ROUNDS").map_or(60, |rounds| rounds.parse().unwrap());
    let binary = "arrays arrays.npz dense.npy events planetoid-2 planetoid-5 ogb-links-old ogb-typed";
    let mut cases = Vec::from_iter(binary.split(' ').map(Case::fixture));
    cases.extend([TU, OGB_TYPED, DGL_TYPED, DGL_GRAPHS, GEOM_GCN, SYMMETRIC, PAIR].map(Case::new));
    let written = "networkx.graphml networkx.gml networkx.net networkx.json networkx.edgelist matrix.csv club.xlsx tgbl_toy";
    cases.extend(written.split(' ').map(Case::fixture));
    cases.extend([holding("t.zip", &zip(TU)), holding("t.tar", &tar(TU))]);
    // An archive's checksums would hide the readers behind them, so these are damaged unpacked.
    for name in ["benchmark.npz", "heterophilous.npz", "coo.npz"] {
        let case = Case::fixture(name);
        let archive = case.path("in").join(name);
        zip::ZipArchive::new(fs::File::open(&archive).unwrap()).unwrap().extract(case.path("in")).unwrap();
        fs::remove_file(archive).unwrap();
        cases.push(case);
    }
    let mut refused = 0;
    for (index, case) in cases.iter().enumerate() {
        let files = files_in(&case.path("in"));
        for round in 0..rounds {
            let mut rng = Rng::keyed(&[index as u64, round]);
            let file = &files[rng.below(files.len() as u64) as usize];
            let whole = fs::read(file).unwrap();
            let damaged = (0..=rng.below(3)).fold(whole.clone(), |bytes, _| damage(bytes, &mut rng));
            fs::write(file, damaged).unwrap();
            let outcome = std::panic::catch_unwind(|| case.try_import(&Default::default()).is_ok());
            let is_imported = outcome.unwrap_or_else(|_| panic!("round {round} of {}", file.display()));
            assert_eq!(case.0.path().read_dir().unwrap().count(), 1 + usize::from(is_imported));
            refused += u64::from(!is_imported);
            fs::write(file, whole).unwrap();
        }
    }
    assert!((1..rounds * cases.len() as u64).contains(&refused));
}

fn damage(mut bytes: Vec<u8>, rng: &mut Rng) -> Vec<u8> {
    const WORDS: [&[u8]; 10] = [
        b"0",
        b"-1",
        b"9223372036854775807",
        b"4294967296",
        b"\n",
        b",",
        b"nan",
        b"\xff\xff\xff\x7f",
        b"\0",
        b"1",
    ];
    if bytes.is_empty() {
        return bytes;
    }
    let at = rng.below(bytes.len() as u64) as usize;
    let (end, word) =
        (bytes.len().min(at + 1 + rng.below(8) as usize), WORDS[rng.below(WORDS.len() as u64) as usize]);
    match rng.below(8) {
        0 => bytes.truncate(at),
        1 => drop(bytes.drain(at..end)),
        2 => drop(bytes.splice(at..at + 1, word.iter().copied())),
        3 => bytes[at..].iter_mut().zip(word).for_each(|(byte, &new)| *byte = new),
        4 => bytes[at] = rng.next_u64() as u8,
        5 => bytes[at] = bytes[rng.below(bytes.len() as u64) as usize],
        _ => bytes[at] ^= 1 << rng.below(8),
    }
    bytes
}
