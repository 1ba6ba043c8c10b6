//! The head's loss, as operators on the model's outputs.

use gnnc_dsl::Document;
use gnnc_dsl::spec::{ClassLoss, Classification, HeadLoss, LinkLoss, RegressionLoss};
use gnnc_ir::{BinaryOp, Op, Reducer, Type, UnaryOp, Value};

use super::labels::TRAINING_NODES;
use super::{Lowering, LoweringResult, mistake_with_help};
use crate::builder::GraphBuilder;
use crate::head::head_of;
use crate::layout::{HopRange, InputRole, MapRole, WindowInput};

/// A weighted loss and a weight for each row. The total loss is the sum of `weighted` over the sum of
/// `weights`.
pub(super) struct RowLosses {
    pub weighted: Value,
    pub weights: Value,
}

impl RowLosses {
    pub fn mean(self, builder: &mut GraphBuilder) -> Value {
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

impl Lowering<'_, '_> {
    /// The training loss: the head's loss of `outputs`, plus the model's `add_loss` terms.
    pub(super) fn training_loss(&mut self, mut outputs: Value) -> LoweringResult<Value> {
        let of_head = match self.head.loss {
            HeadLoss::ModelOnly => {
                self.check_self_supervised()?;
                self.extra_losses.remove(0)
            }
            HeadLoss::Reconstruction(maps) => self.alignment_loss(maps, outputs)?,
            _ => {
                if self.training_rows() == TRAINING_NODES {
                    outputs = self.builder.narrow(outputs, HopRange::Hop(0), HopRange::Whole);
                }
                of_rows(&mut self.builder, self.document, outputs, true)?.mean(&mut self.builder)
            }
        };
        self.supply_loss_gradients(of_head)?;
        Ok(self.extra_losses.iter().fold(of_head, |sum, &term| self.builder.plus(sum, term)))
    }

    /// Checks that a model whose head has no loss adds its own, and reads neither labels nor the head's
    /// gradient.
    fn check_self_supervised(&self) -> LoweringResult<()> {
        let task = self.document.spec.task.name();
        if let Some(span) = self.first_use_of_labels {
            let help = "it trains on every node, and the model never sees a label";
            return mistake_with_help(span, format!("`{task}` has no training rows"), help);
        }
        if let Some(pending) = self.loss_gradients.first() {
            let message = format!("`{task}` has no loss of its own for `loss_gradient` to follow");
            return mistake_with_help(pending.span, message, "take the `gradient` of your own term");
        }
        if self.extra_losses.is_empty() {
            let message = format!("`{task}` has no loss of its own, and no layer of the model adds one");
            let help =
                "use a self-supervised layer such as `cca_ssg`, or call `add_loss` in a layer of your own";
            return mistake_with_help(self.document.span_of("model"), message, help);
        }
        Ok(())
    }
}

/// The head's loss for each row of `outputs`.
pub(super) fn of_rows(
    builder: &mut GraphBuilder,
    document: &Document,
    outputs: Value,
    training: bool,
) -> LoweringResult<RowLosses> {
    let (head, set) = (head_of(&document.spec), builder.ty(outputs).set);
    let labels = builder.input(InputRole::Labels(builder.layout.set_role(set)));
    let cells = match head.loss {
        HeadLoss::Regression(loss) => regression(builder, loss, outputs, labels),
        HeadLoss::Adjacency { link_weight } => weighted_cross_entropy(builder, link_weight, outputs, labels),
        HeadLoss::Link(loss) if training => return Ok(links(builder, loss, outputs, labels)),
        // Evaluation scores each pair by itself.
        HeadLoss::Link(_) => return Ok(classification(builder, &Classification::default(), outputs, labels)),
        // An unsupervised loss belongs to no one row, and costs too much to take again in evaluation.
        HeadLoss::Reconstruction(_) | HeadLoss::ModelOnly => {
            let zeros = builder.constant(0.0, Type::new(set, 1));
            return Ok(RowLosses { weighted: zeros, weights: zeros });
        }
        HeadLoss::Classification(settings) => {
            if settings.loss == Some(ClassLoss::CrossEntropy) && !builder.layout.schema.single_class {
                let span = document.span_of(&format!("task.{}.loss", document.spec.task.name()));
                let message = "`cross_entropy` needs one class for each row, but the labels are multi-label";
                return mistake_with_help(span, message, "use `binary_cross_entropy` or `focal`");
            }
            let losses = classification(builder, settings, outputs, labels);
            return Ok(if head.masked { masked_rows(builder, losses) } else { losses });
        }
        loss => unreachable!("the planner cannot lower the loss {loss:?}"),
    };
    Ok(if head.masked { masked_cells(builder, cells) } else { mean_of_columns(builder, cells) })
}

/// Gives the rows without a target the weight 0.
fn masked_rows(b: &mut GraphBuilder, losses: RowLosses) -> RowLosses {
    let labelled = b.input(InputRole::Window(WindowInput::Labelled));
    RowLosses { weighted: b.mul(losses.weighted, labelled), weights: b.mul(losses.weights, labelled) }
}

/// Sums each row over the cells that have a target, which all weigh the same.
fn masked_cells(b: &mut GraphBuilder, losses: Value) -> RowLosses {
    let labelled = b.input(InputRole::Window(WindowInput::Labelled));
    let counted = b.mul(losses, labelled);
    RowLosses { weighted: b.row_sum(counted), weights: b.row_sum(labelled) }
}

/// Binary cross-entropy with a weight for links. It takes one softplus, as there is a cell for every pair of nodes.
fn weighted_cross_entropy(b: &mut GraphBuilder, link_weight: f64, logits: Value, is_link: Value) -> Value {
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
fn links(b: &mut GraphBuilder, loss: LinkLoss, scores: Value, is_link: Value) -> RowLosses {
    let group = b.layout.map(MapRole::Group);
    let of_link = |b: &mut GraphBuilder, x| {
        let own = b.mul(is_link, x);
        b.segment_by(group, Reducer::Sum, own)
    };
    let mean_of_negatives = |b: &mut GraphBuilder, x| {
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

fn regression(builder: &mut GraphBuilder, loss: RegressionLoss, outputs: Value, targets: Value) -> Value {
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

fn classification(
    builder: &mut GraphBuilder,
    settings: &Classification,
    logits: Value,
    labels: Value,
) -> RowLosses {
    let (ty, single_class) = (builder.ty(logits), builder.layout.schema.single_class);
    let hard = if single_class {
        let (columns, class) = (builder.op(Op::Iota, &[], ty), builder.repeat(labels, ty.width, 1));
        builder.binary(BinaryOp::Equal, columns, class)
    } else {
        labels
    };
    let class_weights = match settings.class_weights {
        Some(_) => {
            let weights = builder.input(InputRole::ClassWeights);
            builder.spread(weights, ty.set)
        }
        None => builder.constant(1.0, ty),
    };
    let by_softmax = single_class && settings.loss != Some(ClassLoss::BinaryCrossEntropy);
    let outcomes = if by_softmax { ty.width as f64 } else { 2.0 };
    let kept = builder.scale(hard, 1.0 - settings.label_smoothing);
    let targets = builder.with_number(BinaryOp::Add, kept, settings.label_smoothing / outcomes);
    let weighted_targets = builder.mul(targets, class_weights);
    // The loss is the negative log of a probability p, which the focal loss scales by (1 - p)².
    let surprise = |builder: &mut GraphBuilder, log_chance: Value, target: Value| {
        let plain = builder.mul(target, log_chance);
        if settings.loss != Some(ClassLoss::Focal) {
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
        let weights = match settings.class_weights {
            Some(_) => {
                let own = builder.mul(hard, class_weights);
                builder.row_sum(own)
            }
            None => builder.constant(1.0, builder.ty(sum)),
        };
        return RowLosses { weighted: builder.scale(sum, -1.0), weights };
    }
    let mut side = |sign: f64, target: fn(&mut GraphBuilder, Value, Value) -> Value| {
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

fn mean_of_columns(builder: &mut GraphBuilder, losses: Value) -> RowLosses {
    let (columns, sum) = (builder.ty(losses).width, builder.row_sum(losses));
    let weighted = builder.with_number(BinaryOp::Div, sum, columns as f64);
    RowLosses { weighted, weights: builder.constant(1.0, builder.ty(sum)) }
}
