//! The models on event streams, and the checks of their papers.

use std::fs;

use serde_json::Value;

use crate::events::{
    ALL_TRAIN, TGN, probe, probed, random_events, scores, untrained, with_events, write_events,
};
use crate::families::{assert_threads_and_passes_change_nothing, overrides_of, with};
use crate::support::{Sandbox, assert_near, dice, numbers};

const MEMORY: &str = "memory: {out: 8, time: 4}";
const ATTENTION: &str = "temporal_attention: {out: 8, time: 4}";

/// The overrides for each model at a small size.
pub fn models() -> Vec<Vec<String>> {
    let tiger = |body: &str, restarter: &str| {
        format!("dual_memory: {{out: 8, time: 4, body: [{body}], {restarter}}}")
    };
    let keat = "temporal_attention: {out: 8, time: 4, kernel: mlp}";
    let dygformer = "dygformer: {length: 6, patch: 2, channel: 4, time: 4, depth: 1, kernel: rbf}";
    let models: [(String, &[&str]); 15] = [
        (format!("{MEMORY}, {ATTENTION}, pair_concat"), &[]),
        ("memory: {out: 8, time: 4, cell: rnn}, time_projection, pair_concat".into(), &[]),
        (
            format!("{ATTENTION}, {ATTENTION}, pair_concat"),
            &["sampler.events={batch_size: 16, neighbors: 3, pick: uniform, neighbors_at: event}"],
        ),
        (dygformer.into(), &[]),
        (format!("{MEMORY}, {ATTENTION}, reuse, {ATTENTION}, pair_concat"), &[]),
        ("nlb: {out: 8, time: 4}, pair_concat".into(), &["sampler.events.pick=forward_edge"]),
        (
            format!("{MEMORY}, {keat}, pair_neighbors: {{mode: up_to_two}}"),
            &["sampler.events.pick=forward_node"],
        ),
        (
            format!(
                "{}, pair_concat: {{recent: true}}",
                tiger(ATTENTION, "restarter: transformer, length: 4")
            ),
            &["sampler.events.restart=0.3"],
        ),
        (
            format!(
                "{}, pair_concat",
                tiger(&format!("{ATTENTION}, reuse, {ATTENTION}"), "restarter: static")
            ),
            &["sampler.events.restart=0.3", "cache.embeddings.rows=6"],
        ),
        ("dsrd: {out: 8, heads: 2}, pair_concat".into(), &[]),
        ("easydgl: {out: 8, length: 4, groups: 2, depth: 1}".into(), &[]),
        ("edgebank".into(), &[]),
        (
            format!(
                "{}, pair_concat",
                tiger(ATTENTION, "restarter: static, messages: previous, updates: before")
            ),
            &["sampler.events.restart=0.3"],
        ),
        ("dsrd: {out: 8, heads: 2, inflow: sum}, pair_concat".into(), &[]),
        (
            "easydgl: {out: 8, length: 4, groups: 2, depth: 1, period: 7, negatives: all, bias: learned}"
                .into(),
            &[],
        ),
    ];
    models.into_iter().map(overrides_of).collect()
}

#[test]
fn no_model_learns_from_random_pairs_or_sees_later_events() {
    let sandbox = with_events(&random_events(0, 2000));
    let (mut events, others) = (random_events(1, 200), random_events(2, 200));
    write_events(&sandbox, "before.csv", &events);
    // The edit begins inside a batch, and inside a run of equal times.
    let time = |event: &str| event.split(',').nth(2).unwrap().to_owned();
    let first = (100..).find(|&at| time(&events[at]) == time(&events[at - 1])).unwrap();
    for (event, other) in events.iter_mut().zip(&others).skip(first) {
        let cells = Vec::from_iter(other.split(','));
        *event = format!("{},{},{},{}", cells[0], cells[1], time(event), cells[3]);
    }
    write_events(&sandbox, "after.csv", &events);
    for model in models() {
        // At a higher rate, noise can switch every unit off.
        let result = sandbox.run_into("out", &with(&model, &["train.optimizer.adam.lr=0.001"]));
        let auc = result["metrics"]["test"]["auc"].as_f64().unwrap();
        assert!((auc - 0.5).abs() < 0.07, "{model:?}: {auc}");
        let [before, after] =
            ["before.csv", "after.csv"].map(|file| scores(&sandbox, &["out", "--data", file]));
        assert_eq!(before[..first], after[..first], "{model:?}");
        assert!(before != after, "{model:?}");
    }
}

