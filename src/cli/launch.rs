//! Runs a command as one of the MPI ranks that `mpirun` or `srun` started, or else alone.

use std::process::ExitCode;

use gnnc::Session;
use gnnc::process::ProcessGroup;

use super::console;
use super::failure::{Failure, Result};

/// This process's place in its launch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RankRole {
    /// There are no other ranks.
    Alone,
    /// Rank 0, which prints the results and writes the files.
    FirstRank,
    /// Any other rank, which only computes.
    OtherRank,
}

/// Shows a command's failure, and gives its exit status.
pub fn exit_with(outcome: Result) -> ExitCode {
    outcome.inspect_err(Failure::show).map_or_else(|failure| failure.status().into(), |()| ExitCode::SUCCESS)
}

/// Runs `command` with the other ranks, if there are any. All ranks exit alike, and one of them says why.
pub fn on_every_rank(session: Session, command: impl FnOnce(Session, RankRole) -> Result) -> ExitCode {
    let group = match ProcessGroup::join() {
        Ok(Some(group)) => group,
        Ok(None) => return exit_with(command(session, RankRole::Alone)),
        Err(error) => return exit_with(Err(error.into())),
    };
    let role = if group.is_first() { RankRole::FirstRank } else { RankRole::OtherRank };
    console::mute(role == RankRole::OtherRank);
    let failure = command(session.with_process_group(group.clone()), role).err();
    console::mute(false);
    let report_failure = |rank: Option<usize>| {
        rank.inspect(|rank| console::status(&format!("rank {rank} has failed:")));
        failure.iter().for_each(Failure::show);
    };
    group.leave(failure.as_ref().map_or(0, Failure::status), report_failure).into()
}
