//! Hierarchically aggregated computation graphs (Jia et al. 2020): neighbours that many nodes have in
//! common are combined once.
//!
//! A plain sum or maximum over edges becomes a scan over the sources and the shared aggregates, and one over the
//! edges that remain. The gradient runs the same links backwards. A loop over neighbours shares its common prefixes instead.

use std::collections::BTreeSet;

use gnnc_dsl::spec::Sampler;
use gnnc_ir::{Graph, Op, Program, RecurrenceEdges, Reducer, Value};

use super::{PassContext, learned, varying};
use crate::builder::rewrite;
use crate::cost::WorkEstimate;
use crate::layout::{EdgeScope, HopRange, Layout, MapRole, SetRole};
use crate::statistics::LazyStatistics;
use crate::words::{duration, grouped};

/// The first id of the scans that this pass adds, well above the ids of the model's own scans.
const FIRST_SCAN_ID: u32 = 1 << 30;
/// The time that finding common prefixes takes for each edge.
const PREFIX_SECONDS_PER_EDGE: f64 = 30e-9;

/// Whether sharing aggregates pays, and why.
#[derive(Clone, Default)]
pub(crate) struct HagDecision {
    pub share_sets: bool,
    pub share_prefixes: bool,
    /// Whether the program has anything that could be shared.
    pub applicable: bool,
    pub reason: String,
    /// The estimated saving in each training step.
    pub saved_seconds: f64,
}

/// Compares the time that sharing saves over the whole run with the time that the search for it takes.
pub(crate) fn judge(
    program: &Program,
    layout: &Layout,
    setting: PassContext,
    survey: &dyn LazyStatistics,
) -> HagDecision {
    let declined = |reason: &str| HagDecision { reason: reason.into(), ..HagDecision::default() };
    if matches!(setting.spec.sampler, Some(Sampler::Neighbor(_) | Sampler::Cluster(_) | Sampler::Events(_))) {
        return declined("each batch has other edges, so no search could be used twice");
    }
    if layout.has_windows() {
        return declined("each batch has other windows, so no search could be used twice");
    }
    if setting.sizes.statistics.ranks.is_some() {
        return declined("a rank has only its part of the graph");
    }
    let mut verdict = HagDecision::default();
    let (mut reasons, steps) =
        (Vec::new(), f64::from(setting.spec.train.epochs) * setting.sizes.statistics.batches as f64);
    let mut weigh = |estimate: Option<HagSearchEstimate>| {
        let Some(HagSearchEstimate { found, per_step, once, search }) = estimate else { return false };
        let total = per_step * steps + once;
        let (pays, fires) = (total > search, total > search || setting.forced);
        let balance = match (total > 0.0, pays) {
            (false, _) => format!("its extra rows would cost {} more than that saves", duration(-total)),
            (true, false) => {
                format!("the {} saved would not repay a search of {}", duration(total), duration(search))
            }
            (true, true) => format!("the {} saved repays a search of {}", duration(total), duration(search)),
        };
        reasons.push(format!("{found}; {}{balance}", if fires && !pays { "forced, though " } else { "" }));
        verdict.saved_seconds += if fires { per_step } else { 0.0 };
        fires
    };
    let share_sets = weigh(for_sets(program, layout, setting, survey));
    let share_prefixes = weigh(for_prefixes(program, layout, setting, survey));
    if reasons.is_empty() {
        return declined("no layer takes a plain sum, mean or maximum over the whole graph's edges");
    }
    HagDecision { share_sets, share_prefixes, applicable: true, reason: reasons.join("; "), ..verdict }
}

/// The cost of a search for shared aggregates and its saving, in seconds.
struct HagSearchEstimate {
    found: String,
    per_step: f64,
    once: f64,
    search: f64,
}

