//! The public Rust API, called in this process and compared with the command line.

#[path = "../../examples/in_memory.rs"]
#[expect(dead_code, reason = "only the example's spec and tables are used")]
mod example;

use std::num::NonZeroUsize;
use std::sync::{Arc, Barrier, Mutex};
use std::{fs, thread};

use arrow_array::RecordBatch;
use gnnc::{
    CancelToken, Error, Experiment, ExplainOptions, FitOptions, LockOptions, Message, Model, Output,
    PredictOptions, Predictions, Predictor, Progress, Run, Session, Spec,
};

use crate::shipped::files;
use crate::support::{GCN, SAMPLED, Sandbox, repository};

fn session() -> Session {
    Session::new().without_cache()
}

/// A spec that keeps to the CPU, as the sandbox's commands do.
fn spec_in(sandbox: &Sandbox, yaml: &str) -> Spec {
    Spec::from_yaml_in(yaml, sandbox.path("")).with_override("run.device=cpu")
}

fn table(name: &str) -> RecordBatch {
    example::tables().unwrap().into_iter().find(|table| table.0 == name).unwrap().1
}

fn example_in_memory(sandbox: &Sandbox) -> Spec {
    let tables = example::tables().unwrap().into_iter();
    tables.fold(spec_in(sandbox, example::SPEC), |spec, (name, batch)| spec.with_table(name, [batch]))
}

/// A sandbox whose `spec.yaml` is the example's, with its tables as Parquet files.
fn example_as_files() -> Sandbox {
    let sandbox = Sandbox::new();
    let mut spec = example::SPEC.to_owned();
    for (name, batch) in example::tables().unwrap() {
        write_batch(&sandbox, &format!("{name}.parquet"), &batch);
        spec = spec.replace(name, &format!("{name}.parquet"));
    }
    sandbox.write("spec.yaml", &spec);
    sandbox
}

fn write_batch(sandbox: &Sandbox, name: &str, batch: &RecordBatch) {
    let names = batch.schema_ref().fields().iter().map(|field| field.name().as_str());
    sandbox.write_table(name, &Vec::from_iter(names.zip(batch.columns().iter().cloned())));
}

fn csv(predictions: &Predictions) -> String {
    let mut text = Vec::new();
    predictions.write_csv_to(&mut text).unwrap();
    String::from_utf8(text).unwrap()
}

fn predicted(model: &Model, options: &PredictOptions) -> String {
    csv(&session().predictor(model, options).unwrap().predict().unwrap())
}

#[track_caller]
fn assert_data_error<T: std::fmt::Debug>(outcome: Result<T, Error>, phrase: &str) {
    assert!(matches!(&outcome, Err(Error::Data { message, .. }) if message.contains(phrase)), "{outcome:?}");
}

#[test]
fn the_example_in_memory_gives_the_digest_and_predictions_of_the_command_line_and_writes_nothing() {
    let (files, empty) = (example_as_files(), Sandbox::new());
    let run = session().fit(&example_in_memory(&empty), FitOptions::new()).unwrap();
    assert_eq!(run.digest(), files.run_into("out", &[])["digest"]);
    assert!(run.test_scores()["accuracy"] > 0.8 && run.folder().is_none(), "{run}");

    let mut predictor = session().predictor(&run.model().unwrap(), &PredictOptions::new()).unwrap();
    let first = predictor.predict().unwrap();
    assert_eq!(csv(&first), files.gnnc(&["predict", "out"]).succeeds().stdout);
    for _ in 0..20 {
        assert_eq!(predictor.predict().unwrap().to_batches().unwrap(), first.to_batches().unwrap());
    }
    assert_eq!(empty.list(""), [""; 0]);
}

