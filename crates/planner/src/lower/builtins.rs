//! The functions of the layer language.

use gnnc_dsl::diagnostic::Span;
use gnnc_dsl::language::Name;
use gnnc_ir::{BinaryOp, MapId, Number, Op, Reducer, Type, UnaryOp, Value};

use super::expression::finite;
use super::layer::Frame;
use super::noise::Noise;
use super::tensor::axis_of;
use super::term::{self, Operand, Tensor, Term};
use super::typed::Key;
use super::{Lowering, Outcome, mistake_with_help};
use crate::layout::{Edges, Map, Scope, Set, StreamMap, StreamSet};

/// A function of the layer language, with its name and operands.
#[derive(Clone, Copy)]
pub(super) struct Builtin {
    name: &'static str,
    /// The operands' names. One that ends in `?` is optional, and `…` stands for any number of operands.
    operands: &'static [&'static str],
    function: Function,
}

/// The operation that a built-in function performs.
#[derive(Clone, Copy, PartialEq)]
enum Function {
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
    Rows(Key),
    OverEdges(Combine),
    SoftmaxIn,
    Pool(Combine),
    AlongAxis(Combine),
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
    Noise(Noise),
    StopGradient,
    Surrogate,
    Keep,
    Arange,
    TrainRows,
    Record,
    AddLoss,
    Reuse,
    CommonNeighbors,
    History,
    OfEvents,
    OfPartner,
    OfNegative,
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
enum Combine {
    Sum,
    Mean,
    Max,
    Min,
}

const fn builtin(name: &'static str, operands: &'static [&'static str], function: Function) -> Builtin {
    Builtin { name, operands, function }
}

const BUILTINS: &[Builtin] = &[
    builtin("src", &["x"], Function::Source),
    builtin("dst", &["x"], Function::Target),
    builtin("sum_in", &["x"], Function::OverEdges(Combine::Sum)),
    builtin("mean_in", &["x"], Function::OverEdges(Combine::Mean)),
    builtin("max_in", &["x"], Function::OverEdges(Combine::Max)),
    builtin("min_in", &["x"], Function::OverEdges(Combine::Min)),
    builtin("softmax_in", &["x"], Function::SoftmaxIn),
    builtin("sum_pool", &["x"], Function::Pool(Combine::Sum)),
    builtin("mean_pool", &["x"], Function::Pool(Combine::Mean)),
    builtin("max_pool", &["x"], Function::Pool(Combine::Max)),
    builtin("to_nodes", &["x"], Function::ToNodes),
    builtin("head", &["x"], Function::Head),
    builtin("tail", &["x"], Function::Tail),
    builtin("of_node", &["table"], Function::Rows(Key::Node)),
    builtin("of_node_type", &["table"], Function::Rows(Key::NodeType)),
    builtin("of_edge_type", &["table"], Function::Rows(Key::EdgeType)),
    builtin("of_relation", &["table"], Function::Rows(Key::Relation)),
    builtin("reuse", &["x"], Function::Reuse),
    builtin("common_neighbors", &["x", "hops"], Function::CommonNeighbors),
    builtin("history", &["of", "length", "patch?"], Function::History),
    builtin("of_events", &["tokens", "field"], Function::OfEvents),
    builtin("of_partner", &["table", "tokens"], Function::OfPartner),
    builtin("of_negative", &["table", "tokens"], Function::OfNegative),
    builtin("use_snapshot", &["step", "last?"], Function::UseSnapshot),
    builtin("pairwise", &["a", "b"], Function::Pairwise),
    builtin("mix", &["weights", "x"], Function::Mix),
    builtin("export_graph", &["weights"], Function::ExportGraph),
    builtin("gradient", &["number", "x"], Function::Gradient),
    builtin("loss_gradient", &["x"], Function::LossGradient),
    builtin("implicit", &["next", "point", "steps", "tolerance"], Function::Implicit),
    builtin("sum", &["x", "axis?"], Function::AlongAxis(Combine::Sum)),
    builtin("mean", &["x", "axis?"], Function::AlongAxis(Combine::Mean)),
    builtin("max", &["x", "axis?"], Function::AlongAxis(Combine::Max)),
    builtin("min", &["x", "axis?"], Function::AlongAxis(Combine::Min)),
    builtin("softmax", &["x", "axis?"], Function::Softmax),
    builtin("log_softmax", &["x", "axis?"], Function::LogSoftmax),
    builtin("sum_rows", &["x"], Function::SumRows),
    builtin("mean_rows", &["x"], Function::MeanRows),
    builtin("count_rows", &["x"], Function::CountRows),
    builtin("abs", &["x"], Function::Unary(UnaryOp::Abs)),
    builtin("sign", &["x"], Function::Unary(UnaryOp::Sign)),
    builtin("sqrt", &["x"], Function::Unary(UnaryOp::Sqrt)),
    builtin("rsqrt", &["x"], Function::Rsqrt),
    builtin("exp", &["x"], Function::Unary(UnaryOp::Exp)),
    builtin("log", &["x"], Function::Unary(UnaryOp::Log)),
    builtin("sin", &["x"], Function::Unary(UnaryOp::Sin)),
    builtin("cos", &["x"], Function::Unary(UnaryOp::Cos)),
    builtin("erf", &["x"], Function::Unary(UnaryOp::Erf)),
    builtin("tanh", &["x"], Function::Unary(UnaryOp::Tanh)),
    builtin("sigmoid", &["x"], Function::Unary(UnaryOp::Sigmoid)),
    builtin("softplus", &["x"], Function::Unary(UnaryOp::Softplus)),
    builtin("relu", &["x"], Function::Unary(UnaryOp::Rectify(Number(0.0)))),
    builtin("leaky_relu", &["x", "slope?"], Function::LeakyRelu),
    builtin("maximum", &["a", "b"], Function::Binary(BinaryOp::Max)),
    builtin("minimum", &["a", "b"], Function::Binary(BinaryOp::Min)),
    builtin("clamp", &["x", "min", "max"], Function::Clamp),
    builtin("where", &["condition", "a", "b"], Function::Where),
    builtin("reshape", &["x", "shape"], Function::Reshape),
    builtin("flatten", &["x"], Function::Flatten),
    builtin("concat", &["…"], Function::Concat),
    builtin("transpose", &["x"], Function::Transpose),
    builtin("width", &["x", "axis?"], Function::Width),
    builtin("zeros", &["shape"], Function::Filled(0.0)),
    builtin("ones", &["shape"], Function::Filled(1.0)),
    builtin("arange", &["count"], Function::Arange),
    builtin("uniform", &["like"], Function::Noise(Noise::Uniform)),
    builtin("normal", &["like"], Function::Noise(Noise::Normal)),
    builtin("bernoulli", &["like", "p"], Function::Noise(Noise::Bernoulli)),
    builtin("stop_gradient", &["x"], Function::StopGradient),
    builtin("surrogate", &["value", "smooth"], Function::Surrogate),
    builtin("keep", &["x"], Function::Keep),
    builtin("train_rows", &["x"], Function::TrainRows),
    builtin("record", &["name", "x"], Function::Record),
    builtin("add_loss", &["x"], Function::AddLoss),
    builtin("require", &["condition", "message"], Function::Require),
];

/// Earlier names of functions. They still work, and no message suggests them.
const ALIASES: &[Builtin] = &[builtin("of_rival", &["table", "tokens"], Function::OfNegative)];

pub(super) fn find(name: &str) -> Option<Builtin> {
    BUILTINS.iter().chain(ALIASES).copied().find(|builtin| builtin.name == name)
}

pub(super) fn names<'a>() -> impl Iterator<Item = &'a str> {
    BUILTINS.iter().map(|builtin| builtin.name).chain(["update", "send"])
}

impl Builtin {
    /// Puts the operands in order, and checks that the required ones are there.
    fn arrange<'a>(
        self,
        mut args: Vec<Operand<'a>>,
        mut named: Vec<(&Name, Operand<'a>)>,
        span: Span,
    ) -> Outcome<Vec<Operand<'a>>> {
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
        builtin: Builtin,
        positional: Vec<Operand<'a>>,
        named: Vec<(&Name, Operand<'a>)>,
        span: Span,
        frame: &Frame<'a>,
    ) -> Outcome<Term<'a>> {
        let args = builtin.arrange(positional, named, span)?;
        let x = &args[0];
        let tensor = match builtin.function {
            Function::Unary(op) => return self.unary(op, x),
            Function::Binary(op) => return self.binary(op, x, &args[1], span),
            Function::Rsqrt => {
                return self.binary(BinaryOp::Pow, x, &Operand { term: Term::Float(-0.5), span }, span);
            }
            Function::LeakyRelu => {
                let slope = args.get(1).map_or(Ok(0.01), Operand::number)?;
                return self.unary(UnaryOp::Rectify(Number(slope)), x);
            }
            Function::Clamp => {
                let raised = Operand { term: self.binary(BinaryOp::Max, x, &args[1], span)?, span };
                return self.binary(BinaryOp::Min, &raised, &args[2], span);
            }
            Function::Width => {
                let x = self.tensor(x)?;
                let size =
                    args.get(1).map_or(Ok(x.width()), |axis| axis_of(&x, Some(axis)).map(|it| it.1))?;
                return Ok(Term::Int(size as i64));
            }
            Function::AddLoss => return self.add_loss(x).map(|()| Term::Nothing),
            Function::Record => return self.record(x, &args[1]).map(|()| Term::Nothing),
            Function::Require => return self.require(x, &args[1], &frame.path).map(|()| Term::Nothing),
            Function::UseSnapshot => return self.use_snapshot(&args).map(|()| Term::Nothing),
            Function::ExportGraph => return self.export_graph(x).map(|()| Term::Nothing),
            Function::Pairwise => self.pairwise(x, &args[1])?,
            Function::Mix => self.mix(x, &args[1])?,
            Function::Gradient => self.gradient(x, &args[1])?,
            Function::LossGradient => self.loss_gradient(x)?,
            Function::Implicit => self.implicit(&args)?,
            Function::Reuse => self.reuse(x, frame)?,
            Function::CommonNeighbors => self.common_neighbors(x, &args[1])?,
            Function::History => self.history(&args)?,
            Function::OfEvents => self.of_events(x, &args[1])?,
            Function::OfPartner => self.rows_for_tokens(StreamMap::Partner, [x, &args[1]])?,
            Function::OfNegative => self.rows_for_tokens(StreamMap::Rival, [x, &args[1]])?,
            Function::TrainRows => self.on_training_rows(x)?,
            Function::Arange => {
                let shape = term::shape(&[x.int()?], x.span)?;
                Tensor { value: self.builder.op(Op::Iota, &[], Type::shared(shape[0])), shape }
            }
            Function::Surrogate => {
                let [value, smooth] = self.broadcast([x, &args[1]], span)?;
                value.with_value(self.builder.surrogate(value.value, smooth.value))
            }
            Function::Keep => {
                self.outside_scan("`keep`", span)?;
                let x = self.tensor(x)?;
                x.with_value(self.builder.op(Op::Keep, &[x.value], self.builder.ty(x.value)))
            }
            Function::Where => {
                let [condition, a, b] = self.broadcast([x, &args[1], &args[2]], span)?;
                a.with_value(self.builder.select(condition.value, a.value, b.value))
            }
            Function::Rows(key) => self.look_up_rows(key, x, self.edges(frame))?,
            Function::Head | Function::Tail => {
                self.require_pairs(builtin.name, x)?;
                self.across_graph(builtin, x, Edges::whole(false))?
            }
            Function::Source
            | Function::Target
            | Function::ToNodes
            | Function::OverEdges(_)
            | Function::SoftmaxIn
            | Function::Pool(_) => self.across_graph(builtin, x, self.edges(frame))?,
            Function::SumRows | Function::MeanRows | Function::CountRows => self.over_rows(builtin, x)?,
            Function::AlongAxis(combine) => self.along_axis(combine, x, args.get(1))?,
            Function::Softmax | Function::LogSoftmax => {
                let x = self.tensor(x)?;
                let (_, times, inner) = axis_of(&x, args.get(1))?;
                let logs = self.builder.log_softmax(x.value, times, inner);
                let as_logs = builtin.function == Function::LogSoftmax;
                x.with_value(if as_logs { logs } else { self.builder.unary(UnaryOp::Exp, logs) })
            }
            Function::Reshape => self.reshape(x, &args[1])?,
            Function::Flatten => self.tensor(x)?.flat(),
            Function::Transpose => self.transpose(x)?,
            Function::Concat => match &args[..] {
                [Operand { term: Term::List(parts), span }] => {
                    let parts: Vec<_> =
                        parts.iter().map(|term| Operand { term: term.clone(), span: *span }).collect();
                    self.concat(&parts, *span)?
                }
                parts => self.concat(parts, span)?,
            },
            Function::Filled(number) => {
                let shape = term::shape(&x.sizes()?, x.span)?;
                Tensor { value: self.builder.constant(number, Type::shared(shape.iter().product())), shape }
            }
            Function::Noise(kind) => self.noise(kind, &args, span, frame)?,
            Function::StopGradient => {
                let x = self.tensor(x)?;
                x.with_value(self.builder.stop_gradient(x.value))
            }
        };
        Ok(Term::Tensor(tensor))
    }

    fn unary(&mut self, op: UnaryOp, x: &Operand) -> Outcome<Term<'a>> {
        if let Some(number) = x.term.as_number() {
            return finite(op.of(number), x.span);
        }
        let x = self.tensor(x)?;
        Ok(Term::Tensor(x.with_value(self.builder.unary(op, x.value))))
    }

