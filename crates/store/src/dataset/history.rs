//! Saves the events that a run has seen, so that new events can continue the same stream.

use std::path::Path;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type, UInt32Type};
use arrow_array::{Array, ArrowPrimitiveType, Float64Array, LargeStringArray};

use crate::dataset::Dataset;
use crate::dataset::times::check_event_width;
use crate::error::{Error, Result};
use crate::features::reader::{MatrixReader, is_held_sparse};
use crate::features::{CsrMatrix, DenseMatrix, Features};
use crate::graph::adjacency::offsets_of;
use crate::graph::names::node_names;
use crate::graph::{Adjacency, Ids, Level, OrderedTableView, TYPE_COLUMN, Types};
use crate::output::OutputTable;
use crate::table::formats::{ReadFileFn, missing};
use crate::table::spelling::Spellings;
use crate::table::{Table, take};
use crate::time::Events;

const NODES_FILE: &str = "nodes.parquet";
/// The non-zeros of sparse node features from `encode`, whose dense rows might not fit in memory.
const ENTRIES_FILE: &str = "features.parquet";
const EVENTS_FILE: &str = "events.parquet";
/// The events are saved in blocks of this many values, to bound the copies.
const SAVED_CELLS: usize = 1 << 16;

/// The nodes and events that a run has seen. It is saved with the run, so that new events can be appended.
pub struct EventHistory {
    ids: Ids,
    id_types: Option<Types>,
    features: Option<Features>,
    ends: Vec<[u32; 2]>,
    events: Events,
    edge_features: Option<DenseMatrix>,
}

/// What changed when a data set's events were appended to an [`EventHistory`], whose nodes and events come
/// first.
pub struct AppendedEvents {
    /// The nodes that the history did not have, by the numbers that they had in the data set.
    pub new_nodes: Vec<u32>,
    /// The source and destination of every event, old and new.
    pub ends: Vec<[u32; 2]>,
}

fn numbers<T: ArrowPrimitiveType>(table: &Table, name: &str) -> Result<Vec<T::Native>> {
    let column = table.column(name)?;
    let values = column.as_primitive_opt::<T>().filter(|values| values.null_count() == 0);
    Ok(values.ok_or_else(|| table.column_error(name, "it is not as a run writes it"))?.values().to_vec())
}

fn features_of(table: &Table) -> Result<Option<DenseMatrix>> {
    table.has("features").then(|| MatrixReader::new(table, &["features"], None)?.dense(None)).transpose()
}

/// The node features, if they are saved by their non-zeros.
fn sparse_features(dataset: &Dataset) -> Option<&CsrMatrix> {
    let Features::Sparse(sparse) = &*dataset.features else { return None };
    (!dataset.transforms.encoded.is_empty()).then_some(sparse)
}

fn entries_table(sparse: &CsrMatrix) -> OutputTable {
    let nodes = (0..)
        .zip(sparse.offsets.windows(2))
        .flat_map(|(node, own)| std::iter::repeat_n(node, own[1] - own[0]));
    (OutputTable::default().with_counts("node", nodes.collect()))
        .with_counts("feature", sparse.columns.clone())
        .with_numbers("value", sparse.values.clone())
}

/// Reads what `entries_table` wrote. The matrix is only as wide as its entries need.
fn read_entries(table: &Table, nodes: usize) -> Result<Features> {
    let (rows, columns) = (numbers::<UInt32Type>(table, "node")?, numbers::<UInt32Type>(table, "feature")?);
    if !rows.iter().zip(&columns).is_sorted_by(|a, b| a < b)
        || rows.last().is_some_and(|&last| last as usize >= nodes)
    {
        return Err(Error::file(&table.path, "it is damaged"));
    }
    let (width, offsets) =
        (columns.iter().max().map_or(0, |&last| last as usize + 1), offsets_of(nodes, rows.iter().copied()));
    Ok(Features::Sparse(CsrMatrix {
        width,
        offsets,
        columns,
        values: numbers::<Float32Type>(table, "value")?,
    }))
}

impl EventHistory {
    /// Writes a data set's nodes and these events into `folder`, a block at a time. The nodes' features are saved
    /// only if `features` is set.
    pub fn save(
        folder: &Path,
        dataset: &Dataset,
        stream: (&[[u32; 2]], &Events),
        features: bool,
    ) -> Result<()> {
        let (nodes, events) = Self::tables(dataset, stream, features)?;
        nodes.write_parquet(&folder.join(NODES_FILE))?;
        if let Some(sparse) = sparse_features(dataset).filter(|_| features) {
            entries_table(sparse).write_parquet(&folder.join(ENTRIES_FILE))?;
        }
        OutputTable::write_parts(&folder.join(EVENTS_FILE), events)
    }

