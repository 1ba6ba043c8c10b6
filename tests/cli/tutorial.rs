//! Follows `docs/tutorial.md` as a reader would.

use std::fs;

use crate::support::{Sandbox, repository};

/// A line's words, of which those in single quotes stay whole.
fn words(line: &str) -> Vec<&str> {
    let of_part =
        |(at, part)| if at % 2 == 1 { vec![part] } else { str::split_whitespace(part).collect::<Vec<_>>() };
    line.split('\'').enumerate().flat_map(of_part).collect()
}

#[test]
fn every_step_works_as_written() {
    let (page, sandbox) = (fs::read_to_string(repository("docs/tutorial.md")).unwrap(), Sandbox::new());
    let mut printed = String::new();
    for block in page.split("```").skip(1).step_by(2) {
        if let Some(file) = block.strip_prefix("yaml\n# ") {
            let (name, text) = file.split_once('\n').unwrap();
            sandbox.write(name, text);
        }
        for line in block.strip_prefix("sh\n").unwrap_or_default().lines() {
            printed += &sandbox.gnnc(&words(line.strip_prefix("gnnc ").unwrap())).succeeds().stdout;
        }
    }
    assert!(printed.contains("moved from edges to nodes"), "{printed}");
    assert!(sandbox.read("report.html").contains("alpha.1"));

    sandbox.write("fagcn.yaml", &sandbox.read("fagcn.yaml").replace("alpha * src(h)", "alpha * h"));
    sandbox.gnnc(&["check", "experiment.yaml"]).refuses(&["on edges cannot combine with one on nodes"]);
}
