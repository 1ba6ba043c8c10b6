//! Collects the notes, warnings and facts about columns that are found while a table is read.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustc_hash::FxHashMap;

use super::Table;
use super::text::DateOrder;

/// The notes, warnings and column facts found while reading a table. All clones of the table share them, so
/// it does not matter which clone was read.
#[derive(Clone, Default)]
pub(super) struct SharedReadNotes(Arc<Mutex<ReadNotes>>);

/// The notes, warnings and facts about columns that [`SharedReadNotes`] guards.
#[derive(Clone, Default)]
pub(super) struct ReadNotes {
    notes: Vec<String>,
    warnings: Vec<String>,
    /// The facts about each column, by its position.
    pub columns: FxHashMap<usize, ColumnObservations>,
}

/// The facts found while reading one column.
#[derive(Clone, Copy, Default)]
pub(super) struct ColumnObservations {
    pub holds_dates: bool,
    /// The order of day and month, if the dates could be read in only one.
    pub date_order: Option<DateOrder>,
    pub range: Option<[f32; 2]>,
}

impl ColumnObservations {
    pub fn add(&mut self, other: Self) {
        self.holds_dates |= other.holds_dates;
        self.date_order = self.date_order.or(other.date_order);
        self.range = match (self.range, other.range) {
            (Some([low, high]), Some([least, most])) => Some([low.min(least), high.max(most)]),
            (one, other) => one.or(other),
        };
    }
}

impl SharedReadNotes {
    pub fn lock(&self) -> MutexGuard<'_, ReadNotes> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Table {
    /// A clone with its own copy of the findings, so that reading either of the two does not show in the other.
    pub fn detached(&self) -> Self {
        Self {
            findings: SharedReadNotes(Arc::new(Mutex::new(self.findings.lock().clone()))),
            members: self.members.as_ref().map(|members| members.iter().map(Self::detached).collect()),
            ..self.clone()
        }
    }

    /// Records the least and the greatest of some values of each of these columns.
    pub fn found_ranges(&self, ranges: impl Iterator<Item = (usize, [f32; 2])>) {
        let columns = &mut self.findings.lock().columns;
        for (column, range) in ranges.filter(|(_, [low, high])| low <= high) {
            // Adding 0 turns -0 into 0, so that the order of the batches does not matter.
            let range = Some(range.map(|end| end + 0.0));
            columns.entry(column).or_default().add(ColumnObservations { range, ..Default::default() });
        }
    }

    /// The ranges that have been recorded, by column.
    pub fn ranges(&self) -> Vec<(usize, [f32; 2])> {
        let columns = &self.findings.lock().columns;
        columns.iter().filter_map(|(&column, found)| Some((column, found.range?))).collect()
    }

    pub fn forget_ranges(&self) {
        self.findings.lock().columns.values_mut().for_each(|found| found.range = None);
    }

    /// Records that a column was read as dates.
    pub fn found_dates(&self, column: usize, date_order: Option<DateOrder>) {
        let found = ColumnObservations { holds_dates: true, date_order, range: None };
        self.findings.lock().columns.entry(column).or_default().add(found);
    }

    /// Keeps a sentence for the user. A second copy is dropped.
    pub fn note(&self, note: String) {
        let notes = &mut self.findings.lock().notes;
        if !notes.contains(&note) {
            notes.push(note);
        }
    }

    /// Keeps a sentence about a setting that had no effect on the table.
    pub fn warn(&self, warning: String) {
        self.findings.lock().warnings.push(warning);
    }

    pub fn warnings(&self) -> Vec<String> {
        self.findings.lock().warnings.clone()
    }

    /// The notes for the user on how the table was read.
    pub fn notes(&self) -> Vec<String> {
        let mut notes: Vec<String> =
            self.members.iter().flat_map(|all| all.iter()).flat_map(Self::notes).collect();
        if let Some(count @ 1..) = self.source.text().map(|text| text.repeated_headers()) {
            notes.push(format!(
                "lines of {} that repeat its header, and were skipped: {count}",
                self.file_name()
            ));
        }
        notes.extend_from_slice(&self.findings.lock().notes);
        notes
    }

    /// The table's name in notes. They are saved with a plan, so they leave out the folder, which may move.
    pub fn file_name(&self) -> String {
        self.path.file_name().unwrap_or(self.path.as_os_str()).to_string_lossy().into()
    }
}
