//! Training on several ranks, which MPI launches and connects.
//!
//! Every rank runs the one training loop on its own part of the graph. A [`Crew`] stands between that loop and
//! the other ranks.

mod channel;
mod crew;
mod deal;
mod driven;
mod exchanger;
mod launch;
mod mpi;
mod piecewise;
mod route;
mod sampler;
mod scheduler;
mod shard;
mod wire;
mod world;

pub(crate) use channel::{bytes_of, words_of};
pub(crate) use crew::Crew;
pub(crate) use deal::Deal;
pub(crate) use piecewise::Piecewise;
pub(crate) use shard::Shard;
pub use world::World;
