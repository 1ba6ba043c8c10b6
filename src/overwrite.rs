//! Keeps an output file from replacing an input.

use std::fs;
use std::path::{Path, PathBuf};

use gnnc_dsl::spec::Spec;
use gnnc_runtime::Checksums;

use crate::{Error, Result};

/// Whether two paths lead to one file or folder, by any spelling or link.
fn is_same_file(one: &Path, other: &Path) -> bool {
    #[cfg(unix)]
    let identity = |path: &Path| {
        use std::os::unix::fs::MetadataExt;
        fs::metadata(path).ok().map(|found| (found.dev(), found.ino()))
    };
    #[cfg(not(unix))]
    let identity = |path: &Path| fs::canonicalize(path).ok();
    identity(one).is_some_and(|found| Some(found) == identity(other))
}

/// The files and folders that a call reads.
#[derive(Default)]
pub struct InputFiles {
    /// Tables, each of which is a file or a folder of parts.
    tables: Vec<PathBuf>,
    /// Data set folders, of which only the tables are read.
    folders: Vec<PathBuf>,
}

impl InputFiles {
    pub fn add_spec(&mut self, spec: &Spec) {
        let mut dataset = spec.dataset.clone();
        let named = dataset.name.as_deref().and_then(|name| gnnc_store::locate(name).ok());
        self.folders.extend(dataset.path.take().into_iter().chain(named));
        self.tables.extend(dataset.paths_mut().map(|path| path.clone()));
    }

    /// Refuses an output that would replace an input or a run's file, or that would be read as an input next time.
    pub fn check_output(&self, out: &Path) -> Result {
        let refuse =
            |problem: String| Err(Error::data(format!("{} {problem}; name another file", out.display())));
        // A folder that cannot be listed is reported when it is loaded.
        let in_folders =
            self.folders.iter().flat_map(|folder| gnnc_store::files_of_folder(folder).unwrap_or_default());
        let in_tables =
            self.tables.iter().flat_map(|table| gnnc_store::files_of_table(table).unwrap_or_default());
        if let Some(source) = in_folders.chain(in_tables).find(|source| is_same_file(out, source)) {
            return refuse(format!("is the input {}, which is never overwritten", source.display()));
        }
        if Checksums::is_of_a_run(out)
            || fs::canonicalize(out).is_ok_and(|path| Checksums::is_of_a_run(&path))
        {
            return refuse("belongs to a run, whose files are never overwritten".into());
        }
        let parent = out.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let Ok(path) =
            fs::canonicalize(parent).map(|parent| parent.join(out.file_name().unwrap_or_default()))
        else {
            return Ok(());
        };
        for own in path.ancestors() {
            let Some(holder) = own.parent() else { break };
            let is_table = gnnc_store::is_table_name(own);
            let folders = self.folders.iter().filter(|_| is_table);
            if let Some(source) = folders.chain(&self.tables).find(|source| is_same_file(holder, source)) {
                return refuse(format!("would become part of the input {}", source.display()));
            }
        }
        Ok(())
    }
}
