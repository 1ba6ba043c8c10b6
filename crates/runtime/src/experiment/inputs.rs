//! The data of a spec, ready to plan for. The points of a sweep share it where their keys allow.

use std::sync::Arc;

use gnnc_dsl::{Document, spec};
use gnnc_planner::{ColumnsRead, columns_read};
use gnnc_store::Features;
use serde_json::{Value as Json, json};

use super::LaunchMode;
use crate::context::Context;
use crate::error::{Error, Result};
use crate::report::DataSummary;
use crate::task::{DataSource, GraphView, SplitData, TaskData};

pub struct PreparedData {
    pub summary: DataSummary,
    /// The split that the spec names, or the task's default.
    pub split: spec::Split,
    pub views: Vec<GraphView>,
    /// The node features before quantisation, which the warnings and the compression estimate read.
    pub original_features: Arc<Features>,
    /// The estimated peak memory of loading.
    loading_bytes: u64,
}

impl PreparedData {
    pub fn new(document: &Document, data: TaskData, context: &Context) -> Result<Self> {
        let (split, TaskData { store, task }) = (data.split_method(document)?, &data);
        let splits = task.splits(document, store, &split)?;
        let (summary, original_features) = (data.summary(&splits), store.dataset.features.clone());
        let source = DataSource { document, context, columns: store.columns, signature: None };
        let Some(views) =
            task.views(SplitData { source: &source, store, method: &split, splits: &splits })?
        else {
            // The loading peak includes the plain features, since quantising frees them only afterwards.
            let loading_bytes = loading_bytes(&data, &[]);
            let views = vec![data.into_view(document, splits, &context.cache)?];
            return Ok(Self { summary, split, views, original_features, loading_bytes });
        };
        let prepare = |(data, split): (TaskData, _)| data.into_view(document, vec![split], &context.cache);
        let views = views.into_iter().map(prepare).collect::<Result<Vec<_>, _>>()?;
        Ok(Self { summary, split, loading_bytes: loading_bytes(&data, &views), views, original_features })
    }

    /// The memory that stays in use beside `data` while one split trains on it: the other splits' graphs, and the data
    /// that it was fitted from.
    pub fn bytes_beside(&self, data: &TaskData) -> u64 {
        let all = TaskData::bytes_of_all(self.views.iter().map(|view| &*view.data).chain([data]));
        // The size of fitted data already counts the features that it was fitted from.
        let counted =
            if data.store.dataset.fitting_bytes() > 0 { data.store.features.bytes() as u64 } else { 0 };
        all.saturating_sub(TaskData::bytes_of_all([data]) + counted)
    }

    /// Refuses a `run.memory` that the plans fit in but loading does not. Tables on disk always load within it.
    pub fn check_budget(&self, document: &Document, process_bytes: u64) -> Result {
        let (needed, is_on_disk) =
            (process_bytes + self.loading_bytes, self.views[0].data.store.dataset.disk.is_some());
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

/// The peak memory of loading. The data as it was read stays until the graphs of all its splits have been made.
fn loading_bytes(read: &TaskData, views: &[GraphView]) -> u64 {
    let all = TaskData::bytes_of_all(views.iter().map(|view| &*view.data).chain([read]));
    all.max(TaskData::bytes_of_all([read]) + read.reading_bytes()) - read.indexing_bytes()
}

pub struct DataCache<'a> {
    pub context: &'a Context,
    pub launch: LaunchMode,
    /// Whether to keep loaded data, because a sweep's points will ask for it again.
    keeps: bool,
    pub loads: Vec<CachedData>,
}

pub struct CachedData {
    keys: Json,
    columns: ColumnsRead,
    data: TaskData,
    /// The prepared data for each `cache.quantize` setting.
    inputs: Vec<(Json, Arc<PreparedData>)>,
}

impl<'a> DataCache<'a> {
    pub fn new(context: &'a Context, launch: LaunchMode, keeps: bool) -> Self {
        Self { context, launch, keeps, loads: Vec::new() }
    }

    pub fn inputs(&mut self, document: &Document) -> Result<Arc<PreparedData>> {
        if !self.keeps {
            return PreparedData::new(document, TaskData::load(document, self.context)?, self.context)
                .map(Arc::new);
        }
        let (keys, guessed) =
            (keys_of_loading(&document.spec), columns_read(document, None, ColumnsRead::default()));
        let columns = |data: &TaskData| data.columns_read(document, guessed);
        let at =
            match self.loads.iter().position(|load| load.keys == keys && load.columns == columns(&load.data))
            {
                Some(at) => at,
                None => {
                    let data = TaskData::load(document, self.context)?;
                    self.loads.push(CachedData { keys, columns: columns(&data), data, inputs: Vec::new() });
                    self.loads.len() - 1
                }
            };
        let (load, code) = (&mut self.loads[at], json!(document.spec.cache.quantize));
        if let Some((_, inputs)) = load.inputs.iter().find(|(known, _)| *known == code) {
            return Ok(inputs.clone());
        }
        let inputs = Arc::new(PreparedData::new(document, load.data.clone(), self.context)?);
        load.inputs.push((code, inputs.clone()));
        Ok(inputs)
    }
}

/// All that `TaskData::load` reads of a spec, beside the columns that its model uses.
fn keys_of_loading(spec: &spec::Spec) -> Json {
    let sampler = spec.sampler.as_ref().map(|sampler| format!("{:?}", std::mem::discriminant(sampler)));
    let disk = (spec.run.memory, spec.cache.disk.is_some(), spec.disk_obstacle());
    // A partition buffer's sizes may depend on the model, so the model is then part of the key.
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
