//! What a run keeps so that its model can be applied to other data.

use std::fs;
use std::path::Path;

use gnnc_dsl::spec::Objective;
use gnnc_planner::Plan;
use gnnc_store::quantize::Quantized;
use gnnc_store::{ClassNames, LabelValues, Labels, Precedent, Schemas, Transforms};
use serde::{Deserialize, Serialize};

use crate::data::{Data, TargetScaling};
use crate::feature_store::FeatureStore;
use crate::folder::{failure, write_whole};
use crate::pairs::suggest::{self, LinkKind};
use crate::weights::{MODEL_FILE, Weights};
use crate::windows::{Fit, Scaling};
use crate::{Checksums, Error};

const FOLDER: &str = "signature";
const SIZES_FILE: &str = "sizes.json";
const TRANSFORMS_FILE: &str = "transforms.json";
const SCHEMAS_FILE: &str = "columns.json";
const CODE_FILE: &str = "quantizer.bin";
const VERSION: u32 = 1;
const STEMS: [&str; 5] = ["classes", "nodes", "node_types", "edge_types", "relations"];

#[derive(Serialize, Deserialize)]
struct Sizes {
    version: u32,
    features: usize,
    outputs: usize,
    /// For a task on steps.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    steps: Option<Fit>,
    /// For data with times.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    times: Option<Precedent>,
    /// For a regression with `scale`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    targets: Option<TargetScaling>,
    /// For link prediction, the kinds of link that it trained or was scored on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    links: Option<Vec<LinkKind>>,
}

/// What a model's inputs and outputs stand for.
pub(crate) struct Signature {
    sizes: Sizes,
    pub transforms: Transforms,
    pub schemas: Schemas,
    classes: Option<ClassNames>,
    /// Only for a model with a row of parameters for each node, or on steps.
    nodes: Option<ClassNames>,
    node_types: Option<ClassNames>,
    edge_types: Option<ClassNames>,
    relations: Option<ClassNames>,
}

pub(super) fn unreadable(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::Call(format!("cannot read {}: {cause}", path.display()))
}

fn read_schemas(path: &Path) -> Result<Schemas, Error> {
    if !path.exists() {
        return Ok(Schemas::unsaved());
    }
    let text = fs::read(path).map_err(|error| unreadable(path, error))?;
    let schemas: Schemas = serde_json::from_slice(&text).map_err(|error| unreadable(path, error))?;
    schemas.check().map(|()| schemas).map_err(|problem| unreadable(path, problem))
}

impl Signature {
    pub fn save(run: &Path, plan: &Plan, data: &Data) -> Result<(), Error> {
        let (folder, widths) = (run.join(FOLDER), data.widths());
        fs::create_dir_all(&folder).map_err(|error| failure(&folder, error))?;
        let steps = data.windows.as_ref().map(|windows| windows.fit.clone());
        let sizes = Sizes {
            version: VERSION,
            features: widths.features,
            outputs: widths.outputs,
            steps,
            times: data.dataset.precedent(),
            targets: data.target_scaling.clone(),
            links: data.links.as_ref().map(|_| suggest::predicted_kinds(data)),
        };
        write_whole(&folder.join(SIZES_FILE), format!("{}\n", serde_json::json!(sizes)).as_bytes())?;
        let transforms = format!("{}\n", serde_json::json!(data.dataset.transforms));
        write_whole(&folder.join(TRANSFORMS_FILE), transforms.as_bytes())?;
        let schemas = format!("{}\n", serde_json::json!(data.dataset.schemas()));
        write_whole(&folder.join(SCHEMAS_FILE), schemas.as_bytes())?;
        if let FeatureStore::Quantized(codes) = &data.features {
            write_whole(&folder.join(CODE_FILE), &codes.save_code())?;
        }
        let has_rows = plan.parameters.iter().any(|parameter| parameter.per_node) || data.windows.is_some();
        let nodes = has_rows.then(|| data.dataset.node_names());
        let [node_types, edge_types] = [&data.node_types, &data.dataset.edge_types]
            .map(|types| types.as_ref().map(|types| &types.names));
        let lists =
            [data.labels.class_names(), nodes.as_ref(), node_types, edge_types, data.relations.as_ref()];
        for (stem, names) in STEMS.into_iter().zip(lists) {
            names
                .map(|names| names.save(&folder, stem))
                .transpose()
                .map_err(|error| failure(&folder, error))?;
        }
        Ok(())
    }

    pub fn load(run: &Path) -> Result<Self, Error> {
        let folder = run.join(FOLDER);
        let path = folder.join(SIZES_FILE);
        let text = fs::read(&path).map_err(|error| unreadable(&path, error))?;
        let sizes: Sizes = serde_json::from_slice(&text).map_err(|error| unreadable(&path, error))?;
        if sizes.version > VERSION {
            return Err(unreadable(
                &path,
                format!("its version is {}, and this gnnc reads up to {VERSION}", sizes.version),
            ));
        }
        if !(1..=gnnc_planner::MAX_ROW_WIDTH).contains(&sizes.outputs) {
            return Err(unreadable(&path, format!("no model has {} outputs", sizes.outputs)));
        }
        if sizes.times.as_ref().is_some_and(|times| !times.is_sound()) {
            return Err(unreadable(&path, "its `times` are damaged"));
        }
        if sizes.targets.as_ref().is_some_and(|scaling| !scaling.is_sound(sizes.outputs)) {
            return Err(unreadable(&path, "its `targets` are damaged"));
        }
        Checksums::read(run)?.check(&[FOLDER, MODEL_FILE])?;
        let [classes, nodes, node_types, edge_types, relations] =
            STEMS.map(|stem| ClassNames::load(&folder, stem));
        let path = folder.join(TRANSFORMS_FILE);
        let text = fs::read(&path).map_err(|error| unreadable(&path, error))?;
        Ok(Self {
            sizes,
            transforms: serde_json::from_slice(&text).map_err(|error| unreadable(&path, error))?,
            schemas: read_schemas(&folder.join(SCHEMAS_FILE))?,
            classes: classes?,
            nodes: nodes?,
            node_types: node_types?,
            edge_types: edge_types?,
            relations: relations?,
        })
    }

