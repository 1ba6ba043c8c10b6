//! Small tables with a column for every key that names one.

use std::fmt::Write;

use crate::support::{Sandbox, dice};

const NODES: u64 = 60;
const GRAPH_SIZE: u64 = 5;
const EDGES: u64 = 240;
const STEPS: u64 = 12;

/// Writes each table, and another like it under `other/`. In a collection, no edge leaves its graph.
pub fn write(sandbox: &Sandbox, is_collection: bool) {
    for (folder, seed) in [("", 1), ("other/", 2)] {
        let tables = Tables { roll: Box::new(dice(seed)), is_collection };
        tables
            .all()
            .into_iter()
            .for_each(|(name, text)| sandbox.write(&format!("{folder}{name}.csv"), &text));
    }
    for (side, seed) in [("source", 3), ("target", 4)] {
        let mut roll = dice(seed);
        let rows = (0..20).map(|row| format!("{row},{},{},{}\n", roll(99), roll(99), roll(99)));
        sandbox.write(&format!("spaces/{side}.csv"), &format!("id,a,b,c\n{}", String::from_iter(rows)));
    }
    sandbox.write("parent.yaml", "train: {clip: {value: 1e-9}}\n");
    sandbox.write("relu.yaml", "forward: tanh(x)\n");
}

struct Tables {
    roll: Box<dyn FnMut(u64) -> u64>,
    is_collection: bool,
}

/// The columns that every table of labelled rows ends with.
const SHARED: &str = "label,grade,price,cost,part,amount,day";

impl Tables {
    fn all(mut self) -> [(&'static str, String); 6] {
        let signals = Vec::from_iter((0..NODES).map(|_| (self.roll)(200) as f64 / 100.0 - 1.0));
        [
            ("nodes", self.nodes(&signals)),
            ("edges", self.edges(&signals)),
            ("graphs", self.graphs(&signals)),
            ("series", self.wide_series()),
            ("long", self.long_series()),
            ("relations", self.relations()),
        ]
    }

    /// `amount` and `day` can be read in two ways.
    fn shared(&mut self, row: u64, signal: f64) -> String {
        let roll = &mut self.roll;
        let (label, part) = (
            u8::from(signal + roll(10) as f64 / 10.0 > 0.6),
            ["train", "train", "val", "test"][row as usize % 4],
        );
        let (price, cost) = (3.0 * signal + roll(100) as f64 / 50.0, roll(100) as f64 / 10.0);
        let (amount, day) = (
            format!("\"{},{}\"", 1 + roll(9), 100 + roll(900)),
            format!("0{}/0{}/2024", 1 + roll(4), 1 + roll(3)),
        );
        format!("{label},{},{price:.2},{cost},{part},{amount},{day}", roll(3))
    }

    fn nodes(&mut self, signals: &[f64]) -> String {
        let mut text = format!("id,alias,graph,regroup,x,y,gap,code,word,kind,{SHARED}\n");
        for (node, signal) in (0..NODES).zip(signals) {
            let (graph, shared) = (node / GRAPH_SIZE, self.shared(node, *signal));
            let alias = graph * GRAPH_SIZE + (node + 1) % GRAPH_SIZE;
            let (regroup, y) = ((graph + 1) % (NODES / GRAPH_SIZE), (self.roll)(300) as f64 / 100.0);
            let gap = if node % 5 == 1 { String::new() } else { (1 + (self.roll)(9)).to_string() };
            let (code, word) = ((self.roll)(3), ["red", "Red", "blue"][(self.roll)(3) as usize]);
            let kind = ["a", "b"][(self.roll)(2) as usize];
            writeln!(
                text,
                "n{node},n{alias},g{graph},g{regroup},{signal:.2},{y},{gap},{code},{word},{kind},{shared}"
            )
            .unwrap();
        }
        text
    }

    fn edges(&mut self, signals: &[f64]) -> String {
        let mut text = format!("src,dst,via,time,when,strength,kind,is_link,rivals,{SHARED}\n");
        for edge in 0..EDGES {
            // Few destinations give the nodes common neighbours, and repeat some edges.
            let size = if self.is_collection { GRAPH_SIZE } else { 20 };
            let first = (self.roll)(NODES / size) * size;
            let (src, steps) = ((self.roll)(size), [1 + (self.roll)(2), 3 + (self.roll)(size - 3)]);
            let [src, dst, via] = [0, steps[edge as usize % 2], steps[1 - edge as usize % 2]]
                .map(|step| first + (src + step) % size);
            let (time, when, strength) = (edge * STEPS / EDGES, (self.roll)(STEPS), 1 + (self.roll)(5));
            let (kind, is_link) = (["p", "q"][(self.roll)(2) as usize], u8::from((self.roll)(4) > 0));
            let shared = self.shared(edge, signals[src as usize]);
            writeln!(text, "n{src},n{dst},n{via},{time},{when},{strength},{kind},{is_link},n{via},{shared}")
                .unwrap();
        }
        text
    }

    /// Links that the column `part` splits, and their mirrors, which are in no part.
    fn relations(&mut self) -> String {
        let mut text = String::from("src,dst,type,part\n");
        for src in 0..NODES {
            let (dst, part) =
                ((src + 1 + (self.roll)(9)) % NODES, ["train", "train", "val", "test"][src as usize % 4]);
            writeln!(text, "n{src},n{dst},to,{part}\nn{dst},n{src},from,").unwrap();
        }
        text
    }

    fn graphs(&mut self, signals: &[f64]) -> String {
        let mut text = format!("id,alias,{SHARED}\n");
        for (graph, own) in (0..).zip(signals.chunks(GRAPH_SIZE as usize)) {
            let (alias, shared) = ((graph + 1) % (NODES / GRAPH_SIZE), self.shared(graph, own.iter().sum()));
            writeln!(text, "g{graph},g{alias},{shared}").unwrap();
        }
        text
    }

    fn wide_series(&mut self) -> String {
        let mut text = format!("time{}\n", String::from_iter((0..NODES).map(|node| format!(",n{node}"))));
        for step in 0..STEPS {
            let readings = (0..NODES).map(|node| format!(",{}", node % 7 + step % 3 + (self.roll)(3)));
            writeln!(text, "{step}{}", String::from_iter(readings)).unwrap();
        }
        text
    }

    fn long_series(&mut self) -> String {
        let mut text = String::from("time,back,node,alias,value,cost,amount,day\n");
        for (step, node) in (0..STEPS).flat_map(|step| (0..NODES).map(move |node| (step, node))) {
            let (back, alias) = (STEPS - 1 - step, (node + 1) % NODES);
            let [value, cost, amount] = [5, 9, 900].map(|bound| (self.roll)(bound));
            writeln!(
                text,
                "{step},{back},n{node},n{alias},{value},{cost},\"1,{}\",{:02}/01/2024",
                100 + amount,
                step + 1
            )
            .unwrap();
        }
        text
    }
}
