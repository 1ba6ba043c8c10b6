//! Every layer of the library against finite differences. A new layer is tested without being listed, unless it
//! needs a task or operands of its own.

use std::fs;
use std::path::Path;

use gnnc_dsl::language::{ArgKind, Layer};
use gnnc_store::random::Rng;

use super::case::Case;
use super::gradients::{PLAIN_STEP, check_experiment};

#[derive(Clone, Copy, PartialEq)]
enum Task {
    Nodes,
    Links,
    Events,
    Snapshots,
    SnapshotForecast,
    Forecast,
}

/// Each body reads `x`, which is 4 wide. A result on nodes goes on to the task's usual last step.
///
/// Spikes and hard edges are switched off, since their gradients are surrogates by design.
const CALLS: &[(&str, Task, &str)] = &[
    ("attention", Task::Nodes, "attention(x, tanh(x), x * x)"),
    (
        "bilevel_point",
        Task::Snapshots,
        "def step(z):\n    tanh(0.1 * gcn(z, in) + x)\nbilevel_point(x, step, 1, 0.4)",
    ),
    ("complex", Task::Links, "complex(x)"),
    ("csgo", Task::Nodes, "csgo(x, 4, spiking=false)"),
    ("decoded_graph", Task::SnapshotForecast, "decoded_graph(x, -1, 0, hard=false)"),
    ("dgib", Task::Snapshots, "dgib(x, 3, temperature=1)"),
    ("diffusion", Task::Forecast, "mix(diffusion(graph_learner(0, 2, 2), 2, \"rk38\", true), x)"),
    ("distmult", Task::Links, "distmult(x)"),
    ("dot", Task::Links, "dot(x)"),
    ("dsrd", Task::Events, "dsrd(x, 4, heads=2) + dsrd(x, 4, heads=2, inflow=\"sum\")"),
    (
        "dual_memory",
        Task::Events,
        "def around(h):\n    temporal_attention(h, 4, time=3)\ndual_memory(x, around, 4, 3, input=true)",
    ),
    ("dyg_block", Task::Forecast, "dyg_block(linear(x, 28), graph_learner(0, 2, 2), 4)"),
    ("dyg_ode", Task::Forecast, "dyg_ode(x, 4, 4, 2, 2, neighbors=2, embedding=2)"),
    ("dygformer", Task::Events, "dygformer(x, 4, channel=2, time=3, depth=1)"),
    (
        "easydgl",
        Task::Events,
        "easydgl(x, out=4, length=3, groups=2, depth=1, likelihood=0.1) \
         + easydgl(x, out=4, length=3, groups=2, depth=1, period=5, negatives=\"all\", bias=\"learned\")",
    ),
    ("easydgl_traffic", Task::Forecast, "easydgl_traffic(x, 4, 2, 2, mask=0.3, likelihood=0.1)"),
    ("edgebank", Task::Events, "dot(x) * (1 + edgebank(x))"),
    (
        "event_likelihood",
        Task::Events,
        "tokens = history(\"head\", 3)\nrates = softplus(linear(of_events(tokens, \"age\"), 2))\n\
         dot(x) + sum_pool(event_likelihood(rates, softmax(rates), of_events(tokens, \"gap\")))",
    ),
    (
        "fixed_point",
        Task::Nodes,
        "def step(z):\n    tanh(0.1 * gcn(z, in) + x)\nfixed_point(x, step, false, 25, 1e-13)",
    ),
    ("from_last", Task::Forecast, "def around(h):\n    gcn(concat(h, x), 4)\nfrom_last(x, around)"),
    ("gaussian", Task::Nodes, "z, ratio = gaussian(x)\nz + ratio"),
    ("gnode", Task::SnapshotForecast, "gnode(x, 3, hard=false)"),
    ("graph_gru", Task::Nodes, "graph_gru(x, tanh(x))"),
    ("graph_learner", Task::Forecast, "mix(graph_learner(0, 2, 2), x)"),
    ("gru_cell", Task::Nodes, "gru_cell(x, tanh(x))"),
    (
        "idgnn",
        Task::Snapshots,
        "idgnn(x, 1, \"implicit\", steps=30, tolerance=1e-13) + idgnn(x, 1, \"no_loop\")",
    ),
    ("inception", Task::Nodes, "inception(linear(x, 28), 4)"),
    (
        "intensity_attention",
        Task::Nodes,
        "h, rates = intensity_attention(x, softmax(x), degree, 1 + 0 * degree)\nh + rates",
    ),
    ("lif", Task::Nodes, "def drive(h):\n    linear(h, 4)\nlif(x, drive, spiking=false)"),
    ("lstm_cell", Task::Nodes, "h, c = lstm_cell(x, tanh(x), x * x)\nh + c"),
    ("memory", Task::Events, "memory(x, 4, 3, input=true)"),
    ("nlb", Task::Events, "nlb(x, 4, time=3, input=true)"),
    ("omega_layer", Task::Nodes, "omega_layer(x, 0.7)"),
    ("p_laplacian", Task::Nodes, "h, weights = p_laplacian(x, 1.5, k=2)\nh + sum_in(weights)"),
    ("pair_concat", Task::Events, "pair_concat(x, recent=true)"),
    ("pair_mlp", Task::Links, "pair_mlp(x)"),
    ("pair_neighbors", Task::Events, "pair_neighbors(x, \"up_to_two\")"),
    ("popularity", Task::Links, "dot(x) * popularity(x)"),
    ("restarter", Task::Events, "before, after = restarter(x, 4, 3, 3)\nx + before + after"),
    ("retention", Task::Events, "h, state = retention(x, tanh(x), x, 1, 2)\nh + linear(flatten(state), 4)"),
    ("reuse", Task::Events, "reuse(tanh(x))"),
    (
        "sampled_attention",
        Task::Nodes,
        "weight, cost = sampled_attention(sum(src(x)), temperature=1)\nsum_in(weight * src(x)) + cost",
    ),
    ("simple_hgn", Task::Nodes, "simple_hgn(x, 4, 2, 2, 1, 2)"),
    ("simple_hgn_layer", Task::Nodes, "h, weight = simple_hgn_layer(x, 0.5, 2, 2, 2)\nh"),
    ("snapshot_gru", Task::Snapshots, "snapshot_gru(x, 3)"),
    ("temporal_attention", Task::Events, "temporal_attention(x, 4, time=3)"),
    ("time_encoding", Task::Nodes, "time_encoding(sum(x), 4)"),
    ("time_kernel", Task::Nodes, "time_kernel(sum(x), \"mlp\", 2) + time_kernel(x, \"rbf\", 2)"),
    ("time_projection", Task::Events, "time_projection(x)"),
    ("top_k", Task::Nodes, "x * top_k(x, 2)"),
    ("transe", Task::Links, "transe(x)"),
    ("weighted_gcn", Task::Nodes, "weighted_gcn(x, sigmoid(sum(src(x))), 4)"),
    ("window_degree", Task::Snapshots, "dot(x) * window_degree(x)"),
    ("window_links", Task::SnapshotForecast, "sum(x) * window_links(x, 0.5)"),
];

