//! Refuses a plan that does not fit in this machine's memory, before its tables are allocated.

use gnnc_dsl::Document;
use gnnc_dsl::spec::{ByteSize, Sampler};
use gnnc_planner::layout::SetRole;
use gnnc_planner::words::grouped;
use gnnc_planner::{MinimumMemory, Plan};
use gnnc_store::machine::MemoryLimit;

use super::Device;
use crate::error::{Error, Result};

/// More outputs than this suggest a column of ids or of numbers that was taken for classes.
const MANY_OUTPUTS: usize = 1000;

impl Device {
    /// Call this after loading the data, so that its memory counts as used. `trains` is false for inference.
    pub fn check_memory(&self, document: &Document, plan: &Plan, trains: bool) -> Result {
        let mut demand = plan.demand(trains);
        if matches!(self, Self::Cuda { .. }) {
            // Only the weights stay on the host. `Accelerator::fit` checks what the GPU holds.
            let weights =
                plan.parameters.iter().map(|it| 4 * it.shape.iter().product::<usize>() as u64).sum();
            demand = MinimumMemory { weights, rows: 0, ..demand };
        }
        let Some(limit) = MemoryLimit::exceeded_by(demand.total()) else { return Ok(()) };
        let needed = ByteSize(demand.total().saturating_add(limit.used));
        let (key, help) = largest_use(plan, demand);
        Err(Error::at(
            document,
            &key,
            format!("the plan needs at least {needed} of memory, but {limit}"),
            help,
        ))
    }
}

/// A warning if a plan's upper memory estimate exceeds the machine's limit, though its lower bound fits.
pub(crate) fn note_on_memory<'a>(plans: impl Iterator<Item = &'a Plan>) -> Option<String> {
    let estimate = ByteSize(plans.map(|plan| plan.memory.total()).max()?);
    let limit = MemoryLimit::tightest().filter(|limit| estimate.0 > limit.bytes)?;
    Some(format!("the plan may need up to {estimate} of memory, and {limit}; the run may not finish"))
}

/// The spec key behind the largest part of the memory demand, and advice on reducing it.
fn largest_use(plan: &Plan, MinimumMemory { weights, rows, batches }: MinimumMemory) -> (String, String) {
    let (spec, outputs) = (&plan.spec, plan.statistics.widths.outputs);
    let largest = plan.parameters.iter().rev().max_by_key(|it| it.shape.iter().product::<usize>());
    if let Some(largest) = largest.filter(|_| weights >= rows.max(batches)) {
        let shape = Vec::from_iter(largest.shape.iter().map(|&size| grouped(size))).join(" × ");
        let key = format!("model.{}", largest.name.split('.').next().unwrap_or_default());
        let remedy = match largest.per_node {
            true => "narrow it, or keep it on disk with `sampler.neighbor.buffer`",
            false => "use narrower or fewer layers",
        };
        let (weights, name) = (ByteSize(weights), &largest.name);
        let help = format!(
            "the weights and what training keeps for them take {weights}. The largest is `{name}` of `{key}`, with {shape} numbers; {remedy}"
        );
        return (key, help);
    }
    let sizes = match rows >= batches {
        true => format!("the layers' outputs take {}", ByteSize(rows)),
        false => format!("a batch's inputs take {}", ByteSize(batches)),
    };
    let smaller_batches = match &spec.sampler {
        Some(Sampler::Edges(_)) if plan.statistics.pairs.in_step > plan.statistics.pairs.groups_in_step => {
            "lower `sampler.edges.batch_size` or the task's `negatives.count`"
        }
        Some(Sampler::Edges(_)) => "lower `sampler.edges.batch_size`",
        Some(Sampler::Neighbor(_)) => {
            "lower the `batch_size` or `fanout` of `sampler.neighbor`, or set `run.memory` to evaluate in pieces"
        }
        Some(_) => "lower the `batch_size` of `sampler`",
        None if plan.layout.set_role(plan.layout.catalog[plan.results.outputs].set) == SetRole::Graphs => {
            "train in batches with `sampler.graphs`"
        }
        None => "train in batches with `sampler.neighbor` and `run.memory`",
    };
    if outputs > MANY_OUTPUTS && !spec.task.labels().is_empty() {
        let (count, task) = (grouped(outputs), spec.task.name());
        let cause =
            format!("Each row has {count} outputs, one for each class or label; check `task.{task}.label`");
        return ("task".into(), format!("{sizes}. {cause}, or {smaller_batches}"));
    }
    ("model".into(), format!("{sizes}; use narrower layers in `model`, or {smaller_batches}"))
}
