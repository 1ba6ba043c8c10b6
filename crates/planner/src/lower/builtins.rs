//! The functions of the layer language.

use gnnc_dsl::diagnostic::Span;
use gnnc_dsl::language::Identifier;
use gnnc_ir::{BinaryOp, HashableFloat, MapId, Op, Reducer, Type, UnaryOp, Value};

use super::expression::finite;
use super::layer::LayerScope;
use super::noise::NoiseDistribution;
use super::tensor::axis_of;
use super::term::{self, CompileTimeValue, Operand, Tensor};
use super::typed::EmbeddingKey;
use super::{Lowering, LoweringResult, mistake_with_help};
use crate::layout::{EdgeScope, HopRange, MapRole, SetRole, StreamMap, StreamSet};

/// A function of the layer language, with its name and operands.
#[derive(Clone, Copy)]
pub(super) struct BuiltinFunction {
    name: &'static str,
    /// The operands' names. One that ends in `?` is optional, and `…` stands for any number of operands.
    operands: &'static [&'static str],
    function: BuiltinOp,
}

/// The operation that a built-in function performs.
#[derive(Clone, Copy, PartialEq)]
enum BuiltinOp {
    Unary(UnaryOp),
    Binary(BinaryOp),
    Rsqrt,
    LeakyRelu,
    Clamp,
    Where,
    Source,
    Target,
    ToNodes,
    Head,
    Tail,
    Rows(EmbeddingKey),
    OverEdges(BuiltinReduction),
    SoftmaxIn,
    Pool(BuiltinReduction),
    AlongAxis(BuiltinReduction),
    Softmax,
    LogSoftmax,
    SumRows,
    MeanRows,
    CountRows,
    Reshape,
    Flatten,
    Concat,
    Transpose,
    Width,
    Filled(f64),
    Noise(NoiseDistribution),
    StopGradient,
    Surrogate,
    Keep,
    Arange,
    TrainRows,
    Record,
    AddLoss,
    ByType,
    ByRelation,
    IsType,
    IsRelation,
    Reuse,
    CommonNeighbors,
    History,
    OfEvents,
    OfPartner,
    OfNegative,
    ToTokens,
    UseSnapshot,
    Pairwise,
    Mix,
    ExportGraph,
    Gradient,
    LossGradient,
    Implicit,
    Require,
}

/// How a built-in function reduces several numbers to one.
#[derive(Clone, Copy, PartialEq)]
enum BuiltinReduction {
    Sum,
    Mean,
    Max,
    Min,
}

const fn builtin(
    name: &'static str,
    operands: &'static [&'static str],
    function: BuiltinOp,
) -> BuiltinFunction {
    BuiltinFunction { name, operands, function }
}

