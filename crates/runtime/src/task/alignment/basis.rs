//! A graph's lowest Laplacian eigenpairs, kept in the cache.

use std::convert::Infallible;

use gnnc_backend::{Eigenpairs, Laplacian, MatrixMultiplier};
use gnnc_store::{Adjacency, Cacheable, DerivedCache};

struct CachedEigenpairs(Eigenpairs);

pub fn of(graph: &Adjacency, count: usize, multiplier: MatrixMultiplier, cache: &DerivedCache) -> Eigenpairs {
    let solve = || {
        Ok::<_, Infallible>(CachedEigenpairs(
            Laplacian::new(&graph.offsets, &graph.sources).lowest(count, multiplier),
        ))
    };
    let Ok(CachedEigenpairs(pairs)) =
        cache.get_or_compute(&[&graph.content_hash(), &(count as u64).to_le_bytes()], solve);
    pairs
}

impl Cacheable for CachedEigenpairs {
    const KIND: &'static str = "eigenbasis";
    const VERSION: u32 = 1;

    fn encode(&self) -> Vec<u8> {
        let Eigenpairs { values, vectors, residual } = &self.0;
        let numbers =
            [residual].into_iter().chain(values).chain(vectors).flat_map(|number| number.to_le_bytes());
        (values.len() as u32).to_le_bytes().into_iter().chain(numbers).collect()
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let ([count, residual, numbers @ ..], []) = bytes.as_chunks() else { return None };
        let (values, vectors) = numbers.split_at_checked(u32::from_le_bytes(*count) as usize)?;
        let [values, vectors] =
            [values, vectors].map(|part| part.iter().map(|&it| f32::from_le_bytes(it)).collect());
        Some(Self(Eigenpairs { values, vectors, residual: f32::from_le_bytes(*residual) }))
    }
}
