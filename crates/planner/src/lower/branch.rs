//! Lowers an `if` whose condition is one shared number that is known only at run time.
//!
//! Both sides are lowered, and what they assign is chosen between. Fusion then finds the kernels that only
//! one side needs, and a device may skip them.

use gnnc_dsl::language::Statement;
use gnnc_ir::{BinaryOp, Type, Value};

use super::layer::LayerScope;
use super::statement::assigned_names;
use super::term::{CompileTimeValue, Operand};
use super::{Lowering, LoweringResult, mistake_with_help};

/// The side of an `if` that is being lowered.
#[derive(Clone, Copy)]
pub(super) struct IfBranch {
    /// A shared number that is 0 unless this side and all those around it are taken.
    taken: Value,
    /// The index of the first value that this side adds to the graph.
    start: usize,
}

impl<'a> Lowering<'a, '_> {
    pub(super) fn branch(
        &mut self,
        condition: &Operand<'a>,
        sides: [&'a [Statement]; 2],
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<CompileTimeValue<'a>> {
        self.outside_scan("an `if` on a tensor", condition.span)?;
        self.spend_on_copy(frame, condition.span)?;
        let holds = self.tensor(condition)?.value;
        if self.builder.ty(holds) != Type::shared(1) {
            let message =
                format!("a condition is one number, but this is {}", self.describe(&condition.term));
            return mistake_with_help(
                condition.span,
                message,
                "`where(condition, a, b)` chooses cell by cell",
            );
        }
        let fails = self.builder.with_number(BinaryOp::Equal, holds, 0.0);
        let taken = [holds, fails].map(|condition| self.if_taken(condition));

        let (outer, mut ends) = (self.branch, Vec::new());
        for (side, taken) in sides.into_iter().zip(taken) {
            let mut inside = frame.clone();
            self.branch = Some(IfBranch { taken, start: self.builder.graph.len() });
            let result = self.block(side, &mut inside);
            self.branch = outer;
            ends.push((result?, inside.variables));
        }
        let mut names = sides.map(assigned_names).concat();
        names.sort_by_key(|name| &name.text);
        names.dedup_by_key(|name| &name.text);
        for name in names {
            // A name that only one side sets goes out of scope after the `if`.
            if let [Some(a), Some(b)] = [0, 1].map(|side| ends[side].1.get(name.text.as_str()).cloned()) {
                let terms = [a, b].map(|term| Operand { term, span: name.span });
                frame.variables.insert(&name.text, self.choose(taken, terms)?);
            }
        }
        match [0, 1].map(|side| Operand { term: ends[side].0.clone(), span: condition.span }) {
            results if results.iter().any(|result| matches!(result.term, CompileTimeValue::Nothing)) => {
                Ok(CompileTimeValue::Nothing)
            }
            results => self.choose(taken, results),
        }
    }

    fn choose(&mut self, taken: [Value; 2], terms: [Operand<'a>; 2]) -> LoweringResult<CompileTimeValue<'a>> {
        if terms[0].term.as_number().is_some_and(|number| terms[1].term.as_number() == Some(number)) {
            return Ok(terms[0].term.clone());
        }
        let [a, b] = terms.map(|operand| Operand { term: self.admit(operand.term), ..operand });
        let [a, b] = self.broadcast([&a, &b], a.span)?;
        let zero = self.builder.constant(0.0, self.builder.ty(b.value));
        let otherwise = self.builder.select_by(taken[1], b.value, zero);
        Ok(CompileTimeValue::Tensor(a.with_value(self.builder.select_by(taken[0], a.value, otherwise))))
    }

    /// `value` if the present side is taken, and else `otherwise`.
    pub(super) fn if_taken_or(&mut self, value: Value, otherwise: Value) -> Value {
        self.branch.map_or(value, |branch| self.builder.select_by(branch.taken, value, otherwise))
    }

    /// `value` if the present side is taken, and else 0.
    pub(super) fn if_taken(&mut self, value: Value) -> Value {
        if self.branch.is_none() {
            return value;
        }
        let zero = self.builder.constant(0.0, self.builder.ty(value));
        self.if_taken_or(value, zero)
    }

    /// Passes a tensor from outside the `if` into the current side. If that side is not taken, the tensor
    /// gets a zero gradient from it, whatever the side computed or skipped.
    pub(super) fn admit(&mut self, term: CompileTimeValue<'a>) -> CompileTimeValue<'a> {
        match term {
            CompileTimeValue::Tensor(x)
                if self.branch.is_some_and(|branch| x.value.index() < branch.start) =>
            {
                CompileTimeValue::Tensor(x.with_value(self.gate(x.value)))
            }
            CompileTimeValue::List(terms) => {
                CompileTimeValue::List(terms.into_iter().map(|term| self.admit(term)).collect())
            }
            term => term,
        }
    }

    pub(super) fn gate(&mut self, value: Value) -> Value {
        if self.branch.is_none() || !self.training {
            return value;
        }
        let chosen = self.if_taken(value);
        self.builder.surrogate(value, chosen)
    }
}
