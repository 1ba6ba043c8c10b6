//! Loads what a spec's `dataset`, `task`, `cache` and `partition` sections name.

mod aligned;
mod footprint;
mod labels;
mod mirrors;
mod parts;
mod splits;
mod stored;
mod targets;
mod workspace;

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, Objective, Sampler, Spec};
use gnnc_planner::Columns;
use gnnc_planner::layout::Widths;
use gnnc_store::{
    ClassNames, Dataset, DerivedCache, LabelValues, Labels, Level, Pair, Partition, Sheet, Split,
    TYPE_COLUMN, Types,
};
use serde::{Deserialize, Serialize};

pub(crate) use self::footprint::shared;
use self::labels::labels_of;
use self::mirrors::{MirrorLeak, Mirrors};
pub(crate) use self::parts::Buffering;
pub(crate) use self::stored::{in_memory_or_on_disk, spill};
pub(crate) use self::targets::TargetScaling;
pub(crate) use self::workspace::Workspace;
use crate::Error;
use crate::alignment::Alignment;
use crate::feature_store::FeatureStore;
use crate::pairs::{Given, HeldOut, Links};
use crate::predict::Signature;
use crate::ranks::Shard;
use crate::stream::{Log, Stream};
use crate::tables::read;
use crate::windows::Windows;

/// What a result says of its data.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DataSummary {
    /// Covers the graph, the features, the labels and the splits.
    pub hash: String,
    pub nodes: usize,
    pub edges: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub graphs: Option<usize>,
    pub features: usize,
    pub repeated_edges: usize,
}

#[derive(Clone)]
pub(crate) struct Data {
    pub dataset: Dataset,
    pub features: FeatureStore,
    pub level: Level,
    /// In the data's own units.
    pub labels: Labels,
    /// How the loss sees the labels, if not as they are.
    pub target_scaling: Option<TargetScaling>,
    /// Only for a sampler that reads it.
    pub partition: Option<Partition>,
    pub buffering: Option<Arc<Buffering>>,
    /// For a task on edges, the pair that each row of `labels` belongs to.
    pub pairs: Vec<Pair>,
    /// The names of the pairs' relations, if the model reads them.
    pub relations: Option<ClassNames>,
    pub node_types: Option<Types>,
    /// Once a link task's edges are held out.
    pub links: Option<Links>,
    pub mirror_leak: Option<MirrorLeak>,
    /// On one of several ranks. `features` then has only its nodes' rows, and the adjacency only its offsets.
    pub shard: Option<Arc<Shard>>,
    pub alignment: Option<Arc<Alignment>>,
    pub stream: Option<Arc<Stream>>,
    pub windows: Option<Arc<Windows>>,
    pub columns: Columns,
    pub workspace: Workspace,
    out_degrees: OnceLock<Vec<u32>>,
    type_degrees: OnceLock<Vec<f32>>,
}

impl Data {
    pub fn load(document: &Document, cache: &DerivedCache) -> Result<Self, Error> {
        let mut data = Self::with_all_columns(document, None, cache)?;
        if document.spec.dataset.node_type.is_some() && data.node_types.is_none() {
            let help = "use a layer that reads them, such as `typed_linear`, or remove this key";
            return Err(Error::at(document, "dataset.node_type", "nothing reads the nodes' types", help));
        }
        if let (Some(Sampler::Cluster(_)), Some(method)) = (&document.spec.sampler, &document.spec.partition)
        {
            data.partition = Some(data.cut(document, method, None, cache)?);
        }
        Ok(data)
    }

    /// Data to apply a trained model to, in that model's numbering.
    pub fn unlabelled(
        document: &Document,
        signature: &Signature,
        cache: &DerivedCache,
    ) -> Result<Self, Error> {
        Self::with_all_columns(document, Some(signature), cache)
    }

    fn with_all_columns(
        document: &Document,
        signature: Option<&Signature>,
        cache: &DerivedCache,
    ) -> Result<Self, Error> {
        let mut columns = gnnc_planner::columns_read(document, None, Columns::default());
        loop {
            let mut data = Self::with_columns(document, columns, signature, cache)?;
            signature.map(|signature| signature.conform(&mut data, columns.features)).transpose()?;
            columns = gnnc_planner::columns_read(document, Some(data.widths()), columns);
            if columns == data.columns {
                return Ok(data);
            }
        }
    }

