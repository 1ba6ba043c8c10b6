//! A run whose result may mislead says so, and one that is sound says nothing.

use std::fmt::Write;

use crate::support::{GCN, SAMPLED, Sandbox, dice};

const SPEC: &str = "\
dataset: {nodes: nodes.csv, edges: edges.csv, features: [x]}
task: node_classification
model: [linear: classes]
train: {epochs: 30, optimizer: {adam: {lr: 0.3}}}
";

/// `label` and `price` follow `x` with some noise, and `fraud` is rare. The other columns copy or spoil them.
fn customers() -> Sandbox {
    let (sandbox, mut roll) = (Sandbox::with_spec(SPEC), dice(5));
    let mut nodes =
        String::from("id,graph,x,noise,label,copy,word,fraud,odd,price,cents,logged,memo,town,part\n");
    let mut edges = String::from("src,dst,when,amount,stars,liked,length\n");
    let mut graphs = String::from("id,label\n");
    for id in 0..300 {
        let (x, noise) = (roll(200) as f64 / 100.0 - 1.0, roll(100) as f64 / 100.0);
        let (label, price) = (u8::from(x + roll(40) as f64 / 100.0 > 0.2), 5e5 + 1e5 * x + roll(9000) as f64);
        let (copy, word, fraud) = (7 - 3 * label, ["no", "yes"][label as usize], u8::from(id % 25 == 3));
        let part = ["train", "train", "val", "test"][id % 4];
        let odd = if id % 60 == 3 { "late" } else { word };
        let (cents, logged, town) = (100.0 * price, price.ln(), roll(40));
        writeln!(nodes, "{id},{id},{x:.2},{noise},{label},{copy},{word},{fraud},{odd},{price},{cents},{logged},paid on day {id},t{town},{part}").unwrap();
        writeln!(
            edges,
            "{id},{id},2024-03-{:02},{},{},{label},{}",
            1 + id % 28,
            roll(9) as i64 - 2,
            1 + 4 * label,
            1 + roll(9)
        )
        .unwrap();
        writeln!(graphs, "{id},{label}").unwrap();
    }
    for (name, text) in [("nodes.csv", nodes), ("edges.csv", edges), ("graphs.csv", graphs)] {
        sandbox.write(name, &text);
    }
    sandbox
}

/// Those of the result. Standard error must have each of them once.
#[track_caller]
fn warnings(sandbox: &Sandbox, overrides: &[&str]) -> Vec<String> {
    let outcome = sandbox.on_spec(&["run", "--json"], overrides).succeeds();
    let saved: Vec<String> = serde_json::from_value(outcome.json()["warnings"].take()).unwrap();
    let shown = Vec::from_iter(outcome.stderr.lines().filter_map(|line| line.strip_prefix("warning: ")));
    assert_eq!(shown, saved);
    saved
}

#[track_caller]
fn assert_warns(sandbox: &Sandbox, overrides: &[&str], phrases: &[&str]) {
    let found = warnings(sandbox, overrides);
    let count = found.iter().filter(|warning| phrases.iter().all(|phrase| warning.contains(phrase))).count();
    assert_eq!(count, 1, "{phrases:?} with {overrides:?}: {found:#?}");
}

#[track_caller]
fn assert_silent(sandbox: &Sandbox, overrides: &[&str], phrase: &str) {
    let found = warnings(sandbox, overrides);
    assert!(found.iter().all(|warning| !warning.contains(phrase)), "{overrides:?}: {found:#?}");
}

#[test]
fn a_sound_run_has_none() {
    assert_eq!(warnings(&customers(), &["dataset.features=[x, noise, town]"]), [""; 0]);
}

#[test]
fn an_ignored_key_is_warned_of_by_every_command_and_fails_none() {
    let (sandbox, timed) = (customers(), ["dataset.edges={path: edges.csv, time: when}"]);
    let phrase = "`dataset.edges.time` is unused: `node_classification` ignores time";
    assert_warns(&sandbox, &timed, &[phrase, "`temporal_node_classification`"]);
    // The second `explain` reads cached statistics.
    for command in ["check", "explain", "explain", "compile", "lock"] {
        sandbox.on_spec(&[command], &timed).succeeds().says(&["warning: ", phrase]);
    }
    let found = sandbox.on_spec(&["check", "--format", "json"], &timed).succeeds().json();
    assert!(found["warnings"][0]["message"].as_str().unwrap().starts_with(phrase), "{found}");
    assert_eq!(
        (&found["warnings"][0]["file"], &found["mistakes"]),
        (&"--set".into(), &serde_json::json!([]))
    );

    let quiet = sandbox.on_spec(&["run", "--quiet", "--out", "out"], &timed).succeeds();
    assert!(quiet.stderr.is_empty() && quiet.stdout.contains("warnings     1, in result.json"), "{quiet:?}");
    sandbox.gnnc(&["report", "out", "-o", "page.html"]).succeeds();
    assert!(sandbox.read("page.html").contains("ignores time"));
}

