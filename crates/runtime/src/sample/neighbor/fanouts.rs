//! Chooses the edges to draw for one node: from all of its list, or from each relation's part of it.

use std::collections::BTreeMap;

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::suggest;
use gnnc_dsl::spec::NeighborSampler;
use gnnc_planner::words::some_of;
use gnnc_store::Types;
use gnnc_store::random::Rng;

use super::draw::choose;
use crate::error::{Error, Result};
use crate::graph::GraphStore;

const KEY: &str = "sampler.neighbor.per_relation";

/// A sampler's fan-outs, with its relations found among the graph's.
pub(crate) struct Fanouts<'a> {
    settings: &'a NeighborSampler,
    store: &'a GraphStore,
    /// Each edge's type and each type's fan-out, if the relations are drawn apart.
    relations: Option<(&'a [u32], Vec<&'a [i32]>)>,
}

/// The edges into one node that may be drawn.
#[derive(Clone, Copy)]
pub(crate) enum EdgeChoice<'a> {
    /// All the graph's edges into the node, of which there are so many.
    All(usize),
    /// Only those with these global ids.
    Some(&'a [u64]),
}

/// The result of a choice, with buffers to reuse for the next.
#[derive(Default)]
pub(crate) struct ChosenEdges {
    /// Positions among the edges that might be drawn, in ascending order.
    pub places: Vec<usize>,
    of_relation: Vec<usize>,
    by_type: Vec<u32>,
}

impl<'a> Fanouts<'a> {
    pub fn new(settings: &'a NeighborSampler, store: &'a GraphStore) -> Self {
        let types = store.dataset.edge_types.as_ref().filter(|_| settings.is_per_relation());
        let relations = types.map(|types| {
            let own = BTreeMap::from_iter(settings.relation_fanouts());
            let fanout = |name: &String| own.get(name.as_str()).copied().unwrap_or(&settings.fanout);
            (&types.of[..], types.all_names().iter().map(fanout).collect())
        });
        Self { settings, store, relations }
    }

    /// Draws for `node` at a hop whose random key is `key`.
    #[inline]
    pub fn choose(&self, node: u32, edges: EdgeChoice, (hop, key): (usize, u64), chosen: &mut ChosenEdges) {
        let (ChosenEdges { places, of_relation, by_type }, replace) = (chosen, self.settings.replace);
        let degree = match edges {
            EdgeChoice::All(degree) => degree,
            EdgeChoice::Some(ids) => ids.len(),
        };
        let Some((types, fanouts)) = &self.relations else {
            return choose(
                degree,
                self.settings.fanout[hop],
                replace,
                || Rng::keyed(&[key, node.into()]),
                places,
            );
        };
        let first = self.store.dataset.adjacency.offsets[node as usize];
        let type_at = |at: u32| match edges {
            EdgeChoice::All(_) => types[first + at as usize],
            EdgeChoice::Some(ids) => types[ids[at as usize] as usize],
        };
        let mut rest = match edges {
            EdgeChoice::All(_) => &self.store.edges_by_type()[first..first + degree],
            EdgeChoice::Some(_) => {
                by_type.clear();
                by_type.extend(0..degree as u32);
                by_type.sort_by_key(|&at| type_at(at));
                &by_type[..]
            }
        };
        places.clear();
        while let Some(kind) = rest.first().map(|&at| type_at(at)) {
            let own;
            (own, rest) = rest.split_at(rest.partition_point(|&at| type_at(at) == kind));
            // Each relation has its own numbers, so that one's fan-out does not change what the others draw.
            let rng = || Rng::keyed(&[key, node.into(), kind.into()]);
            choose(own.len(), fanouts[kind as usize][hop], replace, rng, of_relation);
            places.extend(of_relation.iter().map(|&at| own[at] as usize));
        }
        // In the graph's order, a draw of every edge sums as the whole graph does.
        places.sort_unstable();
    }
}

/// Refuses a `per_relation` on a graph without relations, or that names one which the graph lacks.
pub(crate) fn check_relations(document: &Document, store: &GraphStore) -> Result {
    let Some(settings) = document.spec.neighbor().filter(|it| it.is_per_relation()) else { return Ok(()) };
    let types = store.dataset.edge_types.as_ref();
    // A table without types has one that is numbered, and perhaps its reverse.
    let is_untyped = |types: &Types| types.names.len() == 1 && types.names.get(0) == "0";
    let Some(names) = types.filter(|it| it.count() > 1 && !is_untyped(it)).map(Types::all_names) else {
        let help = "remove it, or give the edges types with `type` or with a table for each";
        return Err(Error::at(document, KEY, "the edges all have one type", help));
    };
    let Some((name, _)) = settings.relation_fanouts().find(|(name, _)| !names.iter().any(|it| it == name))
    else {
        return Ok(());
    };
    let help = match suggest(name, names.iter().map(String::as_str)) {
        Some(near) => format!("did you mean `{near}`?"),
        None => format!("the types are {}", some_of(&names, 20)),
    };
    Err(Error::at(document, &format!("{KEY}.{name}"), format!("no edge has the type `{name}`"), help))
}
