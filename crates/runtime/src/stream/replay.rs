//! Evaluates a model on a stream. It starts from empty memories, so nothing that training left can reach a score.

use gnnc_backend::{Backend, Loaded, Step};
use gnnc_dsl::spec::{CatchUp, EventSampler, Eviction};
use gnnc_planner::Stage;
use gnnc_store::random::Rng;

use super::{Chunk, Forget, Memories, NodeRows, Query, Stream, Walker, Wants, Window, part};
use crate::Error;
use crate::batch::{Assembler, Materials};
use crate::evaluate::Outputs;
use crate::pairs::PairLabels;
use crate::readings::Readings;
use crate::sampler;

/// The most pairs, and the most events, that are evaluated at once.
pub(crate) const CHUNK: usize = 1024;

/// A stage, ready to run on batches of events.
struct Program<'a> {
    stage: &'a Stage,
    assembler: Assembler<'a>,
    wants: Wants,
    loaded: Loaded,
}

pub(crate) struct Replay<'a> {
    materials: Materials<'a>,
    pub stream: &'a Stream,
    /// The memories after the stream's first `resumed` events.
    pub saved: Vec<(String, NodeRows)>,
    settings: EventSampler,
    step: Step,
    scoring: Program<'a>,
    /// For events that nobody scores.
    absorbing: Program<'a>,
}

/// Where a replay has come to.
pub(crate) struct Position<'a> {
    walker: Walker<'a>,
    pub memories: Memories<'a>,
}

/// Reads the results of a batch that was scored.
type Reader<'r> = dyn FnMut(&mut dyn Backend) -> Result<(), Error> + 'r;

