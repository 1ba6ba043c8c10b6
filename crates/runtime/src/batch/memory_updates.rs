//! What a mini-batch reads from the nodes' memories, and what it writes to them.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum MemoryReset {
    #[default]
    Nothing,
    /// Clears the node memories, but keeps the embedding caches of `reuse`.
    Memories,
    Everything,
}

/// A node whose memory an event updates, with the hop-0 rows of the node and of the event's other end.
pub(crate) struct MemoryWrite {
    pub node: u32,
    pub own: u32,
    pub partner: u32,
}

/// The node memories that one batch reads and writes.
#[derive(Default)]
pub(crate) struct MemoryUpdates {
    /// The nodes whose memories are read: all distinct nodes of the batch, and those of hop 0.
    pub nodes: [Vec<u32>; 2],
    pub writes: Vec<MemoryWrite>,
    /// Nodes that enter a bounded cache without an event, each with its row of hop 0.
    pub refilled: Vec<(u32, u32)>,
    pub evicted: Vec<u32>,
    /// The reset to apply before the batch runs.
    pub forget: MemoryReset,
    /// Whether this is the last chunk of its event batch, after which the pending writes take effect.
    pub closes: bool,
}
