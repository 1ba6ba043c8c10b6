//! Ids as bytes that are equal when the ids are, and that sort as they do.

use arrow_array::Array;

use crate::table::id_columns::key;
use crate::table::value::{CellValue, for_each};

pub const SCOPE_BYTES: usize = 4;
/// The first byte of an integer's key. No UTF-8 text has this byte.
const INTEGER: u8 = 0xff;
const SIGN: u64 = 1 << 63;

/// Ids as byte strings, for the interner.
pub struct IdBytes {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl IdBytes {
    /// Encodes ids as keys. Each starts with the id's node type and graph, where ids are distinct only within
    /// those. On failure, gives the row whose value is no id.
    pub fn of(ids: &dyn Array, node_type: Option<u32>, graphs: Option<&[u32]>) -> Result<Self, usize> {
        let (mut bytes, mut ends) = (Vec::with_capacity(16 * ids.len()), Vec::with_capacity(ids.len()));
        for_each(ids, 0..ids.len(), |row, id| {
            if let Some(node_type) = node_type {
                bytes.extend_from_slice(&node_type.to_be_bytes());
            }
            if let Some(graphs) = graphs {
                bytes.extend_from_slice(&graphs[row].to_be_bytes());
            }
            match key(id) {
                CellValue::Integer(id) => match i64::try_from(id) {
                    Ok(id) => {
                        bytes.push(INTEGER);
                        bytes.extend_from_slice(&(id as u64 ^ SIGN).to_be_bytes());
                    }
                    Err(_) => bytes.extend_from_slice(id.to_string().as_bytes()),
                },
                CellValue::Text(id) => bytes.extend_from_slice(id.as_bytes()),
                _ => return Err(row),
            }
            ends.push(bytes.len());
            Ok(())
        })?;
        Ok(Self { bytes, ends })
    }

    pub fn slices(&self) -> Vec<&[u8]> {
        let mut start = 0;
        self.ends.iter().map(|&end| &self.bytes[std::mem::replace(&mut start, end)..end]).collect()
    }
}

/// The id in a key, without the prefixes for its node type and graph.
pub fn original(key: &[u8]) -> CellValue<'_> {
    match key.strip_prefix(&[INTEGER]).and_then(|bytes| bytes.try_into().ok()) {
        Some(bytes) => CellValue::Integer(((u64::from_be_bytes(bytes) ^ SIGN) as i64).into()),
        None => str::from_utf8(key).map_or(CellValue::Null, CellValue::Text),
    }
}
