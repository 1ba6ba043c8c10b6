//! Rules for the keys that only several ranks read.

use super::SpecChecker;
use crate::spec::{HaloExchange, Partition};

impl SpecChecker<'_> {
    pub(super) fn ranks(&mut self) {
        if !["sampler", "partition", "distributed"].into_iter().all(|key| self.invalid_keys.none_at(key)) {
            return;
        }
        let (spec, halo) = (self.spec, "distributed.halo");
        if spec.distributed.halo != HaloExchange::Exact && spec.sampler.is_some() {
            let help = "sampled batches fetch their rows as they are; remove it, or remove the `sampler`";
            self.refuse(halo, "`halo` has no effect with a sampler", help);
        }
        if matches!(spec.distributed.halo, HaloExchange::Anneal(anneal) if anneal.to > anneal.from) {
            self.refuse(halo, "the ratio must fall, but `to` is above `from`", "swap them");
        }
        if spec.distributed.scheduler.is_some() && spec.neighbor().is_none() {
            let help = "add `sampler.neighbor`, or remove it";
            self.refuse("distributed.scheduler", "`scheduler` needs the `neighbor` sampler", help);
        }
        if spec.samples_parts() && matches!(spec.partition, Some(Partition::Blocks(_))) {
            let help = "use `metis`, `streaming` or `random`";
            self.refuse("partition", "`blocks` deals nodes to ranks, and gives a sampler no parts", help);
        }
    }
}
