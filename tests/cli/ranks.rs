//! Several ranks on this machine, under Open MPI's `mpirun`. `--nocapture` prints the figures.

use std::fs;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use arrow_array::Array;
use serde_json::Value;

use crate::support::{GCN, Outcome, SAMPLED, Sandbox, example, floats, integers, strings};

const STALE: &str = "distributed.halo={stale: {variation: 0.3}}";
const AT_RANDOM: &str = "partition=random";
const RESUME: [&str; 7] = ["run", "spec.yaml", "--out", "out", "--resume", "--json", "--quiet"];

/// A launch of each call on its number of ranks, which talk through shared memory alone.
fn mpirun(sandbox: &Sandbox, calls: &[(usize, Command)]) -> Command {
    let mut launch = Command::new("mpirun");
    launch.current_dir(sandbox.path("")).stdin(Stdio::null());
    launch.args("--allow-run-as-root --oversubscribe --bind-to none --timeout 300".split(' '));
    launch.args("--mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo".split(' '));
    // Launches that share Open MPI's session folder race to make and to remove it.
    std::fs::create_dir_all(sandbox.path(".mpi")).unwrap();
    launch.env("OMPI_MCA_orte_tmpdir_base", sandbox.path(".mpi"));
    launch.args("--mca odls_base_sigkill_timeout 0".split(' '));
    for (at, (ranks, call)) in calls.iter().enumerate() {
        for (name, value) in call.get_envs() {
            _ = if let Some(value) = value { launch.env(name, value) } else { launch.env_remove(name) };
        }
        launch.args((at > 0).then_some(":")).args(["-n", &ranks.to_string()]);
        launch.arg(call.get_program()).args(call.get_args());
    }
    launch
}

fn call(sandbox: &Sandbox, args: &[&str], overrides: &[&str]) -> Command {
    let mut command = sandbox.command(args);
    command.args(overrides.iter().flat_map(|text| ["--set", text]));
    command
}

fn on_ranks(sandbox: &Sandbox, ranks: usize, args: &[&str], overrides: &[&str]) -> Outcome {
    Outcome::of(&mut mpirun(sandbox, &[(ranks, call(sandbox, args, overrides))]))
}

/// The same, where the ranks can see a GPU.
pub fn on_ranks_with_devices(sandbox: &Sandbox, ranks: usize, args: &[&str], overrides: &[&str]) -> Outcome {
    Outcome::of(
        mpirun(sandbox, &[(ranks, call(sandbox, args, overrides))]).env_remove("CUDA_VISIBLE_DEVICES"),
    )
}

/// Standard output must be one JSON value.
fn result(sandbox: &Sandbox, ranks: usize, overrides: &[&str]) -> Value {
    on_ranks(sandbox, ranks, &["run", "spec.yaml", "--json"], overrides).succeeds().json()
}

fn count(result: &Value, counter: &str) -> f64 {
    result["counters"][counter].as_f64().unwrap()
}

fn forecast(sandbox: &Sandbox, ranks: usize, overrides: &[&str]) -> Value {
    let args = ["explain", "--format", "json", "--ranks", &ranks.to_string()];
    sandbox.on_spec(&args, overrides).succeeds().json()["distribution"].take()
}

#[track_caller]
fn assert_same_losses(found: &Value, expected: &Value) {
    let losses = |result: &Value| serde_json::from_value::<Vec<f64>>(result["losses"].clone()).unwrap();
    let pairs = losses(found).into_iter().zip(losses(expected));
    let metric = if expected["metrics"]["test"]["loss"].is_null() { "accuracy" } else { "loss" };
    let scores = [found, expected].map(|it| it["metrics"]["test"][metric].as_f64().unwrap());
    let worst = pairs.chain([scores.into()]).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
    println!("losses differ by at most {worst:.1e}");
    assert!(worst <= 1e-4 && losses(found).len() == losses(expected).len(), "{found}\n{expected}");
}

#[track_caller]
fn assert_foretold(sandbox: &Sandbox, result: &Value, overrides: &[&str]) {
    let forecast = forecast(sandbox, result["ranks"].as_array().unwrap().len(), overrides);
    let ratio = forecast["bytes_sent"].as_f64().unwrap() / count(result, "bytes_sent");
    println!("the forecast is {ratio:.4} of the bytes sent");
    assert!((ratio - 1.0).abs() < 0.01, "{forecast}\n{result}");
}

