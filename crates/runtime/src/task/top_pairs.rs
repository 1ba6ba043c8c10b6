//! Collects ranked pairs for an output table. A long list spills to disk.

use gnnc_store::disk::SequentialWriter;
use gnnc_store::{ClassNames, OutputTable, Pair, TYPE_COLUMN};
use rustc_hash::FxHashMap;

use crate::error::{Error, Result};
use crate::graph::GraphStore;

/// The head, the tail, the relation, the rank and the bits of the score.
type RankedPair = [u32; 5];

/// The number of rows that are read back at once.
const BLOCK_ROWS: usize = 1 << 14;

pub(crate) struct TopPairs<'a> {
    store: &'a GraphStore,
    held: Vec<RankedPair>,
    spool: Option<SequentialWriter>,
}

impl<'a> TopPairs<'a> {
    pub fn new(store: &'a GraphStore) -> Self {
        Self { store, held: Vec::new(), spool: None }
    }

    /// Adds the pairs of one search with their scores, the best first.
    pub fn extend(&mut self, ranked: impl IntoIterator<Item = (Pair, f32)>) -> Result {
        let row = |(rank, (pair, score)): (u32, (Pair, f32))| {
            [pair.head, pair.tail, pair.relation, rank, score.to_bits()]
        };
        self.held.extend((1..).zip(ranked).map(row));
        if !self.store.workspace.holds(self.held.as_flattened().len()) {
            let fresh = || self.store.workspace.scratch.spool(size_of::<RankedPair>());
            let mut spool = self.spool.take().map_or_else(fresh, Ok)?;
            spool.push(&self.held)?;
            self.held.clear();
            self.spool = Some(spool);
        }
        Ok(())
    }

    /// A table of the pairs and their `rank`. `with_scores` adds the last column to each block of rows.
    pub fn into_table(
        self,
        relations: Option<&ClassNames>,
        with_scores: impl Fn(OutputTable, Vec<f32>) -> OutputTable + Send + Sync + 'static,
    ) -> Result<OutputTable> {
        let (nodes, held) = (self.store.dataset.pair_namer()?, self.held);
        let relations = relations.map(|names| OutputTable::default().with_names(TYPE_COLUMN, names));
        let file = self.spool.map(SequentialWriter::finish).transpose()?;
        // The rows on disk come first.
        let stored = file.as_ref().map_or(0, |file| file.rows().div_ceil(BLOCK_ROWS));
        Ok(OutputTable::of_parts(stored + held.len().div_ceil(BLOCK_ROWS), move |part| {
            let rows: Vec<RankedPair> = match file.as_ref().filter(|_| part < stored) {
                Some(file) => file.read(part * BLOCK_ROWS..file.rows().min((part + 1) * BLOCK_ROWS))?,
                None => held.chunks(BLOCK_ROWS).nth(part - stored).unwrap_or_default().to_vec(),
            };
            let column = |at: usize| rows.iter().map(move |row| row[at]);
            let pairs =
                Vec::from_iter(rows.iter().map(|&[head, tail, relation, ..]| Pair { head, tail, relation }));
            let types = relations.as_ref().map(|names| names.select(&Vec::from_iter(column(2))));
            let table = nodes
                .table(&pairs)
                .beside(types.unwrap_or_default())
                .with_counts("rank", column(3).collect());
            Ok(with_scores(table, column(4).map(f32::from_bits).collect()))
        }))
    }
}

/// Adds the scores as they are.
pub(crate) fn with_scores(table: OutputTable, scores: Vec<f32>) -> OutputTable {
    table.with_numbers("score", scores)
}

/// The maximum number of pairs that one call scores.
const MAX_SCORES: u64 = 1 << 35;

pub(crate) fn check_searches(searches: usize, nodes: usize) -> Result {
    if searches as u64 * nodes as u64 > MAX_SCORES {
        let size = format!("{searches} searches of {nodes} nodes are past the limit of {MAX_SCORES} scores");
        return Err(Error::Call(format!("{size}; name some nodes with `--from`")));
    }
    Ok(())
}

/// The indices of the `top` highest scores within the range `among`, the best first.
pub(crate) fn best_places(scores: &[f32], among: std::ops::Range<usize>, top: usize) -> Vec<usize> {
    let mut places = Vec::from_iter(among);
    let better = |a: &usize, b: &usize| scores[*b].total_cmp(&scores[*a]).then(a.cmp(b));
    if top < places.len() {
        places.select_nth_unstable_by(top, better);
        places.truncate(top);
    }
    places.sort_unstable_by(better);
    places
}

/// Finds nodes by their ids. An id needs a `type:` prefix only if several node types have it.
pub(crate) fn find_nodes(store: &GraphStore, ids: &[String]) -> Result<Vec<u32>> {
    find_nodes_among(store, ids, "", |_| true)
}

/// Like [`find_nodes`], among the nodes that `is_wanted`. `which` says in an error what those are.
pub(crate) fn find_nodes_among(
    store: &GraphStore,
    ids: &[String],
    which: &str,
    is_wanted: impl Fn(u32) -> bool,
) -> Result<Vec<u32>> {
    let (names, bare) = (store.dataset.node_names(), &store.dataset.ids);
    let mut found: FxHashMap<&str, Vec<u32>> = ids.iter().map(|id| (id.as_str(), Vec::new())).collect();
    for node in (0..names.len()).filter(|&node| is_wanted(node as u32)) {
        let (name, id) = (names.get(node), bare.get(node));
        for spelling in [Some(&name), Some(&id).filter(|id| **id != name)].into_iter().flatten() {
            found.get_mut(spelling.as_str()).into_iter().for_each(|nodes| nodes.push(node as u32));
        }
    }
    let only = |id: &String| match found[id.as_str()][..] {
        [node] => Ok(node),
        [] => Err(Error::Call(format!("there is no node {id:?}{which}"))),
        [one, other, ..] => {
            let [one, other] = [one, other].map(|node| names.get(node as usize));
            Err(Error::Call(format!("{id:?} is an id of several types; write {one:?} or {other:?}")))
        }
    };
    ids.iter().map(only).collect()
}
