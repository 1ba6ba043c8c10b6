//! Decides how many lanes (GPU threads) work on one row, and where each register lives.

use gnnc_ir::{Buffer, GatherSource, Instr, Kernel, Op, Reg, SetId};

use super::Formats;

/// The threads of a block, as in the prelude.
pub const THREADS: usize = 256;
pub const WARP: usize = 32;
/// The most columns of one value that a lane keeps in hardware registers.
const MAX_SLOTS: usize = 16;
/// The most operators in an expression that each lane computes for itself rather than read from another lane.
const MAX_RECOMPUTED: usize = 16;
/// The columns for each lane where a row is spread over several warps.
const SLOTS_OF_A_WIDE_TEAM: usize = 4;

/// Where a register lives on the device.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RegisterPlace {
    /// The register is not stored: its expression is written where it is read.
    Inline,
    /// One number, which every lane of the team computes.
    Scalar,
    /// Each lane's own columns, in hardware registers.
    Lanes,
    /// The team's scratch memory, for a register that is very wide or is read by other lanes.
    Scratch,
}

/// How many lanes take a row, and where each register lives. The lanes of one row are called its team.
pub struct LaneLayout {
    /// The number of lanes that take a row.
    pub lanes: usize,
    pub places: Vec<RegisterPlace>,
    pub crossed: Vec<Crossing>,
    /// Whether a register is a short expression of rows in memory and of single numbers.
    is_cheap: Vec<bool>,
}

/// How a register is read at other columns than a lane's own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Crossing {
    Never,
    /// Each cell of the reader reads one cell, as a row does with the weight of its attention head.
    Broadcast,
    Any,
}

/// The number of consecutive columns that a lane takes, as `RUN` in the prelude.
pub fn run(width: usize) -> usize {
    if width.is_multiple_of(4) && width >= WARP { 4 } else { 1 }
}

/// The number of columns that each lane has room for.
pub fn slots(width: usize, lanes: usize) -> usize {
    width.div_ceil(lanes * run(width)) * run(width)
}

pub fn is_wide(width: usize, lanes: usize) -> bool {
    width > MAX_SLOTS * lanes
}

/// The number of lanes that share each sum, when a team of `lanes` computes `width` sums of `terms` terms.
pub fn lanes_per_sum(width: usize, terms: usize, lanes: usize) -> usize {
    if width == 1 { lanes } else { (lanes / width.next_power_of_two()).clamp(1, terms.next_power_of_two()) }
}

/// The number of lanes that work on one row or member, given the instructions that run on it.
pub fn lanes_for(kernel: &Kernel, body: &[Instr]) -> usize {
    most_runs(kernel, body).next_power_of_two().min(WARP)
}

/// The most runs of columns in any value of these instructions.
fn most_runs(kernel: &Kernel, body: &[Instr]) -> usize {
    let width = |instr: &Instr| match *instr {
        Instr::Dot { out, length, .. } => kernel.registers[out.0] * length,
        Instr::Outer { k, n, .. } => k * n,
        Instr::Members { .. } => 4 * WARP,
        _ => instr.out().map_or(1, |out| kernel.registers[out.0]),
    };
    body.iter().map(width).map(|width| width / run(width)).max().unwrap_or(1)
}

/// The terms in each sum of an instruction that sums within a row.
fn terms(instr: &Instr) -> Option<usize> {
    match *instr {
        Instr::MatMul { k: terms, .. }
        | Instr::Dot { length: terms, .. }
        | Instr::Apply { op: Op::Reduce { times: terms, .. }, .. } => Some(terms),
        _ => None,
    }
}

/// Whether lanes never read each other's values, so that a team may span warps.
fn is_flat(kernel: &Kernel) -> bool {
    let is_column_wise = |instr: &Instr| match *instr {
        Instr::Load { .. } | Instr::Spread { .. } | Instr::Gather { .. } | Instr::Store { .. } => true,
        Instr::Apply { op, .. } if terms(instr).is_none() => {
            op.is_elementwise() || instr.registers_read().iter().all(|reg| kernel.registers[reg.0] == 1)
        }
        _ => false,
    };
    kernel.body.iter().all(is_column_wise) && kernel.buffers_read().is_disjoint(&kernel.buffers_written())
}

impl LaneLayout {
    pub fn of(kernel: &Kernel, formats: &Formats) -> Self {
        let mut lanes = lanes_for(kernel, &kernel.body);
        if is_flat(kernel) {
            let widest = kernel.body.iter().filter_map(Instr::out).map(|out| kernel.registers[out.0]).max();
            let runs = match kernel.rows {
                SetId::SHARED => most_runs(kernel, &kernel.body),
                _ => widest.unwrap_or(1) / SLOTS_OF_A_WIDE_TEAM,
            };
            lanes = runs.next_power_of_two().clamp(lanes, THREADS);
        }
        let count = kernel.registers.len();
        let (places, crossed) = (vec![RegisterPlace::Inline; count], vec![Crossing::Never; count]);
        let mut layout = Self { lanes, places, crossed, is_cheap: cheap_registers(kernel, formats) };
        layout.place(kernel, &kernel.body, lanes, formats, &mut vec![0; count]);
        layout
    }

