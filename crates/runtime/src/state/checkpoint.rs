//! A run's state between two steps, in one file that appears whole.
//!
//! The file is a line that names the format, a line of JSON, then each tensor as a line of JSON with its name and
//! length followed by its little-endian floats, and last the BLAKE3 of all that. One tensor is in memory at a time.
//!
//! Rank 0 writes for all. Its first tensors hold, as bytes, the JSON and the tensors of each other rank.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use gnnc_backend::Backend;
use gnnc_ir::TableId;
use gnnc_planner::Plan;
use rustc_hash::FxHashMap;

use super::{DiskEmbeddings, NodeMemories, TrainingProgress, Weights, failure, replace};
use crate::context::{ProcessGroup, bytes_of, words_of};
use crate::error::{Error, Result};

const FORMAT: &str = "gnnc checkpoint ";
const VERSION: &str = "1";
const HASH_BYTES: u64 = blake3::OUT_LEN as u64;
const BEST: &str = "best ";
const EXCHANGED: &str = "exchanged ";

/// The tables that a checkpoint saves: the weights, and all else that a step writes for a later step.
fn changing_tables(plan: &Plan) -> BTreeSet<TableId> {
    let written = plan.train.executable.program.outputs.iter().map(|output| output.0);
    let parameters = plan.parameters.iter().map(|parameter| parameter.table);
    let lazy = || plan.lazy.iter().flat_map(|parameter| &parameter.tables);
    let is_of_batch = |table| {
        table == plan.results.loss
            || plan.memories.iter().any(|it| it.written == table)
            || lazy().any(|it| it.touched == table)
    };
    parameters.chain(lazy().map(|it| it.whole)).chain(written.filter(|&table| !is_of_batch(table))).collect()
}

/// The tensors on the host that training changes. A checkpoint saves them beside the device's tables.
pub(crate) struct HostState<'a> {
    /// The weights of the best epoch so far.
    pub best: Weights,
    pub embeddings: Option<DiskEmbeddings<'a>>,
    pub memories: NodeMemories<'a>,
}

/// The halo rows that a rank last sent and received, by name, for exchanges that let them go stale.
pub(crate) type StaleRows = BTreeMap<String, Vec<f32>>;

/// Decides when a checkpoint is due, and writes it.
pub(crate) struct CheckpointWriter<'a> {
    path: PathBuf,
    seconds: f64,
    last: Instant,
    stop: &'a AtomicBool,
    group: Option<&'a ProcessGroup>,
    is_last: bool,
}

impl<'a> CheckpointWriter<'a> {
    /// Once `stop` is set, the next checkpoint is due at once, and ends the run.
    pub fn new(path: PathBuf, seconds: f64, stop: &'a AtomicBool, group: Option<&'a ProcessGroup>) -> Self {
        Self { path, seconds, last: Instant::now(), stop, group, is_last: false }
    }

    /// The checkpoints of a rank other than 0, which sends its state to rank 0 and writes no file.
    pub fn of_follower(stop: &'a AtomicBool, group: &'a ProcessGroup) -> Self {
        Self::new(PathBuf::new(), f64::INFINITY, stop, Some(group))
    }

    pub fn is_due(&mut self) -> Result<bool> {
        let is_late = self.last.elapsed().as_secs_f64() >= self.seconds;
        let own = if self.stop.load(Ordering::Relaxed) { 2 } else { is_late.into() };
        let urgency = self.group.map_or(Ok(own), |group| group.all_reduce_max(own))?;
        self.is_last = urgency == 2;
        Ok(urgency > 0)
    }

