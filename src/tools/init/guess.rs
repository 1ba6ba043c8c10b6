//! Drafts a first spec from a data set's sizes and columns.

use gnnc_store::{ColumnContent, ColumnSummary, RecognizedGraph, TYPE_COLUMN};

use super::columns;
use super::dataset::{DraftFeatures, PathWriter, TaskNeeds};
use crate::{Error, Result};

/// A graph with more nodes or edges than these is trained on sampled mini-batches.
const MAX_WHOLE_NODES: usize = 200_000;
const MAX_WHOLE_EDGES: usize = 5_000_000;
/// Timed edges are taken for snapshots if they have this many distinct times, each with many edges.
const SNAPSHOTS: std::ops::RangeInclusive<usize> = 10..=200;
const MIN_SNAPSHOT_EDGES: usize = 50;
const LARGE: &str = "neighbours, as the graph is large";
const SMALL: &str = "none, as the whole graph is small enough for each step";

const OWN_COLUMNS_DECODER: &str = "pair_mlp: {with_features: true}";
const NODE_MODEL: &str = "\
model:
  - sage: {out: 64}
  - relu
  - dropout: 0.5
  - sage: {out: classes}
";
const TYPED_MODEL: &str = "\
model:
  - dropout: 0.5
  - table_encoder: 64
  - repeat: {times: 2, body: [hetero: {body: [sage: 64]}, relu, dropout: 0.5]}
  - linear: {out: classes}
";

const GRAPH_MODEL: &str = "\
model:
  - gin: {out: 64}
  - relu
  - gin: {out: 64}
  - relu
  - pool: mean
  - linear: {out: classes}
";

/// A spec as it is being written, with the guesses that went into it.
pub struct DraftSpec {
    pub text: String,
    /// A sentence for each choice.
    pub guesses: Vec<String>,
    /// The metric that picks the best epoch, where a rare class makes accuracy a poor choice.
    pub monitor: Option<&'static str>,
}

impl DraftSpec {
    /// The finished YAML. `text` ends inside the section `train`, so `monitor` can be appended.
    pub fn spec(&self) -> String {
        self.monitor.map_or(self.text.clone(), |metric| format!("{}  monitor: {metric}\n", self.text))
    }

    pub fn notes(&self) -> Vec<String> {
        let monitor =
            self.monitor.map(|it| format!("monitor: {it}, as accuracy would reward ignoring a rare class"));
        self.guesses.iter().cloned().chain(monitor).collect()
    }

    pub fn generated() -> Self {
        let data = "\
dataset:
  generate: {nodes: 2000, features: 32, classes: 4}   # or path: a folder with nodes and edges tables
task:
  node_classification: {label: label, split: split}
";
        Self {
            text: format!("version: 1\n{data}{NODE_MODEL}{}", training(100, 0.01)),
            guesses: Vec::new(),
            monitor: None,
        }
    }

