//! CUDA C for an executable's kernels. Nothing here needs a driver.
//!
//! `layout` decides where registers live, `writer` writes what happens to one row, `cells` its
//! expressions, and `frame` the function around them.

mod cells;
mod code;
mod frame;
mod layout;
mod writer;

use std::collections::BTreeMap;
use std::fmt::Write;

use gnnc_ir::{Buffer, Catalog, Executable, InputId, MapId, SetId};

use super::cut::GemmCall;
use crate::{InputData, RowEncoding};
pub use frame::{KernelEntry, KernelSignature};
pub use layout::{THREADS, WARP};

/// The CUDA source that every generated module starts with.
pub const PRELUDE: &str = include_str!("prelude.cu");

/// How each input that is not dense is encoded. Kernels are specialised for it.
pub type Formats = BTreeMap<InputId, Format>;

/// How one input is encoded, as far as a kernel's code depends on that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Sparse,
    Codes { bits: u32, group_width: Option<usize> },
}

impl Format {
    pub fn of(data: &InputData) -> Option<Self> {
        let InputData::Encoded(rows) = data else { return None };
        Some(match rows.encoding() {
            RowEncoding::Sparse { .. } => Self::Sparse,
            RowEncoding::Codes { bits, group_width, .. } => Self::Codes { bits, group_width },
        })
    }
}

/// One argument of a generated CUDA kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum KernelParameter {
    /// The first row to visit. `End` is one past the last.
    Begin,
    End,
    Rows(SetId),
    /// The step's key for random numbers. It is in device memory, so that a CUDA graph can be replayed.
    Step,
    BatchArray(BatchArray),
    Buffer(Buffer),
    /// The buffer for each block's partial sums over rows. `Blocks` is the number of those blocks.
    Partials,
    Blocks,
    /// Scratch that is too large for shared memory.
    Spill,
}

/// An array that comes with a batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum BatchArray {
    /// The target of each row of a map. It is absent for a prefix map.
    Targets(MapId),
    /// The position at which each target's members start, as in CSR.
    Offsets(MapId),
    /// The map's rows, sorted by target. It is absent if they are already in that order.
    Order(MapId),
    /// The targets of `map` in the order of `group`'s members.
    Grouped {
        group: MapId,
        map: MapId,
    },
    /// The rows' global ids. They are absent where each row's id is its number.
    Ids(SetId),
    Input(InputId, InputPart),
}

/// One of the arrays that hold an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum InputPart {
    Values,
    Offsets,
    Columns,
    Codes,
    Codebook,
}

impl KernelParameter {
    fn name(self) -> String {
        match self {
            Self::Rows(set) => format!("rows{}", set.0),
            Self::BatchArray(BatchArray::Targets(map)) => format!("map{}", map.0),
            Self::BatchArray(BatchArray::Offsets(map)) => format!("offsets{}", map.0),
            Self::BatchArray(BatchArray::Order(map)) => format!("order{}", map.0),
            Self::BatchArray(BatchArray::Grouped { group, map }) => format!("map{}_by{}", map.0, group.0),
            Self::BatchArray(BatchArray::Ids(set)) => format!("ids{}", set.0),
            Self::BatchArray(BatchArray::Input(input, part)) => {
                format!("input{}_{part:?}", input.0).to_lowercase()
            }
            Self::Buffer(Buffer::Input(input)) => format!("input{}", input.0),
            Self::Buffer(Buffer::Table(table)) => format!("table{}", table.0),
            Self::Buffer(Buffer::Output(table)) => format!("next{}", table.0),
            Self::Buffer(Buffer::Temp(temp)) => format!("t{temp}"),
            Self::Begin | Self::End | Self::Step | Self::Partials | Self::Blocks | Self::Spill => {
                format!("{self:?}").to_lowercase()
            }
        }
    }
}

/// How the device runs one kernel: as generated code, or as a call of cuBLAS.
pub enum KernelDispatch {
    Generated(KernelEntry),
    Product(GemmCall),
}

impl KernelDispatch {
    /// The floats that the kernel needs for partial sums and scratch.
    pub fn work_floats(&self, rows: impl Fn(SetId) -> usize) -> usize {
        match self {
            Self::Generated(entry) => entry.blocks(rows(entry.rows)) * (entry.partials + entry.spill),
            Self::Product(_) => 0,
        }
    }
}

/// The kernels of one executable, as one translation unit.
pub struct TranslationUnit {
    /// The kernels' CUDA C, without the prelude.
    pub kernels: String,
    pub dispatches: Vec<KernelDispatch>,
}

impl TranslationUnit {
    pub fn of(catalog: &Catalog, executable: &Executable, formats: &Formats) -> Self {
        let (mut kernels, mut dispatches) = (String::new(), Vec::new());
        for (index, kernel) in executable.kernels.iter().enumerate() {
            let product = GemmCall::of(kernel);
            let by = if product.is_some() { ", by cuBLAS" } else { "" };
            let title = format!("Kernel {index}, over {}{by}:", catalog[kernel.rows].name);
            kernels.push('\n');
            for line in
                [title].into_iter().chain(kernel.listing(catalog).iter().map(|line| format!("  {line}")))
            {
                // Names come from the spec, and must not be able to end or to continue the comment.
                let line = line.replace(|letter: char| letter.is_control() || "\\?".contains(letter), "_");
                writeln!(kernels, "// {line}").expect("a string takes any text");
            }
            dispatches.push(product.map_or_else(
                || {
                    KernelDispatch::Generated(frame::write(
                        format!("kernel{index}"),
                        catalog,
                        kernel,
                        formats,
                        &mut kernels,
                    ))
                },
                KernelDispatch::Product,
            ));
        }
        Self { kernels, dispatches }
    }

    pub fn text(&self) -> String {
        [PRELUDE, &self.kernels].concat()
    }
}
