//! Assigns the parameters to the optimiser's parameter groups.

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::Diagnostic;

use super::Parameter;

/// Gives each parameter to the first entry of `train.groups` that names it. An entry that gets none is a mistake.
pub(super) fn assign(document: &Document, parameters: &mut [Parameter]) -> Result<(), Vec<Diagnostic>> {
    let mut mistakes = Vec::new();
    for (number, group) in document.spec.train.groups.iter().enumerate() {
        let key = format!("train.groups.{number}");
        if group.lr.is_none() && group.weight_decay.is_none() {
            let idle = Diagnostic::new(document.span_of(&key), "this group changes nothing");
            mistakes.push(idle.with_help("give it `lr` or `weight_decay`"));
        }
        for (at, part) in group.params.iter().enumerate() {
            let is_free = |it: &&mut Parameter| it.learned && it.group.is_none() && part.holds(&it.name);
            let mut held: Vec<_> = parameters.iter_mut().filter(is_free).collect();
            held.iter_mut().for_each(|parameter| parameter.group = Some(number));
            if !held.is_empty() {
                continue;
            }
            let span = document.span_of(&format!("{key}.params.{at}"));
            mistakes.push(if parameters.iter().any(|it| it.learned && part.holds(&it.name)) {
                Diagnostic::new(span, "earlier entries already hold all these parameters")
                    .with_help("a parameter belongs to the first group that names it")
            } else {
                let learned = parameters.iter().filter(|it| it.learned);
                let names: Vec<&str> = learned.take(20).map(|it| it.name.as_str()).collect();
                Diagnostic::new(span, "no learned parameter has this position or name")
                    .with_help(format!("positions count from 0, and the parameters are {}", names.join(", ")))
            });
        }
    }
    if mistakes.is_empty() { Ok(()) } else { Err(mistakes) }
}
