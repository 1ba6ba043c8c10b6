//! Splits fused kernels at their large matrix products, which cuBLAS runs faster.
//!
//! The result is an ordinary executable, in which each large product is a kernel of its own. Work stays
//! fused between products, and only what cannot be recomputed from memory crosses a cut in a buffer.

use std::collections::{BTreeMap, BTreeSet};

use gnnc_ir::{Buffer, Catalog, Executable, Instr, Kernel, MapId, Op, Reg, RowOrder, SetId, Type, UnaryOp};

use super::padding::Padding;

/// The most weights in a product that stays fused. Above this, cuBLAS is worth a separate launch.
const MAX_FUSED_WEIGHTS: usize = 512;
/// Cutting after this many reads and writes keeps a kernel's arguments within CUDA's 4 KiB.
const MAX_ACCESSES: usize = 128;

/// A kernel that is one call of cuBLAS.
#[derive(Clone, Copy, Debug)]
pub struct GemmCall {
    pub form: GemmForm,
    pub rows: SetId,
    /// The number of groups of `k` columns in a row of the first operand.
    pub runs: usize,
    pub k: usize,
    pub n: usize,
    pub operands: [Buffer; 2],
    pub out: Buffer,
}

/// Which operand of a cuBLAS product is transposed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GemmForm {
    /// `[m, k] × [k, n]`
    Plain,
    /// `[m, k] × [n, k]ᵀ`
    Transposed,
    /// `[m, k]ᵀ × [m, n]`
    Outer,
}

impl GemmCall {
    pub fn of(kernel: &Kernel) -> Option<Self> {
        let (form, first, k, n, operands, out) = match kernel.body[..] {
            [
                Instr::Load { out: x, from },
                Instr::MatMul { out, weights, k, n, transposed, .. },
                Instr::Store { from: stored, to },
            ] if stored == out => (
                if transposed { GemmForm::Transposed } else { GemmForm::Plain },
                x,
                k,
                n,
                [from, weights],
                to,
            ),
            [
                Instr::Load { out: x, from: a },
                Instr::Load { out: y, from: b },
                Instr::Outer { left, right, to, k, n },
            ] if (left, right) == (x, y) => (GemmForm::Outer, x, k, n, [a, b], to),
            _ => return None,
        };
        let runs = kernel.registers[first.0] / k;
        (k * n > MAX_FUSED_WEIGHTS).then_some(Self { form, rows: kernel.rows, runs, k, n, operands, out })
    }
}

/// An executable whose large products are kernels of their own.
pub struct CutExecutable {
    /// It has kernels only.
    pub executable: Executable,
    /// For each kernel, the index of the one that it was cut from.
    pub origins: Vec<usize>,
    pub padding: Padding,
}

/// Cuts the large products out of an executable, whose kernels must have passed their contract. With `pads`, the
/// products read their rows from temporaries, which have room for padding.
pub fn cut(catalog: &Catalog, executable: &Executable, pads: bool) -> CutExecutable {
    let (mut temps, mut pieces) = (executable.temps.clone(), Vec::new());
    for (origin, kernel) in executable.kernels.iter().enumerate() {
        let mut cutter = GemmExtractor::new(catalog, kernel, &mut temps, pads);
        cutter.assign_stages();
        pieces.extend(cutter.kernels().into_iter().map(|piece| (origin, piece)));
    }
    // No kernel reads an output, so the updates can all run last, in one launch.
    pieces.sort_by_key(|(_, kernel)| is_update(catalog, kernel));
    let (origins, kernels) = pieces.into_iter().unzip();
    let reuse_buffers = executable.reuse_buffers;
    let executable = Executable { kernels, temps, reuse_buffers, ..Executable::default() };
    let padding = if pads { Padding::of(catalog, &executable) } else { Padding::default() };
    CutExecutable { executable, origins, padding }
}

