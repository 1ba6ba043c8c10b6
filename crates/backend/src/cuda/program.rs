//! A compiled executable, and the commands that run it on one batch.

use std::collections::{BTreeMap, BTreeSet};

use gnnc_ir::{Buffer, Catalog, RowOrder, SetId};

use super::Gpu;
use super::api::{CudaFunction, DeviceMemory, DevicePointer, Module, OperandPrecision, StagedStream};
use super::cut::{CutExecutable, GemmCall, GemmForm, rounded_buffers};
use super::padding::Padding;
use super::queue::StreamCommand;
use super::source::{
    BatchArray, BatchWord, Formats, InputPart, KernelDispatch, KernelEntry, KernelParameter, KernelSignature,
    SPLIT, TranslationUnit, UpdateLaunch, WARP,
};
use crate::{Batch, Error};

/// The parameters that fit in a launch's 4 KiB.
const MAX_PARAMETERS: usize = 512;

/// An executable's compiled kernels.
pub struct CompiledKernels {
    pub formats: Formats,
    /// The arrays of a batch that the kernels read.
    pub arrays: BTreeSet<BatchArray>,
    pub dispatches: Vec<CompiledDispatch>,
    /// The index of each word that the kernels read. One that belongs to a dispatch is listed with its number.
    word_indices: BTreeMap<(BatchWord, usize), usize>,
    /// The words on the device, and the values that they have there.
    words: (DeviceMemory, Vec<u64>),
    /// The temporaries that hold values rounded to bfloat16.
    rounded: BTreeSet<Buffer>,
    _module: Module,
}

pub struct CompiledDispatch {
    kind: KernelDispatch,
    /// The functions of its signatures.
    functions: Vec<CudaFunction>,
    /// The indices of the cut kernels that it runs.
    pub kernels: Vec<usize>,
    /// The blocks of its launches, which may be more than a batch needs.
    grid: usize,
}

/// The device addresses of all that one run reads and writes.
pub struct DeviceAddresses<'a> {
    pub batch: &'a Batch,
    pub padding: &'a Padding,
    pub arrays: &'a BTreeMap<BatchArray, DevicePointer>,
    pub tables: Vec<DevicePointer>,
    pub outputs: Vec<DevicePointer>,
    pub temps: Vec<DevicePointer>,
    /// The address of a work area of [`CompiledKernels::fit_grids`] floats.
    pub work: DevicePointer,
}

impl DeviceAddresses<'_> {
    fn buffer(&self, buffer: Buffer) -> DevicePointer {
        match buffer {
            Buffer::Input(input) => self.arrays[&BatchArray::Input(input, InputPart::Values)],
            Buffer::Table(table) => self.tables[table.index()],
            Buffer::Output(table) => self.outputs[table.index()],
            Buffer::Temp(temp) => self.temps[temp],
        }
    }
}

fn signatures(dispatch: &KernelDispatch) -> Vec<&KernelSignature> {
    match dispatch {
        KernelDispatch::Generated(entry) => [&entry.visit].into_iter().chain(&entry.finish).collect(),
        KernelDispatch::Product(_) | KernelDispatch::Updates(_) => Vec::new(),
    }
}

fn word_key(word: BatchWord, dispatch: usize) -> (BatchWord, usize) {
    (word, if matches!(word, BatchWord::Blocks | BatchWord::Span) { dispatch } else { 0 })
}

