//! A disk cache for data that is costly to derive from a graph.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::atomic;
use crate::error::Error;
use crate::hash::ContentHasher;

/// The first bytes of every entry, with the layout's version. A checksum and the encoded value follow.
const MAGIC: &[u8] = b"gnnc derived 1\n";

/// A value that the cache can hold.
pub trait Cacheable: Sized {
    /// Names the kind of value, and its folder in the cache.
    const KIND: &'static str;
    /// The version of the encoding and the computation. Raise it when either changes, so that old entries are
    /// not found.
    const VERSION: u32;

    fn encode(&self) -> Vec<u8>;

    /// Gives `None` for bytes that `encode` could not have written.
    fn decode(bytes: &[u8]) -> Option<Self>;
}

/// A folder of derived values, which processes may share and anyone may delete.
#[derive(Clone, Debug, PartialEq)]
pub struct DerivedCache {
    root: Option<PathBuf>,
}

impl DerivedCache {
    /// The cache at `GNNC_CACHE`, or else in the user's cache folder. With neither, nothing is kept.
    pub fn from_env() -> Self {
        Self { root: path_from_env("GNNC_CACHE").or_else(|| Some(user_cache_folder()?.join("gnnc"))) }
    }

    pub fn at(path: impl Into<PathBuf>) -> Self {
        Self { root: Some(path.into()) }
    }

    pub fn root(&self) -> Option<&Path> {
        self.root.as_deref()
    }

    /// Returns the value stored under `key`, or computes and stores it. The key must cover every input of
    /// `compute`.
    pub fn get_or_compute<T: Cacheable, E>(
        &self,
        key: &[&[u8]],
        compute: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        if let Some(value) = self.get(key) {
            return Ok(value);
        }
        compute().inspect(|value| self.put(key, value))
    }

    pub fn get<T: Cacheable>(&self, key: &[&[u8]]) -> Option<T> {
        self.entry_of::<T>(key)?.read()
    }

    /// Stores a value under `key`. A failure is ignored, since the next run just computes the value again.
    pub fn put<T: Cacheable>(&self, key: &[&[u8]], value: &T) {
        let has_folder =
            |entry: &CacheFile| entry.path.parent().is_some_and(|it| fs::create_dir_all(it).is_ok());
        if let Some(entry) = self.entry_of::<T>(key).filter(has_folder) {
            entry.write(&value.encode()).ok();
        }
    }

    fn entry_of<T: Cacheable>(&self, key: &[&[u8]]) -> Option<CacheFile> {
        let mut hasher = ContentHasher::new(T::KIND);
        hasher.indices(&[T::VERSION]);
        for part in key {
            hasher.raw(part);
        }
        let path = self.root.as_ref()?.join("derived").join(T::KIND).join(hasher.hex());
        Some(CacheFile { path, key: hasher.bytes() })
    }
}

/// How much of the cache one kind of file takes.
#[derive(Clone, Debug, serde::Serialize)]
pub struct CacheUse {
    pub kind: String,
    pub files: u64,
    pub bytes: u64,
}

impl DerivedCache {
    /// Returns the space taken by each kind of derived file, and by the downloaded data sets if there are
    /// any.
    pub fn contents(&self) -> Result<(Vec<CacheUse>, Option<CacheUse>), Error> {
        let Some(root) = &self.root else { return Ok(Default::default()) };
        let measured = |path: &Path| -> Result<CacheUse, Error> {
            let kind = path.file_name().unwrap_or_default().to_string_lossy().into();
            let (mut found, mut pending) = (CacheUse { kind, files: 0, bytes: 0 }, vec![path.to_owned()]);
            while let Some(path) = pending.pop() {
                // Links are not followed, and another run may remove a file at any moment.
                match path.symlink_metadata() {
                    Ok(it) if it.is_dir() => pending.extend(inside(&path)?),
                    Ok(it) => (found.files, found.bytes) = (found.files + 1, found.bytes + it.len()),
                    Err(_) => {}
                }
            }
            Ok(found)
        };
        let kinds = inside(&root.join("derived"))?;
        let mut derived = kinds.iter().map(|kind| measured(kind)).collect::<Result<Vec<_>, _>>()?;
        derived.retain(|kind| kind.files > 0);
        Ok((derived, Some(measured(&root.join("data"))?).filter(|data| data.files > 0)))
    }

