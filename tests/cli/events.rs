//! The engine for event streams: what a score sees, the metrics, `predict` and `init`.

use serde_json::Value;

use crate::support::{Outcome, Sandbox, assert_near, dice};

pub const TGN: &str =
    "model=[memory: {out: 8, time: 4}, temporal_attention: {out: 8, time: 4, dropout: 0}, pair_concat]";
pub const ALL_TRAIN: &str = "task.temporal_link_prediction.split.chronological={train: 1, val: 0}";

/// Uniform pairs of 20 nodes with one feature each. A third of them share their time with the one before.
pub fn random_events(seed: u64, count: usize) -> Vec<String> {
    let (mut below, mut time) = (dice(seed), 0);
    let event = |_| {
        time += below(3);
        format!("{},{},{time},{}", below(20), below(20), below(4))
    };
    (0..count).map(event).collect()
}

pub fn write_events(sandbox: &Sandbox, file: &str, events: &[impl AsRef<str>]) {
    let rows: String = events.iter().map(|event| format!("{}\n", event.as_ref())).collect();
    sandbox.write(file, &format!("src,dst,time,features\n{rows}"));
}

pub fn with_events(events: &[impl AsRef<str>]) -> Sandbox {
    let sandbox = Sandbox::with_spec(
        "dataset: {edges: events.csv}\ntask: temporal_link_prediction\nsampler: {events: {batch_size: 16}}\n\
         model: [edgebank]\ntrain: {epochs: 1}\n",
    );
    write_events(&sandbox, "events.csv", events);
    sandbox
}

pub fn scores(sandbox: &Sandbox, args: &[&str]) -> Vec<f64> {
    sandbox.gnnc(&[&["predict"], args].concat()).succeeds().column("output")
}

/// Each event's score by an untrained model.
pub fn untrained(sandbox: &Sandbox, overrides: &[&str]) -> Vec<f64> {
    sandbox.run_into("out", &[&["train.epochs=0", ALL_TRAIN], overrides].concat());
    scores(sandbox, &["out"])
}

/// The overrides that make these equations the model.
pub fn probe(forward: &str) -> [String; 2] {
    [format!("layers.probe.forward={forward:?}"), "model=[probe]".into()]
}

pub fn probed(sandbox: &Sandbox, forward: &str, overrides: &[&str]) -> Vec<f64> {
    let [layer, model] = probe(forward);
    untrained(sandbox, &[&[&*layer, &model], overrides].concat())
}

#[test]
fn a_score_sees_only_strictly_earlier_events_however_they_are_batched() {
    let sandbox = with_events(&["b,x,1,0", "a,b,2,1", "b,y,2,0", "b,z,3,0"]);
    let met_a = "head(sum_in(edge_features))";
    for size in [1, 2, 3, 200] {
        let size = format!("sampler.events.batch_size={size}");
        assert_eq!(probed(&sandbox, met_a, &[&size]), [0.0, 0.0, 0.0, 1.0]);
    }
    let loose = ["sampler.events={batch_size: 1, protocol: batched, same_batch: false}"];
    assert_eq!(probed(&sandbox, met_a, &loose), [0.0, 0.0, 1.0, 1.0]);
    assert!(sandbox.read("out/result.json").contains("batched_protocol"));
}

#[test]
fn a_node_in_both_roles_of_a_batch_is_left_with_its_last_event() {
    let results = [["b,a,1,0", "a,c,2,0", "a,b,5,0"], ["a,b,5,0", "a,c,2,0", "b,a,1,0"]].map(|events| {
        let (sandbox, size) = (with_events(&events), "sampler.events.batch_size=2");
        assert_eq!(probed(&sandbox, "head(idle)", &[size]), [0.0, 0.0, 3.0]);
        untrained(&sandbox, &[TGN, size])
    });
    assert_eq!(results[0], results[1]);
}

fn test_metrics(result: &Value, names: &[&str]) -> Vec<f64> {
    names.iter().map(|name| result["metrics"]["test"][name].as_f64().unwrap()).collect()
}

#[test]
fn ties_share_their_places() {
    let [layer, model] = probe("0 * head(degree) + 0.5");
    let result = with_events(&random_events(0, 100)).result(&[
        &layer,
        &model,
        "task.temporal_link_prediction.negatives.count=9",
    ]);
    assert_near(&test_metrics(&result, &["mrr", "hits@1", "auc", "ap"]), &[1.0 / 5.5, 0.0, 0.5, 0.1], 1e-9);
    assert!(result["metrics"]["test"].get("hits@10").is_none());
}

