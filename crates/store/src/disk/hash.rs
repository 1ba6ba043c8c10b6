//! Hashes rows on disk, with the same result as for those rows in memory.

use super::rows::{RowFile, bytes_of};
use crate::error::Result;
use crate::hash::ContentHasher;

impl ContentHasher {
    /// Hashes the 32-bit values of a file as `indices` or `floats` would.
    pub fn words(&mut self, table: &RowFile) -> Result<&mut Self> {
        self.0.update(&(table.bytes() as u64 / 4).to_le_bytes());
        table.scan(|_, words: &[u32]| {
            if cfg!(target_endian = "little") {
                self.0.update(bytes_of(words));
            } else {
                words.iter().for_each(|word| _ = self.0.update(&word.to_le_bytes()));
            }
            Ok(())
        })?;
        Ok(self)
    }
}
