//! Restricts a program over the whole graph to the nodes that its loss depends on.
//!
//! Each node value is computed for the deepest hop that reads it, and each aggregation steps one hop
//! inwards. Neighbour sampling and `prune_rows` both rest on this, so no layer knows about either.

use gnnc_ir::{Graph, Node, Op, Program, Type, Value};
use rustc_hash::FxHashMap;

use crate::builder::GraphBuilder;
use crate::layout::{EdgeScope, HopRange, InputRole, Layout, MapRole, SetRole};

/// How far from the loss's nodes a restricted program keeps one node set for each hop.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum HopLimit {
    /// Every hop is sampled, and sums over rows see the batch.
    Sampled,
    /// This hop and all later ones are the whole graph, which sums over rows see too.
    WholeFrom(usize),
}

/// For each value, the hops at which it is needed.
type RequiredHops = Vec<Vec<usize>>;

/// The number of aggregations between the features and the loss.
pub(crate) fn hops(program: &Program, layout: &Layout) -> usize {
    let (demands, _) = HopLimit::Sampled.demands(program, layout);
    let is_edge_like = |value: &Value| layout.set_role(program.graph[*value].ty.set).edges().is_some();
    let counts_edges = |value: &Value| {
        let node = &program.graph[*value];
        matches!(node.op, Op::GroupSize(_)) && has_hops(node, layout)
    };
    let on_edges = program.graph.values().filter(|value| is_edge_like(value) || counts_edges(value));
    on_edges.flat_map(|value| demands[value.index()].iter().map(|hop| hop + 1)).max().unwrap_or(0)
}

pub(crate) fn restrict(program: &Program, layout: &mut Layout, reach: HopLimit) -> Program {
    let (graph, (demands, summed_at)) = (&program.graph, reach.demands(program, layout));
    let mut builder = GraphBuilder::new(layout);
    let mut copies: FxHashMap<(Value, usize), Value> = FxHashMap::default();
    for value in graph.values() {
        let node = &graph[value];
        for &hop in &demands[value.index()] {
            let mut args = Vec::new();
            for &arg in &node.args {
                let wanted = reach.operand_hop(node, hop, summed_at[arg.index()], builder.layout);
                let wanted = if has_hops(&graph[arg], builder.layout) { wanted } else { 0 };
                let held =
                    demands[arg.index()].iter().copied().find(|&held| held >= wanted).unwrap_or(wanted);
                args.push(builder.narrow(copies[&(arg, held)], reach.scope(wanted), reach.scope(held)));
            }
            copies.insert((value, hop), reach.copy(&mut builder, node, args, hop));
        }
    }
    builder.finish(program.outputs.iter().map(|&(table, value)| (table, copies[&(value, 0)])).collect())
}

fn has_hops(node: &Node, layout: &Layout) -> bool {
    let set = layout.set_role(node.ty.set);
    set == SetRole::Nodes(HopRange::Whole) || set.edges().is_some()
}

/// Whether a value is made anew for each hop that needs it, and not once for the deepest.
fn is_per_hop(node: &Node, layout: &Layout) -> bool {
    let is_free = node.args.is_empty() || matches!(node.op, Op::Spread | Op::Repeat { .. } | Op::Gather(_));
    is_free || layout.set_role(node.ty.set).edges().is_some()
}

fn reads_next_hop(node: &Node, layout: &Layout) -> bool {
    matches!(node.op, Op::Gather(map) if matches!(layout.map_role(map), MapRole::Source(_) | MapRole::StepSource(_)))
}

impl HopLimit {
    fn scope(self, hop: usize) -> HopRange {
        if self == Self::WholeFrom(self.clamp(hop)) { HopRange::Whole } else { HopRange::Hop(hop) }
    }

    fn clamp(self, hop: usize) -> usize {
        if let Self::WholeFrom(last) = self { hop.min(last) } else { hop }
    }

    fn operand_hop(self, node: &Node, hop: usize, summed_at: Option<usize>, layout: &Layout) -> usize {
        match node.op {
            Op::SumRows | Op::CountRows => summed_at.unwrap_or(0),
            _ => self.clamp(hop + usize::from(reads_next_hop(node, layout))),
        }
    }

    /// Returns the hops at which each value is needed, and the hop at which it would be summed over rows.
    fn demands(self, program: &Program, layout: &Layout) -> (RequiredHops, Vec<Option<usize>>) {
        let summed_at = match self {
            Self::WholeFrom(last) => vec![Some(last); program.graph.len()],
            Self::Sampled => {
                available_hops(&program.graph, &self.spread_demands(program, layout, None), layout)
            }
        };
        (self.spread_demands(program, layout, Some(&summed_at)), summed_at)
    }

