//! The roles of a plan's sets, maps and inputs, which tell the runtime how to fill them.

mod compat;
mod events;
mod scopes;
mod types;
mod window;

use std::sync::Arc;

use gnnc_ir::{Catalog, InputDef, InputId, MapDef, MapId, SetDef, SetId, TableDef, TableId, Type};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

#[allow(deprecated, reason = "the released paths of the aliases")]
pub use compat::{Degree, Edges, Gaps, History, Input, Map, Owner, Scope, Set, Snapshots, Widths};
pub use events::*;
pub use types::*;
pub use window::*;

/// A subset of a mini-batch's nodes, by their distance from the seeds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub enum HopRange {
    /// Hop 0 is the nodes that the loss reads. Each later hop lists the one before, then its new neighbours.
    Hop(usize),
    /// Every node of the batch's graph.
    Whole,
    /// The nodes of one type within a hop or, for `None`, within the whole graph, in the order that they have there.
    OfType { hop: Option<u32>, node_type: u32 },
}

impl HopRange {
    /// The nodes of all types at this distance.
    pub fn untyped(self) -> Self {
        match self {
            Self::OfType { hop, .. } => hop.map_or(Self::Whole, |hop| Self::Hop(hop as usize)),
            _ => self,
        }
    }

    pub fn node_type(self) -> Option<u32> {
        if let Self::OfType { node_type, .. } = self { Some(node_type) } else { None }
    }

    /// The nodes of one type at this distance. In a graph with one type, those are all the nodes.
    pub(crate) fn of_type(self, node_type: u32, types: &TypeStatistics) -> Self {
        match self.untyped() {
            all if types.node_types.len() == 1 => all,
            Self::Hop(hop) => Self::OfType { hop: Some(hop as u32), node_type },
            _ => Self::OfType { hop: None, node_type },
        }
    }
}

/// The edges into the nodes of a scope.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct EdgeScope {
    pub into: HopRange,
    /// The scope in which the edges' source nodes are numbered.
    pub from: HopRange,
    /// Whether the missing self loops are added.
    pub loops: bool,
    /// The snapshots of a window that the edges come from.
    pub snapshots: SnapshotRange,
    /// The one relation that the edges are of, as an index into [`TypeStatistics::relations`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub relation: Option<u32>,
}

impl EdgeScope {
    pub fn whole(loops: bool) -> Self {
        Self {
            into: HopRange::Whole,
            from: HopRange::Whole,
            loops,
            snapshots: SnapshotRange::LAST,
            relation: None,
        }
    }

    /// The edges of all relations, between the nodes of all types.
    pub fn untyped(self) -> Self {
        Self { into: self.into.untyped(), from: self.from.untyped(), relation: None, ..self }
    }

    /// The edges of one relation, with their ends numbered within their own types.
    pub(crate) fn of_relation(self, number: u32, types: &TypeStatistics) -> Self {
        let Relation { source, target, .. } = *types.relation(number);
        let (into, from) = (self.into.of_type(target, types), self.from.of_type(source, types));
        Self { into, from, relation: Some(number), ..self }
    }
}

/// The role of a set of rows, which says whether a row is a node, an edge, a graph or something else.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum SetRole {
    Shared,
    /// The rows of a parameter.
    Fixed(usize),
    Nodes(HopRange),
    Edges(EdgeScope),
    Graphs,
    /// The pairs of nodes that a task on edges scores.
    Pairs,
    /// Groups of consecutive pairs, such as a link and its negative samples.
    Groups,
    /// The feature rows that were fetched for the batch.
    Stored,
    /// The non-zero features of some nodes. For the nodes of one type, those in that type's own columns.
    Entries(HopRange),
    /// The distinct columns of those non-zero features, in order of first appearance.
    Columns(HopRange),
    /// The sources, then the shared aggregates of a hierarchical aggregation.
    HagRows(EdgeScope),
    HagLinks(EdgeScope),
    /// The edges that are left after sharing: each takes a row of [`SetRole::HagRows`] to a node.
    HagEdges(EdgeScope),
    /// The iterations of a loop over each node's neighbours.
    Steps(EdgeScope),
    /// One row for each iteration over neighbours that follows another.
    StepLinks(EdgeScope),
    /// One row for each node whose loop over neighbours has an iteration.
    StepEnds(EdgeScope),
    /// In layer-wise inference, the source nodes of a subgraph's edges, which may lie outside it.
    Senders,
    /// A rank's own nodes, and then its halo: the other ranks' nodes that its edges start from.
    Near,
    Stream(StreamSet),
}

