//! Reverse-mode gradients, as more operators in the same program.

use std::collections::BTreeSet;
use std::f64::consts::FRAC_2_SQRT_PI;

use gnnc_ir::{
    BinaryOp, Distribution, Graph, Links, MapId, Node, Op, Program, Reducer, SetId, Type, UnaryOp, Value,
};
use rustc_hash::FxHashMap;

use crate::builder::{Builder, readers, with_operands};

type Gradients = FxHashMap<Value, Value>;

/// The gradient of `loss` for each value of `forward` that it depends on. `builder` must extend `forward`.
/// Gradients that nothing reads are left for the builder to drop.
pub(crate) fn gradients(builder: &mut Builder, forward: &Program, loss: Value) -> Gradients {
    let graph = &forward.graph;
    let after_kept = graph.downstream_of(|node| node.op == Op::Keep);
    let mut backward =
        Backward { builder, graph, after_kept, inside: graph.inside_scans(), signs: sign_witnesses(forward) };
    let outside: Vec<Value> = graph.values().filter(|value| !backward.inside[value.index()]).collect();
    let one = backward.builder.constant(1.0, graph[loss].ty);
    backward.propagate(&outside, loss, one, &FxHashMap::default())
}

struct Backward<'a, 'b> {
    builder: &'a mut Builder<'b>,
    graph: &'a Graph,
    inside: Vec<bool>,
    after_kept: Vec<bool>,
    signs: FxHashMap<Value, Value>,
}

impl Backward<'_, '_> {
    /// Sends `seed` back from `root` through `values`, reading their `stand_ins` where they have any.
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

