//! Applies a trained model, to the data that it was trained on or to other data.

use std::sync::Arc;

use gnnc_dsl::Document;
use gnnc_dsl::spec::{Pass, PassSelection, Sampler, Spec};
use gnnc_planner::EvaluationOutput;
use gnnc_store::quantize::Quantizer;
use gnnc_store::{OutputTable, Split};

use super::{Experiment, GraphStatistics, compile_on, on_chosen_device, statistics};
use crate::batch::SharedAggregates;
use crate::context::{Context, Device, refusal_of_device};
use crate::error::{Error, Result};
use crate::graph::in_memory_or_on_disk;
use crate::infer::{LoadedModel, PlannedData};
use crate::state::{SavedModel, Signature};
use crate::task::{self, OutputKind, PredictQuery, TaskData, check_request};

/// The model, the data and the kind of output for a [`Predictor`].
#[derive(Clone)]
#[non_exhaustive]
pub struct PredictRequest {
    /// The run's spec, naming the data to apply the model to.
    pub document: Document,
    pub model: SavedModel,
    /// The run's index among the runs of its spec, which determines its split and its seed.
    pub number: usize,
    /// The hash of the training data, if `document` still names that.
    pub data_hash: Option<String>,
    pub output: OutputKind,
    /// The times to make a whole-graph forecast for. Empty for its own horizon.
    pub times: Vec<String>,
    /// The types of link to suggest, each a type of edge or two types of node as `person:firm`. Empty for those that
    /// the run predicted.
    pub link_types: Vec<String>,
}

impl PredictRequest {
    pub fn new(document: Document, model: SavedModel, number: usize) -> Self {
        let (times, link_types) = Default::default();
        Self { document, model, number, data_hash: None, output: OutputKind::Predictions, times, link_types }
    }

    /// The number of the run's split, and its seed.
    pub(super) fn split_and_seed(&self) -> (usize, u64) {
        let seeds = self.document.spec.train.seed.as_slice();
        (self.number / seeds.len(), seeds[self.number % seeds.len()])
    }

    pub(super) fn query(&self) -> Result<PredictQuery> {
        let Self { model, output, times, link_types, .. } = self.clone();
        Ok(PredictQuery { signature: Signature::load(&model)?, output, times, link_types, model })
    }
}

/// A trained model with its data loaded and its plan compiled, which can be applied any number of times.
pub struct Predictor {
    model: LoadedModel,
    query: PredictQuery,
    notes: Vec<String>,
}

impl Predictor {
    pub fn new(mut request: PredictRequest, context: &Context) -> Result<Self> {
        let span = request.document.span_of("run.memory");
        let of_run = request.document.spec.run.memory.filter(|_| !span.in_override());
        match (Self::load(&request, context), of_run) {
            // The run's budget was set for other data, so only one that is given to `predict` can refuse it.
            (Err(Error::Spec(mistakes)), Some(budget)) if mistakes.iter().all(|it| it.span == span) => {
                request.document.spec.run.memory = None;
                let mut predictor = Self::load(&request, context)?;
                predictor.notes.push(format!(
                    "this needs more than the run's budget of {budget}, and ran without one; `--set run.memory=…` sets a budget"
                ));
                Ok(predictor)
            }
            (outcome, _) => outcome,
        }
    }

    /// What a user should know of the data, such as values that the run never saw.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    pub fn predict(&mut self) -> Result<OutputTable> {
        self.model.apply(|task, run, backend| task.predict(run, &self.query, backend))
    }

    fn load(request: &PredictRequest, context: &Context) -> Result<Self> {
        let document = &request.document;
        check_request(&document.spec.task, &request.output, &request.times, &request.link_types)?;
        let (mut predictor, note) =
            on_chosen_device(document, context, |device| Self::load_on(request, device, context))?;
        predictor.notes.splice(..0, note);
        Ok(predictor)
    }

    fn load_on(request: &PredictRequest, device: Device, context: &Context) -> Result<Self> {
        let document = &request.document;
        let (query, mut notes) = (device.on_host(|| request.query())?, Vec::new());
        let (planned, aggregates) = match device
            .on_host(|| plan_of_run(request, &query, &device, context, &mut notes))?
        {
            Some(of_run) => of_run,
            None => (plan_anew(request, &query, &device, context, &mut notes)?, SharedAggregates::default()),
        };
        device.check_memory(document, &planned.plan, false)?;
        let model = LoadedModel::new(planned, aggregates, request.split_and_seed().1, &query, &device)?;
        if let count @ 1.. = model.unseen_nodes {
            notes.push(format!("nodes that the model has no embedding for, and that get zeros: {count}"));
        }
        let TaskData { store, task } = &*model.planned.data;
        notes.extend(task.check_query(store, &query)?);
        Ok(Self { model, query, notes })
    }
}

