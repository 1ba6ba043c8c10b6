//! Multiplies sparse features by their non-zeros alone.
//!
//! The non-zeros are edges from columns to nodes, so the product is a weighted aggregation of the weights'
//! rows. It needs no operator of its own, and its gradient follows.

use gnnc_dsl::spec::Pass;
use gnnc_ir::{BinaryOp, Graph, Op, Program, Reducer, Type, UnaryOp, Value};

use super::{PassContext, PassOutput};
use crate::builder::{GraphBuilder, rewrite};
use crate::cost::WorkEstimate;
use crate::layout::{HopRange, InputRole, Layout, MapRole, SetRole};

/// The most steps between the features and their product.
const MAX_STEPS: usize = 32;

pub(crate) fn run(program: &Program, layout: &mut Layout, setting: PassContext) -> PassOutput {
    run_on(program, layout, setting, |_| true)
}

/// Rewrites only the products whose weights `is_wanted` accepts.
pub(crate) fn run_on(
    program: &Program,
    layout: &mut Layout,
    setting: PassContext,
    is_wanted: impl Fn(Op) -> bool,
) -> PassOutput {
    let (mut candidates, mut applied, mut saved_seconds) = (0, 0, 0.0);
    let paths = zero_preserving_paths(program, layout, setting);
    let rewritten = rewrite(program, layout, |b, value, node, copies| {
        let Op::MatMul { k, n, transposed: false } = node.op else { return None };
        let x = program.graph[value].args[0];
        let SetRole::Nodes(scope) = b.layout.set_role(node.ty.set) else { return None };
        paths[x.index()].filter(|_| n == node.ty.width && is_wanted(b.graph[node.args[1]].op))?;
        candidates += 1;
        let rows = setting.sizes.rows(b.layout, node.ty.set);
        // A type's columns are read densely by decoding its whole rows.
        let decoded = if scope.node_type().is_some() { b.layout.schema.features } else { k };
        let saving = (WorkEstimate::product(rows, k, n) + WorkEstimate::stream(rows, decoded)).seconds()
            - sparse_work(setting, SetRole::Nodes(scope), rows, n).seconds();
        if saving <= 0.0 && !setting.forced {
            return None;
        }
        (applied, saved_seconds) = (applied + 1, saved_seconds + saving * setting.repeats(true, true));

        let values = SparseRewriter { program, paths: &paths, copies, scope }.of(b, x);
        let by_column = Type::new(b.layout.set(SetRole::Fixed(k)), n);
        let weights = b.op(Op::View, &[node.args[1]], by_column);
        let (values, weights) = (b.repeat(values, n, 1), b.gather(MapRole::EntryColumn(scope), weights));
        let terms = b.mul(values, weights);
        Some(b.segment(MapRole::EntryNode(scope), Reducer::Sum, terms))
    });
    PassOutput { program: rewritten, candidates, applied, saved_seconds }
}

/// The work of a product of `rows` rows that have as many non-zeros as those of `nodes`.
pub(super) fn sparse_work(setting: PassContext, nodes: SetRole, rows: f64, n: usize) -> WorkEstimate {
    let statistics = setting.sizes.statistics;
    let own_type = if let SetRole::Nodes(scope) = nodes { scope.node_type() } else { None };
    let (entries, nodes) = match statistics.types.as_ref().zip(own_type) {
        Some((types, own)) => (types.node_type(own).entries, types.node_type(own).nodes),
        None => (statistics.feature_entries.unwrap_or(0), statistics.whole.nodes),
    };
    let entries = rows * entries as f64 / nodes.max(1) as f64;
    // The weights stay in cache, so their rows cost a fraction of a gather from memory.
    WorkEstimate::gather(entries, n.div_ceil(3)) + WorkEstimate::product(entries, 1, n)
}

/// For each value, whether this pass could read it by its non-zeros.
pub(super) fn will_be_sparse(program: &Program, layout: &Layout, setting: PassContext) -> Vec<bool> {
    let allowed = setting.spec.plan.allows(Pass::SparseInputs);
    zero_preserving_paths(program, layout, setting).iter().map(|path| allowed && path.is_some()).collect()
}

/// The path from the features to a value that keeps their zeros: the operand that it follows, and its length.
#[derive(Clone, Copy)]
struct ZeroPreservingPath {
    side: usize,
    steps: usize,
}

