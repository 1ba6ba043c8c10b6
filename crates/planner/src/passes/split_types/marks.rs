//! Finds the values that are cheaper to compute one type or one relation at a time.

use gnnc_ir::{BinaryOp, Graph, Op, Program, Reducer, Value};

use super::products::ProductByType;
use crate::layout::{Layout, MapRole, SetRole};

/// For each value, whether it does something by type, or follows row by row from one that does. `pays` says whether
/// to split a product by edge type.
pub(super) fn typed_values(
    program: &Program,
    layout: &Layout,
    pays: impl Fn(&ProductByType) -> bool,
) -> Vec<bool> {
    let (graph, mut marks) = (&program.graph, Vec::<bool>::new());
    let is_of_a_relation = |set| layout.set_role(set).edges().is_some_and(|edges| edges.relation.is_some());
    for value in graph.values() {
        let node = &graph[value];
        let follows = || node.args.iter().any(|arg| marks[arg.index()]);
        let is_on_nodes = matches!(layout.set_role(node.ty.set), SetRole::Nodes(_));
        marks.push(match node.op {
            _ if is_of_a_relation(node.ty.set) => true,
            Op::Segment { map, .. } | Op::GroupSize(map) if is_of_a_relation(layout.catalog[map].from) => {
                is_on_nodes
            }
            _ if ProductByType::of(graph, layout, value)
                .is_some_and(|it| it.can_be_split(layout) && pays(&it)) =>
            {
                true
            }
            Op::Binary(BinaryOp::Equal) if is_node_type(graph, layout, node.args[0]) => {
                matches!(graph[node.args[1]].op, Op::Const(_))
            }
            Op::Binary(BinaryOp::Mul) if node.args.iter().any(|&arg| spreads_by_type(graph, layout, arg)) => {
                true
            }
            Op::Gather(map) => matches!(layout.map_role(map), MapRole::Within(..)) && follows(),
            Op::Segment { map, reducer: Reducer::Sum } => {
                is_on_nodes && layout.set_role(layout.catalog[map].from).edges().is_some() && follows()
            }
            Op::Softmax(_) => follows(),
            op => op.is_row_wise() && follows(),
        });
    }
    marks
}

/// Whether a value is each node's type as a number.
pub(super) fn is_node_type(graph: &Graph, layout: &Layout, value: Value) -> bool {
    let node = &graph[value];
    matches!(node.op, Op::Gather(map) if matches!(layout.map_role(map), MapRole::NodeType(_)))
        && is_numbering(graph, node.args[0])
}

/// Whether a table's rows hold their own numbers.
pub(super) fn is_numbering(graph: &Graph, table: Value) -> bool {
    let node = &graph[table];
    node.op == Op::View && node.ty.width == 1 && graph[node.args[0]].op == Op::Iota
}

/// Whether a value is the one-hot `node_type`, stretched to give each type a block of columns.
fn spreads_by_type(graph: &Graph, layout: &Layout, value: Value) -> bool {
    let repeated =
        |value: Value| matches!(graph[value].op, Op::Repeat { inner: 1, .. }).then(|| graph[value].args[0]);
    repeated(value).is_some_and(|one_hot| {
        let node = &graph[one_hot];
        node.op == Op::Binary(BinaryOp::Equal)
            && graph[node.args[0]].op == Op::Iota
            && repeated(node.args[1]).is_some_and(|own| is_node_type(graph, layout, own))
    })
}
