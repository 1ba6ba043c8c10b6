//! Gradients as values of the layer language, and the gradient of a fixed point.

use gnnc_dsl::diagnostic::Span;
use gnnc_ir::{HashableFloat, Node, Op, Type, Value};
use rustc_hash::FxHashMap;

use super::term::{Operand, Tensor};
use super::{Lowering, LoweringResult, MAX_OPERATORS, mistake, mistake_with_help};
use crate::builder::with_operands;
use crate::gradient::gradient_for;

/// A call of `loss_gradient`. A placeholder stands for its result until the loss has been lowered.
pub(super) struct PendingGradient {
    stand_in: Value,
    leaf: Value,
    pub span: Span,
}

impl Lowering<'_, '_> {
    /// The tensor that a gradient is taken for. A value that the builder folds into its readers is refused, as no
    /// gradient would find it.
    fn leaf(&mut self, function: &str, operand: &Operand) -> LoweringResult<Tensor> {
        self.outside_scan(function, operand.span)?;
        self.window(function, operand.span)?;
        let x = self.tensor(operand)?;
        match self.builder.graph[x.value].op {
            _ if self.branch.is_some() => {
                mistake(operand.span, format!("{function} cannot be used inside an `if` on a tensor"))
            }
            _ if self.scans > 0 => {
                mistake(operand.span, format!("{function} cannot follow a loop over neighbours"))
            }
            Op::Const(_) | Op::Repeat { .. } | Op::Spread | Op::View | Op::Random { .. } => mistake(
                operand.span,
                format!("{function} cannot be taken for a constant, a broadcast or noise"),
            ),
            _ => Ok(x),
        }
    }

    pub(super) fn gradient(&mut self, number: &Operand, operand: &Operand) -> LoweringResult<Tensor> {
        let (root, x) = (self.tensor(number)?.value, self.leaf("`gradient`", operand)?);
        if self.builder.ty(root) != Type::shared(1) {
            let message = format!("a gradient is of one number, but this is {}", self.describe(&number.term));
            return mistake_with_help(number.span, message, "reduce it, as in `sum_rows(sum(flatten(x)))`");
        }
        // Taking a gradient visits the whole program, so it counts towards the limit on statements.
        self.statements += self.builder.graph.len() / 16;
        Ok(x.with_value(gradient_for(&mut self.builder, root, x.value)))
    }

    pub(super) fn loss_gradient(&mut self, operand: &Operand) -> LoweringResult<Tensor> {
        if !self.training {
            return mistake_with_help(
                operand.span,
                "only training has the gradient of the loss",
                "use it under `if training:`",
            );
        }
        let x = self.leaf("`loss_gradient`", operand)?;
        let stand_in = self.builder.graph.push(Node {
            op: Op::StopGradient,
            args: vec![x.value],
            ty: self.builder.ty(x.value),
        });
        self.loss_gradients.push(PendingGradient { stand_in, leaf: x.value, span: operand.span });
        Ok(x.with_value(stand_in))
    }

    /// Takes each pending gradient, and recomputes the values that read its placeholder.
    pub(super) fn supply_loss_gradients(&mut self, loss: Value) -> LoweringResult<()> {
        let Some(span) = self.loss_gradients.first().map(|pending| pending.span) else { return Ok(()) };
        let (b, mut copies) = (&mut self.builder, FxHashMap::default());
        let values = b.graph.values();
        for pending in &self.loss_gradients {
            if b.graph.len() > MAX_OPERATORS {
                return mistake(
                    pending.span,
                    format!("the model unrolls past the limit of {MAX_OPERATORS} operators"),
                );
            }
            let gradient = gradient_for(b, loss, pending.leaf);
            copies.insert(pending.stand_in, b.stop_gradient(gradient));
        }
        for value in values {
            if !copies.contains_key(&value) && b.graph[value].args.iter().any(|arg| copies.contains_key(arg))
            {
                let copy = with_operands(&b.graph[value], |arg| copies.get(&arg).copied().unwrap_or(arg));
                copies.insert(value, b.add(copy));
            }
        }
        if copies.contains_key(&loss) {
            let help = "use it in `update`, `add_loss` or `record`";
            return mistake_with_help(
                span,
                "the model's result depends on the gradient of its own loss",
                help,
            );
        }
        let stored = self.updates.iter_mut().chain(&mut self.remembered).map(|update| &mut update.1);
        for value in stored.chain(&mut self.extra_losses).chain(self.probed.values_mut()) {
            *value = copies.get(value).copied().unwrap_or(*value);
        }
        Ok(())
    }

    /// `implicit(…)`: returns `next`, one step on from a fixed point, with the gradient of that fixed point.
    pub(super) fn implicit(&mut self, args: &[Operand]) -> LoweringResult<Tensor> {
        let (span, spec) = (args[0].span, &self.document.spec);
        self.outside_scan("`implicit`", span)?;
        if spec.neighbor().is_some() || self.builder.layout.is_event_stream() {
            return mistake(
                span,
                "a fixed point needs the whole graph, which sampled neighbours do not give",
            );
        }
        let (next, point) = (self.tensor(&args[0])?, self.tensor(&args[1])?);
        let ty = self.builder.ty(next.value);
        if self.builder.ty(point.value) != ty {
            let [next, point] = [0, 1].map(|at| self.describe(&args[at].term));
            return mistake(span, format!("a step from {point} must give the same, but gives {next}"));
        }
        let (steps, tolerance) = (args[2].int()?, args[3].number()?);
        // Each round sends the gradient through the step once more.
        let size = next.value.index().saturating_sub(point.value.index()).max(1);
        if !(1..=(MAX_OPERATORS / size) as i64).contains(&steps) {
            return mistake(
                args[2].span,
                format!("`steps` must be 1 to {}, for a step of this size", MAX_OPERATORS / size),
            );
        }
        if !self.training {
            return Ok(next);
        }
        let op = Op::Implicit { steps: steps as u32, tolerance: HashableFloat(tolerance) };
        Ok(next.with_value(self.builder.op(op, &[next.value, point.value], ty)))
    }
}