#[test]
fn a_key_that_some_point_of_a_sweep_reads_is_not_ignored() {
    let (sandbox, weighted) =
        (customers(), ["dataset.edges={path: edges.csv, weight: length}", "model=[gcn: {out: classes}]"]);
    let sweep = |values: &str| format!("sweep.grid={{{values}}}");
    let (some, none) = (sweep("model.0.gcn.weighted: [false, true]"), sweep("train.epochs: [1, 2]"));
    for command in ["check", "explain"] {
        assert_eq!(sandbox.on_spec(&[command], &[weighted[0], weighted[1], &some]).succeeds().stderr, "");
    }
    assert_warns(&sandbox, &[weighted[0], weighted[1], &none], &["`dataset.edges.weight` is unused"]);
}

#[test]
fn a_label_among_the_inputs_is_found_under_any_name_or_code() {
    let sandbox = customers();
    let prices = "task={node_regression: {label: price, scale: standard}}";
    let on_edges = "task={edge_classification: {label: liked}}";
    let cases: [(&[&str], &str); 14] = [
        (&["dataset.features=[x, label]"], "the label `label` is among"),
        (&["dataset.categorical=label"], "the label `label` is among"),
        (&["dataset.features=[x, copy]", "dataset.scale=standard"], "`copy` matches the label `label`"),
        (&["dataset.features=[word, x]", "cache.quantize={scalar: {bits: 4}}"], "`word` matches"),
        (
            &[
                "dataset.features=[x, copy]",
                "model=[sage: classes]",
                "sampler.neighbor.fanout=[2]",
                "cache.disk={}",
            ],
            "`copy` matches",
        ),
        (
            &["dataset.features=[x, label]", "task.node_classification.label=word", "dataset.normalize=l2"],
            "`label` matches",
        ),
        (
            &["dataset.features=[x, copy]", "task.node_classification.label=[fraud, label]"],
            "`copy` matches the label `label`",
        ),
        (&["dataset.node_type=word", "model=[typed_linear: classes]"], "`word` matches"),
        (
            &[prices, "dataset.features=[x, cents]", "dataset.scale=standard"],
            "`cents` matches the label `price`",
        ),
        (&[prices, "dataset.features=[x, logged]"], "`logged` matches"),
        (
            &[
                "task=graph_classification",
                "dataset.graphs=graphs.csv",
                "dataset.features=[copy]",
                "model=[pool, linear: classes]",
            ],
            "`copy` matches",
        ),
        (
            &[
                on_edges,
                "dataset.edges={path: edges.csv, features: [length, stars]}",
                "model=[pair_mlp: {with_features: true}]",
            ],
            "`stars` matches",
        ),
        (
            &[
                on_edges,
                "dataset.edges={path: edges.csv, weight: stars}",
                "model=[gcn: {out: 2, weighted: true}, pair_mlp]",
            ],
            "`stars` matches",
        ),
        (
            &[on_edges, "dataset.edges={path: edges.csv, type: liked}", "model=[rgcn: 2, pair_mlp]"],
            "the label `liked` is read as",
        ),
    ];
    for (overrides, phrase) in cases {
        assert_warns(&sandbox, &[overrides, &["train.epochs=2"]].concat(), &[phrase, "can read the answer"]);
    }
    // Columns that are all distinct, or only close to the label, are no copies of it.
    assert_silent(
        &sandbox,
        &[prices, "dataset.features=[x, noise, id, memo, label]", "train.epochs=2"],
        "the answer",
    );
    assert_silent(&sandbox, &["dataset.features=[odd, fraud]", "train.epochs=2"], "the answer");
}

#[test]
fn accuracy_is_no_monitor_for_rare_classes() {
    let (sandbox, rare) = (customers(), "task.node_classification.label=fraud");
    assert_warns(&sandbox, &[rare], &["the class \"1\" has only 3.9%", "set `train.monitor` to `auc`"]);
    assert_silent(&sandbox, &[rare, "train.monitor=auc"], "`train.monitor`");
    assert_warns(
        &sandbox,
        &["task.node_classification.label=odd"],
        &["the class \"late\"", "`train.monitor` to `f1`"],
    );
}

#[test]
fn a_class_that_training_lacks_is_named() {
    let overrides = ["task.node_classification={label: odd, split: part}"];
    assert_warns(
        &customers(),
        &overrides,
        &["the class \"late\" of `odd`", "`task.node_classification.split`"],
    );
}

#[test]
fn free_text_is_not_taken_for_categories_in_silence() {
    assert_warns(&customers(), &["dataset.features=[x, memo, town]"], &["has 300 categories", "`memo`"]);
}