/// Rebuilds the run's own plan, which reproduces its outputs exactly. None unless the request is for those outputs.
fn plan_of_run(
    request: &PredictRequest,
    query: &PredictQuery,
    device: &Device,
    context: &Context,
    notes: &mut Vec<String>,
) -> Result<Option<(PlannedData, SharedAggregates)>> {
    let is_as_evaluated = task::kind(&request.document.spec.task).predicts_as_evaluated
        && matches!(query.output, OutputKind::Predictions | OutputKind::Probabilities);
    let Some(hash) = request.data_hash.as_ref().filter(|_| is_as_evaluated) else { return Ok(None) };
    let experiment = match Experiment::on_device(request.document.clone(), device.clone(), context) {
        // A device that is too small to train the model may still apply it.
        Err(error) if refusal_of_device(&error, &request.document).is_some() => return Ok(None),
        planned => planned?,
    };
    let Some(fold) =
        experiment.folds.get(request.split_and_seed().0).filter(|_| experiment.data().hash == *hash)
    else {
        notes.push("the data has changed since the run".into());
        return Ok(None);
    };
    let (spec, signature) = (experiment.spec(), &query.signature);
    let fitted = fold.planned.data.fitted(spec, &fold.split, &context.cache)?;
    let rescaled = fitted.store.dataset.scaled_as(&signature.transforms, signature.time_schema().as_ref())?;
    let data = fitted.with_dataset(rescaled, spec, &context.cache)?;
    let aggregates = experiment.shared_aggregates(&data.store);
    Ok(Some((PlannedData { data, ..fold.planned.clone() }, aggregates)))
}

/// Loads the data as the run read its own, and plans for inference alone.
fn plan_anew(
    request: &PredictRequest,
    query: &PredictQuery,
    device: &Device,
    context: &Context,
    notes: &mut Vec<String>,
) -> Result<PlannedData> {
    let (mut document, signature) = (request.document.clone(), &query.signature);
    without_training(&mut document.spec);
    let adapt = task::kind(&document.spec.task).adapt_for_inference;
    adapt(&mut document.spec, request.split_and_seed().0, request.data_hash.is_none())?;
    let goal = match query.output {
        OutputKind::Embeddings { layers } => EvaluationOutput::Embeddings { layers },
        OutputKind::Graph => EvaluationOutput::Graph,
        _ => EvaluationOutput::Outputs,
    };
    let load_and_plan = |document: Document| {
        let (mut data, mut notes) = (TaskData::load_for(&document, context, Some(signature))?, Vec::new());
        if let Some(task) = data.task.for_inference(&document.spec, &mut data.store, query, &mut notes)? {
            data.task = task;
        }
        if document.spec.cache.quantize.is_some() {
            match Signature::code(&query.model, &data.store)? {
                Some(saved) => data.store.encode_by(Quantizer::Saved(&saved), &context.cache)?,
                None => data.store.quantize(&document, &context.cache)?,
            }
        }
        let statistics = statistics(&document.spec, &data, &Split::default())?;
        let survey = GraphStatistics::new(&document.spec, &data.store);
        let plan = compile_on(device, goal, &document, &data.store, (&statistics, &survey))?;
        Ok((data, plan, notes))
    };
    let (data, plan, of_task) = device.on_host(|| in_memory_or_on_disk(document, load_and_plan))?;
    let dataset = &data.store.dataset;
    notes.extend(of_task.into_iter().chain(data.store.note_on_unread_nodes()));
    notes.extend(dataset.notes().into_iter().chain(dataset.notes_on_ranges(&signature.schemas)));
    for (column, rows) in &dataset.unseen_categories {
        notes.push(format!(
            "nodes whose `{column}` is a category that the run never saw, and gets zeros: {rows}"
        ));
    }
    let (class_weights, target_scaling) =
        (vec![1.0; data.task.labels().width()], signature.target_scaling().cloned());
    Ok(PlannedData { data: Arc::new(data), plan, class_weights, target_scaling })
}

/// Drops the settings that are valid or worthwhile only during training.
fn without_training(spec: &mut Spec) {
    let may_use_disk =
        spec.disk_obstacle().is_none() && (spec.run.memory.is_some() || spec.cache.disk.is_some());
    match &mut spec.sampler {
        // The sampler draws no batch, but keeping it lets the tables stay on disk.
        Some(Sampler::Neighbor(sampler)) if may_use_disk => sampler.buffer = None,
        Some(Sampler::Events(_)) => {}
        Some(Sampler::Windows(_)) => spec.dataset.attack = None,
        sampler => {
            *sampler = None;
            spec.cache.aggregate = false;
        }
    }
    // The budget then covers only the evaluation.
    spec.train.epochs = 0;
    spec.train.lazy.clear();
    // Nothing is read twice, so no row is worth keeping.
    spec.cache.disk.iter_mut().for_each(|disk| disk.resident = Some(0.0));
    let unwanted = [Pass::Hag, Pass::PruneRows, Pass::Hoist];
    spec.plan.force.retain(|pass| !unwanted.contains(pass));
    if let PassSelection::Some(disabled) = &mut spec.plan.disable {
        disabled.extend(unwanted);
    }
}
