//! Times the kernels of an executable's first few runs. Later runs replay a CUDA graph, which has no such marks.

use super::api::Event;
use crate::Error;

/// Earlier runs than the last of these include the loading of code.
const TIMED_RUNS: u64 = 3;

#[derive(Default)]
pub struct KernelTimer {
    pub runs: u64,
    /// An event before the first dispatch of the last timed run, and one after each.
    marks: Vec<Event>,
}

impl KernelTimer {
    /// Counts a run of this many dispatches. Returns the events to record, if the run is timed.
    pub fn begin_run(&mut self, dispatches: usize) -> Result<Option<&[Event]>, Error> {
        while self.marks.len() <= dispatches {
            self.marks.push(Event::timed()?);
        }
        self.runs += 1;
        Ok((self.runs <= TIMED_RUNS).then_some(&self.marks))
    }

    /// The seconds of each dispatch in the last timed run.
    pub fn seconds(&self) -> Result<Vec<f64>, Error> {
        self.marks.last().map_or(Ok(()), Event::synchronize)?;
        self.marks.windows(2).map(|pair| pair[1].seconds_since(&pair[0])).collect()
    }
}
