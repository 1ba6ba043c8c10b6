//! Reads pickles as data. A pickle is a program for a stack machine; this machine calls nothing, and only
//! writes down the calls that Python would make. Strings and array data stay in the file.

mod machine;
mod numpy;
mod torch;

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::array::ByteRange;
use super::budget::MemoryReservation;
use super::job::ImportJob;
use crate::error::{Error, Result};

/// The most bytes of a key or a name.
const MAX_TEXT: u64 = 4096;

/// An object's index in its pickle. Objects refer to each other by index, so sharing and cycles cost nothing.
pub type PickleObjectId = u32;

enum PickleObject {
    /// `None`, or an integer of more than 64 bits.
    Opaque,
    Float(f64),
    /// An integer or a boolean.
    Integer(i64),
    /// Bytes, or Python 2's `str`.
    Bytes(Range<u64>),
    /// A string in UTF-8.
    Text(Range<u64>),
    /// A list or a tuple.
    List(Vec<PickleObjectId>),
    /// A dictionary, as alternating keys and values.
    Dict(Vec<PickleObjectId>),
    Name(AllowedGlobal),
    /// A recorded call, with the state that is given to its result, if any.
    Call {
        name: AllowedGlobal,
        arguments: PickleObjectId,
        state: Option<PickleObjectId>,
    },
    /// A reference to data outside the pickle.
    Persistent(PickleObjectId),
}

/// The classes and functions that data files mention. Any other is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum AllowedGlobal {
    Dict,
    List,
    Encode,
    EmptyBytes,
    Array,
    ArrayFromBuffer,
    Dtype,
    Scalar,
    Csr,
    Tensor,
    /// One of PyTorch's storage classes, with its type in NumPy's notation.
    Storage(&'static str),
}

impl AllowedGlobal {
    fn parse(module: &str, name: &str) -> Option<Self> {
        Some(match (module.split('.').next()?, name) {
            ("collections", "defaultdict" | "OrderedDict") => Self::Dict,
            ("builtins" | "__builtin__", "list") => Self::List,
            ("builtins" | "__builtin__", "bytes") => Self::EmptyBytes,
            ("_codecs", "encode") => Self::Encode,
            ("numpy", "_reconstruct" | "ndarray") => Self::Array,
            ("numpy", "_frombuffer") => Self::ArrayFromBuffer,
            ("numpy", "dtype") => Self::Dtype,
            ("numpy", "scalar") => Self::Scalar,
            ("scipy", "csr_matrix" | "csr_array") => Self::Csr,
            ("torch", "_rebuild_tensor_v2") => Self::Tensor,
            ("torch", name) => Self::Storage(torch::storage_type(name)?),
            _ => return None,
        })
    }
}

/// The objects of a Python pickle, read without running any of its code.
pub struct Pickle {
    pub root: PickleObjectId,
    path: PathBuf,
    file: File,
    objects: Vec<PickleObject>,
    /// Where the pickle ends in its file.
    end: u64,
    /// The data of PyTorch's tensors, by key.
    storages: std::collections::BTreeMap<String, ByteRange>,
    _hold: MemoryReservation,
}

impl Pickle {
    pub fn open(path: &Path, job: &ImportJob) -> Result<Self> {
        machine::run(path, 0, job)
    }

    /// The pickle's length in bytes, which bounds how many items it can spell out.
    pub fn bytes(&self) -> u64 {
        self.end
    }

    pub fn integer(&self, id: PickleObjectId) -> Result<i64> {
        match *self.object(id) {
            PickleObject::Integer(value) => Ok(value),
            _ => Err(self.expected("an integer")),
        }
    }

    pub fn text(&self, id: PickleObjectId) -> Result<String> {
        text_of(self.object(id), &self.file).ok_or_else(|| self.expected("a short string"))
    }

    pub fn list(&self, id: PickleObjectId) -> Result<&[PickleObjectId]> {
        match self.object(id) {
            PickleObject::List(items) => Ok(items),
            _ => Err(self.expected("a list")),
        }
    }

    /// A dictionary's keys, each with its value.
    pub fn entries(&self, id: PickleObjectId) -> Result<&[[PickleObjectId; 2]]> {
        match self.object(id) {
            PickleObject::Dict(items) => Ok(items.as_chunks().0),
            _ => Err(self.expected("a dictionary")),
        }
    }

    pub fn find(&self, dictionary: PickleObjectId, key: &str) -> Result<Option<PickleObjectId>> {
        let mut entries = self.entries(dictionary)?.iter().rev();
        Ok(entries.find(|[other, _]| self.text(*other).is_ok_and(|other| other == key)).map(|entry| entry[1]))
    }

    pub fn require(&self, dictionary: PickleObjectId, key: &str) -> Result<PickleObjectId> {
        self.find(dictionary, key)?.ok_or_else(|| self.expected(&format!("the key `{key}`")))
    }

    pub fn error(&self, problem: impl ToString) -> Error {
        Error::file(&self.path, problem)
    }

    fn object(&self, id: PickleObjectId) -> &PickleObject {
        &self.objects[id as usize]
    }

    fn size(&self, id: PickleObjectId) -> Result<usize> {
        usize::try_from(self.integer(id)?).map_err(|_| self.expected("a size"))
    }

    fn sizes(&self, id: PickleObjectId) -> Result<Vec<usize>> {
        self.list(id)?.iter().map(|&item| self.size(item)).collect()
    }

    fn expected(&self, what: &str) -> Error {
        self.error(format!("the pickle does not have {what} where this format has one"))
    }
}

fn text_of(object: &PickleObject, mut file: &File) -> Option<String> {
    let (PickleObject::Bytes(span) | PickleObject::Text(span)) = object else { return None };
    let mut bytes = vec![0; Some(span.end - span.start).filter(|&length| length <= MAX_TEXT)? as usize];
    file.seek(SeekFrom::Start(span.start)).and_then(|_| file.read_exact(&mut bytes)).ok()?;
    String::from_utf8(bytes).ok()
}