    fn with_columns(
        document: &Document,
        columns: Columns,
        signature: Option<&Signature>,
        cache: &DerivedCache,
    ) -> Result<Self, Error> {
        let (spec, task) = (&document.spec, &document.spec.task);
        if let Some(task) = task.alignment() {
            return Self::aligned(document, task, columns, signature, 0, cache);
        }
        let level = match (task.on_graphs(), task.on_edges()) {
            (true, _) => Level::Graphs,
            (_, true) => Level::Edges,
            _ => Level::Nodes,
        };
        let mut dataset = read(spec, columns, None, signature, cache)?;
        let has_labels = task.labels().iter().all(|column| dataset.has_column(level, column));
        let labels = labels_of(document, &dataset, level, signature)?;
        let workspace = Workspace::new(spec, cache);
        let windows = task
            .on_steps()
            .then(|| Windows::new(document, &dataset, labels.clone(), &workspace))
            .transpose()?;
        let labels = labels.or_else(|| windows.as_ref().map(|it| Labels::clone(&it.labels)));
        let labels = labels.expect("only a task on steps has no column of labels");
        // Given negatives carry no message, also where no link is held out.
        if let (Objective::Links(_), Some(_), LabelValues::MultiLabel { values, .. }) =
            (task.objective(), signature, &labels.values)
            && has_labels
            && values.contains(&0.0)
        {
            dataset = read(
                spec,
                columns,
                Some(values.iter().map(|&mark| mark != 0.0).collect()),
                signature,
                cache,
            )?;
        }
        let relations = columns.relations.then(|| dataset.types(Level::Edges, TYPE_COLUMN)).transpose()?;
        let pair = |(row, [head, tail]): (usize, [u32; 2])| Pair {
            head,
            tail,
            relation: relations.as_ref().map_or(0, |types| types.of[row]),
        };
        let stream = dataset.events.clone().zip(spec.events()).map(|(events, settings)| {
            let log = Log { ends: dataset.edge_ends.clone(), events, nodes: dataset.adjacency.nodes() };
            Arc::new(Stream::new(log, &settings))
        });
        let ends = std::mem::take(&mut dataset.edge_ends).into_iter().filter(|_| windows.is_none());
        let pairs = ends.enumerate().map(pair).collect();
        // Negatives keep the types of a link's ends.
        let reads_node_types = columns.node_types || matches!(task.objective(), Objective::Links(_));
        let type_column = spec.dataset.node_type.as_deref().unwrap_or(TYPE_COLUMN);
        Ok(Self {
            node_types: reads_node_types.then(|| dataset.types(Level::Nodes, type_column)).transpose()?,
            features: FeatureStore::Plain(dataset.features.clone()),
            relations: relations.map(|types| types.names),
            dataset,
            level,
            labels,
            partition: None,
            buffering: None,
            pairs,
            links: None,
            mirror_leak: None,
            target_scaling: None,
            shard: None,
            alignment: None,
            stream,
            windows: windows.map(Arc::new),
            columns,
            workspace,
            out_degrees: OnceLock::new(),
            type_degrees: OnceLock::new(),
        })
    }

    /// A link task's data for one split of the edge table. The graph is read again without the held-out edges,
    /// so that not even a degree knows of them.
    pub fn hold_out(
        &self,
        spec: &Spec,
        task: &spec::LinkPrediction,
        split: &Split,
        cache: &DerivedCache,
    ) -> Result<(Self, Split), Error> {
        let (LabelValues::MultiLabel { values: is_link, .. }, Some(types)) =
            (&self.labels.values, &self.node_types)
        else {
            unreachable!("a link task is loaded with marks and node types");
        };
        let (given, typed) = (Given::load(self, spec, split)?, self.relations.is_some());
        let mirrors = typed.then(|| Mirrors::find(&self.pairs, is_link, split));
        let mirror_leak = mirrors.as_ref().and_then(|mirrors| mirrors.leak).filter(|_| !task.hide_mirrors);
        let hidden = mirrors.filter(|_| task.hide_mirrors);
        let split = hidden.as_ref().map_or(Cow::Borrowed(split), |it| Cow::Owned(it.removed_from(split)));
        let HeldOut { pairs, labels, split, mut messages, links } =
            Links::hold_out(&self.pairs, is_link, &split, typed, &types.of, &task.negatives, given);
        hidden.into_iter().flat_map(|mirrors| mirrors.rows).for_each(|row| messages[row as usize] = false);
        let mut dataset = read(spec, self.columns, Some(messages), None, cache)?;
        dataset.edge_ends = Vec::new();
        let data = Self {
            features: FeatureStore::Plain(dataset.features.clone()),
            dataset,
            labels,
            partition: None,
            buffering: None,
            pairs,
            relations: self.relations.clone(),
            node_types: self.node_types.clone(),
            links: Some(links),
            mirror_leak,
            target_scaling: None,
            shard: None,
            alignment: None,
            stream: None,
            windows: None,
            workspace: self.workspace.clone(),
            out_degrees: OnceLock::new(),
            type_degrees: OnceLock::new(),
            ..*self
        };
        Ok((data, split))
    }

