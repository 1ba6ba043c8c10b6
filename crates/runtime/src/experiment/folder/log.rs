//! The files that grow while a run trains: its history, and its TensorBoard events.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::{RunFolder, tensorboard};
use crate::error::Result;
use crate::report::{EpochRecord, RunReport};
use crate::state::{Checksums, EVENTS_FILE, HISTORY_FILE, failure, unreadable};

const FLUSH_EVERY: Duration = Duration::from_secs(1);

pub(crate) struct TrainingLog {
    folder: PathBuf,
    history: BufWriter<File>,
    events: BufWriter<File>,
    flushed: Instant,
    /// The first write error, if any. Training goes on, and `finish` reports it.
    written: io::Result<()>,
}

impl TrainingLog {
    /// Starts both files again from `history`, since they may run ahead of a checkpoint.
    pub fn open(folder: &RunFolder, history: &[EpochRecord]) -> Result<Self> {
        Checksums::read(&folder.path)?.reopen()?;
        let create = |name| {
            let path = folder.path.join(name);
            File::create(&path).map(BufWriter::new).map_err(|cause| failure(&path, cause))
        };
        let mut events = create(EVENTS_FILE)?;
        let written = events.write_all(&tensorboard::header());
        let (folder, flushed) = (folder.path.clone(), Instant::now());
        let mut log = Self { folder, history: create(HISTORY_FILE)?, events, flushed, written };
        history.iter().for_each(|record| log.append(record));
        Ok(log)
    }

    pub fn append(&mut self, record: &EpochRecord) {
        if self.written.is_ok() {
            self.written = self.write(record);
        }
    }

    fn write(&mut self, record: &EpochRecord) -> io::Result<()> {
        writeln!(self.history, "{}", serde_json::json!(record))?;
        let val = record.val.iter().map(|(name, &value)| (format!("val/{name}"), value));
        let recorded = record.recorded.iter().map(|(name, &value)| (format!("recorded/{name}"), value));
        let scalars = [("train/loss".into(), record.loss)].into_iter().chain(val).chain(recorded);
        self.events.write_all(&tensorboard::scalars(record.epoch, scalars))?;
        if self.flushed.elapsed() >= FLUSH_EVERY {
            self.flushed = Instant::now();
            self.history.flush().and(self.events.flush())?;
        }
        Ok(())
    }

    pub fn finish(mut self, run: &RunReport) -> Result {
        let test = run.metrics.test.iter().map(|(name, &value)| (format!("test/{name}"), value));
        let last = tensorboard::scalars(run.best_epoch, test);
        let written =
            std::mem::replace(&mut self.written, Ok(())).and_then(|()| self.events.write_all(&last));
        let flushed = written.and(self.history.flush()).and(self.events.flush());
        flushed.map_err(|cause| failure(&self.folder.join(HISTORY_FILE), cause))
    }

    /// Reads the history of a finished run.
    pub fn read(folder: &RunFolder) -> Result<Vec<EpochRecord>> {
        Checksums::read(&folder.path)?.check(&[HISTORY_FILE])?;
        let path = folder.path.join(HISTORY_FILE);
        let lines = |text: String| text.lines().map(|line| Ok(serde_json::from_str(line)?)).collect();
        let history: io::Result<_> = fs::read_to_string(&path).and_then(lines);
        history.map_err(|cause| unreadable(&path, cause))
    }
}

impl Drop for TrainingLog {
    /// Records the history's checksum, since a report also shows a stopped run. On failure it is only left unchecked.
    fn drop(&mut self) {
        if self.history.flush().is_ok() {
            Checksums::read(&self.folder).and_then(|checksums| checksums.record(&[HISTORY_FILE])).ok();
        }
    }
}
