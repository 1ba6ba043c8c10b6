//! Lowers expressions: names, operators and calls.

use gnnc_dsl::diagnostic::{Span, suggest};
use gnnc_dsl::language::{BinaryOp as Operator, Expr, ExprKind, Identifier};
use gnnc_dsl::spec::HeadLoss;
use gnnc_ir::BinaryOp;

use super::builtins;
use super::layer::LayerScope;
use super::memory::MemorySource;
use super::term::{CompileTimeValue, Operand, Tensor};
use super::{Lowering, LoweringResult, mistake, mistake_with_help};
use crate::layout::{DegreeKind, InputRole, SetRole};

const GLOBALS: [&str; 19] = [
    "nodes",
    "node_types",
    "edge_types",
    "relations",
    "node_type",
    "edge_type",
    "type_degree",
    "in",
    "classes",
    "training",
    "features",
    "labels",
    "degree",
    "out_degree",
    "weighted_degree",
    "edge_weight",
    "edge_features",
    "pair_features",
    "graph_features",
];

impl<'a> Lowering<'a, '_> {
    pub(super) fn operand(
        &mut self,
        expr: &'a Expr,
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<Operand<'a>> {
        Ok(Operand { term: self.evaluate(expr, frame)?, span: expr.span })
    }

    pub(super) fn evaluate(
        &mut self,
        expr: &'a Expr,
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<CompileTimeValue<'a>> {
        match &expr.kind {
            ExprKind::Int(number) => Ok(CompileTimeValue::Int(*number)),
            ExprKind::Float(number) => Ok(CompileTimeValue::Float(*number)),
            ExprKind::Bool(truth) => Ok(CompileTimeValue::Bool(*truth)),
            ExprKind::Text(text) => Ok(CompileTimeValue::Text(text)),
            ExprKind::Name(name) => self.look_up(name, expr.span, frame),
            ExprKind::Negate(inner) => {
                let (inner, minus_one) = (
                    self.operand(inner, frame)?,
                    Operand { term: CompileTimeValue::Int(-1), span: expr.span },
                );
                self.operator(Operator::Mul, &inner, &minus_one, expr.span)
            }
            ExprKind::Not(inner) => Ok(CompileTimeValue::Bool(!self.operand(inner, frame)?.truth()?)),
            ExprKind::Binary { op, op_span, left, right } => {
                let left = self.operand(left, frame)?;
                if let (Operator::And, CompileTimeValue::Bool(false))
                | (Operator::Or, CompileTimeValue::Bool(true)) = (op, &left.term)
                {
                    return Ok(left.term);
                }
                let right = self.operand(right, frame)?;
                self.operator(*op, &left, &right, *op_span)
            }
            ExprKind::Conditional { condition, then, otherwise } => {
                let chosen = if self.operand(condition, frame)?.truth()? { then } else { otherwise };
                self.evaluate(chosen, frame)
            }
            ExprKind::Call { function, args, keywords } => self.call(function, args, keywords, frame),
            ExprKind::List(items) | ExprKind::Tuple(items) => self.list(items, frame),
            ExprKind::Slice { value, start, end } => {
                let value = self.operand(value, frame)?;
                let mut bound = |bound: &'a Option<Box<Expr>>| {
                    bound.as_ref().map(|bound| self.operand(bound, frame)?.int()).transpose()
                };
                let (start, end) = (bound(start)?, bound(end)?);
                self.slice(&value, start, end, expr.span).map(CompileTimeValue::Tensor)
            }
        }
    }

    fn list(
        &mut self,
        items: &'a [Expr],
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<CompileTimeValue<'a>> {
        let item = |item: &'a Expr| match self.evaluate(item, frame)? {
            CompileTimeValue::List(_) => mistake(item.span, "a list cannot hold another list"),
            term => Ok(term),
        };
        items.iter().map(item).collect::<LoweringResult<_>>().map(CompileTimeValue::List)
    }

    fn look_up(
        &mut self,
        name: &str,
        span: Span,
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<CompileTimeValue<'a>> {
        match frame.variables.get(name).cloned().or_else(|| self.argument(name, frame)) {
            Some(CompileTimeValue::Callable(callable)) => {
                return Ok(CompileTimeValue::Callable(callable.reached_from(frame)));
            }
            Some(term) => return Ok(self.admit(term)),
            None => {}
        }
        if let Some((_, tensor)) = self.stored_tensor(name, frame)? {
            return Ok(CompileTimeValue::Tensor(tensor.with_value(self.gate(tensor.value))));
        }
        if let Some(tensor) = self.read_memory(name, frame)? {
            return Ok(CompileTimeValue::Tensor(tensor));
        }
        let edges = self.edges(frame);
        if let Some(term) = self.window_name(name, edges, span)? {
            return Ok(term);
        }
        if let Some(term) = self.event_name(name, edges, span)? {
            return Ok(term);
        }
        if let Some(term) = self.typed_name(name, edges) {
            return Ok(term);
        }
        let value = match name {
            "in" => return Ok(CompileTimeValue::Int(frame.input_width as i64)),
            "classes" if self.head.loss == HeadLoss::ModelOnly => {
                let message = format!("`{}` predicts no `classes`", self.document.spec.task.name());
                return mistake_with_help(
                    span,
                    message,
                    "give the embedding's width as a number, such as 64",
                );
            }
            "classes" => return Ok(CompileTimeValue::Int(self.builder.layout.schema.outputs as i64)),
            "has_columns" => return self.has_columns(span).map(CompileTimeValue::Bool),
            "training" => return Ok(CompileTimeValue::Bool(self.training)),
            "labels" => return Ok(CompileTimeValue::Tensor(self.labels(span))),
            "features" => self.model_input(),
            "degree" => self.builder.degree(edges, DegreeKind::In),
            "out_degree" => self.builder.degree(edges, DegreeKind::Out),
            "weighted_degree" => self.builder.degree(edges, DegreeKind::Weighted),
            "type_degree" => self.builder.input(InputRole::TypeDegree(edges)),
            "edge_weight" => self.builder.input(InputRole::EdgeWeight(edges)),
            "edge_features" => self.builder.input(InputRole::EdgeFeatures(edges)),
            "pair_features" => self.pair_features(span)?,
            "graph_features" if self.predicted == SetRole::Graphs => {
                self.builder.input(InputRole::GraphFeatures)
            }
            "graph_features" => {
                let message = format!(
                    "`graph_features` needs a task on graphs, and this is `{}`",
                    self.document.spec.task.name()
                );
                return mistake_with_help(span, message, "use `graph_classification` or `graph_regression`");
            }
            _ => {
                let tensors = frame
                    .layer
                    .into_iter()
                    .flat_map(|layer| layer.params.iter().chain(&layer.state).chain(&layer.memory));
                let locals = frame.variables.keys().chain(frame.arguments.keys()).copied();
                let known = locals.chain(tensors.map(|tensor| tensor.name.as_str())).chain(GLOBALS);
                let known =
                    known.chain(self.event_names().chain(self.window_names()).map(|name| -> &str { name }));
                return unknown("name", name, span, known.collect());
            }
        };
        Ok(CompileTimeValue::Tensor(Tensor { value, shape: vec![self.builder.ty(value).width] }))
    }

    fn argument(&mut self, name: &str, frame: &LayerScope<'a>) -> Option<CompileTimeValue<'a>> {
        let (term, written_at) = frame.arguments.get(name)?;
        self.registry.arguments_read.extend(*written_at);
        Some(term.clone())
    }

    fn call(
        &mut self,
        function: &'a Identifier,
        args: &'a [Expr],
        keywords: &'a [(Identifier, Expr)],
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<CompileTimeValue<'a>> {
        let (name, span) = (function.text.as_str(), function.span);
        if matches!(name, "update" | "send") {
            return self.update(function, args, keywords.is_empty(), frame);
        }
        let known = frame.variables.get(name).or_else(|| Some(&frame.arguments.get(name)?.0));
        let (is_callable, builtin) =
            (matches!(known, Some(CompileTimeValue::Callable(_))), builtins::find(name));
        let layer = self.find_layer(name, frame).filter(|_| !is_callable && builtin.is_none());
        let (mut positional, mut named) = (Vec::new(), Vec::new());
        for (at, arg) in args.iter().enumerate() {
            positional.push(self.passed(arg, layer.is_some_and(|layer| at >= layer.inputs.len()), frame)?);
        }
        for (name, arg) in keywords {
            let is_argument = layer.is_some_and(|layer| !layer.inputs.contains(&name.text));
            named.push((name, self.passed(arg, is_argument, frame)?));
        }

        if is_callable && let CompileTimeValue::Callable(callable) = self.look_up(name, span, frame)? {
            return self.invoke(callable, function, positional, named.first().map(|(name, _)| name.span));
        }
        if let Some(builtin) = builtin {
            return self.call_builtin(builtin, positional, named, span, frame);
        }
        let Some(layer) = layer else {
            let known = builtins::names().chain(self.document.layers.keys().map(String::as_str));
            return unknown("function or layer", name, span, known.collect());
        };
        let path = self.path_of_call(function, frame);
        self.call_layer(layer, path, positional, named, span, frame)
    }

    /// Evaluates an operand of a call. An argument that is only handed on to another layer keeps the place that set
    /// it, and counts as read once that layer reads it.
    fn passed(
        &mut self,
        expr: &'a Expr,
        as_argument: bool,
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<Operand<'a>> {
        if let ExprKind::Name(name) = &expr.kind
            && as_argument
            && !frame.variables.contains_key(name.as_str())
            && let Some((term, Some(span))) = frame.arguments.get(name.as_str())
            && !matches!(term, CompileTimeValue::Callable(_))
        {
            return Ok(Operand { term: term.clone(), span: *span });
        }
        self.operand(expr, frame)
    }

    /// Lowers `update(state, value)` or `send(memory, value)`, whose first operand is a name and not a value.
    fn update(
        &mut self,
        function: &Identifier,
        args: &'a [Expr],
        plain: bool,
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<CompileTimeValue<'a>> {
        let (Identifier { text: function, span }, is_sent) = (function, function.text == "send");
        self.outside_scan(&format!("`{function}`"), *span)?;
        let section = if is_sent { "memory" } else { "state" };
        let ([Expr { kind: ExprKind::Name(name), span: name_span }, value], true) = (args, plain) else {
            return mistake(*span, format!("`{function}` is called as `{function}({section}, value)`"));
        };
        let value = self.operand(value, frame)?;
        if self.write_memory(
            name,
            if is_sent { MemorySource::Partner } else { MemorySource::Own },
            &value,
            frame,
        )? {
            return Ok(CompileTimeValue::Nothing);
        }
        let Some((table, old)) = self.stored_tensor(name, frame)?.filter(|_| !is_sent) else {
            return mistake(*name_span, format!("`{name}` is not listed under this layer's `{section}`"));
        };
        let new = self.tensor(&value)?;
        if self.builder.ty(new.value) != self.builder.ty(old.value) {
            let (old, new) = (self.describe(&CompileTimeValue::Tensor(old)), self.describe(&value.term));
            return mistake(value.span, format!("`{name}` is {old}, but this is {new}"));
        }
        let is_learned =
            frame.layer.is_some_and(|layer| layer.params.iter().any(|tensor| tensor.name == *name));
        if self.training || is_learned {
            self.updates.retain(|update| update.0 != table);
            let new = self.if_taken_or(new.value, old.value);
            let new = if is_learned {
                self.builder.surrogate(new, old.value)
            } else {
                self.builder.stop_gradient(new)
            };
            self.updates.push((table, new));
        }
        Ok(CompileTimeValue::Nothing)
    }

    fn operator(
        &mut self,
        op: Operator,
        left: &Operand<'a>,
        right: &Operand<'a>,
        span: Span,
    ) -> LoweringResult<CompileTimeValue<'a>> {
        let negated = |term| {
            if let CompileTimeValue::Bool(truth) = term { CompileTimeValue::Bool(!truth) } else { term }
        };
        let (op, left, right) = match (op, &left.term, &right.term) {
            (Operator::MatMul, ..) => return self.product(left, right, span).map(CompileTimeValue::Tensor),
            (Operator::Equal, CompileTimeValue::Text(a), CompileTimeValue::Text(b)) => {
                return Ok(CompileTimeValue::Bool(a == b));
            }
            (Operator::NotEqual, ..) => {
                let equal = self.operator(Operator::Equal, left, right, span)?;
                let CompileTimeValue::Tensor(equal) = equal else { return Ok(negated(equal)) };
                return Ok(CompileTimeValue::Tensor(equal.with_value(self.builder.number_with(
                    BinaryOp::Sub,
                    1.0,
                    equal.value,
                ))));
            }
            (Operator::And | Operator::Or, CompileTimeValue::Bool(_), CompileTimeValue::Bool(_)) => {
                return Ok(right.term.clone());
            }
            (Operator::FloorDiv | Operator::Mod, ..) => {
                return divide_whole(op, left.int()?, right.int()?, span);
            }
            (Operator::Add, ..) => (BinaryOp::Add, left, right),
            (Operator::Sub, ..) => (BinaryOp::Sub, left, right),
            (Operator::Mul, ..) => (BinaryOp::Mul, left, right),
            (Operator::Div, ..) => (BinaryOp::Div, left, right),
            (Operator::Pow, ..) => (BinaryOp::Pow, left, right),
            (Operator::And, ..) => (BinaryOp::Min, left, right),
            (Operator::Or, ..) => (BinaryOp::Max, left, right),
            (Operator::Less, ..) => (BinaryOp::Less, left, right),
            (Operator::LessEqual, ..) => (BinaryOp::LessEqual, left, right),
            (Operator::Greater, ..) => (BinaryOp::Less, right, left),
            (Operator::GreaterEqual, ..) => (BinaryOp::LessEqual, right, left),
            (Operator::Equal, ..) => (BinaryOp::Equal, left, right),
        };
        self.binary(op, left, right, span)
    }

    pub(super) fn binary(
        &mut self,
        op: BinaryOp,
        left: &Operand<'a>,
        right: &Operand<'a>,
        span: Span,
    ) -> LoweringResult<CompileTimeValue<'a>> {
        let (Some(x), Some(y)) = (left.term.as_number(), right.term.as_number()) else {
            let [x, y] = self.broadcast([left, right], span)?;
            return Ok(CompileTimeValue::Tensor(x.with_value(self.builder.binary(op, x.value, y.value))));
        };
        let result = op.of(x, y);
        let whole = matches!((&left.term, &right.term), (CompileTimeValue::Int(_), CompileTimeValue::Int(_)));
        match op {
            BinaryOp::Less | BinaryOp::LessEqual | BinaryOp::Equal => {
                Ok(CompileTimeValue::Bool(result != 0.0))
            }
            BinaryOp::Div => finite(result, span),
            _ if whole && result.fract() == 0.0 && result.abs() < 2f64.powi(53) => {
                Ok(CompileTimeValue::Int(result as i64))
            }
            _ => finite(result, span),
        }
    }
}

pub(super) fn finite<'a>(number: f64, span: Span) -> LoweringResult<CompileTimeValue<'a>> {
    if number.is_finite() {
        Ok(CompileTimeValue::Float(number))
    } else {
        mistake(span, format!("this comes to {number}"))
    }
}

fn divide_whole<'a>(op: Operator, x: i64, y: i64, span: Span) -> LoweringResult<CompileTimeValue<'a>> {
    if y <= 0 {
        return mistake(span, format!("the divisor must be above 0, but is {y}"));
    }
    Ok(CompileTimeValue::Int(if op == Operator::Mod { x.rem_euclid(y) } else { x.div_euclid(y) }))
}

fn unknown<T>(kind: &str, name: &str, span: Span, mut known: Vec<&str>) -> LoweringResult<T> {
    known.sort_unstable();
    known.dedup();
    let help = match suggest(name, known.iter().copied()) {
        Some(near) => format!("did you mean `{near}`?"),
        None => format!("known here: {}", known.join(", ")),
    };
    mistake_with_help(span, format!("there is no {kind} `{name}`"), help)
}
