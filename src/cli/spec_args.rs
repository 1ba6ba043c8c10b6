//! The arguments that name a spec, which several commands share.

use std::path::{Path, PathBuf};

use gnnc::Spec;

#[derive(clap::Args)]
pub struct SpecArgs {
    /// A YAML spec, or a plan saved by `gnnc compile`
    #[arg(value_name = "SPEC")]
    pub path: PathBuf,
    /// Replace a value of the spec, as in `--set train.epochs=50`. The value is YAML
    #[arg(long = "set", value_name = "KEY.PATH=VALUE")]
    overrides: Vec<String>,
}

impl SpecArgs {
    pub fn to_spec(&self) -> Spec {
        spec_with(&self.path, &self.overrides)
    }
}

pub fn spec_with(path: &Path, overrides: &[String]) -> Spec {
    overrides.iter().fold(Spec::from_file(path), Spec::with_override)
}
