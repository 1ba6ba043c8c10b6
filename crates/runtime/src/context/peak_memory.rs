//! The process's peak memory, as each system tells it.

// The standard library has no call for this, so each system's own is used.
#![allow(unsafe_code)]

/// The most memory that this process has held, or 0 where the system does not say.
pub(crate) fn peak_rss_bytes() -> u64 {
    // Linux's `getrusage` also counts the program that started this one, so `/proc` is tried first.
    cfg!(target_os = "linux").then(from_proc).flatten().or_else(from_system).unwrap_or(0)
}

fn from_proc() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB"))?;
    Some(kibibytes.parse::<u64>().ok()? * 1024)
}

#[cfg(unix)]
fn from_system() -> Option<u64> {
    // SAFETY: `rusage` holds only integers, so zeros are valid, and the call writes only within it.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        (libc::getrusage(libc::RUSAGE_SELF, &raw mut usage) == 0).then_some(usage)?
    };
    let unit = if cfg!(target_vendor = "apple") { 1 } else { 1024 };
    Some(u64::try_from(usage.ru_maxrss).ok()? * unit)
}

#[cfg(windows)]
fn from_system() -> Option<u64> {
    use windows_sys::Win32::System::ProcessStatus::{K32GetProcessMemoryInfo, PROCESS_MEMORY_COUNTERS};
    use windows_sys::Win32::System::Threading::GetCurrentProcess;

    let mut counters = PROCESS_MEMORY_COUNTERS::default();
    let size = size_of_val(&counters) as u32;
    // SAFETY: a process's handle to itself is always valid, and the call writes at most `size` bytes.
    let found = unsafe { K32GetProcessMemoryInfo(GetCurrentProcess(), &raw mut counters, size) };
    (found != 0).then_some(counters.PeakWorkingSetSize as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_source_counts_in_bytes() {
        let held = std::hint::black_box(vec![1_u8; 16 << 20]);
        for bytes in [peak_rss_bytes(), from_system().unwrap()] {
            assert!(bytes >= held.len() as u64, "{bytes}");
        }
    }
}
