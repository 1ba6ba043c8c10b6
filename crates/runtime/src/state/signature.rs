//! What a run keeps so that its model can be applied to other data.

use gnnc_planner::layout::Relation;
use gnnc_store::quantize::QuantizedFeatures;
use gnnc_store::{ClassNames, LabelValues, Labels, Pair, TableSchemas, TimeSchema, Transforms, Types};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{MODEL_FILE, SavedModel, Weights, check_version, failure, unreadable};
use crate::batch::{RunContext, TargetScaling};
use crate::error::{Error, Result};
use crate::graph::{FeatureStore, GraphStore};

const FOLDER: &str = "signature";
const SIZES_FILE: &str = "signature/sizes.json";
const TRANSFORMS_FILE: &str = "signature/transforms.json";
const SCHEMAS_FILE: &str = "signature/columns.json";
const CODE_FILE: &str = "signature/quantizer.bin";
const VERSION: u32 = 1;
const STEMS: [&str; 5] = ["classes", "nodes", "node_types", "edge_types", "relations"];

/// The contents of `sizes.json`.
#[derive(Serialize, Deserialize)]
#[serde(expecting = "struct Sizes")]
struct SignatureHeader {
    version: u32,
    features: usize,
    outputs: usize,
    /// The fields that only the task reads.
    #[serde(flatten)]
    of_task: serde_json::Map<String, serde_json::Value>,
    /// How the data's times were read, if it has any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    times: Option<TimeSchema>,
    /// The scaling of the targets, for a regression with `scale`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    targets: Option<TargetScaling>,
    /// The relations that the model has parameters for, with their types numbered as the saved names are.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    relations: Option<Vec<Relation>>,
}

/// What a model's inputs and outputs stand for: columns, scaling, and the names of classes and types.
pub(crate) struct Signature {
    sizes: SignatureHeader,
    pub transforms: Transforms,
    pub schemas: TableSchemas,
    classes: Option<ClassNames>,
    /// The nodes that the model or the task has saved a row for.
    pub nodes: Option<ClassNames>,
    node_types: Option<ClassNames>,
    edge_types: Option<ClassNames>,
    pub relations: Option<ClassNames>,
}

fn read_schemas(model: &SavedModel) -> Result<TableSchemas> {
    if !model.has(SCHEMAS_FILE) {
        return Ok(TableSchemas::unsaved());
    }
    let schemas: TableSchemas = model.read_json(SCHEMAS_FILE)?;
    schemas.check().map(|()| schemas).map_err(|problem| unreadable(&model.path(SCHEMAS_FILE), problem))
}

impl Signature {
    pub fn of(RunContext { plan, store, labels, target_scaling, .. }: RunContext) -> Self {
        let sizes = SignatureHeader {
            version: VERSION,
            features: store.features.width(),
            outputs: labels.width(),
            of_task: Default::default(),
            times: store.dataset.time_schema(),
            targets: target_scaling.cloned(),
            relations: (plan.layout.fixes_relations)
                .then(|| plan.layout.types().relations.iter().map(|it| it.relation.clone()).collect()),
        };
        let names = |types: &Option<Types>| types.as_ref().map(|types| types.names.clone());
        Self {
            sizes,
            transforms: store.dataset.transforms.clone(),
            schemas: store.dataset.schemas(),
            classes: labels.class_names().cloned(),
            nodes: plan
                .parameters
                .iter()
                .any(|it| it.per_node || it.node_type.is_some())
                .then(|| store.dataset.node_names()),
            node_types: names(&store.node_types),
            edge_types: names(&store.dataset.edge_types),
            relations: store.relations.clone(),
        }
    }

    pub fn save(&self, features: &FeatureStore, model: &mut SavedModel) -> Result {
        model.write_json(SIZES_FILE, &self.sizes)?;
        model.write_json(TRANSFORMS_FILE, &self.transforms)?;
        model.write_json(SCHEMAS_FILE, &self.schemas)?;
        if let FeatureStore::Quantized(codes) = features {
            model.write(CODE_FILE, &codes.save_code())?;
        }
        let lists = [&self.classes, &self.nodes, &self.node_types, &self.edge_types, &self.relations];
        for (stem, names) in STEMS.into_iter().zip(lists) {
            let files = names.as_ref().map_or(Ok(Vec::new()), |names| names.to_files(stem));
            for (name, bytes) in files.map_err(|error| failure(&model.path(FOLDER), error))? {
                model.write(&format!("{FOLDER}/{name}"), &bytes)?;
            }
        }
        Ok(())
    }

