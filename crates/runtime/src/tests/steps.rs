//! The gradients of models on steps, and of fixed points.

use gnnc_store::random::Rng;

use super::case::{Case, assert_close};
use super::gradients::check;

#[test]
fn models_on_steps_have_the_gradients_of_their_losses() {
    let (folder, mut rng) = (tempfile::tempdir().unwrap(), Rng::keyed(&[0]));
    let edges =
        String::from_iter((0..100).map(|at| format!("{},{},{}\n", rng.below(6), rng.below(6), at / 5)));
    let readings = String::from_iter((0..120).map(|at| format!("{},{},{}\n", at / 6, at % 6, rng.normal())));
    let paths = ["edges.csv", "series.csv"].map(|name| folder.path().join(name));
    std::fs::write(&paths[0], format!("src,dst,time\n{edges}")).unwrap();
    std::fs::write(&paths[1], format!("time,node,value\n{readings}")).unwrap();
    let snapshots = format!("dataset={}", serde_json::json!({"edges": paths[0]}));
    let series = format!("dataset={}", serde_json::json!({"edges": paths[0], "series": paths[1]}));
    let (links, graphs) =
        ("task=snapshot_link_prediction", "task.snapshot_forecast={window: 2, horizon: 2, link_weight: 3}");
    let forecast = "task.forecast={window: 3, horizon: 2, loss: mse}";
    for (data, task, model) in [
        (&snapshots, links, "embedding: 3, dgib: {out: 3, depth: 2, temperature: 1, feature: 0.1}"),
        (&snapshots, links, "embedding: 3, dgib: {out: 3, form: bernoulli, history: average}"),
        (&snapshots, graphs, "embedding: 3, gnode: {out: 3, hard: false}"),
        (
            &series,
            forecast,
            "dyg_ode: {channels: 4, hidden: 4, steps: 2, inner_steps: 2, neighbors: 2, embedding: 2}",
        ),
        (&series, forecast, "easydgl_traffic: {out: 4, heads: 2, groups: 2, mask: 0.3, likelihood: 0.1}"),
    ] {
        check(&Case::new(format!("model: [{model}]"), 0).with(&[data, task, "sampler.windows.batch_size=2"]));
    }
}

#[test]
fn a_fixed_point_has_the_gradient_of_its_solution_from_any_start() {
    let case = |solve: &str| {
        let forward = format!("def round(z):\n    tanh(0.2 * gcn(z, in) + x)\n{solve}");
        Case::new(
            format!(
                "layers: {{settle: {{forward: {forward:?}}}}}\nmodel: [linear: 4, settle, linear: classes]"
            ),
            0,
        )
    };
    let implicit = case("fixed_point(x, round, false, 25, 1e-13)");
    check(&implicit);
    let unrolled = case("z = -x\nfor step in range(25):\n    z = round(z)\nz");
    assert_close(&implicit, &unrolled.numbers(), 1e-5);
}
