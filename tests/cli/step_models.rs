//! The models on snapshots and series, and the checks of their papers.

use crate::events::probe;
use crate::families::{assert_threads_and_passes_change_nothing, overrides_of, with};
use crate::steps::{GRAPHS, LINKS, NODES, STEPS, predicted, with_steps, write_steps};
use crate::support::{Sandbox, assert_near, dice};

const DYG_ODE: &str = "dyg_ode: {channels: 4, hidden: 4, inner_steps: 2, neighbors: 2, embedding: 3";
const UNSCALED: &str = "task.forecast={window: 3, scale: none}";

/// The overrides for each model at a small size.
fn models() -> Vec<Vec<String>> {
    let models: [(String, &[&str]); 11] = [
        (format!("{DYG_ODE}, steps: 2}}"), &[]),
        ("embedding: 3, dgib: {out: 3, temperature: 1}".into(), &LINKS),
        ("embedding: 3, dgib: {out: 3, form: bernoulli, history: average, aggregate: sum}".into(), &LINKS),
        ("idgnn: {out: 3, steps: 3}, linear: classes".into(), &[]),
        ("idgnn: {out: 3, steps: 3, trainer: implicit}, linear: classes".into(), &[]),
        ("embedding: 3, gnode: {out: 3, depth: 1, method: euler}".into(), &GRAPHS),
        (
            "embedding: 3, gnode: {out: 3, encoder: recurrent, decoder: recurrent, variational: false}"
                .into(),
            &GRAPHS,
        ),
        ("easydgl_traffic: {out: 4, heads: 2, groups: 2, mask: 0.3}".into(), &[]),
        ("from_last: {body: [snapshot_gru: 3]}".into(), &[]),
        ("embedding: 3, gnode: {out: 3, depth: 1, method: euler, adjoint: true}".into(), &GRAPHS),
        (format!("{DYG_ODE}, steps: 2, curriculum: 3}}"), &[]),
    ];
    models.into_iter().map(overrides_of).collect()
}

#[test]
fn changing_later_steps_changes_no_earlier_forecast_and_no_training() {
    let (sandbox, edited) = (with_steps(), STEPS - 6);
    write_steps(&sandbox, "edited", edited);
    for model in models() {
        let result = sandbox.run_into("out", &with(&model, &[]));
        let [before, after] = ["data", "edited"].map(|folder| {
            let sheet = sandbox.gnnc(&["predict", "out", "--backtest", "--data", folder]).succeeds();
            let outputs = sheet.column::<f64>(if model.len() == 1 { "prediction" } else { "output" });
            // A link's pairs are those of the step that it predicts.
            let is_link = model.contains(&LINKS[1].into());
            let earlier =
                sheet.column::<u64>("origin").partition_point(|&origin| origin + u64::from(is_link) < edited);
            (outputs[..earlier].to_vec(), outputs)
        });
        assert!(before.0 == after.0 && before.1 != after.1, "{model:?}");
        let files = ["dataset.series=edited/series.csv", "dataset.edges=edited/edges.csv"];
        assert_eq!(
            sandbox.result(&[&files[..], &with(&model, &[])].concat())["digest"],
            result["digest"],
            "{model:?}"
        );
    }
}

#[test]
fn threads_change_no_digest_and_the_passes_no_loss() {
    assert_threads_and_passes_change_nothing(&with_steps(), &models());
}

#[test]
fn resuming_inside_an_epoch_changes_no_digest() {
    let sandbox = with_steps();
    for model in models() {
        crate::resume::assert_survives_a_kill(
            &sandbox,
            &with(&model, &["train.epochs=4", "sampler.windows.batch_size=1"]),
        );
    }
}

#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn every_model_on_cuda() {
    let sandbox = with_steps();
    for model in crate::on_cuda::some_of(models()) {
        crate::on_cuda::assert_follows_the_reference(&sandbox, &with(&model, &[]));
    }
}

