//! What editors and shells are given. `tests/tools` has the tests with a real language server.

use serde_json::json;

use crate::support::{GCN, Sandbox};

const CHECK: &[&str] = &["check", "--format", "json"];

#[test]
fn a_sound_spec_has_an_empty_list_of_mistakes() {
    let outcome = Sandbox::with_spec(GCN).on_spec(CHECK, &[]).succeeds();
    assert_eq!(outcome.json(), json!({"format": "gnnc-check", "version": 1, "mistakes": []}));
    assert_eq!(outcome.stderr, "");
}

#[test]
fn each_mistake_has_the_place_that_the_text_report_gives() {
    let spec = "\u{feff}dataset: {name: cora}\r\ntask: node_classification\r\nmodel: [rleu]\r\n\
                partition: {metis: {}} # é\r\nrun: {device: 'é🙂', thraeds: 2}\r\n";
    let sandbox = Sandbox::with_spec(spec);
    let found =
        sandbox.on_spec(CHECK, &["train.epochs=-1"]).exits(2).says(&["spec.yaml has 4 mistakes"]).json();
    let mistakes = found["mistakes"].as_array().unwrap();
    let places: Vec<_> = mistakes
        .iter()
        .map(|it| json!([it["file"], it["line"], it["column"], it["end_line"], it["end_column"]]))
        .collect();
    assert_eq!(
        json!(places),
        json!([
            ["spec.yaml", 3, 9, 3, 13],
            ["spec.yaml", 5, 15, 5, 19],
            ["spec.yaml", 5, 21, 5, 28],
            ["--set", 1, 14, 1, 16]
        ])
    );
    assert!(mistakes[0]["help"].as_str().unwrap().contains("did you mean `relu`"));

    let text = sandbox.on_spec(&["check"], &["train.epochs=-1"]);
    text.refuses(&[mistakes[0]["message"].as_str().unwrap(), "spec.yaml:3:9", "spec.yaml:5:21"]);
}

#[test]
fn a_mistake_in_a_layer_notes_where_the_layer_is_used() {
    let spec = "dataset: {name: cora}\ntask: node_classification\nmodel: [own]\n\
                layers:\n  own:\n    forward: |\n      h = x\n      h + src(h)\n";
    let found = Sandbox::with_spec(spec).on_spec(CHECK, &[]).exits(2).json();
    assert_eq!(found["mistakes"][0]["line"], 8);
    let notes = found["mistakes"][0]["notes"].as_array().unwrap();
    assert!(notes.iter().any(|note| note["line"] == 3 && note["column"] == 9), "{found}");
}

#[test]
fn a_mistake_in_an_extended_spec_names_that_file() {
    let sandbox = Sandbox::with_spec("extends: base.yaml");
    sandbox.write("base.yaml", &GCN.replace("epochs", "epocs"));
    let mistake = &sandbox.on_spec(CHECK, &[]).exits(2).json()["mistakes"][0];
    assert_eq!(json!([mistake["file"], mistake["line"], mistake["column"]]), json!(["base.yaml", 10, 3]));
}

#[test]
fn a_file_that_cannot_be_read_is_a_mistake_too() {
    let sandbox = Sandbox::new();
    sandbox.write("plan.json", r#"{"format": "gnnc-plan", "version": 99}"#);
    for (file, cause) in [("absent.yaml", "cannot read"), ("plan.json", "version 99")] {
        let found = sandbox.gnnc(&["check", file, "--format", "json"]).exits(2).json();
        let mistake = &found["mistakes"][0];
        assert_eq!((&mistake["file"], &mistake["line"]), (&json!(file), &json!(1)));
        assert!(mistake["message"].as_str().unwrap().contains(cause), "{found}");
    }
}

#[test]
fn every_shell_gets_a_script() {
    let sandbox = Sandbox::new();
    for shell in ["bash", "elvish", "fish", "powershell", "zsh"] {
        let script = sandbox.gnnc(&["completions", shell]).succeeds().stdout;
        assert!(script.contains("explain") && script.contains("kernels"), "{shell}");
    }
    sandbox.gnnc(&["completions", "cmd"]).refuses(&["bash"]);
}

#[cfg(target_os = "linux")]
#[test]
fn bash_completes_commands_and_values() {
    let sandbox = Sandbox::new();
    sandbox.write("gnnc.bash", &sandbox.gnnc(&["completions", "bash"]).succeeds().stdout);
    let script = r#"source gnnc.bash
        COMP_WORDS=(gnnc exp); COMP_CWORD=1; _gnnc gnnc exp gnnc; echo "${COMPREPLY[@]}"
        COMP_WORDS=(gnnc explain --format s); COMP_CWORD=3; _gnnc gnnc s --format; echo "${COMPREPLY[@]}""#;
    let mut bash = std::process::Command::new("bash");
    let outcome = crate::support::Outcome::of(bash.args(["-c", script]).current_dir(sandbox.path("")));
    assert_eq!(outcome.succeeds().stdout, "explain\nsvg\n");
}
