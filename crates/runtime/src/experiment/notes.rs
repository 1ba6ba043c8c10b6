//! What an experiment tells its user before it runs.

use gnnc_dsl::spec::DuplicateEdges;
use gnnc_planner::Explanation;

use super::{Experiment, Fold, Sweep};
use crate::task::TaskData;

impl Experiment {
    /// Notes on the data and the device, which a user should see before the run.
    pub fn notes(&self) -> Vec<String> {
        let (mut notes, TaskData { store, task }) =
            (Vec::from_iter(self.device_note.clone()), &*self.first().data);
        let of_task =
            task.notes(&self.spec, store, &Vec::from_iter(self.folds.iter().map(|fold| &*fold.split)));
        if self.summary.repeated_edges > 0 && store.is_static() {
            let fate = match self.spec.dataset.duplicates {
                DuplicateEdges::Keep => "each copy carries a message; `dataset.duplicates: merge` keeps one",
                DuplicateEdges::Merge => "they were merged",
            };
            notes.push(format!("repeated edges: {}; {fate}", self.summary.repeated_edges));
        }
        if let Some(book) = &self.book {
            let (ranks, edges) = (self.launch.ranks(), self.summary.edges);
            notes.push(format!("the partition for {ranks} ranks cuts {} of {edges} edges", book.cut_edges));
        } else if let Some(partition) =
            store.partition.as_ref().or(store.buffering.as_ref().map(|it| &it.partition))
        {
            let cut = partition.cut_of(&store.dataset.topology());
            notes.extend(
                cut.map(|cut| format!("the partition cuts {cut} of {} edges", store.dataset.edge_count())),
            );
        }
        notes.extend(of_task.sampling);
        let compression = self.spec.cache.quantize.as_ref().and_then(|_| self.compression_estimate());
        notes.extend(compression.map(|it| it.to_string()));
        if self.folds.iter().any(|fold| fold.split.val.is_empty()) {
            notes.push("there are no validation rows, so the result is that of the last epoch".into());
        }
        notes.extend(of_task.splits);
        notes.extend(store.dataset.notes());
        notes.extend(store.note_on_unread_nodes());
        notes.extend(of_task.data);
        notes.extend(self.folds[0].pretrained.note());
        notes.extend(self.sweep.as_ref().map(Sweep::note));
        notes
    }

    /// Explains the first split's plan. With `listings`, each kernel comes with its instructions.
    pub fn explain(&self, listings: bool) -> Explanation {
        Explanation::new(&self.first().plan, with_warnings(self.notes_on_plan(), &self.warnings), listings)
    }

    /// The reasons to doubt the result that are known before the run. The result repeats them, and may have more.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    pub(super) fn notes_on_plan(&self) -> Vec<String> {
        let (Fold { name, .. }, mut notes) = (&self.folds[0], self.notes());
        if let count @ 2.. = self.folds.len() {
            notes
                .push(format!("Each of the {count} splits has a plan of its own. This is that of `{name}`."));
        }
        if self.sweep.is_some() {
            notes
                .push("Each point has a plan of its own. This is that of the spec without its sweep.".into());
        }
        notes
    }
}

/// Appends the warnings to the notes, since an explanation has one list for both.
pub(super) fn with_warnings(notes: Vec<String>, warnings: &[String]) -> Vec<String> {
    notes.into_iter().chain(warnings.iter().map(|warning| format!("warning: {warning}"))).collect()
}
