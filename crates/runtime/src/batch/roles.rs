//! Fills each role of a plan's layout from a batch.

use std::borrow::Cow;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use gnnc_backend::{BatchSource, EncodedRows, IndexMapping, InputData, SharedSlice};
use gnnc_ir::{InputId, MapId, SetId};
use gnnc_planner::layout::{DegreeKind, EdgeScope, HopRange, InputRole, MapRole, SetRole};
use gnnc_store::hag::{NONE, SharedPrefixes, share_prefixes};
use gnnc_store::{CsrMatrix, Features, LabelValues};

use super::typed::{RowGroups, block_of, edges_at};
use super::{EdgeList, HagLinks, MiniBatch, PairLabels, RunContext};
use crate::graph::{FeatureStore, lend};

/// A cache of values that several roles read, each computed on first use.
struct LazyCache<K, V>(RefCell<BTreeMap<K, V>>);

impl<K: Ord, V: Clone> LazyCache<K, V> {
    fn new() -> Self {
        Self(RefCell::new(BTreeMap::new()))
    }

    fn get(&self, key: K, make: impl FnOnce() -> V) -> V {
        self.0.borrow_mut().entry(key).or_insert_with(make).clone()
    }
}

pub(super) struct RoleResolver<'a> {
    context: RunContext<'a>,
    batch: &'a MiniBatch,
    /// The graph's out-degrees, or an empty slice if the plan does not read them.
    out_degrees: &'a [u32],
    with_loops: LazyCache<EdgeScope, EdgeList>,
    steps: LazyCache<EdgeScope, Arc<SharedPrefixes>>,
    links: LazyCache<EdgeScope, Arc<HagLinks>>,
    entries: LazyCache<HopRange, FeatureStore>,
    nodes_by_type: LazyCache<HopRange, Arc<RowGroups>>,
    edges_by_relation: LazyCache<EdgeScope, Arc<RowGroups>>,
    of_relations: LazyCache<EdgeScope, EdgeList>,
}

fn indices(rows: impl IntoIterator<Item = u32>) -> IndexMapping {
    IndexMapping::Indices(Arc::new(rows.into_iter().collect::<Vec<u32>>()))
}

fn dense(values: impl IntoIterator<Item = f32>) -> InputData {
    InputData::Dense(Arc::new(values.into_iter().collect::<Vec<f32>>()))
}

fn sparse(store: &FeatureStore) -> &CsrMatrix {
    store.as_sparse().expect("a plan reads non-zeros only from sparse features")
}

/// The indices of the entries that are not `NONE`.
fn present(list: &[u32]) -> impl Iterator<Item = u32> {
    (0..).zip(list).filter(|(_, item)| **item != NONE).map(|(at, _)| at)
}

impl<'a> RoleResolver<'a> {
    pub fn new(context: RunContext<'a>, batch: &'a MiniBatch, out_degrees: &'a [u32]) -> Self {
        Self {
            context,
            batch,
            out_degrees,
            with_loops: LazyCache::new(),
            steps: LazyCache::new(),
            links: LazyCache::new(),
            entries: LazyCache::new(),
            nodes_by_type: LazyCache::new(),
            edges_by_relation: LazyCache::new(),
            of_relations: LazyCache::new(),
        }
    }

    /// For the nodes of one type, the nodes of all types in groups, and that type's number.
    fn by_type(&self, scope: HopRange) -> Option<(Arc<RowGroups>, usize)> {
        let (all, own) = (scope.untyped(), scope.node_type()? as usize);
        let groups = self.nodes_by_type.get(all, || {
            let global = self.global_of(all);
            let types = (0..self.node_count(all)).map(|row| self.context.store.node_type(global(row) as u32));
            Arc::new(RowGroups::new(self.context.plan.layout.types().node_types.len(), types))
        });
        Some((groups, own))
    }

    /// The rows that a scope's nodes have among those of all types.
    fn untyped_rows(&self, scope: HopRange) -> impl Iterator<Item = usize> + use<> {
        let typed = self.by_type(scope);
        (0..self.node_count(scope))
            .map(move |row| typed.as_ref().map_or(row, |(groups, own)| groups.rows[*own][row] as usize))
    }