const BUILTINS: &[BuiltinFunction] = &[
    builtin("src", &["x"], BuiltinOp::Source),
    builtin("dst", &["x"], BuiltinOp::Target),
    builtin("sum_in", &["x"], BuiltinOp::OverEdges(BuiltinReduction::Sum)),
    builtin("mean_in", &["x"], BuiltinOp::OverEdges(BuiltinReduction::Mean)),
    builtin("max_in", &["x"], BuiltinOp::OverEdges(BuiltinReduction::Max)),
    builtin("min_in", &["x"], BuiltinOp::OverEdges(BuiltinReduction::Min)),
    builtin("softmax_in", &["x"], BuiltinOp::SoftmaxIn),
    builtin("sum_pool", &["x"], BuiltinOp::Pool(BuiltinReduction::Sum)),
    builtin("mean_pool", &["x"], BuiltinOp::Pool(BuiltinReduction::Mean)),
    builtin("max_pool", &["x"], BuiltinOp::Pool(BuiltinReduction::Max)),
    builtin("to_nodes", &["x"], BuiltinOp::ToNodes),
    builtin("head", &["x"], BuiltinOp::Head),
    builtin("tail", &["x"], BuiltinOp::Tail),
    builtin("of_node", &["table"], BuiltinOp::Rows(EmbeddingKey::Node)),
    builtin("of_node_type", &["table"], BuiltinOp::Rows(EmbeddingKey::NodeType)),
    builtin("of_edge_type", &["table"], BuiltinOp::Rows(EmbeddingKey::EdgeType)),
    builtin("of_relation", &["table"], BuiltinOp::Rows(EmbeddingKey::Relation)),
    builtin("by_type", &["f", "x"], BuiltinOp::ByType),
    builtin("by_relation", &["f", "x"], BuiltinOp::ByRelation),
    builtin("is_type", &["name"], BuiltinOp::IsType),
    builtin("is_relation", &["name"], BuiltinOp::IsRelation),
    builtin("reuse", &["x"], BuiltinOp::Reuse),
    builtin("common_neighbors", &["x", "hops"], BuiltinOp::CommonNeighbors),
    builtin("history", &["of", "length", "patch?"], BuiltinOp::History),
    builtin("of_events", &["tokens", "field"], BuiltinOp::OfEvents),
    builtin("of_partner", &["table", "tokens"], BuiltinOp::OfPartner),
    builtin("of_negative", &["table", "tokens"], BuiltinOp::OfNegative),
    builtin("to_tokens", &["x", "tokens"], BuiltinOp::ToTokens),
    builtin("use_snapshot", &["step", "last?"], BuiltinOp::UseSnapshot),
    builtin("pairwise", &["a", "b"], BuiltinOp::Pairwise),
    builtin("mix", &["weights", "x"], BuiltinOp::Mix),
    builtin("export_graph", &["weights"], BuiltinOp::ExportGraph),
    builtin("gradient", &["number", "x"], BuiltinOp::Gradient),
    builtin("loss_gradient", &["x"], BuiltinOp::LossGradient),
    builtin("implicit", &["next", "point", "steps", "tolerance"], BuiltinOp::Implicit),
    builtin("sum", &["x", "axis?"], BuiltinOp::AlongAxis(BuiltinReduction::Sum)),
    builtin("mean", &["x", "axis?"], BuiltinOp::AlongAxis(BuiltinReduction::Mean)),
    builtin("max", &["x", "axis?"], BuiltinOp::AlongAxis(BuiltinReduction::Max)),
    builtin("min", &["x", "axis?"], BuiltinOp::AlongAxis(BuiltinReduction::Min)),
    builtin("softmax", &["x", "axis?"], BuiltinOp::Softmax),
    builtin("log_softmax", &["x", "axis?"], BuiltinOp::LogSoftmax),
    builtin("sum_rows", &["x"], BuiltinOp::SumRows),
    builtin("mean_rows", &["x"], BuiltinOp::MeanRows),
    builtin("count_rows", &["x"], BuiltinOp::CountRows),
    builtin("abs", &["x"], BuiltinOp::Unary(UnaryOp::Abs)),
    builtin("sign", &["x"], BuiltinOp::Unary(UnaryOp::Sign)),
    builtin("sqrt", &["x"], BuiltinOp::Unary(UnaryOp::Sqrt)),
    builtin("rsqrt", &["x"], BuiltinOp::Rsqrt),
    builtin("exp", &["x"], BuiltinOp::Unary(UnaryOp::Exp)),
    builtin("log", &["x"], BuiltinOp::Unary(UnaryOp::Log)),
    builtin("sin", &["x"], BuiltinOp::Unary(UnaryOp::Sin)),
    builtin("cos", &["x"], BuiltinOp::Unary(UnaryOp::Cos)),
    builtin("erf", &["x"], BuiltinOp::Unary(UnaryOp::Erf)),
    builtin("tanh", &["x"], BuiltinOp::Unary(UnaryOp::Tanh)),
    builtin("sigmoid", &["x"], BuiltinOp::Unary(UnaryOp::Sigmoid)),
    builtin("softplus", &["x"], BuiltinOp::Unary(UnaryOp::Softplus)),
    builtin("relu", &["x"], BuiltinOp::Unary(UnaryOp::Rectify(HashableFloat(0.0)))),
    builtin("leaky_relu", &["x", "slope?"], BuiltinOp::LeakyRelu),
    builtin("maximum", &["a", "b"], BuiltinOp::Binary(BinaryOp::Max)),
    builtin("minimum", &["a", "b"], BuiltinOp::Binary(BinaryOp::Min)),
    builtin("clamp", &["x", "min", "max"], BuiltinOp::Clamp),
    builtin("where", &["condition", "a", "b"], BuiltinOp::Where),
    builtin("reshape", &["x", "shape"], BuiltinOp::Reshape),
    builtin("flatten", &["x"], BuiltinOp::Flatten),
    builtin("concat", &["…"], BuiltinOp::Concat),
    builtin("transpose", &["x"], BuiltinOp::Transpose),
    builtin("width", &["x", "axis?"], BuiltinOp::Width),
    builtin("zeros", &["shape"], BuiltinOp::Filled(0.0)),
    builtin("ones", &["shape"], BuiltinOp::Filled(1.0)),
    builtin("arange", &["count"], BuiltinOp::Arange),
    builtin("uniform", &["like"], BuiltinOp::Noise(NoiseDistribution::Uniform)),
    builtin("normal", &["like"], BuiltinOp::Noise(NoiseDistribution::Normal)),
    builtin("bernoulli", &["like", "p"], BuiltinOp::Noise(NoiseDistribution::Bernoulli)),
    builtin("stop_gradient", &["x"], BuiltinOp::StopGradient),
    builtin("surrogate", &["value", "smooth"], BuiltinOp::Surrogate),
    builtin("keep", &["x"], BuiltinOp::Keep),
    builtin("train_rows", &["x"], BuiltinOp::TrainRows),
    builtin("record", &["name", "x"], BuiltinOp::Record),
    builtin("add_loss", &["x"], BuiltinOp::AddLoss),
    builtin("require", &["condition", "message"], BuiltinOp::Require),
];