/// The spec of `examples/custom_layer.yaml`, which has a layer of its own, at the size of [`GCN`].
fn with_own_layer() -> Sandbox {
    let layers = example("custom_layer.yaml");
    let layers = &layers[layers.find("\nlayers:").unwrap()..layers.find("\nmodel:").unwrap()];
    Sandbox::with_spec(&format!("{GCN}{layers}\n"))
}

#[test]
fn explain_shows_each_rank_without_a_launch() {
    let sandbox = Sandbox::with_spec(GCN);
    let text = sandbox.on_spec(&["explain", "--ranks", "3"], &[]).succeeds().stdout;
    assert!(text.contains("Ranks, estimated") && text.contains("from its owners"), "{text}");
    let ranks = forecast(&sandbox, 3, &["partition={metis: {parts: 6}}"])["ranks"].take();
    let nodes = ranks.as_array().unwrap().iter().map(|rank| rank["nodes"].as_u64().unwrap());
    assert_eq!((nodes.len(), nodes.sum::<u64>()), (3, 300));
    assert!(sandbox.on_spec(&["explain"], &[STALE]).succeeds().stdout.contains("`distributed` is unused"));
}

#[test]
fn what_ranks_cannot_run_is_refused_with_its_key() {
    let sandbox = Sandbox::with_spec(GCN);
    let refusals: [(&[&str], &str); 8] = [
        (&[SAMPLED, STALE], "`halo` has no effect with a sampler"),
        (&["distributed.scheduler={}"], "needs the `neighbor` sampler"),
        (&["distributed.halo={compress: 0.5}"], "at least 1"),
        (&["partition={random: {parts: 2}}"], "leaves some of the 4 ranks without one"),
        (&["task=link_prediction"], "only tasks on nodes"),
        (&["task={alignment: {perturb: {edges: 0.1}}}", "model=[gcn: 4]"], "this is `alignment`"),
        (&["sweep={grid: {train.epochs: [1, 2]}}"], "a sweep runs in one process"),
        (&["dataset.generate={nodes: 3, classes: 2, train: 0.4, val: 0.3}"], "without any"),
    ];
    for (overrides, phrase) in refusals {
        sandbox.on_spec(&["explain", "--ranks", "4"], overrides).refuses(&[phrase]);
    }
}

#[test]
fn a_launch_without_a_usable_library_is_an_error() {
    let sandbox = Sandbox::with_spec(GCN);
    let run = |size_variable: &str, library: &str| {
        Outcome::of(sandbox.command(&["run", "spec.yaml"]).env(size_variable, "4").env("GNNC_MPI", library))
    };
    for variable in ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"] {
        run(variable, "./missing.so").refuses(&["4 ranks were launched", "GNNC_MPI"]);
    }
    assert!(!sandbox.path("runs").exists());
    run("SLURM_STEP_NUM_TASKS", "none").succeeds();
}

#[test]
#[ignore = "needs Open MPI"]
fn ranks_train_models_by_type_and_relation_as_one_process_does() {
    let sandbox = crate::hetero::with_graph();
    for (encoder, hops, is_local) in crate::hetero::ENCODERS {
        let sampler = format!("sampler.neighbor={{fanout: {:?}, batch_size: 100}}", vec![1000; hops]);
        for sampler in [None, is_local.then_some(&*sampler)] {
            let model = crate::hetero::model(encoder);
            let keys = Vec::from_iter(model.iter().map(String::as_str).chain(sampler));
            println!("{keys:?}");
            assert_same_losses(&result(&sandbox, 2, &keys), &sandbox.result(&keys));
        }
    }
}

#[test]
#[ignore = "needs Open MPI"]
fn scaled_targets_and_their_baseline_are_the_same_on_ranks() {
    let sandbox = Sandbox::with_spec(GCN);
    let scaled = ["task={node_regression: {label: target, scale: min_max}}", "model.2=relu"];
    let (alone, shared) = (sandbox.result(&scaled), result(&sandbox, 2, &scaled));
    assert_same_losses(&shared, &alone);
    let [found, expected] = [&shared, &alone].map(|it| it["metrics"]["test"]["rmse"].as_f64().unwrap());
    assert!((found - expected).abs() < 1e-4 && shared["baseline"] == alone["baseline"], "{shared}\n{alone}");
}