#[test]
fn threads_change_no_digest_and_the_passes_no_loss() {
    assert_threads_and_passes_change_nothing(&with_events(&random_events(3, 150)), &models());
}

#[test]
fn resuming_inside_an_epoch_changes_no_digest() {
    let sandbox = with_events(&random_events(4, 600));
    for model in models().into_iter().filter(|model| !model[0].contains("edgebank")) {
        let overrides = with(&model, &["train.epochs=2"]);
        crate::resume::assert_survives_a_kill(&sandbox, &overrides);
    }
}

#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn every_model_on_cuda() {
    let sandbox = with_events(&random_events(5, 50));
    for model in crate::on_cuda::some_of(models()) {
        crate::on_cuda::assert_follows_the_reference(&sandbox, &with(&model, &[]));
    }
}

#[test]
fn reuse_without_room_is_exact_and_otherwise_saves_a_hop() {
    let sandbox = with_events(&random_events(6, 200));
    let model = |between| format!("model=[{MEMORY}, {ATTENTION}, {between}, {ATTENTION}, pair_concat]");
    let (caerus, tgn, one) = (model("reuse"), model("dropout: 0"), "sampler.events.batch_size=1");
    let exact = untrained(&sandbox, &[&tgn, one]);
    assert_near(&untrained(&sandbox, &[&caerus, one, "cache.embeddings.rows=0"]), &exact, 1e-5);
    assert_ne!(untrained(&sandbox, &[&caerus, one]), exact);
    let [few, many] =
        [caerus, tgn].map(|model| sandbox.result(&[&model])["counters"]["edges_sampled"].as_u64().unwrap());
    assert!(3 * few < many, "{few} and {many}");
}

#[test]
fn no_gradient_flows_through_a_reused_row() {
    let sandbox = with_events(&random_events(7, 200));
    let weight_after = |score: &str| {
        let [layer, model] = probe(&format!("record(\"w\", w)\nh = reuse(w * degree)\n{score}"));
        sandbox.result(&["layers.probe.params.w={shape: [1], init: ones}", &layer, &model])["recorded"]["w"]
            .take()
    };
    assert_eq!(weight_after("tail(mean_in(src(h)))"), 1.0);
    assert_ne!(weight_after("tail(h)"), 1.0);
}

/// Writes a run's weights to `renamed.safetensors`, with other starts to their names.
fn rename_weights(sandbox: &Sandbox, run: &str, starts: &[(&str, &str)]) {
    let bytes = fs::read(sandbox.path(&format!("{run}/model.safetensors"))).unwrap();
    let (header, tensors) = bytes[8..].split_at(u64::from_le_bytes(bytes[..8].try_into().unwrap()) as usize);
    let rename =
        |header: String, (old, new): &(&str, &str)| header.replace(&format!("\"{old}"), &format!("\"{new}"));
    let header = starts.iter().fold(String::from_utf8(header.into()).unwrap(), rename);
    let bytes = [&(header.len() as u64).to_le_bytes(), header.as_bytes(), tensors].concat();
    fs::write(sandbox.path("renamed.safetensors"), bytes).unwrap();
}

#[test]
fn tiger_with_one_memory_is_tgn_and_its_restarter_disturbs_nothing() {
    let sandbox = with_events(&random_events(8, 200));
    sandbox.run_into("start", &[TGN, "train.epochs=0"]);
    rename_weights(&sandbox, "start", &[("1.", "0.body.0."), ("2.", "1.")]);
    let tiger = |keys: &str| {
        format!(
            "model=[dual_memory: {{out: 8, time: 4, {keys}, body: [temporal_attention: {{out: 8, time: 4, dropout: 0}}]}}, pair_concat]"
        )
    };
    let figures = |result: Value| {
        [numbers(&result["losses"]), vec![result["metrics"]["test"]["loss"].as_f64().unwrap()]].concat()
    };
    let same = sandbox.result(&[&tiger("messages: after"), "train.init_from=renamed.safetensors"]);
    assert_near(&figures(same), &figures(sandbox.result(&[TGN])), 1e-5);

    let [none, fixed, learned] = ["none", "static", "transformer"]
        .map(|it| figures(sandbox.result(&[&tiger(&format!("restarter: {it}"))])));
    assert_near(&[fixed[1], learned[1]], &[none[1]; 2], 1e-5);
    assert!(fixed[0] > none[0] && learned[0] > none[0]);
}

