//! Algebraic simplifications that the builder applies to each value as it is added.

use gnnc_ir::{BinaryOp, Distribution, HashableFloat, Node, Op, Type, UnaryOp, Value};

use super::{GraphBuilder, with_operands};

impl GraphBuilder<'_> {
    pub(super) fn simplify(&mut self, node: &Node) -> Option<Value> {
        let Node { op, ref args, ty } = *node;
        let &first = args.first()?;
        let constants: Vec<Option<f64>> = args.iter().map(|&arg| self.as_constant(arg)).collect();
        let same_type = self.ty(first) == ty;
        match (op, constants.as_slice()) {
            (Op::Unary(op), &[Some(x)]) => Some(self.constant(op.of(x), ty)),
            (Op::Binary(op), &[Some(x), Some(y)]) => Some(self.constant(op.of(x, y), ty)),
            (Op::Select, &[Some(condition), ..]) => Some(args[if condition != 0.0 { 1 } else { 2 }]),
            (Op::Binary(BinaryOp::Add | BinaryOp::Sub), [_, Some(0.0)])
            | (Op::Binary(BinaryOp::Mul | BinaryOp::Div | BinaryOp::Pow), [_, Some(1.0)]) => Some(first),
            (Op::Binary(BinaryOp::Add), [Some(0.0), _]) | (Op::Binary(BinaryOp::Mul), [Some(1.0), _]) => {
                Some(args[1])
            }
            (Op::Binary(BinaryOp::Pow), [_, Some(0.0)]) => Some(self.constant(1.0, ty)),
            (Op::Binary(BinaryOp::Pow), [_, Some(2.0)]) => Some(self.mul(first, first)),
            (Op::Binary(BinaryOp::Pow), [_, Some(0.5)]) => Some(self.unary(UnaryOp::Sqrt, first)),
            (Op::Binary(BinaryOp::Pow), &[_, Some(power @ (-1.0 | -0.5))]) => {
                let root = self.with_number(BinaryOp::Pow, first, -power);
                Some(self.number_with(BinaryOp::Div, 1.0, root))
            }
            (Op::Binary(BinaryOp::Div), &[_, Some(divisor)])
                if matches!(self.graph[first].op, Op::Random { .. }) =>
            {
                let Op::Random { stream, distribution: Distribution::Bernoulli { chance, value }, columns } =
                    self.graph[first].op
                else {
                    return None;
                };
                let distribution =
                    Distribution::Bernoulli { chance, value: HashableFloat(value.0 / divisor) };
                Some(self.op(Op::Random { stream, distribution, columns }, &[], ty))
            }
            (
                Op::Repeat { .. }
                | Op::Slice { .. }
                | Op::Transpose { .. }
                | Op::Gather(_)
                | Op::Spread
                | Op::View
                | Op::StopGradient
                | Op::Keep,
                &[Some(x)],
            ) => Some(self.constant(x, ty)),
            (Op::Transpose { rows: 1, .. } | Op::Transpose { columns: 1, .. }, _) => Some(first),
            (
                Op::Repeat { .. }
                | Op::Reduce { .. }
                | Op::Slice { .. }
                | Op::Concat { .. }
                | Op::Spread
                | Op::SumRows
                | Op::View,
                [_],
            ) if same_type => Some(first),
            (Op::View, _) if self.graph[first].op == Op::View => {
                Some(self.op(Op::View, &[self.graph[first].args[0]], ty))
            }
            (Op::Gather(_), _) if self.graph[first].op == Op::Spread => {
                Some(self.spread(self.graph[first].args[0], ty.set))
            }
            (Op::Gather(map), _) if matches!(self.graph[first].op, Op::Repeat { .. }) => {
                let narrow = self.gather_by(map, self.graph[first].args[0]);
                Some(self.op(self.graph[first].op, &[narrow], ty))
            }
            (Op::Binary(BinaryOp::Add), _) => self.merge_padded(node).or_else(|| self.before_repeat(node)),
            _ if op.is_elementwise() => self.before_repeat(node),
            _ => None,
        }
    }

    /// Turns a sum of two zero-padded rows into one concatenation, if their non-zero parts do not overlap.
    /// The gradients of slices have this form.
    fn merge_padded(&mut self, sum: &Node) -> Option<Value> {
        let joined @ Op::Concat { outer } = self.graph[sum.args[0]].op else { return None };
        let mut placed = Vec::new();
        for &side in &sum.args {
            let mut end = 0;
            for &part in &Some(&self.graph[side]).filter(|side| side.op == joined)?.args {
                let start = end;
                end += self.ty(part).width;
                placed.extend((self.as_constant(part) != Some(0.0)).then_some((start, end, part)));
            }
        }
        placed.sort_unstable();
        if placed.windows(2).any(|pair| pair[0].1 > pair[1].0) {
            return None;
        }
        let (mut parts, mut filled) = (Vec::new(), 0);
        let mut zeros = |width| (width > 0).then(|| self.constant(0.0, Type::new(sum.ty.set, width)));
        for (start, end, part) in placed {
            parts.extend(zeros(start - filled).into_iter().chain([part]));
            filled = end;
        }
        parts.extend(zeros(sum.ty.width - filled));
        Some(self.concat(&parts, outer))
    }

    /// Moves an operator before a broadcast that all its non-constant operands share, so that it works on
    /// narrower rows.
    fn before_repeat(&mut self, node: &Node) -> Option<Value> {
        let mut varying = node.args.iter().filter(|&&arg| self.as_constant(arg).is_none());
        let repeat = self.graph[*varying.next()?].op;
        let Op::Repeat { times, .. } = repeat else { return None };
        if varying.any(|&arg| self.graph[arg].op != repeat) {
            return None;
        }
        let ty = Type::new(node.ty.set, node.ty.width / times);
        let narrow = with_operands(&Node { ty, ..node.clone() }, |arg| match self.as_constant(arg) {
            Some(number) => self.constant(number, ty),
            None => self.graph[arg].args[0],
        });
        let narrow = self.add(narrow);
        Some(self.op(repeat, &[narrow], node.ty))
    }
}
