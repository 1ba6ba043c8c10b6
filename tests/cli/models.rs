//! ωGNN, pGNN, EGLD and CSGO, against what their equations give by hand.

use serde_json::{Value, json};

use crate::support::Sandbox;
use crate::tiny::{Tiny, assert_near, distance};

const TRIANGLE: Tiny = Tiny { edges: &[(0, 1), (1, 2), (0, 2)], features: &[&[1.0], &[0.0], &[0.0]] };
const PATH: Tiny = Tiny { edges: &[(0, 1), (1, 2)], features: &[&[1.0, 0.0], &[0.0, 1.0], &[1.0, 1.0]] };
const PAIR: Tiny = Tiny { edges: &[(0, 1)], features: &[&[1.0], &[0.0]] };

fn recorded(result: &Value) -> Vec<f64> {
    result["recorded"].as_object().unwrap().values().map(|value| value.as_f64().unwrap()).collect()
}

/// Linear steps of ωGCN from `start`. The two signs pass the ReLU apart.
fn omega_steps(graph: Tiny, start: &str, omega: f64, steps: usize) -> Vec<f64> {
    graph.apply(&format!(
        "x = {start}\nfor step in range({steps}):\n  h = omega_layer(concat(x, -x), {omega}, 'model')\n  x = h[:in] - h[in:]\nx"
    ))
}

#[test]
fn omega_spans_a_perceptron_a_gcn_and_a_sharpening() {
    assert_near(&omega_steps(PATH, "x", 0.0, 1), &PATH.features.concat());
    assert_near(&omega_steps(PATH, "x", 1.0, 1), &PATH.apply("propagate(x)"));
    assert_near(&PATH.apply("omega_gnn(x, 2)"), &PATH.apply("propagate(propagate(x))"));
    assert_near(&omega_steps(TRIANGLE, "x", 2.0, 1), &[-1.0 / 3.0, 2.0 / 3.0, 2.0 / 3.0]);
}

#[test]
fn omega_steps_fix_the_roots_of_the_degrees_and_are_stable_up_to_a_bound() {
    let roots = [2.0, 2.0, 3.0, 3.0, 2.0, 2.0].map(f64::sqrt);
    assert_near(&omega_steps(PATH, "sqrt(degree + 1) * ones([2])", 1.7, 3), &roots);
    assert!(distance(&omega_steps(TRIANGLE, "x", 1.9, 40), &[1.0 / 3.0; 3]) < 0.02);
    assert!(distance(&omega_steps(TRIANGLE, "x", 2.1, 40), &[1.0 / 3.0; 3]) > 20.0);
}

#[test]
fn many_small_omega_steps_solve_the_heat_equation() {
    let exact = [2.0, -1.0, -1.0].map(|offset: f64| (1.0 + offset * (-1f64).exp()) / 3.0);
    let [coarse, fine] =
        [16, 32].map(|steps| distance(&omega_steps(TRIANGLE, "x", 1.0 / steps as f64, steps), &exact));
    assert!((coarse / fine - 2.0).abs() < 0.1, "{coarse} against {fine}");
}

/// A random graph, in which 0 and 4 have only each other, and so look alike to a GCN. Where no two nodes do, a
/// GCN can learn eight targets by heart too.
#[test]
fn omega_gcn_learns_the_largest_difference_from_a_neighbour_and_gcn_does_not() {
    let graph = Tiny {
        edges: &[(0, 4), (1, 7), (2, 5), (5, 6)],
        features: &[&[0.91], &[0.97], &[0.48], &[0.87], &[0.26], &[0.81], &[0.55], &[0.01]],
    };
    let targets: Vec<_> = graph.apply("max_in(dst(x) - src(x))").into_iter().map(|it| vec![it]).collect();
    let [omega, gcn] = ["omega_gnn(h, 2)", "relu(gcn(relu(gcn(h, 64)), 64))"].map(|middle| {
        let layer = json!({"forward": format!("h = relu(linear(x, 64))\nlinear({middle}, 1)")});
        let result =
            graph.sandbox(layer, &targets).result(&["train={epochs: 5000, optimizer: {adam: {lr: 1e-4}}}"]);
        result["losses"][4999].as_f64().unwrap()
    });
    assert!(100.0 * omega < gcn, "{omega} against {gcn}");
}

