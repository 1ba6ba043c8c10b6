//! Positioned and direct I/O for each operating system.

#![allow(unsafe_code, reason = "the standard library has no `fcntl`")]

use std::fs::File;
use std::io;

#[cfg(unix)]
pub fn read_at(file: &File, offset: usize, out: &mut [u8]) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, out, offset as u64)
}

#[cfg(unix)]
pub fn write_at(file: &File, offset: usize, bytes: &[u8]) -> io::Result<()> {
    std::os::unix::fs::FileExt::write_all_at(file, bytes, offset as u64)
}

#[cfg(windows)]
pub fn read_at(file: &File, offset: usize, out: &mut [u8]) -> io::Result<()> {
    let mut done = 0;
    while done < out.len() {
        match std::os::windows::fs::FileExt::seek_read(file, &mut out[done..], (offset + done) as u64)? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            count => done += count,
        }
    }
    Ok(())
}

#[cfg(windows)]
pub fn write_at(file: &File, offset: usize, bytes: &[u8]) -> io::Result<()> {
    let mut done = 0;
    while done < bytes.len() {
        match std::os::windows::fs::FileExt::seek_write(file, &bytes[done..], (offset + done) as u64)? {
            0 => return Err(io::ErrorKind::WriteZero.into()),
            count => done += count,
        }
    }
    Ok(())
}

/// Makes reads bypass the system's page cache, or use it again. False if the file system refuses.
#[cfg(target_os = "linux")]
pub fn set_direct(file: &File, direct: bool) -> bool {
    let descriptor = std::os::fd::AsRawFd::as_raw_fd(file);
    // SAFETY: the descriptor is open, and the call takes only numbers.
    unsafe { libc::fcntl(descriptor, libc::F_SETFL, if direct { libc::O_DIRECT } else { 0 }) == 0 }
}

#[cfg(target_os = "macos")]
pub fn set_direct(file: &File, direct: bool) -> bool {
    let descriptor = std::os::fd::AsRawFd::as_raw_fd(file);
    // SAFETY: the descriptor is open, and the call takes only numbers.
    unsafe { libc::fcntl(descriptor, libc::F_NOCACHE, libc::c_int::from(direct)) == 0 }
}

#[cfg(not(any(target_os = "linux", target_os = "macos")))]
pub fn set_direct(_file: &File, _direct: bool) -> bool {
    false
}
