//! Warnings: the run goes on, but its result may not mean what its user believes. Each names what to change.

mod classes;
mod columns;
mod leaks;
mod outcome;

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::Diagnostic;
use gnnc_dsl::spec::{HagOptions, Pass, Task};
use gnnc_planner::Plan;
use gnnc_planner::words::{counted, grouped};
use serde::{Deserialize, Serialize};

use self::columns::NodeFeatures;
pub(super) use self::outcome::of_result;
use super::inputs::Inputs;
use crate::Error;
use crate::data::Data;

/// What the data gives cause to warn of. It holds for any model that reads the same columns, so it can be cached.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct DataWarnings {
    always: Vec<String>,
    /// For a model that normalises by the edges' weights.
    negative_weights: Option<String>,
}

impl DataWarnings {
    /// `is_dealt` says whether the graph is dealt out to several ranks.
    pub fn find(document: &Document, inputs: &Inputs, is_dealt: bool) -> Result<Self, Error> {
        let (spec, data) = (&document.spec, &*inputs.graphs[0].data);
        let features = NodeFeatures::new(data, &inputs.original_features);
        let mut always = data.dataset.warnings();
        if !is_dealt && matches!(spec.task, Task::NodeClassification(_) | Task::NodeRegression(_)) {
            if spec.partition.is_some() && !spec.samples_parts() {
                always.push(
                    "`partition` is unused: on one rank, only the cluster sampler and a buffer read it"
                        .into(),
                );
            }
            if !spec.distributed.is_default() {
                always.push("`distributed` is unused: only several ranks on a graph's parts read it".into());
            }
        }
        always.extend(leaks::labels_among_features(spec, data, &features)?);
        always.extend(features.free_text()?);
        always.extend(classes::rare(spec, inputs));
        always.extend(classes::absent(spec, inputs));
        always.extend(inputs.graphs.iter().find_map(|graph| mirrors(&graph.data)));
        Ok(Self { always, negative_weights: negative_weights(document, data) })
    }

    /// These, with the warnings of the spec and of its plan.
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

fn mirrors(data: &Data) -> Option<String> {
    let (leak, names) = data.mirror_leak.zip(data.relations.as_ref())?;
    let [held_out, mirror] = leak.relations.map(|relation| names.get(relation as usize));
    Some(format!(
        "{} of {} held-out links have a mirror that carries messages, such as `{mirror}` for `{held_out}`, so the \
         model can read the answers; set `task.link_prediction.hide_mirrors: true`",
        grouped(leak.mirrored),
        grouped(leak.held_out),
    ))
}

fn negative_weights(document: &Document, data: &Data) -> Option<String> {
    let count = data.dataset.edge_weights.as_ref()?.iter().filter(|&&weight| weight < 0.0).count();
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