#[test]
fn the_dirichlet_energy_is_the_laplacians_quadratic_form() {
    let forward = "record('form', sum_rows(sum(x * (x - propagate(x)))))\nomega_gnn(x, 2, energy=true)";
    let values = recorded(&PATH.run(json!({"forward": forward}), 2, &[]).1);
    let [first, second, third, form] = values[..] else { panic!("{values:?}") };
    assert_near(&[first], &[form]);
    assert!(first > second && second > third);
}

/// The objective that pGNN's steps descend, at p = 1.5 and mu = 0.1.
const SMOOTHING: &str = "def distances(f):
  sqrt(sum((src(f * rsqrt(degree)) - dst(f * rsqrt(degree))) ** 2))
def objective(f):
  sum_rows(distances(f) ** 1.5) / 2 + 0.1 * sum_rows(sum((f - x) ** 2))
";

#[test]
fn pgnn_descends_its_objective() {
    let forward = format!(
        "{SMOOTHING}for k in range(4):\n  record('objective', objective(pgnn(x, 1.5, 0.1, k) if k > 0 else x))\npgnn(x, 1.5, 0.1, 1)"
    );
    let (outputs, result) = PATH.run(json!({"forward": forward}), 2, &[]);
    assert_near(&outputs, &[0.128584, 0.616184, 1.238799, 0.768443, 0.119800, 0.742195]);
    assert_near(&recorded(&result), &[2.41908, 1.69891, 1.45588, 1.23316]);
}

#[test]
fn a_step_of_pgnn_is_a_scaled_gradient_step() {
    let forward = format!(
        "{SMOOTHING}add_loss(objective(x + of_node(shift)))
alpha = 1 / (sum_in(distances(x) ** -0.5) / degree + 0.2 / 1.5)
stop_gradient(x + alpha / 1.5 * of_node(shift))"
    );
    let layer = json!({"params": {"shift": {"shape": ["nodes", 2], "init": "zeros"}}, "forward": forward});
    let descended = PATH.run(layer, 2, &["train={epochs: 1, optimizer: {sgd: {lr: 1}}}"]).0;
    assert_near(&descended, &PATH.apply("pgnn(x, 1.5, 0.1, 1)"));
}

#[test]
fn at_two_pgnn_solves_personalised_pagerank() {
    let residual = "f = pgnn(x, 2, 0.5, 60)\n(f - propagate(f, self_loops=false)) / 0.5 + f";
    assert_near(&PATH.apply(residual), &PATH.features.concat());
    assert_near(&PATH.apply("pgnn(x, 1.5, 1e8)"), &PATH.features.concat());
}

#[test]
fn at_one_pgnn_stays_finite_on_ties_zeros_loops_and_lone_nodes() {
    let graph = Tiny {
        edges: &[(0, 1), (2, 3), (4, 4), (4, 5)],
        features: &[
            &[1.0, 2.0],
            &[1.0, 2.0],
            &[0.0, 0.0],
            &[0.0, 0.0],
            &[1.0, 0.0],
            &[0.0, 3.0],
            &[2.0, 1.0],
        ],
    };
    let layer = json!({"forward": "pgnn(linear(x, 2), p=1, k=8)"});
    let losses = &graph.run(layer, 2, &["train.epochs=20"]).1["losses"];
    assert!(losses[19].as_f64().unwrap() < losses[0].as_f64().unwrap());
    assert_near(&graph.apply("pgnn(x, p=1)")[..8], &graph.features.concat()[..8]);
}

#[test]
fn the_two_channels_have_their_closed_forms() {
    for solver in ["steps=1", "steps=6", "method='rk4'", "method='dopri5'"] {
        assert_near(&PAIR.apply(&format!("graph_filter(x, 'low', 3, {solver})")), &[2.5, 1.5]);
        assert_near(&PAIR.apply(&format!("graph_filter(x, 'high', 3, {solver})")), &[2.5, -1.5]);
    }
    for (band, operator) in [("low", "propagate(h)"), ("high", "h - propagate(h)")] {
        let series = format!("h, total = x, x\nfor i in range(3):\n  h = {operator}\n  total += h\ntotal");
        assert_near(&PATH.apply(&format!("egld(x, 3, 3, channels='{band}')")), &PATH.apply(&series));
    }
}

