//! The spec, or saved plan, that a command reads.

use std::path::PathBuf;

use gnnc_dsl::Document;
use gnnc_runtime::{Checksums, Environment, Experiment, Outline, PlanFile};

use crate::commands::get;
use crate::console;
use crate::failure::Result;
use crate::lock::Inputs;

#[derive(clap::Args)]
pub struct Source {
    /// A YAML spec, or a plan saved by `gnnc compile`
    #[arg(value_name = "SPEC")]
    pub path: PathBuf,
    /// Replace a value of the spec, as in `--set train.epochs=50`. The value is YAML
    #[arg(long = "set", value_name = "KEY.PATH=VALUE")]
    pub overrides: Vec<String>,
}

impl Source {
    /// Checks the spec, and loads no data.
    pub fn check(&self) -> Result<Document> {
        self.document(PlanFile::read(&self.path)?.as_ref())
    }

    /// Loads the data and plans. A saved plan is compiled afresh from its spec, and must find the same data.
    pub fn compile(&self) -> Result<Experiment> {
        self.compile_document(self.check()?)
    }

    /// The same for what `check` gave.
    pub fn compile_document(&self, document: Document) -> Result<Experiment> {
        self.compile_by(document, Experiment::compile)
    }

    /// The same for a command that runs nothing, and so needs no device.
    pub fn inspect(&self, ranks: usize) -> Result<Experiment> {
        self.compile_by(self.check()?, |document, environment| {
            Experiment::inspect(document, environment, ranks)
        })
    }

    /// The explanation and its warnings from cached statistics, which it makes if need be. None if the spec allows none.
    pub fn outline(&self, with_compression: bool) -> Result<Option<(Outline, Vec<String>)>> {
        let document = self.check()?;
        if !Outline::can_be_cached(&document.spec) || PlanFile::read(&self.path)?.is_some() {
            return Ok(None);
        }
        get::obtain_for(&document)?;
        // Loading says better what is wrong with a file.
        let Ok(inputs) = Inputs::of(&document, &self.path) else { return Ok(None) };
        Ok(Some(Outline::with_warnings(
            document,
            &Environment::from_env()?,
            &inputs.fingerprint(),
            with_compression,
        )?))
    }

    fn compile_by(
        &self,
        document: Document,
        compile: impl FnOnce(Document, &Environment) -> std::result::Result<Experiment, gnnc_runtime::Error>,
    ) -> Result<Experiment> {
        let environment = Environment::from_env()?;
        Checksums::check_input(&self.path)?.iter().for_each(|warning| console::warning(warning));
        get::obtain_for(&document)?;
        let experiment = compile(document, &environment)?;
        if let Some(saved) = PlanFile::read(&self.path)? {
            saved.check_data(&self.path, &experiment)?;
            if let Some(difference) = saved.difference(&self.path, &experiment) {
                console::note(&difference);
            }
        }
        Ok(experiment)
    }

    fn document(&self, saved: Option<&PlanFile>) -> Result<Document> {
        let (path, overrides, check) = (&self.path, &self.overrides, &gnnc_planner::check);
        let Some(saved) = saved else { return Ok(gnnc_dsl::load_with(path, overrides, check)?) };
        let name = format!("the spec in {}", path.display());
        let absolute = std::path::absolute(path).unwrap_or_else(|_| path.clone());
        let folder = absolute.parent().unwrap_or(&absolute);
        Ok(gnnc_dsl::parse_with(&name, &saved.spec_text(), folder, overrides, check)?)
    }
}
