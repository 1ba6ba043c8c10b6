//! Moves work that depends on one end of an edge to that end, where it is done once for all its edges.

use gnnc_ir::{BinaryOp, MapId, Node, Op, Program, Reducer, Type, UnaryOp, Value};

use super::domain::SignAnalysis;
use super::{PassContext, PassOutput, after_sum_over_pairs};
use crate::builder::{GraphBuilder, rewrite};
use crate::cost::WorkEstimate;
use crate::layout::{Layout, MapRole, StreamMap};

/// How far a product is searched for factors.
const MAX_DEPTH: usize = 6;

pub(crate) fn run(program: &Program, layout: &mut Layout, setting: PassContext) -> PassOutput {
    let mut mover = EdgeToNodePass {
        setting,
        domains: SignAnalysis::default(),
        candidates: 0,
        applied: 0,
        saved_seconds: 0.0,
    };
    let stays = after_sum_over_pairs(program, layout, setting);
    let program =
        rewrite(
            program,
            layout,
            |builder, value, node, _| {
                if stays[value.index()] { None } else { mover.rule(builder, node) }
            },
        );
    PassOutput {
        program,
        candidates: mover.candidates,
        applied: mover.applied,
        saved_seconds: mover.saved_seconds,
    }
}

/// The state of the pass on one program.
struct EdgeToNodePass<'a> {
    setting: PassContext<'a>,
    domains: SignAnalysis,
    candidates: usize,
    applied: usize,
    saved_seconds: f64,
}

/// The factors of a product on edges, grouped by where each can be computed.
#[derive(Clone, Copy, Default)]
struct EdgeProductFactors {
    source: Option<Value>,
    target: Option<Value>,
    edge: Option<Value>,
}

impl EdgeProductFactors {
    fn map(self, mut change: impl FnMut(Value) -> Value) -> Self {
        let [source, target, edge] = [self.source, self.target, self.edge].map(|it| it.map(&mut change));
        Self { source, target, edge }
    }

    fn times(self, other: Self, b: &mut GraphBuilder) -> Self {
        Self {
            source: product(b, self.source, other.source),
            target: product(b, self.target, other.target),
            edge: product(b, self.edge, other.edge),
        }
    }
}

