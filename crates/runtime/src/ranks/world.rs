//! This process among the others of its launch: how they meet, check that they are alike, and part.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use serde_json::{Value as Json, json};

use super::channel::Channel;
use super::launch;
use super::mpi::{Mpi, Pieces};
use crate::Error;
use crate::device::all_threads;

/// How long a rank that has failed waits to hear that all have. Rank 0 gives up first, so a cause is told once.
const PATIENCE: [Duration; 2] = [Duration::from_millis(1500), Duration::from_millis(3000)];

static WORLD: OnceLock<World> = OnceLock::new();

pub struct World {
    mpi: &'static dyn Mpi,
    /// For all that is not counted as training's traffic.
    pub(crate) control: Channel,
    pub(crate) steps: Channel,
    /// The sampler's, which may have a thread of its own.
    pub(crate) sampling: Channel,
    parting: Channel,
    /// Its place among the ranks of its machine.
    pub(crate) local_rank: usize,
    /// Its share of the cores that it may use.
    pub(crate) cores: usize,
    /// Once any rank sets it, all take a checkpoint and stop.
    pub stop: Arc<AtomicBool>,
}

impl World {
    /// Joins the launch that started this process, if there are other ranks. Call it once, and `leave` after it.
    pub fn join() -> Result<Option<&'static Self>, Error> {
        let Some(mpi) = launch::join()? else { return Ok(None) };
        let mpi: &'static dyn Mpi = Box::leak(mpi);
        let [control, steps, sampling, parting] = std::array::from_fn(|at| Channel::new(mpi, at));
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        let allowed = status.lines().find(|line| line.starts_with("Cpus_allowed_list")).unwrap_or_default();
        let own = [mpi.place().host.clone(), allowed.into()];
        let places = control.share_values(&own)?;
        let local_rank = places[..mpi.place().rank].iter().filter(|place| place[0] == own[0]).count();
        let cores = (all_threads() / places.iter().filter(|place| **place == own).count().max(1)).max(1);
        Ok(Some(WORLD.get_or_init(|| Self {
            mpi,
            control,
            steps,
            sampling,
            parting,
            local_rank,
            cores,
            stop: Arc::default(),
        })))
    }

    /// What `join` gave.
    pub fn joined() -> Option<&'static Self> {
        WORLD.get()
    }

    /// Rank 0 speaks for all, and writes their files.
    pub fn is_first(&self) -> bool {
        self.rank() == 0
    }

    pub(crate) fn rank(&self) -> usize {
        self.mpi.place().rank
    }

    pub(crate) fn size(&self) -> usize {
        self.mpi.place().size
    }

    pub(crate) fn takes_threads(&self) -> bool {
        self.mpi.place().takes_threads
    }

    /// Refuses, on every rank, a launch in which one has another `what` than rank 0.
    pub(crate) fn agree(&self, what: &str, own: Json) -> Result<(), Error> {
        let all = self.control.share_values(&json!({"gnnc": env!("CARGO_PKG_VERSION"), "value": own}))?;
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
        let is_tangled = [&self.control, &self.steps, &self.sampling].iter().any(|it| it.is_abandoned());
        let patience = if status == 0 { Duration::MAX } else { PATIENCE[usize::from(!self.is_first())] };
        let own = Pieces::join(vec![[u32::from(status), u32::from(is_tangled)]; self.size()]);
        let Ok(all) = self.parting.signal(own, vec![2; self.size()], patience) else {
            tell(Some(self.rank()).filter(|&rank| rank > 0));
            self.mpi.abort(status.max(1));
        };
        let first_failure = all.iter().position(|words| words[0] != 0);
        if first_failure == Some(self.rank()) {
            tell(Some(self.rank()).filter(|&rank| rank > 0));
        }
        let status = first_failure.map_or(0, |rank| all.words[2 * rank] as u8);
        // A launcher ends every rank when one exits with a failure, so none leaves before the cause is told.
        if self.parting.poll(0).is_err() || all.iter().any(|words| words[1] != 0) {
            return status.max(1);
        }
        self.mpi.finalize();
        status
    }
}
