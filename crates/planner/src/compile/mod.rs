//! Runs the planner's steps in order, from lowering the model to the finished plan.

mod budget;
mod rewrites;
mod stages;
mod verify;

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::Diagnostic;
use gnnc_dsl::spec::{HaloExchange, HeadRows, Pass, Precision, Spec};
use gnnc_ir::{Op, Program, TableId};
use rustc_hash::FxHashSet;

use self::budget::over_budget;
use self::verify::{VerifyResult, node_value_from_pairs};
use crate::cost::RowCountEstimates;
use crate::head::head_of;
use crate::layout::Layout;
use crate::lower::{EvaluationOutput, ForwardPrograms, lower};
use crate::passes::{PassContext, expand};
use crate::plan::{PassDecision, Plan};
use crate::sampling::{approximations, sampled_program};
use crate::statistics::{DiskStatistics, LazyStatistics, Statistics};
use crate::{LazyParameter, LoaderSettings, Parameter, blocks, buffer, distribute, events, lazy, optimizer};

/// Past this size, a sampled run's evaluation is not arranged to keep aggregates of the features. They would
/// double the largest table, and on disk they would have to be gathered at its full width.
const MAX_HOISTED_FEATURE_BYTES: u64 = 512 << 20;

pub fn compile(
    document: &Document,
    statistics: &Statistics,
    survey: &dyn LazyStatistics,
) -> Result<Plan, Vec<Diagnostic>> {
    compile_for(EvaluationOutput::Outputs, document, statistics, survey)
}

pub fn compile_for(
    goal: EvaluationOutput,
    document: &Document,
    statistics: &Statistics,
    survey: &dyn LazyStatistics,
) -> Result<Plan, Vec<Diagnostic>> {
    compile_within(None, goal, document, statistics, survey)
}

/// The memory of a device that cannot hold the whole graph's evaluation.
#[derive(Clone, Copy, Debug)]
pub struct DeviceBudget {
    pub bytes: u64,
    /// The most edges into one node, which a piece of the graph must be able to hold.
    pub largest_degree: usize,
}

/// Like [`compile_for`], but evaluates in pieces, and sizes those and the loading of batches for a device.
/// Returns `None` if the task or the model needs the whole graph at once.
pub fn compile_in_pieces(
    device: DeviceBudget,
    goal: EvaluationOutput,
    document: &Document,
    statistics: &Statistics,
    survey: &dyn LazyStatistics,
) -> Option<Plan> {
    let (spec, mut statistics) = (&document.spec, statistics.clone());
    let crate::layout::Schema { sides: None, gaps: None, window: None, .. } = statistics.widths else {
        return None;
    };
    let trains_in_batches = spec.neighbor().is_some() || spec.train.epochs == 0;
    if !trains_in_batches || head_of(spec).rows == HeadRows::Graphs || statistics.ranks.is_some() {
        return None;
    }
    // The graph is evaluated as one on disk is, though its tables may all be in the host's memory.
    let largest_degree = device.largest_degree;
    statistics.disk.get_or_insert(DiskStatistics { largest_degree, ..DiskStatistics::default() });
    compile_within(Some(device.bytes), goal, document, &statistics, survey).ok()
}