impl EdgeToNodePass<'_> {
    fn rule(&mut self, b: &mut GraphBuilder, node: &Node) -> Option<Value> {
        match node.op {
            Op::Segment { map, reducer: Reducer::Sum } => self.factor_sum(b, map, node.args[0]),
            Op::MatMul { k, n, transposed: false } => {
                self.lift(b, node).or_else(|| self.distribute(b, node, k, n))
            }
            Op::Concat { .. }
                if node
                    .args
                    .iter()
                    .any(|&part| end_of(b, part).is_some_and(|map| is_to_distinct(b, map))) =>
            {
                self.lift(b, node)
            }
            // Moving only a broadcast or a concatenation would just make the gather wider.
            Op::Repeat { .. } | Op::Concat { .. } => None,
            op if op.is_row_wise() => self.lift(b, node),
            _ => None,
        }
    }

    /// Counts a candidate, and returns whether it is cheaper to do `work_per_row` on the rows that `map`
    /// points to.
    fn pays(&mut self, b: &GraphBuilder, map: MapId, work_per_row: WorkEstimate) -> bool {
        let (sizes, def) = (self.setting.sizes, &b.layout.catalog[map]);
        let spared_rows = sizes.rows(b.layout, def.from) - sizes.rows(b.layout, def.to);
        let pays = spared_rows > 0.0 || self.setting.forced;
        self.candidates += 1;
        if pays {
            self.applied += 1;
            self.saved_seconds += work_per_row.seconds() * spared_rows * self.setting.repeats(true, true);
        }
        pays
    }

    /// `f(src(a), src(b))` becomes `src(f(a, b))`.
    fn lift(&mut self, b: &mut GraphBuilder, node: &Node) -> Option<Value> {
        let row_args = if matches!(node.op, Op::MatMul { .. }) { &node.args[..1] } else { &node.args[..] };
        let map = row_args.iter().find_map(|&arg| end_of(b, arg))?;
        if !row_args.iter().all(|&arg| end_of(b, arg) == Some(map) || is_uniform(b, arg)) {
            return None;
        }
        let work = if let Op::MatMul { k, .. } = node.op {
            WorkEstimate::product(1.0, k, node.ty.width)
        } else {
            WorkEstimate::stream(1.0, node.ty.width)
        };
        if !self.pays(b, map, work) {
            return None;
        }
        let is_partial = match node.op {
            _ if is_to_distinct(b, map) => self.domains.may_leave_domain(&b.graph, b.layout, node),
            Op::Binary(op) => matches!(op, BinaryOp::Div | BinaryOp::Pow),
            Op::Unary(op) => matches!(op, UnaryOp::Log | UnaryOp::Sqrt | UnaryOp::Exp),
            _ => false,
        };
        let mut args: Vec<Value> = row_args.iter().map(|&arg| self.at_end(b, map, arg, is_partial)).collect();
        args.extend(&node.args[row_args.len()..]);
        let on_nodes = b.op(node.op, &args, Type::new(b.layout.catalog[map].to, node.ty.width));
        Some(b.gather_by(map, on_nodes))
    }

    /// Rewrites a matrix product of a sum or concatenation of gathered rows as a sum of products, each of
    /// which can move to the nodes.
    fn distribute(&mut self, b: &mut GraphBuilder, node: &Node, k: usize, n: usize) -> Option<Value> {
        let (input, weights) = (b.graph[node.args[0]].clone(), node.args[1]);
        let ends = input.args.iter().filter(|&&part| end_of(b, part).is_some()).count();
        let (combine, joined) = match input.op {
            Op::Binary(op @ (BinaryOp::Add | BinaryOp::Sub)) if ends == 2 => (op, false),
            Op::Concat { outer } if ends > 0 && outer * k == input.ty.width => (BinaryOp::Add, true),
            _ => return None,
        };
        let (outer, mut start, mut sum) = (input.ty.width / k, 0, None);
        for part in input.args {
            let k_part = b.ty(part).width / outer;
            let weights = if joined { b.slice(weights, k * n, start * n, k_part * n) } else { weights };
            start += k_part;
            let product = Node {
                op: Op::MatMul { k: k_part, n, transposed: false },
                args: vec![part, weights],
                ty: node.ty,
            };
            let term = self.rule(b, &product).unwrap_or_else(|| b.add(product));
            sum = Some(sum.map_or(term, |sum| b.binary(combine, sum, term)));
        }
        sum
    }

    /// Moves factors out of a sum over incoming edges: linear operators, and factors that all those edges
    /// share.
    fn factor_sum(&mut self, b: &mut GraphBuilder, target: MapId, message: Value) -> Option<Value> {
        let MapRole::Target(edges) = b.layout.map_role(target) else { return None };
        let node = b.graph[message].clone();
        if let Op::MatMul { k, n, transposed } = node.op {
            return self.pays(b, target, WorkEstimate::product(1.0, k, node.ty.width)).then(|| {
                let sum = b.segment_by(target, Reducer::Sum, node.args[0]);
                b.matmul(sum, node.args[1], k, n, transposed)
            });
        }
        if !matches!(node.op, Op::Binary(BinaryOp::Mul | BinaryOp::Div)) {
            return None;
        }
        let source = b.layout.map(MapRole::Source(edges));
        let factors = self.factorize(b, [source, target], message, MAX_DEPTH);
        if factors.target.is_none() && factors.edge.is_some()
            || !self.pays(b, target, WorkEstimate::stream(1.0, node.ty.width))
        {
            return None;
        }
        let sent = factors.source.map(|factor| b.gather_by(source, factor));
        let message = product(b, factors.edge, sent).unwrap_or_else(|| b.constant(1.0, node.ty));
        let sum = b.segment_by(target, Reducer::Sum, message);
        product(b, factors.target, Some(sum))
    }

    /// The node value that an edge value is a gather of, with 1 at the nodes that no edge reads if they need it.
    ///
    /// Such a node had no part in the result, whatever it held. It may hold an infinite scale, such as `1 / degree`,
    /// or lie outside the domain of the operator that moves, which `is_partial` says. Either would turn its
    /// zero gradient, or its empty sum, into NaN.
    fn at_end(&mut self, b: &mut GraphBuilder, map: MapId, value: Value, is_partial: bool) -> Value {
        let node = b.graph[value].clone();
        let ty = Type::new(b.layout.catalog[map].to, node.ty.width);
        match node.op {
            Op::Repeat { .. } => {
                let narrow = self.at_end(b, map, node.args[0], is_partial || !is_to_distinct(b, map));
                b.op(node.op, &[narrow], ty)
            }
            Op::Gather(_) if self.needs_mask(b, map, node.args[0], is_partial) => {
                let one = b.constant(1.0, ty);
                b.where_grouped(map, node.args[0], one)
            }
            Op::Gather(_) => node.args[0],
            _ => b.op(node.op, &node.args, ty),
        }
    }

    fn needs_mask(&mut self, b: &GraphBuilder, map: MapId, rows: Value, is_partial: bool) -> bool {
        // Without a sum along the map, only a gradient could spread an unread row. In evaluation a mask over pairs
        // would also be wrong, since the nodes' values are computed before the pairs are known.
        if !self.setting.training
            && !matches!(b.layout.map_role(map), MapRole::Source(_) | MapRole::Target(_))
        {
            return false;
        }
        // A single column is often a scale, and costs next to nothing to mask.
        let is_scale = b.ty(rows).width == 1 && !is_to_distinct(b, map);
        is_partial || is_scale || self.domains.may_be_undefined(&b.graph, b.layout, rows)
    }

    fn factorize(
        &mut self,
        b: &mut GraphBuilder,
        ends: [MapId; 2],
        value: Value,
        depth: usize,
    ) -> EdgeProductFactors {
        let (node, [source, target]) = (b.graph[value].clone(), ends);
        let at = |map, factor| match map == source {
            true => EdgeProductFactors { source: Some(factor), ..EdgeProductFactors::default() },
            false => EdgeProductFactors { target: Some(factor), ..EdgeProductFactors::default() },
        };
        let on_edges = EdgeProductFactors { edge: Some(value), ..EdgeProductFactors::default() };
        match (node.op, end_of(b, value)) {
            (_, Some(map)) => at(map, self.at_end(b, map, value, false)),
            (Op::Const(_) | Op::Spread, _) => at(target, self.at_end(b, target, value, false)),
            (Op::Repeat { times, inner }, _) if depth > 0 => {
                self.factorize(b, ends, node.args[0], depth - 1).map(|factor| b.repeat(factor, times, inner))
            }
            (Op::Binary(BinaryOp::Mul), _) if depth > 0 => {
                let [x, y] = [0, 1].map(|side| self.factorize(b, ends, node.args[side], depth - 1));
                x.times(y, b)
            }
            (Op::Binary(BinaryOp::Div), _) if depth > 0 => {
                let Some(map) = end_of(b, node.args[1]) else { return on_edges };
                let divisor = self.at_end(b, map, node.args[1], true);
                let inverse = at(map, b.number_with(BinaryOp::Div, 1.0, divisor));
                self.factorize(b, ends, node.args[0], depth - 1).times(inverse, b)
            }
            _ => on_edges,
        }
    }
}