/// The values of shared tensors, each an expression after `setup`.
fn values(sandbox: &Sandbox, setup: &str, expressions: &[&str]) -> Vec<f64> {
    let records = expressions.iter().enumerate().map(|(at, text)| format!("record(\"v{at}\", {text})\n"));
    let [layer, model] = probe(&format!("{setup}\n{}linear(x, classes)", String::from_iter(records)));
    let recorded = sandbox.result(&[&layer, &model, "train.optimizer.adam.lr=0"])["recorded"].take();
    (0..expressions.len()).map(|at| recorded[format!("v{at}")].as_f64().unwrap()).collect()
}

#[test]
fn dgib_s_penalties_and_draws_have_their_closed_forms() {
    let sandbox = with_steps();
    let setup = "use_snapshot(0, 2)\nscore = src(readings[-1:])\np = softmax_in(score)\n\
        w, flat = sampled_attention(0 * score)\nw, kl = sampled_attention(score)\n\
        w, prior = sampled_attention(0 * score - log(2), \"bernoulli\")\nw, other = sampled_attention(score, \"bernoulli\")";
    let found = values(
        &sandbox,
        setup,
        &[
            "abs(flat)",
            "abs(prior)",
            "kl - log(degree) - sum_in(p * log(p))",
            "mean_rows(kl) > 0.01",
            "other > 0",
        ],
    );
    assert_near(&found, &[0.0, 0.0, 0.0, 1.0, 1.0], 0.02);

    // Only training draws, so these records wait for it. The three edges of a node have the chances 1/7, 2/7 and 4/7.
    let setup = "use_snapshot(0, 2)\nwide = zeros([1000])\nscore = edge_step * log(2) + wide\n\
        w, kl = sampled_attention(score)\nb, kl = sampled_attention(score, \"bernoulli\")\n\
        z, ratio = gaussian(0 * degree + concat(wide + 0.5, wide))\nlast = edge_step == 2\nonly = 0 * sum(labels)";
    let drawn = [
        "only + mean(sum_in(last * (w == dst(max_in(w)))))",
        "only + mean(sum_in(last * (3 * b > 0.5)))",
        "only + ratio / 1000",
    ];
    let spread = 2f64.ln();
    assert_near(
        &values(&sandbox, setup, &drawn),
        &[4.0 / 7.0, 0.8, (0.25 + spread * spread - 1.0) / 2.0 - spread.ln()],
        0.005,
    );
}

#[test]
fn dgib_learns_blocks_and_its_penalties_squeeze_it() {
    let sandbox = Sandbox::with_spec(
        "dataset: {generate: {nodes: 100, classes: 4, features: 4, signal: 1, homophily: 0.87, degrees: uniform, snapshots: 8}}\n\
         task: {snapshot_link_prediction: {window: 1}}\nmodel: [dgib: 8]\ntrain: {epochs: 15, eval_every: 15}\n",
    );
    let [weak, medium, strong] = [1e-3, 1e-1, 10.0].map(|beta| {
        sandbox.result(&[&format!("model=[dgib: {{out: 8, structure: {beta}, feature: {beta}}}]")])
    });
    let kept = |result: &serde_json::Value| {
        ["edge_divergence", "feature_divergence"]
            .map(|it| result["recorded"][it].as_f64().unwrap())
            .iter()
            .sum::<f64>()
    };
    assert!(kept(&weak) > kept(&medium) && kept(&medium) > kept(&strong), "{weak}{medium}{strong}");
    let auc = |result: &serde_json::Value| result["metrics"]["test"]["auc"].as_f64().unwrap();
    assert!(auc(&weak) > auc(&sandbox.result(&["train.epochs=0"])));
}

#[test]
fn the_projection_meets_its_bound_and_leaves_feasible_rows() {
    let setup = "w = reshape(concat(3, -1, 0.5, 0.2, -0.3, 0.1, 2, 2, -2), [3, 3])\nnear = l1_ball(w, 3)\n\
        expected = concat(2.5, -0.5, 0, 0.2, -0.3, 0.1, 1, 1, -1)";
    let found = values(
        &with_steps(),
        setup,
        &["max(abs(flatten(near) - expected))", "max(flatten(abs(l1_ball(near, 3) - near)))"],
    );
    assert_near(&found, &[0.0; 2], 1e-6);

    // A step starts from the projected weights, so they cannot drift away.
    let [layer, model] =
        probe("update(w, minimum(w, 1))\nrecord(\"w\", w)\nadd_loss(-w)\nlinear(x, classes)");
    let sandbox = with_steps();
    let result = sandbox.run_into(
        "out",
        &[
            "layers.probe.params.w={shape: [1], init: ones}",
            &layer,
            &model,
            "train.optimizer={sgd: {lr: 0.25}}",
        ],
    );
    let saved = std::fs::read(sandbox.path("out/model.safetensors")).unwrap();
    assert!(result["recorded"]["w"] == 1.0 && saved.windows(4).any(|bytes| bytes == 1.25f32.to_le_bytes()));
}

