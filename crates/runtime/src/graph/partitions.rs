//! Partitions the graph for the samplers that read parts, and sizes the partition buffer.

use std::sync::Arc;

use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, BufferOrder, BufferSettings, ByteSize, Sampler, Spec};
use gnnc_store::disk::{BitSet, TempFileFactory, bytes_of};
use gnnc_store::partition::{self, orders};
use gnnc_store::{DerivedCache, Partition, Split};

use super::GraphStore;
use crate::error::{Error, Result};

/// About what METIS holds for each edge, over all its levels.
const METIS_BYTES_PER_EDGE: u64 = 64;
const BLOCKS_BYTES_PER_EDGE: u64 = 24;
/// The number of hops that blocks grow by if the spec has no neighbour sampler.
const DEFAULT_BLOCK_HOPS: usize = 2;
/// The fewest parts that the sizing rule gives, so that a quarter of them is at least two.
const MIN_PARTS: u64 = 8;

/// The spec's `buffer` with its defaults resolved, and the partition whose parts it holds in turn.
pub(crate) struct PartitionBuffer {
    method: spec::Partition,
    pub partition: Partition,
    pub pinned: BitSet,
    pub held: usize,
    /// The number of parts that are swapped in at once.
    pub swap: usize,
    pub order: BufferOrder,
    pub passes: usize,
    /// The scratch folder for parameters that have a row for each node.
    pub scratch: Option<TempFileFactory>,
}

impl PartitionBuffer {
    /// The number of parts that the training nodes fill if they are placed first.
    pub fn training_parts(train: usize, partition: &Partition) -> usize {
        (train * partition.parts).div_ceil(partition.part_of.len())
    }

    /// Writes the sizes that were chosen into the spec, so that the run repeats under any budget.
    pub fn record(&self, spec: &mut Spec) {
        spec.partition = Some(self.method.clone());
        if let Some(Sampler::Neighbor(sampler)) = &mut spec.sampler
            && let Some(buffer) = &mut sampler.buffer
        {
            let has_swap = matches!(self.order, BufferOrder::Dispersed | BufferOrder::TwoLevelBeta);
            (buffer.parts, buffer.order) = (Some(self.held as u32), Some(self.order));
            buffer.swap = has_swap.then_some(self.swap as u32);
        }
    }
}

/// The sizes of a task and its model that decide how large a partition buffer can be.
#[derive(Clone, Copy)]
pub(crate) struct BufferWorkload {
    /// The number of training rows in the largest split.
    pub training_rows: usize,
    /// The number of labelled pairs, if training rows are pairs and not nodes.
    pub pairs: Option<usize>,
    /// The number of learned values that the model has for each node.
    pub learned_per_node: usize,
}

impl GraphStore {
    /// Partitions the nodes. With `labelled`, the parts are for ranks, and balance those nodes if the method can.
    pub fn partition_nodes(
        &self,
        document: &Document,
        method: &spec::Partition,
        labelled: Option<&Split>,
        cache: &DerivedCache,
    ) -> Result<Partition> {
        let (spec, graph, settings) = (&document.spec, self.dataset.topology(), method.settings());
        let (parts, seed) = (settings.parts.unwrap_or(1) as usize, settings.seed);
        let cached = |inputs: &[&[u8]], compute: &dyn Fn() -> gnnc_store::Result<Partition>| {
            let key = [&graph.content_hash()?[..], &(parts as u64).to_le_bytes(), &seed.to_le_bytes()];
            Ok(cache.get_or_compute(&[&key, inputs].concat(), compute)?)
        };
        let in_memory = |name: &str, bytes_per_edge: u64| {
            let needed = self.dataset.edge_count() as u64 * bytes_per_edge + self.features.bytes() as u64;
            graph.in_memory().filter(|_| spec.run.memory.is_none_or(|it| needed <= it.0)).ok_or_else(|| {
                let message = format!("{name} needs about {}, more than `run.memory`", ByteSize(needed));
                Error::at(document, "partition", message, "`streaming` needs 4 bytes for each node")
            })
        };
        match (method, labelled) {
            (spec::Partition::Random(_), _) => Ok(partition::random(graph.nodes(), parts, seed)),
            (spec::Partition::Streaming(_), _) => {
                cached(&[b"streaming"], &|| partition::streaming(&graph, parts, seed))
            }
            (spec::Partition::Blocks(_), Some(split)) => {
                let hops = spec.neighbor().map_or(DEFAULT_BLOCK_HOPS, |sampler| sampler.fanout.len());
                let [train, val, test] = [&split.train, &split.val, &split.test].map(|rows| bytes_of(rows));
                let graph = in_memory("`blocks`", BLOCKS_BYTES_PER_EDGE)?;
                let inputs = [b"blocks", train, val, test, &(hops as u64).to_le_bytes()];
                cached(&inputs, &|| Ok(partition::blocks(graph, split, hops, parts, seed)))
            }
            (_, Some(Split { train, .. })) => {
                let graph = in_memory("METIS", METIS_BYTES_PER_EDGE)?;
                cached(&[b"balanced", bytes_of(train)], &|| partition::balanced(graph, train, parts, seed))
            }
            (_, None) => {
                let graph = in_memory("METIS", METIS_BYTES_PER_EDGE)?;
                cached(&[b"metis"], &|| partition::metis(graph, parts, seed))
            }
        }
    }