    fn across_graph(&mut self, builtin: Builtin, x: &Operand, edges: Edges) -> Outcome<Tensor> {
        self.outside_scan(&format!("`{}`", builtin.name), x.span)?;
        let given = self.tensor(x)?;
        let (tokens, links) = match self.set_of(&given) {
            Set::Stream(StreamSet::Tokens(history)) => (Some(history), None),
            Set::Stream(StreamSet::Links(history)) => (None, Some(history)),
            _ => (None, None),
        };
        if matches!(builtin.function, Function::Pool(_) | Function::ToNodes) && tokens.is_none() {
            self.refuse_on_events(builtin.name, x.span)?;
        }
        let (x, map) = match builtin.function {
            Function::Source if let Some(of) = tokens => (given, Map::Stream(StreamMap::From(of))),
            Function::Target if let Some(of) = tokens => (given, Map::Stream(StreamMap::To(of))),
            Function::Pool(_) if let Some(of) = tokens => (given, Map::Stream(StreamMap::Owner(of))),
            Function::OverEdges(_) | Function::SoftmaxIn if let Some(of) = links => {
                (given, Map::Stream(StreamMap::To(of)))
            }
            Function::Source => (self.on_nodes(x, builtin.name)?, Map::Source(edges)),
            Function::Target => (self.on_nodes(x, builtin.name)?, Map::Target(edges)),
            Function::Head => (self.on_nodes(x, builtin.name)?, Map::Head(Scope::Whole)),
            Function::Tail => (self.on_nodes(x, builtin.name)?, Map::Tail(Scope::Whole)),
            Function::Pool(_) => (self.on_nodes(x, builtin.name)?, Map::GraphOf),
            Function::ToNodes => (self.placed(x, Set::Graphs, builtin.name)?, Map::GraphOf),
            _ => (self.placed(x, Set::Edges(edges), builtin.name)?, Map::Target(edges)),
        };
        let map = self.builder.layout.map(map);
        Ok(x.with_value(match builtin.function {
            Function::Pool(combine) if let Some(history) = tokens => {
                let pooled = self.segment(combine, map, x.value);
                self.away_from_owners(history, pooled)
            }
            Function::OverEdges(combine) | Function::Pool(combine) => self.segment(combine, map, x.value),
            Function::SoftmaxIn => self.builder.op(Op::Softmax(map), &[x.value], self.builder.ty(x.value)),
            _ => self.builder.gather_by(map, x.value),
        }))
    }

