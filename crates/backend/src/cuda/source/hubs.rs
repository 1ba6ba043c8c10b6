//! Decides which loops over members may split a large hub among blocks.
//!
//! Such a loop gets a pass of its own before the rows are visited. In it each block takes a chunk of the members,
//! and leaves their totals in memory. Later passes add those up in place of visiting the members.

use std::collections::BTreeMap;

use gnnc_ir::{Buffer, Instr, Kernel, MapId, RowOrder};

/// The most members that one warp takes, that one block takes, and that a chunk has, as in the prelude.
pub const HUB: usize = 128;
pub const SPLIT: usize = 2048;
pub const CHUNK: usize = 1024;

/// What a value needs before it can be computed in a pass.
#[derive(Clone, Copy, PartialEq)]
enum Dependence {
    Nothing,
    /// Only loops over this map's members, which have had their passes.
    Map(MapId),
    /// Something that only the visit of the rows provides.
    Rows,
}

impl Dependence {
    fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Nothing, only) | (only, Self::Nothing) => only,
            _ if self == other => self,
            _ => Self::Rows,
        }
    }
}

/// The passes of a kernel.
pub struct SplitPlan {
    /// The map of each pass.
    pub maps: Vec<MapId>,
    /// The pass of each `Members` block that has not been written yet, last block first.
    pending: Vec<Option<usize>>,
    /// The floats that a chunk's totals take, in all the passes written so far.
    pub floats: usize,
}

impl SplitPlan {
    pub fn of(kernel: &Kernel) -> Self {
        let mut plan = Self { maps: Vec::new(), pending: Vec::new(), floats: 0 };
        let mut registers = vec![Dependence::Nothing; kernel.registers.len()];
        let mut buffers = BTreeMap::<Buffer, Dependence>::new();
        for instr in &kernel.body {
            let (body, mut needs) = match instr {
                Instr::Members { map, body } => (&body[..], Dependence::Map(*map)),
                _ => (std::slice::from_ref(instr), Dependence::Nothing),
            };
            for read in body {
                let of_buffers = read.buffers_read().into_iter().filter_map(|it| buffers.get(&it).copied());
                let of_registers = read.registers_read().into_iter().map(|reg| registers[reg.0]);
                needs = of_buffers.chain(of_registers).fold(needs, Dependence::and);
            }
            let is_loop = matches!(instr, Instr::Members { .. });
            for written in body {
                written.out().inspect(|out| registers[out.0] = needs);
                // A row's own stores happen only when the rows are visited.
                buffers.extend(written.buffer_written().zip(Some(if is_loop {
                    needs
                } else {
                    Dependence::Rows
                })));
            }
            match needs {
                Dependence::Map(map) if is_loop && kernel.order == RowOrder::Any => {
                    plan.pending.insert(0, Some(plan.maps.len()));
                    plan.maps.push(map);
                }
                _ if is_loop => plan.pending.insert(0, None),
                _ => {}
            }
        }
        plan
    }

    /// The pass of the next `Members` block, if it has one.
    pub fn next_block(&mut self) -> Option<usize> {
        self.pending.pop().flatten()
    }
}