    fn node_count(&self, scope: HopRange) -> usize {
        if let Some((groups, own)) = self.by_type(scope) {
            return groups.rows[own].len();
        }
        let bound = self.batch.bindings.rows.get(&SetRole::Nodes(scope)).copied();
        bound.or(self.places(scope).map(<[u32]>::len)).unwrap_or(self.batch.graph.edges.adjacency.nodes())
    }

    /// The subgraph indices of a hop's nodes, of all types. None if the scope is the whole subgraph.
    fn places(&self, scope: HopRange) -> Option<&'a [u32]> {
        let HopRange::Hop(hop) = scope.untyped() else { return None };
        Some(&self.batch.hops.nodes[..self.batch.hops.sizes[hop]])
    }

    /// Gives the global id of a row among a scope's nodes of all types.
    fn global_of(&self, scope: HopRange) -> impl Fn(usize) -> usize + use<'a> {
        let (places, nodes) = (self.places(scope), self.batch.graph.nodes.as_deref());
        move |row| {
            let place = places.map_or(row, |places| places[row] as usize);
            nodes.map_or(place, |nodes| nodes[place] as usize)
        }
    }

    /// The global ids of a scope's nodes.
    fn global_nodes(&self, scope: HopRange) -> impl Iterator<Item = usize> + use<'a> {
        self.untyped_rows(scope).map(self.global_of(scope))
    }

    fn feature_rows(&self, scope: HopRange) -> Option<Cow<'a, [u32]>> {
        if self.batch.names_rows {
            return Some(self.global_nodes(scope).map(|node| node as u32).collect());
        }
        let own_rows =
            |places: &'a [u32]| self.batch.feature_rows.as_ref().map_or(places, |rows| &rows[..places.len()]);
        let all = self.places(scope).map(own_rows);
        if scope.node_type().is_none() {
            return all.map(Cow::Borrowed);
        }
        Some(self.untyped_rows(scope).map(|row| all.map_or(row as u32, |all| all[row])).collect())
    }

    /// The rows that the nodes of `inner` have in `outer`, which holds them all.
    fn within(&self, inner: HopRange, outer: HopRange) -> IndexMapping {
        let places = self.places(inner).filter(|_| outer.untyped() == HopRange::Whole);
        if places.is_none() && inner.node_type() == outer.node_type() {
            return IndexMapping::Prefix;
        }
        let rows = self.untyped_rows(inner).map(|row| places.map_or(row as u32, |places| places[row]));
        match self.by_type(outer) {
            Some((groups, _)) => indices(rows.map(|row| groups.ranks[row as usize])),
            None => indices(rows),
        }
    }

    /// The edges without added self loops.
    fn plain_edges(&self, edges: EdgeScope) -> EdgeList {
        let edges = EdgeScope { loops: false, ..edges };
        match (self.batch.bindings.edges.get(&edges), edges.relation, edges.into) {
            (Some(bound), ..) => bound.clone(),
            (_, Some(relation), _) => {
                let all = self.plain_edges(edges.untyped());
                self.of_relations.get(edges, || self.edges_of_relation(&all, edges, relation))
            }
            (.., HopRange::Hop(hop)) => self.batch.hops.edges[hop].clone(),
            _ => self.batch.graph.edges.clone(),
        }
    }

    fn edges_of_relation(&self, all: &EdgeList, edges: EdgeScope, relation: u32) -> EdgeList {
        let index = self.context.store.relation_index.as_ref().expect("the plan's relations are the store's");
        let positions = self.edges_by_relation.get(edges.untyped(), || {
            let relations = (0..all.adjacency.edges()).map(|at| index.of_edge[all.id(at) as usize]);
            Arc::new(RowGroups::new(index.relations.len(), relations))
        });
        let (targets, sources) = (self.by_type(edges.into), self.by_type(edges.from));
        let targets = targets.as_ref().map(|(groups, own)| &groups.rows[*own][..]);
        let renumbered =
            |source: u32| sources.as_ref().map_or(source, |(groups, _)| groups.ranks[source as usize]);
        edges_at(all, &positions.rows[relation as usize], targets, renumbered)
    }

    fn edges(&self, edges: EdgeScope) -> EdgeList {
        match (self.batch.bindings.edges.get(&edges), edges.relation) {
            (Some(bound), _) => bound.clone(),
            _ if !edges.loops => self.plain_edges(edges),
            (_, Some(relation)) => {
                let looped = self.edges(edges.untyped());
                self.with_loops.get(edges, || self.relation_with_loops(&looped, edges, relation))
            }
            _ => self.with_loops.get(edges, || {
                let places = self.places(edges.into).filter(|_| edges.from == HopRange::Whole);
                self.plain_edges(edges)
                    .with_missing_self_loops(|node| places.map_or(node as u32, |it| it[node]))
            }),
        }
    }

    /// Adds the missing self loops to a relation within one type. Each placement numbers sources in its own way, so a
    /// node's number as a source is read from its loop in `looped`, the edges of all relations with loops.
    fn relation_with_loops(&self, looped: &EdgeList, edges: EdgeScope, relation: u32) -> EdgeList {
        let (store, all) = (self.context.store, self.plain_edges(edges.untyped()));
        let index = store.relation_index.as_ref().expect("the plan's relations are the store's");
        let (rows, global) = (Vec::from_iter(self.untyped_rows(edges.into)), self.global_of(edges.into));
        let sources = self.by_type(edges.from);
        self.plain_edges(edges).with_self_loops(|at, present| {
            let (row, node) = (rows[at], global(rows[at]) as u32);
            if store.node_type(node) != index.relations[relation as usize].target {
                return None;
            }
            let stored = all.adjacency.offsets[row]..all.adjacency.offsets[row + 1];
            let stored = stored.into_iter().find(|&edge| index.source_of(all.id(edge) as usize) == node);
            let own = stored.map(|edge| all.adjacency.sources[edge]).or(looped
                .adjacency
                .of(row)
                .last()
                .copied())?;
            let own = sources.as_ref().map_or(own, |(groups, _)| groups.ranks[own as usize]);
            (!present.contains(&own)).then_some(own)
        })
    }

    /// The edges' global ids. An added self loop gets the edge count plus its node's id.
    fn edge_ids(&self, edges: EdgeScope) -> Vec<u64> {
        let (plain, all) = (self.plain_edges(edges), self.edges(edges).adjacency);
        let stored = self.context.store.dataset.edge_count();
        let mut ids = Vec::with_capacity(all.edges());
        for (node, global) in self.global_nodes(edges.into).enumerate() {
            let own = plain.adjacency.offsets[node]..plain.adjacency.offsets[node + 1];
            ids.extend(own.map(|edge| plain.id(edge)));
            ids.resize(all.offsets[node + 1], (stored + global) as u64);
        }
        ids
    }

    fn steps(&self, edges: EdgeScope) -> Arc<SharedPrefixes> {
        let share = self.context.plan.loading.share_prefixes;
        self.steps.get(edges, || Arc::new(share_prefixes(&self.edges(edges).adjacency, share)))
    }

    fn links(&self, edges: EdgeScope) -> Arc<HagLinks> {
        self.links.get(edges, || {
            Arc::new(self.context.aggregates.links(edges.loops, self.context.store, &self.batch.graph))
        })
    }

    fn entries(&self, scope: HopRange) -> FeatureStore {
        let stored = &self.batch.features;
        self.entries.get(scope, || match (self.feature_rows(scope), scope.node_type()) {
            (Some(rows), Some(_)) => {
                let block = block_of(sparse(stored), &rows, self.own_columns(scope));
                FeatureStore::Plain(Arc::new(Features::Sparse(block)))
            }
            (rows, _) => rows.map_or_else(|| stored.clone(), |rows| stored.fetch(&rows)),
        })
    }

    /// The column of each non-zero feature of a scope's nodes.
    pub fn entry_columns(&self, scope: HopRange) -> Vec<u32> {
        sparse(&self.entries(scope)).columns.clone()
    }

    fn own_columns(&self, scope: HopRange) -> Range<usize> {
        let layout = &self.context.plan.layout;
        scope
            .node_type()
            .map_or(0..self.batch.features.width(), |own| layout.types().node_type(own).features.clone())
    }

    fn degree(&self, node: usize, kind: DegreeKind, loops: bool) -> f32 {
        let (store, graph) = (self.context.store, &self.context.store.dataset.adjacency);
        let stored = match (kind, &store.dataset.edge_weights) {
            (DegreeKind::Out, _) => f64::from(self.out_degrees[node]),
            (DegreeKind::Weighted, Some(weights)) => weights[graph.offsets[node]..graph.offsets[node + 1]]
                .iter()
                .map(|&weight| f64::from(weight))
                .sum(),
            _ => (graph.offsets[node + 1] - graph.offsets[node]) as f64,
        };
        (stored + f64::from(loops && !store.has_self_loop(node))) as f32
    }

    /// Maps these nodes to their rows among the loaded source nodes of layer-wise inference.
    fn sender_rows(&self, nodes: SharedSlice<u32>) -> IndexMapping {
        match &self.batch.graph.senders {
            Some(senders) => indices((*nodes).as_ref().iter().map(|&node| senders.rank(node) as u32)),
            None => IndexMapping::Indices(nodes),
        }
    }

    fn labels(&self, set: SetRole) -> InputData {
        let pairs = &self.batch.pairs;
        let rows: Vec<usize> = match (set, &pairs.labels) {
            (SetRole::Nodes(scope), _) => self.global_nodes(scope).collect(),
            (SetRole::Pairs, PairLabels::Rows(rows)) => rows.iter().map(|&row| row as usize).collect(),
            (SetRole::Pairs, PairLabels::FirstOfGroup) => {
                let mut marks = vec![0.0; pairs.heads.len()];
                pairs.groups.windows(2).for_each(|group| marks[group[0]] = 1.0);
                return InputData::Dense(Arc::new(marks));
            }
            _ => self.batch.graph.graphs.iter().map(|&graph| graph as usize).collect(),
        };
        let (labels, scaling) = (self.context.labels, self.context.target_scaling);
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

    /// Rows of an edge column, with `of_loops` in each cell of an added self loop.
    fn edge_column(&self, edges: EdgeScope, values: &[f32], width: usize, of_loops: f32) -> InputData {
        let filler = vec![of_loops; width];
        let row = |id: u64| values.get(id as usize * width..(id as usize + 1) * width).unwrap_or(&filler);
        dense(self.edge_ids(edges).into_iter().flat_map(row).copied())
    }
}

