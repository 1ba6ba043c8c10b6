//! Describes a [`Plan`] to people and to tools.
//!
//! An [`Explanation`] is the plan put into words and figures. Its JSON is that structure itself, and the
//! other formats are views of it, so they cannot disagree.

mod dot;
mod fusion;
mod layers;
mod profile;
mod steps;
mod storage;
mod svg;
#[cfg(test)]
mod tests;
mod text;

use gnnc_dsl::spec::{HeadLoss, HeadRows, LayerUse};
use petgraph::visit::EdgeRef;
use serde::Serialize;

use crate::distribute::DistributedEstimate;
use crate::head::head_of;
use crate::words;
use crate::{GraphSize, LoaderSettings, MemoryEstimate, PassDecision, Plan, RunPhase, WorkEstimate};
use steps::StepSummary;
use storage::StorageExplanation;

pub use self::profile::KernelTimes;

/// The version of the JSON form.
const VERSION: u32 = 1;

/// The description of a plan that `gnnc explain` prints as text, JSON or a picture.
#[derive(Clone, Debug, Serialize)]
pub struct Explanation {
    format: &'static str,
    version: u32,
    data: DataSummary,
    task: TaskSummary,
    training: TrainingSummary,
    model: ModelSummary,
    approximate: Vec<&'static str>,
    passes: Vec<PassDecision>,
    loading: LoaderSettings,
    steps: Vec<StepSummary>,
    flows: Vec<DagEdge>,
    work: WorkByPhase,
    memory: PeakMemorySummary,
    #[serde(skip_serializing_if = "Option::is_none")]
    storage: Option<StorageExplanation>,
    #[serde(skip_serializing_if = "Option::is_none")]
    distribution: Option<DistributedEstimate>,
    #[serde(skip)]
    is_layered: bool,
    notes: Vec<String>,
}

/// The data set's part of an explanation.
#[derive(Clone, Debug, Serialize)]
struct DataSummary {
    source: String,
    #[serde(flatten)]
    extent: GraphSize,
    features: usize,
    /// The number of non-zero features, if they are stored sparse.
    feature_entries: Option<usize>,
}

/// The task's part of an explanation.
#[derive(Clone, Debug, Serialize)]
struct TaskSummary {
    name: &'static str,
    labels: Vec<String>,
    outputs: usize,
    #[serde(skip)]
    rows: HeadRows,
}

/// The training schedule's part of an explanation.
#[derive(Clone, Debug, Serialize)]
struct TrainingSummary {
    epochs: u32,
    steps_per_epoch: usize,
    batch: String,
}

/// The model's part of an explanation.
#[derive(Clone, Debug, Serialize)]
struct ModelSummary {
    /// The count of learned numbers.
    parameters: usize,
    layers: Vec<LayerSummary>,
}

/// One entry of `model`.
#[derive(Clone, Debug, Serialize)]
struct LayerSummary {
    /// The call as the spec has it, such as `gcn: {out: 16}`.
    call: String,
    /// Whether the spec defines the layer, rather than the library.
    custom: bool,
    parameters: Vec<ParameterSummary>,
}

/// One learned tensor of a layer.
#[derive(Clone, Debug, Serialize)]
struct ParameterSummary {
    name: String,
    shape: Vec<usize>,
    learned: bool,
}

/// An edge of the DAG, between positions in `steps`.
#[derive(Clone, Debug, Serialize)]
struct DagEdge {
    from: usize,
    to: usize,
    carries: Vec<String>,
}

/// The estimated work of each phase.
#[derive(Clone, Copy, Debug, Serialize)]
struct WorkByPhase {
    prepare: TimedWork,
    epoch: TimedWork,
    evaluation: TimedWork,
}

/// Some estimated work, and the time that it takes.
#[derive(Clone, Copy, Debug, Serialize)]
struct TimedWork {
    #[serde(flatten)]
    work: WorkEstimate,
    seconds: f64,
}

/// The estimated peak of memory, and its parts.
#[derive(Clone, Copy, Debug, Serialize)]
struct PeakMemorySummary {
    total: u64,
    budget: Option<u64>,
    #[serde(flatten)]
    parts: MemoryEstimate,
}

