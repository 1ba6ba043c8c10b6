//! The `task` section. This is the one file of the compiler that lists tasks.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Alignment, ChronologicalSplit, Decoder, Forecast, GraphTime, Head, HeadLoss, HeadRows, HeadWidth,
    LinkPrediction, Metric, OneOrMany, SnapshotForecast, SnapshotLinkPrediction, TemporalLinkPrediction,
    WindowShape,
};

/// What to predict.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Task {
    /// A class, or several, for each node.
    NodeClassification(Classification),
    /// One or more numbers for each node.
    NodeRegression(Regression),
    /// A class, or several, for each graph of a collection.
    GraphClassification(Classification),
    /// One or more numbers for each graph of a collection.
    GraphRegression(Regression),
    /// A class, or several, for each row of the edge table.
    EdgeClassification(Classification),
    /// One or more numbers for each row of the edge table.
    EdgeRegression(Regression),
    /// Whether two nodes are linked. Held-out edges carry no message.
    LinkPrediction(LinkPrediction),
    /// Which node of one graph is which node of another, learned without any known pair.
    Alignment(Alignment),
    /// Who meets whom next. Each row of the edge table is an event, and is scored from earlier ones.
    TemporalLinkPrediction(TemporalLinkPrediction),
    /// A class, or several, for the source of each event at its time. The label is the event's, or else the node's.
    TemporalNodeClassification(Classification),
    /// The links of the next snapshot, against sampled pairs.
    SnapshotLinkPrediction(SnapshotLinkPrediction),
    /// Every pair of nodes in the next snapshots, at any times.
    SnapshotForecast(SnapshotForecast),
    /// A class, or several, for each node, from all the snapshots.
    SnapshotNodeClassification(Classification),
    /// Each node's next readings in a series.
    Forecast(Forecast),
    /// An embedding of each node, trained by the model's own `add_loss` terms. A linear probe scores it if there are labels.
    NodeEmbedding(NodeEmbedding),
}

