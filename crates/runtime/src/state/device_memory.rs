//! The rows of one node memory, on a device. The host knows only which row of a matrix each node has.

use gnnc_backend::{AsyncBackend, Backend, DeviceMatrix};
use gnnc_ir::TableId;

use super::memory_table::{MemoryTable, NodeRows};
use crate::error::{Error, Result};

/// The back end's further abilities, for a caller that has already used them.
pub(crate) fn asynchronous(backend: &mut dyn Backend) -> Result<&mut dyn AsyncBackend> {
    backend
        .asynchronous()
        .ok_or_else(|| Error::Call("the run's device has been replaced by another kind".into()))
}

/// Each node has two rows of the matrix, so that a waiting write leaves its present one as it is.
pub(super) struct DeviceMemoryTable {
    matrix: DeviceMatrix,
    width: usize,
    /// Each node's row of the matrix, in place of its values.
    pub places: MemoryTable<u32>,
}

impl DeviceMemoryTable {
    /// Copies a memory to the device. Returns None if there is no room.
    pub fn of(host: &MemoryTable<f32>, device: &mut dyn AsyncBackend) -> Result<Option<Self>> {
        let Some(matrix) = device.new_matrix(2 * host.nodes(), host.width)? else { return Ok(None) };
        let mut table = Self { matrix, width: host.width, places: MemoryTable::new(host.nodes(), 1) };
        for (rows, is_kept) in [(&host.kept, true), (&host.waiting, false)] {
            let moves = table.queue(rows.nodes.iter().copied().zip(0..));
            let row = |&[source, _]: &[u32; 2]| &rows.values[source as usize * host.width..][..host.width];
            let values = Vec::from_iter(moves.iter().flat_map(row).copied());
            if !moves.is_empty() {
                device.write_rows(&values, &Vec::from_iter(moves.iter().map(|it| it[1])), &table.matrix)?;
            }
            if is_kept {
                table.places.close(&[]);
            }
        }
        Ok(Some(table))
    }

    /// Notes waiting writes, each a node with its source row. Returns the copies to make, of which a node's last wins.
    fn queue(&mut self, writes: impl Iterator<Item = (u32, u32)>) -> Vec<[u32; 2]> {
        let mut moves = Vec::new();
        for (node, source) in writes {
            let target = self.places.row(node).map_or(2 * node, |present| present[0] ^ 1);
            self.places.waiting.nodes.push(node);
            self.places.waiting.values.push(target);
            moves.push([source, target]);
        }
        moves.reverse();
        moves.sort_by_key(|&[_, target]| target);
        moves.dedup_by_key(|&mut [_, target]| target);
        moves
    }

    pub fn lend(&self, nodes: &[u32], to: TableId, device: &mut dyn AsyncBackend) -> Result {
        let rows = nodes.iter().map(|&node| self.places.row(node).map_or(DeviceMatrix::ZEROS, |it| it[0]));
        Ok(device.gather_rows(&self.matrix, &Vec::from_iter(rows), to)?)
    }

    pub fn collect(
        &mut self,
        from: TableId,
        writes: impl Iterator<Item = (u32, u32)>,
        device: &mut dyn AsyncBackend,
    ) -> Result {
        let moves = self.queue(writes);
        Ok(device.scatter_rows(from, &moves, &self.matrix)?)
    }

    /// A copy on the host.
    pub fn download(&self, device: &mut dyn AsyncBackend) -> Result<MemoryTable<f32>> {
        let mut read = |NodeRows { nodes, values: rows }: &NodeRows<u32>| {
            device.read_rows(&self.matrix, rows).map(|values| NodeRows { nodes: nodes.clone(), values })
        };
        let mut host = MemoryTable::new(self.places.nodes(), self.width);
        host.set_all(&read(&self.places.kept)?);
        host.waiting = read(&self.places.waiting)?;
        Ok(host)
    }
}
