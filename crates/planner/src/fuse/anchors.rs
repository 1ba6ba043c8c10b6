//! Decides which values are computed once, and which are cheaper to compute again than to store.

use gnnc_dsl::spec::Pass;
use gnnc_ir::{Op, UnaryOp, Value};

use super::{Class, Fusion};

/// The most operators that are recomputed to avoid storing a row.
const MAX_CHEAP_OPERATORS: usize = 16;
/// An edge value wider than this is never stored, unless recomputing it takes the operators below.
const MAX_STORED_EDGE_WIDTH: usize = 16;
const MAX_EDGE_OPERATORS: usize = 256;

/// What computing a value inline takes.
#[derive(Clone, Default)]
struct Recipe {
    /// The rows that are read from memory.
    loads: Vec<Value>,
    operators: usize,
}

/// The anchors whose computation includes a value.
#[derive(Clone, Copy, PartialEq)]
enum Users {
    None,
    One(Value),
    Many,
}

impl Fusion<'_> {
    /// Sets `classes`, and returns how many row-wise values are recomputed.
    pub(super) fn choose_anchors(&mut self) -> usize {
        let (pinned, inside) = (self.pinned(), self.graph.inside_scans());
        let mut recipes: Vec<Recipe> = Vec::with_capacity(self.graph.len());
        for value in self.graph.values() {
            let recipe = self.recipe(value, &recipes);
            self.classes.push(match self.graph[value].op {
                Op::Input(_) | Op::Table(_) | Op::View => Class::Stored,
                _ if inside[value.index()] => Class::Inline,
                _ if pinned[value.index()] || !self.is_cheap(value, &recipe) => Class::Anchor,
                _ => Class::Inline,
            });
            recipes.push(recipe);
        }

        let (mut users, mut recomputed) = (vec![Users::None; self.graph.len()], 0);
        for value in self.graph.values().rev() {
            let (at, node) = (value.index(), &self.graph[value]);
            let is_free = pinned[at] || inside[at] || !self.may_fuse(value);
            match (self.class(value), users[at]) {
                _ if is_free => {}
                (Class::Anchor, Users::One(user)) if self.can_wait_for(value, &recipes[at], user) => {
                    self.classes[at] = Class::Inline;
                }
                (Class::Inline, Users::Many)
                    if node.op.is_elementwise() && self.grouping(value).is_none() =>
                {
                    if self.options.allows(Pass::Recompute) {
                        recomputed += 1;
                    } else {
                        self.classes[at] = Class::Anchor;
                    }
                }
                _ => {}
            }
            let passed_on = if self.class(value) == Class::Anchor { Users::One(value) } else { users[at] };
            for arg in &self.graph[value].args {
                let earlier = users[arg.index()];
                users[arg.index()] =
                    if earlier == Users::None || earlier == passed_on { passed_on } else { Users::Many };
            }
        }
        recomputed
    }

    /// The values that cannot be inline: they combine rows, or are read by other rows.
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

    fn recipe(&self, value: Value, earlier: &[Recipe]) -> Recipe {
        let node = &self.graph[value];
        let operands = match node.op {
            // The tile's own row is at hand.
            Op::Gather(map) if self.grouping(value) == Some(map) => &[],
            Op::Gather(_) => return Recipe { loads: vec![value], operators: 0 },
            Op::Spread => &[],
            Op::MatMul { .. } => &node.args[..1],
            _ => &node.args[..],
        };
        let mut recipe = Recipe { loads: Vec::new(), operators: usize::from(!operands.is_empty()) };
        for &operand in operands {
            if self.class(operand) == Class::Inline {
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

    fn is_cheap(&self, value: Value, recipe: &Recipe) -> bool {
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
    fn reads_little(&self, value: Value, recipe: &Recipe) -> bool {
        let width = self.graph[value].ty.width;
        recipe.loads.iter().map(|&load| self.graph[load].ty.width).sum::<usize>() <= width + width / 4
    }

    /// Whether a costly value with one user is better computed in that user's kernel.
    fn can_wait_for(&self, value: Value, recipe: &Recipe, user: Value) -> bool {
        self.grouping(value).is_some()
            || self.site(user).1.is_none()
                && self.reads_little(value, recipe)
                && self.guard(value) == self.guard(user)
    }
}
