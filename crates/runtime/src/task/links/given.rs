//! Ranks links against the negatives that a data set publishes, as OGB's benchmarks do: unfiltered, and for every row.

use gnnc_dsl::spec::{self, OneOrMany, RankingCandidates};
use gnnc_store::{GivenNegatives, Pair, Split};

use crate::batch::{PAIR_CHUNK, PairLabels, PairList};
use crate::error::{Error, Result};
use crate::graph::GraphStore;
use crate::task::rank_of_first;

pub(crate) struct PublishedNegatives {
    negatives: GivenNegatives,
    /// The validation links and the test links, including repeats.
    links: [Vec<Pair>; 2],
}

impl PublishedNegatives {
    /// Loads the published negatives. They belong to the published split, so any other split gets None.
    pub fn load(
        store: &GraphStore,
        pairs: &[Pair],
        task: &spec::LinkPrediction,
        method: &spec::Split,
        split: &Split,
    ) -> Result<Option<Self>> {
        let is_published = *method == spec::Split::Columns(OneOrMany::One("split".into()));
        let negatives = match task.candidates {
            None | Some(RankingCandidates::Given(_)) if is_published && task.relation.is_none() => {
                store.dataset.given_negatives(store.relations.as_ref())?
            }
            _ => None,
        };
        if negatives.is_none() && matches!(task.candidates, Some(RankingCandidates::Given(_))) {
            let needs =
                "a table `negatives` or `candidates` in the data set's folder, and the column `split`";
            return Err(Error::Call(format!("`candidates: given` needs {needs}")));
        }
        let links =
            [&split.val, &split.test].map(|rows| rows.iter().map(|&row| pairs[row as usize]).collect());
        Ok(negatives.map(|negatives| Self { negatives, links }))
    }

    /// The negatives that all links of validation (0) or of test (1) share.
    pub(super) fn shared(&self, set: usize) -> &[Pair] {
        if let GivenNegatives::Shared(sets) = &self.negatives { &sets[set] } else { &[] }
    }

    pub(super) fn ranks(
        &self,
        set: usize,
        mut score: impl FnMut(PairList) -> Result<Vec<f32>>,
    ) -> Result<Vec<f64>> {
        let mut scores_of = |pairs: &[Pair]| -> Result<Vec<f32>> {
            let chunks = pairs
                .chunks(PAIR_CHUNK)
                .map(|chunk| score(PairList::ungrouped(chunk, PairLabels::FirstOfGroup)));
            Ok(chunks.collect::<Result<Vec<_>, _>>()?.concat())
        };
        let rows = match &self.negatives {
            GivenNegatives::Shared(sets) if sets[set].is_empty() => return Ok(Vec::new()),
            GivenNegatives::Shared(sets) => {
                return Ok(ranks_among(&scores_of(&self.links[set])?, scores_of(&sets[set])?));
            }
            GivenNegatives::Own(sets) => &sets[set],
        };
        let (mut ranks, mut pairs, mut starts) = (Vec::new(), Vec::new(), vec![0]);
        for (at, row) in rows.iter().enumerate() {
            for (end, nodes) in row.replacements.iter().enumerate().filter(|(_, nodes)| !nodes.is_empty()) {
                let replaced = |&node: &u32| match end {
                    0 => Pair { head: node, ..row.link },
                    _ => Pair { tail: node, ..row.link },
                };
                pairs.push(row.link);
                pairs.extend(nodes.iter().map(replaced));
                starts.push(pairs.len());
            }
            if pairs.len() >= PAIR_CHUNK || at + 1 == rows.len() {
                let scores = scores_of(&pairs)?;
                ranks.extend(starts.windows(2).map(|run| rank_of_first(&scores[run[0]..run[1]])));
                pairs.clear();
                starts.truncate(1);
            }
        }
        Ok(ranks)
    }
}

/// The rank of each of `scores` among all of `negatives`, with ties handled as in `rank_of_first`.
fn ranks_among(scores: &[f32], mut negatives: Vec<f32>) -> Vec<f64> {
    let places = negatives.len() + 1;
    negatives.retain(|score| !score.is_nan());
    negatives.sort_unstable_by(f32::total_cmp);
    let rank = |&own: &f32| {
        let beaten = negatives.partition_point(|&score| score < own);
        let tied = negatives.partition_point(|&score| score <= own) - beaten;
        (places - beaten) as f64 - tied as f64 / 2.0
    };
    scores.iter().map(rank).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shared_negatives_rank_as_a_links_own_would() {
        let negatives = [0.5, -0.0, 2.0, f32::NAN, 0.5, 0.0];
        let scores = [0.5, 0.0, 3.0, -1.0, f32::NAN];
        let one_by_one = scores.map(|own| rank_of_first(&[&[own], &negatives[..]].concat()));
        assert_eq!(ranks_among(&scores, negatives.into()), one_by_one);
    }
}
