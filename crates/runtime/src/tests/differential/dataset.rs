//! Small random data sets as files, with isolated nodes, sinks, self loops and repeated edges.

use std::fmt::Write;
use std::fs;
use std::path::Path;

use super::RandomChoices;

const NODES: usize = 24;
const GRAPH_NODES: usize = 4;
const EDGES: usize = 90;
const STEPS: usize = 15;
const SPARSE_COLUMNS: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Task {
    NodeClasses,
    NodeNumbers,
    GraphClasses,
    GraphNumbers,
    EdgeClasses,
    EdgeNumbers,
    Links,
    EventLinks,
    EventClasses,
    SnapshotLinks,
    SnapshotClasses,
    SnapshotForecast,
    Forecast,
}

impl Task {
    pub const ALL: [Self; 13] = [
        Self::NodeClasses,
        Self::NodeNumbers,
        Self::GraphClasses,
        Self::GraphNumbers,
        Self::EdgeClasses,
        Self::EdgeNumbers,
        Self::Links,
        Self::EventLinks,
        Self::EventClasses,
        Self::SnapshotLinks,
        Self::SnapshotClasses,
        Self::SnapshotForecast,
        Self::Forecast,
    ];

    pub fn name(self) -> &'static str {
        self.spec().0
    }

    /// The task's name and its settings, as a spec writes them.
    fn spec(self) -> (&'static str, &'static str) {
        match self {
            Self::NodeClasses => {
                ("node_classification", "label: class, split: {random: {train: 0.25, val: 0.35}}")
            }
            Self::NodeNumbers => {
                ("node_regression", "label: target, split: {random: {train: 0.25, val: 0.35}}")
            }
            Self::GraphClasses => {
                ("graph_classification", "label: class, split: {random: {train: 0.5, val: 0.33}}")
            }
            Self::GraphNumbers => {
                ("graph_regression", "label: target, split: {random: {train: 0.5, val: 0.33}}")
            }
            Self::EdgeClasses => ("edge_classification", "label: class"),
            Self::EdgeNumbers => ("edge_regression", "label: target"),
            Self::Links => ("link_prediction", "split: {random: {train: 0.7, val: 0.15}}"),
            Self::EventLinks => ("temporal_link_prediction", ""),
            Self::EventClasses => ("temporal_node_classification", "label: class"),
            Self::SnapshotLinks => ("snapshot_link_prediction", "window: 3"),
            Self::SnapshotClasses => ("snapshot_node_classification", "label: class"),
            Self::SnapshotForecast => ("snapshot_forecast", "window: 3, horizon: 1"),
            Self::Forecast => ("forecast", "window: 3, horizon: 1, loss: mse"),
        }
    }

    pub fn on_graphs(self) -> bool {
        matches!(self, Self::GraphClasses | Self::GraphNumbers)
    }

    pub fn on_events(self) -> bool {
        matches!(self, Self::EventLinks | Self::EventClasses)
    }

    pub fn on_steps(self) -> bool {
        matches!(self, Self::SnapshotLinks | Self::SnapshotClasses | Self::SnapshotForecast | Self::Forecast)
    }

    pub fn scores_links(self) -> bool {
        matches!(self, Self::Links | Self::EventLinks | Self::SnapshotLinks)
    }

    pub fn scores_pairs(self) -> bool {
        self.scores_links() || matches!(self, Self::EdgeClasses | Self::EdgeNumbers)
    }
}

/// The kind of node features that a data set has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Inputs {
    OneColumn,
    Dense,
    Sparse,
    Categorical,
    ScalarCodes,
    VectorCodes,
}

impl Inputs {
    /// The quantised kinds come last, so that tasks with times can leave them out.
    pub const ALL: [Self; 6] =
        [Self::OneColumn, Self::Dense, Self::Sparse, Self::Categorical, Self::ScalarCodes, Self::VectorCodes];
}

pub struct Dataset {
    pub task: Task,
    pub inputs: Inputs,
    undirected: bool,
}

/// The number to predict for a row of any table.
pub fn target(row: usize) -> f64 {
    (row * 5 % 8) as f64 / 4.0 - 1.0
}

impl Dataset {
    pub fn draw(task: Task, random: &mut RandomChoices) -> Self {
        let has_time = task.on_events() || task.on_steps();
        let inputs = random.pick(&Inputs::ALL[..if has_time { 4 } else { 6 }]);
        Self { task, inputs, undirected: !task.on_events() && random.one_in(4) }
    }

