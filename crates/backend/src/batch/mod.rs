//! The data of one run, checked and indexed on the host for any device.

mod map;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use gnnc_ir::{Catalog, InputId, MapId, RequiredBatchData, SetId};

use crate::Error;
use crate::random::fold_id;
pub(crate) use map::{CheckedMapping, RowsByTarget};

/// An array that its owner lends without a copy. It must give the same contents every time.
pub type SharedSlice<T> = Arc<dyn AsRef<[T]> + Send + Sync>;

/// The target row of each row of a map, such as the destination node of each edge.
#[derive(Clone)]
pub enum IndexMapping {
    /// Row `r` goes to row `r`.
    Prefix,
    Indices(SharedSlice<u32>),
    /// Rows sorted by target: target `t` owns rows `offsets[t]..offsets[t + 1]`.
    Offsets(SharedSlice<usize>),
}

/// Rows that are decoded as they are read.
pub trait EncodedRows: Send + Sync {
    fn rows(&self) -> usize;

    /// Decodes the given `rows` into `out`, one after another.
    fn gather(&self, rows: &[u32], out: &mut [f32]);

    /// The rows as they are stored, for a device that decodes them itself.
    fn encoding(&self) -> RowEncoding<'_>;
}

/// How encoded rows are stored.
#[derive(Clone, Copy)]
pub enum RowEncoding<'a> {
    /// Row `r` holds the entries `offsets[r]..offsets[r + 1]`, by ascending column.
    Sparse { offsets: &'a [usize], columns: &'a [u32], values: &'a [f32] },
    /// Quantised rows. Each row starts on a byte, and its codes of `bits` bits are packed from the lowest bit
    /// up. Without `group_width`, each column has a code, which indexes the one table. With it, each group of
    /// columns has a code, which picks a row of that group's table. The last group may be narrower.
    Codes { codes: &'a [u8], bits: u32, group_width: Option<usize>, tables: &'a [Vec<f32>] },
}

/// The rows of one input of a batch.
#[derive(Clone)]
pub enum InputData {
    Dense(SharedSlice<f32>),
    Encoded(Arc<dyn EncodedRows>),
}

/// Supplies a batch's row counts, maps and inputs. It is asked only for what the executables need.
pub trait BatchSource {
    /// The row count of a set. Only sets without fixed rows are asked for.
    fn rows(&self, set: SetId) -> usize;

    /// Each row's global id, or `None` if the ids equal the row indices.
    fn ids(&self, set: SetId) -> Option<SharedSlice<u64>>;

    /// The row at which each level of a scan ends.
    fn levels(&self, set: SetId) -> Vec<usize>;

    fn map(&self, map: MapId) -> IndexMapping;

    fn input(&self, input: InputId) -> InputData;

    /// For an input whose rows were copied from a feature store, the indices of those rows in the store.
    fn origins(&self, _input: InputId) -> Option<SharedSlice<u32>> {
        None
    }
}

/// The arrays of one mini-batch or whole graph, whose lengths and indices have been checked to agree.
pub struct Batch {
    rows: Vec<Option<usize>>,
    /// Each set's global ids, folded to the 32-bit words that key its random numbers.
    ids: BTreeMap<SetId, Option<Vec<u32>>>,
    levels: BTreeMap<SetId, Vec<usize>>,
    maps: BTreeMap<MapId, CheckedMapping>,
    groups: BTreeMap<MapId, RowsByTarget>,
    /// For a pair of maps, the second map's targets with the rows sorted by the first map's targets. A pair
    /// is absent if the rows are already in that order.
    grouped_reads: BTreeMap<(MapId, MapId), Vec<u32>>,
    /// For a map, the folded ids of its rows, sorted by target.
    grouped_ids: BTreeMap<MapId, Vec<u32>>,
    inputs: BTreeMap<InputId, InputData>,
    origins: BTreeMap<InputId, SharedSlice<u32>>,
    /// The sets that a device has sampled, whose arrays are only there.
    device_sets: BTreeSet<SetId>,
    device_groups: BTreeMap<MapId, GroupSizes>,
    /// The scan links that have already been checked. The check costs as much as a narrow scan.
    sound_links: Mutex<BTreeSet<([MapId; 2], bool)>>,
    /// A token that lets a device recognise the batch, and see when it has been dropped.
    identity: Arc<()>,
}

