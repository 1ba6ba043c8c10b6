//! What reading a table has shown.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::Table;

/// All the clones of a table share one, so that it does not matter which of them was read.
#[derive(Clone, Default)]
pub(super) struct Findings(Arc<Mutex<Found>>);

#[derive(Default)]
pub(super) struct Found {
    notes: Vec<String>,
}

impl Findings {
    pub fn lock(&self) -> MutexGuard<'_, Found> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Table {
    /// Keeps a sentence for the user. A second copy is dropped.
    pub fn note(&self, note: String) {
        let notes = &mut self.findings.lock().notes;
        if !notes.contains(&note) {
            notes.push(note);
        }
    }

    /// What the user should know of how the table was read.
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

    /// Notes are saved with a plan, so they leave out the folder, which may move.
    pub fn file_name(&self) -> String {
        self.path.file_name().unwrap_or(self.path.as_os_str()).to_string_lossy().into()
    }
}
