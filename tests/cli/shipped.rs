//! Every spec in the repository is sound, and every example runs.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{Outcome, Sandbox, repository};

pub fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let found = entries.flat_map(|path| if path.is_dir() { files(&path, extension) } else { vec![path] });
    found.filter(|path| path.extension().is_some_and(|it| it == extension)).collect()
}

#[test]
fn every_example_runs_and_meets_its_expectation() {
    let mut examples = files(&repository("examples"), "yaml");
    examples.retain(|path| !path.starts_with(repository("examples/public")));
    assert!(examples.len() >= 6);
    for path in examples {
        assert!(fs::read_to_string(&path).unwrap().contains("\nexpect:"), "{}", path.display());
        let outcome = Outcome::of(Sandbox::new().command(&["run"]).arg(&path)).succeeds();
        assert!(!outcome.stderr.contains("warning:"), "{}: {}", path.display(), outcome.stderr);
    }
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn every_example_on_public_data_meets_its_expectation() {
    let data = std::env::var_os("GNNC_DATA").expect("GNNC_DATA must name the folder of data sets");
    for path in files(&repository("examples/public"), "yaml") {
        Outcome::of(Sandbox::new().command(&["run"]).arg(path).env("GNNC_DATA", &data)).succeeds();
    }
}

#[test]
fn every_spec_passes_check() {
    let specs = ["specs", "examples"].map(|folder| files(&repository(folder), "yaml"));
    assert!(specs.iter().all(|found| !found.is_empty()));
    for path in specs.concat() {
        assert_eq!(Outcome::of(Sandbox::new().command(&["check"]).arg(path)).succeeds().stderr, "");
    }
}

#[test]
fn every_whole_spec_in_the_docs_passes_check() {
    let top = fs::read_dir(repository("")).unwrap().map(|entry| entry.unwrap().path());
    let pages = top.filter(|path| path.extension().is_some_and(|it| it == "md"));
    let (sandbox, mut checked) = (Sandbox::new(), 0);
    for page in pages.chain(files(&repository("docs"), "md")) {
        let text = fs::read_to_string(&page).unwrap();
        for block in text.split("```yaml").skip(1).map(|rest| rest.split("```").next().unwrap()) {
            // A block that begins with its file's name may be imported by a later one.
            if let Some((name, text)) = block.strip_prefix("\n# ").and_then(|it| it.split_once(".yaml\n")) {
                sandbox.write(&format!("{name}.yaml"), text);
            }
            if ["\ndataset:", "\ntask:", "\nmodel:"].iter().all(|key| block.contains(key)) {
                let name = format!("{}.yaml", page.file_name().unwrap().display());
                sandbox.write(&name, block);
                sandbox.gnnc(&["check", &name]).succeeds();
                checked += 1;
            }
        }
    }
    assert!(checked > 0);
}