/// The role of a map: an index from the rows of one set into another, like a row of PyG's `edge_index`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum MapRole {
    Source(EdgeScope),
    Target(EdgeScope),
    /// Sends the nodes of a scope to their rows in a larger scope.
    Within(HopRange, HopRange),
    /// Sends the rows of a fixed-size set to `len` consecutive nodes of the whole graph, from `start` on.
    Run {
        start: usize,
        len: usize,
    },
    GraphOf,
    /// A node's number in the data set.
    NodeId(HopRange),
    /// A node's number among the data set's nodes of this type, or 0 for a node of another type.
    IdInType(HopRange, u32),
    NodeType(HopRange),
    /// An edge's type in a heterogeneous graph. An added self loop has a type of its own, after all the others.
    EdgeType(EdgeScope),
    Head(HopRange),
    Tail(HopRange),
    Relation,
    Group,
    /// A node's row among the stored features.
    Fetch(HopRange),
    /// Sends an edge to its source node's row among the stored features: [`MapRole::Source`], then
    /// [`MapRole::Fetch`].
    FetchSource(EdgeScope),
    EntryNode(HopRange),
    /// A non-zero's column. For the nodes of one type, it counts from the first of that type's own.
    EntryColumn(HopRange),
    /// Sends the non-zero features of a scope to their rows among the [`SetRole::Columns`] of a scope as large or larger.
    DistinctColumn(HopRange, HopRange),
    /// A non-zero's column among all the features.
    FeatureColumn(HopRange),
    HagSource(EdgeScope),
    HagSender(EdgeScope),
    HagTarget(EdgeScope),
    HagRead(EdgeScope),
    HagWrite(EdgeScope),
    /// The neighbour that an iteration of a loop over neighbours reads.
    StepSource(EdgeScope),
    StepBefore(EdgeScope),
    StepAfter(EdgeScope),
    EndStep(EdgeScope),
    EndNode(EdgeScope),
    /// The counterparts of [`MapRole::Source`] and [`MapRole::StepSource`] for a subgraph in layer-wise inference.
    Sender(EdgeScope),
    StepSender(EdgeScope),
    /// A node's row in a partition buffer. The number is the buffer's row count.
    BufferRow(HopRange, usize),
    /// Sends a row of [`SetRole::Near`] to its row at the rank that owns it. Maps numbered from 1 follow the spec's
    /// `halo`, and 0 is exact.
    Halo(u32),
    /// The counterparts of [`MapRole::Source`] and [`MapRole::StepSource`] that lead into [`SetRole::Near`].
    NearSource(EdgeScope),
    NearStepSource(EdgeScope),
    /// A node's row in the shard of the rank that owns it. The number is the shard's row count.
    OwnRow(HopRange, usize),
    /// A node's row in a batch that is padded to the given number of windows.
    Slot(usize),
    Stream(StreamMap),
}

/// The role of an input: an array of numbers that comes with each batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum InputRole {
    Features,
    EntryValues(HopRange),
    /// A node's degree in the whole graph.
    Degree {
        scope: HopRange,
        kind: DegreeKind,
        loops: bool,
    },
    /// A node's degree among one relation's edges.
    RelationDegree {
        scope: HopRange,
        relation: u32,
        kind: DegreeKind,
        loops: bool,
    },
    EdgeWeight(EdgeScope),
    EdgeFeatures(EdgeScope),
    /// The features of the edge that each scored pair stands for.
    PairFeatures,
    /// The columns of a collection's table of graphs.
    GraphFeatures,
    /// How many of the whole graph's edges have this edge's target and type.
    TypeDegree(EdgeScope),
    /// A class number, or a row of targets, for each row of the set.
    Labels(SetRole),
    ClassWeights,
    /// The lowest `count` eigenvectors of the Laplacian of one graph of an alignment.
    Eigenvectors {
        side: usize,
        nodes: usize,
        count: usize,
    },
    Eigenvalues {
        side: usize,
        count: usize,
    },
    /// In layer-wise inference, a subgraph's own rows of a table that an earlier layer wrote.
    Kept(TableId),
    /// In layer-wise inference, the rows of [`SetRole::Senders`] in an earlier layer's table or, for `None`, in
    /// the features.
    Sent(Option<TableId>),
    Stream(StreamInput),
    Window(WindowInput),
}

