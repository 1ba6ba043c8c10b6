//! Compiles the error handling that METIS is linked to in place of its own.

fn main() {
    const SOURCE: &str = "src/partition/metis_errors.c";
    println!("cargo::rerun-if-changed={SOURCE}");
    if std::env::var_os("CARGO_CFG_UNIX").is_some() {
        // Only METIS calls this file, and is linked after it. Without `whole-archive`, the linker would drop it and
        // take METIS's own error handling.
        cc::Build::new().file(SOURCE).link_lib_modifier("+whole-archive").compile("gnnc_metis_errors");
    }
}
