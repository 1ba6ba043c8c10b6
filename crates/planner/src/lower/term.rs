//! The compile-time values of the layer language's expressions.

use gnnc_dsl::diagnostic::Span;
use gnnc_ir::Value;

use super::callable::Callable;
use super::{LoweringResult, mistake};
use crate::layout::{HopRange, SetRole, StreamSet};

/// The most numbers in one parameter.
const MAX_CELLS: usize = 1 << 28;
/// The most numbers in one row of nodes, edges or graphs.
pub const MAX_ROW_WIDTH: usize = 1 << 20;

/// A value of the layer language at compile time.
#[derive(Clone, Debug)]
pub(super) enum CompileTimeValue<'a> {
    Int(i64),
    Float(f64),
    Bool(bool),
    Text(&'a str),
    Tensor(Tensor),
    /// A shape, or several results.
    List(Vec<CompileTimeValue<'a>>),
    Callable(Callable<'a>),
    Nothing,
}

/// A term, with the source location of the expression that gave it.
#[derive(Clone, Debug)]
pub(super) struct Operand<'a> {
    pub term: CompileTimeValue<'a>,
    pub span: Span,
}

/// A value of the program, and the axes of one of its rows.
#[derive(Clone, Debug)]
pub(super) struct Tensor {
    pub value: Value,
    pub shape: Vec<usize>,
}

impl Tensor {
    pub fn width(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn last_axis(&self) -> usize {
        self.shape[self.shape.len() - 1]
    }

    pub fn with_value(&self, value: Value) -> Self {
        Self { value, shape: self.shape.clone() }
    }

    pub fn with_axis(&self, value: Value, axis: usize, size: usize) -> Self {
        let mut result = self.with_value(value);
        result.shape[axis] = size;
        result
    }

    pub fn flat(&self) -> Self {
        Self { value: self.value, shape: vec![self.width()] }
    }
}

impl CompileTimeValue<'_> {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Int(_) => "a whole number",
            Self::Float(_) => "a fraction",
            Self::Bool(_) => "true or false",
            Self::Text(_) => "a word",
            Self::Tensor(_) => "a tensor",
            Self::List(_) => "a list",
            Self::Callable(_) => "a list of layers or a function",
            Self::Nothing => "nothing",
        }
    }

    pub fn as_number(&self) -> Option<f64> {
        match *self {
            Self::Int(number) => Some(number as f64),
            Self::Float(number) => Some(number),
            Self::Bool(truth) => Some(f64::from(truth)),
            _ => None,
        }
    }
}

impl Operand<'_> {
    pub fn expected<T>(&self, what: &str) -> LoweringResult<T> {
        mistake(self.span, format!("expected {what}, found {}", self.term.kind()))
    }

    pub fn int(&self) -> LoweringResult<i64> {
        if let CompileTimeValue::Int(number) = self.term {
            Ok(number)
        } else {
            self.expected("a whole number")
        }
    }

    pub fn number(&self) -> LoweringResult<f64> {
        self.term.as_number().map_or_else(|| self.expected("a number known at compile time"), Ok)
    }

    pub fn truth(&self) -> LoweringResult<bool> {
        match self.term {
            CompileTimeValue::Bool(truth) => Ok(truth),
            CompileTimeValue::Tensor(_) => {
                mistake(self.span, "a tensor cannot be a condition; use `where(condition, a, b)`")
            }
            _ => self.expected("true or false"),
        }
    }

    /// The sizes of a list such as `[heads, out]`, or of a single number.
    pub fn sizes(&self) -> LoweringResult<Vec<i64>> {
        let size = |term: &CompileTimeValue| Operand { term: term.clone(), span: self.span }.int();
        match &self.term {
            CompileTimeValue::List(items) => items.iter().map(size).collect(),
            CompileTimeValue::Int(size) => Ok(vec![*size]),
            _ => self.expected("a shape such as `[heads, out]`"),
        }
    }
}

/// Checks the sizes of a new tensor.
pub(super) fn shape(sizes: &[i64], span: Span) -> LoweringResult<Vec<usize>> {
    if sizes.iter().any(|&size| size < 1) {
        return mistake(span, format!("every size of a shape must be at least 1, but this is {sizes:?}"));
    }
    let shape: Vec<usize> =
        if sizes.is_empty() { vec![1] } else { sizes.iter().map(|&s| s as usize).collect() };
    if shape
        .iter()
        .try_fold(1usize, |cells, &size| cells.checked_mul(size))
        .is_none_or(|cells| cells > MAX_CELLS)
    {
        return mistake(span, format!("the shape {sizes:?} is past the limit of {MAX_CELLS} numbers"));
    }
    Ok(shape)
}

/// Describes a set of rows for an error message.
pub(super) fn place(set: SetRole) -> &'static str {
    match set {
        SetRole::Nodes(HopRange::Hop(_)) => "on training nodes",
        SetRole::Nodes(_) => "on nodes",
        SetRole::Edges(edges) if edges.loops => "on edges with self loops",
        SetRole::Edges(_) => "on edges",
        SetRole::Graphs => "on graphs",
        SetRole::Pairs => "on pairs",
        SetRole::Stream(StreamSet::Tokens(_)) => "on tokens",
        SetRole::Stream(StreamSet::Links(_)) => "on links between tokens",
        SetRole::Steps(_) => "on the steps of a loop over neighbours",
        _ => "shared by all rows",
    }
}
