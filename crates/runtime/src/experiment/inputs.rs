//! The data of a spec, ready to plan for. The points of a sweep share whatever their keys leave alike.

use std::sync::Arc;

use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, Task};
use gnnc_planner::{Columns, columns_read};
use gnnc_store::{DerivedCache, Features, Split};
use serde_json::{Value as Json, json};

use super::Team;
use crate::data::{Data, TargetScaling};
use crate::{DataSummary, Error};

pub struct Inputs {
    pub summary: DataSummary,
    /// The task's, or its default.
    pub split: spec::Split,
    pub graphs: Vec<Graph>,
    /// As they were before quantising.
    pub original_features: Arc<Features>,
    /// The most memory that loading took, by estimate.
    loading_bytes: u64,
}

/// A graph, and the named splits that train on it.
pub struct Graph {
    pub data: Arc<Data>,
    pub splits: Vec<(String, Arc<Split>)>,
}

impl Inputs {
    pub fn new(document: &Document, data: Data, cache: &DerivedCache) -> Result<Self, Error> {
        let spec = &document.spec;
        let split = data.resolve_split(document)?;
        if let Some(task) = spec.task.alignment() {
            return Self::aligned(document, task, data, split, cache);
        }
        if let Some(windows) = &data.windows {
            let trials = windows.trials(document, &data, &split)?;
            let of_nodes = data.splits(&split)?;
            let graph =
                |(data, name, cases)| Graph { data: Arc::new(data), splits: vec![(name, Arc::new(cases))] };
            let (summary, original_features) = (data.summary(&of_nodes), data.dataset.features.clone());
            let graphs = Vec::from_iter(trials.into_iter().map(graph));
            let loading_bytes = loading_bytes(&data, &graphs);
            return Ok(Self { summary, split, graphs, original_features, loading_bytes });
        }
        let splits = data.splits(&split)?;
        let (summary, original_features) = (data.summary(&splits), data.dataset.features.clone());
        let graph = |mut data: Data, splits: Vec<(String, Split)>| {
            data.quantize(document, cache)?;
            data.prepare_buffer(document, &splits, cache)?;
            // The first split then needs no copy of the data.
            data.target_scaling = TargetScaling::fit(&spec.task, &data.labels, &splits[0].1.train);
            let splits = splits.into_iter().map(|(name, split)| (name, Arc::new(split))).collect();
            Ok(Graph { data: Arc::new(data), splits })
        };
        let graphs: Vec<Graph> = if let Task::LinkPrediction(task) = &spec.task {
            let held_out = |(name, split): (String, Split)| {
                let (data, split) = data.hold_out(spec, task, &split, cache)?;
                graph(data, vec![(name, split)])
            };
            splits.into_iter().map(held_out).collect::<Result<_, Error>>()?
        } else if let Some(stream) = &data.stream {
            let held_out = |(name, events): (String, Split)| {
                let (data, rows) = stream.hold_out(document, &data, &split, (&name, &events))?;
                graph(data, vec![(name, rows)])
            };
            splits.into_iter().map(held_out).collect::<Result<_, Error>>()?
        } else {
            // Codes replace the features only after all of them have been read.
            let loading_bytes = loading_bytes(&data, &[]);
            return Ok(Self {
                summary,
                split,
                graphs: vec![graph(data, splits)?],
                original_features,
                loading_bytes,
            });
        };
        Ok(Self { summary, split, loading_bytes: loading_bytes(&data, &graphs), graphs, original_features })
    }

    /// Each perturbed target makes a graph of its own.
    fn aligned(
        document: &Document,
        task: &spec::Alignment,
        first: Data,
        split: spec::Split,
        cache: &DerivedCache,
    ) -> Result<Self, Error> {
        let splits_of = |data: &Data, copy: u32| -> Vec<_> {
            let name = if task.perturb.is_some() { format!("target {copy}") } else { "matches".into() };
            data.alignment.iter().map(|alignment| (name.clone(), alignment.split(task.val))).collect()
        };
        let splits = splits_of(&first, 0);
        if task.val > 0.0 && splits.iter().any(|(_, split)| split.val.is_empty()) {
            let help = "add a table `matches`, or remove this key";
            return Err(Error::at(
                document,
                "task.alignment.val",
                "there are no true matches to validate on",
                help,
            ));
        }
        let (summary, original_features) = (first.summary(&splits), first.dataset.features.clone());
        let graph = |copy: u32| {
            let data =
                if copy == 0 { first.clone() } else { first.with_copy(document, task, copy, cache)? };
            let splits =
                splits_of(&data, copy).into_iter().map(|(name, split)| (name, Arc::new(split))).collect();
            Ok(Graph { data: Arc::new(data), splits })
        };
        let copies = 0..task.perturb.as_ref().map_or(1, |perturb| perturb.targets);
        let graphs = copies.map(graph).collect::<Result<Vec<_>, Error>>()?;
        Ok(Self { summary, split, loading_bytes: loading_bytes(&first, &graphs), graphs, original_features })
    }

