//! The spec and layer languages of gnnc.
//!
//! [`load`] reads YAML into a tree that keeps every place, applies the overrides to it, checks it against the
//! schema generated from [`spec`], parses the layers into [`language`], and validates the keys against each other.

mod compare;
mod compat;
pub mod diagnostic;
mod document;
pub mod language;
mod library;
mod load;
mod schema;
pub mod spec;
#[cfg(test)]
mod tests;
mod yaml;

pub use compare::differences;
#[allow(deprecated, reason = "the released paths of the aliases")]
pub use compat::Point;
pub use document::{Document, SweepPoint};
pub use library::library;
pub use load::{ModelInputs, load, load_with, parse, parse_with};
pub use schema::schema;

/// The spec with every default written out. It loads back to an equal spec.
pub fn to_yaml(spec: &spec::Spec) -> String {
    yaml::write(spec)
}

/// Decodes a text file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and with any line
/// ending.
pub fn decode_text(bytes: &[u8]) -> Option<String> {
    yaml::decode(bytes).ok().map(|text| yaml::normalize(&text))
}
