//! Gradients against finite differences, in f64.

use gnnc_backend::{Backend, Reference, TrainingStep};
use gnnc_store::random::Rng;

use super::case::{Case, fixed_batch, with_context};
use super::programs::cases;
use crate::batch::Assembler;
use crate::experiment::Experiment;
use crate::sample::EpochParams;
use crate::state::Weights;

/// The step sizes. The smaller one is tried if the larger crosses the kink of an activation.
const STEPS: [f64; 2] = [1e-6, 1e-8];
/// With these overrides, a step subtracts exactly the gradient.
pub const PLAIN_STEP: [&str; 2] = ["train.clip=null", "train.optimizer.sgd.lr=1"];

pub fn check(case: &Case) {
    let (experiment, _cache) = case.with(&PLAIN_STEP).compile();
    check_experiment(&experiment, case.seed, 0, &format!("{case:#?}"));
}

/// Compares each parameter's gradient with the loss's slope along a random direction. Before each step, the model's
/// memories follow the weights for `settling` steps.
pub fn check_experiment(experiment: &Experiment, seed: u64, settling: usize, description: &str) {
    with_context(experiment, |context| {
        let (plan, train) = (context.plan, &experiment.folds[0].split.train);
        let (fixed, assembler) = (fixed_batch(experiment, context), Assembler::new(context, &[&plan.train]));
        let draw = EpochParams {
            seed: 0,
            epoch: 1,
            loading: plan.loading,
            with_edge_ids: true,
            feed: Default::default(),
        };
        // A stream's first batches have no earlier events.
        let skipped = if plan.statistics.stream.is_some() { 2 } else { 0 };
        let sampled = experiment.folds[0]
            .planned
            .data
            .task
            .sampler(&assembler, train)
            .and_then(|sampler| sampler.epoch(draw).nth(skipped));
        let sampled = sampled.map(|sample| assembler.assemble(&sample.unwrap()).unwrap());
        let batch = sampled.as_ref().unwrap_or(&fixed);
        let mut backend = Reference::new(plan.layout.catalog.clone().into());
        let [prepare, step] =
            [&plan.prepare, &plan.train].map(|stage| backend.load(&stage.executable).unwrap());
        backend.run(prepare, &fixed, TrainingStep::default()).unwrap();
        plan.rates
            .at(&plan.spec.train, 0, 0)
            .into_iter()
            .for_each(|(table, rate)| backend.write(table, &[rate]).unwrap());
        // Jitter moves zero biases off the kinks of the activations.
        let mut rng = Rng::keyed(&[seed]);
        for &table in plan.memories.iter().flat_map(|memory| &memory.read) {
            let def = &plan.layout.catalog[table];
            if assembler.needs.sets.contains(&def.set) {
                backend.write_f64(
                    table,
                    &Vec::from_iter((0..batch.rows(def.set) * def.width).map(|_| rng.uniform())),
                );
            }
        }
        let mut jitter =
            |values: &Vec<f32>| values.iter().map(|&value| f64::from(value) + 0.1 * rng.uniform()).collect();
        let weights: Vec<Vec<f64>> =
            Weights::initial(&plan.parameters, seed, &Default::default()).0.iter().map(&mut jitter).collect();

        for (at, parameter) in plan.parameters.iter().enumerate().filter(|(_, parameter)| parameter.learned) {
            let direction: Vec<f64> = weights[at].iter().map(|_| rng.normal()).collect();
            let mut step_from = |shift: f64| {
                let moved: Vec<f64> = weights[at]
                    .iter()
                    .zip(&direction)
                    .map(|(weight, along)| weight + shift * along)
                    .collect();
                for round in 0..=settling {
                    for (parameter, values) in plan.parameters.iter().zip(&weights) {
                        backend.write_f64(parameter.table, values);
                    }
                    backend.write_f64(parameter.table, &moved);
                    backend.run(step, batch, TrainingStep::default()).unwrap();
                    for memory in plan.memories.iter().filter(|_| round < settling) {
                        backend.write_f64(memory.read[0], &backend.read_f64(memory.written));
                    }
                }
                (backend.read_f64(plan.results.loss)[0], backend.read_f64(parameter.table))
            };
            let gradient = weights[at].iter().zip(step_from(0.0).1).map(|(before, after)| before - after);
            let claimed: f64 = gradient.zip(&direction).map(|(gradient, along)| gradient * along).sum();
            let mut slope = 0.0;
            let agrees = STEPS.into_iter().any(|size| {
                slope = (step_from(size).0 - step_from(-size).0) / (2.0 * size);
                (claimed - slope).abs() <= 1e-5 * slope.abs().max(0.1)
            });
            assert!(agrees, "{}: {claimed} against {slope} in {description}", parameter.name);
        }
    });
}

#[test]
fn of_every_layer_and_of_random_programs() {
    for case in cases(60) {
        check(&case);
        check(&case.with(&["plan.force=[hag, edge_to_node, reorder]", "plan.hag.capacity=1"]));
    }
}

#[test]
fn of_every_loss() {
    let classes = Case::new("model: [gcn: classes]", 0);
    for loss in ["cross_entropy", "binary_cross_entropy", "focal"] {
        check(&classes.with(&[&format!(
            "task.node_classification={{loss: {loss}, class_weights: [1, 2, 0.5], label_smoothing: 0.1}}"
        )]));
    }
    let penalised =
        "layers: {small: {forward: \"add_loss(0.1 * mean_rows(sum((src(x) - dst(x)) ** 2)))\\nx\"}}";
    check(&Case::new(format!("{penalised}\nmodel: [gcn: 4, small, gcn: classes]"), 0));
}

#[test]
fn stop_gradient_leaves_earlier_layers_as_they_were() {
    let case =
        Case::new("layers: {frozen: {forward: stop_gradient(x)}}\nmodel: [gcn: 4, frozen, gcn: classes]", 0);
    let (before, after) = (case.with(&["train.epochs=0"]).train().weights.0, case.train().weights.0);
    assert_eq!(
        before.iter().zip(&after).map(|(a, b)| a == b).collect::<Vec<_>>(),
        [true, true, false, false]
    );
}

#[test]
fn models_on_events_have_the_gradients_of_their_losses() {
    let (folder, mut rng) = (tempfile::tempdir().unwrap(), Rng::keyed(&[0]));
    let row = |at: u32| format!("{},{},{},{}\n", rng.below(6), rng.below(6), at / 2, rng.uniform());
    let path = folder.path().join("events.csv");
    std::fs::write(&path, format!("src,dst,time,features\n{}", String::from_iter((0..40).map(row)))).unwrap();
    let data = format!("dataset={}", serde_json::json!({"edges": path}));
    for model in [
        "memory: {out: 4, time: 3}, temporal_attention: {out: 4, time: 3, kernel: mlp}, pair_neighbors",
        "memory: {out: 4, time: 3, cell: rnn}, time_projection, pair_concat",
        "nlb: {out: 4, time: 3}, pair_concat",
        "dsrd: {out: 4, heads: 2}, pair_concat",
        "dygformer: {length: 4, channel: 2, time: 3, depth: 1}",
        "easydgl: {out: 4, length: 3, groups: 2, depth: 1, likelihood: 0.1}",
    ] {
        let on_events = [&*data, "task=temporal_link_prediction", "sampler.events.batch_size=6"];
        check(&Case::new(format!("model: [{model}]"), 0).with(&on_events));
    }
}
