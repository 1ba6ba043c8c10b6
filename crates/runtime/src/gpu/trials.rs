//! Built-in experiments: a short one that checks a device, and longer ones that time it.

use std::path::Path;

use gnnc_dsl::Document;
use serde::Serialize;

use crate::batch::Materials;
use crate::device::Target;
use crate::train::train_through;
use crate::{Environment, Error, Experiment};

/// The most that single precision explains, as a share of the largest number compared.
const TOLERANCE: f32 = 2e-4;

/// Takes in decoding, the row cache, random numbers, attention, cuBLAS and the optimiser.
const COMPARISON: &str = "
dataset: {generate: {nodes: 96, features: 40, classes: 3}}
task: node_classification
sampler: {neighbor: {fanout: [4, 3], batch_size: 32}}
cache: {quantize: {scalar: {bits: 4}}}
model: [{sage: 16}, tanh, {dropout: 0.25}, {gat: classes}]
train: {epochs: 2, optimizer: {sgd: {lr: 0.1}}}
";

const BENCHMARKS: [(&str, &str); 3] = [
    ("gcn", "model: [{gcn: 256}, relu, {dropout: 0.5}, {gcn: 256}, relu, {dropout: 0.5}, {gcn: classes}]"),
    ("gat", "model: [{gat: {out: 32, heads: 4}}, relu, {dropout: 0.5}, {gat: classes}]"),
    (
        "sampled sage",
        "model: [{sage: 256}, relu, {dropout: 0.5}, {sage: 256}, relu, {dropout: 0.5}, {sage: classes}]\n\
         sampler: {neighbor: {fanout: [15, 10, 5], batch_size: 1024}}",
    ),
];

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Comparison {
    /// The largest difference in any loss, weight or output, as a share of the largest of them.
    pub difference: f32,
    pub tolerance: f32,
}

impl Comparison {
    pub(super) fn verdict(self) -> Result<(), Error> {
        let Self { difference, tolerance } = self;
        let problem = format!("it differs from the reference by {difference:.1e}, past {tolerance:.0e}");
        if difference <= tolerance { Ok(()) } else { Err(gnnc_backend::Error::Device(problem).into()) }
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Benchmark {
    pub name: &'static str,
    pub cpu_epoch_seconds: f64,
    pub cuda_epoch_seconds: f64,
}

fn parse(text: &str) -> Result<Document, Error> {
    gnnc_dsl::parse("the built-in spec", text, Path::new("."), &[]).map_err(Error::Spec)
}

/// Trains a small model on `target` and on the reference.
pub(super) fn compare(target: Target, environment: &Environment) -> Result<Comparison, Error> {
    let experiment = Experiment::compile_for(parse(COMPARISON)?, target, environment)?;
    let (trial, data) = (&experiment.trials[0], &*experiment.trials[0].data);
    let aggregates = experiment.shared_aggregates(data);
    let materials =
        Materials { plan: &trial.plan, data, class_weights: &trial.class_weights, aggregates: &aggregates };
    let numbers = |target: Target| {
        let mut backend = target.open(&trial.plan.layout.catalog)?;
        let trained = train_through(materials, &trial.split, 0, &mut *backend)?;
        let losses = trained.history.iter().map(|record| record.loss as f32);
        Ok::<Vec<f32>, Error>(
            losses.chain(trained.weights.0.concat()).chain(trained.outputs.values).collect(),
        )
    };
    let (found, expected) = (numbers(target)?, numbers(Target::Reference)?);
    let scale = expected.iter().fold(1_f32, |most, value| most.max(value.abs()));
    // This order ranks a NaN above every number.
    let worst = found.iter().zip(&expected).map(|(a, b)| (a - b).abs()).max_by(f32::total_cmp);
    Ok(Comparison { difference: worst.unwrap_or(f32::NAN) / scale, tolerance: TOLERANCE })
}

/// Times each benchmark on a generated graph of this many nodes.
pub(super) fn benchmark(
    [cpu, cuda]: [Target; 2],
    nodes: u32,
    environment: &Environment,
) -> Result<Vec<Benchmark>, Error> {
    let of_model = |(name, model)| {
        let text = format!(
            "dataset: {{generate: {{nodes: {nodes}, features: 128, classes: 16}}}}\n\
             task: node_classification\n\
             train: {{epochs: 7, eval_every: 7}}\n{model}\n"
        );
        let time = |target| {
            let report =
                Experiment::compile_for(parse(&text)?, target, environment)?.run(None, &mut |_| {})?;
            Ok::<_, Error>(report.timing.epoch_seconds)
        };
        Ok(Benchmark { name, cpu_epoch_seconds: time(cpu)?, cuda_epoch_seconds: time(cuda)? })
    };
    BENCHMARKS.into_iter().map(of_model).collect()
}

#[cfg(test)]
mod tests {
    use gnnc_backend::Simd;
    use gnnc_store::DerivedCache;

    use super::*;

    #[test]
    fn the_comparison_passes_rounding_and_nothing_more() {
        let folder = tempfile::tempdir().unwrap();
        let environment = Environment { cache: DerivedCache::at(folder.path()), simd: Simd::Scalar };
        let comparison = compare(Target::Cpu { threads: 1, simd: Simd::Scalar }, &environment).unwrap();
        assert!(comparison.difference > 0.0 && comparison.verdict().is_ok(), "{comparison:?}");
        for difference in [1e-3, f32::NAN] {
            assert!(Comparison { difference, ..comparison }.verdict().is_err());
        }
    }
}
