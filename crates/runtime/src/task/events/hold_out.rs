//! Gives each split its own training timeline, and the held-out events their negative samples.

use std::sync::Arc;

use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, DrawnSplit, EventNegatives, TaskSettings};
use gnnc_store::{Dataset, Level, Split};

use super::negatives::NegativeSampler;
use super::{EventTask, TimeSplit};
use crate::batch::untyped_pair;
use crate::error::{Error, Result};
use crate::graph::{GraphStore, read};
use crate::sample::{EventStream, Timeline};
use crate::task::labels::binary_labels;
use crate::task::{NamedSplit, TaskData};

/// The maximum number of events and negatives that are scored.
const MAX_ROWS: usize = 1 << 28;
/// The bytes for each row while they are built: its pair twice, its event, its label and its place in the split.
const BYTES_PER_ROW: u128 = 33;

impl EventTask {
    /// Builds the data for one split of the events, and the matching split of its rows.
    pub(super) fn hold_out(
        &self,
        document: &Document,
        store: &GraphStore,
        method: &spec::Split,
        (name, events): &NamedSplit,
    ) -> Result<(TaskData, Split)> {
        let log = self.stream.log();
        let parts = match method {
            spec::Split::Drawn(DrawnSplit::Chronological(shares)) => TimeSplit::chronological(log, shares),
            _ => TimeSplit::stored(log, events).map_err(|(event, part)| {
                let problem = format!(
                    "this event is held out, but is no later than one of {part}; split a stream by time"
                );
                store.dataset.cell_error(Level::Edges, name, event as usize, problem)
            })?,
        };
        let training = Arc::new(Timeline::new(self.stream.all.log.clone(), parts.training_events(log)));
        let stream =
            EventStream { gaps: training.gaps(), training, borders: parts.borders, ..(*self.stream).clone() };
        let mut store = store.clone();
        store.dataset.fit_events(&stream.training.events, &read::encode(&document.spec.dataset))?;
        let TaskSettings::Events(task) = document.spec.task.objective() else {
            return Ok((
                TaskData::new(store, Self { stream: Arc::new(stream), ..self.clone() }),
                events.clone(),
            ));
        };
        let (held_out, key) =
            (events.val.len() + events.test.len(), format!("task.{}.negatives", document.spec.task.name()));
        let rows = log.ends.len() + held_out * task.negatives.count as usize;
        if rows > MAX_ROWS {
            let message =
                format!("the negatives of {held_out} events are past the limit of {MAX_ROWS} scores");
            return Err(Error::at(document, &key, message, "lower `count`"));
        }
        let what = format!("{rows} events and negatives (`{key}.count`)");
        gnnc_store::machine::check_memory(rows as u128 * BYTES_PER_ROW, &what)?;
        let negatives = stream.negatives(&store.dataset, &task.negatives, events)?;
        let (task, split) = self.with_negatives(stream, &negatives, events);
        Ok((TaskData::new(store, task), split))
    }

    /// The task with a row for each event, followed by a row for each of its negatives.
    fn with_negatives(
        &self,
        mut stream: EventStream,
        negatives: &[Vec<[u32; 2]>],
        events: &Split,
    ) -> (Self, Split) {
        let (mut pairs, mut marks, mut starts) = (Vec::new(), Vec::new(), vec![0]);
        stream.event_of = Vec::new();
        for (event, (own, others)) in (0..).zip(stream.all.log.ends.iter().zip(negatives)) {
            pairs.extend([own].into_iter().chain(others).map(|&[head, tail]| untyped_pair(head, tail)));
            stream.event_of.resize(pairs.len(), event);
            marks.push(1.0);
            marks.resize(pairs.len(), 0.0);
            starts.push(pairs.len() as u32);
        }
        let labels = binary_labels(marks);
        let rows = |events: &[u32]| {
            events.iter().flat_map(|&event| starts[event as usize]..starts[event as usize + 1]).collect()
        };
        let split = Split { train: rows(&events.train), val: rows(&events.val), test: rows(&events.test) };
        (Self { stream: Arc::new(stream), pairs, labels, train_negatives: self.train_negatives }, split)
    }
}

impl EventStream {
    /// For each event, the negative pairs that it is scored against.
    fn negatives(
        &self,
        dataset: &Dataset,
        settings: &EventNegatives,
        split: &Split,
    ) -> Result<Vec<Vec<[u32; 2]>>> {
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
        let negatives = NegativeSampler::new(&self.all, &self.training, settings);
        for (events, start) in [&split.val, &split.test].into_iter().zip(self.borders) {
            for batch in events.chunks(self.batch_size) {
                for (&event, own) in batch.iter().zip(negatives.of_batch(batch, start)) {
                    all[event as usize] = own;
                }
            }
        }
        Ok(all)
    }
}
