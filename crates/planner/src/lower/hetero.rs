//! Applies a function once for each node type or relation, with parameters of its own each time.
//!
//! Each application is lowered on all the nodes, and masked to one type. That is its meaning, and the pass
//! `split_types` then drops the work on the rows that the mask hides.

use std::ops::Range;

use gnnc_dsl::diagnostic::Span;
use gnnc_dsl::language::Identifier;
use gnnc_ir::{BinaryOp, Op, Type, Value};
use rustc_hash::FxHashSet;

use super::callable::Callable;
use super::term::{self, CompileTimeValue, Operand, Tensor};
use super::{Lowering, LoweringResult, mistake, mistake_with_help};
use crate::layout::{EdgeScope, HopRange, MapRole, SetRole, plain_name};
use crate::words::some_of;

/// The most operators between the features and a value that is still known to have their blocks of columns.
const MAX_BLOCK_STEPS: usize = 32;

/// The node type or the relation that a function is being applied for.
#[derive(Clone, Copy)]
pub(super) struct TypeFocus {
    /// The type of the nodes whose results are kept.
    pub node_type: u32,
    pub relation: Option<u32>,
}

/// Where each node type has its columns in a value. Its rows are zero in all the others.
#[derive(Clone)]
pub(super) struct ColumnBlocks {
    of_types: Vec<Range<usize>>,
    shared: Range<usize>,
}

/// Makes names fit to stand in a parameter's name, and keeps them distinct.
fn labels<'n>(names: impl Iterator<Item = &'n str>) -> Vec<String> {
    let mut taken = FxHashSet::default();
    let label = |name: &str| {
        let mut label = plain_name(name);
        while label.is_empty() || !taken.insert(label.clone()) {
            label.push('_');
        }
        label
    };
    names.map(label).collect()
}

