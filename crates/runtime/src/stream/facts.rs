//! Turns a batch of moments into the sets, maps and inputs that a stage reads.

use std::sync::Arc;

use gnnc_backend::Mapping;
use gnnc_planner::layout::{
    Degree, EdgeFact, Edges, History, Input, NodeFact, PairFact, Scope, StreamInput, StreamMap, StreamSet,
};

use super::memories::Ledger;
use super::pick::Picker;
use super::rows::Moment;
use super::timeline::Entry;
use super::tokens::Tokens;
use super::walker::Query;
use super::wants::Wants;
use super::window::When;
use crate::batch::Hops;
use crate::data::Data;

/// What a sample of a stream has beside its hops and its pairs.
pub(crate) struct Moments {
    sets: Vec<(StreamSet, usize)>,
    maps: Vec<(StreamMap, Mapping)>,
    inputs: Vec<(Input, Arc<Vec<f32>>)>,
    pub ledger: Ledger,
}

fn find<K: PartialEq, V>(list: &[(K, V)], key: K) -> &V {
    &list.iter().find(|(own, _)| *own == key).expect("a sample is drawn for the stage that reads it").1
}

impl Moments {
    pub fn rows(&self, set: StreamSet) -> usize {
        *find(&self.sets, set)
    }

    pub fn map(&self, map: StreamMap) -> Mapping {
        find(&self.maps, map).clone()
    }

    pub fn input(&self, input: Input) -> Arc<Vec<f32>> {
        find(&self.inputs, input).clone()
    }
}

/// The common neighbours of each pair, as rows of hop 0.
#[derive(Default)]
pub(super) struct Common {
    pub offsets: Vec<usize>,
    pub rows: Vec<u32>,
    pub paths: Vec<f32>,
}

pub(super) struct Facts<'a> {
    pub data: &'a Data,
    pub picker: &'a Picker<'a>,
    pub start: When,
    pub restart: u32,
    pub queries: &'a [Query],
    pub rows: &'a [Moment],
    pub hops: &'a Hops,
    pub distinct: &'a [u32],
    /// Each row's place in `distinct`.
    pub places: Vec<u32>,
    pub donors: Vec<Option<u32>>,
    pub heads: usize,
    pub head_of: Vec<u32>,
    pub histories: Vec<(History, Tokens)>,
    pub common: Vec<(usize, Common)>,
}

