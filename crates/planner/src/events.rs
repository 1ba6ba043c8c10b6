//! Adapts a model's programs to an event stream, and checks the spec's keys for events.

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::Diagnostic;
use gnnc_dsl::spec::{EventSampler, NeighborTime, SameTimeVisibility, Spec};
use gnnc_ir::{Op, Program};

use crate::blocks::{self, HopLimit};
use crate::builder::{GraphBuilder, rewrite};
use crate::cost::RowCountEstimates;
use crate::layout::{HopRange, InputRole, Layout, NodeFact, PairFact, SetRole, StreamInput, StreamSet};
use crate::lower::{ForwardPrograms, MemorySource, NodeMemory};
use crate::{PassDecision, Statistics};

/// The limit on the estimated number of rows in a batch's neighbourhood.
const MAX_ROWS: f64 = 1e8;

/// Restricts a program to the (node, time) rows that a batch's scores and memories depend on.
pub(crate) fn on_moments(program: &Program, memories: &[NodeMemory], layout: &mut Layout) -> Program {
    let program = blocks::restrict(program, layout, HopLimit::Sampled);
    let graph = &program.graph;
    let has_neighbors = graph.values().any(|value| hop_of(layout.set_role(graph[value].ty.set)) > Some(0));
    let memory_read = |value: gnnc_ir::Value| {
        let &table = graph[value].args.first()?;
        memories.iter().position(|memory| graph[table].op == Op::Table(memory.read[0]))
    };
    // A memory that is read only at hop 0 is not fetched for the neighbours.
    let mut is_local = vec![has_neighbors; memories.len()];
    for (value, at) in graph.values().filter_map(|value| Some((value, memory_read(value)?))) {
        is_local[at] &= hop_of(layout.set_role(graph[value].ty.set)) == Some(0);
    }
    rewrite(&program, layout, |b, value, _, _| {
        memory_read(value).filter(|&at| is_local[at]).map(|at| b.table(memories[at].read[1]))
    })
}

fn hop_of(set: SetRole) -> Option<usize> {
    match set {
        SetRole::Nodes(HopRange::Hop(hop)) => Some(hop),
        _ => None,
    }
}

/// The part of an evaluation that only keeps the memories up to date.
pub(crate) fn without_scores(evaluate: &Program, memories: &[NodeMemory], layout: &mut Layout) -> Program {
    let kept = evaluate.outputs.iter().filter(|output| memories.iter().any(|it| it.written == output.0));
    GraphBuilder::extending(&evaluate.graph, layout).finish(kept.copied().collect())
}

/// Reports each key for events that has no effect on this model.
pub(crate) fn idle_keys(document: &Document, model: &ForwardPrograms, layout: &Layout) -> Vec<Diagnostic> {
    let Some(sampler) = document.spec.events() else { return Vec::new() };
    let (default, hops) = (EventSampler::default(), blocks::hops(&model.train, layout));
    let reads = |wanted: fn(StreamInput) -> bool| {
        layout.input_roles().iter().any(|&input| matches!(input, InputRole::Stream(input) if wanted(input)))
    };
    let picks = hops > 0
        || reads(|input| matches!(input, StreamInput::Paths(_) | StreamInput::Pair(PairFact::Recent)));
    let restarts = reads(|input| input == StreamInput::Node(NodeFact::Stale));
    let times_neighbors = hops > 1 || hops == 1 && reads(|input| matches!(input, StreamInput::Idle(_)));
    let (no_neighbors, no_restarter) = ("reads no neighbours", "has no restarter");
    let keys = [
        ("sampler.events.neighbors", sampler.neighbors != default.neighbors && !picks, no_neighbors),
        ("sampler.events.pick", sampler.pick != default.pick && !picks, no_neighbors),
        (
            "sampler.events.neighbors_at",
            sampler.neighbors_at == NeighborTime::Event && !times_neighbors,
            "reads no neighbours of neighbours",
        ),
        ("sampler.events.restart", sampler.restart > 0.0 && !restarts, no_restarter),
        ("sampler.events.catch_up", sampler.catch_up != default.catch_up && !restarts, no_restarter),
        (
            "cache.embeddings",
            document.spec.cache.embeddings.is_some() && !reuses(&model.memories),
            "has no `reuse`",
        ),
    ];
    let report = |(key, _, reason): (&str, bool, &str)| {
        Diagnostic::new(document.span_of(key), format!("`{key}` has no effect, as the model {reason}"))
            .with_help("remove it")
    };
    let mut mistakes: Vec<Diagnostic> = keys.into_iter().filter(|key| key.1).map(report).collect();
    if 3.0 * f64::from(sampler.batch_size) * f64::from(sampler.neighbors + 1).powi(hops as i32) > MAX_ROWS
        && hops > 0
    {
        let message = format!("over {hops} hops, a batch could read more than {MAX_ROWS:e} events");
        let help = "lower `batch_size` or `neighbors`, or put `reuse` between the layers";
        mistakes.push(Diagnostic::new(document.span_of("sampler"), message).with_help(help));
    }
    mistakes
}

