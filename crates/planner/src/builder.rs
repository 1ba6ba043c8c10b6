//! Builds programs, folding constants and merging equal values on the way.

mod simplify;

use gnnc_ir::{
    BinaryOp, Graph, HashableFloat, MapId, Node, Op, Program, Reducer, SetId, TableId, Type, UnaryOp, Value,
};
use rustc_hash::FxHashMap;

use crate::layout::{DegreeKind, EdgeScope, HopRange, InputRole, Layout, MapRole, StreamMap};

/// Appends operators to a graph, and simplifies and merges them on the way.
pub(crate) struct GraphBuilder<'a> {
    pub graph: Graph,
    pub layout: &'a mut Layout,
    known: Option<FxHashMap<Node, Value>>,
}

/// Copies a program value by value. `rule` may replace each value. It sees the value with its operands
/// already copied, and the copies of all earlier values.
pub(crate) fn rewrite(
    program: &Program,
    layout: &mut Layout,
    mut rule: impl FnMut(&mut GraphBuilder, Value, &Node, &[Value]) -> Option<Value>,
) -> Program {
    let mut builder = GraphBuilder::new(layout);
    let mut copies: Vec<Value> = Vec::with_capacity(program.graph.len());
    for value in program.graph.values() {
        let node = with_operands(&program.graph[value], |arg| copies[arg.index()]);
        let copy = rule(&mut builder, value, &node, &copies).unwrap_or_else(|| builder.add(node));
        copies.push(copy);
    }
    builder.finish(program.outputs.iter().map(|&(table, value)| (table, copies[value.index()])).collect())
}

pub(crate) fn with_operands(node: &Node, operand: impl FnMut(Value) -> Value) -> Node {
    Node { op: node.op, args: node.args.iter().copied().map(operand).collect(), ty: node.ty }
}

/// For each value, the values that read it. An output counts as its own reader.
pub(crate) fn readers(program: &Program) -> Vec<Vec<Value>> {
    let mut readers = vec![Vec::new(); program.graph.len()];
    for value in program.graph.values() {
        program.graph[value].args.iter().for_each(|arg| readers[arg.index()].push(value));
    }
    program.outputs.iter().for_each(|&(_, value)| readers[value.index()].push(value));
    readers
}

impl<'a> GraphBuilder<'a> {
    pub fn new(layout: &'a mut Layout) -> Self {
        Self { graph: Graph::default(), layout, known: Some(FxHashMap::default()) }
    }

    /// A builder that keeps equal values apart, because sampling may yet give them different rows.
    pub fn without_merging(layout: &'a mut Layout) -> Self {
        Self { graph: Graph::default(), layout, known: None }
    }

    /// A builder that goes on from the end of `graph`.
    pub fn extending(graph: &Graph, layout: &'a mut Layout) -> Self {
        let known = graph.values().map(|value| (graph[value].clone(), value)).collect();
        Self { graph: graph.clone(), layout, known: Some(known) }
    }

    /// The program that computes `outputs` and nothing else.
    pub fn finish(self, outputs: Vec<(TableId, Value)>) -> Program {
        let mut graph = Graph::default();
        let mut kept = FxHashMap::default();
        for value in self.graph.reachable(outputs.iter().map(|output| output.1)) {
            let copy = graph.push(with_operands(&self.graph[value], |arg| kept[&arg]));
            kept.insert(value, copy);
        }
        Program { graph, outputs: outputs.into_iter().map(|(table, value)| (table, kept[&value])).collect() }
    }

    pub fn add(&mut self, node: Node) -> Value {
        if let Some(simpler) = self.simplify(&node) {
            return simpler;
        }
        match &mut self.known {
            Some(known) => *known.entry(node).or_insert_with_key(|node| self.graph.push(node.clone())),
            None => self.graph.push(node),
        }
    }

    pub fn op(&mut self, op: Op, args: &[Value], ty: Type) -> Value {
        self.add(Node { op, args: args.to_vec(), ty })
    }

    pub fn ty(&self, value: Value) -> Type {
        self.graph[value].ty
    }

    pub fn as_constant(&self, value: Value) -> Option<f64> {
        if let Op::Const(number) = self.graph[value].op { Some(number.0) } else { None }
    }
}

