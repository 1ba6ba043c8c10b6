//! Walks a timeline window by window, and makes each batch.

use gnnc_dsl::spec::{EventSampler, Eviction};
use gnnc_planner::Writer;
use gnnc_planner::layout::{History, Owner, StreamSet};
use gnnc_store::Pair;
use rustc_hash::FxHashSet;

use super::common;
use super::facts::{Common, Facts};
use super::memories::{Forget, Ledger, Write};
use super::pick::Picker;
use super::residency::{Residency, Usage};
use super::rows::{Index, Moment, expand};
use super::timeline::{Entry, Timeline};
use super::tokens::Tokens;
use super::wants::{Grain, Wants};
use super::window::{When, Window};
use crate::batch::Sample;
use crate::data::Data;
use crate::pairs::{PairLabels, PairList};
use crate::sampler::Numbering;

/// A pair to score.
#[derive(Clone, Copy)]
pub(crate) struct Query {
    pub ends: [u32; 2],
    pub at: When,
}

/// A share of a window's work.
pub(crate) struct Chunk<'a> {
    pub window: Window<'a>,
    /// The events that it writes to the memories.
    pub events: &'a [u32],
    pub queries: Vec<Query>,
    /// In training, where the queries of each event start.
    pub groups: Vec<usize>,
    pub labels: PairLabels,
    /// Whether it is the window's last.
    pub closes: bool,
}

pub(crate) struct Walker<'a> {
    data: &'a Data,
    picker: Picker<'a>,
    residency: Option<Residency>,
    numbering: Numbering,
    is_training: bool,
    /// Memories hold nothing of the events before this one.
    restart: u32,
    forget: Forget,
}

impl<'a> Walker<'a> {
    /// A walk from the start of the stream. `key` names its random draws.
    pub fn new(
        data: &'a Data,
        timeline: &'a Timeline,
        settings: &EventSampler,
        key: u64,
        is_training: bool,
    ) -> Self {
        let (picker, numbering) = (Picker::new(timeline, settings, key), Numbering::new(timeline.log.nodes));
        Self { data, picker, residency: None, numbering, is_training, restart: 0, forget: Forget::Everything }
    }

    /// Empties the cache of `reuse`, and bounds it. MRD plans for `windows`, which must come next.
    pub fn bound_cache(&mut self, rows: u32, policy: Eviction, windows: &[Window]) {
        self.residency = Some(Residency::new(rows as usize, policy, || self.trace(windows)));
        self.forget = Forget::Everything;
    }

    fn trace(&self, windows: &[Window]) -> Vec<Usage> {
        let mut picker = self.picker.clone();
        let of_window = |window: &Window| {
            let usage = usage(&picker, window);
            picker.take_in(window.events);
            usage
        };
        windows.iter().map(of_window).collect()
    }

    /// The share of the reads of `windows` that each policy serves from a cache of so many rows.
    pub fn hit_rates<const N: usize>(
        &self,
        rows: u32,
        policies: [Eviction; N],
        windows: &[Window],
    ) -> [f64; N] {
        let trace = self.trace(windows);
        let reads = trace.iter().map(|usage| usage.read.len()).sum::<usize>().max(1) as f64;
        policies.map(|policy| Residency::hits(rows as usize, policy, &trace) as f64 / reads)
    }

    /// Drops what the memories hold of the events before this one.
    pub fn restart(&mut self, event: u32, forget: Forget) {
        (self.restart, self.forget) = (event, self.forget.max(forget));
    }

    /// Passes events by without the model.
    pub fn skip(&mut self, events: &[u32]) {
        self.picker.take_in(events);
    }

    /// Passes a window by, where saved memories have taken it in.
    pub fn catch_up(&mut self, window: &Window) {
        if let Some(residency) = &mut self.residency {
            residency.admit(&usage(&self.picker, window));
        }
        self.forget = Forget::Nothing;
        self.skip(window.events);
    }

