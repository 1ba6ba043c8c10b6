//! The process group: how MPI ranks start, check that they run the same experiment, and shut down.

pub(crate) mod channel;
mod launch;
pub(crate) mod mpi;

use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value as Json, json};

use self::channel::Communicator;
use self::mpi::{Mpi, MpiLibrary, RankBuffers};
use super::all_threads;
use crate::error::{Error, Result};

/// How long a failed rank waits for the others. Rank 0 times out first, so that the cause is printed once.
const FAILURE_TIMEOUTS: [Duration; 2] = [Duration::from_millis(1500), Duration::from_millis(3000)];

/// The MPI ranks of one launch, as this process sees them.
pub struct ProcessGroup {
    mpi: Arc<dyn Mpi>,
    /// The channel for all communication that is not counted as training traffic.
    pub(crate) control: Communicator,
    pub(crate) steps: Communicator,
    /// The sampler has its own channel, because it may run on its own thread.
    pub(crate) sampling: Communicator,
    shutdown: Communicator,
    /// This rank's index among the ranks on the same machine.
    pub(crate) local_rank: usize,
    /// The number of cores for this rank, after dividing them among the ranks that share them.
    pub(crate) cores: usize,
}

impl ProcessGroup {
    /// Joins the launch that started this process, if there are other ranks. Call it once, and `leave` after it.
    pub fn join() -> Result<Option<Arc<Self>>> {
        let Some(mpi) = launch::join()? else { return Ok(None) };
        let mpi: Arc<dyn Mpi> = mpi.into();
        let [control, steps, sampling, shutdown] =
            std::array::from_fn(|at| Communicator::new(mpi.clone(), at));
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        let allowed = status.lines().find(|line| line.starts_with("Cpus_allowed_list")).unwrap_or_default();
        let own = [mpi.rank_info().host.clone(), allowed.into()];
        let places = control.all_gather_values(&own)?;
        let local_rank = places[..mpi.rank_info().rank].iter().filter(|place| place[0] == own[0]).count();
        let cores = (all_threads() / places.iter().filter(|place| **place == own).count().max(1)).max(1);
        Ok(Some(Arc::new(Self { mpi, control, steps, sampling, shutdown, local_rank, cores })))
    }

    /// Whether this is rank 0, which prints the output and writes the files for all ranks.
    pub fn is_first(&self) -> bool {
        self.rank() == 0
    }

    pub(crate) fn rank(&self) -> usize {
        self.mpi.rank_info().rank
    }

    pub(crate) fn size(&self) -> usize {
        self.mpi.rank_info().size
    }

    pub(crate) fn is_thread_safe(&self) -> bool {
        self.mpi.rank_info().is_thread_safe
    }

    pub(crate) fn all_reduce_max(&self, word: u32) -> Result<u32> {
        Ok(self.control.all_gather_word(word)?.into_iter().fold(0, u32::max))
    }

    /// Fails on every rank if any rank's `own` value differs from rank 0's. `what` names the value in the message.
    pub(crate) fn agree(&self, what: &str, own: Json) -> Result {
        let all =
            self.control.all_gather_values(&json!({"gnnc": env!("CARGO_PKG_VERSION"), "value": own}))?;
        let Some(rank) = all.iter().position(|other| *other != all[0]) else { return Ok(()) };
        let (what, field) =
            if all[rank]["gnnc"] == all[0]["gnnc"] { (what, "value") } else { ("another gnnc", "gnnc") };
        let changes = gnnc_dsl::differences(&all[0][field], &all[rank][field]).join("\n  ");
        Err(Error::Call(format!("rank {rank} has {what} than rank 0\n  {changes}")))
    }

    /// Ends the launch, and gives the status that all ranks exit with.
    ///
    /// `tell` reports this rank's failure, with its number unless all failed alike. If the others are still at work,
    /// they would wait for this one for ever, so the job is aborted.
    pub fn leave(&self, status: u8, tell: impl FnOnce(Option<usize>)) -> u8 {
        let has_abandoned = [&self.control, &self.steps, &self.sampling].iter().any(|it| it.is_abandoned());
        let patience =
            if status == 0 { Duration::MAX } else { FAILURE_TIMEOUTS[usize::from(!self.is_first())] };
        let own = RankBuffers::join(vec![[u32::from(status), u32::from(has_abandoned)]; self.size()]);
        let Ok(all) = self.shutdown.signal(own, vec![2; self.size()], patience) else {
            tell(Some(self.rank()).filter(|&rank| rank > 0));
            self.mpi.abort(status.max(1));
        };
        let first_failure = all.iter().position(|words| words[0] != 0);
        if first_failure == Some(self.rank()) {
            tell(Some(self.rank()).filter(|&rank| rank > 0));
        }
        let status = first_failure.map_or(0, |rank| all.words[2 * rank] as u8);
        // A launcher ends every rank when one exits with a failure, so none leaves before the cause is told.
        if self.shutdown.all_gather_word(0).is_err() || all.iter().any(|words| words[1] != 0) {
            return status.max(1);
        }
        self.mpi.finalize();
        status
    }
}
