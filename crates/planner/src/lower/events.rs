//! The names and functions that read a stream's earlier events.

use gnnc_dsl::diagnostic::{Diagnostic, Span, either};
use gnnc_dsl::spec::HeadLoss;
use gnnc_ir::{Op, Reducer, Type, Value};

use super::term::{CompileTimeValue, MAX_ROW_WIDTH, Operand, Tensor};
use super::{Lowering, LoweringResult, mistake, mistake_with_help};
use crate::layout::{
    EdgeScope, HistoryOwner, HistoryShape, HopRange, InputRole, MapRole, SetRole, StreamInput, StreamMap,
    StreamSet, TokenFact, path_kinds,
};

const MAX_HISTORY: i64 = 4096;
/// The most tokens in a history. Attention costs the square of this.
const MAX_TOKENS: usize = 256;

/// Names that would leak information about events at or after the time being scored.
const OF_THE_FUTURE: [&str; 4] = ["weighted_degree", "type_degree", "pair_features", "relations"];
const CONSTANTS: [&str; 4] = ["event_width", "gap_mean", "gap_deviation", "time_unit"];

impl<'a> Lowering<'a, '_> {
    pub(super) fn require_events(&self, what: &str, span: Span) -> LoweringResult<()> {
        self.outside_scan(what, span)?;
        if self.builder.layout.is_event_stream() {
            return Ok(());
        }
        let message =
            format!("{what} needs a task on events, and this is `{}`", self.document.spec.task.name());
        mistake_with_help(span, message, "use `temporal_link_prediction` or `temporal_node_classification`")
    }

    pub(super) fn refuse_on_events(&self, name: &str, span: Span) -> LoweringResult<()> {
        if !self.builder.layout.is_event_stream() {
            return Ok(());
        }
        let message = format!("`{name}` would read events that are not earlier than the score");
        mistake_with_help(span, message, "a stream has `degree`, and `sum_in(…)` over earlier events")
    }

    /// The names for events that a message about an unknown name may suggest.
    pub(super) fn event_names(&self) -> impl Iterator<Item = &'static str> {
        let layout = &self.builder.layout;
        let inputs = StreamInput::named(EdgeScope::whole(false)).map(|input| input.describe(layout.schema).0);
        inputs.into_iter().chain(CONSTANTS).filter(|_| layout.is_event_stream())
    }

    pub(super) fn event_name(
        &mut self,
        name: &str,
        edges: EdgeScope,
        span: Span,
    ) -> LoweringResult<Option<CompileTimeValue<'a>>> {
        let widths = self.builder.layout.schema;
        if name == "time_unit" {
            return Ok(Some(CompileTimeValue::Float(widths.gaps.map_or(1.0, |gaps| gaps.unit()))));
        }
        // A link is scored against pairs that are no events, so only a classified event may read its own features.
        if name == "pair_features" && widths.gaps.is_some() && !matches!(self.head.loss, HeadLoss::Link(_)) {
            let value = self.event_input(InputRole::PairFeatures, span)?;
            return Ok(Some(CompileTimeValue::Tensor(Tensor { value, shape: vec![widths.edge_features] })));
        }
        if OF_THE_FUTURE.contains(&name) {
            self.refuse_on_events(name, span)?;
        }
        let input = StreamInput::named(edges).into_iter().find(|input| input.describe(widths).0 == name);
        let input = match input {
            Some(input) => Some(InputRole::Stream(input)),
            None if name == "edge_features" && widths.gaps.is_some() => Some(InputRole::EdgeFeatures(edges)),
            None if CONSTANTS.contains(&name) => None,
            None => return Ok(None),
        };
        self.require_events(&format!("`{name}`"), span)?;
        let Some(input) = input else {
            return Ok(widths.gaps.map(|gaps| match name {
                "gap_mean" => CompileTimeValue::Float(gaps.mean),
                "gap_deviation" => CompileTimeValue::Float(gaps.deviation),
                _ => CompileTimeValue::Int(widths.edge_features as i64),
            }));
        };
        let mut value = self.event_input(input, span)?;
        if matches!(input, InputRole::Stream(StreamInput::Node(_))) {
            value = self.builder.gather(MapRole::Stream(StreamMap::Distinct(HopRange::Whole)), value);
        }
        Ok(Some(CompileTimeValue::Tensor(Tensor { value, shape: vec![self.builder.ty(value).width] })))
    }

    fn event_input(&mut self, input: InputRole, span: Span) -> LoweringResult<Value> {
        let widths = self.builder.layout.schema;
        match if let InputRole::Stream(input) = input {
            input.describe(widths).2
        } else {
            widths.edge_features
        } {
            0 => {
                let help = "name their columns in `dataset.edges.features`, or test `event_width > 0` first";
                mistake_with_help(span, "the events have no features", help)
            }
            width if width > MAX_ROW_WIDTH => {
                mistake(span, format!("a row of {width} numbers is past the limit of {MAX_ROW_WIDTH}"))
            }
            _ => Ok(self.builder.input(input)),
        }
    }

    /// For each pair and each kind of path between its ends, the sum of `x` over the nodes on such paths.
    pub(super) fn common_neighbors(&mut self, x: &Operand, hops: &Operand) -> LoweringResult<Tensor> {
        self.require_events("`common_neighbors`", x.span)?;
        let (x, reach @ 1..=2) = (self.on_nodes(x, "common_neighbors")?, hops.int()? as usize) else {
            return mistake(hops.span, "`hops` is 1 or 2");
        };
        let (kinds, width, b) = (path_kinds(reach), x.width(), &mut self.builder);
        let own = b.narrow(x.value, HopRange::Hop(0), HopRange::Whole);
        let rows = b.gather(MapRole::Stream(StreamMap::CommonNode(reach)), own);
        let paths = b.input(InputRole::Stream(StreamInput::Paths(reach)));
        let (rows, paths) = (b.repeat(rows, kinds, width), b.repeat(paths, width, 1));
        let terms = b.mul(paths, rows);
        let value = b.segment(MapRole::Stream(StreamMap::CommonPair(reach)), Reducer::Sum, terms);
        Ok(Tensor { value, shape: vec![kinds, width] })
    }

    /// `history(…)`: a tensor with a 1 for each token.
    pub(super) fn history(&mut self, args: &[Operand]) -> LoweringResult<Tensor> {
        self.require_events("`history`", args[0].span)?;
        let of = match args[0].term {
            CompileTimeValue::Text("pair") => HistoryOwner::Pair,
            CompileTimeValue::Text("head") => HistoryOwner::Head,
            CompileTimeValue::Text("memory") => HistoryOwner::Memory,
            _ => return mistake(args[0].span, r#"a history is of "pair", "head" or "memory""#),
        };
        let (length, patch) = (args[1].int()?, args.get(2).map_or(Ok(1), Operand::int)?);
        if !(1..=MAX_HISTORY).contains(&length) || !(1..=length).contains(&patch) {
            return mistake(
                args[1].span,
                format!("a history has 1 to {MAX_HISTORY} entries, and a patch no more"),
            );
        }
        let history = HistoryShape { of, length: length as usize, patch: patch as usize };
        if history.tokens() > MAX_TOKENS {
            let message = format!("{} tokens are past the limit of {MAX_TOKENS}", history.tokens());
            return mistake_with_help(args[1].span, message, "shorten the history, or raise `patch`");
        }
        let set = self.builder.layout.set(SetRole::Stream(StreamSet::Tokens(history)));
        Ok(Tensor { value: self.builder.constant(1.0, Type::new(set, 1)), shape: vec![1] })
    }

    fn history_of(&mut self, tokens: &Operand) -> LoweringResult<HistoryShape> {
        let x = self.tensor(tokens)?;
        match self.set_of(&x) {
            SetRole::Stream(StreamSet::Tokens(history)) => Ok(history),
            _ => mistake_with_help(tokens.span, "expected a value on tokens", "`history(…)` gives one"),
        }
    }

    /// `of_events(…)`: one field of each token's event. With patches, the result has an axis for their entries.
    pub(super) fn of_events(&mut self, tokens: &Operand, field: &Operand) -> LoweringResult<Tensor> {
        let history = self.history_of(tokens)?;
        let is_asked = |named: &&(&str, TokenFact)| matches!(field.term, CompileTimeValue::Text(text) if text == named.0);
        let Some(&(_, fact)) = TokenFact::NAMED.iter().find(is_asked) else {
            let known = either(TokenFact::NAMED.iter().map(|named| format!("\"{}\"", named.0)));
            return mistake_with_help(field.span, "events have no such field", format!("use {known}"));
        };
        let value = self.event_input(InputRole::Stream(StreamInput::Token(history, fact)), field.span)?;
        let width = self.builder.ty(value).width / history.patch;
        Ok(Tensor { value, shape: if history.patch == 1 { vec![width] } else { vec![history.patch, width] } })
    }

    /// For each token, the row of `table` that `map` picks.
    pub(super) fn rows_for_tokens(
        &mut self,
        map: fn(HistoryShape) -> StreamMap,
        [table, tokens]: [&Operand; 2],
    ) -> LoweringResult<Tensor> {
        let history = self.history_of(tokens)?;
        if history.patch > 1 {
            return mistake(tokens.span, "a token of several events has no one partner");
        }
        self.look_up_nodes(table, MapRole::Stream(map(history)))
    }

    /// `to_tokens(…)`: copies a value on pairs to their histories' tokens. Pairs that share a history give their mean.
    pub(super) fn copy_to_tokens(&mut self, x: &Operand, tokens: &Operand) -> LoweringResult<Tensor> {
        let (history, x) = (self.history_of(tokens)?, self.placed(x, SetRole::Pairs, "to_tokens")?);
        let of_owners = match history.of {
            HistoryOwner::Pair => x.value,
            HistoryOwner::Head => {
                let heads = self.builder.layout.map(MapRole::Stream(StreamMap::Head));
                self.builder.mean_by(heads, x.value)
            }
            HistoryOwner::Memory => return mistake(tokens.span, "a memory's history belongs to no pair"),
        };
        Ok(x.with_value(self.builder.gather(MapRole::Stream(StreamMap::Owner(history)), of_owners)))
    }

    /// Moves a value from the rows that own a history to the rows on which a layer can use it: pairs, or
    /// nodes.
    pub(super) fn away_from_owners(&mut self, history: HistoryShape, value: Value) -> Value {
        match history.of {
            HistoryOwner::Pair => value,
            HistoryOwner::Head => self.builder.gather(MapRole::Stream(StreamMap::Head), value),
            HistoryOwner::Memory => {
                self.builder.gather(MapRole::Stream(StreamMap::Distinct(HopRange::Whole)), value)
            }
        }
    }

    /// Reports a model that sums over a batch's rows, since that would let each score see the batch's later
    /// events.
    pub(super) fn looks_ahead(&self, outputs: Value) -> Option<Diagnostic> {
        let (graph, layout) = (&self.builder.graph, &*self.builder.layout);
        let is_of_batch = |x: Value| layout.catalog[graph[x].ty.set].fixed_rows.is_none();
        let mixed = graph.downstream_of(|node| {
            matches!(node.op, Op::SumRows | Op::CountRows) && is_of_batch(node.args[0])
        });
        let mut results = self.remembered.iter().map(|it| it.1).chain([outputs]);
        (layout.is_event_stream() && results.any(|value| mixed[value.index()])).then(|| {
            let message =
                "the model sums over a batch's rows in evaluation, so a score would see later events";
            Diagnostic::new(self.document.span_of("model"), message)
                .with_help("normalise with `layer_norm` or `batch_norm`, or sum only under `if training:`")
        })
    }
}
