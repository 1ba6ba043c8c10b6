//! Applies a trained model, to the data that it was trained on or to other data.

mod events;
mod saved;
pub(crate) mod state;
mod steps;

use std::path::Path;

use gnnc_backend::Backend;
use gnnc_dsl::Document;
use gnnc_dsl::spec::{ClassLoss, Objective, Pass, PassSelection, Sampler, Spec, Task};
use gnnc_planner::layout::Set;
use gnnc_planner::{Goal, Plan};
use gnnc_store::quantize::Recipe;
use gnnc_store::{Level, Sheet, Split};

pub(crate) use saved::Signature;

use crate::batch::{Assembler, Materials, SharedAggregates};
use crate::data::{Data, in_memory_or_on_disk};
use crate::device::Target;
use crate::evaluate::{EVALUATION_STEP, Evaluator, Layers, Outputs};
use crate::feature_store::FeatureStore;
use crate::pairs::suggest::{self, LinkKind};
use crate::sampler::whole;
use crate::survey::{GraphSurvey, statistics};
use crate::train::fixed_batch;
use crate::{Environment, Error, Experiment, alignment};

/// What to write for each row.
#[derive(Clone, Debug)]
pub enum Product {
    Predictions,
    Probabilities,
    /// The output of this many layers. Left out, what the model's last layer with parameters, or its decoder, reads.
    Embeddings {
        layers: Option<usize>,
    },
    /// The best `top` links that the graph lacks, from these nodes or from all.
    Links {
        top: usize,
        from: Option<Vec<String>>,
    },
    /// For a task on steps, a forecast from every window that has a truth to compare with.
    Backtest,
    /// The edges that the model has learned.
    Graph,
}

#[derive(Clone)]
pub struct Request<'a> {
    /// The run's spec, naming the data to apply the model to.
    pub document: Document,
    /// The folder that holds the model.
    pub folder: &'a Path,
    /// Its place among the runs of its spec.
    pub number: usize,
    /// The hash of the training data, if `document` still names that.
    pub data_hash: Option<&'a str>,
    pub product: Product,
    /// For a whole-graph forecast, the times to make it for. Empty for its own horizon.
    pub times: &'a [String],
}

pub struct Prediction {
    pub sheet: Sheet,
    pub notes: Vec<String>,
}

pub fn predict(request: Request, environment: &Environment) -> Result<Prediction, Error> {
    predict_links_of(&[], request, environment)
}

/// Like `predict`, but [`Product::Links`] suggests links of these types, and not those that the run predicted.
/// Each is a type of edge, or two types of node as `person:firm`.
pub fn predict_links_of(
    types: &[String],
    request: Request,
    environment: &Environment,
) -> Result<Prediction, Error> {
    let span = request.document.span_of("run.memory");
    let of_run = request.document.spec.run.memory.filter(|_| !span.in_override());
    match (apply_model(types, request.clone(), environment), of_run) {
        // The run's budget was set for other data, so only one that is given to `predict` can refuse it.
        (Err(Error::Spec(mistakes)), Some(budget)) if mistakes.iter().all(|it| it.span == span) => {
            let mut unlimited = request;
            unlimited.document.spec.run.memory = None;
            let mut prediction = apply_model(types, unlimited, environment)?;
            prediction.notes.push(format!(
                "this needs more than the run's budget of {budget}, and ran without one; `--set run.memory=…` sets a budget"
            ));
            Ok(prediction)
        }
        (outcome, _) => outcome,
    }
}

