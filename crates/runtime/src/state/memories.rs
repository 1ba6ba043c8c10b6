//! Node memories, as in TGN. They stay on the host, and each batch uploads only the rows that it reads.

use gnnc_backend::Backend;
use gnnc_ir::Op;
use gnnc_planner::{MemorySource, NodeMemory, Plan, Stage};

use crate::batch::{MemoryReset, MemoryUpdates, MemoryWrite};
use crate::error::Result;

const ABSENT: u32 = u32::MAX;
/// The checkpoint tensors of one memory: its current rows, and the writes that wait for the event batch's end.
const PARTS: [&str; 4] = ["nodes", "rows", "waiting nodes", "waiting rows"];

/// A list of nodes with one row of values for each.
#[derive(Clone, Default)]
pub(crate) struct NodeRows {
    pub nodes: Vec<u32>,
    pub values: Vec<f32>,
}

/// The rows of one node memory. It is sparse, so only nodes that were written take space.
struct MemoryTable {
    width: usize,
    slots: Vec<u32>,
    kept: NodeRows,
    waiting: NodeRows,
}

impl MemoryTable {
    fn set_all(&mut self, rows: &NodeRows) {
        for (&node, row) in rows.nodes.iter().zip(rows.values.chunks_exact(self.width)) {
            let slot = &mut self.slots[node as usize];
            if *slot == ABSENT {
                *slot = self.kept.nodes.len() as u32;
                self.kept.nodes.push(node);
                self.kept.values.extend(row);
            } else {
                self.kept.values[*slot as usize * self.width..][..self.width].copy_from_slice(row);
            }
        }
    }

    fn remove(&mut self, node: u32) {
        let slot = std::mem::replace(&mut self.slots[node as usize], ABSENT);
        if slot != ABSENT {
            self.kept.nodes.swap_remove(slot as usize);
            let last = self.kept.nodes.len() * self.width;
            self.kept.values.copy_within(last.., slot as usize * self.width);
            self.kept.values.truncate(last);
            if let Some(&moved) = self.kept.nodes.get(slot as usize) {
                self.slots[moved as usize] = slot;
            }
        }
    }

    fn clear(&mut self) {
        self.kept.nodes.drain(..).for_each(|node| self.slots[node as usize] = ABSENT);
        self.kept.values.clear();
    }
}

pub(crate) struct NodeMemories<'a> {
    stores: Vec<(&'a NodeMemory, MemoryTable)>,
    buffer: Vec<f32>,
}

impl<'a> NodeMemories<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let store = |memory: &'a NodeMemory| {
            let slots = vec![ABSENT; plan.statistics.remembered_rows()];
            let (kept, waiting) = Default::default();
            (memory, MemoryTable { width: memory.width, slots, kept, waiting })
        };
        Self { stores: plan.memories.iter().map(store).collect(), buffer: Vec::new() }
    }

    /// Uploads the memory rows that the stage reads. A node that was never written has zeros.
    pub fn lend(&mut self, stage: &Stage, updates: &MemoryUpdates, backend: &mut dyn Backend) -> Result {
        let reads = |table| {
            let mut graphs = stage.executables().map(|segment| &segment.program.graph);
            graphs.any(|graph| graph.values().any(|value| graph[value].op == Op::Table(table)))
        };
        for (memory, store) in &mut self.stores {
            let is_cache = memory.writer == MemorySource::Reuse;
            if updates.forget >= if is_cache { MemoryReset::Everything } else { MemoryReset::Memories } {
                store.clear();
            }
            for (&table, nodes) in memory.read.iter().zip(&updates.nodes) {
                if !reads(table) {
                    continue;
                }
                self.buffer.clear();
                for slot in nodes.iter().map(|&node| store.slots[node as usize]) {
                    match slot {
                        ABSENT => self.buffer.resize(self.buffer.len() + store.width, 0.0),
                        _ => self
                            .buffer
                            .extend(&store.kept.values[slot as usize * store.width..][..store.width]),
                    }
                }
                backend.write(table, &self.buffer)?;
            }
        }
        Ok(())
    }

    /// Downloads the rows that the stage wrote. They take effect only when the event batch ends.
    pub fn collect(&mut self, stage: &Stage, updates: &MemoryUpdates, backend: &mut dyn Backend) -> Result {
        for (memory, store) in &mut self.stores {
            let is_cache = memory.writer == MemorySource::Reuse;
            if stage.executable.program.outputs.iter().any(|output| output.0 == memory.written) {
                backend.read(memory.written, &mut self.buffer)?;
                let of_event = |it: &MemoryWrite| {
                    (it.node, if memory.writer == MemorySource::Partner { it.partner } else { it.own })
                };
                let refilled = updates.refilled.iter().copied().filter(|_| is_cache);
                for (node, row) in updates.writes.iter().map(of_event).chain(refilled) {
                    store.waiting.nodes.push(node);
                    store.waiting.values.extend(&self.buffer[row as usize * store.width..][..store.width]);
                }
            }
            if updates.closes {
                let waiting = std::mem::take(&mut store.waiting);
                store.set_all(&waiting);
                updates.evicted.iter().filter(|_| is_cache).for_each(|&node| store.remove(node));
            }
        }
        Ok(())
    }

    /// Each memory's name and rows.
    pub fn into_rows(self) -> Vec<(String, NodeRows)> {
        self.stores.into_iter().map(|(memory, store)| (memory.name.clone(), store.kept)).collect()
    }

    pub fn set_rows(&mut self, name: &str, rows: &NodeRows) {
        self.stores
            .iter_mut()
            .filter(|(memory, _)| memory.name == name)
            .for_each(|(_, store)| store.set_all(rows));
    }

    /// Passes the memories to `put` for a checkpoint, with node ids stored as the bits of floats.
    pub fn save(&self, mut put: impl FnMut(&str, &[f32]) -> Result) -> Result {
        for (memory, MemoryTable { kept, waiting, .. }) in &self.stores {
            let parts = [kept, waiting].map(|rows| [bytemuck::cast_slice(&rows.nodes), &rows.values[..]]);
            PARTS
                .iter()
                .zip(parts.as_flattened())
                .try_for_each(|(part, values)| put(&format!("{part} of {}", memory.name), values))?;
        }
        Ok(())
    }

    /// Restores one tensor of `save`. Returns false if the name is not one of them.
    pub fn restore(&mut self, name: &str, values: &[f32]) -> bool {
        let Some((part, name)) = name.split_once(" of ") else { return false };
        let store = self.stores.iter_mut().find(|(memory, _)| memory.name == name);
        let (Some(part), Some((_, store))) = (PARTS.iter().position(|&own| own == part), store) else {
            return false;
        };
        match part {
            0 | 2 => store.waiting.nodes = bytemuck::cast_slice(values).to_vec(),
            1 => {
                let nodes = std::mem::take(&mut store.waiting.nodes);
                store.set_all(&NodeRows { nodes, values: values.to_vec() });
            }
            _ => store.waiting.values = values.to_vec(),
        }
        true
    }
}