/// Shorthands that work out the result's type.
impl GraphBuilder<'_> {
    pub fn constant(&mut self, number: f64, ty: Type) -> Value {
        self.op(Op::Const(HashableFloat(number)), &[], ty)
    }

    pub fn input(&mut self, role: InputRole) -> Value {
        let id = self.layout.input(role);
        let def = &self.layout.catalog[id];
        self.op(Op::Input(id), &[], Type::new(def.set, def.width))
    }

    pub fn features(&mut self, scope: HopRange) -> Value {
        let stored = self.input(InputRole::Features);
        if !self.layout.is_event_stream() {
            return self.gather(MapRole::Fetch(scope), stored);
        }
        let distinct = self.gather(MapRole::Stream(StreamMap::Stored), stored);
        self.gather(MapRole::Stream(StreamMap::Distinct(scope)), distinct)
    }

    pub fn table(&mut self, id: TableId) -> Value {
        let def = &self.layout.catalog[id];
        self.op(Op::Table(id), &[], Type::new(def.set, def.width))
    }

    pub fn unary(&mut self, op: UnaryOp, x: Value) -> Value {
        self.op(Op::Unary(op), &[x], self.ty(x))
    }

    pub fn binary(&mut self, op: BinaryOp, x: Value, y: Value) -> Value {
        self.op(Op::Binary(op), &[x, y], self.ty(x))
    }

    pub fn with_number(&mut self, op: BinaryOp, x: Value, number: f64) -> Value {
        let y = self.constant(number, self.ty(x));
        self.binary(op, x, y)
    }

    pub fn number_with(&mut self, op: BinaryOp, number: f64, y: Value) -> Value {
        let x = self.constant(number, self.ty(y));
        self.binary(op, x, y)
    }

    pub fn plus(&mut self, x: Value, y: Value) -> Value {
        self.binary(BinaryOp::Add, x, y)
    }

    pub fn sub(&mut self, x: Value, y: Value) -> Value {
        self.binary(BinaryOp::Sub, x, y)
    }

    pub fn mul(&mut self, x: Value, y: Value) -> Value {
        self.binary(BinaryOp::Mul, x, y)
    }

    pub fn div(&mut self, x: Value, y: Value) -> Value {
        self.binary(BinaryOp::Div, x, y)
    }

    pub fn scale(&mut self, x: Value, factor: f64) -> Value {
        self.with_number(BinaryOp::Mul, x, factor)
    }

    pub fn select(&mut self, condition: Value, then: Value, otherwise: Value) -> Value {
        self.op(Op::Select, &[condition, then, otherwise], self.ty(then))
    }

    pub fn stop_gradient(&mut self, x: Value) -> Value {
        self.op(Op::StopGradient, &[x], self.ty(x))
    }

    pub fn surrogate(&mut self, value: Value, smooth: Value) -> Value {
        self.op(Op::Surrogate, &[value, smooth], self.ty(value))
    }

    /// Picks all of `then` or all of `otherwise`. The condition is one number that all rows share.
    pub fn select_by(&mut self, number: Value, then: Value, otherwise: Value) -> Value {
        let condition = self.fill(number, self.ty(then));
        self.select(condition, then, otherwise)
    }

    pub fn repeat(&mut self, x: Value, times: usize, inner: usize) -> Value {
        let Type { set, width } = self.ty(x);
        self.op(Op::Repeat { times, inner }, &[x], Type::new(set, width * times))
    }

    pub fn reduce(&mut self, reducer: Reducer, x: Value, times: usize, inner: usize) -> Value {
        let Type { set, width } = self.ty(x);
        self.op(Op::Reduce { reducer, times, inner }, &[x], Type::new(set, width / times))
    }

    /// The sum of each row's columns.
    pub fn row_sum(&mut self, x: Value) -> Value {
        self.reduce(Reducer::Sum, x, self.ty(x).width, 1)
    }

    /// `x` minus the logarithm of the sum of its exponentials, along the axis of `times`.
    pub fn log_softmax(&mut self, x: Value, times: usize, inner: usize) -> Value {
        let frozen = self.stop_gradient(x);
        let peak = self.reduce(Reducer::Max, frozen, times, inner);
        let peak = self.repeat(peak, times, inner);
        let shifted = self.sub(x, peak);
        let powers = self.unary(UnaryOp::Exp, shifted);
        let total = self.reduce(Reducer::Sum, powers, times, inner);
        let log_total = self.unary(UnaryOp::Log, total);
        let log_total = self.repeat(log_total, times, inner);
        self.sub(shifted, log_total)
    }

    pub fn slice(&mut self, x: Value, of: usize, start: usize, len: usize) -> Value {
        let Type { set, width } = self.ty(x);
        self.op(Op::Slice { of, start, len }, &[x], Type::new(set, width / of * len))
    }

    pub fn concat(&mut self, parts: &[Value], outer: usize) -> Value {
        let width = parts.iter().map(|&part| self.ty(part).width).sum();
        self.op(Op::Concat { outer }, parts, Type::new(self.ty(parts[0]).set, width))
    }

    pub fn matmul(&mut self, x: Value, weights: Value, k: usize, n: usize, transposed: bool) -> Value {
        let Type { set, width } = self.ty(x);
        self.op(Op::MatMul { k, n, transposed }, &[x, weights], Type::new(set, width / k * n))
    }

    pub fn spread(&mut self, x: Value, set: SetId) -> Value {
        self.op(Op::Spread, &[x], Type::new(set, self.ty(x).width))
    }

    /// Broadcasts a shared number to every cell of `ty`.
    pub fn fill(&mut self, number: Value, ty: Type) -> Value {
        let column = self.spread(number, ty.set);
        self.repeat(column, ty.width, 1)
    }

    pub fn sum_rows(&mut self, x: Value) -> Value {
        self.op(Op::SumRows, &[x], Type::shared(self.ty(x).width))
    }

    pub fn gather(&mut self, map: MapRole, x: Value) -> Value {
        let map = self.layout.map(map);
        self.gather_by(map, x)
    }

    pub fn gather_by(&mut self, map: MapId, x: Value) -> Value {
        self.op(Op::Gather(map), &[x], Type::new(self.layout.catalog[map].from, self.ty(x).width))
    }

    /// Restricts `x` from the nodes of `outer` to those of `inner`.
    pub fn narrow(&mut self, x: Value, inner: HopRange, outer: HopRange) -> Value {
        if inner == outer { x } else { self.gather(MapRole::Within(inner, outer), x) }
    }

    pub fn segment(&mut self, map: MapRole, reducer: Reducer, x: Value) -> Value {
        let map = self.layout.map(map);
        self.segment_by(map, reducer, x)
    }

    pub fn segment_by(&mut self, map: MapId, reducer: Reducer, x: Value) -> Value {
        self.op(Op::Segment { map, reducer }, &[x], Type::new(self.layout.catalog[map].to, self.ty(x).width))
    }

    /// The mean of each target's rows, or 0 where it has none.
    pub fn mean_by(&mut self, map: MapId, x: Value) -> Value {
        let (sum, size) = (self.segment_by(map, Reducer::Sum, x), self.group_size(map));
        let size = self.with_number(BinaryOp::Max, size, 1.0);
        let size = self.repeat(size, self.ty(x).width, 1);
        self.div(sum, size)
    }

    pub fn group_size(&mut self, map: MapId) -> Value {
        self.op(Op::GroupSize(map), &[], Type::new(self.layout.catalog[map].to, 1))
    }

    /// Each row's type as a number, for a map into the types.
    pub fn type_numbers(&mut self, types: MapRole) -> Value {
        let map = self.layout.map(types);
        let set = self.layout.catalog[map].to;
        let numbers = self.op(Op::Iota, &[], Type::shared(self.layout.catalog[set].fixed_rows.unwrap_or(1)));
        let numbers = self.op(Op::View, &[numbers], Type::new(set, 1));
        self.gather_by(map, numbers)
    }

    /// Each row's type, one-hot.
    pub fn one_hot_types(&mut self, types: MapRole) -> Value {
        let (map, own) = (self.layout.map(types), self.type_numbers(types));
        let own =
            self.repeat(own, self.layout.catalog[self.layout.catalog[map].to].fixed_rows.unwrap_or(1), 1);
        let columns = self.op(Op::Iota, &[], self.ty(own));
        self.binary(BinaryOp::Equal, columns, own)
    }

    /// A node's degree in the whole graph, among these edges.
    pub fn degree(&mut self, edges: EdgeScope, kind: DegreeKind) -> Value {
        let (scope, loops) = (HopRange::Whole, edges.loops);
        self.input(match edges.relation {
            Some(relation) => InputRole::RelationDegree { scope, relation, kind, loops },
            None => InputRole::Degree { scope, kind, loops },
        })
    }

    /// Replaces a count of outgoing edges with the whole graph's out-degree, since a mini-batch has only some of
    /// the edges. `None` if `node` is no such count.
    pub fn whole_out_degree(&mut self, node: &Node) -> Option<Value> {
        let Op::GroupSize(map) = node.op else { return None };
        let MapRole::Source(edges @ EdgeScope { from: HopRange::Whole, .. }) = self.layout.map_role(map)
        else {
            return None;
        };
        Some(self.degree(edges, DegreeKind::Out))
    }

    /// `x` on the targets of `map` that have members, and `otherwise` on the rest.
    pub fn where_grouped(&mut self, map: MapId, x: Value, otherwise: Value) -> Value {
        let size = self.group_size(map);
        let size = self.repeat(size, self.ty(x).width, 1);
        self.select(size, x, otherwise)
    }
}
