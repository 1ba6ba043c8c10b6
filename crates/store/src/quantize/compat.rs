//! Released names of this module, which nothing else uses.

#[deprecated(note = "use `Quantizer`")]
pub type Recipe<'a> = super::Quantizer<'a>;

#[deprecated(note = "renamed to `ErrorTolerance`")]
pub type Tolerance = super::ErrorTolerance;

#[deprecated(note = "renamed to `QuantizedFeatures`")]
pub type Quantized = super::QuantizedFeatures;

// A type alias would not carry variants, constructors or traits.
#[deprecated(note = "renamed to `PackedCodes`")]
pub use super::PackedCodes as Packing;