impl<'a> Replay<'a> {
    /// None, unless the data is a stream.
    pub fn new(
        materials: Materials<'a>,
        step: Step,
        backend: &mut dyn Backend,
    ) -> Result<Option<Self>, Error> {
        let Materials { plan, data, .. } = materials;
        let (Some(stream), Some(settings)) = (&data.stream, plan.spec.events()) else { return Ok(None) };
        let mut program = |stage: &'a Stage| {
            let assembler = Assembler::new(materials, &[stage]);
            Ok::<_, Error>(Program {
                stage,
                wants: Wants::of(&assembler),
                assembler,
                loaded: backend.load(&stage.executable)?,
            })
        };
        let (scoring, absorbing) = (program(&plan.decode)?, program(&plan.evaluate)?);
        Ok(Some(Self { materials, stream, saved: Vec::new(), settings, step, scoring, absorbing }))
    }

    /// The outputs of `rows`, with the memories after them.
    pub fn outputs(&self, rows: &[u32], to_end: bool, backend: &mut dyn Backend) -> Result<Outputs, Error> {
        let Materials { plan, data, .. } = self.materials;
        let (mut outputs, mut readings) = (Outputs::default(), Readings::default());
        let end = self.run(rows, to_end, backend, &mut |backend| {
            outputs.append(&Outputs::download(plan.results, backend)?);
            readings.take(&plan.evaluation_probes, backend)
        })?;
        (outputs.recorded, outputs.stream) = (readings.means(&plan.evaluation_probes), data.stream.clone());
        outputs.memories = end.memories.into_rows();
        Ok(outputs)
    }

    /// Scores `rows`, which are in order. It stops after the last of them, or with `to_end` after the last event.
    pub fn run(
        &self,
        mut rows: &[u32],
        to_end: bool,
        backend: &mut dyn Backend,
        read: &mut Reader,
    ) -> Result<Position<'a>, Error> {
        let (Materials { plan, data, .. }, stream) = (self.materials, self.stream);
        let key = Rng::keyed(&[self.step.seed, sampler::Stream::Neighbors as u64]).next_u64();
        let walker = Walker::new(data, &stream.all, &self.settings, key, false);
        let mut at = Position { walker, memories: Memories::new(plan) };
        // MRD looks ahead, which only training may.
        let empty_cache = |walker: &mut Walker| {
            if let Some(cache) = &plan.spec.cache.embeddings {
                walker.bound_cache(
                    cache.rows,
                    if cache.policy == Eviction::Mrd { Eviction::Lru } else { cache.policy },
                    &[],
                );
            }
        };
        empty_cache(&mut at.walker);
        // Saved memories have moved past any earlier row.
        let is_later = rows.first().is_none_or(|&row| stream.event_of[row as usize] >= stream.resumed);
        let resumed = if is_later { stream.resumed } else { 0 };
        self.saved.iter().filter(|_| is_later).for_each(|(name, rows)| at.memories.set_rows(name, rows));
        let restart = (self.settings.catch_up == CatchUp::Restart).then_some(stream.borders[0]);
        let event_of = |row: u32| stream.event_of[row as usize];

        let mut borders = [stream.borders[0], stream.borders[1], resumed];
        borders.sort_unstable();
        for window in Window::all(stream.log(), &stream.all.events, &borders, &self.settings) {
            if rows.is_empty() && !to_end {
                break;
            }
            let (first, last) = (window.events[0], window.events[window.events.len() - 1]);
            let own =
                rows.split_off(..rows.partition_point(|&row| event_of(row) <= last)).unwrap_or_default();
            if restart == Some(first) {
                at.walker.restart(first, Forget::Everything);
                empty_cache(&mut at.walker);
            }
            if first < resumed {
                at.walker.catch_up(&window);
            } else if own.is_empty()
                && (plan.memories.is_empty() || restart.is_some_and(|restart| first < restart))
            {
                at.walker.skip(window.events);
            } else {
                let count = own.len().max(window.events.len()).div_ceil(CHUNK);
                for number in 0..count {
                    let (rows, events) = (part(own, number, count), part(window.events, number, count));
                    let query = |&row: &u32| {
                        let pair = data.pairs[row as usize];
                        Query { ends: [pair.head, pair.tail], at: window.when(stream.log(), event_of(row)) }
                    };
                    let (queries, labels) =
                        (rows.iter().map(query).collect(), PairLabels::Rows(rows.to_vec()));
                    let chunk = Chunk {
                        window,
                        events,
                        queries,
                        groups: vec![0, rows.len()],
                        labels,
                        closes: number + 1 == count,
                    };
                    self.run_chunk(&mut at, chunk, backend, read)?;
                }
            }
        }
        Ok(at)
    }

    /// Scores pairs as of just after the last event, where `at` has come to.
    pub fn score(
        &self,
        at: &mut Position,
        pairs: &[[u32; 2]],
        backend: &mut dyn Backend,
        read: &mut Reader,
    ) -> Result<(), Error> {
        let window = Window::after(self.stream.log());
        pairs.chunks(CHUNK).try_for_each(|pairs| {
            let queries = pairs.iter().map(|&ends| Query { ends, at: window.start }).collect();
            let (groups, labels) = (vec![0, pairs.len()], PairLabels::FirstOfGroup);
            self.run_chunk(
                at,
                Chunk { window, events: &[], queries, groups, labels, closes: false },
                backend,
                read,
            )
        })
    }

    fn run_chunk(
        &self,
        at: &mut Position,
        chunk: Chunk,
        backend: &mut dyn Backend,
        read: &mut Reader,
    ) -> Result<(), Error> {
        let is_scored = !chunk.queries.is_empty();
        let Program { stage, assembler, wants, loaded } =
            if is_scored { &self.scoring } else { &self.absorbing };
        let sample = at.walker.sample(wants, chunk);
        let batch = assembler.assemble(&sample)?;
        let ledger = sample.moments.map(|moments| moments.ledger).unwrap_or_default();
        at.memories.lend(stage, &ledger, backend)?;
        backend.run(*loaded, &batch, self.step)?;
        at.memories.collect(stage, &ledger, backend)?;
        if is_scored { read(backend) } else { Ok(()) }
    }
}
