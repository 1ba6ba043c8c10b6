//! The edges of each step.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, Duration};
use gnnc_store::{Dataset, Level, Snapshot, SnapshotRule, StepCalendar, TYPE_COLUMN};
use rayon::prelude::*;

use super::{SplitPart, attack};
use crate::error::{Error, Result};

/// The range of events in each step.
type EventRanges = Vec<Range<usize>>;
type SnapshotSequence = Arc<Vec<Snapshot>>;

pub struct SnapshotGraphs {
    /// The snapshots with all their edges. A static graph has a single one, which stands for every step.
    whole: SnapshotSequence,
    /// The snapshots without the edges that `dataset.attack` withholds.
    known: SnapshotSequence,
    /// The model's input snapshots after any attack: for training and validation, and for test.
    read: [SnapshotSequence; 2],
    pub is_undirected: bool,
    /// The destination nodes in order of first appearance. `reached` has how many have appeared by each step.
    destinations: Vec<u32>,
    reached: Vec<usize>,
}

fn cut_of(settings: Option<&spec::Snapshots>) -> SnapshotRule {
    let Some(spec::Snapshots { every, changes, keep, jitter, seed }) = settings else {
        return SnapshotRule::EachTime;
    };
    let [every, keep, jitter] =
        [every, keep, jitter].map(|length| length.as_ref().and_then(Duration::length));
    match (every, changes.zip(keep)) {
        (Some(step), _) => SnapshotRule::Every {
            step,
            keep: keep.unwrap_or(step),
            jitter: jitter.unwrap_or(0.0),
            seed: *seed,
        },
        (_, Some((count, keep))) => SnapshotRule::Changes { count: count as usize, keep },
        _ => SnapshotRule::EachTime,
    }
}

/// The steps, and the events of each unless the edges have no times.
fn steps(document: &Document, dataset: &Dataset) -> Result<(StepCalendar, Option<EventRanges>)> {
    let source = &document.spec.dataset;
    let Some(series) = &dataset.series else {
        let (clock, spans) = dataset.cut(cut_of(source.snapshots.as_ref()), source.undirected)?;
        return Ok((clock, Some(spans)));
    };
    let (clock, Some(events)) = (series.clock.clone(), &dataset.events) else {
        return Ok((series.clock.clone(), None));
    };
    // An edge belongs to the first step that is not before it.
    let through = |time: f64| events.times.partition_point(|&own| own <= time);
    let before =
        |step: usize| step.checked_sub(1).map_or(2.0 * clock.time(0) - clock.time(1), |it| clock.time(it));
    let spans = (0..clock.len()).map(|step| through(before(step))..through(clock.time(step))).collect();
    Ok((clock, Some(spans)))
}

/// For each event, whether it is of the type that the attack withholds.
fn withheld(document: &Document, dataset: &Dataset, name: &str) -> Result<Vec<bool>> {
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

impl SnapshotGraphs {
    pub fn of(document: &Document, dataset: &Dataset) -> Result<(StepCalendar, Self)> {
        let ((clock, spans), source) = (steps(document, dataset)?, &document.spec.dataset);
        let sequence = |keeps: &(dyn Fn(&usize) -> bool + Sync)| {
            let snapshot =
                |span: &Range<usize>| dataset.snapshot(span.clone().filter(keeps), source.undirected);
            Arc::new(spans.as_ref().map_or_else(
                || vec![dataset.as_snapshot()],
                |spans| spans.par_iter().map(snapshot).collect(),
            ))
        };
        let (whole, attack): (SnapshotSequence, _) =
            (sequence(&|_| true), source.attack.clone().unwrap_or_default());
        let marks = attack.withhold.as_ref().map(|name| withheld(document, dataset, &name.text()));
        let known = match marks.transpose()? {
            Some(is_withheld) => sequence(&|&event| !is_withheld[event]),
            None => whole.clone(),
        };
        // This comes from the spec, since inferring it from the edges would let a later step change earlier ones.
        let is_undirected = source.undirected || source.generate.is_some();
        let edited = |sequence: &SnapshotSequence, is_hit: bool| match is_hit && attack.edits > 0 {
            true => Arc::new(attack::edited(sequence, dataset, &attack, is_undirected)),
            false => sequence.clone(),
        };
        let (mut is_reached, mut destinations) = (vec![false; dataset.ids.len()], Vec::new());
        let reach = |snapshot: &Snapshot| {
            let ends = snapshot.0.iter().map(|edge| edge.dst);
            destinations
                .extend(ends.filter(|&node| !std::mem::replace(&mut is_reached[node as usize], true)));
            destinations.len()
        };
        let reached = whole.iter().map(reach).collect();
        let read = [edited(&known, attack.poisoning), edited(&whole, true)];
        Ok((clock, Self { whole, known, read, is_undirected, destinations, reached }))
    }

    /// The nodes that an edge has led to by this step.
    pub fn destinations(&self, step: usize) -> &[u32] {
        &self.destinations[..self.reached[step.min(self.reached.len() - 1)]]
    }

    /// Whether edges have times, and no step after the first has any.
    pub fn misses_the_steps(&self) -> bool {
        self.whole.len() > 1 && self.whole[1..].iter().all(|snapshot| snapshot.0.is_empty())
    }

    /// The input snapshot at a step, for an example of this part.
    pub fn read(&self, step: usize, part: SplitPart) -> &Snapshot {
        let sequence = match part {
            SplitPart::Train | SplitPart::Val => &self.read[0],
            SplitPart::Test => &self.read[1],
            SplitPart::Applied => &self.whole,
        };
        &sequence[step.min(sequence.len() - 1)]
    }

    /// The target snapshot at a step. None past the last step.
    pub fn target(&self, step: usize, part: SplitPart) -> Option<&Snapshot> {
        if matches!(part, SplitPart::Train | SplitPart::Val) { &self.known } else { &self.whole }.get(step)
    }

    /// The mean and the maximum number of edges in a step.
    pub fn sizes(&self) -> [usize; 2] {
        let sizes = || self.read[1].iter().map(|snapshot| snapshot.0.len());
        [sizes().sum::<usize>().div_ceil(self.whole.len()), sizes().max().unwrap_or(0)]
    }

    pub fn bytes(&self) -> usize {
        // Without an attack, all four sequences are the same allocation.
        let sequences = [&self.whole, &self.known, &self.read[0], &self.read[1]];
        let distinct = BTreeMap::from_iter(sequences.map(|it| (Arc::as_ptr(it), it)));
        distinct.values().flat_map(|it| it.iter()).map(|snapshot| size_of_val(&snapshot.0[..])).sum()
    }
}