#[test]
#[ignore = "needs Open MPI"]
fn the_whole_graph_trains_as_in_one_process() {
    let sandbox = with_own_layer();
    let cases: [(&[usize], &[&str]); 9] = [
        (&[2, 4], &[]),
        (&[2], &["task=node_embedding", "model=[cca_ssg: {body: [gcn: 4]}]"]),
        (&[2, 4], &["model=[dropout: 0.3, gat: {out: 4, heads: 2, dropout: 0.3}, elu, gat: classes]"]),
        (&[2, 4], &["model=[my_attention: 8, relu, my_attention: classes]", AT_RANDOM]),
        (
            &[3],
            &[
                "model=[sage: {out: 8, aggregate: max, bias: false}, batch_norm, sage: {out: classes, aggregate: lstm}]",
            ],
        ),
        (&[3], &["model=[embedding: 8, gin: 8, appnp, linear: classes]", "train.clip={norm: 0.1}"]),
        (&[3], &["task={node_regression: {label: target}}", "model=[sgc: 4, linear: 1]", "plan.disable=all"]),
        (
            &[2],
            &["model=[linear: 8, pgnn: {p: 1.5}, omega_gnn: {layers: 2, operator: gat}, linear: classes]"],
        ),
        (&[2], &["cache.quantize={scalar: {bits: 4}}", "partition={blocks: {parts: 4}}"]),
    ];
    for (counts, overrides) in cases {
        let alone = sandbox.result(overrides);
        for &ranks in counts {
            let together = result(&sandbox, ranks, overrides);
            assert_same_losses(&together, &alone);
            assert_foretold(&sandbox, &together, overrides);
            let held = |what: &str| {
                together["ranks"].as_array().unwrap().iter().map(|it| it[what].as_u64().unwrap()).sum::<u64>()
            };
            assert_eq!([&alone["data"]["nodes"], &alone["data"]["edges"]], [held("nodes"), held("edges")]);
        }
    }
}

#[test]
#[ignore = "needs Open MPI"]
fn one_folder_is_written_and_one_process_predicts_from_it() {
    let sandbox = Sandbox::with_spec(GCN);
    let overrides = ["model=[embedding: 8, gcn: classes]", "train.seed=[0, 1]"];
    let outcome = on_ranks(&sandbox, 3, &["run", "spec.yaml"], &overrides).succeeds();
    assert_eq!([outcome.stdout.matches("digest").count(), outcome.stderr.matches("run 2/2").count()], [1, 1]);
    assert_eq!(sandbox.list("runs"), ["spec-1"]);
    sandbox.gnnc(&["predict", "runs/spec-1/run-1", "-o", "again.parquet"]).succeeds();
    let [saved, again] =
        ["runs/spec-1/run-1/predictions.parquet", "again.parquet"].map(|it| sandbox.read_table(it));
    assert_eq!([&saved["id"], &saved["prediction"]], [&again["id"], &again["prediction"]]);
    assert_eq!(saved["id"].len(), 300);

    on_ranks(&sandbox, 2, &["lock", "spec.yaml"], &[]).succeeds();
    assert!(on_ranks(&sandbox, 2, &["verify", "spec.yaml"], &[]).succeeds().stdout.contains("the same bits"));
    assert!(sandbox.gnnc(&["verify", "spec.yaml"]).succeeds().stdout.contains("2 ranks"));
}

#[test]
#[ignore = "needs Open MPI"]
fn the_ranks_batches_give_the_gradient_of_their_union() {
    let sandbox = with_own_layer();
    // Sparse features, weighted and repeated edges, self loops, and training nodes that leave a rank without any.
    let column = |at: i64| floats((0..40).map(move |node| f32::from(node % 30 == at)));
    let names: Vec<String> = (0..30).map(|at| format!("x{at}")).collect();
    let mut nodes: Vec<_> = (0..).zip(&names).map(|(at, name)| (name.as_str(), column(at))).collect();
    let split = |node: usize| ["train", "val", "test"][if node < 2 { 0 } else { 1 + node % 2 }];
    nodes.extend([("id", integers(0..40)), ("label", integers((0..40).map(|node| node / 2 % 2 + node % 2)))]);
    nodes.push(("split", strings((0..40).map(split))));
    sandbox.write_table("data/nodes.parquet", &nodes);
    let [src, dst] = [7, 3].map(|step| integers((0..150).map(move |edge| (edge * step + edge / 50) % 40)));
    let weight = floats((0..150).map(|edge| 1.0 + (edge % 4) as f32));
    sandbox.write_table("data/edges.parquet", &[("src", src), ("dst", dst), ("weight", weight)]);
    let small = format!("dataset={{path: data, features: {names:?}}}");

    let cases: [&[&str]; 4] = [
        &["model=[my_attention: 8, relu, dropout: 0.5, gcn: classes]"],
        &["model=[embedding: 8, sage: 8, sage: classes]", "sampler.neighbor.dense=true"],
        &["cache={aggregate: true, quantize: {vector: {width: 4, length: 16}}}"],
        &[&small, "model=[gcn: {out: 8, weighted: true}, relu, sage: classes]"],
    ];
    for case in cases {
        let overrides = [&["sampler.neighbor={fanout: [-1, -1], batch_size: 1000}"], case].concat();
        assert_same_losses(&result(&sandbox, 3, &overrides), &sandbox.result(&overrides));
    }
}

