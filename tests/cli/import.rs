//! `gnnc data import` as a process: its messages, its memory, and being killed.

use std::fs::{self, File};
use std::process::{Child, Stdio};
use std::sync::Arc;
use std::time::Duration;

use arrow_array::{ArrayRef, FixedSizeListArray, Float32Array, RecordBatch};
use arrow_schema::{DataType, Field};
use parquet::arrow::ArrowWriter;
use parquet::file::properties::WriterProperties;

use crate::support::{Sandbox, integers, repository};

#[test]
fn an_import_says_what_it_guessed_and_overwrites_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("calls.csv", "caller;callee;weight\nann;bob;1,5\nbob;cy;2\n");
    let import = |more: &[&str]| sandbox.gnnc(&[&["data", "import", "calls.csv"], more].concat());
    let guess = "took `caller` and `callee` for the edges' ends";
    let manifest = import(&["out", "--json"]).succeeds().says(&[guess, "3 nodes, 2 edges"]).json();
    assert_eq!((&manifest["version"], &manifest["rows"]["edges"]), (&1.into(), &2.into()));
    assert_eq!(sandbox.list("out"), ["edges.parquet", "manifest.json", "nodes.parquet"]);
    import(&["out"]).refuses(&["out: already exists, and is never overwritten"]);
    import(&["both", "--direction", "undirected", "--src", "callee", "--dst", "caller"])
        .succeeds()
        .says(&["4 edges"]);
    import(&["new", "--memory", "1MB"]).refuses(&["at least 128 MiB"]);
    import(&["new", "--src", "calller", "--dst", "callee"]).refuses(&["did you mean `caller`?"]);
    sandbox.write("cut.zip", "PK\x03\x04");
    sandbox.gnnc(&["data", "import", "cut.zip", "new"]).refuses(&["cut.zip: the archive is damaged"]);
    assert_eq!(sandbox.list("."), ["both", "calls.csv", "cut.zip", "out"]);
}

/// 1 GB of edges with features, whose times are out of order, so that all of it has to be sorted.
#[test]
#[ignore = "needs Linux's /proc and 4 GB of disk"]
fn an_interrupted_import_stays_in_its_budget_and_starts_again() {
    const ROWS: i64 = 1 << 12;
    const BATCHES: i64 = 240;
    const WIDTH: usize = 256;
    let sandbox = Sandbox::new();
    let values = Float32Array::from_iter_values((0..ROWS as usize * WIDTH).map(|at| (at % 1001) as f32));
    let item = Arc::new(Field::new_list_field(DataType::Float32, true));
    let features: ArrayRef = Arc::new(FixedSizeListArray::new(item, WIDTH as i32, Arc::new(values), None));
    let batch = |index: i64| {
        let column = |step: i64| integers((index * ROWS..(index + 1) * ROWS).map(|row| row * step % 100_003));
        let columns = [column(3), column(7), column(7919), features.clone()];
        RecordBatch::try_from_iter(["src", "dst", "time", "features"].into_iter().zip(columns)).unwrap()
    };
    let plain =
        WriterProperties::builder().set_dictionary_enabled(false).set_max_row_group_row_count(Some(1 << 17));
    let file = File::create(sandbox.path("large.parquet")).unwrap();
    let mut writer = ArrowWriter::try_new(file, batch(0).schema(), Some(plain.build())).unwrap();
    (0..BATCHES).for_each(|index| writer.write(&batch(index)).unwrap());
    writer.close().unwrap();
    assert!(fs::metadata(sandbox.path("large.parquet")).unwrap().len() > 1_000_000_000);

    let start = || {
        let mut command = sandbox.command(&["data", "import", "large.parquet", "out", "--memory", "256MB"]);
        command.stderr(Stdio::null()).spawn().unwrap()
    };
    let has_nodes = |name: &String| sandbox.path(name).join("tables/nodes.parquet").exists();
    let mut first = start();
    peak_until(&mut first, || sandbox.list(".").iter().any(has_nodes));
    first.kill().unwrap();
    assert!(!first.wait().unwrap().success());
    assert!(!sandbox.path("out").exists());
    sandbox.gnnc(&["data", "info", "./out"]).refuses(&["out"]);

    let mut second = start();
    let peak = peak_until(&mut second, || false);
    assert!(second.wait().unwrap().success());
    assert!((1..=256_000_000).contains(&peak), "{peak} bytes");
    assert_eq!(sandbox.list("."), ["large.parquet", "out"]);
    let info = sandbox.gnnc(&["data", "info", "out", "--json"]).succeeds().json();
    assert_eq!((&info["nodes"], &info["edges"]), (&100_003.into(), &(ROWS * BATCHES).into()));
}

