//! Learning on a stream of events.
//!
//! A [`Walker`] passes through the stream one [`Window`] at a time. Every score of a window reads the [`Memories`] as
//! they were at its start, and only events that are earlier than the score. Then the window's events are taken in.

mod common;
mod facts;
mod memories;
mod negatives;
mod pick;
mod replay;
mod residency;
mod rows;
mod scores;
mod split;
mod timeline;
mod tokens;
mod walker;
mod wants;
mod window;

use std::sync::Arc;

use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, ChronologicalSplit, DrawnSplit, EventNegatives, EventSampler, Objective};
use gnnc_planner::layout::Gaps;
use gnnc_store::{Dataset, LabelValues, Labels, Level, Pair, Split};

pub(crate) use self::facts::Moments;
pub(crate) use self::memories::{Forget, Ledger, Memories, NodeRows, Write};
use self::negatives::Negatives;
pub(crate) use self::replay::{CHUNK, Position, Replay};
use self::split::Parts;
pub(crate) use self::timeline::{Log, Timeline};
pub(crate) use self::walker::{Chunk, Query, Walker};
pub(crate) use self::wants::Wants;
pub(crate) use self::window::{Window, part};
use crate::data::Data;
use crate::{Error, World};

/// The most events and negatives that are scored.
const MAX_ROWS: usize = 1 << 28;
/// What each takes while they are laid out: its pair, twice, with its event, its label and its place in the split.
const BYTES_PER_ROW: u128 = 33;

/// The events of a task, as one split has them.
#[derive(Clone)]
pub(crate) struct Stream {
    pub all: Arc<Timeline>,
    pub training: Arc<Timeline>,
    /// The first events of validation and of test.
    pub borders: [u32; 2],
    pub gaps: Gaps,
    /// The event of each of the task's rows. An event's own row comes first, then those of its negatives.
    pub event_of: Vec<u32>,
    pub batch_size: usize,
    /// How many of the first events a run's saved memories have taken in.
    pub resumed: u32,
    /// How many ranks share the training events by time, and the launch if this process is one of them.
    pub ranks: usize,
    pub world: Option<&'static World>,
}

impl Stream {
    /// A stream that is not split, with a row for each event.
    pub fn new(log: Log, settings: &EventSampler) -> Self {
        let count = log.ends.len() as u32;
        let all = Arc::new(Timeline::new(Arc::new(log), (0..count).collect()));
        Self {
            training: all.clone(),
            borders: [count; 2],
            gaps: all.gaps(),
            event_of: (0..count).collect(),
            batch_size: settings.batch_size as usize,
            resumed: 0,
            ranks: 1,
            world: None,
            all,
        }
    }

    pub fn log(&self) -> &Log {
        &self.all.log
    }

    pub fn chronological(&self, shares: &ChronologicalSplit, labels: &Labels) -> Split {
        Parts::chronological(self.log(), shares).split(self.log(), labels)
    }

    /// The data as one split has it, with the rows of the held-out events' negatives. `events` is that split.
    pub fn hold_out(
        &self,
        document: &Document,
        data: &Data,
        method: &spec::Split,
        (name, events): (&str, &Split),
    ) -> Result<(Data, Split), Error> {
        let log = self.log();
        let parts = match method {
            spec::Split::Drawn(DrawnSplit::Chronological(shares)) => Parts::chronological(log, shares),
            _ => Parts::stored(log, events).map_err(|(event, part)| {
                let problem = format!(
                    "this event is held out, but is no later than one of {part}; split a stream by time"
                );
                data.dataset.cell_error(Level::Edges, name, event as usize, problem)
            })?,
        };
        let training = Arc::new(Timeline::new(self.all.log.clone(), parts.training_events(log)));
        let mut stream = Self { gaps: training.gaps(), training, borders: parts.borders, ..self.clone() };
        let (mut data, mut split) = (data.clone(), events.clone());
        data.dataset.fit_events(&stream.training.events, &crate::tables::encode(&document.spec.dataset))?;
        if let Objective::Events(task) = document.spec.task.objective() {
            let held_out = events.val.len() + events.test.len();
            if log.ends.len() + held_out * task.negatives.count as usize > MAX_ROWS {
                let key = format!("task.{}.negatives", document.spec.task.name());
                let message =
                    format!("the negatives of {held_out} events are past the limit of {MAX_ROWS} scores");
                return Err(Error::at(document, &key, message, "lower `count`"));
            }
            let rows = log.ends.len() + held_out * task.negatives.count as usize;
            let what =
                format!("{rows} events and negatives (`task.{}.negatives.count`)", document.spec.task.name());
            gnnc_store::machine::check_memory(rows as u128 * BYTES_PER_ROW, &what)?;
            let negatives = stream.negatives(&data.dataset, &task.negatives, events)?;
            split = stream.add_rows(&mut data, &negatives, events);
        }
        data.stream = Some(Arc::new(stream));
        Ok((data, split))
    }

    /// For each event, the pairs that it is scored against.
    fn negatives(
        &self,
        dataset: &Dataset,
        settings: &EventNegatives,
        split: &Split,
    ) -> Result<Vec<Vec<[u32; 2]>>, Error> {
        let mut all = vec![Vec::new(); self.event_of.len()];
        if let Some(column) = &settings.column {
            let listed = dataset.listed_nodes(column)?;
            for event in split.val.iter().chain(&split.test).map(|&event| event as usize) {
                if listed[event].is_empty() {
                    let problem = "a validation or test event needs at least one negative".into();
                    return Err(dataset.cell_error(Level::Edges, column, event, problem).into());
                }
                all[event] = listed[event].iter().map(|&node| [self.log().ends[event][0], node]).collect();
            }
            return Ok(all);
        }
        let negatives = Negatives::new(&self.all, settings);
        for (events, start) in [&split.val, &split.test].into_iter().zip(self.borders) {
            for batch in events.chunks(self.batch_size) {
                let pairs = negatives.of_batch(batch, start);
                batch
                    .iter()
                    .zip(pairs.chunks(settings.count as usize))
                    .for_each(|(&event, own)| all[event as usize] = own.into());
            }
        }
        Ok(all)
    }

    fn add_rows(&mut self, data: &mut Data, negatives: &[Vec<[u32; 2]>], events: &Split) -> Split {
        let (mut marks, mut starts) = (Vec::new(), vec![0]);
        (data.pairs, self.event_of) = Default::default();
        for (event, (own, others)) in (0..).zip(self.all.log.ends.iter().zip(negatives)) {
            data.pairs.extend([own].into_iter().chain(others).map(|&[head, tail]| Pair {
                head,
                tail,
                relation: 0,
            }));
            self.event_of.resize(data.pairs.len(), event);
            marks.push(1.0);
            marks.resize(data.pairs.len(), 0.0);
            starts.push(data.pairs.len() as u32);
        }
        data.labels = Labels {
            known: vec![true; marks.len()],
            values: LabelValues::MultiLabel { width: 1, values: marks },
        };
        let rows = |events: &[u32]| {
            events.iter().flat_map(|&event| starts[event as usize]..starts[event as usize + 1]).collect()
        };
        Split { train: rows(&events.train), val: rows(&events.val), test: rows(&events.test) }
    }
}

/// The features of each event, and zeros for none.
fn event_features(data: &Data, events: impl Iterator<Item = Option<u32>>) -> Vec<f32> {
    let Some(features) = &data.dataset.edge_features else { return Vec::new() };
    let zeros = vec![0.0; features.width];
    events.flat_map(|event| event.map_or(&zeros[..], |event| features.row(event as usize))).copied().collect()
}
