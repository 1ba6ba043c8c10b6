//! The edges of a mini-batch, grouped by their destination.

use std::sync::Arc;

use gnnc_store::Adjacency;

#[derive(Clone)]
pub(crate) struct EdgeList {
    pub adjacency: Arc<Adjacency>,
    /// The edges' global ids. None if they equal the edges' positions, or if the plan reads none.
    pub ids: Option<Arc<Vec<u64>>>,
}

/// Builds an [`EdgeList`] one destination node at a time.
pub(crate) struct EdgeListBuilder {
    adjacency: Adjacency,
    ids: Option<Vec<u64>>,
}

impl EdgeListBuilder {
    pub fn new(with_ids: bool) -> Self {
        Self { adjacency: Adjacency { offsets: vec![0], sources: Vec::new() }, ids: with_ids.then(Vec::new) }
    }

    /// Starts from a copy of `list`, so that more nodes can be appended.
    pub fn continuing(list: &EdgeList) -> Self {
        Self { adjacency: (*list.adjacency).clone(), ids: list.ids.as_deref().cloned() }
    }

    pub fn push(&mut self, source: u32, id: usize) {
        self.adjacency.sources.push(source);
        if let Some(ids) = &mut self.ids {
            ids.push(id as u64);
        }
    }

    pub fn end_node(&mut self) {
        self.adjacency.offsets.push(self.adjacency.sources.len());
    }

    pub fn finish(self) -> EdgeList {
        EdgeList { adjacency: Arc::new(self.adjacency), ids: self.ids.map(Arc::new) }
    }
}

impl EdgeList {
    /// The global id of the edge at this position.
    pub fn id(&self, position: usize) -> u64 {
        self.ids.as_ref().map_or(position as u64, |ids| ids[position])
    }

    /// Appends to each node's edges the self loop that `self_loop` gives for the node and its sources, if any.
    pub fn with_self_loops(&self, self_loop: impl Fn(usize, &[u32]) -> Option<u32>) -> Self {
        let mut writer = EdgeListBuilder::new(false);
        for node in 0..self.adjacency.nodes() {
            let sources = self.adjacency.of(node);
            sources.iter().copied().chain(self_loop(node, sources)).for_each(|source| writer.push(source, 0));
            writer.end_node();
        }
        writer.finish()
    }

    /// Adds the self loops that are missing. `as_source` maps a destination's index to its index as a source.
    pub fn with_missing_self_loops(&self, as_source: impl Fn(usize) -> u32) -> Self {
        self.with_self_loops(|node, sources| Some(as_source(node)).filter(|own| !sources.contains(own)))
    }
}
