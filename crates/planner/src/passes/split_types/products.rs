//! Products in which each row takes the matrix of its type, and the forms that they can run in.
//!
//! Lowering gives each row its own copy of the matrix, which costs the same with any number of types. With few
//! types, products by whole matrices are faster: one for each type's rows, or else one of rows that are padded
//! with zeros for the other types.

use gnnc_ir::{BinaryOp, Graph, MapId, Op, Program, Reducer, Type, Value};

use crate::builder::rewrite;
use crate::cost::WorkEstimate;
use crate::layout::{Layout, MapRole, SetRole};
use crate::lower::MAX_ROW_WIDTH;
use crate::passes::PassContext;

/// Each relation adds a loop to the kernels that sum over edges, so past this many they stay one set.
const MAX_RELATIONS: usize = 128;
/// Up to this many types, a product of padded rows is faster than a matrix for each row, despite its zeros.
const MAX_PADDED_TYPES: usize = 16;
/// A larger matrix for each row does not stay in the cache.
const MAX_ROW_MATRIX: usize = 1 << 16;

/// `x @ of_edge_type(W)` or `x @ of_node_type(W)`.
#[derive(Clone, Copy)]
pub(super) struct ProductByType {
    pub x: Value,
    /// The table of matrices, with a row for each type.
    pub matrices: Value,
    pub map: MapId,
    pub k: usize,
    pub n: usize,
}

impl ProductByType {
    pub fn of(graph: &Graph, layout: &Layout, value: Value) -> Option<Self> {
        let node = &graph[value];
        let Op::Reduce { reducer: Reducer::Sum, times: k, inner: n } = node.op else { return None };
        let terms = Some(&graph[node.args[0]]).filter(|terms| terms.op == Op::Binary(BinaryOp::Mul))?;
        let [rows, matrices] = [0, 1].map(|side| &graph[terms.args[side]]);
        let Op::Gather(map) = matrices.op else { return None };
        let is_by_type = matches!(layout.map_role(map), MapRole::NodeType(_) | MapRole::EdgeType(_));
        (is_by_type && node.ty.width == n && rows.op == Op::Repeat { times: n, inner: 1 }).then(|| Self {
            x: rows.args[0],
            matrices: matrices.args[0],
            map,
            k,
            n,
        })
    }

    /// An added self loop belongs to no relation, so edges with them stay one set.
    pub fn can_be_split(&self, layout: &Layout) -> bool {
        !matches!(layout.map_role(self.map), MapRole::EdgeType(edges) if edges.loops)
    }

    /// A product for each relation also takes a pass over that relation's target nodes, however few its edges.
    pub fn is_cheaper_by_relation(&self, layout: &Layout, setting: PassContext) -> bool {
        let MapRole::EdgeType(edges) = layout.map_role(self.map) else { return true };
        let (relations, sizes, Self { k, n, .. }) = (&layout.types.relations, setting.sizes, *self);
        if relations.len() > MAX_RELATIONS {
            return false;
        }
        let of_relation = |number: usize| {
            let own = edges.of_relation(number as u32, &layout.types);
            let (edges, targets) = (sizes.of(SetRole::Edges(own)), sizes.of(SetRole::Nodes(own.into)));
            WorkEstimate::product(edges.min(targets), k, n) + WorkEstimate::stream(2.0 * targets, n)
        };
        let by_row = WorkEstimate::in_cache(4.0 * sizes.of(SetRole::Edges(edges)) * (k * n) as f64);
        setting.forced
            || (0..relations.len()).map(of_relation).sum::<WorkEstimate>().seconds() < by_row.seconds()
    }
}

/// Turns the products by edge type that were not split into products of padded rows, where that is faster.
pub(crate) fn pad_rows(program: &Program, layout: &mut Layout) -> Program {
    rewrite(program, layout, |b, value, _, copies| {
        let ProductByType { x, matrices, map, k, n } = ProductByType::of(&program.graph, b.layout, value)?;
        let role @ MapRole::EdgeType(_) = b.layout.map_role(map) else { return None };
        let types = b.layout.catalog[b.layout.catalog[map].to].fixed_rows?;
        if types > MAX_PADDED_TYPES && k * n <= MAX_ROW_MATRIX || types * k > MAX_ROW_WIDTH {
            return None;
        }
        let one_hot = b.one_hot_types(role);
        let (blocks, copies_of_x) = (b.repeat(one_hot, k, 1), b.repeat(copies[x.index()], types, k));
        let padded = b.mul(blocks, copies_of_x);
        let stacked = b.op(Op::View, &[copies[matrices.index()]], Type::shared(types * k * n));
        Some(b.matmul(padded, stacked, types * k, n, false))
    })
}

/// Whether the program has a product by edge type.
pub(crate) fn any_by_edge_type(program: &Program, layout: &Layout) -> bool {
    let products =
        program.graph.values().filter_map(|value| ProductByType::of(&program.graph, layout, value));
    products.into_iter().any(|product| matches!(layout.map_role(product.map), MapRole::EdgeType(_)))
}
