//! Applies `--set key.path=value` to the YAML tree, before anything is checked.

use super::keys::unknown_key;
use super::rules::DATA_SOURCES;
use crate::diagnostic::{Diagnostic, Span, TextOrigin, quoted};
use crate::library::library;
use crate::schema::shape::{SPEC, SchemaAlternative, ValueSchema};
use crate::yaml::{self, YamlEntry, YamlNode, YamlValue};

pub fn apply(root: &mut YamlNode, text: &str, source: TextOrigin, mistakes: &mut Vec<Diagnostic>) {
    let whole = Span::new(source, 0..text.len());
    let Some((path, _)) = text.split_once('=') else {
        let mistake = Diagnostic::new(whole, "an override needs a value");
        return mistakes.push(mistake.with_help("write `key.path=value`, as in `train.epochs=50`"));
    };
    let Some(value) = yaml::read(text, path.len() + 1, source, mistakes) else { return };
    // An unset shell variable gives an empty value, which must not pass for a default.
    if matches!(value.value, YamlValue::Empty) {
        let mistake = Diagnostic::new(whole, "nothing follows the `=`");
        return mistakes
            .push(mistake.with_help("give a value, `null` to remove the key, or `{}` for its defaults"));
    }
    let steps = steps(path, |bytes| Span::new(source, bytes));
    mistakes.extend(steps.and_then(|steps| follow(root, steps, value)).err());
}

/// Sets a path that is written at `span`.
pub fn set(root: &mut YamlNode, path: &str, span: Span, value: YamlNode) -> Result<(), Diagnostic> {
    follow(root, steps(path, |_| span)?, value)
}

fn follow(root: &mut YamlNode, steps: Vec<PathSegment>, value: YamlNode) -> Result<(), Diagnostic> {
    let layers = root.get("layers").map_or(&[][..], YamlNode::entries);
    let own_args = |layer: &YamlEntry| layer.node.get("args").map_or(Vec::new(), |args| keys(args.entries()));
    let own_layers = layers.iter().map(|layer| (layer.key.clone(), own_args(layer))).collect();
    // A failed override must leave no half-made edit, which would show as a second mistake.
    let mut edited = root.clone();
    Override { steps, value, own_layers }
        .descend(&mut edited, NodeRole::Spec(&SPEC), 0)
        .map(|()| *root = edited)
}

/// The keys of `dataset` that cannot be given together with `key`.
pub fn conflicting_sources(key: &str) -> Vec<&'static str> {
    let companions = if key == "edges" { &[][..] } else { &["nodes", "graphs", "series"] };
    let conflicts = DATA_SOURCES.iter().chain(companions).copied();
    conflicts.filter(|&other| other != key && DATA_SOURCES.contains(&key)).collect()
}

fn keys(entries: &[YamlEntry]) -> Vec<String> {
    entries.iter().map(|entry| entry.key.clone()).collect()
}

/// One key of a dotted path, and where it is written.
struct PathSegment {
    key: String,
    span: Span,
}

fn steps(path: &str, place: impl Fn(std::ops::Range<usize>) -> Span) -> Result<Vec<PathSegment>, Diagnostic> {
    let mut steps: Vec<PathSegment> = Vec::new();
    let mut start = 0;
    for key in path.split('.') {
        let span = place(start..start + key.len());
        start += key.len() + 1;
        if key.trim().is_empty() || key.contains('[') || steps.len() == yaml::MAX_DEPTH {
            let mistake = Diagnostic::new(span, format!("{} is not a path of keys", quoted(path)));
            return Err(mistake.with_help("join keys and list positions with dots, as in `model.0.gcn.out`"));
        }
        match steps.as_mut_slice() {
            // A key of `expect` has two dotted parts, which form one segment.
            [section, figure] if section.key == "expect" && !figure.key.contains('.') => {
                *figure =
                    PathSegment { key: format!("{}.{}", figure.key, key.trim()), span: figure.span.to(span) };
            }
            // A key of a sweep is itself a dotted path, which forms one segment.
            [section, kind, swept] if section.key == "sweep" && ["grid", "random"].contains(&&*kind.key) => {
                *swept = PathSegment { key: format!("{}.{key}", swept.key), span: swept.span.to(span) };
            }
            _ => steps.push(PathSegment { key: key.trim().into(), span }),
        }
    }
    Ok(steps)
}

