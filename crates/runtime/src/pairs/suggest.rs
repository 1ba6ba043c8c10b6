//! The best-scoring links that a graph does not have yet.

use std::collections::{BTreeMap, BTreeSet};

use gnnc_store::{LabelValues, Pair, Sheet};
use rustc_hash::FxHashMap;

use super::{CHUNK, PairLabels, PairList};
use crate::Error;
use crate::data::Data;

/// The most pairs that one call scores.
const MAX_SCORES: u64 = 1 << 35;

/// For each node, and each relation that it has, the `top` best tails among the types that such links lead to.
pub(crate) fn best_links(
    data: &Data,
    top: usize,
    from: Option<&[String]>,
    mut score: impl FnMut(PairList) -> Result<Vec<f32>, Error>,
) -> Result<Sheet, Error> {
    let (nodes, typed) = (data.dataset.adjacency.nodes() as u32, data.relations.is_some());
    let type_of = |node: u32| data.node_types.as_ref().map_or(0, |types| types.of[node as usize]);
    let is_link = |row: usize| !matches!(&data.labels.values, LabelValues::MultiLabel { values, .. } if data.labels.known[row] && values[row] == 0.0);
    let (mut tails, mut reachable) = (BTreeMap::<_, Vec<u32>>::new(), BTreeSet::new());
    for (_, &Pair { head, tail, relation }) in data.pairs.iter().enumerate().filter(|(row, _)| is_link(*row))
    {
        for (head, tail) in [(head, tail), (tail, head)].into_iter().take(if typed { 1 } else { 2 }) {
            tails.entry((head, relation)).or_default().push(tail);
            reachable.insert((type_of(head), relation, type_of(tail)));
        }
    }
    let heads = from.map_or(Ok((0..nodes).collect()), |ids| find_nodes(data, ids))?;
    let relations_of = |head: u32| -> Vec<(u32, u32)> {
        if typed {
            tails.range((head, 0)..=(head, u32::MAX)).map(|(key, _)| *key).collect()
        } else {
            vec![(head, 0)]
        }
    };
    let queries: Vec<(u32, u32)> = heads.into_iter().flat_map(relations_of).collect();
    check_searches(queries.len(), nodes as usize)?;

    let mut candidates_of: FxHashMap<(u32, u32), Vec<u32>> = FxHashMap::default();
    let (mut best, mut ranks, mut scores) = (Vec::new(), Vec::new(), Vec::new());
    let (mut pairs, mut starts, mut is_taken) = (Vec::new(), vec![0], vec![false; nodes as usize]);
    for (at, &(head, relation)) in queries.iter().enumerate() {
        let fits = |node: &u32| reachable.contains(&(type_of(head), relation, type_of(*node)));
        let candidates = candidates_of
            .entry((type_of(head), relation))
            .or_insert_with(|| (0..nodes).filter(fits).collect());
        let taken = || tails.get(&(head, relation)).into_iter().flatten().chain([&head]);
        taken().for_each(|&node| is_taken[node as usize] = true);
        pairs.extend(candidates.iter().filter(|&&tail| !is_taken[tail as usize]).map(|&tail| Pair {
            head,
            tail,
            relation,
        }));
        taken().for_each(|&node| is_taken[node as usize] = false);
        starts.push(pairs.len());
        if pairs.len() < CHUNK && at + 1 < queries.len() {
            continue;
        }
        let found = score(PairList::ungrouped(&pairs, PairLabels::FirstOfGroup))?;
        for run in starts.windows(2) {
            let places = best_places(&found, run[0]..run[1], top);
            best.extend(places.iter().map(|&place| pairs[place]));
            scores.extend(places.iter().map(|&place| found[place]));
            ranks.extend(1..=places.len() as u32);
        }
        pairs.clear();
        starts.truncate(1);
    }
    Ok(data
        .dataset
        .sheet_of_pairs(&best, data.relations.as_ref())?
        .with_counts("rank", ranks)
        .with_numbers("score", scores))
}

pub(crate) fn check_searches(searches: usize, nodes: usize) -> Result<(), Error> {
    if searches as u64 * nodes as u64 > MAX_SCORES {
        let size = format!("{searches} searches of {nodes} nodes are past the limit of {MAX_SCORES} scores");
        return Err(Error::Call(format!("{size}; name some nodes with `--from`")));
    }
    Ok(())
}

/// The `top` of these places in `scores`, the best first.
pub(crate) fn best_places(scores: &[f32], among: std::ops::Range<usize>, top: usize) -> Vec<usize> {
    let mut places = Vec::from_iter(among);
    let better = |a: &usize, b: &usize| scores[*b].total_cmp(&scores[*a]).then(a.cmp(b));
    if top < places.len() {
        places.select_nth_unstable_by(top, better);
        places.truncate(top);
    }
    places.sort_unstable_by(better);
    places
}

/// Where each type has ids of its own, an id that only one type has needs no `type:` before it.
pub(crate) fn find_nodes(data: &Data, ids: &[String]) -> Result<Vec<u32>, Error> {
    let (names, bare) = (data.dataset.node_names(), &data.dataset.ids);
    let mut found: FxHashMap<&str, Vec<u32>> = ids.iter().map(|id| (id.as_str(), Vec::new())).collect();
    for node in 0..names.len() {
        let (name, id) = (names.get(node), bare.get(node));
        for spelling in [Some(&name), Some(&id).filter(|id| **id != name)].into_iter().flatten() {
            found.get_mut(spelling.as_str()).into_iter().for_each(|nodes| nodes.push(node as u32));
        }
    }
    let only = |id: &String| match found[id.as_str()][..] {
        [node] => Ok(node),
        [] => Err(Error::Call(format!("there is no node {id:?}"))),
        [one, other, ..] => {
            let [one, other] = [one, other].map(|node| names.get(node as usize));
            Err(Error::Call(format!("{id:?} is an id of several types; write {one:?} or {other:?}")))
        }
    };
    ids.iter().map(only).collect()
}