    pub fn sample(&mut self, wants: &Wants, chunk: Chunk) -> Sample {
        let (timeline, window) = (self.picker.timeline, &chunk.window);
        let mut first = First {
            index: Index::new(timeline, wants.grains[0]),
            rows: Vec::new(),
            refills: wants.has_donors && self.residency.is_some(),
        };
        let on_rows = |query: &Query| {
            let [head, tail] = query.ends.map(|node| first.add(node, query.at));
            Pair { head, tail, relation: 0 }
        };
        let pairs = Vec::from_iter(chunk.queries.iter().map(on_rows));
        let writes = self.writes(wants, &chunk, &mut first);
        let common = self.common(wants, &chunk, &pairs, &mut first);
        if wants.has_donors {
            self.add_donors(window, &mut first);
        }
        let usage = self.residency.as_ref().filter(|_| chunk.closes).map(|_| usage(&self.picker, window));
        let missing =
            usage.iter().flat_map(|it| it.read.iter().filter(|node| it.written.binary_search(node).is_err()));
        let refilled = missing
            .filter(|&&node| !self.holds(node))
            .map(|&node| (node, first.add_spare(node, window)))
            .collect();

        let First { index, mut rows, refills } = first;
        let hops = expand(&self.picker, &mut rows, &wants.grains[1..], wants.has_donors);
        let donor_of = |(row, &moment): (usize, &Moment)| match donating_event(timeline, window, moment) {
            _ if row < hops.sizes[0] => Some(row as u32),
            Some(event) => {
                index.find(Moment { node: moment.node, at: window.when(&timeline.log, event), refills })
            }
            None if moment.refills && !self.holds(moment.node) => {
                index.find(Moment { at: window.start, refills: false, ..moment })
            }
            None => None,
        };
        let donors = rows
            .iter()
            .enumerate()
            .take(if wants.has_donors { rows.len() } else { hops.sizes[0] })
            .map(donor_of)
            .collect();
        let places = self.numbering.insert_all(&hops.nodes);
        let distinct = self.numbering.take();
        let (heads, head_of) = heads(wants, timeline, &chunk.queries);
        let histories = wants.sets.iter().filter_map(|&set| match set {
            StreamSet::Tokens(history) => Some((history, self.tokens(history, &chunk, &heads, &distinct))),
            _ => None,
        });
        let facts = Facts {
            data: self.data,
            picker: &self.picker,
            start: window.start,
            restart: self.restart,
            queries: &chunk.queries,
            rows: &rows,
            hops: &hops,
            distinct: &distinct,
            histories: histories.collect(),
            heads: heads.len(),
            places,
            donors,
            head_of,
            common,
        };
        let mut moments = facts.gather(wants);
        moments.ledger = Ledger {
            nodes: [distinct, hops.nodes[..hops.sizes[0]].to_vec()],
            writes,
            refilled,
            evicted: self
                .residency
                .as_mut()
                .zip(usage)
                .map_or(Vec::new(), |(residency, usage)| residency.admit(&usage)),
            forget: std::mem::take(&mut self.forget),
            closes: chunk.closes,
        };
        if chunk.closes {
            self.picker.take_in(window.events);
        }
        let pairs = PairList::new(&pairs, chunk.groups, chunk.labels);
        Sample { hops, moments: Some(moments), ..Sample::of_pairs(self.data, pairs) }
    }

    fn holds(&self, node: u32) -> bool {
        self.residency.as_ref().is_none_or(|residency| residency.holds(node))
    }

    /// Of a node's events, the last one writes its memory.
    fn writes(&self, wants: &Wants, chunk: &Chunk, first: &mut First) -> Vec<Write> {
        let (log, sends) = (&self.picker.timeline.log, wants.writers.contains(&Writer::Partner));
        let (mut writes, mut written) = (Vec::new(), FxHashSet::default());
        for &event in chunk.events.iter().rev().filter(|_| !wants.writers.is_empty()) {
            let at = chunk.window.when(log, event);
            for (node, other) in log.sides(event).filter(|side| written.insert(side.0)) {
                writes.push(Write {
                    node,
                    own: first.add(node, at),
                    partner: first.add(if sends { other } else { node }, at),
                });
            }
        }
        writes
    }

    /// Common neighbours are taken as of the window's start, so that all pairs share their rows.
    fn common(
        &self,
        wants: &Wants,
        chunk: &Chunk,
        pairs: &[Pair],
        first: &mut First,
    ) -> Vec<(usize, Common)> {
        let mut all = Vec::new();
        for &set in &wants.sets {
            let StreamSet::Common(hops) = set else { continue };
            let mut found = Common { offsets: vec![0], ..Common::default() };
            for (&Query { ends, at }, pair) in chunk.queries.iter().zip(pairs) {
                for (node, paths) in common::paths(&self.picker, ends, at.cut, hops) {
                    let own = ends.iter().position(|&end| end == node).map(|end| [pair.head, pair.tail][end]);
                    found.rows.push(own.unwrap_or_else(|| first.add(node, chunk.window.start)));
                    found.paths.extend(paths);
                }
                found.offsets.push(found.rows.len());
            }
            all.push((hops, found));
        }
        all
    }

