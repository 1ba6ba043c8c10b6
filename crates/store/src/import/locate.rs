//! Finds a data set by name.

use std::path::{Component, Path, PathBuf};

use crate::cache::{DerivedCache, path_from_env};
use crate::error::{Error, Result, suggest};
use crate::import::catalogue;

/// The folder called `name` under `GNNC_DATA`, or else under the cache's `data` folder.
/// This never downloads: see `catalogue::Entry::get`.
pub fn locate(name: &str) -> Result<PathBuf> {
    search(name, path_from_env("GNNC_DATA"), cached_sets())
}

pub(crate) fn cached_sets() -> Option<PathBuf> {
    DerivedCache::from_env().root().map(|root| root.join("data"))
}

fn search(name: &str, data: Option<PathBuf>, cached: Option<PathBuf>) -> Result<PathBuf> {
    if name.is_empty() || !Path::new(name).components().all(|part| matches!(part, Component::Normal(_))) {
        return Err(Error::Invalid(format!("`{name}` is not a data set's name; give a folder as `path`")));
    }
    let roots = || data.iter().chain(&cached);
    if let Some(folder) = roots().map(|root| root.join(name)).find(|folder| folder.is_dir()) {
        return Ok(folder);
    }
    let mut places =
        vec![format!("GNNC_DATA ({})", data.as_deref().unwrap_or(Path::new("not set")).display())];
    places.extend(cached.iter().map(|root| root.display().to_string()));
    let mut known: Vec<String> = roots()
        .flat_map(|root| root.read_dir().into_iter().flatten().flatten())
        .filter(|entry| entry.path().is_dir())
        .filter_map(|entry| entry.file_name().into_string().ok())
        .filter(|name| !name.starts_with('.'))
        .chain(catalogue::entries().iter().map(|entry| entry.name.clone()).filter(|other| other != name))
        .collect();
    known.sort_unstable();
    known.dedup();
    let hint = suggest(name, &known.iter().map(String::as_str).collect::<Vec<_>>());
    Err(Error::Invalid(format!("no data set `{name}` in {}{hint}", places.join(" or "))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_data_folder_comes_before_the_cache_and_a_miss_names_both() {
        let root = tempfile::tempdir().unwrap();
        let at = |path: &str| root.path().join(path);
        for folder in ["data/cora", "cache/cora", "cache/pubmed"] {
            std::fs::create_dir_all(at(folder)).unwrap();
        }
        let find = |name| search(name, Some(at("data")), Some(at("cache")));
        assert_eq!(find("cora").unwrap(), at("data/cora"));
        assert_eq!(find("pubmed").unwrap(), at("cache/pubmed"));
        let (data, cache) = (at("data").display().to_string(), at("cache").display().to_string());
        assert_eq!(
            find("pubmd").unwrap_err().to_string(),
            format!("no data set `pubmd` in GNNC_DATA ({data}) or {cache}; did you mean `pubmed`?")
        );
        assert!(find("../data").is_err() && find("").is_err());
    }
}