    /// The sections `dataset`, `task` and `cache`.
    pub fn spec(&self) -> String {
        let (features, cache) = match self.inputs {
            Inputs::OneColumn => ("d0".into(), ""),
            Inputs::Dense => ("d0, d1, d2, d3".into(), ""),
            Inputs::Sparse => (Vec::from_iter((0..SPARSE_COLUMNS).map(|at| format!("s{at}"))).join(", "), ""),
            Inputs::Categorical => ("country".into(), ""),
            Inputs::ScalarCodes => ("d0, d1, d2".into(), "cache: {quantize: {scalar: {bits: 3}}}\n"),
            Inputs::VectorCodes => {
                ("d0, d1, d2, d3".into(), "cache: {quantize: {vector: {width: 2, length: 8}}}\n")
            }
        };
        let more = match self.task {
            Task::Forecast => ", series: series.csv",
            task if task.on_graphs() => ", graphs: graphs.csv",
            _ => "",
        };
        let undirected = if self.undirected { ", undirected: true" } else { "" };
        let (task, settings) = self.task.spec();
        format!(
            "dataset: {{nodes: nodes.csv, edges: edges.csv, features: [{features}]{more}{undirected}}}\n\
             task: {{{task}: {{{settings}}}}}\n{cache}"
        )
    }

    /// Each call draws other edges and features. `is_later` moves the times past those of the other call.
    pub fn write(&self, folder: &Path, is_later: bool, random: &mut RandomChoices) {
        let start = if is_later { STEPS } else { 0 };
        let graphs =
            (0..NODES / GRAPH_NODES).map(|graph| format!("{graph},{},{}\n", graph % 2, target(graph)));
        let readings = (0..STEPS * NODES)
            .map(|at| format!("{},{},{:.3}\n", start + at / NODES, at % NODES, random.0.normal()));
        // Without gaps `observed` is constant. A batch norm of it is then 0 but for rounding, whose sign flips a ReLU.
        let readings = readings.enumerate().filter(|(at, _)| at % 7 != 3).map(|(_, line)| line);
        let tables = [
            ("graphs", format!("id,class,target\n{}", String::from_iter(graphs))),
            ("series", format!("time,node,value\n{}", String::from_iter(readings))),
            ("nodes", self.nodes(random)),
            ("edges", self.edges(start, random)),
        ];
        fs::create_dir(folder).unwrap();
        tables
            .into_iter()
            .for_each(|(name, text)| fs::write(folder.join(format!("{name}.csv")), text).unwrap());
    }

    fn nodes(&self, random: &mut RandomChoices) -> String {
        let sparse = String::from_iter((0..SPARSE_COLUMNS).map(|at| format!(",s{at}")));
        let graph = if self.task.on_graphs() { "graph" } else { "group" };
        let mut text = format!("id,{graph},type,class,target,country,d0,d1,d2,d3{sparse}\n");
        for node in 0..NODES {
            let (graph, kind, class) = (node / GRAPH_NODES, node % 2, node * 7 / 2 % 3);
            write!(text, "{node},{graph},t{kind},{class},{},c{}", target(node), node % 18).unwrap();
            (0..4).for_each(|_| write!(text, ",{:.3}", random.0.normal()).unwrap());
            let filled = [random.below(SPARSE_COLUMNS), random.below(SPARSE_COLUMNS + 4)];
            for column in 0..SPARSE_COLUMNS {
                write!(text, ",{:.3}", if filled.contains(&column) { random.0.normal() } else { 0.0 })
                    .unwrap();
            }
            text.push('\n');
        }
        text
    }

    fn edges(&self, start: usize, random: &mut RandomChoices) -> String {
        let time = if self.task.on_events() || self.task.on_steps() { "time" } else { "order" };
        let mut text = format!("src,dst,{time},type,weight,features,class,target\n");
        for edge in 0..EDGES {
            // Node 0 is isolated, node 1 only sends and the last only receives. A few senders are shared by many.
            let (src, dst) = if self.task.on_graphs() {
                let first = GRAPH_NODES * (1 + random.below(NODES / GRAPH_NODES - 1));
                (first + random.below(3), first + 1 + random.below(3))
            } else {
                let senders = random.pick(&[4, NODES - 2]);
                (1 + random.below(senders), 2 + random.below(NODES - 2))
            };
            let (time, weight) = (start + edge * STEPS / EDGES, 0.2 + random.0.uniform());
            let (kind, feature, class) = (edge % 3, random.0.normal(), edge / 2 % 3);
            writeln!(text, "{src},{dst},{time},r{kind},{weight:.3},{feature:.3},{class},{}", target(edge))
                .unwrap();
        }
        text
    }
}
