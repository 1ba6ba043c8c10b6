//! The settings of `link_prediction`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{AllKeyword, Count, Split};

/// Settings of link prediction.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LinkPrediction {
    /// The one type of edge that is trained on, scored and suggested. The other types only carry messages.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub relation: Option<String>,
    /// Which edges train, validate and test. Left out: the edges' column `split`, else 85%, 5% and 10% at random.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub split: Option<Split>,
    /// A 0/1 column of the edges. A row with 0 is a given negative, and carries no message.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    /// The pairs without a link that training sets against each link.
    pub negatives: Negatives,
    /// The loss to minimise.
    pub loss: LinkLoss,
    /// The nodes that each held-out end is ranked among: `all`, the data set's `given` ones, or this many
    /// drawn ones. Left out, `given` if there are any; else `all` up to 2^28 scores, and 1000 or fewer beyond.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub candidates: Option<RankingCandidates>,
    /// For a decoder that reads the edges' types: also hides each edge, of any type, that leads back along a
    /// held-out link. It then neither trains nor carries a message.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub hide_mirrors: bool,
}

/// The pairs without a link that training sets against each link.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Negatives {
    /// Negatives for each link.
    #[schemars(range(min = 1, max = 10_000))]
    pub count: u32,
    /// How one end of the link is replaced, by a node of the same type.
    pub sampling: NegativeSampling,
}

impl Default for Negatives {
    fn default() -> Self {
        Self { count: 1, sampling: NegativeSampling::Uniform }
    }
}

/// How negatives are drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum NegativeSampling {
    /// Afresh in each epoch, with every node as likely.
    Uniform,
    /// Afresh in each epoch, in proportion to the nodes' links in training.
    Degree,
    /// The given ones if `label` marks any in training, and else one uniform draw that every epoch reuses.
    Fixed,
}

/// A loss for links.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum LinkLoss {
    /// A sigmoid on each score. A link weighs as much as its negatives together.
    #[default]
    BinaryCrossEntropy,
    /// Softmax over a link and its negatives.
    CrossEntropy,
    /// A link should outscore each of its negatives by 1.
    Margin,
}

/// `all`, `given`, or a number of drawn nodes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Candidates")]
#[serde(untagged)]
pub enum RankingCandidates {
    All(AllKeyword),
    Given(GivenWord),
    Drawn(Count),
}

/// The word `given`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum GivenWord {
    Given,
}
