//! Ranks against the negatives that a data set gives, as OGB's benchmarks do: unfiltered, and for every row.

use gnnc_dsl::spec::{self, Candidates, OneOrMany, Spec, Task};
use gnnc_store::{GivenNegatives, Pair, Split};

use super::ranking::rank_of_first;
use super::{CHUNK, PairLabels, PairList};
use crate::Error;
use crate::data::Data;

pub(crate) struct Given {
    negatives: GivenNegatives,
    /// The table's rows of validation and of test, repeats included.
    links: [Vec<Pair>; 2],
}

impl Given {
    /// They belong to the published split, so any other goes without them.
    pub fn load(data: &Data, spec: &Spec, split: &Split) -> Result<Option<Self>, Error> {
        let Task::LinkPrediction(task) = &spec.task else { return Ok(None) };
        let used = task.split.clone().unwrap_or_else(|| data.default_split(&spec.task));
        let is_published = used == spec::Split::Columns(OneOrMany::One("split".into()));
        let negatives = match task.candidates {
            None | Some(Candidates::Given(_)) if is_published => {
                data.dataset.given_negatives(data.relations.as_ref())?
            }
            _ => None,
        };
        if negatives.is_none() && matches!(task.candidates, Some(Candidates::Given(_))) {
            let needs =
                "a table `negatives` or `candidates` in the data set's folder, and the column `split`";
            return Err(Error::Call(format!("`candidates: given` needs {needs}")));
        }
        let links =
            [&split.val, &split.test].map(|rows| rows.iter().map(|&row| data.pairs[row as usize]).collect());
        Ok(negatives.map(|negatives| Self { negatives, links }))
    }

    /// The negatives that all links of validation (0) or of test (1) share.
    pub(super) fn shared(&self, set: usize) -> &[Pair] {
        if let GivenNegatives::Shared(sets) = &self.negatives { &sets[set] } else { &[] }
    }

    pub(super) fn ranks(
        &self,
        set: usize,
        mut score: impl FnMut(PairList) -> Result<Vec<f32>, Error>,
    ) -> Result<Vec<f64>, Error> {
        let mut scores_of = |pairs: &[Pair]| -> Result<Vec<f32>, Error> {
            let chunks =
                pairs.chunks(CHUNK).map(|chunk| score(PairList::ungrouped(chunk, PairLabels::FirstOfGroup)));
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
            if pairs.len() >= CHUNK || at + 1 == rows.len() {
                let scores = scores_of(&pairs)?;
                ranks.extend(starts.windows(2).map(|run| rank_of_first(&scores[run[0]..run[1]])));
                pairs.clear();
                starts.truncate(1);
            }
        }
        Ok(ranks)
    }
}

/// What `rank_of_first` gives each of `scores` before all of `negatives`.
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
