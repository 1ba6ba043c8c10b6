//! Resolves the relative paths in a file against that file's folder, before files are merged.

use std::path::Path;

use crate::yaml::{YamlNode, YamlValue};

pub fn anchor(tree: &mut YamlNode, folder: &Path) {
    visit(tree, &mut Vec::new(), folder);
}

fn is_path(keys: &[&str]) -> bool {
    matches!(
        keys,
        ["dataset", .., "path"]
            | ["dataset", "nodes" | "edges" | "graphs" | "series"]
            | ["train", "init_from"]
    )
}

fn visit(node: &mut YamlNode, keys: &mut Vec<String>, folder: &Path) {
    match &mut node.value {
        YamlValue::Text(text, _) if !text.trim().is_empty() => {
            let keys: Vec<&str> = keys.iter().map(String::as_str).collect();
            // A sweep's key is itself a path of keys.
            let keys: Vec<&str> = match keys[..] {
                ["sweep", _, swept, ref inner @ ..] => {
                    let first = swept.split(',').next().unwrap_or(swept);
                    first.split('.').map(str::trim).chain(inner.iter().copied()).collect()
                }
                _ => keys,
            };
            if is_path(&keys)
                && folder.is_absolute()
                && let Some(joined) = folder.join(&*text).to_str()
            {
                *text = joined.into();
            }
        }
        YamlValue::List(items) => items.iter_mut().for_each(|item| visit(item, keys, folder)),
        YamlValue::Map(entries) => {
            for entry in entries {
                keys.push(entry.key.clone());
                visit(&mut entry.node, keys, folder);
                keys.pop();
            }
        }
        _ => {}
    }
}