fn apply_model(types: &[String], request: Request, environment: &Environment) -> Result<Prediction, Error> {
    let Request { mut document, folder, number, data_hash, product, times } = request;
    if !types.is_empty()
        && !matches!((&product, &document.spec.task), (Product::Links { .. }, Task::LinkPrediction(_)))
    {
        let task = document.spec.task.name();
        return Err(Error::Call(format!(
            "only the suggestions of `link_prediction` have types, and this run is `{task}`"
        )));
    }
    check_product(&product, times, &document.spec)?;
    let (target, device_note) = Target::choose(&document, environment)?.accelerate(&document, environment)?;
    let (signature, mut notes) = (Signature::load(folder)?, Vec::from_iter(device_note));
    let seeds = document.spec.train.seed.as_slice();
    let (split, seed) = (number / seeds.len(), seeds[number % seeds.len()]);
    let original = document.clone();
    let apply = |materials: Materials, mut notes: Vec<String>| {
        target.check_room(&original, materials.plan, false)?;
        let (weights, unseen) = signature.weights(folder, materials.plan, materials.data)?;
        notes.extend(
            (unseen > 0)
                .then(|| format!("nodes that the model has no embedding for, and that get zeros: {unseen}")),
        );
        let kinds = match (&product, &original.spec.task) {
            (Product::Links { .. }, Task::LinkPrediction(_)) => {
                link_kinds(types, &signature, materials.data, &mut notes)?
            }
            _ => Vec::new(),
        };
        let mut backend = target.open(&materials.plan.layout.catalog)?;
        weights.upload(&materials.plan.parameters, &mut *backend)?;
        Ok(Prediction { sheet: make(&product, &kinds, folder, materials, seed, &mut *backend)?, notes })
    };

    // The run's own plan gives the run's own bits.
    if let (Some(hash), Product::Predictions | Product::Probabilities) =
        (data_hash.filter(|_| !document.spec.task.on_steps()), &product)
    {
        let experiment = Experiment::compile_for(document.clone(), target, environment)?;
        if let Some(trial) = experiment.trials.get(split).filter(|_| experiment.data().hash == hash) {
            let mut data = trial.data.for_split(experiment.spec(), &trial.split, &environment.cache)?;
            if let Some(dataset) =
                data.dataset.scaled_as(&signature.transforms, signature.precedent().as_ref())?
            {
                let data = data.to_mut();
                (data.features, data.dataset) = (FeatureStore::Plain(dataset.features.clone()), dataset);
                data.encode(experiment.spec(), &environment.cache)?;
            }
            let data = &*data;
            let aggregates = experiment.shared_aggregates(data);
            return apply(
                Materials {
                    plan: &trial.plan,
                    data,
                    class_weights: &trial.class_weights,
                    aggregates: &aggregates,
                },
                notes,
            );
        }
        notes.push("the data has changed since the run".into());
    }
    without_training(&mut document.spec);
    if let Task::Alignment(task) = &mut document.spec.task {
        alignment::for_applying(task, &document.spec.dataset, split, data_hash.is_none())?;
    }
    let goal = match product {
        Product::Embeddings { layers } => Goal::Embeddings { layers },
        Product::Graph => Goal::Graph,
        _ => Goal::Outputs,
    };
    let load_and_plan = |document: Document| {
        let mut data = Data::unlabelled(&document, &signature, &environment.cache)?;
        let note = state::follow(folder, &document, &mut data)?;
        steps::lay_out(&mut data, &signature, &product, times)?;
        if document.spec.cache.quantize.is_some() {
            match Signature::code(folder, &data)? {
                Some(saved) => data.encode_by(Recipe::Saved(&saved), &environment.cache)?,
                None => data.quantize(&document, &environment.cache)?,
            }
        }
        let statistics = statistics(&document.spec, &data, &Split::default())?;
        let plan =
            gnnc_planner::compile_for(goal, &document, &statistics, &GraphSurvey::new(&document.spec, &data));
        Ok((data, plan.map_err(|mistakes| Error::Spec(document.report(mistakes)))?, note))
    };
    let (data, plan, note) = target.on_host(|| in_memory_or_on_disk(document, load_and_plan))?;
    notes.extend(note.into_iter().chain(signature.notes_on_series(&data)).chain(data.note_on_unread_nodes()));
    notes.extend(data.dataset.notes().into_iter().chain(data.dataset.notes_on_ranges(&signature.schemas)));
    for (column, rows) in &data.dataset.unseen_categories {
        notes.push(format!(
            "nodes whose `{column}` is a category that the run never saw, and gets zeros: {rows}"
        ));
    }
    let (class_weights, aggregates) = (vec![1.0; data.labels.width()], SharedAggregates::default());
    apply(
        Materials { plan: &plan, data: &data, class_weights: &class_weights, aggregates: &aggregates },
        notes,
    )
}

