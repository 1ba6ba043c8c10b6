//! The baseline for links, which scores a pair by the product of its ends' degrees in training.

use gnnc_store::Pair;

use crate::exec::Outputs;

pub(crate) struct PopularityBaseline {
    /// Each node's number of training links or, on events, of training events that led to it.
    counts: Vec<u32>,
    /// Whether the source's count matters. On events it does not, because only the destination is predicted.
    reads_head: bool,
}

impl PopularityBaseline {
    pub fn fit(nodes: usize, pairs: &[Pair], train: &[u32], reads_head: bool) -> Self {
        let mut counts = vec![0u32; nodes];
        for pair in train.iter().map(|&row| pairs[row as usize]) {
            counts[pair.tail as usize] += 1;
            counts[pair.head as usize] += u32::from(reads_head);
        }
        Self { counts, reads_head }
    }

    /// Adding 1 to each count lets a node without training links still rank its candidates.
    pub fn score(&self, head: u32, tail: u32) -> f32 {
        let weight = |node: u32| self.counts[node as usize] as f32 + 1.0;
        if self.reads_head { weight(head) * weight(tail) } else { weight(tail) }
    }

    /// The outputs for these rows. They have no loss, because counts are no probabilities.
    pub fn outputs(&self, pairs: &[Pair], rows: &[u32]) -> Outputs {
        let pairs = rows.iter().map(|&row| pairs[row as usize]);
        Outputs::in_memory(pairs.map(|pair| self.score(pair.head, pair.tail)).collect(), Vec::new())
    }
}
