//! Writes the kernel that samples a batch, and lays out the arrays that it fills.

use std::collections::BTreeMap;

use gnnc_ir::{Catalog, MapId, SetId};

use crate::batch::contents;
use crate::cuda::MAX_ROWS;
use crate::cuda::api::bytes_of;
use crate::cuda::source::{BatchArray, InputPart};
use crate::cuda::transfer::{ALIGNMENT, HostArray};
use crate::{Error, NeighborSampling, SampledMap, SampledSet};

const WORD: usize = size_of::<u32>();

/// The sampling kernel, with the layout of one batch's slot of memory and of its counts. Places are in words.
pub struct SamplingKernel<'a> {
    pub source: String,
    /// The graph and the tables to look rows up in, which go to the device once, in one slab.
    pub tables: Vec<HostArray<'a>>,
    pub slot_words: usize,
    /// Where each array is in a slot. `None` stands for a list that sends each row to itself.
    pub arrays: BTreeMap<BatchArray, Option<usize>>,
    /// The counts begin with the number of nodes, and of the edges that were drawn.
    pub count_words: usize,
    /// Where each set's row count is among the counts.
    pub rows: BTreeMap<SetId, usize>,
    /// Where each map's number of non-empty groups is among the counts. Its largest group's size follows.
    pub groups: BTreeMap<MapId, usize>,
}

/// The rows of a sampled set: the C variable with their count, the most there can be, and their arrays.
#[derive(Clone)]
struct Rows {
    count: String,
    most: usize,
    ids: usize,
    /// For edges: the offsets by target, the sources and the targets.
    ends: Option<[usize; 3]>,
}

struct Writer<'a> {
    kernel: SamplingKernel<'a>,
    sampling: &'a NeighborSampling,
    catalog: &'a Catalog,
    sets: BTreeMap<SampledSet, Rows>,
    table_words: usize,
}

/// The words of one batch's request: the hops' keys, the number of seeds, and the seeds.
pub fn request_words(sampling: &NeighborSampling) -> usize {
    (2 * sampling.fanouts.len() + 1 + sampling.most_seeds).next_multiple_of(2)
}

fn unsupported() -> Error {
    Error::Batch("the sampler does not describe a map or an input of its sets".into())
}

impl<'a> SamplingKernel<'a> {
    /// Returns `None` if the graph or a batch could outgrow 32-bit indices.
    pub fn of(catalog: &'a Catalog, sampling: &'a NeighborSampling) -> Result<Option<Self>, Error> {
        let (source, tables, arrays, rows, groups) = Default::default();
        let kernel = Self { source, tables, slot_words: 0, arrays, count_words: 2, rows, groups };
        let mut writer = Writer { kernel, sampling, catalog, sets: BTreeMap::new(), table_words: 0 };
        if contents(&sampling.sources).len().max(writer.graph_nodes()) > MAX_ROWS {
            return Ok(None);
        }
        writer.hops();
        writer.sets()?;
        writer.maps()?;
        writer.inputs()?;
        let Self { source: body, slot_words, count_words, .. } = &writer.kernel;
        writer.kernel.source = format!(
            "{}\nextern \"C\" __global__ void __launch_bounds__(THREADS) \
             sample(const u32* tables, const u32* request, u32* slot, u32* counts) {{\n    \
             request += (u64)blockIdx.x * {};\n    \
             slot += (u64)blockIdx.x * {slot_words};\n    \
             counts += blockIdx.x * {count_words};\n{body}}}\n",
            include_str!("prelude.cu"),
            request_words(sampling),
        );
        Ok(Some(writer.kernel).filter(|kernel| kernel.slot_words <= MAX_ROWS))
    }

    pub fn table_bytes(&self) -> usize {
        self.tables.iter().map(HostArray::padded_len).sum()
    }
}

impl<'a> Writer<'a> {
    fn line(&mut self, line: String) {
        self.kernel.source.extend(["    ", &line, "\n"]);
    }

    fn graph_nodes(&self) -> usize {
        contents(&self.sampling.offsets).len() - 1
    }

    fn array(&mut self, words: usize) -> usize {
        let start = self.kernel.slot_words;
        self.kernel.slot_words += words.clamp(1, MAX_ROWS + 1).next_multiple_of(ALIGNMENT / WORD);
        start
    }

    fn counts(&mut self, words: usize) -> usize {
        self.kernel.count_words += words;
        self.kernel.count_words - words
    }

    /// Adds a table, and returns its C expression.
    fn table(&mut self, table: HostArray<'a>) -> String {
        let start = self.table_words;
        self.table_words += table.padded_len() / WORD;
        self.kernel.tables.push(table);
        format!("tables + {start}")
    }

