//! The matches that embeddings give, and how right they are.

use gnnc_dsl::spec::Metric;
use gnnc_store::{Ids, Sheet};

use super::greedy;
use super::similarity::{Candidate, Points};
use crate::Scores;

pub struct Matching {
    /// By source node.
    partners: Vec<Option<Candidate>>,
    verdicts: Vec<Option<Verdict>>,
}

/// How a node's true match fared.
#[derive(Clone, Copy)]
struct Verdict {
    is_partner: bool,
    /// The other target nodes that are more similar, and those that are as similar.
    better: usize,
    tied: usize,
}

impl Matching {
    pub fn new(sides: &[Points; 2], truth: &[Option<u32>]) -> Self {
        let ([source, target], partners) = (sides, greedy::partners(sides));
        let known: Vec<u32> =
            (0..truth.len() as u32).filter(|&node| truth[node as usize].is_some()).collect();
        let judged = source.compare(&known, target, |node, scores| {
            let right = truth[node as usize]?;
            let (own, rounding) = (scores[right as usize], source.rounding(node, target, right));
            let better = scores.iter().filter(|&&score| score > own + rounding).count();
            let tied = scores.iter().filter(|&&score| score >= own - rounding).count() - better - 1;
            Some(Verdict {
                is_partner: partners[node as usize].is_some_and(|it| it.row == right),
                better,
                tied,
            })
        });
        let mut verdicts = vec![None; truth.len()];
        known.into_iter().zip(judged).for_each(|(node, verdict)| verdicts[node as usize] = verdict);
        Self { partners, verdicts }
    }

    /// Over the true matches of these source nodes.
    pub fn scores(&self, metrics: &[Metric], nodes: &[u32]) -> Scores {
        let mean = |&metric: &Metric| {
            let values = nodes.iter().map(|&node| self.verdicts[node as usize]?.value(metric));
            Some((metric.name().into(), values.sum::<Option<f64>>()? / nodes.len() as f64))
        };
        metrics.iter().filter(|_| !nodes.is_empty()).filter_map(mean).collect()
    }

    /// A row for each source node that has a partner.
    pub fn sheet(&self, ids: &[Ids; 2]) -> gnnc_store::Result<Sheet> {
        let pairs = (0..).zip(&self.partners).filter_map(|(node, partner)| Some((node, (*partner)?)));
        sheet_of(ids, &pairs.collect::<Vec<_>>())
    }
}

pub fn sheet_of(ids: &[Ids; 2], pairs: &[(u32, Candidate)]) -> gnnc_store::Result<Sheet> {
    let (sources, targets): (Vec<u32>, Vec<u32>) =
        pairs.iter().map(|(node, other)| (*node, other.row)).unzip();
    let sheet =
        Sheet::default().with_ids("source", &ids[0], &sources)?.with_ids("target", &ids[1], &targets)?;
    Ok(sheet.with_numbers("similarity", pairs.iter().map(|(_, other)| other.cosine()).collect()))
}

impl Verdict {
    /// A figure of ranks is its mean over all the orders of the tied nodes.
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
