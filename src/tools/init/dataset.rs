//! Drafts the `dataset` section.

use std::path::Path;

use gnnc_store::{ColumnContent, ColumnSummary, Encoding, RecognizedGraph, TYPE_COLUMN, TableFile};

use super::columns::{self, ColumnUse};
use super::encodings;
use super::guess::{DraftSpec, quoted};
use crate::Result;

/// Turns a file's path into the text that the spec names it by.
pub type PathWriter<'a> = &'a dyn Fn(&Path) -> Result<String>;

/// What the task asks of the data.
pub struct TaskNeeds<'a> {
    pub label: Option<&'a ColumnSummary>,
    pub labels_nodes: bool,
    pub is_on_edges: bool,
    /// Whether the task predicts a label of each edge or event, which its own columns may tell.
    pub labels_edges: bool,
    /// The edges' columns that the task and the model would not read.
    pub unread: &'a [&'a str],
    /// Whether messages should go both ways. It is `None` for events, which reach both their ends in any case.
    pub undirected: Option<bool>,
}

/// Which features a drafted data set has.
#[derive(Clone, Copy)]
pub struct DraftFeatures {
    pub of_nodes: bool,
    /// Whether the edges, the events or the graphs whose labels are predicted have columns of their own.
    pub of_labelled_rows: bool,
}

impl DraftSpec {
    /// Writes the `dataset` section.
    pub fn dataset(
        &mut self,
        found: &RecognizedGraph,
        needs: &TaskNeeds,
        spec_path: PathWriter,
    ) -> Result<DraftFeatures> {
        let label = needs.label.filter(|_| needs.labels_nodes);
        let mut chosen: Vec<_> = found.node_columns.iter().map(|all| self.choose(all, label)).collect();
        // Types alone do not tell nodes apart, so a task on edges is better off with embeddings.
        if needs.is_on_edges && matches!(chosen.concat()[..], [only] if only.name == TYPE_COLUMN) {
            chosen.iter_mut().for_each(Vec::clear);
        }
        let others = self.choose_of_other_tables(found, needs);
        self.tables(found, &chosen, &others, needs.unread, spec_path)?;
        if !found.undirected && needs.undirected.is_some_and(|it| it || found.says_undirected) {
            self.text += "  undirected: true   # messages go both ways along each edge\n";
        } else if !found.undirected && needs.undirected.is_some() {
            self.text += "  undirected: false   # true adds each missing reverse edge\n";
        }
        let chosen = chosen.concat();
        if chosen.iter().any(|column| column.name != "features") {
            if found.files.edges[0].end_types.is_none() {
                feature_keys(&chosen).for_each(|key| self.text += &format!("  {key}\n"));
            }
            self.guesses.push(format!(
                "features: {} of the nodes' columns; drop any that gives the label away",
                chosen.len()
            ));
            self.note_node_encodings(&chosen);
        }
        let others = others.concat();
        self.transforms(&chosen, &others);
        if let Some([one, other]) = chosen
            .iter()
            .chain(&others)
            .copied()
            .filter(|it| it.encoding != Some(Encoding::Text))
            .chain(needs.label)
            .find_map(|it| it.spellings.as_ref())
        {
            self.text += "  spellings: merge\n";
            let [one, other] = [one, other].map(|word| quoted(word));
            self.guesses.push(format!("spellings: {one} is taken for {other}; if they differ, set `keep`"));
        }
        Ok(DraftFeatures { of_nodes: !chosen.is_empty(), of_labelled_rows: !others.is_empty() })
    }

