//! Tables on disk change no bit, for any layer.

use gnnc_planner::GraphSize;

use super::case::{CLASSES, Case, NODES};
use super::programs::cases;
use crate::train::TrainedRun;

/// Trains with the tables on disk, and returns the losses, the weights and the outputs.
fn on_disk(case: &Case, overrides: &[&str], working_bytes: u64) -> Vec<f32> {
    let trained = trained_on_disk(case, overrides, working_bytes);
    let (outputs, nodes) =
        (trained.evaluation.predictions.outputs().unwrap(), Vec::from_iter(0..NODES as u32));
    let stored = outputs.scratch().map(|_| outputs.read(&nodes, CLASSES).unwrap().values);
    [trained.numbers(), stored.unwrap_or_default()].concat()
}

/// Trains with the tables on disk, and evaluates the graph in small pieces.
fn trained_on_disk(case: &Case, overrides: &[&str], working_bytes: u64) -> TrainedRun {
    let (mut experiment, _cache) = case.with(&["cache.disk={}"]).with(overrides).compile();
    let disk = experiment.folds[0].planned.plan.loading.disk.as_mut().unwrap();
    (disk.piece, disk.working_bytes) = (GraphSize { nodes: 7, edges: 9, graphs: 1 }, working_bytes);
    disk.episode = disk.episode.min(2);
    experiment.train_once(case.seed, &experiment.device).unwrap_or_else(|error| panic!("{error}\n{case:#?}"))
}

fn sampled(case: &Case, rest: &str) -> Case {
    let fanout = vec![2; case.hops()];
    case.with(&[&format!("sampler.neighbor={{fanout: {fanout:?}, {rest}}}")])
}

#[test]
fn every_layer_trains_and_evaluates_as_in_memory() {
    for case in cases(30).filter(|case| !case.on_graphs && !case.model.contains("mean_rows")) {
        let case = sampled(&case, "batch_size: 2, macrobatch: 1");
        let (plan, working_bytes) =
            [("plan.force=[pack]", 0), ("plan.disable=[pack]", 1 << 20)][case.seed as usize / 2 % 2];
        assert!(on_disk(&case, &[plan], working_bytes) == case.numbers(), "{case:#?}");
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
    let (expected, found) =
        (case.train().evaluation.recorded, trained_on_disk(&case, &[], 0).evaluation.recorded);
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
        assert!(on_disk(&case, &["plan.force=[pack]"], 0) == case.numbers(), "{rest}");
    }
}

#[test]
fn a_buffer_that_holds_every_part_is_plain_sampling() {
    for model in ["gat: 4, dropout, gcn: classes", "embedding: 5, sage: 4, sage: classes"] {
        let case = Case::new(format!("model: [{model}]"), 0)
            .with(&["train.optimizer={adam: {lr: 0.05}}", "train.clip=null"]);
        let whole = sampled(&case, "batch_size: 2, buffer: {parts: 8, pinned: 0.1}")
            .with(&["partition.streaming.parts=8"]);
        assert!(whole.numbers() == sampled(&case, "batch_size: 2").numbers(), "{model}");
    }
}

#[test]
fn dense_with_every_neighbour_is_the_whole_graph() {
    let case = Case::new("model: [gat: 4, relu, sage: 4, gcn: classes]", 0);
    let dense =
        case.with(&[&format!("sampler.neighbor={{fanout: [-1, -1, -1], batch_size: {NODES}, dense: true}}")]);
    super::case::assert_close(&dense, &case.numbers(), 2e-4);
}
