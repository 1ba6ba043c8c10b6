//! Gives each node type and each relation a set of its own, so that work by type costs what that type's rows cost.
//!
//! A lowered program has one set of nodes, and says what differs by type with masks and with lookups by type. On one
//! type's rows those are constants. So a mask drops the work that it hides, a lookup becomes a shared matrix, and
//! other types' feature columns are zeros that no product reads. A type that no result reads is never computed.

pub(crate) mod lookups;
mod marks;
mod padded;
mod parts;
pub(crate) mod products;
pub(crate) mod sources;
pub(crate) mod unread;

use gnnc_ir::{Op, Program, Value};
use rustc_hash::FxHashMap;

use self::parts::{Piece, Splitter};
use super::PassContext;
use crate::builder::GraphBuilder;
use crate::layout::Layout;
use crate::words::counted;

/// Each type adds its own operators and kernels, so past this many they are left in one set.
const MAX_NODE_TYPES: usize = 256;

/// Whether a program does anything by type that the pass could split.
pub(crate) fn has_typed_work(program: &Program, layout: &Layout) -> bool {
    marks::typed_values(program, layout, |_| true).contains(&true)
}

/// Why no program of this plan can be split, if so.
pub(crate) fn obstacle(program: &Program, layout: &Layout, setting: PassContext) -> Option<String> {
    let statistics = setting.sizes.statistics;
    let has_fixed_point =
        program.graph.values().any(|it| matches!(program.graph[it].op, Op::Implicit { .. }));
    Some(match &statistics.types {
        None => "the graph has time, so its batches keep one set of nodes".into(),
        Some(_) if statistics.ranks.is_some() => "the ranks exchange the rows of all types together".into(),
        Some(_) if statistics.buffer.is_some() => {
            "the partition buffer holds the rows of all types together".into()
        }
        Some(_) if has_fixed_point => "a fixed point is found for all types together".into(),
        Some(_) if layout.types.node_types.len() > MAX_NODE_TYPES => {
            format!("there are more than {}", counted(MAX_NODE_TYPES, "node type"))
        }
        Some(_) => return None,
    })
}

/// Returns the split program, or `None` if nothing in it is worth splitting.
pub(crate) fn run(program: &Program, layout: &mut Layout, setting: PassContext) -> Option<Program> {
    let pays = |product: &products::ProductByType| product.is_cheaper_by_relation(layout, setting);
    let is_typed = marks::typed_values(program, layout, pays);
    if !is_typed.contains(&true) {
        return None;
    }
    let mut splitter = Splitter {
        graph: &program.graph,
        is_typed,
        // Quantised features do not keep their zeros.
        has_exact_zeros: setting.spec.cache.quantize.is_none(),
        b: GraphBuilder::new(layout),
        built: FxHashMap::default(),
    };
    let outputs =
        program.outputs.iter().map(|&(table, value)| (table, build(&mut splitter, value))).collect();
    Some(splitter.b.finish(outputs))
}

/// Builds a value and whatever it needs, on a stack of its own, since a program may be too deep to recurse through.
fn build(splitter: &mut Splitter, root: Value) -> Value {
    let mut open = vec![Piece::whole(root)];
    while let Some(&piece) = open.last() {
        match splitter.build(piece) {
            Ok(value) => {
                splitter.built.insert(piece, value);
                open.pop();
            }
            Err(missing) => open.extend(missing.into_iter().rev()),
        }
    }
    splitter.built[&Piece::whole(root)]
}
