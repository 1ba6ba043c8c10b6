//! Sets the processor to treat subnormal floats as zero. Otherwise each one costs about a hundred cycles.
//!
//! The compiler assumes the default mode. That can only matter where it folds or moves arithmetic, and
//! the kernels' arithmetic is on values from memory, behind a call through a pointer.

use std::marker::PhantomData;

/// Flushes subnormals and rounds to nearest on this thread, until it is dropped.
pub(crate) struct FlushSubnormals {
    before: control::Flags,
    on_this_thread: PhantomData<*const ()>,
}

impl FlushSubnormals {
    pub fn new() -> Self {
        Self { before: control::replace(control::FLUSHING), on_this_thread: PhantomData }
    }
}

impl Drop for FlushSubnormals {
    fn drop(&mut self) {
        control::replace(self.before);
    }
}

#[cfg(target_arch = "x86_64")]
mod control {
    pub type Flags = u32;
    /// MXCSR with flush-to-zero, denormals-are-zero and every exception masked.
    pub const FLUSHING: Flags = 0x8000 | 0x0040 | 0x1f80;

    pub fn replace(flags: Flags) -> Flags {
        let mut before = 0;
        // SAFETY: both pointers are to locals, and `flags` is the constant above or was read here.
        unsafe {
            std::arch::asm!("stmxcsr [{}]", "ldmxcsr [{}]", in(reg) &raw mut before, in(reg) &raw const flags);
        }
        before
    }
}

#[cfg(target_arch = "aarch64")]
mod control {
    pub type Flags = u64;
    /// FPCR with flush-to-zero alone.
    pub const FLUSHING: Flags = 1 << 24;

    pub fn replace(flags: Flags) -> Flags {
        let before;
        // SAFETY: user code owns this register, and `flags` is the constant above or was read here.
        unsafe { std::arch::asm!("mrs {}, fpcr", "msr fpcr, {}", out(reg) before, in(reg) flags) };
        before
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
compile_error!("the CPU back end can flush subnormals only on x86-64 and AArch64");