#[test]
fn a_restart_forgets_the_earlier_memory() {
    let mut events = random_events(12, 100);
    let sandbox = with_events(&events);
    let losses = || {
        ["before", "previous"].map(|messages| {
            let keys = format!("out: 8, time: 4, restarter: static, messages: {messages}");
            let model = format!("model=[dual_memory: {{{keys}, body: [linear: 8]}}, pair_concat]");
            ["restart", "replay"].map(|it| {
                let catch_up = format!("sampler.events.catch_up={it}");
                sandbox.result(&[&model, &catch_up, "train.epochs=0"])["metrics"]["val"]["loss"].take()
            })
        })
    };
    let before = losses();
    events[..60].iter_mut().for_each(|event| event.push_str(".5"));
    write_events(&sandbox, "events.csv", &events);
    for (before, after) in before.iter().zip(losses()) {
        assert!(before[0] == after[0] && before[1] != after[1], "{before:?} {after:?}");
    }
}

#[test]
fn each_pairing_of_the_two_memories_is_another_model_and_the_restarter_can_read_features() {
    let sandbox = with_events(&random_events(14, 200));
    let loss = |keys: &str, more: &[&str]| {
        let model =
            format!("model=[dual_memory: {{out: 8, time: 4, {keys}, body: [{ATTENTION}]}}, pair_concat]");
        sandbox.result(&[&[&*model], more].concat())["metrics"]["test"]["loss"].to_string()
    };
    let pairings = ["before", "after", "previous"].map(|messages| {
        ["before", "after"].map(|it| loss(&format!("messages: {messages}, updates: {it}"), &[]))
    });
    assert_eq!(std::collections::BTreeSet::from_iter(pairings.as_flattened()).len(), 6, "{pairings:?}");

    let restarted = |features: bool, value: u32| {
        sandbox.write(
            "nodes.csv",
            &format!(
                "id,features\n{}",
                String::from_iter((0..20).map(|id| format!("{id},{}\n", id % value)))
            ),
        );
        let keys = format!("restarter: transformer, length: 4, dropout: 0.1, features: {features}");
        loss(&keys, &["dataset.nodes=nodes.csv", "sampler.events.catch_up=restart"])
    };
    assert!(restarted(false, 2) == restarted(false, 3) && restarted(true, 2) != restarted(true, 3));
}

#[test]
fn the_published_time_encoding_adds_a_step_to_each_frequency() {
    // One step of gradient descent gives each `w` a multiple of its derivative, `-x sin(x ω)` times `dω/dw`.
    let sandbox = with_events(&["a,b,0,1"]);
    let weights = ["proportional", "published"].map(|form| {
        let encoded = format!("time_encoding(1000 * ones([1]), 4, \"{form}\")");
        let [layer, model] = probe(&format!("add_loss(sum({encoded}))\n0 * pair_count"));
        sandbox.run_into("out", &[&layer, &model, ALL_TRAIN, "train.optimizer={sgd: {lr: 1}}"]);
        let bytes = fs::read(sandbox.path("out/model.safetensors")).unwrap();
        let tensor =
            safetensors::SafeTensors::deserialize(&bytes).unwrap().tensor("0.time_encoding.w").unwrap();
        f64::from(f32::from_le_bytes(tensor.data().as_chunks().0[1]))
    });
    // The second frequency starts at 0.001.
    assert_near(&[weights[0], weights[1] / 1000.0], &[1f64.sin(); 2], 1e-4);
}

#[test]
fn a_static_restarter_learns_the_mean_memory_of_the_nodes_that_it_meets() {
    // Every event gives `a` the same message, so its memory settles.
    let mut events = Vec::from_iter((0..400).map(|time| format!("a,b,{time},1")));
    events.push("c,b,400,1".into());
    let sandbox = with_events(&events);
    let model = "model=[dual_memory: {out: 4, time: 2, restarter: static, body: [linear: 4]}, dot]";
    let train = "train={epochs: 1, optimizer: {sgd: {lr: 0}}, groups: [{params: [\"0.guesses\"], lr: 1}]}";
    sandbox.run_into("out", &[model, train, "sampler.events.batch_size=2"]);
    let floats = |file: &str, name: &str| {
        let bytes = fs::read(sandbox.path(file)).unwrap();
        let tensor = safetensors::SafeTensors::deserialize(&bytes).unwrap().tensor(name).unwrap();
        Vec::from_iter(tensor.data().as_chunks().0.iter().map(|&it| f64::from(f32::from_le_bytes(it))))
    };
    let (guesses, memories) =
        (floats("out/model.safetensors", "0.guesses"), floats("out/state/memories.safetensors", "0.after"));
    assert_near(&guesses[..4], &memories[..4], 1e-3);
    assert!(guesses[..4] != [0.0; 4] && guesses[8..] == [0.0; 4]);
}

