//! Released names that have since changed. Nothing in the workspace uses them.

#[deprecated(note = "renamed to `SweepPoint`")]
pub type Point = crate::SweepPoint;
