//! Functions, loops, choices at run time, records, labels and the optimiser's groups.

use std::fs;

use safetensors::SafeTensors;
use serde_json::{Value, json};

use crate::support::{GCN, SAMPLED, Sandbox};
use crate::tiny::{Tiny, assert_near};

const PATH: Tiny = Tiny { edges: &[(0, 1), (1, 2)], features: &[&[1.0], &[2.0], &[6.0]] };

/// [`GCN`], with a layer of these equations in place of its dropout.
fn with_layer(forward: &str) -> Sandbox {
    let layer = json!({"own": {"forward": forward}});
    Sandbox::with_spec(&format!("{}layers: {layer}\n", GCN.replace("dropout: 0.5", "own")))
}

/// The saved parameters, by name.
fn weights(sandbox: &Sandbox, overrides: &[&str]) -> Vec<(String, Vec<u8>)> {
    sandbox.on_spec(&["run", "--out", "run"], overrides).succeeds();
    let bytes = fs::read(sandbox.path("run/model.safetensors")).unwrap();
    fs::remove_dir_all(sandbox.path("run")).unwrap();
    let tensors = SafeTensors::deserialize(&bytes).unwrap().tensors();
    let mut weights: Vec<_> = tensors.into_iter().map(|(name, view)| (name, view.data().to_vec())).collect();
    weights.sort();
    weights
}

#[test]
fn a_separate_loop_gives_each_pass_its_own_parameters() {
    let step = "def step(h):\n  linear(h, in, bias=false)\n";
    for (rest, expected) in [
        ("for i in range(2):\n  x = step(x)\nx", "2.linear.W"),
        ("for i in separate(2):\n  x = step(x)\nx", "2.linear.0.W 2.linear.1.W"),
        ("for i in separate(1, 3):\n  again = step\n  x = ode(x, again)\nx", "2.linear.1.W 2.linear.2.W"),
        (
            "for i in separate(2):\n  x = repeat(x, step, 2)\nx",
            "2.linear.0.0.W 2.linear.0.1.W 2.linear.1.0.W 2.linear.1.1.W",
        ),
        ("repeat(x, step, 3, tied=true)", "2.linear.W"),
    ] {
        let names = weights(&with_layer(&format!("{step}{rest}")), &[]).into_iter().map(|(name, _)| name);
        assert_eq!(names.filter(|name| name.starts_with("2.")).collect::<Vec<_>>().join(" "), expected);
    }
}

#[test]
fn a_function_sees_the_names_as_they_were_and_gives_several_results() {
    let forward =
        "k = 2\ndef both(a, b):\n  k += 1\n  k * a, src(b)\nk = 100\nh, e = both(x, x)\nh + sum_in(e) + k";
    assert_near(&PATH.apply(forward), &[105.0, 113.0, 120.0]);
}

#[test]
fn an_if_on_a_shared_number_chooses_at_run_time() {
    let halving = "n = 0\nfor i in range(8):\n  if mean_rows(x) > 1:\n    x, n = x / 2, n + 1\nx + 10 * n";
    assert_near(&PATH.apply(halving), &[20.25, 20.5, 21.5]);
    let result = "m = mean_rows(x)\nif m > 5:\n  x\nelif m > 2:\n  2 * x\nelse:\n  log(-x)";
    assert_near(&PATH.apply(result), &[2.0, 4.0, 12.0]);
}

#[test]
fn a_side_not_taken_has_no_effect() {
    let forward = "if mean_rows(x) > 5:
  update(count, count + 100)
  add_loss(mean_rows(x))
  record('left', 1)
  require(x < 0, 'never checked')
else:
  update(count, count + 1)
  record('taken', 1)
0 * x + count";
    let layer = json!({"state": {"count": {"shape": [1], "init": "zeros"}}, "forward": forward});
    let (outputs, result) = PATH.run(layer, 1, &["train.epochs=2"]);
    assert_eq!((outputs, &result["losses"]), (vec![2.0; 3], &json!([1.0, 4.0])));
    assert_eq!(result["recorded"], json!({"taken": 1.0}));
}