#[test]
fn how_a_table_is_cut_into_batches_changes_nothing() {
    let (sandbox, people) = (Sandbox::new(), table("people"));
    let pieces = [people.slice(0, 7), people.slice(7, 0), people.slice(7, people.num_rows() - 7)];
    let specs = [example_in_memory(&sandbox), example_in_memory(&sandbox).with_table("people", pieces)];
    let [whole, cut] = specs.map(|spec| session().fit(&spec, FitOptions::new()).unwrap());
    assert_eq!(whole.digest(), cut.digest());
}

#[test]
fn a_model_predicts_on_other_tables_from_memory_and_from_its_folder() {
    let (files, sandbox) = (example_as_files(), Sandbox::new());
    let (people, friendships) =
        (table("people").project(&[0, 1, 2]).unwrap(), table("friendships").slice(0, 100));
    write_batch(&files, "later/people.parquet", &people);
    write_batch(&files, "later/friendships.parquet", &friendships);
    files.run_into("out", &[]);
    let expected = files.gnnc(&["predict", "out", "--data", "later", "--probabilities"]).succeeds().stdout;

    let spec = example_in_memory(&sandbox);
    let in_memory = session().fit(&spec, FitOptions::new()).unwrap().model().unwrap();
    let saved = session().fit(&spec, FitOptions::new().with_folder(sandbox.path("out"))).unwrap();
    let options =
        PredictOptions::new().with_output(Output::Probabilities).with_table("friendships", [friendships]);
    // A model that a fit gave still has the training tables, and a loaded one needs them all.
    assert_eq!(predicted(&in_memory, &options), expected);
    assert_eq!(predicted(&saved.model().unwrap(), &options), expected);
    let loaded = session().load(sandbox.path("out")).unwrap();
    assert_data_error(session().predictor(&loaded, &options), "people");
    assert_eq!(predicted(&loaded, &options.with_table("people", [people])), expected);
}

#[test]
fn each_run_of_a_sweeps_best_point_has_the_same_model_in_memory_and_in_a_folder() {
    let sandbox = Sandbox::new();
    let spec = spec_in(&sandbox, GCN)
        .with_override("train.seed=[0, 1]")
        .with_override("sweep.grid={model.0.gcn.out: [2, 8]}");
    let experiment = session().compile(&spec).unwrap();
    let runs = [FitOptions::new(), FitOptions::new().with_folder(sandbox.path("out"))]
        .map(|it| experiment.fit(it).unwrap());
    let outputs = runs
        .each_ref()
        .map(|run| [0, 1].map(|at| predicted(&run.nth_model(at).unwrap(), &PredictOptions::new())));
    assert_eq!(outputs[0], outputs[1]);
    assert_ne!(outputs[0][0], outputs[0][1]);
    assert_eq!(outputs[0][0], sandbox.gnnc(&["predict", "out"]).succeeds().stdout);
    runs.iter().for_each(|run| assert_data_error(run.nth_model(2), "no run 2"));
}

#[test]
fn a_cancelled_fit_resumes_to_the_same_digest() {
    let (sandbox, session) = (Sandbox::with_spec(GCN), session());
    let (spec, token) = (spec_in(&sandbox, GCN).with_override(SAMPLED), session.cancel_token());
    let into_folder = || FitOptions::new().with_folder(sandbox.path("out"));
    let stopping = into_folder().on_progress(|progress| {
        if let Progress::Epoch { epoch: 2, .. } = progress {
            token.cancel();
        }
    });
    assert!(matches!(session.fit(&spec, stopping), Err(Error::Cancelled)));
    assert!(matches!(session.fit(&spec, FitOptions::new()), Err(Error::Cancelled)));

    token.reset();
    assert_data_error(session.fit(&spec, into_folder()), "is not empty");
    let run = session.fit(&spec, into_folder().with_resume(true)).unwrap();
    assert_eq!(run.to_json()["resumed_from_epoch"], 2);
    assert_eq!(run.digest(), sandbox.result(&[SAMPLED])["digest"]);
}

