//! `run.precision: bf16`.

use gnnc_backend::Simd;

use crate::support::{GCN, Outcome, SAMPLED, Sandbox, assert_near, numbers};

const BF16: &str = "run.precision=bf16";
const WIDE: [&str; 2] = [
    "dataset.generate={nodes: 700, features: 65, classes: 3}",
    "model=[linear: 96, gcn: 64, relu, dropout: 0.5, gat: {out: 16, heads: 4}, linear: classes]",
];

#[test]
fn it_is_flagged_and_stays_near_single_precision() {
    let sandbox = Sandbox::with_spec(GCN);
    let [exact, rounded, reference] = [&[][..], &[BF16], &[BF16, "run.device=reference"]]
        .map(|more| sandbox.result(&[&WIDE[..], more].concat()));
    assert_eq!(rounded["approximate"], serde_json::json!(["bf16"]));
    assert_ne!(rounded["losses"][0], exact["losses"][0]);
    assert_near(&numbers(&rounded["losses"]), &numbers(&exact["losses"]), 1e-2);
    assert_near(&numbers(&rounded["losses"])[..1], &numbers(&reference["losses"])[..1], 2e-5);
}

#[test]
fn it_has_the_same_bits_on_every_path_and_on_disk() {
    let sandbox = Sandbox::with_spec(GCN);
    for sampler in ["sampler=null", SAMPLED] {
        let sets = [WIDE[0], WIDE[1], BF16, sampler];
        sandbox.on_spec(&["lock"], &sets).succeeds();
        for (threads, path) in (1..).zip(Simd::available()) {
            let mut command =
                sandbox.command(&["verify", "spec.yaml", "--set", &format!("run.threads={threads}")]);
            Outcome::of(command.args(sets.iter().flat_map(|it| ["--set", it])).env("GNNC_SIMD", path.name()))
                .succeeds();
        }
    }
    let digest = |more| sandbox.result(&[WIDE[0], WIDE[1], BF16, SAMPLED, more])["digest"].take();
    assert_eq!(digest("cache.disk={}"), digest("cache={}"));
}

#[test]
fn a_lock_and_a_resumed_run_notice_it() {
    let sandbox = Sandbox::with_spec(GCN);
    sandbox.on_spec(&["lock"], &[]).succeeds();
    let moved = sandbox.on_spec(&["verify", "--quick"], &[BF16]).exits(1);
    assert!(format!("{}{}", moved.stdout, moved.stderr).contains("run.precision"), "{moved:?}");
    sandbox.run_into("out", &[]);
    sandbox.on_spec(&["run", "--out", "out", "--resume"], &[BF16]).refuses(&["run.precision"]);
}

#[test]
fn a_model_with_nothing_to_round_refuses_it() {
    let model = ["model=[embedding: classes]", BF16];
    Sandbox::with_spec(GCN).on_spec(&["run"], &model).refuses(&["no product", "remove the key"]);
}