fn compile_within(
    device_bytes: Option<u64>,
    goal: EvaluationOutput,
    document: &Document,
    statistics: &Statistics,
    survey: &dyn LazyStatistics,
) -> Result<Plan, Vec<Diagnostic>> {
    let spec = &document.spec;
    let encoded = spec.cache.quantize.is_some() || statistics.feature_entries.is_some();
    let mut layout = Layout::new(statistics.widths, encoded).with_types(statistics.types.as_ref());
    let model = lower(document, &mut layout, goal)?;
    let idle = events::idle_keys(document, &model, &layout);
    if !idle.is_empty() {
        return Err(idle);
    }
    let ForwardPrograms {
        train,
        mut evaluate,
        parameters,
        memories,
        results,
        probes: [training_probes, evaluation_probes],
    } = model;
    let splits_decoder =
        head_of(spec).rows == HeadRows::Pairs && layout.is_static() && goal == EvaluationOutput::Outputs;
    if splits_decoder && node_value_from_pairs(&evaluate, &layout).is_some() {
        return Err(vec![reads_pairs_too_early(document)]);
    }
    let (model_hops, mut prepare) = (blocks::hops(&train, &layout), Program::default());
    let (mut train, loading) =
        sampled_program(document, &train, &mut prepare, &mut layout).map_err(|error| vec![*error])?;
    if layout.is_event_stream() {
        [train, evaluate] =
            [train, evaluate].map(|program| events::on_moments(&program, &memories, &mut layout));
    }
    let (mut buffered, mut trained) =
        buffer::use_buffered_copies(document, statistics, &mut train, &parameters, &mut layout)
            .map_err(|error| vec![*error])?;
    let mut decisions = approximations(spec, statistics, &loading);
    decisions.extend(events::approximations(spec, statistics, &memories));
    let decode = Program::default();
    let mut planner = Planner {
        document,
        decode,
        spec,
        statistics,
        layout,
        prepare,
        train,
        evaluate,
        splits_decoder,
        loading,
        decisions,
        lazy: Vec::new(),
    };
    planner.verify("lowering")?;
    planner.use_touched_rows(&mut trained)?;

    let read_at_first = tables_read(&planner.train);
    planner.optimize_forward(survey)?;
    let dropped = &read_at_first - &tables_read(&planner.train);
    let (trained, sharded) = planner.reach_other_ranks(trained);
    planner.verify("distribution")?;
    let (step, mut rates) =
        optimizer::add_step(&planner.train, &trained, &dropped, &spec.train, &mut planner.layout);
    planner.train = step;
    buffer::add_moments(&mut buffered, &rates, &planner.layout);
    lazy::add_moments(&mut planner.lazy, &mut rates, &mut planner.layout);
    planner.verify("gradients")?;
    planner.require("expand_composites", expand::composites)?;
    if spec.run.precision == Precision::Bf16 && !planner.round_to_bf16()? {
        let message = "this model has no product and no wide aggregation to round";
        return Err(vec![
            Diagnostic::new(document.span_of("run.precision"), message).with_help("remove the key"),
        ]);
    }
    if spec.run.precision == Precision::Tf32 {
        let reason = "on a GPU, large products read 11 significant bits, and sum in f32";
        planner.decisions.push(PassDecision::approximate("tf32", reason));
    }
    if planner.layout.is_event_stream() {
        let absorb = events::without_scores(&planner.evaluate, &memories, &mut planner.layout);
        planner.decode = std::mem::replace(&mut planner.evaluate, absorb);
    } else if splits_decoder {
        (planner.evaluate, planner.decode) = expand::split_decoder(&planner.evaluate, &mut planner.layout);
    }
    planner.verify("split_decoder")?;
    let evaluated: Vec<_> = planner.evaluate.outputs.iter().map(|output| output.0).collect();
    let layers =
        planner.cut_into_layers(&evaluation_probes).ok_or_else(|| vec![needs_whole_graph(document)])?;
    for layer in &layers {
        planner.verify_program("layerwise", "evaluate", &layer.executable.program)?;
    }
    planner.hoist()?;
    planner.require("direct_fetches", expand::direct_fetches)?;
    let [prepare, train, evaluate, decode] = planner.fuse().map_err(|obstacle| {
        vec![Diagnostic::new(document.span_of("model"), obstacle).with_help("run it without `mpirun`")]
    })?;
    let stages = [&prepare, &train, &evaluate, &decode];
    let memory = planner.fit_in_memory(stages, &layers, &buffered, &memories, device_bytes);
    if let Some(budget) = spec.run.memory.filter(|budget| memory.total() > budget.0) {
        return Err(vec![over_budget(document, budget, memory, statistics)]);
    }
    let Planner { layout, loading, decisions, lazy, .. } = planner;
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
        lazy,
        sharded,
        decisions,
        memory,
    })
}

fn tables_read(program: &Program) -> FxHashSet<TableId> {
    let graph = &program.graph;
    graph
        .values()
        .filter_map(|it| if let Op::Table(table) = graph[it].op { Some(table) } else { None })
        .collect()
}

fn needs_whole_graph(document: &Document) -> Diagnostic {
    let key = if document.spec.cache.disk.is_some() { "cache.disk" } else { "run.memory" };
    let message = "with tables on disk the graph is evaluated in pieces, but this model sums over all of it";
    Diagnostic::new(document.span_of(key), message).with_help("give it the memory to hold the graph")
}

