//! Lowers statements: assignments, conditions and loops.

use gnnc_dsl::diagnostic::Span;
use gnnc_dsl::language::{Expr, ExprKind, Identifier, Statement};
use gnnc_ir::{Op, RecurrenceEdges, Reducer, Type};

use super::layer::LayerScope;
use super::term::{CompileTimeValue, Operand, Tensor};
use super::{Lowering, LoweringResult, MAX_OPERATORS, MAX_STATEMENTS, mistake, mistake_with_help};
use crate::layout::{MapRole, SetRole};

impl<'a> Lowering<'a, '_> {
    /// Lowers the statements in order, and returns the last statement's value.
    pub(super) fn block(
        &mut self,
        statements: &'a [Statement],
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<CompileTimeValue<'a>> {
        let mut result = CompileTimeValue::Nothing;
        for (at, statement) in statements.iter().enumerate() {
            result = self.statement(statement, frame)?;
            if let Statement::Expr(expr) = statement
                && at + 1 < statements.len()
                && !matches!(result, CompileTimeValue::Nothing)
            {
                return mistake_with_help(expr.span, "this value is not used", "assign it to a name");
            }
        }
        Ok(result)
    }

    fn statement(
        &mut self,
        statement: &'a Statement,
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<CompileTimeValue<'a>> {
        match statement {
            Statement::Expr(expr) => self.spend(expr.span).and_then(|()| self.evaluate(expr, frame)),
            Statement::Assign { targets, value } => {
                self.spend(value.span)?;
                let terms = match (self.evaluate(value, frame)?, targets.len()) {
                    (CompileTimeValue::Nothing, _) => return mistake(value.span, "this gives no value"),
                    (term, 1) => vec![term],
                    (CompileTimeValue::List(terms), count) if terms.len() == count => terms,
                    (_, count) => return mistake(value.span, format!("expected {count} values")),
                };
                frame.variables.extend(targets.iter().map(|target| target.text.as_str()).zip(terms));
                Ok(CompileTimeValue::Nothing)
            }
            Statement::If { condition, then, otherwise } => {
                let condition = self.operand(condition, frame)?;
                if let CompileTimeValue::Tensor(_) = condition.term {
                    return self.branch(&condition, [then, otherwise], frame);
                }
                self.block(if condition.truth()? { then } else { otherwise }, frame)
            }
            Statement::Def { name, inputs, body } => {
                self.define(name, inputs, body, frame).map(|()| CompileTimeValue::Nothing)
            }
            Statement::For { variable, over, body } => {
                self.for_loop(variable, over, body, frame).map(|()| CompileTimeValue::Nothing)
            }
        }
    }

    /// Counts the copying of a frame towards the limit on statements: one for every few of its names.
    pub(super) fn spend_on_copy(&mut self, frame: &LayerScope, span: Span) -> LoweringResult<()> {
        self.statements += (frame.variables.len() + frame.arguments.len() + frame.inputs.len()) / 4;
        self.spend(span)
    }

    fn spend(&mut self, span: Span) -> LoweringResult<()> {
        self.statements += 1;
        if self.is_past_limits() {
            let limits = format!("{MAX_OPERATORS} operators or {MAX_STATEMENTS} statements");
            return mistake(span, format!("the model unrolls past the limit of {limits}"));
        }
        Ok(())
    }

    fn for_loop(
        &mut self,
        variable: &'a Identifier,
        over: &'a Expr,
        body: &'a [Statement],
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<()> {
        let (function, args) = match &over.kind {
            ExprKind::Call { function, args, keywords } if keywords.is_empty() => {
                (function.text.as_str(), &args[..])
            }
            _ => ("", &[][..]),
        };
        let (start, end) = match (function, args) {
            ("range" | "separate", [end]) => (0, self.operand(end, frame)?.int()?),
            ("range" | "separate", [start, end]) => {
                (self.operand(start, frame)?.int()?, self.operand(end, frame)?.int()?)
            }
            ("neighbors", [x]) => {
                let x = self.operand(x, frame)?;
                return self.neighbor_loop(variable, &x, body, frame);
            }
            _ => {
                return mistake(
                    over.span,
                    "a loop runs over `range(count)`, `separate(count)` or `neighbors(x)`",
                );
            }
        };
        for index in start..end {
            self.spend(over.span)?;
            frame.variables.insert(&variable.text, CompileTimeValue::Int(index));
            let outer = frame.passes.len();
            frame.passes.extend((function == "separate").then(|| index.to_string()));
            self.block(body, frame)?;
            frame.passes.truncate(outer);
        }
        Ok(())
    }

    /// Lowers a loop over each node's neighbours as a recurrence. Its state is the tensors that the body
    /// reassigns.
    fn neighbor_loop(
        &mut self,
        variable: &'a Identifier,
        x: &Operand<'a>,
        body: &'a [Statement],
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<()> {
        self.outside_scan("a loop over neighbours", x.span)?;
        let edges = self.edges(frame);
        let neighbor = self.on_nodes(x, "neighbors")?;
        let neighbor = neighbor.with_value(self.builder.gather(MapRole::StepSource(edges), neighbor.value));
        let state = self.loop_state(body, x.span, frame)?;
        let width = state.iter().map(|(_, initial)| initial.width()).sum();
        let initial =
            self.builder.concat(&state.iter().map(|(_, initial)| initial.value).collect::<Vec<_>>(), 1);
        let starts_at_zero =
            state.iter().all(|(_, initial)| self.builder.as_constant(initial.value) == Some(0.0));
        // An iteration without a predecessor receives zero, so only a non-zero initial state needs a select.
        let or_initial = |lowering: &mut Self, map, value| {
            if starts_at_zero {
                return value;
            }
            let initial = lowering.builder.spread(initial, lowering.builder.ty(value).set);
            lowering.builder.where_grouped(map, value, initial)
        };
        let unpack = |lowering: &mut Self, frame: &mut LayerScope<'a>, packed| {
            let mut start = 0;
            for (name, initial) in &state {
                let part = lowering.builder.slice(packed, width, start, initial.width());
                frame.variables.insert(&name.text, CompileTimeValue::Tensor(initial.with_value(part)));
                start += initial.width();
            }
        };

        let layout = &mut *self.builder.layout;
        let (steps, end_node) = (layout.set(SetRole::Steps(edges)), layout.map(MapRole::EndNode(edges)));
        let (read, write) = (layout.map(MapRole::StepBefore(edges)), layout.map(MapRole::StepAfter(edges)));
        let (id, ty, outer_variables) = (self.scans, Type::new(steps, width), frame.variables.clone());
        self.scans += 1;
        let carry = self.builder.op(Op::Carry(id), &[], ty);
        let previous = or_initial(self, write, carry);
        unpack(self, frame, previous);
        frame.variables.insert(&variable.text, CompileTimeValue::Tensor(neighbor));
        self.in_scan = true;
        self.block(body, frame)?;
        self.in_scan = false;

        let mut parts = Vec::new();
        for (name, initial) in &state {
            let next =
                self.tensor(&Operand { term: frame.variables[name.text.as_str()].clone(), span: name.span })?;
            if next.shape != initial.shape
                || !matches!(self.set_of(&next), SetRole::Steps(_) | SetRole::Shared)
            {
                let found = self.describe(&CompileTimeValue::Tensor(next));
                return mistake(
                    name.span,
                    format!("`{}` starts with shape {:?}, but becomes {found}", name.text, initial.shape),
                );
            }
            parts.push(self.in_set(next.value, steps));
        }
        let next = self.builder.concat(&parts, 1);
        let links = RecurrenceEdges { read, write, reducer: Reducer::Sum, reverse: false };
        let all_steps = self.builder.op(Op::Scan { id, links }, &[next], ty);
        let ends = self.builder.gather(MapRole::EndStep(edges), all_steps);
        let last = self.builder.segment_by(end_node, Reducer::Sum, ends);
        let last = or_initial(self, end_node, last);
        frame.variables = outer_variables;
        unpack(self, frame, last);
        Ok(())
    }

    fn loop_state(
        &mut self,
        body: &'a [Statement],
        span: Span,
        frame: &LayerScope<'a>,
    ) -> LoweringResult<Vec<(&'a Identifier, Tensor)>> {
        let mut state: Vec<(&Identifier, Tensor)> = Vec::new();
        for name in assigned_names(body) {
            let Some(term) = frame.variables.get(name.text.as_str()) else { continue };
            if state.iter().any(|(known, _)| known.text == name.text) {
                continue;
            }
            let term = self.admit(term.clone());
            let initial = self.tensor(&Operand { term, span: name.span })?;
            if self.set_of(&initial) != SetRole::Shared {
                let message = format!("`{}` must start the same for every node", name.text);
                return mistake_with_help(
                    name.span,
                    message,
                    "start it from `zeros([width])` or a parameter",
                );
            }
            state.push((name, initial));
        }
        if state.is_empty() {
            return mistake_with_help(
                span,
                "this loop has no state",
                "set a tensor before the loop and update it inside",
            );
        }
        Ok(state)
    }

    pub(super) fn outside_scan(&self, what: &str, span: Span) -> LoweringResult<()> {
        if self.in_scan {
            mistake(span, format!("{what} cannot be used inside a loop over neighbours"))
        } else {
            Ok(())
        }
    }
}

pub(super) fn assigned_names(statements: &[Statement]) -> Vec<&Identifier> {
    fn names(statement: &Statement) -> Vec<&Identifier> {
        match statement {
            Statement::Assign { targets, .. } => targets.iter().collect(),
            Statement::If { then, otherwise, .. } => {
                [assigned_names(then), assigned_names(otherwise)].concat()
            }
            Statement::For { body, .. } => assigned_names(body),
            Statement::Expr(_) | Statement::Def { .. } => Vec::new(),
        }
    }
    statements.iter().flat_map(names).collect()
}
