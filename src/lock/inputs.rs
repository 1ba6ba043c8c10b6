//! The spec and the files of a run, in a form that does not depend on where they lie.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use gnnc_dsl::Document;
use gnnc_dsl::spec::Spec;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use crate::failure::{Failure, Result};

#[derive(Serialize, Deserialize)]
pub struct Inputs {
    /// The BLAKE3 of each file, by its path from the spec's folder, or from the folder of named data sets.
    files: BTreeMap<String, String>,
    spec_hash: String,
    /// With its defaults, and without `run`.
    spec: Json,
}

impl Inputs {
    /// A file that is absent is left out, for loading or a comparison to report.
    pub fn of(document: &Document, path: &Path) -> Result<Self> {
        let absolute = std::path::absolute(path).map_err(Failure::at(path))?;
        let folder = absolute.parent().unwrap_or(&absolute);
        let mut named = BTreeMap::new();
        for document in document.points.iter().map(|point| &point.document).chain([document]) {
            named.extend(files_of(document.spec.clone(), folder)?);
        }
        let mut files = BTreeMap::new();
        for (name, path) in named.into_iter().filter(|(_, path)| path.is_file()) {
            let hash = |file| io::Result::Ok(blake3::Hasher::new().update_reader(file)?.finalize());
            files.insert(
                name,
                File::open(&path).and_then(hash).map_err(Failure::at(&path))?.to_hex().to_string(),
            );
        }
        let mut spec = arithmetic_of(&document.spec);
        make_relative(&mut spec, folder);
        Ok(Self { files, spec_hash: blake3::hash(spec.to_string().as_bytes()).to_hex().to_string(), spec })
    }

    /// A text that changes with the files' bytes.
    pub fn fingerprint(&self) -> String {
        json!(self.files).to_string()
    }

    /// A sentence for each key and each file that differs from `before`.
    pub fn changes_since(&self, before: &Self) -> Vec<String> {
        // Keys that are newer than the lock take their defaults.
        let locked =
            Spec::deserialize(&before.spec).map_or_else(|_| before.spec.clone(), |it| arithmetic_of(&it));
        let keys = gnnc_dsl::differences(&locked, &self.spec).into_iter().map(|key| format!("the key {key}"));
        let old = before.files.iter().filter_map(|(name, hash)| match self.files.get(name) {
            None => Some(format!("the file {name} is missing")),
            Some(now) => (now != hash).then(|| format!("the file {name} has changed")),
        });
        let new = self.files.keys().filter(|name| !before.files.contains_key(*name));
        keys.chain(old).chain(new.map(|name| format!("the file {name} is new"))).collect()
    }
}

fn arithmetic_of(spec: &Spec) -> Json {
    let mut keys = json!(spec);
    keys["run"] = json!({"precision": spec.run.precision});
    keys
}

fn files_of(mut spec: Spec, folder: &Path) -> Result<Vec<(String, PathBuf)>> {
    let named = |root: &Path, paths: Vec<PathBuf>| -> Vec<_> {
        paths
            .into_iter()
            .map(|path| (relative(&path, root).unwrap_or(path.display().to_string()), path))
            .collect()
    };
    let weights = spec
        .train
        .init_from
        .iter()
        .map(|it| if it.is_dir() { it.join("model.safetensors") } else { it.clone() });
    let mut files = named(folder, weights.collect());
    if let Some(name) = &spec.dataset.name {
        let set = gnnc_store::locate(name)?;
        let root = set.ancestors().nth(Path::new(name).components().count()).unwrap_or(&set);
        files.extend(named(root, gnnc_store::files_of_folder(&set)?));
    }
    if let Some(set) = spec.dataset.path.take().filter(|set| set.is_dir()) {
        files.extend(named(folder, gnnc_store::files_of_folder(&set)?));
    }
    for table in spec.dataset.paths_mut() {
        files.extend(named(folder, gnnc_store::files_of_table(table)?));
    }
    Ok(files)
}

/// With `/` on every system.
fn relative(path: &Path, folder: &Path) -> Option<String> {
    let parts: Vec<_> = path.strip_prefix(folder).ok()?.iter().map(|part| part.to_string_lossy()).collect();
    Some(if parts.is_empty() { ".".into() } else { parts.join("/") })
}

fn make_relative(value: &mut Json, folder: &Path) {
    match value {
        Json::String(text) if let Some(path) = relative(Path::new(text), folder) => *text = path,
        Json::Array(items) => items.iter_mut().for_each(|item| make_relative(item, folder)),
        Json::Object(entries) => entries.values_mut().for_each(|entry| make_relative(entry, folder)),
        _ => {}
    }
}
