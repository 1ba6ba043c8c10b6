//! The roles of a plan's sets, maps and inputs, which tell the runtime how to fill them.

mod events;
mod window;

use gnnc_ir::{Catalog, InputDef, InputId, MapDef, MapId, SetDef, SetId, TableDef, TableId, Type};
use serde::{Deserialize, Serialize};

#[allow(deprecated, reason = "the released path of the alias")]
pub use crate::compat::Widths;
pub use events::*;
pub use window::*;

/// A subset of a mini-batch's nodes, by their distance from the seeds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub enum Scope {
    /// Hop 0 is the nodes that the loss reads. Each later hop lists the one before, then its new neighbours.
    Hop(usize),
    /// Every node of the batch's graph.
    Whole,
}

/// The edges into the nodes of a scope.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Edges {
    pub into: Scope,
    /// The scope in which the edges' source nodes are numbered.
    pub from: Scope,
    /// Whether the missing self loops are added.
    pub loops: bool,
    /// The snapshots of a window that the edges come from.
    pub snapshots: Snapshots,
}

impl Edges {
    pub fn whole(loops: bool) -> Self {
        Self { into: Scope::Whole, from: Scope::Whole, loops, snapshots: Snapshots::LAST }
    }
}

/// The role of a set of rows, which says whether a row is a node, an edge, a graph or something else.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum Set {
    Shared,
    /// The rows of a parameter.
    Fixed(usize),
    Nodes(Scope),
    Edges(Edges),
    Graphs,
    /// The pairs of nodes that a task on edges scores.
    Pairs,
    /// Groups of consecutive pairs, such as a link and its negative samples.
    Groups,
    /// The feature rows that were fetched for the batch.
    Stored,
    /// The non-zero features of some nodes.
    Entries(Scope),
    /// The sources, then the shared aggregates of a hierarchical aggregation.
    HagRows(Edges),
    HagLinks(Edges),
    /// The edges that are left after sharing: each takes a row of [`Set::HagRows`] to a node.
    HagEdges(Edges),
    /// The iterations of a loop over each node's neighbours.
    Steps(Edges),
    /// One row for each iteration over neighbours that follows another.
    StepLinks(Edges),
    /// One row for each node whose loop over neighbours has an iteration.
    StepEnds(Edges),
    /// In layer-wise inference, the source nodes of a subgraph's edges, which may lie outside it.
    Senders,
    /// A rank's own nodes, and then its halo: the other ranks' nodes that its edges start from.
    Near,
    Stream(StreamSet),
}

/// The role of a map: an index from the rows of one set into another, like a row of PyG's `edge_index`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum Map {
    Source(Edges),
    Target(Edges),
    /// Sends the nodes of a scope to their rows in a larger scope.
    Within(Scope, Scope),
    /// Sends the rows of a fixed-size set to `len` consecutive nodes of the whole graph, from `start` on.
    Run {
        start: usize,
        len: usize,
    },
    GraphOf,
    /// A node's number in the data set.
    NodeId(Scope),
    NodeType(Scope),
    /// An edge's type in a heterogeneous graph. An added self loop has a type of its own, after all the others.
    EdgeType(Edges),
    Head(Scope),
    Tail(Scope),
    Relation,
    Group,
    /// A node's row among the stored features.
    Fetch(Scope),
    /// Sends an edge to its source node's row among the stored features: [`Map::Source`], then
    /// [`Map::Fetch`].
    FetchSource(Edges),
    EntryNode(Scope),
    EntryColumn(Scope),
    HagSource(Edges),
    HagSender(Edges),
    HagTarget(Edges),
    HagRead(Edges),
    HagWrite(Edges),
    /// The neighbour that an iteration of a loop over neighbours reads.
    StepSource(Edges),
    StepBefore(Edges),
    StepAfter(Edges),
    EndStep(Edges),
    EndNode(Edges),
    /// The counterparts of [`Map::Source`] and [`Map::StepSource`] for a subgraph in layer-wise inference.
    Sender(Edges),
    StepSender(Edges),
    /// A node's row in a partition buffer. The number is the buffer's row count.
    BufferRow(Scope, usize),
    /// Sends a row of [`Set::Near`] to its row at the rank that owns it. Maps numbered from 1 follow the spec's
    /// `halo`, and 0 is exact.
    Halo(u32),
    /// The counterparts of [`Map::Source`] and [`Map::StepSource`] that lead into [`Set::Near`].
    NearSource(Edges),
    NearStepSource(Edges),
    /// A node's row in the shard of the rank that owns it. The number is the shard's row count.
    OwnRow(Scope, usize),
    /// A node's row in a batch that is padded to the given number of windows.
    Slot(usize),
    Stream(StreamMap),
}

