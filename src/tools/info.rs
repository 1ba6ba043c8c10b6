//! Describes a stored data set.

use std::fmt;
use std::path::Path;

use serde_json::{Value, json};

use crate::{Error, Result, Session};

/// A data set's sizes, degrees, splits and columns.
#[derive(Clone, Debug)]
pub struct DatasetInfo(gnnc_store::DatasetSummary);

/// Loads a data set with all of loading's checks, and describes it. `data` is its folder, or its name.
///
/// ```
/// use gnnc::{Session, tools};
///
/// let (folder, mut options) = (tempfile::tempdir()?, tools::GenerateOptions::default());
/// options.nodes = 50;
/// tools::generate(&Session::new(), folder.path().join("graph"), &options)?;
/// assert_eq!(tools::dataset_info(&Session::new(), folder.path().join("graph"))?.to_json()["nodes"], 50);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn dataset_info(session: &Session, data: impl AsRef<Path>) -> Result<DatasetInfo> {
    let folder = session.data_folder(data.as_ref())?;
    let info = session.on_own_threads(|| gnnc_store::info(&folder).map_err(Error::from_store))?;
    session.send_notes(&info.notes);
    Ok(DatasetInfo(info))
}

impl DatasetInfo {
    /// The description as `gnnc data info --json` prints it.
    pub fn to_json(&self) -> Value {
        json!(self.0)
    }
}

impl fmt::Display for DatasetInfo {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}
