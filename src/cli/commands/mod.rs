//! One module for each command: its arguments, and a `run`.

pub mod cache;
pub mod check;
pub mod compile;
pub mod completions;
pub mod data;
pub mod doctor;
pub mod explain;
pub mod get;
pub mod import;
pub mod init;
pub mod lock;
pub mod predict;
pub mod report;
pub mod run;
pub mod spectrum;
