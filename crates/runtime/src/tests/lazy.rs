//! Sparse gradients and the lazy optimiser.

use super::case::{CLASSES, Case, NODES, ROUNDING, assert_close, assert_numbers_close};
use super::sampling::neighbors;

const ADAM: &str = "train.optimizer={adam: {lr: 0.05, weight_decay: 0.01}}";

/// Models whose first layer has a table by node or by sparse column, or one that several hops read.
pub fn lazy_cases() -> impl Iterator<Item = Case> {
    let twice = "layers: {twice: {params: {W: {shape: [in, 4]}, E: {shape: [nodes, 4], init: normal}}, \
                 forward: 'mean_in(src(tanh(x @ W) + of_node(E))) + (relu(x) @ W) * of_node(E)'}}";
    let models = [
        "model: [embedding: 4, sage: 5, relu, sage: classes]".into(),
        "model: [embedding: {out: 2, append: true}, linear: 4, gcn: classes]".into(),
        "model: [gcn: 8, relu, gcn: classes]".into(),
        "model: [sage: 4, gat: classes]".into(),
        "model: [linear: 1, sage: classes]".into(),
        "model: [residual: {body: [dropout: 0.3, linear: 20]}, gcn: classes]".into(),
        format!("{twice}\nmodel: [twice, sage: classes]"),
    ];
    let cases = models.into_iter().map(|model: String| Case::new(model, 1));
    let cases = cases.chain([Case::of_links("embedding: 4, distmult", "negatives: {count: 1}")]);
    cases.map(|case| neighbors(&case, &vec![2; case.hops()], "batch_size: 2"))
}

/// Plain gradient descent leaves a row without a gradient as it is, so being lazy changes nothing.
#[test]
fn sparse_gradients_equal_dense_ones() {
    for case in lazy_cases() {
        let case = case.with(&["train.clip={norm: 0.5}"]);
        assert_close(&case.with(&["train.lazy=[0]"]), &case.numbers(), ROUNDING);
    }
}

#[test]
fn no_pass_or_thread_changes_which_rows_are_updated() {
    for (case, optimizer) in lazy_cases().zip([ADAM, "train.optimizer.sgd.momentum=0.9"].into_iter().cycle())
    {
        let lazy = case.with(&["train.lazy=[0]", optimizer]);
        assert_close(&lazy, &lazy.with(&["run.device=reference", "plan.disable=all"]).numbers(), ROUNDING);
        assert_eq!(lazy.numbers(), lazy.with(&["run.threads=1", "sampler.neighbor.macrobatch=1"]).numbers());
        assert_ne!(lazy.numbers(), case.with(&[optimizer]).numbers(), "{}", case.model);
    }
}

/// Each training node is read in one step. Adam's first change to a row depends only on that step's number.
#[test]
fn a_row_and_its_moments_change_only_in_the_steps_that_read_it() {
    let keys = [
        "sampler.neighbor={fanout: [], batch_size: 1}",
        "train={epochs: 1, optimizer: {adam: {lr: 0.1}}, lazy: [0.E]}",
    ];
    let case = Case::new("model: [embedding: {out: classes, scale: 0}]", 0).with(&keys);
    let table = case.train().weights.0.remove(0);
    let mut found = Vec::from_iter(table.chunks(CLASSES).map(|row| row[0].abs()).filter(|&it| it != 0.0));
    let change = |step: usize| {
        let [mean, square] = [0.9, 0.999].map(|beta| (1.0 - beta) / (1.0 - libm::pow(beta, step as f64)));
        (0.1 * mean / square.sqrt()) as f32
    };
    let mut expected = Vec::from_iter((1..=NODES / 10).map(change));
    [&mut found, &mut expected].into_iter().for_each(|all| all.sort_by(f32::total_cmp));
    assert_numbers_close(&case, &found, &expected, 1e-6);
}

#[test]
fn a_step_reads_no_whole_table_or_moment() {
    for case in lazy_cases() {
        let (experiment, _cache) = case.with(&["train.lazy=[0]", ADAM]).compile();
        let plan = experiment.plans()[0].1;
        let (graph, tables) =
            (&plan.train.executable.program.graph, plan.lazy.iter().flat_map(|it| &it.tables));
        let whole = Vec::from_iter(tables.map(|table| gnnc_ir::Op::Table(table.whole)));
        assert!(
            whole.len() >= 3 && graph.values().all(|value| !whole.contains(&graph[value].op)),
            "{}",
            case.model
        );
    }
}
