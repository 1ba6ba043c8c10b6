//! Applies `train.freeze` to a lowered model.

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::Diagnostic;
use gnnc_ir::{TableId, Value};

use super::Parameter;

/// Takes the frozen parameters from the optimiser, and drops the updates of frozen state.
pub(super) fn apply(
    document: &Document,
    parameters: &mut [Parameter],
    updates: &mut Vec<(TableId, Value)>,
) -> Result<(), Vec<Diagnostic>> {
    let (train, mut mistakes) = (&document.spec.train, Vec::new());
    for (key, parts) in [("freeze", &train.freeze), ("reinit", &train.reinit), ("lazy", &train.lazy)] {
        for (at, part) in parts.iter().enumerate() {
            if !parameters.iter().any(|parameter| part.holds(&parameter.name)) {
                let names: Vec<&str> = parameters.iter().take(20).map(|it| it.name.as_str()).collect();
                let span = document.span_of(&format!("train.{key}.{at}"));
                let help = format!("positions count from 0, and the parameters are {}", names.join(", "));
                mistakes
                    .push(Diagnostic::new(span, "no parameter has this position or name").with_help(help));
            }
        }
    }
    for parameter in parameters.iter_mut().filter(|it| train.freeze.iter().any(|part| part.holds(&it.name))) {
        parameter.learned = false;
        updates.retain(|update| update.0 != parameter.table);
    }
    if !train.freeze.is_empty() && train.epochs > 0 && parameters.iter().all(|parameter| !parameter.learned) {
        let mistake = Diagnostic::new(document.span_of("train.freeze"), "every parameter is frozen");
        mistakes.push(mistake.with_help("to evaluate without training, write `epochs: 0`"));
    }
    if mistakes.is_empty() { Ok(()) } else { Err(mistakes) }
}
