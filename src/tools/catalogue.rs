//! The catalogue of public data sets, and their downloads.

use std::fmt;
use std::path::{Component, Path, PathBuf};

use gnnc_dsl::Document;
use gnnc_store::catalogue::{self, Entry, Event};
use serde_json::{Value, json};

use super::ImportOptions;
use crate::spec::specs_of;
use crate::{Error, Message, Result, Session};

/// The public data sets that [`fetch`] and `dataset.name` know.
#[derive(Clone, Debug)]
pub struct Catalogue(&'static [Entry]);

/// Lists the public data sets.
pub fn catalogue() -> Catalogue {
    Catalogue(catalogue::entries())
}

impl Catalogue {
    /// Each data set's name, task, address, credit, licence and checksums.
    pub fn to_json(&self) -> Value {
        json!(self.0)
    }
}

impl fmt::Display for Catalogue {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut row = |[name, task, check, state, host]: [&str; 5]| {
            writeln!(f, "{name:17} {task:21} {check:9} {state:11} {host}")
        };
        row(["name", "task", "checked", "address", "host"])?;
        for entry in self.0 {
            let check = match (entry.sha256.is_empty(), entry.rows.is_empty()) {
                (false, _) => "sha256",
                (true, false) => "counts",
                (true, true) => "-",
            };
            let state = if entry.verified { "verified" } else { "unverified" };
            row([&entry.name, &entry.task, check, state, entry.base.split('/').nth(2).unwrap_or_default()])?;
        }
        f.write_str(
            "\nAn unverified address comes from its publisher's documents or code, and has not been tried.",
        )
    }
}

/// The settings of [`fetch`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FetchOptions {
    /// The most memory that importing the download may use, in bytes.
    pub memory: u64,
}

impl Default for FetchOptions {
    fn default() -> Self {
        Self { memory: ImportOptions::default().memory }
    }
}

/// Gives the folder of the data set called `name`, and downloads it first if it is missing.
///
/// This call downloads in any session, unless `GNNC_OFFLINE` forbids it.
pub fn fetch(session: &Session, name: &str, options: &FetchOptions) -> Result<PathBuf> {
    match (gnnc_store::locate(name), catalogue::entry(name)) {
        (Err(_), Some(entry)) => session.on_own_threads(|| download(session, entry, options.memory)),
        (found, _) => found.map_err(Error::from_store),
    }
}

fn download(session: &Session, entry: &Entry, memory: u64) -> Result<PathBuf> {
    let mut is_downloading = false;
    let folder = entry.get(memory, &mut |event| match event {
        Event::Started { base } => {
            is_downloading = true;
            session.send(Message::Status(&format!("downloading {} from {base}", entry.name)));
            session.send(Message::Status(&format!("credit: {}\nlicence: {}", entry.credit, entry.licence)));
            if entry.sha256.is_empty() {
                session.send(Message::Note("the catalogue has no checksum for this data set"));
            }
        }
        Event::Received { file, bytes, total } => {
            session.send(Message::DownloadProgress { file, bytes, total })
        }
        Event::Retrying { file, problem } => {
            session.send(Message::Note(&format!("{file}: {problem}; trying again")))
        }
        Event::Importing => {
            is_downloading = false;
            session.send(Message::DownloadEnded);
            session.send(Message::Status(&format!("importing {}", entry.name)));
        }
    });
    if is_downloading {
        session.send(Message::DownloadEnded);
    }
    folder.map_err(Error::from_store)
}

impl Session {
    /// Makes sure that each data set which a spec or a point of its sweep names is here.
    pub(crate) fn fetch_named_data(&self, document: &Document) -> Result {
        let mut names = specs_of(document).filter_map(|spec| spec.dataset.name.as_deref());
        names.try_for_each(|name| self.named_data_folder(name).map(drop))
    }

    /// Resolves an argument that is a path or, if it is a bare word that names no file, a data set's name.
    pub(crate) fn data_folder(&self, data: &Path) -> Result<PathBuf> {
        let is_word = matches!(data.components().collect::<Vec<_>>()[..], [Component::Normal(_)]);
        match data.to_str() {
            Some(name) if is_word && !data.exists() => self.named_data_folder(name),
            _ => Ok(data.into()),
        }
    }

    fn named_data_folder(&self, name: &str) -> Result<PathBuf> {
        if !self.may_download && catalogue::entry(name).is_some() && gnnc_store::locate(name).is_err() {
            return Err(Error::data(format!(
                "`{name}` is neither under GNNC_DATA nor in the cache; `Session::with_downloads` allows downloading it"
            )));
        }
        fetch(self, name, &FetchOptions::default())
    }
}
