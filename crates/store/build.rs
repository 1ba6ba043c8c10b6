//! Compiles the error handling that METIS is linked to in place of its own.

fn main() {
    const SOURCE: &str = "src/partition/metis_errors.c";
    println!("cargo::rerun-if-changed={SOURCE}");
    if std::env::var_os("CARGO_CFG_UNIX").is_some() {
        // Only METIS calls it, and the linker reaches METIS later. It would take METIS's own file by then.
        cc::Build::new().file(SOURCE).link_lib_modifier("+whole-archive").compile("gnnc_metis_errors");
    }
}
