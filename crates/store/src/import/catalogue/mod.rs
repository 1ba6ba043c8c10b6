//! Public data sets, which are downloaded from their publishers and imported into the cache.

mod download;
mod network;

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::{env, fs};

use ring::digest;
use serde::{Deserialize, Serialize};

pub use self::download::Event;
use self::download::HttpClient;
use crate::error::{Error, Result};
use crate::import::archive::open_plain;
use crate::import::files::SourceFiles;
use crate::import::staging::StagingFolder;
use crate::import::{ImportOptions, convert};

/// A data set of the catalogue. `sets.yaml` explains the fields.
#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Entry {
    pub name: String,
    pub task: String,
    pub credit: String,
    pub licence: String,
    pub base: String,
    pub files: Vec<String>,
    #[serde(default)]
    pub rows: BTreeMap<String, usize>,
    #[serde(default)]
    pub sha256: BTreeMap<String, String>,
    /// Whether the files have been fetched from this address, and imported.
    #[serde(default)]
    pub verified: bool,
}

pub fn entries() -> &'static [Entry] {
    static ENTRIES: LazyLock<Vec<Entry>> =
        LazyLock::new(|| serde_saphyr::from_str(include_str!("sets.yaml")).expect("the catalogue is valid"));
    &ENTRIES
}

pub fn entry(name: &str) -> Option<&'static Entry> {
    entries().iter().find(|entry| entry.name == name)
}

impl Entry {
    /// Downloads, checks and imports the set into the cache, where it appears whole or not at all.
    /// `GNNC_OFFLINE` forbids this, and `GNNC_MIRROR` redirects it.
    pub fn get(&self, memory: u64, show: &mut dyn FnMut(Event)) -> Result<PathBuf> {
        let name = &self.name;
        if env::var_os("GNNC_OFFLINE").is_some_and(|value| !value.is_empty() && value != "0") {
            return Err(Error::Invalid(format!(
                "`{name}` is neither under GNNC_DATA nor in the cache, and GNNC_OFFLINE forbids downloading it"
            )));
        }
        let homeless =
            || Error::Invalid(format!("there is no cache to download `{name}` into; set GNNC_CACHE"));
        let folder = super::locate::cached_sets().ok_or_else(homeless)?.join(name);
        let staging = StagingFolder::new(&folder)?;
        let downloads = staging.scratch().join(name);
        fs::create_dir(&downloads).map_err(Error::io(&downloads))?;
        let base = mirrored(&self.base, env::var("GNNC_MIRROR").ok().as_deref());
        show(Event::Started { base: &base });
        let client = HttpClient::new(&base)?;
        for file in &self.files {
            let own_name = file.rsplit('/').next().unwrap_or(file);
            client.download(&format!("{base}/{file}"), &downloads.join(own_name), show)?;
        }

        show(Event::Importing);
        let refused =
            |problem: String| Error::Invalid(format!("what {base} sent for `{name}` is refused: {problem}"));
        let options = ImportOptions { memory, ..Default::default() };
        let mut manifest =
            convert(&downloads, &staging, &options, &|files| self.check_sums(files)).map_err(|error| {
                refused(error.to_string().replace(&downloads.join("").display().to_string(), ""))
            })?;
        for (table, &expected) in &self.rows {
            let found = manifest.rows.get(table).copied().unwrap_or(0);
            if found != expected {
                return Err(refused(format!("it has {found} {table}, and the published set has {expected}")));
            }
        }
        manifest.source.clone_from(&self.base);
        manifest.notes.extend([format!("credit: {}", self.credit), format!("licence: {}", self.licence)]);
        manifest.write(&staging.tables())?;
        match staging.publish() {
            // Another process got the same set meanwhile.
            Err(_) if folder.join("manifest.json").exists() => Ok(folder),
            published => published.map(|()| folder),
        }
    }

    fn check_sums(&self, files: &SourceFiles) -> Result<()> {
        for (name, expected) in &self.sha256 {
            let found = sha256(&files.path(name))?;
            if found != *expected {
                let problem = format!("its SHA-256 is {found}, and the catalogue has {expected}");
                return Err(Error::file(&files.path(name), problem));
            }
        }
        Ok(())
    }
}

/// The address of `base` on a mirror, which has a folder for each host.
fn mirrored(base: &str, mirror: Option<&str>) -> String {
    match mirror.filter(|mirror| !mirror.is_empty()) {
        Some(mirror) => format!("{}/{}", mirror.trim_end_matches('/'), base.trim_start_matches("https://")),
        None => base.into(),
    }
}

fn sha256(path: &Path) -> Result<String> {
    let (mut file, mut buffer) = (open_plain(path)?, vec![0; 1 << 16]);
    let mut sum = digest::Context::new(&digest::SHA256);
    while let read @ 1.. = file.read(&mut buffer).map_err(Error::io(path))? {
        sum.update(&buffer[..read]);
    }
    Ok(sum.finish().as_ref().iter().map(|byte| format!("{byte:02x}")).collect())
}

#[cfg(test)]
mod tests {
    #[test]
    fn names_are_distinct_and_addresses_are_https() {
        let names: std::collections::BTreeSet<_> = super::entries().iter().map(|entry| &entry.name).collect();
        assert_eq!(names.len(), super::entries().len());
        for entry in super::entries() {
            assert!(entry.base.starts_with("https://") && !entry.files.is_empty(), "{}", entry.name);
            assert!(entry.sha256.values().all(|sum| sum.len() == 64), "{}", entry.name);
        }
    }
}
