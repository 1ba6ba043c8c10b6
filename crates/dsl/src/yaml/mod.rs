//! Reads and writes YAML. No other module uses the YAML parser.

mod decode;
mod place;
mod read;
mod tree;

pub use decode::{MAX_BYTES, decode, normalize};
pub use place::ScalarSourceMap;
pub use read::{MAX_DEPTH, read};
pub use tree::{QuoteStyle, YamlEntry, YamlNode, YamlValue};

pub fn write(value: &impl serde::Serialize) -> String {
    // Folding would break long lines of `forward` in the middle.
    let options = serde_saphyr::ser_options! { folded_wrap_chars: usize::MAX, compact_list_indent: false };
    serde_saphyr::to_string_with_options(value, options).expect("YAML can hold any spec")
}