    pub fn load(model: &SavedModel) -> Result<Self> {
        let (path, sizes): (_, SignatureHeader) = (model.path(SIZES_FILE), model.read_json(SIZES_FILE)?);
        check_version(&path, sizes.version, VERSION)?;
        if !(1..=gnnc_planner::MAX_ROW_WIDTH).contains(&sizes.outputs) {
            return Err(unreadable(&path, format!("no model has {} outputs", sizes.outputs)));
        }
        if sizes.times.as_ref().is_some_and(|times| !times.is_sound()) {
            return Err(unreadable(&path, "its `times` are damaged"));
        }
        if sizes.targets.as_ref().is_some_and(|scaling| !scaling.is_sound(sizes.outputs)) {
            return Err(unreadable(&path, "its `targets` are damaged"));
        }
        model.verify(&[FOLDER, MODEL_FILE])?;
        let [classes, nodes, node_types, edge_types, relations] = STEMS.map(|stem| model.names(FOLDER, stem));
        let signature = Self {
            sizes,
            transforms: model.read_json(TRANSFORMS_FILE)?,
            schemas: read_schemas(model)?,
            classes: classes?,
            nodes: nodes?,
            node_types: node_types?,
            edge_types: edge_types?,
            relations: relations?,
        };
        let count = |names: &Option<ClassNames>| names.as_ref().map_or(0, |names| names.len() as u32);
        let is_sound = |it: &Relation| it.source.max(it.target) < count(&signature.node_types);
        match signature.sizes.relations.iter().flatten().all(is_sound) {
            true => Ok(signature),
            false => Err(unreadable(&path, "its `relations` are damaged")),
        }
    }

    /// Saves a value that only the task reads.
    pub fn set_task_field(&mut self, name: &str, value: impl Serialize) {
        self.sizes.of_task.insert(name.into(), serde_json::json!(value));
    }

    /// A value that `set_task_field` saved. None if the run did not save it.
    pub fn task_field<T: DeserializeOwned>(&self, name: &str, model: &SavedModel) -> Result<Option<T>> {
        let value = self.sizes.of_task.get(name).map(T::deserialize).transpose();
        value.map_err(|error| unreadable(&model.path(SIZES_FILE), error))
    }

    pub fn has_edge_types(&self) -> bool {
        self.edge_types.is_some()
    }

    pub fn relations_with_weights(&self) -> Option<&[Relation]> {
        self.sizes.relations.as_deref()
    }

    pub fn target_scaling(&self) -> Option<&TargetScaling> {
        self.sizes.targets.as_ref()
    }

    pub fn time_schema(&self) -> Option<TimeSchema> {
        self.sizes.times.clone()
    }

    /// The run's `cache.quantize` codebook, if it had one.
    pub fn code(model: &SavedModel, store: &GraphStore) -> Result<Option<Vec<u8>>> {
        if !model.has(CODE_FILE) {
            return Ok(None);
        }
        let (path, saved) = (model.path(CODE_FILE), model.read(CODE_FILE)?);
        match QuantizedFeatures::with_saved_code(&saved, &store.dataset.features.select(&[])) {
            Some(_) => Ok(Some(saved)),
            None => Err(unreadable(&path, "it is damaged, of another version, or for other features")),
        }
    }

    /// Placeholder labels for unlabelled rows, with the run's classes or width.
    pub fn blank_labels(&self, is_regression: bool, rows: usize) -> Labels {
        let width = self.sizes.outputs;
        let values = match (&self.classes, is_regression) {
            (Some(names), _) => LabelValues::Classes { of: vec![0; rows], names: names.clone() },
            (_, true) => LabelValues::Numbers { width, values: vec![0.0; rows * width] },
            _ => LabelValues::MultiLabel { width, values: vec![0.0; rows * width] },
        };
        Labels { known: vec![false; rows], values }
    }

    /// Checks the feature width, and renumbers the data's types and relations to match the run's.
    pub fn conform(&self, store: &mut GraphStore, pairs: &mut [Pair]) -> Result {
        let (found, trained) = (store.features.width(), self.sizes.features);
        if found != trained && store.columns.features {
            return Err(Error::Call(format!(
                "the data has {found} feature columns, but the model was trained on {trained}"
            )));
        }

        let unseen = |kind: &str, name: String| {
            Error::Call(format!("the data has the {kind} type {name:?}, which the model was not trained on"))
        };
        let typed = [
            ("node", &mut store.node_types, &self.node_types),
            ("edge", &mut store.dataset.edge_types, &self.edge_types),
        ];
        for (kind, types, names) in typed {
            if let (Some(types), Some(names)) = (types, names) {
                types.renumber(names).map_err(|name| unseen(kind, name))?;
            }
        }
        if let (Some(own), Some(names)) = (&mut store.relations, &self.relations) {
            let places = own.places_in(names);
            for pair in pairs {
                pair.relation = places[pair.relation as usize]
                    .ok_or_else(|| unseen("edge", own.get(pair.relation as usize)))?;
            }
            *own = names.clone();
        }
        Ok(())
    }

    /// The run's weights for this plan, and the number of nodes that it has no learned row for. Those get zeros.
    pub fn weights(&self, model: &SavedModel, context: RunContext) -> Result<(Weights, usize)> {
        if context.target_scaling != self.target_scaling() {
            let message = "the task's `scale` is not the one that the model was trained with".into();
            return Err(Error::Call(message));
        }
        let (bytes, parameters) = (model.read(MODEL_FILE)?, &context.plan.parameters);
        Weights::read(&bytes, parameters, self.nodes.as_ref(), &context.store.dataset)
            .map_err(|cause| unreadable(&model.path(MODEL_FILE), cause))
    }
}
