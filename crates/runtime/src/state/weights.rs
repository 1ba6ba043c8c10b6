//! A model's parameters on the host.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use gnnc_backend::Backend;
use gnnc_dsl::Document;
use gnnc_dsl::spec::Init;
use gnnc_planner::{Parameter, stream_of};
use gnnc_store::random::Rng;
use gnnc_store::{ClassNames, Dataset};
use safetensors::SafeTensors;
use safetensors::tensor::{Dtype, TensorView};

use super::{Checksums, MODEL_FILE, SavedModel};
use crate::error::{Error, Result};

const VERSION_KEY: &str = "gnnc_model_version";
const VERSION: &str = "1";

/// The values of each of a plan's parameters, in the plan's order.
pub(crate) struct Weights(pub Vec<Vec<f32>>);

impl Weights {
    /// Initialises the weights. A parameter that is not pretrained depends only on the seed and its own name.
    pub fn initial(parameters: &[Parameter], seed: u64, pretrained: &PretrainedWeights) -> Self {
        let values = |(at, parameter)| {
            pretrained.values.get(at).cloned().flatten().unwrap_or_else(|| initial_values(parameter, seed))
        };
        Self(parameters.iter().enumerate().map(values).collect())
    }

    pub fn upload(&self, parameters: &[Parameter], backend: &mut dyn Backend) -> Result {
        let mut pairs = parameters.iter().zip(&self.0);
        Ok(pairs.try_for_each(|(parameter, values)| backend.write(parameter.table, values))?)
    }

    pub fn download(&mut self, parameters: &[Parameter], backend: &mut dyn Backend) -> Result {
        let mut pairs = parameters.iter().zip(&mut self.0);
        Ok(pairs.try_for_each(|(parameter, values)| backend.read(parameter.table, values))?)
    }

    /// Each parameter's little-endian bytes.
    pub fn bytes(&self) -> impl Iterator<Item = Vec<u8>> {
        self.0.iter().map(|values| values.iter().flat_map(|value| value.to_le_bytes()).collect())
    }

    pub fn to_safetensors(&self, parameters: &[Parameter]) -> Result<Vec<u8>, safetensors::SafeTensorError> {
        let bytes: Vec<_> = self.bytes().collect();
        let views = parameters.iter().zip(&bytes).map(|(parameter, bytes)| {
            TensorView::new(Dtype::F32, parameter.shape.clone(), bytes).map(|view| (&*parameter.name, view))
        });
        let metadata = [(VERSION_KEY.to_string(), VERSION.to_string())].into();
        safetensors::serialize(views.collect::<Result<Vec<_>, _>>()?, Some(metadata))
    }

    /// These parameters from a model file, and the number of `nodes` that it has no learned row for. Those get
    /// zeros. `trained_nodes` name the rows of its parameters that have one for each node.
    pub fn read(
        bytes: &[u8],
        parameters: &[Parameter],
        trained_nodes: Option<&ClassNames>,
        nodes: &Dataset,
    ) -> Result<(Self, usize), String> {
        let (_, header) = SafeTensors::read_metadata(bytes).map_err(|error| error.to_string())?;
        let version = header.metadata().as_ref().and_then(|entries| entries.get(VERSION_KEY));
        if let Some(version) = version.filter(|version| *version != VERSION) {
            return Err(format!("its version is {version}, and this gnnc reads {VERSION}"));
        }
        let tensors = SafeTensors::deserialize(bytes).map_err(|error| error.to_string())?;
        // The places among the trained nodes are found once for all nodes, and once for each type with a table.
        let mut matches = BTreeMap::new();
        for parameter in parameters.iter().filter(|it| it.per_node || it.node_type.is_some()) {
            let (Some(trained), own) = (trained_nodes, parameter.node_type.as_deref()) else { break };
            matches.entry(own).or_insert_with(|| {
                let all = [trained.clone(), nodes.node_names()];
                let [trained, present] = all.map(|names| own.map_or(names.clone(), |own| names.of_type(own)));
                (trained.len(), present.places_in(&trained))
            });
        }
        let values_of = |parameter: &Parameter| {
            let name = &parameter.name;
            let tensor = tensors.tensor(name).map_err(|_| format!("it has no `{name}`"))?;
            let own = parameter.node_type.as_deref();
            let places = matches.get(&own).filter(|_| parameter.per_node || own.is_some());
            let mut shape = parameter.shape.clone();
            shape[0] = places.map_or(shape[0], |(trained_nodes, _)| *trained_nodes);
            if tensor.shape() != shape || tensor.dtype() != Dtype::F32 {
                let (kind, found) = (tensor.dtype(), tensor.shape());
                return Err(format!("`{name}` is {kind:?} {found:?}, but the model needs F32 {shape:?}"));
            }
            let values: Vec<f32> =
                tensor.data().as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect();
            let Some((_, places)) = places else { return Ok(values) };
            let zeros = vec![0.0; shape[1..].iter().product()];
            let row = |place: &Option<u32>| {
                place.map_or(&zeros[..], |place| &values[place as usize * zeros.len()..][..zeros.len()])
            };
            // A type without nodes still has one row.
            let rows = places.iter().chain([&None]).take(parameter.shape[0]);
            Ok(rows.flat_map(row).copied().collect())
        };
        let weights = parameters.iter().map(values_of).collect::<Result<_, String>>()?;
        let unseen_in =
            |(_, places): &(usize, Vec<Option<u32>>)| places.iter().filter(|it| it.is_none()).count();
        let unseen = matches.get(&None).map_or_else(|| matches.values().map(unseen_in).sum(), unseen_in);
        Ok((Self(weights), unseen))
    }
}

