//! Unpacks zip and tar archives into a scratch folder. Only plain files come out, and only inside it.

use std::cell::Cell;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use flate2::bufread::MultiGzDecoder;

use super::job::ImportJob;
use crate::error::{Error, Result};

pub const MAX_ENTRIES: usize = 100_000;
/// The most folders in an entry's path.
const MAX_DEPTH: usize = 32;
/// The most bytes between two of a tar's files: names, attributes and padding.
const MAX_TAR_HEADER: u64 = 1 << 20;
const TAR_BLOCK: u64 = 512;

pub fn has_archive_name(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    [".zip", ".tar", ".tar.gz", ".tgz"].iter().any(|extension| name.ends_with(extension))
}

pub fn is_zip(path: &Path) -> Result<bool> {
    let mut start = Vec::new();
    File::open(path).and_then(|file| file.take(4).read_to_end(&mut start)).map_err(Error::io(path))?;
    Ok(start == b"PK\x03\x04" || start == b"PK\x05\x06")
}

/// Reads a file, through gzip if it starts as gzip does.
pub fn open_plain(path: &Path) -> Result<Box<dyn Read>> {
    let mut file = BufReader::with_capacity(1 << 16, File::open(path).map_err(Error::io(path))?);
    let is_gzip = file.fill_buf().map_err(Error::io(path))?.starts_with(&[0x1f, 0x8b]);
    Ok(if is_gzip { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) })
}

/// Unpacks an archive, and gives the folder that holds its content.
pub fn unpack(archive: &Path, job: &ImportJob) -> Result<PathBuf> {
    let unpacker = ArchiveExtractor { archive, folder: job.scratch_for(archive), job };
    fs::create_dir(&unpacker.folder).map_err(Error::io(archive))?;
    let is_tar =
        has_archive_name(archive) && !archive.extension().is_some_and(|end| end.eq_ignore_ascii_case("zip"));
    if is_tar {
        unpacker.tar()?
    } else {
        unpacker.zip()?
    }
    Ok(unpacker.folder)
}

/// Writes an archive's entries into a scratch folder, within the import's limits.
struct ArchiveExtractor<'a> {
    archive: &'a Path,
    folder: PathBuf,
    job: &'a ImportJob,
}

impl ArchiveExtractor<'_> {
    fn zip(&self) -> Result<()> {
        let file = BufReader::new(File::open(self.archive).map_err(Error::io(self.archive))?);
        let mut zip = zip::ZipArchive::new(file).map_err(|cause| self.damaged(cause))?;
        self.check_entries(zip.len())?;
        if zip.has_duplicate_names() {
            return Err(Error::file(self.archive, "two of its entries have the same name"));
        }
        // A zip's directory lists every name and size, so a bad archive is refused before anything is
        // written.
        let mut files = Vec::new();
        for index in 0..zip.len() {
            let entry = zip.by_index_raw(index).map_err(|cause| self.damaged(cause))?;
            let name = String::from_utf8_lossy(entry.name_raw()).into_owned();
            let path = self.place(&name)?;
            if entry.is_symlink() {
                return Err(self.not_a_file(&name));
            }
            if !entry.is_dir() {
                self.job.allow_unpacking(self.archive, entry.size())?;
                files.push((index, path, entry.size()));
            }
        }
        for (index, path, size) in files {
            let entry = zip.by_index(index).map_err(|cause| self.damaged(cause))?;
            self.extract(entry, &path, size)?;
        }
        Ok(())
    }

    fn tar(&self) -> Result<()> {
        let allowed = Cell::new(MAX_TAR_HEADER);
        let mut tar =
            tar::Archive::new(SizeLimitedReader { inner: open_plain(self.archive)?, allowed: &allowed });
        for (index, entry) in tar.entries().map_err(|cause| self.damaged(cause))?.enumerate() {
            self.check_entries(index + 1)?;
            let entry = entry.map_err(|cause| self.damaged(cause))?;
            let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
            let (path, kind, size) = (self.place(&name)?, entry.header().entry_type(), entry.size());
            self.job.allow_unpacking(self.archive, MAX_TAR_HEADER - allowed.get())?;
            if kind.is_file() {
                self.job.allow_unpacking(self.archive, size)?;
                allowed.set(size.saturating_add(1));
                self.extract(entry, &path, size)?;
            } else if !kind.is_dir() && !kind.is_pax_global_extensions() {
                return Err(self.not_a_file(&name));
            }
            allowed.set(MAX_TAR_HEADER);
        }
        // A whole archive ends with a second empty block, and reading to the end checks gzip's checksum.
        match io::copy(&mut tar.into_inner(), &mut io::sink()).map_err(|cause| self.damaged(cause))? {
            TAR_BLOCK.. => Ok(()),
            _ => Err(self.damaged("it ends early")),
        }
    }

    fn check_entries(&self, entries: usize) -> Result<()> {
        if entries > MAX_ENTRIES {
            return Err(Error::file(
                self.archive,
                format!("an archive may have at most {MAX_ENTRIES} entries"),
            ));
        }
        Ok(())
    }

    /// The path that an entry is unpacked to. Windows' separators and drive letters are recognised on every
    /// system.
    fn place(&self, name: &str) -> Result<PathBuf> {
        let parts: Vec<_> = name.split(['/', '\\']).filter(|part| !matches!(*part, "" | ".")).collect();
        let leaves = |part: &&str| *part == ".." || part.as_bytes().get(1) == Some(&b':');
        if name.starts_with(['/', '\\']) || parts.iter().any(leaves) {
            return Err(Error::file(self.archive, format!("its entry `{name}` points outside the archive")));
        }
        if parts.len() > MAX_DEPTH {
            return Err(Error::file(self.archive, format!("its folders nest more than {MAX_DEPTH} deep")));
        }
        Ok(parts.iter().fold(self.folder.clone(), |path, part| path.join(part)))
    }

    fn extract(&self, entry: impl Read, path: &Path, size: u64) -> Result<()> {
        fs::create_dir_all(path.parent().unwrap_or(&self.folder)).map_err(Error::io(path))?;
        let mut file = File::create_new(path).map_err(|cause| match cause.kind() {
            io::ErrorKind::AlreadyExists => Error::file(path, "the archive holds this entry twice"),
            _ => Error::io(path)(cause),
        })?;
        // Asking for one byte more reaches the entry's end, where its checksum is checked.
        match io::copy(&mut entry.take(size.saturating_add(1)), &mut file) {
            Ok(copied) if copied == size => Ok(()),
            Ok(_) => Err(self.damaged("an entry does not have the size that it declares")),
            Err(cause) if cause.raw_os_error().is_some() => Err(Error::io(path)(cause)),
            Err(cause) => Err(self.damaged(cause)),
        }
    }

    fn not_a_file(&self, name: &str) -> Error {
        Error::file(
            self.archive,
            format!("its entry `{name}` is a link or a special file, which is never unpacked"),
        )
    }

    fn damaged(&self, cause: impl std::fmt::Display) -> Error {
        Error::file(self.archive, format!("the archive is damaged or cannot be read: {cause}"))
    }
}

/// A reader that fails once it has given the allowed bytes. The tar reader would hold a name of any length in
/// memory.
struct SizeLimitedReader<'a> {
    inner: Box<dyn Read>,
    allowed: &'a Cell<u64>,
}

impl Read for SizeLimitedReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.inner.read(buffer)?;
        let left = self.allowed.get().checked_sub(read as u64);
        self.allowed.set(left.ok_or_else(|| io::Error::other("a header is longer than 1 MiB"))?);
        Ok(read)
    }
}
