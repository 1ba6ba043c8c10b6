//! The spec and the files of a run, in a form that does not depend on where they lie.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use gnnc_dsl::spec::Spec;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use crate::spec::{CheckedSpec, specs_of};
use crate::{Error, Result};

/// What went into a run.
#[derive(Serialize, Deserialize)]
pub struct LockedInputs {
    /// The BLAKE3 of each file, by its path from the spec's folder, or from the folder of named data sets.
    files: BTreeMap<String, String>,
    spec_hash: String,
    /// The spec with its defaults written out, and with only `precision` under `run`.
    spec: Json,
}

impl LockedInputs {
    /// Hashes the spec and its files. A file that is absent is left out, for loading or a comparison to report.
    /// So is a table in memory, whose bytes depend on how it is cut into batches: the hash of the loaded data covers it.
    pub fn of(CheckedSpec { document, tables, source, .. }: &CheckedSpec) -> Result<Self> {
        let folder = &source.folder();
        let mut named = BTreeMap::new();
        for spec in specs_of(document) {
            named.extend(files_of(spec.clone(), folder).map_err(Error::from_store)?);
        }
        let mut files = BTreeMap::new();
        for (name, path) in named.into_iter().filter(|(_, path)| path.is_file() && !tables.contains(path)) {
            let hash = |file| io::Result::Ok(blake3::Hasher::new().update_reader(file)?.finalize());
            files.insert(
                name,
                File::open(&path).and_then(hash).map_err(Error::at(&path))?.to_hex().to_string(),
            );
        }
        let mut spec = result_keys(&document.spec);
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
            Spec::deserialize(&before.spec).map_or_else(|_| before.spec.clone(), |it| result_keys(&it));
        let keys = gnnc_dsl::differences(&locked, &self.spec).into_iter().map(|key| format!("the key {key}"));
        let old = before.files.iter().filter_map(|(name, hash)| match self.files.get(name) {
            None => Some(format!("the file {name} is missing")),
            Some(now) => (now != hash).then(|| format!("the file {name} has changed")),
        });
        let new = self.files.keys().filter(|name| !before.files.contains_key(*name));
        keys.chain(old).chain(new.map(|name| format!("the file {name} is new"))).collect()
    }
}

/// The spec without those keys of `run` that change no result, such as the threads.
fn result_keys(spec: &Spec) -> Json {
    let mut keys = json!(spec);
    keys["run"] = json!({"precision": spec.run.precision});
    keys
}

/// Each file that a spec reads, with the name that a lock gives it.
fn files_of(mut spec: Spec, folder: &Path) -> gnnc_store::Result<Vec<(String, PathBuf)>> {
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

/// The path from `folder`, written with `/` on every system.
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
