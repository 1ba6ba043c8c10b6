//! The best-scoring links that a graph does not have yet.

use std::collections::{BTreeMap, BTreeSet};

use gnnc_store::{LabelValues, Level, Pair, Sheet, TYPE_COLUMN};
use rustc_hash::FxHashMap;

use super::listing::{Listing, with_scores};
use super::{CHUNK, PairLabels, PairList};
use crate::Error;
use crate::data::Data;

/// The most pairs that one call scores.
const MAX_SCORES: u64 = 1 << 35;

/// The type of a link's head, its relation, and the type of its tail.
pub(crate) type LinkKind = (u32, u32, u32);

fn kind_of(data: &Data, &Pair { head, tail, relation }: &Pair) -> LinkKind {
    let type_of = |node: u32| data.node_types.as_ref().map_or(0, |types| types.of[node as usize]);
    (type_of(head), relation, type_of(tail))
}

/// The data's pairs that are not negatives, each after its row.
fn links(data: &Data) -> impl Iterator<Item = (usize, &Pair)> {
    let is_negative = |row: usize| matches!(&data.labels.values, LabelValues::MultiLabel { values, .. } if data.labels.known[row] && values[row] == 0.0);
    data.pairs.iter().enumerate().filter(move |&(row, _)| !is_negative(row))
}

/// The kinds of the data's links. In a run, those are the links of its split, and not those that only carry messages.
pub(crate) fn predicted_kinds(data: &Data) -> Vec<LinkKind> {
    let mut kinds = BTreeSet::new();
    links(data).for_each(|(_, pair)| _ = kinds.insert(kind_of(data, pair)));
    kinds.into_iter().collect()
}

/// The kinds of the links that `name` stands for: a type of edge, or two types of node as `person:firm`.
pub(crate) fn kinds_named(data: &Data, name: &str) -> Result<Vec<LinkKind>, Error> {
    let has_types = data.dataset.has_column(Level::Edges, TYPE_COLUMN);
    let edge_types = has_types.then(|| data.dataset.types(Level::Edges, TYPE_COLUMN)).transpose()?;
    let mut found = BTreeSet::new();
    for (row, pair) in links(data) {
        found.insert((edge_types.as_ref().map(|types| types.of[row]), kind_of(data, pair)));
    }
    let mut known = BTreeMap::<String, Vec<LinkKind>>::new();
    for (edge_type, kind @ (head, _, tail)) in found {
        let of_edges = edge_types.as_ref().zip(edge_type).map(|(types, own)| types.names.get(own as usize));
        let of_nodes = data.node_types.iter().filter(|types| types.count() > 1).flat_map(|types| {
            let [head, tail] = [head, tail].map(|own| types.names.get(own as usize));
            [Some(format!("{head}:{tail}")), data.relations.is_none().then(|| format!("{tail}:{head}"))]
        });
        of_nodes.chain([of_edges]).flatten().for_each(|name| known.entry(name).or_default().push(kind));
    }
    known.remove(name).ok_or_else(|| {
        const LISTED: usize = 20;
        let names = Vec::from_iter(known.keys().take(LISTED).map(|name| format!("{name:?}"))).join(", ");
        Error::Call(match known.len() {
            0 => format!("no link has the type {name:?}: this data has no types"),
            1..=LISTED => format!("no link has the type {name:?}; the types are {names}"),
            more => {
                format!("no link has the type {name:?}; the types are {names} and {} more", more - LISTED)
            }
        })
    })
}

/// For each node, and each relation that it has, the `top` best tails that make a link of one of these `kinds`.
pub(crate) fn best_links(
    data: &Data,
    kinds: &[LinkKind],
    top: usize,
    from: Option<&[String]>,
    mut score: impl FnMut(PairList) -> Result<Vec<f32>, Error>,
) -> Result<Sheet, Error> {
    let (nodes, typed) = (data.dataset.adjacency.nodes() as u32, data.relations.is_some());
    let type_of = |node: u32| data.node_types.as_ref().map_or(0, |types| types.of[node as usize]);
    let (ways, mut tails) = (if typed { 1 } else { 2 }, BTreeMap::<_, Vec<u32>>::new());
    for (_, &Pair { head, tail, relation }) in links(data) {
        for (head, tail) in [(head, tail), (tail, head)].into_iter().take(ways) {
            tails.entry((head, relation)).or_default().push(tail);
        }
    }
    let both_ways = |&(head, relation, tail): &LinkKind| {
        [(head, relation, tail), (tail, relation, head)].into_iter().take(ways)
    };
    let reachable = BTreeSet::from_iter(kinds.iter().flat_map(both_ways));
    let heads = from.map_or(Ok((0..nodes).collect()), |ids| find_nodes(data, ids))?;
    let relations_of = |head: u32| -> Vec<(u32, u32)> {
        if typed {
            tails.range((head, 0)..=(head, u32::MAX)).map(|(key, _)| *key).collect()
        } else {
            vec![(head, 0)]
        }
    };
    let has_kind = |&(head, relation): &(u32, u32)| {
        reachable.range((type_of(head), relation, 0)..=(type_of(head), relation, u32::MAX)).next().is_some()
    };
    let queries: Vec<(u32, u32)> = heads.into_iter().flat_map(relations_of).filter(has_kind).collect();
    check_searches(queries.len(), nodes as usize)?;

    let mut candidates_of: FxHashMap<(u32, u32), Vec<u32>> = FxHashMap::default();
    let mut listing = Listing::new(data);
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
            listing.extend(places.into_iter().map(|place| (pairs[place], found[place])))?;
        }
        pairs.clear();
        starts.truncate(1);
    }
    listing.into_sheet(data.relations.as_ref(), with_scores)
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
