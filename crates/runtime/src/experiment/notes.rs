//! What an experiment tells its user before it runs.

use gnnc_dsl::spec::Duplicates;
use gnnc_planner::Explanation;

use super::{Experiment, Sweep, Trial};
use crate::sampler::Events;
use crate::stream::Wants;

impl Experiment {
    /// What a user should know before the run.
    pub fn notes(&self) -> Vec<String> {
        let (mut notes, data) = (Vec::from_iter(self.device_note.clone()), &self.trials[0].data);
        if self.summary.repeated_edges > 0 && data.stream.is_none() && data.windows.is_none() {
            let fate = match self.spec.dataset.duplicates {
                Duplicates::Keep => "each copy carries a message; `dataset.duplicates: merge` keeps one",
                Duplicates::Merge => "they were merged",
            };
            notes.push(format!("repeated edges: {}; {fate}", self.summary.repeated_edges));
        }
        if let Some(deal) = &self.deal {
            let (ranks, edges) = (self.team.ranks(), self.summary.edges);
            notes.push(format!("the partition for {ranks} ranks cuts {} of {edges} edges", deal.cut_edges));
        } else if let Some(partition) =
            data.partition.as_ref().or(data.buffering.as_ref().map(|it| &it.partition))
        {
            let cut = partition.cut_of(&data.dataset.topology());
            notes.extend(
                cut.map(|cut| format!("the partition cuts {cut} of {} edges", data.dataset.edge_count())),
            );
        }
        if let Some(unused @ 1..) = data.links.as_ref().map(|links| links.unused_given_negatives()) {
            notes.push(format!("{unused} given training negatives are unused; `negatives: {{sampling: fixed}}` trains on them"));
        }
        notes.extend(
            self.spec
                .cache
                .quantize
                .as_ref()
                .and_then(|_| self.compression_estimate())
                .map(|it| it.to_string()),
        );
        if self.trials.iter().any(|trial| trial.split.val.is_empty()) {
            notes.push("there are no validation rows, so the result is that of the last epoch".into());
        }
        if data.stream.is_some() && self.trials.iter().any(|trial| trial.split.test.is_empty()) {
            notes.push("there are no test events; a split never cuts between equal times".into());
        }
        notes.extend(data.dataset.notes());
        notes.extend(data.note_on_unread_nodes());
        if data.windows.as_ref().is_some_and(|windows| windows.shares_steps()) {
            notes
                .push("the split is of the nodes, so training reads the steps that the test predicts".into());
        }
        notes.extend(data.alignment.iter().flat_map(|alignment| alignment.notes()));
        notes.extend(Events::new(&self.spec, data, &[], Wants::default()).and_then(|it| it.cache_note()));
        notes.extend(self.trials[0].borrowed.note());
        notes.extend(self.sweep.as_ref().map(Sweep::note));
        notes
    }

    /// Explains the first split's plan. With `listings`, each kernel comes with its instructions.
    pub fn explain(&self, listings: bool) -> Explanation {
        Explanation::new(&self.trials[0].plan, with_warnings(self.notes_on_plan(), &self.warnings), listings)
    }

    /// The reasons to doubt the result that are known before the run. The result repeats them, and may have more.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    pub(super) fn notes_on_plan(&self) -> Vec<String> {
        let (Trial { name, .. }, mut notes) = (&self.trials[0], self.notes());
        if let count @ 2.. = self.trials.len() {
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

/// An explanation has one list for both.
pub(super) fn with_warnings(notes: Vec<String>, warnings: &[String]) -> Vec<String> {
    notes.into_iter().chain(warnings.iter().map(|warning| format!("warning: {warning}"))).collect()
}
