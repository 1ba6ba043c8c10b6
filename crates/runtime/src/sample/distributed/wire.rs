//! Packs feature rows into words for MPI. They keep their encoding, so sparse and quantised rows stay small.

use std::sync::Arc;

use gnnc_store::{CsrMatrix, DenseMatrix, Features};

use crate::graph::FeatureStore;

/// Appends these rows to `words`. Rows are self-delimiting, so those of several ranks can be concatenated.
pub fn pack(store: &FeatureStore, rows: impl Iterator<Item = u32>, words: &mut Vec<u32>) {
    for row in rows.map(|row| row as usize) {
        match store {
            FeatureStore::Plain(features) => match &**features {
                Features::Dense(dense) => words.extend_from_slice(bytemuck::cast_slice(dense.row(row))),
                Features::Sparse(sparse) => {
                    let (columns, values) = sparse.row(row);
                    words.push(columns.len() as u32);
                    words.extend(columns.iter().chain(bytemuck::cast_slice(values)));
                }
            },
            FeatureStore::Quantized(codes) => {
                let (start, length) = (words.len(), codes.row_bytes());
                words.resize(start + length.div_ceil(4), 0);
                let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut words[start..]);
                bytes[..length].copy_from_slice(&codes.packing().codes[row * length..][..length]);
            }
        }
    }
}

/// Unpacks rows that were packed from a store with the same encoding as `like`.
pub fn unpack(like: &FeatureStore, words: Vec<u32>) -> FeatureStore {
    let width = like.width();
    let features = match like {
        FeatureStore::Quantized(codes) => {
            let length = codes.row_bytes();
            let rows = words
                .chunks_exact(length.div_ceil(4))
                .flat_map(|row| &bytemuck::cast_slice::<_, u8>(row)[..length]);
            return FeatureStore::Quantized(Arc::new(codes.with_codes(rows.copied().collect())));
        }
        _ if like.as_sparse().is_some() => {
            let (mut sparse, mut rest) =
                (CsrMatrix { width, offsets: vec![0], columns: Vec::new(), values: Vec::new() }, &words[..]);
            while let Some((&count, after)) = rest.split_first() {
                let (entries, after) = after.split_at(2 * count as usize);
                sparse.columns.extend_from_slice(&entries[..count as usize]);
                sparse.values.extend_from_slice(bytemuck::cast_slice(&entries[count as usize..]));
                sparse.offsets.push(sparse.columns.len());
                rest = after;
            }
            Features::Sparse(sparse)
        }
        _ => Features::Dense(DenseMatrix {
            rows: words.len() / width.max(1),
            width,
            values: bytemuck::cast_vec(words),
        }),
    };
    FeatureStore::Plain(Arc::new(features))
}