/// A task's settings, whatever its rows are.
#[derive(Clone, Copy)]
pub enum TaskSettings<'a> {
    Classes(&'a Classification),
    Numbers(&'a Regression),
    Links(&'a LinkPrediction),
    Matches(&'a Alignment),
    Events(&'a TemporalLinkPrediction),
    NextLinks(&'a SnapshotLinkPrediction),
    NextGraphs(&'a SnapshotForecast),
    Readings(&'a Forecast),
    Embeddings(&'a NodeEmbedding),
}

impl Task {
    /// The name in a spec.
    pub fn name(&self) -> &'static str {
        match self {
            Self::NodeClassification(_) => "node_classification",
            Self::NodeRegression(_) => "node_regression",
            Self::GraphClassification(_) => "graph_classification",
            Self::GraphRegression(_) => "graph_regression",
            Self::EdgeClassification(_) => "edge_classification",
            Self::EdgeRegression(_) => "edge_regression",
            Self::LinkPrediction(_) => "link_prediction",
            Self::Alignment(_) => "alignment",
            Self::TemporalLinkPrediction(_) => "temporal_link_prediction",
            Self::TemporalNodeClassification(_) => "temporal_node_classification",
            Self::SnapshotLinkPrediction(_) => "snapshot_link_prediction",
            Self::SnapshotForecast(_) => "snapshot_forecast",
            Self::SnapshotNodeClassification(_) => "snapshot_node_classification",
            Self::Forecast(_) => "forecast",
            Self::NodeEmbedding(_) => "node_embedding",
        }
    }

    pub fn objective(&self) -> TaskSettings<'_> {
        match self {
            Self::NodeClassification(task)
            | Self::GraphClassification(task)
            | Self::EdgeClassification(task)
            | Self::SnapshotNodeClassification(task)
            | Self::TemporalNodeClassification(task) => TaskSettings::Classes(task),
            Self::NodeRegression(task) | Self::GraphRegression(task) | Self::EdgeRegression(task) => {
                TaskSettings::Numbers(task)
            }
            Self::LinkPrediction(task) => TaskSettings::Links(task),
            Self::Alignment(task) => TaskSettings::Matches(task),
            Self::TemporalLinkPrediction(task) => TaskSettings::Events(task),
            Self::SnapshotLinkPrediction(task) => TaskSettings::NextLinks(task),
            Self::SnapshotForecast(task) => TaskSettings::NextGraphs(task),
            Self::Forecast(task) => TaskSettings::Readings(task),
            Self::NodeEmbedding(task) => TaskSettings::Embeddings(task),
        }
    }

    /// What the model must give, and the loss that trains it.
    pub fn heads(&self) -> Vec<Head<'_>> {
        use HeadRows::{Graphs, Nodes, Pairs};
        let link = |loss| Head {
            width: HeadWidth::Fixed(1),
            decoder: Some(Decoder::Dot),
            ..Head::new(Pairs, HeadLoss::Link(loss))
        };
        let head = match self {
            Self::NodeClassification(task) => Head::new(Nodes, HeadLoss::Classification(task)),
            Self::NodeRegression(task) => Head::new(Nodes, HeadLoss::Regression(task.loss)),
            Self::GraphClassification(task) => Head::new(Graphs, HeadLoss::Classification(task)),
            Self::GraphRegression(task) => Head::new(Graphs, HeadLoss::Regression(task.loss)),
            Self::EdgeClassification(task) => Head::new(Pairs, HeadLoss::Classification(task)),
            Self::EdgeRegression(task) => Head::new(Pairs, HeadLoss::Regression(task.loss)),
            Self::LinkPrediction(task) => link(task.loss),
            Self::Alignment(task) => {
                Head { width: HeadWidth::Any, ..Head::new(Nodes, HeadLoss::Reconstruction(&task.maps)) }
            }
            Self::TemporalLinkPrediction(task) => link(task.loss),
            Self::TemporalNodeClassification(task) => {
                Head { decoder: Some(Decoder::Source), ..Head::new(Pairs, HeadLoss::Classification(task)) }
            }
            Self::SnapshotLinkPrediction(task) => link(task.loss),
            Self::SnapshotForecast(task) => Head {
                width: HeadWidth::PerNode(task.horizon as usize),
                masked: true,
                ..Head::new(Nodes, HeadLoss::Adjacency { link_weight: task.link_weight })
            },
            Self::SnapshotNodeClassification(task) => {
                Head { masked: true, ..Head::new(Nodes, HeadLoss::Classification(task)) }
            }
            Self::Forecast(task) => Head {
                width: HeadWidth::Fixed(task.horizon as usize),
                masked: true,
                ..Head::new(Nodes, HeadLoss::Regression(task.loss))
            },
            Self::NodeEmbedding(_) => Head { width: HeadWidth::Any, ..Head::new(Nodes, HeadLoss::ModelOnly) },
        };
        vec![Head { labels: self.labels(), ..head }]
    }

    /// How the task's graph changes over time.
    pub fn graph_time(&self) -> GraphTime {
        let windows =
            |length, horizon, is_series| GraphTime::Windows(WindowShape { length, horizon, is_series });
        match self {
            Self::TemporalLinkPrediction(_) | Self::TemporalNodeClassification(_) => GraphTime::Events,
            Self::SnapshotLinkPrediction(task) => windows(Some(task.window), 1, false),
            Self::SnapshotForecast(task) => windows(Some(task.window), task.horizon, false),
            Self::SnapshotNodeClassification(_) => windows(None, 0, false),
            Self::Forecast(task) => windows(Some(task.window), task.horizon, true),
            _ => GraphTime::Static,
        }
    }

    /// The name of the task that predicts the same thing on a stream of events.
    pub(crate) fn temporal_counterpart(&self) -> Option<&'static str> {
        match self {
            Self::LinkPrediction(_) => Some("temporal_link_prediction"),
            Self::NodeClassification(_) => Some("temporal_node_classification"),
            _ => None,
        }
    }

    /// Whether the task reads the nodes' types even if the model does not. Negative samples keep the types of a
    /// link's ends, and an alignment has a rule of its own for types.
    pub(crate) fn reads_node_types(&self) -> bool {
        matches!(self, Self::LinkPrediction(_) | Self::Alignment(_)) || self.node_type().is_some()
    }

    /// One task for each kind of row. They stand in for a task that could not be read, so that the model is still checked.
    pub(crate) fn placeholders() -> [Self; 3] {
        [Self::NodeClassification, Self::GraphClassification, Self::EdgeClassification]
            .map(|task| task(Classification::default()))
    }

    /// The metrics that some task reports for each step of its horizon.
    pub(crate) fn all_metrics_by_step() -> Vec<Metric> {
        let forecasts = [Self::Forecast(Default::default()), Self::SnapshotForecast(Default::default())];
        forecasts.iter().flat_map(Self::metrics_by_step).copied().collect()
    }

    pub fn alignment(&self) -> Option<&Alignment> {
        if let Self::Alignment(task) = self { Some(task) } else { None }
    }

    /// The columns to predict.
    pub fn labels(&self) -> &[String] {
        match self.objective() {
            TaskSettings::Classes(task) => task.label.as_slice(),
            TaskSettings::Numbers(task) => task.label.as_slice(),
            TaskSettings::Links(task) => task.label.as_slice(),
            TaskSettings::Embeddings(task) => task.label.as_ref().map_or(&[], OneOrMany::as_slice),
            _ => &[],
        }
    }

    /// The label values that mean "no label", if the spec lists them.
    pub fn unlabelled(&self) -> Option<&[LabelValue]> {
        match self.objective() {
            TaskSettings::Classes(task) => task.unlabelled.as_deref(),
            TaskSettings::Numbers(task) => task.unlabelled.as_deref(),
            _ => None,
        }
    }

    /// The one type of node that the task is about, if it names one.
    pub fn node_type(&self) -> Option<&str> {
        match self.objective() {
            TaskSettings::Classes(task) => task.node_type.as_deref(),
            TaskSettings::Numbers(task) => task.node_type.as_deref(),
            _ => None,
        }
    }

    /// The one type of edge that the task is about, if it names one.
    pub fn relation(&self) -> Option<&str> {
        match self.objective() {
            TaskSettings::Classes(task) => task.relation.as_deref(),
            TaskSettings::Numbers(task) => task.relation.as_deref(),
            TaskSettings::Links(task) => task.relation.as_deref(),
            _ => None,
        }
    }

    pub fn split(&self) -> Option<&Split> {
        match self.objective() {
            TaskSettings::Classes(task) => task.split.as_ref(),
            TaskSettings::Numbers(task) => task.split.as_ref(),
            TaskSettings::Links(task) => task.split.as_ref(),
            TaskSettings::Events(task) => task.split.as_ref(),
            TaskSettings::NextLinks(task) => task.split.as_ref(),
            TaskSettings::NextGraphs(task) => task.split.as_ref(),
            TaskSettings::Readings(task) => task.split.as_ref(),
            TaskSettings::Embeddings(task) => task.split.as_ref(),
            TaskSettings::Matches(_) => None,
        }
    }

    /// The `split` key, for a task that has one.
    pub fn split_mut(&mut self) -> Option<&mut Option<Split>> {
        Some(match self {
            Self::NodeClassification(task)
            | Self::GraphClassification(task)
            | Self::EdgeClassification(task)
            | Self::SnapshotNodeClassification(task)
            | Self::TemporalNodeClassification(task) => &mut task.split,
            Self::NodeRegression(task) | Self::GraphRegression(task) | Self::EdgeRegression(task) => {
                &mut task.split
            }
            Self::LinkPrediction(task) => &mut task.split,
            Self::TemporalLinkPrediction(task) => &mut task.split,
            Self::SnapshotLinkPrediction(task) => &mut task.split,
            Self::SnapshotForecast(task) => &mut task.split,
            Self::Forecast(task) => &mut task.split,
            Self::NodeEmbedding(task) => &mut task.split,
            Self::Alignment(_) => return None,
        })
    }

    /// The metrics that a forecast also has for each step of its horizon, as `mae@3`.
    pub fn metrics_by_step(&self) -> &'static [Metric] {
        match self {
            Self::Forecast(_) => &[Metric::Mae, Metric::Rmse, Metric::Mape, Metric::Rse, Metric::Corr],
            Self::SnapshotForecast(_) => &[Metric::Auc, Metric::Ap],
            _ => &[],
        }
    }

    /// The metrics that this task has.
    pub fn metrics(&self) -> &'static [Metric] {
        use Metric::*;
        match self.objective() {
            TaskSettings::Classes(_) => &[Accuracy, F1, Auc, Ap, Loss],
            TaskSettings::Numbers(_) => &[Mae, Rmse, Mape, Loss],
            TaskSettings::Readings(_) => &[Mae, Rmse, Mape, ScaledMape, Rse, Corr, Loss],
            TaskSettings::NextLinks(_) | TaskSettings::NextGraphs(_) => &[Auc, Ap, Loss],
            TaskSettings::Links(_) => &[Auc, Ap, Mrr, Hits1, Hits3, Hits10, Hits20, Hits50, Hits100, Loss],
            TaskSettings::Events(_) => &[
                Ap, Auc, BatchAp, BatchAuc, NewAp, NewAuc, Mrr, Hits1, Hits3, Hits10, Hits20, Hits50,
                Hits100, Loss,
            ],
            TaskSettings::Matches(_) => &[Accuracy, Mrr, Hits1, Hits5, Hits10, Hits50, OptimisticHits1],
            TaskSettings::Embeddings(_) => &[Accuracy, F1],
        }
    }
}

/// Settings of a classification task.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Classification {
    /// The label column. A column of 0/1 lists, or several 0/1 columns, makes the task multi-label.
    pub label: OneOrMany<String>,
    /// For a task on nodes: the one type of node that is trained on, scored and predicted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node_type: Option<String>,
    /// For a task on edges: the one type of edge that is trained on, scored and predicted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub relation: Option<String>,
    /// The label values that mean "no label", as an empty cell does. Left out: `NA`, `null` and the like in a text table.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 1000))]
    pub unlabelled: Option<Vec<LabelValue>>,
    /// Which rows train, validate and test. Left out: the column `split`, else `split_0`, else `random`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub split: Option<Split>,
    /// Left out: `cross_entropy`, or `binary_cross_entropy` when multi-label.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loss: Option<ClassLoss>,
    /// Weights of the classes in the loss; when multi-label, of each label's positive rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub class_weights: Option<ClassWeights>,
    /// The share of each target that is spread evenly over all classes.
    #[schemars(range(min = 0, max = 1))]
    pub label_smoothing: f64,
}

impl Default for Classification {
    fn default() -> Self {
        Self {
            label: OneOrMany::One("label".into()),
            node_type: None,
            relation: None,
            unlabelled: None,
            split: None,
            loss: None,
            class_weights: None,
            label_smoothing: 0.0,
        }
    }
}

/// Settings of a regression task.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Regression {
    /// The column, or columns, of numbers or lists of numbers to predict.
    pub label: OneOrMany<String>,
    /// For a task on nodes: the one type of node that is trained on, scored and predicted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node_type: Option<String>,
    /// For a task on edges: the one type of edge that is trained on, scored and predicted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub relation: Option<String>,
    /// The label values that mean "no label", as an empty cell does. Left out: `NA`, `null` and the like in a text table.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 1000))]
    pub unlabelled: Option<Vec<LabelValue>>,
    /// Which rows train, validate and test. Left out: the column `split`, else `split_0`, else `random`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub split: Option<Split>,
    /// The loss to minimise.
    pub loss: RegressionLoss,
    /// How the loss sees each target, as fitted on the training rows. Predictions and the other metrics stay in the
    /// data's own units. Left out, `none`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scale: Option<TargetScale>,
}

