//! Parses the definition of a layer. Its structure has been checked, so what does not fit is passed over.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::usage::LayerParser;
use crate::diagnostic::{Diagnostic, Span, quoted};
use crate::language::{ArgKind, Expr, ExprKind, KEYWORDS, Layer, LayerArg, LayerTensor, is_name, parse_body};
use crate::spec::{ArgType, Init};
use crate::yaml::{YamlEntry, YamlNode, YamlValue};

/// Names that every layer can read.
const PREDEFINED: [&str; 3] = ["in", "classes", "training"];
const LONGEST_NAME: usize = 64;

impl LayerParser<'_> {
    pub fn layer(&mut self, name: &str, span: Span, node: &YamlNode) -> Layer {
        let section = |key| node.get(key).map_or(&[][..], YamlNode::entries);
        let inputs: Vec<(&str, Span)> = match node.get("inputs") {
            Some(inputs) => {
                inputs.items().iter().filter_map(|input| Some((input.text()?, input.span))).collect()
            }
            None => vec![("x", span)],
        };
        self.check_name(name, span);
        let owned = ["args", "params", "state", "memory"].into_iter().flat_map(section);
        self.check_names(
            inputs.iter().copied().chain(owned.map(|entry| (entry.key.as_str(), entry.key_span))),
        );

        let mut args = Vec::new();
        for entry in section("args") {
            let arg = self.argument(entry, &args);
            args.extend(arg);
        }
        let body = node.get("forward").and_then(|forward| self.places(forward));
        let body = body.filter(|(text, _)| !text.trim().is_empty());
        Layer {
            name: name.into(),
            span,
            doc: doc(node),
            built_in: span.in_library(),
            args,
            inputs: inputs.iter().map(|(name, _)| name.to_string()).collect(),
            self_loops: node.get("self_loops").and_then(|node| self.term(node)),
            params: section("params").iter().map(|entry| self.tensor(entry)).collect(),
            state: section("state").iter().map(|entry| self.tensor(entry)).collect(),
            memory: section("memory").iter().map(|entry| self.tensor(entry)).collect(),
            body: body.map(|(text, places)| parse_body(text, &places, self.mistakes)).unwrap_or_default(),
        }
    }

    fn check_name(&mut self, name: &str, span: Span) {
        let help = if KEYWORDS.contains(&name) || PREDEFINED.contains(&name) {
            "the layer language uses this word itself".into()
        } else if !is_name(name) || name.len() > LONGEST_NAME {
            format!("a name has at most {LONGEST_NAME} letters, digits and `_`, and starts with no digit")
        } else {
            return;
        };
        self.report(Diagnostic::new(span, format!("{} cannot be a name", quoted(name))).with_help(help));
    }

    /// Checks the names of a layer's inputs, arguments and tensors, which share one scope.
    fn check_names<'a>(&mut self, names: impl Iterator<Item = (&'a str, Span)>) {
        let mut taken = BTreeMap::new();
        for (name, span) in names {
            self.check_name(name, span);
            if let Some(first) = taken.insert(name, span) {
                let twice =
                    Diagnostic::new(span, format!("this layer already has something named {}", quoted(name)));
                self.report(twice.with_help("rename one of them").with_note(first, "the name is taken here"));
            }
        }
    }

    fn argument(&mut self, entry: &YamlEntry, earlier: &[LayerArg]) -> Option<LayerArg> {
        let node = &entry.node;
        let written = node.get("type").unwrap_or(node);
        let options = node.get("options").map(|options| options.items().iter().filter_map(YamlNode::text));
        let kind = match ArgType::deserialize(written.to_json()).ok()? {
            ArgType::Int => ArgKind::Int,
            ArgType::Float => ArgKind::Float,
            ArgType::Bool => ArgKind::Bool,
            ArgType::Layers => ArgKind::Layers,
            ArgType::Choice if let Some(options) = options => {
                ArgKind::Choice(options.map(String::from).collect())
            }
            ArgType::Choice => {
                let bare = Diagnostic::new(written.span, "a `choice` needs `options`");
                self.report(bare.with_help("write `{type: choice, options: [a, b]}`"));
                return None;
            }
        };

        let is_number = matches!(kind, ArgKind::Int | ArgKind::Float);
        let applies = [
            ("options", matches!(kind, ArgKind::Choice(_))),
            ("default", kind != ArgKind::Layers),
            ("min", is_number),
            ("max", is_number),
        ];
        for (key, _) in applies.into_iter().filter(|&(key, applies)| !applies && node.get(key).is_some()) {
            let message = format!("an argument of type {} has no `{key}`", written.describe());
            self.report(Diagnostic::new(node.locate(key).0, message).with_help("remove it"));
        }
        let [min, max] = ["min", "max"].map(|key| node.get(key).and_then(YamlNode::number));
        if min.zip(max).is_some_and(|(min, max)| min > max) {
            self.report(Diagnostic::new(node.locate("min").0, "`min` is above `max`"));
        }

        let mut arg = LayerArg { name: entry.key.clone(), kind, default: None, min, max, doc: doc(node) };
        let is_scalar = |node: &&YamlNode| !matches!(node.value, YamlValue::List(_) | YamlValue::Map(_));
        if let Some(default) = node.get("default").filter(is_scalar).filter(|_| arg.kind != ArgKind::Layers) {
            let subject = format!("the default of {}", quoted(&arg.name));
            arg.default = self.scalar_argument(default, default.span, &arg, &subject, earlier);
        }
        Some(arg)
    }

    fn tensor(&mut self, entry: &YamlEntry) -> LayerTensor {
        let node = &entry.node;
        let init =
            node.get("init").and_then(|init| Init::deserialize(init.to_json()).ok()).unwrap_or_default();
        let scale = node.get("scale").and_then(|scale| self.term(scale));
        if let (Init::Zeros, Some(scale)) = (init, &scale) {
            let idle = Diagnostic::new(scale.span, "`scale` has no effect on `zeros`");
            self.report(idle.with_help("for a constant, scale `ones`"));
        }
        let axes = node.get("shape").map_or(&[][..], YamlNode::items);
        let shape = axes.iter().filter_map(|axis| match axis.whole_number().map(i64::try_from) {
            Some(length) => Some(Expr { kind: ExprKind::Int(length.ok()?), span: axis.span }),
            None => self.term(axis),
        });
        LayerTensor { name: entry.key.clone(), span: entry.key_span, shape: shape.collect(), init, scale }
    }

    /// Parses a literal or an expression.
    fn term(&mut self, node: &YamlNode) -> Option<Expr> {
        let kind = match &node.value {
            YamlValue::Bool(bool) => ExprKind::Bool(*bool),
            YamlValue::Text(text, _) if !text.trim().is_empty() => return self.formula(node),
            _ => ExprKind::Float(node.number()?),
        };
        Some(Expr { kind, span: node.span })
    }
}

fn doc(node: &YamlNode) -> String {
    node.get("doc").and_then(YamlNode::text).unwrap_or_default().trim().into()
}