/// The role of a YAML node on an override's path.
enum NodeRole {
    Spec(&'static ValueSchema),
    /// An entry of a list of layers.
    LayerUse,
    /// The value under a layer's name, as in `gcn: {out: 16}`. It holds the names of that layer's arguments.
    Arguments(Vec<String>),
    /// An argument's value, which may be a list of layers.
    Argument,
    /// A node under a key that the check will refuse.
    Unknown,
}

/// One `key.path=value`, while it is applied to the tree.
struct Override {
    steps: Vec<PathSegment>,
    value: YamlNode,
    own_layers: Vec<(String, Vec<String>)>,
}

impl Override {
    fn removes(&self) -> bool {
        self.value.is_null()
    }

    /// The dotted path of the node that holds the key at position `depth`.
    fn path(&self, depth: usize) -> String {
        self.steps[..depth].iter().map(|step| step.key.as_str()).collect::<Vec<_>>().join(".")
    }

    fn descend(&self, node: &mut YamlNode, place: NodeRole, depth: usize) -> Result<(), Diagnostic> {
        let Some(step) = self.steps.get(depth) else {
            *node = self.value.clone();
            return Ok(());
        };
        match step.key.parse() {
            Ok(index) => self.take_index(node, &place, index, depth),
            // A removal adds no parents and picks no alternative, but its path is checked all the same.
            Err(_) if self.removes() && !is_written(node, &place, &step.key) => {
                self.take_key(&mut node.clone(), &place, depth)
            }
            Err(_) => self.take_key(node, &place, depth),
        }
    }

    fn take_index(
        &self,
        node: &mut YamlNode,
        place: &NodeRole,
        index: usize,
        depth: usize,
    ) -> Result<(), Diagnostic> {
        let (span, path) = (self.steps[depth].span, self.path(depth));
        let YamlValue::List(items) = &mut node.value else {
            let mistake = Diagnostic::new(span, format!("{} is not written as a list", quoted(&path)));
            return Err(mistake.with_help(format!("set all of it, as in {}", quoted(&format!("{path}=[…]")))));
        };
        let is_last = depth + 1 == self.steps.len();
        if index >= items.len() + usize::from(is_last && !self.removes()) {
            let message = format!("{} has no position {index}; its length is {}", quoted(&path), items.len());
            return Err(Diagnostic::new(span, message).with_help("positions count from 0"));
        }
        if index == items.len() {
            items.push(self.value.clone());
        } else if is_last && self.removes() {
            items.remove(index);
        } else {
            let item = match place {
                NodeRole::Spec(shape) => match shape.list() {
                    Some(list) if list.item.0 == [SchemaAlternative::Layer] => NodeRole::LayerUse,
                    list => list.map_or(NodeRole::Unknown, |list| NodeRole::Spec(&list.item)),
                },
                NodeRole::Arguments(_) | NodeRole::Argument => NodeRole::LayerUse,
                NodeRole::LayerUse | NodeRole::Unknown => NodeRole::Unknown,
            };
            self.descend(&mut items[index], item, depth + 1)?;
        }
        Ok(())
    }

    fn take_key(&self, node: &mut YamlNode, place: &NodeRole, depth: usize) -> Result<(), Diagnostic> {
        let PathSegment { key, span } = &self.steps[depth];
        let is_last = depth + 1 == self.steps.len();
        let child = self.child(node, place, depth)?;
        let conflicts = self.conflicts(node, place, depth);
        let is_alternative = match place {
            NodeRole::Spec(shape) => shape.is_one_of() && shape.field(key).is_some(),
            place => matches!(place, NodeRole::LayerUse),
        };
        if is_last && self.removes() && is_alternative {
            let path = self.path(depth);
            let help = format!("`{path}=null` removes it, and `{path}.{key}={{}}` gives it its defaults");
            return Err(
                Diagnostic::new(*span, format!("{} alone cannot be removed", quoted(key))).with_help(help)
            );
        }

        let mut entries = match (std::mem::replace(&mut node.value, YamlValue::Empty), place) {
            (YamlValue::Map(entries), _) => entries,
            (YamlValue::Null | YamlValue::Empty, _) => Vec::new(),
            // `appnp: 5` keeps its 5 when another argument is set.
            (value, NodeRole::Arguments(names)) if let Some(first) = names.first() => {
                vec![YamlEntry {
                    key: first.clone(),
                    key_span: node.span,
                    node: YamlNode { value, span: node.span },
                }]
            }
            // `edges: links.csv` keeps its path when another key of the table is set.
            (value @ YamlValue::Text(..), NodeRole::Spec(shape))
                if shape.field("path").is_some_and(|it| it.required) =>
            {
                vec![YamlEntry {
                    key: "path".into(),
                    key_span: node.span,
                    node: YamlNode { value, span: node.span },
                }]
            }
            _ => Vec::new(),
        };
        entries.retain(|entry| !conflicts.contains(&entry.key));
        let position = entries.iter().position(|entry| entry.key == *key).unwrap_or_else(|| {
            entries.push(YamlEntry {
                key: key.clone(),
                key_span: *span,
                node: YamlNode { value: YamlValue::Empty, span: *span },
            });
            entries.len() - 1
        });
        self.descend(&mut entries[position].node, child, depth + 1)?;
        if is_last && self.removes() {
            entries.remove(position);
        } else if is_last {
            entries[position].key_span = *span;
        }
        node.value = YamlValue::Map(entries);
        Ok(())
    }

