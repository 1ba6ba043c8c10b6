//! The splits of OGB's link tasks. `raw` has the training edges; pickles have the others, and fixed negatives.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{Int64Array, StringArray};
use arrow_schema::DataType;

use super::{Relation, SETS, SPLIT_DICT, edge_column};
use crate::error::Result;
use crate::import::array::{FileArray, MAX_WIDTH};
use crate::import::budget::MemoryReservation;
use crate::import::column::{LazyColumn, SplitSet, TablePart};
use crate::import::files::SourceFiles;
use crate::import::job::ImportJob;
use crate::import::pickle::{Pickle, PickleObjectId};
use crate::table::write::lists;

/// The edges of one set of a split. The arrays' data lie in files, which outlast the pickle.
pub struct SplitEdges {
    set: SplitSet,
    ends: [FileArray; 2],
    /// The edges' `weight`, `year` and `relation` arrays, where present.
    data: Vec<(&'static str, FileArray)>,
    /// The negative pairs against which every edge is ranked.
    negatives: Option<FileArray>,
    /// For each edge, nodes to put in place of its source, and of its target.
    candidates: [Option<FileArray>; 2],
    /// The distinct names of the sources' types and the targets', with each edge's place among them.
    types: Option<(Vec<String>, [Vec<u32>; 2], MemoryReservation)>,
}

/// Opens the held-out edges of a link task, or gives `None` if `split` lists nodes or graphs.
pub fn open(split: &SourceFiles, job: &ImportJob) -> Result<Option<Vec<SplitEdges>>> {
    if let Some(path) = split.find(SPLIT_DICT) {
        let pickle = Pickle::open_torch(&path, job)?;
        let train = pickle.require(pickle.root, "train")?;
        if !["edge", "source_node", "head"].iter().any(|key| matches!(pickle.find(train, key), Ok(Some(_)))) {
            return Ok(None);
        }
        return SETS
            .iter()
            .map(|&(set, name)| {
                SplitEdges::read(set, &pickle, pickle.require(pickle.root, name)?, job).map(Some)
            })
            .collect();
    }
    if split.find("train.pt").is_none() {
        return Ok(None);
    }
    let read = |&(set, name): &(SplitSet, &str)| {
        let pickle = Pickle::open_torch(&split.require(&format!("{name}.pt"))?, job)?;
        SplitEdges::read(set, &pickle, pickle.root, job).map(Some)
    };
    SETS.iter().map(read).collect()
}

impl SplitEdges {
    fn read(set: SplitSet, pickle: &Pickle, dictionary: PickleObjectId, job: &ImportJob) -> Result<Self> {
        let find = |keys: &[&str]| -> Result<Option<FileArray>> {
            let found = keys.iter().map(|key| pickle.find(dictionary, key)).find_map(Result::transpose);
            found.map(|id| pickle.array(id?, job)).transpose()
        };
        let ends =
            match (find(&["edge"])?, find(&["source_node", "head"])?, find(&["target_node", "tail"])?) {
                (Some(pairs), ..) => pairs.with_width(2).map(|pairs| [pairs.column(0), pairs.column(1)])?,
                (_, Some(sources), Some(targets)) => {
                    [sources.clone().with_width(1)?, targets.with_width(1)?.with_rows(sources.rows, "edges")?]
                }
                _ => {
                    return Err(pickle
                        .error("expected `edge`, `source_node` and `target_node`, or `head` and `tail`"));
                }
            };
        let each_edge =
            |keys: &[&str]| find(keys)?.map(|array| array.with_rows(ends[0].rows, "edges")).transpose();
        let mut data = Vec::new();
        for name in ["weight", "year", "relation"] {
            data.extend(each_edge(&[name])?.map(|array| (name, array)));
        }
        let types = match (pickle.find(dictionary, "head_type")?, pickle.find(dictionary, "tail_type")?) {
            (Some(heads), Some(tails)) if set != SplitSet::Train => {
                let (hold, mut names) = (job.budget.hold(16 * ends[0].rows, "the edges' types")?, Vec::new());
                let mut places = std::collections::BTreeMap::new();
                let mut place = |name: String| {
                    *places.entry(name).or_insert_with_key(|name| {
                        names.push(name.clone());
                        names.len() as u32 - 1
                    })
                };
                let ends =
                    [pickle.map_texts(heads, job, &mut place)?, pickle.map_texts(tails, job, &mut place)?];
                Some((names, ends, hold))
            }
            _ => None,
        };
        let candidates = [each_edge(&["head_neg"])?, each_edge(&["tail_neg", "target_node_neg"])?];
        Ok(Self { set, negatives: find(&["edge_neg"])?, candidates, ends, data, types })
    }