/// Which degree of a node an input holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum DegreeKind {
    In,
    Out,
    /// The sum of the incoming edges' weights.
    Weighted,
}

/// The shape of the data as a model sees it: widths, counts of types, and the form of time. A homogeneous graph has
/// one node type and one edge type, and a heterogeneous graph has more.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Schema {
    pub features: usize,
    pub edge_features: usize,
    /// The width of the graphs' own features, if they have been read.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub graph_features: Option<usize>,
    pub nodes: usize,
    pub node_types: usize,
    /// The number of types of the edges that carry messages, reversed ones included.
    pub edge_types: usize,
    /// The number of types of the pairs that are scored.
    pub relations: usize,
    /// The number of classes, labels or regression targets.
    pub outputs: usize,
    /// Whether each row has exactly one class.
    pub single_class: bool,
    /// The node counts of the source and the target graph, if the data is two graphs to align.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sides: Option<[usize; 2]>,
    /// The times between events, if the graph is an event stream. `edge_features` is then 0 for events without
    /// features.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gaps: Option<InterEventTimes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub window: Option<Window>,
}

/// The catalog of a plan's sets, maps, inputs and tables, with the role of each set, map and input.
#[derive(Clone, Debug, Serialize)]
pub struct Layout {
    pub catalog: Catalog,
    sets: Vec<SetRole>,
    maps: Vec<MapRole>,
    inputs: Vec<InputRole>,
    #[serde(rename = "widths")]
    pub(crate) schema: Schema,
    encoded_features: bool,
    /// The data's types or, for a model that is only checked, stand-ins.
    #[serde(skip)]
    pub(crate) types: Arc<TypeStatistics>,
    /// Whether the model has parameters for each relation, or names one, so that other data must have the same relations.
    #[serde(skip)]
    pub fixes_relations: bool,
    /// The id of each role, since a plan may have thousands.
    #[serde(skip)]
    ids: RoleIds,
}

#[derive(Clone, Debug, Default)]
struct RoleIds {
    sets: FxHashMap<SetRole, SetId>,
    maps: FxHashMap<MapRole, MapId>,
}

impl Layout {
    pub(crate) fn new(schema: Schema, encoded_features: bool) -> Self {
        Self {
            catalog: Catalog::default(),
            sets: vec![SetRole::Shared],
            maps: Vec::new(),
            inputs: Vec::new(),
            schema,
            encoded_features,
            types: Arc::new(TypeStatistics::stand_in(schema)),
            fixes_relations: false,
            ids: RoleIds {
                sets: [(SetRole::Shared, SetId::SHARED)].into_iter().collect(),
                ..RoleIds::default()
            },
        }
    }

    /// Replaces the stand-in types with the data's, if those are known.
    pub(crate) fn with_types(self, types: Option<&TypeStatistics>) -> Self {
        Self { types: types.map_or(self.types, |types| Arc::new(types.clone())), ..self }
    }

    pub fn types(&self) -> &TypeStatistics {
        &self.types
    }

    /// Whether the graph is a stream of events.
    pub(crate) fn is_event_stream(&self) -> bool {
        self.schema.gaps.is_some()
    }

    /// Whether a batch is made of windows of time steps.
    pub(crate) fn has_windows(&self) -> bool {
        self.schema.window.is_some()
    }

    /// Whether the graph has no time.
    pub(crate) fn is_static(&self) -> bool {
        !self.is_event_stream() && !self.has_windows()
    }

    pub fn set_role(&self, set: SetId) -> SetRole {
        self.sets[set.index()]
    }

    pub fn map_role(&self, map: MapId) -> MapRole {
        self.maps[map.index()]
    }

    pub fn input_role(&self, input: InputId) -> InputRole {
        self.inputs[input.index()]
    }

    pub fn set_roles(&self) -> &[SetRole] {
        &self.sets
    }

