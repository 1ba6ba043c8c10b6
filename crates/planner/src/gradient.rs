//! Reverse-mode automatic differentiation, which appends the gradients to the same program as operators.

mod rules;

use std::collections::BTreeSet;

use gnnc_ir::{
    BinaryOp, Distribution, Graph, Node, Op, Program, RecurrenceEdges, Reducer, SetId, TableId, Type,
    UnaryOp, Value,
};
use rustc_hash::FxHashMap;

use self::rules::{operand_gradients, share_among_maxima};
use crate::builder::{GraphBuilder, readers, with_operands};

/// The gradient of each value that has one.
type Gradients = FxHashMap<Value, Value>;

/// The gradient of `loss` for each value of `forward` that it depends on. `builder` must extend `forward`.
/// Gradients that nothing reads are left for the builder to drop. `by_rows` are the parameters that are not shared.
pub(crate) fn gradients(
    builder: &mut GraphBuilder,
    forward: &Program,
    loss: Value,
    by_rows: &[TableId],
) -> Gradients {
    let graph = &forward.graph;
    let mut backward = BackwardPass::new(builder, graph, sign_witnesses(forward));
    let from_rows =
        graph.downstream_of(|node| matches!(node.op, Op::Table(table) if by_rows.contains(&table)));
    backward.learns.iter_mut().zip(from_rows).for_each(|(learns, more)| *learns |= more);
    let outside: Vec<Value> = graph.values().filter(|value| !backward.inside[value.index()]).collect();
    let one = backward.builder.constant(1.0, graph[loss].ty);
    backward.propagate(&outside, loss, one, &FxHashMap::default())
}

/// The gradient of the scalar `number` with respect to `leaf`, taken while a program is being built. The
/// result can be differentiated again.
pub(crate) fn gradient_for(builder: &mut GraphBuilder, number: Value, leaf: Value) -> Value {
    let (graph, one) = (builder.graph.clone(), builder.constant(1.0, builder.ty(number)));
    BackwardPass::new(builder, &graph, FxHashMap::default()).pull_back(number, one, leaf)
}

/// The state of one reverse-mode pass.
struct BackwardPass<'a, 'b> {
    builder: &'a mut GraphBuilder<'b>,
    graph: &'a Graph,
    inside: Vec<bool>,
    after_kept: Vec<bool>,
    /// Whether a value depends on a parameter.
    learns: Vec<bool>,
    signs: FxHashMap<Value, Value>,
}

impl<'a, 'b> BackwardPass<'a, 'b> {
    fn new(builder: &'a mut GraphBuilder<'b>, graph: &'a Graph, signs: FxHashMap<Value, Value>) -> Self {
        let after_kept = graph.downstream_of(|node| node.op == Op::Keep);
        let learns =
            graph.downstream_of(|node| matches!(node.op, Op::Table(_)) && node.ty.set == SetId::SHARED);
        Self { builder, graph, after_kept, learns, inside: graph.inside_scans(), signs }
    }

    /// The vector-Jacobian product: the gradient that `seed` at `root` sends back to `leaf`. Every read of one
    /// table is the same leaf.
    fn pull_back(&mut self, root: Value, seed: Value, leaf: Value) -> Value {
        let graph = self.graph;
        let is_leaf = |value: &Value| {
            *value == leaf || matches!(graph[leaf].op, Op::Table(_)) && graph[*value] == graph[leaf]
        };
        let mut follows = Vec::with_capacity(graph.len());
        for value in graph.values() {
            follows.push(is_leaf(&value) || graph[value].args.iter().any(|arg| follows[arg.index()]));
        }
        let is_between =
            |value: &Value| follows[value.index()] && !self.inside[value.index()] && !is_leaf(value);
        let between = Vec::from_iter(graph.values().filter(is_between));
        let gradients = self.propagate(&between, root, seed, &FxHashMap::default());
        let zero = self.builder.constant(0.0, graph[leaf].ty);
        let shares = graph.values().filter(is_leaf).filter_map(|value| gradients.get(&value));
        shares.fold(zero, |sum, &share| self.builder.plus(sum, share))
    }