    /// The child of `node` under the key at position `depth` of the override's path.
    fn child(&self, node: &YamlNode, place: &NodeRole, depth: usize) -> Result<NodeRole, Diagnostic> {
        let PathSegment { key, span } = &self.steps[depth];
        let path = self.path(depth);
        let known: Vec<&str> = match place {
            NodeRole::Spec(shape) => match shape.field(key).map(|field| &field.shape).or(shape.map_value()) {
                Some(child) => return Ok(NodeRole::Spec(child)),
                None => shape.fields().map(|field| field.name.as_str()).collect(),
            },
            NodeRole::LayerUse => {
                // A miscounted position must not quietly replace another layer.
                let written = node.text().or(node.entries().first().map(|entry| entry.key.as_str()));
                if let Some(written) =
                    written.filter(|written| written != key && depth + 1 < self.steps.len())
                {
                    let message = format!("{} is {}, not {}", quoted(&path), quoted(written), quoted(key));
                    let replace = quoted(&format!("{path}.{key}={{…}}"));
                    return Err(Diagnostic::new(*span, message)
                        .with_help(format!("positions count from 0; {replace} replaces the layer")));
                }
                return Ok(NodeRole::Arguments(self.argument_names(key)));
            }
            NodeRole::Arguments(names) if names.contains(key) || !self.removes() => {
                return Ok(NodeRole::Argument);
            }
            NodeRole::Arguments(names) => names.iter().map(String::as_str).collect(),
            NodeRole::Argument => Vec::new(),
            NodeRole::Unknown => return Ok(NodeRole::Unknown),
        };
        if known.is_empty() {
            let mistake = Diagnostic::new(*span, format!("{} has no keys", quoted(&path)));
            Err(mistake.with_help("set it as a whole, or name a position if it is a list"))
        } else if self.removes() {
            Err(unknown_key(key, *span, &path, &known))
        } else {
            Ok(NodeRole::Unknown)
        }
    }

    /// The keys that cannot be given together with the key at position `depth`.
    fn conflicts(&self, node: &YamlNode, place: &NodeRole, depth: usize) -> Vec<String> {
        let key = &self.steps[depth].key;
        let mut conflicts = match place {
            NodeRole::LayerUse => keys(node.entries()),
            NodeRole::Spec(shape) if shape.is_one_of() && shape.field(key).is_some() => {
                shape.fields().map(|field| field.name.clone()).collect()
            }
            _ if self.path(depth) == "dataset" => {
                conflicting_sources(key).into_iter().map(String::from).collect()
            }
            _ => Vec::new(),
        };
        conflicts.retain(|other| other != key);
        conflicts
    }

    fn argument_names(&self, layer: &str) -> Vec<String> {
        let own = self.own_layers.iter().find(|(name, _)| name == layer).map(|(_, args)| args.clone());
        let built_in = || Some(library().get(layer)?.args.iter().map(|arg| arg.name.clone()).collect());
        own.or_else(built_in).unwrap_or_default()
    }
}

fn is_written(node: &YamlNode, place: &NodeRole, key: &str) -> bool {
    match (&node.value, place) {
        (YamlValue::Map(_), _) => node.get(key).is_some(),
        (_, NodeRole::Arguments(names)) => names.first().is_some_and(|first| first == key),
        _ => false,
    }
}
