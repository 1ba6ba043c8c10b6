//! Released names of this module, which nothing else uses.

#[deprecated(note = "renamed to `AlignmentGraph`")]
pub type Side = super::AlignmentGraph;
