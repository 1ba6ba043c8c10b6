//! Finds the operands that each instruction reads, after matching the patterns that one instruction computes.

use std::collections::BTreeSet;

use gnnc_ir::{BinaryOp, MapId, Op, Reducer, Value};

use super::{FusionState, Materialization};

/// Rows of a value, read through a map.
pub(super) type GatheredOperand = (Value, MapId);

/// A group of operators that one instruction computes.
pub(super) enum FusedPattern {
    Plain,
    Dot([GatheredOperand; 2]),
    Aggregate { from: GatheredOperand, weights: Option<Value> },
}

/// The operands of a value's instruction, by how they are read.
#[derive(Default)]
pub(super) struct InstrOperands {
    /// Operands that must be in registers.
    pub rows: Vec<Value>,
    pub gathered: Vec<GatheredOperand>,
    /// Values that must be complete in memory.
    pub whole: Vec<Value>,
}

impl FusionState<'_> {
    /// The pattern that ends in `value`. `group` is the map among whose members the value is computed.
    pub(super) fn pattern(&self, value: Value, group: Option<MapId>) -> FusedPattern {
        let node = &self.graph[value];
        let matched = match node.op {
            Op::Segment { map, .. } => self.aggregate(node.args[0], map),
            Op::Reduce { reducer: Reducer::Sum, inner: 1, .. } if group.is_some() => self
                .factors(node.args[0])
                .and_then(|[x, y]| Some(FusedPattern::Dot([self.gathered(x)?, self.gathered(y)?]))),
            _ => None,
        };
        matched.unwrap_or(FusedPattern::Plain)
    }

    fn aggregate(&self, message: Value, group: MapId) -> Option<FusedPattern> {
        let from_others = |value| self.gathered(value).filter(|&(_, map)| map != group);
        if let Some(from) = from_others(message) {
            return Some(FusedPattern::Aggregate { from, weights: None });
        }
        let [x, y] = self.factors(message)?;
        let (from, weights) = from_others(y).map(|from| (from, x)).or_else(|| Some((from_others(x)?, y)))?;
        let is_broadcast = self.class(weights) == Materialization::Inline
            && matches!(self.graph[weights].op, Op::Repeat { inner: 1, .. });
        Some(FusedPattern::Aggregate {
            from,
            weights: Some(if is_broadcast { self.graph[weights].args[0] } else { weights }),
        })
    }

    fn factors(&self, value: Value) -> Option<[Value; 2]> {
        let node = &self.graph[value];
        (node.op == Op::Binary(BinaryOp::Mul) && self.class(value) == Materialization::Inline)
            .then(|| [node.args[0], node.args[1]])
    }

    fn gathered(&self, value: Value) -> Option<GatheredOperand> {
        let node = &self.graph[value];
        let Op::Gather(map) = node.op else { return None };
        let is_encoded =
            matches!(self.graph[node.args[0]].op, Op::Input(input) if self.catalog[input].encoded);
        (self.class(value) == Materialization::Inline && !is_encoded).then(|| (node.args[0], map))
    }

    pub(super) fn reads(&self, value: Value, group: Option<MapId>) -> InstrOperands {
        let (node, none) = (&self.graph[value], InstrOperands::default());
        match (self.pattern(value, group), node.op) {
            (FusedPattern::Dot(sides), _) => InstrOperands { gathered: sides.to_vec(), ..none },
            (FusedPattern::Aggregate { from, weights }, _) => {
                InstrOperands { rows: weights.into_iter().collect(), gathered: vec![from], ..none }
            }
            (_, Op::Gather(map)) => InstrOperands { gathered: vec![(node.args[0], map)], ..none },
            (_, Op::Spread) => InstrOperands { whole: node.args.clone(), ..none },
            (_, Op::MatMul { .. }) => {
                InstrOperands { rows: vec![node.args[0]], whole: vec![node.args[1]], ..none }
            }
            // The links' weights are computed among members, apart from the body.
            (_, Op::Scan { .. }) => InstrOperands { rows: vec![node.args[0]], ..none },
            (_, op) => {
                let is_immediate =
                    |arg: &Value| op.is_elementwise() && matches!(self.graph[*arg].op, Op::Const(_));
                InstrOperands {
                    rows: node.args.iter().copied().filter(|arg| !is_immediate(arg)).collect(),
                    ..none
                }
            }
        }
    }

    /// The values that must be in registers before `roots` can be used, operands first. The search stops at
    /// values that are not inline, and skips those `at_hand`.
    pub(super) fn closure(
        &self,
        roots: &[Value],
        group: Option<MapId>,
        at_hand: impl Fn(Value) -> bool,
    ) -> BTreeSet<Value> {
        let (mut needed, mut open) = (BTreeSet::new(), roots.to_vec());
        while let Some(value) = open.pop() {
            if !at_hand(value) && needed.insert(value) && self.class(value) == Materialization::Inline {
                open.extend(self.reads(value, group).rows);
            }
        }
        needed
    }
}