/// The map, such as source or target, through which a value is gathered. Broadcasts are looked through.
fn end_of(b: &GraphBuilder, value: Value) -> Option<MapId> {
    match b.graph[value].op {
        Op::Repeat { .. } => end_of(b, b.graph[value].args[0]),
        Op::Gather(map) => Some(map).filter(|&map| {
            matches!(
                b.layout.map_role(map),
                MapRole::Source(_) | MapRole::Target(_) | MapRole::Head(_) | MapRole::Tail(_)
            ) || is_to_distinct(b, map)
        }),
        _ => None,
    }
}

/// Whether a map leads to the distinct nodes of an event stream. A node's occurrences at several times gather from
/// it as edges do.
fn is_to_distinct(b: &GraphBuilder, map: MapId) -> bool {
    matches!(b.layout.map_role(map), MapRole::Stream(StreamMap::Distinct(_)))
}

fn is_uniform(b: &GraphBuilder, value: Value) -> bool {
    matches!(b.graph[value].op, Op::Const(_) | Op::Spread)
}

fn product(b: &mut GraphBuilder, x: Option<Value>, y: Option<Value>) -> Option<Value> {
    match (x, y) {
        (Some(x), Some(y)) => Some(b.mul(x, y)),
        _ => x.or(y),
    }
}
