//! Content hashes that are the same on every platform.

use std::convert::Infallible;

use arrow_array::Array;

use crate::table::value::{CellValue, for_each};

/// Hashes a sequence of slices. Each slice's length is hashed too, so that the boundaries between them count.
pub(crate) struct ContentHasher(pub blake3::Hasher);

impl ContentHasher {
    pub fn new(domain: &str) -> Self {
        let mut hasher = Self(blake3::Hasher::new());
        hasher.raw(domain.as_bytes());
        hasher
    }

    pub fn raw(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.update(&(bytes.len() as u64).to_le_bytes()).update(bytes);
        self
    }

    pub fn sizes(&mut self, values: &[usize]) -> &mut Self {
        self.each(values, |&value| (value as u64).to_le_bytes())
    }

    pub fn indices(&mut self, values: &[u32]) -> &mut Self {
        self.each(values, |value| value.to_le_bytes())
    }

    pub fn floats(&mut self, values: &[f32]) -> &mut Self {
        self.each(values, |value| value.to_le_bytes())
    }

    /// Hashes a column of ids or class names by value, whatever their width or encoding.
    pub fn values(&mut self, column: &dyn Array) -> &mut Self {
        self.sizes(&[column.len()]);
        let Ok(()) = for_each(column, 0..column.len(), |_, value| {
            match value.whole() {
                CellValue::Integer(number) => self.0.update(b"i").update(&number.to_le_bytes()),
                CellValue::Text(text) => &mut self.raw(b"text").raw(text.as_bytes()).0,
                other => &mut self.raw(b"other").raw(other.to_string().as_bytes()).0,
            };
            Ok::<_, Infallible>(())
        });
        self
    }

    pub fn each<T, const N: usize>(&mut self, values: &[T], encode: impl Fn(&T) -> [u8; N]) -> &mut Self {
        self.0.update(&(values.len() as u64).to_le_bytes());
        // BLAKE3 only vectorises over large inputs.
        let mut buffer = Vec::new();
        for chunk in values.chunks(1 << 14) {
            buffer.clear();
            buffer.extend(chunk.iter().map(&encode));
            self.0.update(buffer.as_flattened());
        }
        self
    }

    pub fn hex(&self) -> String {
        self.0.finalize().to_string()
    }

    pub fn bytes(&self) -> [u8; 32] {
        self.0.finalize().into()
    }
}