    /// The names and bytes of the files that [`save`](Self::save) writes.
    pub fn to_files(
        dataset: &Dataset,
        stream: (&[[u32; 2]], &Events),
        features: bool,
    ) -> Result<Vec<(String, Vec<u8>)>> {
        let (nodes, events) = Self::tables(dataset, stream, features)?;
        let nodes = OutputTable::parquet_bytes(NODES_FILE.as_ref(), std::iter::once(Ok(nodes)))?;
        let events = OutputTable::parquet_bytes(EVENTS_FILE.as_ref(), events)?;
        let mut files = vec![(NODES_FILE.into(), nodes), (EVENTS_FILE.into(), events)];
        if let Some(sparse) = sparse_features(dataset).filter(|_| features) {
            let table = std::iter::once(Ok(entries_table(sparse)));
            files.push((ENTRIES_FILE.into(), OutputTable::parquet_bytes(ENTRIES_FILE.as_ref(), table)?));
        }
        Ok(files)
    }

    /// The table of the nodes, and the parts of the table of the events.
    fn tables<'a>(
        dataset: &'a Dataset,
        (ends, events): (&'a [[u32; 2]], &'a Events),
        features: bool,
    ) -> Result<(OutputTable, impl Iterator<Item = Result<OutputTable>> + 'a)> {
        let (mut nodes, all) = (dataset.id_table(Level::Nodes)?, dataset.features.clone());
        if features && sparse_features(dataset).is_none() {
            nodes = nodes.completed_by(move |table, rows| {
                let mut values = vec![0.0; rows.len() * all.width()];
                all.gather(&Vec::from_iter(rows.start as u32..rows.end as u32), &mut values);
                table.with_lists("features", values, all.width(), None)
            });
        }
        let size = SAVED_CELLS.div_ceil(4 + dataset.edge_features.as_ref().map_or(0, |it| it.width));
        let part = move |first: usize| {
            let rows = first..ends.len().min(first + size);
            let end = |side: usize| ends[rows.clone()].iter().map(|ends| ends[side]).collect();
            let table = (OutputTable::default().with_counts("src", end(0)).with_counts("dst", end(1)))
                .with("time", Arc::new(Float64Array::from(events.times[rows.clone()].to_vec())))
                .with_counts("earlier", events.earlier[rows.clone()].to_vec());
            let Some(DenseMatrix { values, width, .. }) = &dataset.edge_features else { return Ok(table) };
            table.with_lists("features", values[rows.start * width..rows.end * width].to_vec(), *width, None)
        };
        Ok((nodes, (0..ends.len().max(1)).step_by(size).map(part)))
    }

    /// Reads the folder that [`save`](Self::save) wrote.
    pub fn load(folder: &Path) -> Result<Self> {
        Self::of_tables(
            Table::require(folder, "nodes")?,
            Table::require(folder, "events")?,
            Table::find(folder, "features")?,
        )
    }

    /// Reads the files that [`to_files`](Self::to_files) returned. Errors name them as if they were in
    /// `folder`.
    pub fn from_files(read: &ReadFileFn, folder: &Path) -> Result<Self> {
        let open = |stem| Table::of_saved_file(stem, read, folder)?.ok_or_else(|| missing(folder, stem));
        Self::of_tables(open("nodes")?, open("events")?, Table::of_saved_file("features", read, folder)?)
    }

    fn of_tables(mut nodes: Table, table: Table, entries: Option<Table>) -> Result<Self> {
        nodes.spellings = Some(Spellings::Keep);
        let [sources, targets, earlier] =
            ["src", "dst", "earlier"].map(|name| numbers::<UInt32Type>(&table, name));
        let ends = Vec::from_iter(sources?.into_iter().zip(targets?).map(<[u32; 2]>::from));
        let events = Events {
            are_dates: false,
            times: numbers::<Float64Type>(&table, "time")?,
            earlier: earlier?,
            rows: Vec::new(),
        };
        let is_ordered = events.times.is_sorted()
            && events.earlier.is_sorted()
            && (0..).zip(&events.earlier).all(|(event, &earlier)| earlier <= event);
        if ends.is_empty()
            || !is_ordered
            || ends.as_flattened().iter().any(|&node| node as usize >= nodes.rows())
        {
            return Err(Error::file(&table.path, "it is damaged"));
        }
        Ok(Self {
            ids: Ids(nodes.column("id")?),
            id_types: nodes
                .has(TYPE_COLUMN)
                .then(|| Types::read(&OrderedTableView::unnamed(&nodes), TYPE_COLUMN))
                .transpose()?,
            features: match entries {
                Some(entries) => Some(read_entries(&entries, nodes.rows())?),
                None => features_of(&nodes)?.map(Features::Dense),
            },
            edge_features: features_of(&table)?,
            ends,
            events,
        })
    }

    pub fn nodes(&self) -> usize {
        self.ids.len()
    }

    pub fn events(&self) -> usize {
        self.ends.len()
    }

    /// Puts this history before the data set's events, and renumbers the data set's nodes to match, so its
    /// node table no longer lines up with them. Returns `None` unless the new events start no earlier than
    /// the history's last event, or start by repeating its last events.
    pub fn prepend_to(
        &self,
        dataset: &mut Dataset,
        (ends, own): (&[[u32; 2]], &Events),
    ) -> Result<Option<AppendedEvents>> {
        let (count, width) =
            (self.events(), |matrix: &Option<DenseMatrix>| matrix.as_ref().map_or(0, |it| it.width));
        let [found, trained] = [&dataset.edge_features, &self.edge_features].map(width);
        check_event_width(found, trained)?;
        let (places, mut new_nodes) =
            (dataset.node_names().places_in(&node_names(&self.ids, &self.id_types)), Vec::new());
        let number = |(node, place): (u32, &Option<u32>)| {
            place.unwrap_or_else(|| {
                new_nodes.push(node);
                (self.nodes() + new_nodes.len() - 1) as u32
            })
        };
        let numbers = Vec::from_iter((0..).zip(&places).map(number));
        let mut ends = Vec::from_iter(ends.iter().map(|ends| ends.map(|node| numbers[node as usize])));
        let (last, from) =
            (self.events.times[count - 1], self.events.times.partition_point(|&it| it < own.times[0]));
        let repeats = own.times.starts_with(&self.events.times[from..])
            && ends.starts_with(&self.ends[from..])
            && (dataset.edge_features.iter().zip(&self.edge_features))
                .all(|(own, past)| own.values.starts_with(&past.values[from * past.width..]));
        // `kept` counts the saved history's events that the new stream does not repeat.
        let kept = match from {
            0 if repeats => 0,
            _ if own.times[0] >= last => count,
            _ if repeats && from + own.len() > count => from,
            _ => return Ok(None),
        };
        let tie = self.events.earlier[..kept].last().filter(|_| self.events.times[kept - 1] == own.times[0]);
        let earlier = |&earlier: &u32| tie.copied().filter(|_| earlier == 0).unwrap_or(kept as u32 + earlier);
        dataset.events = Some(Events {
            are_dates: own.are_dates,
            times: [&self.events.times[..kept], &own.times].concat(),
            earlier: self.events.earlier[..kept]
                .iter()
                .copied()
                .chain(own.earlier.iter().map(earlier))
                .collect(),
            // The history's events are never written out, so their row numbers are placeholders.
            rows: [&vec![0; kept][..], &own.rows].concat(),
        });
        ends.splice(..0, self.ends[..kept].iter().copied());
        for (own, past) in dataset.edge_features.iter_mut().zip(&self.edge_features) {
            own.values.splice(..0, past.values[..kept * past.width].iter().copied());
            own.rows += kept;
        }
        self.renumber(dataset, &numbers, &new_nodes)?;
        Ok(Some(AppendedEvents { new_nodes, ends }))
    }

    /// The features of `rows` nodes: the data set's for those that it has, and else the saved ones.
    fn merged_features(&self, dataset: &Dataset, numbers: &[u32], rows: usize) -> Result<Features> {
        let width = dataset.features.width();
        let saved = self.features.as_ref().filter(|saved| match saved {
            Features::Dense(dense) => dense.width == width,
            Features::Sparse(sparse) => sparse.width <= width,
        });
        let mut sources = vec![None; rows];
        (0..self.nodes()).for_each(|node| sources[node] = saved.map(|saved| (saved, node)));
        numbers
            .iter()
            .enumerate()
            .for_each(|(node, &number)| sources[number as usize] = Some((&*dataset.features, node)));
        let (mut merged, mut entries) = (CsrMatrix::empty(width), Vec::new());
        for source in sources {
            if let Some((features, node)) = source {
                features.non_zeros_of(node, &mut entries);
                merged.extend_row(&entries, 0);
            }
            merged.offsets.push(merged.values.len());
        }
        let is_sparse =
            !dataset.transforms.encoded.is_empty() && is_held_sparse(rows, width, merged.values.len());
        let merged = Features::Sparse(merged);
        Ok(if is_sparse { merged } else { Features::Dense(merged.into_dense("the nodes' features")?) })
    }

    fn renumber(&self, dataset: &mut Dataset, numbers: &[u32], new_nodes: &[u32]) -> Result<()> {
        let rows = self.nodes() + new_nodes.len();
        dataset.features = Arc::new(self.merged_features(dataset, numbers, rows)?);
        dataset.adjacency = Arc::new(Adjacency::from_edges(rows, &[]));
        if let Some((own, past)) = dataset.id_types.as_mut().zip(self.id_types.as_ref()) {
            own.renumber(&past.names)
                .map_err(|name| Error::Invalid(format!("the run has seen no node of the type {name:?}")))?;
            own.of =
                past.of.iter().copied().chain(new_nodes.iter().map(|&node| own.of[node as usize])).collect();
        } else if dataset.id_types.is_some() || self.id_types.is_some() {
            return Err(Error::Invalid(
                "the nodes have types either here or in the run, but not in both".into(),
            ));
        }
        let added = Ids(take(&dataset.ids.0, new_nodes)?);
        let as_text = |_| {
            let names =
                [&self.ids, &added].into_iter().flat_map(|ids| (0..ids.len()).map(|row| ids.get(row)));
            Arc::new(LargeStringArray::from_iter_values(names.collect::<Vec<_>>())) as _
        };
        dataset.ids = Ids(arrow_select::concat::concat(&[&self.ids.0, &added.0]).unwrap_or_else(as_text));
        Ok(())
    }
}
