//! Makes a table that belongs to one node type be read on that type's nodes alone, as a lazy optimiser needs.

use gnnc_ir::{Node, Op, Program, Reducer, Type};

use crate::builder::rewrite;
use crate::layout::{Layout, MapRole, SetRole};

/// Moves each lookup in a wanted table by a type's own ids, and each product of one with a type's own columns, to the
/// nodes of that type. The other nodes get zeros.
pub(crate) fn on_own_type(program: &Program, layout: &mut Layout, is_wanted: impl Fn(Op) -> bool) -> Program {
    rewrite(program, layout, |b, _, node, _| {
        let (SetRole::Nodes(scope), types) = (b.layout.set_role(node.ty.set), b.layout.types.clone()) else {
            return None;
        };
        let operand = b.graph[*node.args.first()?].clone();
        let own_rows = match (node.op, operand.op) {
            (Op::Gather(map), Op::View) if is_wanted(b.graph[operand.args[0]].op) => {
                let MapRole::IdInType(_, own) = b.layout.map_role(map) else { return None };
                b.gather(MapRole::IdInType(scope.of_type(own, &types), own), node.args[0])
            }
            (Op::MatMul { .. }, Op::Slice { start, len, .. }) if is_wanted(b.graph[node.args[1]].op) => {
                let Node { op: Op::Gather(map), args: stored, .. } = b.graph[operand.args[0]].clone() else {
                    return None;
                };
                let MapRole::Fetch(_) = b.layout.map_role(map) else { return None };
                let own = types.node_types.iter().position(|it| it.features == (start..start + len))?;
                let rows = b.gather(MapRole::Fetch(scope.of_type(own as u32, &types)), stored[0]);
                let (set, columns) = (b.ty(rows).set, b.slice(rows, b.ty(rows).width, start, len));
                b.op(node.op, &[columns, node.args[1]], Type::new(set, node.ty.width))
            }
            _ => return None,
        };
        Some(match b.layout.set_role(b.ty(own_rows).set) {
            SetRole::Nodes(own) if own != scope => {
                b.segment(MapRole::Within(own, scope), Reducer::Sum, own_rows)
            }
            _ => own_rows,
        })
    })
}