fn for_sets(
    program: &Program,
    layout: &Layout,
    setting: PassContext,
    survey: &dyn LazyStatistics,
) -> Option<HagSearchEstimate> {
    let (graph, whole) = (&program.graph, setting.sizes.statistics.whole);
    let sites: Vec<_> = graph
        .values()
        .filter_map(|value| Some((value, plain_aggregation(graph, layout, value)?.0)))
        .collect();
    let (varies, learned) = (varying(program, layout, setting.spec), learned(program));
    let batch_share = setting.sizes.graph.nodes as f64 / whole.nodes.max(1) as f64;
    let (mut per_step, mut once, mut search, mut found) = (0.0, 0.0, 0.0, None);
    for loops in sites.iter().map(|(_, edges)| edges.loops).collect::<BTreeSet<_>>() {
        let forecast = survey.hag(loops);
        let spared_loads = forecast.saved_aggregations as f64 - forecast.intermediates as f64;
        // The sources are copied in, and the aggregates written.
        let extra_rows = 4.0 * whole.nodes as f64 + forecast.intermediates as f64;
        for &(value, _) in sites.iter().filter(|(_, edges)| edges.loops == loops) {
            let width = graph[value].ty.width;
            let saving = batch_share
                * (WorkEstimate::gather(spared_loads, width).seconds()
                    - WorkEstimate::gather(extra_rows, width).seconds());
            let repeats = setting.repeats(varies[value.index()], learned[value.index()]);
            (per_step, once) =
                (per_step + saving * repeats, once + if repeats == 0.0 { saving } else { 0.0 });
        }
        search += forecast.search_operations as f64 * 1e-9;
        let share = 100.0 * forecast.saved_aggregations as f64 / forecast.aggregations.max(1) as f64;
        found = Some(format!(
            "about {share:.0}% of {} aggregations can be shared",
            grouped(forecast.aggregations as usize)
        ));
    }
    Some(HagSearchEstimate { found: found?, per_step, once, search })
}

fn for_prefixes(
    program: &Program,
    layout: &Layout,
    setting: PassContext,
    survey: &dyn LazyStatistics,
) -> Option<HagSearchEstimate> {
    let (graph, whole) = (&program.graph, setting.sizes.statistics.whole);
    let (mut saving, mut found) = (WorkEstimate::default(), None);
    let mut shares = [None; 2];
    for value in graph.values() {
        let node = &graph[value];
        let SetRole::Steps(edges) = layout.set_role(node.ty.set) else { continue };
        let share = *shares[usize::from(edges.loops)].get_or_insert_with(|| {
            let steps = whole.edges + if edges.loops { whole.nodes } else { 0 };
            1.0 - survey.distinct_prefixes(edges.loops) as f64 / steps.max(1) as f64
        });
        let rows = share * setting.sizes.of(SetRole::Steps(edges));
        let work = if let Op::MatMul { k, .. } = node.op {
            WorkEstimate::product(rows, k, node.ty.width)
        } else {
            WorkEstimate::stream(rows, node.ty.width)
        };
        saving = saving + work * setting.repeats(true, true);
        found = Some(format!("about {:.0}% of the steps over neighbours repeat a prefix", 100.0 * share));
    }
    Some(HagSearchEstimate {
        found: found?,
        per_step: saving.seconds(),
        once: 0.0,
        search: whole.edges as f64 * PREFIX_SECONDS_PER_EDGE,
    })
}

/// The edges, reducer and operand of a reduction of unweighted neighbours over the whole graph.
fn plain_aggregation(graph: &Graph, layout: &Layout, value: Value) -> Option<(EdgeScope, Reducer, Value)> {
    let Op::Segment { map, reducer } = graph[value].op else { return None };
    let message = &graph[graph[value].args[0]];
    let (MapRole::Target(edges), Op::Gather(source)) = (layout.map_role(map), message.op) else {
        return None;
    };
    (edges.into == HopRange::Whole
        && edges.relation.is_none()
        && layout.map_role(source) == MapRole::Source(edges))
    .then(|| (edges, reducer, message.args[0]))
}

pub(crate) fn share_sets(program: &Program, layout: &mut Layout) -> Program {
    rewrite(program, layout, |b, value, _, copies| {
        let (edges, reducer, x) = plain_aggregation(&program.graph, b.layout, value)?;
        let sources = b.segment(MapRole::HagSource(edges), Reducer::Sum, copies[x.index()]);
        let (id, ty) = (FIRST_SCAN_ID + value.index() as u32, b.ty(sources));
        let carry = b.op(Op::Carry(id), &[], ty);
        let (read, write) = (b.layout.map(MapRole::HagRead(edges)), b.layout.map(MapRole::HagWrite(edges)));
        let body = b.plus(sources, carry);
        let rows = b.op(
            Op::Scan { id, links: RecurrenceEdges { read, write, reducer, reverse: false } },
            &[body],
            ty,
        );
        let messages = b.gather(MapRole::HagSender(edges), rows);
        Some(b.segment(MapRole::HagTarget(edges), reducer, messages))
    })
}