/// How regression targets are scaled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum TargetScale {
    /// The training rows get mean 0 and deviation 1.
    Standard,
    /// The training rows span 0 to 1.
    MinMax,
    /// As stored.
    None,
}

impl Default for Regression {
    fn default() -> Self {
        Self {
            label: OneOrMany::One("label".into()),
            node_type: None,
            relation: None,
            unlabelled: None,
            split: None,
            loss: RegressionLoss::Mse,
            scale: None,
        }
    }
}

/// Settings of self-supervised node embeddings. The model trains on every node, and never sees a label.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct NodeEmbedding {
    /// The class column that a linear probe predicts from the embeddings. Left out: `label`, if the data has it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<OneOrMany<String>>,
    /// Which labelled nodes train, validate and test the probe. Left out: the column `split`, else `split_0`, else `random`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub split: Option<Split>,
}

/// A value of a label column.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum LabelValue {
    Text(String),
    Number(f64),
    Boolean(bool),
}

impl std::fmt::Display for LabelValue {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Text(text) => text.fmt(f),
            Self::Number(number) => number.fmt(f),
            Self::Boolean(truth) => truth.fmt(f),
        }
    }
}

/// A loss for classes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ClassLoss {
    /// Softmax over the outputs.
    CrossEntropy,
    /// A sigmoid on each output.
    BinaryCrossEntropy,
    /// Cross-entropy scaled by (1 - p)², which plays down easy rows.
    Focal,
}