    pub fn take(
        &mut self,
        plan: &Plan,
        progress: &TrainingProgress,
        HostState { best, embeddings, memories }: &mut HostState,
        stale: Option<&StaleRows>,
        backend: &mut dyn Backend,
    ) -> Result {
        let (failed, header) =
            (|cause| failure(&self.path, cause), format!("{}\n", serde_json::json!(progress)));
        let mut put_tensors = |out: &mut dyn Write| {
            let mut put = |name: &str, values: &[f32]| put_tensor(out, name, values).map_err(failed);
            let mut values = Vec::new();
            for table in changing_tables(plan) {
                backend.read(table, &mut values)?;
                put(&plan.layout.catalog[table].name, &values)?;
            }
            for (parameter, values) in plan.parameters.iter().zip(&best.0) {
                put(&format!("{BEST}{}", parameter.name), values)?;
            }
            stale
                .into_iter()
                .flatten()
                .try_for_each(|(name, rows)| put(&format!("{EXCHANGED}{name}"), rows))?;
            memories.save(backend, &mut put)?;
            embeddings.as_mut().map_or(Ok(()), |embeddings| embeddings.save(backend, put))
        };
        if let Some(group) = self.group.filter(|group| !group.is_first()) {
            let mut state = header.into_bytes();
            put_tensors(&mut state)?;
            for rank in 1..group.size() {
                let own = if rank == group.rank() { words_of(&state) } else { Vec::new() };
                group.control.send(rank, 0, own)?;
            }
        } else {
            replace(&self.path, |file| {
                let mut out = HashingWriter { file: BufWriter::new(file), hasher: blake3::Hasher::new() };
                write!(out, "{FORMAT}{VERSION}\n{header}").map_err(failed)?;
                for (group, rank) in
                    self.group.into_iter().flat_map(|it| (1..it.size()).map(move |rank| (it, rank)))
                {
                    let words = group.control.send(rank, 0, Vec::new())?;
                    put_tensor(&mut out, &format!("rank {rank}"), bytemuck::cast_slice(&words))
                        .map_err(failed)?;
                }
                put_tensors(&mut out)?;
                out.finish().map_err(failed)
            })?;
        }
        self.last = Instant::now();
        if self.is_last { Err(Error::Stopped) } else { Ok(()) }
    }
}

fn put_tensor(out: &mut dyn Write, name: &str, values: &[f32]) -> io::Result<()> {
    writeln!(out, "{}", serde_json::json!([name, values.len()]))?;
    values.chunks(1 << 14).try_for_each(|chunk| {
        out.write_all(&chunk.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<u8>>())
    })
}

struct HashingWriter<'a> {
    file: BufWriter<&'a File>,
    hasher: blake3::Hasher,
}

