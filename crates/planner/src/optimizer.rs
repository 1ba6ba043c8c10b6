//! Adds the optimiser's step to the program as operators, so that no device or pass needs special code for
//! it.

use std::f64::consts::PI;

use gnnc_dsl::spec::{Adam, GradientClipping, LearningRateSchedule, Optimizer, Train};
use gnnc_ir::{BinaryOp, Op, Program, SetId, TableId, Type, UnaryOp, Value};
use rustc_hash::{FxHashMap, FxHashSet};
use serde::Serialize;

use crate::builder::GraphBuilder;
use crate::gradient::gradients;
use crate::layout::{Layout, SetRole};
use crate::lower::Parameter;

/// The largest parameter that is updated as one row. A larger one is split into rows that threads can share.
const MAX_SINGLE_ROW: usize = 1024;

/// The optimiser's tables.
#[derive(Clone, Debug, Serialize)]
pub struct OptimizerTables {
    /// The learning rates of the optimiser itself, and then of each parameter group.
    groups: Vec<LearningRateTables>,
    /// Running means of the gradients. They start at zero, and are in the order of their ids.
    pub moments: Vec<TableId>,
}

/// The tables through which the host sets one parameter group's learning rate.
#[derive(Clone, Copy, Debug, Serialize)]
struct LearningRateTables {
    learning_rate: TableId,
    /// The tables of Adam's two bias corrections. The first is multiplied by the learning rate.
    corrections: Option<[TableId; 2]>,
}

impl OptimizerTables {
    /// The values that the host writes to the rate tables before a step. `epoch` and `step` start at 0.
    pub fn at(&self, train: &Train, epoch: u32, step: u64) -> Vec<(TableId, f32)> {
        let own_rates = [None].into_iter().chain(train.groups.iter().map(|group| group.lr));
        let mut writes = Vec::new();
        for (tables, own) in self.groups.iter().zip(own_rates) {
            let rate = scheduled_rate(train, own.unwrap_or(train.optimizer.lr()), epoch);
            writes.push((tables.learning_rate, rate as f32));
            if let (Optimizer::Adam(adam) | Optimizer::Adamw(adam), Some([mean, square])) =
                (&train.optimizer, tables.corrections)
            {
                let seen = adam.betas.map(|beta| 1.0 - libm::pow(beta, (step + 1) as f64));
                writes.extend([(mean, (rate / seen[0]) as f32), (square, (1.0 / seen[1].sqrt()) as f32)]);
            }
        }
        writes
    }
}

fn scheduled_rate(train: &Train, rate: f64, epoch: u32) -> f64 {
    let (decay, curve): (_, fn(f64) -> f64) = match &train.schedule {
        None => return rate,
        Some(LearningRateSchedule::Step { every, factor }) => {
            return rate * libm::pow(*factor, f64::from(epoch / every));
        }
        Some(LearningRateSchedule::Cosine(decay)) => (decay, |done| 0.5 + 0.5 * libm::cos(PI * done)),
        Some(LearningRateSchedule::Linear(decay)) => (decay, |done| 1.0 - done),
    };
    if epoch < decay.warmup {
        return rate * f64::from(epoch + 1) / f64::from(decay.warmup);
    }
    let done = f64::from(epoch - decay.warmup) / f64::from(train.epochs.saturating_sub(decay.warmup).max(1));
    let base = train.optimizer.lr();
    let last = decay.min_lr * if base > 0.0 { rate / base } else { 1.0 };
    last + (rate - last) * curve(done)
}

