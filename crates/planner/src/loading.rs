//! Chooses how batches are prepared. None of these choices changes a bit of the result, so they may depend on
//! the memory budget.

use gnnc_dsl::spec::{Macrobatch, OrAuto, Pass, Sampler, Spec};
use serde::Serialize;

use crate::disk::DiskLoading;
use crate::plan::PassDecision;
use crate::statistics::Statistics;
use crate::words::counted;

/// The memory that the sampled edges and nodes of a macrobatch may take, when its size is chosen
/// automatically.
const MACROBATCH_TOPOLOGY_BYTES: u64 = 64 << 20;
const DEFAULT_PREFETCH: usize = 2;

/// How mini-batches are sampled, fetched and prepared ahead.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct LoaderSettings {
    /// The hops that a neighbour sampler draws.
    pub hops: usize,
    /// The number of tables of cached aggregates that a mini-batch reads.
    pub cached_aggregates: usize,
    /// The number of mini-batches whose features are fetched together.
    pub macrobatch: usize,
    /// The number of mini-batches that are prepared ahead.
    pub prefetch: usize,
    /// Whether the plan needs a search for shared aggregates.
    pub share_sets: bool,
    /// Whether loops over neighbours share their common prefixes.
    pub share_prefixes: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub disk: Option<DiskLoading>,
}

impl LoaderSettings {
    /// The size of one sampled batch's node and edge lists.
    pub(crate) fn topology_bytes(&self, statistics: &Statistics) -> u64 {
        let hops = statistics.hops.iter().take(self.hops + 1).enumerate();
        hops.map(|(at, hop)| 12 * hop.nodes as u64 + if at < self.hops { 8 * hop.edges as u64 } else { 0 })
            .sum()
    }

    /// Sets `macrobatch` and `prefetch`, and lowers the automatic ones until `fits` accepts the result.
    pub(crate) fn choose(
        &mut self,
        spec: &Spec,
        statistics: &Statistics,
        fits: impl Fn(&Self) -> bool,
    ) -> [PassDecision; 2] {
        let asked = match &spec.sampler {
            Some(Sampler::Neighbor(sampler)) if spec.plan.allows(Pass::Macrobatch) => {
                Some(sampler.macrobatch)
            }
            _ => None,
        };
        let batches = match asked {
            None => 1,
            Some(Macrobatch::Auto) => {
                (MACROBATCH_TOPOLOGY_BYTES / self.topology_bytes(statistics).max(1)) as usize
            }
            Some(Macrobatch::Epoch) => statistics.batches,
            Some(Macrobatch::Batches(batches)) => batches.get() as usize,
        };
        self.macrobatch = batches.clamp(1, statistics.batches.max(1));
        self.prefetch = match spec.cache.prefetch {
            _ if spec.sampler.is_none() || !spec.plan.allows(Pass::Prefetch) => 0,
            OrAuto::Auto => DEFAULT_PREFETCH,
            OrAuto::Value(batches) => (batches as usize).min(statistics.batches.max(DEFAULT_PREFETCH)),
        };
        while !fits(self) && asked == Some(Macrobatch::Auto) && self.macrobatch > 1 {
            self.macrobatch /= 2;
        }
        if !fits(self) && spec.cache.prefetch == OrAuto::Auto {
            self.prefetch = 0;
        }

        let macrobatch = match (asked, self.macrobatch) {
            _ if !spec.plan.allows(Pass::Macrobatch) => PassDecision::disabled(Pass::Macrobatch),
            (None, _) => {
                PassDecision::new(Pass::Macrobatch, false, "only a neighbour sampler's batches share rows")
            }
            (_, 1) => PassDecision::new(Pass::Macrobatch, false, "each batch fetches its own rows"),
            (_, batches) => {
                let reason =
                    format!("one fetch serves {batches} of an epoch's {} batches", statistics.batches);
                PassDecision::new(Pass::Macrobatch, true, reason)
            }
        };
        let prefetch = match self.prefetch {
            _ if !spec.plan.allows(Pass::Prefetch) => PassDecision::disabled(Pass::Prefetch),
            0 if spec.sampler.is_none() => {
                PassDecision::new(Pass::Prefetch, false, "every step uses the same batch")
            }
            0 => PassDecision::new(Pass::Prefetch, false, "each batch is prepared when it is needed"),
            depth => PassDecision::new(
                Pass::Prefetch,
                true,
                format!("the sampler runs {} ahead", counted(depth, "step")),
            ),
        };
        [macrobatch, prefetch]
    }
}
