//! Rules for tasks on event streams.

use super::SpecChecker;
use crate::spec::*;

impl SpecChecker<'_> {
    pub(super) fn events(&mut self) {
        let Some(task) = self.task else { return };
        let split = format!("task.{}.split", task.name());
        if let Some(Split::Drawn(DrawnSplit::Chronological(shares))) = task.split()
            && task.on_events()
            && self.invalid_keys.none_at(&split)
        {
            self.shares(&format!("{split}.chronological"), &[("train", shares.train), ("val", shares.val)]);
            if shares.seed != 0 && shares.new_nodes == 0.0 {
                let key = format!("{split}.chronological.seed");
                self.refuse(&key, "`seed` has no effect without `new_nodes`", "remove it");
            }
        }
        if !task.on_events() {
            if self.spec.cache.embeddings.is_some() {
                self.refuse("cache.embeddings", "`cache.embeddings` needs a task on events", "remove it");
            }
            return;
        }
        self.keys_beside_events(task);
        if let Task::TemporalLinkPrediction(TemporalLinkPrediction { negatives, .. }) = task
            && negatives.column.is_some()
            && *negatives != (EventNegatives { column: negatives.column.clone(), ..Default::default() })
        {
            let message = "`count` and `sampling` have no effect beside `column`";
            self.refuse(&format!("task.{}.negatives", task.name()), message, "remove them");
        }
        if let Some(sampler) = self.spec.events().filter(|_| self.invalid_keys.none_at("sampler")) {
            self.event_sampler(&sampler);
        }
    }

    fn keys_beside_events(&mut self, task: &Task) {
        let Spec { dataset, partition, cache, .. } = self.spec;
        let unfit = [
            ("dataset.undirected", dataset.undirected, "an event is already a neighbour of both its ends"),
            (
                "dataset.duplicates",
                dataset.duplicates == DuplicateEdges::Merge,
                "every row is an event; remove it",
            ),
            ("dataset.random_edges", dataset.random_edges.is_some(), "random edges have no time"),
            (
                "dataset.generate",
                dataset.generate.as_ref().is_some_and(|it| it.snapshots.is_none()),
                "add `snapshots`, which gives the edges times",
            ),
            ("dataset.graphs", dataset.graphs.is_some(), "a stream is a single graph"),
            ("dataset.node_type", dataset.node_type.is_some(), "the events say which nodes are scored"),
            (
                "dataset.structural",
                dataset.structural == Some(StructuralFeatures::Degree),
                "it would count future events; a layer's `degree` counts the earlier ones",
            ),
            ("partition", partition.is_some(), "ranks share a stream by time; remove it"),
            ("cache.quantize", cache.quantize.is_some(), "remove it"),
        ];
        self.refuse_keys(task, &unfit);
    }

    fn event_sampler(&mut self, sampler: &EventSampler) {
        let forward = sampler.pick.is_forward();
        let slots = "a table of slots holds only what earlier batches left in it; remove it";
        let mistakes = [
            (
                "same_batch",
                forward && sampler.same_batch == Some(true),
                "does not fit a forward `pick`",
                slots,
            ),
            (
                "neighbors_at",
                forward && sampler.neighbors_at == NeighborTime::Event,
                "does not fit a forward `pick`",
                slots,
            ),
            (
                "overwrite",
                !forward && sampler.overwrite != EventSampler::default().overwrite,
                "has no effect without a forward `pick`",
                "add `pick: forward_edge`, or remove it",
            ),
            (
                "train_on",
                sampler.train_on[0] >= sampler.train_on[1],
                "must end after it starts",
                "`[0, 0.2]` is the first fifth",
            ),
        ];
        for (key, _, fault, help) in mistakes.into_iter().filter(|mistake| mistake.1) {
            self.refuse(&format!("sampler.events.{key}"), format!("`{key}` {fault}"), help);
        }
    }
}