impl CompiledKernels {
    pub fn compile(
        gpu: &Gpu,
        catalog: &Catalog,
        cut: &CutExecutable,
        formats: Formats,
    ) -> Result<Self, Error> {
        let source = TranslationUnit::of(catalog, cut, &formats);
        // The step's key sorts first, so that a run on the same batch sends only the first word.
        let (mut words, mut arrays) = (BTreeSet::from([(BatchWord::Step, 0)]), BTreeSet::new());
        for (at, (dispatch, _)) in source.dispatches.iter().enumerate() {
            let mut parameters = Vec::new();
            if let KernelDispatch::Product(product) = dispatch {
                parameters.extend(product.operands.map(KernelParameter::of_buffer));
            }
            for KernelSignature { name, parameters: own } in signatures(dispatch) {
                if own.len() > MAX_PARAMETERS {
                    let problem =
                        format!("`{name}` uses {} buffers, and CUDA allows {MAX_PARAMETERS}", own.len());
                    return Err(Error::Executable(problem));
                }
                parameters.extend(own);
            }
            for parameter in parameters {
                let KernelParameter::Word(word) = parameter else { continue };
                words.insert(word_key(word, at));
                arrays.extend(if let BatchWord::Array(array) = word { Some(array) } else { None });
            }
        }
        let module = gpu.module(&source.text())?;
        let with_functions = |(kind, kernels): (KernelDispatch, Vec<usize>)| {
            let functions = match &kind {
                KernelDispatch::Updates(launch) => vec![module.function(&launch.name)?],
                _ => {
                    signatures(&kind).iter().map(|it| module.function(&it.name)).collect::<Result<_, _>>()?
                }
            };
            Ok(CompiledDispatch { kind, functions, kernels, grid: 0 })
        };
        Ok(Self {
            formats,
            arrays,
            dispatches: source.dispatches.into_iter().map(with_functions).collect::<Result<_, Error>>()?,
            words: (DeviceMemory::new(words.len() * size_of::<u64>())?, Vec::new()),
            word_indices: words.into_iter().zip(0..).collect(),
            rounded: rounded_buffers(&cut.executable),
            _module: module,
        })
    }

    /// Sizes each launch for a batch, and returns the floats of work area that the launches need. With `keeps`, a
    /// launch stays as it is if it is large enough.
    pub fn fit_grids(&mut self, batch: &Batch, keeps: bool) -> usize {
        let (rows, mut floats) = (|set| batch.rows(set), 0);
        for CompiledDispatch { kind, grid, .. } in &mut self.dispatches {
            let KernelDispatch::Generated(entry) = kind else { continue };
            let blocks = entry.geometry(rows).blocks;
            *grid = match keeps {
                true if blocks <= *grid => *grid,
                true => (blocks + blocks.div_ceil(4)).min(entry.most_blocks()),
                false => blocks,
            };
            floats = floats.max(entry.work(*grid, rows).floats);
        }
        floats
    }

    /// Starts sending the words of this batch and step, as far as they have changed.
    pub fn send_words(
        &mut self,
        addresses: &DeviceAddresses,
        step: u64,
        compute: &mut StagedStream,
    ) -> Result<(), Error> {
        let (start, rows) = (self.words.0.address(), |set: SetId| addresses.batch.rows(set));
        let value = |&(word, dispatch): &(BatchWord, usize)| {
            let geometry = || match &self.dispatches[dispatch].kind {
                KernelDispatch::Generated(entry) => entry.geometry(rows),
                _ => unreachable!("only a generated kernel has words of its own"),
            };
            match word {
                BatchWord::Step => step,
                BatchWord::Rows(set) => rows(set) as u64,
                BatchWord::PaddedRows(set) => addresses.padding.rows(set, rows(set)) as u64,
                BatchWord::Array(array) if addresses.arrays[&array] == 0 => 0,
                BatchWord::Array(array) => addresses.arrays[&array].wrapping_sub(start),
                BatchWord::Blocks => geometry().blocks as u64,
                BatchWord::Span => geometry().span as u64,
            }
        };
        let words: Vec<u64> = self.word_indices.keys().map(value).collect();
        let sent = std::mem::take(&mut self.words.1);
        let changed = (0..words.len()).rposition(|at| sent.get(at) != Some(&words[at]));
        compute.write(start, &words[..changed.map_or(0, |last| last + 1)])?;
        self.words.1 = words;
        Ok(())
    }