#[test]
fn each_sweep_of_a_ring_contracts_by_its_bound() {
    let sandbox = with_steps();
    let after = |sweeps: u32| {
        let model = format!(
            "model=[idgnn: {{out: 2, kappa: 0.5, trainer: implicit, steps: {sweeps}, tolerance: 0}}]"
        );
        sandbox.run_into(
            "out",
            &[&model, "train={epochs: 0, seed: 2}", "task.forecast={window: 2, horizon: 2, scale: none}"],
        );
        sandbox.gnnc(&["predict", "out"]).succeeds().column::<f64>("prediction")
    };
    let point = after(30);
    // The largest norm of a column, of which each step of the horizon is one.
    let gap = |sweeps| {
        let squares =
            Vec::from_iter(after(sweeps).iter().zip(&point).map(|(own, last)| (own - last).powi(2)));
        squares.chunks(NODES as usize).map(|column| column.iter().sum::<f64>().sqrt()).fold(0.0, f64::max)
    };
    let [first, second] = [1, 2].map(gap);
    assert!(first > 1e-3 && second <= 0.25 * first, "{first} and {second}");
}

#[test]
fn the_bilevel_trainer_settles_on_the_implicit_gradient() {
    let sandbox = with_steps();
    // The rate is so small that the weight all but stands still, and its last step shows the gradient.
    let gradient = |solve: &str| {
        let forward = format!(
            "def round(z):\n    tanh((0.5 + w) * mean_in(src(z)) + readings)\nif training:\n    record(\"w\", w)\n{solve}[:2]"
        );
        let ([layer, model], slowly) =
            (probe(&forward), "train={epochs: 150, eval_every: 150, optimizer: {sgd: {lr: 1.0e-6}}}");
        let settings = [
            "layers.probe.params.w={shape: [1], init: zeros}",
            "sampler.windows.batch_size=40",
            "task.forecast.loss=mse",
        ];
        sandbox.run_into("out", &[&settings[..], &[&layer, &model, slowly]].concat());
        let weight = |line: &str| {
            serde_json::from_str::<serde_json::Value>(line).unwrap()["recorded"]["w"].as_f64().unwrap()
        };
        let weights = Vec::from_iter(sandbox.read("out/history.jsonl").lines().map(weight));
        (weights[139] - weights[149]) / 1e-5
    };
    let [implicit, bilevel, partial] = [
        "fixed_point(x, round, false)",
        "bilevel_point(x, round, 0.9, 0.2)",
        "bilevel_point(x, round, 0.9, 0)",
    ]
    .map(gradient);
    // Without the solve, the point's own movement is missing.
    assert!(
        (bilevel / implicit - 1.0).abs() < 1e-3 && (partial / implicit - 1.0).abs() > 0.03,
        "{implicit} {bilevel} {partial}"
    );
}

#[test]
fn idgnn_fits_the_toy_set() {
    for steps in [5, 10, 15] {
        let sandbox = Sandbox::with_spec(
            "dataset: {nodes: nodes.csv, edges: edges.csv}\ntask: {snapshot_node_classification: {split: split}}\n\
             model: [idgnn: {steps: 2}, linear: classes]\ntrain: {epochs: 100}\n",
        );
        let mut below = dice(steps);
        let nodes = (0..10).map(|node| {
            format!("{node},{node},train,\"{:?}\"\n", [(); 10].map(|()| below(100) as f64 / 100.0))
        });
        sandbox.write("nodes.csv", &format!("id,label,split,features\n{}", String::from_iter(nodes)));
        let edges = (0..100 * steps).map(|at| format!("{},{},{}\n", at % 10, at / 10 % 10, at / 100));
        sandbox.write("edges.csv", &format!("src,dst,time\n{}", String::from_iter(edges)));
        sandbox.run_into("out", &[]);
        assert_eq!(
            sandbox.gnnc(&["predict", "out"]).succeeds().column::<u32>("prediction"),
            Vec::from_iter(0..10)
        );
    }
}

