//! Turns a temporal batch into the sets, maps and inputs that a stage reads.

use std::sync::Arc;

use gnnc_backend::{IndexMapping, SharedSlice};
use gnnc_planner::layout::{
    DegreeKind, EdgeFact, EdgeScope, HistoryShape, HopRange, InputRole, MapRole, NodeFact, PairFact, SetRole,
    StreamInput, StreamMap, StreamSet,
};

use super::{HistoryTokens, NeighborPicker, PairQuery, RequiredInputs, TimeCutoff, TimedNode, TimelineEntry};
use crate::batch::{SampledNeighborhood, SamplerArrays};
use crate::graph::GraphStore;

fn find<K: PartialEq, V>(list: &[(K, V)], key: K) -> &V {
    &list.iter().find(|(own, _)| *own == key).expect("a sample is drawn for the stage that reads it").1
}

/// The common neighbours of each pair, as rows of hop 0.
#[derive(Default)]
pub(super) struct CommonNeighbors {
    pub offsets: Vec<usize>,
    pub rows: Vec<u32>,
    pub paths: Vec<f32>,
}

pub(super) struct RoleBuilder<'a> {
    pub store: &'a GraphStore,
    pub picker: &'a NeighborPicker<'a>,
    pub start: TimeCutoff,
    pub restart: u32,
    pub queries: &'a [PairQuery],
    pub rows: &'a [TimedNode],
    pub hops: &'a SampledNeighborhood,
    pub distinct: &'a [u32],
    /// Each row's index in `distinct`.
    pub places: Vec<u32>,
    pub cache_sources: Vec<Option<u32>>,
    pub heads: usize,
    pub head_of: Vec<u32>,
    pub histories: Vec<(HistoryShape, HistoryTokens)>,
    pub common: Vec<(usize, CommonNeighbors)>,
}

