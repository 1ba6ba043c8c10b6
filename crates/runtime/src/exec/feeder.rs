//! Brings an epoch's batches to the steps: from the device's own sampler if it can have one, or else from the host's.

use gnnc_backend::{Backend, DeviceSample, SeedBatch};
use gnnc_planner::layout::InputRole;
use gnnc_planner::{LoaderSettings, Plan};

use super::prefetch::{PeekNextBatch, PreparedBatch, count_aggregations, for_each_batch};
use crate::batch::{Assembler, SamplingCost};
use crate::context::threads_of;
use crate::error::Result;
use crate::sample::{EpochParams, Feed, Sampler};
use crate::state::asynchronous;

const MAX_SAMPLING_THREADS: usize = 12;
/// Each sampling thread holds batches of its own, and together they may hold this much.
const MAX_BYTES_OF_THREADS: u64 = 8 << 30;
/// A thread with fewer batches than this in an epoch is not worth starting.
const MIN_BATCHES_OF_A_THREAD: usize = 4;

/// Takes a step on a batch.
pub(crate) type TakeStep<'a> = dyn FnMut(&PreparedBatch, &mut PeekNextBatch, &mut dyn Backend) -> Result + 'a;

pub(crate) struct Feeder<'a> {
    sampler: &'a dyn Sampler,
    assembler: &'a Assembler<'a>,
    prefetch: usize,
    feed: Feed,
    on_device: Option<DeviceSampling<'a>>,
}

struct DeviceSampling<'a> {
    /// The assembler of the part of a batch that the host supplies.
    assembler: Assembler<'a>,
    /// The number of batches that are sampled together.
    together: usize,
    /// The number of epochs that share their samples.
    replay: u32,
}

impl<'a> Feeder<'a> {
    /// Call it after the device has been offered the features.
    pub fn new(
        sampler: &'a dyn Sampler,
        assembler: &'a Assembler<'a>,
        prefetch: usize,
        backend: &mut dyn Backend,
    ) -> Result<Self> {
        let mut feeder = Self { sampler, assembler, prefetch, feed: Feed::default(), on_device: None };
        let (Some(device), context) = (backend.asynchronous(), assembler.context) else { return Ok(feeder) };
        feeder.feed.names_rows = device.holds_all_rows();
        feeder.feed.threads = sampling_threads(context.plan, prefetch);
        // The host must know a batch's nodes to move the rows of a lazy table.
        if let Some(settings) = sampler.plain_neighbors().filter(|_| context.plan.lazy.is_empty())
            && (feeder.feed.names_rows || assembler.inputs().all(|input| input != InputRole::Features))
            && let Some(sampling) = assembler.neighbor_sampling(settings)?
            && let Some(together) = device.load_sampler(&sampling)?
        {
            let assembler = Assembler { context, needs: sampling.host_needs(&context.plan.layout.catalog) };
            feeder.on_device = Some(DeviceSampling { assembler, together, replay: settings.replay });
        }
        Ok(feeder)
    }

    /// Hands an epoch's batches, but the first `skipped`, to `step` in order.
    pub fn run_epoch(
        &self,
        seed: u64,
        epoch: u32,
        skipped: usize,
        backend: &mut dyn Backend,
        step: &mut TakeStep,
    ) -> Result {
        let (loading, with_edge_ids) = (self.assembler.context.plan.loading, self.assembler.reads_edge_ids());
        let draw = EpochParams { seed, epoch, loading, with_edge_ids, feed: self.feed };
        match &self.on_device {
            Some(sampling) => sampling.run_epoch(self.sampler, draw, skipped, backend, step),
            None => {
                for_each_batch(self.sampler, draw, self.prefetch, skipped, self.assembler, |batch, next| {
                    step(batch, next, backend)
                })
            }
        }
    }
}

/// A device leaves the host's threads idle, so they sample, but for the one that launches the steps.
fn sampling_threads(plan: &Plan, prefetch: usize) -> usize {
    if prefetch == 0 || plan.spec.run.memory.is_some() {
        return 1;
    }
    let by_memory = (MAX_BYTES_OF_THREADS / plan.memory.batches.max(1)) as usize;
    let by_work = plan.statistics.batches / MIN_BATCHES_OF_A_THREAD;
    (threads_of(&plan.spec, None) - 1).min(by_memory).min(by_work).clamp(1, MAX_SAMPLING_THREADS)
}

impl DeviceSampling<'_> {
    fn run_epoch(
        &self,
        sampler: &dyn Sampler,
        draw: EpochParams,
        skipped: usize,
        backend: &mut dyn Backend,
        step: &mut TakeStep,
    ) -> Result {
        let (plan, keyed) = (self.assembler.context.plan, draw.replayed(self.replay));
        let (loading, feed) =
            (LoaderSettings { hops: 0, ..draw.loading }, Feed { names_rows: true, ..Feed::default() });
        let mut unsampled = (0..).zip(sampler.epoch(EpochParams { loading, feed, ..draw })).skip(skipped);
        loop {
            let (mut requests, mut examples) = (Vec::new(), Vec::new());
            for (number, seeds) in unsampled.by_ref().take(self.together) {
                let (seeds, keys) = (seeds?, (0..draw.loading.hops).map(|hop| keyed.key_of_hop(number, hop)));
                examples.push(seeds.examples);
                let batch = self.assembler.assemble(&seeds)?;
                requests.push(SeedBatch { batch, seeds: seeds.hops.nodes, keys: keys.collect() });
            }
            if requests.is_empty() {
                return Ok(());
            }
            let samples = asynchronous(backend)?.sample(requests)?;
            for (DeviceSample { batch, nodes, edges }, examples) in samples.into_iter().zip(examples) {
                let aggregations = count_aggregations(plan, &plan.train, &batch);
                let (cost, nodes) = (SamplingCost::of_hops(nodes, edges, nodes, draw.loading), Vec::new());
                let prepared = PreparedBatch {
                    batch,
                    examples,
                    aggregations,
                    cost,
                    held: None,
                    nodes,
                    updates: None,
                    touched: Vec::new(),
                };
                step(&prepared, &mut |_| Ok(()), backend)?;
            }
        }
    }
}
