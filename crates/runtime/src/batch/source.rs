//! Fills each role of a plan's layout from a sample.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use gnnc_backend::{BatchSource, Eigenpairs, EncodedRows, InputData, Mapping, Shared};
use gnnc_ir::{InputId, MapId, SetId};
use gnnc_planner::layout::{Degree, Edges, Input, Map, Scope, Set, StreamSet, WindowInput};
use gnnc_store::hag::{NONE, Prefixes, share_prefixes};
use gnnc_store::{LabelValues, Sparse};

use super::hag::HagLinks;
use super::{EdgeList, EdgeWriter, Materials, Sample, lend};
use crate::feature_store::FeatureStore;
use crate::pairs::PairLabels;
use crate::stream::Moments;

/// Values that several roles read, each made when first asked for.
struct Memo<K, V>(RefCell<BTreeMap<K, V>>);

impl<K: Ord, V: Clone> Memo<K, V> {
    fn new() -> Self {
        Self(RefCell::new(BTreeMap::new()))
    }

    fn get(&self, key: K, make: impl FnOnce() -> V) -> V {
        self.0.borrow_mut().entry(key).or_insert_with(make).clone()
    }
}

pub(super) struct Source<'a> {
    materials: Materials<'a>,
    sample: &'a Sample,
    /// Empty unless the plan reads them.
    out_degrees: &'a [u32],
    with_loops: Memo<Edges, EdgeList>,
    steps: Memo<Edges, Arc<Prefixes>>,
    links: Memo<Edges, Arc<HagLinks>>,
    entries: Memo<Scope, FeatureStore>,
}

fn indices(rows: impl IntoIterator<Item = u32>) -> Mapping {
    Mapping::Indices(Arc::new(rows.into_iter().collect::<Vec<u32>>()))
}

fn dense(values: impl IntoIterator<Item = f32>) -> InputData {
    InputData::Dense(Arc::new(values.into_iter().collect::<Vec<f32>>()))
}

fn sparse(store: &FeatureStore) -> &Sparse {
    store.as_sparse().expect("a plan reads non-zeros only from sparse features")
}

/// The places of a list that are not `NONE`.
fn present(list: &[u32]) -> impl Iterator<Item = u32> {
    (0..).zip(list).filter(|(_, item)| **item != NONE).map(|(at, _)| at)
}

impl<'a> Source<'a> {
    pub fn new(materials: Materials<'a>, sample: &'a Sample, out_degrees: &'a [u32]) -> Self {
        Self {
            materials,
            sample,
            out_degrees,
            with_loops: Memo::new(),
            steps: Memo::new(),
            links: Memo::new(),
            entries: Memo::new(),
        }
    }

