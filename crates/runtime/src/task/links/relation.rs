//! Link prediction for one relation. Only its edges are links, and those of the other types carry messages.

use gnnc_store::{Labels, Pair, Split};

use super::LinkSplit;
use crate::exec::select;
use crate::task::EdgeTask;

/// The relation's rows of the edge table, in ascending order.
#[derive(Clone, Copy)]
pub(super) struct RelationRows<'a>(pub &'a [u32]);

impl RelationRows<'_> {
    /// Keeps the other relations' rows out of every split that is drawn.
    pub fn unlabel_others(self, labels: &mut Labels) {
        let mut known = vec![false; labels.known.len()];
        self.0.iter().for_each(|&row| known[row as usize] = labels.known[row as usize]);
        labels.known = known;
    }

    /// The relation's own pairs and marks, from those of the whole edge table.
    pub fn edges(self, all: &EdgeTask) -> EdgeTask {
        EdgeTask { pairs: select(&all.pairs, self.0, 1), labels: all.labels.select(self.0) }
    }

    /// Applies `hold_out` to the relation alone, so that a pair which another relation joins can still be a
    /// negative or a candidate.
    pub fn hold_out(
        self,
        rows: &[Pair],
        is_link: &[f32],
        split: &Split,
        hold_out: impl FnOnce(&[Pair], &[f32], &Split) -> LinkSplit,
    ) -> LinkSplit {
        let own = |set: &Vec<u32>| {
            set.iter().flat_map(|row| self.0.binary_search(row)).map(|at| at as u32).collect()
        };
        let split = Split { train: own(&split.train), val: own(&split.val), test: own(&split.test) };
        let held = hold_out(&select(rows, self.0, 1), &select(is_link, self.0, 1), &split);
        let mut messages = Vec::from_iter(is_link.iter().map(|&mark| mark != 0.0));
        self.0.iter().zip(&held.messages).for_each(|(&row, &carries)| messages[row as usize] = carries);
        LinkSplit { messages, ..held }
    }
}