/// What the host knows of a map's groups that are on a device.
#[derive(Clone, Copy)]
pub(crate) struct GroupSizes {
    pub non_empty: usize,
    pub largest: usize,
}

pub(crate) fn contents<T>(shared: &SharedSlice<T>) -> &[T] {
    (**shared).as_ref()
}

fn permuted(values: &[u32], order: &[u32]) -> Vec<u32> {
    order.iter().map(|&row| values[row as usize]).collect()
}

impl Batch {
    /// Takes what `needs` lists from `source`, in time linear in its size and on the calling thread.
    pub fn assemble(
        catalog: &Catalog,
        needs: &RequiredBatchData,
        source: &dyn BatchSource,
    ) -> Result<Self, Error> {
        let mut batch = Self {
            rows: catalog.sets.iter().map(|set| set.fixed_rows).collect(),
            ids: BTreeMap::new(),
            levels: BTreeMap::new(),
            maps: BTreeMap::new(),
            groups: BTreeMap::new(),
            grouped_reads: BTreeMap::new(),
            grouped_ids: BTreeMap::new(),
            inputs: BTreeMap::new(),
            origins: BTreeMap::new(),
            device_sets: BTreeSet::new(),
            device_groups: BTreeMap::new(),
            sound_links: Mutex::default(),
            identity: Arc::new(()),
        };
        for &set in &needs.sets {
            batch.bind_rows(catalog, set, source)?;
        }
        for &set in &needs.ids {
            batch.bind_ids(catalog, set, source)?;
        }
        for &set in &needs.levels {
            batch.bind_levels(catalog, set, source)?;
        }
        for &input in &needs.inputs {
            batch.bind_input(catalog, input, source)?;
        }
        let paired = needs.grouped_reads.iter().flat_map(|(group, read)| [group, read]);
        for &map in needs.maps.iter().chain(&needs.groups).chain(paired) {
            batch.bind_map(catalog, map, source)?;
        }
        for &map in needs.groups.iter().chain(needs.grouped_reads.iter().map(|(group, _)| group)) {
            batch.groups.entry(map).or_insert_with(|| batch.maps[&map].groups());
        }
        for &(group, read) in needs.grouped_reads.iter().filter(|(group, read)| group != read) {
            if catalog[group].from != catalog[read].from {
                let (group, read) = (&catalog[group].name, &catalog[read].name);
                return Err(Error::Batch(format!("maps `{group}` and `{read}` start from different sets")));
            }
            if let Some(order) = batch.groups[&group].order() {
                batch.grouped_reads.insert((group, read), permuted(&batch.maps[&read].targets(), order));
            }
        }
        for (&group, groups) in &batch.groups {
            if let (Some(Some(ids)), Some(order)) = (batch.ids.get(&catalog[group].from), groups.order()) {
                batch.grouped_ids.insert(group, permuted(ids, order));
            }
        }
        Ok(batch)
    }

    /// The row count of a set, or 0 for one that the batch was not asked to bind.
    pub fn rows(&self, set: SetId) -> usize {
        self.rows[set.index()].unwrap_or(0)
    }

    /// How many targets the map sends at least one row to, or 0 for a map that the batch lacks.
    pub fn non_empty_groups(&self, map: MapId) -> usize {
        match (self.groups.get(&map), self.device_groups.get(&map)) {
            (Some(groups), _) => map::non_empty(groups.offsets()),
            (None, Some(sizes)) => sizes.non_empty,
            (None, None) => self.maps.get(&map).map_or(0, CheckedMapping::distinct_targets),
        }
    }

    /// The most rows that a grouped map sends to one target.
    pub(crate) fn largest_group(&self, map: MapId) -> usize {
        self.device_groups.get(&map).map_or_else(|| self.groups[&map].largest(), |sizes| sizes.largest)
    }

    /// Adds the sizes of the sets and the groups that a device has sampled.
    pub(crate) fn complete_on_device(
        &mut self,
        rows: impl Iterator<Item = (SetId, usize)>,
        groups: BTreeMap<MapId, GroupSizes>,
    ) {
        for (set, count) in rows {
            self.rows[set.index()] = Some(count);
            self.device_sets.insert(set);
        }
        self.device_groups = groups;
    }

