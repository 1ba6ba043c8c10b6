//! Finds NumPy's arrays and SciPy's sparse matrices in the calls that would rebuild them.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use super::{AllowedGlobal, Pickle, PickleObject, PickleObjectId};
use crate::error::{Error, Result};
use crate::import::array::{ByteRange, ElementType, FileArray};
use crate::import::job::ImportJob;
use crate::import::matrix::{Csr, FileMatrix};
use crate::import::scratch::ArrayWriter;

impl Pickle {
    /// Reads a NumPy array, a tensor or a list of integers.
    pub fn array(&self, id: PickleObjectId, job: &ImportJob) -> Result<FileArray> {
        let (data, dtype, shape, by_column) = match *self.object(id) {
            PickleObject::Call { name: AllowedGlobal::Array, state: Some(state), .. } => match *self
                .list(state)?
            {
                [.., shape, dtype, by_column, data] => (data, dtype, shape, self.integer(by_column)? != 0),
                _ => return Err(self.expected("an array")),
            },
            PickleObject::Call { name: AllowedGlobal::ArrayFromBuffer, arguments, .. } => {
                match *self.list(arguments)? {
                    [data, dtype, shape, order] => (data, dtype, shape, self.text(order)? == "F"),
                    _ => return Err(self.expected("an array")),
                }
            }
            PickleObject::Call { name: AllowedGlobal::Tensor, arguments, .. } => {
                return self.tensor(arguments);
            }
            PickleObject::List(ref items) => return self.listed_integers(items, job),
            _ => return Err(self.expected("an array")),
        };
        let element = self.element(dtype)?;
        FileArray::packed(self.extent(data, job)?, element, &self.sizes(shape)?, by_column)
    }

    /// Reads a Python number or a NumPy scalar.
    pub fn number(&self, id: PickleObjectId, job: &ImportJob) -> Result<f64> {
        match *self.object(id) {
            PickleObject::Integer(value) => Ok(value as f64),
            PickleObject::Float(value) => Ok(value),
            PickleObject::Call { name: AllowedGlobal::Scalar, arguments, .. }
                if let [dtype, data] = *self.list(arguments)? =>
            {
                let array = FileArray::packed(self.extent(data, job)?, self.element(dtype)?, &[1], false)?;
                Ok(array.floats(0..1)?[0])
            }
            _ => Err(self.expected("a number")),
        }
    }

    /// Reads a dense array or a SciPy CSR matrix.
    pub fn matrix(&self, id: PickleObjectId, job: &ImportJob) -> Result<FileMatrix> {
        let PickleObject::Call { name: AllowedGlobal::Csr, state: Some(state), .. } = *self.object(id) else {
            return self.array(id, job).map(FileMatrix::Dense);
        };
        let shape = self.sizes(self.require(state, "_shape")?)?;
        let shape = shape.try_into().map_err(|_| self.expected("a matrix"))?;
        let array = |key| self.array(self.require(state, key)?, job);
        Csr::new(shape, array("indptr")?, array("indices")?, array("data")?, job).map(FileMatrix::Sparse)
    }

    /// Maps each string of a list or an array.
    pub fn map_texts<T>(
        &self,
        id: PickleObjectId,
        job: &ImportJob,
        mut map: impl FnMut(String) -> T,
    ) -> Result<Vec<T>> {
        if let PickleObject::List(items) = self.object(id) {
            return items.iter().map(|&item| self.text(item).map(&mut map)).collect();
        }
        let (array, mut mapped) = (self.array(id, job)?, Vec::new());
        for chunk in array.chunks() {
            mapped.extend(array.texts(chunk)?.into_iter().map(&mut map));
        }
        Ok(mapped)
    }

    fn element(&self, dtype: PickleObjectId) -> Result<ElementType> {
        if let PickleObject::Call { name: AllowedGlobal::Dtype, arguments, state: Some(state) } =
            *self.object(dtype)
            && let (&[code, ..], &[_, order, ..]) = (self.list(arguments)?, self.list(state)?)
        {
            return ElementType::parse(&(self.text(order)? + &self.text(code)?))
                .map_err(|problem| self.error(problem));
        }
        Err(self.expected("an array's type"))
    }

    fn extent(&self, data: PickleObjectId, job: &ImportJob) -> Result<ByteRange> {
        match *self.object(data) {
            PickleObject::Bytes(ref span) => {
                return Ok(ByteRange { file: self.path.clone(), bytes: span.clone() });
            }
            PickleObject::Call { name: AllowedGlobal::EmptyBytes, .. } => {
                return Ok(ByteRange { file: self.path.clone(), bytes: 0..0 });
            }
            // Protocol 2 has no bytes, so Python 3 writes each byte as the character with its number.
            PickleObject::Call { name: AllowedGlobal::Encode, arguments, .. } => {
                if let [text, encoding] = *self.list(arguments)?
                    && let PickleObject::Text(span) = self.object(text)
                    && self.text(encoding)? == "latin1"
                {
                    let path = job.scratch_for(&self.path);
                    let decoded =
                        File::create_new(&path).and_then(|file| self.decode_latin1(span.clone(), file));
                    return decoded.map_err(Error::io(&path)).and_then(|()| ByteRange::rest_of(&path, 0));
                }
            }
            _ => {}
        }
        Err(self.expected("an array's data"))
    }

    fn decode_latin1(&self, span: Range<u64>, out: File) -> io::Result<()> {
        (&self.file).seek(SeekFrom::Start(span.start))?;
        let mut bytes = BufReader::new((&self.file).take(span.end - span.start)).bytes();
        let mut out = BufWriter::new(out);
        while let Some(first) = bytes.next().transpose()? {
            let second = if first.is_ascii() { None } else { bytes.next().transpose()? };
            out.write_all(&[match (first, second) {
                (0..0x80, _) => first,
                (0xc2 | 0xc3, Some(second @ 0x80..0xc0)) => first << 6 | second & 0x3f,
                _ => return Err(io::Error::other("the pickle is damaged: an array's data are not bytes")),
            }])?;
        }
        out.flush()
    }

    fn listed_integers(&self, items: &[PickleObjectId], job: &ImportJob) -> Result<FileArray> {
        let mut writer = ArrayWriter::new(&self.path, job)?;
        items.iter().try_for_each(|&item| writer.write(&self.integer(item)?.to_le_bytes()))?;
        writer.finish(ElementType::I64, 1)
    }
}
