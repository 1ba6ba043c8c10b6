//! Estimates how a batch's nodes and edges divide among the types and relations.

use crate::layout::TypeStatistics;
use crate::statistics::GraphSize;

/// The share of each node type among some nodes, and of each relation among the edges into them.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct TypeShares {
    pub nodes: Vec<f64>,
    pub edges: Vec<f64>,
}

fn normalized(counts: &[f64]) -> Vec<f64> {
    let total = counts.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    counts.iter().map(|count| count / total).collect()
}

impl TypeShares {
    /// The shares within each hop of the seeds. It takes each node to have the mean degrees of its type, and its
    /// neighbours to be drawn at random.
    pub fn of_hops(types: &TypeStatistics, hops: &[GraphSize]) -> Vec<Self> {
        let mut shares = normalized(&Vec::from_iter(types.node_types.iter().map(|it| it.seeds as f64)));
        let of_hop = |hop: &GraphSize| {
            let nodes = Vec::from_iter(shares.iter().map(|share| share * hop.nodes as f64));
            let into =
                |at: usize| nodes[types.relations[at].relation.target as usize] * types.mean_degree(at);
            let edges = normalized(&Vec::from_iter((0..types.relations.len()).map(into)));
            let mut draws = vec![0.0; nodes.len()];
            for (relation, share) in types.relations.iter().zip(&edges) {
                draws[relation.relation.source as usize] += share * hop.edges as f64;
            }
            let reached = types.node_types.iter().zip(&nodes).zip(draws).map(|((all, known), draws)| {
                let all = all.nodes.max(1) as f64;
                known + (all - known).max(0.0) * (1.0 - libm::exp(-draws / all))
            });
            Self { nodes: std::mem::replace(&mut shares, normalized(&Vec::from_iter(reached))), edges }
        };
        hops.iter().map(of_hop).collect()
    }
}
