//! Moves a matrix product along the operators that it commutes with, to where the whole chain costs least.
//!
//! Gathers, sums over edges and scalings of whole rows are all linear in each column, so `A (x W)` equals
//! `(A x) W`. Which is cheaper depends on the widths, the row counts, and on whether `x` is sparse or constant.

use gnnc_dsl::spec::HaloExchange;
use gnnc_ir::{BinaryOp, Graph, Op, Program, Reducer, Type, Value};
use rustc_hash::FxHashMap;

use super::domain::SignAnalysis;
use super::{PassContext, PassOutput, after_sum_over_pairs, learned, sparse_inputs, varying};
use crate::builder::{GraphBuilder, readers, rewrite};
use crate::cost::WorkEstimate;
use crate::layout::{Layout, MapRole};

/// A chain of linear operators from `base` on, with a matrix product after the first `position` of them.
struct LinearChain {
    base: Value,
    /// Each operator, with the operand through which the chain enters it.
    steps: Vec<(Value, usize)>,
    product: Value,
    position: usize,
}

pub(crate) fn run(program: &Program, layout: &mut Layout, setting: PassContext) -> PassOutput {
    let costs = ChainCostModel {
        graph: &program.graph,
        layout,
        setting,
        varies: varying(program, layout, setting.spec),
        learned: learned(program),
        sparse: sparse_inputs::will_be_sparse(program, layout, setting),
    };
    // Stale rows must meet fresh weights. Products taken before the exchange would delay every update, and diverge.
    let sends_stale_rows = setting.training
        && setting.sizes.statistics.ranks.is_some()
        && matches!(setting.spec.distributed.halo, HaloExchange::Stale(_));
    let (mut candidates, mut saved_seconds, mut moves) = (0, 0.0, FxHashMap::default());
    let (mut domains, stays) = (SignAnalysis::default(), after_sum_over_pairs(program, layout, setting));
    for (end, mut chain) in chains(program, layout).into_iter().filter(|(end, _)| !stays[end.index()]) {
        let present = costs.of(&chain, chain.position);
        let first = if setting.training { chain.first_safe(&program.graph, layout, &mut domains) } else { 0 };
        let others =
            chain.positions(&program.graph, layout).filter(|&at| at != chain.position && at >= first);
        let others = others.map(|at| (costs.of(&chain, at), at));
        let choice = match sends_stale_rows {
            true => others.last().filter(|other| other.1 > chain.position),
            false => others.min_by(|a, b| a.0.total_cmp(&b.0)),
        };
        let Some((cost, position)) = choice else { continue };
        candidates += 1;
        if cost < 0.98 * present || setting.forced || sends_stale_rows {
            (saved_seconds, chain.position) = (saved_seconds + present - cost, position);
            moves.insert(end, chain);
        }
    }
    PassOutput { program: apply(program, layout, &moves), candidates, applied: moves.len(), saved_seconds }
}

/// Moves each product of a constant to the end of its chain, whatever that costs.
pub(crate) fn aggregate_first(program: &Program, layout: &mut Layout, varies: &[bool]) -> Program {
    let constant = chains(program, layout).into_iter().filter(|(_, chain)| !varies[chain.base.index()]);
    let last = |(end, chain): (Value, LinearChain)| {
        let position = chain.positions(&program.graph, layout).last().unwrap_or(chain.position);
        (end, LinearChain { position, ..chain })
    };
    let moves = constant.map(last).collect();
    apply(program, layout, &moves)
}

fn apply(program: &Program, layout: &mut Layout, moves: &FxHashMap<Value, LinearChain>) -> Program {
    rewrite(program, layout, |builder, value, _, copies| {
        Some(moves.get(&value)?.build(builder, &program.graph, copies))
    })
}

/// The chain around each product, by the value that it ends in.
fn chains(program: &Program, layout: &Layout) -> Vec<(Value, LinearChain)> {
    let (graph, readers, inside) = (&program.graph, readers(program), program.graph.inside_scans());
    let sole_reader = |value: Value| match readers[value.index()][..] {
        [reader] if reader != value => Some(reader),
        _ => None,
    };
    let mut claimed = vec![false; graph.len()];
    let mut chains = Vec::new();
    for product in graph.values() {
        let node = &graph[product];
        if !matches!(node.op, Op::MatMul { n, .. } if n == node.ty.width) || inside[product.index()] {
            continue;
        }
        let (mut base, mut steps) = (node.args[0], Vec::new());
        while let Some(side) = linear_operand(graph, layout, base)
            .filter(|_| !claimed[base.index()] && sole_reader(base).is_some())
        {
            steps.push((base, side));
            base = graph[base].args[side];
        }
        steps.reverse();
        let (position, mut end) = (steps.len(), product);
        while let Some((step, side)) =
            sole_reader(end).and_then(|step| Some((step, linear_operand(graph, layout, step)?)))
        {
            if graph[step].args[side] != end || inside[step.index()] {
                break;
            }
            steps.push((step, side));
            (claimed[step.index()], end) = (true, step);
        }
        chains.push((end, LinearChain { base, steps, product, position }));
    }
    chains
}

