//! Node embeddings that are trained through a partition buffer. They and their optimiser's moments are on disk, and the
//! device has only the rows of the parts in the buffer.

use std::sync::Arc;

use gnnc_backend::Backend;
use gnnc_ir::TableId;
use gnnc_planner::Plan;
use gnnc_store::disk::{IoCounter, ScratchRegions};

use super::Weights;
use crate::batch::RunContext;
use crate::error::Result;
use crate::sample::NodeGroups;

pub(crate) struct DiskEmbeddings<'a> {
    plan: &'a Plan,
    groups: Arc<NodeGroups>,
    tables: Vec<EmbeddingTable>,
    /// The group whose rows the device has in each slot.
    placed: Vec<Option<usize>>,
    meter: IoCounter,
}

struct EmbeddingTable {
    id: TableId,
    width: usize,
    /// The table on disk, with one region for each node group.
    shelf: ScratchRegions,
}

impl<'a> DiskEmbeddings<'a> {
    /// Writes the initial embeddings to disk. Returns None if the plan has no buffered parameter.
    pub fn new(
        context: RunContext<'a>,
        groups: Option<Arc<NodeGroups>>,
        initial: &Weights,
    ) -> Result<Option<Self>> {
        let (plan, scratch) =
            (context.plan, context.store.buffering.as_ref().and_then(|it| it.scratch.as_ref()));
        let Some((groups, scratch)) = groups.zip(scratch) else { return Ok(None) };
        let (meter, mut tables) = (IoCounter::default(), Vec::new());
        for buffered in &plan.buffered {
            let width = buffered.width;
            let sizes: Vec<usize> = groups.nodes_of.iter().map(|nodes| 4 * width * nodes.len()).collect();
            for (at, &id) in buffered.tables.iter().enumerate() {
                let mut shelf = scratch.metered(&meter).shelf(&sizes)?;
                for (group, nodes) in groups.nodes_of.iter().enumerate() {
                    let row = |&node: &u32| &initial.0[buffered.parameter][node as usize * width..][..width];
                    let is_moment = at > 0;
                    let rows: Vec<f32> = if is_moment {
                        vec![0.0; width * nodes.len()]
                    } else {
                        nodes.iter().flat_map(row).copied().collect()
                    };
                    shelf.write(group, &rows)?;
                }
                tables.push(EmbeddingTable { id, width, shelf });
            }
        }
        Ok(Some(Self { plan, placed: vec![None; groups.slots + 1], groups, tables, meter }))
    }

    /// Swaps the rows of these parts onto the device, and saves those that leave. Returns the bytes read.
    pub fn arrange(&mut self, held: &[u32], backend: &mut dyn Backend) -> Result<u64> {
        let (wanted, mut bytes_read) = (self.groups.placed(held), 0);
        if wanted == self.placed {
            return Ok(0);
        }
        for at in 0..self.tables.len() {
            let mut values = self.write_back(at, |slot, placed| wanted[slot] != placed, backend)?;
            let table = &self.tables[at];
            self.meter.take();
            for (slot, &group) in wanted.iter().enumerate().filter(|&(slot, &it)| it != self.placed[slot]) {
                let Some(group) = group else { continue };
                table.shelf.read(group, &mut values[self.cells(slot, group, table.width)])?;
            }
            bytes_read += self.meter.take();
            backend.write(table.id, &values)?;
        }
        self.placed = wanted;
        Ok(bytes_read)
    }

    fn cells(&self, slot: usize, group: usize, width: usize) -> std::ops::Range<usize> {
        let first = slot * self.groups.part_rows;
        first * width..(first + self.groups.nodes_of[group].len()) * width
    }

    /// Saves the slots that `saves` selects to disk, and returns the table as the device has it.
    fn write_back(
        &mut self,
        at: usize,
        saves: impl Fn(usize, Option<usize>) -> bool,
        backend: &mut dyn Backend,
    ) -> Result<Vec<f32>> {
        let EmbeddingTable { id, width, .. } = self.tables[at];
        let mut values = vec![0.0; self.plan.layout.catalog[id].width];
        if self.placed.iter().any(Option::is_some) {
            backend.read(id, &mut values)?;
        }
        for (slot, &placed) in self.placed.iter().enumerate() {
            if let Some(group) = placed.filter(|_| saves(slot, placed)) {
                let cells = self.cells(slot, group, width);
                self.tables[at].shelf.write(group, &values[cells])?;
            }
        }
        Ok(values)
    }

    /// Visits each group's current rows of a table.
    fn each_group(
        &mut self,
        at: usize,
        backend: &mut dyn Backend,
        mut visit: impl FnMut(usize, &[f32]) -> Result,
    ) -> Result {
        self.write_back(at, |_, _| true, backend)?;
        self.groups.nodes_of.iter().enumerate().try_for_each(|(group, nodes)| {
            let mut rows = vec![0.0; nodes.len() * self.tables[at].width];
            self.tables[at].shelf.read(group, &mut rows)?;
            visit(group, &rows)
        })
    }

    /// Uploads each parameter whole, because evaluation reads all of its rows.
    pub fn publish(&mut self, backend: &mut dyn Backend) -> Result {
        let (plan, groups, mut at) = (self.plan, self.groups.clone(), 0);
        for buffered in &plan.buffered {
            let (table, width) = (plan.parameters[buffered.parameter].table, buffered.width);
            let mut whole = vec![0.0; plan.layout.catalog[table].width];
            self.each_group(at, backend, |group, rows| {
                for (&node, row) in groups.nodes_of[group].iter().zip(rows.chunks_exact(width)) {
                    whole[node as usize * width..][..width].copy_from_slice(row);
                }
                Ok(())
            })?;
            backend.write(table, &whole)?;
            at += buffered.tables.len();
        }
        Ok(())
    }

    /// Passes every table to `tensor`, group by group, for a checkpoint.
    pub fn save(
        &mut self,
        backend: &mut dyn Backend,
        mut tensor: impl FnMut(&str, &[f32]) -> Result,
    ) -> Result {
        (0..self.tables.len()).try_for_each(|at| {
            let name = &self.plan.layout.catalog[self.tables[at].id].name;
            self.each_group(at, backend, |group, rows| tensor(&format!("{name} {group}"), rows))
        })
    }

    /// Restores one tensor of `save` before the first step. Returns false if the name is not one of them.
    pub fn restore(&mut self, name: &str, rows: &[f32]) -> Result<bool> {
        let Some((name, Ok(group))) =
            name.rsplit_once(' ').map(|(name, group)| (name, group.parse::<usize>()))
        else {
            return Ok(false);
        };
        let (catalog, nodes) = (&self.plan.layout.catalog, self.groups.nodes_of.get(group).map(Vec::len));
        let fits = |table: &&mut EmbeddingTable| {
            catalog[table.id].name == name && nodes.is_some_and(|it| it * table.width == rows.len())
        };
        let Some(table) = self.tables.iter_mut().find(fits) else { return Ok(false) };
        table.shelf.write(group, rows)?;
        Ok(true)
    }
}