#[test]
fn two_sessions_train_at_once_and_cancelling_one_leaves_the_other() {
    let sandbox = Sandbox::with_spec(GCN);
    let (spec, both_training) = (spec_in(&sandbox, GCN).with_override(SAMPLED), Barrier::new(2));
    // Each fit waits for the other in its first two epochs, so they overlap whatever the scheduler does.
    let fit = |threads: usize, seed: u64, cancels: bool| {
        let session = Session::new().with_cache(sandbox.path(&format!("cache-{seed}")));
        let session = session.with_threads(NonZeroUsize::new(threads).unwrap());
        let options = FitOptions::new().on_progress(|progress| {
            if let Progress::Epoch { epoch: epoch @ 1..=2, .. } = progress {
                if cancels && epoch == 2 {
                    session.cancel_token().cancel();
                }
                both_training.wait();
            }
        });
        session.fit(&spec.clone().with_override(format!("train.seed={seed}")), options)
    };
    let expected =
        [0, 1].map(|seed| sandbox.result(&[SAMPLED, &format!("train.seed={seed}")])["digest"].clone());
    for cancels in [false, true] {
        let (one, other) = thread::scope(|scope| {
            let other = scope.spawn(|| fit(2, 1, cancels));
            (fit(1, 0, false).unwrap(), other.join().unwrap())
        });
        assert_eq!(one.digest(), expected[0]);
        assert!(
            one.to_json()["device"].as_str().unwrap().ends_with(" 1 thread)"),
            "{}",
            one.to_json()["device"]
        );
        match other {
            Ok(other) => assert!(!cancels && other.digest() == expected[1]),
            Err(error) => assert!(cancels && matches!(error, Error::Cancelled), "{error}"),
        }
    }
}

#[test]
fn errors_say_whether_the_spec_the_data_or_the_run_is_at_fault() {
    let sandbox = Sandbox::new();
    let fit = |spec: Spec| session().fit(&spec, FitOptions::new());
    let Err(Error::Spec(mistakes)) = fit(spec_in(&sandbox, &GCN.replace("epochs", "epocs"))) else {
        panic!()
    };
    let [mistake] = &mistakes.to_vec()[..] else { panic!("{mistakes}") };
    assert_eq!(mistake.location.line, 10);
    assert!(mistake.help.as_ref().unwrap().starts_with("did you mean `epochs`?"), "{mistakes}");

    let diverging = fit(spec_in(&sandbox, GCN).with_override("train.optimizer={sgd: {lr: 1.0e+30}}"));
    assert!(matches!(diverging, Err(Error::Run { is_resumable: false, .. })), "{diverging:?}");

    let (spec, people) = (|| example_in_memory(&sandbox), table("people"));
    assert_data_error(fit(spec().with_table("persons", [people.clone()])), "`friendships`, `people`");
    assert_data_error(fit(spec().with_table("people", [])), "at least one batch");
    assert_data_error(fit(spec().with_table("people", [people.project(&[0, 1, 3]).unwrap()])), "hours");
    assert_data_error(session().fit(&spec(), FitOptions::new().with_resume(true)), "nothing to resume");
    assert_data_error(session().load(sandbox.path("")), "not a finished run");

    let model = fit(spec()).unwrap().model().unwrap();
    assert_data_error(
        session().predictor(&model, &PredictOptions::new().with_source_nodes(["1"])),
        "TopLinks",
    );
}

