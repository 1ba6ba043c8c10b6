//! The tensor programs and kernels that gnnc's planner writes and its back ends run.
//!
//! A value is a matrix: one row for each member of a set (nodes, edges, graphs), and a fixed width.
//! Row counts are symbolic until a batch binds them. A map sends each row of one set to a row of
//! another; gathering along a map and reducing along it are the only operators that mix rows.

mod catalog;
mod compat;
mod evaluate;
mod graph;
mod kernel;
pub mod memory;
mod op;
mod print;
pub mod sweep;

pub use catalog::{Catalog, InputDef, InputId, MapDef, MapId, SetDef, SetId, TableDef, TableId};
#[allow(deprecated, reason = "the released paths of the aliases")]
pub use compat::{Links, Needs, Number, Order, Source};
pub use evaluate::bf16_bits;
pub use graph::{Graph, Node, Program, Type, Value};
pub use kernel::{Arg, Buffer, Executable, GatherSource, Instr, Kernel, Reg, RequiredBatchData, RowOrder};
pub use op::{BinaryOp, Distribution, HashableFloat, Op, RecurrenceEdges, Reducer, UnaryOp};