    /// The relation of each edge in `rows`, which must agree with the node types that the pickle gives.
    fn relations<'a>(&self, rows: Range<usize>, relations: &'a [Relation]) -> Result<Vec<&'a Relation>> {
        if let [only] = relations {
            return Ok(vec![only; rows.len()]);
        }
        let numbers = self.data.iter().find(|(name, _)| *name == "relation");
        let numbers =
            numbers.ok_or_else(|| self.ends[0].error("the split does not give each edge's `relation`"))?;
        let numbers = numbers.1.clone().with_width(1)?;
        let relation = |(row, number)| {
            let fits = |relation: &&Relation| {
                let has_type = |end: usize| {
                    let Some((names, ends, _)) = &self.types else { return true };
                    ends[end].get(row).is_some_and(|&place| names[place as usize] == relation.end_names[end])
                };
                relation.number == Some(number) && has_type(0) && has_type(1)
            };
            relations
                .iter()
                .find(fits)
                .ok_or_else(|| numbers.row_error(row, format!("no relation {number} joins these types")))
        };
        rows.clone().zip(numbers.integers(rows)?).map(relation).collect()
    }

    /// Reads node numbers that count from 0 within the type of each edge's source or target.
    fn nodes(
        &self,
        array: &FileArray,
        end: usize,
        rows: Range<usize>,
        relations: &[Relation],
    ) -> Result<Vec<i64>> {
        let mut nodes = array.integers(rows.clone())?;
        for ((row, relation), nodes) in
            rows.clone().zip(self.relations(rows, relations)?).zip(nodes.chunks_mut(array.width))
        {
            let range = &relation.ends[end];
            for node in nodes {
                if !(0..range.len() as i64).contains(node) {
                    return Err(
                        array.row_error(row, format!("{node} is not among the {} nodes", range.len()))
                    );
                }
                *node += range.start as i64;
            }
        }
        Ok(nodes)
    }

    fn part<'a>(&'a self, relations: &'a [Relation]) -> Result<TablePart<'a>> {
        let end = |name, end| {
            LazyColumn::integers(name, move |rows| self.nodes(&self.ends[end], end, rows, relations))
        };
        let (rows, is_typed) = (self.ends[0].rows, !relations[0].name.is_empty());
        let mut columns = vec![end("src", 0), end("dst", 1), LazyColumn::constant("split", self.set.name())];
        if is_typed {
            columns.push(LazyColumn::new("type", DataType::Utf8, move |rows| {
                let names = self.relations(rows, relations)?.into_iter().map(|relation| &relation.name);
                Ok(Arc::new(StringArray::from_iter_values(names)))
            }));
        }
        for (name, array) in self.data.iter().filter(|(name, _)| *name != "relation" || !is_typed) {
            columns.push(edge_column(name, array.clone(), rows)?);
        }
        Ok(TablePart { rows, columns })
    }
}

/// Adds the held-out edges to `parts`, which are those of `raw`, and writes the tables of negatives.
pub fn add<'a>(
    split: &'a [SplitEdges],
    parts: &mut Vec<TablePart<'a>>,
    relations: &'a [Relation],
    job: &ImportJob,
) -> Result<()> {
    let (stored, train) = (parts.iter().map(|part| part.rows).sum::<usize>(), split[0].ends[0].rows);
    // `raw` has the edges' features, so it is preferred.
    let raw_trains = stored == train;
    if raw_trains {
        parts
            .iter_mut()
            .for_each(|part| part.columns.insert(2, LazyColumn::constant("split", SplitSet::Train.name())));
    } else {
        job.note(format!(
            "`raw` has {stored} edges and the split trains on {train}, so the edges are the split's"
        ));
        parts.clear();
    }
    let (mut negatives, mut candidates) = (Vec::new(), Vec::new());
    for edges in split {
        if edges.set != SplitSet::Train || !raw_trains {
            parts.push(edges.part(relations)?);
        }
        if let (Some(pairs), [relation]) = (&edges.negatives, relations) {
            let pairs = pairs.clone().with_width(2)?;
            let end = |name, end: usize| {
                let nodes = &relation.ends[end];
                LazyColumn::endpoints(name, pairs.column(end), 0..nodes.len()).shifted(nodes.start)
            };
            let columns = vec![end("src", 0), end("dst", 1), LazyColumn::constant("split", edges.set.name())];
            negatives.push(TablePart { rows: pairs.rows, columns });
        }
        if edges.candidates.iter().any(Option::is_some) {
            let mut part = edges.part(relations)?;
            for (end, name) in ["src_negatives", "dst_negatives"].into_iter().enumerate() {
                let Some(array) = &edges.candidates[end] else { continue };
                if !(1..=MAX_WIDTH).contains(&array.width) {
                    return Err(array.error(format!("an edge must have 1 to {MAX_WIDTH} negatives")));
                }
                let data_type = DataType::new_fixed_size_list(DataType::Int64, array.width as i32, true);
                part.columns.push(LazyColumn::new(name, data_type, move |rows| {
                    Ok(lists(
                        Arc::new(Int64Array::from(edges.nodes(array, end, rows, relations)?)),
                        array.width,
                    ))
                }));
            }
            candidates.push(part);
        }
    }
    let tables = [("negatives", negatives), ("candidates", candidates)];
    tables
        .iter()
        .filter(|(_, parts)| !parts.is_empty())
        .try_for_each(|(name, parts)| job.write_table(name, parts))
}