impl Write for HashingWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes).inspect(|&written| _ = self.hasher.update(&bytes[..written]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl HashingWriter<'_> {
    fn finish(mut self) -> io::Result<()> {
        self.file.write_all(self.hasher.finalize().as_bytes())?;
        self.file.flush()?;
        self.file.get_ref().sync_all()
    }
}

/// A checkpoint file whose hash has been verified, ready to be restored.
pub(crate) struct Checkpoint {
    path: PathBuf,
    pub progress: TrainingProgress,
    tensors: io::Take<Box<dyn BufRead>>,
}

fn unusable(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::Call(format!("cannot resume from {}: {cause}. Remove it to start that run afresh", path.display()))
}

impl Checkpoint {
    /// Opens and verifies a checkpoint. Returns None if there is no file.
    pub fn open(path: &Path) -> Result<Option<Self>> {
        let read = |mut file: File| {
            let mut first_line = String::new();
            BufReader::new(&file).take(64).read_line(&mut first_line).ok();
            if let Some(other) = first_line.trim_end().strip_prefix(FORMAT).filter(|it| *it != VERSION) {
                return Err(io::Error::other(format!(
                    "its version is {other}, and this gnnc reads {VERSION}"
                )));
            }
            let (length, mut stored) = (file.metadata()?.len().saturating_sub(HASH_BYTES), Vec::new());
            file.rewind()?;
            let hash = blake3::Hasher::new().update_reader((&file).take(length))?.finalize();
            file.read_to_end(&mut stored)?;
            if hash != stored[..] {
                return Err(io::Error::other("it is damaged"));
            }
            file.rewind()?;
            let mut tensors = (Box::new(BufReader::new(file)) as Box<dyn BufRead>).take(length);
            tensors.skip_until(b'\n')?;
            Ok(Self { path: path.into(), progress: json_line(&mut tensors)?, tensors })
        };
        match File::open(path).and_then(read) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
            found => found.map(Some).map_err(|cause| unusable(path, cause)),
        }
    }

    /// Sends each other rank its part of the checkpoint.
    pub fn scatter(&mut self, group: &ProcessGroup) -> Result {
        (1..group.size()).try_for_each(|rank| match self.next_tensor() {
            Ok((name, words)) if name == format!("rank {rank}") => {
                group.control.send(0, rank, bytemuck::cast_vec(words)).map(drop)
            }
            _ => Err(unusable(&self.path, format!("it has nothing for rank {rank}"))),
        })
    }

    /// The state that rank 0 scatters to this rank.
    pub fn receive(group: &ProcessGroup) -> Result<Self> {
        let mut state = Vec::new();
        for rank in 1..group.size() {
            state.extend(bytes_of(&group.control.send(0, rank, Vec::new())?));
        }
        let (path, length) = (PathBuf::from("the checkpoint"), state.len() as u64);
        let mut tensors = (Box::new(io::Cursor::new(state)) as Box<dyn BufRead>).take(length);
        Ok(Self { progress: json_line(&mut tensors).map_err(|cause| unusable(&path, cause))?, path, tensors })
    }

    pub fn restore(
        mut self,
        plan: &Plan,
        HostState { best, embeddings, memories }: &mut HostState,
        mut stale: Option<&mut StaleRows>,
        backend: &mut dyn Backend,
    ) -> Result<TrainingProgress> {
        let (catalog, mut awaited) = (&plan.layout.catalog, changing_tables(plan));
        let parameters: FxHashMap<&str, usize> =
            plan.parameters.iter().map(|it| &*it.name).zip(0..).collect();
        // Tables that share a name were saved in order.
        let mut tables: FxHashMap<&str, Vec<TableId>> = FxHashMap::default();
        awaited.iter().rev().for_each(|&table| tables.entry(&catalog[table].name).or_default().push(table));
        while self.tensors.limit() > 0 {
            let (name, values) = self.next_tensor().map_err(|cause| unusable(&self.path, cause))?;
            if embeddings.as_mut().map(|it| it.restore(&name, &values)).transpose()? == Some(true)
                || memories.restore(&name, &values)
            {
                continue;
            }
            if let Some(name) = name.strip_prefix(EXCHANGED) {
                stale.as_mut().map(|stale| stale.insert(name.into(), values));
                continue;
            }
            let of_best = name.strip_prefix(BEST).and_then(|name| parameters.get(name).copied());
            match (of_best, tables.get_mut(&*name).and_then(Vec::pop)) {
                (Some(at), _) => best.0[at] = values,
                (_, Some(table)) => {
                    awaited.remove(&table);
                    backend.write(table, &values).map_err(|cause| unusable(&self.path, cause))?;
                }
                _ => return Err(unusable(&self.path, format!("the plan has no `{name}`"))),
            }
        }
        match awaited.first() {
            Some(&table) => Err(unusable(&self.path, format!("it has no `{}`", catalog[table].name))),
            None => Ok(self.progress),
        }
    }

    fn next_tensor(&mut self) -> io::Result<(String, Vec<f32>)> {
        let (name, length): (String, u64) = json_line(&mut self.tensors)?;
        let mut bytes = Vec::new();
        self.tensors.by_ref().take(length.saturating_mul(4)).read_to_end(&mut bytes)?;
        Ok((name, bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect()))
    }
}

fn json_line<T: serde::de::DeserializeOwned>(input: &mut impl BufRead) -> io::Result<T> {
    let mut line = String::new();
    input.read_line(&mut line)?;
    Ok(serde_json::from_str(&line)?)
}