    /// Solves `u = gradient + Jᵀ u` by iteration, where `J` is the Jacobian of `next` with respect to
    /// `point`. It stops when the relative change of `u` is below `tolerance`.
    fn adjoint(&mut self, [next, point]: [Value; 2], gradient: Value, steps: u32, tolerance: f64) -> Value {
        let square = |b: &mut GraphBuilder, x| {
            let cells = b.mul(x, x);
            let rows = b.row_sum(cells);
            b.sum_rows(rows)
        };
        let size = square(self.builder, gradient);
        let (bound, zero) =
            (self.builder.scale(size, tolerance * tolerance), self.builder.constant(0.0, Type::shared(1)));
        let (mut adjoint, mut is_moving) = (gradient, self.builder.constant(1.0, Type::shared(1)));
        for _ in 0..steps {
            let returned = self.pull_back(next, adjoint, point);
            let b = &mut *self.builder;
            let new = b.plus(gradient, returned);
            let change = b.sub(new, adjoint);
            let moved = square(b, change);
            let still = b.binary(BinaryOp::Less, bound, moved);
            (adjoint, is_moving) =
                (b.select_by(is_moving, new, adjoint), b.select_by(is_moving, still, zero));
        }
        adjoint
    }

    /// Backpropagates `seed` from `root` through `values`. A forward value that has an entry in `stand_ins`
    /// is read from that entry instead.
    fn propagate(
        &mut self,
        values: &[Value],
        root: Value,
        seed: Value,
        stand_ins: &FxHashMap<Value, Value>,
    ) -> Gradients {
        let mut stand_ins = stand_ins.clone();
        let mut gradients = Gradients::from_iter([(root, seed)]);
        for &value in values.iter().rev() {
            let (node, Some(&gradient)) = (&self.graph[value], gradients.get(&value)) else { continue };
            if node.op == Op::Keep {
                self.recompute(node.args[0], gradient, &mut stand_ins);
            }
            let primal = |value| stand_ins.get(&value).copied().unwrap_or(value);
            let shares = if let Op::Scan { id, links } = node.op {
                self.through_scan(value, id, links, gradient)
            } else if let (Op::Implicit { steps, tolerance }, &[next, point]) = (node.op, &node.args[..]) {
                vec![(next, self.adjoint([next, point], gradient, steps, tolerance.0))]
            } else if let Some(shares) = self.through_joined_product(node, gradient) {
                shares
            } else {
                let result = primal(self.signs.get(&value).copied().unwrap_or(value));
                let shares = operand_gradients(self.builder, &with_operands(node, primal), result, gradient);
                node.args.iter().zip(shares).filter_map(|(&arg, share)| Some((arg, share?))).collect()
            };
            for (operand, share) in shares {
                let sum = gradients.get(&operand).map_or(share, |&earlier| self.builder.plus(earlier, share));
                gradients.insert(operand, sum);
            }
        }
        gradients
    }

    /// If a product's operand is a concatenation that includes constants, differentiates only the other
    /// columns.
    fn through_joined_product(&mut self, node: &Node, gradient: Value) -> Option<Vec<(Value, Value)>> {
        let (b, Op::Concat { outer: 1 }) = (&mut *self.builder, node.op) else { return None };
        let Node { op: Op::MatMul { k, n, transposed: true }, args, ty } = b.graph[gradient].clone() else {
            return None;
        };
        let learning = node.args.iter().filter(|part| self.learns[part.index()]);
        if n != ty.width || 2 * learning.map(|&part| self.graph[part].ty.width).sum::<usize>() > n {
            return None;
        }
        let mut end = 0;
        let share = |&part: &Value| {
            let len = self.graph[part].ty.width;
            end += len;
            let weights = b.slice(args[1], n * k, (end - len) * k, len * k);
            (part, b.matmul(args[0], weights, k, len, true))
        };
        Some(node.args.iter().map(share).collect())
    }

    /// Activation checkpointing: adds to `stand_ins` a copy of each value between `end` and the kept values
    /// before it. The copies are computed only once `gradient` is ready. Shared values are small, and are not
    /// copied.
    fn recompute(&mut self, end: Value, gradient: Value, stand_ins: &mut FxHashMap<Value, Value>) {
        let (mut segment, mut open) = (BTreeSet::new(), vec![end]);
        while let Some(value) = open.pop() {
            let node = &self.graph[value];
            let stays = node.ty.set == SetId::SHARED || matches!(node.op, Op::Scan { .. });
            let is_new = self.after_kept[value.index()] && !stays && !stand_ins.contains_key(&value);
            if is_new && segment.insert(value) && node.op != Op::Keep {
                open.extend(&node.args);
            }
        }
        for value in segment {
            let copy = match &self.graph[value] {
                node if node.op == Op::Keep => delayed(self.builder, value, gradient),
                node => {
                    self.builder.add(with_operands(node, |arg| stand_ins.get(&arg).copied().unwrap_or(arg)))
                }
            };
            stand_ins.insert(value, copy);
        }
    }

