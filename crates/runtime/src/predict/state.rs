//! `state/`: where a run on events has come to, so that `predict` can go on from there.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use gnnc_planner::Plan;
use gnnc_planner::layout::Gaps;
use gnnc_store::{Pair, Past, Sequel};
use safetensors::SafeTensors;
use safetensors::tensor::{Dtype, TensorView};
use serde::{Deserialize, Serialize};

use super::saved::unreadable;
use crate::data::Data;
use crate::feature_store::FeatureStore;
use crate::folder::{failure, write_whole};
use crate::stream::{Log, NodeRows, Stream};
use crate::{Checksums, Error};

const FOLDER: &str = "state";
const HEAD_FILE: &str = "state.json";
const MEMORIES_FILE: &str = "memories.safetensors";
const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Head {
    version: u32,
    gaps: Gaps,
    borders: [u32; 2],
    /// Each node's type, if the model reads them.
    node_types: Vec<u32>,
}

pub(crate) fn save(run: &Path, data: &Data, memories: &[(String, NodeRows)]) -> Result<(), Error> {
    let (Some(stream), folder) = (&data.stream, run.join(FOLDER)) else { return Ok(()) };
    fs::create_dir_all(&folder).map_err(|error| failure(&folder, error))?;
    let log = stream.log();
    Past::save(&folder, &data.dataset, (&log.ends, &log.events), data.columns.features)
        .map_err(|error| failure(&folder, error))?;
    let node_types = data.node_types.as_ref().map_or(Vec::new(), |types| types.of.clone());
    let head = Head { version: VERSION, gaps: stream.gaps, borders: stream.borders, node_types };
    write_whole(&folder.join(HEAD_FILE), format!("{}\n", serde_json::json!(head)).as_bytes())?;

    let views = memories.iter().flat_map(|(name, NodeRows { nodes, values })| {
        let shape = vec![nodes.len(), values.len() / nodes.len().max(1)];
        [
            TensorView::new(Dtype::U32, vec![nodes.len()], bytemuck::cast_slice(nodes))
                .map(|view| (format!("{name}.nodes"), view)),
            TensorView::new(Dtype::F32, shape, bytemuck::cast_slice(values)).map(|view| (name.clone(), view)),
        ]
    });
    let path = folder.join(MEMORIES_FILE);
    let bytes = views.collect::<Result<Vec<_>, _>>().and_then(|views| safetensors::serialize(views, None));
    write_whole(&path, &bytes.map_err(|error| failure(&path, error))?)
}

/// Puts the data's events after the run's, and keeps a row for each that is new. It gives a note.
pub(super) fn follow(
    run: &Path,
    document: &gnnc_dsl::Document,
    data: &mut Data,
) -> Result<Option<String>, Error> {
    let (Some(own), Some(settings)) = (data.stream.clone(), document.spec.events()) else { return Ok(None) };
    let (folder, path) = (run.join(FOLDER), run.join(FOLDER).join(HEAD_FILE));
    let text = fs::read(&path).map_err(|error| unreadable(&path, error))?;
    let head: Head = serde_json::from_slice(&text).map_err(|error| unreadable(&path, error))?;
    if head.version > VERSION {
        return Err(unreadable(
            &path,
            format!("its version is {}, and this gnnc reads up to {VERSION}", head.version),
        ));
    }
    Checksums::read(run)?.check(&[FOLDER])?;
    let past = Past::load(&folder)?;
    let Some(Sequel { new_nodes, ends }) =
        past.lead_into(&mut data.dataset, (&own.log().ends, &own.log().events))?
    else {
        data.stream = Some(Arc::new(Stream { gaps: head.gaps, ..(*own).clone() }));
        let note = "these events do not go on from the run's, so they are a stream of their own, without its memories";
        return Ok(Some(note.into()));
    };
    if let Some(types) = &mut data.node_types {
        if head.node_types.len() != past.nodes()
            || head.node_types.iter().any(|&it| it as usize >= types.count())
        {
            return Err(unreadable(&path, "it does not give each node a type"));
        }
        types.of = head
            .node_types
            .into_iter()
            .chain(new_nodes.iter().map(|&node| types.of[node as usize]))
            .collect();
    }
    let (seen, count) = (past.events(), ends.len());
    let events = data.dataset.events.clone().unwrap_or_default();
    // Memories that hold an event of the first new one's time would show it to that score.
    let resumed =
        if events.earlier.get(seen).is_none_or(|&earlier| earlier as usize == seen) { seen } else { 0 };
    let first = if count == seen { 0 } else { seen };
    data.pairs = ends[first..].iter().map(|&[head, tail]| Pair { head, tail, relation: 0 }).collect();
    data.labels = data.labels.select(&vec![0; count - first]);
    data.features = FeatureStore::Plain(data.dataset.features.clone());
    let stream = Stream::new(Log { ends, events, nodes: data.dataset.adjacency.nodes() }, &settings);
    data.stream = Some(Arc::new(Stream {
        gaps: head.gaps,
        borders: head.borders,
        event_of: (first as u32..count as u32).collect(),
        resumed: resumed as u32,
        ..stream
    }));
    Ok((count > seen)
        .then(|| format!("going on from the run's {seen} events, with {} new ones", count - seen)))
}

/// The memories after the run's last event.
pub(super) fn memories(run: &Path, plan: &Plan) -> Result<Vec<(String, NodeRows)>, Error> {
    let path = run.join(FOLDER).join(MEMORIES_FILE);
    let bytes = fs::read(&path).map_err(|error| unreadable(&path, error))?;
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
