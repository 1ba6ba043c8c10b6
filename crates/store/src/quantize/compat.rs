//! Released names of this module, which nothing else uses.

#[deprecated(note = "use `Quantizer`")]
pub type Recipe<'a> = super::Quantizer<'a>;

#[deprecated(note = "renamed to `ErrorTolerance`")]
pub type Tolerance = super::ErrorTolerance;
