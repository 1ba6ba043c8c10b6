//! Calls that affect the whole process. They are for a program's `main`, and the library makes none of them itself.

use std::fmt;
use std::sync::Arc;

use crate::{Error, Result};

/// Sets the process up as the command line does. Call it once, after setting any panic hook. No result depends on it.
///
/// - It sets a panic hook. Arrow's decoders panic on some damaged files, which is an error in any case, and the hook
///   keeps the panic's own message off standard error.
/// - It lets a run with a memory budget tune glibc's allocator for good. Without that, freed memory may stay in the
///   process, whose resident size then exceeds the budget.
pub fn configure() {
    gnnc_store::configure_process();
}

/// The MPI ranks that `mpirun` or `srun` started, as one of them sees the group. Clones are the same membership.
#[derive(Clone)]
pub struct ProcessGroup(pub(crate) Arc<gnnc_runtime::ProcessGroup>);

impl ProcessGroup {
    /// Loads MPI and joins the other ranks, or gives `None` if this process was started alone.
    ///
    /// Call it once in a process, give the group [to a session](crate::Session::with_process_group), and end with
    /// [`leave`](Self::leave).
    pub fn join() -> Result<Option<Self>> {
        Ok(gnnc_runtime::ProcessGroup::join().map_err(Error::from_runtime)?.map(Self))
    }

    /// Whether this is rank 0, which writes the files and should print the results.
    pub fn is_first(&self) -> bool {
        self.0.is_first()
    }

    /// Ends MPI with this rank's exit status, and gives the status that every rank should exit with.
    ///
    /// `report_failure` is called on the first rank that failed, so that a cause is printed once. It gets that rank's
    /// number unless it is 0. If this rank has failed while others are still at work, the whole job is aborted.
    pub fn leave(self, status: u8, report_failure: impl FnOnce(Option<usize>)) -> u8 {
        self.0.leave(status, report_failure)
    }
}

impl fmt::Debug for ProcessGroup {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("ProcessGroup").field("is_first", &self.is_first()).finish_non_exhaustive()
    }
}