#[test]
#[ignore = "needs Open MPI"]
fn ranks_draw_by_relation() {
    // With all edges of some relations and none of another, a draw does not depend on who makes it.
    let overrides =
        ["sampler.neighbor={fanout: [-1, -1], per_relation: {rev_viewed: [0, -1], bought: [0, 0]}}"];
    let sandbox = crate::relations::shop();
    assert_same_losses(&result(&sandbox, 2, &overrides), &sandbox.result(&overrides));
}

#[test]
#[ignore = "needs Open MPI"]
fn evaluation_in_pieces_gives_the_outputs_of_one_process() {
    let sandbox =
        Sandbox::with_spec(&GCN.replace("nodes: 300", "nodes: 20000").replace("epochs: 4", "epochs: 0"));
    let overrides = [SAMPLED, AT_RANDOM, "model=[embedding: 8, gat: 8, dirichlet_energy, gcn: classes]"];
    let (together, alone) = (result(&sandbox, 3, &overrides), sandbox.result(&overrides));
    assert!(together["ranks"][0]["edges"].as_u64() > Some(gnnc_planner::PIECE.edges as u64));
    let [found, expected] =
        [1, 2].map(|run| sandbox.read_table(&format!("runs/spec-{run}/predictions.parquet")));
    assert_eq!([&found["id"], &found["prediction"]], [&expected["id"], &expected["prediction"]]);
    assert_same_losses(&together, &alone);
    let energy =
        |result: &Value| result["recorded"].as_object().unwrap().values().next().unwrap().as_f64().unwrap();
    assert!((energy(&together) / energy(&alone) - 1.0).abs() < 1e-4);
}

#[test]
#[ignore = "needs Open MPI"]
fn loading_changes_the_traffic_and_no_bit() {
    let sandbox =
        Sandbox::with_spec(&GCN.replace("nodes: 300", "nodes: 3000, homophily: 0.9, degrees: uniform"));
    let run = |more: &[&str]| result(&sandbox, 4, &[&[SAMPLED, "train.epochs=2", AT_RANDOM], more].concat());
    let [single, whole] = ["1", "epoch"].map(|size| run(&[&format!("sampler.neighbor.macrobatch={size}")]));
    let others = [
        run(&["sampler.neighbor.macrobatch=5", "cache.prefetch=0", "run.threads=2"]),
        run(&["sampler.neighbor.macrobatch=1", "distributed.scheduler={threshold: 0}"]),
    ];
    assert!(others.iter().chain([&whole]).all(|other| other["digest"] == single["digest"]));
    assert_eq!(others[1]["counters"]["remote_rows"], single["counters"]["remote_rows"]);
    let at_random = count(&single, "remote_rows");
    assert!((0.68..0.75).contains(&(at_random / count(&single, "feature_rows_fetched"))));
    // No rank fetches a row twice in an epoch.
    assert!(count(&whole, "remote_rows") <= 2.0 * 3.0 * 3000.0);
    for method in ["metis", "blocks", "streaming"] {
        let result = run(&["sampler.neighbor.macrobatch=1", &format!("partition={method}")]);
        assert!(count(&result, "remote_rows") < 0.9 * at_random, "{method}: {result}");
    }
}

