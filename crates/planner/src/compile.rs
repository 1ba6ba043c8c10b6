//! The order of the planner's steps.

use std::sync::Arc;

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::Diagnostic;
use gnnc_dsl::spec::{ByteSize, Halo, Pass, Precision, Spec};
use gnnc_ir::{Executable, MapId, Op, Program, TableId, Value};

use crate::cost::{Sizes, Work};
use crate::disk::Tier;
use crate::fuse::{self, fuse};
use crate::layout::Layout;
use crate::lower::{Goal, Model, lower};
use crate::memory::Footprint;
use crate::passes::{
    self, Rewritten, Setting, edge_to_node, expand, hag, hoist, layerwise, precision, prune_rows, reorder,
    sparse_inputs,
};
use crate::plan::{Decision, Plan, Stage};
use crate::sampling::{approximations, sampled_program};
use crate::statistics::{Statistics, Survey};
use crate::words::counted;
use crate::{Leg, Loading, Memory, NodeMemory, Parameter, blocks, buffer, distribute, optimizer, stream};

/// Past this size, a sampled run's evaluation is not arranged to keep aggregates of the features. They would
/// double the largest table, and on disk they would have to be gathered at its full width.
const MAX_HOISTED_FEATURE_BYTES: u64 = 512 << 20;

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
    let model = lower(document, &mut layout, goal)?;
    let idle = stream::idle_keys(document, &model, &layout);
    if !idle.is_empty() {
        return Err(idle);
    }
    let Model {
        train,
        mut evaluate,
        parameters,
        memories,
        results,
        probes: [training_probes, evaluation_probes],
    } = model;
    let (model_hops, mut prepare) = (blocks::hops(&train, &layout), Program::default());
    let (mut train, loading) =
        sampled_program(document, &train, &mut prepare, &mut layout).map_err(|error| vec![*error])?;
    if layout.is_stream() {
        [train, evaluate] =
            [train, evaluate].map(|program| stream::on_moments(&program, &memories, &mut layout));
    }
    let (mut buffered, trained) =
        buffer::use_twins(document, statistics, &mut train, &parameters, &mut layout)
            .map_err(|error| vec![*error])?;
    let mut decisions = approximations(spec, statistics, &loading);
    decisions.extend(stream::approximations(spec, statistics, &memories));
    let decode = Program::default();
    let mut planner =
        Planner { decode, spec, statistics, layout, prepare, train, evaluate, loading, decisions };

    planner.optimize_forward(survey);
    let (trained, sharded) = planner.reach_other_ranks(trained);
    let (step, rates) = optimizer::add_step(&planner.train, &trained, &spec.train, &mut planner.layout);
    planner.train = step;
    buffer::add_moments(&mut buffered, &rates, &planner.layout);
    planner.require(expand::composites);
    if spec.run.precision == Precision::Bf16 && !planner.round_to_bf16() {
        let message = "this model has no product and no wide aggregation to round";
        return Err(vec![
            Diagnostic::new(document.span_of("run.precision"), message).with_help("remove the key"),
        ]);
    }
    if spec.task.on_events() {
        let absorb = stream::without_scores(&planner.evaluate, &memories, &mut planner.layout);
        planner.decode = std::mem::replace(&mut planner.evaluate, absorb);
    } else if spec.task.on_edges() && goal == Goal::Outputs {
        (planner.evaluate, planner.decode) = expand::split_decoder(&planner.evaluate, &mut planner.layout);
    }
    let evaluated: Vec<_> = planner.evaluate.outputs.iter().map(|output| output.0).collect();
    let layers =
        planner.cut_into_layers(&evaluation_probes).ok_or_else(|| vec![needs_whole_graph(document)])?;
    planner.hoist();
    planner.require(expand::direct_fetches);
    let [prepare, train, evaluate, decode] = planner.fuse().map_err(|obstacle| {
        vec![Diagnostic::new(document.span_of("model"), obstacle).with_help("run it without `mpirun`")]
    })?;
    let memory = planner.fit_in_memory([&prepare, &train, &evaluate, &decode], &layers, &buffered, &memories);
    if let Some(budget) = spec.run.memory.filter(|budget| memory.total() > budget.0) {
        return Err(vec![over_budget(document, budget, memory, statistics)]);
    }
    let Planner { layout, loading, decisions, .. } = planner;
    let (spec, statistics) = (spec.clone(), statistics.clone());
    Ok(Plan {
        spec,
        statistics,
        layout,
        parameters,
        memories,
        model_hops,
        results,
        training_probes,
        evaluation_probes,
        rates,
        prepare,
        train,
        evaluate,
        layers,
        evaluated,
        decode,
        loading,
        buffered,
        sharded,
        decisions,
        memory,
    })
}

