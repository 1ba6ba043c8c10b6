//! A data set on disk is the data set in memory.

use super::{Folder, ints};
use crate::disk::TempFileFactory;
use crate::disk::edges::{CoalesceOptions, EdgeSorter};
use crate::quantize::{Distance, QuantizedFeatures, Quantizer};
use crate::random::Rng;
use crate::{
    Dataset, DerivedCache, Features, Generator, Normalize, ReadOptions, SpillOptions, SpillWhen,
    StructuralFeatures,
};

fn spilling(cache: &Folder, options: &ReadOptions) -> ReadOptions {
    let cache = DerivedCache::at(cache.path());
    let spill = SpillOptions { cache, memory: Some(1), when: SpillWhen::Always, origin: String::new() };
    ReadOptions { spill: Some(spill), ..options.clone() }
}

fn lists(dataset: &Dataset) -> Vec<Vec<u32>> {
    let mut lists = Vec::new();
    let keep = |node, sources: &[u32]| {
        assert_eq!(dataset.has_self_loop(node as usize), sources.contains(&node));
        lists.push(sources.to_vec());
        Ok(())
    };
    dataset.topology().scan(keep).unwrap();
    lists
}

#[test]
fn edges_are_tidied_as_in_memory() {
    let mut rng = Rng::keyed(&[0]);
    let [sources, targets] = [(); 2].map(|()| Vec::from_iter((0..200).map(|_| rng.below(15) as i64)));
    let folder = Folder::of_nodes(17, &[]).with("edges", &[("src", ints(sources)), ("dst", ints(targets))]);
    for (undirected, merge_duplicates) in [(false, false), (false, true), (true, false), (true, true)] {
        let (options, cache) =
            (ReadOptions { undirected, merge_duplicates, ..Default::default() }, Folder::new());
        let held = folder.load_with(options.clone()).unwrap();
        // The second load finds the first one's files.
        for _ in 0..2 {
            let stored = folder.load_with(spilling(&cache, &options)).unwrap();
            assert!(stored.topology().in_memory().is_none());
            assert_eq!(lists(&stored), lists(&held));
            assert_eq!((&stored.hash, stored.repeated_edges), (&held.hash, held.repeated_edges));
        }
    }
}

#[test]
fn changed_tables_are_not_served_from_the_cache() {
    let (cache, mut folder) = (Folder::new(), Folder::of_nodes(3, &[]));
    for source in [0, 1] {
        folder = folder.with("edges", &[("src", ints([source])), ("dst", ints([2]))]);
        let stored = folder.load_with(spilling(&cache, &ReadOptions::default())).unwrap();
        assert_eq!(lists(&stored)[2], [source as u32]);
    }
}

#[test]
fn a_list_may_be_longer_than_the_memory() {
    let folder = Folder::new();
    let (scratch, edges) =
        (TempFileFactory::new(folder.path().into()), Vec::from_iter((0..3000).map(|at| [at % 7, 1])));
    let (mut sorter, mut lengths) =
        (EdgeSorter::new(7, CoalesceOptions::default(), &scratch).unwrap(), Vec::new());
    sorter.push(&edges).unwrap();
    let keep = |list: &[u32]| {
        lengths.push(list.len());
        Ok(())
    };
    assert_eq!(sorter.finish(&scratch, 100, keep).unwrap(), 2993);
    assert_eq!(lengths, [0, 3000, 0, 0, 0, 0, 0]);
}

#[test]
fn generated_graphs_features_and_codes_are_those_in_memory() {
    // The edges fill more than one block of a scan.
    let generator = Generator { nodes: 9000, edges: Some(300_000), features: 7, ..Generator::default() };
    let cache = Folder::new();
    let options = ReadOptions {
        normalize: Normalize::L2,
        structural: Some(StructuralFeatures::Constant),
        ..Default::default()
    };
    let held = Dataset::from_generator(&generator, &options).unwrap();
    let stored = Dataset::from_generator(&generator, &spilling(&cache, &options)).unwrap();
    assert!(stored.hash == held.hash && lists(&stored) == lists(&held));
    let (Features::Dense(matrix), Some(file)) = (&*held.features, stored.disk.unwrap().features) else {
        panic!("the features are dense, and on disk");
    };
    assert!(file.read_all::<f32>().unwrap() == matrix.values);

    let (features, distance) = (&*held.features, Distance::Cosine);
    let codes = [
        (Quantizer::Scalar { bits: 1, clip: 0.01 }, QuantizedFeatures::scalar(features, 1, 0.01)),
        (Quantizer::Scalar { bits: 3, clip: 0.1 }, QuantizedFeatures::scalar(features, 3, 0.1)),
        (
            Quantizer::Vector { width: 3, length: 5, distance },
            QuantizedFeatures::vector(features, 3, 5, distance, 0),
        ),
    ];
    for (recipe, expected) in codes {
        let (code, rows) =
            QuantizedFeatures::on_disk(&file, &held.hash, recipe, &DerivedCache::at(cache.path())).unwrap();
        assert!(code.with_codes(rows.read_all().unwrap()) == expected, "{recipe:?}");
    }
}
