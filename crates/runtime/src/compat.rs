//! The names that version 0.1 exported, as adapters to the present ones. Nothing else in the crate uses them.

#![allow(deprecated)]

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use gnnc_backend::Simd;
use gnnc_dsl::Document;
use gnnc_store::{DerivedCache, OutputTable};

use crate::context::Context;
use crate::context::comm::ProcessGroup;
use crate::error::Error;
use crate::experiment::Experiment;
use crate::experiment::doctor::Diagnosis;
use crate::experiment::folder::RunFolder;
use crate::experiment::outline::Outline;
use crate::experiment::predictor::{PredictRequest, Predictor};
use crate::experiment::spectrum::{Bands, Spectrum};
use crate::state::saved_model::SavedModel;
use crate::task::query::OutputKind;

static WORLD: OnceLock<World> = OnceLock::new();

#[deprecated(note = "use `Context`")]
#[derive(Clone)]
pub struct Environment {
    pub cache: DerivedCache,
    pub simd: Simd,
}

impl Environment {
    pub fn from_env() -> Result<Self, Error> {
        Context::from_env().map(|Context { cache, simd, .. }| Self { cache, simd })
    }

    fn context(&self) -> Context {
        let mut context = Context::new(self.cache.clone(), self.simd);
        if let Some(world) = World::joined() {
            (context.group, context.cancel) = (Some(world.group.clone()), world.stop.clone());
        }
        context
    }
}

#[deprecated(note = "use `ProcessGroup`, and put it in a `Context`")]
pub struct World {
    group: Arc<ProcessGroup>,
    pub stop: Arc<AtomicBool>,
}

impl World {
    pub fn join() -> Result<Option<&'static Self>, Error> {
        Ok(ProcessGroup::join()?.map(|group| WORLD.get_or_init(|| Self { group, stop: Arc::default() })))
    }

    pub fn joined() -> Option<&'static Self> {
        WORLD.get()
    }

    pub fn is_first(&self) -> bool {
        self.group.is_first()
    }

    pub fn leave(&self, status: u8, tell: impl FnOnce(Option<usize>)) -> u8 {
        self.group.leave(status, tell)
    }
}

#[deprecated(note = "use `OutputKind`")]
pub type Product = OutputKind;

#[deprecated(note = "use `PredictRequest`")]
#[derive(Clone)]
pub struct Request<'a> {
    pub document: Document,
    pub folder: &'a Path,
    pub number: usize,
    pub data_hash: Option<&'a str>,
    pub product: Product,
    pub times: &'a [String],
}

impl From<Request<'_>> for PredictRequest {
    fn from(Request { document, folder, number, data_hash, product, times }: Request) -> Self {
        let request = Self::new(document, SavedModel::in_folder(folder), number);
        Self { data_hash: data_hash.map(String::from), output: product, times: times.to_vec(), ..request }
    }
}

#[deprecated(note = "use `Predictor`")]
pub struct Prediction {
    pub sheet: OutputTable,
    pub notes: Vec<String>,
}

#[deprecated(note = "use `Predictor`")]
pub fn predict(request: Request, environment: &Environment) -> Result<Prediction, Error> {
    let mut predictor = Predictor::new(request.into(), &environment.context())?;
    Ok(Prediction { sheet: predictor.predict()?, notes: predictor.notes().to_vec() })
}

#[deprecated(note = "use `Spectrum::new`")]
pub fn spectrum(
    run: Request,
    other: Option<Request>,
    bands: Bands,
    environment: &Environment,
) -> Result<Spectrum, Error> {
    Spectrum::new(run.into(), other.map(Into::into), bands, &environment.context())
}

impl Experiment {
    #[deprecated(note = "use `Experiment::new`")]
    pub fn compile(document: Document, environment: &Environment) -> Result<Self, Error> {
        Self::new(document, &environment.context())
    }

    #[deprecated(note = "use `Experiment::for_ranks`")]
    pub fn inspect(document: Document, environment: &Environment, ranks: usize) -> Result<Self, Error> {
        Self::for_ranks(document, &environment.context(), ranks)
    }
}

impl Outline {
    #[deprecated(note = "use `Outline::new`")]
    pub fn of(
        document: Document,
        environment: &Environment,
        files: &str,
        with_compression: bool,
    ) -> Result<Self, Error> {
        Ok(Self::new(document, &environment.context(), files, with_compression)?.0)
    }
}

impl Diagnosis {
    #[deprecated(note = "use `Diagnosis::new`")]
    pub fn of(environment: &Environment, benchmark_nodes: Option<u32>) -> Result<Self, Error> {
        Self::new(&environment.context(), benchmark_nodes)
    }
}

impl RunFolder {
    #[deprecated(note = "use `RunFolder::claim` and `Context::cancel`")]
    pub fn open(path: &Path, resume: bool, stop: Arc<AtomicBool>) -> Result<Self, Error> {
        let mut folder = Self::claim(path, resume)?;
        folder.cancel = Some(stop);
        Ok(folder)
    }
}
