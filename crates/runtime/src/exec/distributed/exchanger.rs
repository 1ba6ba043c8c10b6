//! Runs a stage segment by segment, and carries out the exchanges between the segments.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use gnnc_backend::{Backend, Batch, ExecutableHandle, TrainingStep};
use gnnc_dsl::spec::{HaloExchange, Staleness};
use gnnc_ir::{MapId, SetId, TableId};
use gnnc_planner::layout::{MapRole, SetRole};
use gnnc_planner::{Collective, Plan, Stage, kept_columns, sends_fresh_rows};

use super::{ColumnMask, RowRoute};
use crate::context::{Communicator, ProcessGroup};
use crate::error::Result;
use crate::graph::Shard;
use crate::state::StaleRows;

/// Keeps the masks' random numbers apart from every other use of the seed.
const MASK_STREAM: u64 = u64::from_le_bytes(*b"halomask");

/// The arguments for running one distributed stage once.
pub(crate) struct StageCall<'a> {
    pub stage: &'a Stage,
    pub segments: &'a [ExecutableHandle],
    pub batch: &'a Batch,
    /// The nodes of the sampled batch, if there is a sampler.
    pub nodes: &'a [u32],
    pub step: TrainingStep,
    pub channel: &'a Communicator,
}

pub(crate) struct CollectiveRunner<'a> {
    plan: &'a Plan,
    /// This rank's shard and the route to its halo. None for replicated ranks, which only all-reduce.
    part: Option<(&'a Shard, RowRoute)>,

    read: Vec<f32>,
    written: Vec<f32>,
}

impl<'a> CollectiveRunner<'a> {
    pub fn new(plan: &'a Plan, shard: Option<&'a Shard>, group: &ProcessGroup) -> Result<Self> {
        let has_halo = plan.layout.set_roles().contains(&SetRole::Near);
        let halo =
            |shard: &Shard| RowRoute::new(if has_halo { &shard.near } else { &[] }, shard, &group.control);
        Ok(Self {
            plan,
            part: shard.zip(shard.map(halo).transpose()?),

            read: Vec::new(),
            written: Vec::new(),
        })
    }

    /// Runs a stage, and returns the number of rows that it fetched from other ranks.
    pub fn run(&mut self, call: &StageCall, stale: &mut StaleRows, backend: &mut dyn Backend) -> Result<u64> {
        let (mut routes, mut fetched) = (BTreeMap::new(), 0);
        for (segment, &loaded) in call.stage.legs.iter().zip(call.segments) {
            backend.run(loaded, call.batch, call.step)?;
            let mut sums = Vec::new();
            for &exchange in &segment.exchanges {
                match exchange {
                    Collective::Sum(table) => sums.push(table),
                    Collective::Fetch { map, .. } | Collective::Return { map, .. } => {
                        fetched += self.move_rows(exchange, map, call, &mut routes, stale, backend)? as u64;
                    }
                }
            }
            self.sum(&sums, call.channel, backend)?;
        }
        Ok(fetched)
    }

    /// All-reduces these tables in a single exchange.
    fn sum(&mut self, tables: &[TableId], channel: &Communicator, backend: &mut dyn Backend) -> Result {
        if tables.is_empty() {
            return Ok(());
        }
        let (mut all, mut starts) = (Vec::new(), vec![0]);
        for &table in tables {
            backend.read(table, &mut self.read)?;
            all.extend_from_slice(&self.read);
            starts.push(all.len());
        }
        channel.all_reduce_sum(&mut all)?;
        let mut parts = tables.iter().zip(starts.windows(2));
        Ok(parts.try_for_each(|(&table, ends)| backend.write(table, &all[ends[0]..ends[1]]))?)
    }

    fn move_rows(
        &mut self,
        exchange: Collective,
        map: MapId,
        call: &StageCall,
        routes: &mut BTreeMap<SetId, RowRoute>,
        stale: &mut StaleRows,
        backend: &mut dyn Backend,
    ) -> Result<usize> {
        let (Plan { layout, spec, .. }, [from, to], channel) = (self.plan, exchange.tables(), call.channel);
        let (shard, halo) = self.part.as_ref().expect("only a graph in parts moves rows");
        let (catalog, width) = (&layout.catalog, layout.catalog[from].width);
        let (route, number) = match (layout.map_role(map), catalog[map].from) {
            (MapRole::Halo(number), _) => (halo, number),
            (_, hop) => match routes.entry(hop) {
                Entry::Occupied(known) => (&*known.into_mut(), 0),
                Entry::Vacant(place) => {
                    (&*place.insert(RowRoute::new(&call.nodes[..call.batch.rows(hop)], shard, channel)?), 0)
                }
            },
        };
        // Only full-graph training has a halo policy, and it takes one step an epoch, so the step number is the epoch.
        let (policy, epoch) =
            (if number == 0 { HaloExchange::Exact } else { spec.distributed.halo }, call.step.number as u32);
        let mask = match kept_columns(policy, width, epoch, spec.train.epochs) {
            kept if kept == width => ColumnMask::whole(width),
            kept => {
                ColumnMask::random(width, kept, &[call.step.seed, MASK_STREAM, epoch.into(), number.into()])
            }
        };
        backend.read(from, &mut self.read)?;
        self.written.clear();

        let (out, sends) = match (exchange, policy) {
            (Collective::Return { .. }, _) => {
                let rows = catalog[catalog[to].set].fixed_rows.unwrap_or(shard.own_nodes().len());
                self.written.resize(rows * width, 0.0);
                route.return_sums(&self.read, &mask, &mut self.written, channel)?;
                return Ok(backend.write(to, &self.written).map(|()| 0)?);
            }
            (_, HaloExchange::Stale(rule)) => {
                let mut is_due = sends_fresh_rows(rule, channel.rank(), epoch).unwrap_or(false);
                if let Staleness::Variation(share) = rule {
                    let last = stale.entry(format!("halo {number} sent")).or_default();
                    is_due |= has_moved(last, &self.read, share);
                    if is_due {
                        last.clone_from(&self.read);
                    }
                }
                let sends = channel.all_gather_word(is_due.into())?;
                (stale.entry(format!("halo {number} received")).or_default(), Some(sends))
            }
            _ => (&mut self.written, None),
        };
        out.resize(route.rows * width, 0.0);
        let sends = |rank: usize| sends.as_ref().is_none_or(|sends| sends[rank] != 0);
        let fetched = route.fetch(&self.read, &mask, sends, out, channel)?;
        backend.write(to, out)?;
        Ok(fetched)
    }
}

/// Whether the Euclidean distance from `last` to `now` exceeds `share` of the norm of `last`.
fn has_moved(last: &[f32], now: &[f32], share: f64) -> bool {
    let square = |value: f32| f64::from(value) * f64::from(value);
    let distance: f64 = last.iter().zip(now).map(|(last, now)| square(now - last)).sum();
    distance > share * share * last.iter().copied().map(square).sum::<f64>()
}
