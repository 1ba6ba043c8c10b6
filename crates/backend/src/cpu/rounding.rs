//! Finds where values that are rounded to bfloat16 allow narrower arithmetic or storage. Neither changes a bit.

use std::collections::BTreeSet;

use gnnc_ir::{Buffer, Executable, Instr, Kernel, Op, Reducer, Reg, UnaryOp};

use super::routines::halves;

/// Records which of an executable's values are known to be rounded to bfloat16.
pub struct Bf16Analysis {
    has_pairs: bool,
    rounded: BTreeSet<Buffer>,
    /// The temporaries that are held as [`halves`].
    pub halved: BTreeSet<Buffer>,
}

/// The registers that hold rounded values.
pub fn registers(kernel: &Kernel) -> Vec<Reg> {
    let is_rounding = |instr: &&Instr| matches!(instr, Instr::Apply { op: Op::Unary(UnaryOp::Bf16), .. });
    kernel.instructions().map(|(_, instr)| instr).filter(is_rounding).filter_map(Instr::out).collect()
}

impl Bf16Analysis {
    pub fn of(executable: &Executable, has_pairs: bool) -> Self {
        let (mut rounded, mut halved) = (BTreeSet::new(), BTreeSet::new());
        for kernel in &executable.kernels {
            let own = registers(kernel);
            for (group, instr) in kernel.instructions() {
                if let Instr::Store { from, to: to @ Buffer::Temp(_) } = *instr
                    && own.contains(&from)
                {
                    rounded.insert(to);
                    if group.is_none() && kernel.registers[from.0].is_multiple_of(halves::COLUMNS) {
                        halved.insert(to);
                    }
                }
                let widths = &kernel.registers;
                let reads_halves = matches!(
                    *instr,
                    Instr::Aggregate { out, reducer: Reducer::Sum, from: Buffer::Temp(temp), weights, .. }
                        if widths[out.0] == executable.temps[temp].width
                            && weights.is_none_or(|weights| widths[weights.0] == 1)
                );
                for buffer in instr.buffers_read().iter().filter(|_| !reads_halves) {
                    halved.remove(buffer);
                }
            }
        }
        Self { has_pairs, rounded, halved }
    }

    /// Whether an instruction is a matrix product that can use the instructions for bfloat16 pairs, given its
    /// kernel's rounded `registers`.
    pub fn is_on_pairs(&self, instr: &Instr, registers: &[Reg]) -> bool {
        self.has_pairs
            && match instr {
                Instr::MatMul { input, weights, .. } => {
                    registers.contains(input) && self.rounded.contains(weights)
                }
                Instr::Outer { left, right, .. } => registers.contains(left) && registers.contains(right),
                _ => false,
            }
    }

    pub fn is_halved_store(&self, instr: &Instr) -> bool {
        matches!(instr, Instr::Store { to, .. } if self.halved.contains(to))
    }
}
