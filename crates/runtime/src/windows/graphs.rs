//! The edges of each step.

use std::ops::Range;
use std::sync::Arc;

use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, Duration};
use gnnc_store::{Clock, Cut, Dataset, Level, Snapshot, TYPE_COLUMN};
use rayon::prelude::*;

use super::{Part, attack};
use crate::Error;

/// Each step's events.
type Spans = Vec<Range<usize>>;
type Sequence = Arc<Vec<Snapshot>>;

pub struct Graphs {
    /// A single snapshot stands for every step.
    whole: Sequence,
    /// Without the edges that `dataset.attack` withholds.
    known: Sequence,
    /// What the model reads before the test, and in it.
    read: [Sequence; 2],
    pub is_undirected: bool,
    /// The nodes that an edge leads to at some step.
    pub destinations: Vec<u32>,
}

fn cut_of(settings: Option<&spec::Snapshots>) -> Cut {
    let Some(spec::Snapshots { every, changes, keep, jitter, seed }) = settings else { return Cut::EachTime };
    let [every, keep, jitter] =
        [every, keep, jitter].map(|length| length.as_ref().and_then(Duration::length));
    match (every, changes.zip(keep)) {
        (Some(step), _) => {
            Cut::Every { step, keep: keep.unwrap_or(step), jitter: jitter.unwrap_or(0.0), seed: *seed }
        }
        (_, Some((count, keep))) => Cut::Changes { count: count as usize, keep },
        _ => Cut::EachTime,
    }
}

/// The steps, and the events of each unless the edges have no times.
fn steps(document: &Document, dataset: &Dataset) -> Result<(Clock, Option<Spans>), Error> {
    let source = &document.spec.dataset;
    let Some(series) = &dataset.series else {
        let (clock, spans) = dataset.cut(cut_of(source.snapshots.as_ref()), source.undirected)?;
        return Ok((clock, Some(spans)));
    };
    let (clock, Some(events)) = (series.clock.clone(), &dataset.events) else {
        return Ok((series.clock.clone(), None));
    };
    // An edge belongs to the first step that is not before it.
    let through = |step: usize| events.times.partition_point(|&time| time <= clock.time(step));
    let spans =
        Vec::from_iter((0..clock.len()).map(|step| step.checked_sub(1).map_or(0, through)..through(step)));
    if spans[1..].iter().all(Range::is_empty) {
        let help =
            "give both tables the same kind of time, or drop the edges' times to use them at every step";
        return Err(Error::at(document, "dataset", "no edge has a time among the steps of the series", help));
    }
    Ok((clock, Some(spans)))
}

/// For each event, whether it is of the type that the attack withholds.
fn withheld(document: &Document, dataset: &Dataset, name: &str) -> Result<Vec<bool>, Error> {
    let types = dataset.types(Level::Edges, TYPE_COLUMN)?;
    let Some(kind) = (0..types.names.len()).find(|&kind| types.names.get(kind) == name) else {
        let known =
            Vec::from_iter((0..types.names.len().min(20)).map(|kind| types.names.get(kind))).join(", ");
        return Err(Error::at(
            document,
            "dataset.attack.withhold",
            format!("no edge has the type {name:?}"),
            format!("there are: {known}"),
        ));
    };
    Ok(types.of.iter().map(|&own| own as usize == kind).collect())
}

impl Graphs {
    pub fn of(document: &Document, dataset: &Dataset) -> Result<(Clock, Self), Error> {
        let ((clock, spans), source) = (steps(document, dataset)?, &document.spec.dataset);
        let sequence = |keeps: &(dyn Fn(&usize) -> bool + Sync)| {
            let snapshot =
                |span: &Range<usize>| dataset.snapshot(span.clone().filter(keeps), source.undirected);
            Arc::new(spans.as_ref().map_or_else(
                || vec![dataset.as_snapshot()],
                |spans| spans.par_iter().map(snapshot).collect(),
            ))
        };
        let (whole, attack): (Sequence, _) = (sequence(&|_| true), source.attack.clone().unwrap_or_default());
        let known = match attack
            .withhold
            .as_ref()
            .map(|name| withheld(document, dataset, &name.text()))
            .transpose()?
        {
            Some(is_withheld) => sequence(&|&event| !is_withheld[event]),
            None => whole.clone(),
        };
        let is_undirected =
            source.undirected || whole.iter().all(|it| it.0.iter().all(|edge| it.has(edge.dst, edge.src)));
        let edited = |sequence: &Sequence, is_hit: bool| match is_hit && attack.edits > 0 {
            true => Arc::new(attack::edited(sequence, dataset, &attack, is_undirected)),
            false => sequence.clone(),
        };
        let mut is_reached = vec![false; dataset.ids.len()];
        whole.iter().flat_map(|it| &it.0).for_each(|edge| is_reached[edge.dst as usize] = true);
        let destinations = (0..).zip(is_reached).filter(|it| it.1).map(|it| it.0).collect();
        let read = [edited(&known, attack.poisoning), edited(&whole, true)];
        Ok((clock, Self { whole, known, read, is_undirected, destinations }))
    }

    /// What a case of this part reads at a step.
    pub fn read(&self, step: usize, part: Part) -> &Snapshot {
        let sequence = match part {
            Part::Train | Part::Val => &self.read[0],
            Part::Test => &self.read[1],
            Part::Applied => &self.whole,
        };
        &sequence[step.min(sequence.len() - 1)]
    }

    /// What it is to predict. None past the last step.
    pub fn truth(&self, step: usize, part: Part) -> Option<&Snapshot> {
        if matches!(part, Part::Train | Part::Val) { &self.known } else { &self.whole }.get(step)
    }

    /// The mean and the most edges of a step.
    pub fn sizes(&self) -> [usize; 2] {
        let sizes = || self.read[1].iter().map(|snapshot| snapshot.0.len());
        [sizes().sum::<usize>().div_ceil(self.whole.len()), sizes().max().unwrap_or(0)]
    }

    pub fn bytes(&self) -> usize {
        self.whole.iter().map(|snapshot| size_of_val(&snapshot.0[..])).sum()
    }
}