#[test]
fn solvers_converge_at_their_orders() {
    // The start is an eigenvector of the path's `propagate`, with the eigenvalue 1/2.
    let graph = Tiny { features: &[&[1.0], &[0.0], &[-1.0]], ..PATH };
    let (growth, z) = ((-2f64).exp(), -0.5);
    let exact = [1.0, 0.0, -1.0].map(|cell| cell * (growth + (growth - 1.0) / z));
    let error =
        |solver: &str| distance(&graph.apply(&format!("graph_filter(x, 'low', 4, {solver})")), &exact);
    let euler = error("16") / error("32");
    let rk4 = error("6, 'rk4'") / error("12, 'rk4'");
    assert!((1.9..2.1).contains(&euler) && (15.0..20.0).contains(&rk4), "{euler} and {rk4}");
    assert!(error("1, 'dopri5'") < 1e-3);
}

#[test]
fn a_constant_mask_has_its_coordination_loss() {
    let sandbox = Sandbox::with_spec(
        "dataset: {generate: {nodes: 100, classes: 5}}
task: node_classification
layers: {even: {forward: 0 * x + 0.5}}
model: [linear: 64, even, coordination_loss, linear: classes]
train: {epochs: 1}",
    );
    assert_near(&recorded(&sandbox.result(&[])), &[4.849854]);
}

/// The rate of a neuron whose drive is this number.
fn rate(drive: f64, settings: &str) -> f64 {
    PAIR.apply(&format!("def drive(h):\n  h * {drive}\nlif(x, drive, {settings})"))[0]
}

#[test]
fn neurons_fire_when_they_should() {
    for (drive, settings, spikes) in [
        (0.375, "order=1", [0, 0, 1, 0, 0, 1, 0, 1]),
        (0.125, "order=2, normalize=false", [0, 0, 0, 1, 0, 1, 1, 1]),
    ] {
        let forward = format!(
            "def drive(h):\n  h * {drive}\nfor t in range(1, 9):\n  h = lif(x, drive, latency=t, {settings})\nh"
        );
        // The second node has no input, and halves the mean.
        let counts = recorded(&PAIR.run(json!({"forward": forward}), 1, &[]).1);
        let expected: Vec<f64> =
            (1..=8).map(|steps| f64::from(spikes[..steps].iter().sum::<i32>()) / 2.0).collect();
        assert_eq!(counts, expected);
    }
}

#[test]
fn firing_rates_follow_the_drive() {
    for drive in [-0.5, 0.05, 0.3, 0.62, 0.99, 1.7] {
        assert!((rate(drive, "latency=16") - drive.clamp(0.0, 1.0)).abs() < 1.0 / 16.0);
    }
    let rates = [8, 64, 512].map(|latency| rate(0.3, &format!("order=2, latency={latency}")));
    assert_eq!(rates, [2.0 / 8.0, 19.0 / 64.0, 153.0 / 512.0]);
    assert_eq!(rate(0.5, "latency=8, input='spikes'"), 0.5);
}

#[test]
fn spikes_have_the_gradient_of_their_smooth_twin() {
    let [spiking, smooth] = [true, false].map(|spiking| {
        let forward = format!(
            "def drive(h):\n  h * gain\nadd_loss(sum_rows(sum(lif(x, drive, order=2, spiking={spiking}) * degree)))\nstop_gradient(0 * x + gain)"
        );
        let layer = json!({"params": {"gain": {"shape": [2], "init": "ones", "scale": 0.3}}, "forward": forward});
        PATH.run(layer, 2, &["train={epochs: 1, optimizer: {sgd: {lr: 0.1}}}"]).0
    });
    assert_eq!(spiking, smooth);
    assert_near(&spiking[..2], &[0.1, 0.0]);
}

#[test]
fn the_graph_odes_have_their_limits() {
    let coupling = "def couple(h):\n  propagate(h) - 0.45\n";
    assert_near(
        &PATH.apply(&format!("{coupling}graphcon(x, couple, steps=2, gamma=1, damping=1)")),
        &PATH.apply(&format!("{coupling}relu(couple(relu(couple(x))))")),
    );
    let residual = "h = cgnn(x, 0.5, 40, 40)\nh - 0.25 * (h + propagate(h, self_loops=false))";
    assert_near(&PATH.apply(residual), &PATH.features.concat());
}