    /// Makes room for the edges into at most `nodes` nodes, and declares them as the C variable `name`.
    fn edges(&mut self, name: &str, nodes: usize, most: usize) -> Rows {
        let [offsets, sources, targets, ids] = [nodes + 1, most, most, most].map(|words| self.array(words));
        self.line(format!(
            "const Edges {name}{{slot + {offsets}, slot + {sources}, slot + {targets}, slot + {ids}}};"
        ));
        Rows { count: format!("{name}_count"), most, ids, ends: Some([offsets, sources, targets]) }
    }

    /// The most nodes of each hop, and the most edges into each but the last.
    fn bounds(&self) -> (Vec<usize>, Vec<usize>) {
        let NeighborSampling { offsets, sources, fanouts, replace, most_seeds, .. } = self.sampling;
        let degree = contents(offsets).windows(2).map(|ends| ends[1] - ends[0]).max().unwrap_or(0);
        let (mut nodes, mut edges) = (vec![*most_seeds], Vec::new());
        for (hop, fanout) in fanouts.iter().enumerate() {
            edges.push(match fanout.map(|fanout| fanout as usize) {
                Some(fanout) if *replace => nodes[hop] * fanout,
                fanout => (nodes[hop] * fanout.unwrap_or(degree).min(degree)).min(contents(sources).len()),
            });
            nodes.push((nodes[hop] + edges[hop]).min(self.graph_nodes()).max(nodes[hop]));
        }
        (nodes, edges)
    }

    fn hops(&mut self) {
        let (sampling, (most_nodes, most_edges)) = (self.sampling, self.bounds());
        let (hops, all_nodes) = (sampling.fanouts.len(), self.graph_nodes());
        let offsets = self.table(HostArray::offsets(contents(&sampling.offsets)));
        let sources = self.table(HostArray::Bytes(bytes_of(contents(&sampling.sources))));
        self.line(format!("const Graph graph{{{offsets}, {sources}}};"));
        let (ids, hashed) = (self.array(most_nodes[hops]), (2 * most_nodes[hops]).next_power_of_two());
        let (keys, size) = match all_nodes <= 2 * hashed {
            true => ("nullptr".into(), all_nodes),
            false => (format!("slot + {}", self.array(hashed)), hashed),
        };
        let numbers = self.array(size);
        self.line(format!("const Numbering numbering{{{keys}, slot + {numbers}, {size}}};"));
        self.line(format!("u32* const nodes = slot + {ids};"));
        self.line(format!("const u32 nodes0 = request[{}];", 2 * hops));
        self.line(format!("number_seeds(numbering, nodes, request + {}, nodes0);", 2 * hops + 1));
        for (hop, &most) in most_nodes.iter().enumerate() {
            self.sets
                .insert(SampledSet::Nodes(hop), Rows { count: format!("nodes{hop}"), most, ids, ends: None });
        }
        for (hop, fanout) in sampling.fanouts.iter().enumerate() {
            let (name, next) = (format!("edges{hop}"), hop + 1);
            let edges = self.edges(&name, most_nodes[hop], most_edges[hop]);
            let (replace, count) = (sampling.replace && fanout.is_some(), &edges.count);
            let (fanout, key) = (fanout.unwrap_or(u32::MAX), format!("((const u64*)request)[{hop}]"));
            self.line(format!(
                "const u32 {count} = draw(graph, nodes, nodes{hop}, {fanout}u, {replace}, {key}, {name});"
            ));
            self.line(format!(
                "const u32 nodes{next} = relabel(graph, numbering, nodes, nodes{hop}, {count}, {name});"
            ));
            self.sets.insert(SampledSet::Edges { hop, loops: false }, edges);
            if sampling.sets.values().any(|&set| set == SampledSet::Edges { hop, loops: true }) {
                let (looped, first_id) = (format!("looped{hop}"), contents(&sampling.sources).len());
                let edges = self.edges(&looped, most_nodes[hop], most_edges[hop] + most_nodes[hop]);
                let count = &edges.count;
                self.line(format!(
                    "const u32 {count} = add_loops({name}, nodes, nodes{hop}, {first_id}, {looped});"
                ));
                self.sets.insert(SampledSet::Edges { hop, loops: true }, edges);
            }
        }
        let edges = String::from_iter((0..hops).map(|hop| format!(" + edges{hop}_count")));
        self.line(format!("if (threadIdx.x == 0) counts[0] = nodes{hops}, counts[1] = 0{edges};"));
    }

    fn rows_of(&self, set: SetId) -> Option<Rows> {
        self.sets.get(self.sampling.sets.get(&set)?).cloned()
    }

    fn sets(&mut self) -> Result<(), Error> {
        for &set in self.sampling.sets.keys() {
            let (Rows { count, ids, .. }, at) = (self.rows_of(set).ok_or_else(unsupported)?, self.counts(1));
            self.line(format!("if (threadIdx.x == 0) counts[{at}] = {count};"));
            self.kernel.rows.insert(set, at);
            self.kernel.arrays.insert(BatchArray::Ids(set), Some(ids));
        }
        Ok(())
    }

