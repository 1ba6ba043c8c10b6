//! Parses the uses of layers, and checks their arguments.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::keys::{advice, misplaced};
use super::structure::mismatch;
use crate::diagnostic::{Diagnostic, MAX_MISTAKES, SourceTexts, Span, did_you_mean, either, quoted, suggest};
use crate::language::{
    ArgKind, ArgValue, Expr, ExprKind, Identifier, Layer, LayerArg, LayerCall, parse_formula,
};
use crate::schema::shape::NumberSchema;
use crate::yaml::{ScalarSourceMap, YamlEntry, YamlNode, YamlValue};

/// Turns YAML into the layer language's tree.
pub struct LayerParser<'a> {
    pub sources: &'a SourceTexts,
    pub mistakes: &'a mut Vec<Diagnostic>,
}

/// The layers that a model can use.
pub struct LayerScope {
    pub layers: BTreeMap<String, Arc<Layer>>,
    /// The layers whose arguments are in doubt, because of a mistake in their definition.
    pub doubtful: Vec<String>,
}

impl LayerParser<'_> {
    pub(super) fn report(&mut self, mistake: Diagnostic) {
        if self.mistakes.len() < MAX_MISTAKES {
            self.mistakes.push(mistake);
        }
    }

    pub(super) fn places<'n>(&self, node: &'n YamlNode) -> Option<(&'n str, ScalarSourceMap)> {
        let YamlValue::Text(text, quotes) = &node.value else { return None };
        Some((text, ScalarSourceMap::new(text, *quotes, node.span, self.sources)))
    }

    pub(super) fn formula(&mut self, node: &YamlNode) -> Option<Expr> {
        let (text, places) = self.places(node)?;
        parse_formula(text, &places).map_err(|mistake| self.report(mistake)).ok()
    }

    pub fn calls(&mut self, list: &YamlNode, scope: &LayerScope) -> Vec<LayerCall> {
        list.items().iter().filter_map(|item| self.call(item, scope)).collect()
    }

    fn call(&mut self, node: &YamlNode, scope: &LayerScope) -> Option<LayerCall> {
        if self.mistakes.len() >= MAX_MISTAKES {
            return None;
        }
        let entries = node.entries();
        let entry = entries.iter().find(|entry| scope.layers.contains_key(&entry.key)).or(entries.first());
        let (name, span) = match (node.text(), entry) {
            (Some(name), _) => (name, node.span),
            (None, Some(entry)) => (entry.key.as_str(), entry.key_span),
            (None, None) => {
                let mistake = mismatch(node, node.span, "this entry", "a layer");
                self.report(mistake.with_help("write it as `relu`, `dropout: 0.5` or `gcn: {out: 16}`"));
                return None;
            }
        };
        let Some(layer) = scope.layers.get(name) else {
            let usable = scope.layers.values().filter(|layer| layer.inputs.len() == 1);
            let names: Vec<&str> = usable.map(|layer| layer.name.as_str()).collect();
            let unknown = Diagnostic::new(span, format!("unknown layer {}", quoted(name)));
            self.report(unknown.with_help(advice(name, "model", "layers", &names)));
            return None;
        };
        let strays: Vec<&YamlEntry> =
            entries.iter().filter(|entry| entry.key != name).take(MAX_MISTAKES).collect();
        for stray in &strays {
            self.report(stray_key(stray, layer, scope));
        }
        if scope.doubtful.contains(&layer.name) {
            return None;
        }
        if layer.inputs.len() > 1 {
            let message =
                format!("`{name}` takes {} inputs, but a list of layers gives it one", layer.inputs.len());
            self.report(
                Diagnostic::new(span, message).with_help("call it in the `forward` of a layer of your own"),
            );
        }

        let (args, mut named) = entry.map(|entry| self.arguments(entry, layer, scope)).unwrap_or_default();
        named.extend(strays.iter().map(|stray| stray.key.as_str()));
        for arg in
            layer.args.iter().filter(|arg| arg.default.is_none() && !named.contains(&arg.name.as_str()))
        {
            let missing = Diagnostic::new(span, format!("`{name}` needs the argument `{}`", arg.name));
            self.report(missing.with_help(format!(
                "write `{name}: {{{}: …}}` with {}",
                arg.name,
                expected(arg)
            )));
        }
        Some(LayerCall { layer: name.into(), span, args })
    }

    /// Returns the valid arguments, and the names of all the arguments that the user gave or meant to give.
    fn arguments<'l>(
        &mut self,
        call: &YamlEntry,
        layer: &'l Layer,
        scope: &LayerScope,
    ) -> (Vec<(Identifier, ArgValue)>, Vec<&'l str>) {
        let names: Vec<&str> = layer.args.iter().map(|arg| arg.name.as_str()).collect();
        let given: Vec<(&str, Span, &YamlEntry)> = match (&call.node.value, names.first()) {
            (YamlValue::Null | YamlValue::Empty, _) => Vec::new(),
            (YamlValue::Map(entries), _) => {
                entries.iter().map(|it| (it.key.as_str(), it.key_span, it)).collect()
            }
            (_, Some(first)) => vec![(first, call.span(), call)],
            (_, None) => {
                let idle = Diagnostic::new(call.span(), format!("`{}` takes no arguments", layer.name));
                self.report(idle.with_help(format!("write `{}` alone", layer.name)));
                Vec::new()
            }
        };
        let (mut args, mut named) = (Vec::new(), Vec::new());
        for (name, span, entry) in given {
            if let Some(arg) = layer.args.iter().find(|arg| arg.name == name) {
                named.push(arg.name.as_str());
                let value = self.value(entry, arg, &format!("`{name}` of `{}`", layer.name), scope);
                args.extend(value.map(|value| (Identifier { text: name.into(), span }, value)));
            } else if self.mistakes.len() < MAX_MISTAKES {
                named.extend(suggest(name, names.iter().copied()));
                self.report(unknown_argument(name, span, layer, scope));
            }
        }
        (args, named)
    }

    fn value(
        &mut self,
        entry: &YamlEntry,
        arg: &LayerArg,
        subject: &str,
        scope: &LayerScope,
    ) -> Option<ArgValue> {
        if arg.kind == ArgKind::Layers && !entry.node.items().is_empty() {
            return Some(ArgValue::Layers(self.calls(&entry.node, scope)));
        }
        self.scalar_argument(&entry.node, entry.span(), arg, subject, &[]).map(ArgValue::Expr)
    }

    /// Parses a literal of the argument's type, or an expression that reads `in`, `classes` and the `earlier`
    /// arguments.
    pub(super) fn scalar_argument(
        &mut self,
        node: &YamlNode,
        span: Span,
        arg: &LayerArg,
        subject: &str,
        earlier: &[LayerArg],
    ) -> Option<Expr> {
        let mut wrong = mismatch(node, span, subject, &expected(arg));
        let literal = match (&arg.kind, &node.value) {
            (ArgKind::Choice(options), YamlValue::Text(text, _)) => {
                let close = suggest(text, options.iter().map(String::as_str));
                wrong.help = close.map(|close| format!("did you mean `{close}`?"));
                options.contains(text).then(|| ExprKind::Text(text.clone()))
            }
            (ArgKind::Int | ArgKind::Float | ArgKind::Bool, YamlValue::Text(..)) if wrong.help.is_none() => {
                let expr = self.formula(node)?;
                let known: Vec<&str> =
                    ["in", "classes"].into_iter().chain(earlier.iter().map(|arg| &*arg.name)).collect();
                // A task on events also defines the mean and the deviation of the time between events.
                if let Some((name, span)) =
                    unknown_name(&expr, &[&known[..], &["gap_mean", "gap_deviation"]].concat())
                {
                    wrong.span = span;
                    wrong.help = Some(did_you_mean(name, "an expression here can read", &known));
                } else if !matches!(expr.kind, ExprKind::Text(_) | ExprKind::List(_) | ExprKind::Tuple(_)) {
                    return Some(expr);
                }
                None
            }
            (ArgKind::Bool, YamlValue::Bool(bool)) => Some(ExprKind::Bool(*bool)),
            _ if !node.number().is_some_and(|number| range(arg).contains(number)) => None,
            (ArgKind::Int, _) => node.whole_number().and_then(|int| int.try_into().ok()).map(ExprKind::Int),
            (ArgKind::Float, _) => node.number().map(ExprKind::Float),
            _ => None,
        };
        if literal.is_none() {
            self.report(wrong);
        }
        Some(Expr { kind: literal?, span })
    }
}