    fn moments(&self) -> &'a Moments {
        self.sample.moments.as_ref().expect("only a task on events reads a stream")
    }

    fn node_count(&self, scope: Scope) -> usize {
        let graph = &self.sample.graph;
        // A rank's sampled batch names nodes of the whole graph, but its tables have only its own.
        let own = self.materials.data.shard.as_ref().filter(|_| graph.nodes.is_none());
        let all = own.map_or(&graph.edges.adjacency, |shard| &shard.edges).nodes();
        self.places(scope).map_or(all, <[u32]>::len)
    }

    /// Where a scope's nodes are in the subgraph, unless they are all of it.
    fn places(&self, scope: Scope) -> Option<&'a [u32]> {
        let Scope::Hop(hop) = scope else { return None };
        Some(&self.sample.hops.nodes[..self.sample.hops.sizes[hop]])
    }

    /// The numbers that a scope's nodes have in the data set.
    fn global_nodes(&self, scope: Scope) -> impl Iterator<Item = usize> {
        let (places, nodes) = (self.places(scope), self.sample.graph.nodes.as_deref());
        let place = move |row: usize| places.map_or(row, |places| places[row] as usize);
        (0..self.node_count(scope))
            .map(place)
            .map(move |place| nodes.map_or(place, |nodes| nodes[place] as usize))
    }

    fn feature_rows(&self, scope: Scope) -> Option<&'a [u32]> {
        let places = self.places(scope)?;
        Some(self.sample.feature_rows.as_ref().map_or(places, |rows| &rows[..places.len()]))
    }

    fn plain_edges(&self, edges: Edges) -> &'a EdgeList {
        match (&self.sample.frames, edges.into) {
            (Some(frames), _) => &frames.edges(edges.snapshots).list,
            (None, Scope::Hop(hop)) => &self.sample.hops.edges[hop],
            (None, Scope::Whole) => &self.sample.graph.edges,
        }
    }

    fn edges(&self, edges: Edges) -> EdgeList {
        let plain = self.plain_edges(edges);
        if !edges.loops {
            return plain.clone();
        }
        self.with_loops.get(edges, || {
            let of_piece = self.sample.graph.nodes.as_deref().filter(|_| self.sample.piece.is_some());
            let places = self.places(edges.into).filter(|_| edges.from == Scope::Whole).or(of_piece);
            let mut writer = EdgeWriter::new(false);
            for node in 0..plain.adjacency.nodes() {
                let (own, sources) =
                    (places.map_or(node as u32, |places| places[node]), plain.adjacency.of(node));
                sources
                    .iter()
                    .chain(Some(&own).filter(|own| self.sample.moments.is_some() || !sources.contains(own)))
                    .for_each(|&source| writer.push(source, 0));
                writer.end_node();
            }
            writer.finish()
        })
    }

    /// The edges' numbers in the data set. An added self loop's follows them all, by its node.
    fn edge_ids(&self, edges: Edges) -> Vec<u64> {
        let (plain, all) = (self.plain_edges(edges), self.edges(edges).adjacency);
        let stored = self.materials.data.dataset.edge_count();
        let mut ids = Vec::with_capacity(all.edges());
        for (node, global) in self.global_nodes(edges.into).enumerate() {
            let own = plain.adjacency.offsets[node]..plain.adjacency.offsets[node + 1];
            ids.extend(own.map(|edge| plain.ids.as_ref().map_or(edge as u64, |ids| ids[edge])));
            ids.resize(all.offsets[node + 1], (stored + global) as u64);
        }
        ids
    }

    fn steps(&self, edges: Edges) -> Arc<Prefixes> {
        let share = self.materials.plan.loading.share_prefixes;
        self.steps.get(edges, || Arc::new(share_prefixes(&self.edges(edges).adjacency, share)))
    }

    fn links(&self, edges: Edges) -> Arc<HagLinks> {
        self.links.get(edges, || {
            Arc::new(self.materials.aggregates.links(edges.loops, self.materials.data, &self.sample.graph))
        })
    }

    fn entries(&self, scope: Scope) -> FeatureStore {
        let stored = &self.sample.features;
        self.entries
            .get(scope, || self.feature_rows(scope).map_or_else(|| stored.clone(), |rows| stored.fetch(rows)))
    }

    fn degree(&self, node: usize, kind: Degree, loops: bool) -> f32 {
        let (data, graph) = (self.materials.data, &self.materials.data.dataset.adjacency);
        let stored = match (kind, &data.dataset.edge_weights) {
            (Degree::Out, _) => f64::from(self.out_degrees[node]),
            (Degree::Weighted, Some(weights)) => weights[graph.offsets[node]..graph.offsets[node + 1]]
                .iter()
                .map(|&weight| f64::from(weight))
                .sum(),
            _ => (graph.offsets[node + 1] - graph.offsets[node]) as f64,
        };
        (stored + f64::from(loops && !data.has_self_loop(node))) as f32
    }

    /// The rows that these nodes have among a piece's senders.
    fn sender_rows(&self, nodes: Shared<u32>) -> Mapping {
        match self.sample.piece.as_ref().and_then(|piece| piece.senders.as_ref()) {
            Some(senders) => indices((*nodes).as_ref().iter().map(|&node| senders.rank(node) as u32)),
            None => Mapping::Indices(nodes),
        }
    }

    fn basis(&self, side: usize) -> Arc<Eigenpairs> {
        self.materials.data.alignment.as_ref().expect("only an alignment has eigenvectors").bases[side]
            .clone()
    }

    fn labels(&self, set: Set) -> InputData {
        let pairs = &self.sample.pairs;
        let rows: Vec<usize> = match (set, &pairs.labels) {
            (Set::Nodes(scope), _) => self.global_nodes(scope).collect(),
            (Set::Pairs, PairLabels::Rows(rows)) => rows.iter().map(|&row| row as usize).collect(),
            (Set::Pairs, PairLabels::FirstOfGroup) => {
                let mut marks = vec![0.0; pairs.heads.len()];
                pairs.groups.windows(2).for_each(|group| marks[group[0]] = 1.0);
                return InputData::Dense(Arc::new(marks));
            }
            _ => self.sample.graph.graphs.iter().map(|&graph| graph as usize).collect(),
        };
        let (labels, scaling) = (&self.materials.data.labels, &self.materials.data.target_scaling);
        match &labels.values {
            &LabelValues::Numbers { width, ref values } if let Some(scaling) = scaling => {
                // A row without a label keeps its zeros, which scaling could make huge.
                let target = |row: usize, column| {
                    if labels.known[row] { scaling.scaled(column, values[row * width + column]) } else { 0.0 }
                };
                dense(rows.into_iter().flat_map(|row| (0..width).map(move |column| target(row, column))))
            }
            LabelValues::Classes { of, .. } => dense(rows.into_iter().map(|row| of[row] as f32)),
            LabelValues::MultiLabel { width, values } | LabelValues::Numbers { width, values } => {
                dense(rows.into_iter().flat_map(|row| &values[row * width..][..*width]).copied())
            }
        }
    }

    /// A value for each edge that the sample lists, with `of_loops` for each added self loop.
    fn with_loops(&self, edges: Edges, values: &[f32], of_loops: f32) -> InputData {
        let (plain, all) = (&self.plain_edges(edges).adjacency, self.edges(edges).adjacency);
        let mut padded = Vec::with_capacity(all.edges());
        for (own, &end) in plain.offsets.windows(2).zip(&all.offsets[1..]) {
            padded.extend(&values[own[0]..own[1]]);
            padded.resize(end, of_loops);
        }
        InputData::Dense(Arc::new(padded))
    }

    /// Rows of an edge column, with `of_loops` in each cell of an added self loop.
    fn edge_column(&self, edges: Edges, values: &[f32], width: usize, of_loops: f32) -> InputData {
        let filler = vec![of_loops; width];
        let row = |id: u64| values.get(id as usize * width..(id as usize + 1) * width).unwrap_or(&filler);
        dense(self.edge_ids(edges).into_iter().flat_map(row).copied())
    }
}

