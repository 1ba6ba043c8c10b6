//! What an experiment tells its user before it runs.

use gnnc_dsl::spec::{Duplicates, PathOr};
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
        if let Some(PathOr::Keys(edges)) = &self.spec.dataset.edges {
            let dataset = &data.dataset;
            let unused = [
                ("weight", edges.weight.is_some() && dataset.edge_weights.is_none()),
                ("features", edges.features.is_some() && dataset.edge_features.is_none()),
            ];
            let unused = unused.into_iter().filter(|&(_, is_unused)| is_unused);
            notes.extend(
                unused.map(|(key, _)| {
                    format!("`dataset.edges.{key}` is unused: no layer of the model reads it")
                }),
            );
        }
        match (
            &self.spec.partition,
            data.partition.as_ref().or(data.buffering.as_ref().map(|it| &it.partition)),
        ) {
            _ if let Some(deal) = &self.deal => notes.push(format!(
                "the partition for {} ranks cuts {} of {} edges",
                self.team.ranks(),
                deal.cut_edges,
                self.summary.edges
            )),
            (Some(_), None) => notes.push(
                "`partition` is unused: on one rank, only the cluster sampler and a buffer read it".into(),
            ),
            (_, Some(partition)) => {
                let cut = partition.cut_of(&data.dataset.topology());
                notes.extend(
                    cut.map(|cut| format!("the partition cuts {cut} of {} edges", data.dataset.edge_count())),
                );
            }
            (None, None) => {}
        }
        if self.deal.is_none() && !self.spec.distributed.is_default() {
            notes.push("`distributed` is unused: only several ranks on a graph's parts read it".into());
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
        Explanation::new(&self.trials[0].plan, self.notes_on_plan(), listings)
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
