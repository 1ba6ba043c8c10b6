//! Finds out what this machine can run.

use std::fmt;

use gnnc_runtime::Check;
use serde_json::{Value, json};

use crate::{Error, Result, Session, format};

/// The settings of [`doctor`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DoctorOptions {
    /// Also times three models on each CUDA device and on the CPU, on a generated graph of this many nodes.
    pub benchmark_nodes: Option<u32>,
}

/// The machine's CPU, CUDA libraries and GPUs, and how each device compares with the reference back end.
pub struct Diagnosis(gnnc_runtime::Diagnosis);

/// Trains a small model on each device, and compares it with the reference. A device that fails is no error.
pub fn doctor(session: &Session, options: &DoctorOptions) -> Result<Diagnosis> {
    let context = session.context(&Default::default())?;
    gnnc_runtime::Diagnosis::new(&context, options.benchmark_nodes)
        .map(Diagnosis)
        .map_err(Error::from_runtime)
}

impl Diagnosis {
    /// The name of each CUDA device, as in `cuda:0`.
    pub fn cuda_devices(&self) -> Vec<&str> {
        self.0.devices.iter().map(|device| device.device.as_str()).collect()
    }

    /// The name of each device that failed its check, with `cpu` first.
    pub fn failed_devices(&self) -> Vec<&str> {
        let gpus = self.0.devices.iter().map(|device| (device.device.as_str(), &device.check));
        let all = [("cpu", &self.0.cpu.check)].into_iter().chain(gpus);
        all.filter(|(_, check)| check.problem.is_some()).map(|(name, _)| name).collect()
    }

    /// The findings as `gnnc doctor --json` prints them.
    pub fn to_json(&self) -> Value {
        json!(self.0)
    }
}

impl fmt::Display for Diagnosis {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let gnnc_runtime::Diagnosis { cpu, libraries, devices, driver_problem, auto } = &self.0;
        let mut rows = vec![
            ("cpu", format!("{} threads; has {}; uses {}", cpu.threads, cpu.features.join(", "), cpu.simd)),
            ("", verdict(&cpu.check)),
        ];
        for library in libraries {
            rows.extend(
                library.version.iter().chain(&library.problem).map(|text| (library.name, text.clone())),
            );
        }
        if devices.is_empty() {
            let cause = driver_problem.as_ref().filter(|_| libraries[0].problem.is_none());
            rows.push(("cuda", cause.map_or("no device".into(), |cause| format!("no device: {cause}"))));
        }
        for device in devices {
            let memory = format::bytes(device.memory_bytes);
            rows.push((&device.device, format!("{}, {}, {memory}", device.name, device.architecture)));
            rows.push(("", verdict(&device.check)));
            for benchmark in &device.benchmarks {
                let [cuda, cpu] =
                    [benchmark.cuda_epoch_seconds, benchmark.cpu_epoch_seconds].map(|time| time * 1e3);
                rows.push((
                    "",
                    format!("{}: {cuda:.2} ms an epoch, and {cpu:.2} ms on the CPU", benchmark.name),
                ));
            }
        }
        rows.push(("auto", format!("picks {auto}")));
        f.write_str(&Vec::from_iter(rows.iter().map(|(label, text)| format!("{label:<11}{text}"))).join("\n"))
    }
}

impl fmt::Debug for Diagnosis {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Diagnosis({})", self.to_json())
    }
}

fn verdict(check: &Check) -> String {
    match (&check.problem, check.comparison) {
        (None, Some(comparison)) => format!("agrees with the reference to {:.1e}", comparison.difference),
        (problem, _) => format!("fails: {}", problem.as_deref().unwrap_or_default()),
    }
}
