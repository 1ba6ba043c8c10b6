//! Loads a task with its graph, and makes the data that each of its splits trains on.

use std::sync::Arc;

use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, Sampler, Spec};
use gnnc_planner::ColumnsRead;
use gnnc_planner::layout::Schema;
use gnnc_store::{
    ClassNames, Dataset, DerivedCache, GraphKind, LabelValues, Level, Pair, ReadOptions, Split, TYPE_COLUMN,
    TransformSource, Types,
};

use super::{NamedSplit, Task, kind, splits};
use crate::context::{Context, Workspace};
use crate::error::{Error, Result};
use crate::graph::{BufferWorkload, GraphStore, read};
use crate::report::DataSummary;
use crate::state::Signature;

/// A task and the graph that it is on.
#[derive(Clone)]
pub(crate) struct TaskData {
    pub store: GraphStore,
    pub task: Arc<dyn Task>,
}

/// A graph, and the named splits that train on it.
pub(crate) struct GraphView {
    pub data: Arc<TaskData>,
    pub splits: Vec<(String, Arc<Split>)>,
}

/// What a task loads its data from.
#[derive(Clone, Copy)]
pub(crate) struct DataSource<'a> {
    pub document: &'a Document,
    pub context: &'a Context,
    /// The optional columns that the model reads.
    pub columns: ColumnsRead,
    /// The signature of a trained model that the data is for. Such data needs no labels.
    pub signature: Option<&'a Signature>,
}

impl DataSource<'_> {
    pub fn options(&self, kind: GraphKind) -> ReadOptions {
        let mut options = read::options(&self.document.spec, kind, self.columns, self.context);
        if let Some(signature) = self.signature {
            options.encode = TransformSource::Apply(signature.transforms.clone());
            (options.time_schema, options.schemas) =
                (signature.time_schema(), Some(signature.schemas.clone()));
        }
        // The same files give other ids and numbers under a run's schemas, and gave other ids in version 0.1.
        if let Some(spill) = &mut options.spill {
            spill.origin = format!("{} {:?}", spill.origin, options.schemas);
        }
        options
    }

    pub fn read(&self, kind: GraphKind) -> Result<Dataset> {
        let mut dataset = read::dataset(&self.document.spec.dataset, &self.options(kind))?;
        if let Some(values) = self.document.spec.task.unlabelled() {
            dataset.set_unlabelled(values.iter().map(ToString::to_string).collect());
        }
        Ok(dataset)
    }

    /// Narrows labels, splits and results to the node type or the relation that the task names, if it names one.
    pub fn select_type(&self, dataset: &mut Dataset) -> Result {
        let Spec { task, dataset: source, .. } = &self.document.spec;
        if let Some(name) = task.node_type() {
            dataset.select_type(Level::Nodes, source.node_type.as_deref().unwrap_or(TYPE_COLUMN), name)?;
        }
        if let Some(name) = task.relation() {
            dataset.select_type(Level::Edges, TYPE_COLUMN, name)?;
        }
        Ok(())
    }

    /// Builds the graph store, and returns the edge table's rows if it was kept. Types are numbered as in the
    /// signature.
    pub fn store(&self, mut dataset: Dataset, needs_node_types: bool) -> Result<(GraphStore, Vec<Pair>)> {
        let spec = &self.document.spec;
        let relations =
            self.columns.relations.then(|| dataset.types(Level::Edges, TYPE_COLUMN)).transpose()?;
        let pair = |(row, [head, tail]): (usize, [u32; 2])| Pair {
            head,
            tail,
            relation: relations.as_ref().map_or(0, |types| types.of[row]),
        };
        let mut pairs =
            Vec::from_iter(std::mem::take(&mut dataset.edge_ends).into_iter().enumerate().map(pair));
        let type_column = spec.dataset.node_type.as_deref().unwrap_or(TYPE_COLUMN);
        let node_types = (self.columns.node_types || needs_node_types)
            .then(|| dataset.types(Level::Nodes, type_column))
            .transpose()?;
        let mut store = GraphStore::new(dataset, self.columns, Workspace::new(spec, &self.context.cache));
        (store.node_types, store.relations) = (node_types, relations.map(|types| types.names));
        self.signature.map(|signature| signature.conform(&mut store, &mut pairs)).transpose()?;
        store.index_relations(&spec.dataset, self.signature.and_then(Signature::relations_with_weights))?;
        Ok((store, pairs))
    }
}

impl TaskData {
    pub fn new(store: GraphStore, task: impl Task) -> Self {
        Self { store, task: Arc::new(task) }
    }

    /// Loads the data for training.
    pub fn load(document: &Document, context: &Context) -> Result<Self> {
        let (mut data, spec) = (Self::load_for(document, context, None)?, &document.spec);
        if spec.dataset.node_type.is_some()
            && data.store.node_types.is_none()
            && spec.task.node_type().is_none()
        {
            let help = "use a layer that reads them, such as `typed_linear`, or remove this key";
            return Err(Error::at(document, "dataset.node_type", "nothing reads the nodes' types", help));
        }
        if let (Some(Sampler::Cluster(_)), Some(method)) = (&spec.sampler, &spec.partition) {
            data.store.partition =
                Some(data.store.partition_nodes(document, method, None, &context.cache)?);
        }
        Ok(data)
    }

