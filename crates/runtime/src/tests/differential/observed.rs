//! Every number that a run reports, saves or predicts, by name.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::Path;

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type};
use gnnc_store::OutputTable;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use safetensors::{Dtype, SafeTensors};

use crate::report::Report;

/// The metrics that move little when the outputs move little. The others count and rank.
const CONTINUOUS: [&str; 3] = ["loss", "mae", "rmse"];

#[derive(Default)]
pub struct Observed {
    numbers: BTreeMap<String, Vec<f64>>,
    ranking_metrics: BTreeMap<String, Vec<f64>>,
}

impl Observed {
    /// The saved weights stand for the gradients, since training is a few plain steps from the same start.
    pub fn of_run(report: &Report, folder: &Path) -> Self {
        let mut observed = Self::default();
        observed.numbers.insert("losses".into(), report.losses.clone());
        let scores =
            [("val", &report.metrics.val), ("test", &report.metrics.test), ("recorded", &report.recorded)];
        for (part, scores) in scores {
            for (name, &value) in scores {
                let is_continuous = part == "recorded" || CONTINUOUS.iter().any(|it| name.starts_with(it));
                let group = if is_continuous { &mut observed.numbers } else { &mut observed.ranking_metrics };
                group.insert(format!("{part} {name}"), vec![value]);
            }
        }
        observed.add_folder(folder);
        assert!(observed.numbers.keys().any(|name| name.starts_with("predictions.parquet")));
        assert!(observed.numbers.keys().any(|name| name.starts_with("model.safetensors")));
        observed
    }

    pub fn get(&self, name: &str) -> &[f64] {
        self.numbers.get(name).unwrap_or_else(|| panic!("no `{name}` among {:?}", self.numbers.keys()))
    }

    pub fn add_output_table(&mut self, name: &str, table: &OutputTable, scratch: &Path) {
        let (path, before) = (scratch.join("sheet"), self.numbers.len());
        table.write_parquet(&path).unwrap();
        self.add_table(name, &path);
        assert!(self.numbers.len() > before, "`{name}` has no numbers");
    }

    fn add_folder(&mut self, folder: &Path) {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let name = path.file_name().unwrap().to_string_lossy();
            match path.extension().and_then(|it| it.to_str()) {
                _ if path.is_dir() => self.add_folder(&path),
                Some("parquet") => self.add_table(&name, &path),
                Some("safetensors") => self.add_tensors(&name, &fs::read(&path).unwrap()),
                _ => {}
            }
        }
    }

    fn add_tensors(&mut self, file: &str, bytes: &[u8]) {
        for (name, tensor) in SafeTensors::deserialize(bytes).unwrap().tensors() {
            if tensor.dtype() == Dtype::F32 {
                let values = tensor.data().as_chunks().0.iter().map(|&it| f32::from_le_bytes(it).into());
                self.numbers.insert(format!("{file}: {name}"), values.collect());
            }
        }
    }

    /// Only floats are taken. A predicted class or a suggested node follows from them, and may flip at a tie.
    fn add_table(&mut self, file: &str, path: &Path) {
        let reader = ParquetRecordBatchReaderBuilder::try_new(File::open(path).unwrap()).unwrap();
        for batch in reader.build().unwrap().map(Result::unwrap) {
            for (field, column) in batch.schema().fields().iter().zip(batch.columns()) {
                if let Some(values) = floats(column) {
                    self.numbers.entry(format!("{file}: {}", field.name())).or_default().extend(values);
                }
            }
        }
    }

    /// `tolerance` is a share of each entry's largest number, or of 1.
    pub fn agrees_with(&self, expected: &Self, tolerance: f64, compares_ranks: bool) -> Result<(), String> {
        compare(&self.numbers, &expected.numbers, tolerance)?;
        compare(
            &self.ranking_metrics,
            &expected.ranking_metrics,
            if compares_ranks { tolerance } else { f64::MAX },
        )
    }
}

fn floats(column: &dyn Array) -> Option<Vec<f64>> {
    if let Some(values) = column.as_primitive_opt::<Float32Type>() {
        return Some(values.iter().flatten().map(f64::from).collect());
    }
    let inner = column.as_fixed_size_list_opt().map(|it| it.values());
    match inner.or_else(|| Some(column.as_list_opt::<i32>()?.values())) {
        Some(inner) => floats(inner),
        None => Some(column.as_primitive_opt::<Float64Type>()?.iter().flatten().collect()),
    }
}

fn compare(
    found: &BTreeMap<String, Vec<f64>>,
    expected: &BTreeMap<String, Vec<f64>>,
    tolerance: f64,
) -> Result<(), String> {
    if !found.keys().eq(expected.keys()) {
        return Err(format!("found {:?}, and not {:?}", found.keys(), expected.keys()));
    }
    for ((name, found), expected) in found.iter().zip(expected.values()) {
        if found.len() != expected.len() {
            return Err(format!("`{name}` has {} numbers, and not {}", found.len(), expected.len()));
        }
        let bound = tolerance * expected.iter().fold(1f64, |most, value| most.max(value.abs()));
        // A NaN is close to nothing.
        let is_close = |at: &usize| (found[*at] - expected[*at]).abs() <= bound;
        if let Some(at) = (0..found.len()).find(|at| !is_close(at)) {
            return Err(format!("`{name}` has {} at {at}, and not {}", found[at], expected[at]));
        }
    }
    Ok(())
}
