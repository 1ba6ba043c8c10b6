//! A compiled executable, and the commands that run it on one batch.

use std::collections::BTreeSet;

use gnnc_ir::{Buffer, Catalog, Executable, RowOrder};

use super::Gpu;
use super::api::{CudaFunction, DevicePointer, Module};
use super::cut::{GemmCall, GemmForm};
use super::queue::StreamCommand;
use super::source::{
    BatchArray, Formats, InputPart, KernelDispatch, KernelEntry, KernelParameter, KernelSignature,
    TranslationUnit, WARP,
};
use crate::{Batch, Error};

/// The parameters that fit in a launch's 4 KiB.
const MAX_PARAMETERS: usize = 512;

/// An executable's compiled kernels.
pub struct CompiledKernels {
    pub formats: Formats,
    /// The arrays of a batch that the kernels read.
    pub arrays: BTreeSet<BatchArray>,
    /// Each dispatch, with the compiled functions of its signatures.
    dispatches: Vec<(KernelDispatch, Vec<CudaFunction>)>,
    _module: Module,
}

/// The device addresses of all that one run reads and writes.
pub struct DeviceAddresses<'a> {
    pub batch: &'a Batch,
    pub arrays: &'a dyn Fn(BatchArray) -> DevicePointer,
    pub tables: Vec<DevicePointer>,
    pub outputs: Vec<DevicePointer>,
    pub temps: Vec<DevicePointer>,
    pub step: DevicePointer,
    /// The address of a work area of [`CompiledKernels::work_floats`] floats.
    pub work: DevicePointer,
}

impl DeviceAddresses<'_> {
    fn buffer(&self, buffer: Buffer) -> DevicePointer {
        match buffer {
            Buffer::Input(input) => (self.arrays)(BatchArray::Input(input, InputPart::Values)),
            Buffer::Table(table) => self.tables[table.index()],
            Buffer::Output(table) => self.outputs[table.index()],
            Buffer::Temp(temp) => self.temps[temp],
        }
    }
}

fn signatures(dispatch: &KernelDispatch) -> Vec<&KernelSignature> {
    match dispatch {
        KernelDispatch::Generated(entry) => [&entry.visit].into_iter().chain(&entry.finish).collect(),
        KernelDispatch::Product(_) => Vec::new(),
    }
}

impl CompiledKernels {
    /// Generates and compiles the kernels of an `executable` whose products have been cut out.
    pub fn compile(
        gpu: &Gpu,
        catalog: &Catalog,
        executable: &Executable,
        formats: Formats,
    ) -> Result<Self, Error> {
        let source = TranslationUnit::of(catalog, executable, &formats);
        let mut parameters = Vec::new();
        for dispatch in &source.dispatches {
            if let KernelDispatch::Product(product) = dispatch {
                parameters.extend(product.operands.map(KernelParameter::Buffer));
            }
            for KernelSignature { name, parameters: own } in signatures(dispatch) {
                if own.len() > MAX_PARAMETERS {
                    let problem =
                        format!("`{name}` uses {} buffers, and CUDA allows {MAX_PARAMETERS}", own.len());
                    return Err(Error::Executable(problem));
                }
                parameters.extend(own);
            }
        }
        let array = |parameter| match parameter {
            KernelParameter::BatchArray(array) => Some(array),
            KernelParameter::Buffer(Buffer::Input(input)) => {
                Some(BatchArray::Input(input, InputPart::Values))
            }
            _ => None,
        };
        let module = gpu.module(&source.text())?;
        let with_functions = |dispatch: KernelDispatch| {
            let functions =
                signatures(&dispatch).into_iter().map(|signature| module.function(&signature.name));
            functions.collect::<Result<_, _>>().map(|functions| (dispatch, functions))
        };
        Ok(Self {
            formats,
            arrays: parameters.into_iter().filter_map(array).collect(),
            dispatches: source.dispatches.into_iter().map(with_functions).collect::<Result<_, _>>()?,
            _module: module,
        })
    }

    /// The most floats that any one kernel needs for its partial sums and its scratch.
    pub fn work_floats(&self, batch: &Batch) -> usize {
        self.dispatches
            .iter()
            .map(|(dispatch, _)| dispatch.work_floats(|set| batch.rows(set)))
            .max()
            .unwrap_or(0)
    }

    pub fn commands(&self, bindings: &DeviceAddresses) -> Result<Vec<StreamCommand>, Error> {
        let mut commands = Vec::new();
        for (dispatch, functions) in &self.dispatches {
            match dispatch {
                KernelDispatch::Generated(entry) => launches(entry, functions, bindings, &mut commands),
                KernelDispatch::Product(product) => commands.extend(multiplication(product, bindings)?),
            }
        }
        Ok(commands)
    }
}

fn launches(
    entry: &KernelEntry,
    functions: &[CudaFunction],
    bindings: &DeviceAddresses,
    commands: &mut Vec<StreamCommand>,
) {
    let batch = bindings.batch;
    let ranges: Vec<_> = match entry.order {
        RowOrder::Any => std::iter::once(0..batch.rows(entry.rows)).collect(),
        RowOrder::Levels { reverse } => batch.levels(entry.rows, reverse).collect(),
    };
    // Sums over no rows must still be written. A kernel that runs by levels has none.
    for rows in ranges.into_iter().filter(|rows| !rows.is_empty() || entry.finish.is_some()) {
        let blocks = entry.blocks(rows.len());
        let argument = |parameter: &KernelParameter| match *parameter {
            KernelParameter::Begin => rows.start as u64,
            KernelParameter::End => rows.end as u64,
            KernelParameter::Rows(set) => batch.rows(set) as u64,
            KernelParameter::Step => bindings.step,
            KernelParameter::BatchArray(array) => (bindings.arrays)(array),
            KernelParameter::Buffer(buffer) => bindings.buffer(buffer),
            KernelParameter::Partials => bindings.work,
            KernelParameter::Blocks => blocks as u64,
            KernelParameter::Spill => {
                bindings.work + (blocks * entry.partials * size_of::<f32>()) as DevicePointer
            }
        };
        let finish = entry.finish.iter().map(|finish| (finish, entry.partials.div_ceil(WARP)));
        for ((signature, blocks), &function) in
            [(&entry.visit, blocks)].into_iter().chain(finish).zip(functions)
        {
            let arguments = signature.parameters.iter().map(argument).collect();
            commands.push(StreamCommand::Launch { function, blocks: blocks as u32, arguments });
        }
    }
}

fn multiplication(product: &GemmCall, bindings: &DeviceAddresses) -> Result<Option<StreamCommand>, Error> {
    let &GemmCall { form, rows, runs, k, n, operands: [x, y], out } = product;
    let (m, matrices) = (bindings.batch.rows(rows) * runs, [x, y, out].map(|buffer| bindings.buffer(buffer)));
    if m == 0 {
        return Ok((form == GemmForm::Outer)
            .then(|| StreamCommand::Zero { at: matrices[2], bytes: k * n * size_of::<f32>() }));
    }
    let [Ok(m), Ok(k), Ok(n)] = [m, k, n].map(i32::try_from) else {
        return Err(Error::Batch(format!(
            "a product of {m} × {k} × {n} is past cuBLAS's limit of {}",
            i32::MAX
        )));
    };
    Ok(Some(StreamCommand::Multiply { form, sizes: [m, k, n], matrices }))
}