fn zero_preserving_paths(
    program: &Program,
    layout: &Layout,
    setting: PassContext,
) -> Vec<Option<ZeroPreservingPath>> {
    let graph = &program.graph;
    let mut paths: Vec<Option<ZeroPreservingPath>> = Vec::with_capacity(graph.len());
    for value in graph.values() {
        let node = &graph[value];
        let through = |side: usize| {
            let steps = paths[node.args[side].index()]?.steps + 1;
            (steps <= MAX_STEPS).then_some(ZeroPreservingPath { side, steps })
        };
        let is_scale = |side: usize| match graph[node.args[side]].op {
            Op::Repeat { times, .. } => times == node.ty.width,
            Op::Slice { .. } => own_columns(graph, layout, node.args[side])
                .is_some_and(|all| matches!(graph[all].op, Op::Random { .. })),
            op => matches!(op, Op::Const(_) | Op::Random { .. }),
        };
        let start =
            setting.sizes.statistics.feature_entries.map(|_| ZeroPreservingPath { side: 0, steps: 0 });
        let has_all_columns = |scope: HopRange| {
            scope.node_type().is_none_or(|own| layout.types.node_type(own).features.len() == node.ty.width)
        };
        let is_fetched = |all: &Value| matches!(graph[*all].op, Op::Gather(map) if matches!(layout.map_role(map), MapRole::Fetch(_)));
        paths.push(match node.op {
            Op::Gather(map) => match layout.map_role(map) {
                MapRole::Fetch(scope) if has_all_columns(scope) => start,
                MapRole::Within(inner, outer) if inner.node_type() == outer.node_type() => through(0),
                _ => None,
            },
            Op::Slice { .. } => own_columns(graph, layout, value).filter(is_fetched).and(start),
            Op::Unary(UnaryOp::Rectify(_) | UnaryOp::Abs | UnaryOp::Sign | UnaryOp::Tanh) => through(0),
            Op::Binary(BinaryOp::Mul | BinaryOp::Div) if is_scale(1) => through(0),
            Op::Binary(BinaryOp::Mul) if is_scale(0) => through(1),
            _ => None,
        });
    }
    paths
}

/// If a value on one type's nodes is that type's own columns of a row as wide as the features, that row.
fn own_columns(graph: &Graph, layout: &Layout, value: Value) -> Option<Value> {
    let node = &graph[value];
    let SetRole::Nodes(scope) = layout.set_role(node.ty.set) else { return None };
    let own = &layout.types.node_type(scope.node_type()?).features;
    let slice = Op::Slice { of: layout.schema.features, start: own.start, len: own.len() };
    (node.op == slice && node.ty.width == own.len()).then(|| node.args[0])
}

/// Restates a zero-preserving value on the non-zeros of the nodes in `scope`.
struct SparseRewriter<'a> {
    program: &'a Program,
    paths: &'a [Option<ZeroPreservingPath>],
    copies: &'a [Value],
    scope: HopRange,
}

impl SparseRewriter<'_> {
    fn of(&self, b: &mut GraphBuilder, value: Value) -> Value {
        let node = &self.program.graph[value];
        let Some(ZeroPreservingPath { side, steps: 1.. }) = self.paths[value.index()] else {
            return b.input(InputRole::EntryValues(self.scope));
        };
        let x = self.of(b, node.args[side]);
        let (mut args, ty) = (vec![x; node.args.len()], b.ty(x));
        match node.op {
            Op::Gather(_) => return x,
            Op::Binary(_) => args[1 - side] = self.scale(b, node.args[1 - side], ty),
            _ => {}
        }
        b.op(node.op, &args, ty)
    }

    fn scale(&self, b: &mut GraphBuilder, value: Value, ty: Type) -> Value {
        let node = &self.program.graph[value];
        match (node.op, b.layout.set_role(node.ty.set)) {
            (Op::Random { stream, distribution, .. }, _) => {
                let columns = Some(b.layout.map(MapRole::EntryColumn(self.scope)));
                b.op(Op::Random { stream, distribution, columns }, &[], ty)
            }
            (Op::Slice { .. }, _)
                if let Op::Random { stream, distribution, .. } = self.program.graph[node.args[0]].op =>
            {
                let columns = Some(b.layout.map(MapRole::FeatureColumn(self.scope)));
                b.op(Op::Random { stream, distribution, columns }, &[], ty)
            }
            (Op::Repeat { .. }, SetRole::Nodes(own)) => {
                let of_nodes = b.narrow(self.copies[node.args[0].index()], self.scope, own);
                b.gather(MapRole::EntryNode(self.scope), of_nodes)
            }
            (constant, _) => b.op(constant, &[], ty),
        }
    }
}