/// The role of an input: an array of numbers that comes with each batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum Input {
    Features,
    EntryValues(Scope),
    /// A node's degree in the whole graph.
    Degree {
        scope: Scope,
        kind: Degree,
        loops: bool,
    },
    EdgeWeight(Edges),
    EdgeFeatures(Edges),
    /// The features of the edge that each scored pair stands for.
    PairFeatures,
    /// How many of the whole graph's edges have this edge's target and type.
    TypeDegree(Edges),
    /// A class number, or a row of targets, for each row of the set.
    Labels(Set),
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
    /// In layer-wise inference, the rows of [`Set::Senders`] in an earlier layer's table or, for `None`, in
    /// the features.
    Sent(Option<TableId>),
    Stream(StreamInput),
    Window(WindowInput),
}

/// Which degree of a node an input holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum Degree {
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
    pub gaps: Option<Gaps>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub window: Option<Window>,
}

/// The catalog of a plan's sets, maps, inputs and tables, with the role of each set, map and input.
#[derive(Clone, Debug, Serialize)]
pub struct Layout {
    pub catalog: Catalog,
    sets: Vec<Set>,
    maps: Vec<Map>,
    inputs: Vec<Input>,
    #[serde(rename = "widths")]
    pub(crate) schema: Schema,
    encoded_features: bool,
}

