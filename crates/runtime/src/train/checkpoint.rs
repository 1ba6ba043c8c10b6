//! A run's state between two steps, in one file that appears whole.
//!
//! The file is a line that names the format, a line of JSON, then each tensor as a line of JSON with its name and
//! length followed by its little-endian floats, and last the BLAKE3 of all that. One tensor is in memory at a time.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use gnnc_backend::Backend;
use gnnc_ir::TableId;
use gnnc_planner::Plan;

use super::{Embeddings, Progress};
use crate::Error;
use crate::folder::{failure, replace};
use crate::weights::Weights;

const FORMAT: &str = "gnnc checkpoint ";
const VERSION: &str = "1";
const HASH_BYTES: u64 = blake3::OUT_LEN as u64;
const BEST: &str = "best ";

/// The weights, and whatever else a step writes for a later one.
fn changing_tables(plan: &Plan) -> BTreeSet<TableId> {
    let written = plan.train.executable.program.outputs.iter().map(|output| output.0);
    let parameters = plan.parameters.iter().map(|parameter| parameter.table);
    parameters.chain(written.filter(|&table| table != plan.results.loss)).collect()
}

/// Decides when a checkpoint is due, and writes it.
pub(crate) struct Checkpoints<'a> {
    path: PathBuf,
    seconds: f64,
    last: Instant,
    stop: &'a AtomicBool,
}

impl<'a> Checkpoints<'a> {
    /// Once `stop` is set, the next checkpoint is due at once, and ends the run.
    pub fn new(path: PathBuf, seconds: f64, stop: &'a AtomicBool) -> Self {
        Self { path, seconds, last: Instant::now(), stop }
    }

    pub(super) fn is_due(&self) -> bool {
        self.stop.load(Ordering::Relaxed) || self.last.elapsed().as_secs_f64() >= self.seconds
    }

    pub(super) fn take(
        &mut self,
        plan: &Plan,
        progress: &Progress,
        best: &Weights,
        embeddings: &mut Option<Embeddings>,
        backend: &mut dyn Backend,
    ) -> Result<(), Error> {
        let failed = |cause| failure(&self.path, cause);
        replace(&self.path, |file| {
            let mut out = Writer { file: BufWriter::new(file), hasher: blake3::Hasher::new() };
            let head = format!("{FORMAT}{VERSION}\n{}\n", serde_json::json!(progress));
            out.put(head.as_bytes()).map_err(failed)?;
            let mut values = Vec::new();
            for table in changing_tables(plan) {
                backend.read(table, &mut values)?;
                out.tensor(&plan.layout.catalog[table].name, &values).map_err(failed)?;
            }
            for (parameter, values) in plan.parameters.iter().zip(&best.0) {
                out.tensor(&format!("{BEST}{}", parameter.name), values).map_err(failed)?;
            }
            if let Some(embeddings) = embeddings {
                embeddings.save(backend, |name, values| out.tensor(name, values).map_err(failed))?;
            }
            out.finish().map_err(failed)
        })?;
        self.last = Instant::now();
        if self.stop.load(Ordering::Relaxed) { Err(Error::Stopped) } else { Ok(()) }
    }
}

struct Writer<'a> {
    file: BufWriter<&'a File>,
    hasher: blake3::Hasher,
}

impl Writer<'_> {
    fn put(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.hasher.update(bytes);
        self.file.write_all(bytes)
    }

    fn tensor(&mut self, name: &str, values: &[f32]) -> io::Result<()> {
        self.put(format!("{}\n", serde_json::json!([name, values.len()])).as_bytes())?;
        values.chunks(1 << 14).try_for_each(|chunk| {
            self.put(&chunk.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<u8>>())
        })
    }

    fn finish(mut self) -> io::Result<()> {
        self.file.write_all(self.hasher.finalize().as_bytes())?;
        self.file.flush()?;
        self.file.get_ref().sync_all()
    }
}

/// A checkpoint that was found whole.
pub(crate) struct Checkpoint {
    path: PathBuf,
    pub progress: Progress,
    tensors: io::Take<BufReader<File>>,
}

fn unusable(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::Call(format!("cannot resume from {}: {cause}. Remove it to start that run afresh", path.display()))
}

impl Checkpoint {
    /// None if there is no file.
    pub fn open(path: &Path) -> Result<Option<Self>, Error> {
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
            let mut tensors = BufReader::new(file).take(length);
            tensors.skip_until(b'\n')?;
            Ok(Self { path: path.into(), progress: json_line(&mut tensors)?, tensors })
        };
        match File::open(path).and_then(read) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
            found => found.map(Some).map_err(|cause| unusable(path, cause)),
        }
    }

    pub(super) fn restore(
        mut self,
        plan: &Plan,
        best: &mut Weights,
        embeddings: &mut Option<Embeddings>,
        backend: &mut dyn Backend,
    ) -> Result<Progress, Error> {
        let (catalog, mut awaited) = (&plan.layout.catalog, changing_tables(plan));
        while self.tensors.limit() > 0 {
            let (name, values) = self.next_tensor().map_err(|cause| unusable(&self.path, cause))?;
            if embeddings.as_mut().map(|it| it.restore(&name, &values)).transpose()? == Some(true) {
                continue;
            }
            let of_best = name.strip_prefix(BEST);
            let of_best = plan.parameters.iter().position(|parameter| Some(&*parameter.name) == of_best);
            match (of_best, awaited.iter().copied().find(|&table| catalog[table].name == name)) {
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
