//! Trains graph neural networks from a YAML spec, and applies them.
//!
//! A [`Session`] checks, explains and fits a [`Spec`], whose tables are files or Arrow record batches. A fit gives a
//! [`Run`], which has the scores and the trained [`Model`]. A [`Predictor`] plans a model once, and then predicts
//! as often as it is asked.
//!
//! ```
//! use gnnc::{FitOptions, PredictOptions, Session, Spec};
//!
//! let spec = Spec::from_yaml(
//!     "
//!     dataset: {generate: {nodes: 200, features: 8, classes: 3}}
//!     task: node_classification
//!     model: [gcn: 16, relu, gcn: classes]
//!     train: {epochs: 20}",
//! );
//! let session = Session::new().without_cache();
//! let run = session.fit(&spec, FitOptions::new())?;
//! println!("test accuracy: {}", run.test_scores()["accuracy"]);
//!
//! let mut predictor = session.predictor(&run.model()?, &PredictOptions::new())?;
//! let batches = predictor.predict()?.to_batches()?;
//! assert_eq!(batches.iter().map(|batch| batch.num_rows()).sum::<usize>(), 200);
//! # Ok::<(), gnnc::Error>(())
//! ```
//!
//! The library prints nothing, and changes nothing in the process that hosts it: what a program's `main` may want to
//! change is in [`process`]. The `gnnc` command line is built on this API alone. The crates `gnnc-runtime`,
//! `gnnc-store` and the like are the implementation, and a program needs none of them.

#![warn(missing_docs)]

mod diagnostics;
mod error;
mod experiment;
mod explain;
pub mod format;
mod lock;
mod message;
mod model;
mod overwrite;
mod predict;
pub mod process;
mod progress;
mod run;
mod session;
mod spec;
mod summary;
mod tables;
pub mod tools;

/// The version of Arrow whose record batches gnnc takes and gives.
pub use arrow_array;

pub use diagnostics::{Diagnostic, Diagnostics, Location, RelatedLocation};
pub use error::{Error, Result};
pub use experiment::{Experiment, FitOptions};
pub use explain::{ExplainOptions, Explanation};
pub use lock::{LockOptions, Locked, Verdict};
pub use message::Message;
pub use model::Model;
pub use predict::{Output, PredictOptions, Predictions, Predictor};
pub use progress::Progress;
pub use run::{Run, Scores};
pub use session::{CancelToken, Session};
pub use spec::Spec;

/// Runs the examples of the manual's page as tests.
#[cfg(doctest)]
#[doc = include_str!("../docs/rust.md")]
struct ManualPage;