/// The kinds of link to suggest: those of the `types` that were asked for, or else those that the run predicted.
fn link_kinds(
    types: &[String],
    signature: &Signature,
    data: &Data,
    notes: &mut Vec<String>,
) -> Result<Vec<LinkKind>, Error> {
    let predicted = signature.link_kinds().map_or_else(|| suggest::predicted_kinds(data), <[_]>::to_vec);
    if types.is_empty() {
        return Ok(predicted);
    }
    let is_predicted = |&(head, relation, tail): &LinkKind| {
        predicted.contains(&(head, relation, tail))
            || data.relations.is_none() && predicted.contains(&(tail, relation, head))
    };
    let mut kinds = Vec::new();
    for name in types {
        let own = suggest::kinds_named(data, name)?;
        if !own.iter().any(is_predicted) {
            notes.push(format!(
                "the run did not predict links of the type {name:?}, so their scores may mean little"
            ));
        }
        kinds.extend(own);
    }
    Ok(kinds)
}

fn check_product(product: &Product, times: &[String], spec: &Spec) -> Result<(), Error> {
    let refuse = |need: &str| Err(Error::Call(format!("{need}, and this run is `{}`", spec.task.name())));
    match (product, spec.task.objective()) {
        _ if !times.is_empty() && !matches!(spec.task, Task::SnapshotForecast(_)) => {
            refuse("only `snapshot_forecast` predicts at any time")
        }
        (Product::Backtest, _) if spec.task.window_and_horizon().1 == 0 => {
            refuse("only a forecast has a backtest")
        }
        (Product::Probabilities, Objective::Numbers(_) | Objective::Matches(_) | Objective::Readings(_)) => {
            Err(Error::Call(format!("`{}` has no probabilities", spec.task.name())))
        }
        (Product::Links { .. }, Objective::Classes(_) | Objective::Numbers(_) | Objective::Readings(_)) => {
            refuse("only link prediction suggests links")
        }
        _ => Ok(()),
    }
}

/// Drops the settings that only repay themselves, or only hold, over a training run.
fn without_training(spec: &mut Spec) {
    let may_use_disk =
        spec.disk_obstacle().is_none() && (spec.run.memory.is_some() || spec.cache.disk.is_some());
    match &mut spec.sampler {
        // It draws no batch, but lets tables stay on disk.
        Some(Sampler::Neighbor(sampler)) if may_use_disk => sampler.buffer = None,
        Some(Sampler::Events(_)) => {}
        Some(Sampler::Windows(_)) => spec.dataset.attack = None,
        sampler => {
            *sampler = spec.task.on_edges().then(|| Sampler::Edges(Default::default()));
            spec.cache.aggregate = false;
        }
    }
    // The budget then covers only the evaluation.
    spec.train.epochs = 0;
    // Nothing is read twice, so no row is worth keeping.
    spec.cache.disk.iter_mut().for_each(|disk| disk.resident = Some(0.0));
    let unwanted = [Pass::Hag, Pass::PruneRows, Pass::Hoist];
    spec.plan.force.retain(|pass| !unwanted.contains(pass));
    if let PassSelection::Some(disabled) = &mut spec.plan.disable {
        disabled.extend(unwanted);
    }
}

