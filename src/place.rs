//! Finds a trained model in a run folder.

use std::fs;
use std::path::{Path, PathBuf};

use gnnc_runtime::Checksums;
use serde_json::Value;

use crate::console;
use crate::failure::{Failure, Result};

/// Where one trained model lies.
pub struct Place {
    pub root: PathBuf,
    pub folder: PathBuf,
    pub number: usize,
    pub data_hash: String,
}

impl Place {
    pub fn find(run: &Path) -> Result<Self> {
        let run = fs::canonicalize(run).map_err(Failure::at(run))?;
        let own_number = run.file_name().and_then(|name| name.to_str()?.strip_prefix("run-")?.parse().ok());
        let (root, number) = match (own_number, run.parent()) {
            (Some(number), Some(parent)) if !run.join("spec.yaml").exists() => (parent.to_path_buf(), number),
            _ => (run.clone(), 0),
        };
        let path = root.join("result.json");
        let result = fs::read(&path).ok().and_then(|text| serde_json::from_slice::<Value>(&text).ok());
        let Some((result, hash)) =
            result.as_ref().and_then(|result| Some((result, result["data"]["hash"].as_str()?)))
        else {
            return Err(Failure::Input(format!(
                "{} is not a finished run: it has no readable result.json",
                root.display()
            )));
        };
        Checksums::read(&root)?
            .check_texts(&["result.json", "spec.yaml"])?
            .iter()
            .for_each(|it| console::warning(it));
        if let Some(best) = result["sweep"]["best"].as_u64() {
            console::note(&format!("this folder holds a sweep; using its best point, point-{best}"));
            return Self::find(&root.join(format!("point-{best}")));
        }
        let runs = result["runs"].as_array().map(Vec::len);
        if let Some(runs) = runs.filter(|_| root == run) {
            console::note(&format!("this folder holds {runs} runs; using run-0"));
        }
        let folder = if runs.is_some() { root.join(format!("run-{number}")) } else { root.clone() };
        Ok(Self { root, folder, number, data_hash: hash.into() })
    }
}
