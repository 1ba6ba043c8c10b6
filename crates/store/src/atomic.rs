//! Atomic writes: a file or folder appears whole or not at all.

use std::fs::File;
use std::path::Path;

use crate::error::{Error, Result};

/// Fills a temporary file beside `path`, then renames it.
pub(crate) fn write_file(path: &Path, fill: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    // `File::create_new` follows the umask, where a plain temporary file would be private.
    let mut file = tempfile::Builder::new()
        .prefix(".partial-")
        .make_in(parent(path), |path| File::create_new(path))
        .map_err(Error::io(path))?;
    fill(file.as_file_mut())?;
    file.persist(path).map(drop).map_err(|failure| Error::io(path)(failure.error))
}

/// Fills a temporary folder beside `path`, then renames it. `path` must be absent or an empty folder.
pub(crate) fn write_folder(path: &Path, fill: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    check_vacant(path)?;
    std::fs::create_dir_all(parent(path)).map_err(Error::io(path))?;
    let mut folder =
        tempfile::Builder::new().prefix(".partial-").tempdir_in(parent(path)).map_err(Error::io(path))?;
    fill(folder.path())?;
    std::fs::rename(folder.path(), path).map_err(Error::io(path))?;
    folder.disable_cleanup(true);
    Ok(())
}

pub(crate) fn check_vacant(path: &Path) -> Result<()> {
    let is_empty = path.read_dir().is_ok_and(|mut entries| entries.next().is_none());
    if path.symlink_metadata().is_ok() && !is_empty {
        return Err(Error::file(path, "already exists, and is never overwritten"));
    }
    Ok(())
}

pub(crate) fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
