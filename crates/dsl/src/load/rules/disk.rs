//! Rules for tables on disk, and for a buffer of parts.

use super::SpecChecker;
use crate::spec::{BufferOrder, BufferSettings, NegativeSampling, Task};

const BUFFER: &str = "sampler.neighbor.buffer";

impl SpecChecker<'_> {
    pub(super) fn disk(&mut self) {
        let Some(disk) = self.spec.cache.disk.as_ref().filter(|_| self.invalid_keys.none_at("sampler"))
        else {
            return;
        };
        if let Some(help) = self.spec.disk_obstacle() {
            self.refuse("cache.disk", "this run cannot read its tables from disk", help);
        } else if disk.resident.is_some() && self.spec.buffer().is_some() {
            let help = "the buffer's `parts` and `pinned` say what is in memory";
            self.refuse("cache.disk.resident", "`resident` has no effect with a `buffer`", help);
        }
    }

    pub(super) fn buffer(&mut self) {
        let is_sound = self.invalid_keys.none_at("sampler") && self.invalid_keys.none_at("partition");
        let Some((buffer, task)) = self.spec.buffer().zip(self.task).filter(|_| is_sound) else { return };
        let parts = self.spec.partition.as_ref().and_then(|partition| partition.settings().parts);
        let (default, most_parts, fitting) = match task.on_edges() {
            true => {
                (BufferOrder::TwoLevelBeta, BufferSettings::MAX_PARTS_FOR_EDGES, "`beta` or `two_level_beta`")
            }
            false => {
                (BufferOrder::Dispersed, BufferSettings::MAX_PARTS_FOR_NODES, "`dispersed` or `sequential`")
            }
        };
        let order = buffer.order.unwrap_or(default);
        let mut refuse =
            |key: &str, message: String, help: &str| self.refuse(&format!("{BUFFER}{key}"), message, help);
        if matches!(order, BufferOrder::Beta | BufferOrder::TwoLevelBeta) != task.on_edges() {
            return refuse(
                ".order",
                format!("this order does not fit `{}`", task.name()),
                &format!("use {fitting}"),
            );
        }
        if parts.or(buffer.parts).is_some_and(|parts| parts > most_parts) {
            let message = format!("a buffer for `{}` takes at most {most_parts} parts", task.name());
            refuse("", message, "cut the graph into fewer");
        }
        if let Some((held, parts)) = buffer.parts.zip(parts).filter(|(held, parts)| held > parts) {
            refuse(
                ".parts",
                format!("the buffer holds {held} parts, but there are only {parts}"),
                "hold fewer",
            );
        }
        if task.on_edges() && (buffer.parts == Some(1) || parts == Some(1)) {
            refuse(
                "",
                "an edge between two parts needs a buffer that holds both".into(),
                "use at least 2 parts",
            );
        }
        match (buffer.swap, buffer.parts) {
            (Some(_), _) if matches!(order, BufferOrder::Sequential | BufferOrder::Beta) => {
                refuse(".swap", "`swap` has no effect on this order".into(), "remove it");
            }
            (Some(_), None) => {
                refuse(".swap", "`swap` needs `parts` beside it".into(), "give a multiple of it")
            }
            (Some(swap), Some(held)) if !held.is_multiple_of(swap) || task.on_edges() && swap == held => {
                let help = if task.on_edges() {
                    "at most half of the parts can leave at once"
                } else {
                    "choose a divisor"
                };
                refuse(".swap", format!("{held} parts cannot be replaced in groups of {swap}"), help);
            }
            _ => {}
        }
        if matches!(task, Task::LinkPrediction(task) if task.negatives.sampling == NegativeSampling::Fixed) {
            refuse(
                "",
                "fixed negatives may lie outside the buffer".into(),
                "use `sampling: uniform` or `degree`",
            );
        }
    }
}