/// Whether a kernel only gives tables of a fixed size their next values, column by column, as an optimiser does.
pub fn is_update(catalog: &Catalog, kernel: &Kernel) -> bool {
    let is_column_wise = |instr: &Instr| match *instr {
        Instr::Load { from, .. } | Instr::Spread { from, .. } => !matches!(from, Buffer::Input(_)),
        Instr::Store { to, .. } => matches!(to, Buffer::Output(_)),
        Instr::Apply { op: Op::Const(_), .. } => true,
        Instr::Apply { op: Op::Repeat { .. }, .. } => kernel.registers[instr.registers_read()[0].0] == 1,
        Instr::Apply { op, .. } => op.is_elementwise(),
        _ => false,
    };
    catalog[kernel.rows].fixed_rows.is_some()
        && kernel.order == RowOrder::Any
        && kernel.body.iter().all(is_column_wise)
}

/// The temporaries whose values have been rounded to bfloat16.
pub fn rounded_buffers(executable: &Executable) -> BTreeSet<Buffer> {
    let mut buffers = BTreeSet::new();
    for kernel in &executable.kernels {
        let mut registers = Vec::new();
        for (_, instr) in kernel.instructions() {
            match *instr {
                Instr::Apply { out, op: Op::Unary(UnaryOp::Bf16), .. } => registers.push(out),
                Instr::Load { out, from } if buffers.contains(&from) => registers.push(out),
                Instr::Store { from, to } if registers.contains(&from) => _ = buffers.insert(to),
                _ => {}
            }
        }
    }
    buffers
}

/// The `Members` block around an instruction, if any: its index in the kernel's body, and its map.
type EnclosingBlock = Option<(usize, MapId)>;

/// One instruction of the kernel that is being cut.
struct InstrNode<'a> {
    instr: &'a Instr,
    block: EnclosingBlock,
    /// The piece of the kernel that the instruction runs in, or after.
    stage: usize,
    role: InstrPlacement,
}

/// Where an instruction may run once its kernel is cut.
#[derive(Clone, Copy, PartialEq)]
enum InstrPlacement {
    /// The instruction runs in its own stage.
    Fixed,
    /// The instruction runs in each stage that reads it.
    Repeatable,
    /// The instruction becomes a kernel of its own.
    Apart,
}

/// The state of cutting one kernel.
struct GemmExtractor<'a> {
    catalog: &'a Catalog,
    kernel: &'a Kernel,
    temps: &'a mut Vec<Type>,
    pads: bool,
    items: Vec<InstrNode<'a>>,
    /// The item that sets each register.
    setters: Vec<usize>,
    /// The buffers that carry registers from one stage to a later one, by the item that sets the register.
    homes: BTreeMap<usize, Buffer>,
}

impl<'a> GemmExtractor<'a> {
    fn new(catalog: &'a Catalog, kernel: &'a Kernel, temps: &'a mut Vec<Type>, pads: bool) -> Self {
        let mut items = Vec::new();
        for (at, instr) in kernel.body.iter().enumerate() {
            let (block, body) = match instr {
                Instr::Members { map, body } => (Some((at, *map)), &body[..]),
                _ => (None, std::slice::from_ref(instr)),
            };
            items.extend(body.iter().map(|instr| InstrNode {
                instr,
                block,
                stage: 0,
                role: InstrPlacement::Fixed,
            }));
        }
        let setters = vec![0; kernel.registers.len()];
        Self { catalog, kernel, temps, pads, items, setters, homes: BTreeMap::new() }
    }

