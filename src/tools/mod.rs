//! The work around training: drafting a spec, getting data, reports, and the upkeep of the machine.
//!
//! Each function does what the command of a like name does. Its notes go to the session's message handler, and a
//! result with `Display` and `to_json` gives what the command prints without and with `--json`.

mod cache;
mod catalogue;
mod doctor;
mod generate;
mod import;
mod info;
mod init;
mod report;
mod spectrum;

use std::path::Path;

use crate::{Error, Result};
pub use cache::{CacheUsage, cache_usage, clean_cache};
pub use catalogue::{Catalogue, FetchOptions, catalogue, fetch};
pub use doctor::{Diagnosis, DoctorOptions, doctor};
pub use generate::{DegreeDistribution, GenerateOptions, TableFormat, generate};
pub use import::{DecimalMark, Delimiter, Direction, ImportOptions, Manifest, import};
pub use info::{DatasetInfo, dataset_info};
pub use init::{InitOptions, init};
pub use report::report;
pub use spectrum::{Spectrum, SpectrumOptions, spectrum};

/// Writes a file as gnnc writes its own: it appears whole or not at all, and a failure leaves the earlier one.
pub fn write_atomically(path: impl AsRef<Path>, bytes: &[u8]) -> Result {
    gnnc_runtime::write_whole(path.as_ref(), bytes).map_err(Error::from_runtime)
}
