//! Warnings: the run goes on, but its result may not mean what its user believes. Each names what to change.

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::Diagnostic;
use gnnc_dsl::spec::{HagOptions, Pass};
use gnnc_planner::Plan;
use gnnc_planner::words::counted;
use serde::{Deserialize, Serialize};

use super::PreparedData;
use crate::error::Result;
use crate::graph::GraphStore;
use crate::task::data_warnings;

/// The warnings that come from the data. They hold for any model that reads the same columns, so they can be cached.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct DataWarnings {
    always: Vec<String>,
    /// A warning that applies only if the model normalises by the edges' weights.
    negative_weights: Option<String>,
}

impl DataWarnings {
    pub fn find(document: &Document, inputs: &PreparedData, is_sharded: bool) -> Result<Self> {
        let PreparedData { views, original_features, .. } = inputs;
        let always = data_warnings(&document.spec, views, original_features, is_sharded)?;
        Ok(Self { always, negative_weights: negative_weights(document, &views[0].data.store) })
    }

    /// The data's warnings, together with those of the spec and of its plan.
    pub fn with_those_of(&self, document: &Document, plan: &Plan) -> Vec<String> {
        let widths = plan.statistics.widths;
        let of_spec =
            gnnc_planner::warnings(document, Some(widths)).into_iter().chain(idle_passes(document, plan));
        let of_weights =
            self.negative_weights.clone().filter(|_| gnnc_planner::normalizes_by_weights(document, widths));
        of_spec.map(|warning| warning.sentence()).chain(self.always.clone()).chain(of_weights).collect()
    }
}

/// The keys of `plan` for passes that found nothing to do.
fn idle_passes(document: &Document, plan: &Plan) -> Vec<Diagnostic> {
    let options = &document.spec.plan;
    let declined = |pass: Pass| {
        let mut own = plan.decisions.iter().filter(|decision| decision.name == pass.name());
        let reason = &own.clone().next()?.reason;
        own.all(|it| !it.fired).then(|| format!("the pass `{}` did not fire ({reason})", pass.name()))
    };
    let forced = options.force.iter().enumerate().map(|(at, &pass)| (format!("plan.force.{at}"), pass));
    let has_settings = options.hag != HagOptions::default() && options.allows(Pass::Hag);
    let keys = forced.chain(has_settings.then(|| ("plan.hag".into(), Pass::Hag)));
    keys.filter_map(|(key, pass)| Some(document.unused(&key, &declined(pass)?, "remove it"))).collect()
}

fn negative_weights(document: &Document, store: &GraphStore) -> Option<String> {
    let count = store.dataset.edge_weights.as_ref()?.iter().filter(|&&weight| weight < 0.0).count();
    let mut tables = document.spec.dataset.edges.iter().flat_map(|tables| tables.mappings());
    let column = tables.find_map(|table| table.weight.as_deref()).unwrap_or("weight");
    (count > 0).then(|| {
        format!(
            "the column `{column}` gives {} a negative weight, and the model normalises by sums of weights, which \
             can then be 0 or less; make the weights positive, or use the layer without `weighted`",
            counted(count, "edge"),
        )
    })
}