    pub(crate) fn map_roles(&self) -> &[MapRole] {
        &self.maps
    }

    pub(crate) fn input_roles(&self) -> &[InputRole] {
        &self.inputs
    }

    pub(crate) fn set(&mut self, role: SetRole) -> SetId {
        if let Some(&known) = self.ids.sets.get(&role) {
            return known;
        }
        let fixed_rows = if let SetRole::Fixed(rows) = role { Some(rows) } else { None };
        let id = self.catalog.add_set(SetDef { name: role.name(&self.types), fixed_rows, grouped_by: None });
        self.sets.push(role);
        self.ids.sets.insert(role, id);
        // Groups do not nest, and in a stream the pairs are themselves groups.
        let grouped_by = role.grouped_by().filter(|_| role != SetRole::Pairs || !self.is_event_stream());
        self.catalog.sets[id.index()].grouped_by = grouped_by.map(|map| self.map(map));
        id
    }

    pub(crate) fn map(&mut self, role: MapRole) -> MapId {
        // Adding a set may add the map that groups it, so the sets come first.
        let (from, to) = role.ends(self.schema, &self.types);
        let (from, to) = (self.set(from), self.set(to));
        *self.ids.maps.entry(role).or_insert_with(|| {
            self.maps.push(role);
            self.catalog.add_map(MapDef { name: role.name().into(), from, to })
        })
    }

    pub(crate) fn input(&mut self, role: InputRole) -> InputId {
        if let Some(known) = self.inputs.iter().position(|input| *input == role) {
            return InputId(known as u32);
        }
        let Schema { features, edge_features, outputs, single_class, .. } = self.schema;
        let (name, set, width) = match role {
            InputRole::Features => ("features", SetRole::Stored, features),
            InputRole::EntryValues(scope) => ("non_zeros", SetRole::Entries(scope), 1),
            InputRole::Degree { scope, kind: DegreeKind::In, .. } => ("degree", SetRole::Nodes(scope), 1),
            InputRole::Degree { scope, kind: DegreeKind::Out, .. } => {
                ("out_degree", SetRole::Nodes(scope), 1)
            }
            InputRole::Degree { scope, kind: DegreeKind::Weighted, .. } => {
                ("weighted_degree", SetRole::Nodes(scope), 1)
            }
            InputRole::RelationDegree { scope, .. } => ("relation_degree", SetRole::Nodes(scope), 1),
            InputRole::EdgeWeight(edges) => ("edge_weight", SetRole::Edges(edges), 1),
            InputRole::EdgeFeatures(edges) => ("edge_features", SetRole::Edges(edges), edge_features),
            InputRole::PairFeatures => ("pair_features", SetRole::Pairs, edge_features),
            InputRole::GraphFeatures => {
                ("graph_features", SetRole::Graphs, self.schema.graph_features.unwrap_or(1))
            }
            InputRole::TypeDegree(edges) => ("type_degree", SetRole::Edges(edges), 1),
            InputRole::Labels(set) => ("labels", set, if single_class { 1 } else { outputs }),
            InputRole::Eigenvectors { nodes, count, .. } => ("eigenvectors", SetRole::Fixed(nodes), count),
            InputRole::Eigenvalues { count, .. } => ("eigenvalues", SetRole::Shared, count),
            InputRole::Stream(input) => input.describe(self.schema),
            InputRole::Window(input) => input.describe(self.schema),
            InputRole::ClassWeights => ("class_weights", SetRole::Shared, outputs),
            InputRole::Kept(table) => ("kept", SetRole::Nodes(HopRange::Whole), self.catalog[table].width),
            InputRole::Sent(table) => {
                ("sent", SetRole::Senders, table.map_or(features, |table| self.catalog[table].width))
            }
        };
        let (set, encoded) = (self.set(set), role == InputRole::Features && self.encoded_features);
        self.inputs.push(role);
        self.catalog.add_input(InputDef { name: name.into(), set, width, encoded })
    }

    pub(crate) fn add_table(&mut self, name: impl Into<String>, ty: Type) -> TableId {
        self.catalog.add_table(TableDef { name: name.into(), set: ty.set, width: ty.width })
    }

    pub(crate) fn table_type(&self, table: TableId) -> Type {
        Type::new(self.catalog[table].set, self.catalog[table].width)
    }