    pub fn for_tables(found: &RecognizedGraph, spec_path: PathWriter) -> Result<Self> {
        let on_graphs = found.files.graphs.is_some() && columns::label(&found.graph_columns).is_some();
        let is_typed = found.files.edges[0].end_types.is_some();
        let labelled =
            if on_graphs { std::slice::from_ref(&found.graph_columns) } else { &found.node_columns };
        // With users and items, the question is about their edges unless a column says otherwise.
        // The same goes for a column that only some types of node have.
        let is_asked = |label: &&ColumnSummary| {
            !(is_typed || has_node_types(found) && label.has_gaps) || columns::is_only_a_label(label)
        };
        let label = labelled.iter().find_map(|all| Some((all, columns::label(all).filter(is_asked)?)));
        if let (None, Some(graphs)) = (label, &found.files.graphs) {
            return Err(Error::data(format!(
                "{} has no column to predict; add `label`",
                graphs.path.display()
            )));
        }
        let mut draft =
            Self { text: "version: 1\ndataset:\n".into(), guesses: found.guesses.clone(), monitor: None };
        let weight = found.files.edges[0].roles.iter().find(|(role, _)| *role == "weight");
        let edge_label = found.edge_label.as_ref();
        let edge_label =
            edge_label.filter(|it| label.is_none() && it.distinct > 1 && it.irrelevant.is_none());
        let event_label = edge_label.filter(|column| columns::is_only_a_label(column));
        let is_timed = label.is_none() && event_label.is_none_or(columns::holds_classes);
        if let Some(time) = found.times.as_ref().filter(|_| is_timed) {
            let are_snapshots = event_label.is_none()
                && !found.lists_negatives
                && SNAPSHOTS.contains(&time.distinct)
                && time.values >= MIN_SNAPSHOT_EDGES * time.distinct;
            let needs = TaskNeeds {
                label: event_label,
                labels_nodes: false,
                is_on_edges: true,
                labels_edges: event_label.is_some(),
                unread: &["weight", "type"],
                undirected: are_snapshots.then_some(false),
            };
            let features = draft.dataset(found, &needs, spec_path)?;
            if are_snapshots {
                draft.snapshots(time, features.of_nodes)
            } else {
                draft.events(&time.name, event_label, features, found.lists_negatives)
            }
            return Ok(draft);
        }
        let is_weighted = weight.is_some() && label.is_none();
        let scores_links =
            label.is_none() && edge_label.is_none_or(|it| !columns::is_only_a_label(it) || it.is_binary);
        let unread = [("time", false), ("weight", is_weighted), ("type", scores_links)];
        let needs = TaskNeeds {
            label: label.map(|(_, label)| label).or(edge_label.filter(|it| columns::is_only_a_label(it))),
            labels_nodes: label.is_some() && !on_graphs,
            is_on_edges: label.is_none(),
            labels_edges: label.is_none() && !scores_links,
            unread: &Vec::from_iter(unread.iter().filter(|it| !it.1).map(|it| it.0)),
            undirected: Some(is_typed || label.is_none()),
        };
        let features = draft.dataset(found, &needs, spec_path)?;
        if let Some((_, column)) = weight {
            let column = quoted(column);
            draft.guesses.push(match is_weighted {
                true => format!("weight: the edges' column {column}"),
                false => {
                    format!("weight: none; `gcn: {{weighted: true}}` could read the edges' column {column}")
                }
            });
        }
        match label {
            Some((all, label)) => {
                if !features.of_nodes {
                    draft.guesses.push("features: the nodes have none, so their degrees stand in".into());
                }
                draft.task(all, label, on_graphs);
                let mut tables = found.files.nodes.iter().zip(&found.node_columns);
                let own_type =
                    tables.find(|(_, own)| std::ptr::eq(*own, all)).and_then(|it| it.0.name.as_ref());
                draft.text.extend(own_type.map(|name| format!("    node_type: {}\n", quoted(name))));
                draft.model(found, on_graphs, features);
            }
            None => {
                draft.edge_task(edge_label, found.undirected && has_relations(found));
                draft.edge_model(found, features, is_weighted, scores_links);
            }
        }
        Ok(draft)
    }

    fn task(&mut self, all: &[ColumnSummary], label: &ColumnSummary, on_graphs: bool) {
        let level = if on_graphs { "graph" } else { "node" };
        let task = format!(
            "{level}_{}",
            if columns::holds_classes(label) { "classification" } else { "regression" }
        );
        let name = quoted(&label.name);
        let doubt = if columns::is_named_label(label) { "" } else { ", the last that could be a label" };
        self.guesses.push(format!("task: {task} of the column {name}{doubt}"));

        let splits: Vec<_> = all.iter().filter(|column| column.content == ColumnContent::Split).collect();
        let (split, guess) = match splits.iter().find(|split| split.name == "split").or(splits.first()) {
            None => {
                ("{random: {train: 0.6, val: 0.2}}".into(), "drawn at random, as the data has none".into())
            }
            Some(split) => {
                let others = if splits.len() > 1 { "; list several columns for one run each" } else { "" };
                (quoted(&split.name), format!("the column {}{others}", quoted(&split.name)))
            }
        };
        self.guesses.push(format!("split: {guess}"));
        let settings = self.label_settings(label).join("\n    ");
        self.text += &format!("task:\n  {task}:\n    {settings}\n    split: {split}\n");
    }