    /// Gives each instruction the earliest stage that has its operands.
    fn assign_stages(&mut self) {
        // A scan's levels depend on each other, so its loop cannot be cut. Sums over rows can run after it.
        let by_levels = self.kernel.order != RowOrder::Any;
        let (mut stored, mut accesses) = (BTreeMap::new(), 0);
        for at in 0..self.items.len() {
            let instr = self.items[at].instr;
            let (operands, buffers) = (self.operands(at), instr.buffers_read());
            accesses += buffers.len() + usize::from(instr.buffer_written().is_some());
            let of_buffers = buffers.iter().filter_map(|buffer| stored.get(buffer).copied());
            let of_registers = operands.iter().map(|&operand| self.ready(operand));
            let floor = if by_levels { 0 } else { accesses / MAX_ACCESSES };
            let stage = of_buffers.chain(of_registers).fold(floor, usize::max);
            let role = match *instr {
                Instr::MatMul { k, n, .. } if k * n > MAX_FUSED_WEIGHTS && !by_levels => {
                    InstrPlacement::Apart
                }
                Instr::Outer { k, n, .. } if k * n > MAX_FUSED_WEIGHTS => InstrPlacement::Apart,
                Instr::Outer { .. } | Instr::SumRows { .. } if by_levels => InstrPlacement::Apart,
                Instr::Load { .. }
                | Instr::Spread { .. }
                | Instr::Gather { .. }
                | Instr::Apply { op: Op::Repeat { .. }, .. } => InstrPlacement::Repeatable,
                Instr::Apply { .. }
                    if operands.iter().all(|&at| self.items[at].role == InstrPlacement::Repeatable) =>
                {
                    InstrPlacement::Repeatable
                }
                _ => InstrPlacement::Fixed,
            };
            (self.items[at].stage, self.items[at].role) = (stage, role);
            if let Some(out) = instr.out() {
                self.setters[out.0] = at;
            }
            if let Instr::Store { from, to } = *instr {
                stored.insert(to, stage);
                let setter = self.setters[from.0];
                if matches!(to, Buffer::Temp(_)) && !self.homes.contains_key(&setter) {
                    self.keep(setter, to);
                    // `piece` stores every register that has a home buffer, so this store is never emitted
                    // itself.
                    self.items[at].role = InstrPlacement::Repeatable;
                }
            }
        }
    }

    fn operands(&self, at: usize) -> Vec<usize> {
        self.items[at].instr.registers_read().into_iter().map(|reg| self.setters[reg.0]).collect()
    }

    /// The first stage that can read an item's register.
    fn ready(&self, at: usize) -> usize {
        self.items[at].stage + usize::from(self.items[at].role == InstrPlacement::Apart)
    }

    fn keep(&mut self, at: usize, home: Buffer) {
        self.homes.insert(at, home);
        if self.items[at].role == InstrPlacement::Repeatable {
            self.items[at].role = InstrPlacement::Fixed;
        }
    }

    /// A buffer that holds an item's register once its stage has run.
    fn home(&mut self, at: usize) -> Buffer {
        let needs_room = self.pads && self.catalog[self.set(self.scope(at))].fixed_rows.is_none();
        if let Instr::Load { from, .. } = *self.items[at].instr
            && (matches!(from, Buffer::Temp(_)) || !needs_room)
        {
            return from;
        }
        if !self.homes.contains_key(&at) {
            self.temps.push(Type::new(self.set(self.scope(at)), self.kernel.registers[self.out(at).0]));
            self.keep(at, Buffer::Temp(self.temps.len() - 1));
        }
        self.homes[&at]
    }

    fn out(&self, at: usize) -> Reg {
        self.items[at].instr.out().expect("only items that set a register are operands")
    }

    /// The `Members` block in which an item's register is read, or `None` for a register of the tile.
    fn scope(&self, at: usize) -> EnclosingBlock {
        let InstrNode { instr, block, .. } = self.items[at];
        block.filter(|_| !matches!(instr, Instr::Reduce { .. } | Instr::Aggregate { .. }))
    }

    fn set(&self, block: EnclosingBlock) -> SetId {
        block.map_or(self.kernel.rows, |(_, map)| self.catalog[map].from)
    }

    fn kernels(mut self) -> Vec<Kernel> {
        let apart: Vec<usize> =
            (0..self.items.len()).filter(|&at| self.items[at].role == InstrPlacement::Apart).collect();
        let apart: Vec<_> = apart.into_iter().map(|at| (self.items[at].stage, self.alone(at))).collect();
        let stages = 0..=self.items.iter().map(|item| item.stage).max().unwrap_or(0);
        // A later stage can make an earlier one store a register, so choose all items before building
        // kernels.
        let chosen: Vec<_> = stages.map(|stage| self.choose(stage)).collect();
        let mut kernels = Vec::new();
        for (stage, (computed, reloaded)) in chosen.into_iter().enumerate() {
            kernels.extend((!computed.is_empty()).then(|| self.piece(&computed, &reloaded)));
            kernels
                .extend(apart.iter().filter(|(after, _)| *after == stage).map(|(_, kernel)| kernel.clone()));
        }
        kernels
    }

