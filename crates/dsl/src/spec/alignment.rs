//! The settings of `alignment`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Settings of graph alignment. The data set is a folder with `source`, `target` and, to be scored, `matches`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Alignment {
    /// What the model reads of each node. Left out: `stored` if `dataset` has keys for features, or if both
    /// graphs have the column `features` and there is no `perturb` or `neighbors`; else `structure`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub features: Option<NodeDescription>,
    /// Reads `source` and `target` as tables of embeddings, and joins each row to this many nearest by cosine.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 100))]
    pub neighbors: Option<u32>,
    /// Aligns one graph, or the folder's `source`, with noisy and shuffled copies of itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub perturb: Option<NoisyCopies>,
    /// The share of the true matches that picks the best epoch. The rest are the test set, and none trains.
    #[schemars(range(min = 0, max = 1))]
    pub val: f64,
    /// The learned maps between the two graphs' Laplacian eigenvectors.
    pub maps: FunctionalMaps,
}

/// What the model reads of each node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum NodeDescription {
    /// The data set's features.
    Stored,
    /// Seven measures of the node's neighbourhood and, with `neighbors`, its cosines. Each is standardised.
    Structure,
}

/// Noisy and shuffled copies of a graph, with one run for each.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Perturb")]
#[serde(default, deny_unknown_fields)]
pub struct NoisyCopies {
    /// The edges that are added or removed, as a share of the graph's.
    #[schemars(range(min = 0, max = 1))]
    pub edges: f64,
    /// The number of copies.
    #[schemars(range(min = 1, max = 100))]
    pub targets: u32,
    /// The seed of the first copy. The others count up from it.
    pub seed: u64,
}

impl Default for NoisyCopies {
    fn default() -> Self {
        Self { edges: 0.01, targets: 1, seed: 0 }
    }
}

/// Two square matrices that carry spectral coefficients from each graph to the other, and the weights of their losses.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct FunctionalMaps {
    /// The eigenvectors of each graph, up to the smaller one's node count. 0 trains without maps.
    #[schemars(range(max = 1000))]
    pub basis: u32,
    /// A map should carry one graph's embeddings to the other's.
    #[schemars(range(min = 0))]
    pub descriptors: f64,
    /// A map should commute with the Laplacians.
    #[schemars(range(min = 0))]
    pub commutativity: f64,
    /// Each map should undo the other.
    #[schemars(range(min = 0))]
    pub bijectivity: f64,
    /// A map should keep lengths and angles.
    #[schemars(range(min = 0))]
    pub orthogonality: f64,
    /// Divides each graph's eigenvalues by the largest in its basis.
    pub relative: bool,
    /// Lowers all four weights along a line, to half of themselves from the middle of the run on.
    pub fade: bool,
}

impl Default for FunctionalMaps {
    fn default() -> Self {
        Self {
            basis: 300,
            descriptors: 1e-3,
            commutativity: 1e-2,
            bijectivity: 0.1,
            orthogonality: 0.1,
            relative: false,
            fade: false,
        }
    }
}

impl FunctionalMaps {
    /// The side of a map between graphs with these node counts.
    pub fn size(&self, [source, target]: [usize; 2]) -> usize {
        (self.basis as usize).min(source).min(target)
    }
}

impl super::Dataset {
    /// The first key that says how stored features are read, if there is one.
    pub fn key_for_features(&self) -> Option<&'static str> {
        let keys = [
            ("features", self.features.is_some()),
            ("categorical", self.categorical.is_some()),
            ("encode", !self.encode.is_empty()),
            ("nodes.encode", !self.node_encode_keys().is_empty()),
            ("fill", self.fill.is_some()),
            ("scale", self.scale.is_some()),
            ("normalize", self.normalize != super::Normalize::None),
        ];
        keys.into_iter().find(|key| key.1).map(|key| key.0)
    }
}
