//! The sets, maps and inputs that only a stream of events has.
//!
//! There, a row of [`SetRole::Nodes`] is a node at one moment, and its edges are earlier events of that node.

use serde::{Deserialize, Serialize};

use super::{EdgeScope, HopRange, MapRole, Schema, SetRole};

/// The mean and the deviation of the time between a node's consecutive training events.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct InterEventTimes {
    pub mean: f64,
    pub deviation: f64,
}

impl InterEventTimes {
    /// The unit of time: the first power of 1,000 in which the mean gap is under 1e8, or three years of seconds.
    /// Encodings that suit seconds would be noise on nanoseconds.
    pub fn unit(self) -> f64 {
        [1.0, 1e3, 1e6].into_iter().find(|unit| self.mean < 1e8 * unit).unwrap_or(1e9)
    }
}

/// The shape of the token sequences that `history(…)` makes from a node's latest events. Each starts with the node
/// itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct HistoryShape {
    pub of: HistoryOwner,
    /// The most entries in one node's history.
    pub length: usize,
    /// The number of entries that make one token.
    pub patch: usize,
}

/// The node or nodes whose events a history holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum HistoryOwner {
    /// The events of a pair's head, then those of its tail.
    Pair,
    /// The events of a pair's head, once for all the pairs that share it.
    Head,
    /// The events that a node's memory has taken in. They are listed where the memory is stale, and in training for
    /// the ends of events.
    Memory,
}

/// The role of a set that only an event stream has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum StreamSet {
    /// The distinct nodes of the batch. A node that occurs at several times has one row.
    Distinct,
    /// One row for each distinct combination of a pair's head node and time.
    Heads,
    Tokens(HistoryShape),
    /// All ordered pairs of tokens that have the same owner, including each token with itself.
    Links(HistoryShape),
    /// For each pair, the nodes within the given number of hops of both its ends.
    Common(usize),
}

/// The role of a map that only an event stream has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum StreamMap {
    Distinct(HopRange),
    /// A distinct node's row among the stored features.
    Stored,
    /// The cache source row: the row of hop 0 whose value `reuse` gives to this one. See [`StreamInput::Origin`].
    Donor(HopRange),
    Head,
    Owner(HistoryShape),
    From(HistoryShape),
    To(HistoryShape),
    /// The other end of a token's event, as a node of the data set.
    Partner(HistoryShape),
    /// A negative sample for each token: a random destination, which `of_negative` looks up.
    Rival(HistoryShape),
    CommonPair(usize),
    CommonNode(usize),
}

/// The role of an input that only an event stream has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum StreamInput {
    Node(NodeFact),
    /// The time since the last event that the node's memory has taken in.
    Idle(HopRange),
    /// Where `reuse` finds a row: 0 in its cache, 1 at its cache source row, and 2 where the row is its own source.
    Origin(HopRange),
    Edge(EdgeScope, EdgeFact),
    Pair(PairFact),
    Token(HistoryShape, TokenFact),
    /// The number of paths through a common neighbour, for each pair of lengths.
    Paths(usize),
}

/// A property of the events that a node's memory has taken in. The manual's page on events defines each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum NodeFact {
    Seen,
    Stale,
    Gap,
    LastTime,
    LastFeatures,
}

/// A property of an event that is a node's temporal edge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum EdgeFact {
    Age,
    UpdateAge,
    Time,
    Direction,
}

/// A property of the earlier events between the two ends of a pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum PairFact {
    Count,
    Age,
    Recent,
}

/// A property of the event that a token of a history stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum TokenFact {
    Age,
    Gap,
    Direction,
    Side,
    Filled,
    Position,
    Alias,
    Counts,
    Features,
    EdgeFeatures,
    Time,
}

impl TokenFact {
    pub(crate) const NAMED: [(&'static str, Self); 11] = [
        ("age", Self::Age),
        ("gap", Self::Gap),
        ("direction", Self::Direction),
        ("side", Self::Side),
        ("filled", Self::Filled),
        ("position", Self::Position),
        ("alias", Self::Alias),
        ("counts", Self::Counts),
        ("features", Self::Features),
        ("edge_features", Self::EdgeFeatures),
        ("time", Self::Time),
    ];
}

impl HistoryShape {
    /// The most tokens of one owner.
    pub fn tokens(self) -> usize {
        self.length.div_ceil(self.patch) * if self.of == HistoryOwner::Pair { 2 } else { 1 }
    }

