//! Merges repeated edges and adds missing reverse edges, in linear time.

use super::ReadOptions;
use super::edges::Edges;
use crate::error::Result;
use crate::graph::Adjacency;
use crate::table::Table;

impl Edges {
    /// Applies `merge_duplicates` and `undirected`, and counts the repeated edges. Errors name `table`.
    pub fn tidied(self, options: &ReadOptions, table: &Table) -> Result<(Self, usize)> {
        if self.types.is_some() {
            let (graph, repeats) = self.merged_by_type(options.merge_duplicates);
            return Ok((if options.undirected { graph.with_reversed_types() } else { graph }, repeats));
        }
        let repeats = self.adjacency.repeated_edges();
        let graph = if options.merge_duplicates && repeats > 0 {
            self.merged().map_err(|problem| table.column_error("weight", problem))?
        } else {
            self
        };
        Ok((if options.undirected { graph.undirected() } else { graph }, repeats))
    }

    /// Keeps the first copy of each edge, with the sum of all copies' weights.
    pub fn merged(self) -> Result<Self, &'static str> {
        let graph = &self.adjacency;
        let mut merged = Adjacency { offsets: vec![0], sources: Vec::new() };
        let (mut sums, mut kept) = (Vec::<f64>::new(), Vec::new());
        // One more than the slot of each source's latest edge, so that 0 means none.
        let mut latest = vec![0; graph.nodes()];
        for node in 0..graph.nodes() {
            let start = merged.edges();
            for edge in graph.offsets[node]..graph.offsets[node + 1] {
                let source = graph.sources[edge];
                let slot = &mut latest[source as usize];
                if *slot <= start {
                    merged.sources.push(source);
                    *slot = merged.edges();
                    sums.extend(self.weights.is_some().then_some(0.0));
                    kept.extend(self.features.is_some().then_some(edge as u32));
                }
                if let Some(weights) = &self.weights {
                    sums[*slot - 1] += f64::from(weights[edge]);
                }
            }
            merged.offsets.push(merged.edges());
        }
        let weights: Vec<f32> = sums.iter().map(|&sum| sum as f32).collect();
        if !weights.iter().all(|weight| weight.is_finite()) {
            return Err("the weights of a repeated edge add up to more than 32 bits hold");
        }
        Ok(Self {
            adjacency: merged,
            rows: self.rows_of(&kept),
            weights: self.weights.map(|_| weights),
            features: self.features.map(|features| features.select(&kept)),
            types: None,
        })
    }

    /// Mirrors every edge whose reverse is absent, data included. Added edges follow a node's stored ones.
    pub fn undirected(self) -> Self {
        let graph = &self.adjacency;
        let outgoing = graph.by_source(|node, _| node);
        let missing = graph.one_way_edges(&outgoing);
        if missing == 0 {
            return self;
        }
        let mut full = Adjacency {
            offsets: vec![0; graph.nodes() + 1],
            sources: Vec::with_capacity(graph.edges() + missing),
        };
        let has_data = self.weights.is_some() || self.features.is_some();
        let outgoing_edges = has_data.then(|| graph.by_source(|_, edge| edge).sources);
        // For each edge of `full`, `origins` holds the stored edge whose data it copies.
        let mut origins = Vec::new();
        let mut is_source_of = vec![u32::MAX; graph.nodes()];
        for node in 0..graph.nodes() {
            full.sources.extend_from_slice(graph.of(node));
            if has_data {
                origins.extend(graph.offsets[node] as u32..graph.offsets[node + 1] as u32);
            }
            for slot in graph.unmatched(&outgoing, node, &mut is_source_of) {
                full.sources.push(outgoing.sources[slot]);
                origins.extend(outgoing_edges.as_ref().map(|edges| edges[slot]));
            }
            full.offsets[node + 1] = full.edges();
        }
        Self {
            adjacency: full,
            rows: self.rows_of(&origins),
            weights: self.weights.map(|weights| origins.iter().map(|&edge| weights[edge as usize]).collect()),
            features: self.features.map(|features| features.select(&origins)),
            types: None,
        }
    }
}
