//! Released names that have since changed. Nothing in the workspace uses them.

#[deprecated(note = "renamed to `Schema`")]
pub type Widths = super::Schema;

#[deprecated(note = "renamed to `EdgeScope`")]
pub type Edges = super::EdgeScope;

#[deprecated(note = "renamed to `InterEventTimes`")]
pub type Gaps = super::InterEventTimes;

#[deprecated(note = "renamed to `HistoryShape`")]
pub type History = super::HistoryShape;

#[deprecated(note = "renamed to `SnapshotRange`")]
pub type Snapshots = super::SnapshotRange;

// A type alias would not carry variants, constructors or traits.
#[deprecated(note = "renamed to `DegreeKind`")]
pub use super::DegreeKind as Degree;
#[deprecated(note = "renamed to `HistoryOwner`")]
pub use super::HistoryOwner as Owner;
#[deprecated(note = "renamed to `HopRange`")]
pub use super::HopRange as Scope;
#[deprecated(note = "renamed to `InputRole`")]
pub use super::InputRole as Input;
#[deprecated(note = "renamed to `MapRole`")]
pub use super::MapRole as Map;
#[deprecated(note = "renamed to `SetRole`")]
pub use super::SetRole as Set;
