//! Rules for the keys that name node types and relations: in the task, the sampler and metapaths.

use super::{MAX_DRAWS_WITH_REPLACEMENT, SpecChecker};
use crate::spec::{Dataset, GraphTime, PathOr, RankingCandidates, Task};

impl SpecChecker<'_> {
    pub(super) fn relations(&mut self) {
        self.types_of_task();
        if self.invalid_keys.none_at("sampler") {
            self.relation_fanouts();
        }
        if self.invalid_keys.none_at("dataset") {
            self.metapaths();
        }
    }

    fn types_of_task(&mut self) {
        let Some(task) = self.task else { return };
        let key = |name: &str| format!("task.{}.{name}", task.name());
        let on_nodes = matches!(task, Task::NodeClassification(_) | Task::NodeRegression(_));
        if task.node_type().is_some() && !on_nodes {
            let help =
                "`node_classification` and `node_regression` take it, and tasks on edges take `relation`";
            self.refuse(&key("node_type"), format!("`{}` takes no `node_type`", task.name()), help);
        }
        if task.relation().is_some() && (!task.on_edges() || task.on_events()) {
            let help = "tasks on the edges of a static graph take it, and those on nodes take `node_type`";
            self.refuse(&key("relation"), format!("`{}` takes no `relation`", task.name()), help);
        }
        if let Task::LinkPrediction(links) = task
            && links.relation.is_some()
            && matches!(links.candidates, Some(RankingCandidates::Given(_)))
        {
            let message = "a data set's given negatives are for all its relations together";
            self.refuse(&key("candidates"), message, "use `all` or a number, or remove `relation`");
        }
    }

    fn relation_fanouts(&mut self) {
        let Some(sampler) = self.spec.neighbor() else { return };
        if sampler.is_per_relation() && sampler.fanout.is_empty() {
            let message = "`per_relation` has no effect where no hop is sampled";
            return self.refuse("sampler.neighbor.per_relation", message, "remove it");
        }
        for (name, fanout) in sampler.relation_fanouts() {
            let (key, hops) = (format!("sampler.neighbor.per_relation.{name}"), sampler.fanout.len());
            if fanout.len() != hops {
                let message =
                    format!("this list has a length of {}, and `fanout` one of {hops}", fanout.len());
                self.refuse(&key, message, "give a number for each hop; 0 draws no edge of this type");
            } else if sampler.replace && fanout.iter().any(|&draws| draws > MAX_DRAWS_WITH_REPLACEMENT) {
                let message = format!("with `replace`, a fan-out is at most {MAX_DRAWS_WITH_REPLACEMENT}");
                self.refuse(&key, message, "-1 takes every neighbour once");
            }
        }
    }

    fn metapaths(&mut self) {
        let dataset = &self.spec.dataset;
        if dataset.metapaths.is_empty() {
            let settings = [
                ("metapaths_only", dataset.metapaths_only),
                ("metapath_neighbors", dataset.metapath_neighbors.is_some()),
            ];
            for (key, _) in settings.into_iter().filter(|setting| setting.1) {
                self.refuse(
                    &format!("dataset.{key}"),
                    format!("`{key}` needs `metapaths` beside it"),
                    "remove it",
                );
            }
            return;
        }
        if let Some(task) =
            self.task.filter(|it| it.graph_time() != GraphTime::Static || it.compares_graphs())
        {
            let help = "they serve tasks on the nodes, edges or graphs of one data set without time";
            return self.refuse("dataset.metapaths", format!("`{}` takes no metapaths", task.name()), help);
        }
        for (name, path) in &dataset.metapaths {
            for (at, steps) in path.0.windows(2).enumerate() {
                let (Some([_, reached]), Some([start, _])) =
                    (ends(dataset, &steps[0]), ends(dataset, &steps[1]))
                else {
                    continue;
                };
                if reached != start {
                    let message = format!(
                        "step {}, `{}`, starts at the node type `{start}`, but `{}` ends at `{reached}`",
                        at + 2,
                        steps[1],
                        steps[0]
                    );
                    let help = "with `undirected: true`, `rev_NAME` follows the edge type NAME backwards";
                    self.refuse(&format!("dataset.metapaths.{name}.{}", at + 1), message, help);
                }
            }
        }
    }
}

/// The node types that an edge type joins, if the spec alone tells. Otherwise the data is checked as it loads.
fn ends<'a>(dataset: &'a Dataset, relation: &str) -> Option<[&'a str; 2]> {
    let tables = dataset.edges.as_ref().map_or(&[][..], PathOr::mappings);
    if tables.iter().any(|table| table.name.is_none()) {
        return None;
    }
    let named = |name: &str| {
        let mut own = tables.iter().filter(|table| table.name.as_deref() == Some(name));
        let (table, is_alone) = (own.next()?, own.next().is_none());
        Some(table.src_type.as_deref().zip(table.dst_type.as_deref()).filter(|_| is_alone))
    };
    match named(relation) {
        Some(ends) => ends.map(|(source, target)| [source, target]),
        None => named(relation.strip_prefix("rev_")?)?.map(|(source, target)| [target, source]),
    }
}