    /// The commands of a run, and how many of them have come by the end of each dispatch.
    pub fn commands(
        &self,
        addresses: &DeviceAddresses,
        allows_tf32: bool,
    ) -> Result<(Vec<StreamCommand>, Vec<usize>), Error> {
        let (mut commands, mut ends) = (Vec::new(), Vec::new());
        for (at, dispatch) in self.dispatches.iter().enumerate() {
            match &dispatch.kind {
                KernelDispatch::Generated(entry) => self.launches(at, entry, addresses, &mut commands),
                KernelDispatch::Updates(launch) => {
                    commands.push(update(launch, dispatch.functions[0], addresses))
                }
                KernelDispatch::Product(product) => {
                    let precision = match product.operands.iter().all(|it| self.rounded.contains(it)) {
                        true => OperandPrecision::Bf16,
                        false if allows_tf32 => OperandPrecision::Tf32,
                        false => OperandPrecision::F32,
                    };
                    commands.extend(multiplication(product, precision, addresses)?);
                }
            }
            ends.push(commands.len());
        }
        Ok((commands, ends))
    }

    fn launches(
        &self,
        at: usize,
        entry: &KernelEntry,
        addresses: &DeviceAddresses,
        out: &mut Vec<StreamCommand>,
    ) {
        let (batch, CompiledDispatch { functions, grid, .. }) = (addresses.batch, &self.dispatches[at]);
        let (work, first) = (entry.work(*grid, |set| batch.rows(set)), out.len());
        let in_work = |floats: usize| addresses.work + (floats * size_of::<f32>()) as DevicePointer;
        let mut launch =
            |signature: &KernelSignature, function, blocks: usize, pass: usize, rows: [usize; 2]| {
                let argument = |parameter: &KernelParameter| match *parameter {
                    KernelParameter::Words => self.words.0.address(),
                    KernelParameter::Word(word) => self.word_indices[&word_key(word, at)] as u64,
                    KernelParameter::Begin => rows[0] as u64,
                    KernelParameter::End => rows[1] as u64,
                    KernelParameter::Pass => pass as u64,
                    KernelParameter::Continues => u64::from(out.len() > first),
                    KernelParameter::Stream(stream) => stream,
                    KernelParameter::Buffer(buffer) => addresses.buffer(buffer),
                    KernelParameter::Partials => addresses.work,
                    KernelParameter::Spill => in_work(work.spill),
                    KernelParameter::ChunkTotals => in_work(work.chunk_totals),
                };
                let arguments = signature.parameters.iter().map(argument).collect();
                out.push(StreamCommand::Launch { function, blocks: blocks as u32, arguments });
            };
        if let RowOrder::Levels { reverse } = entry.order {
            for level in batch.levels(entry.rows, reverse).filter(|level| !level.is_empty()) {
                launch(
                    &entry.visit,
                    functions[0],
                    entry.blocks_of_level(level.len()),
                    0,
                    [level.start, level.end],
                );
            }
            return;
        }
        let is_due =
            |&pass: &usize| entry.passes.get(pass).is_none_or(|&map| batch.largest_group(map) > SPLIT);
        for pass in (0..=entry.passes.len()).filter(is_due) {
            launch(&entry.visit, functions[0], *grid, pass, [0; 2]);
        }
        if let Some(finish) = &entry.finish {
            launch(finish, functions[1], entry.partials.div_ceil(WARP), 0, [0; 2]);
        }
    }
}

fn update(launch: &UpdateLaunch, function: CudaFunction, addresses: &DeviceAddresses) -> StreamCommand {
    let of_jobs = launch.jobs.iter().flat_map(|job| {
        job.signature.parameters.iter().map(|parameter| match *parameter {
            KernelParameter::Buffer(buffer) => addresses.buffer(buffer),
            _ => job.rows as u64,
        })
    });
    StreamCommand::Launch { function, blocks: launch.blocks() as u32, arguments: of_jobs.collect() }
}

fn multiplication(
    product: &GemmCall,
    precision: OperandPrecision,
    addresses: &DeviceAddresses,
) -> Result<Option<StreamCommand>, Error> {
    let &GemmCall { form, rows, runs, k, n, operands: [x, y], out } = product;
    let m = addresses.padding.rows(rows, addresses.batch.rows(rows)) * runs;
    let matrices = [x, y, out].map(|buffer| addresses.buffer(buffer));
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
    Ok(Some(StreamCommand::Multiply { form, precision, sizes: [m, k, n], matrices }))
}