fn reuses(memories: &[NodeMemory]) -> bool {
    memories.iter().any(|memory| memory.writer == MemorySource::Reuse)
}

pub(crate) fn approximations(
    spec: &Spec,
    statistics: &Statistics,
    memories: &[NodeMemory],
) -> impl Iterator<Item = PassDecision> {
    let is_batched = spec.events().is_some_and(|sampler| sampler.protocol == SameTimeVisibility::Batched);
    let is_shared = statistics.stream.is_some_and(|stream| stream.ranks > 1) && !memories.is_empty();
    let methods = [
        (
            "time_chunks",
            is_shared,
            "each rank trains on its own span of time, which it starts without memories",
        ),
        ("batched_protocol", is_batched, "a score may see events of its own time from an earlier batch"),
        (
            "embedding_reuse",
            reuses(memories),
            "neighbours' hidden rows are read as last computed, with no gradient",
        ),
    ];
    methods
        .into_iter()
        .filter(|method| method.1)
        .map(|(name, _, reason)| PassDecision::approximate(name, reason))
}

/// The most rows of a set in a batch of events. `None` if the set's size does not depend on events.
pub(crate) fn rows(sizes: RowCountEstimates, layout: &Layout, set: SetRole) -> Option<f64> {
    let Statistics { stream: Some(stream), whole, .. } = sizes.statistics else { return None };
    let (pairs, events, picked) = (sizes.of(SetRole::Pairs), stream.batch as f64, stream.neighbors as f64);
    let last = layout.set_roles().iter().filter_map(|&set| hop_of(set)).max().unwrap_or(0);
    // The last hop's nodes have no neighbours, so one row serves a node at all times.
    let nodes = |hop: usize| {
        (1..=hop).fold(events + pairs.max(events), |rows, hop| {
            rows + if hop == last { (rows * picked).min(whole.nodes as f64) } else { rows * picked }
        })
    };
    // The estimate assumes that some node occurs twice, so that per-node work is moved to the distinct nodes.
    let distinct = (nodes(last) - 1.0).min(whole.nodes as f64);
    let of = |set| rows(sizes, layout, set).unwrap_or(pairs);
    Some(match set {
        SetRole::Nodes(HopRange::Hop(hop)) => nodes(hop),
        SetRole::Edges(edges) | SetRole::Steps(edges) | SetRole::StepLinks(edges) => {
            of(SetRole::Nodes(edges.into)) * (picked + f64::from(edges.loops))
        }
        SetRole::StepEnds(edges) => of(SetRole::Nodes(edges.into)),
        SetRole::Stream(StreamSet::Distinct) => distinct,
        SetRole::Stream(StreamSet::Heads) => events.min(pairs),
        SetRole::Stream(StreamSet::Tokens(history)) => of(history.owners()) * history.tokens() as f64,
        SetRole::Stream(StreamSet::Links(history)) => of(history.owners()) * history.tokens().pow(2) as f64,
        SetRole::Stream(StreamSet::Common(hops)) => pairs * (2.0 + picked * hops as f64),
        _ => return None,
    })
}