#[test]
fn a_model_that_is_no_better_than_the_baseline_says_so() {
    let (sandbox, phrase) = (customers(), "does not beat the baseline");
    let blind = ["dataset.features=null", "dataset.structural=constant"];
    assert_warns(&sandbox, &blind, &[phrase, "(commonest class): its validation accuracy"]);
    assert_warns(
        &sandbox,
        &[blind[0], blind[1], "train.seed=[1, 2, 3]", "train.monitor=auc"],
        &[phrase, "auc is 0.5000"],
    );
    assert_warns(
        &sandbox,
        &["task={node_regression: {label: price}}"],
        &[phrase, "`task.node_regression.scale: standard`"],
    );
    assert_silent(&sandbox, &["task={node_regression: {label: price, scale: standard}}"], phrase);
    assert_silent(&sandbox, &["train.monitor=loss"], phrase);
}

#[test]
fn a_best_epoch_that_is_the_last_asks_for_more() {
    let (sandbox, slow) = (customers(), ["train={epochs: 5, monitor: loss}"]);
    assert_warns(&sandbox, &slow, &["the best epoch is the last (5)", "`train.epochs`"]);
    assert_warns(&sandbox, &[slow[0], "train.seed=[1, 2]"], &["the last (5) in 2 of 2 runs"]);
    assert_silent(&sandbox, &[slow[0], "train.eval_every=5"], "`train.epochs`");
    assert_silent(
        &sandbox,
        &["train.epochs=5", "task.node_classification.split.random.val=0"],
        "`train.epochs`",
    );
}

#[test]
fn a_negative_weight_is_warned_of_only_where_the_model_normalises() {
    let (sandbox, signed) = (customers(), "dataset.edges={path: edges.csv, weight: amount}");
    let (plain, normalised) = ("model=[own, linear: classes]", "model=[gcn: {out: classes, weighted: true}]");
    let summed = "layers.own.forward=sum_in(edge_weight * src(x))";
    assert_warns(&sandbox, &[signed, normalised], &["the column `amount`", "a negative weight"]);
    assert_warns(
        &sandbox,
        &[signed, plain, &format!("{summed} / (0.5 + sum_in(edge_weight))")],
        &["a negative weight"],
    );
    assert_silent(&sandbox, &[signed, plain, summed], "negative");
    assert_silent(&sandbox, &[signed, normalised, "dataset.edges.weight=length"], "negative");
    // The two models read the same columns, and so share their cached statistics.
    assert!(!sandbox.on_spec(&["explain"], &[signed, plain, summed]).succeeds().stderr.contains("negative"));
    sandbox.on_spec(&["explain"], &[signed, summed, normalised]).succeeds().says(&["a negative weight"]);
}

#[test]
fn an_embedding_cannot_serve_a_task_on_graphs() {
    let sandbox = Sandbox::with_spec(GCN);
    let overrides = [
        "task=graph_classification",
        "dataset.generate.graphs=20",
        "model=[gcn: 4, embedding: {out: 2, append: true}, pool, linear: classes]",
    ];
    assert_warns(&sandbox, &overrides, &["`model.1` learns an `embedding`"]);
    sandbox.on_spec(&["check"], &overrides).succeeds().says(&["`model.1` learns an `embedding`"]);
    assert_silent(&sandbox, &["model.0={embedding: 4}", "model.1={gcn: 4}", SAMPLED], "learns an");
}

#[test]
fn the_mirrors_of_held_out_links_are_warned_of_and_can_be_hidden() {
    let sandbox = Sandbox::with_spec(
        "dataset:\n  edges:\n    - {path: owns.csv, src_type: person, dst_type: pet}\n    \
         - {path: owned_by.csv, src_type: pet, dst_type: person}\n\
         task: {link_prediction: {split: part}}\nmodel: [embedding: 4, rgcn: 4, distmult]\ntrain: {epochs: 1}\n",
    );
    let part = |row: usize| ["train", "train", "val", "test"][row % 4];
    let table =
        |line: &dyn Fn(usize) -> String| format!("src,dst,part\n{}", String::from_iter((0..80).map(line)));
    sandbox.write("owns.csv", &table(&|row| format!("p{},a{},{}\n", row / 4, row % 30, part(row))));
    sandbox.write("owned_by.csv", &table(&|row| format!("a{},p{},train\n", row % 30, row / 4)));
    let hide = "task.link_prediction.hide_mirrors=true";
    assert_warns(&sandbox, &[], &["40 of 40 held-out links", "`owned_by` for `owns`", "hide_mirrors: true`"]);
    assert_silent(&sandbox, &[hide], "mirror");
    assert_silent(&sandbox, &["task.link_prediction.split=random"], "mirror");

    let edges = |overrides: &[&str]| {
        sandbox.on_spec(&["explain", "--format", "json"], overrides).succeeds().json()["data"]["edges"].take()
    };
    assert_eq!([edges(&[]), edges(&[hide])], [120, 80]);
    // The predictions have a row for each training link, and two for each held-out one.
    sandbox.run_into("out", &[hide]);
    assert_eq!(sandbox.read_table("out/predictions.parquet").num_rows(), 80 + 2 * 40);
}
