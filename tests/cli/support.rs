//! Runs the built binary in a folder of its own, and makes and reads its files.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, Int64Array, RecordBatch, StringArray};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use serde_json::Value;
use tempfile::TempDir;

/// A two-layer GCN that trains in a moment.
pub const GCN: &str = "\
dataset:
  generate: {nodes: 300, features: 8, classes: 3}
task: node_classification
model:
  - gcn: {out: 8}
  - relu
  - dropout: 0.5
  - gcn: {out: classes}
train:
  epochs: 4
";

/// An override that gives [`GCN`] five sampled batches an epoch.
pub const SAMPLED: &str = "sampler.neighbor={fanout: [5, 5], batch_size: 40}";

/// The text of a spec under `examples/`.
pub fn example(name: &str) -> String {
    fs::read_to_string(repository("examples").join(name)).unwrap()
}

/// A path in the repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A temporary working directory with its own `GNNC_CACHE`: offline, without `GNNC_DATA`, `GNNC_SIMD` or a GPU.
pub struct Sandbox(TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// A sandbox that holds `spec.yaml`.
    pub fn with_spec(text: &str) -> Self {
        let sandbox = Self::new();
        sandbox.write("spec.yaml", text);
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// The names in a folder, sorted.
    pub fn list(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// For a call that needs more set up. [`Outcome::of`] runs it.
    pub fn command(&self, args: &[impl AsRef<OsStr>]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_gnnc"));
        command.args(args).current_dir(self.0.path()).env("GNNC_CACHE", self.path(".cache"));
        command.env("GNNC_OFFLINE", "1").env_remove("GNNC_MIRROR");
        command.env_remove("GNNC_DATA").env_remove("GNNC_SIMD").env_remove("CLICOLOR_FORCE");
        command.env("CUDA_VISIBLE_DEVICES", "");
        command
    }

    pub fn gnnc(&self, args: &[&str]) -> Outcome {
        Outcome::of(&mut self.command(args))
    }

    /// `gnnc COMMAND… spec.yaml`, with a `--set` for each override.
    pub fn on_spec(&self, command: &[&str], overrides: &[&str]) -> Outcome {
        let overrides = overrides.iter().flat_map(|text| ["--set", text]);
        Outcome::of(self.command(command).arg("spec.yaml").args(overrides))
    }

    /// The result of running `spec.yaml`, which must succeed.
    pub fn result(&self, overrides: &[&str]) -> Value {
        self.on_spec(&["run", "--json"], overrides).succeeds().json()
    }

    /// Runs `spec.yaml` into a new folder `out`, and gives the result.
    pub fn run_into(&self, out: &str, overrides: &[&str]) -> Value {
        fs::remove_dir_all(self.path(out)).ok();
        self.on_spec(&["run", "--json", "--out", out], overrides).succeeds().json()
    }

    /// Writes a Parquet table, such as `data/nodes.parquet`.
    pub fn write_table(&self, name: &str, columns: &[(&str, ArrayRef)]) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        let batch = RecordBatch::try_from_iter(columns.iter().cloned()).unwrap();
        let file = File::create(self.path(name)).unwrap();
        let mut writer = ArrowWriter::try_new(file, batch.schema(), None).unwrap();
        writer.write(&batch).unwrap();
        writer.close().unwrap();
    }

    pub fn read_table(&self, name: &str) -> RecordBatch {
        let reader = ParquetRecordBatchReaderBuilder::try_new(File::open(self.path(name)).unwrap()).unwrap();
        let rows = reader.metadata().file_metadata().num_rows() as usize;
        reader.with_batch_size(rows).build().unwrap().next().unwrap().unwrap()
    }
}

/// What a call printed, and how it ended.
#[derive(Debug)]
pub struct Outcome {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    pub fn of(command: &mut Command) -> Self {
        let Output { status, stdout, stderr } = command.output().unwrap();
        let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { code: status.code().unwrap_or_else(|| panic!("{status}\n{stderr}")), stdout, stderr }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "\n{}\n{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn succeeds(self) -> Self {
        self.exits(0)
    }

    /// Standard error has each of the phrases.
    #[track_caller]
    pub fn says(self, phrases: &[&str]) -> Self {
        for phrase in phrases {
            assert!(self.stderr.contains(phrase), "no `{phrase}` in:\n{}", self.stderr);
        }
        self
    }

    /// Exit status 2, nothing on standard output, and each of the phrases on standard error.
    #[track_caller]
    pub fn refuses(self, phrases: &[&str]) -> Self {
        let outcome = self.exits(2).says(phrases);
        assert_eq!(outcome.stdout, "");
        outcome
    }

    /// A column of the CSV on standard output.
    #[track_caller]
    pub fn column<T: std::str::FromStr>(&self, name: &str) -> Vec<T> {
        let mut rows = self.stdout.lines().map(|line| line.split(','));
        let at = rows.next().and_then(|mut header| header.position(|it| it == name));
        let at = at.unwrap_or_else(|| panic!("no `{name}` in:\n{}", self.stdout));
        rows.map(|mut row| row.nth(at).unwrap().parse().ok().unwrap()).collect()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}:\n{}", self.stdout))
    }
}

pub fn integers(values: impl IntoIterator<Item = impl Into<Option<i64>>>) -> ArrayRef {
    Arc::new(values.into_iter().map(Into::into).collect::<Int64Array>())
}

pub fn floats(values: impl IntoIterator<Item = impl Into<Option<f32>>>) -> ArrayRef {
    Arc::new(values.into_iter().map(Into::into).collect::<Float32Array>())
}

pub fn strings<'a>(values: impl IntoIterator<Item = impl Into<Option<&'a str>>>) -> ArrayRef {
    Arc::new(values.into_iter().map(Into::into).collect::<StringArray>())
}

#[track_caller]
pub fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let is_near = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance * b.abs().max(1.0));
    assert!(is_near && found.len() == expected.len(), "{found:?}\nis not\n{expected:?}");
}

pub fn numbers(list: &Value) -> Vec<f64> {
    serde_json::from_value(list.clone()).unwrap()
}

/// Seeded numbers below a bound.
pub fn dice(mut state: u64) -> impl FnMut(u64) -> u64 {
    move |bound| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 33) % bound
    }
}
