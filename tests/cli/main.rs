//! End-to-end tests of the `gnnc` binary.

mod commands;
mod data_cases;
mod doctor;
mod editors;
mod explain;
mod extends;
mod get;
mod import;
mod init;
mod links;
mod lock;
mod mistakes;
mod on_cuda;
mod peers;
mod plans;
mod predict;
mod published;
mod repeatable;
mod resume;
mod runs;
mod shipped;
mod support;
mod sweeps;
mod tables;
mod typed_tables;
mod warm_start;
