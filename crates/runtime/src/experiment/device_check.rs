//! Built-in experiments: a short one that checks a device, and longer ones that time it.

use std::path::Path;

use gnnc_backend::cuda;
use gnnc_dsl::{Document, spec};
use serde::Serialize;

use super::Experiment;
use crate::context::{Accelerator, Context, Device};
use crate::error::{Error, Result};
use crate::infer::PlannedData;
use crate::state::PretrainedWeights;
use crate::train::{TrainedRun, TrainingOptions, train};

/// The largest difference that f32 rounding explains, as a share of the largest number compared.
const TOLERANCE: f32 = 2e-4;

/// This spec exercises the device's sampler, quantised features, random numbers, attention, cuBLAS and the optimiser.
const SAMPLED_TRIAL: &str = "
dataset: {generate: {nodes: 96, features: 40, classes: 3}}
task: node_classification
sampler: {neighbor: {fanout: [4, 3], batch_size: 32}}
cache: {quantize: {scalar: {bits: 4}}}
model: [{sage: 16}, tanh, {dropout: 0.25}, {gat: classes}]
train: {epochs: 2, optimizer: {sgd: {lr: 0.1}}}
";

/// This spec has a recurrence, and a hub that several blocks share: one row is pooled from all the nodes.
const WHOLE_TRIAL: &str = "
dataset: {generate: {nodes: 2100, edges: 1100, features: 4, classes: 3}}
task: node_classification
layers:
  centred: {forward: x - to_nodes(mean_pool(x))}
model: [{sage: {out: 4, aggregate: lstm}}, centred, {linear: classes}]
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
pub struct DeviceComparison {
    /// The largest difference in any loss, weight or output, as a share of the largest of them.
    pub difference: f32,
    pub tolerance: f32,
}

impl DeviceComparison {
    pub(super) fn verdict(self) -> Result {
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

/// Opens the spec's device, with a note on what `auto` chose. `auto` takes a GPU only if it agrees with the reference.
pub(crate) fn choose_device(document: &Document, context: &Context) -> Result<(Device, Option<String>)> {
    let host = Device::host(&document.spec, context);
    let open = |ordinal| {
        Accelerator::open(ordinal, context)
            .map(|accelerator| Device::Cuda { threads: host.threads(), accelerator })
    };
    match document.spec.run.device {
        spec::Device::Cpu | spec::Device::Reference => Ok((host, None)),
        spec::Device::Cuda(ordinal) => match open(ordinal) {
            Err(Error::Device(cause)) => {
                let help = "use `cpu` or `auto`; `gnnc doctor` shows what this machine has";
                Err(Error::at(document, "run.device", format!("CUDA cannot be used: {cause}"), help))
            }
            opened => Ok((opened?, None)),
        },
        spec::Device::Auto if !cuda::devices().is_ok_and(|devices| !devices.is_empty()) => Ok((host, None)),
        spec::Device::Auto => {
            let (device, reason) =
                match open(0).and_then(|gpu| compare(&gpu, context)?.verdict().map(|()| gpu)) {
                    Ok(gpu) => (gpu, "which agrees with the reference".into()),
                    Err(error @ Error::Call(_)) => return Err(error),
                    Err(error) => (host, format!("because cuda:0 cannot be used: {error}")),
                };
            let note = format!("`device: auto` picked {}, {reason}", device.name());
            Ok((device, Some(note)))
        }
    }
}

impl Experiment {
    /// Trains the first split on its features as they were loaded, and saves nothing.
    pub(crate) fn train_once(&self, seed: u64, device: &Device) -> Result<TrainedRun> {
        let (fold, PlannedData { data, plan, .. }) = (&self.folds[0], self.first());
        let (aggregates, pretrained) = (self.shared_aggregates(&data.store), PretrainedWeights::default());
        let (context, options) =
            (fold.planned.context(data, &aggregates), TrainingOptions::new(seed, &pretrained));
        let backend = &mut *device.open(plan)?;
        train(&*data.task, context, &fold.placement, &fold.split, options, backend, &mut |_| {})?
            .ok_or(Error::Stopped)
    }
}

impl TrainedRun {
    /// The losses, the weights and the outputs in memory, for comparing two runs.
    pub(crate) fn numbers(&self) -> Vec<f32> {
        let losses = self.history.iter().map(|record| record.loss as f32);
        let outputs = self.evaluation.predictions.outputs().into_iter().flat_map(|outputs| &outputs.values);
        losses.chain(self.weights.0.iter().flatten().chain(outputs).copied()).collect()
    }
}

fn parse(text: &str) -> Result<Document> {
    gnnc_dsl::parse("the built-in spec", text, Path::new("."), &[]).map_err(Error::Spec)
}

/// Trains two small models on `device` and on the reference, and compares the results.
pub(super) fn compare(device: &Device, context: &Context) -> Result<DeviceComparison> {
    let [sampled, whole] = [SAMPLED_TRIAL, WHOLE_TRIAL].map(|spec| difference(spec, device, context));
    Ok(DeviceComparison {
        difference: std::cmp::max_by(sampled?, whole?, f32::total_cmp),
        tolerance: TOLERANCE,
    })
}

fn difference(spec: &str, device: &Device, context: &Context) -> Result<f32> {
    let experiment = Experiment::on_device(parse(spec)?, device.clone(), context)?;
    let numbers = |device| Ok::<_, Error>(experiment.train_once(0, device)?.numbers());
    let (found, expected) = (numbers(device)?, numbers(&Device::Reference)?);
    let scale = expected.iter().fold(1_f32, |most, value| most.max(value.abs()));
    // This order ranks a NaN above every number.
    let worst = found.iter().zip(&expected).map(|(a, b)| (a - b).abs()).max_by(f32::total_cmp);
    Ok(worst.unwrap_or(f32::NAN) / scale)
}

/// Times each benchmark on a generated graph of this many nodes.
pub(super) fn benchmark([cpu, cuda]: [&Device; 2], nodes: u32, context: &Context) -> Result<Vec<Benchmark>> {
    let of_model = |(name, model)| {
        let text = format!(
            "dataset: {{generate: {{nodes: {nodes}, features: 128, classes: 16}}}}\n\
             task: node_classification\n\
             train: {{epochs: 7, eval_every: 7}}\n{model}\n"
        );
        let time = |device: &Device| {
            let report =
                Experiment::on_device(parse(&text)?, device.clone(), context)?.run(None, &mut |_| {})?;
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
        let context = Context::new(DerivedCache::at(folder.path()), Simd::Scalar);
        let comparison = compare(&Device::Cpu { threads: 1, simd: Simd::Scalar }, &context).unwrap();
        assert!(comparison.difference > 0.0 && comparison.verdict().is_ok(), "{comparison:?}");
        for difference in [1e-3, f32::NAN] {
            assert!(DeviceComparison { difference, ..comparison }.verdict().is_err());
        }
    }
}