#[test]
#[ignore = "needs Open MPI"]
fn each_halo_sends_what_it_says() {
    let sandbox = Sandbox::with_spec(&GCN.replace("epochs: 4", "epochs: 10"));
    let run = |halo: &str| {
        let overrides = [AT_RANDOM, &format!("distributed.halo={halo}")];
        let result = result(&sandbox, 3, &overrides);
        if !halo.contains("variation") {
            assert_foretold(&sandbox, &result, &overrides);
        }
        result
    };
    let (exact, alone) = (run("exact"), sandbox.result(&[]));
    for always in ["{stale: {fixed: 0}}", "{stale: {variation: 0}}", "{compress: 1}"] {
        assert_same_losses(&run(always), &alone);
    }
    let ranks = exact["ranks"].as_array().unwrap();
    let halo: f64 = ranks.iter().map(|rank| rank["halo"].as_f64().unwrap()).sum();
    // The second layer's rows travel in 4 of the 10 epochs, or in the first alone.
    for (rule, skipped) in [("{stale: {fixed: 2}}", 6.0), ("{stale: {variation: 1000}}", 9.0)] {
        let stale = run(rule);
        assert_eq!(count(&exact, "remote_rows") - count(&stale, "remote_rows"), skipped * halo);
        assert_eq!(stale["approximate"][0], "stale_halo");
        assert_ne!(stale["losses"][1], exact["losses"][1]);
    }
    let [none, annealed, stale, fresh] = ["none", "anneal", "{stale: {adaptive: 2}}", "{stale: {fixed: 0}}"]
        .map(|halo| count(&run(halo), "bytes_sent"));
    assert!(none < annealed && annealed < count(&exact, "bytes_sent") && stale < fresh);
}

#[test]
#[ignore = "needs Open MPI"]
fn stale_rows_meet_fresh_weights() {
    // The product narrows the rows, so an exact halo would take it first. Here only the features travel.
    let sandbox = Sandbox::with_spec(GCN);
    let model = ["model=[gcn: classes]", "dataset.generate.features=64", "plan.disable=[hoist]"];
    let stale = [&model[..], &[AT_RANDOM, "distributed.halo={stale: {fixed: 3}}"]].concat();
    assert_same_losses(&result(&sandbox, 2, &stale), &sandbox.result(&model));
}