    /// The features of the edges, and those of the graphs.
    fn choose_of_other_tables<'a>(
        &mut self,
        found: &'a RecognizedGraph,
        needs: &TaskNeeds,
    ) -> [Vec<&'a ColumnSummary>; 2] {
        let labels_graphs = needs.label.is_some() && !needs.labels_nodes && !needs.is_on_edges;
        let imported = (found.is_imported && found.is_folder)
            .then_some("only a table with its own `path` can have `encode`");
        let unread = |is_read: bool| {
            if is_read {
                imported
            } else {
                Some("this model reads none; `encode` on the table makes one a feature")
            }
        };
        let edge_label = found.edge_label.as_ref().filter(|_| needs.is_on_edges);
        [
            self.choose_others("edges", &found.edge_columns, edge_label, unread(needs.labels_edges)),
            self.choose_others(
                "graphs",
                &found.graph_columns,
                needs.label.filter(|_| labels_graphs),
                unread(labels_graphs),
            ),
        ]
    }

    fn choose<'a>(
        &mut self,
        all: &'a [ColumnSummary],
        label: Option<&ColumnSummary>,
    ) -> Vec<&'a ColumnSummary> {
        let mut chosen = Vec::new();
        for (column, usage) in columns::features(all, label) {
            match usage {
                ColumnUse::Feature => chosen.push(column),
                ColumnUse::LeftOut(why) => {
                    self.guesses.push(format!("left out: {}, as {why}", quoted(&column.name)))
                }
            }
        }
        chosen
    }

    fn tables(
        &mut self,
        found: &RecognizedGraph,
        chosen: &[Vec<&ColumnSummary>],
        others: &[Vec<&ColumnSummary>; 2],
        unread: &[&str],
        spec_path: PathWriter,
    ) -> Result {
        let (files, edges) = (&found.files, &found.files.edges[0]);
        if let Some(folder) =
            edges.path.parent().filter(|_| found.is_folder && others.iter().all(Vec::is_empty))
        {
            self.text += &format!("  path: {}\n", quoted(&spec_path(folder)?));
            return Ok(());
        }
        let keys = |file, unread| keys_of(file, unread, spec_path);
        if !files.nodes.is_empty() {
            self.text += "  nodes:\n";
        }
        for (file, features) in files.nodes.iter().zip(chosen) {
            let mut keys = keys(file, &[])?;
            if file.name.is_none() {
                self.text += &format!("    {}\n", keys.join("\n    "));
                continue;
            }
            keys.extend(feature_keys(features));
            self.text += &format!("    - {}\n", keys.join("\n      "));
        }
        if files.edges.len() > 1 {
            self.text += "  edges:\n";
            for file in &files.edges {
                self.text += &format!("    - {}\n", keys(file, unread)?.join("\n      "));
            }
            return Ok(());
        }
        let tables = std::iter::once(("edges", edges)).chain(files.graphs.iter().map(|it| ("graphs", it)));
        for ((key, file), columns) in tables.zip(others) {
            let mut keys = keys(file, unread)?;
            keys.extend(encodings::key_of_others(columns));
            self.text += &format!("  {key}:\n    {}\n", keys.join("\n    "));
        }
        Ok(())
    }

    fn transforms(&mut self, chosen: &[&ColumnSummary], others: &[&ColumnSummary]) {
        let mut codes: Vec<_> = chosen
            .iter()
            .copied()
            .filter(|it| it.content == ColumnContent::Codes && it.encoding.is_none())
            .collect();
        codes.sort_by_key(|column| &column.name);
        codes.dedup_by_key(|column| &column.name);
        if !codes.is_empty() {
            self.text += &format!("  categorical: {}\n", listed(codes.into_iter()));
        }
        let numeric = || {
            chosen
                .iter()
                .filter(|column| !matches!(column.content, ColumnContent::Words | ColumnContent::Codes))
        };
        if let Some(column) = numeric().find(|column| column.has_gaps && column.encoding.is_none()) {
            self.text += "  fill: mean\n";
            self.guesses.push(format!("fill: the training rows' mean, as {} has gaps", quoted(&column.name)));
        }
        if numeric().any(|column| columns::needs_scaling(column))
            || others.iter().any(|it| encodings::needs_scaling(it))
        {
            self.text += "  scale: standard\n";
        }
    }
}

/// The YAML that names a table and its columns, as one line for each key.
pub fn keys_of(file: &TableFile, unread: &[&str], spec_path: PathWriter) -> Result<Vec<String>> {
    let (TableFile { name, end_types, roles, text, .. }, path) = (file, spec_path(&file.path)?);
    let roles = roles
        .iter()
        .filter(|(role, _)| *role != "ignore" && !unread.contains(role))
        .map(|(role, name)| (*role, name));
    let texts = (name.iter().map(|name| ("name", name)).chain([("path", &path)]))
        .chain(text.sheet.iter().map(|sheet| ("sheet", sheet)))
        .chain(roles)
        .chain(["src_type", "dst_type"].into_iter().zip(end_types.iter().flatten()));
    let flags = [("header", text.header), ("totals", text.totals)];
    let flags = flags.into_iter().filter_map(|(key, flag)| Some(format!("{key}: {}", flag?)));
    let dates = text.dates.map(|order| {
        format!("dates: {}_first", if order == gnnc_store::DateOrder::DayFirst { "day" } else { "month" })
    });
    Ok(texts.map(|(key, text)| format!("{key}: {}", quoted(text))).chain(flags).chain(dates).collect())
}

/// The keys `features` and `encode` for these columns of the nodes.
fn feature_keys(columns: &[&ColumnSummary]) -> impl Iterator<Item = String> {
    let plain = || columns.iter().copied().filter(|column| column.encoding.is_none());
    let features = plain().next().map(|_| format!("features: {}", listed(plain())));
    features.into_iter().chain(encodings::key_of_nodes(columns))
}

fn listed<'a>(columns: impl Iterator<Item = &'a ColumnSummary>) -> String {
    format!("[{}]", columns.map(|column| quoted(&column.name)).collect::<Vec<_>>().join(", "))
}
