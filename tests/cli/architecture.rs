//! The layering that ARCHITECTURE.md describes, checked on the source's text.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use crate::support::repository;

/// For each top-level module of a crate, the others that it names.
type Imports = BTreeMap<String, BTreeSet<String>>;

/// The methods of the spec's `Task` that say which task it is.
const TASK_QUESTIONS: [&str; 8] = [
    ".objective()",
    ".alignment()",
    ".on_edges()",
    ".on_events()",
    ".on_graphs()",
    ".on_steps()",
    ".scores_links()",
    ".scores_pairs()",
];

/// The spec's types, its cross-field validation, and the tasks themselves.
const MAY_BRANCH: [&str; 3] = ["crates/dsl/src/spec", "crates/dsl/src/load/rules", "crates/runtime/src/task"];

/// Each source file under `root` by its relative path, without comments. Tests and `compat.rs` are left out.
fn sources(root: &Path) -> Vec<(PathBuf, String)> {
    let (mut found, mut pending) = (Vec::new(), vec![root.to_owned()]);
    while let Some(path) = pending.pop() {
        if path.file_stem().is_some_and(|stem| stem == "tests" || stem == "compat") {
            continue;
        }
        if path.is_dir() {
            pending.extend(fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = fs::read_to_string(&path).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
            let code = Vec::from_iter(code.filter(|line| !line.trim_start().starts_with("//")));
            found.push((path.strip_prefix(root).unwrap().to_owned(), code.join("\n")));
        }
    }
    assert!(!found.is_empty(), "{}", root.display());
    found
}

fn first_word(text: &str) -> &str {
    text.trim_start().split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap()
}

/// The first segment of each path that follows a prefix: `a` of `a::b`, or `a` and `c` of `{a::{b}, c}`.
fn first_segments(rest: &str) -> Vec<&str> {
    let Some(list) = rest.strip_prefix('{') else { return vec![first_word(rest)] };
    let (mut segments, mut depth) = (vec![first_word(list)], 0);
    for (at, character) in list.char_indices() {
        match character {
            '{' => depth += 1,
            '}' if depth == 0 => break,
            '}' => depth -= 1,
            ',' if depth == 0 => segments.push(first_word(&list[at + 1..])),
            _ => {}
        }
    }
    segments.retain(|segment| !segment.is_empty());
    segments
}

/// A name that is no module comes through `lib.rs`, which imports every module, so it closes a cycle.
fn imports(sources: &[(PathBuf, String)]) -> Imports {
    let module_of = |path: &Path| first_word(path.to_str().unwrap()).to_owned();
    let modules = BTreeSet::from_iter(sources.iter().map(|(path, _)| module_of(path)));
    let mut imports =
        Imports::from([("lib".into(), modules.iter().filter(|it| *it != "lib").cloned().collect())]);
    for (path, code) in sources.iter().filter(|(path, _)| module_of(path) != "lib") {
        let depth = path.components().count() - usize::from(path.ends_with("mod.rs"));
        for prefix in ["crate::".to_owned(), "super::".repeat(depth)] {
            let named = code.split(&prefix).skip(1).flat_map(first_segments);
            let named = named.map(|name| if modules.contains(name) { name } else { "lib" });
            let own = module_of(path);
            imports
                .entry(own.clone())
                .or_default()
                .extend(named.filter(|name| *name != own).map(String::from));
        }
    }
    imports
}

/// What is left after removing, again and again, the modules that import none of the others.
fn in_cycles(mut imports: Imports) -> Imports {
    while let Some(leaf) = imports.iter().find(|(_, named)| named.is_empty()).map(|(name, _)| name.clone()) {
        imports.remove(&leaf);
        imports.values_mut().for_each(|named| _ = named.remove(&leaf));
    }
    imports
}

fn branches_on_the_task(line: &str) -> bool {
    let names_a_variant = |prefix| {
        let is_whole = |at: usize| !line[..at].ends_with(char::is_alphanumeric);
        let mut found = line.match_indices(prefix).filter(|&(at, _)| is_whole(at));
        found.any(|(at, prefix): (usize, &str)| {
            line[at + prefix.len()..].starts_with(|c: char| c.is_uppercase() || c == '*' || c == '{')
        })
    };
    ["Task::", "Objective::"].into_iter().any(names_a_variant)
        || TASK_QUESTIONS.iter().any(|question| line.contains(question))
        || line.contains("task.name() ==")
}

#[test]
fn the_runtime_and_the_store_have_no_import_cycle() {
    for folder in ["crates/runtime/src", "crates/store/src"] {
        let imports = imports(&sources(&repository(folder)));
        assert!(imports.values().flatten().count() > 40, "{imports:?}");
        assert_eq!(in_cycles(imports), Imports::new(), "in {folder}");
    }
}

#[test]
fn a_cycle_is_found_however_its_import_is_written() {
    let real = sources(&repository("crates/runtime/src"));
    let planted = [
        ("batch/planted.rs", "use crate::task::Task;"),
        ("batch/planted.rs", "use crate::{error::{Error, Result}, exec};"),
        ("batch/planted.rs", "fn f(_: &super::super::sample::Neighbor) {}"),
        ("batch/mod.rs", "use super::train;"),
        ("graph/planted.rs", "use crate::Experiment;"),
    ];
    for (path, code) in planted {
        let sources = [real.clone(), vec![(path.into(), code.into())]].concat();
        assert!(in_cycles(imports(&sources)).contains_key(first_word(path)), "{code}");
    }
}

#[test]
fn only_the_spec_and_the_tasks_branch_on_the_task() {
    let crates =
        ["backend", "dsl", "ir", "planner", "runtime", "store"].map(|name| format!("crates/{name}/src"));
    let mut found = Vec::new();
    for folder in crates.iter().map(String::as_str).chain(["src"]) {
        for (path, code) in sources(&repository(folder)) {
            let path = Path::new(folder).join(path);
            if !MAY_BRANCH.iter().any(|own| path.with_extension("").starts_with(own)) {
                let lines = code.lines().filter(|line| branches_on_the_task(line));
                found.extend(lines.map(|line| format!("{}: {}", path.display(), line.trim())));
            }
        }
    }
    assert!(found.is_empty(), "ask the task's heads, or add a method to the trait:\n{}", found.join("\n"));
}

#[test]
fn a_branch_on_the_task_is_told_from_a_call_of_the_trait() {
    let branches = ["spec::Task::Forecast(_) => 1,", "use spec::Task::*;", "if spec.task.on_events() {"];
    assert!(branches.into_iter().all(branches_on_the_task));
    assert!(!["Task::labels(task)", "EventTask::KIND", "task.heads()"].into_iter().any(branches_on_the_task));
}