    /// Whether the set's rows are visited as members of another's, as edges are.
    pub(crate) fn is_grouped(&self, set: SetId) -> bool {
        self.catalog[set].grouped_by.is_some()
    }
}

impl SetRole {
    /// Whether the set's rows carry values between neighbours.
    pub(crate) fn joins_neighbors(self) -> bool {
        matches!(self, Self::Edges(_) | Self::HagLinks(_) | Self::HagEdges(_))
    }

    fn grouped_by(self) -> Option<MapRole> {
        match self {
            Self::Edges(edges) => Some(MapRole::Target(edges)),
            Self::Pairs => Some(MapRole::Group),
            Self::Stream(set) => set.grouped_by(),
            Self::Entries(scope) => Some(MapRole::EntryNode(scope)),
            Self::HagLinks(edges) => Some(MapRole::HagWrite(edges)),
            Self::HagEdges(edges) => Some(MapRole::HagTarget(edges)),
            Self::StepLinks(edges) => Some(MapRole::StepAfter(edges)),
            Self::StepEnds(edges) => Some(MapRole::EndNode(edges)),
            _ => None,
        }
    }

    fn name(self, types: &TypeStatistics) -> String {
        let at_hop = |name: &str, scope: HopRange| match scope.untyped() {
            HopRange::Hop(hop) => format!("{name}@{hop}"),
            _ => name.to_string(),
        };
        let scoped = |name: &str, scope: HopRange| match scope.node_type() {
            Some(own) => at_hop(&format!("{name}:{}", plain_name(&types.node_type(own).name)), scope),
            None => at_hop(name, scope),
        };
        let of_edges = |name: &str, edges: EdgeScope| {
            let relation = edges.relation.map(|it| format!(":{}", plain_name(&types.relation(it).name)));
            let (snapshots, loops) = (edges.snapshots.suffix(), if edges.loops { "+loops" } else { "" });
            at_hop(&format!("{name}{}{snapshots}{loops}", relation.unwrap_or_default()), edges.into)
        };
        match self {
            Self::Shared => "shared".into(),
            Self::Fixed(rows) => format!("rows{rows}"),
            Self::Nodes(scope) => scoped("nodes", scope),
            Self::Edges(edges) => of_edges("edges", edges),
            Self::Graphs => "graphs".into(),
            Self::Pairs => "pairs".into(),
            Self::Groups => "groups".into(),
            Self::Stored => "stored".into(),
            Self::Entries(scope) => scoped("entries", scope),
            Self::Columns(scope) => scoped("columns", scope),
            Self::HagRows(edges) => of_edges("hag_rows", edges),
            Self::HagLinks(edges) => of_edges("hag_links", edges),
            Self::HagEdges(edges) => of_edges("hag_edges", edges),
            Self::Steps(edges) => of_edges("steps", edges),
            Self::StepLinks(edges) => of_edges("step_links", edges),
            Self::StepEnds(edges) => of_edges("step_ends", edges),
            Self::Senders => "senders".into(),
            Self::Near => "nodes+halo".into(),
            Self::Stream(set) => set.name().into(),
        }
    }
}

