//! The settings of tasks on event streams: the task, its split, its sampler and its cache.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{LinkLoss, Sampler, Spec, Split};

impl Spec {
    /// The temporal sampler's settings, if the graph is an event stream.
    pub fn events(&self) -> Option<EventSampler> {
        match &self.sampler {
            Some(Sampler::Events(sampler)) => Some(sampler.clone()),
            _ => self.task.on_events().then(EventSampler::default),
        }
    }
}

/// Settings of link prediction on a stream of events.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TemporalLinkPrediction {
    /// Which events train, validate and test. Left out: the events' column `split`, else `chronological`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub split: Option<Split>,
    /// The pairs that each validation and test event is scored against.
    pub negatives: EventNegatives,
    /// Random destinations that training sets against each event.
    #[schemars(range(min = 1, max = 10_000))]
    pub train_negatives: u32,
    /// The loss to minimise.
    pub loss: LinkLoss,
}

impl Default for TemporalLinkPrediction {
    fn default() -> Self {
        Self { split: None, negatives: Default::default(), train_negatives: 1, loss: Default::default() }
    }
}

/// The pairs that each held-out event is scored against.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct EventNegatives {
    /// Negatives for each event.
    #[schemars(range(min = 1, max = 10_000))]
    pub count: u32,
    /// How they are drawn. Every run and every model gets the same ones.
    pub sampling: EventNegativeSampling,
    /// A column of the events that lists each one's negative destinations, in place of drawn ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub column: Option<String>,
}

impl Default for EventNegatives {
    fn default() -> Self {
        Self { count: 1, sampling: EventNegativeSampling::Random, column: None }
    }
}

/// How the negatives of an event are drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum EventNegativeSampling {
    /// The event's source, with any node that is a destination somewhere.
    Random,
    /// A pair that met before the batch, and does not meet during it.
    Historical,
    /// The same, among the pairs that first met after the previous part of the split.
    Inductive,
    /// TGB's candidates for ranking: up to half are the source's partners in training, and the rest other destinations. None repeats, and none is a true event of that time unless no other destination exists.
    Mixed,
}

/// Earlier events or steps train, and later ones validate and test. Events of one time stay together.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ChronologicalSplit {
    /// The share that trains.
    #[schemars(range(max = 1), extend("exclusiveMinimum" = 0))]
    pub train: f64,
    /// The share that validates. The rest tests.
    #[schemars(range(min = 0, max = 1))]
    pub val: f64,
    /// For events, the share of nodes that training never sees, drawn from those active after it.
    #[schemars(range(min = 0), extend("exclusiveMaximum" = 1))]
    pub new_nodes: f64,
    /// The seed that draws them.
    pub seed: u64,
}

impl Default for ChronologicalSplit {
    fn default() -> Self {
        Self { train: 0.7, val: 0.15, new_nodes: 0.0, seed: 0 }
    }
}

/// Batches of consecutive events, in order of time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct EventSampler {
    /// Events in a batch. Memories take in a batch's events after all of them are scored.
    #[schemars(range(min = 1))]
    pub batch_size: u32,
    /// The earlier events of a node that each graph layer reads.
    #[schemars(range(max = 1000))]
    pub neighbors: u32,
    /// Which events those are.
    pub pick: TemporalNeighborStrategy,
    /// For the forward picks, the chance that an event takes a slot that is in use.
    #[schemars(range(max = 1), extend("exclusiveMinimum" = 0))]
    pub overwrite: f64,
    /// Whether earlier events of the same batch can be neighbours. Left out, yes, but for the forward picks.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub same_batch: Option<bool>,
    /// The time at which a neighbour's own neighbours are picked.
    pub neighbors_at: NeighborTime,
    /// Whether a score may see events of its own time.
    pub protocol: SameTimeVisibility,
    /// The chance that a training batch starts by dropping all memories, for the model's restarter to refill.
    #[schemars(range(min = 0, max = 1))]
    pub restart: f64,
    /// Trains only on this span of the training events, in shares: `[0, 0.2]` is the first fifth.
    #[schemars(inner(range(min = 0, max = 1)))]
    pub train_on: [f64; 2],
    /// How evaluation brings the memories up to the first validation event.
    pub catch_up: MemoryWarmUp,
}

impl Default for EventSampler {
    fn default() -> Self {
        Self {
            batch_size: 200,
            neighbors: 10,
            pick: TemporalNeighborStrategy::Latest,
            overwrite: 0.9,
            same_batch: None,
            neighbors_at: NeighborTime::Query,
            protocol: SameTimeVisibility::Strict,
            restart: 0.0,
            train_on: [0.0, 1.0],
            catch_up: MemoryWarmUp::Replay,
        }
    }
}

impl EventSampler {
    /// Whether earlier events of the same batch can be neighbours.
    pub fn sees_same_batch(&self) -> bool {
        self.same_batch.unwrap_or(!self.pick.is_forward())
    }
}

/// Which earlier events of a node are its neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Pick")]
#[serde(rename_all = "snake_case")]
pub enum TemporalNeighborStrategy {
    /// The latest ones.
    Latest,
    /// Any, each as likely, without replacement.
    Uniform,
    /// Those left in a table of slots, where partner and time choose an event's slot (NLB-edge).
    ForwardEdge,
    /// The same where the partner alone chooses it, so that no partner is held twice (NLB-node).
    ForwardNode,
}

impl TemporalNeighborStrategy {
    pub fn is_forward(self) -> bool {
        matches!(self, Self::ForwardEdge | Self::ForwardNode)
    }
}

/// The time at which a neighbour's own neighbours are picked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum NeighborTime {
    /// That of the score being computed, as in TGN.
    Query,
    /// That of the event that made it a neighbour, as in TGAT.
    Event,
}

/// Whether a score may see events of its own time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Protocol")]
#[serde(rename_all = "snake_case")]
pub enum SameTimeVisibility {
    /// Never: events are held back until time has moved on.
    Strict,
    /// Those of earlier batches, as in most published results. The result is flagged.
    Batched,
}

/// How evaluation brings the memories up to the first validation event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "CatchUp")]
#[serde(rename_all = "snake_case")]
pub enum MemoryWarmUp {
    /// Runs the model over the training events, without learning.
    Replay,
    /// Starts without memories, for the model's restarter to refill.
    Restart,
}

/// Bounds the rows that each `reuse` of the model keeps.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EmbeddingCache {
    /// The most nodes with a row. A neighbour without one is computed afresh.
    pub rows: u32,
    /// Which rows stay.
    #[serde(default)]
    pub policy: Eviction,
}

/// Which rows of a full cache stay.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Eviction {
    /// Those needed soonest, planned before training. Evaluation may not look ahead, and uses `lru`.
    #[default]
    Mrd,
    /// Those used last.
    Lru,
    /// Those used last, with a quarter of the room for rows used only once.
    #[serde(rename = "2q")]
    TwoQueues,
}