impl<'a> Lowering<'a, '_> {
    /// `by_type(f, x)`: each node gets the result of its own type's `f`, which reads that type's columns of `x`.
    pub(super) fn by_type(&mut self, function: &Operand<'a>, x: &Operand<'a>) -> LoweringResult<Tensor> {
        let (callable, x) = self.typed_operands("by_type", function, x)?;
        let (types, mut results) = (self.builder.layout.types.clone(), Vec::new());
        for (node_type, label) in (0..).zip(labels(types.node_types.iter().map(|it| &*it.name))) {
            let (focus, own) = (TypeFocus { node_type, relation: None }, self.own_columns(&x, &[node_type]));
            results.push(self.apply_for(focus, callable.clone().labelled(label), own, function.span)?);
        }
        let values = Vec::from_iter(results.iter().map(|result| result.value));
        if results.iter().all(|result| result.width() == results[0].width()) {
            let sum = values[1..].iter().fold(values[0], |sum, &own| self.builder.plus(sum, own));
            return Ok(results[0].with_value(sum));
        }
        // Results of different widths lie side by side, as the features do.
        let mut end = 0;
        let of_types = Vec::from_iter(results.iter().map(|result| {
            end += result.width();
            end - result.width()..end
        }));
        self.check_row(&[end], self.builder.ty(x.value).set, function.span)?;
        let value = self.builder.concat(&values, 1);
        self.column_blocks.insert(value, ColumnBlocks { of_types, shared: end..end });
        Ok(Tensor { value, shape: vec![end] })
    }

    /// `by_relation(f, x)`: each node gets the sum of `f` over the relations into its type. Each `f` sees only its
    /// relation's edges.
    pub(super) fn by_relation(&mut self, function: &Operand<'a>, x: &Operand<'a>) -> LoweringResult<Tensor> {
        let (callable, x) = self.typed_operands("by_relation", function, x)?;
        // The data's edge types are loaded only if this map exists.
        self.builder.layout.map(MapRole::EdgeType(EdgeScope::whole(false)));
        let (types, mut sum) = (self.builder.layout.types.clone(), None::<Tensor>);
        for (number, label) in (0..).zip(labels(types.relations.iter().map(|it| &*it.relation.name))) {
            let relation = types.relation(number);
            let focus = TypeFocus { node_type: relation.target, relation: Some(number) };
            let own = self.own_columns(&x, &[relation.source, relation.target]);
            let (known, infix) = (self.registry.parameters.len(), format!(".{label}."));
            let result = self.apply_for(focus, callable.clone().labelled(label), own, function.span)?;
            self.builder.layout.fixes_relations |=
                self.registry.parameters[known..].iter().any(|it| it.name.contains(&infix));
            sum = Some(match sum {
                None => result,
                Some(sum) if sum.width() == result.width() => {
                    sum.with_value(self.builder.plus(sum.value, result.value))
                }
                Some(sum) => {
                    let (name, widths) = (&relation.name, [result.width(), sum.width()]);
                    let message = format!(
                        "the relation `{name}` gives width {}, and those before it {}",
                        widths[0], widths[1]
                    );
                    let help =
                        "their results are summed; bring the types to one width first, with `table_encoder`";
                    return mistake_with_help(function.span, message, help);
                }
            });
        }
        sum.map_or_else(|| mistake(function.span, "the graph has no edges, and so no relation"), Ok)
    }

    fn typed_operands(
        &mut self,
        name: &str,
        function: &Operand<'a>,
        x: &Operand<'a>,
    ) -> LoweringResult<(Callable<'a>, Tensor)> {
        self.outside_scan(&format!("`{name}`"), function.span)?;
        let CompileTimeValue::Callable(callable) = &function.term else {
            return function.expected("a list of layers or a function");
        };
        if !self.builder.layout.is_static() {
            let message = format!(
                "`{name}` needs a graph without time, and `{}` has time",
                self.document.spec.task.name()
            );
            let help = "`typed_linear`, `of_node_type` and `of_edge_type` give weights by type on any task";
            return mistake_with_help(function.span, message, help);
        }
        if self.focus.is_some() {
            let message =
                format!("`{name}` is used within a function that already runs for one type or relation");
            return mistake_with_help(function.span, message, "apply one after the other");
        }
        self.works_by_type = true;
        // The data's node types are loaded only if this map exists.
        self.builder.layout.map(MapRole::NodeType(HopRange::Whole));
        Ok((callable.clone(), self.on_nodes(x, name)?))
    }

    /// The function's result on the nodes of the focus, and zero on the others.
    fn apply_for(
        &mut self,
        focus: TypeFocus,
        callable: Callable<'a>,
        x: Tensor,
        span: Span,
    ) -> LoweringResult<Tensor> {
        self.focus = Some(focus);
        let (name, x) =
            (Identifier { text: "body".into(), span }, Operand { term: CompileTimeValue::Tensor(x), span });
        let result = self.invoke(callable, &name, vec![x], None).and_then(|term| {
            let result = self.tensor(&Operand { term, span })?;
            match self.set_of(&result) {
                SetRole::Nodes(HopRange::Whole) | SetRole::Shared => {
                    let nodes = self.builder.layout.set(SetRole::Nodes(HopRange::Whole));
                    let value = self.in_set(result.value, nodes);
                    Ok(result.with_value(self.within_focus(value)))
                }
                set => mistake(span, format!("expected a result on nodes, found one {}", term::place(set))),
            }
        });
        self.focus = None;
        result
    }

    /// Whether a value has rows that the running `by_type` or `by_relation` hides.
    pub(super) fn is_masked_by_focus(&self, x: Value) -> bool {
        let layout = &self.builder.layout;
        let is_on_nodes = matches!(layout.set_role(self.builder.ty(x).set), SetRole::Nodes(_));
        self.focus.is_some() && is_on_nodes && layout.schema.node_types > 1
    }

    /// `x`, with zeros on the nodes that are not of the type in focus.
    pub(super) fn within_focus(&mut self, x: Value) -> Value {
        let ty = self.builder.ty(x);
        let (Some(focus), SetRole::Nodes(scope), true) =
            (self.focus, self.builder.layout.set_role(ty.set), self.is_masked_by_focus(x))
        else {
            return x;
        };
        let b = &mut self.builder;
        let types = b.type_numbers(MapRole::NodeType(scope));
        let is_own = b.with_number(BinaryOp::Equal, types, focus.node_type.into());
        let (is_own, zero) = (b.repeat(is_own, ty.width, 1), b.constant(0.0, ty));
        b.select(is_own, x, zero)
    }

    /// A model by type gives zeros on the nodes that are not of the task's type, so that their last layers are dropped.
    pub(super) fn on_task_type(&mut self, outputs: Value) -> Value {
        let types = &self.builder.layout.types.node_types;
        let named = self.document.spec.task.node_type().filter(|_| self.works_by_type);
        let Some(node_type) = named.and_then(|name| types.iter().position(|it| it.name == name)) else {
            return outputs;
        };
        self.focus = Some(TypeFocus { node_type: node_type as u32, relation: None });
        let own = self.within_focus(outputs);
        self.focus = None;
        own
    }

    /// The edges that a layer sees. A relation between two types has no self loops, since no node is at both its ends.
    pub(super) fn edges_in_focus(&self, edges: EdgeScope) -> EdgeScope {
        let Some(number) = self.focus.and_then(|focus| focus.relation) else { return edges };
        let relation = self.builder.layout.types.relation(number);
        EdgeScope {
            relation: Some(number),
            loops: edges.loops && relation.source == relation.target,
            ..edges
        }
    }

    /// The value of `has_columns`: whether the type in focus has columns in its table.
    pub(super) fn has_columns(&self, span: Span) -> LoweringResult<bool> {
        let Some(focus) = self.focus else {
            return mistake(span, "`has_columns` is known only within `by_type` or `by_relation`");
        };
        Ok(self.builder.layout.types.node_type(focus.node_type).has_columns)
    }

    /// `is_type(name)`: whether the type in focus has this name.
    pub(super) fn is_type(&self, name: &Operand) -> LoweringResult<bool> {
        let Some(focus) = self.focus else {
            return mistake(name.span, "`is_type` is known only within `by_type` or `by_relation`");
        };
        let names = self.builder.layout.types.node_types.iter().map(|it| &*it.name);
        self.is_named("node type", names.collect(), focus.node_type, name)
    }

    /// `is_relation(name)`: whether the relation in focus has this name.
    pub(super) fn is_relation(&mut self, name: &Operand) -> LoweringResult<bool> {
        let Some(relation) = self.focus.and_then(|focus| focus.relation) else {
            return mistake(name.span, "`is_relation` is known only within `by_relation`");
        };
        self.builder.layout.fixes_relations = true;
        let names = self.builder.layout.types.relations.iter().map(|it| &*it.relation.name);
        self.is_named("relation", names.collect(), relation, name)
    }

    fn is_named(&self, kind: &str, names: Vec<&str>, own: u32, name: &Operand) -> LoweringResult<bool> {
        let CompileTimeValue::Text(text) = name.term else { return name.expected("a name in quotes") };
        match names.iter().position(|known| *known == text) {
            // The first stand-in answers to every name, so that both sides of the choice are checked.
            _ if self.builder.layout.types.is_stand_in => Ok(own == 0),
            Some(number) => Ok(number == own as usize),
            None => {
                let known = Vec::from_iter(names.iter().map(|known| format!("{known:?}")));
                let help = format!("it has {}", some_of(&known, 12));
                mistake_with_help(name.span, format!("the graph has no {kind} {text:?}"), help)
            }
        }
    }

    /// The node type whose nodes alone `nodes` counts and `of_node` looks up, if any.
    pub(super) fn type_with_own_rows(&self) -> Option<u32> {
        let focus =
            self.focus.filter(|focus| focus.relation.is_none() && self.builder.layout.types.has_own_ids)?;
        Some(focus.node_type)
    }

    /// The columns of `x` in which these node types may be non-zero.
    fn own_columns(&mut self, x: &Tensor, types: &[u32]) -> Tensor {
        let Some(blocks) = self.blocks_of(x.value, MAX_BLOCK_STEPS) else { return x.clone() };
        let mut ranges = Vec::from_iter(types.iter().map(|&it| blocks.of_types[it as usize].clone()));
        ranges.push(blocks.shared);
        ranges.retain(|range| !range.is_empty());
        ranges.dedup();
        let b = &mut self.builder;
        let parts = Vec::from_iter(ranges.iter().map(|it| b.slice(x.value, x.width(), it.start, it.len())));
        let value = match parts.is_empty() {
            true => b.constant(0.0, Type::new(b.ty(x.value).set, 1)),
            false => b.concat(&parts, 1),
        };
        Tensor { value, shape: vec![b.ty(value).width] }
    }

    /// The blocks of the features, or of a result of `by_type`, if `x` comes from it by steps that keep its zeros.
    fn blocks_of(&self, x: Value, steps: usize) -> Option<ColumnBlocks> {
        let (layout, node) = (&self.builder.layout, &self.builder.graph[x]);
        let through = |side: usize| self.blocks_of(node.args[side], steps.checked_sub(1)?);
        match node.op {
            _ if let Some(blocks) = self.column_blocks.get(&x) => Some(blocks.clone()),
            Op::Gather(map) if matches!(layout.map_role(map), MapRole::Fetch(_)) => Some(ColumnBlocks {
                of_types: layout.types.node_types.iter().map(|it| it.features.clone()).collect(),
                shared: layout.types.shared_features.clone(),
            }),
            Op::Unary(op) if op.of(0.0) == 0.0 => through(0),
            Op::Binary(BinaryOp::Mul | BinaryOp::Div) | Op::Keep | Op::StopGradient | Op::Surrogate => {
                through(0)
            }
            _ => None,
        }
    }
}
