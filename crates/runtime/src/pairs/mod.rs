//! Tasks whose rows are pairs of nodes.

mod given;
mod links;
pub(crate) mod listing;
pub(crate) mod ranking;
mod sorted;
pub(crate) mod suggest;

use std::sync::Arc;

use gnnc_store::{Labels, Pair, Split};

pub(crate) use given::Given;
pub(crate) use links::{HeldOut, Links, Pools};

use crate::data::Data;
use crate::sampler::Draw;

/// The pairs that are evaluated at once.
pub(crate) const CHUNK: usize = 1 << 18;
/// Where pairs do not belong together, runs of this many share out well among threads.
const RUN: usize = 8;

/// The pairs of a batch.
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

    fn ungrouped(pairs: &[Pair], labels: PairLabels) -> Self {
        Self::new(pairs, (0..pairs.len()).step_by(RUN).chain([pairs.len()]).collect(), labels)
    }

    /// These rows of the task.
    pub fn of_rows(data: &Data, rows: &[u32]) -> Self {
        let pairs: Vec<Pair> = rows.iter().map(|&row| data.pairs[row as usize]).collect();
        Self::ungrouped(&pairs, PairLabels::Rows(rows.to_vec()))
    }

    /// These rows, each link with its negatives, which come from `pools` if there are any.
    pub fn for_training(data: &Data, rows: &[u32], draw: Draw, pools: Option<&Pools>) -> Self {
        let Some(links) = &data.links else { return Self::of_rows(data, rows) };
        let (mut pairs, mut groups) = (Vec::new(), vec![0]);
        for &row in rows {
            pairs.push(data.pairs[row as usize]);
            links.add_negatives(row, data.pairs[row as usize], draw, pools, &mut pairs);
            groups.push(pairs.len());
        }
        Self::new(&pairs, groups, PairLabels::FirstOfGroup)
    }

    /// The rows that a loss over these pairs is a mean of.
    pub fn examples(&self) -> usize {
        match &self.labels {
            PairLabels::Rows(rows) => rows.len(),
            PairLabels::FirstOfGroup => self.groups.len().saturating_sub(1),
        }
    }
}

fn unordered(pair: Pair) -> Pair {
    Pair { head: pair.head.min(pair.tail), tail: pair.head.max(pair.tail), relation: 0 }
}

/// Draws splits in which all the edges between two nodes stay together, whatever their direction or type.
pub(crate) fn draw_splits<E>(
    pairs: &[Pair],
    labels: &Labels,
    draw: impl FnOnce(&Labels) -> Result<Vec<Split>, E>,
) -> Result<Vec<Split>, E> {
    // Each labelled row's leader is the first labelled row with the same ends. Other rows lead themselves.
    let mut leaders = Vec::from_iter(0..pairs.len() as u32);
    sorted::each_group(pairs, unordered, |_, group| {
        let mut labelled = group.iter().filter(|&&row| labels.known[row as usize]);
        let first = labelled.next().copied().unwrap_or_default();
        labelled.for_each(|&row| leaders[row as usize] = first);
    });
    let known =
        (0..).zip(&leaders).map(|(row, &leader)| leader == row && labels.known[row as usize]).collect();
    let followers = |chosen: &[u32]| {
        let mut is_chosen = vec![false; pairs.len()];
        chosen.iter().for_each(|&row| is_chosen[row as usize] = true);
        (0..).zip(&leaders).filter(|(_, leader)| is_chosen[**leader as usize]).map(|(row, _)| row).collect()
    };
    let of_leaders = draw(&Labels { known, values: labels.values.clone() })?;
    Ok(of_leaders
        .iter()
        .map(|split| Split {
            train: followers(&split.train),
            val: followers(&split.val),
            test: followers(&split.test),
        })
        .collect())
}