#[test]
fn metrics_are_pooled_over_batches_and_rank_by_logit() {
    let sandbox = with_events(&[""]);
    sandbox.write(
        "events.csv",
        "src,dst,time,rivals,split\n0,1,1,[2],train\n0,1,2,['2'],test\n0,3,3,[4],test\n",
    );
    let [layer, model] = probe("tail(x)");
    let with_scores = |[a, b, c, d]: [f64; 4]| {
        sandbox.write("nodes.csv", &format!("id,features\n0,0\n1,{a}\n2,{b}\n3,{c}\n4,{d}\n"));
        let given = "task.temporal_link_prediction.negatives.column=rivals";
        let result = sandbox.result(&[
            &layer,
            &model,
            given,
            "dataset.nodes=nodes.csv",
            "sampler.events.batch_size=1",
        ]);
        test_metrics(&result, &["auc", "batch_auc", "mrr"])
    };
    assert_eq!(with_scores([0.9, 0.8, 0.2, 0.1]), [0.75, 1.0, 1.0]);
    assert_eq!(with_scores([20.0, 30.0, 20.0, 30.0]), [0.0, 0.0, 0.5]);
}

#[test]
fn edgebank_has_the_figures_of_its_hit_rates_and_fails_on_historical_negatives() {
    let sandbox = with_events(&random_events(1, 400));
    let result = sandbox.run_into("out", &[]);
    let scores = scores(&sandbox, &["out"]);
    let counts: Value = serde_json::from_str(&sandbox.read("out/breakdown.json")).unwrap();
    let count: f64 = (0..4).map(|at| counts["counts"][0][at].as_f64().unwrap()).sum();
    let marks = sandbox.gnnc(&["predict", "out"]).succeeds().column::<u32>("is_event");
    assert!(marks.iter().sum::<u32>() == 400 && marks.ends_with(&[1, 0, 1, 0]));
    let tested = &scores[scores.len() - count as usize..];
    let [a, b] = [0, 1].map(|side| tested.iter().skip(side).step_by(2).sum::<f64>() * 2.0 / count);
    assert_near(
        &test_metrics(&result, &["auc", "ap"]),
        &[(1.0 + a - b) / 2.0, a * a / (a + b) + (1.0 - a) / 2.0],
        1e-9,
    );
    let historical = sandbox.result(&["task.temporal_link_prediction.negatives.sampling=historical"]);
    assert_near(&test_metrics(&historical, &["auc"]), &[a / 2.0], 1e-9);
}

#[test]
fn mixed_negatives_are_half_the_source_s_partners_and_never_a_true_event() {
    // In training, 0 sends to 1 to 6, and 20 to 7 to 19. In the test, 0 sends to 1 and 7 at one time.
    let training = (1..20).map(|to| format!("{},{to},{to},train\n", if to < 7 { 0 } else { 20 }));
    let sandbox = with_events(&[""]);
    let events = format!("src,dst,time,split\n{}0,1,30,test\n0,7,30,test\n", String::from_iter(training));
    sandbox.write("events.csv", &events);
    for (count, partners, others) in [(4, 2, 2), (13, 5, 8), (16, 5, 11), (100, 5, 12)] {
        let negatives =
            format!("task.temporal_link_prediction.negatives={{sampling: mixed, count: {count}}}");
        sandbox.run_into(&format!("out-{count}"), &[&negatives]);
        let table = sandbox.gnnc(&["predict", &format!("out-{count}")]).succeeds();
        let destinations = table.column::<u32>("dst");
        assert_eq!(destinations.len(), 19 + 2 * (1 + partners + others));
        for own in destinations[19..].chunks(1 + partners + others) {
            let drawn = std::collections::BTreeSet::from_iter(own[1..].iter().copied());
            assert!(
                drawn.len() == partners + others && !drawn.contains(&1) && !drawn.contains(&7),
                "{own:?}"
            );
            assert_eq!(drawn.range(..7).count(), partners, "{own:?}");
        }
    }
}

#[test]
fn negatives_change_no_state_and_score_as_events_do() {
    let sandbox = with_events(&random_events(2, 200));
    let by_pair = |count: u32| {
        sandbox.run_into("out", &[TGN, &format!("task.temporal_link_prediction.negatives.count={count}")]);
        let sheet = sandbox.gnnc(&["predict", "out"]).succeeds();
        let [src, dst, time] = ["src", "dst", "time"].map(|name| sheet.column::<u32>(name));
        let mut scores = std::collections::BTreeMap::new();
        for (row, score) in sheet.column::<f64>("output").into_iter().enumerate() {
            assert_near(&[*scores.entry([src[row], dst[row], time[row]]).or_insert(score)], &[score], 1e-6);
        }
        scores
    };
    let (few, many) = (by_pair(1), by_pair(30));
    few.iter().for_each(|(pair, &score)| assert_near(&[many[pair]], &[score], 1e-6));
}

