//! Finds the work that a run can skip: values that are read only by a branch that may not be taken.

use gnnc_ir::{Graph, HashableFloat, Op, Type, Value};

/// The most conditions remembered for a value. Forgetting one only skips less.
const MAX_CONDITIONS: usize = 8;

/// Finds each value's guard, if any: an earlier shared number. If the guard is 0, no result depends on the
/// value.
pub(super) fn find(graph: &Graph) -> Vec<Option<Value>> {
    // The conditions that must all hold for a value to matter, once it has a reader.
    let mut conditions: Vec<Option<Vec<Value>>> = vec![None; graph.len()];
    let mut guards = vec![None; graph.len()];
    for value in graph.values().rev() {
        let (node, mut own) = (&graph[value], conditions[value.index()].take().unwrap_or_default());
        own.retain(|&condition| condition < value);
        guards[value.index()] = own.iter().copied().max();
        for (at, arg) in node.args.iter().enumerate() {
            let mut passed_on = own.clone();
            if node.op == Op::Select && at == 1 {
                let choice = shared_number(graph, node.args[0]);
                passed_on.splice(..0, std::iter::successors(choice, |&inner| enclosing(graph, inner)));
                passed_on.truncate(MAX_CONDITIONS);
            }
            conditions[arg.index()]
                .get_or_insert_with(|| passed_on.clone())
                .retain(|condition| passed_on.contains(condition));
        }
    }
    guards
}

/// The one number that fills every cell of a value.
fn shared_number(graph: &Graph, value: Value) -> Option<Value> {
    match graph[value].op {
        Op::Repeat { .. } | Op::Spread => shared_number(graph, graph[value].args[0]),
        Op::View => None,
        _ => (graph[value].ty == Type::shared(1)).then_some(value),
    }
}

/// The condition of the branch that encloses a nested branch. If it is 0, the nested `condition` is 0 too.
fn enclosing(graph: &Graph, condition: Value) -> Option<Value> {
    let node = &graph[condition];
    let is_nested = node.op == Op::Select && graph[node.args[2]].op == Op::Const(HashableFloat(0.0));
    shared_number(graph, *node.args.first().filter(|_| is_nested)?)
}
