//! Tables that a caller holds in memory, and the paths in a spec that they stand for.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::{Component, Path, PathBuf};

use arrow_array::RecordBatch;
use gnnc_dsl::Document;

use crate::spec::specs_of;
use crate::{Error, Result};

/// Tables by the names that the caller gave them.
#[derive(Clone, Default)]
pub(crate) struct NamedTables(BTreeMap<String, Vec<RecordBatch>>);

/// Tables by their paths in a parsed spec, which has made each name absolute.
#[derive(Clone, Default)]
pub(crate) struct BoundTables(BTreeMap<PathBuf, Vec<RecordBatch>>);

impl NamedTables {
    pub fn insert(&mut self, name: String, batches: Vec<RecordBatch>) {
        self.0.insert(name, batches);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Finds each table's path in `document`, whose relative paths started from `folder`.
    pub fn bind(&self, document: &Document, folder: &Path) -> Result<BoundTables> {
        let mut paths = BTreeSet::new();
        for spec in specs_of(document).filter(|_| !self.is_empty()) {
            let mut dataset = spec.dataset.clone();
            // `dataset.path` is a folder, and not a table.
            dataset.path = None;
            paths.extend(dataset.paths_mut().map(|path| path.clone()));
        }
        let bound = self
            .0
            .iter()
            .map(|(name, batches)| Ok((path_named(name, &paths, folder)?.clone(), batches.clone())));
        bound.collect::<Result<_>>().map(BoundTables)
    }
}

/// A run's saved spec and a spec's base file have paths from other folders, so a name may also match a path's end.
fn path_named<'a>(name: &str, paths: &'a BTreeSet<PathBuf>, folder: &Path) -> Result<&'a PathBuf> {
    if let Some(path) = paths.get(&folder.join(name)) {
        return Ok(path);
    }
    let end: PathBuf = Path::new(name).components().filter(|part| *part != Component::CurDir).collect();
    let mut matches = Vec::from_iter(paths.iter().filter(|path| !name.is_empty() && path.ends_with(&end)));
    // Of `nodes` and `old/nodes`, the name `nodes` means the first.
    let depth = |path: &Path| path.components().count();
    matches.sort_by_key(|path| depth(path));
    match matches[..] {
        [one, other, ..] if depth(one) == depth(other) => Err(Error::data(format!(
            "the table `{name}` could stand for {} or {}; put the folder in its name",
            one.display(),
            other.display()
        ))),
        [path, ..] => Ok(path),
        [] => {
            let known =
                paths.iter().map(|path| path.strip_prefix(folder).unwrap_or(path).display().to_string());
            let hint = match Vec::from_iter(known).join("`, `") {
                known if known.is_empty() => "name it under `dataset.nodes` or `dataset.edges`".into(),
                known => format!("its tables are `{known}`"),
            };
            Err(Error::data(format!("the spec has no table whose path is `{name}`; {hint}")))
        }
    }
}

impl BoundTables {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, path: &Path) -> bool {
        self.0.contains_key(path)
    }

    /// Adds the tables of `newer`, which replace any with the same path.
    pub fn extend(&mut self, newer: Self) {
        self.0.extend(newer.0);
    }

    pub fn to_store(&self) -> Result<gnnc_store::InMemoryTables> {
        let mut tables = gnnc_store::InMemoryTables::default();
        for (path, batches) in &self.0 {
            tables.insert(path, batches.clone()).map_err(Error::from_store)?;
        }
        Ok(tables)
    }
}

/// Shows the names alone, since the rows may be millions.
impl fmt::Debug for NamedTables {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_list().entries(self.0.keys()).finish()
    }
}
