//! Released names that have since changed. Nothing in the workspace uses them.

#[deprecated(note = "renamed to `PackedMatrix`")]
pub type Factor = crate::PackedMatrix;

#[deprecated(note = "renamed to `MatrixMultiplier`")]
pub type Multiplier = crate::MatrixMultiplier;

// A type alias would not carry variants, constructors or traits.
#[deprecated(note = "renamed to `IndexMapping`")]
pub use crate::IndexMapping as Mapping;
#[deprecated(note = "renamed to `RowEncoding`")]
pub use crate::RowEncoding as Encoding;
#[deprecated(note = "renamed to `SharedSlice`")]
pub use crate::SharedSlice as Shared;

#[deprecated(note = "renamed to `TrainingStep`")]
pub type Step = crate::TrainingStep;

#[deprecated(note = "renamed to `ExecutableHandle`")]
pub use crate::ExecutableHandle as Loaded;
