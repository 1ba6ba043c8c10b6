//! What the tests of a whole family of models share. A model is a list of overrides.

use crate::support::{Sandbox, assert_near, numbers};

/// From the model's layers, and what else it needs.
pub fn overrides_of((layers, rest): (String, &[&str])) -> Vec<String> {
    [format!("model=[{layers}]")].into_iter().chain(rest.iter().map(|it| it.to_string())).collect()
}

pub fn with<'a>(overrides: &'a [String], more: &[&'a str]) -> Vec<&'a str> {
    overrides.iter().map(String::as_str).chain(more.iter().copied()).collect()
}

pub fn assert_threads_and_passes_change_nothing(sandbox: &Sandbox, models: &[Vec<String>]) {
    let short = "train={epochs: 2, optimizer: {sgd: {lr: 0.05}}}";
    for model in models {
        let [one, three, plain] =
            [&["run.threads=1"][..], &["run.threads=3"], &["run.device=reference", "plan.disable=all"]]
                .map(|more| sandbox.result(&with(model, &[more, &[short]].concat())));
        assert_eq!((&one["digest"], &one["metrics"]), (&three["digest"], &three["metrics"]), "{model:?}");
        assert_near(&numbers(&one["losses"]), &numbers(&plain["losses"]), 1e-4);
    }
}