fn reads_pairs_too_early(document: &Document) -> Diagnostic {
    let message = "`head` or `tail` reads a value that depends on a sum over pairs, but in evaluation the nodes come first";
    Diagnostic::new(document.span_of("model"), message)
        .with_help("apply the sum after `head` and `tail`, or only under `if training:`")
}

/// The state of planning: the prepare, train, evaluate and decode programs, with the passes' inputs and decisions.
#[derive(Clone)]
struct Planner<'a> {
    document: &'a Document,
    spec: &'a Spec,
    statistics: &'a Statistics,
    layout: Layout,
    prepare: Program,
    train: Program,
    evaluate: Program,
    decode: Program,
    /// Whether the evaluation will be cut into an encoder on nodes and a decoder on pairs.
    splits_decoder: bool,
    loading: LoaderSettings,
    decisions: Vec<PassDecision>,
    lazy: Vec<LazyParameter>,
}

impl<'a> Planner<'a> {
    /// The sizes of the preparation, of a training step on `batch`, of the evaluation and of the decoding.
    fn stage_sizes(&self, batch: crate::GraphSize) -> [RowCountEstimates<'a>; 4] {
        let (statistics, hag_capacity) = (self.statistics, self.spec.plan.hag.capacity);
        let prepared = if head_of(self.spec).rows == HeadRows::Graphs { batch } else { statistics.held() };
        let stages = [
            (prepared, false),
            (batch, true),
            (statistics.evaluation, false),
            (statistics.evaluation, false),
        ];
        stages.map(|(graph, training)| RowCountEstimates { statistics, graph, training, hag_capacity })
    }

    /// The context of a pass on the training and on the evaluation program. `None` if the spec disables the pass.
    fn settings(&mut self, pass: Pass) -> Option<[PassContext<'a>; 2]> {
        let spec = self.spec;
        if !spec.plan.allows(pass) {
            self.decisions.push(PassDecision::disabled(pass));
            return None;
        }
        let [_, training, evaluation, _] = self.stage_sizes(self.statistics.mean_batch);
        let setting = |sizes, training, fixed_batch: bool| PassContext {
            spec,
            sizes,
            training,
            hoisted: fixed_batch && spec.plan.allows(Pass::Hoist),
            forced: spec.plan.forces(pass),
        };
        let is_large = spec.neighbor().is_some() && self.statistics.feature_bytes > MAX_HOISTED_FEATURE_BYTES;
        let evaluates_one_batch = head_of(spec).rows != HeadRows::Graphs && self.layout.is_static();
        Some([
            setting(training, true, spec.sampler.is_none()),
            setting(evaluation, false, evaluates_one_batch && !is_large),
        ])
    }

    /// Gives the training step only the rows that it reads of the tables in `train.lazy`.
    fn use_touched_rows(&mut self, trained: &mut [Parameter]) -> VerifyResult {
        let (spec, sizes) = (self.spec, self.stage_sizes(self.statistics.mean_batch)[1]);
        let setting = PassContext { spec, sizes, training: true, hoisted: false, forced: false };
        self.lazy =
            lazy::use_touched_rows(self.document, &mut self.train, trained, &mut self.layout, setting)?;
        self.decisions.extend(lazy::approximation(&self.lazy, &self.layout));
        self.verify("lazy_optimizer")
    }

    /// Applies a step that no spec can turn off.
    fn require(&mut self, name: &str, step: fn(&Program, &mut Layout) -> Program) -> VerifyResult {
        for program in [&mut self.prepare, &mut self.train, &mut self.evaluate] {
            *program = step(program, &mut self.layout);
        }
        self.verify(name)
    }

    /// Adds halo exchanges and shards the embeddings. Returns the parameters as a rank holds them, and the sharded
    /// tables.
    fn reach_other_ranks(&mut self, parameters: Vec<Parameter>) -> (Vec<Parameter>, Vec<TableId>) {
        let Some(ranks) = &self.statistics.ranks else { return (parameters, Vec::new()) };
        self.prepare = distribute::halos(&self.prepare, &mut self.layout, HaloExchange::Exact);
        self.train = distribute::halos(&self.train, &mut self.layout, self.spec.distributed.halo);
        let programs = [&mut self.train, &mut self.evaluate];
        distribute::shard_embeddings(programs, parameters, ranks.largest().nodes, &mut self.layout)
    }
}