impl RoleBuilder<'_> {
    pub fn bind(&self, required: &RequiredInputs) -> SamplerArrays {
        let timeline = self.picker.timeline;
        let taken_in =
            Vec::from_iter(self.distinct.iter().map(|&node| timeline.before(node, self.start.cut)));
        let input = |&input: &InputRole| (input, Arc::new(self.input(input, &taken_in)) as SharedSlice<f32>);
        // An edge from a node's own row is an event too, so every row gets a self loop.
        let looped = |&edges: &EdgeScope| {
            let HopRange::Hop(hop) = edges.into else { unreachable!("a stream is read hop by hop") };
            (edges, self.hops.edges[hop].with_self_loops(|row, _| Some(row as u32)))
        };
        let distinct: SharedSlice<u64> =
            Arc::new(Vec::from_iter(self.distinct.iter().map(|&node| u64::from(node))));
        SamplerArrays {
            rows: required.sets.iter().map(|&set| (SetRole::Stream(set), self.count(set))).collect(),
            ids: [(SetRole::Stream(StreamSet::Distinct), Some(distinct))].into_iter().collect(),
            edges: required.looped.iter().map(looped).collect(),
            maps: required.maps.iter().map(|&map| (MapRole::Stream(map), self.map(map))).collect(),
            inputs: required.inputs.iter().map(input).collect(),
        }
    }

    fn size(&self, scope: HopRange) -> usize {
        if let HopRange::Hop(hop) = scope { self.hops.sizes[hop] } else { self.rows.len() }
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

    fn map(&self, map: StreamMap) -> IndexMapping {
        let indices = |rows: Vec<u32>| IndexMapping::Indices(Arc::new(rows));
        let offsets = |offsets: Vec<usize>| IndexMapping::Offsets(Arc::new(offsets));
        let tokens = |history| find(&self.histories, history);
        match map {
            StreamMap::Distinct(scope) => indices(self.places[..self.size(scope)].to_vec()),
            StreamMap::Stored => indices(self.distinct.to_vec()),
            StreamMap::Donor(scope) => {
                indices(self.cache_sources[..self.size(scope)].iter().map(|row| row.unwrap_or(0)).collect())
            }
            StreamMap::Head => indices(self.head_of.clone()),
            StreamMap::Owner(history) => offsets(tokens(history).offsets.clone()),
            StreamMap::From(history) => indices(tokens(history).link_sources()),
            StreamMap::To(history) => offsets(tokens(history).link_offsets()),
            StreamMap::Partner(history) => indices(tokens(history).partners()),
            StreamMap::Rival(history) => {
                indices(tokens(history).negative_samples(self.picker, self.start.cut))
            }
            StreamMap::CommonPair(hops) => offsets(find(&self.common, hops).offsets.clone()),
            StreamMap::CommonNode(hops) => indices(find(&self.common, hops).rows.clone()),
        }
    }

    /// `taken_in` has, for each distinct node, the events that its memory already reflects.
    fn input(&self, input: InputRole, taken_in: &[&[TimelineEntry]]) -> Vec<f32> {
        let timeline = self.picker.timeline;
        let updated =
            |row: usize| taken_in[self.places[row] as usize].last().map(|last| timeline.log.time(last.event));
        match input {
            InputRole::Stream(StreamInput::Node(fact)) => self.of_nodes(fact, taken_in),
            InputRole::Stream(StreamInput::Idle(scope)) => {
                let idle = |row: usize| {
                    updated(row).map_or(0.0, |time| (self.rows[row].at.time - time).max(0.0) as f32)
                };
                (0..self.size(scope)).map(idle).collect()
            }
            InputRole::Stream(StreamInput::Origin(scope)) => {
                let origin = |row: usize| {
                    f32::from(self.cache_sources[row].is_some()) + f32::from(row < self.hops.sizes[0])
                };
                (0..self.size(scope)).map(origin).collect()
            }
            InputRole::Stream(StreamInput::Edge(edges, fact)) => {
                self.of_edges(edges, |TimedNode { node, at, .. }, source, event| {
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
            InputRole::Stream(StreamInput::Pair(fact)) => self.of_pairs(fact),
            InputRole::Stream(StreamInput::Token(history, fact)) => {
                find(&self.histories, history).column(fact, self.store)
            }
            InputRole::Stream(StreamInput::Paths(hops)) => find(&self.common, hops).paths.clone(),
            InputRole::Degree { scope, kind: DegreeKind::In | DegreeKind::Out, loops } => {
                let degree = |row: &TimedNode| {
                    (timeline.before(row.node, row.at.cut).len() + usize::from(loops)) as f32
                };
                self.rows[..self.size(scope)].iter().map(degree).collect()
            }
            other => unreachable!("a stream has no {other:?}"),
        }
    }

    fn of_nodes(&self, fact: NodeFact, taken_in: &[&[TimelineEntry]]) -> Vec<f32> {
        let log = &self.picker.timeline.log;
        let of_node = |events: &&[TimelineEntry]| match (fact, events) {
            (NodeFact::Seen, [_, ..]) => 1.0,
            (NodeFact::Stale, [.., last]) => f32::from(last.event < self.restart),
            (NodeFact::Gap, [.., before, last]) => (log.time(last.event) - log.time(before.event)) as f32,
            (NodeFact::LastTime, [.., last]) => log.elapsed(last.event) as f32,
            _ => 0.0,
        };
        if fact == NodeFact::LastFeatures {
            return super::event_features(
                self.store,
                taken_in.iter().map(|events| events.last().map(|last| last.event)),
            );
        }
        taken_in.iter().map(of_node).collect()
    }

    /// One value for each edge of a hop, with 0 for an added self loop.
    fn of_edges(&self, edges: EdgeScope, value: impl Fn(TimedNode, usize, u32) -> f32) -> Vec<f32> {
        let HopRange::Hop(hop) = edges.into else { unreachable!("a stream is read hop by hop") };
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
        for &PairQuery { ends: ends @ [head, tail], at } in self.queries {
            match fact {
                PairFact::Count => values.push(timeline.meetings(ends, at.cut).0 as f32),
                PairFact::Age => {
                    let last = timeline.meetings(ends, at.cut).1;
                    values.push(last.map_or(0.0, |last| (at.time - timeline.log.time(last)) as f32));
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
