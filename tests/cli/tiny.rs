//! Runs a layer on a graph small enough to work out by hand.

use arrow_array::cast::AsArray;
use arrow_array::types::Float32Type;
use serde_json::{Value, json};

use crate::support::Sandbox;

/// An undirected graph, and the features of each node.
#[derive(Clone, Copy)]
pub struct Tiny<'a> {
    pub edges: &'a [(usize, usize)],
    pub features: &'a [&'a [f64]],
}

impl Tiny<'_> {
    /// A regression of these targets by the layer `own`, on every node, with no epochs.
    pub fn sandbox(&self, layer: Value, targets: &[Vec<f64>]) -> Sandbox {
        let names = |prefix, count| (0..count).map(|at| format!("{prefix}{at}")).collect::<Vec<_>>();
        let (inputs, outputs) = (names("x", self.features[0].len()), names("y", targets[0].len()));
        let mut nodes = format!("id,split,{},{}\n", inputs.join(","), outputs.join(","));
        for (id, (features, targets)) in self.features.iter().zip(targets).enumerate() {
            let cells: String = features.iter().chain(targets).map(|cell| format!(",{cell:?}")).collect();
            nodes += &format!("{id},train{cells}\n");
        }
        let edges: String = self.edges.iter().map(|(from, to)| format!("{from},{to}\n")).collect();
        let spec = json!({
            "dataset": {"nodes": "nodes.csv", "edges": "edges.csv", "undirected": true, "features": inputs},
            "task": {"node_regression": {"label": outputs}},
            "layers": {"own": layer},
            "model": ["own"],
            "train": {"epochs": 0},
            "run": {"threads": 1},
        });
        let sandbox = Sandbox::with_spec(&format!("{spec:#}"));
        sandbox.write("nodes.csv", &nodes);
        sandbox.write("edges.csv", &format!("src,dst\n{edges}"));
        sandbox
    }

    /// The outputs, row after row, and the run's result.
    pub fn run(&self, layer: Value, width: usize, overrides: &[&str]) -> (Vec<f64>, Value) {
        let sandbox = self.sandbox(layer, &vec![vec![0.0; width]; self.features.len()]);
        let result = sandbox.on_spec(&["run", "--json", "--out", "run"], overrides).succeeds().json();
        let table = sandbox.read_table("run/predictions.parquet");
        let column = table.column_by_name("output").unwrap();
        let cells = column
            .as_fixed_size_list_opt()
            .map_or_else(|| column.as_list::<i32>().values(), |it| it.values());
        (cells.as_primitive::<Float32Type>().values().iter().map(|&cell| cell.into()).collect(), result)
    }

    /// What these equations give, in the width of the features.
    pub fn apply(&self, forward: &str) -> Vec<f64> {
        self.run(json!({"forward": forward}), self.features[0].len(), &[]).0
    }
}

pub fn distance(found: &[f64], expected: &[f64]) -> f64 {
    assert_eq!(found.len(), expected.len());
    found.iter().zip(expected).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
}

#[track_caller]
pub fn assert_near(found: &[f64], expected: &[f64]) {
    assert!(distance(found, expected) < 1e-5, "{found:?} against {expected:?}");
}
