//! Makes a plan fit the device: in pieces if it can be cut, or on the CPU if `device: auto` allows.

use gnnc_dsl::{Document, spec};
use gnnc_planner::{DeviceBudget, EvaluationOutput, Plan, Statistics};

use super::{GraphStatistics, choose_device};
use crate::context::{Context, Device, refusal_of_device};
use crate::error::{Error, Result};
use crate::graph::GraphStore;

/// Compiles a plan that fits in the device's memory.
pub(super) fn compile_on(
    device: &Device,
    goal: EvaluationOutput,
    document: &Document,
    store: &GraphStore,
    (statistics, survey): (&Statistics, &GraphStatistics),
) -> Result<Plan> {
    let plan = gnnc_planner::compile_for(goal, document, statistics, survey);
    let plan = plan.map_err(|mistakes| Error::Spec(document.report(mistakes)))?;
    let Device::Cuda { accelerator, .. } = device else { return Ok(plan) };
    accelerator.fit(document, plan, |bytes| {
        let graph = store.dataset.topology();
        let largest_degree = graph.offsets().windows(2).map(|ends| ends[1] - ends[0]).max().unwrap_or(0);
        gnnc_planner::compile_in_pieces(
            DeviceBudget { bytes, largest_degree },
            goal,
            document,
            statistics,
            survey,
        )
    })
}

/// Runs `work`, which plans, on the spec's device. Also returns a note on what `auto` chose.
pub(super) fn on_chosen_device<T>(
    document: &Document,
    context: &Context,
    work: impl Fn(Device) -> Result<T>,
) -> Result<(T, Option<String>)> {
    let (device, note) = choose_device(document, context)?;
    // Ranks must agree on their kind of device, and each knows only its own memory.
    let may_fall_back = document.spec.run.device == spec::Device::Auto && context.group.is_none();
    match work(device) {
        Err(error) if may_fall_back && let Some(refusal) = refusal_of_device(&error, document) => {
            let host = Device::host(&document.spec, context);
            let note = format!("`device: auto` picked {}, because {refusal}", host.name());
            Ok((work(host)?, Some(note)))
        }
        outcome => Ok((outcome?, note)),
    }
}
