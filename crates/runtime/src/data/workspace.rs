//! The memory and the disk for outputs that are too many to hold and to rank at once.

use gnnc_dsl::spec::Spec;
use gnnc_planner::SCORING_BYTES;
use gnnc_store::DerivedCache;
use gnnc_store::disk::Scratch;

/// More than this makes scoring no faster.
const MAX_BYTES: u64 = 512 << 20;
/// What an output takes while it is ranked, with its truth and its place in the order.
pub(super) const BYTES_PER_RANKED: usize = 48;

/// How outputs are held changes no bit of a result.
#[derive(Clone)]
pub(crate) struct Workspace {
    pub scratch: Scratch,
    pub bytes: usize,
}

impl Workspace {
    pub fn new(spec: &Spec, cache: &DerivedCache) -> Self {
        let scratch = cache.scratch().unwrap_or_else(|_| Scratch::new(std::env::temp_dir()));
        Self { scratch, bytes: Self::bytes_for(spec) }
    }

    /// The plan's estimate counts the least of these. A larger budget has room to spare for the rest.
    pub fn bytes_for(spec: &Spec) -> usize {
        spec.run.memory.map_or(MAX_BYTES, |budget| (budget.0 / 32).clamp(SCORING_BYTES, MAX_BYTES)) as usize
    }

    /// Whether so many outputs stay in memory.
    pub fn holds(&self, outputs: usize) -> bool {
        outputs <= self.bytes / 2 / size_of::<f32>()
    }

    /// The outputs that are ranked at once.
    pub fn block(&self) -> usize {
        self.bytes / BYTES_PER_RANKED
    }
}