#[test]
fn gnode_forecasts_at_any_time_and_only_differences_of_times_count() {
    let sandbox = with_steps();
    let model = "model=[embedding: 3, gnode: 3]";
    let digest = sandbox.run_into("out", &[GRAPHS[0], GRAPHS[1], model])["digest"].take();
    let chances = |flags: &[&str]| {
        sandbox.gnnc(&[&["predict", "out"], flags].concat()).succeeds().column::<f64>("probability")
    };
    let (usual, pairs) = (chances(&[]), (NODES * (NODES - 1)) as usize);
    let asked = chances(&["--at", "40", "--at", "40.5", "--at", "41"]);
    assert_eq!([&asked[..pairs], &asked[2 * pairs..]].concat(), usual);
    assert!(asked[pairs..2 * pairs] != usual[..pairs] && asked[pairs..2 * pairs] != usual[pairs..]);
    assert_eq!(chances(&["--top", "2", "--from", "0"]).len(), 4);
    sandbox.gnnc(&["predict", "out", "--at", "39"]).refuses(&["after the last snapshot's, 39"]);

    let shift = |line: &str| {
        line.rsplit_once(',').map(|(ends, time)| {
            time.parse::<u64>().map_or(format!("{line}\n"), |it| format!("{ends},{}\n", 60 * it + 1_000_000))
        })
    };
    sandbox.write(
        "data/edges.csv",
        &String::from_iter(sandbox.read("data/edges.csv").lines().filter_map(shift)),
    );
    assert_eq!(sandbox.result(&[GRAPHS[0], GRAPHS[1], model])["digest"], digest);
}

/// The saved weights of a run, by name.
fn weights(sandbox: &Sandbox, overrides: &[&str]) -> std::collections::BTreeMap<String, Vec<f64>> {
    sandbox.run_into("out", overrides);
    let bytes = std::fs::read(sandbox.path("out/model.safetensors")).unwrap();
    let floats =
        |data: &[u8]| data.as_chunks().0.iter().map(|&it| f64::from(f32::from_le_bytes(it))).collect();
    let tensors = safetensors::SafeTensors::deserialize(&bytes).unwrap().tensors();
    tensors.into_iter().map(|(name, tensor)| (name, floats(tensor.data()))).collect()
}

#[test]
fn the_adjoint_approaches_the_solver_s_gradient_as_the_step_shrinks() {
    let sandbox = with_steps();
    // One step of gradient descent at the rate 1 moves the weights by their gradient.
    let trained = |steps: u32, adjoint: bool, epochs: u32| {
        let keys = "out: 3, depth: 1, method: euler, encoder: recurrent, variational: false, hard: false";
        let model = format!(
            "model=[embedding: {{out: 3, scale: 1}}, gnode: {{{keys}, steps: {steps}, adjoint: {adjoint}}}]"
        );
        let train = format!("train={{epochs: {epochs}, optimizer: {{sgd: {{lr: 1}}}}}}");
        weights(&sandbox, &[GRAPHS[0], GRAPHS[1], &model, &train, "sampler.windows.batch_size=40"])
    };
    let start = trained(1, false, 0);
    let [coarse, fine] = [1, 8].map(|steps| {
        let [exact, adjoint] = [false, true].map(|adjoint| trained(steps, adjoint, 1));
        let distance =
            |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt();
        let error =
            |name| distance(&adjoint[name], &exact[name]) / distance(&start[name], &exact[name]).max(1e-9);
        start.keys().map(error).fold(0.0, f64::max)
    });
    assert!(fine < 0.05 && fine < coarse / 4.0, "{coarse} and {fine}");
}