    pub(crate) fn is_on_device(&self, set: SetId) -> bool {
        self.device_sets.contains(&set)
    }

    fn bind_rows(&mut self, catalog: &Catalog, set: SetId, source: &dyn BatchSource) -> Result<usize, Error> {
        let rows = *self.rows[set.index()].get_or_insert_with(|| source.rows(set));
        if u32::try_from(rows).is_err() {
            let name = &catalog[set].name;
            return Err(Error::Batch(format!("`{name}` has {rows} rows, and the limit is {}", u32::MAX)));
        }
        Ok(rows)
    }

    fn bind_ids(&mut self, catalog: &Catalog, set: SetId, source: &dyn BatchSource) -> Result<(), Error> {
        let rows = self.bind_rows(catalog, set, source)?;
        let ids = source.ids(set);
        if let Some(len) = ids.as_ref().map(|ids| contents(ids).len()).filter(|&len| len != rows) {
            return Err(Error::Batch(format!("`{}` has {rows} rows but {len} ids", catalog[set].name)));
        }
        self.ids.insert(set, ids.map(|ids| contents(&ids).iter().map(|&id| fold_id(id)).collect()));
        Ok(())
    }

    fn bind_levels(&mut self, catalog: &Catalog, set: SetId, source: &dyn BatchSource) -> Result<(), Error> {
        let rows = self.bind_rows(catalog, set, source)?;
        let ends = source.levels(set);
        if !ends.is_sorted() || ends.last().copied().unwrap_or(0) != rows {
            let name = &catalog[set].name;
            return Err(Error::Batch(format!("the levels of `{name}` do not ascend to its {rows} rows")));
        }
        self.levels.insert(set, ends);
        Ok(())
    }

    fn bind_input(&mut self, catalog: &Catalog, id: InputId, source: &dyn BatchSource) -> Result<(), Error> {
        let def = &catalog[id];
        let rows = self.bind_rows(catalog, def.set, source)?;
        let data = source.input(id);
        let problem = match &data {
            InputData::Dense(values) if rows.checked_mul(def.width) != Some(contents(values).len()) => {
                format!("has {} values, not {rows} rows of {}", contents(values).len(), def.width)
            }
            InputData::Encoded(_) if !def.encoded => "is encoded, but the plan reads it as dense".into(),
            InputData::Encoded(codes) if codes.rows() != rows => {
                format!("has {} rows, not {rows}", codes.rows())
            }
            _ => {
                self.inputs.insert(id, data);
                self.origins.extend(source.origins(id).map(|origins| (id, origins)));
                return Ok(());
            }
        };
        Err(Error::Batch(format!("input `{}` {problem}", def.name)))
    }

    fn bind_map(&mut self, catalog: &Catalog, id: MapId, source: &dyn BatchSource) -> Result<(), Error> {
        if !self.maps.contains_key(&id) {
            let def = &catalog[id];
            let from = self.bind_rows(catalog, def.from, source)?;
            let to = self.bind_rows(catalog, def.to, source)?;
            let map = CheckedMapping::new(source.map(id), from, to)
                .map_err(|problem| Error::Batch(format!("map `{}` {problem}", def.name)))?;
            self.maps.insert(id, map);
        }
        Ok(())
    }

