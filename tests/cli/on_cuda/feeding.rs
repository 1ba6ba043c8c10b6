//! What crosses between the host and the emulated device, and how often the host waits.

use super::{ON_CUDA, Trace, assert_agrees, result, run};
use crate::support::{GCN, Sandbox};

#[test]
#[ignore = "needs scripts/with-emulated-cuda"]
fn a_warm_step_replays_a_graph_allocates_nothing_and_returns_only_its_loss() {
    let sandbox = Sandbox::with_spec(GCN);
    let wide = ["dataset.generate.features=64", "model=[gcn: 64, relu, dropout: 0.5, gcn: classes]"];
    for (model, products) in
        [(&[][..], false), (&[&wide[..], &["dataset.generate.classes=12"]].concat(), true)]
    {
        let [short, long] = ["train.epochs=5", "train.epochs=6"].map(|epochs| {
            Trace::of(&sandbox, run(&sandbox, &[&[ON_CUDA, epochs, "train.eval_every=100"], model].concat()))
                .0
        });
        let more = |event| long.count(event) - short.count(event);
        println!("a warm step: {} kernels and {} products", more("launch"), more("blas"));
        assert_eq!([more("alloc"), more("host_alloc"), more("graph_launch"), more("d2h")], [0, 0, 1, 1]);
        assert_eq!(long.bytes("d2h") - short.bytes("d2h"), size_of::<f32>());
        assert!(long.bytes("h2d") - short.bytes("h2d") <= 32);
        assert!((1..=20).contains(&(more("launch") + more("blas"))));
        assert_eq!((more("blas") > 0, long.count("pageable")), (products, 0));
        assert_eq!(long.0.matches("launch update").count() - short.0.matches("launch update").count(), 1);
    }
}

#[test]
#[ignore = "needs scripts/with-emulated-cuda"]
fn one_bit_codes_and_the_row_cache_cut_what_an_epoch_sends() {
    const WIDTH: usize = 2048;
    let (sandbox, features) = (Sandbox::with_spec(GCN), format!("dataset.generate.features={WIDTH}"));
    let model =
        [ON_CUDA, "model=[sage: classes]", "sampler.neighbor={fanout: [3], batch_size: 60, macrobatch: 2}"];
    // All that the second epoch sends, with its indices and labels.
    let epoch = |codes: &[&str], cache: usize| {
        let [(short, _), (long, result)] = ["train.epochs=1", "train.epochs=2"].map(|epochs| {
            let mut command =
                run(&sandbox, &[&model[..], &[&features, epochs, "train.eval_every=9"], codes].concat());
            command.env("GNNC_CUDA_FEATURE_CACHE", cache.to_string());
            Trace::of(&sandbox, command)
        });
        (long.bytes("h2d") - short.bytes("h2d"), result["digest"].clone())
    };
    let (plain, digest) = epoch(&[], 0);
    let (one_bit, _) = epoch(&["cache.quantize={scalar: {bits: 1}}"], 0);
    let [half, all] = [150, 300].map(|rows| epoch(&[], rows * WIDTH * size_of::<f32>()));
    println!("an epoch sends {plain} bytes; {one_bit} in one bit; {} and {} with a cache", half.0, all.0);
    assert!(plain >= 25 * one_bit);
    assert!(half.0 < plain / 2 && all.0 < plain / 100);
    assert_eq!([&half.1, &all.1], [&digest; 2]);
}

#[test]
#[ignore = "needs scripts/with-emulated-cuda"]
fn the_device_caches_rows_of_features_that_are_on_disk() {
    let sandbox = Sandbox::with_spec(GCN);
    let model = [
        ON_CUDA,
        "dataset.generate.features=512",
        "model=[sage: classes]",
        "sampler.neighbor={fanout: [3], batch_size: 60, macrobatch: 1}",
        "train={epochs: 4, eval_every: 4}",
        "cache.disk.resident=0.5",
        "plan.force=[pack]",
    ];
    let [without, with] = ["0", "1000000000"].map(|cache| {
        let mut command = run(&sandbox, &model);
        command.env("GNNC_CUDA_FEATURE_CACHE", cache);
        let (trace, result) = Trace::of(&sandbox, command);
        (trace.bytes("h2d"), result["digest"].clone())
    });
    assert!(4 * with.0 < 3 * without.0 && with.1 == without.1, "{with:?} against {without:?}");
}