#[test]
fn common_neighbours_give_the_classic_scores_and_no_pair_is_its_own_path() {
    let sandbox = with_events(&["a,c,1,0", "b,c,2,0", "a,d,3,0", "b,d,4,0", "d,e,5,0", "a,b,6,0", "a,b,7,0"]);
    let block = |rows: &str, at: usize| {
        let forward = format!("flatten(common_neighbors({rows}, 1))[{at}:{}]", at + 1);
        probed(&sandbox, &forward, &["sampler.events.batch_size=1"])
    };
    let found =
        ["1 + 0 * degree", "1 / maximum(degree, 1)", "1 / log(maximum(degree, 2))"].map(|it| block(it, 2)[5]);
    assert_near(&found, &[2.0, 1.0 / 2.0 + 1.0 / 3.0, 1.0 / 2f64.ln() + 1.0 / 3f64.ln()], 1e-6);
    assert_eq!(block("1 + 0 * degree", 0)[5..], [0.0, 1.0]);
}

#[test]
fn a_table_of_slots_stays_small_and_hides_its_own_batch() {
    let sandbox = with_events(&random_events(13, 400));
    let sampler = "sampler.events={batch_size: 50, pick: forward_edge, neighbors: 4}";
    let seen = probed(&sandbox, "head(sum_in(1 + 0 * age))", &[sampler]);
    assert_eq!((&seen[..50], seen.iter().copied().fold(0.0, f64::max)), (&[0.0; 50][..], 4.0));
}

#[test]
fn a_kernel_of_zero_hides_the_events() {
    let sandbox = with_events(&[""]);
    let differ = |sigma: &str| {
        let model = format!(
            "model=[embedding: 4, temporal_attention: {{out: 4, kernel: laplace, sigma: {sigma}}}, dot]"
        );
        let [one, other] = [1, 7].map(|it| {
            write_events(
                &sandbox,
                "events.csv",
                &[&format!("a,b,1,{it}"), &format!("a,c,{},2", it + 1), "a,b,9,0"],
            );
            untrained(&sandbox, &[&model])
        });
        one != other
    };
    assert!(differ("5") && !differ("1.0e-6"));
}

#[test]
fn kernels_have_their_values_and_a_flat_one_changes_nothing() {
    let sandbox = with_events(&["a,b,0,1", "a,b,3,1", "a,b,9,1"]);
    for (kernel, at_twice) in [("laplace", -2f64), ("rbf", -4.0)] {
        let weights = probed(&sandbox, &format!("time_kernel(pair_age, \"{kernel}\", 3)"), &[]);
        assert_near(&weights, &[1.0, (-1f64).exp(), at_twice.exp()], 1e-6);
    }
    let mut events = random_events(9, 100);
    write_events(&sandbox, "events.csv", &events);
    let flat = TGN.replace("dropout: 0", "dropout: 0, kernel: laplace, sigma: 1.0e30");
    assert_near(
        &numbers(&sandbox.result(&[&flat])["losses"]),
        &numbers(&sandbox.result(&[TGN])["losses"]),
        1e-6,
    );

    let [layer, model] = probe("record(\"sigma\", gap_deviation)\npair_count");
    let sigma = sandbox.result(&[&layer, &model])["recorded"]["sigma"].take();
    events[99] = "1,2,99999,0".into();
    write_events(&sandbox, "events.csv", &events);
    assert_eq!(sandbox.result(&[&layer, &model])["recorded"]["sigma"], sigma);
}

#[test]
fn keat_has_the_published_parameters_and_a_second_time_encoding() {
    let features = format!("\"[{}]\"", ["0.5"; 172].join(","));
    let sandbox = with_events(&Vec::from_iter((0..20).map(|time| format!("a,b,{time},{features}"))));
    let model = "model=[memory, temporal_attention: {merge: skip, kernel: laplace}, pair_concat]";
    assert!(sandbox.on_spec(&["explain"], &[model]).succeeds().stdout.contains("260,501 parameters"));
}