    /// Checks that the batch was assembled for these needs. The accessors below rely on it.
    pub(crate) fn check_supplies(&self, catalog: &Catalog, needs: &RequiredBatchData) -> Result<(), Error> {
        if self.rows.len() != catalog.sets.len() {
            return Err(Error::Batch("it was assembled for another catalog".into()));
        }
        let lacks = |what: &str, name: &str| Err(Error::Batch(format!("it lacks the {what} `{name}`")));
        if let Some(&set) = needs.sets.iter().find(|set| self.rows[set.index()].is_none()) {
            return lacks("set", &catalog[set].name);
        }
        if let Some(&set) = needs.ids.iter().find(|set| !self.ids.contains_key(set)) {
            return lacks("ids of", &catalog[set].name);
        }
        if let Some(&set) = needs.levels.iter().find(|set| !self.levels.contains_key(set)) {
            return lacks("levels of", &catalog[set].name);
        }
        if let Some(&input) = needs.inputs.iter().find(|input| !self.inputs.contains_key(input)) {
            return lacks("input", &catalog[input].name);
        }
        if let Some(&map) = needs.maps.iter().find(|map| !self.maps.contains_key(map)) {
            return lacks("map", &catalog[map].name);
        }
        if let Some(&map) = needs.groups.iter().find(|map| !self.groups.contains_key(map)) {
            return lacks("groups of", &catalog[map].name);
        }
        let unordered = |&&(group, read): &&(MapId, MapId)| {
            let permuted = self.groups.get(&group).is_none_or(|groups| groups.order().is_some());
            group != read && permuted && self.grouped_read(group, read).is_none()
        };
        match needs.grouped_reads.iter().find(unordered) {
            Some(&(_, read)) => lacks("grouped order of", &catalog[read].name),
            None => Ok(()),
        }
    }

    /// Checks that each link of a scan over `set` reads a level that runs before the one it writes.
    pub(crate) fn check_links(
        &self,
        catalog: &Catalog,
        [read, write]: [MapId; 2],
        reverse: bool,
    ) -> Result<(), Error> {
        let mut sound = self.sound_links.lock().unwrap_or_else(PoisonError::into_inner);
        if sound.contains(&([read, write], reverse)) {
            return Ok(());
        }
        let set = catalog[write].to;
        let mut level_of = Vec::with_capacity(self.rows(set));
        for (level, rows) in self.levels(set, reverse).enumerate() {
            level_of.resize(level_of.len().max(rows.end), 0);
            level_of[rows].fill(level);
        }
        let (reads, writes) = (self.map(read).targets(), self.map(write).targets());
        let early = |(&from, &to): (&u32, &u32)| level_of[from as usize] >= level_of[to as usize];
        match reads.iter().zip(writes.iter()).position(early) {
            None => {
                sound.insert(([read, write], reverse));
                Ok(())
            }
            Some(link) => Err(Error::Batch(format!(
                "row {} of `{}` reads row {}, whose level does not run before its own",
                writes[link], catalog[set].name, reads[link]
            ))),
        }
    }

    /// Each row's global id folded to 32 bits, or `None` if the ids equal the row indices.
    pub(crate) fn ids(&self, set: SetId) -> Option<&[u32]> {
        self.ids[&set].as_deref()
    }

    /// The folded ids of the rows of `group`, sorted by target. Returns `None` if the ids equal the row
    /// indices or the rows are already sorted.
    pub(crate) fn grouped_ids(&self, group: MapId) -> Option<&[u32]> {
        self.grouped_ids.get(&group).map(Vec::as_slice)
    }

    /// The rows of each level, in the order that they run.
    pub(crate) fn levels(&self, set: SetId, reverse: bool) -> impl Iterator<Item = Range<usize>> {
        let ends = &self.levels[&set];
        (0..ends.len()).map(move |turn| {
            let level = if reverse { ends.len() - 1 - turn } else { turn };
            level.checked_sub(1).map_or(0, |before| ends[before])..ends[level]
        })
    }

    pub(crate) fn map(&self, map: MapId) -> &CheckedMapping {
        &self.maps[&map]
    }

    pub(crate) fn groups(&self, map: MapId) -> &RowsByTarget {
        &self.groups[&map]
    }

    /// The targets of `read`, with the rows sorted by the targets of `group`. Returns `None` if the rows are
    /// already in that order.
    pub(crate) fn grouped_read(&self, group: MapId, read: MapId) -> Option<&[u32]> {
        self.grouped_reads.get(&(group, read)).map(Vec::as_slice)
    }

    pub(crate) fn inputs(&self) -> impl Iterator<Item = (InputId, &InputData)> {
        self.inputs.iter().map(|(&input, data)| (input, data))
    }

    pub(crate) fn input(&self, input: InputId) -> &InputData {
        &self.inputs[&input]
    }

    pub(crate) fn origins(&self, input: InputId) -> Option<&[u32]> {
        self.origins.get(&input).map(contents)
    }

    pub(crate) fn identity(&self) -> Weak<()> {
        Arc::downgrade(&self.identity)
    }
}
