//! Assembles the batches of training steps, ahead of them on threads of their own.

use std::sync::Arc;

use gnnc_backend::Batch;
use gnnc_ir::MapId;
use gnnc_planner::layout::SetRole;
use gnnc_planner::{Plan, Stage};

use crate::batch::{Assembler, MemoryUpdates, MiniBatch, SamplingCost};
use crate::error::{Error, Result};
use crate::sample::{EpochParams, Feed, Sampler};

/// An assembled batch, with what training on it adds to the counters.
pub(crate) struct PreparedBatch {
    pub batch: Batch,
    /// The number of examples that the loss is averaged over.
    pub examples: usize,
    pub aggregations: u64,
    pub cost: SamplingCost,
    /// The parts that the partition buffer held when the batch was sampled.
    pub held: Option<Arc<[u32]>>,
    /// The batch's nodes, which only a run on several ranks needs.
    pub nodes: Vec<u32>,
    /// The node memories that the batch reads and writes.
    pub updates: Option<MemoryUpdates>,
    /// The rows that the batch reads of each lazy parameter.
    pub touched: Vec<Vec<u32>>,
}

impl PreparedBatch {
    pub fn new(assembler: &Assembler, sampled: MiniBatch) -> Result<Self> {
        let (plan, batch) = (assembler.context.plan, assembler.assemble(&sampled)?);
        Ok(Self {
            examples: sampled.examples,
            aggregations: count_aggregations(plan, &plan.train, &batch),
            cost: sampled.cost,
            held: sampled.slots.map(|slots| slots.held),
            nodes: if plan.statistics.ranks.is_some() { sampled.hops.nodes } else { Vec::new() },
            updates: sampled.updates,
            touched: Vec::new(),
            batch,
        })
    }

    /// A sampler's batch for a training step.
    fn of_step(assembler: &Assembler, mut sampled: MiniBatch) -> Result<Self> {
        let touched = assembler.bind_touched_rows(&mut sampled)?;
        Ok(Self { touched, ..Self::new(assembler, sampled)? })
    }
}

/// How many times a stage combines two neighbours' rows.
pub fn count_aggregations(plan: &Plan, stage: &Stage, batch: &Batch) -> u64 {
    let of_map = |&map: &MapId| {
        let set = plan.layout.catalog[map].from;
        // Each link of a recurrence combines a state with a neighbour.
        let is_recurrence = matches!(plan.layout.set_role(set), SetRole::StepLinks(_));
        (batch.rows(set) - if is_recurrence { 0 } else { batch.non_empty_groups(map) }) as u64
    };
    stage.aggregations.iter().map(of_map).sum()
}

/// Waits for the next batch, if one is being prefetched, and passes it to the callback.
pub type PeekNextBatch<'a> = dyn FnMut(&mut dyn FnMut(&Batch) -> Result) -> Result + 'a;

/// Hands an epoch's batches, but the first `skipped`, to `step` in order. Sampling stays within the epoch, so that
/// its time is counted there.
pub fn for_each_batch(
    sampler: &dyn Sampler,
    draw: EpochParams,
    prefetch: usize,
    skipped: usize,
    assembler: &Assembler,
    mut step: impl FnMut(&PreparedBatch, &mut PeekNextBatch) -> Result,
) -> Result {
    let in_turn = sampler.batches_in_turn(draw).filter(|_| draw.feed.threads > 1 && prefetch > 0);
    let (feed, in_turn) = in_turn.map_or((Feed { threads: 1, ..draw.feed }, 1), |it| (draw.feed, it));
    let batches = |thread| {
        let feed = Feed { thread, ..feed };
        let numbered = sampler.epoch(EpochParams { feed, ..draw }).zip(feed.share(0.., in_turn));
        let wanted = numbered.filter(|(sample, (at, _))| *at >= skipped || sample.is_err());
        wanted.map(|(sample, _)| PreparedBatch::of_step(assembler, sample?))
    };
    let Some(queued) = prefetch.checked_sub(1) else {
        return batches(0).try_for_each(|prepared| step(&prepared?, &mut |_| Ok(())));
    };
    std::thread::scope(|scope| {
        let start = |thread| {
            // A sampler holds one more batch while it blocks on the channel, so the queue is one shorter than `prefetch`.
            let (sender, receiver) = std::sync::mpsc::sync_channel(queued.max(in_turn - 1));
            let produce = move || {
                batches(thread).try_for_each(|prepared| {
                    let is_sound = prepared.is_ok();
                    sender.send(prepared).ok().filter(|()| is_sound)
                })
            };
            let started = std::thread::Builder::new().name("sampler".into()).spawn_scoped(scope, produce);
            started.map(|_| receiver).map_err(|error| Error::Thread(error.to_string()))
        };
        let receivers = (0..feed.threads).map(start).collect::<Result<Vec<_>>>()?;
        let in_order = (skipped..).map_while(|at| receivers[feed.maker(at, in_turn)].recv().ok());
        let mut received = in_order.peekable();
        while let Some(prepared) = received.next() {
            step(&prepared?, &mut |show| match received.peek() {
                Some(Ok(next)) => show(&next.batch),
                _ => Ok(()),
            })?;
        }
        Ok(())
    })
}
