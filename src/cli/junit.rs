//! The outcome of `verify` as JUnit XML, which CI services show test by test.

use std::path::Path;

use super::console::printable;
use super::failure::{Failure, Result};

const START: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites";

/// The verification of one spec.
pub struct TestCase {
    pub spec: String,
    pub seconds: f64,
    pub outcome: TestOutcome,
}

pub enum TestOutcome {
    /// The run repeated, and this is what was found alike.
    Passed(String),
    /// The run did not repeat, for these reasons.
    Failed(Vec<String>),
    /// The spec could not be verified, for this reason.
    Error(String),
}

/// How many cases failed, and how many could not be verified.
pub fn failures_and_errors(cases: &[TestCase]) -> (usize, usize) {
    let failures = cases.iter().filter(|case| matches!(case.outcome, TestOutcome::Failed(_))).count();
    (failures, cases.iter().filter(|case| matches!(case.outcome, TestOutcome::Error(_))).count())
}

/// Refuses to replace a file that is not JUnit XML.
pub fn check_target(path: &Path) -> Result {
    let is_free = |text: String| text.is_empty() || text.starts_with("<?xml") && text.contains("<testsuite");
    if path.exists() && !(path.is_file() && std::fs::read_to_string(path).is_ok_and(is_free)) {
        return Err(Failure::Input(format!(
            "{} exists and is not JUnit XML, so it is not replaced",
            path.display()
        )));
    }
    Ok(())
}

pub fn to_xml(cases: &[TestCase]) -> String {
    let (failures, errors) = failures_and_errors(cases);
    let seconds: f64 = cases.iter().map(|case| case.seconds).sum();
    let totals = format!(
        "name=\"gnnc verify\" tests=\"{}\" failures=\"{failures}\" errors=\"{errors}\" time=\"{seconds:.3}\"",
        cases.len()
    );
    let problem = |tag: &str, text: &str| {
        let first = text.lines().next().unwrap_or_default().trim();
        format!("<{tag} message=\"{}\">{}</{tag}>", escaped(first), escaped(text))
    };
    let case = |TestCase { spec, seconds, outcome }: &TestCase| {
        let body = match outcome {
            TestOutcome::Passed(what) => format!("<system-out>{}</system-out>", escaped(what)),
            TestOutcome::Failed(causes) => problem("failure", &causes.join("\n")),
            TestOutcome::Error(cause) => problem("error", cause),
        };
        let name = escaped(spec);
        format!(
            "    <testcase classname=\"gnnc verify\" name=\"{name}\" time=\"{seconds:.3}\">{body}</testcase>\n"
        )
    };
    let cases: String = cases.iter().map(case).collect();
    format!("{START} {totals}>\n  <testsuite {totals}>\n{cases}  </testsuite>\n</testsuites>\n")
}

/// Escapes text for XML, which has no way to write most control characters, nor U+FFFE and U+FFFF.
fn escaped(text: &str) -> String {
    let text = printable(text).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