#[test]
fn hidden_nodes_are_new_to_training_and_events_can_have_classes() {
    let sandbox = with_events(&random_events(3, 300));
    assert!(sandbox.result(&[])["metrics"]["test"].get("new_ap").is_none());
    let result = sandbox.result(&["task.temporal_link_prediction.split.chronological.new_nodes=0.2"]);
    assert!(result["metrics"]["test"]["new_ap"].is_f64());

    // The class is the feature of the source's previous event.
    let (mut below, mut last) = (dice(0), [0; 10]);
    let event = |time| {
        let (source, feature) = (below(10), below(2));
        format!("{source},shop,{time},{feature},{}\n", std::mem::replace(&mut last[source as usize], feature))
    };
    sandbox.write(
        "events.csv",
        &format!("src,dst,time,features,label\n{}", String::from_iter((0..400).map(event))),
    );
    let model = "model=[temporal_attention: {out: 8, time: 4}, linear: classes]";
    let learned =
        ["task=temporal_node_classification", model, "sampler.events.neighbors=1", "train.epochs=8"];
    assert_eq!(test_metrics(&sandbox.result(&learned), &["accuracy"]), [1.0]);
}

#[test]
fn predict_goes_on_from_the_saved_state() {
    let mut events = Vec::from_iter((0..).zip(random_events(4, 120)).map(|(time, event)| {
        let cells = Vec::from_iter(event.split(','));
        format!("{},{},{time},{}", cells[0], cells[1], cells[3])
    }));
    events.extend(["new,3,200,1".into(), "3,new,201,1".into()]);
    let (sandbox, one) = (with_events(&events[..115]), "sampler.events.batch_size=1");
    sandbox.run_into("run", &[TGN, one]);
    write_events(&sandbox, "all.csv", &events);
    write_events(&sandbox, "later.csv", &events[115..]);
    let replayed = untrained(&sandbox, &[TGN, one, "dataset.edges=all.csv", "train.init_from=run"]);
    write_events(&sandbox, "overlapping.csv", &events[112..]);
    for file in ["all.csv", "later.csv", "overlapping.csv"] {
        assert_near(&scores(&sandbox, &["run", "--data", file]), &replayed[115..], 1e-5);
    }

    let top =
        |run: &[&str]| sandbox.gnnc(&[&["predict", "--top", "3", "--from", "new"], run].concat()).succeeds();
    let (continued, whole) = (top(&["run", "--data", "later.csv"]), top(&["out"]));
    assert_eq!(continued.column::<u32>("rank"), [1, 2, 3]);
    assert_eq!(continued.column::<String>("dst"), whole.column::<String>("dst"));
    assert!(continued.column::<f64>("score").iter().rev().is_sorted());
    assert_eq!(
        sandbox.gnnc(&["predict", "out", "--embeddings"]).succeeds().column::<f64>("embedding_7").len(),
        21
    );

    // An event of the run's last time may not see the run's last event.
    let last = Vec::from_iter(events[114].split(','));
    write_events(&sandbox, "tied.csv", &[last.join(",")]);
    assert_near(&scores(&sandbox, &["run", "--data", "tied.csv"]), &replayed[114..115], 1e-5);

    write_events(&sandbox, "dated.csv", &["1,2,2024-01-01,0"]);
    sandbox.gnnc(&["predict", "run", "--data", "dated.csv"]).refuses(&["the run's times were numbers"]);

    sandbox.write("run/state/memories.safetensors", "damaged");
    sandbox.gnnc(&["predict", "run", "--data", "later.csv"]).refuses(&["memories.safetensors"]);
}

#[test]
fn the_unit_of_time_does_not_matter_to_an_encoding_and_digits_may_be_dates() {
    let encoded = |unit: u64| {
        let events = Vec::from_iter((0..20).map(|at| format!("a,b,{},0", at * at * 100_000 * unit)));
        probed(&with_events(&events), "sum(time_encoding(pair_age, 4)[2:])", &[])
    };
    [1_000_000, 1_000_000_000].into_iter().for_each(|unit| assert_near(&encoded(unit), &encoded(1), 1e-4));
    let sandbox = with_events(&["a,b,20241231,0", "a,b,20250101,0"]);
    assert_eq!(probed(&sandbox, "pair_age", &[])[1], 86_400.0);
}