    /// Looks up a row of `table` for each of `rows`, by the indices in the array at `by`.
    fn look_up(&mut self, table: &str, [last, width]: [usize; 2], by: usize, rows: &Rows) -> usize {
        let out = self.array(rows.most.saturating_mul(width));
        self.line(format!("look_up({table}, {last}u, {width}, slot + {by}, {}, slot + {out});", rows.count));
        out
    }

    /// Looks up a row of a table from the host for each of `rows`, by its global id.
    fn look_up_by_id(&mut self, table: &'a [u8], width: usize, rows: &Rows) -> Result<usize, Error> {
        let last = (table.len() / WORD / width).checked_sub(1).ok_or_else(unsupported)?;
        let table = self.table(HostArray::Bytes(table));
        Ok(self.look_up(&table, [last, width], rows.ids, rows))
    }

    fn maps(&mut self) -> Result<(), Error> {
        let NeighborSampling { needs, maps, .. } = self.sampling;
        for &map in needs.maps.union(&needs.groups) {
            let Some(rows) = self.rows_of(self.catalog[map].from) else { continue };
            let (kind, ends) = (maps.get(&map).ok_or_else(unsupported)?, rows.ends.ok_or_else(unsupported));
            let targets = match kind {
                SampledMap::Prefix => None,
                SampledMap::Source => Some(ends?[1]),
                SampledMap::Target => Some(ends?[2]),
                SampledMap::GlobalSource => Some(self.look_up("nodes", [MAX_ROWS, 1], ends?[1], &rows)),
                SampledMap::GlobalId => Some(rows.ids),
                SampledMap::Lookup(table) => Some(self.look_up_by_id(bytes_of(contents(table)), 1, &rows)?),
            };
            self.kernel.arrays.insert(BatchArray::Targets(map), targets);
            if needs.groups.contains(&map) {
                self.group(map, &rows, targets, matches!(kind, SampledMap::Target));
            }
        }
        for &(group, map) in needs.grouped_reads.iter().filter(|(group, map)| group != map) {
            let Some(rows) = self.rows_of(self.catalog[group].from) else { continue };
            let find = |array| self.kernel.arrays.get(&array).copied().ok_or_else(unsupported);
            let grouped = match (find(BatchArray::Targets(map))?, find(BatchArray::Order(group))?) {
                (Some(targets), Some(order)) => {
                    Some(self.look_up(&format!("slot + {targets}"), [MAX_ROWS, 1], order, &rows))
                }
                (targets, order) => targets.or(order),
            };
            self.kernel.arrays.insert(BatchArray::Grouped { group, map }, grouped);
        }
        Ok(())
    }

    /// Lists a map's rows by target.
    fn group(&mut self, map: MapId, rows: &Rows, targets: Option<usize>, is_drawn_in_order: bool) {
        let (to, count) = (self.catalog[map].to, &rows.count);
        let fixed = self.catalog[to].fixed_rows.unwrap_or(self.graph_nodes());
        let (groups, most) = self.rows_of(to).map_or((fixed.to_string(), fixed), |to| (to.count, to.most));
        let (offsets, order) = match (rows.ends.filter(|_| is_drawn_in_order), targets) {
            (Some([offsets, ..]), _) => (offsets, None),
            (None, None) => {
                let offsets = self.array(most + 1);
                self.line(format!("group_prefix({count}, {groups}, slot + {offsets});"));
                (offsets, None)
            }
            (None, Some(keys)) => {
                let [spare, order, offsets] = [rows.most, rows.most, most + 1].map(|words| self.array(words));
                let bytes = most.max(2).next_power_of_two().ilog2().div_ceil(8);
                self.line(format!(
                    "group(slot + {keys}, {bytes}, {count}, {groups}, slot + {spare}, slot + {order}, slot + {offsets});"
                ));
                (offsets, Some(order))
            }
        };
        let at = self.counts(2);
        self.line(format!("measure(slot + {offsets}, {groups}, counts + {at});"));
        self.kernel.groups.insert(map, at);
        self.kernel
            .arrays
            .extend([(BatchArray::Offsets(map), Some(offsets)), (BatchArray::Order(map), order)]);
    }

    fn inputs(&mut self) -> Result<(), Error> {
        let NeighborSampling { needs, inputs, .. } = self.sampling;
        for &input in &needs.inputs {
            let Some(rows) = self.rows_of(self.catalog[input].set) else { continue };
            let table = bytes_of(contents(inputs.get(&input).ok_or_else(unsupported)?));
            let values = self.look_up_by_id(table, self.catalog[input].width, &rows)?;
            self.kernel.arrays.insert(BatchArray::Input(input, InputPart::Values), Some(values));
        }
        Ok(())
    }
}
