//! The task's loss, as operators on the model's outputs.

use gnnc_dsl::Document;
use gnnc_dsl::spec::{ClassLoss, Classification, LinkLoss, Objective, RegressionLoss};
use gnnc_ir::{BinaryOp, Op, Reducer, Type, UnaryOp, Value};

use super::{Outcome, mistake_with_help};
use crate::builder::Builder;
use crate::layout::{Input, Map, WindowInput};

/// One number for each row. The loss is the sum of `weighted` over the sum of `weights`.
pub(super) struct RowLosses {
    pub weighted: Value,
    pub weights: Value,
}

impl RowLosses {
    pub fn mean(self, builder: &mut Builder) -> Value {
        let total = builder.sum_rows(self.weighted);
        let weight = match builder.as_constant(self.weights) {
            Some(_) => builder.op(Op::RowCount(builder.ty(self.weights).set), &[], Type::shared(1)),
            None => builder.sum_rows(self.weights),
        };
        // A batch may hold only classes of weight 0.
        let weight = builder.with_number(BinaryOp::Max, weight, 1e-12);
        builder.div(total, weight)
    }
}

pub(super) fn of_rows(
    builder: &mut Builder,
    document: &Document,
    outputs: Value,
    training: bool,
) -> Outcome<RowLosses> {
    let rows = builder.layout.set_role(builder.ty(outputs).set);
    let labels = builder.input(Input::Labels(rows));
    match document.spec.task.objective() {
        Objective::Links(task) if training => Ok(links(builder, task.loss, outputs, labels)),
        Objective::Events(task) if training => Ok(links(builder, task.loss, outputs, labels)),
        Objective::NextLinks(task) if training => Ok(links(builder, task.loss, outputs, labels)),
        Objective::Readings(task) => {
            let losses = regression(builder, task.loss, outputs, labels);
            Ok(where_labelled(builder, losses))
        }
        Objective::NextGraphs(task) => {
            let losses = weighted_cross_entropy(builder, task.link_weight, outputs, labels);
            Ok(where_labelled(builder, losses))
        }
        // Evaluation scores each pair by itself.
        Objective::Links(_) | Objective::Events(_) | Objective::NextLinks(_) => {
            Ok(classification(builder, &Classification::default(), outputs, labels))
        }
        // Its loss is of no one row, and costs too much to take again.
        Objective::Matches(_) => {
            let zeros = builder.constant(0.0, builder.ty(labels));
            Ok(RowLosses { weighted: zeros, weights: zeros })
        }
        Objective::Numbers(task) => {
            let losses = regression(builder, task.loss, outputs, labels);
            Ok(mean_of_columns(builder, losses))
        }
        Objective::Classes(task) => {
            if task.loss == Some(ClassLoss::CrossEntropy) && !builder.layout.widths.single_class {
                let span = document.span_of(&format!("task.{}.loss", document.spec.task.name()));
                let message = "`cross_entropy` needs one class for each row, but the labels are multi-label";
                return mistake_with_help(span, message, "use `binary_cross_entropy` or `focal`");
            }
            let losses = classification(builder, task, outputs, labels);
            if !document.spec.task.on_steps() {
                return Ok(losses);
            }
            let labelled = builder.input(Input::Window(WindowInput::Labelled));
            Ok(RowLosses {
                weighted: builder.mul(losses.weighted, labelled),
                weights: builder.mul(losses.weights, labelled),
            })
        }
    }
}

/// The cells of a window that have a truth count alike, and the others not at all.
fn where_labelled(b: &mut Builder, losses: Value) -> RowLosses {
    let labelled = b.input(Input::Window(WindowInput::Labelled));
    let counted = b.mul(losses, labelled);
    RowLosses { weighted: b.row_sum(counted), weights: b.row_sum(labelled) }
}

/// With one softplus, as there is a cell for every pair of nodes.
fn weighted_cross_entropy(b: &mut Builder, link_weight: f64, logits: Value, is_link: Value) -> Value {
    let (if_absent, of_links) = (b.unary(UnaryOp::Softplus, logits), b.mul(is_link, logits));
    let losses = b.sub(if_absent, of_links);
    if link_weight == 1.0 {
        return losses;
    }
    let extra = b.scale(is_link, link_weight - 1.0);
    let weights = b.with_number(BinaryOp::Add, extra, 1.0);
    b.mul(weights, losses)
}