    /// Gives stand-ins to the values between `end` and the kept ones before it: copies that are computed only
    /// once `gradient` is there. Shared values are small, and stay as they are.
    fn recompute(&mut self, end: Value, gradient: Value, stand_ins: &mut FxHashMap<Value, Value>) {
        let (mut stretch, mut open) = (BTreeSet::new(), vec![end]);
        while let Some(value) = open.pop() {
            let node = &self.graph[value];
            let stays = node.ty.set == SetId::SHARED || matches!(node.op, Op::Scan { .. });
            let is_new = self.after_kept[value.index()] && !stays && !stand_ins.contains_key(&value);
            if is_new && stretch.insert(value) && node.op != Op::Keep {
                open.extend(&node.args);
            }
        }
        for value in stretch {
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
    fn through_scan(&mut self, scan: Value, id: u32, links: Links, gradient: Value) -> Vec<(Value, Value)> {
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

/// `x`, as a value that no pass takes for `x` and that cannot be computed before `signal`.
fn delayed(b: &mut Builder, x: Value, signal: Value) -> Value {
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

/// The gradient `g` of the maxima `peaks`, split evenly among the members that attain them.
fn share_among_maxima(b: &mut Builder, map: MapId, members: Value, peaks: Value, g: Value) -> Value {
    let peaks = b.gather_by(map, peaks);
    let attains = b.binary(BinaryOp::Equal, members, peaks);
    let ties = b.segment_by(map, Reducer::Sum, attains);
    let ties = b.with_number(BinaryOp::Max, ties, 1.0);
    let share = b.div(g, ties);
    let share = b.gather_by(map, share);
    b.mul(attains, share)
}

/// Each operand's gradient, given the gradient `g` of the node's result `y`.
fn operand_gradients(b: &mut Builder, node: &Node, y: Value, g: Value) -> Vec<Option<Value>> {
    let Some(&x) = node.args.first() else { return Vec::new() };
    let ty = b.ty(x);
    let only = match node.op {
        Op::Binary(op) => return binary_gradients(b, op, [x, node.args[1]], y, g),
        Op::Select => {
            let zero = b.constant(0.0, ty);
            return vec![None, Some(b.select(x, g, zero)), Some(b.select(x, zero, g))];
        }
        Op::Surrogate => return vec![None, Some(g)],
        Op::Keep => g,
        Op::Concat { outer } => {
            let mut start = 0;
            let part = |&part: &Value| {
                let len = b.ty(part).width / outer;
                start += len;
                Some(b.slice(g, node.ty.width / outer, start - len, len))
            };
            return node.args.iter().map(part).collect();
        }
        Op::MatMul { k, n, transposed } => {
            let (outer, sides) =
                if transposed { (Op::Outer { k: n, n: k }, [g, x]) } else { (Op::Outer { k, n }, [x, g]) };
            return vec![
                Some(b.matmul(g, node.args[1], n, k, !transposed)),
                Some(b.op(outer, &sides, Type::shared(k * n))),
            ];
        }
        Op::Outer { k, n } => {
            return vec![Some(b.matmul(node.args[1], g, n, k, true)), Some(b.matmul(x, g, k, n, false))];
        }
        Op::Unary(op) => return vec![unary_gradient(b, op, x, y, g)],
        Op::Repeat { times, inner } => b.reduce(Reducer::Sum, g, times, inner),
        Op::Reduce { reducer: Reducer::Sum, times, inner } => b.repeat(g, times, inner),
        Op::Reduce { reducer: Reducer::Max, times, inner } => {
            let peaks = b.repeat(y, times, inner);
            let attains = b.binary(BinaryOp::Equal, x, peaks);
            let ties = b.reduce(Reducer::Sum, attains, times, inner);
            let share = b.div(g, ties);
            let share = b.repeat(share, times, inner);
            b.mul(attains, share)
        }
        Op::Slice { of, start, len } => {
            let outer = ty.width / of;
            let mut zeros = |len: usize| (len > 0).then(|| b.constant(0.0, Type::new(ty.set, outer * len)));
            let parts: Vec<Value> =
                [zeros(start), Some(g), zeros(of - start - len)].into_iter().flatten().collect();
            b.concat(&parts, outer)
        }
        Op::Transpose { rows, columns } => b.op(Op::Transpose { rows: columns, columns: rows }, &[g], ty),
        Op::Spread => b.sum_rows(g),
        Op::SumRows => b.spread(g, ty.set),
        Op::View => b.op(Op::View, &[g], ty),
        Op::Gather(map) => b.segment_by(map, Reducer::Sum, g),
        Op::Segment { map, reducer: Reducer::Sum } => b.gather_by(map, g),
        Op::Segment { map, reducer: Reducer::Max } => share_among_maxima(b, map, x, y, g),
        Op::Softmax(map) => {
            let weighted = b.mul(y, g);
            let mean = b.segment_by(map, Reducer::Sum, weighted);
            let mean = b.gather_by(map, mean);
            let centered = b.sub(g, mean);
            b.mul(y, centered)
        }
        _ => return Vec::new(),
    };
    vec![Some(only)]
}

fn unary_gradient(b: &mut Builder, op: UnaryOp, x: Value, y: Value, g: Value) -> Option<Value> {
    let slope = match op {
        UnaryOp::Sign | UnaryOp::Step(_) => return None,
        UnaryOp::Log => return Some(b.div(g, x)),
        UnaryOp::Abs => b.unary(UnaryOp::Sign, x),
        UnaryOp::Rectify(slope) => b.unary(UnaryOp::Step(slope), if slope.0 >= 0.0 { y } else { x }),
        // 0 at 0, so that the length of a zero vector does not poison the rest.
        UnaryOp::Sqrt => {
            let (slope, zero) = (b.number_with(BinaryOp::Div, 0.5, y), b.constant(0.0, b.ty(y)));
            b.select(y, slope, zero)
        }
        UnaryOp::Exp => y,
        UnaryOp::Sigmoid => {
            let rest = b.number_with(BinaryOp::Sub, 1.0, y);
            b.mul(y, rest)
        }
        UnaryOp::Tanh => {
            let square = b.mul(y, y);
            b.number_with(BinaryOp::Sub, 1.0, square)
        }
        UnaryOp::Softplus => b.unary(UnaryOp::Sigmoid, x),
        UnaryOp::Sin => b.unary(UnaryOp::Cos, x),
        UnaryOp::Cos => {
            let sine = b.unary(UnaryOp::Sin, x);
            b.scale(sine, -1.0)
        }
        UnaryOp::Erf => {
            let square = b.mul(x, x);
            let exponent = b.scale(square, -1.0);
            let bell = b.unary(UnaryOp::Exp, exponent);
            b.scale(bell, FRAC_2_SQRT_PI)
        }
    };
    Some(b.mul(g, slope))
}

fn binary_gradients(
    b: &mut Builder,
    op: BinaryOp,
    [left, right]: [Value; 2],
    y: Value,
    g: Value,
) -> Vec<Option<Value>> {
    let shares = match op {
        BinaryOp::Less | BinaryOp::LessEqual | BinaryOp::Equal => return Vec::new(),
        BinaryOp::Add => [g, g],
        BinaryOp::Sub => [g, b.scale(g, -1.0)],
        BinaryOp::Mul => [b.mul(g, right), b.mul(g, left)],
        BinaryOp::Div => {
            let of_left = b.div(g, right);
            let product = b.mul(of_left, y);
            [of_left, b.scale(product, -1.0)]
        }
        BinaryOp::Pow => {
            let lowered = b.with_number(BinaryOp::Sub, right, 1.0);
            let power = b.binary(BinaryOp::Pow, left, lowered);
            let by_base = b.mul(right, power);
            let one = b.constant(1.0, b.ty(left));
            let base = b.select(left, left, one);
            let log = b.unary(UnaryOp::Log, base);
            let by_exponent = b.mul(y, log);
            [b.mul(g, by_base), b.mul(g, by_exponent)]
        }
        BinaryOp::Max | BinaryOp::Min => {
            let (left_wins, zero) = (b.binary(BinaryOp::Equal, left, y), b.constant(0.0, b.ty(g)));
            [b.select(left_wins, g, zero), b.select(left_wins, zero, g)]
        }
    };
    shares.map(Some).to_vec()
}
