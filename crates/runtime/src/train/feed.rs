//! The batches that training steps take.

use std::sync::Arc;

use gnnc_backend::Batch;
use gnnc_ir::MapId;
use gnnc_planner::layout::Set;
use gnnc_planner::{Plan, Stage};
use gnnc_store::Level;

use crate::Error;
use crate::batch::{Assembler, Materials, Sample, Traffic};
use crate::sampler::{Samples, graphs, whole};
use crate::stream::Ledger;

/// A batch, and what training on it adds to the counters.
pub(crate) struct Prepared {
    pub batch: Batch,
    /// The rows that its loss is a mean of.
    pub examples: usize,
    pub aggregations: u64,
    pub edges_sampled: u64,
    pub rows_fetched: u64,
    pub traffic: Traffic,
    /// The parts of the buffer that it was drawn from.
    pub held: Option<Arc<[u32]>>,
    /// On several ranks, its nodes.
    pub nodes: Vec<u32>,
    /// What it does with the memories.
    pub ledger: Option<Ledger>,
}

impl Prepared {
    fn new(assembler: &Assembler, sample: Sample) -> Result<Self, Error> {
        let (plan, batch) = (assembler.materials.plan, assembler.assemble(&sample)?);
        let examples = match assembler.materials.data.level {
            _ if sample.frames.is_some() => sample.graph.graphs.len(),
            Level::Nodes => {
                sample.hops.sizes.first().copied().unwrap_or(sample.graph.edges.adjacency.nodes())
            }
            Level::Edges => sample.pairs.examples(),
            Level::Graphs => sample.graph.graphs.len(),
        };
        Ok(Self {
            examples,
            aggregations: count_aggregations(plan, &plan.train, &batch),
            edges_sampled: count_drawn_edges(plan, &sample),
            rows_fetched: sample.rows_fetched as u64,
            traffic: sample.traffic,
            held: sample.slots.as_ref().map(|slots| slots.held.clone()),
            nodes: if plan.statistics.ranks.is_some() { sample.hops.nodes } else { Vec::new() },
            ledger: sample.moments.map(|moments| moments.ledger).or(sample.frames.and_then(|it| it.ledger)),
            batch,
        })
    }
}

fn count_drawn_edges(plan: &Plan, sample: &Sample) -> u64 {
    let hops = sample.hops.edges.iter().map(|edges| edges.adjacency.edges() as u64);
    match plan.spec.neighbor() {
        // Each hop's list goes on from the one before.
        Some(sampler) if sampler.dense => hops.max().unwrap_or(0),
        Some(_) => hops.sum(),
        None if sample.moments.is_some() => hops.max().unwrap_or(0),
        None => 0,
    }
}

/// How many times a stage combines two neighbours' rows.
pub fn count_aggregations(plan: &Plan, stage: &Stage, batch: &Batch) -> u64 {
    let of_map = |&map: &MapId| {
        let members = plan.layout.catalog[map].from;
        // Each link of a recurrence combines a state with a neighbour.
        let is_recurrence = matches!(plan.layout.set_role(members), Set::StepLinks(_));
        (batch.rows(members) - if is_recurrence { 0 } else { batch.non_empty_groups(map) }) as u64
    };
    stage.aggregations.iter().map(of_map).sum()
}

/// The batch that `prepare` runs on. Without a sampler training uses it too, and so does a node task's evaluation.
pub(crate) fn fixed_batch(materials: Materials, train: &[u32]) -> Result<Prepared, Error> {
    let Materials { plan, data, .. } = materials;
    let (on_graphs, is_sampled) = (plan.spec.task.on_graphs(), plan.spec.sampler.is_some());
    let stages = [
        Some(&plan.prepare),
        (!is_sampled).then_some(&plan.train),
        (!on_graphs && data.stream.is_none() && data.windows.is_none()).then_some(&plan.evaluate),
    ];
    let assembler = Assembler::new(materials, &stages.into_iter().flatten().collect::<Vec<_>>());
    let sample = match (on_graphs, is_sampled) {
        (true, true) => graphs::sample(data, &[], false),
        (true, false) => graphs::sample(data, train, assembler.reads_edge_ids()),
        (false, _) if let Some(shard) = &data.shard => shard.sample(data, train, assembler.reads_edge_ids()),
        (false, _) => whole::sample(&assembler, train),
    };
    Prepared::new(&assembler, sample)
}

/// Waits for the next batch, if one is being prepared ahead, and shows it to its argument.
pub type Upcoming<'a> = dyn FnMut(&mut dyn FnMut(&Batch) -> Result<(), Error>) -> Result<(), Error> + 'a;

/// Hands an epoch's batches, but the first `skipped`, to `step` in order. Sampling stays within the epoch, so that
/// its time is counted there.
pub fn for_each_batch<'a>(
    samples: impl Fn() -> Samples<'a> + Sync,
    prefetch: usize,
    skipped: usize,
    assembler: &Assembler,
    mut step: impl FnMut(&Prepared, &mut Upcoming) -> Result<(), Error>,
) -> Result<(), Error> {
    let batches = || {
        let wanted = samples().enumerate().filter(|(at, sample)| *at >= skipped || sample.is_err());
        wanted.map(|(_, sample)| Prepared::new(assembler, sample?))
    };
    let Some(queued) = prefetch.checked_sub(1) else {
        return batches().try_for_each(|prepared| step(&prepared?, &mut |_| Ok(())));
    };
    std::thread::scope(|scope| {
        // One more batch waits in the sampler's hands.
        let (sender, receiver) = std::sync::mpsc::sync_channel(queued);
        let produce = move || {
            batches().try_for_each(|prepared| {
                let is_sound = prepared.is_ok();
                sender.send(prepared).ok().filter(|()| is_sound)
            })
        };
        std::thread::Builder::new()
            .name("sampler".into())
            .spawn_scoped(scope, produce)
            .map_err(|error| Error::Thread(error.to_string()))?;
        let mut received = receiver.into_iter().peekable();
        while let Some(prepared) = received.next() {
            step(&prepared?, &mut |show| match received.peek() {
                Some(Ok(next)) => show(&next.batch),
                _ => Ok(()),
            })?;
        }
        Ok(())
    })
}