#[test]
fn dopri5_takes_the_steps_that_its_tolerance_needs() {
    let solve = |settings: &str| json!({"forward": format!("def slope(h):\n  -h * h\node(x, slope, 2, 1, 'dopri5', {settings})")});
    let steps = |result: &Value| result["recorded"]["ode_steps"].as_f64().unwrap();
    let (_, loose) = PATH.run(solve("rtol=0.01"), 1, &[]);
    let (outputs, tight) = PATH.run(solve("rtol=1e-6, atol=1e-7, max_steps=40"), 1, &[]);
    assert_near(&outputs, &[1.0 / 3.0, 0.4, 6.0 / 13.0]);
    assert!(steps(&loose) < steps(&tight) && steps(&tight) < 40.0);
    let sandbox = PATH.sandbox(solve("max_steps=2"), &[vec![0.0], vec![0.0], vec![0.0]]);
    sandbox.on_spec(&["run"], &[]).exits(1).says(&["`model.0`", "did not reach the end in `max_steps`"]);
}

#[test]
fn records_reach_the_history_and_the_result_and_change_no_bit() {
    let forward = "record('degree', degree)\nfor i in range(11):\n  record('pass', i)\nrecord('broken', log(-degree))\nx";
    let (sandbox, plain) = (with_layer(forward), with_layer("x").result(&[]));
    let result = sandbox.on_spec(&["run", "--json", "--out", "run"], &[]).succeeds().json();
    assert_eq!(result["digest"], plain["digest"]);
    assert_eq!(result["recorded"]["degree"], result["data"]["edges"].as_f64().unwrap() / 300.0);
    assert_eq!((&result["recorded"]["pass.00"], &result["recorded"]["pass.10"]), (&json!(0.0), &json!(10.0)));
    assert_eq!(result["recorded"].as_object().unwrap().len(), 12);
    let first: Value =
        serde_json::from_str(sandbox.read("run/history.jsonl").lines().next().unwrap()).unwrap();
    assert_eq!(first["recorded"], result["recorded"]);
    assert!(sandbox.on_spec(&["run"], &[]).succeeds().stdout.contains("and 8 more"));
    sandbox.gnnc(&["report", "run"]).succeeds();
    assert!(sandbox.read("report.html").contains("Recorded pass.10"));
}

#[test]
fn records_work_on_graphs_and_links_and_under_a_sampler() {
    let sandbox = with_layer("record('rows', count_rows(train_rows(x)))\nrecord('one', sum(labels))\nx");
    assert_eq!(sandbox.result(&[SAMPLED])["recorded"], json!({"one": 1.0, "rows": 36.0}));
    let sandbox = with_layer("record('degree', degree)\nx");
    let links = sandbox.result(&["task=link_prediction"]);
    assert!(links["recorded"]["degree"].as_f64().unwrap() > 1.0);
    let graphs =
        ["task=graph_classification", "dataset.generate.graphs=30", "model=[own, pool, linear: classes]"];
    let result = sandbox.result(&graphs);
    assert_eq!(result["recorded"]["degree"], result["data"]["edges"].as_f64().unwrap() / 300.0);
}

#[test]
fn only_the_training_labels_are_within_reach() {
    let digest = |labels: [u32; 6]| {
        let sandbox = Sandbox::with_spec(
            "dataset: {nodes: nodes.csv, edges: edges.csv, features: x}
task: node_classification
model: [linear: 4, egld: {coordination: 1}, linear: classes]
train: {epochs: 1}",
        );
        let splits = ["train", "train", "train", "val", "val", "test"];
        let rows: String = (0..6).map(|id| format!("{id},{id}.5,{},{}\n", labels[id], splits[id])).collect();
        sandbox.write("nodes.csv", &format!("id,x,label,split\n{rows}"));
        sandbox.write("edges.csv", "src,dst\n0,3\n3,1\n4,2\n5,0\n");
        sandbox.result(&[])["digest"].clone()
    };
    assert_eq!(digest([0, 1, 0, 0, 1, 0]), digest([0, 1, 0, 1, 1, 1]));
    assert_ne!(digest([0, 1, 0, 0, 1, 0]), digest([0, 1, 1, 0, 1, 0]));
}