impl Facts<'_> {
    pub fn gather(&self, wants: &Wants) -> Moments {
        let timeline = self.picker.timeline;
        let taken_in =
            Vec::from_iter(self.distinct.iter().map(|&node| timeline.before(node, self.start.cut)));
        Moments {
            sets: wants.sets.iter().map(|&set| (set, self.count(set))).collect(),
            maps: wants.maps.iter().map(|&map| (map, self.map(map))).collect(),
            inputs: wants
                .inputs
                .iter()
                .map(|&input| (input, Arc::new(self.input(input, &taken_in))))
                .collect(),
            ledger: Ledger::default(),
        }
    }

    fn size(&self, scope: Scope) -> usize {
        if let Scope::Hop(hop) = scope { self.hops.sizes[hop] } else { self.rows.len() }
    }

    fn count(&self, set: StreamSet) -> usize {
        match set {
            StreamSet::Distinct => self.distinct.len(),
            StreamSet::Heads => self.heads,
            StreamSet::Tokens(history) => find(&self.histories, history).len(),
            StreamSet::Links(history) => find(&self.histories, history).link_count(),
            StreamSet::Common(hops) => find(&self.common, hops).rows.len(),
        }
    }

    fn map(&self, map: StreamMap) -> Mapping {
        let indices = |rows: Vec<u32>| Mapping::Indices(Arc::new(rows));
        let offsets = |offsets: Vec<usize>| Mapping::Offsets(Arc::new(offsets));
        let tokens = |history| find(&self.histories, history);
        match map {
            StreamMap::Distinct(scope) => indices(self.places[..self.size(scope)].to_vec()),
            StreamMap::Stored => indices(self.distinct.to_vec()),
            StreamMap::Donor(scope) => {
                indices(self.donors[..self.size(scope)].iter().map(|row| row.unwrap_or(0)).collect())
            }
            StreamMap::Head => indices(self.head_of.clone()),
            StreamMap::Owner(history) => offsets(tokens(history).offsets.clone()),
            StreamMap::From(history) => indices(tokens(history).link_sources()),
            StreamMap::To(history) => offsets(tokens(history).link_offsets()),
            StreamMap::Partner(history) => indices(tokens(history).partners()),
            StreamMap::Rival(history) => indices(tokens(history).rivals(self.picker, self.start.cut)),
            StreamMap::CommonPair(hops) => offsets(find(&self.common, hops).offsets.clone()),
            StreamMap::CommonNode(hops) => indices(find(&self.common, hops).rows.clone()),
        }
    }

    /// `taken_in` has, for each distinct node, the events that its memory has taken in.
    fn input(&self, input: Input, taken_in: &[&[Entry]]) -> Vec<f32> {
        let timeline = self.picker.timeline;
        let updated =
            |row: usize| taken_in[self.places[row] as usize].last().map(|last| timeline.log.time(last.event));
        match input {
            Input::Stream(StreamInput::Node(fact)) => self.of_nodes(fact, taken_in),
            Input::Stream(StreamInput::Idle(scope)) => {
                let idle = |row: usize| {
                    updated(row).map_or(0.0, |time| (self.rows[row].at.time - time).max(0.0) as f32)
                };
                (0..self.size(scope)).map(idle).collect()
            }
            Input::Stream(StreamInput::Origin(scope)) => {
                let origin =
                    |row: usize| f32::from(self.donors[row].is_some()) + f32::from(row < self.hops.sizes[0]);
                (0..self.size(scope)).map(origin).collect()
            }
            Input::Stream(StreamInput::Edge(edges, fact)) => {
                self.of_edges(edges, |Moment { node, at, .. }, source, event| {
                    let log = &timeline.log;
                    match fact {
                        EdgeFact::Age => (at.time - log.time(event)) as f32,
                        EdgeFact::UpdateAge => {
                            updated(source).map_or(0.0, |time| (time - log.time(event)).max(0.0) as f32)
                        }
                        EdgeFact::Time => log.elapsed(event) as f32,
                        EdgeFact::Direction => log.direction(event, node),
                    }
                })
            }
            Input::Stream(StreamInput::Pair(fact)) => self.of_pairs(fact),
            Input::Stream(StreamInput::Token(history, fact)) => {
                find(&self.histories, history).column(fact, self.data)
            }
            Input::Stream(StreamInput::Paths(hops)) => find(&self.common, hops).paths.clone(),
            Input::Degree { scope, kind: Degree::In | Degree::Out, loops } => {
                let degree =
                    |row: &Moment| (timeline.before(row.node, row.at.cut).len() + usize::from(loops)) as f32;
                self.rows[..self.size(scope)].iter().map(degree).collect()
            }
            other => unreachable!("a stream has no {other:?}"),
        }
    }

    fn of_nodes(&self, fact: NodeFact, taken_in: &[&[Entry]]) -> Vec<f32> {
        let log = &self.picker.timeline.log;
        let of_node = |events: &&[Entry]| match (fact, events) {
            (NodeFact::Seen, [_, ..]) => 1.0,
            (NodeFact::Stale, [.., last]) => f32::from(last.event < self.restart),
            (NodeFact::Gap, [.., before, last]) => (log.time(last.event) - log.time(before.event)) as f32,
            (NodeFact::LastTime, [.., last]) => log.elapsed(last.event) as f32,
            _ => 0.0,
        };
        if fact == NodeFact::LastFeatures {
            return super::event_features(
                self.data,
                taken_in.iter().map(|events| events.last().map(|last| last.event)),
            );
        }
        taken_in.iter().map(of_node).collect()
    }

    /// An added loop gets 0.
    fn of_edges(&self, edges: Edges, value: impl Fn(Moment, usize, u32) -> f32) -> Vec<f32> {
        let Scope::Hop(hop) = edges.into else { unreachable!("a stream is read hop by hop") };
        let (list, mut values) = (&self.hops.edges[hop], Vec::new());
        let events = list.ids.as_deref().map_or(&[][..], |ids| ids);
        for (&row, own) in self.rows.iter().zip(list.adjacency.offsets.windows(2)) {
            values.extend(
                (own[0]..own[1])
                    .map(|edge| value(row, list.adjacency.sources[edge] as usize, events[edge] as u32)),
            );
            values.extend(edges.loops.then_some(0.0));
        }
        values
    }

    fn of_pairs(&self, fact: PairFact) -> Vec<f32> {
        let (timeline, mut picked, mut values) = (self.picker.timeline, Vec::new(), Vec::new());
        for &Query { ends: ends @ [head, tail], at } in self.queries {
            match fact {
                PairFact::Count => values.push(timeline.meetings(ends, at.cut).0 as f32),
                PairFact::Age => {
                    values.push(
                        timeline
                            .meetings(ends, at.cut)
                            .1
                            .map_or(0.0, |last| (at.time - timeline.log.time(last)) as f32),
                    );
                }
                PairFact::Recent => values.extend([(head, tail), (tail, head)].map(|(node, of)| {
                    self.picker.pick(of, at.cut, &mut picked);
                    f32::from(picked.iter().any(|entry| entry.partner == node))
                })),
            }
        }
        values
    }
}