    /// None for a run that did not save them.
    pub fn link_kinds(&self) -> Option<&[LinkKind]> {
        self.sizes.links.as_deref()
    }

    pub fn precedent(&self) -> Option<Precedent> {
        self.sizes.times.clone()
    }

    /// Says how the nodes of a series differ from the run's.
    pub fn notes_on_series(&self, data: &Data) -> Vec<String> {
        let (Some(nodes), Some(_)) = (&self.nodes, &data.dataset.series) else { return Vec::new() };
        let own = data.dataset.node_names();
        let note = |names: &ClassNames, others: &ClassNames, what: &str| {
            let places = names.places_in(others);
            let (first, count) = (places.iter().position(Option::is_none)?, places.iter().flatten().count());
            Some(format!("{what}: {}, such as {:?}", places.len() - count, names.get(first)))
        };
        let new = note(&own, nodes, "nodes that the run never saw");
        new.into_iter().chain(note(nodes, &own, "nodes of the run that this data lacks")).collect()
    }

    /// The run's `cache.quantize` code, if it had one.
    pub fn code(run: &Path, data: &Data) -> Result<Option<Vec<u8>>, Error> {
        let path = run.join(FOLDER).join(CODE_FILE);
        if !path.exists() {
            return Ok(None);
        }
        let saved = fs::read(&path).map_err(|error| unreadable(&path, error))?;
        match Quantized::with_saved_code(&saved, &data.dataset.features.select(&[])) {
            Some(_) => Ok(Some(saved)),
            None => Err(unreadable(&path, "it is damaged, of another version, or for other features")),
        }
    }

    /// The run's mean gap between steps, and the scaling of each of these nodes that it knows.
    pub fn fit_for(&self, data: &Data) -> Result<(f64, Vec<Option<Scaling>>), Error> {
        let is_sound = |fit: &&Fit| fit.gap > 0.0 && fit.scalings.iter().all(|[_, size]| *size > 0.0);
        let Some((fit, nodes)) = self.sizes.steps.as_ref().filter(is_sound).zip(self.nodes.as_ref()) else {
            return Err(Error::Call(format!(
                "the run's `{FOLDER}` is damaged: it lacks the scaling of its steps"
            )));
        };
        let places = data.dataset.node_names().places_in(nodes).into_iter();
        Ok((fit.gap, places.map(|place| fit.scalings.get(place? as usize).copied()).collect()))
    }

    /// Labels of the run's kind for rows that have none.
    pub fn blank_labels(&self, objective: Objective, rows: usize) -> Labels {
        let width = self.sizes.outputs;
        let values = match (&self.classes, objective) {
            (Some(names), _) => LabelValues::Classes { of: vec![0; rows], names: names.clone() },
            (_, Objective::Numbers(_)) => LabelValues::Numbers { width, values: vec![0.0; rows * width] },
            _ => LabelValues::MultiLabel { width, values: vec![0.0; rows * width] },
        };
        Labels { known: vec![false; rows], values }
    }

    /// Numbers the data's types as the run did.
    pub fn conform(&self, data: &mut Data, reads_features: bool) -> Result<(), Error> {
        let (found, trained) = (data.features.width(), self.sizes.features);
        if found != trained && reads_features {
            return Err(Error::Call(format!(
                "the data has {found} feature columns, but the model was trained on {trained}"
            )));
        }
        data.target_scaling.clone_from(&self.sizes.targets);
        let unseen = |kind: &str, name: String| {
            Error::Call(format!("the data has the {kind} type {name:?}, which the model was not trained on"))
        };
        let typed = [
            ("node", &mut data.node_types, &self.node_types),
            ("edge", &mut data.dataset.edge_types, &self.edge_types),
        ];
        for (kind, types, names) in typed {
            if let (Some(types), Some(names)) = (types, names) {
                types.renumber(names).map_err(|name| unseen(kind, name))?;
            }
        }
        if let (Some(own), Some(names)) = (&mut data.relations, &self.relations) {
            let places = own.places_in(names);
            for pair in &mut data.pairs {
                pair.relation = places[pair.relation as usize]
                    .ok_or_else(|| unseen("edge", own.get(pair.relation as usize)))?;
            }
            *own = names.clone();
        }
        Ok(())
    }

    /// The run's weights for this plan, and the number of nodes that it has no learned row for. Those get zeros.
    pub fn weights(&self, run: &Path, plan: &Plan, data: &Data) -> Result<(Weights, usize), Error> {
        if data.target_scaling != self.sizes.targets {
            return Err(Error::Call(
                "the task's `scale` is not the one that the model was trained with".into(),
            ));
        }
        let path = run.join(MODEL_FILE);
        Weights::read(&path, &plan.parameters, self.nodes.as_ref(), &data.dataset)
            .map_err(|cause| unreadable(&path, cause))
    }

    /// The nodes that a run's model has learned rows for, if it has such rows.
    pub fn nodes(run: &Path) -> Result<Option<ClassNames>, Error> {
        let folder = run.join(FOLDER);
        Ok(if folder.exists() { ClassNames::load(&folder, "nodes")? } else { None })
    }
}
