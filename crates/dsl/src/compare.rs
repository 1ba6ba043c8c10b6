//! Names the keys in which two specs differ.

use serde_json::Value as Json;

const MAX_SHOWN: usize = 20;
const MAX_CHARACTERS: usize = 80;

/// A sentence for each key that differs between two specs in their JSON form.
pub fn differences(before: &Json, now: &Json) -> Vec<String> {
    let mut found = Vec::new();
    compare("", before, now, &mut found);
    if let Some(more @ 1..) = found.len().checked_sub(MAX_SHOWN) {
        found.splice(MAX_SHOWN.., [format!("and {more} more")]);
    }
    found
}

fn compare(path: &str, before: &Json, now: &Json, found: &mut Vec<String>) {
    let below =
        |key: &dyn std::fmt::Display| if path.is_empty() { key.to_string() } else { format!("{path}.{key}") };
    match (before, now) {
        _ if before == now => {}
        (Json::Object(old), Json::Object(new)) => {
            for key in old.keys().chain(new.keys().filter(|key| !old.contains_key(*key))) {
                compare(&below(key), &before[key], &now[key], found);
            }
        }
        (Json::Array(old), Json::Array(new)) if old.len() == new.len() => {
            (0..old.len()).for_each(|at| compare(&below(&at), &old[at], &new[at], found));
        }
        _ => {
            let [before, now] =
                [before, now].map(|value| if value.is_null() { "not set".into() } else { value.to_string() });
            found.push(if before.len().max(now.len()) > MAX_CHARACTERS {
                format!("`{path}` has changed")
            } else {
                format!("`{path}` was {before}, and is {now}")
            });
        }
    }
}
