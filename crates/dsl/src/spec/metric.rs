//! The figures of merit that a spec can name.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A figure of merit. Classification has `accuracy`, `f1`, `auc` and `ap`; regression has `mae`, `rmse`
/// and `mape`; link prediction has `auc`, `ap`, `mrr` and `hits@K`. On events it adds `batch_ap` and
/// `batch_auc`, the means over batches, and `new_ap` and `new_auc`, on events with a node that training never
/// saw. A forecast has regression's, `scaled_mape`, `rse` and `corr`. Those have `loss` too.
/// Alignment has `accuracy`, `mrr`, `hits@K` and `optimistic_hits@1`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Metric {
    Accuracy,
    F1,
    Auc,
    Ap,
    BatchAuc,
    BatchAp,
    NewAuc,
    NewAp,
    Mae,
    Rmse,
    Mape,
    ScaledMape,
    Mrr,
    #[serde(rename = "hits@1")]
    Hits1,
    #[serde(rename = "hits@3")]
    Hits3,
    #[serde(rename = "hits@5")]
    Hits5,
    #[serde(rename = "hits@10")]
    Hits10,
    #[serde(rename = "hits@20")]
    Hits20,
    #[serde(rename = "hits@50")]
    Hits50,
    #[serde(rename = "hits@100")]
    Hits100,
    #[serde(rename = "optimistic_hits@1")]
    OptimisticHits1,
    Loss,
    Rse,
    Corr,
}

impl Metric {
    pub const ALL: [Self; 24] = {
        use Metric::*;
        [
            Accuracy,
            F1,
            Auc,
            Ap,
            BatchAuc,
            BatchAp,
            NewAuc,
            NewAp,
            Mae,
            Rmse,
            Mape,
            ScaledMape,
            Mrr,
            Hits1,
            Hits3,
            Hits5,
            Hits10,
            Hits20,
            Hits50,
            Hits100,
            OptimisticHits1,
            Loss,
            Rse,
            Corr,
        ]
    };

    /// The name in a spec.
    pub fn name(self) -> &'static str {
        match self {
            Self::Accuracy => "accuracy",
            Self::F1 => "f1",
            Self::Auc => "auc",
            Self::Ap => "ap",
            Self::BatchAuc => "batch_auc",
            Self::BatchAp => "batch_ap",
            Self::NewAuc => "new_auc",
            Self::NewAp => "new_ap",
            Self::Mae => "mae",
            Self::Rmse => "rmse",
            Self::Mape => "mape",
            Self::ScaledMape => "scaled_mape",
            Self::Mrr => "mrr",
            Self::Hits1 => "hits@1",
            Self::Hits3 => "hits@3",
            Self::Hits5 => "hits@5",
            Self::Hits10 => "hits@10",
            Self::Hits20 => "hits@20",
            Self::Hits50 => "hits@50",
            Self::Hits100 => "hits@100",
            Self::OptimisticHits1 => "optimistic_hits@1",
            Self::Loss => "loss",
            Self::Rse => "rse",
            Self::Corr => "corr",
        }
    }

    pub fn higher_is_better(self) -> bool {
        !matches!(self, Self::Mae | Self::Rmse | Self::Mape | Self::ScaledMape | Self::Rse | Self::Loss)
    }

    /// The `K` of `hits@K`.
    pub fn cutoff(self) -> Option<u32> {
        self.name().strip_prefix("hits@")?.parse().ok()
    }

    /// Whether it is computed from ranks among candidates.
    pub fn is_ranking(self) -> bool {
        self == Self::Mrr || self.cutoff().is_some()
    }
}