    fn events(
        &mut self,
        time: &str,
        label: Option<&ColumnSummary>,
        features: DraftFeatures,
        lists_negatives: bool,
    ) {
        let time = quoted(time);
        let (task, last, guess) = match label
            .map(|label| (quoted(&label.name), self.label_settings(label).join(", ")))
        {
            Some((name, settings)) => (
                format!("{{temporal_node_classification: {{{settings}}}}}"),
                if features.of_labelled_rows { OWN_COLUMNS_DECODER } else { "linear: classes" },
                format!(
                    "temporal_node_classification, with {name} as the class of the source at each {time}; for who \
                     meets whom, write `task: temporal_link_prediction` and end the model with `pair_neighbors`"
                ),
            ),
            None if lists_negatives => (
                "{temporal_link_prediction: {negatives: {column: negatives}}}".into(),
                "pair_neighbors",
                "temporal_link_prediction, against the nodes that the column \"negatives\" lists".into(),
            ),
            None => (
                "temporal_link_prediction".into(),
                "pair_neighbors",
                format!(
                    "temporal_link_prediction, as the edges have times in {time}; `link_prediction` would ignore them"
                ),
            ),
        };
        self.guesses.push(format!("task: {guess}"));
        self.guesses.push("split: the first 70% of the events train, and the next 15% validate".into());
        let memory =
            if features.of_nodes { "{out: 64, time: 32, input: true}" } else { "{out: 64, time: 32}" };
        self.text += &format!(
            "task: {task}\nmodel:\n  - memory: {memory}\n  - temporal_attention: {{out: 64, time: 32}}\n  \
             - {last}\ntrain:\n  epochs: 10\n  optimizer: {{adam: {{lr: 0.001}}}}\n  seed: 0\n"
        );
    }

    fn snapshots(&mut self, time: &ColumnSummary, has_features: bool) {
        self.guesses.push(format!(
            "task: snapshot_link_prediction, as {} has only {} distinct times",
            quoted(&time.name),
            time.distinct
        ));
        self.guesses.push("split: the first 70% of the snapshots train, and the next 10% validate".into());
        self.text += &format!(
            "task: snapshot_link_prediction\nmodel:\n  - embedding: {{out: 32, append: {has_features}}}\n  - snapshot_gru: 32\n  \
             - pair_mlp\ntrain:\n  epochs: 20\n  optimizer: {{adam: {{lr: 0.003}}}}\n  seed: 0\n"
        );
    }

    /// With `has_reverse_edges`, each link of a relation has its reverse, which would give it away.
    fn edge_task(&mut self, label: Option<&ColumnSummary>, has_reverse_edges: bool) {
        let links =
            if has_reverse_edges { "{link_prediction: {hide_mirrors: true}}" } else { "link_prediction" };
        let Some(label) = label else {
            self.guesses.push("task: link_prediction, as the nodes have no label".into());
            self.text += &format!("task: {links}\n");
            return;
        };
        let (name, is_asked) = (quoted(&label.name), columns::is_only_a_label(label));
        let holds_classes =
            columns::holds_classes(label) && (is_asked || label.content == ColumnContent::Words);
        let own = if holds_classes { "edge_classification" } else { "edge_regression" };
        let (task, guess) = match (is_asked, label.is_binary) {
            (true, true) => (
                format!("{{link_prediction: {{label: {name}}}}}"),
                format!("link_prediction, where a row with 0 in {name} is no link"),
            ),
            (true, false) => (
                format!("{{{own}: {{{}}}}}", self.label_settings(label).join(", ")),
                format!("{own} of the column {name}"),
            ),
            (false, _) => (
                links.into(),
                format!(
                    "link_prediction, as the nodes have no label; to predict {name}, write \
                     `task: {{{own}: {{label: {name}}}}}` and end the model with `pair_mlp`"
                ),
            ),
        };
        self.guesses.push(format!("task: {guess}"));
        self.text += &format!("task: {task}\n");
    }

