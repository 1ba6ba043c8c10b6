//! The rows of one node memory, on the host.

const ABSENT: u32 = u32::MAX;

/// A list of nodes with one row of values for each.
#[derive(Clone, Default)]
pub(crate) struct NodeRows<T = f32> {
    pub nodes: Vec<u32>,
    pub values: Vec<T>,
}

/// The rows of one node memory. It is sparse, so only nodes that were written take space.
pub(super) struct MemoryTable<T> {
    pub width: usize,
    slots: Vec<u32>,
    pub kept: NodeRows<T>,
    /// The writes that wait for the end of their event batch.
    pub waiting: NodeRows<T>,
}

impl<T: Copy + Default> MemoryTable<T> {
    pub fn new(nodes: usize, width: usize) -> Self {
        Self { width, slots: vec![ABSENT; nodes], kept: NodeRows::default(), waiting: NodeRows::default() }
    }

    pub fn nodes(&self) -> usize {
        self.slots.len()
    }

    pub fn row(&self, node: u32) -> Option<&[T]> {
        let slot = self.slots[node as usize];
        (slot != ABSENT).then(|| &self.kept.values[slot as usize * self.width..][..self.width])
    }

    /// Lets the waiting writes take effect, and then removes the `evicted` nodes.
    pub fn close(&mut self, evicted: &[u32]) {
        let waiting = std::mem::take(&mut self.waiting);
        self.set_all(&waiting);
        evicted.iter().for_each(|&node| self.remove(node));
    }

    pub fn set_all(&mut self, rows: &NodeRows<T>) {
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

    pub fn clear(&mut self) {
        self.kept.nodes.drain(..).for_each(|node| self.slots[node as usize] = ABSENT);
        self.kept.values.clear();
    }
}
