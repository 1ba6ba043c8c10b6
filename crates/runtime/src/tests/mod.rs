//! The planner, the batches and the back ends, tested together on awkward graphs.

mod alignment;
mod case;
mod deep;
mod disk;
mod equivalence;
mod gradients;
mod links;
mod on_cuda;
mod programs;
mod sampling;
mod steps;
