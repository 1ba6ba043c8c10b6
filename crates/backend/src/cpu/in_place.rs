//! Finds the tables that a run can update in place, such as an optimiser's weights and moments. Updating in
//! place halves their memory use and memory traffic.

use std::collections::{BTreeMap, BTreeSet};

use gnnc_ir::{Buffer, Executable, Instr, Kernel, Op, RowOrder, TableId, UnaryOp};

/// Returns the tables that can be updated in place: each tile has finished reading its old rows when it
/// stores the new ones, and no later kernel reads the table.
pub fn tables(executable: &Executable) -> BTreeSet<TableId> {
    let (mut found, mut read_later) = (BTreeSet::new(), BTreeSet::new());
    for kernel in executable.kernels.iter().rev() {
        let last_uses = last_uses(kernel);
        for (at, (group, instr)) in kernel.instructions().enumerate() {
            if let (None, RowOrder::Any, &Instr::Store { to: Buffer::Output(table), .. }) =
                (group, kernel.order, instr)
                && last_uses.get(&Buffer::Table(table)).is_some_and(|&last| last < at)
                && !read_later.contains(&Buffer::Table(table))
            {
                found.insert(table);
            }
        }
        read_later.extend(kernel.buffers_read());
    }
    found
}

/// For each buffer that is read, the last instruction that needs a tile's rows of it. A load copies nothing, so
/// that is its register's last reader. A buffer that is read in any other way is needed for ever.
fn last_uses(kernel: &Kernel) -> BTreeMap<Buffer, usize> {
    let (mut last, mut loaded) = (BTreeMap::new(), vec![None; kernel.registers.len()]);
    for (at, (group, instr)) in kernel.instructions().enumerate() {
        let is_load = group.is_none() && matches!(instr, Instr::Load { .. });
        if let (true, &Instr::Load { out, from }) = (is_load, instr) {
            loaded[out.0] = Some(from);
        }
        // A repeat or a rounding may alias its operand, which is then needed after this instruction.
        let lasts = matches!(instr, Instr::Apply { op: Op::Repeat { .. } | Op::Unary(UnaryOp::Bf16), .. });
        let direct = instr.buffers_read().into_iter().map(|buffer| (buffer, !is_load));
        let held = instr.registers_read().into_iter().filter_map(|reg| Some((loaded[reg.0]?, lasts)));
        for (buffer, for_ever) in direct.chain(held) {
            let until = last.entry(buffer).or_insert(0);
            *until = if for_ever { usize::MAX } else { at.max(*until) };
        }
    }
    last
}
