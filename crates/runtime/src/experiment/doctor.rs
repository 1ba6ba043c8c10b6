//! Diagnoses which devices and libraries this machine has, for `gnnc doctor`.

use gnnc_backend::Simd;
use gnnc_backend::cuda::{self, DeviceInfo, Library};
use serde::Serialize;

use super::{Benchmark, DeviceComparison, device_check};
use crate::context::{Accelerator, Context, Device, all_threads};
use crate::error::Result;

#[derive(Serialize)]
pub struct Diagnosis {
    pub cpu: CpuReport,
    pub libraries: Vec<LibraryReport>,
    pub devices: Vec<DeviceReport>,
    /// Why the driver lists no device.
    pub driver_problem: Option<String>,
    /// What `device: auto` picks.
    pub auto: String,
}

#[derive(Serialize)]
pub struct CpuReport {
    pub threads: usize,
    /// The SIMD instruction sets that the CPU has. `simd` is the one in use.
    pub features: Vec<&'static str>,
    pub simd: &'static str,
    pub check: Check,
}

#[derive(Serialize)]
pub struct LibraryReport {
    pub name: &'static str,
    pub version: Option<String>,
    pub problem: Option<String>,
}

#[derive(Serialize)]
pub struct DeviceReport {
    pub device: String,
    pub name: String,
    pub architecture: String,
    pub memory_bytes: u64,
    pub check: Check,
    pub benchmarks: Vec<Benchmark>,
}

/// The result of comparing a device with the reference. The device passed if `problem` is None.
#[derive(Serialize)]
pub struct Check {
    pub comparison: Option<DeviceComparison>,
    pub problem: Option<String>,
}

impl Check {
    fn of(compared: Result<DeviceComparison>) -> Self {
        let comparison = compared.as_ref().ok().copied();
        Self {
            comparison,
            problem: compared.and_then(DeviceComparison::verdict).err().map(|error| error.to_string()),
        }
    }
}

impl Diagnosis {
    /// With `benchmark_nodes`, it also times each device that passes on a graph of that size.
    pub fn new(context: &Context, benchmark_nodes: Option<u32>) -> Result<Self> {
        let (threads, simd) = (all_threads(), context.simd);
        let (host, listed) = (Device::Cpu { threads, simd }, cuda::devices());
        let driver_problem = listed.as_ref().err().map(ToString::to_string);
        let (mut devices, mut auto) = (Vec::new(), host.name());
        for (ordinal, DeviceInfo { name, architecture, memory_bytes, .. }) in
            (0..).zip(listed.unwrap_or_default())
        {
            let opened =
                Accelerator::open(ordinal, context).map(|accelerator| Device::Cuda { threads, accelerator });
            let usable = opened.as_ref().ok().cloned();
            let check = Check::of(opened.and_then(|device| device_check::compare(&device, context)));
            let usable = usable.filter(|_| check.problem.is_none());
            if let (0, Some(device)) = (ordinal, &usable) {
                auto = device.name();
            }
            let benchmarks = match usable.zip(benchmark_nodes) {
                Some((device, nodes)) => device_check::benchmark([&host, &device], nodes, context)?,
                None => Vec::new(),
            };
            let (device, architecture) = (format!("cuda:{ordinal}"), format!("sm_{architecture}"));
            devices.push(DeviceReport { device, name, architecture, memory_bytes, check, benchmarks });
        }
        let library = |library: Library| {
            let loaded = library.load();
            let version = loaded.as_ref().ok().map(ToString::to_string);
            LibraryReport {
                name: library.name(),
                version,
                problem: loaded.err().map(|error| error.to_string()),
            }
        };
        let features = Simd::available().into_iter().map(Simd::name).collect();
        let cpu = CpuReport {
            threads,
            features,
            simd: simd.name(),
            check: Check::of(device_check::compare(&host, context)),
        };
        Ok(Self { cpu, libraries: Library::ALL.map(library).into(), devices, driver_problem, auto })
    }
}