#[test]
fn a_curriculum_trains_the_first_step_of_the_horizon_before_the_second() {
    let sandbox = with_steps();
    let biases = |epochs: u32| {
        let model = format!("model=[{DYG_ODE}, steps: 2, curriculum: 2}}]");
        let train = format!("train={{epochs: {epochs}, eval_every: 9}}");
        let settings = ["task.forecast={window: 3, horizon: 2, loss: mse}", "sampler.windows.batch_size=40"];
        weights(&sandbox, &[&model, &train, settings[0], settings[1]]).remove("0.linear_4.b").unwrap()
    };
    let [start, early, late] = [0, 2, 3].map(biases);
    assert!(
        early[0] != start[0] && early[1] == start[1] && late[1] != start[1],
        "{start:?} {early:?} {late:?}"
    );
}

#[test]
fn the_naive_layers_count_a_window_s_links() {
    let sandbox = Sandbox::with_spec(
        "dataset: {edges: edges.csv, undirected: true}\ntrain: {epochs: 0}\nmodel: [window_links: 0.5]\n\
         task: {snapshot_forecast: {window: 2, split: {chronological: {train: 1, val: 0}}}}\n",
    );
    sandbox.write("edges.csv", "src,dst,time\nb,c,0\na,b,1\na,c,2\n");
    sandbox.run_into("out", &[]);
    let chances = sandbox.gnnc(&["predict", "out"]).succeeds().column::<f64>("probability");
    assert_near(&chances, &[1.0 / 3.0, 2.0 / 3.0, 0.0], 1e-3);
}

#[test]
fn a_calendar_makes_the_bias_between_groups_depend_on_the_time() {
    let sandbox = with_steps();
    let attended = |calendar: &str| {
        let forward = format!(
            "use_snapshot(0, 2)\ngroups = concat(readings[:1] > readings[1:2], readings[:1] <= readings[1:2])\n\
             new, rates = intensity_attention(readings, groups, concat(degree, {calendar}), 1 + 0 * degree, 1, calendar=1)\nnew[:1]"
        );
        predicted(&sandbox, &forward, &["task.forecast={window: 3}"], &[]).column::<f64>("prediction")
    };
    assert_ne!(attended("0 * degree"), attended("1 + 0 * degree"));
}

#[test]
fn gnode_without_a_field_is_recurrent_and_stands_still() {
    let sandbox = with_steps();
    let library =
        std::fs::read_to_string(crate::support::repository("crates/dsl/library/gnode.yaml")).unwrap();
    sandbox.write("still.yaml", &library.replace("tanh(linear(h, depth * out))", "0 * h"));
    sandbox.write("spec.yaml", &format!("imports: still.yaml\n{}", sandbox.read("spec.yaml")));
    let [moving, recurrent] = ["ode", "recurrent"].map(|encoder| {
        let model =
            format!("model=[embedding: 3, still: {{out: 3, encoder: {encoder}, variational: false}}]");
        sandbox.run_into("out", &[GRAPHS[0], GRAPHS[1], &model, "train.epochs=0"]);
        sandbox.gnnc(&["predict", "out"]).succeeds().column::<f64>("probability")
    });
    assert_eq!(moving[..moving.len() / 2], moving[moving.len() / 2..]);
    assert_eq!(moving, recurrent);
}

#[test]
fn the_inner_ode_converges_at_its_order_and_does_not_smooth_away() {
    // On a clique, `Â` is the mean, so that a signal of mean 0 decays as `exp(-τ)`.
    let sandbox = with_steps();
    let left =
        |steps: u32, method: &str| format!("(diffusion(clique, {steps}, \"{method}\", true) @ signal)");
    let solved = [(4, "euler"), (8, "euler"), (1, "rk38"), (2, "rk38"), (2, "discrete"), (64, "euler")]
        .map(|(steps, method)| format!("sum(flatten({}) * signal) / 2", left(steps, method)));
    let setup = "clique = arange(nodes) != reshape(arange(nodes), [nodes, 1])\nsignal = concat(1, -1, zeros([nodes - 2]))";
    let found = values(&sandbox, setup, &solved.each_ref().map(|it| &**it));
    let error = |at: usize| (found[at] - (-1f64).exp()).abs();
    assert!(
        (1.9..2.2).contains(&(error(0) / error(1))) && (16.0..28.0).contains(&(error(2) / error(3))),
        "{found:?}"
    );
    assert!(found[4].abs() < 1e-6 && error(5) < 0.004, "{found:?}");
}

