//! The built-in layers.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use crate::diagnostic::{Diagnostic, Diagnostics, SourceTexts, Span, TextOrigin};
use crate::language::Layer;
use crate::load::structure;
use crate::load::usage::LayerParser;
use crate::schema::shape::SPEC;
use crate::yaml;

/// The name and the text of each file in `library/`, sorted by name.
pub(crate) const FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/library.rs"));

/// The built-in layers, by name.
pub fn library() -> &'static BTreeMap<String, Arc<Layer>> {
    static LIBRARY: LazyLock<BTreeMap<String, Arc<Layer>>> = LazyLock::new(|| {
        let mut mistakes = Vec::new();
        let layers = FILES.iter().zip(0..).filter_map(|(file, index)| read(file, index, &mut mistakes));
        let layers = layers.map(|layer| (layer.name.clone(), Arc::new(layer))).collect();
        // The library files are compiled in, so any test catches a mistake in them before a user can.
        assert!(mistakes.is_empty(), "{:?}", Diagnostics::new(mistakes, Arc::default()));
        layers
    });
    &LIBRARY
}

fn read(&(name, text): &(&str, &str), index: u32, mistakes: &mut Vec<Diagnostic>) -> Option<Layer> {
    let source = TextOrigin::Library(index);
    let mut tree = yaml::read(text, 0, source, mistakes)?;
    structure::check(&mut tree, SPEC.field("layers")?.shape.map_value()?, mistakes);
    Some(LayerParser { sources: &SourceTexts::default(), mistakes }.layer(
        name,
        Span::new(source, 0..0),
        &tree,
    ))
}