    /// The rows that `reuse` hands to neighbours: those of the window's earlier events, and those the cache lacks.
    fn add_donors(&self, window: &Window, first: &mut First) {
        let (timeline, mut picked) = (self.picker.timeline, Vec::new());
        let cut = first.rows.iter().map(|row| row.at.cut).max().unwrap_or(0);
        for &event in window.events.iter().take_while(|&&event| event < cut) {
            timeline
                .log
                .sides(event)
                .for_each(|(node, _)| _ = first.add(node, window.when(&timeline.log, event)));
        }
        for row in 0..if first.refills { first.rows.len() } else { 0 } {
            for node in cached_neighbors(&self.picker, window, first.rows[row], &mut picked)
                .filter(|&node| !self.holds(node))
            {
                first.add_spare(node, window);
            }
        }
    }

    fn tokens(&self, history: History, chunk: &Chunk, heads: &[Moment], distinct: &[u32]) -> Tokens {
        let (timeline, mut tokens) = (self.picker.timeline, Tokens::new(history));
        match history.of {
            Owner::Pair => {
                chunk.queries.iter().for_each(|query| tokens.push(timeline, &query.ends, query.at))
            }
            Owner::Head => heads.iter().for_each(|head| tokens.push(timeline, &[head.node], head.at)),
            Owner::Memory => {
                let (log, start) = (&timeline.log, chunk.window.start);
                let taught = chunk.events.iter().filter(|_| self.is_training);
                let taught = FxHashSet::from_iter(taught.flat_map(|&event| log.ends[event as usize]));
                for &node in distinct {
                    match timeline.before(node, start.cut).last() {
                        Some(last) if last.event < self.restart || taught.contains(&node) => {
                            tokens.push(timeline, &[node], When { time: log.time(last.event), ..start });
                        }
                        _ => tokens.push(timeline, &[], start),
                    }
                }
            }
        }
        tokens
    }
}

/// The rows of hop 0.
struct First<'a> {
    index: Index<'a>,
    rows: Vec<Moment>,
    refills: bool,
}

impl First<'_> {
    fn add(&mut self, node: u32, at: When) -> u32 {
        self.index.add(Moment { node, at, refills: self.refills }, &mut self.rows)
    }

    /// A row in place of one that the cache lacks. It is as of the window's start, so any query may read it.
    fn add_spare(&mut self, node: u32, window: &Window) -> u32 {
        self.index.add(Moment { node, at: window.start, refills: false }, &mut self.rows)
    }
}

/// Each head once for each of its times, and which of them each query has.
fn heads(wants: &Wants, timeline: &Timeline, queries: &[Query]) -> (Vec<Moment>, Vec<u32>) {
    let (mut index, mut heads) = (Index::new(timeline, Grain::Time), Vec::new());
    let queries = if wants.sets.contains(&StreamSet::Heads) { queries } else { &[] };
    let places = queries
        .iter()
        .map(|query| index.add(Moment { node: query.ends[0], at: query.at, refills: false }, &mut heads));
    let places = places.collect();
    (heads, places)
}

/// The last event of the window that a moment sees of its own node.
fn donating_event(timeline: &Timeline, window: &Window, moment: Moment) -> Option<u32> {
    timeline
        .before(moment.node, moment.at.cut)
        .last()
        .map(|last| last.event)
        .filter(|&event| event >= window.start.cut)
}

/// The neighbours that no earlier event of the window has a row for.
fn cached_neighbors<'p>(
    picker: &'p Picker,
    window: &'p Window,
    of: Moment,
    picked: &'p mut Vec<Entry>,
) -> impl Iterator<Item = u32> {
    picker.pick(of.node, of.at.cut, picked);
    let neighbors = picked.iter().map(move |&entry| Moment {
        node: entry.partner,
        at: picker.when_of(entry, of.at),
        ..of
    });
    neighbors
        .filter(|&neighbor| donating_event(picker.timeline, window, neighbor).is_none())
        .map(|neighbor| neighbor.node)
}

/// Only events count, so that no negative changes the state.
fn usage(picker: &Picker, window: &Window) -> Usage {
    let (log, mut usage, mut picked) = (&picker.timeline.log, Usage::default(), Vec::new());
    for &event in window.events {
        for (node, _) in log.sides(event) {
            let moment = Moment { node, at: window.when(log, event), refills: false };
            usage.read.extend(cached_neighbors(picker, window, moment, &mut picked));
            usage.written.push(node);
        }
    }
    for nodes in [&mut usage.read, &mut usage.written] {
        nodes.sort_unstable();
        nodes.dedup();
    }
    usage
}
