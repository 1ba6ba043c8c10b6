//! `state/`: a run's events and final memories, from which `predict` continues.

use std::sync::Arc;

use gnnc_dsl::spec::Spec;
use gnnc_planner::Plan;
use gnnc_planner::layout::InterEventTimes;
use gnnc_store::{AppendedEvents, EventHistory};
use safetensors::SafeTensors;
use safetensors::tensor::{Dtype, TensorView};
use serde::{Deserialize, Serialize};

use super::EventTask;
use crate::batch::untyped_pair;
use crate::error::{Error, Result};
use crate::graph::{FeatureStore, GraphStore};
use crate::sample::{EventLog, EventStream};
use crate::state::{NodeRows, SavedModel, check_version, failure, unreadable};

const FOLDER: &str = "state";
const HEADER_FILE: &str = "state/state.json";
const MEMORIES_FILE: &str = "state/memories.safetensors";
const VERSION: u32 = 1;

/// The contents of `state.json`.
#[derive(Serialize, Deserialize)]
#[serde(expecting = "struct Head")]
struct StateHeader {
    version: u32,
    gaps: InterEventTimes,
    borders: [u32; 2],
    /// Each node's type, if the model reads them.
    node_types: Vec<u32>,
}

pub(super) fn save(
    model: &mut SavedModel,
    store: &GraphStore,
    stream: &EventStream,
    memories: &[(String, NodeRows)],
) -> Result {
    let node_types = store.node_types.as_ref().map_or(Vec::new(), |types| types.of.clone());
    let header = StateHeader { version: VERSION, gaps: stream.gaps, borders: stream.borders, node_types };
    model.write_json(HEADER_FILE, &header)?;

    let (log, folder, features) = (stream.log(), model.path(FOLDER), store.columns.features);
    let (events, unsaved) = ((&log.ends[..], &log.events), |error| failure(&folder, error));
    if model.folder().is_some() {
        EventHistory::save(&folder, &store.dataset, events, features).map_err(unsaved)?;
    } else {
        for (name, bytes) in EventHistory::to_files(&store.dataset, events, features).map_err(unsaved)? {
            model.write(&format!("{FOLDER}/{name}"), &bytes)?;
        }
    }

    let views = memories.iter().flat_map(|(name, NodeRows { nodes, values })| {
        let shape = vec![nodes.len(), values.len() / nodes.len().max(1)];
        [
            TensorView::new(Dtype::U32, vec![nodes.len()], bytemuck::cast_slice(nodes))
                .map(|view| (format!("{name}.nodes"), view)),
            TensorView::new(Dtype::F32, shape, bytemuck::cast_slice(values)).map(|view| (name.clone(), view)),
        ]
    });
    let path = model.path(MEMORIES_FILE);
    let bytes = views.collect::<Result<Vec<_>, _>>().and_then(|views| safetensors::serialize(views, None));
    model.write(MEMORIES_FILE, &bytes.map_err(|error| failure(&path, error))?)
}

/// Puts the data's events after the run's, and keeps a row for each that is new.
pub(super) fn follow(
    model: &SavedModel,
    task: &EventTask,
    spec: &Spec,
    store: &mut GraphStore,
    notes: &mut Vec<String>,
) -> Result<EventTask> {
    let (own, path, header): (_, _, StateHeader) =
        (&task.stream, model.path(HEADER_FILE), model.read_json(HEADER_FILE)?);
    check_version(&path, header.version, VERSION)?;
    model.verify(&[FOLDER])?;
    let past = match model.folder() {
        Some(_) => EventHistory::load(&model.path(FOLDER))?,
        None => EventHistory::from_files(&model.reader(FOLDER), &model.path(FOLDER))?,
    };
    let Some(AppendedEvents { new_nodes, ends }) =
        past.prepend_to(&mut store.dataset, (&own.log().ends, &own.log().events))?
    else {
        let note = "these events do not go on from the run's, so they are a stream of their own, without its memories";
        notes.push(note.into());
        return Ok(EventTask {
            stream: Arc::new(EventStream { gaps: header.gaps, ..(**own).clone() }),
            ..task.clone()
        });
    };
    if let Some(types) = &mut store.node_types {
        if header.node_types.len() != past.nodes()
            || header.node_types.iter().any(|&it| it as usize >= types.count())
        {
            return Err(unreadable(&path, "it does not give each node a type"));
        }
        types.of = header
            .node_types
            .into_iter()
            .chain(new_nodes.iter().map(|&node| types.of[node as usize]))
            .collect();
    }
    let (seen, count) = (past.events(), ends.len());
    let events = store.dataset.events.clone().unwrap_or_default();
    // If a saved event has the same time as the first new one, the memories would leak it, so the stream is replayed.
    let resumed =
        if events.earlier.get(seen).is_none_or(|&earlier| earlier as usize == seen) { seen } else { 0 };
    let first = if count == seen { 0 } else { seen };
    let pairs = ends[first..].iter().map(|&[head, tail]| untyped_pair(head, tail)).collect();
    let labels = task.labels.select(&vec![0; count - first]);
    let event_of = Vec::from_iter(first as u32..count as u32);
    store.dataset.score_only(&event_of);
    store.features = FeatureStore::Plain(store.dataset.features.clone());
    let stream =
        EventStream::new(EventLog { ends, events, nodes: store.nodes() }, &spec.events().unwrap_or_default());
    let stream = Arc::new(EventStream {
        gaps: header.gaps,
        borders: header.borders,
        event_of,
        resumed: resumed as u32,
        ..stream
    });
    notes.extend(
        (count > seen)
            .then(|| format!("going on from the run's {seen} events, with {} new ones", count - seen)),
    );
    Ok(EventTask { stream, pairs, labels, train_negatives: task.train_negatives })
}

/// The memories after the run's last event.
pub(super) fn memories(model: &SavedModel, plan: &Plan) -> Result<Vec<(String, NodeRows)>> {
    let (path, bytes) = (model.path(MEMORIES_FILE), model.read(MEMORIES_FILE)?);
    let tensors = SafeTensors::deserialize(&bytes).map_err(|error| unreadable(&path, error))?;
    let words = |name: &str| {
        let tensor = tensors.tensor(name).map_err(|_| unreadable(&path, format!("it has no `{name}`")))?;
        Ok::<_, Error>(Vec::from_iter(
            tensor.data().as_chunks().0.iter().map(|&bytes| u32::from_le_bytes(bytes)),
        ))
    };
    let rows = |memory: &gnnc_planner::NodeMemory| {
        let (nodes, values) = (words(&format!("{}.nodes", memory.name))?, words(&memory.name)?);
        let is_known = |&node: &u32| (node as usize) < plan.statistics.widths.nodes;
        if values.len() != nodes.len() * memory.width || !nodes.iter().all(is_known) {
            return Err(unreadable(&path, format!("`{}` does not fit the model", memory.name)));
        }
        Ok((
            memory.name.clone(),
            NodeRows { nodes, values: values.into_iter().map(f32::from_bits).collect() },
        ))
    };
    plan.memories.iter().map(rows).collect()
}
