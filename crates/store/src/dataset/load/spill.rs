//! Decides which tables of a data set stay on disk, and puts them there.

use std::cell::OnceCell;
use std::fs::File;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::features::{normalized, one_hot};
use super::node_tables::NodeIndex;
use super::{OpenTables, ReadOptions, StructuralFeatures};
use crate::cache::{Cacheable, DerivedCache};
use crate::disk::edges::{CoalesceOptions, EdgeSorter};
use crate::disk::{BitSet, DiskTables, RowFile, StoredEdges, Topology, bytes_of};
use crate::error::{Error, Result};
use crate::features::reader::{MatrixReader, is_held_sparse};
use crate::features::{DenseMatrix, Features, TransformSource, Transforms};
use crate::graph::Adjacency;
use crate::hash::ContentHasher;
use crate::machine;
use crate::table::Table;

/// The most bytes that loading holds for each node: its id, offset and label, and the work on them.
const NODE_BYTES: u64 = 48;
/// The most bytes that loading holds for an edge in memory, and for a non-zero value of sparse features.
const EDGE_BYTES: u64 = 16;
const ENTRY_BYTES: u64 = 16;
/// Data below this size is loaded even if it exceeds the budget, so that the planner can refuse the run with
/// its full estimate.
const HARMLESS_BYTES: u64 = 256 << 20;
/// Deeper folders of parts are not followed.
const MAX_DEPTH: usize = 32;

/// Lets a data set's features and edges stay on disk.
#[derive(Clone, Debug, PartialEq)]
pub struct SpillOptions {
    pub cache: DerivedCache,
    /// The memory budget of the whole run, in bytes.
    pub memory: Option<u64>,
    pub when: SpillWhen,
    /// Part of the cache's keys. It must cover all that decides how the tables are read or generated.
    pub origin: String,
}

/// When features and edges go to disk.
#[derive(Clone, Debug, PartialEq)]
pub enum SpillWhen {
    Always,
    /// Data goes to disk only if the tables alone would take most of the budget.
    Needed,
    /// The run cannot use tables on disk. The text tells the user what to change so that it can.
    Never(&'static str),
}

/// Feeds a generated graph's edges to the sorter on disk, so that no table need hold them.
pub(crate) type GeneratedEdgeSink<'a> = &'a dyn Fn(&mut EdgeSorter) -> Result<()>;

fn mebibytes(bytes: u64) -> String {
    format!("{} MiB", bytes.div_ceil(1 << 20))
}

impl SpillOptions {
    fn budget(&self) -> u64 {
        self.memory.unwrap_or(u64::MAX)
    }

    /// Fails before loading if data that must be in memory exceeds both the budget and `HARMLESS_BYTES`.
    pub(super) fn allow(&self, what: &str, bytes: u64, remedy: &str) -> Result<()> {
        if bytes <= self.budget().max(HARMLESS_BYTES) {
            return Ok(());
        }
        let (needed, budget) = (mebibytes(bytes), mebibytes(self.budget()));
        Err(Error::Invalid(format!("{what} take about {needed}, but `run.memory` is {budget}; {remedy}")))
    }

    /// Whether dense features of this shape, and so many edges, would take most of the budget.
    fn is_crowded(&self, rows: usize, width: usize, edges: usize) -> bool {
        4 * rows as u64 * width as u64 + edges as u64 * EDGE_BYTES > self.budget() / 4 * 3
    }

    /// Whether features of this shape go to disk, given `edges` edges in memory. It assumes that the features
    /// are of a kind that can be stored there.
    pub(super) fn sends_features_to_disk(&self, rows: usize, width: usize, edges: usize) -> bool {
        match self.when {
            SpillWhen::Always => true,
            SpillWhen::Needed => self.is_crowded(rows, width, edges),
            SpillWhen::Never(_) => false,
        }
    }

    pub(crate) fn allow_nodes(&self, nodes: usize) -> Result<()> {
        let what = format!("the ids, offsets and labels of {nodes} nodes stay in memory and");
        self.allow(&what, nodes as u64 * NODE_BYTES, "raise the budget")
    }

