//! What a device with a queue and a memory of its own can do, so that the host neither waits for it nor feeds it.

use std::collections::BTreeMap;
use std::sync::Arc;

use gnnc_ir::{Catalog, Executable, InputId, MapId, RequiredBatchData, SetId, TableId};

use crate::{Batch, Error, ExecutableHandle, SharedSlice};

/// The further abilities of a [`crate::Backend`] that runs behind the host.
pub trait AsyncBackend {
    /// Like [`crate::Backend::load`], for an executable whose batches vary in size. Its sums may round otherwise.
    fn load_padded(&mut self, executable: &Arc<Executable>) -> Result<ExecutableHandle, Error>;

    /// Starts reading a small table as it now stands, and does not wait.
    fn start_read(&mut self, table: TableId) -> Result<(), Error>;

    /// Waits for the reads that were started, and returns their values one after another.
    fn finish_reads(&mut self) -> Result<Vec<f32>, Error>;

    /// Whether [`crate::Backend::cache_rows`] kept the whole store, so that a batch need only name its rows.
    fn holds_all_rows(&self) -> bool;

    /// Copies a graph to the device. Returns how many batches [`Self::sample`] takes at once, or `None` if there
    /// is no room.
    fn load_sampler(&mut self, sampling: &NeighborSampling) -> Result<Option<usize>, Error>;

    /// Samples and completes these batches. Those of the last call must have been dropped.
    fn sample(&mut self, batches: Vec<SeedBatch>) -> Result<Vec<DeviceSample>, Error>;

    /// Makes a matrix with undefined contents. Returns `None` if there is no room.
    fn new_matrix(&mut self, rows: usize, width: usize) -> Result<Option<DeviceMatrix>, Error>;

    /// Replaces a table's contents with these rows of a matrix. [`DeviceMatrix::ZEROS`] stands for a row of zeros.
    fn gather_rows(&mut self, from: &DeviceMatrix, rows: &[u32], to: TableId) -> Result<(), Error>;

    /// For each `[source, target]`, copies that row of a table to that row of a matrix. The targets must differ.
    fn scatter_rows(&mut self, from: TableId, moves: &[[u32; 2]], to: &DeviceMatrix) -> Result<(), Error>;

    /// Sets these rows of a matrix, which must differ, from the host.
    fn write_rows(&mut self, values: &[f32], rows: &[u32], to: &DeviceMatrix) -> Result<(), Error>;

    /// Copies these rows of a matrix to the host.
    fn read_rows(&mut self, from: &DeviceMatrix, rows: &[u32]) -> Result<Vec<f32>, Error>;
}

/// A matrix in a device's memory, which the device frees some time after this handle is dropped.
pub struct DeviceMatrix(pub(crate) Arc<()>);

impl DeviceMatrix {
    pub const ZEROS: u32 = u32::MAX;
}

/// A neighbour sampler, and the parts of a batch that follow from its samples.
///
/// Hop 0 is the seed nodes. Each later hop lists the one before, and then the new sources of the edges drawn for
/// it, in order of first appearance.
pub struct NeighborSampling {
    /// The graph's incoming edges, in CSR form.
    pub offsets: SharedSlice<usize>,
    pub sources: SharedSlice<u32>,
    /// The number of edges to draw for each node of each hop. `None` takes all of them.
    pub fanouts: Vec<Option<u32>>,
    pub replace: bool,
    /// The most seed nodes in a batch, and the number of batches in an epoch.
    pub most_seeds: usize,
    pub batches: usize,
    /// All that the executables read. The host supplies [`Self::host_needs`], and the device the rest.
    pub needs: RequiredBatchData,
    /// The sampled sets. Any other set that their maps lead to has fixed rows, or a row for each node of the graph.
    pub sets: BTreeMap<SetId, SampledSet>,
    pub maps: BTreeMap<MapId, SampledMap>,
    /// For each input on a sampled set, its rows by global id. An id past the end reads the last row.
    pub inputs: BTreeMap<InputId, SharedSlice<f32>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SampledSet {
    /// The nodes of a hop.
    Nodes(usize),
    /// The edges into a hop. With `loops`, a node without a self loop gets one after its other edges, whose global
    /// id is the graph's edge count plus the node's.
    Edges { hop: usize, loops: bool },
}

/// Where a map sends each row of a sampled set.
pub enum SampledMap {
    /// To the row of the same number.
    Prefix,
    /// To an edge's source in the next hop, or to its target in its own.
    Source,
    Target,
    /// To the global id of an edge's source.
    GlobalSource,
    GlobalId,
    /// To the entry at its global id. An id past the end reads the last entry.
    Lookup(SharedSlice<u32>),
}

/// A batch before its neighbours are sampled.
pub struct SeedBatch {
    /// The part that the host supplies.
    pub batch: Batch,
    /// The distinct nodes of hop 0.
    pub seeds: Vec<u32>,
    /// Each hop's random key.
    pub keys: Vec<u64>,
}

/// A batch that a device has sampled, with the number of its nodes and of the edges that were drawn.
pub struct DeviceSample {
    pub batch: Batch,
    pub nodes: usize,
    pub edges: usize,
}

impl NeighborSampling {
    /// The part of `needs` that does not lie on sampled sets.
    pub fn host_needs(&self, catalog: &Catalog) -> RequiredBatchData {
        without_sets(&self.needs, catalog, |set| self.sets.contains_key(&set))
    }
}

/// `needs` without some sets, their ids and inputs, and the maps that start from them.
pub(crate) fn without_sets(
    needs: &RequiredBatchData,
    catalog: &Catalog,
    is_left_out: impl Fn(SetId) -> bool,
) -> RequiredBatchData {
    let mut kept = needs.clone();
    kept.sets.retain(|&set| !is_left_out(set));
    kept.ids.retain(|&set| !is_left_out(set));
    kept.inputs.retain(|&input| !is_left_out(catalog[input].set));
    kept.maps.retain(|&map| !is_left_out(catalog[map].from));
    kept.groups.retain(|&map| !is_left_out(catalog[map].from));
    kept.grouped_reads.retain(|&(group, _)| !is_left_out(catalog[group].from));
    kept
}