#[test]
fn a_lock_of_the_api_is_the_command_lines_and_covers_tables_in_memory() {
    let sandbox = Sandbox::with_spec(GCN);
    let spec = Spec::from_file(sandbox.path("spec.yaml")).with_override("run.device=cpu");
    session().lock(&spec, LockOptions::new(sandbox.path("own.lock"))).unwrap();
    sandbox.gnnc(&["lock", "spec.yaml"]).succeeds();
    assert_eq!(sandbox.read("own.lock"), sandbox.read("spec.lock"));

    let (spec, lock) = (example_in_memory(&sandbox), || LockOptions::new(sandbox.path("memory.lock")));
    // A file that a table in memory hides is no input.
    sandbox.write("people", "before");
    session().lock(&spec, lock()).unwrap();
    sandbox.write("people", "after");
    assert!(session().verify(&spec, lock()).unwrap().is_same());
    let fewer_edges = spec.clone().with_table("friendships", [table("friendships").slice(0, 500)]);
    let verdict = session().verify(&fewer_edges, lock()).unwrap();
    assert!(!verdict.is_same() && verdict.findings()[0].contains("other data"), "{verdict:?}");
    assert_data_error(session().verify_inputs(&spec, sandbox.path("memory.lock")), "in memory");
    assert_data_error(session().lock(&spec, lock().with_tolerance(f64::NAN)), "tolerance");
}

#[test]
fn explain_follows_a_table_that_changes_under_one_name() {
    let sandbox = Sandbox::new();
    let session = Session::new().with_cache(sandbox.path("cache"));
    let edges = |rows: usize| {
        let spec =
            example_in_memory(&sandbox).with_table("friendships", [table("friendships").slice(0, rows)]);
        session.explain(&spec, &ExplainOptions::new()).unwrap().to_json()["data"]["edges"].clone()
    };
    assert_eq!([edges(100), edges(200)], [200, 400]);
}

#[test]
fn notes_go_to_the_sessions_handler() {
    let (sandbox, notes) = (Sandbox::with_spec(GCN), Arc::new(Mutex::new(Vec::new())));
    sandbox.run_into("out", &["train.seed=[0, 1]"]);
    let heard = notes.clone();
    let session = session().on_message(move |message| {
        if let Message::Note(text) = message {
            heard.lock().unwrap().push(text.to_owned());
        }
    });
    session.load(sandbox.path("out")).unwrap();
    assert_eq!(*notes.lock().unwrap(), ["this folder holds 2 runs; using run-0"]);
}

/// A server or a Python module moves these between threads, so losing `Send` or `Sync` would break them.
const _: () = {
    const fn is_shareable<T: Send + Sync>() {}
    const fn is_movable<T: Send>() {}
    is_shareable::<(Session, CancelToken, Spec, Experiment, Run, Model, PredictOptions, Predictions, Error)>(
    );
    is_movable::<Predictor>();
};

/// The lines under `folder`, outside comments, that hold any of the phrases.
fn lines_with(folder: &str, skipped: &[&str], phrases: &[&str]) -> Vec<String> {
    let mut sources = files(&repository(folder), "rs");
    sources.retain(|path| !skipped.iter().any(|it| path.starts_with(repository(it))));
    assert!(sources.len() > 10);
    let mut found = Vec::new();
    for path in sources {
        let text = fs::read_to_string(&path).unwrap();
        let code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
        let hits = code.filter(|line| phrases.iter().any(|phrase| line.contains(phrase)));
        found.extend(hits.map(|line| format!("{}: {}", path.display(), line.trim())));
    }
    found
}

#[test]
fn the_command_line_uses_only_the_public_api() {
    let inner_crates = ["gnnc_runtime", "gnnc_store", "gnnc_planner", "gnnc_dsl", "gnnc_backend", "gnnc_ir"];
    assert_eq!(lines_with("src/cli", &[], &[&inner_crates[..], &["#[path"]].concat()), [""; 0]);
    assert!(!fs::read_to_string(repository("src/main.rs")).unwrap().contains("gnnc_"));
}

#[test]
fn the_library_leaves_the_process_and_its_streams_alone() {
    let effects = ["configure_process", "ProcessGroup::join", "signal_hook", "set_hook", "set_var", "exit("];
    let output = ["print!", "println!", "stdout()", "stderr()", "indicatif", "clap"];
    assert_eq!(lines_with("src", &["src/cli", "src/process.rs"], &[effects, output].concat()), [""; 0]);
}