    /// Whether this many rows of an edge table go to disk. Fails if they can be neither there nor in memory.
    pub(crate) fn takes_edges(&self, rows: u64, is_collection: bool, options: &ReadOptions) -> Result<bool> {
        let bytes = rows * EDGE_BYTES * (1 + u64::from(options.undirected));
        let has_data = options.edge_weights || options.edge_features || options.edge_types;
        let obstacle = match self.when {
            SpillWhen::Never(remedy) => remedy,
            _ if has_data => "edges with weights, features or types cannot stay on disk",
            _ if options.kind.keeps_edge_table() => "a task on edges holds them in memory",
            _ if is_collection => "a collection's edges cannot stay on disk",
            SpillWhen::Always => return Ok(bytes > self.budget() / 4),
            SpillWhen::Needed => return Ok(bytes > self.budget() / 4 * 3),
        };
        self.allow("the edges", bytes / 2, obstacle).map(|()| false)
    }
}

/// Moves a data set's edges and features to disk while it is loaded.
pub(super) struct DiskSpiller<'a> {
    spill: &'a SpillOptions,
    options: &'a ReadOptions,
    /// The rows of the edge table that join the graph, if not all do.
    keep: Option<&'a [bool]>,
    /// The files of the node, edge and graph tables, and the hash of each once it is needed.
    files: [(Vec<PathBuf>, OnceCell<[u8; 32]>); 3],
    is_used: bool,
    features: Option<RowFile>,
    edges: Option<StoredEdges>,
}

impl<'a> DiskSpiller<'a> {
    pub fn new(
        tables: &OpenTables,
        options: &'a ReadOptions,
        keep: Option<&'a [bool]>,
    ) -> Result<Option<Self>> {
        let Some(spill) = &options.spill else { return Ok(None) };
        spill.allow_nodes(tables.nodes.rows())?;
        machine::stop_keeping_freed_memory();
        let files = [Some(&tables.nodes), Some(&tables.edges), tables.graphs.as_ref()]
            .map(|table| (table.map_or(Vec::new(), Table::paths), OnceCell::new()));
        let is_used = spill.when == SpillWhen::Always;
        Ok(Some(Self { spill, options, keep, files, is_used, features: None, edges: None }))
    }

    /// A cache key that covers the content of the first `tables` tables, and the settings.
    fn key(&self, tables: usize, settings: impl std::fmt::Debug) -> Result<[u8; 32]> {
        let mut hasher = ContentHasher::new("tables");
        hasher.raw(self.spill.origin.as_bytes()).raw(format!("{settings:?}").as_bytes());
        for (paths, known) in &self.files[..tables] {
            if known.get().is_none() {
                let mut contents = blake3::Hasher::new();
                for path in paths {
                    match self.options.tables.content_hash(path)? {
                        Some(hash) => _ = contents.update(&hash),
                        None => hash_files(path, MAX_DEPTH, &mut contents)?,
                    }
                }
                known.get_or_init(|| contents.finalize().into());
            }
            hasher.raw(known.get().map_or(&[], |hash| hash));
        }
        Ok(hasher.bytes())
    }

    fn key_of_all(&self) -> Result<[u8; 32]> {
        let keep =
            self.keep.map(|keep| ContentHasher::new("messages").each(keep, |&it| [u8::from(it)]).hex());
        self.key(3, (ReadOptions { spill: None, ..self.options.clone() }, keep))
    }

    /// Sorts the edges on disk, and gives their adjacency and the number of repeats. `None` if they are to be
    /// read in memory.
    pub fn edges(
        &mut self,
        table: &Table,
        index: &NodeIndex,
        nodes: usize,
        drawn: Option<GeneratedEdgeSink>,
    ) -> Result<Option<(Adjacency, usize)>> {
        let is_collection = !self.files[2].0.is_empty();
        if drawn.is_none() && !self.spill.takes_edges(table.rows() as u64, is_collection, self.options)? {
            return Ok(None);
        }
        self.is_used = true;
        machine::stop_keeping_freed_memory();
        let key = self.key(2, (self.options.undirected, self.options.merge_duplicates))?;
        let [of_sources, of_degrees] = ["edges", "degrees"].map(|kind| self.spill.cache.entry(kind, &[&key]));
        let (of_sources, of_degrees) = (of_sources?, of_degrees?);
        let found = of_sources.open().zip(of_degrees.open());
        if let Some(Ok(graph)) = found.map(|(sources, (degrees, _))| self.open_edges(sources, &degrees)) {
            return Ok(Some(graph));
        }

        let (scratch, &ReadOptions { undirected, merge_duplicates: merge, .. }) =
            (self.spill.cache.scratch()?, self.options);
        let tidying = match drawn {
            Some(_) => CoalesceOptions { as_sets: true, ..CoalesceOptions::default() },
            None => CoalesceOptions { merge, undirected, as_sets: false },
        };
        let mut sorter = EdgeSorter::new(nodes, tidying, &scratch)?;
        match drawn {
            Some(draw) => draw(&mut sorter)?,
            None => read_edges(table, index, &mut sorter)?,
        }
        let (memory, mut sources) = ((self.spill.budget() / 8).min(1 << 30) as usize, None);
        let (degrees, _) = of_degrees.write(8, |degrees| {
            sources = Some(of_sources.write(4, |sources| {
                let visit =
                    |list: &[u32]| degrees.push(&[list.len() as u64]).and_then(|()| sources.push(list));
                Ok((sorter.finish(&scratch, memory, visit)? as u64).to_le_bytes().to_vec())
            })?);
            Ok(Vec::new())
        })?;
        sources.map(|sources| self.open_edges(sources, &degrees)).transpose()
    }

