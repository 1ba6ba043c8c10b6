//! How much more memory this process can get from the machine, its cgroups and its resource limits.

mod cgroup;
pub(crate) mod os;

use std::fmt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::error::{Error, Result};

/// The limits are not checked for requests below this size.
const SMALL_BYTES: u128 = 16 << 20;

/// Whether the program has allowed lasting changes to its allocator.
static MAY_TUNE_ALLOCATOR: AtomicBool = AtomicBool::new(false);

pub(crate) fn allow_allocator_tuning() {
    MAY_TUNE_ALLOCATOR.store(true, Relaxed);
}

/// Makes the allocator return freed memory to the system, for a run with a budget. It does nothing in a
/// program that has not called [`configure_process`](crate::configure_process).
pub(crate) fn stop_keeping_freed_memory() {
    if MAY_TUNE_ALLOCATOR.load(Relaxed) {
        os::return_freed_memory();
    }
}

/// One limit on the process's memory.
#[derive(Clone, Copy, Debug)]
pub struct MemoryLimit {
    pub bytes: u64,
    /// How much of the limit the process already uses.
    pub used: u64,
    kind: MemoryLimitSource,
}

/// The source of a limit on memory.
#[derive(Clone, Copy, Debug)]
enum MemoryLimitSource {
    Machine,
    Cgroup,
    AddressSpace,
    Data,
}

impl MemoryLimit {
    /// The limit with the least room left. None where the system states none.
    ///
    /// Swap counts as memory. What other processes hold does not count, so the answer is the same from run to run.
    pub fn tightest() -> Option<Self> {
        let [status, machine] = ["/proc/self/status", "/proc/meminfo"]
            .map(|path| std::fs::read_to_string(path).unwrap_or_default());
        let used = |field| field_bytes(&status, field).unwrap_or(0);
        let (swap, resident) = (field_bytes(&machine, "SwapTotal").unwrap_or(0), used("RssAnon"));
        let [address_space, data] = os::resource_limits();
        let installed = field_bytes(&machine, "MemTotal").or_else(os::installed_memory);
        let limits = [
            (MemoryLimitSource::Machine, installed.map(|bytes| bytes + swap), resident),
            (MemoryLimitSource::Cgroup, cgroup::limit(Path::new("/"), swap), resident),
            (MemoryLimitSource::AddressSpace, address_space, used("VmSize")),
            (MemoryLimitSource::Data, data, used("VmData")),
        ];
        let stated =
            limits.into_iter().filter_map(|(kind, bytes, used)| Some(Self { bytes: bytes?, used, kind }));
        stated.min_by_key(Self::room)
    }

    /// The limit that `bytes` more would exceed, if there is one.
    pub fn exceeded_by(bytes: u64) -> Option<Self> {
        let exceeded = || Self::tightest().filter(|limit| bytes > limit.room());
        exceeded().and_then(|_| {
            // Freed blocks that the allocator still holds count as used.
            os::release_memory();
            exceeded()
        })
    }

    pub fn room(&self) -> u64 {
        self.bytes.saturating_sub(self.used)
    }
}

/// Names the limit, as in `this machine has 15.5 GiB`.
impl fmt::Display for MemoryLimit {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let subject = match self.kind {
            MemoryLimitSource::Machine => "this machine has",
            MemoryLimitSource::Cgroup => "this process's cgroup allows",
            MemoryLimitSource::AddressSpace => "the limit on the address space (`ulimit -v`) is",
            MemoryLimitSource::Data => "the limit on the data segment (`ulimit -d`) is",
        };
        write!(f, "{subject} {}", size(self.bytes.into()))
    }
}

fn size(bytes: u128) -> String {
    match bytes >> 30 {
        0 => format!("{} MiB", bytes >> 20),
        _ => format!("{:.1} GiB", bytes as f64 / f64::from(1 << 30)),
    }
}

/// Reads a line such as `MemTotal:  16384 kB`.
fn field_bytes(text: &str, name: &str) -> Option<u64> {
    let value = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?;
    value.trim().strip_suffix(" kB")?.parse::<u64>().ok()?.checked_mul(1024)
}

/// Refuses an allocation that would abort the process, or get it killed. `what` is the subject of the message.
pub fn check_memory(bytes: u128, what: &str) -> Result<()> {
    if bytes < SMALL_BYTES {
        return Ok(());
    }
    // Windows, and Linux without overcommit, reveal their limit only by refusing an allocation.
    let is_granted = || {
        let mut probe = Vec::<u8>::new();
        let granted = usize::try_from(bytes).is_ok_and(|bytes| probe.try_reserve_exact(bytes).is_ok());
        std::hint::black_box(probe);
        granted
    };
    let cause = match MemoryLimit::exceeded_by(bytes.try_into().unwrap_or(u64::MAX)) {
        Some(limit) if bytes > limit.bytes.into() => limit.to_string(),
        Some(limit) => format!("{limit}, of which {} is in use", size(limit.used.into())),
        None if is_granted() => return Ok(()),
        None => "the system refuses that much".into(),
    };
    Err(Error::Invalid(format!("{what} would take {}, but {cause}", size(bytes))))
}