/// The loss of each group, which is a link and its negatives.
fn links(b: &mut Builder, loss: LinkLoss, scores: Value, is_link: Value) -> RowLosses {
    let group = b.layout.map(Map::Group);
    let of_link = |b: &mut Builder, x| {
        let own = b.mul(is_link, x);
        b.segment_by(group, Reducer::Sum, own)
    };
    let mean_of_negatives = |b: &mut Builder, x| {
        let is_negative = b.number_with(BinaryOp::Sub, 1.0, is_link);
        let (terms, size) = (b.mul(is_negative, x), b.group_size(group));
        let (sum, negatives) =
            (b.segment_by(group, Reducer::Sum, terms), b.with_number(BinaryOp::Sub, size, 1.0));
        let negatives = b.with_number(BinaryOp::Max, negatives, 1.0);
        b.div(sum, negatives)
    };
    let weighted = match loss {
        LinkLoss::BinaryCrossEntropy => {
            let (score, if_absent) = (of_link(b, scores), b.unary(UnaryOp::Softplus, scores));
            let negated = b.scale(score, -1.0);
            let (present, absent) = (b.unary(UnaryOp::Softplus, negated), mean_of_negatives(b, if_absent));
            b.plus(present, absent)
        }
        LinkLoss::CrossEntropy => {
            let frozen = b.stop_gradient(scores);
            let peak = b.segment_by(group, Reducer::Max, frozen);
            let peak = b.gather_by(group, peak);
            let shifted = b.sub(scores, peak);
            let powers = b.unary(UnaryOp::Exp, shifted);
            let total = b.segment_by(group, Reducer::Sum, powers);
            let (log_total, score) = (b.unary(UnaryOp::Log, total), of_link(b, shifted));
            b.sub(log_total, score)
        }
        LinkLoss::Margin => {
            let score = of_link(b, scores);
            let score = b.gather_by(group, score);
            let lead = b.sub(score, scores);
            let shortfall = b.number_with(BinaryOp::Sub, 1.0, lead);
            let hinge = b.with_number(BinaryOp::Max, shortfall, 0.0);
            mean_of_negatives(b, hinge)
        }
    };
    RowLosses { weighted, weights: b.constant(1.0, b.ty(weighted)) }
}

fn regression(builder: &mut Builder, loss: RegressionLoss, outputs: Value, targets: Value) -> Value {
    let error = builder.sub(outputs, targets);
    let size = builder.unary(UnaryOp::Abs, error);
    match loss {
        RegressionLoss::Mse => builder.mul(error, error),
        RegressionLoss::Mae => size,
        RegressionLoss::Huber => {
            let near = builder.with_number(BinaryOp::Min, size, 1.0);
            let half = builder.scale(near, 0.5);
            let rest = builder.sub(size, half);
            builder.mul(near, rest)
        }
    }
}

fn classification(builder: &mut Builder, task: &Classification, logits: Value, labels: Value) -> RowLosses {
    let (ty, single_class) = (builder.ty(logits), builder.layout.widths.single_class);
    let hard = if single_class {
        let (columns, class) = (builder.op(Op::Iota, &[], ty), builder.repeat(labels, ty.width, 1));
        builder.binary(BinaryOp::Equal, columns, class)
    } else {
        labels
    };
    let class_weights = match task.class_weights {
        Some(_) => {
            let weights = builder.input(Input::ClassWeights);
            builder.spread(weights, ty.set)
        }
        None => builder.constant(1.0, ty),
    };
    let by_softmax = single_class && task.loss != Some(ClassLoss::BinaryCrossEntropy);
    let outcomes = if by_softmax { ty.width as f64 } else { 2.0 };
    let kept = builder.scale(hard, 1.0 - task.label_smoothing);
    let targets = builder.with_number(BinaryOp::Add, kept, task.label_smoothing / outcomes);
    let weighted_targets = builder.mul(targets, class_weights);
    // The negative log of a chance, played down by (1 - chance)² when focal.
    let surprise = |builder: &mut Builder, log_chance: Value, target: Value| {
        let plain = builder.mul(target, log_chance);
        if task.loss != Some(ClassLoss::Focal) {
            return plain;
        }
        let chance = builder.unary(UnaryOp::Exp, log_chance);
        let miss = builder.number_with(BinaryOp::Sub, 1.0, chance);
        let focus = builder.mul(miss, miss);
        builder.mul(focus, plain)
    };

    if by_softmax {
        let log_chances = builder.log_softmax(logits, ty.width, 1);
        let terms = surprise(builder, log_chances, weighted_targets);
        let sum = builder.row_sum(terms);
        let weights = match task.class_weights {
            Some(_) => {
                let own = builder.mul(hard, class_weights);
                builder.row_sum(own)
            }
            None => builder.constant(1.0, builder.ty(sum)),
        };
        return RowLosses { weighted: builder.scale(sum, -1.0), weights };
    }
    let mut side = |sign: f64, target: fn(&mut Builder, Value, Value) -> Value| {
        let signed = builder.scale(logits, sign);
        let minus_log = builder.unary(UnaryOp::Softplus, signed);
        let (log_chance, target) =
            (builder.scale(minus_log, -1.0), target(builder, targets, weighted_targets));
        surprise(builder, log_chance, target)
    };
    let present = side(-1.0, |_, _, weighted| weighted);
    let absent = side(1.0, |builder, targets, _| builder.number_with(BinaryOp::Sub, 1.0, targets));
    let terms = builder.plus(present, absent);
    let losses = builder.scale(terms, -1.0);
    mean_of_columns(builder, losses)
}

fn mean_of_columns(builder: &mut Builder, losses: Value) -> RowLosses {
    let (columns, sum) = (builder.ty(losses).width, builder.row_sum(losses));
    let weighted = builder.with_number(BinaryOp::Div, sum, columns as f64);
    RowLosses { weighted, weights: builder.constant(1.0, builder.ty(sum)) }
}
