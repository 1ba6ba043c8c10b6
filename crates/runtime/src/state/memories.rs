//! Node memories, as in TGN. They stay on a GPU that has room, and else each batch uploads the rows that it reads.

use gnnc_backend::Backend;
use gnnc_ir::Op;
use gnnc_planner::{MemorySource, NodeMemory, Plan, Stage};

use super::device_memory::{DeviceMemoryTable, asynchronous};
use super::memory_table::{MemoryTable, NodeRows};
use crate::batch::{MemoryReset, MemoryUpdates, MemoryWrite};
use crate::error::Result;

/// The checkpoint tensors of one memory: its current rows, and the writes that wait for the event batch's end.
const PARTS: [&str; 4] = ["nodes", "rows", "waiting nodes", "waiting rows"];

/// The rows of one memory. While they are on the device, the host's table is empty.
struct MemoryStore<'a> {
    memory: &'a NodeMemory,
    host: MemoryTable<f32>,
    device: Option<DeviceMemoryTable>,
}

impl MemoryStore<'_> {
    /// The rows, if they must be copied from the device.
    fn downloaded(&self, backend: &mut dyn Backend) -> Result<Option<MemoryTable<f32>>> {
        self.device.as_ref().map(|table| table.download(asynchronous(backend)?)).transpose()
    }
}

pub(crate) struct NodeMemories<'a> {
    stores: Vec<MemoryStore<'a>>,
    /// Whether a batch has run. Rows can be set only before that, since they then move to the device.
    has_started: bool,
    buffer: Vec<f32>,
}

impl<'a> NodeMemories<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let store = |memory: &'a NodeMemory| {
            let host = MemoryTable::new(plan.statistics.remembered_rows(), memory.width);
            MemoryStore { memory, host, device: None }
        };
        Self { stores: plan.memories.iter().map(store).collect(), has_started: false, buffer: Vec::new() }
    }

    fn start(&mut self, backend: &mut dyn Backend) -> Result {
        let is_first = !std::mem::replace(&mut self.has_started, true);
        let Some(device) = backend.asynchronous().filter(|_| is_first) else { return Ok(()) };
        for store in &mut self.stores {
            store.device = DeviceMemoryTable::of(&store.host, device)?;
            if store.device.is_some() {
                store.host = MemoryTable::new(0, store.host.width);
            }
        }
        Ok(())
    }

    /// Fills the tables of memory rows that the stage reads. A node that was never written has zeros.
    pub fn lend(&mut self, stage: &Stage, updates: &MemoryUpdates, backend: &mut dyn Backend) -> Result {
        let reads = |table| {
            let mut graphs = stage.executables().map(|segment| &segment.program.graph);
            graphs.any(|graph| graph.values().any(|value| graph[value].op == Op::Table(table)))
        };
        self.start(backend)?;
        for MemoryStore { memory, host, device } in &mut self.stores {
            let is_cache = memory.writer == MemorySource::Reuse;
            if updates.forget >= if is_cache { MemoryReset::Everything } else { MemoryReset::Memories } {
                device.as_mut().map_or_else(|| host.clear(), |device| device.places.clear());
            }
            for (&table, nodes) in memory.read.iter().zip(&updates.nodes).filter(|(table, _)| reads(**table))
            {
                if let Some(device) = device {
                    device.lend(nodes, table, asynchronous(backend)?)?;
                    continue;
                }
                self.buffer.clear();
                for &node in nodes {
                    match host.row(node) {
                        None => self.buffer.resize(self.buffer.len() + host.width, 0.0),
                        Some(row) => self.buffer.extend(row),
                    }
                }
                backend.write(table, &self.buffer)?;
            }
        }
        Ok(())
    }

    /// Takes the rows that the stage wrote. They take effect only when the event batch ends.
    pub fn collect(&mut self, stage: &Stage, updates: &MemoryUpdates, backend: &mut dyn Backend) -> Result {
        for MemoryStore { memory, host, device } in &mut self.stores {
            let is_cache = memory.writer == MemorySource::Reuse;
            if stage.executable.program.outputs.iter().any(|output| output.0 == memory.written) {
                let of_event = |it: &MemoryWrite| {
                    (it.node, if memory.writer == MemorySource::Partner { it.partner } else { it.own })
                };
                let refilled = updates.refilled.iter().copied().filter(|_| is_cache);
                let writes = updates.writes.iter().map(of_event).chain(refilled);
                if let Some(device) = device {
                    device.collect(memory.written, writes, asynchronous(backend)?)?;
                } else {
                    backend.read(memory.written, &mut self.buffer)?;
                    for (node, row) in writes {
                        host.waiting.nodes.push(node);
                        host.waiting.values.extend(&self.buffer[row as usize * host.width..][..host.width]);
                    }
                }
            }
            if updates.closes {
                let evicted = if is_cache { &updates.evicted[..] } else { &[] };
                device.as_mut().map_or_else(|| host.close(evicted), |device| device.places.close(evicted));
            }
        }
        Ok(())
    }

    /// Each memory's name and rows.
    pub fn into_rows(self, backend: &mut dyn Backend) -> Result<Vec<(String, NodeRows)>> {
        let rows = |store: MemoryStore| {
            Ok((store.memory.name.clone(), store.downloaded(backend)?.unwrap_or(store.host).kept))
        };
        self.stores.into_iter().map(rows).collect()
    }

    pub fn set_rows(&mut self, name: &str, rows: &NodeRows) {
        let named = self.stores.iter_mut().filter(|store| store.memory.name == name);
        named.for_each(|store| store.host.set_all(rows));
    }

    /// Passes the memories to `put` for a checkpoint, with node ids stored as the bits of floats.
    pub fn save(&self, backend: &mut dyn Backend, mut put: impl FnMut(&str, &[f32]) -> Result) -> Result {
        for store in &self.stores {
            let downloaded = store.downloaded(backend)?;
            let MemoryTable { kept, waiting, .. } = downloaded.as_ref().unwrap_or(&store.host);
            let parts = [kept, waiting].map(|rows| [bytemuck::cast_slice(&rows.nodes), &rows.values[..]]);
            PARTS
                .iter()
                .zip(parts.as_flattened())
                .try_for_each(|(part, values)| put(&format!("{part} of {}", store.memory.name), values))?;
        }
        Ok(())
    }

    /// Restores one tensor of `save`. Returns false if the name is not one of them.
    pub fn restore(&mut self, name: &str, values: &[f32]) -> bool {
        let Some((part, name)) = name.split_once(" of ") else { return false };
        let store =
            self.stores.iter_mut().find(|store| store.memory.name == name).map(|store| &mut store.host);
        let (Some(part), Some(store)) = (PARTS.iter().position(|&own| own == part), store) else {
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