#[test]
fn dyg_ode_has_the_published_size_and_its_graph_can_be_exported() {
    let sandbox = with_steps();
    let row = |step: u64| {
        format!("{step},{}\n", Vec::from_iter((0..207).map(|node| (step * node % 7).to_string())).join(","))
    };
    let names = Vec::from_iter((0..207).map(|node| format!("s{node}"))).join(",");
    sandbox.write("wide.csv", &format!("time,{names}\n{}", String::from_iter((0..130).map(row))));
    for steps in [4, 2] {
        let model = format!("model=[dyg_ode: {{steps: {steps}}}]");
        let plan = sandbox
            .on_spec(
                &["explain"],
                &["dataset={series: wide.csv}", "task.forecast={window: 12, horizon: 12}", &model],
            )
            .succeeds();
        assert!(plan.stdout.contains("138,636 parameters"), "{}", plan.stdout);
    }
    // Steps, their growth, and the steps that they read.
    for (steps, growth, reach) in [(4, 1, 25), (5, 2, 187), (6, 2, 379)] {
        let model = format!("model=[dyg_ode: {{channels: 4, steps: {steps}, growth: {growth}}}]");
        let check =
            |window: u32| sandbox.on_spec(&["check"], &[&model, &format!("task.forecast.window={window}")]);
        check(reach).succeeds();
        check(reach + 1).refuses(&["read fewer steps"]);
    }
    for variant in ["method: rk38", "temporal: discrete, spatial: discrete", "spatial: last"] {
        sandbox.run_into("out", &[&format!("model=[{DYG_ODE}, steps: 1, {variant}}}]")]);
    }
    let graph = sandbox.gnnc(&["predict", "out", "--graph"]).succeeds();
    let edges = Vec::from_iter(graph.column::<u32>("src").into_iter().zip(graph.column::<u32>("dst")));
    assert!(!edges.is_empty() && edges.iter().all(|&(src, dst)| !edges.contains(&(dst, src))));
    assert!(edges.chunk_by(|a, b| a.1 == b.1).all(|own| own.len() <= 2));
    assert!(graph.column::<f64>("weight").iter().all(|weight| (0.0..=1.0).contains(weight)));
}

#[test]
fn a_learned_graph_finds_lagged_copies() {
    let (sandbox, mut below) = (with_steps(), dice(0));
    let leaders = Vec::from_iter((0..301).map(|_| [(); 3].map(|()| below(100).to_string()).join(",")));
    let rows = leaders.windows(2).enumerate().map(|(step, two)| format!("{step},{},{}\n", two[1], two[0]));
    sandbox.write("lagged.csv", &format!("time,a,b,c,d,e,f\n{}", String::from_iter(rows)));
    let [learned, without] = ["embedding: 2", "spatial: none"].map(|spatial| {
        let model = format!(
            "model=[dyg_ode: {{channels: 8, hidden: 16, steps: 1, inner_steps: 2, dropout: 0, {spatial}}}]"
        );
        let result = sandbox.result(&[
            "dataset={series: lagged.csv}",
            "task.forecast={window: 2}",
            &model,
            "train={epochs: 15, seed: [0, 1, 2]}",
            "sampler.windows.batch_size=16",
        ]);
        result["metrics"]["test"]["mae"].as_f64().unwrap()
    });
    assert!(learned < 0.95 * without, "{learned} and {without}");
}

#[test]
fn an_intensity_of_one_leaves_plain_attention() {
    let sandbox = with_steps();
    let attended = |intensity: bool, groups: &str| {
        let forward = format!(
            "use_snapshot(0, 2)\nnew, rates = intensity_attention(readings, {groups} + 0 * degree, degree, 1 + 0 * degree, 1, beta=0, intensity={intensity})\nnew[:1]"
        );
        predicted(&sandbox, &forward, &[UNSCALED], &[]).column::<f64>("prediction")
    };
    // Whatever the group, and not at all for a source in none.
    let plain = attended(false, "concat(1, 0)");
    assert!(plain == attended(false, "concat(0, 1)") && plain != attended(true, "concat(1, 0)"));
    assert_eq!(attended(true, "concat(0, 0)"), [0.0; NODES as usize]);
}
