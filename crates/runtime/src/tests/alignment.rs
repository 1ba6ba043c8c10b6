//! The loss of an alignment and its encoder, against their definitions.

use std::f64::consts::LN_2;

use gnnc_backend::{Backend, Reference, TrainingStep};
use gnnc_store::random::Rng;

use super::case::{Case, assert_close, fixed_batch, with_context};
use super::gradients;
use crate::experiment::Experiment;
use crate::task::alignment::AlignedGraphs;
use crate::task::alignment::task::AlignmentTask;

type Matrix = Vec<Vec<f64>>;

/// Two graphs of `nodes` each. Past 128, the decoder takes several tiles.
fn case(model: &str, nodes: usize, changed: f64, maps: &str) -> Case {
    let task = format!("task.alignment={{perturb: {{edges: {changed}}}, maps: {{{maps}}}}}");
    let size = format!("dataset.generate={{nodes: {nodes}, edges: {}}}", 2 * nodes);
    Case::new(format!("model: [{model}]"), 0).with(&[&task, &size])
}

pub fn cases() -> [Case; 4] {
    [
        case("gadl: {out: 5, residual: true}", 150, 0.1, "basis: 24, relative: true, fade: true"),
        case(
            "gadl: {out: 3, shared: false, activation: tanh}",
            20,
            0.1,
            "descriptors: 0.1, commutativity: 1",
        ),
        case("gat: 4, dropout: 0.2, linear: 1", 20, 0.0, "basis: 1"),
        case("sage: 20", 130, 0.3, "basis: 0"),
    ]
}

/// The result of one step of plain gradient descent. Parameters that a test does not set hold noise.
struct Outcome {
    loss: f64,
    outputs: Vec<f64>,
    first_gradient: Vec<f64>,
}

fn step(experiment: &Experiment, given: &[(&str, &Matrix)]) -> Outcome {
    with_context(experiment, |context| {
        let (plan, mut rng) = (context.plan, Rng::keyed(&[]));
        let batch = fixed_batch(experiment, context);
        let mut backend = Reference::new(plan.layout.catalog.clone().into());
        for parameter in &plan.parameters {
            let noise = (0..parameter.shape.iter().product::<usize>()).map(|_| rng.normal()).collect();
            let values = given.iter().find(|it| it.0 == parameter.name).map_or(noise, |it| it.1.concat());
            backend.write_f64(parameter.table, &values);
        }
        assert!(given.iter().all(|it| plan.parameters.iter().any(|parameter| parameter.name == it.0)));
        plan.rates.at(&plan.spec.train, 0, 0).into_iter().for_each(|it| backend.write(it.0, &[1.0]).unwrap());
        let before = backend.read_f64(plan.parameters[0].table);
        for stage in [&plan.prepare, &plan.evaluate, &plan.train] {
            let program = backend.load(&stage.executable).unwrap();
            backend.run(program, &batch, TrainingStep::default()).unwrap();
        }
        let after = backend.read_f64(plan.parameters[0].table);
        Outcome {
            loss: backend.read_f64(plan.results.loss)[0],
            outputs: backend.read_f64(plan.results.outputs),
            first_gradient: before.iter().zip(after).map(|(before, after)| before - after).collect(),
        }
    })
}

fn compiled(case: &Case) -> Experiment {
    case.with(&["train.clip=null"]).compile().0
}

fn matrix(rows: usize, columns: usize, mut cell: impl FnMut(usize, usize) -> f64) -> Matrix {
    (0..rows).map(|row| (0..columns).map(|column| cell(row, column)).collect()).collect()
}

fn product(a: &[Vec<f64>], b: &[Vec<f64>]) -> Matrix {
    matrix(a.len(), b[0].len(), |row, column| a[row].iter().zip(b).map(|(x, y)| x * y[column]).sum())
}

fn transposed(a: &[Vec<f64>]) -> Matrix {
    matrix(a[0].len(), a.len(), |row, column| a[column][row])
}

fn identity(size: usize) -> Matrix {
    matrix(size, size, |row, column| f64::from(row == column))
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(x, y)| (x - y) * (x - y)).sum()
}

/// Each graph's eigenvectors, and its eigenvalues on a diagonal.
fn spectra(experiment: &Experiment) -> [(Matrix, Matrix); 2] {
    [0, 1].map(|side| {
        let basis = &alignment_of(experiment).bases[side];
        let (size, nodes) = (basis.values.len(), basis.vectors.len() / basis.values.len());
        let diagonal = |row: usize, column| if row == column { basis.values[row].into() } else { 0.0 };
        (matrix(nodes, size, |node, at| basis.vectors[node * size + at].into()), matrix(size, size, diagonal))
    })
}