    /// Works back from the outputs to find the hops at which each value is needed. Without `summed_at`, a sum
    /// over rows does not count as needing its operands.
    fn spread_demands(
        self,
        program: &Program,
        layout: &Layout,
        summed_at: Option<&[Option<usize>]>,
    ) -> RequiredHops {
        let graph = &program.graph;
        let mut demands: RequiredHops = vec![Vec::new(); graph.len()];
        program.outputs.iter().for_each(|output| demands[output.1.index()].push(0));
        for value in graph.values().rev() {
            let (node, mut hops) = (&graph[value], std::mem::take(&mut demands[value.index()]));
            hops.sort_unstable();
            hops.dedup();
            if !is_per_hop(node, layout) {
                hops.drain(..hops.len().saturating_sub(1));
            }
            for (&hop, arg) in hops.iter().flat_map(|hop| node.args.iter().map(move |&arg| (hop, arg))) {
                if !has_hops(&graph[arg], layout) {
                    demands[arg.index()].push(0);
                } else if summed_at.is_some() || !matches!(node.op, Op::SumRows | Op::CountRows) {
                    let summed_at = summed_at.and_then(|hops| hops[arg.index()]);
                    demands[arg.index()].push(self.operand_hop(node, hop, summed_at, layout));
                }
            }
            demands[value.index()] = hops;
        }
        demands
    }

    fn copy(self, builder: &mut GraphBuilder, node: &Node, args: Vec<Value>, hop: usize) -> Value {
        let scope = self.scope(hop);
        let layout = &mut *builder.layout;
        if !has_hops(node, layout) {
            let Op::Gather(map) = node.op else { return builder.add(Node { args, ..*node }) };
            return match layout.map_role(map) {
                // The restriction to hop 0 replaces the gather that selected the loss's rows.
                MapRole::Within(..) => args[0],
                MapRole::Head(_) => builder.gather(MapRole::Head(scope), args[0]),
                MapRole::Tail(_) => builder.gather(MapRole::Tail(scope), args[0]),
                _ => builder.add(Node { args, ..*node }),
            };
        }
        let at = |edges: EdgeScope| EdgeScope { into: scope, from: self.scope(hop + 1), ..edges };
        let set = layout.set(match layout.set_role(node.ty.set) {
            set if set.edges().is_some() => set.with_edges(at),
            _ => SetRole::Nodes(scope),
        });
        if let Op::Table(table) = node.op {
            let all_nodes = builder.table(table);
            return builder.narrow(all_nodes, scope, HopRange::Whole);
        }
        let of_map = |role| match role {
            MapRole::IdInType(_, of) => MapRole::IdInType(scope, of),
            MapRole::NodeId(_) => MapRole::NodeId(scope),
            MapRole::NodeType(_) => MapRole::NodeType(scope),
            MapRole::Fetch(_) => MapRole::Fetch(scope),
            MapRole::Stream(map) => MapRole::Stream(map.at(scope)),
            other => other.with_edges(at),
        };
        let of_input = |role| match role {
            InputRole::Degree { kind, loops, .. } => InputRole::Degree { scope, kind, loops },
            InputRole::Stream(input) => InputRole::Stream(input.at(scope, at)),
            InputRole::RelationDegree { relation, kind, loops, .. } => {
                InputRole::RelationDegree { scope, relation, kind, loops }
            }
            other => other.with_edges(at),
        };
        let op = layout.with_roles(node.op, of_map, of_input);
        builder.add(Node { op, args, ty: Type::new(set, node.ty.width) })
    }
}

/// For each value, the deepest hop at which it is available without deepening the path to the loss. `None` means
/// any hop.
fn available_hops(graph: &Graph, demands: &RequiredHops, layout: &Layout) -> Vec<Option<usize>> {
    let mut available: Vec<Option<usize>> = Vec::with_capacity(graph.len());
    for value in graph.values() {
        let node = &graph[value];
        let inherited = node.args.iter().filter_map(|arg| available[arg.index()]).min();
        let inherited = inherited.map(|hop| hop.saturating_sub(usize::from(reads_next_hop(node, layout))));
        available
            .push(demands[value.index()].last().copied().or(inherited).filter(|_| has_hops(node, layout)));
    }
    available
}
