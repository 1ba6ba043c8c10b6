//! The rows that a model remembers of each node. They stay on the host, and a batch takes its own to the device.

use gnnc_backend::Backend;
use gnnc_ir::Op;
use gnnc_planner::{NodeMemory, Plan, Stage, Writer};

use crate::Error;

const ABSENT: u32 = u32::MAX;
/// The tensors that hold one memory: its rows, and those that wait for the window's end.
const PARTS: [&str; 4] = ["nodes", "rows", "waiting nodes", "waiting rows"];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Forget {
    #[default]
    Nothing,
    /// All but the caches of `reuse`.
    Memories,
    Everything,
}

/// A node with an event, and the rows of hop 0 for itself and for the event's other end.
pub(crate) struct Write {
    pub node: u32,
    pub own: u32,
    pub partner: u32,
}

/// What one batch reads from the memories, and what it leaves in them.
#[derive(Default)]
pub(crate) struct Ledger {
    /// The batch's distinct nodes, and those of its hop 0.
    pub nodes: [Vec<u32>; 2],
    pub writes: Vec<Write>,
    /// Nodes that enter a bounded cache without an event, each with its row of hop 0.
    pub refilled: Vec<(u32, u32)>,
    pub evicted: Vec<u32>,
    /// Comes before the batch.
    pub forget: Forget,
    /// Whether the window ends here, so that all its writes take effect.
    pub closes: bool,
}

/// Nodes, each with a row.
#[derive(Clone, Default)]
pub(crate) struct NodeRows {
    pub nodes: Vec<u32>,
    pub values: Vec<f32>,
}

/// One memory. Only a node that was written takes room.
struct Store {
    width: usize,
    slots: Vec<u32>,
    kept: NodeRows,
    waiting: NodeRows,
}

impl Store {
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
            self.kept
                .nodes
                .get(slot as usize)
                .into_iter()
                .for_each(|&moved| self.slots[moved as usize] = slot);
        }
    }

    fn clear(&mut self) {
        self.kept.nodes.drain(..).for_each(|node| self.slots[node as usize] = ABSENT);
        self.kept.values.clear();
    }
}

pub(crate) struct Memories<'a> {
    stores: Vec<(&'a NodeMemory, Store)>,
    buffer: Vec<f32>,
}

impl<'a> Memories<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let store = |memory: &'a NodeMemory| {
            let slots = vec![ABSENT; plan.statistics.remembered_rows()];
            (
                memory,
                Store { width: memory.width, slots, kept: NodeRows::default(), waiting: NodeRows::default() },
            )
        };
        Self { stores: plan.memories.iter().map(store).collect(), buffer: Vec::new() }
    }

    /// Hands the device the rows that the stage reads. A node that was never written has zeros.
    pub fn lend(&mut self, stage: &Stage, ledger: &Ledger, backend: &mut dyn Backend) -> Result<(), Error> {
        let reads = |table| {
            let mut graphs = stage.executables().map(|leg| &leg.program.graph);
            graphs.any(|graph| graph.values().any(|value| graph[value].op == Op::Table(table)))
        };
        for (memory, store) in &mut self.stores {
            if ledger.forget
                >= if memory.writer == Writer::Reuse { Forget::Everything } else { Forget::Memories }
            {
                store.clear();
            }
            for (&table, nodes) in memory.read.iter().zip(&ledger.nodes) {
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

    /// Takes back what the stage wrote. No later batch reads it before the window has closed.
    pub fn collect(
        &mut self,
        stage: &Stage,
        ledger: &Ledger,
        backend: &mut dyn Backend,
    ) -> Result<(), Error> {
        for (memory, store) in &mut self.stores {
            let is_cache = memory.writer == Writer::Reuse;
            if stage.executable.program.outputs.iter().any(|output| output.0 == memory.written) {
                backend.read(memory.written, &mut self.buffer)?;
                let of_event = |it: &Write| {
                    (it.node, if memory.writer == Writer::Partner { it.partner } else { it.own })
                };
                for (node, row) in ledger
                    .writes
                    .iter()
                    .map(of_event)
                    .chain(ledger.refilled.iter().copied().filter(|_| is_cache))
                {
                    store.waiting.nodes.push(node);
                    store.waiting.values.extend(&self.buffer[row as usize * store.width..][..store.width]);
                }
            }
            if ledger.closes {
                let waiting = std::mem::take(&mut store.waiting);
                store.set_all(&waiting);
                ledger.evicted.iter().filter(|_| is_cache).for_each(|&node| store.remove(node));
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

    /// For a checkpoint, which holds nodes as the bits of floats.
    pub fn save(&self, mut put: impl FnMut(&str, &[f32]) -> Result<(), Error>) -> Result<(), Error> {
        for (memory, Store { kept, waiting, .. }) in &self.stores {
            let parts = [kept, waiting].map(|rows| [bytemuck::cast_slice(&rows.nodes), &rows.values[..]]);
            PARTS
                .iter()
                .zip(parts.as_flattened())
                .try_for_each(|(part, values)| put(&format!("{part} of {}", memory.name), values))?;
        }
        Ok(())
    }

    /// False for a tensor that `save` did not put.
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
