//! CUDA C for an executable's kernels. Nothing here needs a driver.
//!
//! `layout` decides where registers live, `writer` writes what happens to one row, `members` its loops over
//! members, `cells` its expressions, and `frame` the function around them. `functions` keeps one copy of each
//! function, and `updates` joins the optimiser's kernels into one launch.

mod cells;
mod code;
mod frame;
mod functions;
mod hubs;
mod layout;
mod members;
mod parameters;
mod updates;
mod writer;

use std::collections::BTreeMap;

use gnnc_ir::{Catalog, InputId, Kernel, SetId};

use super::cut::{CutExecutable, GemmCall, is_update};
use crate::{InputData, RowEncoding};
pub use frame::KernelEntry;
use functions::Functions;
pub use functions::KernelSignature;
pub use hubs::SPLIT;
pub use layout::{THREADS, WARP};
pub use parameters::{BatchArray, BatchWord, InputPart, KernelParameter};
pub use updates::UpdateLaunch;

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

/// How the device runs one or more kernels.
pub enum KernelDispatch {
    Generated(KernelEntry),
    Product(GemmCall),
    Updates(UpdateLaunch),
}

impl KernelDispatch {
    /// The floats that the kernel needs for partial sums and scratch.
    pub fn work_floats(&self, rows: impl Fn(SetId) -> usize + Copy) -> usize {
        match self {
            Self::Generated(entry) => entry.work(entry.geometry(rows).blocks, rows).floats,
            Self::Product(_) | Self::Updates(_) => 0,
        }
    }
}

/// The kernels of one executable, as one translation unit.
pub struct TranslationUnit {
    /// The kernels' CUDA C, without the prelude.
    pub kernels: String,
    /// The dispatches in order, each with the indices of the kernels that it runs.
    pub dispatches: Vec<(KernelDispatch, Vec<usize>)>,
}

impl TranslationUnit {
    pub fn of(catalog: &Catalog, cut: &CutExecutable, formats: &Formats) -> Self {
        let (mut functions, mut dispatches, mut jobs) = (Functions::default(), Vec::new(), Vec::new());
        for (index, kernel) in cut.executable.kernels.iter().enumerate() {
            let (product, name) = (GemmCall::of(kernel), format!("kernel{index}"));
            describe(index, kernel, product.is_some(), catalog, &mut functions);
            if let Some(product) = product {
                dispatches.push((KernelDispatch::Product(product), vec![index]));
            } else if is_update(catalog, kernel)
                && let Some(job) = frame::write_update(&name, catalog, kernel, &mut functions)
            {
                jobs.push((job, index));
            } else {
                let entry = frame::write(name, catalog, kernel, cut, formats, &mut functions);
                dispatches.push((KernelDispatch::Generated(entry), vec![index]));
            }
        }
        let launches = updates::write(jobs, &mut functions);
        dispatches.extend(launches.into_iter().map(|(launch, run)| (KernelDispatch::Updates(launch), run)));
        Self { kernels: functions.text, dispatches }
    }

    pub fn text(&self) -> String {
        [PRELUDE, &self.kernels].concat()
    }
}

/// Writes a kernel's instructions as a comment.
fn describe(index: usize, kernel: &Kernel, is_product: bool, catalog: &Catalog, functions: &mut Functions) {
    let by = if is_product { ", by cuBLAS" } else { "" };
    let title = format!("Kernel {index}, over {}{by}:", catalog[kernel.rows].name);
    functions.text.push('\n');
    for line in [title].into_iter().chain(kernel.listing(catalog).iter().map(|line| format!("  {line}"))) {
        // Names come from the spec, and must not be able to end or to continue the comment.
        let line = line.replace(|letter: char| letter.is_control() || "\\?".contains(letter), "_");
        functions.text.extend(["// ", &line, "\n"]);
    }
}