    /// Opens the file of sorted edges. It reads every page, so that damage is found while the file can still
    /// be rebuilt.
    fn open_edges(
        &mut self,
        (sources, note): (RowFile, Vec<u8>),
        degrees: &RowFile,
    ) -> Result<(Adjacency, usize)> {
        let mut offsets = Vec::with_capacity(degrees.rows() + 1);
        offsets.push(0);
        degrees.scan(|_, degrees: &[u64]| {
            degrees.iter().for_each(|&degree| offsets.push(offsets[offsets.len() - 1] + degree as usize));
            Ok(())
        })?;
        let repeats = note.first_chunk().map_or(0, |&count| u64::from_le_bytes(count) as usize);
        if sources.bytes() as u64 <= self.spill.budget() / 16 {
            return Ok((Adjacency { offsets, sources: sources.read_all()? }, repeats));
        }
        let (graph, mut loops) =
            (Arc::new(Adjacency { offsets, sources: Vec::new() }), BitSet::new(degrees.rows()));
        let unsurveyed = StoredEdges { sources: sources.clone(), loops: Arc::new(BitSet::new(0)) };
        Topology::new(graph.clone(), unsurveyed).scan(|node, sources| {
            loops.extend(sources.contains(&node).then_some(node));
            Ok(())
        })?;
        self.edges = Some(StoredEdges { sources, loops: Arc::new(loops) });
        Ok((Arc::unwrap_or_clone(graph), repeats))
    }

    /// Writes the features to disk, and gives a matrix of their width without rows. `None` if they are to
    /// stay in memory.
    pub fn features(
        &mut self,
        readers: &[MatrixReader],
        transforms: &Transforms,
        graph: &Adjacency,
        is_reordered: bool,
    ) -> Result<Option<Features>> {
        let (options, budget, rows) = (self.options, self.spill.budget(), graph.nodes());
        let extra = options.structural.map(|structural| one_hot(structural, graph, None));
        let (reader, stored) = (&readers[0], readers.iter().map(MatrixReader::width).sum::<usize>());
        let width = stored + extra.as_ref().map_or(0, |extra| extra.width);
        let bytes = 4 * rows as u64 * width as u64;
        if stored == 0 || !(self.is_used || self.spill.is_crowded(rows, width, graph.edges())) {
            return Ok(None);
        }
        let is_fitted = matches!(options.encode, TransformSource::Fit { fill, scale, .. } if fill.is_some() || scale.is_some());
        let obstacle = match self.spill.when {
            SpillWhen::Never(remedy) => Some((1, remedy)),
            _ if is_fitted => Some((3, "features with `fill` or `scale` cannot stay on disk")),
            _ if readers.len() > 1 => Some((2, "the features of several node tables cannot stay on disk")),
            _ if is_reordered => Some((2, "sort the node table by graph, and they can stay on disk")),
            _ => None,
        };
        if obstacle.is_some_and(|(copies, _)| copies * bytes <= budget.max(HARMLESS_BYTES)) {
            return Ok(None);
        }
        let entry = obstacle.is_none().then(|| {
            let key = match options.structural {
                Some(StructuralFeatures::Degree) => self.key_of_all()?,
                structural => self.key(1, (transforms, structural, options.normalize, options.spellings))?,
            };
            self.spill.cache.entry("features", &[&key])
        });
        let entry = entry.transpose()?;
        let mut file = entry.as_ref().and_then(|entry| entry.open()).map(|(file, _)| file);
        if file.is_none() {
            let most_entries = (budget.max(HARMLESS_BYTES / 4) / ENTRY_BYTES) as usize;
            // The features of several node tables form a block-diagonal matrix, which is usually sparse.
            if readers.len() > 1
                && 2 * readers.iter().map(|it| 4 * (it.rows() * it.width()) as u64).sum::<u64>() <= budget
                || readers.len() == 1 && reader.is_sparse_within(extra.as_ref(), most_entries)?
            {
                return Ok(None);
            }
            if let Some((copies, remedy)) = obstacle {
                self.spill.allow("the features", copies * bytes, remedy)?;
            }
        }
        if let (Some(entry), None) = (entry, &file) {
            machine::stop_keeping_freed_memory();
            let ((mut draft, partial), non_zeros) = (entry.begin()?, AtomicUsize::new(0));
            reader.blocks(extra.as_ref(), |first, block| {
                let mut block = Features::Dense(block);
                non_zeros.fetch_add(block.non_zeros(), Relaxed);
                if transforms.changes_values() {
                    block = transforms.apply(&block)?;
                }
                let Features::Dense(block) = normalized(block, options.normalize) else {
                    unreachable!("transforms leave dense rows dense");
                };
                draft.write_unchecked(4 * first * width, bytes_of(&block.values))
            })?;
            let non_zeros = non_zeros.into_inner();
            if is_held_sparse(rows, width, non_zeros) {
                return Err(Error::Invalid(format!(
                    "sparse features stay in memory, and loading these takes about {}, but `run.memory` is {}",
                    mebibytes(non_zeros as u64 * ENTRY_BYTES),
                    mebibytes(budget)
                )));
            }
            draft.check_all(bytes as usize)?;
            file = Some(entry.commit(draft, partial, [rows, 4 * width], &[])?);
        }
        (self.is_used, self.features) = (true, file);
        Ok(Some(Features::Dense(DenseMatrix { rows: 0, width, values: Vec::new() })))
    }

