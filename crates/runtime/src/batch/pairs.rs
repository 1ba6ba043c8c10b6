//! The pairs of nodes that a mini-batch scores.

use std::sync::Arc;

use gnnc_store::Pair;

/// The number of pairs that are evaluated at once.
pub(crate) const PAIR_CHUNK: usize = 1 << 18;
/// Unrelated pairs are put in groups of this size, which balances well across threads.
const GROUP_SIZE: usize = 8;

/// The node pairs of a batch, in groups such as a link with its negative samples.
#[derive(Default)]
pub(crate) struct PairList {
    pub heads: Arc<Vec<u32>>,
    pub tails: Arc<Vec<u32>>,
    pub relations: Arc<Vec<u32>>,
    /// Where each group starts, then the number of pairs.
    pub groups: Vec<usize>,
    pub labels: PairLabels,
}

#[derive(Default)]
pub(crate) enum PairLabels {
    /// Each pair's row of the task's labels.
    Rows(Vec<u32>),
    /// The first pair of each group is a link, and the others are not.
    #[default]
    FirstOfGroup,
}

/// A pair in a graph without relations.
pub(crate) fn untyped_pair(head: u32, tail: u32) -> Pair {
    Pair { head, tail, relation: 0 }
}

impl PairList {
    pub fn new(pairs: &[Pair], groups: Vec<usize>, labels: PairLabels) -> Self {
        let column = |field: fn(&Pair) -> u32| Arc::new(pairs.iter().map(field).collect());
        Self {
            heads: column(|pair| pair.head),
            tails: column(|pair| pair.tail),
            relations: column(|pair| pair.relation),
            groups,
            labels,
        }
    }

    pub fn ungrouped(pairs: &[Pair], labels: PairLabels) -> Self {
        Self::new(pairs, (0..pairs.len()).step_by(GROUP_SIZE).chain([pairs.len()]).collect(), labels)
    }

    /// The selected `rows` of a task's pairs, each labelled by its row.
    pub fn of_rows(all: &[Pair], rows: &[u32]) -> Self {
        let pairs: Vec<Pair> = rows.iter().map(|&row| all[row as usize]).collect();
        Self::ungrouped(&pairs, PairLabels::Rows(rows.to_vec()))
    }

    /// The number of examples that the loss is averaged over.
    pub fn examples(&self) -> usize {
        match &self.labels {
            PairLabels::Rows(rows) => rows.len(),
            PairLabels::FirstOfGroup => self.groups.len().saturating_sub(1),
        }
    }
}
