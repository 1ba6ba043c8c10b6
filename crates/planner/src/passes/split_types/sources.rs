//! Makes a split program send its messages from the nodes of all types, as layer-wise inference loads them.

use gnnc_ir::{Node, Op, Program, Reducer, Type, Value};

use crate::builder::{GraphBuilder, rewrite};
use crate::layout::{EdgeScope, Layout, MapRole, SetRole};

/// Places a value on one type's nodes among all the nodes, with zeros for the others.
pub(crate) fn among_all_types(b: &mut GraphBuilder, x: Value) -> Value {
    match b.layout.set_role(b.ty(x).set) {
        SetRole::Nodes(own) if own != own.untyped() => {
            b.segment(MapRole::Within(own, own.untyped()), Reducer::Sum, x)
        }
        _ => x,
    }
}

/// Numbers each edge's source among all the nodes. Every row keeps its operators, and so its bits.
pub(crate) fn from_all_types(program: &Program, layout: &mut Layout) -> Program {
    let widened = |edges: EdgeScope| EdgeScope { from: edges.from.untyped(), ..edges };
    rewrite(program, layout, |b, _, node, _| {
        let (op, role) = (b.layout.with_edges(node.op, widened), b.layout.set_role(node.ty.set));
        let (mut args, mut set) = (node.args.clone(), b.layout.set(role.with_edges(widened)));
        match op {
            Op::Gather(map) if b.layout.catalog[map].to != b.ty(args[0]).set => {
                args[0] = among_all_types(b, args[0])
            }
            Op::Segment { map, .. } | Op::GroupSize(map) => set = b.layout.catalog[map].to,
            _ => {}
        }
        let result = b.add(Node { op, args, ty: Type::new(set, node.ty.width) });
        Some(match (role, b.layout.set_role(set)) {
            (SetRole::Nodes(own), SetRole::Nodes(all)) => b.narrow(result, own, all),
            _ => result,
        })
    })
}