    /// Sizes the spec's `buffer`, if it has one, and partitions the graph for it.
    pub fn prepare_buffer(
        &mut self,
        document: &Document,
        load: BufferWorkload,
        cache: &DerivedCache,
    ) -> Result {
        let (spec, on_edges) = (&document.spec, load.pairs.is_some());
        let Some(buffer) = spec.buffer() else { return Ok(()) };
        let order =
            buffer.order.unwrap_or(if on_edges { BufferOrder::TwoLevelBeta } else { BufferOrder::Dispersed });
        let default = if on_edges { spec::Partition::Random } else { spec::Partition::Streaming };
        let mut method = spec.partition.clone().unwrap_or_else(|| default(Default::default()));

        let (parts, held) = self.buffer_sizes(spec, buffer, method.settings().parts, load);
        method.settings_mut().parts = Some(parts as u32);
        let swap = buffer.swap.map(|swap| swap as usize).unwrap_or(match order {
            BufferOrder::Dispersed | BufferOrder::Sequential => held,
            BufferOrder::Beta => 1,
            BufferOrder::TwoLevelBeta => (1..=held / 2).rfind(|&swap| held.is_multiple_of(swap)).unwrap_or(1),
        });
        let partition = self.partition_nodes(document, &method, None, cache)?;

        let filled = PartitionBuffer::training_parts(load.training_rows, &partition);
        if order == BufferOrder::Sequential && filled >= held && held < parts {
            let message = format!("the training nodes fill {filled} parts, and the buffer holds only {held}");
            let help = "`sequential` needs room for one more; hold more parts, or use `dispersed`";
            return Err(Error::at(document, "sampler.neighbor.buffer", message, help));
        }
        let (pinned, passes) = (self.highest_degrees(buffer.pinned)?, buffer.passes as usize);
        let scratch = (load.learned_per_node > 0).then(|| cache.scratch()).transpose()?;
        self.buffering =
            Some(Arc::new(PartitionBuffer { method, partition, pinned, held, swap, order, passes, scratch }));
        Ok(())
    }

    /// The number of parts and how many the buffer holds, by the rules of Marius++: as many parts as still fill disk
    /// pages, and as many held as fit in half of the spare budget.
    fn buffer_sizes(
        &self,
        spec: &Spec,
        buffer: &BufferSettings,
        parts: Option<u32>,
        load: BufferWorkload,
    ) -> (usize, usize) {
        let (learned, pairs) = (load.learned_per_node as u64, load.pairs.unwrap_or(0) as u64);
        let (nodes, edges) = (self.dataset.adjacency.nodes() as u64, self.dataset.edge_count() as u64);
        let (features, on_edges) = (self.feature_bytes(), load.pairs.is_some());
        let most =
            if on_edges { BufferSettings::MAX_PARTS_FOR_EDGES } else { BufferSettings::MAX_PARTS_FOR_NODES };
        let by_rule =
            orders::most_parts(features + 4 * learned * nodes, 12 * edges).clamp(MIN_PARTS, most.into());
        let parts = parts.map_or(by_rule.max(buffer.parts.unwrap_or(0).into()), u64::from);
        // Features and edges are held twice during a swap. A learned row also has moments, gradients and copies.
        let whole = 2 * features + 48 * learned * nodes + 20 * edges + 32 * nodes;
        let fitting = spec.run.memory.map_or(parts / 4, |budget| {
            let spare = budget.0.saturating_sub(40 * nodes + 16 * learned * nodes + 64 * pairs);
            spare / 2 / whole.div_ceil(parts)
        });
        let fitting = if on_edges { (fitting / 2 * 2).max(2) } else { fitting.max(1) };
        (parts as usize, buffer.parts.map_or(fitting.min(parts), u64::from) as usize)
    }

    fn highest_degrees(&self, share: f64) -> Result<BitSet> {
        let graph = self.dataset.topology();
        let count = libm::round(share * graph.nodes() as f64) as usize;
        if count == 0 {
            return Ok(BitSet::new(graph.nodes()));
        }
        let mut degrees = graph.out_degrees()?;
        for (node, degree) in (0..).zip(&mut degrees) {
            *degree = degree.saturating_add(graph.edges_into(node).len().try_into().unwrap_or(u32::MAX));
        }
        Ok(BitSet::largest(&degrees, count))
    }
}
