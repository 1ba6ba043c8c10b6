//! Snapshots of a dynamic graph, and the rules for when they are taken.

/// When snapshots are taken. An event's edge stays in the graph for the duration `keep`.
#[derive(Clone, Copy, Debug)]
pub enum SnapshotRule {
    /// A snapshot for each distinct time, with the events of that time.
    EachTime,
    /// A snapshot every `step`. `jitter` is the deviation of a random shift of each snapshot's time.
    Every { step: f64, keep: f64, jitter: f64, seed: u64 },
    /// A snapshot whenever `count` edges have come or gone. Changes at one time stay together.
    Changes { count: usize, keep: f64 },
}

/// An edge of a [`Snapshot`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SnapshotEdge {
    pub dst: u32,
    pub src: u32,
    /// The edge's position among the data set's edges. For merged repeats, it is that of the last.
    pub id: u32,
    pub weight: f32,
}

/// The edges of one step, sorted by destination and then by source.
#[derive(Clone, Debug, Default)]
pub struct Snapshot(pub Vec<SnapshotEdge>);

impl Snapshot {
    /// Builds a snapshot that merges repeated edges and sums their weights. Edges of different `types` stay
    /// apart.
    pub fn merged(mut edges: Vec<SnapshotEdge>, types: Option<&[u32]>) -> Self {
        let key = |edge: &SnapshotEdge| {
            (edge.dst, edge.src, types.and_then(|of| of.get(edge.id as usize).copied()))
        };
        edges.sort_by_key(key);
        edges.dedup_by(|later, kept| {
            let is_repeat = key(later) == key(kept);
            if is_repeat {
                *kept = SnapshotEdge { weight: kept.weight + later.weight, ..*later };
            }
            is_repeat
        });
        edges.shrink_to_fit();
        Self(edges)
    }

    pub fn has(&self, src: u32, dst: u32) -> bool {
        self.0.binary_search_by_key(&(dst, src), |edge| (edge.dst, edge.src)).is_ok()
    }
}