#[test]
#[ignore = "needs scripts/with-emulated-cuda"]
fn a_warm_sampled_step_sends_its_seeds_replays_a_graph_and_seldom_waits() {
    const STEPS: usize = 50;
    const SEEDS: usize = 16;
    let sandbox = Sandbox::with_spec(GCN);
    let sage = [
        "dataset.generate={nodes: 4000, features: 40, classes: 5, train: 0.2}",
        "model=[sage: 32, relu, dropout: 0.5, sage: classes]",
        "sampler.neighbor={fanout: [4, 3], batch_size: 16}",
        "train.eval_every=9",
    ];
    let of = |epochs, device| run(&sandbox, &[&sage[..], &[epochs, device]].concat());
    let [(short, _), (long, trained)] =
        ["train.epochs=1", "train.epochs=2"].map(|epochs| Trace::of(&sandbox, of(epochs, ON_CUDA)));
    let (more, sent) =
        (|event| long.count(event) - short.count(event), long.bytes("h2d") - short.bytes("h2d"));
    let [graphs, waits] = ["graph_launch", "wait"].map(more);
    println!("{STEPS} warm steps: {graphs} graphs, {waits} waits, and {} bytes each", sent / STEPS);
    assert!(10 * graphs >= 9 * STEPS && 16 * waits <= STEPS);
    // Beside its seeds, a step sends its random keys, its rates, its row counts and the places of its arrays.
    assert!(sent / STEPS <= 4 * SEEDS + 400 && !long.0.contains("launch assemble"));

    let on_cpu = result(of("train.epochs=2", "run.device=cpu"));
    for counter in ["edges_sampled", "aggregations"] {
        assert_eq!(trained["counters"][counter], on_cpu["counters"][counter]);
    }
    crate::support::assert_near(
        &super::numbers(&trained["losses"]),
        &super::numbers(&on_cpu["losses"]),
        1e-4,
    );
}

#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn the_device_and_any_number_of_threads_sample_alike() {
    let sandbox = Sandbox::with_spec(GCN);
    // A fan-out over 32 is drawn by another method, and a graph of over 256 nodes is sorted in two passes.
    let dense = [
        "dataset.generate={nodes: 300, edges: 9000, features: 8, classes: 3}",
        "sampler.neighbor={fanout: [40, 2], batch_size: 12, macrobatch: 2}",
        "train.epochs=2",
    ];
    let expected = assert_agrees("cpu", |device| run(&sandbox, &[&dense[..], &[device]].concat()));
    for threads in ["run.threads=1", "run.threads=4"] {
        let mut on_host = run(&sandbox, &[&dense[..], &[ON_CUDA, threads]].concat());
        on_host.env("GNNC_CUDA_FEATURE_CACHE", "0");
        assert_eq!(result(on_host)["digest"], expected["digest"]);
    }
}

#[test]
#[ignore = "needs scripts/with-emulated-cuda"]
fn node_memories_stay_on_the_device() {
    let events = Vec::from_iter((0..1000u32).map(|at| format!("{},{},{at},1", at * at % 7, at * 5 % 11)));
    let sandbox = crate::events::with_events(&events);
    let model =
        [ON_CUDA, "model=[memory: 8, pair_concat]", "sampler.events.batch_size=20", "train.eval_every=9"];
    let [short, long] = ["train.epochs=1", "train.epochs=2"]
        .map(|epochs| Trace::of(&sandbox, run(&sandbox, &[&model[..], &[epochs]].concat())).0);
    // The 35 steps of an epoch return their losses, and nothing else.
    assert_eq!(long.bytes("d2h") - short.bytes("d2h"), 35 * size_of::<f32>());
    assert!(long.count("wait") - short.count("wait") <= 2);
}

/// Nearly every end of a link is a node of its own, the last batch is short, and the batches' nodes are hashed.
#[test]
#[ignore = "needs CUDA, or scripts/with-emulated-cuda"]
fn the_device_samples_around_the_links_of_a_sparse_graph() {
    let sandbox = Sandbox::with_spec(
        "dataset: {generate: {nodes: 40000, edges: 700, features: 4}}\ntask: link_prediction\n\
         sampler: {neighbor: {fanout: [2], batch_size: 512}}\nmodel: [sage: 4, dot]\ntrain: {epochs: 2}\n",
    );
    assert_agrees("cpu", |device| run(&sandbox, &[device]));
}