/// A loss for numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum RegressionLoss {
    /// Mean squared error.
    Mse,
    /// Mean absolute error.
    Mae,
    /// Squared up to an error of 1, and linear beyond.
    Huber,
}

/// `balanced`, or one weight for each class in sorted order.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum ClassWeights {
    Balanced(BalancedKeyword),
    Given(#[schemars(length(min = 1), inner(range(min = 0)))] Vec<f64>),
}

/// Weights inverse to the classes' shares of the training rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Balanced")]
#[serde(rename_all = "snake_case")]
pub enum BalancedKeyword {
    Balanced,
}

/// A column of `train`, `val` and `test`; a list of such columns, for one run each; or a drawn split.
/// `random`, `kfold` or `chronological` alone is that split with its defaults, unless a column has the name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Split {
    Columns(OneOrMany<String>),
    Drawn(DrawnSplit),
}

impl Split {
    /// The drawn split that a bare word stands for where no column has that name.
    pub fn drawn_by_name(&self) -> Option<DrawnSplit> {
        let Self::Columns(OneOrMany::One(word)) = self else { return None };
        match word.as_str() {
            "random" => Some(DrawnSplit::Random(RandomSplit::default())),
            "holdout" => Some(DrawnSplit::Holdout(Holdout::default())),
            "kfold" => Some(DrawnSplit::Kfold(KFold::default())),
            "chronological" => Some(DrawnSplit::Chronological(ChronologicalSplit::default())),
            _ => None,
        }
    }

