//! The best-scoring links that a graph does not have yet.

use std::collections::{BTreeMap, BTreeSet};

use gnnc_store::{LabelValues, Level, OutputTable, Pair, TYPE_COLUMN};
use rustc_hash::FxHashMap;

use crate::batch::{PAIR_CHUNK, PairLabels, PairList};
use crate::error::{Error, Result};
use crate::graph::GraphStore;
use crate::task::{
    EdgeTask, PredictQuery, TopPairs, best_places, check_searches, find_nodes, find_nodes_among, with_scores,
};

/// The type of a link's head, its relation, and the type of its tail.
pub(crate) type LinkKind = (u32, u32, u32);

fn kind_of(store: &GraphStore, &Pair { head, tail, relation }: &Pair) -> LinkKind {
    (store.node_type(head), relation, store.node_type(tail))
}

/// The data's true links, each with its row of the edge table.
fn links(edges: &EdgeTask) -> impl Iterator<Item = (usize, &Pair)> {
    let is_negative = |row: usize| matches!(&edges.labels.values, LabelValues::MultiLabel { values, .. } if edges.labels.known[row] && values[row] == 0.0);
    edges.pairs.iter().enumerate().filter(move |&(row, _)| !is_negative(row))
}

/// The kinds of the data's links. In a run, those are the links of its split, and not those that only carry messages.
pub(super) fn predicted_kinds(store: &GraphStore, edges: &EdgeTask) -> Vec<LinkKind> {
    let mut kinds = BTreeSet::new();
    links(edges).for_each(|(_, pair)| _ = kinds.insert(kind_of(store, pair)));
    kinds.into_iter().collect()
}

/// The kinds of the links that `name` stands for: a type of edge, or two types of node as `person:firm`.
pub(super) fn kinds_named(store: &GraphStore, edges: &EdgeTask, name: &str) -> Result<Vec<LinkKind>> {
    let has_types = store.dataset.has_column(Level::Edges, TYPE_COLUMN);
    let edge_types = has_types.then(|| store.dataset.types(Level::Edges, TYPE_COLUMN)).transpose()?;
    let mut found = BTreeSet::new();
    for (row, pair) in links(edges) {
        found.insert((edge_types.as_ref().map(|types| types.of[row]), kind_of(store, pair)));
    }
    let mut known = BTreeMap::<String, Vec<LinkKind>>::new();
    for (edge_type, kind @ (head, _, tail)) in found {
        let of_edges = edge_types.as_ref().zip(edge_type).map(|(types, own)| types.names.get(own as usize));
        let of_nodes = store.node_types.iter().filter(|types| types.count() > 1).flat_map(|types| {
            let [head, tail] = [head, tail].map(|own| types.names.get(own as usize));
            [Some(format!("{head}:{tail}")), store.relations.is_none().then(|| format!("{tail}:{head}"))]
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
pub(super) fn best_links(
    store: &GraphStore,
    edges: &EdgeTask,
    kinds: &[LinkKind],
    top: usize,
    from: Option<&[String]>,
    mut score: impl FnMut(PairList) -> Result<Vec<f32>>,
) -> Result<OutputTable> {
    let (nodes, typed) = (store.nodes() as u32, store.relations.is_some());
    let type_of = |node| store.node_type(node);
    let (ways, mut tails) = (if typed { 1 } else { 2 }, BTreeMap::<_, Vec<u32>>::new());
    for (_, &Pair { head, tail, relation }) in links(edges) {
        for (head, tail) in [(head, tail), (tail, head)].into_iter().take(ways) {
            tails.entry((head, relation)).or_default().push(tail);
        }
    }
    // A relation that the task names leads from its sources, whether or not they have an edge of it yet.
    let is_named = store.dataset.selected_rows(Level::Edges).is_some();
    let both_ways = |&(head, relation, tail): &LinkKind| {
        [(head, relation, tail), (tail, relation, head)].into_iter().take(if is_named { 1 } else { ways })
    };
    let reachable = BTreeSet::from_iter(kinds.iter().flat_map(both_ways));
    let is_source = |node| reachable.iter().any(|kind| kind.0 == type_of(node));
    let heads = match from {
        None => (0..nodes).collect(),
        Some(ids) if is_named => find_nodes_among(store, ids, " of the relation's source type", is_source)?,
        Some(ids) => find_nodes(store, ids)?,
    };
    let relations_of = |head: u32| -> Vec<(u32, u32)> {
        if is_named {
            Vec::from_iter(reachable.first().map(|kind| (head, kind.1)))
        } else if typed {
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
    let mut listing = TopPairs::new(store);
    let (mut pairs, mut starts, mut is_taken) = (Vec::new(), vec![0], vec![false; nodes as usize]);
    for (at, &(head, relation)) in queries.iter().enumerate() {
        let fits = |node: &u32| reachable.contains(&(type_of(head), relation, type_of(*node)));
        let candidates = candidates_of
            .entry((type_of(head), relation))
            .or_insert_with(|| (0..nodes).filter(fits).collect());
        let taken = || tails.get(&(head, relation)).into_iter().flatten().chain([&head]);
        taken().for_each(|&node| is_taken[node as usize] = true);
        let free = candidates.iter().filter(|&&tail| !is_taken[tail as usize]);
        pairs.extend(free.map(|&tail| Pair { head, tail, relation }));
        taken().for_each(|&node| is_taken[node as usize] = false);
        starts.push(pairs.len());
        if pairs.len() < PAIR_CHUNK && at + 1 < queries.len() {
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
    listing.into_table(store.relations.as_ref(), with_scores)
}

/// The kinds of link to suggest, with notes on them: those of the types that were asked for, or else those that the
/// run predicted.
pub(super) fn kinds_asked(
    store: &GraphStore,
    edges: &EdgeTask,
    query: &PredictQuery,
) -> Result<(Vec<LinkKind>, Vec<String>)> {
    let saved: Option<Vec<LinkKind>> = query.signature.task_field(super::KINDS_FIELD, &query.model)?;
    let (predicted, mut notes) = (saved.unwrap_or_else(|| predicted_kinds(store, edges)), Vec::new());
    if query.link_types.is_empty() {
        return Ok((predicted, notes));
    }
    let is_predicted = |&(head, relation, tail): &LinkKind| {
        predicted.contains(&(head, relation, tail))
            || store.relations.is_none() && predicted.contains(&(tail, relation, head))
    };
    let mut kinds = Vec::new();
    for name in &query.link_types {
        let own = kinds_named(store, edges, name)?;
        if !own.iter().any(is_predicted) {
            notes.push(format!(
                "the run did not predict links of the type {name:?}, so their scores may mean little"
            ));
        }
        kinds.extend(own);
    }
    Ok((kinds, notes))
}
