//! The state of one import: its memory budget, scratch files, limits and record of what was done.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::ImportOptions;
use super::budget::MemoryBudget;
use super::staging::StagingFolder;
use crate::error::{Error, Result};

/// The limit on unpacked bytes, against zip bombs: a fixed number, plus a number for each byte of the source.
const UNPACKED: (u64, u64) = (256 << 20, 200);
/// The limit on the values of a table whose size a header declares, as a sparse matrix's does: a fixed number, plus a
/// number for each byte of the source.
const VALUES: (u64, u64) = (1 << 26, 4096);

pub struct ImportJob {
    pub budget: MemoryBudget,
    pub options: ImportOptions,
    pub tables: PathBuf,
    pub record: RefCell<ImportSummary>,
    source: PathBuf,
    source_bytes: u64,
    unpacked: Cell<u64>,
    scratch: PathBuf,
    scratch_files: Cell<usize>,
    /// Scratch paths, each with the path by which the user knows its content.
    aliases: RefCell<Vec<(PathBuf, PathBuf)>>,
}

/// What an import reports in its manifest: row counts and notes.
#[derive(Default)]
pub struct ImportSummary {
    pub rows: BTreeMap<String, usize>,
    pub notes: Vec<String>,
}

impl ImportJob {
    pub fn new(
        source: &Path,
        source_bytes: u64,
        staging: &StagingFolder,
        options: &ImportOptions,
    ) -> Result<Self> {
        Ok(Self {
            budget: MemoryBudget::new(options.memory)?,
            options: options.clone(),
            tables: staging.tables(),
            record: RefCell::default(),
            source: source.into(),
            source_bytes,
            unpacked: Cell::new(0),
            scratch: staging.scratch(),
            scratch_files: Cell::new(0),
            aliases: RefCell::default(),
        })
    }

    /// Tells the user of a guess, or of something that was left out.
    pub fn note(&self, text: impl Into<String>) {
        let (text, notes) = (text.into(), &mut self.record.borrow_mut().notes);
        if !notes.contains(&text) {
            notes.push(text);
        }
    }

    /// An unused path in the scratch folder.
    pub fn scratch(&self) -> PathBuf {
        self.scratch.join(self.scratch_files.replace(self.scratch_files.get() + 1).to_string())
    }

    /// An unused scratch path, which error messages show as `origin`.
    pub fn scratch_for(&self, origin: &Path) -> PathBuf {
        let path = self.scratch();
        self.aliases.borrow_mut().push((path.clone(), origin.into()));
        path
    }

    /// Puts the user's paths in place of scratch paths.
    pub fn explain(&self, mut error: Error) -> Error {
        if let Error::Io { path, .. }
        | Error::File { path, .. }
        | Error::Line { path, .. }
        | Error::Column { path, .. }
        | Error::Cell { path, .. } = &mut error
        {
            for (scratch, origin) in self.aliases.borrow().iter().rev() {
                if let Ok(rest) = path.strip_prefix(scratch) {
                    *path = origin.iter().chain(rest).collect();
                }
            }
        }
        error
    }

    /// Counts bytes that are about to be unpacked. One allowance serves archives at every depth.
    pub fn allow_unpacking(&self, archive: &Path, bytes: u64) -> Result<()> {
        self.unpacked.set(self.unpacked.get().saturating_add(bytes));
        if self.unpacked.get() > self.allowance(UNPACKED) {
            let (mebibytes, ratio) = (UNPACKED.0 >> 20, UNPACKED.1);
            let problem =
                format!("it unpacks to more than {mebibytes} MiB plus {ratio} times the source's size");
            return Err(Error::file(archive, format!("{problem}; if you trust it, unpack it first")));
        }
        Ok(())
    }

    /// Refuses a table that is too large for its source, since a damaged header could declare one that takes
    /// hours to write.
    pub fn allow_values(&self, table: &str, rows: usize, width: usize) -> Result<()> {
        if (rows as u64).saturating_mul(width as u64) > self.allowance(VALUES) {
            let problem = format!("it declares {rows} {table} of {width} values each");
            let bytes = self.source_bytes;
            return Err(Error::file(&self.source, format!("{problem}, too many for its {bytes} bytes")));
        }
        Ok(())
    }

    fn allowance(&self, (base, ratio): (u64, u64)) -> u64 {
        self.source_bytes.saturating_mul(ratio).saturating_add(base)
    }
}
