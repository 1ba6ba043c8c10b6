//! Measures and frees the cache folder.

use std::fmt;
use std::path::PathBuf;

use gnnc_store::{CacheUse, DerivedCache};
use serde_json::{Value, json};

use crate::{Error, Result, Session, format};

/// The disk that a cache folder takes, by kind of file.
#[derive(Clone, Debug)]
pub struct CacheUsage {
    root: PathBuf,
    derived: Vec<CacheUse>,
    downloaded: Option<CacheUse>,
}

/// Measures the session's cache folder.
pub fn cache_usage(session: &Session) -> Result<CacheUsage> {
    let (cache, root) = cache_and_folder(session)?;
    let (derived, downloaded) = cache.contents().map_err(Error::from_store)?;
    Ok(CacheUsage { root, derived, downloaded })
}

/// Removes the derived files, which a run makes again, and gives what they took. Downloaded data sets stay.
pub fn clean_cache(session: &Session) -> Result<CacheUsage> {
    let (cache, root) = cache_and_folder(session)?;
    Ok(CacheUsage { root, derived: cache.clean().map_err(Error::from_store)?, downloaded: None })
}

fn cache_and_folder(session: &Session) -> Result<(&DerivedCache, PathBuf)> {
    let found = session.cache.as_ref().and_then(|cache| Some((cache, cache.root()?.into())));
    found.ok_or_else(|| Error::data("there is no cache folder; set GNNC_CACHE"))
}

impl CacheUsage {
    /// How many derived files there are.
    pub fn derived_files(&self) -> u64 {
        self.derived.iter().map(|kind| kind.files).sum()
    }

    /// The size of all derived files.
    pub fn derived_bytes(&self) -> u64 {
        self.derived.iter().map(|kind| kind.bytes).sum()
    }

    /// The usage as `gnnc cache info --json` prints it.
    pub fn to_json(&self) -> Value {
        json!({
            "path": self.root.to_string_lossy(),
            "derived": self.derived,
            "derived_bytes": self.derived_bytes(),
            "downloaded_bytes": self.downloaded.as_ref().map_or(0, |sets| sets.bytes),
        })
    }
}

impl fmt::Display for CacheUsage {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let derived = self.derived.iter().map(|it| (it.kind.as_str(), it.files, it.bytes));
        let total = ("derived, in all", self.derived_files(), self.derived_bytes());
        let downloaded = self.downloaded.iter().map(|it| ("downloaded data", it.files, it.bytes));
        write!(f, "{}", self.root.display())?;
        derived.chain([total]).chain(downloaded).try_for_each(|(kind, files, bytes)| {
            let plural = if files == 1 { "" } else { "s" };
            write!(f, "\n  {kind:<18}{:>10}  {files} file{plural}", format::bytes(bytes))
        })
    }
}