/// The most memory that the process has held when it ends, or when `is_time` says.
fn peak_until(process: &mut Child, is_time: impl Fn() -> bool) -> u64 {
    let mut peak = 0;
    while process.try_wait().unwrap().is_none() && !is_time() {
        let status = fs::read_to_string(format!("/proc/{}/status", process.id())).unwrap_or_default();
        let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        peak = kibibytes.map_or(peak, |number| 1024 * number.trim().parse::<u64>().unwrap());
        std::thread::sleep(Duration::from_millis(10));
    }
    peak
}

#[test]
fn init_imports_what_a_spec_cannot_name() {
    let (sandbox, source) = (Sandbox::new(), repository("tests/fixtures/import/stand-in.zip"));
    sandbox
        .gnnc(&["init", "trial", "--data", source.to_str().unwrap()])
        .succeeds()
        .says(&["the format `ogb`"]);
    assert!(sandbox.read("trial/experiment.yaml").contains("path: \"data\""));
    sandbox.gnnc(&["run", "trial/experiment.yaml"]).succeeds();
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn init_then_run_works_on_every_original_folder() {
    let raw = std::path::Path::new(&std::env::var_os("GNNC_DATA").expect("GNNC_DATA is set")).join("raw");
    for folder in raw.read_dir().unwrap() {
        let (sandbox, folder) = (Sandbox::new(), folder.unwrap().path());
        sandbox.gnnc(&["init", "--data", folder.to_str().unwrap()]).succeeds();
        sandbox.gnnc(&["run", "experiment.yaml", "--set", "train.epochs=1"]).succeeds();
    }
}

#[test]
fn imported_nodes_keep_their_own_ids_and_a_newer_layout_is_refused() {
    let sandbox = Sandbox::with_spec(
        "dataset: {path: one}\ntask: link_prediction\nmodel: [embedding: 2]\ntrain: {epochs: 1}",
    );
    let ring = String::from_iter((0..40).map(|at| format!("n{at},n{}\n", (at + 1) % 40)));
    for (name, first) in [("one", ""), ("grown", "a,n0\n")] {
        sandbox.write("calls.csv", &format!("src,dst\n{first}{ring}"));
        sandbox.gnnc(&["data", "import", "calls.csv", name]).succeeds();
    }
    sandbox.on_spec(&["run", "--out", "out"], &[]).succeeds();
    let embeddings =
        |data| sandbox.gnnc(&["predict", "out", "--embeddings", "--data", data]).succeeds().stdout;
    let own = embeddings("one");
    assert!(own.contains("\nn39,"));
    assert_eq!(embeddings("grown").replace("\na,0,0", ""), own);

    sandbox.write(
        "one/manifest.json",
        &sandbox.read("one/manifest.json").replace("\"version\": 1", "\"version\": 2"),
    );
    sandbox.on_spec(&["run"], &[]).refuses(&["manifest.json: its version is 2"]);
}

#[test]
fn an_ogb_link_task_is_ranked_as_published() {
    let (sandbox, source) = (Sandbox::new(), repository("tests/fixtures/import/ogb-links"));
    sandbox.gnnc(&["init", "--data", source.to_str().unwrap()]).succeeds();
    sandbox.gnnc(&["run", "experiment.yaml", "--out", "out", "--set", "train.epochs=1"]).succeeds();
    assert!(sandbox.read("out/spec.yaml").contains("candidates: given"));
}