    fn edge_model(
        &mut self,
        found: &RecognizedGraph,
        features: DraftFeatures,
        weighted: bool,
        scores_links: bool,
    ) {
        let edges = &found.files.edges[0];
        let (sampler, guess, epochs) = match is_large(found) {
            true => ("sampler:\n  neighbor: {fanout: [5, 5], batch_size: 8192}\n", LARGE, 2),
            false => ("", SMALL, 100),
        };
        self.text += &format!("{sampler}model:\n");
        if !features.of_nodes {
            self.guesses.push("features: the nodes have none, so each learns an embedding".into());
            self.text += "  - embedding: 64\n";
        } else if edges.end_types.is_some() {
            self.text += "  - embedding: {out: 32, append: true}\n  - typed_linear: {out: 64}\n";
        } else if has_node_types(found) {
            self.text += "  - embedding: {out: 32, append: true}\n";
        }
        let layer = if weighted { "gcn: {out: 64, weighted: true}" } else { "gcn: {out: 64}" };
        let decoder = match has_relations(found) {
            _ if features.of_labelled_rows => OWN_COLUMNS_DECODER,
            _ if !scores_links => "pair_mlp",
            true => "distmult",
            false => "dot",
        };
        self.guesses.push(format!("sampler: {guess}"));
        self.text += &format!("  - {layer}\n  - relu\n  - {layer}\n  - {decoder}\n");
        // Weight decay would erase the embeddings, whose gradients are small.
        self.text += &format!("train:\n  epochs: {epochs}\n  optimizer: {{adam: {{lr: 0.01}}}}\n  seed: 0\n");
    }

    fn model(&mut self, info: &RecognizedGraph, on_graphs: bool, features: DraftFeatures) {
        let on_nodes = if info.files.edges[0].end_types.is_some() { TYPED_MODEL } else { NODE_MODEL };
        let (sampler, guess, model, training) = if on_graphs {
            (
                "sampler:\n  graphs: {batch_size: 32}\n",
                "batches of 32 graphs",
                GRAPH_MODEL,
                training(50, 0.003),
            )
        } else if is_large(info) {
            let sampler = "sampler:\n  neighbor: {fanout: [15, 10], batch_size: 1024}\n";
            (sampler, LARGE, on_nodes, training(10, 0.003))
        } else {
            ("", SMALL, on_nodes, training(100, 0.01))
        };
        self.guesses.push(format!("sampler: {guess}"));
        let pool = if features.of_labelled_rows {
            "pool: {aggregate: mean, with_features: true}"
        } else {
            "pool: mean"
        };
        self.text += &format!("{sampler}{}{training}", model.replace("pool: mean", pool));
    }
}

fn has_node_types(found: &RecognizedGraph) -> bool {
    found.node_columns.iter().flatten().any(|column| column.name == TYPE_COLUMN && column.distinct > 1)
}

fn has_relations(found: &RecognizedGraph) -> bool {
    found.files.edges[0].roles.iter().any(|(role, _)| *role == "type")
}

fn is_large(found: &RecognizedGraph) -> bool {
    found.nodes > MAX_WHOLE_NODES || found.edges > MAX_WHOLE_EDGES
}

fn training(epochs: u32, rate: f64) -> String {
    format!(
        "train:\n  epochs: {epochs}\n  optimizer: {{adam: {{lr: {rate}, weight_decay: 5.0e-4}}}}\n  seed: 0\n"
    )
}

/// A YAML string that reads back as `text`, whatever that holds.
pub fn quoted(text: &str) -> String {
    let escape = |character: char| match character {
        '"' | '\\' => format!("\\{character}"),
        ' '..='~' => character.to_string(),
        _ if character.is_alphanumeric() => character.to_string(),
        _ => format!("\\U{:08X}", u32::from(character)),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}