/// The pretrained weights that `train.init_from` names.
#[derive(Default)]
pub(crate) struct PretrainedWeights {
    /// Each parameter's values in the plan's order, or None to initialise it afresh. Empty without `init_from`.
    values: Vec<Option<Vec<f32>>>,
    unseen_nodes: usize,
}

impl PretrainedWeights {
    pub fn read(document: &Document, parameters: &[Parameter], nodes: &Dataset) -> Result<Self> {
        let train = &document.spec.train;
        let Some(source) = &train.init_from else { return Ok(Self::default()) };
        let refuse = |path: &Path, cause: String, help: &str| {
            let message = format!("cannot start from {}: {cause}", path.display());
            Error::at(document, "train.init_from", message, help)
        };
        let path = if source.is_dir() { source.join(MODEL_FILE) } else { source.clone() };
        if !path.is_file() {
            let help =
                "name a finished run's folder; of several runs, name one, such as `run-0` or `point-0`";
            return Err(refuse(&path, "there is no such file".into(), help));
        }
        let is_taken = |parameter: &Parameter| !train.reinit.iter().any(|part| part.holds(&parameter.name));
        let taken: Vec<Parameter> = parameters.iter().filter(|it| is_taken(it)).cloned().collect();
        let run = path.parent().unwrap_or(source);
        if path.ends_with(MODEL_FILE) && Checksums::is_of_a_run(&path) {
            Checksums::read(run)?.check(&[MODEL_FILE, "signature"])?;
        }
        let trained_nodes = SavedModel::in_folder(run).names("signature", "nodes")?;
        let help = "layers that differ from that run's go under `train.reinit`, by their positions";
        let (Weights(values), unseen_nodes) = fs::read(&path)
            .map_err(|error| error.to_string())
            .and_then(|bytes| Weights::read(&bytes, &taken, trained_nodes.as_ref(), nodes))
            .map_err(|cause| refuse(&path, cause, help))?;
        let mut values = values.into_iter();
        let values = parameters.iter().map(|it| if is_taken(it) { values.next() } else { None }).collect();
        Ok(Self { values, unseen_nodes })
    }

    pub fn note(&self) -> Option<String> {
        let count = self.unseen_nodes;
        (count > 0)
            .then(|| format!("nodes that `init_from` has no embedding for, and that start at zero: {count}"))
    }
}

fn initial_values(parameter: &Parameter, seed: u64) -> Vec<f32> {
    let cells: usize = parameter.shape.iter().product();
    let outputs = parameter.shape[parameter.shape.len() - 1];
    let inputs = cells / outputs;
    let mut rng = Rng::keyed(&[seed, stream_of(&parameter.name)]);
    let within = |rng: &mut Rng, bound: f64| (2.0 * rng.uniform() - 1.0) * bound;
    let mut value = |cell: usize| match parameter.init {
        Init::Zeros => 0.0,
        Init::Ones => 1.0,
        Init::Identity => f64::from(cell / outputs == cell % outputs),
        Init::Normal => rng.normal(),
        Init::Uniform => within(&mut rng, 1.0),
        Init::Glorot => within(&mut rng, (6.0 / (inputs + outputs) as f64).sqrt()),
        Init::FanIn => within(&mut rng, 1.0 / (inputs as f64).sqrt()),
    };
    (0..cells).map(|cell| (value(cell) * parameter.scale) as f32).collect()
}
