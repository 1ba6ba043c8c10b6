//! Time: streams of events, snapshots, and the evenly spaced steps of a series.

mod clock;
mod events;
mod schema;
mod snapshots;

pub use self::clock::StepCalendar;
pub use self::events::Events;
pub use self::schema::TimeSchema;
pub use self::snapshots::{Snapshot, SnapshotEdge, SnapshotRule};
pub use crate::table::times::Timestamp;