    /// Builds the kernel of a [`InstrPlacement::Apart`] item, which reads buffers and writes a buffer.
    fn alone(&mut self, at: usize) -> Kernel {
        let (mut registers, mut body) = (Vec::new(), Vec::new());
        for operand in self.operands(at) {
            body.push(Instr::Load { out: Reg(registers.len()), from: self.home(operand) });
            registers.push(self.kernel.registers[self.out(operand).0]);
        }
        match *self.items[at].instr {
            Instr::MatMul { out, weights, k, n, transposed, .. } => {
                registers.push(self.kernel.registers[out.0]);
                body.push(Instr::MatMul { out: Reg(1), input: Reg(0), weights, k, n, transposed });
                body.push(Instr::Store { from: Reg(1), to: self.home(at) });
            }
            Instr::Outer { to, k, n, .. } => {
                body.push(Instr::Outer { left: Reg(0), right: Reg(1), to, k, n })
            }
            Instr::SumRows { to, .. } => body.push(Instr::SumRows { from: Reg(0), to }),
            ref other => unreachable!("{other:?} never runs apart"),
        }
        Kernel { rows: self.set(self.items[at].block), order: RowOrder::Any, guard: None, registers, body }
    }

    /// The items that a stage computes, and those whose registers it loads.
    fn choose(&mut self, stage: usize) -> (BTreeSet<usize>, BTreeMap<usize, Buffer>) {
        let is_own = |item: &InstrNode| item.stage == stage && item.role == InstrPlacement::Fixed;
        let mut open: Vec<usize> = (0..self.items.len()).filter(|&at| is_own(&self.items[at])).collect();
        let (mut computed, mut reloaded) = (BTreeSet::new(), BTreeMap::new());
        while let Some(at) = open.pop() {
            if self.items[at].role != InstrPlacement::Repeatable && !is_own(&self.items[at]) {
                reloaded.insert(at, self.home(at));
            } else if computed.insert(at) {
                open.extend(self.operands(at));
            }
        }
        (computed, reloaded)
    }

    fn piece(&self, computed: &BTreeSet<usize>, reloaded: &BTreeMap<usize, Buffer>) -> Kernel {
        // Order instructions by the position of their block, so that no tile instruction splits a block.
        let mut placed: Vec<(usize, EnclosingBlock, Instr)> = Vec::new();
        let mut place = 0;
        for (at, item) in self.items.iter().enumerate() {
            place += 2 * usize::from(at == 0 || self.items[at - 1].block != item.block);
            let of_register = place + usize::from(self.scope(at) != item.block);
            if let Some(&from) = reloaded.get(&at) {
                placed.push((of_register, self.scope(at), Instr::Load { out: self.out(at), from }));
            } else if computed.contains(&at) {
                placed.push((place, item.block, item.instr.clone()));
                if let Some(&to) = self.homes.get(&at) {
                    placed.push((of_register, self.scope(at), Instr::Store { from: self.out(at), to }));
                }
            }
        }
        placed.sort_by_key(|&(place, ..)| place);
        let mut body = Vec::new();
        for run in placed.chunk_by(|a, b| a.1 == b.1) {
            let instrs = run.iter().map(|(.., instr)| instr.clone());
            match run[0].1 {
                Some((_, map)) => body.push(Instr::Members { map, body: instrs.collect() }),
                None => body.extend(instrs),
            }
        }
        // Reading a guard would stall the stream, so every kernel is launched.
        Kernel { body, guard: None, registers: self.kernel.registers.clone(), ..*self.kernel }
    }
}
