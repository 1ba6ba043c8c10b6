//! METIS inside the process: its partitions, its signals and its symbols.

use gnnc_store::{Adjacency, partition};

use crate::support::dice;

fn random_graph(nodes: u64, edges: usize) -> Adjacency {
    let mut roll = dice(5);
    let edges = Vec::from_iter((0..edges).map(|_| (roll(nodes) as u32, roll(nodes) as u32)));
    Adjacency::from_edges(nodes as usize, &edges)
}

#[cfg(unix)]
#[test]
fn partitions_are_those_of_version_0_1() {
    let spec = "dataset: {generate: {nodes: 3000, features: 2}}\ntask: node_classification\nmodel: [gcn: classes]\n\
                partition: {metis: {parts: 7}}\nsampler: {cluster: {batch_size: 2}}\ntrain: {epochs: 1}\n";
    // Only the edges inside a batch's parts are aggregated, so their count depends on every node's part.
    let result = crate::support::Sandbox::with_spec(spec).result(&[]);
    assert_eq!(result["counters"]["aggregations"], 15_818);
}

/// The signals that a process has handlers for, with bit 0 for signal 1.
#[cfg(target_os = "linux")]
fn caught_signals(process: &str) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigCgt:")).unwrap();
    u64::from_str_radix(mask.trim(), 16).unwrap()
}

#[cfg(target_os = "linux")]
#[test]
fn metis_installs_no_signal_handler() {
    use signal_hook::consts::{SIGABRT, SIGTERM};

    let graph = random_graph(20_000, 100_000);
    std::thread::scope(|scope| {
        let worker = scope.spawn(|| partition::metis(&graph, 8, 0).unwrap());
        while !worker.is_finished() {
            assert_eq!(caught_signals("self") & (1 << (SIGTERM - 1) | 1 << (SIGABRT - 1)), 0);
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_signal_during_metis_ends_the_process_and_leaves_nothing() {
    use std::os::unix::process::ExitStatusExt;
    use std::process::{Command, Stdio};

    use signal_hook::consts::{SIGINT, SIGTERM};

    // On a fast machine, loading takes a fifth of a second and the bisections over two seconds.
    let spec = "dataset: {generate: {nodes: 160000, edges: 500000, features: 1}}\ntask: node_classification\n\
                model: [gcn: classes]\npartition: {metis: {parts: 80000}}\nsampler: {cluster: {batch_size: 1}}\n";
    // A shell's background job ignores SIGINT, and so do the programs that it starts.
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let ignored =
        status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    let interrupts = ignored.unwrap() >> (SIGINT - 1) & 1 == 0;
    for signal in [SIGTERM].into_iter().chain(interrupts.then_some(SIGINT)) {
        let sandbox = crate::support::Sandbox::with_spec(spec);
        let child =
            sandbox.command(&["run", "spec.yaml", "-o", "out"]).stderr(Stdio::piped()).spawn().unwrap();
        // The process's own time, in ticks of 10 ms, does not depend on the machine's load.
        let ticks = || {
            let stat = std::fs::read_to_string(format!("/proc/{}/stat", child.id())).unwrap();
            let fields = Vec::from_iter(stat.rsplit_once(')').unwrap().1.split_whitespace());
            assert_ne!(fields[0], "Z", "it ended before the signal");
            fields[11].parse::<u64>().unwrap()
        };
        while ticks() < 60 {
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
        Command::new("sh").args(["-c", &format!("kill -{signal} {}", child.id())]).status().unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.signal(), &output.stderr[..]), (Some(signal), &b""[..]));
        assert!(!sandbox.path("out").exists());
    }
}

#[cfg(target_os = "linux")]
#[test]
fn the_binary_neither_defines_nor_imports_rand() {
    let listing = std::process::Command::new("nm").args(["-D", env!("CARGO_BIN_EXE_gnnc")]).output().unwrap();
    let text = String::from_utf8(listing.stdout).unwrap();
    let names = Vec::from_iter(text.lines().filter_map(|line| line.rsplit(' ').next()?.split('@').next()));
    assert!(names.contains(&"malloc"), "{text}");
    assert!(!names.contains(&"rand") && !names.contains(&"srand"), "{text}");
}
