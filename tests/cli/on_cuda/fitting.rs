//! Plans that outgrow the emulated device, and the choice of a device.

use std::process::Command;

use super::{ON_CUDA, assert_agrees, command, result, run};
use crate::support::{GCN, Outcome, Sandbox, assert_near};

#[test]
#[ignore = "needs scripts/with-emulated-cuda"]
fn a_plan_that_does_not_fit_is_refused() {
    let sandbox = Sandbox::with_spec(GCN);
    let mut command = run(&sandbox, &[ON_CUDA, "dataset.generate={nodes: 4000, features: 1000}"]);
    let advice = ["the plan needs about", "features 15", "use narrower layers"];
    Outcome::of(command.env("GNNC_EMULATOR_MEMORY", "10000000")).refuses(&advice);
    Outcome::of(&mut run(&sandbox, &["run.device=cuda:7"])).refuses(&["there is no device 7"]);
}

#[test]
#[ignore = "needs scripts/with-emulated-cuda"]
fn auto_takes_a_device_only_if_it_passes_the_doctors_check() {
    let sandbox = Sandbox::with_spec(GCN);
    let diagnosis = result(command(&sandbox, &["doctor", "--json"], &[]));
    assert!(diagnosis["devices"][0]["check"]["comparison"]["difference"].as_f64().unwrap() < 2e-4);
    assert!(diagnosis["libraries"].as_array().unwrap().iter().all(|library| library["version"].is_string()));
    let picked = Outcome::of(&mut run(&sandbox, &[])).succeeds().says(&["`device: auto` picked cuda:0"]);
    assert_eq!(picked.json()["device"], diagnosis["auto"]);

    let on_a_full_device = |mut command: Command| Outcome::of(command.env("GNNC_EMULATOR_MEMORY", "100000"));
    on_a_full_device(command(&sandbox, &["doctor"], &[])).exits(1).says(&["cuda:0 failed its check"]);
    on_a_full_device(run(&sandbox, &[]))
        .succeeds()
        .says(&["`device: auto` picked cpu", "cuda:0 cannot be used"]);
}

#[test]
#[ignore = "needs scripts/with-emulated-cuda"]
fn auto_takes_the_cpu_for_a_plan_that_does_not_fit() {
    let sandbox = Sandbox::with_spec(GCN);
    let mut command = run(&sandbox, &["dataset.generate={nodes: 8000, features: 1000}"]);
    let outcome = Outcome::of(command.env("GNNC_EMULATOR_MEMORY", "30000000")).succeeds();
    let result = outcome.says(&["`device: auto` picked cpu", "because the plan needs about"]).json();
    assert!(result["device"].as_str().unwrap().starts_with("cpu"));
}

#[test]
#[ignore = "needs scripts/with-emulated-cuda"]
fn features_four_times_the_devices_memory_are_trained_on_evaluated_and_predicted_from() {
    let sandbox = Sandbox::with_spec(GCN);
    let settings = [
        "dataset.generate={nodes: 16000, edges: 32000, features: 1024, classes: 3, train: 0.01}",
        "model=[sage: 4, relu, sage: classes]",
        "sampler.neighbor={fanout: [2, 2], batch_size: 16}",
        "train={epochs: 2, eval_every: 2}",
    ];
    let on_a_small_device = |mut command: Command| {
        command.env("GNNC_EMULATOR_MEMORY", (16000 * 1024).to_string());
        command
    };
    let train = |out: &[&str], device: &str| {
        let args = [&["run", "--json", "spec.yaml"], out].concat();
        on_a_small_device(command(&sandbox, &args, &[&settings[..], &[device]].concat()))
    };
    let trained = assert_agrees("cpu", |device| train(&[], device));
    let expected = result(train(&["--out", "out"], "run.device=cpu"));
    let test_loss = |result: &serde_json::Value| [result["metrics"]["test"]["loss"].as_f64().unwrap()];
    assert_near(&test_loss(&trained), &test_loss(&expected), 1e-4);

    for output in [&[][..], &["--embeddings"]] {
        let [found, expected] = [ON_CUDA, "run.device=cpu"].map(|device| {
            let predict = command(&sandbox, &[&["predict", "out"], output].concat(), &[device]);
            let table = Outcome::of(&mut on_a_small_device(predict)).succeeds().stdout;
            Vec::from_iter(
                table.split([',', '\n', '"', '[', ']']).filter_map(|cell| cell.trim().parse().ok()),
            )
        });
        assert!(found.len() >= 2 * 16000);
        assert_near(&found, &expected, 1e-3);
    }
}

#[test]
#[ignore = "needs scripts/with-emulated-cuda"]
fn pieces_leave_room_for_hidden_rows_that_only_the_device_stores() {
    let sandbox = Sandbox::with_spec(GCN);
    let settings = [
        "dataset.generate={nodes: 12000, edges: 12000, features: 8, classes: 3, train: 0.01}",
        "model=[gcn: 512, relu, gcn: classes]",
        "sampler.neighbor={fanout: [2, 2], batch_size: 16}",
        "train={epochs: 2, eval_every: 2}",
    ];
    assert_agrees("cpu", |device| {
        let mut command = run(&sandbox, &[&settings[..], &[device]].concat());
        command.env("GNNC_EMULATOR_MEMORY", "20000000");
        command
    });
}