/// Extends a program whose first output is the loss to a whole training step. The `dropped` tables are those whose
/// work a pass has removed. Their gradient is zero, and weight decay goes on as it would without the pass.
pub(crate) fn add_step(
    forward: &Program,
    parameters: &[Parameter],
    dropped: &FxHashSet<TableId>,
    train: &Train,
    layout: &mut Layout,
) -> (Program, OptimizerTables) {
    let is_adam = !matches!(train.optimizer, Optimizer::Sgd(_));
    let tables = |prefix: String| {
        let mut scalar = |name| layout.add_table(format!("{prefix}{name}"), Type::shared(1));
        let learning_rate = scalar("lr");
        LearningRateTables {
            learning_rate,
            corrections: is_adam.then(|| ["step_size", "correction"].map(scalar)),
        }
    };
    let prefixes = (0..train.groups.len()).map(|group| format!("group{group}."));
    let groups = [String::new()].into_iter().chain(prefixes).map(tables).collect();
    let mut builder = GraphBuilder::extending(&forward.graph, layout);
    let by_rows =
        parameters.iter().map(|it| it.table).filter(|&it| builder.layout.catalog[it].set != SetId::SHARED);
    let by_rows = Vec::from_iter(by_rows);
    let by_value = gradients(&mut builder, forward, forward.outputs[0].1, &by_rows);

    let (mut learned, mut gradients) = (Vec::new(), Vec::new());
    for parameter in parameters.iter().filter(|parameter| parameter.learned) {
        let table = builder.table(parameter.table);
        let zero = dropped.contains(&parameter.table).then(|| builder.constant(0.0, builder.ty(table)));
        if let Some(gradient) = by_value.get(&table).copied().or(zero) {
            let ty = as_rows(parameter, builder.layout);
            learned.push(parameter);
            gradients.push(builder.op(Op::View, &[gradient], ty));
        }
    }
    if let Some(clip) = train.clip {
        clip_gradients(&mut builder, clip, &mut gradients);
    }
    let rates = OptimizerTables { groups, moments: Vec::new() };
    let stepped: FxHashSet<TableId> = learned.iter().map(|parameter| parameter.table).collect();
    let (updated, outputs): (Vec<_>, Vec<_>) = forward.outputs.iter().partition(|it| stepped.contains(&it.0));
    let mut step = OptimizerStepBuilder { builder, rates, updated: updated.into_iter().collect(), outputs };
    for (parameter, gradient) in learned.into_iter().zip(gradients) {
        step.update(train, parameter, gradient);
    }
    (step.builder.finish(step.outputs), step.rates)
}

fn as_rows(parameter: &Parameter, layout: &mut Layout) -> Type {
    let (cells, stored): (usize, _) = (parameter.shape.iter().product(), layout.table_type(parameter.table));
    match parameter.shape[0] {
        // The rows that a step reads of a lazy table are rows already.
        _ if stored.set != SetId::SHARED => stored,
        rows if cells > MAX_SINGLE_ROW && rows > 1 => {
            Type::new(layout.set(SetRole::Fixed(rows)), cells / rows)
        }
        _ => Type::shared(cells),
    }
}

fn clip_gradients(b: &mut GraphBuilder, clip: GradientClipping, gradients: &mut [Value]) {
    match clip {
        GradientClipping::Value(bound) => {
            for gradient in gradients {
                let capped = b.with_number(BinaryOp::Min, *gradient, bound);
                *gradient = b.with_number(BinaryOp::Max, capped, -bound);
            }
        }
        GradientClipping::Norm(bound) => {
            let zero = b.constant(0.0, Type::shared(1));
            let squares = gradients.iter().fold(zero, |total, &gradient| {
                let squares = b.mul(gradient, gradient);
                let of_rows = b.row_sum(squares);
                let sum = b.sum_rows(of_rows);
                b.plus(total, sum)
            });
            let norm = b.unary(UnaryOp::Sqrt, squares);
            let norm = b.with_number(BinaryOp::Max, norm, bound);
            let factor = b.number_with(BinaryOp::Div, bound, norm);
            for gradient in gradients {
                let factor = b.fill(factor, b.ty(*gradient));
                *gradient = b.mul(*gradient, factor);
            }
        }
    }
}

/// Writes the operators of the optimiser's update.
struct OptimizerStepBuilder<'a> {
    builder: GraphBuilder<'a>,
    rates: OptimizerTables,
    /// The value that a layer's `update` gave a parameter, from which the optimiser's step starts.
    updated: FxHashMap<TableId, Value>,
    outputs: Vec<(TableId, Value)>,
}