    /// The data as one split sees it: with filling and scaling fitted on its training rows.
    /// It is made when needed, so that many splits do not hold many copies of the features.
    pub fn for_split(
        &self,
        spec: &Spec,
        split: &Split,
        cache: &DerivedCache,
    ) -> Result<Cow<'_, Self>, Error> {
        // The rows of a task on steps are no nodes, and each of its splits has its own data.
        let fitted = self.windows.is_none().then(|| self.dataset.fitted_on(self.level, &split.train));
        let mut data = Cow::Borrowed(self);
        if let Some(dataset) = fitted.transpose()?.flatten() {
            let features = FeatureStore::Plain(dataset.features.clone());
            data = Cow::Owned(Self { features, dataset, ..self.clone() });
            data.to_mut().encode(spec, cache)?;
        }
        let target_scaling = TargetScaling::fit(&spec.task, &self.labels, &split.train);
        if target_scaling != self.target_scaling {
            data.to_mut().target_scaling = target_scaling;
        }
        Ok(data)
    }

    pub fn widths(&self) -> Widths {
        Widths {
            features: self.features.width(),
            edge_features: self
                .dataset
                .edge_features
                .as_ref()
                .map_or(self.stream.is_none().into(), |features| features.width),
            gaps: self.stream.as_ref().map(|stream| stream.gaps),
            window: self.windows.as_ref().map(|windows| windows.shape),
            nodes: self.dataset.adjacency.nodes(),
            node_types: self.node_types.as_ref().map_or(1, Types::count),
            edge_types: self.dataset.edge_types.as_ref().map_or(1, Types::count),
            relations: self.relations.as_ref().map_or(1, ClassNames::len),
            outputs: self.labels.width(),
            single_class: matches!(self.labels.values, LabelValues::Classes { .. }),
            sides: self.alignment.as_ref().map(|alignment| alignment.sizes()),
        }
    }

    /// A table that names each row of the task.
    pub fn sheet(&self) -> gnnc_store::Result<Sheet> {
        match self.level {
            _ if let Some(stream) = &self.stream => {
                let events = &stream.event_of;
                let sheet = self.dataset.sheet_of_events(&self.pairs, events)?;
                let is_event = |row: usize| u32::from(row == 0 || events[row] != events[row - 1]);
                let marks = Vec::from_iter((0..events.len()).map(is_event));
                Ok(if marks.contains(&0) { sheet.with_counts("is_event", marks) } else { sheet })
            }
            Level::Edges => self.dataset.sheet_of_pairs(&self.pairs, self.relations.as_ref()),
            level => self.dataset.sheet(level),
        }
    }

    /// An empty column, or edges whose ids are not those of the readings, would otherwise pass unseen.
    pub fn note_on_unread_nodes(&self) -> Option<String> {
        let unread = self.dataset.series.as_ref()?.unread();
        let first = self.dataset.ids.get(*unread.first()?);
        Some(format!("nodes without any reading: {}, such as {first:?}", unread.len()))
    }

    /// The first node of each graph, then the node count. A single graph is a collection of one.
    pub fn graph_offsets(&self) -> Vec<usize> {
        self.dataset
            .collection
            .as_ref()
            .map_or_else(|| vec![0, self.dataset.adjacency.nodes()], |graphs| graphs.offsets.clone())
    }

    pub fn out_degrees(&self) -> Result<&[u32], Error> {
        if let Some(known) = self.out_degrees.get() {
            return Ok(known);
        }
        let degrees = self.dataset.topology().out_degrees()?;
        Ok(self.out_degrees.get_or_init(|| degrees))
    }

    pub fn has_self_loop(&self, node: usize) -> bool {
        self.shard
            .as_ref()
            .map_or_else(|| self.dataset.has_self_loop(node), |it| it.loops.contains(node as u32))
    }

    /// For each edge, how many have its target and its type.
    pub fn type_degrees(&self) -> &[f32] {
        self.type_degrees.get_or_init(|| {
            let Some(types) = &self.dataset.edge_types else { return Vec::new() };
            let (mut counts, mut degrees) = (vec![0u32; types.count()], Vec::with_capacity(types.of.len()));
            for own in self.dataset.adjacency.offsets.windows(2).map(|edges| &types.of[edges[0]..edges[1]]) {
                own.iter().for_each(|&kind| counts[kind as usize] += 1);
                degrees.extend(own.iter().map(|&kind| counts[kind as usize] as f32));
                own.iter().for_each(|&kind| counts[kind as usize] = 0);
            }
            degrees
        })
    }

    pub fn summary(&self, splits: &[(String, Split)]) -> DataSummary {
        let mut hasher = blake3::Hasher::new();
        hasher.update(self.dataset.hash.as_bytes()).update(self.labels.hash().as_bytes());
        let pairs: Vec<u32> =
            self.pairs.iter().flat_map(|pair| [pair.head, pair.tail, pair.relation]).collect();
        let extras = Some(&pairs)
            .filter(|pairs| !pairs.is_empty())
            .into_iter()
            .chain(self.node_types.iter().map(|types| &types.of));
        for rows in splits.iter().flat_map(|(_, split)| [&split.train, &split.val, &split.test]).chain(extras)
        {
            hasher.update(&(rows.len() as u64).to_le_bytes());
            for rows in rows.chunks(1 << 14) {
                hasher.update(&rows.iter().flat_map(|row| row.to_le_bytes()).collect::<Vec<u8>>());
            }
        }
        DataSummary {
            hash: hasher.finalize().to_hex().to_string(),
            nodes: self.dataset.adjacency.nodes(),
            edges: self.dataset.edge_count(),
            graphs: self.dataset.collection.as_ref().map(|collection| collection.graphs()),
            features: self.features.width(),
            repeated_edges: self.dataset.repeated_edges,
        }
    }
}
