//! The order of the planner's steps.

use std::sync::Arc;

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::Diagnostic;
use gnnc_dsl::spec::{ByteSize, Pass, Spec};
use gnnc_ir::{MapId, Op, Program, Value};

use crate::blocks;
use crate::cost::{Sizes, Work};
use crate::fuse::{self, fuse};
use crate::layout::{Layout, Set};
use crate::lower::{Goal, Model, lower};
use crate::memory::Footprint;
use crate::passes::{
    self, Rewritten, Setting, edge_to_node, expand, hag, hoist, prune_rows, reorder, sparse_inputs,
};
use crate::plan::{Decision, Plan, Stage};
use crate::sampling::{approximations, sampled_program};
use crate::statistics::{Statistics, Survey};
use crate::words::counted;
use crate::{Loading, Memory, optimizer};

/// A pass over forward programs, and the words for its three outcomes.
struct Rewrite {
    pass: Pass,
    run: fn(&Program, &mut Layout, Setting) -> Rewritten,
    /// What it rewrites, and what becomes of them.
    subject: &'static str,
    outcome: &'static str,
    if_no_gain: &'static str,
    if_none: &'static str,
}

const REWRITES: [Rewrite; 3] = [
    Rewrite {
        pass: Pass::EdgeToNode,
        run: edge_to_node::run,
        subject: "operator",
        outcome: "moved from edges to nodes",
        if_no_gain: "there are no more edges than nodes",
        if_none: "no work on edges depends on one end alone",
    },
    Rewrite {
        pass: Pass::Reorder,
        run: reorder::run,
        subject: "product",
        outcome: "moved to the cheaper side of an aggregation",
        if_no_gain: "each product is already on its cheaper side",
        if_none: "no product is next to a linear aggregation",
    },
    Rewrite {
        pass: Pass::SparseInputs,
        run: sparse_inputs::run,
        subject: "product",
        outcome: "taken over the non-zero features alone",
        if_no_gain: "the features are too dense for it to pay",
        if_none: "no product reads sparse features",
    },
];

pub fn compile(
    document: &Document,
    statistics: &Statistics,
    survey: &dyn Survey,
) -> Result<Plan, Vec<Diagnostic>> {
    compile_for(Goal::Outputs, document, statistics, survey)
}

pub fn compile_for(
    goal: Goal,
    document: &Document,
    statistics: &Statistics,
    survey: &dyn Survey,
) -> Result<Plan, Vec<Diagnostic>> {
    let spec = &document.spec;
    let encoded = spec.cache.quantize.is_some() || statistics.feature_entries.is_some();
    let mut layout = Layout::new(statistics.widths, encoded);
    let Model { train, evaluate, parameters, results, probes: [training_probes, evaluation_probes] } =
        lower(document, &mut layout, goal)?;
    let (model_hops, mut prepare) = (blocks::hops(&train, &layout), Program::default());
    let (train, loading) =
        sampled_program(document, &train, &mut prepare, &mut layout).map_err(|error| vec![*error])?;
    let decisions = approximations(spec, &loading);
    let decode = Program::default();
    let mut planner =
        Planner { decode, spec, statistics, layout, prepare, train, evaluate, loading, decisions };

    planner.optimize_forward(survey);
    let (step, rates) = optimizer::add_step(&planner.train, &parameters, &spec.train, &mut planner.layout);
    planner.train = step;
    planner.require(expand::composites);
    if spec.task.on_edges() && goal == Goal::Outputs {
        (planner.evaluate, planner.decode) = expand::split_decoder(&planner.evaluate, &mut planner.layout);
    }
    planner.hoist();
    planner.require(expand::direct_fetches);
    let [prepare, train, evaluate, decode] = planner.fuse();
    let memory = planner.fit_in_memory([&prepare, &train, &evaluate, &decode]);
    if let Some(budget) = spec.run.memory.filter(|budget| memory.total() > budget.0) {
        return Err(vec![over_budget(document, budget, memory)]);
    }
    let Planner { layout, loading, decisions, .. } = planner;
    let (spec, statistics) = (spec.clone(), statistics.clone());
    Ok(Plan {
        spec,
        statistics,
        layout,
        parameters,
        model_hops,
        results,
        training_probes,
        evaluation_probes,
        rates,
        prepare,
        train,
        evaluate,
        decode,
        loading,
        decisions,
        memory,
    })
}

fn over_budget(document: &Document, budget: ByteSize, memory: Memory) -> Diagnostic {
    let message =
        format!("the plan needs an estimated {}, but `run.memory` is {budget}", ByteSize(memory.total()));
    let remedy = "raise the budget, narrow the model, or use a sampler or `cache.quantize`";
    Diagnostic::new(document.span_of("run.memory"), message)
        .with_help(format!("{}; {remedy}", memory.breakdown()))
}

#[derive(Clone)]
struct Planner<'a> {
    spec: &'a Spec,
    statistics: &'a Statistics,
    layout: Layout,
    prepare: Program,
    train: Program,
    evaluate: Program,
    decode: Program,
    loading: Loading,
    decisions: Vec<Decision>,
}

