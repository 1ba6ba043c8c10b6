//! Lowers broadcasting, products, slices and concatenation, and checks the operands' shapes and row sets.

use gnnc_dsl::diagnostic::Span;
use gnnc_ir::{Op, Reducer, SetId, Type, Value};

use super::term::{self, CompileTimeValue, MAX_ROW_WIDTH, Operand, Tensor};
use super::{Lowering, LoweringResult, mistake, mistake_with_help};
use crate::layout::{HopRange, MapRole, SetRole};

impl<'a> Lowering<'a, '_> {
    /// Converts the operand to a tensor. A number becomes a tensor that all rows share.
    pub(super) fn tensor(&mut self, operand: &Operand) -> LoweringResult<Tensor> {
        match (&operand.term, operand.term.as_number()) {
            (CompileTimeValue::Tensor(tensor), _) => Ok(tensor.clone()),
            (_, Some(number)) => {
                Ok(Tensor { value: self.builder.constant(number, Type::shared(1)), shape: vec![1] })
            }
            _ => operand.expected("a tensor or a number"),
        }
    }

    pub(super) fn on_nodes(&mut self, operand: &Operand, function: &str) -> LoweringResult<Tensor> {
        self.placed(operand, SetRole::Nodes(HopRange::Whole), function)
    }

    /// Converts the operand to a tensor on `set`. A shared tensor is broadcast to every row of `set`.
    pub(super) fn placed(
        &mut self,
        operand: &Operand,
        set: SetRole,
        function: &str,
    ) -> LoweringResult<Tensor> {
        let tensor = self.tensor(operand)?;
        let found = self.set_of(&tensor);
        if found != set && found != SetRole::Shared {
            let message = format!(
                "`{function}` takes a value {}, but this is {}",
                term::place(set),
                term::place(found)
            );
            return mistake_with_help(operand.span, message, advice(found, set));
        }
        let set = self.builder.layout.set(set);
        self.check_row(&tensor.shape, set, operand.span)?;
        Ok(tensor.with_value(self.in_set(tensor.value, set)))
    }

    pub(super) fn in_set(&mut self, value: Value, set: SetId) -> Value {
        if self.builder.ty(value).set == set { value } else { self.builder.spread(value, set) }
    }

    /// The set of rows, such as nodes or edges, that all the tensors are on. Shared tensors are ignored.
    fn common_set(&self, tensors: &[Tensor], span: Span) -> LoweringResult<SetId> {
        let mut sets = tensors
            .iter()
            .map(|tensor| self.builder.ty(tensor.value).set)
            .filter(|&set| set != SetId::SHARED);
        let first = sets.next().unwrap_or(SetId::SHARED);
        let Some(other) = sets.find(|&set| set != first) else { return Ok(first) };
        let (a, b) = (self.builder.layout.set_role(first), self.builder.layout.set_role(other));
        let message = format!("a value {} cannot combine with one {}", term::place(a), term::place(b));
        mistake_with_help(
            span,
            message,
            if matches!(b, SetRole::Nodes(_)) { advice(b, a) } else { advice(a, b) },
        )
    }

    pub(super) fn check_row(&self, shape: &[usize], set: SetId, span: Span) -> LoweringResult<()> {
        let shape = term::shape(&shape.iter().map(|&size| size as i64).collect::<Vec<_>>(), span)?;
        // Sparse features may be wider, since their first product reads only their non-zeros.
        let width = shape.iter().product::<usize>();
        if set != SetId::SHARED && width > MAX_ROW_WIDTH.max(self.builder.layout.schema.features) {
            return mistake(
                span,
                format!("a row of shape {shape:?} is past the limit of {MAX_ROW_WIDTH} numbers"),
            );
        }
        Ok(())
    }

    /// Gives the operands one set and one shape. Shapes align at their last axis, and a size of 1 stretches.
    pub(super) fn broadcast<const N: usize>(
        &mut self,
        operands: [&Operand; N],
        span: Span,
    ) -> LoweringResult<[Tensor; N]> {
        let tensors =
            operands.iter().map(|operand| self.tensor(operand)).collect::<LoweringResult<Vec<_>>>()?;
        let set = self.common_set(&tensors, span)?;
        let rank = tensors.iter().map(|tensor| tensor.shape.len()).max().unwrap_or(1);
        let padded = |tensor: &Tensor| [vec![1; rank - tensor.shape.len()], tensor.shape.clone()].concat();
        let shapes: Vec<Vec<usize>> = tensors.iter().map(padded).collect();
        let shape: Vec<usize> =
            (0..rank).map(|axis| shapes.iter().map(|shape| shape[axis]).max().unwrap_or(1)).collect();
        if shapes.iter().any(|own| own.iter().zip(&shape).any(|(&own, &size)| own != 1 && own != size)) {
            let shapes: Vec<String> = tensors.iter().map(|tensor| format!("{:?}", tensor.shape)).collect();
            return mistake(span, format!("the shapes {} do not match", shapes.join(" and ")));
        }
        self.check_row(&shape, set, span)?;
        Ok(std::array::from_fn(|at| {
            let expanded = self.expand(tensors[at].value, &shapes[at], &shape);
            Tensor { value: self.in_set(expanded, set), shape: shape.clone() }
        }))
    }

    fn expand(&mut self, mut value: Value, from: &[usize], to: &[usize]) -> Value {
        let (mut inner, mut times) = (1, 1);
        for (&own, &size) in from.iter().zip(to).rev() {
            if own == 1 {
                times *= size;
            } else {
                value = self.builder.repeat(value, times, inner);
                (inner, times) = (inner * times * size, 1);
            }
        }
        self.builder.repeat(value, times, inner)
    }

    pub(super) fn product(&mut self, left: &Operand, right: &Operand, span: Span) -> LoweringResult<Tensor> {
        let (x, w) = (self.tensor(left)?, self.tensor(right)?);
        let (k, n) = match w.shape[..] {
            [k] => (k, 1),
            [k, n] => (k, n),
            _ => return mistake(right.span, format!("expected a matrix, found the shape {:?}", w.shape)),
        };
        if x.last_axis() != k {
            let message = format!("cannot multiply the shapes {:?} and {:?}", x.shape, w.shape);
            return mistake_with_help(span, message, "the left's last size must equal the right's first");
        }
        let set = self.common_set(&[x.clone(), w.clone()], span)?;
        let (last, outer) = (x.shape.len() - 1, x.width() / k);
        self.check_row(&x.with_axis(x.value, last, n).shape, set, span)?;
        if self.set_of(&w) == SetRole::Shared {
            return Ok(x.with_axis(self.builder.matmul(x.value, w.value, k, n, false), last, n));
        }
        // Each row has a matrix of its own.
        // A large one that an edge's type picks is never copied to the edges; see `pad_rows`.
        let is_by_edge_type = matches!(self.builder.graph[w.value].op, Op::Gather(map) if matches!(self.builder.layout.map_role(map), MapRole::EdgeType(_)));
        if !is_by_edge_type || outer > 1 {
            self.check_row(&[outer, k, n], set, span)?;
        }
        let rows = self.builder.repeat(x.value, n, 1);
        let rows = self.in_set(rows, set);
        let matrices = self.builder.repeat(w.value, outer, k * n);
        let terms = self.builder.mul(rows, matrices);
        Ok(x.with_axis(self.builder.reduce(Reducer::Sum, terms, k, n), last, n))
    }

    pub(super) fn slice(
        &mut self,
        operand: &Operand,
        start: Option<i64>,
        end: Option<i64>,
        span: Span,
    ) -> LoweringResult<Tensor> {
        let x = self.tensor(operand)?;
        let size = x.last_axis() as i64;
        let from_start = |bound: i64| if bound < 0 { bound + size } else { bound };
        let (start, end) = (start.map_or(0, from_start), end.map_or(size, from_start));
        if start < 0 || start >= end || end > size {
            return mistake(
                span,
                format!("the slice {start}:{end} is empty or outside an axis of size {size}"),
            );
        }
        let len = (end - start) as usize;
        Ok(x.with_axis(
            self.builder.slice(x.value, size as usize, start as usize, len),
            x.shape.len() - 1,
            len,
        ))
    }

    /// Joins tensors along their last axis.
    pub(super) fn concat(&mut self, operands: &[Operand], span: Span) -> LoweringResult<Tensor> {
        let parts =
            operands.iter().map(|operand| self.tensor(operand)).collect::<LoweringResult<Vec<_>>>()?;
        let Some(first) = parts.first() else { return mistake(span, "there is nothing to join") };
        let last = first.shape.len() - 1;
        if let Some(other) =
            parts.iter().find(|part| part.shape[..part.shape.len() - 1] != first.shape[..last])
        {
            let shapes = format!("{:?} and {:?}", first.shape, other.shape);
            return mistake(span, format!("the shapes {shapes} differ before their last axis"));
        }
        let (set, size) = (self.common_set(&parts, span)?, parts.iter().map(Tensor::last_axis).sum());
        self.check_row(&first.with_axis(first.value, last, size).shape, set, span)?;
        let values: Vec<Value> = parts.iter().map(|part| self.in_set(part.value, set)).collect();
        Ok(first.with_axis(self.builder.concat(&values, first.width() / first.last_axis()), last, size))
    }

    pub(super) fn reshape(&mut self, x: &Operand, shape: &Operand) -> LoweringResult<Tensor> {
        let (x, mut sizes) = (self.tensor(x)?, shape.sizes()?);
        if let Some(free) = sizes.iter().position(|&size| size == -1) {
            sizes[free] = 1;
            let others: usize = term::shape(&sizes, shape.span)?.iter().product();
            sizes[free] = (x.width() / others).max(1) as i64;
        }
        let result = Tensor { value: x.value, shape: term::shape(&sizes, shape.span)? };
        if result.width() != x.width() {
            return mistake(shape.span, format!("the shape {:?} cannot become {:?}", x.shape, result.shape));
        }
        Ok(result)
    }

    /// Swaps the last two axes.
    pub(super) fn transpose(&mut self, operand: &Operand) -> LoweringResult<Tensor> {
        let mut x = self.tensor(operand)?;
        let [.., rows, columns] = &mut x.shape[..] else {
            return mistake(
                operand.span,
                format!("expected two axes or more, found the shape {:?}", x.shape),
            );
        };
        x.value = self.builder.op(
            Op::Transpose { rows: *rows, columns: *columns },
            &[x.value],
            self.builder.ty(x.value),
        );
        std::mem::swap(rows, columns);
        Ok(x)
    }
}

