//! Finds the values that may be infinite or NaN on some rows, such as `x / degree` at an isolated node.
//!
//! A program is sound as long as nothing reads those rows. A pass that moves work across a gather makes it read
//! them, and zero times infinity is not zero. So such a pass must mask them, or leave the work where it is.

use gnnc_ir::{BinaryOp, Graph, Node, Op, UnaryOp, Value};

use crate::layout::{DegreeKind, InputRole, Layout};

/// The known sign of all of a value's cells. A later variant implies the earlier ones.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Sign {
    Unknown,
    NonNegative,
    Positive,
}

/// The signs and the finiteness of a graph's values. The graph may grow between questions.
#[derive(Default)]
pub(super) struct SignAnalysis {
    signs: Vec<Sign>,
    undefined: Vec<bool>,
}

impl SignAnalysis {
    /// Whether some rows of `value` may not be finite. The result of a `where` or of an aggregation is trusted.
    pub fn may_be_undefined(&mut self, graph: &Graph, layout: &Layout, value: Value) -> bool {
        self.catch_up(graph, layout);
        self.undefined[value.index()]
    }

    /// Whether some rows of the operands may lie outside the domain of the node's operator.
    pub fn may_leave_domain(&mut self, graph: &Graph, layout: &Layout, node: &Node) -> bool {
        self.catch_up(graph, layout);
        self.leaves_domain(graph, node)
    }

    fn catch_up(&mut self, graph: &Graph, layout: &Layout) {
        for value in graph.values_from(self.signs.len()) {
            let node = &graph[value];
            let inherits = node.op != Op::Select && node.op.is_row_wise() || matches!(node.op, Op::Gather(_));
            let is_inherited = inherits && node.args.iter().any(|arg| self.undefined[arg.index()]);
            self.undefined.push(is_inherited || self.leaves_domain(graph, node));
            self.signs.push(self.sign(node, layout));
        }
    }

    fn leaves_domain(&self, graph: &Graph, node: &Node) -> bool {
        let (operand, needed) = match node.op {
            Op::Binary(BinaryOp::Div) => (node.args[1], Sign::Positive),
            Op::Binary(BinaryOp::Pow) if is_natural_number(graph, node.args[1]) => return false,
            Op::Binary(BinaryOp::Pow) | Op::Unary(UnaryOp::Log) => (node.args[0], Sign::Positive),
            Op::Unary(UnaryOp::Sqrt) => (node.args[0], Sign::NonNegative),
            _ => return false,
        };
        self.signs[operand.index()] < needed && !is_safe_on_unread_rows(graph, operand)
    }

    fn sign(&self, node: &Node, layout: &Layout) -> Sign {
        let of = |at: usize| self.signs[node.args[at].index()];
        match node.op {
            Op::Const(number) if number.0 > 0.0 => Sign::Positive,
            Op::Const(number) if number.0 == 0.0 => Sign::NonNegative,
            Op::Input(input) => match layout.input_role(input) {
                InputRole::Degree { kind: DegreeKind::In | DegreeKind::Out, loops: true, .. } => {
                    Sign::Positive
                }
                InputRole::Degree { kind: DegreeKind::In | DegreeKind::Out, .. } => Sign::NonNegative,
                _ => Sign::Unknown,
            },
            Op::Unary(UnaryOp::Exp | UnaryOp::Sigmoid | UnaryOp::Softplus) => Sign::Positive,
            Op::Unary(UnaryOp::Abs | UnaryOp::Sqrt) => of(0).max(Sign::NonNegative),
            Op::Unary(UnaryOp::Rectify(slope)) if slope.0 == 0.0 => of(0).max(Sign::NonNegative),
            Op::GroupSize(_) | Op::Softmax(_) => Sign::NonNegative,
            Op::Binary(BinaryOp::Mul) if node.args[0] == node.args[1] => of(0).max(Sign::NonNegative),
            Op::Binary(BinaryOp::Mul | BinaryOp::Div | BinaryOp::Min) => of(0).min(of(1)),
            Op::Binary(BinaryOp::Add) if of(0).min(of(1)) == Sign::Unknown => Sign::Unknown,
            Op::Binary(BinaryOp::Add | BinaryOp::Max) => of(0).max(of(1)),
            Op::Select => of(1).min(of(2)),
            Op::Segment { .. } | Op::SumRows => of(0).min(Sign::NonNegative),
            Op::Repeat { .. } | Op::Reduce { .. } | Op::Slice { .. } | Op::Gather(_) | Op::Spread => of(0),
            _ => Sign::Unknown,
        }
    }
}

fn is_natural_number(graph: &Graph, value: Value) -> bool {
    matches!(graph[value].op, Op::Const(number) if number.0 >= 0.0 && number.0.fract() == 0.0)
}

/// Whether `value` is the same in every row, or its unread rows are already masked.
fn is_safe_on_unread_rows(graph: &Graph, value: Value) -> bool {
    let node = &graph[before_broadcast(graph, value)];
    match node.op {
        Op::Const(_) | Op::Spread => true,
        Op::Select => matches!(graph[before_broadcast(graph, node.args[0])].op, Op::GroupSize(_)),
        _ => false,
    }
}

fn before_broadcast(graph: &Graph, mut value: Value) -> Value {
    while let Op::Repeat { .. } = graph[value].op {
        value = graph[value].args[0];
    }
    value
}
