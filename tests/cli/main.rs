//! End-to-end tests of the `gnnc` binary.

#![allow(clippy::disallowed_methods, reason = "expected values are compared within a tolerance")]

mod alignment;
mod commands;
mod composition;
mod data_cases;
mod disk;
mod doctor;
mod editors;
mod event_models;
mod events;
mod explain;
mod extends;
mod families;
mod get;
mod import;
mod init;
mod language;
mod links;
mod lock;
mod manual;
mod mistakes;
mod models;
mod on_cuda;
mod papers;
mod peers;
mod plans;
mod precision;
mod predict;
mod published;
mod ranks;
mod repeatable;
mod report;
mod resume;
mod runs;
mod shipped;
mod spectrum;
mod step_models;
mod steps;
mod stored;
mod support;
mod sweeps;
mod tables;
mod tiny;
mod typed_tables;
mod warm_start;