impl Explanation {
    /// Describes `plan`. `notes` are extra sentences about things that the planner cannot know. With
    /// `listings`, each kernel comes with its instructions.
    pub fn new(plan: &Plan, notes: Vec<String>, listings: bool) -> Self {
        let Plan { spec, statistics, memory, .. } = plan;
        let dag = plan.dag();
        let work = |phase| -> WorkEstimate {
            dag.node_weights().filter(|step| step.phase == phase).filter_map(|step| step.work).sum()
        };
        // A large collection is evaluated a piece at a time.
        let pieces = statistics.held().nodes as f64 / statistics.evaluation.nodes.max(1) as f64;
        let flows = dag.edge_references().map(|edge| DagEdge {
            from: edge.source().index(),
            to: edge.target().index(),
            carries: edge.weight().clone(),
        });
        let head = head_of(spec);
        Self {
            format: "gnnc-explain",
            version: VERSION,
            data: DataSummary {
                source: steps::source(&spec.dataset),
                extent: statistics.whole,
                features: statistics.widths.features,
                feature_entries: statistics.feature_entries,
            },
            task: TaskSummary {
                name: spec.task.name(),
                labels: head.labels.to_vec(),
                outputs: match head.loss {
                    HeadLoss::ModelOnly => plan.layout.catalog[plan.results.outputs].width,
                    _ => statistics.widths.outputs,
                },
                rows: head.rows,
            },
            training: TrainingSummary {
                epochs: spec.train.epochs,
                steps_per_epoch: statistics.batches,
                batch: steps::batch(plan),
            },
            model: ModelSummary::of(plan),
            approximate: plan.approximations(),
            passes: plan.decisions.clone(),
            loading: plan.loading,
            steps: dag.node_weights().map(|step| StepSummary::describe(step, plan, listings)).collect(),
            flows: flows.collect(),
            work: WorkByPhase {
                prepare: work(RunPhase::Prepare).into(),
                epoch: (work(RunPhase::Train) * statistics.batches as f64).into(),
                evaluation: (work(RunPhase::Evaluate) * pieces).into(),
            },
            memory: PeakMemorySummary {
                total: memory.total(),
                budget: spec.run.memory.map(|budget| budget.0),
                parts: *memory,
            },
            storage: StorageExplanation::of(plan),
            distribution: plan.forecast(),
            is_layered: !plan.layers.is_empty(),
            notes,
        }
    }

    pub fn to_text(&self) -> String {
        text::render(self)
    }

    pub fn to_json(&self) -> serde_json::Value {
        serde_json::json!(self)
    }

    /// The DAG, for Graphviz.
    pub fn to_dot(&self) -> String {
        dot::render(self)
    }

    /// The DAG, as a picture that needs no other file.
    pub fn to_svg(&self) -> String {
        svg::render(self)
    }

    /// The steps grouped by phase, each group with the index of its first step.
    fn phases(&self) -> impl Iterator<Item = (usize, &[StepSummary])> {
        self.steps.chunk_by(|a, b| a.phase == b.phase).scan(0, |next, steps| {
            let first = std::mem::replace(next, *next + steps.len());
            Some((first, steps))
        })
    }

    fn heading(&self, phase: RunPhase) -> String {
        match (phase, self.training.steps_per_epoch) {
            (RunPhase::Prepare, _) => "Prepare, once".into(),
            (RunPhase::Train, 1) => "Train, once an epoch".into(),
            (RunPhase::Train, steps) => format!("Train, {} times an epoch", words::grouped(steps)),
            (RunPhase::Evaluate, _) if let Some(disk) = self.loading.disk => {
                format!(
                    "Evaluate, a layer at a time, in pieces of {}",
                    words::counted(disk.piece.nodes, "node")
                )
            }
            (RunPhase::Evaluate, _) if self.is_layered => "Evaluate, a layer at a time, in pieces".into(),
            (RunPhase::Evaluate, _) => "Evaluate".into(),
            (RunPhase::Decode, _) => "Score pairs, a chunk at a time".into(),
        }
    }

    /// One line that says which experiment this is.
    fn title(&self) -> String {
        format!("{} on {}", self.task.name, self.data.source)
    }
}

impl ModelSummary {
    fn of(plan: &Plan) -> Self {
        let describe = |call: &LayerUse| {
            let call = serde_json::json!(call);
            let name = call.as_str().or_else(|| Some(call.as_object()?.keys().next()?));
            let custom = name.is_some_and(|name| plan.spec.layers.contains_key(name));
            LayerSummary { call: words::entries(&call), custom, parameters: Vec::new() }
        };
        let mut model = Self { parameters: 0, layers: plan.spec.model.iter().map(describe).collect() };
        for crate::Parameter { name, shape, learned, .. } in &plan.parameters {
            model.parameters += if *learned { shape.iter().product() } else { 0 };
            let position = name.split('.').next().and_then(|position| position.parse::<usize>().ok());
            if let Some(layer) = position.and_then(|position| model.layers.get_mut(position)) {
                layer.parameters.push(ParameterSummary {
                    name: name.clone(),
                    shape: shape.clone(),
                    learned: *learned,
                });
            }
        }
        model
    }
}

impl From<WorkEstimate> for TimedWork {
    fn from(work: WorkEstimate) -> Self {
        Self { work, seconds: work.seconds() }
    }
}