fn over_budget(document: &Document, budget: ByteSize, memory: Memory, statistics: &Statistics) -> Diagnostic {
    let message =
        format!("the plan needs an estimated {}, but `run.memory` is {budget}", ByteSize(memory.total()));
    let remedy = match (&statistics.disk, statistics.buffer) {
        (Some(_), Some(_)) => "raise the budget, or hold fewer parts in the buffer",
        (Some(_), None) => "that is with tables on disk, so raise the budget, or shrink the batches",
        (None, _) => "raise the budget, narrow the model, or use a sampler or `cache.quantize`",
    };
    Diagnostic::new(document.span_of("run.memory"), message)
        .with_help(format!("{}; {remedy}", memory.breakdown()))
}

fn needs_whole_graph(document: &Document) -> Diagnostic {
    let key = if document.spec.cache.disk.is_some() { "cache.disk" } else { "run.memory" };
    let message = "with tables on disk the graph is evaluated in pieces, but this model sums over all of it";
    Diagnostic::new(document.span_of(key), message).with_help("give it the memory to hold the graph")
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
        let prepared = if self.spec.task.on_graphs() { batch } else { statistics.held() };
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
        let is_large = spec.neighbor().is_some() && self.statistics.feature_bytes > MAX_HOISTED_FEATURE_BYTES;
        Some([
            setting(training, true, spec.sampler.is_none()),
            setting(
                evaluation,
                false,
                !spec.task.on_graphs() && !spec.task.on_events() && !spec.task.on_steps() && !is_large,
            ),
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
            (applied, _) if result.saved_seconds < 0.0 => {
                format!("{} moved at a cost, as the spec requires", counted(applied, rewrite.subject))
            }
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

    /// False if there is nothing to round.
    fn round_to_bf16(&mut self) -> bool {
        let sites;
        (self.train, sites) = precision::round(&self.train, &mut self.layout);
        self.evaluate = precision::round(&self.evaluate, &mut self.layout).0;
        let reason =
            format!("{sites} of a step's products and aggregations read 8 significant bits, and sum in f32");
        self.decisions.push(Decision::approximate("bf16", reason));
        sites > 0
    }

    /// Gives the parameters as a rank holds them, and those that are sharded.
    fn reach_other_ranks(&mut self, parameters: Vec<Parameter>) -> (Vec<Parameter>, Vec<TableId>) {
        let Some(ranks) = &self.statistics.ranks else { return (parameters, Vec::new()) };
        self.prepare = distribute::halos(&self.prepare, &mut self.layout, Halo::Exact);
        self.train = distribute::halos(&self.train, &mut self.layout, self.spec.distributed.halo);
        let programs = [&mut self.train, &mut self.evaluate];
        distribute::shard_embeddings(programs, parameters, ranks.largest().nodes, &mut self.layout)
    }

    /// With tables on disk, or beside a sampler on several ranks, replaces the evaluation with its layers. None if
    /// it must be cut and cannot.
    fn cut_into_layers(&mut self, probes: &crate::Probes) -> Option<Vec<Stage>> {
        let Statistics { disk, ranks, .. } = self.statistics;
        let is_wanted = disk.is_some() || ranks.is_some() && self.spec.sampler.is_some();
        let features_on_disk = disk.as_ref().is_some_and(|disk| disk.row_bytes > 0);
        let layers =
            is_wanted.then(|| layerwise::run(&self.evaluate, probes, &mut self.layout, features_on_disk));
        let Some(layers) = layers.flatten() else {
            if ranks.is_some() {
                self.evaluate = distribute::halos(&self.evaluate, &mut self.layout, Halo::Exact);
            }
            return disk.is_none().then(Vec::new);
        };
        self.evaluate = Program::default();
        let sizes = self.stage_sizes(self.statistics.mean_batch)[2];
        let stage =
            |layer| self.stage(fuse(layer, &self.layout.catalog, &self.spec.plan).0, [sizes; 2], Vec::new());
        Some(layers.into_iter().map(stage).collect())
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

    /// The error says what several ranks cannot run.
    fn fuse(&mut self) -> Result<[Stage; 4], &'static str> {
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
        let mut stages = fused.map(|(executable, _)| {
            let at = at.next().unwrap_or_default();
            let largest = self.stage_sizes(self.statistics.largest_batch)[at];
            self.stage(executable, [sizes[at], largest], std::mem::take(&mut aggregations[at]))
        });
        if self.statistics.ranks.is_some() {
            (0..).zip(&mut stages).try_for_each(|(at, stage)| self.cut_into_legs(stage, at))?;
        } else if self.statistics.stream.is_some_and(|stream| stream.ranks > 1) {
            self.cut_into_legs(&mut stages[1], 1)?;
        }
        Ok(stages)
    }

    /// `at` is the stage's place among [`Self::stage_sizes`].
    fn cut_into_legs(&mut self, stage: &mut Stage, at: usize) -> Result<(), &'static str> {
        let sizes = self.stage_sizes(self.statistics.mean_batch)[at];
        let is_sampled = sizes.training && self.spec.neighbor().is_some();
        for (program, exchanges) in distribute::legs(&stage.executable.program, &mut self.layout, is_sampled)?
        {
            let executable = fuse(program, &self.layout.catalog, &self.spec.plan).0;
            let Stage { executable, work, largest_rows, .. } = self.stage(executable, [sizes; 2], Vec::new());
            stage.legs.push(Leg { executable: executable.clone(), work: work.clone(), exchanges });
            (stage.executable, stage.work) = (executable, work);
            stage.largest_rows.extend(largest_rows);
        }
        Ok(())
    }

    fn stage(&self, executable: Executable, [mean, largest]: [Sizes; 2], aggregations: Vec<MapId>) -> Stage {
        let sets = gnnc_ir::Needs::of([&executable], &self.layout.catalog).sets.into_iter();
        Stage {
            largest_rows: sets.map(|set| (set, largest.rows(&self.layout, set).ceil() as usize)).collect(),
            work: executable
                .kernels
                .iter()
                .map(|kernel| Work::of_kernel(kernel, &self.layout, mean))
                .collect(),
            executable: Arc::new(executable),
            aggregations,
            legs: Vec::new(),
        }
    }

    fn fit_in_memory(
        &mut self,
        stages: [&Stage; 4],
        layers: &[Stage],
        buffered: &[buffer::Buffered],
        memories: &[NodeMemory],
    ) -> Memory {
        let sizes = self.stage_sizes(self.statistics.largest_batch);
        let mut footprint =
            Footprint::of(std::array::from_fn(|at| (stages[at], sizes[at])), &self.layout, self.spec);
        if self.statistics.ranks.is_some() {
            footprint.add_pieces(layers, sizes[2], &self.layout);
        }
        // Evaluation reads a buffered parameter whole, the best is kept, and saving it takes two more copies.
        let whole_rows = buffered.iter().map(|it| self.statistics.whole.nodes * it.width).sum::<usize>();
        footprint.base.tables += 4 * 4 * whole_rows as u64;
        // Training and evaluation each have the memories, and a checkpoint takes a copy.
        let remembered = memories.iter().map(|it| (self.statistics.remembered_rows() * it.width) as u64);
        footprint.base.tables += 3 * 4 * remembered.sum::<u64>();
        let tier = self.statistics.disk.as_ref().map(|disk| {
            let layers = layers.iter().map(|layer| &*layer.executable).collect();
            Tier::new(self.spec, (self.statistics, disk), &self.layout, layers, &footprint)
        });
        let fits = |loading: &Loading| match &tier {
            Some(tier) => tier.fits(loading),
            None => self.spec.run.memory.is_none_or(|budget| footprint.with(loading).total() <= budget.0),
        };
        let mut loading_decisions = self.loading.choose(self.spec, self.statistics, fits).to_vec();
        let (disk, memory, packing) = match tier.map(|tier| tier.settle(&self.loading)) {
            Some((disk, memory, packing)) => (Some(disk), memory, packing),
            None => (
                None,
                footprint.with(&self.loading),
                Decision::new(Pass::Pack, false, "the features are in memory"),
            ),
        };
        loading_decisions.push(if self.spec.plan.allows(Pass::Pack) {
            packing
        } else {
            Decision::disabled(Pass::Pack)
        });
        self.loading.disk = disk;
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
        Op::Segment { map, .. } => {
            Some(map).filter(|&map| layout.set_role(layout.catalog[map].from).joins_neighbors())
        }
        Op::Scan { links, .. } => Some(links.write),
        _ => None,
    };
    values.into_iter().filter_map(map_of).collect()
}