fn range(arg: &LayerArg) -> NumberSchema {
    let whole = (arg.kind == ArgKind::Int).then_some((i64::MIN.into(), i64::MAX.into()));
    NumberSchema { whole, min: arg.min, max: arg.max, ..NumberSchema::default() }
}

/// Describes the values that an argument accepts, for an error message.
pub fn expected(arg: &LayerArg) -> String {
    match &arg.kind {
        ArgKind::Int | ArgKind::Float => range(arg).describe(),
        ArgKind::Bool => "`true` or `false`".into(),
        ArgKind::Choice(options) => either(options.iter().map(|option| quoted(option))),
        ArgKind::Layers => "a list of layers".into(),
    }
}

fn unknown_name<'a>(expr: &'a Expr, known: &[&str]) -> Option<(&'a str, Span)> {
    match &expr.kind {
        ExprKind::Name(name) if !known.contains(&name.as_str()) => Some((name, expr.span)),
        _ => expr.children().into_iter().find_map(|child| unknown_name(child, known)),
    }
}

fn takes(layer: &Layer, name: &str) -> bool {
    layer.args.iter().any(|arg| arg.name == name)
}

fn unknown_argument(name: &str, span: Span, layer: &Layer, scope: &LayerScope) -> Diagnostic {
    let names: Vec<&str> = layer.args.iter().map(|arg| arg.name.as_str()).collect();
    let others: Vec<String> =
        scope.layers.values().filter(|it| takes(it, name)).map(|it| quoted(&it.name)).collect();
    let lead = format!("`{}` takes", layer.name);
    let own = format!("{lead}: {}", if names.is_empty() { "nothing".into() } else { names.join(", ") });
    let help = if scope.layers.contains_key(name) {
        format!("`{name}` is a layer; give it an entry of its own in the list ({own})")
    } else if !others.is_empty() {
        format!("`{name}` belongs to {} ({own})", either(others))
    } else if names.is_empty() {
        misplaced(name, "model").unwrap_or(own)
    } else {
        advice(name, "model", &lead, &names)
    };
    Diagnostic::new(span, format!("`{}` has no argument {}", layer.name, quoted(name))).with_help(help)
}

/// Reports an extra key beside a layer's name.
fn stray_key(stray: &YamlEntry, layer: &Layer, scope: &LayerScope) -> Diagnostic {
    let key = &stray.key;
    let help = if takes(layer, key) {
        format!("indent it further, so that it lies under `{}`", layer.name)
    } else if scope.layers.contains_key(key) {
        "start its line with `- `".into()
    } else {
        misplaced(key, "model")
            .unwrap_or_else(|| "an entry of the list holds one layer and nothing else".into())
    };
    Diagnostic::new(stray.key_span, format!("{} stands beside the layer `{}`", quoted(key), layer.name))
        .with_help(help)
}