    pub fn on_disk(&self) -> Result<Option<DiskTables>> {
        if !self.is_used {
            return Ok(None);
        }
        machine::stop_keeping_freed_memory();
        machine::os::release_memory();
        let (features, edges) = (self.features.clone(), self.edges.clone());
        Ok(Some(DiskTables { features, edges, scratch: self.spill.cache.scratch()? }))
    }

    /// Returns the data set's hash. It is cached if features or edges are on disk, since computing it reads
    /// them.
    pub fn hash(&self, compute: impl FnOnce() -> Result<String>) -> Result<String> {
        if self.features.is_none() && self.edges.is_none() {
            return compute();
        }
        Ok(self.spill.cache.get_or_compute(&[&self.key_of_all()?], || compute().map(DataHash))?.0)
    }
}

/// A data set's hash as the cache holds it.
struct DataHash(String);

impl Cacheable for DataHash {
    const KIND: &'static str = "hashes";
    const VERSION: u32 = 1;

    fn encode(&self) -> Vec<u8> {
        self.0.clone().into_bytes()
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        String::from_utf8(bytes.to_vec()).ok().map(Self)
    }
}

fn read_edges(table: &Table, index: &NodeIndex, sorter: &mut EdgeSorter) -> Result<()> {
    let columns = [table.position("src")?, table.position("dst")?];
    (0..table.pieces.len()).try_for_each(|piece| {
        table.scan(piece, &columns, 2, |batch| {
            let [mut sources, mut destinations] = [(); 2].map(|()| vec![0; batch.rows.len()]);
            index.resolve(table, "dst", batch.rows.start, &batch.columns[1], &mut destinations)?;
            index.resolve(table, "src", batch.rows.start, &batch.columns[0], &mut sources)?;
            sorter.push(&Vec::from_iter(sources.into_iter().zip(destinations).map(Into::into)))?;
            Ok(ControlFlow::Continue(()))
        })
    })
}

/// Hashes a file, or all the files under a folder. A generated table has no file at its path.
fn hash_files(path: &Path, depth: usize, hasher: &mut blake3::Hasher) -> Result<()> {
    if path.is_file() {
        let before = hasher.count();
        hasher.update_reader(File::open(path).map_err(Error::io(path))?).map_err(Error::io(path))?;
        hasher.update(&(hasher.count() - before).to_le_bytes());
    } else if path.is_dir() && depth > 0 {
        let entries =
            path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect());
        let mut names: Vec<_> = entries.map_err(Error::io(path))?;
        names.sort_unstable();
        for name in names {
            hasher.update(name.as_encoded_bytes()).update(&[0]);
            hash_files(&path.join(name), depth - 1, hasher)?;
        }
    }
    Ok(())
}