fn make(
    product: &Product,
    kinds: &[LinkKind],
    folder: &Path,
    materials: Materials,
    seed: u64,
    backend: &mut dyn Backend,
) -> Result<Sheet, Error> {
    let Materials { plan, data, .. } = materials;
    let step = gnnc_backend::Step { seed, number: EVALUATION_STEP };
    if let Some(windows) = &data.windows {
        return steps::make(product, materials, windows, step, backend);
    }
    if let Some(stream) = events::Continued::new(folder, materials, step, backend)? {
        return match stream.at_the_end(product, backend)? {
            Some(sheet) => Ok(sheet),
            None => sheet_of_rows(product, materials, stream.outputs(backend)?),
        };
    }
    if let Product::Embeddings { .. } = product {
        if let Some(layers) = Layers::new(materials, step, backend)? {
            let file = layers.run(backend)?[&plan.results.outputs].clone();
            let complete = move |sheet: Sheet, rows| {
                sheet.with_lists("embedding", file.read(rows)?, file.row_bytes() / 4, None)
            };
            return Ok(data.dataset.sheet(Level::Nodes)?.completed_by(complete));
        }
        let assembler = Assembler::new(materials, &[&plan.evaluate]);
        let (program, mut values) = (backend.load(&plan.evaluate.executable)?, Vec::new());
        backend.run(program, &assembler.assemble(&whole::sample(&assembler, &[]))?, step)?;
        backend.read(plan.results.outputs, &mut values)?;
        let table = &plan.layout.catalog[plan.results.outputs];
        let level = if plan.layout.set_role(table.set) == Set::Graphs { Level::Graphs } else { Level::Nodes };
        return Ok(data.dataset.sheet(level)?.with_lists("embedding", values, table.width, None)?);
    }
    let fixed = fixed_batch(materials, &[])?.batch;
    if data.level != Level::Graphs {
        let prepare = backend.load(&plan.prepare.executable)?;
        backend.run(prepare, &fixed, step)?;
    }
    let evaluator = Evaluator::new(materials, &fixed, &[], seed, backend)?;
    if let (Product::Links { top, from }, None) = (product, &data.alignment) {
        evaluator.encode(backend)?;
        return suggest::best_links(data, kinds, *top, from.as_deref(), |pairs| {
            evaluator.score(pairs, backend)
        });
    }
    sheet_of_rows(product, materials, evaluator.predict(backend)?)
}

fn sheet_of_rows(
    product: &Product,
    Materials { plan, data, .. }: Materials,
    outputs: Outputs,
) -> Result<Sheet, Error> {
    if !outputs.is_finite() {
        return Err(Error::Call("the model's outputs on this data are not finite".into()));
    }
    if let (Product::Links { top, from }, Some(alignment)) = (product, &data.alignment) {
        return alignment.candidates(&outputs.values, *top, from.as_deref(), &plan.spec);
    }
    Ok(match product {
        Product::Probabilities => {
            let by_sigmoid = takes_sigmoid(plan);
            outputs.sheet(data, move |sheet, labels, logits| {
                let chances = probabilities(logits, labels.width(), by_sigmoid);
                sheet
                    .with_lists("probability", chances, labels.width(), labels.class_names())?
                    .with_predictions(labels, logits)
            })?
        }
        _ => outputs.sheet(data, Sheet::with_outputs)?,
    })
}

/// Whether the loss took a sigmoid of the outputs, and not a softmax.
fn takes_sigmoid(plan: &Plan) -> bool {
    let is_binary = matches!(plan.spec.task.objective(), Objective::Classes(task) if task.loss == Some(ClassLoss::BinaryCrossEntropy));
    is_binary || !plan.statistics.widths.single_class
}

pub(crate) fn probabilities(logits: &[f32], width: usize, by_sigmoid: bool) -> Vec<f32> {
    if by_sigmoid {
        return logits.iter().map(|&logit| (1.0 / (1.0 + libm::exp(-f64::from(logit)))) as f32).collect();
    }
    let softmax = |row: &[f32]| {
        let peak = row.iter().copied().fold(f32::MIN, f32::max);
        let powers: Vec<f64> =
            row.iter().map(|&logit| libm::exp(f64::from(logit) - f64::from(peak))).collect();
        let total: f64 = powers.iter().sum();
        powers.into_iter().map(move |power| (power / total) as f32)
    };
    logits.chunks_exact(width).flat_map(softmax).collect()
}