impl BatchSource for Source<'_> {
    fn rows(&self, set: SetId) -> usize {
        match self.materials.plan.layout.set_role(set) {
            Set::Shared => 1,
            Set::Stream(set) => self.moments().rows(set),
            Set::Fixed(rows) => rows,
            Set::Nodes(scope) => self.node_count(scope),
            Set::Edges(edges) => self.edges(edges).adjacency.edges(),
            Set::Graphs => self.sample.graph.graph_offsets.len() - 1,
            Set::Pairs => self.sample.pairs.heads.len(),
            Set::Groups => self.sample.pairs.groups.len() - 1,
            Set::Stored => self.sample.features.rows(),
            Set::Entries(scope) => sparse(&self.entries(scope)).values.len(),
            Set::HagRows(edges) => self.links(edges).inputs.nodes(),
            Set::HagLinks(edges) => self.links(edges).inputs.edges(),
            Set::HagEdges(edges) => self.links(edges).targets.edges(),
            Set::Steps(edges) => self.steps(edges).item.len(),
            Set::StepLinks(edges) => present(&self.steps(edges).parent).count(),
            Set::StepEnds(edges) => present(&self.steps(edges).last).count(),
            Set::Near => self.sample.graph.nodes.as_ref().map_or(0, Vec::len),
            Set::Senders => match self.sample.piece.as_ref().and_then(|piece| piece.senders.as_ref()) {
                Some(senders) => senders.count(),
                None => self.materials.data.dataset.adjacency.nodes(),
            },
        }
    }

    fn ids(&self, set: SetId) -> Option<Shared<u64>> {
        let ids: Vec<u64> = match self.materials.plan.layout.set_role(set) {
            // Every window has the same nodes, and each needs noise of its own.
            Set::Entries(scope) if self.sample.frames.is_some() => {
                let entries = self.entries(scope);
                let rows = (0..).zip(sparse(&entries).offsets.windows(2));
                rows.flat_map(|(row, own)| std::iter::repeat_n(row, own[1] - own[0])).collect()
            }
            _ if self.sample.frames.is_some() => return None,
            Set::Nodes(Scope::Whole) if self.sample.graph.nodes.is_none() => return None,
            Set::Nodes(scope) => self.global_nodes(scope).map(|node| node as u64).collect(),
            Set::Edges(edges) => self.edge_ids(edges),
            Set::Stream(StreamSet::Distinct) => {
                self.moments().ledger.nodes[0].iter().map(|&node| node.into()).collect()
            }
            Set::Graphs if self.sample.graph.nodes.is_some() => {
                self.sample.graph.graphs.iter().map(|&graph| graph.into()).collect()
            }
            Set::Entries(scope) => {
                let entries = self.entries(scope);
                let rows = self.global_nodes(scope).zip(sparse(&entries).offsets.windows(2));
                rows.flat_map(|(node, row)| std::iter::repeat_n(node as u64, row[1] - row[0])).collect()
            }
            _ => return None,
        };
        Some(Arc::new(ids))
    }

    fn levels(&self, set: SetId) -> Vec<usize> {
        match self.materials.plan.layout.set_role(set) {
            Set::HagRows(edges) => self.links(edges).level_ends.clone(),
            Set::Steps(edges) => self.steps(edges).level_ends.clone(),
            _ => vec![self.rows(set)],
        }
    }

    fn map(&self, map: MapId) -> Mapping {
        let sources = |edges| Mapping::Indices(lend(self.edges(edges).adjacency, |graph| &graph.sources));
        let listed =
            |rows: Option<&[u32]>| rows.map_or(Mapping::Prefix, |rows| indices(rows.iter().copied()));
        match self.materials.plan.layout.map_role(map) {
            Map::Source(edges) | Map::NearSource(edges) => sources(edges),
            Map::Target(edges) => Mapping::Offsets(lend(self.edges(edges).adjacency, |graph| &graph.offsets)),
            Map::Within(inner, Scope::Whole) => listed(self.places(inner)),
            Map::Within(..) | Map::HagSource(_) | Map::Slot(_) => Mapping::Prefix,
            Map::OwnRow(Scope::Whole, _) if let Some(shard) = &self.materials.data.shard => {
                indices(self.global_nodes(Scope::Whole).map(|node| shard.row(node as u32)))
            }
            Map::Halo(_) | Map::OwnRow(..) => unreachable!("an exchange follows it, and no kernel"),
            Map::Run { start, len } => indices(start as u32..(start + len) as u32),
            Map::Stream(map) => self.moments().map(map),
            Map::GraphOf => Mapping::Offsets(Arc::new(self.sample.graph.graph_offsets.clone())),
            Map::NodeId(Scope::Whole) if self.sample.graph.nodes.is_none() => Mapping::Prefix,
            Map::NodeId(scope) => indices(self.global_nodes(scope).map(|node| node as u32)),
            Map::NodeType(scope) => {
                let types = self.materials.data.node_types.as_ref();
                indices(self.global_nodes(scope).map(|node| types.map_or(0, |types| types.of[node])))
            }
            Map::EdgeType(edges) => {
                let types =
                    self.materials.data.dataset.edge_types.as_ref().map_or(&[][..], |types| &types.of);
                let of_loops = self.materials.plan.statistics.widths.edge_types as u32;
                indices(
                    self.edge_ids(edges)
                        .into_iter()
                        .map(|id| types.get(id as usize).copied().unwrap_or(of_loops)),
                )
            }
            Map::Head(_) => Mapping::Indices(self.sample.pairs.heads.clone()),
            Map::Tail(_) => Mapping::Indices(self.sample.pairs.tails.clone()),
            Map::Relation => Mapping::Indices(self.sample.pairs.relations.clone()),
            Map::Group => Mapping::Offsets(Arc::new(self.sample.pairs.groups.clone())),
            Map::Fetch(scope) => listed(self.feature_rows(scope)),
            Map::FetchSource(edges) => match self.feature_rows(edges.from) {
                None => sources(edges),
                Some(rows) => {
                    indices(self.edges(edges).adjacency.sources.iter().map(|&source| rows[source as usize]))
                }
            },
            Map::EntryNode(scope) => {
                Mapping::Offsets(lend(self.entries(scope), |entries| &sparse(entries).offsets))
            }
            Map::EntryColumn(scope) => {
                Mapping::Indices(lend(self.entries(scope), |entries| &sparse(entries).columns))
            }
            Map::HagRead(edges) => Mapping::Indices(lend(self.links(edges), |links| &links.inputs.sources)),
            Map::HagWrite(edges) => Mapping::Offsets(lend(self.links(edges), |links| &links.inputs.offsets)),
            Map::HagSender(edges) => {
                Mapping::Indices(lend(self.links(edges), |links| &links.targets.sources))
            }
            Map::HagTarget(edges) => {
                Mapping::Offsets(lend(self.links(edges), |links| &links.targets.offsets))
            }
            Map::StepSource(edges) | Map::NearStepSource(edges) => {
                Mapping::Indices(lend(self.steps(edges), |steps| &steps.item))
            }
            Map::StepBefore(edges) => {
                indices(self.steps(edges).parent.iter().copied().filter(|&step| step != NONE))
            }
            Map::StepAfter(edges) => indices(present(&self.steps(edges).parent)),
            Map::EndStep(edges) => {
                indices(self.steps(edges).last.iter().copied().filter(|&step| step != NONE))
            }
            Map::EndNode(edges) => indices(present(&self.steps(edges).last)),
            Map::Sender(edges) => self.sender_rows(lend(self.edges(edges).adjacency, |graph| &graph.sources)),
            Map::StepSender(edges) => self.sender_rows(lend(self.steps(edges), |steps| &steps.item)),
            Map::BufferRow(scope, _) => indices(
                self.sample.slots.iter().flat_map(|slots| &slots.rows[..self.node_count(scope)]).copied(),
            ),
        }
    }

    fn origins(&self, input: InputId) -> Option<Shared<u32>> {
        self.sample
            .origins
            .clone()
            .filter(|_| self.materials.plan.layout.input_role(input) == Input::Features)
    }

    fn input(&self, input: InputId) -> InputData {
        let (dataset, frames) = (&self.materials.data.dataset, self.sample.frames.as_ref());
        match self.materials.plan.layout.input_role(input) {
            Input::Features => self.sample.features.as_input(),
            role if let Some(values) = frames.and_then(|frames| frames.input(role)) => {
                InputData::Dense(values)
            }
            Input::EdgeWeight(edges) if let Some(frames) = frames => {
                self.with_loops(edges, &frames.edges(edges.snapshots).weights, 1.0)
            }
            Input::Window(WindowInput::EdgeStep(edges))
                if let Some((frames, window)) = frames.zip(self.materials.plan.statistics.widths.window) =>
            {
                let latest = window.length - 1 - edges.snapshots.back as usize;
                self.with_loops(edges, &frames.edges(edges.snapshots).steps, latest as f32)
            }
            Input::Window(_) => unreachable!("only a task on steps reads a window"),
            role @ (Input::Stream(_) | Input::Degree { .. }) if let Some(moments) = &self.sample.moments => {
                InputData::Dense(moments.input(role))
            }
            Input::Stream(_) => unreachable!("only a task on events reads a stream"),
            Input::EntryValues(scope) => {
                InputData::Dense(lend(self.entries(scope), |entries| &sparse(entries).values))
            }
            Input::Degree { scope, kind, loops } => {
                dense(self.global_nodes(scope).map(|node| self.degree(node, kind, loops)))
            }
            Input::EdgeWeight(edges) => {
                self.edge_column(edges, dataset.edge_weights.as_deref().unwrap_or_default(), 1, 1.0)
            }
            Input::EdgeFeatures(edges) => {
                let (values, width) =
                    dataset.edge_features.as_ref().map_or((&[][..], 1), |rows| (&rows.values, rows.width));
                self.edge_column(edges, values, width, 0.0)
            }
            Input::PairFeatures => match (&self.sample.pairs.labels, &dataset.pair_features) {
                (PairLabels::Rows(rows), Some(features)) => {
                    dense(rows.iter().flat_map(|&row| features.row(row as usize)).copied())
                }
                _ => dense([]),
            },
            Input::TypeDegree(edges) => self.edge_column(edges, self.materials.data.type_degrees(), 1, 1.0),
            Input::Labels(set) => self.labels(set),
            role @ (Input::Kept(_) | Input::Sent(_)) => {
                let mut inputs = self.sample.piece.iter().flat_map(|piece| &piece.inputs);
                inputs
                    .find(|(own, _)| *own == role)
                    .map_or(dense([]), |(_, rows)| InputData::Dense(rows.clone()))
            }
            Input::Eigenvectors { side, .. } => InputData::Dense(lend(self.basis(side), |it| &it.vectors)),
            Input::Eigenvalues { side, .. } => InputData::Dense(lend(self.basis(side), |it| &it.values)),
            Input::ClassWeights => dense(self.materials.class_weights.iter().copied()),
        }
    }
}
