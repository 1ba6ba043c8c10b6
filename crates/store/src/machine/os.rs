//! The system's limits on memory, and the allocator's settings.

#![allow(
    unsafe_code,
    reason = "the standard library has no `getrlimit`, `sysconf`, `mallopt` or `malloc_trim`"
)]

/// From now on, a large block goes back to the system when it is freed. Left alone, glibc learns to keep
/// blocks of up to 32 MiB in each thread's heap, where no budget can count them. The setting lasts for
/// the whole process.
pub fn return_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: these calls take only numbers, and lock the allocator themselves.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 384 << 10);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 2 << 20);
    }
}

/// Returns the free pages between small allocations to the system.
pub fn release_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the call takes only a number, and locks the allocator itself.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// The limits on the process's address space and on its data, where they are set.
#[cfg(target_os = "linux")]
pub fn resource_limits() -> [Option<u64>; 2] {
    [libc::RLIMIT_AS, libc::RLIMIT_DATA].map(|resource| {
        let mut limit = libc::rlimit64 { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: the call writes only within `limit`.
        let is_known = unsafe { libc::getrlimit64(resource, &raw mut limit) } == 0;
        (is_known && limit.rlim_cur != libc::RLIM64_INFINITY).then_some(limit.rlim_cur)
    })
}

#[cfg(not(target_os = "linux"))]
pub fn resource_limits() -> [Option<u64>; 2] {
    [None; 2]
}

/// The machine's memory, without swap.
#[cfg(unix)]
pub fn installed_memory() -> Option<u64> {
    // SAFETY: the call takes only a number.
    let [pages, size] = [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(|name| unsafe { libc::sysconf(name) });
    u64::try_from(pages).ok()?.checked_mul(size.try_into().ok()?)
}

#[cfg(not(unix))]
pub fn installed_memory() -> Option<u64> {
    None
}
