//! Describes each node by the shape of its neighbourhood, as NetSimile does (Berlingerio et al. 2012).

use rayon::prelude::*;

use crate::features::DenseMatrix;
use crate::graph::Adjacency;

/// Statistics of a node's ego-net, which is the node and its neighbours.
struct EgoNetStatistics {
    degree: usize,
    triangles: usize,
    leaving_edges: usize,
    adjacent_nodes: usize,
}

/// For each node: its degree and its clustering coefficient, its neighbours' mean of each, the edges inside its
/// ego-net, the edges that leave it, and the nodes that those reach. Self loops do not count.
pub fn structure(graph: &Adjacency) -> Vec<Vec<f64>> {
    let marks = || vec![[usize::MAX; 2]; graph.nodes()];
    let egos: Vec<EgoNetStatistics> = (0..graph.nodes())
        .into_par_iter()
        .map_init(marks, |marks, node| EgoNetStatistics::of(graph, node, marks))
        .collect();
    let describe = |(node, ego): (usize, &EgoNetStatistics)| {
        // The values are sorted, so that the order of the edges does not affect the rounding.
        let mean = |measure: fn(&EgoNetStatistics) -> f64| {
            let mut terms: Vec<f64> = others(graph, node).map(|other| measure(&egos[other])).collect();
            terms.sort_by(f64::total_cmp);
            terms.iter().fold(0.0, |sum, term| sum + term) / ego.degree.max(1) as f64
        };
        vec![
            ego.degree as f64,
            ego.clustering(),
            mean(|ego| ego.degree as f64),
            mean(EgoNetStatistics::clustering),
            (ego.degree + ego.triangles) as f64,
            ego.leaving_edges as f64,
            ego.adjacent_nodes as f64,
        ]
    };
    egos.iter().enumerate().map(describe).collect()
}

/// Scales each column to mean 0 and standard deviation 1. A constant column becomes ones, so that no row is
/// all zeros.
pub fn standardized(rows: &[Vec<f64>]) -> DenseMatrix {
    let (count, width) = (rows.len() as f64, rows[0].len());
    let moments = |column: usize| {
        let mean = rows.iter().map(|row| row[column]).sum::<f64>() / count;
        let squares = rows.iter().map(|row| (row[column] - mean) * (row[column] - mean)).sum::<f64>();
        (mean, (squares / count).sqrt())
    };
    let moments: Vec<(f64, f64)> = (0..width).map(moments).collect();
    let scale = |(value, &(mean, deviation)): (&f64, &(f64, f64))| {
        if deviation > 1e-9 * mean.abs() { ((value - mean) / deviation) as f32 } else { 1.0 }
    };
    let values = rows.iter().flat_map(|row| row.iter().zip(&moments).map(scale)).collect();
    DenseMatrix { rows: rows.len(), width, values }
}

fn others(graph: &Adjacency, node: usize) -> impl Iterator<Item = usize> {
    graph.of(node).iter().map(|&other| other as usize).filter(move |&other| other != node)
}

impl EgoNetStatistics {
    /// Counts the ego-net of `centre`. `marks` is scratch: for each node, the last centre that had it inside
    /// its ego-net, and the last that had it just outside.
    fn of(graph: &Adjacency, centre: usize, marks: &mut [[usize; 2]]) -> Self {
        let mut ego = Self { degree: 0, triangles: 0, leaving_edges: 0, adjacent_nodes: 0 };
        for neighbor in others(graph, centre) {
            marks[neighbor][0] = centre;
            ego.degree += 1;
        }
        for neighbor in others(graph, centre) {
            for far in others(graph, neighbor).filter(|&far| far != centre) {
                if marks[far][0] == centre {
                    ego.triangles += usize::from(neighbor < far);
                } else {
                    ego.leaving_edges += 1;
                    ego.adjacent_nodes +=
                        usize::from(std::mem::replace(&mut marks[far][1], centre) != centre);
                }
            }
        }
        ego
    }

    fn clustering(&self) -> f64 {
        2.0 * self.triangles as f64 / (self.degree * self.degree.saturating_sub(1)).max(1) as f64
    }
}
