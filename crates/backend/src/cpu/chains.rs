//! Finds chains: sequences of cheap elementwise operators in a `Members` block that can run as one loop.
//!
//! A result with one reader is computed as part of that reader, without being stored. A gather that only
//! chains read is never copied.

use gnnc_ir::{Arg, BinaryOp, Buffer, Catalog, GatherSource, Instr, Kernel, Op, Reg, UnaryOp};

use super::layout::{RegisterLayout, RegisterSlot};
use super::routines::chain::{ChainOp, MAX_LINKS};

/// The narrowest row that a chain takes. A chain works one row at a time, and narrower rows are faster as one flat
/// array.
const NARROWEST: usize = 32;

/// The actions that compute a register, each with its other operand.
pub type ElementwiseChain = Vec<(ChainOp, Arg)>;

/// Returns each register's chain, which is empty if its instruction runs by itself. Also marks the registers
/// that chains make unnecessary to store as `Picked` or `Deferred`.
pub fn find(
    kernel: &Kernel,
    catalog: &Catalog,
    readers: &[Vec<&Instr>],
    registers: &mut [RegisterSlot],
) -> Vec<ElementwiseChain> {
    let mut chains = vec![ElementwiseChain::new(); registers.len()];
    for (_, instr) in kernel.instructions().filter(|(group, _)| group.is_some()) {
        if let Some((out, chain)) = instr.out().zip(alone(instr, kernel, registers)) {
            chains[out.0] = chain;
        }
    }
    for (_, instr) in kernel.instructions() {
        let Some(out) = instr.out() else { continue };
        let is_link = |reader: &&Instr| reader.out().is_some_and(|reg| !chains[reg.0].is_empty());
        match *instr {
            Instr::Gather { from: GatherSource::Buffer(Buffer::Input(input)), .. }
                if catalog[input].encoded => {}
            Instr::Gather { .. } if readers[out.0].iter().all(is_link) => {
                registers[out.0].form = RegisterLayout::Picked
            }
            _ => {}
        }
        let can_wait = |reg: Reg| (1..MAX_LINKS).contains(&chains[reg.0].len()) && readers[reg.0].len() == 1;
        let (earlier, last) = match chains[out.0][..] {
            [(_, Arg::Reg(left)), last] if can_wait(left) => (left, last),
            [(_, left), (action @ (ChainOp::Add | ChainOp::Mul), Arg::Reg(right))] if can_wait(right) => {
                (right, (action, left))
            }
            _ => continue,
        };
        registers[earlier.0].form = RegisterLayout::Deferred;
        chains[out.0] = std::mem::take(&mut chains[earlier.0]);
        chains[out.0].push(last);
    }
    let is_picked = |link: &(ChainOp, Arg)| matches!(link.1, Arg::Reg(reg) if registers[reg.0].form == RegisterLayout::Picked);
    chains.iter_mut().filter(|chain| chain.len() == 2 && !chain.iter().any(is_picked)).for_each(Vec::clear);
    chains
}

/// The chain that computes just this instruction, or `None` if the instruction cannot be in a chain.
fn alone(instr: &Instr, kernel: &Kernel, registers: &[RegisterSlot]) -> Option<ElementwiseChain> {
    let Instr::Apply { out, op, ref args } = *instr else { return None };
    let width = kernel.registers[out.0];
    let has_whole_rows = |arg: &Arg| match *arg {
        Arg::Const(_) => true,
        Arg::Reg(reg) => match registers[reg.0].form {
            RegisterLayout::RepeatEach(times) => times == width,
            form => matches!(form, RegisterLayout::Dense | RegisterLayout::RepeatRow),
        },
    };
    let action = match op {
        _ if width < NARROWEST || !args.iter().all(has_whole_rows) => return None,
        Op::Binary(BinaryOp::Add) => ChainOp::Add,
        Op::Binary(BinaryOp::Sub) => ChainOp::Sub,
        Op::Binary(BinaryOp::Mul) => ChainOp::Mul,
        Op::Binary(BinaryOp::Div) => ChainOp::Div,
        Op::Unary(UnaryOp::Rectify(slope)) => ChainOp::Rectify(slope.0 as f32),
        Op::Unary(UnaryOp::Step(slope)) => ChainOp::Step(slope.0 as f32),
        _ => return None,
    };
    Some(vec![(ChainOp::Set, args[0]), (action, args.get(1).copied().unwrap_or(Arg::Const(0.0)))])
}
