//! Every result has a baseline, on the same rows and by the same metrics as its model.

use std::fmt::Write;

use serde_json::Value;

use crate::support::{GCN, SAMPLED, Sandbox, assert_near};

/// Forty nodes. Training has 12, 6 and 2 of the classes, and the other rows 2, 5 and 3 in each part.
fn labelled() -> Sandbox {
    let sandbox = Sandbox::with_spec(
        "dataset: {nodes: nodes.csv, edges: edges.csv}\ntask: node_classification\nmodel: [fixed]\ntrain: {epochs: 0}\n",
    );
    let mut nodes = String::from("id,label,a,b,size,split\n");
    let parts = [("train", [12, 6, 2]), ("val", [2, 5, 3]), ("test", [2, 5, 3])];
    let rows = parts
        .iter()
        .flat_map(|&(part, counts)| (0..3).flat_map(move |class| vec![(part, class); counts[class]]));
    for (id, (part, class)) in rows.enumerate() {
        writeln!(
            nodes,
            "{id},{class},{},{},{},{part}",
            u8::from(class == 0),
            u8::from(class == 2),
            class + 1
        )
        .unwrap();
    }
    sandbox.write("nodes.csv", &nodes);
    sandbox.write("edges.csv", "src,dst\n0,1\n");
    sandbox
}

#[track_caller]
fn assert_same_scores(found: &Value, expected: &Value) {
    let [found, expected] = [found, expected].map(|scores| scores.as_object().unwrap());
    assert!(found.keys().eq(expected.keys()) && !found.is_empty(), "{found:?}\n{expected:?}");
    let [found, expected] =
        [found, expected].map(|it| Vec::from_iter(it.values().map(|it| it.as_f64().unwrap())));
    assert_near(&found, &expected, 1e-5);
}

#[test]
fn a_model_that_gives_every_row_the_baselines_answer_scores_as_it_does() {
    let sandbox = labelled();
    let by_softmax = [12.5f64, 6.5, 2.5].map(|count| (count / 21.5).ln());
    let by_sigmoid =
        |chances: &[f64]| Vec::from_iter(chances.iter().map(|chance| (chance / (1.0 - chance)).ln()));
    let (one_each, several) = (by_sigmoid(&by_softmax.map(f64::exp)), by_sigmoid(&[12.5 / 21.0, 2.5 / 21.0]));
    for (task, outputs, method) in [
        ("node_classification: {}", &by_softmax[..], "commonest_class"),
        (
            "node_classification: {loss: focal, class_weights: balanced, label_smoothing: 0.1}",
            &by_softmax,
            "commonest_class",
        ),
        (
            "node_classification: {loss: binary_cross_entropy, class_weights: [1, 2, 3]}",
            &one_each,
            "commonest_class",
        ),
        ("node_classification: {label: a}", &[8.5f64.ln(), 12.5f64.ln()], "commonest_class"),
        ("node_classification: {label: [a, b], label_smoothing: 0.2}", &several, "commonest_class"),
        ("node_regression: {label: [size, a]}", &[1.5, 0.6], "mean"),
        ("node_regression: {label: size, loss: huber, scale: standard}", &[0.0], "mean"),
    ] {
        let terms =
            (0..).zip(outputs).map(|(at, output)| format!(" + ({output:.9}) * (arange(classes) == {at})"));
        let layer = format!("layers.fixed.forward=0 * sum(x){}", String::from_iter(terms));
        let result = sandbox.result(&[&format!("task={{{task}}}"), &layer]);
        assert_eq!(result["baseline"]["method"], method);
        for part in ["val", "test"] {
            assert_same_scores(&result["baseline"][part], &result["metrics"][part]);
        }
    }
}

#[test]
fn a_model_that_multiplies_degrees_scores_as_popularity_does() {
    let sandbox = Sandbox::with_spec(
        "dataset: {generate: {nodes: 200}}\ntask: link_prediction\nmodel: [popular]\ntrain: {epochs: 0}\n\
         layers: {popular: {forward: head(degree + 1) * tail(degree + 1)}}\n",
    );
    for overrides in [&[][..], &["task.link_prediction.candidates=20"]] {
        let mut result = sandbox.result(overrides);
        assert_eq!(result["baseline"]["method"], "popularity");
        for part in ["val", "test"] {
            result["metrics"][part].as_object_mut().unwrap().shift_remove("loss");
            assert_same_scores(&result["baseline"][part], &result["metrics"][part]);
        }
    }
}

#[test]
fn on_events_popularity_counts_only_the_training_destinations() {
    let sandbox = Sandbox::with_spec(
        "dataset: {edges: events.csv}\ntask: {temporal_link_prediction: {negatives: {column: rival}}}\n\
         model: [linear: 2]\ntrain: {epochs: 0}\n",
    );
    // `old` is popular in training and in validation, and `new` in the test.
    let event = |time| {
        if time < 17 { format!("u{time},old,{time},new\n") } else { format!("u{time},new,{time},old\n") }
    };
    sandbox.write("events.csv", &format!("src,dst,time,rival\n{}", String::from_iter((0..20).map(event))));
    let baseline = sandbox.result(&[])["baseline"].take();
    let scores = [("val", "auc"), ("val", "mrr"), ("test", "auc"), ("test", "mrr")];
    assert_eq!(scores.map(|(part, metric)| baseline[part][metric].as_f64().unwrap()), [1.0, 1.0, 0.0, 0.5]);
}

#[test]
fn an_alignment_is_set_against_chance() {
    let sandbox = Sandbox::with_spec(
        "dataset: {generate: {nodes: 40}}\ntask: {alignment: {perturb: {}, maps: {basis: 4}}}\nmodel: [gcn: 4]\ntrain: {epochs: 1}\n",
    );
    let baseline = sandbox.result(&[])["baseline"].take();
    assert_eq!((&baseline["method"], &baseline["val"]), (&"chance".into(), &serde_json::json!({})));
    let found =
        ["accuracy", "hits@10", "hits@50", "mrr"].map(|metric| baseline["test"][metric].as_f64().unwrap());
    assert_near(&found, &[0.025, 0.25, 1.0, 4.278_543 / 40.0], 1e-6);
}

#[test]
fn it_is_the_mean_over_runs_is_shown_and_does_not_depend_on_where_the_tables_are() {
    let sandbox = Sandbox::with_spec(GCN);
    let result = sandbox.run_into("out", &["task.node_classification.split={kfold: {folds: 7}}"]);
    let accuracy = |result: &Value| result["baseline"]["test"]["accuracy"].as_f64().unwrap();
    let runs = Vec::from_iter(result["runs"].as_array().unwrap().iter().map(accuracy));
    assert_near(&[accuracy(&result)], &[runs.iter().sum::<f64>() / 7.0], 1e-12);
    sandbox.gnnc(&["report", "out", "-o", "page.html"]).succeeds();
    assert!(sandbox.read("page.html").contains("test, commonest class"));
    assert!(sandbox.on_spec(&["run"], &[]).succeeds().stdout.contains("(commonest class, on test)"));
    assert_eq!(sandbox.result(&[SAMPLED, "cache.disk={}"])["baseline"], sandbox.result(&[])["baseline"]);
}
