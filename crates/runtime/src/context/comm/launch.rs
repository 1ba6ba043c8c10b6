//! Tells from the environment whether a launcher started several ranks, and finds its library.

use std::env;
use std::ffi::OsString;
use std::path::PathBuf;

use super::{Mpi, MpiLibrary};
use crate::error::{Error, Result};

const LIBRARY_VARIABLE: &str = "GNNC_MPI";
const OPEN_MPI: [&str; 2] = ["libmpi.so.40", "libmpi.40.dylib"];
const MPICH: [&str; 4] = ["libmpi.so.12", "libmpich.so.12", "libmpi_cray.so.12", "libmpi.12.dylib"];
/// Where launchers say how many ranks there are: Open MPI's, MPICH's, MVAPICH's and `srun`.
const SIZE_VARIABLES: [&str; 4] =
    ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"];

/// Loads and initialises MPI. Returns None unless a launcher started this process as one of several.
pub fn join() -> Result<Option<Box<dyn Mpi>>> {
    let chosen = env::var_os(LIBRARY_VARIABLE).filter(|path| !path.is_empty());
    let announced =
        SIZE_VARIABLES.into_iter().find_map(|name| Some((name, env::var(name).ok()?.parse().ok()?)));
    let Some((variable, size @ 2usize..)) =
        announced.filter(|_| chosen.as_ref().is_none_or(|it| it != "none"))
    else {
        return Ok(None);
    };
    let refuse = |problem: String| {
        Error::Call(format!(
            "{size} ranks were launched, but {problem}. Set {LIBRARY_VARIABLE} to the launcher's own libmpi, \
             or to `none` for separate runs"
        ))
    };
    let paths = chosen.map_or_else(|| candidates(variable), |path| vec![path]);
    let mut first_cause = None;
    let open = |path: OsString| {
        MpiLibrary::open(&path)
            .map_err(|cause| _ = first_cause.get_or_insert(cause))
            .ok()
            .map(|it| (path, it))
    };
    let Some((path, library)) = paths.into_iter().find_map(open) else {
        return Err(refuse(format!("no MPI library can be loaded ({})", first_cause.unwrap_or_default())));
    };
    let mpi =
        library.initialize().map_err(|cause| refuse(format!("{} is unusable: {cause}", path.display())))?;
    // Under another library's launcher, each process would take itself for the only one.
    if mpi.rank_info().size != size {
        mpi.finalize();
        return Err(refuse(format!("{} sees {}", path.display(), mpi.rank_info().size)));
    }
    Ok(Some(mpi))
}

/// The MPI libraries to try: first those installed beside the launcher, then the system's.
fn candidates(size_variable: &str) -> Vec<OsString> {
    let names = match size_variable {
        "OMPI_COMM_WORLD_SIZE" => OPEN_MPI.to_vec(),
        "SLURM_STEP_NUM_TASKS" => [&OPEN_MPI[..], &MPICH].concat(),
        _ => [&MPICH[..], &OPEN_MPI].concat(),
    };
    let folder = launcher().and_then(|program| Some(program.parent()?.parent()?.join("lib")));
    let own =
        folder.iter().flat_map(|folder| names.iter().map(|name| folder.join(name))).filter(|it| it.exists());
    own.map(Into::into).chain(names.iter().map(Into::into)).collect()
}

/// The path of the parent process's program, on systems with `/proc`.
fn launcher() -> Option<PathBuf> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let parent = status.lines().find_map(|line| line.strip_prefix("PPid:"))?.trim();
    std::fs::read_link(format!("/proc/{parent}/exe")).ok()
}