    pub(crate) fn owners(self) -> SetRole {
        match self.of {
            HistoryOwner::Pair => SetRole::Pairs,
            HistoryOwner::Head => SetRole::Stream(StreamSet::Heads),
            HistoryOwner::Memory => SetRole::Stream(StreamSet::Distinct),
        }
    }
}

/// The number of kinds of path that common neighbours within `hops` can lie on.
pub fn path_kinds(hops: usize) -> usize {
    if hops == 1 { 3 } else { 7 }
}

impl StreamSet {
    pub(super) fn grouped_by(self) -> Option<MapRole> {
        match self {
            Self::Links(history) => Some(MapRole::Stream(StreamMap::To(history))),
            Self::Common(hops) => Some(MapRole::Stream(StreamMap::CommonPair(hops))),
            _ => None,
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Distinct => "distinct",
            Self::Heads => "heads",
            Self::Tokens(_) => "tokens",
            Self::Links(_) => "token_links",
            Self::Common(_) => "common",
        }
    }
}

impl StreamMap {
    pub(super) fn ends(self, schema: Schema) -> (SetRole, SetRole) {
        use StreamSet::*;
        let (own, first) = (SetRole::Stream, SetRole::Nodes(HopRange::Hop(0)));
        match self {
            Self::Distinct(scope) => (SetRole::Nodes(scope), own(Distinct)),
            Self::Stored => (own(Distinct), SetRole::Stored),
            Self::Donor(scope) => (SetRole::Nodes(scope), first),
            Self::Head => (SetRole::Pairs, own(Heads)),
            Self::Owner(history) => (own(Tokens(history)), history.owners()),
            Self::From(history) | Self::To(history) => (own(Links(history)), own(Tokens(history))),
            Self::Partner(history) | Self::Rival(history) => {
                (own(Tokens(history)), SetRole::Fixed(schema.nodes))
            }
            Self::CommonPair(hops) => (own(Common(hops)), SetRole::Pairs),
            Self::CommonNode(hops) => (own(Common(hops)), first),
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Distinct(_) | Self::CommonNode(_) => "node",
            Self::Stored => "fetch",
            Self::Donor(_) => "donor",
            Self::Head => "head",
            Self::Owner(_) => "owner",
            Self::From(_) => "src",
            Self::To(_) => "dst",
            Self::Partner(_) => "partner",
            Self::Rival(_) => "rival",
            Self::CommonPair(_) => "pair",
        }
    }

    pub(crate) fn at(self, scope: HopRange) -> Self {
        match self {
            Self::Distinct(_) => Self::Distinct(scope),
            Self::Donor(_) => Self::Donor(scope),
            other => other,
        }
    }
}

impl StreamInput {
    /// The inputs that the layer language has a name for.
    pub(crate) fn named(edges: EdgeScope) -> [Self; 13] {
        let ([seen, stale, gap, time, features], [count, age, recent]) = (
            [NodeFact::Seen, NodeFact::Stale, NodeFact::Gap, NodeFact::LastTime, NodeFact::LastFeatures]
                .map(Self::Node),
            [PairFact::Count, PairFact::Age, PairFact::Recent].map(Self::Pair),
        );
        let [a, b, c, d] = [EdgeFact::Age, EdgeFact::UpdateAge, EdgeFact::Time, EdgeFact::Direction]
            .map(|fact| Self::Edge(edges, fact));
        [seen, stale, gap, time, features, Self::Idle(HopRange::Whole), a, b, c, d, count, age, recent]
    }

    /// The input's name, set and width.
    pub(crate) fn describe(self, schema: Schema) -> (&'static str, SetRole, usize) {
        let distinct = SetRole::Stream(StreamSet::Distinct);
        match self {
            Self::Node(NodeFact::Seen) => ("seen", distinct, 1),
            Self::Node(NodeFact::Stale) => ("stale", distinct, 1),
            Self::Node(NodeFact::Gap) => ("gap", distinct, 1),
            Self::Node(NodeFact::LastTime) => ("last_time", distinct, 1),
            Self::Node(NodeFact::LastFeatures) => ("last_features", distinct, schema.edge_features),
            Self::Idle(scope) => ("idle", SetRole::Nodes(scope), 1),
            Self::Origin(scope) => ("origin", SetRole::Nodes(scope), 1),
            Self::Edge(edges, EdgeFact::Age) => ("age", SetRole::Edges(edges), 1),
            Self::Edge(edges, EdgeFact::UpdateAge) => ("update_age", SetRole::Edges(edges), 1),
            Self::Edge(edges, EdgeFact::Time) => ("event_time", SetRole::Edges(edges), 1),
            Self::Edge(edges, EdgeFact::Direction) => ("direction", SetRole::Edges(edges), 1),
            Self::Pair(PairFact::Count) => ("pair_count", SetRole::Pairs, 1),
            Self::Pair(PairFact::Age) => ("pair_age", SetRole::Pairs, 1),
            Self::Pair(PairFact::Recent) => ("pair_recent", SetRole::Pairs, 2),
            Self::Paths(hops) => ("paths", SetRole::Stream(StreamSet::Common(hops)), path_kinds(hops)),
            Self::Token(history, fact) => {
                let name = TokenFact::NAMED.iter().find(|named| named.1 == fact).map_or("", |named| named.0);
                let width = match fact {
                    TokenFact::Counts => 2,
                    TokenFact::Features => schema.features,
                    TokenFact::EdgeFeatures => schema.edge_features,
                    _ => 1,
                };
                (name, SetRole::Stream(StreamSet::Tokens(history)), history.patch * width)
            }
        }
    }

    pub(crate) fn at(self, scope: HopRange, move_edges: impl Fn(EdgeScope) -> EdgeScope) -> Self {
        match self {
            Self::Idle(_) => Self::Idle(scope),
            Self::Origin(_) => Self::Origin(scope),
            Self::Edge(edges, fact) => Self::Edge(move_edges(edges), fact),
            other => other,
        }
    }
}
