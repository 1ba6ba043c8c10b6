//! Replaces a long chain of concatenations with a single one.
//!
//! A loop that appends each layer's result copies all the earlier ones in every pass, and so takes the square of its
//! length, in the gradient too.

use gnnc_ir::{Graph, Op, Program, Value};
use rustc_hash::FxHashMap;

use crate::builder::{readers, rewrite};
use crate::layout::Layout;

/// The shortest chain that is rewritten. A shorter one costs little, and keeps the order of its gradient
/// sums.
const SHORTEST_CHAIN: usize = 17;

pub(crate) fn flatten(program: &Program, layout: &mut Layout) -> Program {
    let (graph, readers) = (&program.graph, readers(program));
    let is_inner = |value: Value| match readers[value.index()][..] {
        [reader] => reader != value && graph[reader].op == graph[value].op,
        _ => false,
    };
    let is_last = |value: &Value| matches!(graph[*value].op, Op::Concat { .. }) && !is_inner(*value);
    let chains =
        graph.values().filter(is_last).filter_map(|last| Some((last, parts_of(graph, last, is_inner)?)));
    let chains: FxHashMap<Value, Vec<(usize, Value)>> = chains.collect();
    if chains.is_empty() {
        return program.clone();
    }
    rewrite(program, layout, |b, value, node, copies| match node.op {
        Op::Concat { outer } => {
            let parts = Vec::from_iter(chains.get(&value)?.iter().map(|(_, part)| copies[part.index()]));
            Some(b.concat(&parts, outer))
        }
        // A slice that equals one part is replaced with that part, which avoids a gradient of the full width.
        Op::Slice { of, start, .. } => {
            let joined = graph[value].args[0];
            let (parts, Op::Concat { outer }) = (chains.get(&joined)?, graph[joined].op) else { return None };
            let (_, part) = parts[parts.binary_search_by_key(&(start * outer), |part| part.0).ok()?];
            (of * outer == graph[joined].ty.width && graph[part].ty == node.ty).then(|| copies[part.index()])
        }
        _ => None,
    })
}

/// The operands of the chain that ends in `last`, each with its column offset. `None` for a short chain.
fn parts_of(graph: &Graph, last: Value, is_inner: impl Fn(Value) -> bool) -> Option<Vec<(usize, Value)>> {
    let (mut parts, mut open, mut links, mut width) = (Vec::new(), vec![last], 0, 0);
    while let Some(value) = open.pop() {
        if value == last || graph[value].op == graph[last].op && is_inner(value) {
            open.extend(graph[value].args.iter().rev());
            links += 1;
        } else {
            parts.push((width, value));
            width += graph[value].ty.width;
        }
    }
    (links >= SHORTEST_CHAIN).then_some(parts)
}