impl<'a> Planner<'a> {
    /// The sizes of the preparation, of a training step on `batch`, of the evaluation and of the decoding.
    fn stage_sizes(&self, batch: crate::Extent) -> [Sizes<'a>; 4] {
        let (statistics, hag_capacity) = (self.statistics, self.spec.plan.hag.capacity);
        let prepared = if self.spec.task.on_graphs() { batch } else { statistics.whole };
        let stages = [
            (prepared, false),
            (batch, true),
            (statistics.evaluation, false),
            (statistics.evaluation, false),
        ];
        stages.map(|(graph, training)| Sizes { statistics, graph, training, hag_capacity })
    }

    /// The settings of the training and the evaluation program, unless the pass is off.
    fn settings(&mut self, pass: Pass) -> Option<[Setting<'a>; 2]> {
        let spec = self.spec;
        if !spec.plan.allows(pass) {
            self.decisions.push(Decision::disabled(pass));
            return None;
        }
        let [_, training, evaluation, _] = self.stage_sizes(self.statistics.mean_batch);
        let setting = |sizes, training, fixed_batch: bool| Setting {
            spec,
            sizes,
            training,
            hoisted: fixed_batch && spec.plan.allows(Pass::Hoist),
            forced: spec.plan.forces(pass),
        };
        Some([
            setting(training, true, spec.sampler.is_none()),
            setting(evaluation, false, !spec.task.on_graphs()),
        ])
    }

    fn require(&mut self, step: fn(&Program, &mut Layout) -> Program) {
        for program in [&mut self.prepare, &mut self.train, &mut self.evaluate] {
            *program = step(program, &mut self.layout);
            debug_assert_eq!(program.graph.check(&self.layout.catalog), Ok(()));
        }
    }

    /// Pruning and `hag` compete, since only the whole graph's aggregates can be shared. Both are tried.
    fn optimize_forward(&mut self, survey: &dyn Survey) {
        let mut pruned = self.clone();
        let at = self.decisions.len();
        let is_pruned = pruned.prune_rows();
        self.decisions.push(pruned.decisions[at].clone());
        let mut verdict = self.rewrite_all(survey);
        if is_pruned {
            let own = pruned.rewrite_all(survey);
            let pruning_saves = self.step_seconds() - pruned.step_seconds();
            if verdict.share_sets
                && verdict.saved_seconds > pruning_saves + own.saved_seconds
                && !self.spec.plan.forces(Pass::PruneRows)
            {
                self.decisions[at] =
                    Decision::new(Pass::PruneRows, false, "`hag` saves more on the whole graph");
            } else {
                *self = pruned;
                self.decisions[at].saved_seconds = Some(pruning_saves.max(0.0));
                verdict = match (own.applicable, verdict.share_sets) {
                    (true, _) => own,
                    (false, true) => hag::Verdict {
                        reason: "`prune_rows` saves more, and leaves no whole graph to search".into(),
                        ..own
                    },
                    (false, false) => hag::Verdict { reason: verdict.reason, ..own },
                };
            }
        }
        self.share_aggregates(verdict);
    }

    /// A rough time for the training program and its gradient, to compare two forms of it.
    fn step_seconds(&self) -> f64 {
        let (graph, sizes) = (&self.train.graph, self.stage_sizes(self.statistics.mean_batch)[1]);
        let varies = passes::varying(&self.train, &self.layout, self.spec);
        2.0 * Work::of_values(
            graph,
            graph.values().filter(|value| varies[value.index()]),
            &self.layout,
            sizes,
        )
        .seconds()
    }

    fn prune_rows(&mut self) -> bool {
        let Some([setting, _]) = self.settings(Pass::PruneRows) else { return false };
        let (fired, reason) = match prune_rows::run(&self.train, &mut self.layout, setting) {
            Ok((program, kept)) => {
                self.train = program;
                (true, kept)
            }
            Err(reason) => (false, reason),
        };
        self.decisions.push(Decision::new(Pass::PruneRows, fired, reason));
        fired
    }

    /// Applies the rewrites, and says what `hag` would then do.
    fn rewrite_all(&mut self, survey: &dyn Survey) -> hag::Verdict {
        REWRITES.iter().for_each(|rewrite| self.rewrite(rewrite));
        self.require(expand::thin_products);
        let judge = |[setting, _]: [Setting; 2], planner: &Self| {
            hag::judge(&planner.train, &planner.layout, setting, survey)
        };
        self.settings(Pass::Hag).map(|settings| judge(settings, self)).unwrap_or_default()
    }

    fn rewrite(&mut self, rewrite: &Rewrite) {
        let Some([training, evaluation]) = self.settings(rewrite.pass) else { return };
        let result = (rewrite.run)(&self.train, &mut self.layout, training);
        self.evaluate = (rewrite.run)(&self.evaluate, &mut self.layout, evaluation).program;
        let reason = match (result.applied, result.candidates) {
            (0, 0) => rewrite.if_none.into(),
            (0, _) => rewrite.if_no_gain.into(),
            (applied, _) => format!("{} {}", counted(applied, rewrite.subject), rewrite.outcome),
        };
        self.record(rewrite.pass, result, reason);
    }

