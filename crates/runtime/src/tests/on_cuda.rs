//! Whole training runs on a CUDA device, against the reference.

use super::case::{Case, ROUNDING, assert_numbers_close};
use super::programs::cases;

/// Compiling a case takes seconds, so only every so many run. `GNNC_TEST_STRIDE=1` runs them all, and
/// `GNNC_TEST_OFFSET` lets several processes share them.
fn some_of(cases: impl Iterator<Item = Case>) -> impl Iterator<Item = Case> {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let stride = setting("GNNC_TEST_STRIDE", 7);
    cases.skip(setting("GNNC_TEST_OFFSET", 1) % stride).step_by(stride)
}

fn agrees(case: &Case) {
    let expected = case.with(&["run.device=reference"]).numbers();
    let (experiment, _cache) = case.with(&["run.device=cuda"]).compile();
    let [first, second] =
        [(); 2].map(|()| experiment.train_once(case.seed, &experiment.device).unwrap().numbers());
    assert!(first.iter().map(|it| it.to_bits()).eq(second.iter().map(|it| it.to_bits())), "{case:#?}");
    assert_numbers_close(case, &first, &expected, ROUNDING);
}

#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn library_layers_and_random_programs() {
    some_of(cases(12)).for_each(|case| agrees(&case));
}

/// The reference trains on the host's batches, so a device that drew any other edge would be far from it.
#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn library_layers_on_sampled_batches() {
    for case in some_of(cases(12).filter(|case| !case.sparse)) {
        let sampler = match case.on_graphs {
            true => "sampler.graphs.batch_size=3".into(),
            false => format!("sampler.neighbor={{fanout: {:?}, batch_size: 4}}", vec![2; case.hops()]),
        };
        agrees(&case.with(&[&sampler]));
    }
}

#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn the_device_samples_every_kind_of_list_and_column() {
    let sampled = |case: Case, settings: &str| case.with(&[&format!("sampler.neighbor={{{settings}}}")]);
    let of_nodes = |model: &str, settings| sampled(Case::new(format!("model: [{model}]"), 0), settings);
    let weighted = "gcn: {out: 4, weighted: true}, gat: {out: classes, dropout: 0.3}";
    for case in [
        of_nodes(weighted, "fanout: [-1, 2], batch_size: 4, replace: true"),
        of_nodes("embedding: 4, typed_linear: 4, rgcn: classes", "fanout: [2], batch_size: 1, replay: 2"),
        of_nodes("gcn: 4, gcn: classes", "fanout: [2], batch_size: 4").with(&["cache.aggregate=true"]),
        sampled(Case::of_links("sage: 4, distmult", "negatives: {count: 2}"), "fanout: [2], batch_size: 40"),
    ] {
        agrees(&case);
    }
}

#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn lazy_tables_and_fan_outs_by_relation() {
    let by_relation = "sampler.neighbor={fanout: [1], batch_size: 4, per_relation: {'1': [2]}}";
    agrees(&Case::new("model: [rgcn: classes]", 0).with(&[by_relation]));
    for case in super::lazy::lazy_cases().skip(1).step_by(5) {
        agrees(&case.with(&["train.lazy=[0]", "train.optimizer.sgd.momentum=0.9"]));
    }
}

#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn deep_continuous_and_spiking_models() {
    super::deep::one_of_each().for_each(|case| agrees(&case));
}

#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn codes_that_straddle_bytes_are_decoded() {
    let case =
        Case::new("model: [{sage: classes}]", 0).with(&["sampler.neighbor={fanout: [3], batch_size: 2}"]);
    for codes in
        ["{scalar: {bits: 3}}", "{vector: {width: 6, length: 32}}", "{vector: {width: 3, length: 2048}}"]
    {
        agrees(&case.with(&[&format!("cache.quantize={codes}")]));
    }
}

#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn an_alignment_with_tiles_and_maps() {
    agrees(&super::alignment::cases()[0]);
}
