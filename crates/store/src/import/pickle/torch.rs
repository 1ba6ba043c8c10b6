//! Reads the files of `torch.save`: a pickle whose tensors are views of storages that lie outside it.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use super::{AllowedGlobal, Pickle, PickleObject, PickleObjectId, machine};
use crate::error::{Error, Result};
use crate::import::archive;
use crate::import::array::{ByteRange, ElementType, FileArray};
use crate::import::files::SourceFiles;
use crate::import::job::ImportJob;

const STORAGE_TYPES: [(&str, &str); 9] = [
    ("LongStorage", "i8"),
    ("IntStorage", "i4"),
    ("ShortStorage", "i2"),
    ("CharStorage", "i1"),
    ("ByteStorage", "u1"),
    ("BoolStorage", "b1"),
    ("DoubleStorage", "f8"),
    ("FloatStorage", "f4"),
    ("HalfStorage", "f2"),
];

pub fn storage_type(class: &str) -> Option<&'static str> {
    STORAGE_TYPES.iter().find(|(name, _)| *name == class).map(|&(_, notation)| notation)
}

/// The data that a PyTorch tensor is a view of.
struct TensorStorage {
    key: String,
    element: ElementType,
    bytes: u64,
}

impl Pickle {
    pub fn open_torch(path: &Path, job: &ImportJob) -> Result<Self> {
        if archive::is_zip(path)? { Self::zipped(path, job) } else { Self::concatenated(path, job) }
    }

    /// Reads the format of PyTorch 1.6 and later: one folder with `data.pkl`, and each storage under its key
    /// in `data/`.
    fn zipped(path: &Path, job: &ImportJob) -> Result<Self> {
        let root = archive::unpack(path, job)?;
        let folder = root.read_dir().map_err(Error::io(path))?.flatten().map(|entry| entry.path()).min();
        let files = SourceFiles::at(&folder.unwrap_or(root))?;
        if files.find("byteorder").is_some_and(|path| fs::read(path).is_ok_and(|order| order == b"big")) {
            return Err(Error::file(path, "it was saved on a big-endian machine; save it again on another"));
        }
        let mut pickle = Self::open(&files.require("data.pkl")?, job)?;
        let data = files.inside("data")?;
        for key in &data.names {
            pickle.storages.insert(key.clone(), ByteRange::rest_of(&data.path(key), 0)?);
        }
        Ok(pickle)
    }

    /// Reads the format before PyTorch 1.6: three pickles of preamble, the object, the storages' keys, and
    /// each storage after its length.
    fn concatenated(path: &Path, job: &ImportJob) -> Result<Self> {
        let mut pickle = Self::open(path, job)?;
        for _ in 0..3 {
            pickle = machine::run(path, pickle.end, job)?;
        }
        let keys = machine::run(path, pickle.end, job)?;
        let mut sizes = BTreeMap::new();
        for id in (0..pickle.objects.len() as PickleObjectId)
            .filter(|&id| matches!(pickle.object(id), PickleObject::Persistent(_)))
        {
            let TensorStorage { key, bytes, .. } = pickle.storage(id)?;
            sizes.insert(key, bytes);
        }
        let mut end = keys.end;
        for &key in keys.list(keys.root)? {
            let (key, bytes) =
                sizes.remove_entry(&keys.text(key)?).ok_or_else(|| keys.expected("a storage"))?;
            let start = end.saturating_add(8);
            end = start.saturating_add(bytes);
            pickle.storages.insert(key, ByteRange { file: path.into(), bytes: start..end });
        }
        if ByteRange::rest_of(path, 0)?.bytes.end != end {
            return Err(pickle.error("the file is cut short or damaged: its tensors do not fill it"));
        }
        Ok(pickle)
    }

    pub(super) fn tensor(&self, arguments: PickleObjectId) -> Result<FileArray> {
        let [storage, offset, shape, strides, ..] = *self.list(arguments)? else {
            return Err(self.expected("a tensor"));
        };
        let TensorStorage { key, element, .. } = self.storage(storage)?;
        let mut extent = self.storages.get(&key).ok_or_else(|| self.expected("a tensor's data"))?.clone();
        let skipped = (self.size(offset)? as u64).saturating_mul(element.bytes as u64);
        extent.bytes.start = extent.bytes.start.saturating_add(skipped).min(extent.bytes.end);
        match (&self.sizes(shape)?[..], &self.sizes(strides)?[..]) {
            (&[rows], &[down]) => FileArray::strided(extent, element, [rows, 1], [down, 1]),
            (&[rows, width], &[down, across]) => {
                FileArray::strided(extent, element, [rows, width], [down, across])
            }
            _ => Err(self.expected("a tensor of one or two axes")),
        }
    }

    /// Resolves a reference, which is `("storage", class, key, device, length)`.
    fn storage(&self, reference: PickleObjectId) -> Result<TensorStorage> {
        if let PickleObject::Persistent(tuple) = *self.object(reference)
            && let [_, class, key, _, length, ..] = *self.list(tuple)?
            && let PickleObject::Name(AllowedGlobal::Storage(notation)) = *self.object(class)
        {
            let element = ElementType::parse(notation).map_err(|problem| self.error(problem))?;
            let bytes = (self.size(length)? as u64).saturating_mul(element.bytes as u64);
            return Ok(TensorStorage { key: self.text(key)?, element, bytes });
        }
        Err(self.expected("a storage"))
    }
}