    /// Removes every derived file, and returns the space that each kind took. Downloaded data sets stay.
    pub fn clean(&self) -> Result<Vec<CacheUse>, Error> {
        let (derived, _) = self.contents()?;
        for kind in self.root.iter().map(|root| inside(&root.join("derived"))) {
            for path in kind? {
                let removed = if path.is_dir() { fs::remove_dir_all(&path) } else { fs::remove_file(&path) };
                removed
                    .map_err(|cause| Error::Disk { problem: format!("cannot be removed: {cause}"), path })?;
            }
        }
        Ok(derived)
    }
}

/// Lists a folder's entries in sorted order. A missing folder has none.
fn inside(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let listed = folder.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = match listed {
        Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => Vec::new(),
        listed => listed.map_err(Error::io(folder))?,
    };
    paths.sort_unstable();
    Ok(paths)
}

/// The file of one cached value.
struct CacheFile {
    path: PathBuf,
    key: [u8; 32],
}

impl CacheFile {
    fn read<T: Cacheable>(&self) -> Option<T> {
        let bytes = fs::read(&self.path).ok()?;
        let (checksum, payload) = bytes.strip_prefix(MAGIC)?.split_first_chunk::<32>()?;
        (blake3::keyed_hash(&self.key, payload) == *checksum).then(|| T::decode(payload))?
    }

    fn write(&self, payload: &[u8]) -> Result<(), Error> {
        let checksum = blake3::keyed_hash(&self.key, payload);
        atomic::write_file(&self.path, |file| {
            let parts = [MAGIC, checksum.as_bytes(), payload];
            parts.iter().try_for_each(|part| file.write_all(part)).map_err(Error::io(&self.path))
        })
    }
}

pub(crate) fn path_from_env(variable: &str) -> Option<PathBuf> {
    env::var_os(variable).filter(|value| !value.is_empty()).map(PathBuf::from)
}

fn user_cache_folder() -> Option<PathBuf> {
    if cfg!(windows) {
        path_from_env("LOCALAPPDATA")
    } else if cfg!(target_os = "macos") {
        Some(env::home_dir()?.join("Library/Caches"))
    } else {
        let configured = path_from_env("XDG_CACHE_HOME").filter(|path| path.is_absolute());
        configured.or_else(|| Some(env::home_dir()?.join(".cache")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Bytes<const VERSION: u32>(Vec<u8>);

    impl<const VERSION: u32> Cacheable for Bytes<VERSION> {
        const KIND: &'static str = "bytes";
        const VERSION: u32 = VERSION;

        fn encode(&self) -> Vec<u8> {
            self.0.clone()
        }

        fn decode(bytes: &[u8]) -> Option<Self> {
            Some(Self(bytes.to_vec()))
        }
    }

    /// Looks `key` up in the cache, and returns `fresh` on a miss.
    fn get<const VERSION: u32>(cache: &DerivedCache, key: &[&[u8]], fresh: u8) -> u8 {
        cache.get_or_compute(key, || Ok::<_, ()>(Bytes::<VERSION>(vec![fresh]))).unwrap().0[0]
    }

    #[test]
    fn a_value_is_found_only_under_its_key_and_version() {
        let folder = tempfile::tempdir().unwrap();
        let cache = DerivedCache::at(folder.path());
        assert_eq!(get::<1>(&cache, &[b"a", b"b"], 1), 1);
        assert_eq!(get::<1>(&cache, &[b"a", b"b"], 2), 1);
        assert_eq!(get::<1>(&cache, &[b"ab"], 3), 3);
        assert_eq!(get::<2>(&cache, &[b"a", b"b"], 4), 4);
    }

    #[test]
    fn any_damage_costs_one_recomputation() {
        let folder = tempfile::tempdir().unwrap();
        let cache = DerivedCache::at(folder.path());
        get::<1>(&cache, &[], 1);
        let path = folder.path().join("derived/bytes").read_dir().unwrap().next().unwrap().unwrap().path();
        let sound = fs::read(&path).unwrap();
        for at in 0..sound.len() {
            let mut flipped = sound.clone();
            flipped[at] ^= 4;
            for damaged in [&flipped, &sound[..at]] {
                fs::write(&path, damaged).unwrap();
                assert_eq!((get::<1>(&cache, &[], 2), get::<1>(&cache, &[], 3)), (2, 2));
            }
        }
    }

    #[test]
    fn an_unwritable_cache_still_answers() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let cache = DerivedCache::at(file.path());
        assert_eq!((get::<1>(&cache, &[], 1), get::<1>(&cache, &[], 2)), (1, 2));
    }
}