/// The operand in which a value is linear, if it treats all columns alike.
fn linear_operand(graph: &Graph, layout: &Layout, value: Value) -> Option<usize> {
    let node = &graph[value];
    let scales_rows = |side: usize| match graph[node.args[side]].op {
        Op::Repeat { times, .. } => times == node.ty.width,
        op => matches!(op, Op::Const(_)),
    };
    let decodes = || matches!(graph[node.args[0]].op, Op::Input(input) if layout.catalog[input].encoded);
    match node.op {
        Op::Gather(map) if !matches!(layout.map_role(map), MapRole::Fetch(_)) && !decodes() => Some(0),
        Op::Segment { reducer: Reducer::Sum, .. } => Some(0),
        Op::Binary(BinaryOp::Mul | BinaryOp::Div) if scales_rows(1) => Some(0),
        Op::Binary(BinaryOp::Mul) if scales_rows(0) => Some(1),
        _ => None,
    }
}

impl LinearChain {
    /// The value whose rows a product at this position would multiply.
    fn before(&self, position: usize) -> Value {
        if position == 0 { self.base } else { self.steps[position - 1].0 }
    }

    /// The positions that are not on edges.
    fn positions<'a>(&'a self, graph: &'a Graph, layout: &'a Layout) -> impl Iterator<Item = usize> + 'a {
        (0..=self.steps.len()).filter(|&position| !layout.is_grouped(graph[self.before(position)].ty.set))
    }

    /// The earliest safe position of the product. Before it, the weights' gradient would read rows that a
    /// later gather skips and that may be infinite or NaN.
    fn first_safe(&self, graph: &Graph, layout: &Layout, domains: &mut SignAnalysis) -> usize {
        let skips_undefined = |&at: &usize| {
            matches!(graph[self.steps[at].0].op, Op::Gather(_))
                && domains.may_be_undefined(graph, layout, self.before(at))
        };
        (0..self.position).rfind(skips_undefined).map_or(0, |at| at + 1)
    }

    fn build(&self, b: &mut GraphBuilder, graph: &Graph, copies: &[Value]) -> Value {
        let product = &graph[self.product];
        let mut x = copies[self.base.index()];
        for position in 0..=self.steps.len() {
            if position == self.position {
                x = b.op(
                    product.op,
                    &[x, copies[product.args[1].index()]],
                    Type::new(b.ty(x).set, product.ty.width),
                );
            }
            let Some(&(step, side)) = self.steps.get(position) else { break };
            let (step, width) = (&graph[step], b.ty(x).width);
            let (mut args, ty) = (vec![x; step.args.len()], Type::new(step.ty.set, width));
            if let Op::Binary(_) = step.op {
                let scale = &graph[step.args[1 - side]];
                args[1 - side] = match scale.op {
                    Op::Repeat { .. } => b.repeat(copies[scale.args[0].index()], width, 1),
                    constant => b.op(constant, &[], ty),
                };
            }
            x = b.op(step.op, &args, ty);
        }
        x
    }
}

/// Prices a chain for each position of its product.
struct ChainCostModel<'a> {
    graph: &'a Graph,
    layout: &'a Layout,
    setting: PassContext<'a>,
    varies: Vec<bool>,
    learned: Vec<bool>,
    sparse: Vec<bool>,
}

impl ChainCostModel<'_> {
    /// The seconds that the chain takes with its product at `position`.
    fn of(&self, chain: &LinearChain, position: usize) -> f64 {
        let (k, n) = (self.graph[chain.base].ty.width, self.graph[chain.product].ty.width);
        let rows = |value: Value| self.setting.sizes.rows(self.layout, self.graph[value].ty.set);
        let (mut varies, mut learned) = (self.varies[chain.base.index()], self.learned[chain.base.index()]);
        let mut sparse = self.sparse[chain.base.index()];
        let mut work = WorkEstimate::default();
        for at in 0..=chain.steps.len() {
            if at == position {
                let rows = rows(chain.before(at));
                let product = if sparse {
                    sparse_inputs::sparse_work(
                        self.setting,
                        self.layout.set_role(self.graph[chain.base].ty.set),
                        rows,
                        n,
                    )
                } else {
                    WorkEstimate::product(rows, k, n) + WorkEstimate::stream(rows, k)
                };
                work = work
                    + product
                        * (self.setting.repeats(true, true) + f64::from(learned && self.setting.training));
                (varies, learned, sparse) = (true, true, false);
            }
            let Some(&(step, side)) = chain.steps.get(at) else { break };
            let (node, width) = (&self.graph[step], if at < position { k } else { n });
            if let Op::Binary(_) = node.op {
                let scale = node.args[1 - side].index();
                (varies, learned) = (varies || self.varies[scale], learned || self.learned[scale]);
            }
            sparse &= !self.layout.is_grouped(node.ty.set) && !matches!(node.op, Op::Segment { .. });
            let step_work = match node.op {
                _ if sparse => WorkEstimate::default(),
                Op::Gather(_) => WorkEstimate::gather(rows(step), width),
                Op::Segment { .. } => WorkEstimate::stream(rows(step), width),
                _ => WorkEstimate::arithmetic(rows(step) * width as f64),
            };
            // A little is charged even for what is hoisted, since it is still computed and kept.
            work = work + step_work * self.setting.repeats(varies, learned).max(0.02);
        }
        work.seconds()
    }
}
