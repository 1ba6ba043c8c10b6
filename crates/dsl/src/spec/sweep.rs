//! The `sweep` section.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::OrderedMap;

/// Trains the spec with several settings, and keeps the one that is best on validation.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Sweep {
    /// Key paths, as `--set` takes them, each with its values. Every combination is a point. Paths that are joined
    /// by commas take the same value.
    #[serde(skip_serializing_if = "OrderedMap::is_empty")]
    pub grid: OrderedMap<GridValues>,
    /// Key paths, each with the values to draw from. Each draw is combined with every point of `grid`.
    #[serde(skip_serializing_if = "OrderedMap::is_empty")]
    pub random: OrderedMap<RandomSearchValues>,
    /// How many times `random` is drawn. Left out, 10.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1))]
    pub draws: Option<u32>,
    /// The seed of the draws. Left out, 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seed: Option<u64>,
    /// Stops the worse points early.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub halving: Option<SuccessiveHalving>,
}

/// The values of a key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Choices")]
pub struct GridValues(#[schemars(length(min = 1), extend("uniqueItems" = true))] pub Vec<serde_json::Value>);

/// A list to pick from, or a range.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Drawn")]
#[serde(untagged)]
pub enum RandomSearchValues {
    Among(GridValues),
    Within(Interval),
}

/// A range of numbers, with both its ends. Fractions are rounded to three digits.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Interval {
    /// Any number between two.
    Uniform([f64; 2]),
    /// A number between two that are above 0, with each power of ten as likely as another.
    LogUniform([f64; 2]),
    /// A whole number from the first to the second.
    Integer([i32; 2]),
}

/// Successive halving.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Halving")]
#[serde(default, deny_unknown_fields)]
pub struct SuccessiveHalving {
    /// The epochs that every point gets.
    #[schemars(range(min = 1))]
    pub min_epochs: u32,
    /// After each round, one point in this many goes on, to this many times the epochs.
    #[schemars(range(min = 2))]
    pub factor: u32,
}

impl Default for SuccessiveHalving {
    fn default() -> Self {
        Self { min_epochs: 10, factor: 3 }
    }
}
