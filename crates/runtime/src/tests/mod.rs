//! The planner, the batches and the back ends, tested together on awkward graphs.

#![allow(clippy::disallowed_methods, reason = "expected values are compared within a tolerance")]

mod alignment;
mod case;
mod deep;
mod differential;
mod disk;
mod equivalence;
mod gradients;
mod lazy;
mod library;
mod links;
mod on_cuda;
mod programs;
mod sampling;
mod steps;
