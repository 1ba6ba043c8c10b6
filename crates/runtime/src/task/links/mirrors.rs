//! Finds the edges that lead back along a held-out link, and so give it away.
//!
//! Without relations such an edge is the same link, and is held out with it. With relations it is a link of its own.

use std::collections::BTreeMap;

use gnnc_planner::words::grouped;
use gnnc_store::{ClassNames, Pair, Split};
use rustc_hash::FxHashMap;

/// Links of unrelated types mirror each other now and then, so a smaller share than this is no sign of a leak.
const LEAK_SHARE: f64 = 0.1;
/// This many mirrored links of one relation are a leak if they are most of that relation.
const LEAK_COUNT: usize = 10;

/// Counts the held-out links whose reverse edge carries messages, and so leaks them.
#[derive(Clone, Copy)]
pub(crate) struct MirrorLeak {
    pub mirrored: usize,
    pub held_out: usize,
    /// The relations of one such link and of its mirror.
    pub relations: [u32; 2],
}

pub(super) struct MirrorEdges {
    /// The rows of the edge table that mirror a held-out link and are not held out themselves, in ascending order.
    pub rows: Vec<u32>,
    pub leak: Option<MirrorLeak>,
}

impl MirrorEdges {
    /// `pairs` and `is_link` describe the edge table, and `split` divides its rows.
    pub fn find(pairs: &[Pair], is_link: &[f32], split: &Split) -> Self {
        let is_edge = |&row: &usize| is_link[row] != 0.0 && pairs[row].head != pairs[row].tail;
        let held_out = || split.val.iter().chain(&split.test).map(|&row| row as usize).filter(is_edge);
        let is_held_out =
            |row: u32| [&split.val, &split.test].iter().any(|set| set.binary_search(&row).is_ok());
        // This maps each held-out link's ends to the relation of its mirror, if it has one.
        let mut mirror_of: FxHashMap<[u32; 2], Option<u32>> =
            held_out().map(|row| ([pairs[row].head, pairs[row].tail], None)).collect();
        let mut rows = Vec::new();
        for row in (0..pairs.len()).filter(is_edge) {
            let Pair { head, tail, relation } = pairs[row];
            if let Some(mirror) = mirror_of.get_mut(&[tail, head]).filter(|_| !is_held_out(row as u32)) {
                *mirror = Some(relation);
                rows.push(row as u32);
            }
        }

        let mut by_relation = BTreeMap::<u32, MirrorLeak>::new();
        for Pair { head, tail, relation } in held_out().map(|row| pairs[row]) {
            let none = MirrorLeak { mirrored: 0, held_out: 0, relations: [relation; 2] };
            let counts = by_relation.entry(relation).or_insert(none);
            counts.held_out += 1;
            if let Some(mirror) = mirror_of[&[head, tail]] {
                (counts.mirrored, counts.relations[1]) = (counts.mirrored + 1, mirror);
            }
        }
        let counts = || by_relation.values();
        let (mirrored, held_out) = (counts().map(|it| it.mirrored).sum(), held_out().count());
        let is_leak = mirrored as f64 >= LEAK_SHARE * held_out as f64
            || counts().any(|it| it.mirrored >= LEAK_COUNT && 2 * it.mirrored > it.held_out);
        let worst = counts().max_by_key(|it| it.mirrored).filter(|_| is_leak);
        Self { rows, leak: worst.map(|worst| MirrorLeak { mirrored, held_out, ..*worst }) }
    }

    /// The split without these mirrors among its training rows.
    pub fn removed_from(&self, split: &Split) -> Split {
        let train = split.train.iter().copied().filter(|row| self.rows.binary_search(row).is_err()).collect();
        Split { train, val: split.val.clone(), test: split.test.clone() }
    }
}

impl MirrorLeak {
    pub fn warning(self, names: &ClassNames) -> String {
        let [held_out, mirror] = self.relations.map(|relation| names.get(relation as usize));
        format!(
            "{} of {} held-out links have a mirror that carries messages, such as `{mirror}` for `{held_out}`, so the \
         model can read the answers; set `task.link_prediction.hide_mirrors: true`",
            grouped(self.mirrored),
            grouped(self.held_out),
        )
    }
}
