//! Working memory and scratch files for scoring outputs that are too large to hold or sort at once.

use gnnc_dsl::spec::Spec;
use gnnc_planner::SCORING_BYTES;
use gnnc_store::DerivedCache;
use gnnc_store::disk::TempFileFactory;

/// A larger workspace than this makes scoring no faster.
const MAX_BYTES: u64 = 512 << 20;
/// The bytes that one output takes while it is ranked, with its target and its sort position.
pub(crate) const BYTES_PER_RANKED: usize = 48;

/// The memory budget and the scratch folder for scoring. Their sizes never change a result.
#[derive(Clone)]
pub(crate) struct Workspace {
    pub scratch: TempFileFactory,
    pub bytes: usize,
}

impl Workspace {
    pub fn new(spec: &Spec, cache: &DerivedCache) -> Self {
        let scratch = cache.scratch().unwrap_or_else(|_| TempFileFactory::new(std::env::temp_dir()));
        Self { scratch, bytes: Self::bytes_for(spec) }
    }

    /// The workspace's size for a spec. The plan's estimate counts the minimum, and larger budgets leave slack for
    /// more.
    pub fn bytes_for(spec: &Spec) -> usize {
        spec.run.memory.map_or(MAX_BYTES, |budget| (budget.0 / 32).clamp(SCORING_BYTES, MAX_BYTES)) as usize
    }

    /// Whether this many outputs fit in memory without spilling to disk.
    pub fn holds(&self, outputs: usize) -> bool {
        outputs <= self.bytes / 2 / size_of::<f32>()
    }

    /// The number of outputs that are ranked at once.
    pub fn block(&self) -> usize {
        self.bytes / BYTES_PER_RANKED
    }
}
