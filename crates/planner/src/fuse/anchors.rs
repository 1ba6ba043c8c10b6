//! Decides which values are computed once, and which are cheaper to compute again than to store.

use gnnc_dsl::spec::Pass;
use gnnc_ir::{Op, UnaryOp, Value};

use super::{FusionState, Materialization};

/// The most operators that are recomputed to avoid storing a row.
const MAX_CHEAP_OPERATORS: usize = 16;
/// An edge value wider than this is stored only if recomputing it takes very many operators.
const MAX_STORED_EDGE_WIDTH: usize = 16;
const MAX_EDGE_OPERATORS: usize = 256;

/// The cost of computing a value inside each kernel that reads it.
#[derive(Clone, Default)]
struct InlineCost {
    /// The rows that are read from memory.
    loads: Vec<Value>,
    operators: usize,
}

/// The anchors that use a value. An anchor is a value that is computed once, in one kernel.
#[derive(Clone, Copy, PartialEq)]
enum ValueConsumers {
    None,
    One(Value),
    Many,
}

impl FusionState<'_> {
    /// Decides whether each value is loaded, inlined or an anchor. Returns how many row-wise values are
    /// recomputed.
    pub(super) fn choose_anchors(&mut self) -> usize {
        let (pinned, inside) = (self.pinned(), self.graph.inside_scans());
        let mut recipes: Vec<InlineCost> = Vec::with_capacity(self.graph.len());
        for value in self.graph.values() {
            let recipe = self.recipe(value, &recipes);
            self.classes.push(match self.graph[value].op {
                Op::Input(_) | Op::Table(_) | Op::View => Materialization::Stored,
                _ if inside[value.index()] => Materialization::Inline,
                _ if pinned[value.index()] || !self.is_cheap(value, &recipe) => Materialization::Anchor,
                _ => Materialization::Inline,
            });
            recipes.push(recipe);
        }

        let (mut users, mut recomputed) = (vec![ValueConsumers::None; self.graph.len()], 0);
        for value in self.graph.values().rev() {
            let (at, node) = (value.index(), &self.graph[value]);
            let is_free = pinned[at] || inside[at] || !self.may_fuse(value);
            match (self.class(value), users[at]) {
                _ if is_free => {}
                (Materialization::Anchor, ValueConsumers::One(user))
                    if self.can_wait_for(value, &recipes[at], user) =>
                {
                    self.classes[at] = Materialization::Inline;
                }
                (Materialization::Inline, ValueConsumers::Many)
                    if node.op.is_elementwise() && self.grouping(value).is_none() =>
                {
                    if self.options.allows(Pass::Recompute) {
                        recomputed += 1;
                    } else {
                        self.classes[at] = Materialization::Anchor;
                    }
                }
                _ => {}
            }
            let passed_on = if self.class(value) == Materialization::Anchor {
                ValueConsumers::One(value)
            } else {
                users[at]
            };
            for arg in &self.graph[value].args {
                let earlier = users[arg.index()];
                users[arg.index()] = if earlier == ValueConsumers::None || earlier == passed_on {
                    passed_on
                } else {
                    ValueConsumers::Many
                };
            }
        }
        recomputed
    }

    /// For each value, whether it cannot be inlined, because it combines rows or other rows read it.
    fn pinned(&self) -> Vec<bool> {
        let mut pinned = vec![false; self.graph.len()];
        self.guards.iter().flatten().for_each(|guard| pinned[guard.index()] = true);
        for value in self.graph.values() {
            let node = &self.graph[value];
            match node.op {
                Op::Gather(_) | Op::Spread | Op::View => pinned[node.args[0].index()] = true,
                Op::MatMul { .. } => pinned[node.args[1].index()] = true,
                Op::Segment { .. } | Op::Scan { .. } | Op::SumRows | Op::Outer { .. } | Op::StopGradient => {
                    pinned[value.index()] = true;
                }
                _ => {}
            }
        }
        pinned
    }

    fn recipe(&self, value: Value, earlier: &[InlineCost]) -> InlineCost {
        let node = &self.graph[value];
        let operands = match node.op {
            // A gather along the kernel's own grouping reads the tile's own row, which costs no load.
            Op::Gather(map) if self.grouping(value) == Some(map) => &[],
            Op::Gather(_) => return InlineCost { loads: vec![value], operators: 0 },
            Op::Spread => &[],
            Op::MatMul { .. } => &node.args[..1],
            _ => &node.args[..],
        };
        let mut recipe = InlineCost { loads: Vec::new(), operators: usize::from(!operands.is_empty()) };
        for &operand in operands {
            if self.class(operand) == Materialization::Inline {
                recipe.loads.extend(&earlier[operand.index()].loads);
                recipe.operators = recipe.operators.saturating_add(earlier[operand.index()].operators);
            } else {
                recipe.loads.push(operand);
            }
        }
        recipe.loads.sort_unstable();
        recipe.loads.dedup();
        recipe
    }

    fn may_fuse(&self, value: Value) -> bool {
        self.options.allows(if self.grouping(value).is_some() {
            Pass::FuseGatherReduce
        } else {
            Pass::FuseElementwise
        })
    }

    fn is_cheap(&self, value: Value, recipe: &InlineCost) -> bool {
        let (node, on_edges) = (&self.graph[value], self.grouping(value).is_some());
        match node.op {
            Op::Const(_) | Op::Iota | Op::Spread => true,
            Op::Gather(_) | Op::Repeat { .. } if !on_edges => true,
            _ if !self.may_fuse(value) => false,
            _ if on_edges && node.ty.width > MAX_STORED_EDGE_WIDTH => recipe.operators <= MAX_EDGE_OPERATORS,
            Op::Random { .. } => !on_edges,
            Op::MatMul { .. } | Op::Reduce { .. } => false,
            Op::Unary(op)
                if !matches!(
                    op,
                    UnaryOp::Rectify(_) | UnaryOp::Step(_) | UnaryOp::Abs | UnaryOp::Sign | UnaryOp::Bf16
                ) =>
            {
                false
            }
            _ => recipe.operators <= MAX_CHEAP_OPERATORS && self.reads_little(value, recipe),
        }
    }

    /// Whether computing the value reads no more than loading it would.
    fn reads_little(&self, value: Value, recipe: &InlineCost) -> bool {
        let width = self.graph[value].ty.width;
        recipe.loads.iter().map(|&load| self.graph[load].ty.width).sum::<usize>() <= width + width / 4
    }

    /// Whether a costly value with one user is better computed in that user's kernel.
    fn can_wait_for(&self, value: Value, recipe: &InlineCost, user: Value) -> bool {
        self.grouping(value).is_some()
            || self.site(user).1.is_none()
                && self.reads_little(value, recipe)
                && self.guard(value) == self.guard(user)
    }
}