    fn segment(&mut self, combine: Combine, map: MapId, x: Value) -> Value {
        match combine {
            Combine::Sum => self.builder.segment_by(map, Reducer::Sum, x),
            Combine::Max => self.builder.segment_by(map, Reducer::Max, x),
            Combine::Min => self.negated(x, |lowering, x| lowering.segment(Combine::Max, map, x)),
            Combine::Mean => {
                let (sum, size) =
                    (self.builder.segment_by(map, Reducer::Sum, x), self.builder.group_size(map));
                let size = self.builder.with_number(BinaryOp::Max, size, 1.0);
                let size = self.builder.repeat(size, self.builder.ty(x).width, 1);
                self.builder.div(sum, size)
            }
        }
    }

    fn negated(&mut self, x: Value, function: impl FnOnce(&mut Self, Value) -> Value) -> Value {
        let x = self.builder.scale(x, -1.0);
        let result = function(self, x);
        self.builder.scale(result, -1.0)
    }

    /// Reduces along an axis. The axis stays, with size 1, so that the result broadcasts against the operand.
    fn along_axis(&mut self, combine: Combine, x: &Operand, axis: Option<&Operand>) -> Outcome<Tensor> {
        if let Some(Operand { term: Term::Tensor(_) | Term::Float(_), span }) = axis {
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
            Combine::Sum => reduce(self, Reducer::Sum, x.value),
            Combine::Max => reduce(self, Reducer::Max, x.value),
            Combine::Min => self.negated(x.value, |lowering, x| reduce(lowering, Reducer::Max, x)),
            Combine::Mean => {
                let sum = reduce(self, Reducer::Sum, x.value);
                self.builder.with_number(BinaryOp::Div, sum, times as f64)
            }
        };
        Ok(x.with_axis(value, axis, 1))
    }

    fn over_rows(&mut self, builtin: Builtin, x: &Operand) -> Outcome<Tensor> {
        self.outside_scan(&format!("`{}`", builtin.name), x.span)?;
        let x = self.tensor(x)?;
        let (sum, count) =
            (self.builder.sum_rows(x.value), self.builder.op(Op::CountRows, &[x.value], Type::shared(1)));
        Ok(match builtin.function {
            Function::CountRows => Tensor { value: count, shape: vec![1] },
            Function::SumRows => x.with_value(sum),
            _ => {
                let count = self.builder.with_number(BinaryOp::Max, count, 1.0);
                let count = self.builder.repeat(count, x.width(), 1);
                x.with_value(self.builder.div(sum, count))
            }
        })
    }

    fn add_loss(&mut self, term: &Operand) -> Outcome<()> {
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