/// Starts a long run, and gives the launcher and its ranks once there is a checkpoint.
#[cfg(target_os = "linux")]
fn under_way(sandbox: &Sandbox, overrides: &[&str]) -> (Child, Vec<String>) {
    let before = fs::read(sandbox.path("out/checkpoint")).ok();
    let overrides = [overrides, &["run.checkpoint_seconds=0"]].concat();
    let mut launch = mpirun(sandbox, &[(3, call(sandbox, &RESUME, &overrides))]);
    let mut launcher = launch.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    while fs::read(sandbox.path("out/checkpoint")).ok() == before {
        assert!(launcher.try_wait().unwrap().is_none(), "{:?}", launcher.wait_with_output());
        std::thread::sleep(Duration::from_millis(5));
    }
    std::thread::sleep(Duration::from_millis(30));
    let is_rank = |process: &String| {
        let status = fs::read_to_string(format!("/proc/{process}/status")).unwrap_or_default();
        status.contains(&format!("\nPPid:\t{}\n", launcher.id()))
    };
    let processes =
        fs::read_dir("/proc").unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let ranks = processes.filter(is_rank).collect();
    (launcher, ranks)
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs Open MPI"]
fn a_rank_that_is_stopped_or_killed_ends_the_job_and_the_run_resumes() {
    let sampled = [SAMPLED, "model=[embedding: 8, dropout: 0.5, sage: 8, sage: classes]", "train.epochs=150"];
    for overrides in [&sampled[..], &[STALE, "train.epochs=300"]] {
        let sandbox = Sandbox::with_spec(GCN);
        for (signal, message) in [("-TERM", "--resume --out out"), ("-KILL", "exited on signal 9")] {
            let (launcher, ranks) = under_way(&sandbox, overrides);
            Outcome::of(Command::new("sh").args(["-c", &format!("kill {signal} {}", ranks[2])])).succeeds();
            let output = launcher.wait_with_output().unwrap();
            let told = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
            assert!(!output.status.success() && told.contains(message), "{told}");
        }
        Outcome::of(&mut call(&sandbox, &RESUME, overrides)).refuses(&["its ranks were 3, and are 1"]);
        let resumed = on_ranks(&sandbox, 3, &RESUME, overrides).succeeds().json();
        let unbroken = result(&sandbox, 3, overrides);
        assert!(resumed["resumed_from_epoch"].as_u64() > Some(0));
        for field in ["digest", "metrics", "counters"] {
            assert_eq!(resumed[field], unbroken[field], "{field}");
        }
    }
}

#[test]
#[ignore = "needs Open MPI"]
fn a_rank_with_another_spec_or_other_data_ends_the_job() {
    let sandbox =
        Sandbox::with_spec(&GCN.replace("generate: {nodes: 300, features: 8, classes: 3}", "path: data"));
    sandbox.gnnc(&["data", "generate", "data"]).succeeds();
    sandbox.gnnc(&["data", "generate", "other", "--seed", "1"]).succeeds();
    let cases = [
        ("train.epochs=5", "rank 2 has another spec than rank 0\n  `train.epochs` was 4, and is 5"),
        ("dataset.path=other", "rank 2 has other data than rank 0"),
        ("dataset.path=missing", "rank 2 has failed"),
        ("train.epochs=many", "rank 2 has failed"),
    ];
    for (odd, message) in cases {
        let run = |overrides| call(&sandbox, &["run", "spec.yaml"], overrides);
        let outcome = Outcome::of(&mut mpirun(&sandbox, &[(2, run(&[])), (1, run(&[odd]))]));
        assert_eq!(outcome.exits(2).stderr.matches(message).count(), 1);
    }
    assert!(!sandbox.path("runs").exists());
    let diverged =
        on_ranks(&sandbox, 3, &["run", "spec.yaml"], &[SAMPLED, "train.optimizer={sgd: {lr: 1e30}}"]);
    assert_eq!(diverged.exits(1).stderr.matches("training diverged").count(), 1);
}

#[test]
#[ignore = "needs Open MPI and scripts/with-emulated-cuda"]
fn on_cuda_each_rank_takes_a_device() {
    let sandbox = Sandbox::with_spec(GCN);
    for overrides in [&[STALE][..], &[SAMPLED, "model=[embedding: 8, sage: 8, sage: classes]"]] {
        let mut on_device =
            call(&sandbox, &["run", "spec.yaml", "--json"], &[overrides, &["run.device=cuda"]].concat());
        on_device.env_remove("CUDA_VISIBLE_DEVICES").env("GNNC_EMULATOR_STATS", sandbox.path("trace"));
        let found = Outcome::of(&mut mpirun(&sandbox, &[(2, on_device)])).succeeds().json();
        assert!(found["device"].as_str().unwrap().starts_with("cuda:0"));
        for rank in 0..2 {
            let trace = sandbox.read(&format!("trace.{rank}"));
            let contexts = Vec::from_iter(trace.lines().filter(|line| line.starts_with("context")));
            assert!(contexts == [format!("context {rank}")] && trace.contains("launch"), "{contexts:?}");
        }
        assert_same_losses(&found, &result(&sandbox, 2, overrides));
    }
}

#[test]
#[ignore = "needs mpirun"]
fn ranks_share_a_stream_by_time() {
    let events = Vec::from_iter((0..100u32).map(|at| format!("{},{},{at},1", at * at % 7, at * 5 % 11)));
    let sandbox = crate::events::with_events(&events);
    // Without memories, a step on two spans is a step on both together.
    let plain = ["model=[temporal_attention: {out: 8, time: 4, dropout: 0}, pair_concat]", "train.epochs=4"];
    let shared = result(&sandbox, 2, &[&plain[..], &["sampler.events.batch_size=35"]].concat());
    assert_same_losses(&shared, &sandbox.result(&[&plain[..], &["sampler.events.batch_size=70"]].concat()));

    let tiger =
        ["model=[dual_memory: {out: 8, restarter: static, body: [temporal_attention: 8]}, pair_concat]"];
    let [first, second] = [3, 3].map(|ranks| result(&sandbox, ranks, &tiger));
    assert_eq!((&first["digest"], &first["approximate"][0]), (&second["digest"], &"time_chunks".into()));
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs Open MPI"]
fn a_run_on_events_resumes_on_as_many_ranks() {
    let events = Vec::from_iter((0..300u32).map(|at| format!("{},{},{at},1", at * at % 7, at * 5 % 11)));
    let sandbox = crate::events::with_events(&events);
    let overrides = ["model=[memory: 8, pair_concat]", "train.epochs=60"];
    let (launcher, ranks) = under_way(&sandbox, &overrides);
    Outcome::of(Command::new("sh").args(["-c", &format!("kill -TERM {}", ranks[0])])).succeeds();
    assert!(!launcher.wait_with_output().unwrap().status.success());
    Outcome::of(&mut call(&sandbox, &RESUME, &overrides)).refuses(&["its ranks were 3, and are 1"]);
    let resumed = on_ranks(&sandbox, 3, &RESUME, &overrides).succeeds().json();
    assert_eq!(resumed["digest"], result(&sandbox, 3, &overrides)["digest"]);
}
