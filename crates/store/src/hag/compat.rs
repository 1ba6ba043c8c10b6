//! Released names that have since changed. Nothing in the workspace uses them.

#[deprecated(note = "renamed to `SearchEstimate`")]
pub type Estimate = super::SearchEstimate;

#[deprecated(note = "renamed to `SharedPrefixes`")]
pub type Prefixes = super::SharedPrefixes;
