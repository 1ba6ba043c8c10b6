//! Offers a device the feature rows that a sampler reads most.

use gnnc_backend::Backend;
use gnnc_planner::Plan;
use gnnc_store::disk::ReadCoalescing;

use crate::error::Result;
use crate::graph::GraphStore;

pub(super) fn fill(plan: &Plan, store: &GraphStore, backend: &mut dyn Backend) -> Result {
    if plan.spec.sampler.is_none() || backend.row_cache_bytes() == 0 {
        return Ok(());
    }
    let Some((table, disk)) = store.feature_file().zip(plan.loading.disk) else {
        let out_degrees = store.out_degrees()?;
        return Ok(backend.cache_rows(&store.features.as_input(), &|| most_read_first(out_degrees))?);
    };
    // The rows pass through the memory of the host's row cache, which is still empty, so its size limits them.
    let numbers = store.most_read(disk.hot_rows.min(backend.row_cache_bytes() / table.row_bytes()))?.to_vec();
    let (rows, ()) =
        store.features.filled(numbers.len(), |out| table.gather(&numbers, ReadCoalescing::Bridged, out))?;
    Ok(backend.cache_picked_rows(&rows.as_input(), numbers)?)
}

/// A sampler reaches a node about as often as it has outgoing edges.
fn most_read_first(out_degrees: &[u32]) -> Vec<u32> {
    let mut nodes: Vec<u32> = (0..out_degrees.len() as u32).collect();
    nodes.sort_by_key(|&node| std::cmp::Reverse(out_degrees[node as usize]));
    nodes
}