impl MapRole {
    fn ends(self, schema: Schema, types: &TypeStatistics) -> (SetRole, SetRole) {
        match self {
            Self::Source(edges) => (SetRole::Edges(edges), SetRole::Nodes(edges.from)),
            Self::Target(edges) => (SetRole::Edges(edges), SetRole::Nodes(edges.into)),
            Self::Within(inner, outer) => (SetRole::Nodes(inner), SetRole::Nodes(outer)),
            Self::Run { len, .. } => (SetRole::Fixed(len), SetRole::Nodes(HopRange::Whole)),
            Self::GraphOf => (SetRole::Nodes(HopRange::Whole), SetRole::Graphs),
            Self::NodeId(scope) => (SetRole::Nodes(scope), SetRole::Fixed(schema.nodes)),
            Self::IdInType(scope, of) => {
                (SetRole::Nodes(scope), SetRole::Fixed(types.node_type(of).nodes.max(1)))
            }
            Self::NodeType(scope) => (SetRole::Nodes(scope), SetRole::Fixed(schema.node_types)),
            Self::EdgeType(edges) => {
                (SetRole::Edges(edges), SetRole::Fixed(schema.edge_types + usize::from(edges.loops)))
            }
            Self::Head(scope) | Self::Tail(scope) => (SetRole::Pairs, SetRole::Nodes(scope)),
            Self::Relation => (SetRole::Pairs, SetRole::Fixed(schema.relations)),
            Self::Group => (SetRole::Pairs, SetRole::Groups),
            Self::Fetch(scope) => (SetRole::Nodes(scope), SetRole::Stored),
            Self::FetchSource(edges) => (SetRole::Edges(edges), SetRole::Stored),
            Self::EntryNode(scope) => (SetRole::Entries(scope), SetRole::Nodes(scope)),
            Self::DistinctColumn(inner, outer) => (SetRole::Entries(inner), SetRole::Columns(outer)),
            Self::EntryColumn(scope) if let Some(own) = scope.node_type() => {
                (SetRole::Entries(scope), SetRole::Fixed(types.node_type(own).features.len()))
            }
            Self::EntryColumn(scope) | Self::FeatureColumn(scope) => {
                (SetRole::Entries(scope), SetRole::Fixed(schema.features))
            }
            Self::HagSource(edges) => (SetRole::Nodes(edges.from), SetRole::HagRows(edges)),
            Self::HagSender(edges) => (SetRole::HagEdges(edges), SetRole::HagRows(edges)),
            Self::HagTarget(edges) => (SetRole::HagEdges(edges), SetRole::Nodes(edges.into)),
            Self::HagRead(edges) | Self::HagWrite(edges) => {
                (SetRole::HagLinks(edges), SetRole::HagRows(edges))
            }
            Self::StepSource(edges) => (SetRole::Steps(edges), SetRole::Nodes(edges.from)),
            Self::StepBefore(edges) | Self::StepAfter(edges) => {
                (SetRole::StepLinks(edges), SetRole::Steps(edges))
            }
            Self::EndStep(edges) => (SetRole::StepEnds(edges), SetRole::Steps(edges)),
            Self::EndNode(edges) => (SetRole::StepEnds(edges), SetRole::Nodes(edges.into)),
            Self::Sender(edges) => (SetRole::Edges(edges), SetRole::Senders),
            Self::StepSender(edges) => (SetRole::Steps(edges), SetRole::Senders),
            Self::BufferRow(scope, rows) | Self::OwnRow(scope, rows) => {
                (SetRole::Nodes(scope), SetRole::Fixed(rows))
            }
            Self::Stream(map) => map.ends(schema),
            Self::Slot(windows) => (SetRole::Nodes(HopRange::Whole), SetRole::Fixed(windows * schema.nodes)),
            Self::Halo(_) => (SetRole::Near, SetRole::Nodes(HopRange::Whole)),
            Self::NearSource(edges) => (SetRole::Edges(edges), SetRole::Near),
            Self::NearStepSource(edges) => (SetRole::Steps(edges), SetRole::Near),
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Source(_) | Self::StepSource(_) | Self::HagSource(_) | Self::HagSender(_) => "src",
            Self::Target(_) | Self::HagTarget(_) | Self::EndNode(_) => "dst",
            Self::Within(..) => "within",
            Self::Run { .. } => "run",
            Self::GraphOf => "graph",
            Self::NodeId(_) | Self::IdInType(..) => "id",
            Self::NodeType(_) | Self::EdgeType(_) | Self::Relation => "type",
            Self::Head(_) => "head",
            Self::Tail(_) => "tail",
            Self::Group => "group",
            Self::Fetch(_) => "fetch",
            Self::FetchSource(_) => "src.fetch",
            Self::EntryNode(_) => "node",
            Self::EntryColumn(_) | Self::DistinctColumn(..) | Self::FeatureColumn(_) => "column",
            Self::HagRead(_) | Self::StepBefore(_) => "from",
            Self::HagWrite(_) | Self::StepAfter(_) => "to",
            Self::EndStep(_) => "last",
            Self::Sender(_) | Self::StepSender(_) | Self::NearSource(_) | Self::NearStepSource(_) => "src",
            Self::Halo(_) | Self::OwnRow(..) => "owner",
            Self::BufferRow(..) | Self::Slot(_) => "slot",
            Self::Stream(map) => map.name(),
        }
    }
}