impl Layout {
    pub(crate) fn new(schema: Schema, encoded_features: bool) -> Self {
        let (catalog, sets) = (Catalog::default(), vec![Set::Shared]);
        Self { catalog, sets, maps: Vec::new(), inputs: Vec::new(), schema, encoded_features }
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

    pub fn set_role(&self, set: SetId) -> Set {
        self.sets[set.index()]
    }

    pub fn map_role(&self, map: MapId) -> Map {
        self.maps[map.index()]
    }

    pub fn input_role(&self, input: InputId) -> Input {
        self.inputs[input.index()]
    }

    pub fn set_roles(&self) -> &[Set] {
        &self.sets
    }

    pub(crate) fn map_roles(&self) -> &[Map] {
        &self.maps
    }

    pub(crate) fn input_roles(&self) -> &[Input] {
        &self.inputs
    }

    pub(crate) fn set(&mut self, role: Set) -> SetId {
        if let Some(known) = self.sets.iter().position(|set| *set == role) {
            return SetId(known as u32);
        }
        let fixed_rows = if let Set::Fixed(rows) = role { Some(rows) } else { None };
        let id = self.catalog.add_set(SetDef { name: role.name(), fixed_rows, grouped_by: None });
        self.sets.push(role);
        // Groups do not nest, and in a stream the pairs are themselves groups.
        let grouped_by = role.grouped_by().filter(|_| role != Set::Pairs || !self.is_event_stream());
        self.catalog.sets[id.index()].grouped_by = grouped_by.map(|map| self.map(map));
        id
    }

    pub(crate) fn map(&mut self, role: Map) -> MapId {
        // Adding a set may add the map that groups it, so the sets come first.
        let (from, to) = role.ends(self.schema);
        let (from, to) = (self.set(from), self.set(to));
        if let Some(known) = self.maps.iter().position(|map| *map == role) {
            return MapId(known as u32);
        }
        self.maps.push(role);
        self.catalog.add_map(MapDef { name: role.name().into(), from, to })
    }

    pub(crate) fn input(&mut self, role: Input) -> InputId {
        if let Some(known) = self.inputs.iter().position(|input| *input == role) {
            return InputId(known as u32);
        }
        let Schema { features, edge_features, outputs, single_class, .. } = self.schema;
        let (name, set, width) = match role {
            Input::Features => ("features", Set::Stored, features),
            Input::EntryValues(scope) => ("non_zeros", Set::Entries(scope), 1),
            Input::Degree { scope, kind: Degree::In, .. } => ("degree", Set::Nodes(scope), 1),
            Input::Degree { scope, kind: Degree::Out, .. } => ("out_degree", Set::Nodes(scope), 1),
            Input::Degree { scope, kind: Degree::Weighted, .. } => ("weighted_degree", Set::Nodes(scope), 1),
            Input::EdgeWeight(edges) => ("edge_weight", Set::Edges(edges), 1),
            Input::EdgeFeatures(edges) => ("edge_features", Set::Edges(edges), edge_features),
            Input::PairFeatures => ("pair_features", Set::Pairs, edge_features),
            Input::TypeDegree(edges) => ("type_degree", Set::Edges(edges), 1),
            Input::Labels(set) => ("labels", set, if single_class { 1 } else { outputs }),
            Input::Eigenvectors { nodes, count, .. } => ("eigenvectors", Set::Fixed(nodes), count),
            Input::Eigenvalues { count, .. } => ("eigenvalues", Set::Shared, count),
            Input::Stream(input) => input.describe(self.schema),
            Input::Window(input) => input.describe(self.schema),
            Input::ClassWeights => ("class_weights", Set::Shared, outputs),
            Input::Kept(table) => ("kept", Set::Nodes(Scope::Whole), self.catalog[table].width),
            Input::Sent(table) => {
                ("sent", Set::Senders, table.map_or(features, |table| self.catalog[table].width))
            }
        };
        let (set, encoded) = (self.set(set), role == Input::Features && self.encoded_features);
        self.inputs.push(role);
        self.catalog.add_input(InputDef { name: name.into(), set, width, encoded })
    }

    pub(crate) fn add_table(&mut self, name: impl Into<String>, ty: Type) -> TableId {
        self.catalog.add_table(TableDef { name: name.into(), set: ty.set, width: ty.width })
    }

    /// Whether the set's rows are visited as members of another's, as edges are.
    pub(crate) fn is_grouped(&self, set: SetId) -> bool {
        self.catalog[set].grouped_by.is_some()
    }
}

impl Set {
    /// Whether the set's rows carry values between neighbours.
    pub(crate) fn joins_neighbors(self) -> bool {
        matches!(self, Self::Edges(_) | Self::HagLinks(_) | Self::HagEdges(_))
    }

    fn grouped_by(self) -> Option<Map> {
        match self {
            Self::Edges(edges) => Some(Map::Target(edges)),
            Self::Pairs => Some(Map::Group),
            Self::Stream(set) => set.grouped_by(),
            Self::Entries(scope) => Some(Map::EntryNode(scope)),
            Self::HagLinks(edges) => Some(Map::HagWrite(edges)),
            Self::HagEdges(edges) => Some(Map::HagTarget(edges)),
            Self::StepLinks(edges) => Some(Map::StepAfter(edges)),
            Self::StepEnds(edges) => Some(Map::EndNode(edges)),
            _ => None,
        }
    }