/// An axis of a row, with its size and the product of the sizes after it.
pub(super) fn axis_of(x: &Tensor, axis: Option<&Operand>) -> LoweringResult<(usize, usize, usize)> {
    let rank = x.shape.len() as i64;
    let at = match axis {
        None => rank - 1,
        Some(axis) => match axis.int()? {
            at if (-rank..rank).contains(&at) => at.rem_euclid(rank),
            at => {
                let message = format!("a row of shape {:?} has no axis {at}", x.shape);
                return mistake_with_help(
                    axis.span,
                    message,
                    "axes count within one row; `sum_rows` sums over rows",
                );
            }
        },
    } as usize;
    Ok((at, x.shape[at], x.shape[at + 1..].iter().product()))
}

/// The help text on how to move a value from the set `found` to the set `wanted`.
fn advice(found: SetRole, wanted: SetRole) -> &'static str {
    match (found, wanted) {
        (SetRole::Steps(_), _) | (_, SetRole::Steps(_)) => {
            "the loop sees only its neighbour, its state and shared values"
        }
        (SetRole::Stream(_), _) | (_, SetRole::Stream(_)) => {
            "within one history, `src(…)` and `dst(…)` lead to links, `sum_in(…)` back, and `sum_pool(…)` out"
        }
        (SetRole::Pairs, _) | (_, SetRole::Pairs) => {
            "`head(…)` and `tail(…)` carry node values onto pairs, and nothing leads back"
        }
        (SetRole::Nodes(HopRange::Hop(_)), _) | (_, SetRole::Nodes(HopRange::Hop(_))) => {
            "`train_rows(…)` takes node values to the training nodes, and only sums over rows lead back"
        }
        (SetRole::Edges(_), SetRole::Edges(_)) => {
            "give both layers the same `self_loops`, and in a window the same snapshot"
        }
        (SetRole::Nodes(_), SetRole::Edges(_)) => "`src(…)` and `dst(…)` carry node values onto edges",
        (SetRole::Edges(_), _) => "`sum_in(…)`, `mean_in(…)` and `max_in(…)` bring edge values to nodes",
        (SetRole::Graphs, _) => "`to_nodes(…)` copies a graph's value to its nodes",
        _ => "`sum_pool(…)` brings node values to graphs, and `to_nodes(…)` takes them back",
    }
}
