//! The `gnnc` binary.

mod cli;

fn main() -> std::process::ExitCode {
    let status = cli::main();
    // The library must leave the global pool to its host. Every test of the binary checks that here.
    debug_assert!(rayon::ThreadPoolBuilder::new().num_threads(1).build_global().is_ok());
    status
}