    fn name(self) -> String {
        let scoped = |name: &str, scope: Scope| match scope {
            Scope::Whole => name.to_string(),
            Scope::Hop(hop) => format!("{name}@{hop}"),
        };
        let of_edges = |name: &str, edges: Edges| {
            scoped(
                &format!("{name}{}{}", edges.snapshots.suffix(), if edges.loops { "+loops" } else { "" }),
                edges.into,
            )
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

impl Map {
    fn ends(self, schema: Schema) -> (Set, Set) {
        match self {
            Self::Source(edges) => (Set::Edges(edges), Set::Nodes(edges.from)),
            Self::Target(edges) => (Set::Edges(edges), Set::Nodes(edges.into)),
            Self::Within(inner, outer) => (Set::Nodes(inner), Set::Nodes(outer)),
            Self::Run { len, .. } => (Set::Fixed(len), Set::Nodes(Scope::Whole)),
            Self::GraphOf => (Set::Nodes(Scope::Whole), Set::Graphs),
            Self::NodeId(scope) => (Set::Nodes(scope), Set::Fixed(schema.nodes)),
            Self::NodeType(scope) => (Set::Nodes(scope), Set::Fixed(schema.node_types)),
            Self::EdgeType(edges) => {
                (Set::Edges(edges), Set::Fixed(schema.edge_types + usize::from(edges.loops)))
            }
            Self::Head(scope) | Self::Tail(scope) => (Set::Pairs, Set::Nodes(scope)),
            Self::Relation => (Set::Pairs, Set::Fixed(schema.relations)),
            Self::Group => (Set::Pairs, Set::Groups),
            Self::Fetch(scope) => (Set::Nodes(scope), Set::Stored),
            Self::FetchSource(edges) => (Set::Edges(edges), Set::Stored),
            Self::EntryNode(scope) => (Set::Entries(scope), Set::Nodes(scope)),
            Self::EntryColumn(scope) => (Set::Entries(scope), Set::Fixed(schema.features)),
            Self::HagSource(edges) => (Set::Nodes(edges.from), Set::HagRows(edges)),
            Self::HagSender(edges) => (Set::HagEdges(edges), Set::HagRows(edges)),
            Self::HagTarget(edges) => (Set::HagEdges(edges), Set::Nodes(edges.into)),
            Self::HagRead(edges) | Self::HagWrite(edges) => (Set::HagLinks(edges), Set::HagRows(edges)),
            Self::StepSource(edges) => (Set::Steps(edges), Set::Nodes(edges.from)),
            Self::StepBefore(edges) | Self::StepAfter(edges) => (Set::StepLinks(edges), Set::Steps(edges)),
            Self::EndStep(edges) => (Set::StepEnds(edges), Set::Steps(edges)),
            Self::EndNode(edges) => (Set::StepEnds(edges), Set::Nodes(edges.into)),
            Self::Sender(edges) => (Set::Edges(edges), Set::Senders),
            Self::StepSender(edges) => (Set::Steps(edges), Set::Senders),
            Self::BufferRow(scope, rows) | Self::OwnRow(scope, rows) => (Set::Nodes(scope), Set::Fixed(rows)),
            Self::Stream(map) => map.ends(schema),
            Self::Slot(windows) => (Set::Nodes(Scope::Whole), Set::Fixed(windows * schema.nodes)),
            Self::Halo(_) => (Set::Near, Set::Nodes(Scope::Whole)),
            Self::NearSource(edges) => (Set::Edges(edges), Set::Near),
            Self::NearStepSource(edges) => (Set::Steps(edges), Set::Near),
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Source(_) | Self::StepSource(_) | Self::HagSource(_) | Self::HagSender(_) => "src",
            Self::Target(_) | Self::HagTarget(_) | Self::EndNode(_) => "dst",
            Self::Within(..) => "within",
            Self::Run { .. } => "run",
            Self::GraphOf => "graph",
            Self::NodeId(_) => "id",
            Self::NodeType(_) | Self::EdgeType(_) | Self::Relation => "type",
            Self::Head(_) => "head",
            Self::Tail(_) => "tail",
            Self::Group => "group",
            Self::Fetch(_) => "fetch",
            Self::FetchSource(_) => "src.fetch",
            Self::EntryNode(_) => "node",
            Self::EntryColumn(_) => "column",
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