/// The steps that `bilevel_point` takes to find its fixed point, whose gradient it then has.
const SETTLING_STEPS: usize = 60;

/// A call with a small value for each argument that has no default.
fn plain_call(layer: &Layer) -> String {
    let value = |kind: &ArgKind| match kind {
        ArgKind::Int => "4".into(),
        ArgKind::Float => "0.5".into(),
        ArgKind::Bool => "true".into(),
        ArgKind::Choice(options) => format!("{:?}", options[0]),
        ArgKind::Layers => "inner".into(),
    };
    let required = layer.args.iter().filter(|arg| arg.default.is_none());
    let arguments = String::from_iter(required.map(|arg| format!(", {}={}", arg.name, value(&arg.kind))));
    format!("def inner(h):\n    tanh(gcn(h, 4))\n{}(x{arguments})", layer.name)
}

/// Writes a stream of events and a series on six nodes, and gives the overrides that name a task's data.
fn overrides(task: Task, folder: &Path) -> Vec<String> {
    let mut rng = Rng::keyed(&[0]);
    let event = |at: usize| format!("{},{},{},{}\n", rng.below(6), rng.below(6), at / 5, rng.uniform());
    let events = String::from_iter((0..100).map(event));
    let readings = String::from_iter((0..120).map(|at| format!("{},{},{}\n", at / 6, at % 6, rng.normal())));
    let [edges, series] = ["edges.csv", "series.csv"].map(|name| folder.join(name));
    fs::write(&edges, format!("src,dst,time,features\n{events}")).unwrap();
    fs::write(&series, format!("time,node,value\n{readings}")).unwrap();
    let windows = "sampler.windows.batch_size=2";
    let (with_series, rest): (_, &[&str]) = match task {
        Task::Nodes => return Vec::new(),
        Task::Links => return vec!["task.link_prediction={split: {random: {train: 0.3, val: 0}}}".into()],
        Task::Events => (false, &["task=temporal_link_prediction", "sampler.events.batch_size=6"]),
        Task::Snapshots => (false, &["task.snapshot_link_prediction={window: 2}", windows]),
        Task::SnapshotForecast => (false, &["task.snapshot_forecast={window: 2, horizon: 2}", windows]),
        Task::Forecast => (true, &["task.forecast={window: 3, horizon: 2, loss: mse}", windows]),
    };
    let dataset = match with_series {
        true => serde_json::json!({"edges": edges, "series": series}),
        false => serde_json::json!({"edges": edges}),
    };
    [format!("dataset={dataset}")].into_iter().chain(rest.iter().map(|it| it.to_string())).collect()
}

#[test]
fn every_layer_has_the_gradient_of_its_loss() {
    let (library, folder) = (gnnc_dsl::library(), tempfile::tempdir().unwrap());
    for (name, _, body) in CALLS {
        assert!(library.contains_key(*name) && body.contains(&format!("{name}(")), "`{name}` is not called");
    }
    let check = |name: &str, layer: &Layer| {
        let listed = CALLS.iter().find(|call| call.0 == name);
        let (task, body) = listed.map_or_else(|| (Task::Nodes, plain_call(layer)), |it| (it.1, it.2.into()));
        let last = if matches!(task, Task::Links | Task::Events | Task::Snapshots) {
            ""
        } else {
            ", linear: classes"
        };
        let encoder = if task == Task::Nodes { "linear: 4" } else { "embedding: {out: 4, scale: 1}" };
        let model = format!("layers: {{tested: {{forward: {body:?}}}}}\nmodel: [{encoder}, tested{last}]");
        let overrides = overrides(task, folder.path());
        let case = Case { on_graphs: name == "pool", overrides, ..Case::new(model, 0) }.with(&PLAIN_STEP);
        let settling = if name == "bilevel_point" { SETTLING_STEPS } else { 0 };
        check_experiment(&case.compile().0, 0, settling, &format!("{case:#?}"));
    };
    let fails =
        |name, layer| std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| check(name, layer))).is_err();
    let failed = Vec::from_iter(library.iter().filter(|(name, layer)| fails(name, layer)).map(|it| it.0));
    assert!(
        failed.is_empty(),
        "{failed:?} failed; a layer that needs a task or operands of its own goes in `CALLS`"
    );
}
