//! Released names that have since changed. Nothing in the workspace uses them.

// A type alias would not let a user import the variants.
#[deprecated(note = "renamed to `GatherSource`")]
pub use crate::kernel::GatherSource as Source;