    /// The data's widths can make a model read further columns, so loading repeats until it has them all.
    pub fn load_for(document: &Document, context: &Context, signature: Option<&Signature>) -> Result<Self> {
        // The run's sampler may have read the edges' types, which changes what `undirected` adds to the graph.
        let edge_types = signature.is_some_and(Signature::has_edge_types);
        let mut columns =
            gnnc_planner::columns_read(document, None, ColumnsRead { edge_types, ..Default::default() });
        loop {
            let data =
                (kind(&document.spec.task).load)(&DataSource { document, context, columns, signature })?;
            columns = data.columns_read(document, columns);
            if columns == data.store.columns {
                return Ok(data);
            }
        }
    }

    /// Adds to `known` the columns that the model reads of this data.
    pub fn columns_read(&self, document: &Document, known: ColumnsRead) -> ColumnsRead {
        gnnc_planner::columns_read_on(
            document,
            self.schema(),
            self.store.type_statistics(None).as_ref(),
            known,
        )
    }

    /// The spec's `split`, or the task's default.
    pub fn split_method(&self, document: &Document) -> Result<spec::Split> {
        match document.spec.task.split() {
            Some(written) => splits::resolve(document, written, &self.store, self.task.level()),
            None => Ok(self.task.default_split(&self.store)),
        }
    }

    /// Quantises the features, and sizes a partition buffer for these splits, where the spec asks.
    pub fn into_view(
        mut self,
        document: &Document,
        splits: Vec<NamedSplit>,
        cache: &DerivedCache,
    ) -> Result<GraphView> {
        self.store.quantize(document, cache)?;
        if document.spec.buffer().is_some() {
            let load = BufferWorkload {
                training_rows: splits.iter().map(|(_, split)| split.train.len()).max().unwrap_or(0),
                pairs: self.task.pair_seeds().map(|_| self.task.pairs().len()),
                learned_per_node: gnnc_planner::learned_per_node(document, self.schema()),
            };
            self.store.prepare_buffer(document, load, cache)?;
        }
        let splits = splits.into_iter().map(|(name, split)| (name, Arc::new(split))).collect();
        Ok(GraphView { data: Arc::new(self), splits })
    }

    /// The data with its encoders, filling and scaling fitted on one split's training rows.
    /// It is made when needed, so that many splits do not hold many copies of the features.
    pub fn fitted(self: &Arc<Self>, spec: &Spec, split: &Split, cache: &DerivedCache) -> Result<Arc<Self>> {
        self.with_dataset(self.task.fitted_dataset(&self.store, split)?, spec, cache)
    }

    /// A copy with the features of `dataset`, quantised as the spec asks. Without `dataset`, the data is unchanged.
    pub fn with_dataset(
        self: &Arc<Self>,
        dataset: Option<Dataset>,
        spec: &Spec,
        cache: &DerivedCache,
    ) -> Result<Arc<Self>> {
        let Some(dataset) = dataset else { return Ok(self.clone()) };
        let mut data = Self::clone(self);
        if Arc::ptr_eq(&dataset.features, &self.store.dataset.features) {
            // Only the edges' or the graphs' features differ. The nodes' may be quantised already.
            data.store.dataset = dataset;
        } else {
            data.store.set_dataset(dataset);
            data.store.encode(spec, cache)?;
        }
        Ok(Arc::new(data))
    }

    /// All that the planner knows of the data's shape.
    pub fn schema(&self) -> Schema {
        let (store, labels) = (&self.store, self.task.labels());
        let mut schema = Schema {
            features: store.features.width(),
            edge_features: store.dataset.edge_features.as_ref().map_or(1, |features| features.width),
            graph_features: store.dataset.graph_features.as_ref().map(|features| features.width),
            nodes: store.nodes(),
            node_types: store.node_types.as_ref().map_or(1, Types::count),
            edge_types: store.dataset.edge_types.as_ref().map_or(1, Types::count),
            relations: store.relations.as_ref().map_or(1, ClassNames::len),
            outputs: labels.width(),
            single_class: matches!(labels.values, LabelValues::Classes { .. }),
            gaps: None,
            window: None,
            sides: None,
        };
        self.task.complete_schema(store, &mut schema);
        schema
    }

    pub fn summary(&self, splits: &[NamedSplit]) -> DataSummary {
        let mut hasher = blake3::Hasher::new();
        hasher.update(self.store.dataset.hash.as_bytes()).update(self.task.labels().hash().as_bytes());
        let pairs: Vec<u32> =
            self.task.pairs().iter().flat_map(|pair| [pair.head, pair.tail, pair.relation]).collect();
        let extras = Some(&pairs)
            .filter(|pairs| !pairs.is_empty())
            .into_iter()
            .chain(self.store.node_types.iter().map(|types| &types.of));
        for rows in splits.iter().flat_map(|(_, split)| [&split.train, &split.val, &split.test]).chain(extras)
        {
            hasher.update(&(rows.len() as u64).to_le_bytes());
            for rows in rows.chunks(1 << 14) {
                hasher.update(&rows.iter().flat_map(|row| row.to_le_bytes()).collect::<Vec<u8>>());
            }
        }
        DataSummary {
            hash: hasher.finalize().to_hex().to_string(),
            nodes: self.store.nodes(),
            edges: self.store.dataset.edge_count(),
            graphs: self.store.dataset.collection.as_ref().map(|collection| collection.graphs()),
            features: self.store.features.width(),
            repeated_edges: self.store.dataset.repeated_edges,
        }
    }
}