/// Earlier names of functions. They still work, and no message suggests them.
const ALIASES: &[BuiltinFunction] = &[builtin("of_rival", &["table", "tokens"], BuiltinOp::OfNegative)];

pub(super) fn find(name: &str) -> Option<BuiltinFunction> {
    BUILTINS.iter().chain(ALIASES).copied().find(|builtin| builtin.name == name)
}

pub(super) fn names<'a>() -> impl Iterator<Item = &'a str> {
    BUILTINS.iter().map(|builtin| builtin.name).chain(["update", "send"])
}

impl BuiltinFunction {
    /// Puts the operands in order, and checks that the required ones are there.
    fn arrange<'a>(
        self,
        mut args: Vec<Operand<'a>>,
        mut named: Vec<(&Identifier, Operand<'a>)>,
        span: Span,
    ) -> LoweringResult<Vec<Operand<'a>>> {
        for operand in self.operands.iter().skip(args.len()) {
            let Some(at) = named.iter().position(|(name, _)| name.text == operand.trim_end_matches('?'))
            else {
                break;
            };
            args.push(named.remove(at).1);
        }
        let required = self.operands.iter().filter(|operand| !operand.ends_with('?')).count();
        let too_many = args.len() > self.operands.len() && self.operands != ["…"];
        if args.len() < required || too_many || !named.is_empty() {
            let (name, span) = (self.name, named.first().map_or(span, |(name, _)| name.span));
            let usage = format!("it is called as `{name}({})`", self.operands.join(", "));
            return mistake_with_help(span, format!("wrong operands for `{name}`"), usage);
        }
        Ok(args)
    }
}

