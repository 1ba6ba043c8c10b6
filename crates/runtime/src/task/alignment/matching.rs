//! Matches the nodes of two graphs by their embeddings, and scores the matching.

use gnnc_dsl::spec::Metric;
use gnnc_store::{Ids, OutputTable};

use super::{MatchCandidate, UnitVectors, greedy};
use crate::report::Scores;

pub struct Matching {
    /// Each source node's matched target.
    partners: Vec<Option<MatchCandidate>>,
    match_ranks: Vec<Option<MatchRank>>,
}

/// Where a source node's true match ranks among the target nodes, and whether the matching chose it.
#[derive(Clone, Copy)]
struct MatchRank {
    is_partner: bool,
    /// The number of target nodes that are more similar than the true match.
    better: usize,
    /// The number of target nodes that tie with the true match.
    tied: usize,
}

impl Matching {
    pub fn new(sides: &[UnitVectors; 2], true_matches: &[Option<u32>]) -> Self {
        let ([source, target], partners) = (sides, greedy::partners(sides));
        let known: Vec<u32> =
            (0..true_matches.len() as u32).filter(|&node| true_matches[node as usize].is_some()).collect();
        let judged = source.compare(&known, target, |node, scores| {
            let right = true_matches[node as usize]?;
            let (own, rounding) = (scores[right as usize], source.rounding(node, target, right));
            let better = scores.iter().filter(|&&score| score > own + rounding).count();
            let tied = scores.iter().filter(|&&score| score >= own - rounding).count() - better - 1;
            Some(MatchRank {
                is_partner: partners[node as usize].is_some_and(|it| it.row == right),
                better,
                tied,
            })
        });
        let mut match_ranks = vec![None; true_matches.len()];
        known.into_iter().zip(judged).for_each(|(node, match_rank)| match_ranks[node as usize] = match_rank);
        Self { partners, match_ranks }
    }

    /// The metrics, averaged over the true matches of these source nodes.
    pub fn scores(&self, metrics: &[Metric], nodes: &[u32]) -> Scores {
        let mean = |&metric: &Metric| {
            let values = nodes.iter().map(|&node| self.match_ranks[node as usize]?.value(metric));
            Some((metric.name().into(), values.sum::<Option<f64>>()? / nodes.len() as f64))
        };
        metrics.iter().filter(|_| !nodes.is_empty()).filter_map(mean).collect()
    }

    /// A row for each source node that has a partner.
    pub fn table(&self, ids: &[Ids; 2]) -> gnnc_store::Result<OutputTable> {
        let pairs = (0..).zip(&self.partners).filter_map(|(node, partner)| Some((node, (*partner)?)));
        pairs_table(ids, &pairs.collect::<Vec<_>>())
    }
}

pub fn pairs_table(ids: &[Ids; 2], pairs: &[(u32, MatchCandidate)]) -> gnnc_store::Result<OutputTable> {
    let (sources, targets): (Vec<u32>, Vec<u32>) =
        pairs.iter().map(|(node, other)| (*node, other.row)).unzip();
    let table = OutputTable::default()
        .with_ids("source", &ids[0], &sources)?
        .with_ids("target", &ids[1], &targets)?;
    Ok(table.with_numbers("similarity", pairs.iter().map(|(_, other)| other.cosine()).collect()))
}

impl MatchRank {
    /// The metric for this node. A ranking metric is averaged over all orders of the tied nodes.
    fn value(self, metric: Metric) -> Option<f64> {
        let places = (self.tied + 1) as f64;
        Some(match metric {
            Metric::Accuracy => f64::from(self.is_partner),
            Metric::OptimisticHits1 => f64::from(self.better == 0),
            Metric::Mrr => {
                (0..=self.tied).map(|tie| 1.0 / (self.better + tie + 1) as f64).sum::<f64>() / places
            }
            _ => ((f64::from(metric.cutoff()?) - self.better as f64) / places).clamp(0.0, 1.0),
        })
    }
}
