//! Runs a command as one of the ranks that `mpirun` or `srun` started, or else alone.

use std::process::ExitCode;

use gnnc_runtime::World;

use crate::console;
use crate::failure::{Failure, Result};

/// Whether this process prints results and writes files. Of several ranks, only the first does.
pub fn speaks() -> bool {
    World::joined().is_none_or(World::is_first)
}

pub fn alone(outcome: Result) -> ExitCode {
    outcome.inspect_err(Failure::show).map_or_else(|failure| failure.status().into(), |()| ExitCode::SUCCESS)
}

/// All ranks exit alike, and one of them says why.
pub fn together(command: impl FnOnce() -> Result) -> ExitCode {
    let world = match World::join() {
        Ok(Some(world)) => world,
        Ok(None) => return alone(command()),
        Err(error) => return alone(Err(error.into())),
    };
    console::mute(!world.is_first());
    let failure = command().err();
    console::mute(false);
    let tell = |rank: Option<usize>| {
        rank.inspect(|rank| console::status(&format!("rank {rank} has failed:")));
        failure.iter().for_each(Failure::show);
    };
    world.leave(failure.as_ref().map_or(0, Failure::status), tell).into()
}