#[test]
fn the_two_filters_part_the_identity() {
    let filter = |band: &str| {
        let experiment =
            compiled(&case(&format!("embedding: 24, band_gcn: {{out: 24, band: {band}}}"), 12, 0.1, ""));
        let names = experiment.folds[0].planned.plan.parameters.iter().map(|it| it.name.as_str());
        let (eye, zeros) = (identity(24), matrix(1, 24, |_, _| 0.0));
        let given: Vec<_> = names.zip([&eye, &eye, &zeros]).collect();
        let graph = &experiment.folds[0].planned.data.store.dataset.adjacency;
        let roots = matrix(24, 1, |node, _| (graph.of(node).len() as f64 + 1.0).sqrt());
        (step(&experiment, &given).outputs.chunks(24).map(<[_]>::to_vec).collect::<Matrix>(), roots)
    };
    let ((low, roots), (high, _)) = (filter("low"), filter("high"));
    let sum = matrix(24, 24, |row, column| low[row][column] + high[row][column]);
    assert!(distance(&sum.concat(), &identity(24).concat()) < 1e-24);
    assert!(distance(&product(&high, &roots).concat(), &[0.0; 24]) < 1e-24);
    // If neither has an eigenvalue past ±1, their sum leaves each with all of its own between 0 and 1.
    for filter in [low, high] {
        assert!(distance(&filter.concat(), &transposed(&filter).concat()) < 1e-24);
        let power = (0..16).fold(filter, |power, _| product(&power, &power));
        assert!(power.concat().iter().all(|cell| cell.abs() < 1.0 + 1e-6));
    }
}

#[test]
fn the_tiled_decoder_and_its_gradient_equal_the_dense_ones() {
    const NODES: usize = 301;
    let (experiment, mut rng) = (compiled(&case("embedding: 4", NODES, 0.2, "basis: 0")), Rng::keyed(&[1]));
    let (z, fold) = (matrix(2 * NODES, 4, |_, _| rng.normal()), &experiment.folds[0]);
    let (graph, scores) = (&fold.planned.data.store.dataset.adjacency, product(&z, &transposed(&z)));
    let (mut loss, mut slopes) = (0.0, matrix(2 * NODES, 2 * NODES, |_, _| 0.0));
    for side in [0..NODES, NODES..2 * NODES] {
        let edges = (graph.offsets[side.end] - graph.offsets[side.start]) as f64;
        for (a, b) in side.clone().flat_map(|a| side.clone().map(move |b| (a, b))) {
            let is_edge = graph.of(a).contains(&(b as u32));
            let weight = 0.5 / if is_edge { edges } else { (NODES * NODES) as f64 - edges };
            let probability = 1.0 / (1.0 + (-scores[a][b]).exp());
            loss -= weight * if is_edge { probability.ln() } else { (1.0 - probability).ln() };
            slopes[a][b] = 2.0 * weight * (probability - f64::from(is_edge));
        }
    }
    let found = step(&experiment, &[(&fold.planned.plan.parameters[0].name, &z)]);
    assert!((found.loss - loss).abs() < 1e-9, "{} against {loss}", found.loss);
    assert!(distance(&found.first_gradient, &product(&slopes, &z).concat()) < 1e-20);
}