    /// What stays in memory while one split trains on `data`, beside that itself: the other splits' graphs, and
    /// the one that `data` was fitted from.
    pub fn bytes_beside(&self, data: &Data) -> u64 {
        let all = Data::bytes_of_all(self.graphs.iter().map(|graph| &*graph.data).chain([data]));
        // The size of fitted data already counts the features that it was fitted from.
        let counted = if data.dataset.fitting_bytes() > 0 { data.features.bytes() as u64 } else { 0 };
        all.saturating_sub(Data::bytes_of_all([data]) + counted)
    }

    /// Refuses a budget that the plans keep and loading does not. Tables on disk are loaded within it.
    pub fn check_budget(&self, document: &Document, process_bytes: u64) -> Result<(), Error> {
        let (needed, is_on_disk) =
            (process_bytes + self.loading_bytes, self.graphs[0].data.dataset.disk.is_some());
        let Some(budget) = document.spec.run.memory.filter(|budget| needed > budget.0 && !is_on_disk) else {
            return Ok(());
        };
        let message = format!(
            "loading the data needs an estimated {}, but `run.memory` is {budget}",
            spec::ByteSize(needed)
        );
        let remedy = document.spec.disk_obstacle().map_or(String::new(), |remedy| format!("; {remedy}"));
        Err(Error::at(document, "run.memory", message, format!("raise the budget{remedy}")))
    }
}

/// The data as it was read stays until the graphs of all its splits have been made.
fn loading_bytes(read: &Data, graphs: &[Graph]) -> u64 {
    let all = Data::bytes_of_all(graphs.iter().map(|graph| &*graph.data).chain([read]));
    all.max(Data::bytes_of_all([read]) + read.reading_bytes()) - read.indexing_bytes()
}

pub struct Loader<'a> {
    pub cache: &'a DerivedCache,
    pub team: Team,
    /// Whether more specs will ask.
    keeps: bool,
    pub loads: Vec<Load>,
}

pub struct Load {
    keys: Json,
    columns: Columns,
    data: Data,
    /// By the code of the features.
    inputs: Vec<(Json, Arc<Inputs>)>,
}

impl<'a> Loader<'a> {
    pub fn new(cache: &'a DerivedCache, team: Team, keeps: bool) -> Self {
        Self { cache, team, keeps, loads: Vec::new() }
    }

    pub fn inputs(&mut self, document: &Document) -> Result<Arc<Inputs>, Error> {
        if !self.keeps {
            return Inputs::new(document, Data::load(document, self.cache)?, self.cache).map(Arc::new);
        }
        let (keys, guessed) =
            (keys_of_loading(&document.spec), columns_read(document, None, Columns::default()));
        let columns = |data: &Data| columns_read(document, Some(data.widths()), guessed);
        let at =
            match self.loads.iter().position(|load| load.keys == keys && load.columns == columns(&load.data))
            {
                Some(at) => at,
                None => {
                    let data = Data::load(document, self.cache)?;
                    self.loads.push(Load { keys, columns: columns(&data), data, inputs: Vec::new() });
                    self.loads.len() - 1
                }
            };
        let (load, code) = (&mut self.loads[at], json!(document.spec.cache.quantize));
        if let Some((_, inputs)) = load.inputs.iter().find(|(known, _)| *known == code) {
            return Ok(inputs.clone());
        }
        let inputs = Arc::new(Inputs::new(document, load.data.clone(), self.cache)?);
        load.inputs.push((code, inputs.clone()));
        Ok(inputs)
    }
}

/// All that `Data::load` reads of a spec, beside the columns that its model uses.
fn keys_of_loading(spec: &spec::Spec) -> Json {
    let sampler = spec.sampler.as_ref().map(|sampler| format!("{:?}", std::mem::discriminant(sampler)));
    let disk = (spec.run.memory, spec.cache.disk.is_some(), spec.disk_obstacle());
    // A buffer's sizes may follow the model's.
    json!([
        spec.dataset,
        spec.task,
        spec.partition,
        sampler,
        spec.events().map(|sampler| sampler.batch_size),
        spec.windows(),
        disk,
        spec.buffer().map(|buffer| (buffer, &spec.model))
    ])
}