impl OptimizerStepBuilder<'_> {
    fn tables_of(&self, parameter: &Parameter) -> LearningRateTables {
        self.rates.groups[parameter.group.map_or(0, |group| group + 1)]
    }

    fn update(&mut self, train: &Train, parameter: &Parameter, gradient: Value) {
        let ty = self.builder.ty(gradient);
        let weights = match self.updated.get(&parameter.table) {
            Some(&start) => self.builder.op(Op::View, &[start], ty),
            None => self.read(parameter.table, ty),
        };
        let rate = self.rate(self.tables_of(parameter).learning_rate, ty);
        let own_decay = parameter.group.and_then(|group| train.groups[group].weight_decay);
        let change = match &train.optimizer {
            Optimizer::Sgd(sgd) => {
                let mut direction =
                    self.plus_multiple(gradient, own_decay.unwrap_or(sgd.weight_decay), weights);
                if sgd.momentum > 0.0 {
                    direction = self.moment(parameter, "velocity", sgd.momentum, direction);
                }
                self.builder.mul(rate, direction)
            }
            Optimizer::Adam(adam) => {
                let gradient = self.plus_multiple(gradient, own_decay.unwrap_or(adam.weight_decay), weights);
                self.adam(adam, parameter, gradient)
            }
            Optimizer::Adamw(adam) => {
                let (change, pull) = (self.adam(adam, parameter, gradient), self.builder.mul(rate, weights));
                self.plus_multiple(change, own_decay.unwrap_or(adam.weight_decay), pull)
            }
        };
        let updated = self.builder.sub(weights, change);
        self.write(parameter.table, updated);
    }

    fn adam(&mut self, adam: &Adam, parameter: &Parameter, gradient: Value) -> Value {
        let ty = self.builder.ty(gradient);
        let tables = self.tables_of(parameter).corrections.expect("Adam's tables are made with its step");
        let [step_size, correction] = tables.map(|table| self.rate(table, ty));
        let squared = self.builder.mul(gradient, gradient);
        let [mean, square] =
            [("mean", adam.betas[0], gradient), ("square", adam.betas[1], squared)].map(|(name, beta, x)| {
                let fresh = self.builder.scale(x, 1.0 - beta);
                self.moment(parameter, name, beta, fresh)
            });
        let b = &mut self.builder;
        let size = b.unary(UnaryOp::Sqrt, square);
        let size = b.mul(size, correction);
        let size = b.with_number(BinaryOp::Add, size, adam.eps);
        let direction = b.div(mean, size);
        b.mul(step_size, direction)
    }

    /// Adds a moment table that each step updates to `kept * old + fresh`, and returns the updated value.
    fn moment(&mut self, parameter: &Parameter, name: &str, kept: f64, fresh: Value) -> Value {
        let cells = self.builder.layout.table_type(parameter.table);
        let table = self.builder.layout.add_table(format!("{}.{name}", parameter.name), cells);
        self.rates.moments.push(table);
        let old = self.read(table, self.builder.ty(fresh));
        let new = self.plus_multiple(fresh, kept, old);
        self.write(table, new);
        new
    }

    fn plus_multiple(&mut self, x: Value, factor: f64, y: Value) -> Value {
        if factor == 0.0 {
            return x;
        }
        let multiple = self.builder.scale(y, factor);
        self.builder.plus(x, multiple)
    }

    fn rate(&mut self, table: TableId, ty: Type) -> Value {
        let number = self.builder.table(table);
        self.builder.fill(number, ty)
    }

    fn read(&mut self, table: TableId, ty: Type) -> Value {
        let cells = self.builder.table(table);
        self.builder.op(Op::View, &[cells], ty)
    }

    fn write(&mut self, table: TableId, rows: Value) {
        let ty = self.builder.layout.table_type(table);
        self.outputs.push((table, self.builder.op(Op::View, &[rows], ty)));
    }
}

#[cfg(test)]
mod tests {
    use gnnc_dsl::spec::LearningRateDecay;

    use super::*;

    fn rates(schedule: LearningRateSchedule) -> Vec<f64> {
        let train = Train { epochs: 6, schedule: Some(schedule), ..Train::default() };
        (0..6).map(|epoch| (scheduled_rate(&train, 0.01, epoch) * 1e6).round() / 1e4).collect()
    }

    #[test]
    fn schedules_follow_their_curves() {
        assert_eq!(
            rates(LearningRateSchedule::Step { every: 2, factor: 0.5 }),
            [1.0, 1.0, 0.5, 0.5, 0.25, 0.25]
        );
        assert_eq!(
            rates(LearningRateSchedule::Linear(LearningRateDecay { warmup: 2, min_lr: 0.002 })),
            [0.5, 1.0, 1.0, 0.8, 0.6, 0.4]
        );
        assert_eq!(
            rates(LearningRateSchedule::Cosine(LearningRateDecay::default())),
            [1.0, 0.933, 0.75, 0.5, 0.25, 0.067]
        );
    }
}
