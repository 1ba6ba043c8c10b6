//! A spec after loading.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::diagnostic::{Diagnostic, Diagnostics, SourceTexts, Span};
use crate::language::{Layer, LayerCall};
use crate::spec::Spec;
use crate::yaml::YamlNode;

/// A checked spec with its layers parsed, which can still point at what the user wrote.
#[derive(Clone, Debug)]
pub struct Document {
    /// The spec, with its paths joined to their folders, and with `extends` and `imports` followed.
    pub spec: Spec,
    /// The library's layers and the user's, which shadow them. A built-in layer's own calls are to be looked
    /// up in [`crate::library`].
    pub layers: BTreeMap<String, Arc<Layer>>,
    pub model: Vec<LayerCall>,
    /// The points of the spec's `sweep`, if it has one.
    pub points: Vec<SweepPoint>,
    pub(crate) tree: Arc<YamlNode>,
    pub(crate) sources: Arc<SourceTexts>,
}

/// One setting of a sweep.
#[derive(Clone, Debug)]
pub struct SweepPoint {
    /// The point's value for each key of the sweep.
    pub values: serde_json::Map<String, serde_json::Value>,
    pub document: Document,
}

impl Document {
    /// The place of a path such as `sampler.neighbor.fanout` or `model.0`, or of its nearest written parent.
    pub fn span_of(&self, path: &str) -> Span {
        self.tree.locate(path).0
    }

    /// Whether the file or an override gives this path.
    pub fn is_written(&self, path: &str) -> bool {
        self.tree.locate(path).1
    }

    /// Pairs mistakes that were found after loading with the source texts, so that they can be rendered.
    pub fn report(&self, mistakes: Vec<Diagnostic>) -> Diagnostics {
        Diagnostics::new(mistakes, self.sources.clone())
    }
}
