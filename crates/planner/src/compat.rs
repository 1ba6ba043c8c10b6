//! Released names that have since changed. Nothing in the workspace uses them.

#[deprecated(note = "renamed to `Schema`")]
pub type Widths = crate::layout::Schema;

#[deprecated(note = "renamed to `ProgramSegment`")]
pub type Leg = crate::ProgramSegment;

#[deprecated(note = "renamed to `DagNode`")]
pub type Step<'a> = crate::DagNode<'a>;