    /// Places the registers, from readers back to what they read. `reads` counts how often each cell of a register
    /// is read.
    fn place(
        &mut self,
        kernel: &Kernel,
        body: &[Instr],
        lanes: usize,
        formats: &Formats,
        reads: &mut [usize],
    ) {
        const MANY: usize = 2;
        for instr in body.iter().rev() {
            if let Instr::Members { body, .. } = instr {
                self.place(kernel, body, lanes_for(kernel, body), formats, reads);
                continue;
            }
            let width = instr.out().map_or(0, |out| kernel.registers[out.0]);
            // An inline register is evaluated as often, and at the same columns, as it is read.
            let (mut own_reads, mut own_crossed) = (1, Crossing::Never);
            if let Some(Reg(out)) = instr.out() {
                self.places[out] = match width {
                    1 => RegisterPlace::Scalar,
                    _ if can_be_inline(instr, reads[out], formats) => RegisterPlace::Inline,
                    // Sharing it through scratch would take two barriers for each member.
                    ..WARP if self.crossed[out] == Crossing::Broadcast && self.is_cheap[out] => {
                        RegisterPlace::Inline
                    }
                    _ if self.crossed[out] != Crossing::Never || is_wide(width, lanes) => {
                        RegisterPlace::Scratch
                    }
                    _ => RegisterPlace::Lanes,
                };
                if self.places[out] == RegisterPlace::Inline {
                    (own_reads, own_crossed) = (reads[out], self.crossed[out]);
                }
            }
            let (times, crosses) = match *instr {
                Instr::Apply { op: Op::Repeat { .. }, .. } => (MANY, own_crossed.max(Crossing::Broadcast)),
                Instr::Apply { op: Op::Reduce { .. }, .. } | Instr::MatMul { n: 1, .. } => {
                    (1, if width > 1 { Crossing::Any } else { Crossing::Never })
                }
                Instr::Apply { op, .. } if op.is_elementwise() => (own_reads, own_crossed),
                Instr::Apply { .. } => (own_reads, Crossing::Any),
                Instr::Aggregate { weights: Some(by), .. } if kernel.registers[by.0] == width => {
                    (1, Crossing::Never)
                }
                Instr::Aggregate { .. } => (MANY, Crossing::Broadcast),
                Instr::Store { .. } | Instr::SumRows { .. } | Instr::Reduce { .. } => (1, Crossing::Never),
                _ => (MANY, Crossing::Any),
            };
            for Reg(operand) in instr.registers_read() {
                reads[operand] = MANY.min(reads[operand] + times);
                self.crossed[operand] = self.crossed[operand].max(crosses);
            }
        }
    }
}

/// Finds the registers of `Members` blocks that are cheap to compute again at each read.
fn cheap_registers(kernel: &Kernel, formats: &Formats) -> Vec<bool> {
    let mut operators: Vec<Option<usize>> = vec![None; kernel.registers.len()];
    for (_, instr) in kernel.instructions().filter(|(group, _)| group.is_some()) {
        let Some(Reg(out)) = instr.out() else { continue };
        operators[out] = match *instr {
            _ if kernel.registers[out] == 1 => Some(0),
            Instr::Load { .. } | Instr::Spread { .. } | Instr::Gather { .. } => {
                can_be_inline(instr, 2, formats).then_some(0)
            }
            Instr::Apply { op, .. } if terms(instr).is_none() && !matches!(op, Op::Concat { .. }) => {
                let operands: Option<usize> = instr.registers_read().iter().map(|reg| operators[reg.0]).sum();
                operands.map(|count| count + 1).filter(|&count| count <= MAX_RECOMPUTED)
            }
            _ => None,
        };
    }
    operators.iter().map(Option::is_some).collect()
}

/// Whether an instruction's expression may be written at each read. Addressing is free to repeat, and arithmetic is
/// written once.
fn can_be_inline(instr: &Instr, reads: usize, formats: &Formats) -> bool {
    match *instr {
        Instr::Gather { from: GatherSource::Buffer(Buffer::Input(input)), .. }
            if formats.contains_key(&input) =>
        {
            reads <= 1
        }
        Instr::Load { .. } | Instr::Spread { .. } | Instr::Gather { .. } => true,
        Instr::Apply { op: Op::Const(_) | Op::Iota, .. }
        | Instr::Apply { op: Op::Repeat { .. } | Op::Slice { .. } | Op::Transpose { .. }, .. } => true,
        Instr::Apply { .. } => reads <= 1 && terms(instr).is_none(),
        _ => false,
    }
}
