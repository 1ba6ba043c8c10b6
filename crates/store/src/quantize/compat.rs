//! Released names of this module, which nothing else uses.

#[deprecated(note = "use `Quantizer`")]
pub type Recipe<'a> = super::Quantizer<'a>;
