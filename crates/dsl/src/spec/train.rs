//! The `train` section.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Metric, OneOrMany};

/// How the model is trained.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Train {
    /// Passes over the training rows. 0 evaluates the initial weights.
    pub epochs: u32,
    /// How gradients become updates.
    pub optimizer: Optimizer,
    /// Parameters with a learning rate or a weight decay of their own. Each belongs to the first group that names it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64))]
    pub groups: Vec<ParameterGroup>,
    /// How the learning rate changes from epoch to epoch.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub schedule: Option<LearningRateSchedule>,
    /// A bound on the gradients.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clip: Option<GradientClipping>,
    /// The validation metric that picks the best epoch. Left out: that of `early_stopping`, else
    /// `accuracy`, `f1` when multi-label, `rmse` for regression, or `auc` for links.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub monitor: Option<Metric>,
    /// Stops when a validation metric no longer improves.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub early_stopping: Option<EarlyStopping>,
    /// Validates every this many epochs, and after the last.
    #[schemars(range(min = 1))]
    pub eval_every: u32,
    /// The seed of the weights, the dropout and the sampler. A list gives one run each.
    pub seed: OneOrMany<u64>,
    /// A run folder or a safetensors file, whose weights this run starts from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub init_from: Option<PathBuf>,
    /// The layers or parameters that start afresh, and not from `init_from`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub reinit: Vec<ModelPart>,
    /// The layers or parameters that training leaves as they are, with their running averages.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub freeze: Vec<ModelPart>,
    /// The layers or parameters whose tables a sampled step updates only in the rows that it reads, as PyTorch's SparseAdam does. Approximate.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 256))]
    pub lazy: Vec<ModelPart>,
}

/// Parameters that the optimiser treats apart.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ParameterGroup {
    /// Its layers or parameters.
    #[schemars(length(min = 1, max = 256))]
    pub params: Vec<ModelPart>,
    /// The learning rate, which the schedule changes in proportion. Left out, the optimiser's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0))]
    pub lr: Option<f64>,
    /// The pull towards zero. Left out, the optimiser's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0))]
    pub weight_decay: Option<f64>,
}

/// A position in `model`, from 0, or a parameter's name, such as `0.W`. `*.W` is every name that ends in `.W`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum ModelPart {
    Layer(u32),
    Name(String),
}

impl ModelPart {
    /// Whether the parameter of this name is, or belongs to, this part.
    pub fn holds(&self, parameter: &str) -> bool {
        let rest = match self {
            Self::Layer(position) => parameter.strip_prefix(&position.to_string()),
            Self::Name(name) if name.starts_with("*.") => return parameter.ends_with(&name[1..]),
            Self::Name(name) => parameter.strip_prefix(name),
        };
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    }
}

impl Default for Train {
    fn default() -> Self {
        Self {
            epochs: 200,
            optimizer: Optimizer::Adam(Adam::default()),
            groups: Vec::new(),
            schedule: None,
            clip: None,
            monitor: None,
            early_stopping: None,
            eval_every: 1,
            seed: OneOrMany::One(0),
            init_from: None,
            reinit: Vec::new(),
            freeze: Vec::new(),
            lazy: Vec::new(),
        }
    }
}

/// How gradients become updates.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Optimizer {
    /// Gradient descent with momentum.
    Sgd(Sgd),
    /// Adam, with the weight decay added to the gradient.
    Adam(Adam),
    /// Adam, with the weight decay applied to the weights directly.
    Adamw(Adam),
}

impl Optimizer {
    /// The learning rate, before any schedule.
    pub fn lr(&self) -> f64 {
        match self {
            Self::Sgd(sgd) => sgd.lr,
            Self::Adam(adam) | Self::Adamw(adam) => adam.lr,
        }
    }
}

/// Settings of gradient descent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Sgd {
    /// The learning rate.
    #[schemars(range(min = 0))]
    pub lr: f64,
    /// The share of the last step that carries over.
    #[schemars(range(min = 0, max = 1))]
    pub momentum: f64,
    /// The pull of every parameter towards zero.
    #[schemars(range(min = 0))]
    pub weight_decay: f64,
}

impl Default for Sgd {
    fn default() -> Self {
        Self { lr: 0.01, momentum: 0.0, weight_decay: 0.0 }
    }
}

/// Settings of Adam and AdamW.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Adam {
    /// The learning rate.
    #[schemars(range(min = 0))]
    pub lr: f64,
    /// The decay of the gradient's running mean, and of its square's. Each is below 1.
    #[schemars(extend("items" = {"type": "number", "minimum": 0, "exclusiveMaximum": 1}))]
    pub betas: [f64; 2],
    /// Added to the denominator.
    #[schemars(extend("exclusiveMinimum" = 0))]
    pub eps: f64,
    /// The pull of every parameter towards zero.
    #[schemars(range(min = 0))]
    pub weight_decay: f64,
}

impl Default for Adam {
    fn default() -> Self {
        Self { lr: 0.01, betas: [0.9, 0.999], eps: 1e-8, weight_decay: 0.0 }
    }
}

/// How the learning rate changes from epoch to epoch.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Schedule")]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum LearningRateSchedule {
    /// Multiplies the rate at fixed intervals.
    Step {
        /// Epochs between changes.
        #[schemars(range(min = 1))]
        every: u32,
        /// The multiplier.
        #[schemars(range(min = 0))]
        factor: f64,
    },
    /// Falls along half a cosine.
    Cosine(LearningRateDecay),
    /// Falls along a straight line.
    Linear(LearningRateDecay),
}

/// A fall of the learning rate over the whole run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Decay")]
#[serde(default, deny_unknown_fields)]
pub struct LearningRateDecay {
    /// Epochs over which the rate first rises to its full value.
    pub warmup: u32,
    /// The rate that the fall ends at.
    #[schemars(range(min = 0))]
    pub min_lr: f64,
}

/// A bound on the gradients.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Clip")]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum GradientClipping {
    /// Scales all gradients down so that their joint length is at most this.
    Norm(#[schemars(extend("exclusiveMinimum" = 0))] f64),
    /// Clamps each number to this size.
    Value(#[schemars(extend("exclusiveMinimum" = 0))] f64),
}

/// Stops when a validation metric no longer improves.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct EarlyStopping {
    /// Epochs to wait for an improvement.
    #[schemars(range(min = 1))]
    pub patience: u32,
    /// The metric to watch. Left out, that of `train.monitor`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metric: Option<Metric>,
    /// The least change that counts as an improvement.
    #[schemars(range(min = 0))]
    pub min_delta: f64,
}

impl Default for EarlyStopping {
    fn default() -> Self {
        Self { patience: 10, metric: None, min_delta: 0.0 }
    }
}
