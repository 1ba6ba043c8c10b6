//! Settings of the whole process, which the library never makes by itself.

/// For the `main` of a program that is gnnc's alone, such as the command line. Call it once, after setting any
/// panic hook. No result depends on it.
///
/// - It sets a panic hook. Arrow's decoders panic on some damaged files, which becomes an error in any case; the
///   hook keeps the panic's own message off standard error.
/// - It lets a run with a memory budget tune glibc's allocator for good, so that freed memory leaves the process
///   and the resident size keeps to the budget.
pub fn configure_process() {
    crate::table::guard::silence_decoder_panics();
    crate::machine::allow_allocator_tuning();
}
