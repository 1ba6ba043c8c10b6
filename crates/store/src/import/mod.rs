//! Converts graphs from other formats to the standard layout, within a memory budget and atomically.
//!
//! A format describes its tables as columns that are read a batch at a time. Only per-node data, such as ids
//! and splits, is held in memory.

pub(crate) mod archive;
mod array;
mod attributed;
mod budget;
pub mod catalogue;
mod column;
mod edges;
pub(crate) mod files;
mod formats;
mod interner;
mod job;
mod layout;
mod locate;
mod manifest;
mod matrix;
mod npy;
mod output;
mod pickle;
pub(crate) mod recognize;
mod scratch;
mod sort;
pub(crate) mod staging;
mod tables;
#[cfg(test)]
mod tests;

use std::path::Path;

pub(crate) use self::attributed::DRAWING;
use self::files::SourceFiles;
pub(crate) use self::formats::adjacency;
use self::formats::{FORMATS, ImportFormat};
use self::job::ImportJob;
pub use self::locate::locate;
pub use self::manifest::ImportManifest;
use self::staging::StagingFolder;
use crate::error::{Error, Result};
use crate::table::text::TextOptions;

/// How deep archives may lie inside archives.
const MAX_ARCHIVE_DEPTH: usize = 3;
/// The deepest chain of folders and archives in which each holds only the next.
const MAX_WRAPPERS: usize = 16;
/// The memory that each thread needs for its blocks, which limits the threads under a small budget.
const BYTES_PER_THREAD: u64 = 128 << 20;
const MAX_THREADS: usize = 8;

/// How a source is imported.
#[derive(Clone, Debug)]
pub struct ImportOptions {
    /// The most memory to use, in bytes.
    pub memory: u64,
    /// Whether the source's edges are directed. The default is the format's own convention.
    pub direction: Option<EdgeDirection>,
    /// The column of node ids in a table. By default it is guessed.
    pub id: Option<String>,
    /// The columns of an edge's two ends in a table. By default they are guessed.
    pub ends: Option<[String; 2]>,
    /// How edge lists and text tables are read.
    pub text: TextOptions,
}

impl Default for ImportOptions {
    fn default() -> Self {
        Self { memory: 2 << 30, direction: None, id: None, ends: None, text: TextOptions::default() }
    }
}

impl ImportOptions {
    fn names_columns(&self) -> bool {
        self.id.is_some() || self.ends.is_some()
    }

    fn describes_tables(&self) -> bool {
        self.names_columns() || self.text != TextOptions::default()
    }
}

/// How the rows of a source's edge table become directed edges.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum EdgeDirection {
    /// Each row is one directed edge.
    #[default]
    Stored,
    /// Each row is an edge and its reverse. Repeats and self loops are kept.
    Mirrored,
    /// Each pair of distinct nodes is joined once in each direction.
    Undirected,
}

/// Converts `source`, a file, a folder or an archive, into the folder `out`, which must be new or empty.
pub fn import(source: &Path, out: &Path, options: &ImportOptions) -> Result<ImportManifest> {
    files::size(source)?;
    let staging = StagingFolder::new(out)?;
    let manifest = convert(source, &staging, options, &|_| Ok(()))?;
    manifest.write(&staging.tables())?;
    staging.publish()?;
    Ok(manifest)
}

/// Whether `source` is an archive, or in a format that only `import` reads.
pub fn needs_import(source: &Path) -> bool {
    let mut path = source.to_path_buf();
    for _ in 0..MAX_WRAPPERS {
        let Ok(files) = SourceFiles::at(&path) else { break };
        match (recognise(&files, &ImportOptions::default()), files.wrapper()) {
            (Some(format), _) => return !format.is_tables || formats::has_mixed_directions(&files),
            (None, Some(inner)) if inner.is_dir() => path = inner,
            (None, inner) => return inner.is_some(),
        }
    }
    false
}

/// Fills `staging` with tables. `inspect` sees the format's files before they are read.
pub(crate) fn convert(
    source: &Path,
    staging: &StagingFolder,
    options: &ImportOptions,
    inspect: &(dyn Fn(&SourceFiles) -> Result<()> + Sync),
) -> Result<ImportManifest> {
    let afforded = usize::try_from(options.memory / BYTES_PER_THREAD).unwrap_or(usize::MAX);
    let threads = rayon::current_num_threads().min(afforded).clamp(1, MAX_THREADS);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    pool.map_err(|cause| Error::Invalid(cause.to_string()))?.install(|| {
        let job = ImportJob::new(source, files::size(source)?, staging, options)?;
        let read = || {
            let (format, files) = find(source, &job)?;
            if !format.takes_options && options.describes_tables() {
                let problem =
                    format!("it has the format `{}`, whose columns and text are fixed", format.name);
                return Err(Error::file(source, format!("{problem}; leave out the options for tables")));
            }
            inspect(&files)?;
            files.forget_reads();
            (format.import)(&files, &job)?;
            if let Some(unread) = files.unread() {
                job.note(format!("left out {unread}"));
            }
            Ok(format.name)
        };
        let format = read().map_err(|error| job.explain(error))?;
        Ok(ImportManifest::new(format, source, job.record.take()))
    })
}

fn recognise(files: &SourceFiles, options: &ImportOptions) -> Option<&'static ImportFormat> {
    FORMATS.iter().find(|format| (format.suits)(options) && (format.recognises)(files))
}

/// Descends through folders and archives that have a single entry, until a format recognises the files.
fn find(source: &Path, job: &ImportJob) -> Result<(&'static ImportFormat, SourceFiles)> {
    let (mut files, mut archives) = (SourceFiles::at(source)?, 0);
    for _ in 0..MAX_WRAPPERS {
        if let Some(format) = recognise(&files, &job.options) {
            return Ok((format, files));
        }
        let Some(inner) = files.wrapper() else { break };
        archives += usize::from(!inner.is_dir());
        if archives > MAX_ARCHIVE_DEPTH {
            return Err(Error::file(&inner, format!("archives may nest at most {MAX_ARCHIVE_DEPTH} deep")));
        }
        files = SourceFiles::unwrap(&inner, job)?;
    }
    let found = match &files.data()[..] {
        [] => "nothing".into(),
        [first @ .., _, _] if first.len() > 8 => format!("{} and more", first[..8].join(", ")),
        names => names.join(", "),
    };
    let known: Vec<_> = FORMATS.iter().map(|format| format!("  {}: {}", format.name, format.files)).collect();
    Err(Error::file(source, format!("no known format; found {found}. The formats are\n{}", known.join("\n"))))
}