#[test]
fn mistakes_are_named() {
    for (forward, message) in [
        ("x + mean_rows(labels[:1])", "depends on the training rows' labels in evaluation"),
        ("add_loss(mean_rows(sum(x * labels[:1])))\nx", "`train_rows(…)` takes node values"),
        ("if x > 0:\n  x = -x\nx", "a condition is one number"),
        ("if mean_rows(sum(x)) > 0:\n  h = x\nh", "there is no name `h`"),
        ("record('a b', 1)\nx", "letters, digits"),
        ("record('wide', x)\nx", "one number a row"),
        ("for i in range(2000):\n  record('many', i)\nx", "limit of 1024"),
        ("def f(a, b):\n  a\nf(x)", "it is called as `f(a, b)`"),
        ("def f(a, a):\n  a\nx", "already has an input"),
        ("def f(g):\n  g(g)\nf(f)", "more than 24 deep"),
        ("ode(x, 1)", "a list of layers or a function"),
    ] {
        with_layer(forward).on_spec(&["check"], &[]).refuses(&[message]);
    }
    let handed_on = "model.2={csgo: {out: 4, neuron: 1, synapse: 0.5}}";
    Sandbox::with_spec(GCN).on_spec(&["check"], &[handed_on]).refuses(&["`synapse` has no effect on `csgo`"]);
}

#[test]
fn each_group_trains_with_its_own_settings() {
    let sandbox = Sandbox::with_spec(GCN);
    for optimizer in ["sgd", "adam", "adamw"] {
        let step = |settings: &str, groups: &str| {
            let train =
                format!("train={{epochs: 1, optimizer: {{{optimizer}: {{{settings}}}}}, groups: {groups}}}");
            weights(&sandbox, &[&train])
        };
        let groups = "[{params: ['*.b'], lr: 0.3}, {params: [3], weight_decay: 5}]";
        let [plain, fast, decayed] =
            ["lr: 0.1", "lr: 0.3", "lr: 0.1, weight_decay: 5"].map(|it| step(it, "[]"));
        assert_eq!(step("lr: 0.1", groups), [&plain[0], &fast[1], &decayed[2], &fast[3]].map(Clone::clone));
        assert!(plain[1] != fast[1] && plain[2] != decayed[2]);
    }
    for (groups, message) in [
        ("[{params: [1], lr: 1}]", "no learned parameter has this position or name"),
        ("[{params: [0], lr: 1}, {params: [0.W], lr: 2}]", "earlier entries already hold"),
        ("[{params: [0]}]", "this group changes nothing"),
    ] {
        sandbox.on_spec(&["check"], &[&format!("train.groups={groups}")]).refuses(&[message]);
    }
}

#[test]
fn repeated_random_splits_take_consecutive_seeds() {
    let sandbox = Sandbox::with_spec(GCN);
    let run = |settings| sandbox.result(&[&format!("task.node_classification.split.random={settings}")]);
    let (both, second) = (run("{seed: 4, repeats: 2}"), run("{seed: 5}"));
    assert_eq!(
        (&both["runs"][1]["digest"], &both["runs"][1]["split"]),
        (&second["digest"], &json!("random 1"))
    );
    assert_ne!(both["runs"][0]["digest"], second["digest"]);
}

#[test]
fn random_edges_keep_the_count_and_lose_what_the_graph_tells() {
    let sandbox = Sandbox::with_spec(GCN);
    let run = |noise: &str| {
        let graph = "dataset.generate={nodes: 600, homophily: 1, signal: 0.1, degrees: uniform}";
        sandbox.result(&[graph, "train.epochs=40", &format!("dataset.random_edges={noise}")])
    };
    let [plain, none, all, other] = ["null", "{share: 0}", "{share: 1}", "{share: 1, seed: 1}"].map(run);
    assert_eq!((&plain["digest"], &plain["data"]["edges"]), (&none["digest"], &all["data"]["edges"]));
    assert_ne!(all["data"]["hash"], other["data"]["hash"]);
    let accuracy = |result: &Value| result["metrics"]["test"]["accuracy"].as_f64().unwrap();
    assert!(accuracy(&plain) > accuracy(&all) + 0.3, "{} against {}", accuracy(&plain), accuracy(&all));
    sandbox.on_spec(&["check"], &["dataset.random_edges.share=1.5"]).refuses(&["share"]);
}