#[test]
fn nlb_without_slots_scores_by_its_status() {
    let sandbox = with_events(&random_events(10, 50));
    let scores = untrained(
        &sandbox,
        &["model=[nlb: 8, pair_concat]", "sampler.events={batch_size: 4, pick: forward_edge, neighbors: 0}"],
    );
    assert!(scores.iter().all(|score| score.is_finite()) && scores[40] != scores[41]);
}

#[test]
fn a_retentive_state_is_a_gated_sum_and_diffuses_only_forward_in_time() {
    let one = "sampler.events={batch_size: 1, neighbors: 1}";
    let sandbox = with_events(&["a,b,0,1", "a,b,1,1", "a,b,2,1", "a,b,3,1"]);
    let states = probed(
        &sandbox,
        "h = linear(x, 4)\nz, state = retention(h, h, h, 1, 2)\nhead(sum(flatten(state)))",
        &[one],
    );
    assert_near(&Vec::from_iter(states.iter().map(|state| state / states[1])), &[0.0, 1.0, 1.5, 1.75], 1e-5);

    let reaches_c = |[first, second]: [u32; 2]| {
        let [low, high] = [0, 5].map(|feature| {
            write_events(
                &sandbox,
                "events.csv",
                &[&format!("a,b,{first},{feature}"), &format!("b,c,{second},1"), "c,d,3,1"],
            );
            untrained(&sandbox, &["model=[dsrd: {out: 8, heads: 2}, pair_concat]", one])[2]
        });
        low != high
    };
    assert!(reaches_c([1, 2]) && !reaches_c([2, 1]));
}

#[test]
fn a_summed_inflow_is_the_weighted_mean_over_a_node_s_last_batch() {
    // `below` is the sender's number. With `x` at 0 and no features, only the inflow depends on it.
    let sandbox = with_events(&["1,0,0,0", "4,4,1,0", "2,0,2,0", "3,0,5,0", "0,4,6,0", "4,4,7,0", "0,4,8,0"]);
    sandbox.write("nodes.csv", "id,features\n0,0\n1,1\n2,2\n3,3\n4,0\n");
    let stored = |scale: u32| {
        let forward = format!(
            "h = 0 * x * ones([2])\nz, state = retention(h, h, {scale} * x * ones([1, 2, 2]), 2, 1, events=\"sum\")\n\
             head(mean(flatten(state)))"
        );
        probed(&sandbox, &forward, &["dataset.nodes=nodes.csv", "sampler.events.batch_size=2"])[6]
    };
    // Each batch's inflow is halved by the gate once more than the next one's. An event 3 earlier weighs 4^(-2δ).
    let earlier = 4f64.powf(-2.0 * (-2.25f64).exp().ln_1p());
    let inflows = [1.0, (2.0 * earlier + 3.0) / (earlier + 1.0)];
    assert_near(&[stored(1) - stored(0)], &[inflows[0] / 4.0 + inflows[1] / 2.0], 1e-5);
}

#[test]
fn a_token_has_the_time_since_the_stream_began() {
    let sandbox = with_events(&["a,b,10,0", "a,b,13,0", "a,b,17,0"]);
    let times = probed(&sandbox, "sum_pool(of_events(history(\"head\", 8), \"time\"))", &[]);
    assert_eq!(times, [0.0, 3.0, 7.0 + 3.0]);
}

#[test]
fn a_softmax_over_all_items_starts_at_the_logarithm_of_their_number() {
    let sandbox = with_events(&random_events(15, 200));
    let first_loss = |keys: &str| {
        let model =
            format!("model=[easydgl: {{out: 8, length: 4, depth: 1, likelihood: 0, bias: learned, {keys}}}]");
        numbers(
            &sandbox.result(&[&model, "train.optimizer.adam.lr=0", "sampler.events.batch_size=200"])["losses"],
        )[0]
    };
    // The items' rows start near 0, so all 20 are about as likely.
    let added =
        [first_loss("negatives: all"), first_loss("negatives: one")].map(|it| it - first_loss("mask: 0"));
    assert_near(&added, &[20f64.ln(), 2f64.ln()], 0.03);
}

