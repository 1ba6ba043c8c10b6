//! Tables on disk change no bit, for any layer.

use gnnc_planner::Extent;

use super::case::{Case, NODES, numbers, with_materials};
use super::programs::cases;
use crate::train::{Trained, train_through};

/// The losses and the weights, and then the outputs.
fn on_disk(case: &Case, overrides: &[&str], working_bytes: u64) -> Vec<f32> {
    numbers(&trained_on_disk(case, overrides, working_bytes))
}

/// The graph is evaluated in small pieces.
fn trained_on_disk(case: &Case, overrides: &[&str], working_bytes: u64) -> Trained {
    let (mut experiment, _cache) = case.with(&["cache.disk={}"]).with(overrides).compile();
    let disk = experiment.trials[0].plan.loading.disk.as_mut().unwrap();
    (disk.piece, disk.working_bytes) = (Extent { nodes: 7, edges: 9, graphs: 1 }, working_bytes);
    disk.episode = disk.episode.min(2);
    with_materials(&experiment, |materials| {
        let mut backend = experiment.target.open(&materials.plan.layout.catalog).unwrap();
        let trained = train_through(materials, &experiment.trials[0].split, case.seed, &mut *backend);
        let mut trained = trained.unwrap_or_else(|error| panic!("{error}\n{case:#?}"));
        let rows = Vec::from_iter(0..materials.data.labels.known.len() as u32);
        trained.outputs = trained.outputs.read(&rows, materials.data.labels.width()).unwrap();
        trained
    })
}

fn sampled(case: &Case, rest: &str) -> Case {
    let fanout = vec![2; case.compile().0.plans()[0].1.model_hops];
    case.with(&[&format!("sampler.neighbor={{fanout: {fanout:?}, {rest}}}")])
}

#[test]
fn every_layer_trains_and_evaluates_as_in_memory() {
    for case in cases(30).filter(|case| !case.on_graphs && !case.model.contains("mean_rows")) {
        let case = sampled(&case, "batch_size: 2, macrobatch: 1");
        let (plan, working_bytes) =
            [("plan.force=[pack]", 0), ("plan.disable=[pack]", 1 << 20)][case.seed as usize / 2 % 2];
        assert!(on_disk(&case, &[plan], working_bytes) == numbers(&case.train()), "{case:#?}");
    }
}

#[test]
fn pieces_add_up_what_a_layer_records() {
    let model = r#"model: [gcn: 4, probed, linear: classes]
layers:
  probed:
    forward: |
      record("size", mean(abs(x)))
      record("gap", mean(abs(src(x) - dst(x))))
      mean_in(src(x))"#;
    let case = sampled(&Case::new(model, 0), "batch_size: 2").with(&["train.epochs=0"]);
    let (expected, found) = (case.train().outputs.recorded, trained_on_disk(&case, &[], 0).outputs.recorded);
    assert!(expected.len() == 2 && expected.keys().eq(found.keys()));
    assert!(
        expected.iter().all(|(name, value)| (value - found[name]).abs() < 1e-5),
        "{expected:?} {found:?}"
    );
}

#[test]
fn links_and_their_negatives_are_those_in_memory() {
    let case = Case::of_links("sage: 8, relu, gcn: 4", "negatives: {count: 2}");
    for rest in ["batch_size: 20", "batch_size: 20, buffer: {parts: 4, pinned: 0.1}"] {
        let case = sampled(&case, rest);
        assert!(on_disk(&case, &["plan.force=[pack]"], 0) == numbers(&case.train()), "{rest}");
    }
}

#[test]
fn a_buffer_that_holds_every_part_is_plain_sampling() {
    for model in ["gat: 4, dropout, gcn: classes", "embedding: 5, sage: 4, sage: classes"] {
        let case = Case::new(format!("model: [{model}]"), 0)
            .with(&["train.optimizer={adam: {lr: 0.05}}", "train.clip=null"]);
        let whole = sampled(&case, "batch_size: 2, buffer: {parts: 8, pinned: 0.1}")
            .with(&["partition.streaming.parts=8"]);
        assert!(numbers(&whole.train()) == numbers(&sampled(&case, "batch_size: 2").train()), "{model}");
    }
}

#[test]
fn dense_with_every_neighbour_is_the_whole_graph() {
    let case = Case::new("model: [gat: 4, relu, sage: 4, gcn: classes]", 0);
    let dense =
        case.with(&[&format!("sampler.neighbor={{fanout: [-1, -1, -1], batch_size: {NODES}, dense: true}}")]);
    super::case::assert_close(&dense, &numbers(&case.train()), 2e-4);
}