impl BatchSource for RoleResolver<'_> {
    fn rows(&self, set: SetId) -> usize {
        match self.context.plan.layout.set_role(set) {
            role if let Some(&rows) = self.batch.bindings.rows.get(&role) => rows,
            SetRole::Stream(set) => unreachable!("the sampler has not bound {set:?}"),
            SetRole::Columns(_) => unreachable!("`bind_touched_rows` binds it"),
            SetRole::Shared => 1,
            SetRole::Fixed(rows) => rows,
            SetRole::Nodes(scope) => self.node_count(scope),
            SetRole::Edges(edges) => self.edges(edges).adjacency.edges(),
            SetRole::Graphs => self.batch.graph.graph_offsets.len() - 1,
            SetRole::Pairs => self.batch.pairs.heads.len(),
            SetRole::Groups => self.batch.pairs.groups.len() - 1,
            SetRole::Stored => self.batch.features.rows(),
            SetRole::Entries(scope) => sparse(&self.entries(scope)).values.len(),
            SetRole::HagRows(edges) => self.links(edges).inputs.nodes(),
            SetRole::HagLinks(edges) => self.links(edges).inputs.edges(),
            SetRole::HagEdges(edges) => self.links(edges).targets.edges(),
            SetRole::Steps(edges) => self.steps(edges).item.len(),
            SetRole::StepLinks(edges) => present(&self.steps(edges).parent).count(),
            SetRole::StepEnds(edges) => present(&self.steps(edges).last).count(),
            SetRole::Near => self.batch.graph.nodes.as_ref().map_or(0, Vec::len),
            SetRole::Senders => match &self.batch.graph.senders {
                Some(senders) => senders.count(),
                None => self.context.store.nodes(),
            },
        }
    }

    fn ids(&self, set: SetId) -> Option<SharedSlice<u64>> {
        let ids: Vec<u64> = match self.context.plan.layout.set_role(set) {
            role if let Some(bound) = self.batch.bindings.ids.get(&role) => return bound.clone(),
            SetRole::Nodes(HopRange::Whole) if self.batch.graph.nodes.is_none() => return None,
            SetRole::Nodes(scope) => self.global_nodes(scope).map(|node| node as u64).collect(),
            SetRole::Edges(edges) => self.edge_ids(edges),

            SetRole::Graphs if self.batch.graph.nodes.is_some() => {
                self.batch.graph.graphs.iter().map(|&graph| graph.into()).collect()
            }
            SetRole::Entries(scope) => {
                let entries = self.entries(scope);
                let rows = self.global_nodes(scope).zip(sparse(&entries).offsets.windows(2));
                rows.flat_map(|(node, row)| std::iter::repeat_n(node as u64, row[1] - row[0])).collect()
            }
            _ => return None,
        };
        Some(Arc::new(ids))
    }

    fn levels(&self, set: SetId) -> Vec<usize> {
        match self.context.plan.layout.set_role(set) {
            SetRole::HagRows(edges) => self.links(edges).level_ends.clone(),
            SetRole::Steps(edges) => self.steps(edges).level_ends.clone(),
            _ => vec![self.rows(set)],
        }
    }

    fn map(&self, map: MapId) -> IndexMapping {
        let RunContext { plan, store, .. } = self.context;
        let sources =
            |edges| IndexMapping::Indices(lend(self.edges(edges).adjacency, |graph| &graph.sources));
        let listed =
            |rows: Option<&[u32]>| rows.map_or(IndexMapping::Prefix, |rows| indices(rows.iter().copied()));
        match plan.layout.map_role(map) {
            role if let Some(bound) = self.batch.bindings.maps.get(&role) => bound.clone(),
            MapRole::Stream(map) => unreachable!("the sampler has not bound {map:?}"),
            MapRole::DistinctColumn(..) => unreachable!("`bind_touched_rows` binds it"),
            MapRole::Source(edges) | MapRole::NearSource(edges) => sources(edges),
            MapRole::Target(edges) => {
                IndexMapping::Offsets(lend(self.edges(edges).adjacency, |graph| &graph.offsets))
            }
            MapRole::Within(inner, outer) => self.within(inner, outer),
            MapRole::HagSource(_) | MapRole::Slot(_) => IndexMapping::Prefix,

            MapRole::Halo(_) | MapRole::OwnRow(..) => unreachable!("an exchange follows it, and no kernel"),
            MapRole::Run { start, len } => indices(start as u32..(start + len) as u32),

            MapRole::GraphOf => IndexMapping::Offsets(Arc::new(self.batch.graph.graph_offsets.clone())),
            MapRole::NodeId(HopRange::Whole) if self.batch.graph.nodes.is_none() => IndexMapping::Prefix,
            MapRole::NodeId(scope) => indices(self.global_nodes(scope).map(|node| node as u32)),
            MapRole::IdInType(scope, of) => {
                let ids = store.ids_in_type();
                indices(
                    self.global_nodes(scope)
                        .map(|node| if store.node_type(node as u32) == of { ids[node] } else { 0 }),
                )
            }
            MapRole::NodeType(scope) => {
                indices(self.global_nodes(scope).map(|node| store.node_type(node as u32)))
            }
            MapRole::EdgeType(edges) => {
                let types = store.dataset.edge_types.as_ref().map_or(&[][..], |types| &types.of);
                let of_loops = plan.statistics.widths.edge_types as u32;
                indices(
                    self.edge_ids(edges)
                        .into_iter()
                        .map(|id| types.get(id as usize).copied().unwrap_or(of_loops)),
                )
            }
            MapRole::Head(_) => IndexMapping::Indices(self.batch.pairs.heads.clone()),
            MapRole::Tail(_) => IndexMapping::Indices(self.batch.pairs.tails.clone()),
            MapRole::Relation => IndexMapping::Indices(self.batch.pairs.relations.clone()),
            MapRole::Group => IndexMapping::Offsets(Arc::new(self.batch.pairs.groups.clone())),
            MapRole::Fetch(scope) => listed(self.feature_rows(scope).as_deref()),
            MapRole::FetchSource(edges) => match self.feature_rows(edges.from) {
                None => sources(edges),
                Some(rows) => {
                    indices(self.edges(edges).adjacency.sources.iter().map(|&source| rows[source as usize]))
                }
            },
            MapRole::EntryNode(scope) => {
                IndexMapping::Offsets(lend(self.entries(scope), |entries| &sparse(entries).offsets))
            }
            MapRole::EntryColumn(scope) => {
                IndexMapping::Indices(lend(self.entries(scope), |entries| &sparse(entries).columns))
            }
            MapRole::FeatureColumn(scope) => {
                let first = self.own_columns(scope).start as u32;
                indices(sparse(&self.entries(scope)).columns.iter().map(|column| first + column))
            }
            MapRole::HagRead(edges) => {
                IndexMapping::Indices(lend(self.links(edges), |links| &links.inputs.sources))
            }
            MapRole::HagWrite(edges) => {
                IndexMapping::Offsets(lend(self.links(edges), |links| &links.inputs.offsets))
            }
            MapRole::HagSender(edges) => {
                IndexMapping::Indices(lend(self.links(edges), |links| &links.targets.sources))
            }
            MapRole::HagTarget(edges) => {
                IndexMapping::Offsets(lend(self.links(edges), |links| &links.targets.offsets))
            }
            MapRole::StepSource(edges) | MapRole::NearStepSource(edges) => {
                IndexMapping::Indices(lend(self.steps(edges), |steps| &steps.item))
            }
            MapRole::StepBefore(edges) => {
                indices(self.steps(edges).parent.iter().copied().filter(|&step| step != NONE))
            }
            MapRole::StepAfter(edges) => indices(present(&self.steps(edges).parent)),
            MapRole::EndStep(edges) => {
                indices(self.steps(edges).last.iter().copied().filter(|&step| step != NONE))
            }
            MapRole::EndNode(edges) => indices(present(&self.steps(edges).last)),
            MapRole::Sender(edges) => {
                self.sender_rows(lend(self.edges(edges).adjacency, |graph| &graph.sources))
            }
            MapRole::StepSender(edges) => self.sender_rows(lend(self.steps(edges), |steps| &steps.item)),
            MapRole::BufferRow(scope, _) => indices(
                self.batch.slots.iter().flat_map(|slots| &slots.rows[..self.node_count(scope)]).copied(),
            ),
        }
    }

    fn origins(&self, input: InputId) -> Option<SharedSlice<u32>> {
        self.batch
            .origins
            .clone()
            .filter(|_| self.context.plan.layout.input_role(input) == InputRole::Features)
    }

    fn input(&self, input: InputId) -> InputData {
        let dataset = &self.context.store.dataset;
        match self.context.plan.layout.input_role(input) {
            InputRole::Features => self.batch.features.as_input(),
            role if let Some(bound) = self.batch.bindings.inputs.get(&role) => {
                InputData::Dense(bound.clone())
            }
            role @ (InputRole::Window(_)
            | InputRole::Stream(_)
            | InputRole::Eigenvectors { .. }
            | InputRole::Eigenvalues { .. }) => unreachable!("the sampler has not bound {role:?}"),
            InputRole::EntryValues(scope) => {
                InputData::Dense(lend(self.entries(scope), |entries| &sparse(entries).values))
            }
            InputRole::Degree { scope, kind, loops } => {
                dense(self.global_nodes(scope).map(|node| self.degree(node, kind, loops)))
            }
            InputRole::RelationDegree { scope, relation, kind, loops } => dense(
                self.global_nodes(scope)
                    .map(|node| self.context.store.relation_degree(node, relation, kind, loops)),
            ),
            InputRole::EdgeWeight(edges) => {
                self.edge_column(edges, dataset.edge_weights.as_deref().unwrap_or_default(), 1, 1.0)
            }
            InputRole::EdgeFeatures(edges) => {
                let (values, width) =
                    dataset.edge_features.as_ref().map_or((&[][..], 1), |rows| (&rows.values, rows.width));
                self.edge_column(edges, values, width, 0.0)
            }
            InputRole::PairFeatures => match (&self.batch.pairs.labels, &dataset.pair_features) {
                (PairLabels::Rows(rows), Some(features)) => {
                    dense(rows.iter().flat_map(|&row| features.row(row as usize)).copied())
                }
                _ => dense([]),
            },
            InputRole::GraphFeatures => match (&dataset.graph_features, &self.batch.graph) {
                (Some(all), graph) if graph.nodes.is_some() => {
                    dense(graph.graphs.iter().flat_map(|&graph| all.row(graph as usize)).copied())
                }
                (all, _) => dense(all.iter().flat_map(|all| &all.values).copied()),
            },
            InputRole::TypeDegree(edges) => {
                self.edge_column(edges, self.context.store.type_degrees(), 1, 1.0)
            }
            InputRole::Labels(set) => self.labels(set),

            InputRole::Kept(_) | InputRole::Sent(_) => dense([]),
            InputRole::ClassWeights => dense(self.context.class_weights.iter().copied()),
        }
    }
}
