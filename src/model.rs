//! A trained model, and how one is found in a run folder.

use std::path::{Path, PathBuf};
use std::{fmt, fs};

use gnnc_dsl::Document;
use gnnc_runtime::{Checksums, PredictRequest, SavedModel};
use serde_json::Value;

use crate::spec::SpecSource;
use crate::tables::BoundTables;
use crate::{Error, Message, Result, Session};

/// The weights of one run, with its spec and the encoders that were fitted to its data.
///
/// It comes from [`Run::model`](crate::Run::model) or [`Session::load`], and [`Session::predictor`] applies it.
#[derive(Clone)]
pub struct Model {
    /// The run's spec, with every default written out.
    pub(crate) spec: SpecSource,
    pub(crate) saved: SavedModel,
    /// The folder that holds the weights, unless they are in memory.
    pub(crate) folder: Option<PathBuf>,
    /// The run's place among its spec's seeds and splits.
    pub(crate) run_number: usize,
    /// The hash of the training data, which shows whether the spec's tables have changed since.
    pub(crate) data_hash: String,
    /// The training tables that were in memory.
    pub(crate) tables: BoundTables,
}

impl Session {
    /// The model in a finished run folder, or in one of its `run-N` or `point-N` folders.
    ///
    /// Loading picks the best point of a sweep, or the first of several runs, and says so in a note.
    pub fn load(&self, run_folder: impl AsRef<Path>) -> Result<Model> {
        let run = fs::canonicalize(&run_folder).map_err(Error::at(run_folder.as_ref()))?;
        let own_number = run.file_name().and_then(|name| name.to_str()?.strip_prefix("run-")?.parse().ok());
        let (root, run_number) = match (own_number, run.parent()) {
            (Some(number), Some(parent)) if !run.join("spec.yaml").exists() => (parent.to_path_buf(), number),
            _ => (run.clone(), 0),
        };
        let path = root.join("result.json");
        let result = fs::read(&path).ok().and_then(|text| serde_json::from_slice::<Value>(&text).ok());
        let Some((result, hash)) =
            result.as_ref().and_then(|result| Some((result, result["data"]["hash"].as_str()?)))
        else {
            return Err(Error::data(format!(
                "{} is not a finished run: it has no readable result.json",
                root.display()
            )));
        };
        let edits = Checksums::read(&root).and_then(|sums| sums.check_texts(&["result.json", "spec.yaml"]));
        self.send_warnings(&edits.map_err(Error::from_runtime)?);
        if let Some(best) = result["sweep"]["best"].as_u64() {
            self.send(Message::Note(&format!(
                "this folder holds a sweep; using its best point, point-{best}"
            )));
            return self.load(root.join(format!("point-{best}")));
        }
        let runs = result["runs"].as_array().map(Vec::len);
        if let Some(runs) = runs.filter(|_| root == run) {
            self.send(Message::Note(&format!("this folder holds {runs} runs; using run-0")));
        }
        let folder = if runs.is_some() { root.join(format!("run-{run_number}")) } else { root.clone() };
        Ok(Model {
            spec: SpecSource::File(root.join("spec.yaml")),
            saved: SavedModel::in_folder(&folder),
            folder: Some(folder),
            run_number,
            data_hash: hash.into(),
            tables: BoundTables::default(),
        })
    }
}

impl Model {
    /// Asks for predictions on the training data, which `document` is taken to name.
    pub(crate) fn request(&self, document: Document) -> PredictRequest {
        let mut request = PredictRequest::new(document, self.saved.clone(), self.run_number);
        request.data_hash = Some(self.data_hash.clone());
        request
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Model")
            .field("folder", &self.folder)
            .field("run", &self.run_number)
            .finish_non_exhaustive()
    }
}
