//! Gives each anchor a kernel, and a slot within it.
//!
//! An anchor joins the kernel of its latest operand where it can, since the operand is then still in cache.

use gnnc_dsl::spec::Pass;
use gnnc_ir::{MapId, Op, RowOrder, SetId, Value};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{FusionState, Materialization, behind_view};

/// The anchors of one kernel, ordered by slot. Even slots work on the kernel's current block of rows (the
/// tile), and slot `2 i + 1` on those rows' members under `phases[i]`.
pub(super) struct FusionGroup {
    pub rows: SetId,
    pub order: RowOrder,
    pub guard: Option<Value>,
    pub phases: Vec<MapId>,
    pub anchors: Vec<Value>,
}

/// The kernel and the slot in which an anchor is computed.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct KernelSlot {
    pub region: usize,
    pub slot: usize,
}

/// The kernels of a program in order, with the place of each anchor.
#[derive(Default)]
pub(super) struct KernelSchedule {
    pub regions: Vec<FusionGroup>,
    pub homes: FxHashMap<Value, KernelSlot>,
    /// The anchors that need a buffer.
    pub stored: FxHashSet<Value>,
}

/// How an anchor reads an earlier one.
#[derive(Clone, Copy, PartialEq)]
enum DependencyKind {
    /// The anchor reads a row of the tile.
    Tile,
    /// The anchor reads the same member's row.
    Member,
    /// The anchor reads other rows, so the earlier kernel must have ended.
    Barrier,
}

impl FusionState<'_> {
    pub(super) fn schedule(&self) -> KernelSchedule {
        let mut schedule = KernelSchedule::default();
        for anchor in self.graph.values().filter(|&value| self.class(value) == Materialization::Anchor) {
            let links = self.links(anchor);
            let home = self.join(&schedule, anchor, &links).unwrap_or_else(|| {
                let (rows, group) = self.site(anchor);
                schedule.regions.push(FusionGroup {
                    rows,
                    order: RowOrder::Any,
                    guard: self.guard(anchor),
                    phases: Vec::new(),
                    anchors: Vec::new(),
                });
                KernelSlot { region: schedule.regions.len() - 1, slot: usize::from(group.is_some()) }
            });
            let region = &mut schedule.regions[home.region];
            region.anchors.push(anchor);
            if home.slot > 2 * region.phases.len() {
                region.phases.extend(self.site(anchor).1);
            }
            if let Op::Scan { links, .. } = self.graph[anchor].op {
                region.order = RowOrder::Levels { reverse: links.reverse };
                schedule.stored.insert(anchor);
            }
            for (earlier, link) in links {
                let theirs = schedule.homes[&earlier];
                if theirs.region != home.region || link == DependencyKind::Member && theirs != home {
                    schedule.stored.insert(earlier);
                }
            }
            schedule.homes.insert(anchor, home);
        }
        schedule
    }

    fn links(&self, anchor: Value) -> Vec<(Value, DependencyKind)> {
        let (node, (_, group)) = (&self.graph[anchor], self.site(anchor));
        let mut links = self.links_from(Some(anchor), &self.reads(anchor, group).rows, group);
        let guard = self.guard(anchor).filter(|&guard| self.class(guard) == Materialization::Anchor);
        links.extend(guard.map(|guard| (guard, DependencyKind::Barrier)));
        if let Op::Scan { links: scan, .. } = node.op {
            let of_weights = self.links_from(None, &node.args[1..], Some(scan.write));
            links.extend(of_weights.into_iter().map(|(earlier, _)| (earlier, DependencyKind::Barrier)));
        }
        links
    }

    fn links_from(
        &self,
        anchor: Option<Value>,
        operands: &[Value],
        group: Option<MapId>,
    ) -> Vec<(Value, DependencyKind)> {
        let (inline, loaded): (Vec<Value>, Vec<Value>) = self
            .closure(operands, group, |_| false)
            .into_iter()
            .partition(|&value| self.class(value) == Materialization::Inline);
        let link_of_row = |value| match group {
            None => DependencyKind::Tile,
            Some(_) if self.grouping(value) == group => DependencyKind::Member,
            Some(_) => DependencyKind::Barrier,
        };
        let mut links: Vec<_> = loaded.into_iter().map(|value| (value, link_of_row(value))).collect();
        for reads in anchor.into_iter().chain(inline).map(|value| self.reads(value, group)) {
            let link_of_map =
                |map| if Some(map) == group { DependencyKind::Tile } else { DependencyKind::Barrier };
            links.extend(reads.gathered.into_iter().map(|(value, map)| (value, link_of_map(map))));
            links.extend(reads.whole.into_iter().map(|value| (value, DependencyKind::Barrier)));
        }
        let resolve = |(value, link): (Value, DependencyKind)| {
            let source = behind_view(&self.graph, value);
            let link = if source != value || self.is_total(source) { DependencyKind::Barrier } else { link };
            (self.class(source) == Materialization::Anchor).then_some((source, link))
        };
        links.into_iter().filter_map(resolve).collect()
    }

    /// Finds an anchor a slot in the kernel of its latest operand, or else in the last kernel.
    fn join(
        &self,
        schedule: &KernelSchedule,
        anchor: Value,
        links: &[(Value, DependencyKind)],
    ) -> Option<KernelSlot> {
        let latest = links.iter().map(|(earlier, _)| schedule.homes[earlier].region).max();
        let candidates = latest.into_iter().chain(schedule.regions.len().checked_sub(1));
        candidates.into_iter().find_map(|region| {
            Some(KernelSlot { region, slot: self.slot_in(schedule, region, anchor, links)? })
        })
    }

    fn slot_in(
        &self,
        schedule: &KernelSchedule,
        at: usize,
        anchor: Value,
        links: &[(Value, DependencyKind)],
    ) -> Option<usize> {
        let (region, (rows, group)) = (&schedule.regions[at], self.site(anchor));
        let pass = if group.is_some() { Pass::FuseGatherReduce } else { Pass::FuseElementwise };
        // A sum over all rows adds fixed blocks of rows, and a scan's level-by-level order would split those
        // blocks.
        let splits_a_total = matches!(self.graph[anchor].op, Op::Scan { .. })
            && region.anchors.iter().any(|&other| self.is_total(other));
        let is_allowed = self.options.allows(pass) || self.sinks.contains_key(&anchor);
        let fits = region.rows == rows && region.order == RowOrder::Any && region.guard == self.guard(anchor);
        if !fits || splits_a_total || !is_allowed {
            return None;
        }
        let mut earliest = 0;
        for (earlier, link) in links {
            let home = schedule.homes[earlier];
            match link {
                _ if home.region != at => {}
                DependencyKind::Barrier => return None,
                DependencyKind::Tile => earliest = earliest.max(home.slot.next_multiple_of(2)),
                DependencyKind::Member => earliest = earliest.max(home.slot),
            }
        }
        let Some(map) = group else { return Some(earliest) };
        let existing = (earliest / 2..region.phases.len()).find(|&phase| region.phases[phase] == map);
        let may_add = region.phases.is_empty() || self.options.allows(Pass::FuseAttention);
        existing.or(may_add.then_some(region.phases.len())).map(|phase| 2 * phase + 1)
    }
}