#[test]
fn the_maps_add_their_four_losses() {
    let weights = "basis: 6, descriptors: 2, commutativity: 3, bijectivity: 5, orthogonality: 7";
    let [plain, mapped, faded] = ["basis: 0", weights, &format!("{weights}, fade: true, relative: true")]
        .map(|maps| compiled(&case("embedding: 3", 20, 0.2, maps).with(&["train.epochs=10"])));
    let mut rng = Rng::keyed(&[2]);
    let [z, forth, back] =
        [(40, 3), (6, 6), (6, 6)].map(|(rows, columns)| matrix(rows, columns, |_, _| rng.normal()));
    let (spectra, name) = (spectra(&mapped), &*plain.folds[0].planned.plan.parameters[0].name);
    let expected = |relative: bool| {
        let of = |side: usize| {
            let (vectors, values) = &spectra[side];
            let unit = if relative { values[5][5] } else { 1.0 };
            (product(&transposed(vectors), &z[20 * side..][..20]), matrix(6, 6, |a, b| values[a][b] / unit))
        };
        let miss = |a: Matrix, b: Matrix| distance(&a.concat(), &b.concat());
        let one_way = |map: &Matrix, other: &Matrix, from: (Matrix, Matrix), to: (Matrix, Matrix)| {
            2.0 * miss(product(map, &from.0), to.0)
                + 3.0 * miss(product(&to.1, map), product(map, &from.1))
                + 5.0 * miss(product(map, other), identity(6))
                + 7.0 * miss(product(&transposed(map), map), identity(6))
        };
        one_way(&forth, &back, of(0), of(1)) + one_way(&back, &forth, of(1), of(0))
    };
    let base = step(&plain, &[(name, &z)]).loss;
    let given = [(name, &z), ("maps.to_target", &forth), ("maps.to_source", &back)];
    assert!((step(&mapped, &given).loss - base - expected(false)).abs() < 1e-6);
    for (done, weight) in [(0.0, 0.9), (8.0, 0.5)] {
        let found = step(&faded, &[&given[..], &[("maps.epoch", &vec![vec![done]])]].concat()).loss;
        assert!((found - base - weight * expected(true)).abs() < 1e-6);
    }

    let (no_z, no_map) = (matrix(40, 3, |_, _| 0.0), matrix(6, 6, |_, _| 0.0));
    let found =
        step(&mapped, &[(name, &no_z), ("maps.to_target", &no_map), ("maps.to_source", &no_map)]).loss;
    assert!((found - 2.0 * LN_2 - (5.0 + 7.0) * 2.0 * 6.0).abs() < 1e-9, "{found}");
}

#[test]
fn a_shuffled_copy_has_shuffled_embeddings_and_a_map_without_loss() {
    let [plain, mapped] = ["basis: 0", "descriptors: 1, commutativity: 1"]
        .map(|maps| compiled(&case("gadl: 4", 30, 0.0, maps)));
    let ids = &alignment_of(&mapped).ids;
    let shuffle = matrix(30, 30, |target, source| f64::from(ids[1].get(target) == ids[0].get(source)));
    let [(source, _), (target, _)] = spectra(&mapped);
    // This map would be the identity if the target's basis were the shuffled basis of the source.
    let forth = product(&transposed(&target), &product(&shuffle, &source));
    let found = step(&mapped, &[("maps.to_target", &forth), ("maps.to_source", &transposed(&forth))]);
    let z: Matrix = found.outputs.chunks(8).map(<[_]>::to_vec).collect();
    assert!(
        shuffle != identity(30) && distance(&product(&shuffle, &z[..30]).concat(), &z[30..].concat()) < 1e-9
    );
    assert!((found.loss - step(&plain, &[]).loss).abs() < 1e-6);
}

#[test]
fn gradients_match_finite_differences() {
    cases().iter().for_each(gradients::check);
}

#[test]
fn every_choice_of_passes_agrees_with_the_plain_reference() {
    for case in cases() {
        let expected = case.with(&["run.device=reference", "plan.disable=all"]).numbers();
        for plan in ["{}", "{disable: all}", "{force: [hag, edge_to_node, reorder, prune_rows]}"] {
            assert_close(&case.with(&[&format!("plan={plan}")]), &expected, 2e-4);
        }
    }
}

#[test]
fn nothing_of_nodes_by_nodes_is_held() {
    const NODES: usize = 4000;
    let case = case("gadl: 4", NODES, 0.0, "basis: 0");
    // Unfused, every product is stored, as on a GPU.
    for plan in ["plan={}", "plan.disable=[fuse_elementwise]"] {
        let experiment = compiled(&case.with(&[plan]));
        let plan = &experiment.folds[0].planned.plan;
        assert!(
            plan.memory.tensors + plan.memory.tables < (4 * NODES * NODES / 6) as u64,
            "{:?}",
            plan.memory
        );
        let floats_a_row = plan.train.executable.kernels.iter().map(|it| it.registers.iter().sum::<usize>());
        assert!(floats_a_row.max().unwrap() < NODES / 4);
    }
}

fn alignment_of(experiment: &Experiment) -> &AlignedGraphs {
    let task: &dyn std::any::Any = &*experiment.folds[0].planned.data.task;
    &task.downcast_ref::<AlignmentTask>().unwrap().alignment
}