    /// The gradient of a scan is a scan over the same links, backwards.
    fn through_scan(
        &mut self,
        scan: Value,
        id: u32,
        links: RecurrenceEdges,
        gradient: Value,
    ) -> Vec<(Value, Value)> {
        let (root, ty) = (self.graph[scan].args[0], self.graph[scan].ty);
        let body = self.body_of(root);
        let Some(&carry) = body.iter().find(|&&value| self.graph[value].op == Op::Carry(id)) else {
            return vec![(root, gradient)];
        };
        // Once the scan is done, its carries and so its whole body are ordinary values.
        let sent = self.builder.gather_by(links.read, scan);
        let carried = self.builder.segment_by(links.write, links.reducer, sent);
        let mut stand_ins = FxHashMap::from_iter([(carry, carried)]);
        for &value in body.iter().filter(|&&value| value != carry) {
            let copy = with_operands(&self.graph[value], |arg| stand_ins.get(&arg).copied().unwrap_or(arg));
            stand_ins.insert(value, self.builder.add(copy));
        }
        let weights = (links.reducer == Reducer::Max).then(|| {
            let one = self.builder.constant(1.0, ty);
            share_among_maxima(self.builder, links.write, sent, carried, one)
        });

        let backward_id = !id;
        let returned = self.builder.op(Op::Carry(backward_id), &[], ty);
        let total_inside = self.builder.plus(gradient, returned);
        let total = match self.propagate(&body, root, total_inside, &stand_ins).get(&carry) {
            None => gradient,
            Some(&of_carry) => {
                let args: Vec<Value> = [of_carry].into_iter().chain(weights).collect();
                let of_carries =
                    self.builder.op(Op::Scan { id: backward_id, links: links.transposed() }, &args, ty);
                if of_carry == total_inside {
                    of_carries
                } else {
                    let along_links = self.builder.gather_by(links.write, of_carries);
                    let along_links =
                        weights.map_or(along_links, |weights| self.builder.mul(weights, along_links));
                    let returned = self.builder.segment_by(links.read, Reducer::Sum, along_links);
                    self.builder.plus(gradient, returned)
                }
            }
        };
        let shares = self.propagate(&body, root, total, &stand_ins).into_iter();
        let mut shares: Vec<_> = shares.filter(|(value, _)| !self.inside[value.index()]).collect();
        shares.sort_unstable();
        shares
    }

    fn body_of(&self, root: Value) -> Vec<Value> {
        let (mut body, mut open) = (BTreeSet::new(), vec![root]);
        while let Some(value) = open.pop() {
            if self.inside[value.index()] && body.insert(value) {
                open.extend(&self.graph[value].args);
            }
        }
        body.into_iter().collect()
    }
}

/// A copy of `x` that no pass merges with `x`, and that cannot be computed before `signal`.
fn delayed(b: &mut GraphBuilder, x: Value, signal: Value) -> Value {
    if b.ty(signal) == b.ty(x) {
        return b.select(signal, x, x);
    }
    let column = b.slice(signal, b.ty(signal).width, 0, 1);
    let number = b.sum_rows(column);
    b.select_by(number, x, x)
}

/// For each ReLU, the last of the products with non-negative factors that alone follow it, such as dropout.
/// That value has the ReLU's sign wherever the gradient is not zero anyway, and is usually kept for another
/// reason, so reading the sign from it saves keeping the ReLU's own result.
fn sign_witnesses(program: &Program) -> FxHashMap<Value, Value> {
    let (graph, readers) = (&program.graph, readers(program));
    let mut non_negative: Vec<bool> = Vec::with_capacity(graph.len());
    for value in graph.values() {
        let operands = |from: usize| graph[value].args[from..].iter().map(|arg| non_negative[arg.index()]);
        non_negative.push(match graph[value].op {
            Op::Const(number)
            | Op::Random { distribution: Distribution::Bernoulli { value: number, .. }, .. } => {
                number.0 >= 0.0
            }
            Op::Unary(UnaryOp::Sqrt | UnaryOp::Exp | UnaryOp::Sigmoid | UnaryOp::Abs) => true,
            Op::Binary(BinaryOp::Mul | BinaryOp::Div) | Op::Repeat { .. } | Op::Gather(_) => {
                operands(0).all(|sign| sign)
            }
            Op::Select => operands(1).all(|sign| sign),
            _ => false,
        });
    }
    let next = |&value: &Value| match readers[value.index()][..] {
        [reader] if reader != value && graph[reader].op == Op::Binary(BinaryOp::Mul) => {
            graph[reader].args.iter().all(|&arg| arg == value || non_negative[arg.index()]).then_some(reader)
        }
        _ => None,
    };
    let is_relu =
        |value: &Value| matches!(graph[*value].op, Op::Unary(UnaryOp::Rectify(slope)) if slope.0 == 0.0);
    let witness = |relu| (relu, std::iter::successors(Some(relu), next).last().unwrap_or(relu));
    graph.values().filter(is_relu).map(witness).collect()
}