    fn record(&mut self, pass: Pass, result: Rewritten, reason: String) {
        let saved_seconds = (result.applied > 0).then_some(result.saved_seconds);
        self.decisions.push(Decision { saved_seconds, ..Decision::new(pass, result.applied > 0, reason) });
        self.train = result.program;
    }

    fn share_aggregates(&mut self, verdict: hag::Verdict) {
        if !self.spec.plan.allows(Pass::Hag) {
            return;
        }
        if verdict.share_sets {
            self.require(hag::share_sets);
        }
        (self.loading.share_sets, self.loading.share_prefixes) = (verdict.share_sets, verdict.share_prefixes);
        let fired = verdict.share_sets || verdict.share_prefixes;
        let saved_seconds = fired.then_some(verdict.saved_seconds);
        self.decisions.push(Decision { saved_seconds, ..Decision::new(Pass::Hag, fired, verdict.reason) });
    }

    fn hoist(&mut self) {
        let Some([training, evaluation]) = self.settings(Pass::Hoist) else { return };
        if training.hoisted {
            let result = hoist::run(&self.train, &mut self.prepare, &mut self.layout, training);
            let reason = match result.applied {
                0 => "nothing that a step computes is constant".into(),
                values => format!("{} computed once, before the first step", counted(values, "value")),
            };
            self.record(Pass::Hoist, result, reason);
        } else {
            self.decisions.push(Decision::new(Pass::Hoist, false, "each step has a batch of its own"));
        }
        if evaluation.hoisted {
            self.evaluate =
                hoist::run(&self.evaluate, &mut self.prepare, &mut self.layout, evaluation).program;
        }
    }

    fn fuse(&mut self) -> [Stage; 4] {
        let programs =
            [&mut self.prepare, &mut self.train, &mut self.evaluate, &mut self.decode].map(std::mem::take);
        let [prepare, train, ..] = &programs;
        let tables_read: Vec<Op> = train
            .graph
            .values()
            .map(|value| train.graph[value].op)
            .filter(|op| matches!(op, Op::Table(_)))
            .collect();
        let for_training = prepare.outputs.iter().filter(|output| tables_read.contains(&Op::Table(output.0)));
        let mut aggregations = [
            aggregations(prepare, prepare.graph.reachable(for_training.map(|output| output.1)), &self.layout),
            aggregations(train, train.graph.values(), &self.layout),
            Vec::new(),
            Vec::new(),
        ];
        let fused = programs.map(|program| fuse(program, &self.layout.catalog, &self.spec.plan));
        self.decisions.extend(fuse::decisions(&fused[1].0, fused[1].1, &self.layout, &self.spec.plan));
        let (sizes, mut at) = (self.stage_sizes(self.statistics.mean_batch), 0..);
        fused.map(|(executable, _)| {
            let at = at.next().unwrap_or_default();
            let work = executable
                .kernels
                .iter()
                .map(|kernel| Work::of_kernel(kernel, &self.layout, sizes[at]))
                .collect();
            let largest = self.stage_sizes(self.statistics.largest_batch)[at];
            let sets = gnnc_ir::Needs::of([&executable], &self.layout.catalog).sets.into_iter();
            Stage {
                largest_rows: sets
                    .map(|set| (set, largest.rows(&self.layout, set).ceil() as usize))
                    .collect(),
                executable: Arc::new(executable),
                work,
                aggregations: std::mem::take(&mut aggregations[at]),
            }
        })
    }

    fn fit_in_memory(&mut self, stages: [&Stage; 4]) -> Memory {
        let sizes = self.stage_sizes(self.statistics.largest_batch);
        let footprint = Footprint::of(
            std::array::from_fn(|at| (&*stages[at].executable, sizes[at])),
            &self.layout,
            self.spec,
        );
        let fits = |loading: &Loading| {
            self.spec.run.memory.is_none_or(|budget| footprint.with(loading).total() <= budget.0)
        };
        let loading_decisions = self.loading.choose(self.spec, self.statistics, fits);
        let memory = footprint.with(&self.loading);
        if self.settings(Pass::BufferReuse).is_some() {
            let (shared, apart) = (ByteSize(memory.tensors), ByteSize(memory.tensors_unshared));
            let (fired, reason) = match shared.0 < apart.0 - apart.0 / 100 {
                true => (true, format!("{apart} of temporaries fit in {shared}")),
                false => (false, "nearly all the temporaries are live together".into()),
            };
            self.decisions.push(Decision::new(Pass::BufferReuse, fired, reason));
        }
        self.decisions.extend(loading_decisions);
        memory
    }
}

/// The maps along which these values combine neighbours.
fn aggregations(program: &Program, values: impl IntoIterator<Item = Value>, layout: &Layout) -> Vec<MapId> {
    let map_of = |value| match program.graph[value].op {
        Op::Segment { map, .. } => Some(map).filter(|&map| {
            matches!(layout.set_role(layout.catalog[map].from), Set::Edges(_) | Set::HagLinks(_))
        }),
        Op::Scan { links, .. } => Some(links.write),
        _ => None,
    };
    values.into_iter().filter_map(map_of).collect()
}
