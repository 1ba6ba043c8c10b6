//! Released names that have since changed. Nothing in the workspace uses them.

#[deprecated(note = "renamed to `BufferSchedule`")]
pub type States = super::BufferSchedule;

// A type alias would not carry variants, constructors or traits.
#[deprecated(note = "renamed to `ExampleAssignment`")]
pub use super::ExampleAssignment as Assignment;
