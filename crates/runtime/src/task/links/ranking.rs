//! Filtered ranks: each end of a held-out link against the other nodes that could stand in its place.

use gnnc_dsl::spec::RankingCandidates;
use gnnc_store::Pair;
use gnnc_store::random::Rng;
use rustc_hash::FxHashMap;

use super::{LinkIndex, pick};
use crate::batch::{PAIR_CHUNK, PairLabels, PairList};
use crate::error::Result;
use crate::sample::RandomStream;
use crate::task::rank_of_first;

/// The maximum number of scores for ranking, unless the spec asks for more.
const DEFAULT_SCORES: usize = 1 << 28;
const DEFAULT_DRAWN: usize = 1000;

/// The ranking candidates for a spec without `candidates`.
pub(crate) fn default_candidates(
    links: &LinkIndex,
    nodes: usize,
    held_out_links: usize,
) -> RankingCandidates {
    if links.published.is_some() {
        return RankingCandidates::Given(gnnc_dsl::spec::GivenWord::Given);
    }

    let affordable = DEFAULT_SCORES / (2 * held_out_links).max(1);
    match u32::try_from(affordable.clamp(100, DEFAULT_DRAWN)).ok().and_then(|count| count.try_into().ok()) {
        Some(count) if affordable.max(100) < nodes => RankingCandidates::Drawn(count),
        _ => RankingCandidates::All(gnnc_dsl::spec::AllKeyword::All),
    }
}

/// A link with one end left open, for which candidates are ranked.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct RankingQuery {
    anchor: u32,
    relation: u32,
    asks_tail: bool,
}

impl RankingQuery {
    /// The link's two queries, each with the node that completes it.
    fn of(link: Pair) -> [(Self, u32); 2] {
        let query = |anchor, asks_tail| Self { anchor, relation: link.relation, asks_tail };
        [(query(link.head, true), link.tail), (query(link.tail, false), link.head)]
    }

    fn completed_with(self, node: u32) -> Pair {
        let (head, tail) = if self.asks_tail { (self.anchor, node) } else { (node, self.anchor) };
        Pair { head, tail, relation: self.relation }
    }

    /// The key for filtering known links. Without relations, both directions of a query share one.
    fn key(self, links: &LinkIndex) -> Self {
        Self { asks_tail: self.asks_tail && links.is_typed(), ..self }
    }
}

/// The rank of each end of each link of one set. `score` gives a number for each pair of a list.
pub(crate) fn ranks(
    links: &LinkIndex,
    held_out: &[Pair],
    candidates: RankingCandidates,
    mut score: impl FnMut(PairList) -> Result<Vec<f32>>,
) -> Result<Vec<f64>> {
    if let Some(given) = links.published.as_ref().filter(|_| !held_out.is_empty()) {
        return given.ranks(usize::from(held_out.first() == links.first_of_test.as_ref()), score);
    }
    let queries: Vec<(RankingQuery, u32)> = held_out.iter().copied().flat_map(RankingQuery::of).collect();
    let mut targets: FxHashMap<RankingQuery, Vec<u32>> =
        queries.iter().map(|(query, _)| (query.key(links), Vec::new())).collect();
    for (query, target) in links.all.iter().copied().flat_map(RankingQuery::of) {
        targets.entry(query.key(links)).and_modify(|targets| targets.push(target));
    }
    for (query, targets) in &mut targets {
        targets.extend((!links.is_typed()).then_some(query.anchor));
        targets.sort_unstable();
    }

    let (mut ranks, mut pairs, mut starts) = (Vec::with_capacity(queries.len()), Vec::new(), vec![0]);
    for (at, &(query, target)) in queries.iter().enumerate() {
        let (peers, targets) = (links.peers(target), &targets[&query.key(links)]);
        pairs.push(query.completed_with(target));
        match candidates {
            RankingCandidates::All(_) | RankingCandidates::Given(_) => {
                let mut rest = peers;
                for known in targets {
                    let (before, after) = rest.split_at(rest.partition_point(|node| node < known));
                    pairs.extend(before.iter().map(|&node| query.completed_with(node)));
                    rest = after.strip_prefix(&[*known]).unwrap_or(after);
                }
                pairs.extend(rest.iter().map(|&node| query.completed_with(node)));
            }
            RankingCandidates::Drawn(count) => {
                let mut rng = Rng::keyed(&[RandomStream::Candidates as u64, at as u64]);
                let count = (count.get() as usize).min(peers.len());
                let drawn = (0..16 * count)
                    .map(|_| pick(peers, &mut rng))
                    .filter(|node| targets.binary_search(node).is_err());
                pairs.extend(drawn.take(count).map(|node| query.completed_with(node)));
            }
        }
        starts.push(pairs.len());
        if pairs.len() >= PAIR_CHUNK || at + 1 == queries.len() {
            let scores = score(PairList::ungrouped(&pairs, PairLabels::FirstOfGroup))?;
            ranks.extend(starts.windows(2).map(|run| rank_of_first(&scores[run[0]..run[1]])));
            pairs.clear();
            starts.truncate(1);
        }
    }
    Ok(ranks)
}

#[cfg(test)]
mod tests {
    use gnnc_dsl::spec::{AllKeyword, Metric, Negatives};
    use gnnc_store::Split;

    use super::*;
    use crate::task::metrics::ranks::score_ranks;

    #[test]
    fn ties_share_their_places_and_large_scores_do_not_tie() {
        assert_eq!(rank_of_first(&[0.5; 10]), 5.5);
        let found = score_ranks(&[Metric::Mrr, Metric::Hits1, Metric::Hits10], &[5.5]);
        assert_eq!([found["mrr"], found["hits@1"], found["hits@10"]], [1.0 / 5.5, 0.0, 1.0]);
        assert_eq!(rank_of_first(&[20.0, 30.0]), 2.0);
        assert_eq!(rank_of_first(&[f32::NAN, 1.0, 2.0]), 3.0);
    }

    #[test]
    fn other_true_answers_are_filtered_out() {
        let rows = [(0, 1, 0), (0, 4, 0), (0, 3, 1), (5, 1, 0)].map(|(head, tail, relation)| Pair {
            head,
            tail,
            relation,
        });
        let split = Split { train: vec![1, 2], val: vec![3], test: vec![0] };
        let held = LinkIndex::hold_out(&rows, &[1.0; 4], &split, true, &[0; 6], &Negatives::default(), None);
        let by_sum = |list: PairList| {
            Ok(list.heads.iter().zip(list.tails.iter()).map(|(head, tail)| (head + tail) as f32).collect())
        };
        // Tails 2, 3 and 5 beat 1, and 4 is a true answer. Heads 1 to 4 beat 0, and 5 is a true answer.
        assert_eq!(
            ranks(&held.links, &rows[..1], RankingCandidates::All(AllKeyword::All), by_sum).unwrap(),
            [4.0, 5.0]
        );
    }
}