#[test]
fn features_of_events_are_filled_and_scaled_as_in_training() {
    let sandbox = with_events(&["a,b,1,100", "a,b,2,", "a,b,3,300", "a,b,4,900", "a,b,5,0"]);
    let [layer, model] = probe("head(sum_in(edge_features))");
    let plain = [
        &*layer,
        &model,
        "sampler.events.neighbors=1",
        "task.temporal_link_prediction.split.chronological={train: 0.5, val: 0}",
    ];
    sandbox.on_spec(&["run"], &plain).refuses(&["null"]);
    sandbox.run_into("out", &[&plain[..], &["dataset.fill=mean", "dataset.scale=min_max"]].concat());
    assert_eq!(scores(&sandbox, &["out"])[..4], [0.0, 0.0, 0.5, 1.0]);
    write_events(&sandbox, "later.csv", &["a,b,6,", "a,b,7,500", "a,b,8,0"]);
    assert_eq!(scores(&sandbox, &["out", "--data", "later.csv"]), [-0.5, 0.5, 2.0]);
}

#[test]
fn init_finds_the_times_and_the_labels_of_events() {
    for (header, cells, phrase) in [
        ("created_at", "DATE", "times in \"created_at\""),
        ("date,time", "DATE,00:54:00", "times in \"date\""),
        ("date,label", "DATE,BIT", "temporal_node_classification"),
    ] {
        let (sandbox, row) = (Sandbox::new(), |at: u32| {
            let cells =
                cells.replace("DATE", &format!("2024-03-{at:02}")).replace("BIT", &(at % 2).to_string());
            format!("n{},n{},{cells}\n", at % 5, at % 3)
        });
        sandbox.write(
            "calls.csv",
            &format!("sender,receiver,{header}\n{}", String::from_iter((1..=30).map(row))),
        );
        sandbox.gnnc(&["init", "--data", "calls.csv"]).succeeds().says(&[phrase]);
        sandbox.gnnc(&["run", "experiment.yaml", "--set", "train.epochs=1"]).succeeds();
    }
}

#[test]
fn init_takes_dated_edges_for_events_in_any_time_zone() {
    let sandbox = Sandbox::new();
    let row =
        |at: u64| format!("n{},n{},2024-03-{:02} {:02}:30\n", at % 7, at * at % 11, 8 + at / 24, at % 24);
    sandbox.write("calls.csv", &format!("source,target,date\n{}", String::from_iter((0..100).map(row))));
    sandbox.gnnc(&["init", "--data", "calls.csv"]).succeeds().says(&["temporal_link_prediction"]);
    let [one, other] = ["America/New_York", "Asia/Tokyo"].map(|zone| {
        let mut run = sandbox.command(&["run", "experiment.yaml", "--json", "--set", "train.epochs=1"]);
        let mut result = Outcome::of(run.env("TZ", zone)).succeeds().json();
        ["data", "digest", "metrics"].map(|key| result[key].take())
    });
    assert_eq!(one, other);
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn init_reads_the_public_formats_of_events() {
    let data = std::path::PathBuf::from(std::env::var_os("GNNC_DATA").unwrap()).join("raw");
    for (name, events) in [("uci-snap", 59_835), ("bitcoin-alpha-snap", 24_186), ("enron-dyglib", 125_235)] {
        let sandbox = Sandbox::new();
        Outcome::of(sandbox.command(&["init", "--data"]).arg(data.join(name)))
            .succeeds()
            .says(&["temporal_link_prediction"]);
        let brief = ["--set", "train.epochs=1", "--set", "sampler.events.train_on=[0, 0.2]"];
        let result =
            sandbox.gnnc(&[&["run", "experiment.yaml", "--json"], &brief[..]].concat()).succeeds().json();
        println!("{name}: {}", result["metrics"]["test"]["ap"]);
        assert!(result["data"]["edges"] == events && test_metrics(&result, &["ap"])[0] > 0.7);
    }
}

#[test]
fn what_would_show_the_future_is_refused() {
    let sandbox = with_events(&random_events(5, 50));
    let refused = |overrides: &[&str], phrase| sandbox.on_spec(&["run"], overrides).refuses(&[phrase]);
    refused(&["task.temporal_link_prediction.split.random={}"], "train on the future");
    refused(&["task.temporal_link_prediction.split.chronological.seed=1"], "no effect without `new_nodes`");
    refused(&["train.monitor=hits@10"], "undefined");
    for (forward, phrase) in
        [("head(x - mean_rows(degree))", "later events"), ("head(weighted_degree)", "not earlier")]
    {
        refused(&probe(forward).each_ref().map(|it| &**it), phrase);
    }
    sandbox.write("events.csv", "src,dst,time,split\na,b,1,train\na,b,2,test\na,c,3,train\n");
    refused(&[], "split a stream by time");
    sandbox.write("events.csv", "src,dst,time\na,b,1\na,b,\n");
    refused(&[], "expected a time");
}
