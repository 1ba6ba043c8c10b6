//! Decides which rank owns each node, and tells the planner what each rank then has.

use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, Sampler, Spec};
use gnnc_planner::{GraphSize, RankPartitioning, ShardSize, Statistics};
use gnnc_store::{DerivedCache, Partition, Split};

use super::GraphStore;
use crate::error::{Error, Result};

/// Every rank holds this many bytes for each node of the graph: offset, id, label, degree, owner and row.
const NODE_BYTES: u64 = 48;

pub(crate) struct PartitionBook {
    /// The partition has one part for each rank.
    pub partition: Partition,
    /// Each rank's counts of nodes, edges and halo nodes. `describe` adds the training nodes.
    shares: Vec<ShardSize>,
    pub cut_edges: usize,
}

impl PartitionBook {
    /// The spec's `partition`, with one part for each rank unless it says otherwise.
    pub fn method(spec: &Spec, ranks: usize) -> spec::Partition {
        let mut method = spec.partition.clone().unwrap_or(spec::Partition::Metis(Default::default()));
        method.settings_mut().parts.get_or_insert(ranks as u32);
        method
    }

    /// Partitions the graph among the ranks, balancing the labelled nodes of `split`.
    pub fn new(
        document: &Document,
        store: &GraphStore,
        split: &Split,
        ranks: usize,
        cache: &DerivedCache,
    ) -> Result<Self> {
        let graph = store.dataset.topology();
        let mut partition =
            store.partition_nodes(document, &Self::method(&document.spec, ranks), Some(split), cache)?;
        // Consecutive parts come from one bisection, so merging them keeps the cut small.
        let parts = std::mem::replace(&mut partition.parts, ranks);
        partition.part_of.iter_mut().for_each(|part| *part = (*part as usize * ranks / parts) as u32);

        let (mut shares, mut cut_edges, words) = (vec![ShardSize::default(); ranks], 0, ranks.div_ceil(64));
        // For each node, a bit for each rank whose halo has it.
        let mut readers = vec![0u64; graph.nodes() * words];
        graph.scan(|node, sources| {
            let part = partition.part_of[node as usize];
            let rank = part as usize;
            shares[rank].nodes += 1;
            shares[rank].edges += sources.len();
            for source in sources.iter().map(|&it| it as usize).filter(|&it| partition.part_of[it] != part) {
                let (word, bit) = (&mut readers[source * words + rank / 64], 1 << (rank % 64));
                let is_new = usize::from(*word & bit == 0);
                *word |= bit;
                cut_edges += 1;
                shares[rank].halo += is_new;
                shares[partition.part_of[source] as usize].lent += is_new;
            }
            Ok(())
        })?;
        if shares.iter().any(|share| share.nodes == 0) {
            let message = format!("{} nodes leave some of the {ranks} ranks without any", graph.nodes());
            return Err(Error::at(document, "partition", message, "launch fewer"));
        }
        Ok(Self { partition, shares, cut_edges })
    }

    /// Converts single-process statistics into those of the distributed run.
    pub fn describe(&self, spec: &Spec, train: &[u32], statistics: Statistics) -> Statistics {
        let (mut shares, count) = (self.shares.clone(), self.shares.len());
        train
            .iter()
            .for_each(|&node| shares[self.partition.part_of[node as usize] as usize].training_nodes += 1);
        // Each hop leaves the part with the probability that an edge is cut, until the batch is spread evenly.
        let stays = 1.0 - self.cut_edges as f64 / statistics.whole.edges.max(1) as f64;
        let stays = libm::pow(stays, statistics.hops.len().saturating_sub(1) as f64).max(1.0 / count as f64);
        let ranks = RankPartitioning { shares, remote_share: 1.0 - stays };
        let training = GraphSize { nodes: ranks.largest().training_nodes, ..GraphSize::default() };
        let statistics = Statistics { ranks: Some(ranks), disk: None, ..statistics };
        let held = statistics.held();
        let graph_bytes = NODE_BYTES * statistics.whole.nodes as u64 + 4 * held.edges as u64;
        let statistics =
            Statistics { mean_batch: held, largest_batch: held, evaluation: held, graph_bytes, ..statistics };
        match &spec.sampler {
            Some(Sampler::Neighbor(sampler)) => Statistics {
                batches: train.len().div_ceil(count).div_ceil(sampler.batch_size as usize),
                ..statistics
            },
            _ => Statistics { hops: vec![training], ..statistics },
        }
    }

    pub fn hash(&self) -> String {
        blake3::hash(bytemuck::cast_slice(&self.partition.part_of)).to_hex().to_string()
    }
}
