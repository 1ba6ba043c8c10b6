//! Released names that have since changed. Nothing in the workspace uses them.

#[deprecated(note = "renamed to `LayerArg`")]
pub type Arg = super::LayerArg;

#[deprecated(note = "renamed to `Identifier`")]
pub type Name = super::Identifier;

#[deprecated(note = "renamed to `LayerTensor`")]
pub type Tensor = super::LayerTensor;