#[test]
fn easydgl_reads_a_masked_position_s_label_in_training_and_never_in_evaluation() {
    let mut below = dice(4);
    let rows =
        String::from_iter((0..600).map(|at| format!("{},{},{at},{}\n", below(20), below(20), below(2))));
    let sandbox = with_events(&random_events(17, 10));
    sandbox.write("events.csv", &format!("src,dst,time,label\n{rows}"));
    let [told, untold] = [true, false].map(|embeds| {
        let keys = format!(
            "predicts: classes, out: 8, length: 2, depth: 1, likelihood: 0, mask: 0.9, embed_labels: {embeds}"
        );
        let model = format!("model=[easydgl: {{{keys}}}]");
        sandbox.result(&["task=temporal_node_classification", &model, "train.epochs=4", "train.monitor=auc"])
    });
    // The labels are random, so only their embeddings can bring the loss under log 2.
    let last_loss = |result: &Value| numbers(&result["losses"])[3];
    assert!(last_loss(&told) < 0.3 && last_loss(&untold) > 0.6, "{told} {untold}");
    assert!(told["metrics"]["test"]["auc"].as_f64().unwrap() < 0.7);
}

#[test]
fn the_calendar_of_the_score_s_own_time_reaches_the_first_layer() {
    let sandbox = with_events(&random_events(16, 100));
    let nodes =
        String::from_iter((0..20).map(|id| format!("{id},\"[{}, {}]\"\n", id % 5 - 2, id / 5 * 2 - 3)));
    sandbox.write("nodes.csv", &format!("id,features\n{nodes}"));
    let [weekly, other] = [7, 13].map(|period| {
        let model = format!("model=[easydgl: {{out: 8, length: 4, depth: 1, groups: 3, period: {period}}}]");
        untrained(&sandbox, &[&model, "dataset.nodes=nodes.csv"])
    });
    assert!(weekly.iter().zip(other).any(|(weekly, other)| (weekly - other).abs() > 1e-4));
}

#[test]
fn constant_intensities_have_the_likelihood_of_a_poisson_process() {
    let sandbox = with_events(&["a,b,0,0", "a,b,1,1", "a,b,3,0", "a,b,6,0"]);
    let forward = "tokens = history(\"head\", 8)\nkind = of_events(tokens, \"edge_features\")\n\
        sum_pool(event_likelihood(concat(0.5 * tokens, 2 * tokens), concat(1 - kind, kind), of_events(tokens, \"gap\")))";
    assert_near(&probed(&sandbox, forward, &[])[3..], &[2.0 * 0.5f64.ln() + 2f64.ln() - 2.5 * 6.0], 1e-6);
}

#[test]
fn the_likelihood_alone_recovers_poisson_rates() {
    let (mut below, mut time, mut counts) = (dice(0), 0.0, [0.0; 2]);
    let event = |_| {
        let kind = usize::from(below(5) > 0);
        time -= ((1 + below(1 << 20)) as f64 / f64::from(1 << 20)).ln() / 2.5;
        counts[kind] += 1.0;
        format!("a,b,{time},{kind}")
    };
    let sandbox = with_events(&Vec::from_iter((0..5000).map(event)));
    let [layer, model] = probe(
        "tokens = history(\"head\", 8)\nkind = of_events(tokens, \"edge_features\")\nrates = exp(w)\n\
         record(\"slow\", rates[:1])\nrecord(\"fast\", rates[1:])\n\
         each = event_likelihood(rates * tokens, concat(1 - kind, kind), of_events(tokens, \"gap\"))\n\
         if training:\n    add_loss(-mean_rows(sum_pool(each)))\n0 * pair_count",
    );
    let settings = [
        "layers.probe.params.w={shape: [2], init: zeros}",
        "train={epochs: 40, optimizer: {sgd: {lr: 0.15}}}",
        "sampler.events.batch_size=5000",
        ALL_TRAIN,
    ];
    let recorded = sandbox.result(&[&settings[..], &[&layer, &model]].concat())["recorded"].take();
    let share = |name: &str, count: f64| recorded[name].as_f64().unwrap() / (count / time);
    assert_near(&[share("slow", counts[0]), share("fast", counts[1])], &[1.0; 2], 0.02);
}

#[test]
fn a_masked_key_reaches_no_other_token() {
    let sandbox = with_events(&random_events(11, 60));
    let change = |visible: &str| {
        let forward = format!(
            "tokens = history(\"head\", 4)\nedited = of_events(tokens, \"position\") == 1\n\
             def attend(h):\n    new, rates = intensity_attention(h, concat(tokens, 0 * tokens), tokens, {visible})\n    new\n\
             h = linear(of_events(tokens, \"age\"), 4)\nsum_pool(sum(abs(attend(h + edited) - attend(h))) * (1 - edited))"
        );
        probed(&sandbox, &forward, &[]).into_iter().sum::<f64>()
    };
    assert!(change("1 - edited") == 0.0 && change("tokens") > 0.0);
}
