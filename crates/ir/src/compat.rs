//! Released names that have since changed. Nothing in the workspace uses them.

// A type alias would not let a user import the variants.
#[deprecated(note = "renamed to `GatherSource`")]
pub use crate::kernel::GatherSource as Source;

#[deprecated(note = "renamed to `RecurrenceEdges`")]
pub type Links = crate::RecurrenceEdges;

#[deprecated(note = "renamed to `RequiredBatchData`")]
pub type Needs = crate::RequiredBatchData;

#[deprecated(note = "renamed to `HashableFloat`")]
pub use crate::HashableFloat as Number;
#[deprecated(note = "renamed to `RowOrder`")]
pub use crate::RowOrder as Order;
