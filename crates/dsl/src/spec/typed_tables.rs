//! The rules for tables that each hold one type of node or edge.

use super::{Dataset, PathOr};

/// A key of the spec, what is wrong there, and what to do.
pub(super) type KeyError = (String, String, &'static str);

impl Dataset {
    pub(crate) fn mistakes_in_types(&self) -> Vec<KeyError> {
        let Some(edges) = &self.edges else { return Vec::new() };
        let nodes = self.nodes.as_ref().map_or(&[][..], PathOr::mappings);
        let is_typed = nodes.len() > 1
            || nodes.iter().any(|table| table.name.is_some())
            || edges.mappings().iter().any(|table| table.src_type.is_some() || table.dst_type.is_some());
        let mut mistakes = Vec::new();
        let mut refuse = |key: String, message: &str, help| {
            mistakes.push((format!("dataset.{key}"), message.to_owned(), help));
        };

        for at in 0..edges.keys().len() {
            let (table, key) = (edges.mappings().get(at), edges.place("edges", at));
            if table.is_some_and(|table| table.name.is_some() && table.kind.is_some()) {
                refuse(
                    format!("{key}.type"),
                    "`name` already gives these edges their type",
                    "keep one of them",
                );
            }
            if is_typed && table.is_none_or(|table| table.src_type.is_none() || table.dst_type.is_none()) {
                let help = "give both `src_type` and `dst_type`";
                refuse(key, "these edges do not say which types of node they join", help);
            }
        }
        let ends = edges.mappings().iter().flat_map(|table| [&table.src_type, &table.dst_type]).flatten();
        let ends: Vec<&String> = ends.collect();
        let has_end_without_table =
            ends.iter().any(|&end| nodes.iter().all(|it| it.name.as_ref() != Some(end)));
        for (source, at) in
            self.nodes.iter().flat_map(|source| (0..source.keys().len()).map(move |at| (source, at)))
        {
            let (table, key) = (nodes.get(at), source.place("nodes", at));
            match table.and_then(|table| table.name.as_ref()) {
                None if is_typed => refuse(key, "these nodes have no type", "give it as `name`"),
                None if table.is_some_and(|table| table.features.is_some()) => {
                    let help = "move it to `dataset.features`";
                    refuse(
                        format!("{key}.features"),
                        "only a table with a `name` has features of its own",
                        help,
                    );
                }
                None => {}
                Some(name) if nodes[..at].iter().any(|other| other.name.as_ref() == Some(name)) => {
                    let help = "put a type's files in one folder, and name that";
                    refuse(format!("{key}.name"), "an earlier table has this name", help);
                }
                // A type may have no edges. But if some end also has no table, one of the two is likely misspelt.
                Some(name) if has_end_without_table && !ends.contains(&name) => {
                    let help = "spell it as a `src_type` or `dst_type` does";
                    refuse(format!("{key}.name"), "no edge leads from or to this type", help);
                }
                Some(_) if nodes[at].kind.is_some() => {
                    refuse(
                        format!("{key}.type"),
                        "`name` already gives these nodes their type",
                        "remove this key",
                    );
                }
                Some(_) => {}
            }
        }
        let shared = [
            ("features", self.features.is_some(), "list each type's `features` with its table"),
            ("encode", !self.encode.is_empty(), "give each type's `encode` with its table"),
            ("node_type", self.node_type.is_some(), "remove this key"),
            (
                "graphs",
                self.graphs.is_some(),
                "for a collection, put all nodes in one table with a column `type`",
            ),
        ];
        for (key, _, help) in shared.into_iter().filter(|&(_, is_given, _)| is_typed && is_given) {
            refuse(key.into(), &format!("`{key}` does not go with a table for each type of node"), help);
        }
        mistakes
    }
}