impl<'a> Lowering<'a, '_> {
    pub(super) fn call_builtin(
        &mut self,
        builtin: BuiltinFunction,
        positional: Vec<Operand<'a>>,
        named: Vec<(&Identifier, Operand<'a>)>,
        span: Span,
        frame: &LayerScope<'a>,
    ) -> LoweringResult<CompileTimeValue<'a>> {
        let args = builtin.arrange(positional, named, span)?;
        let x = &args[0];
        let tensor = match builtin.function {
            BuiltinOp::Unary(op) => return self.unary(op, x),
            BuiltinOp::Binary(op) => return self.binary(op, x, &args[1], span),
            BuiltinOp::Rsqrt => {
                return self.binary(
                    BinaryOp::Pow,
                    x,
                    &Operand { term: CompileTimeValue::Float(-0.5), span },
                    span,
                );
            }
            BuiltinOp::LeakyRelu => {
                let slope = args.get(1).map_or(Ok(0.01), Operand::number)?;
                return self.unary(UnaryOp::Rectify(HashableFloat(slope)), x);
            }
            BuiltinOp::Clamp => {
                let raised = Operand { term: self.binary(BinaryOp::Max, x, &args[1], span)?, span };
                return self.binary(BinaryOp::Min, &raised, &args[2], span);
            }
            BuiltinOp::Width => {
                let x = self.tensor(x)?;
                let size =
                    args.get(1).map_or(Ok(x.width()), |axis| axis_of(&x, Some(axis)).map(|it| it.1))?;
                return Ok(CompileTimeValue::Int(size as i64));
            }
            BuiltinOp::IsType => return self.is_type(x).map(CompileTimeValue::Bool),
            BuiltinOp::IsRelation => return self.is_relation(x).map(CompileTimeValue::Bool),
            BuiltinOp::AddLoss => return self.add_loss(x).map(|()| CompileTimeValue::Nothing),
            BuiltinOp::Record => return self.record(x, &args[1]).map(|()| CompileTimeValue::Nothing),
            BuiltinOp::Require => {
                return self.require(x, &args[1], &frame.path).map(|()| CompileTimeValue::Nothing);
            }
            BuiltinOp::UseSnapshot => return self.use_snapshot(&args).map(|()| CompileTimeValue::Nothing),
            BuiltinOp::ExportGraph => return self.export_graph(x).map(|()| CompileTimeValue::Nothing),
            BuiltinOp::Pairwise => self.pairwise(x, &args[1])?,
            BuiltinOp::Mix => self.mix(x, &args[1])?,
            BuiltinOp::Gradient => self.gradient(x, &args[1])?,
            BuiltinOp::LossGradient => self.loss_gradient(x)?,
            BuiltinOp::Implicit => self.implicit(&args)?,
            BuiltinOp::ByType => self.by_type(x, &args[1])?,
            BuiltinOp::ByRelation => self.by_relation(x, &args[1])?,
            BuiltinOp::Reuse => self.reuse(x, frame)?,
            BuiltinOp::CommonNeighbors => self.common_neighbors(x, &args[1])?,
            BuiltinOp::History => self.history(&args)?,
            BuiltinOp::OfEvents => self.of_events(x, &args[1])?,
            BuiltinOp::OfPartner => self.rows_for_tokens(StreamMap::Partner, [x, &args[1]])?,
            BuiltinOp::OfNegative => self.rows_for_tokens(StreamMap::Rival, [x, &args[1]])?,
            BuiltinOp::ToTokens => self.copy_to_tokens(x, &args[1])?,
            BuiltinOp::TrainRows => self.on_training_rows(x)?,
            BuiltinOp::Arange => {
                let shape = term::shape(&[x.int()?], x.span)?;
                Tensor { value: self.builder.op(Op::Iota, &[], Type::shared(shape[0])), shape }
            }
            BuiltinOp::Surrogate => {
                let [value, smooth] = self.broadcast([x, &args[1]], span)?;
                value.with_value(self.builder.surrogate(value.value, smooth.value))
            }
            BuiltinOp::Keep => {
                self.outside_scan("`keep`", span)?;
                let x = self.tensor(x)?;
                x.with_value(self.builder.op(Op::Keep, &[x.value], self.builder.ty(x.value)))
            }
            BuiltinOp::Where => {
                let [condition, a, b] = self.broadcast([x, &args[1], &args[2]], span)?;
                a.with_value(self.builder.select(condition.value, a.value, b.value))
            }
            BuiltinOp::Rows(key) => self.look_up_rows(key, x, self.edges(frame))?,
            BuiltinOp::Head | BuiltinOp::Tail => {
                self.require_pairs(builtin.name, x)?;
                self.across_graph(builtin, x, EdgeScope::whole(false))?
            }
            BuiltinOp::Source
            | BuiltinOp::Target
            | BuiltinOp::ToNodes
            | BuiltinOp::OverEdges(_)
            | BuiltinOp::SoftmaxIn
            | BuiltinOp::Pool(_) => self.across_graph(builtin, x, self.edges(frame))?,
            BuiltinOp::SumRows | BuiltinOp::MeanRows | BuiltinOp::CountRows => self.over_rows(builtin, x)?,
            BuiltinOp::AlongAxis(combine) => self.along_axis(combine, x, args.get(1))?,
            BuiltinOp::Softmax | BuiltinOp::LogSoftmax => {
                let x = self.tensor(x)?;
                let (_, times, inner) = axis_of(&x, args.get(1))?;
                let logs = self.builder.log_softmax(x.value, times, inner);
                let as_logs = builtin.function == BuiltinOp::LogSoftmax;
                x.with_value(if as_logs { logs } else { self.builder.unary(UnaryOp::Exp, logs) })
            }
            BuiltinOp::Reshape => self.reshape(x, &args[1])?,
            BuiltinOp::Flatten => self.tensor(x)?.flat(),
            BuiltinOp::Transpose => self.transpose(x)?,
            BuiltinOp::Concat => match &args[..] {
                [Operand { term: CompileTimeValue::List(parts), span }] => {
                    let parts: Vec<_> =
                        parts.iter().map(|term| Operand { term: term.clone(), span: *span }).collect();
                    self.concat(&parts, *span)?
                }
                parts => self.concat(parts, span)?,
            },
            BuiltinOp::Filled(number) => {
                let shape = term::shape(&x.sizes()?, x.span)?;
                Tensor { value: self.builder.constant(number, Type::shared(shape.iter().product())), shape }
            }
            BuiltinOp::Noise(kind) => self.noise(kind, &args, span, frame)?,
            BuiltinOp::StopGradient => {
                let x = self.tensor(x)?;
                x.with_value(self.builder.stop_gradient(x.value))
            }
        };
        Ok(CompileTimeValue::Tensor(tensor))
    }

    fn unary(&mut self, op: UnaryOp, x: &Operand) -> LoweringResult<CompileTimeValue<'a>> {
        if let Some(number) = x.term.as_number() {
            return finite(op.of(number), x.span);
        }
        let x = self.tensor(x)?;
        Ok(CompileTimeValue::Tensor(x.with_value(self.builder.unary(op, x.value))))
    }

    fn across_graph(
        &mut self,
        builtin: BuiltinFunction,
        x: &Operand,
        edges: EdgeScope,
    ) -> LoweringResult<Tensor> {
        self.outside_scan(&format!("`{}`", builtin.name), x.span)?;
        let given = self.tensor(x)?;
        let (tokens, links) = match self.set_of(&given) {
            SetRole::Stream(StreamSet::Tokens(history)) => (Some(history), None),
            SetRole::Stream(StreamSet::Links(history)) => (None, Some(history)),
            _ => (None, None),
        };
        if matches!(builtin.function, BuiltinOp::Pool(_) | BuiltinOp::ToNodes) && tokens.is_none() {
            self.refuse_on_events(builtin.name, x.span)?;
        }
        let (x, map) = match builtin.function {
            BuiltinOp::Source if let Some(of) = tokens => (given, MapRole::Stream(StreamMap::From(of))),
            BuiltinOp::Target if let Some(of) = tokens => (given, MapRole::Stream(StreamMap::To(of))),
            BuiltinOp::Pool(_) if let Some(of) = tokens => (given, MapRole::Stream(StreamMap::Owner(of))),
            BuiltinOp::OverEdges(_) | BuiltinOp::SoftmaxIn if let Some(of) = links => {
                (given, MapRole::Stream(StreamMap::To(of)))
            }
            BuiltinOp::Source => (self.on_nodes(x, builtin.name)?, MapRole::Source(edges)),
            BuiltinOp::Target => (self.on_nodes(x, builtin.name)?, MapRole::Target(edges)),
            BuiltinOp::Head => (self.on_nodes(x, builtin.name)?, MapRole::Head(HopRange::Whole)),
            BuiltinOp::Tail => (self.on_nodes(x, builtin.name)?, MapRole::Tail(HopRange::Whole)),
            BuiltinOp::Pool(_) => (self.on_nodes(x, builtin.name)?, MapRole::GraphOf),
            BuiltinOp::ToNodes => (self.placed(x, SetRole::Graphs, builtin.name)?, MapRole::GraphOf),
            _ => (self.placed(x, SetRole::Edges(edges), builtin.name)?, MapRole::Target(edges)),
        };
        let map = self.builder.layout.map(map);
        Ok(x.with_value(match builtin.function {
            BuiltinOp::Pool(combine) if let Some(history) = tokens => {
                let pooled = self.segment(combine, map, x.value);
                self.away_from_owners(history, pooled)
            }
            BuiltinOp::OverEdges(combine) | BuiltinOp::Pool(combine) => self.segment(combine, map, x.value),
            BuiltinOp::SoftmaxIn => self.builder.op(Op::Softmax(map), &[x.value], self.builder.ty(x.value)),
            _ => self.builder.gather_by(map, x.value),
        }))
    }

    fn segment(&mut self, combine: BuiltinReduction, map: MapId, x: Value) -> Value {
        match combine {
            BuiltinReduction::Sum => self.builder.segment_by(map, Reducer::Sum, x),
            BuiltinReduction::Max => self.builder.segment_by(map, Reducer::Max, x),
            BuiltinReduction::Min => {
                self.negated(x, |lowering, x| lowering.segment(BuiltinReduction::Max, map, x))
            }
            BuiltinReduction::Mean => self.builder.mean_by(map, x),
        }
    }

    fn negated(&mut self, x: Value, function: impl FnOnce(&mut Self, Value) -> Value) -> Value {
        let x = self.builder.scale(x, -1.0);
        let result = function(self, x);
        self.builder.scale(result, -1.0)
    }

    /// Reduces along an axis. The axis stays, with size 1, so that the result broadcasts against the operand.
    fn along_axis(
        &mut self,
        combine: BuiltinReduction,
        x: &Operand,
        axis: Option<&Operand>,
    ) -> LoweringResult<Tensor> {
        if let Some(Operand { term: CompileTimeValue::Tensor(_) | CompileTimeValue::Float(_), span }) = axis {
            return mistake_with_help(
                *span,
                "expected an axis",
                "`maximum(a, b)` and `minimum(a, b)` compare two values",
            );
        }
        let x = self.tensor(x)?;
        let (axis, times, inner) = axis_of(&x, axis)?;
        let reduce = |lowering: &mut Self, reducer, x| lowering.builder.reduce(reducer, x, times, inner);
        let value = match combine {
            BuiltinReduction::Sum => reduce(self, Reducer::Sum, x.value),
            BuiltinReduction::Max => reduce(self, Reducer::Max, x.value),
            BuiltinReduction::Min => self.negated(x.value, |lowering, x| reduce(lowering, Reducer::Max, x)),
            BuiltinReduction::Mean => {
                let sum = reduce(self, Reducer::Sum, x.value);
                self.builder.with_number(BinaryOp::Div, sum, times as f64)
            }
        };
        Ok(x.with_axis(value, axis, 1))
    }

    fn over_rows(&mut self, builtin: BuiltinFunction, x: &Operand) -> LoweringResult<Tensor> {
        self.outside_scan(&format!("`{}`", builtin.name), x.span)?;
        let x = self.tensor(x)?;
        let own = self.within_focus(x.value);
        let sum = self.builder.sum_rows(own);
        let count = if self.is_masked_by_focus(x.value) {
            // The ones are made from `x`, so that a sampler counts the rows of the hop that it sums.
            let column = self.builder.slice(x.value, x.width(), 0, 1);
            let one = self.builder.constant(1.0, self.builder.ty(column));
            let ones = self.builder.select(column, one, one);
            let own = self.within_focus(ones);
            self.builder.sum_rows(own)
        } else {
            self.builder.op(Op::CountRows, &[x.value], Type::shared(1))
        };
        Ok(match builtin.function {
            BuiltinOp::CountRows => Tensor { value: count, shape: vec![1] },
            BuiltinOp::SumRows => x.with_value(sum),
            _ => {
                let count = self.builder.with_number(BinaryOp::Max, count, 1.0);
                let count = self.builder.repeat(count, x.width(), 1);
                x.with_value(self.builder.div(sum, count))
            }
        })
    }

    fn add_loss(&mut self, term: &Operand) -> LoweringResult<()> {
        self.outside_scan("`add_loss`", term.span)?;
        let x = self.tensor(term)?;
        if self.builder.ty(x.value) != Type::shared(1) {
            let message = format!("a loss is one number, but this is {}", self.describe(&term.term));
            return mistake_with_help(term.span, message, "reduce it, as in `mean_rows(sum(flatten(x)))`");
        }
        let term = self.if_taken(x.value);
        self.extra_losses.push(term);
        Ok(())
    }
}