    /// Why a task cannot be split in this way, and what to do, if it cannot.
    pub fn obstacle(&self, task: &Task) -> Option<(&'static str, &'static str)> {
        let is_by_time = matches!(self, Self::Drawn(DrawnSplit::Chronological(_)));
        Some(match task.graph_time() {
            GraphTime::Windows(WindowShape { length: None, .. }) if is_by_time => {
                ("a node has one label for all the snapshots", "split the nodes, as with `random`")
            }
            GraphTime::Windows(WindowShape { length: Some(_), is_series: false, .. }) if !is_by_time => {
                ("this split would train on the future", "use `chronological`")
            }
            GraphTime::Events if !is_by_time && matches!(self, Self::Drawn(_)) => {
                ("a random split would train on the future", "use `chronological`")
            }
            GraphTime::Static if is_by_time => (
                "`chronological` needs a task with time",
                "use one such as `temporal_link_prediction` or `forecast`",
            ),
            _ => return None,
        })
    }
}

/// A split drawn from the labelled rows. At random, classes keep their shares.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum DrawnSplit {
    /// One random split.
    Random(RandomSplit),
    /// Cross-validation: one run for each fold, which is its test set.
    Kfold(KFold),
    /// For events and steps: by time.
    Chronological(ChronologicalSplit),
    /// The data's own split, with some of its training rows moved to validation.
    Holdout(Holdout),
}

/// Draws validation rows from the training rows of a column. Those that it marks `val` stay.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Holdout {
    /// The column that marks the training and the test rows.
    pub column: String,
    /// The share of its training rows that validate.
    #[schemars(extend("exclusiveMinimum" = 0, "exclusiveMaximum" = 1))]
    pub val: f64,
    /// The draw's own seed.
    pub seed: u64,
}

impl Default for Holdout {
    fn default() -> Self {
        Self { column: "split".into(), val: 0.2, seed: 0 }
    }
}

/// One random split.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RandomSplit {
    /// The share of rows that train.
    #[schemars(range(max = 1), extend("exclusiveMinimum" = 0))]
    pub train: f64,
    /// The share of rows that validate.
    #[schemars(range(min = 0, max = 1))]
    pub val: f64,
    /// The share of rows that test. Left out, the rest.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = 1))]
    pub test: Option<f64>,
    /// The split's own seed.
    pub seed: u64,
    /// Draws this many splits, with the seeds from `seed` on, for one run each.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 1000))]
    pub repeats: Option<u32>,
}

impl Default for RandomSplit {
    fn default() -> Self {
        Self { train: 0.6, val: 0.2, test: None, seed: 0, repeats: None }
    }
}

/// Cross-validation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct KFold {
    /// The number of folds.
    #[schemars(range(min = 2, max = 1000))]
    pub folds: u32,
    /// The share of the rows outside the test fold that validate.
    #[schemars(range(min = 0), extend("exclusiveMaximum" = 1))]
    pub val: f64,
    /// The split's own seed.
    pub seed: u64,
}

impl Default for KFold {
    fn default() -> Self {
        Self { folds: 10, val: 0.1, seed: 0 }
    }
}
