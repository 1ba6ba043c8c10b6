//! Decides, when a kernel is loaded, where its registers live and how many rows a tile has.
//!
//! Nothing here changes a result's bits.

use std::collections::BTreeSet;

use gnnc_ir::{Arg, BinaryOp, Buffer, Catalog, Instr, Kernel, MapId, Op, Reg, TableId, UnaryOp, sweep};

use super::chains::{self, ElementwiseChain};
use super::memory::LINE;
use super::rounding::{self, Bf16Analysis};
use super::routines::pairs;
use super::routines::product::{self, BLOCK_ROWS};

/// The cache budget, in floats, for the registers of a tile.
const TILE_FLOATS: usize = 8 << 10;
/// The cache budget, in floats, for the registers of a chunk of members. It is larger because narrow
/// instructions need many rows to amortise their dispatch.
const CHUNK_FLOATS: usize = 32 << 10;
/// The cache budget, in floats, for rows in matrix products, which need many rows to amortise reading the
/// weights.
const PRODUCT_CACHE_FLOATS: usize = 96 << 10;
/// Tile sizes are multiples of this where possible, to give whole product blocks and whole cache lines.
const ROUND_ROWS: usize = 48;
/// The most rows of a tile, or of a chunk of members.
pub const MAX_ROWS: usize = 32 * ROUND_ROWS;
/// The shortest run of floats whose broadcast stays unexpanded. Shorter runs are repeated into a slot, so
/// that the operator can work across rows.
const SHORTEST_RUN: usize = 16;

/// Where a kernel's registers live in a thread's scratch, and how many rows a tile has.
#[derive(Default)]
pub struct TileLayout {
    pub registers: Vec<RegisterSlot>,
    pub tile_rows: usize,
    /// The rows of a chunk, for each block of members in the kernel's order.
    pub chunk_rows: Vec<usize>,
    /// For each register, the chain of elementwise operators that computes it.
    pub chains: Vec<ElementwiseChain>,
    /// The total size of all register slots, in floats.
    pub scratch_len: usize,
    /// The size of the scratch for matrix products, in floats.
    pub product_len: usize,
    pub halved: BTreeSet<Buffer>,
    /// The total size of the packed weights, in floats.
    pub packed_len: usize,
    pub sums: Vec<GlobalSum>,
    /// The size of one set of partial results for all the kernel's sums, in floats.
    pub sums_len: usize,
    /// The estimated cycles for each row of the tile (`None`), and for each member of a map.
    pub costs: Vec<(Option<MapId>, usize)>,
}

/// Where one register is kept, and in what form.
#[derive(Clone, Copy, Default)]
pub struct RegisterSlot {
    /// The register's offset in a thread's scratch.
    pub slot: usize,
    /// The buffer that the register is stored to. It is computed right there when its rows are consecutive.
    pub home: Option<Buffer>,
    pub form: RegisterLayout,
    /// For the result of a product, the offset of its packed weights.
    pub packed: usize,
    pub on_pairs: bool,
}

/// How a register is held. A broadcast or a gather need not be expanded if its readers can take it as it is.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum RegisterLayout {
    #[default]
    Dense,
    /// A broadcast of one row to all rows, held as that row.
    RepeatRow,
    /// A broadcast that repeats each float this many times, held as its operand.
    RepeatEach(usize),
    /// A broadcast that repeats each run of `len` floats, held as its operand.
    RepeatRuns { times: usize, len: usize },
    /// A rounding to bfloat16, held as its unrounded operand, since each reader rounds what it reads.
    Unrounded,
    /// A gather, held as the indices of its rows, which chains read directly.
    Picked,
    /// A value that is never stored, because a later register's chain computes it.
    Deferred,
}

impl RegisterLayout {
    /// Whether the register shares its operand's floats.
    pub fn is_alias(self) -> bool {
        matches!(self, Self::RepeatEach(_) | Self::RepeatRuns { .. } | Self::Unrounded)
    }

    /// The floats that an operator takes at a time, if a register of this `width` decides that.
    fn run_len(self, width: usize) -> Option<usize> {
        match self {
            Self::Dense | Self::Unrounded | Self::Picked | Self::Deferred => None,
            Self::RepeatRow => Some(width).filter(|&width| width > 1),
            Self::RepeatEach(len) | Self::RepeatRuns { len, .. } => Some(len),
        }
    }
}

/// A `[k, n]` total over all rows.
pub struct GlobalSum {
    pub to: Buffer,
    pub offset: usize,
    pub k: usize,
    pub n: usize,
    /// Whether the sum is held as `[n, k]`, which fills vectors better.
    pub transposed: bool,
    pub on_pairs: bool,
}

/// A register's lifetime: from the instruction that sets it to the last one that reads it.
#[derive(Clone, Copy, Default)]
struct LiveRange {
    first: usize,
    last: usize,
    /// The block of members that the register belongs to, if any.
    phase: Option<usize>,
    /// The floats of one row in scratch, or 0 for a register that always lies elsewhere.
    slot_width: usize,
}

impl TileLayout {
    pub fn of(
        kernel: &Kernel,
        catalog: &Catalog,
        in_place: &BTreeSet<TableId>,
        rounding: &Bf16Analysis,
    ) -> Self {
        let mut layout = Self {
            registers: vec![RegisterSlot::default(); kernel.registers.len()],
            product_len: product::OUTER_SCRATCH,
            halved: rounding.halved.clone(),
            ..Self::default()
        };
        let (rounded, mut readers) = (rounding::registers(kernel), vec![Vec::new(); kernel.registers.len()]);
        for (group, instr) in kernel.instructions() {
            layout.note(kernel, group, instr, rounding.is_on_pairs(instr, &rounded));
            instr.registers_read().into_iter().for_each(|reg| readers[reg.0].push(instr));
        }
        let rounds =
            |reader: &&Instr| rounding.is_on_pairs(reader, &rounded) || rounding.is_halved_store(reader);
        for reg in rounded.iter().filter(|reg| readers[reg.0].iter().all(rounds)) {
            layout.registers[reg.0].form = RegisterLayout::Unrounded;
        }
        // A table that is updated in place must keep its old rows until the store, so compute in a slot.
        for register in &mut layout.registers {
            register.home.take_if(|home| matches!(home, Buffer::Output(table) if in_place.contains(table)));
        }
        layout.leave_broadcasts(kernel, &readers);
        layout.chains = chains::find(kernel, catalog, &readers, &mut layout.registers);
        let (lives, fixed_rows) = (layout.lives(kernel), catalog[kernel.rows].fixed_rows);
        layout.tile_rows =
            layout.place_registers(&kernel.body, kernel, &lives, None, fixed_rows.unwrap_or(MAX_ROWS));
        // No two `Members` blocks are live together, so they share their slots.
        let (of_tile, mut longest) = (layout.scratch_len, layout.scratch_len);
        for instr in &kernel.body {
            let Instr::Members { body, .. } = instr else { continue };
            let rows = layout.place_registers(body, kernel, &lives, Some(layout.chunk_rows.len()), MAX_ROWS);
            longest = longest.max(std::mem::replace(&mut layout.scratch_len, of_tile));
            layout.chunk_rows.push(rows);
        }
        layout.scratch_len = longest;
        layout
    }

    fn note(&mut self, kernel: &Kernel, group: Option<MapId>, instr: &Instr, on_pairs: bool) {
        let cycles = cycles(instr, &kernel.registers);
        match self.costs.iter_mut().find(|(scope, _)| *scope == group) {
            Some((_, total)) => *total += cycles,
            None => self.costs.push((group, cycles)),
        }
        match *instr {
            Instr::Store { from, to } if !self.halved.contains(&to) => self.registers[from.0].home = Some(to),
            Instr::MatMul { out, k, n, .. } => {
                (self.registers[out.0].packed, self.registers[out.0].on_pairs) = (self.packed_len, on_pairs);
                self.packed_len += if on_pairs { pairs::packed_len(k, n) } else { product::packed_len(k, n) };
            }
            Instr::SumRows { from, to } => self.add_sum(to, [1, kernel.registers[from.0]], false, false),
            Instr::Outer { to, k, n, .. } => {
                self.add_sum(to, [k, n], product::prefers_transposed(k, n), on_pairs)
            }
            _ => {}
        }
        if let (true, &(Instr::MatMul { k, n, .. } | Instr::Outer { k, n, .. })) = (on_pairs, instr) {
            self.product_len = self.product_len.max(pairs::scratch_len(k, n).next_multiple_of(LINE));
        }
    }

    fn add_sum(&mut self, to: Buffer, [k, n]: [usize; 2], transposed: bool, on_pairs: bool) {
        self.sums.push(GlobalSum { to, offset: self.sums_len, k, n, transposed, on_pairs });
        self.sums_len += (k * n).next_multiple_of(LINE);
    }

    /// Leaves a spread or repeat unexpanded if only binary operators read it, and their other operands have
    /// runs of the same length.
    fn leave_broadcasts(&mut self, kernel: &Kernel, readers: &[Vec<&Instr>]) {
        for (_, instr) in kernel.instructions() {
            let (out, form) = match *instr {
                Instr::Spread { out, .. } if !(2..SHORTEST_RUN).contains(&kernel.registers[out.0]) => {
                    (out, RegisterLayout::RepeatRow)
                }
                Instr::Apply { out, op: Op::Repeat { times, inner: 1 }, .. } if times >= SHORTEST_RUN => {
                    (out, RegisterLayout::RepeatEach(times))
                }
                Instr::Apply { out, op: Op::Repeat { times, inner }, .. } if inner >= SHORTEST_RUN => {
                    (out, RegisterLayout::RepeatRuns { times, len: inner })
                }
                _ => continue,
            };
            let own = form.run_len(kernel.registers[out.0]);
            let fits = |arg: &Arg| match *arg {
                Arg::Reg(other) if other != out => {
                    let theirs = self.registers[other.0].form.run_len(kernel.registers[other.0]);
                    own.zip(theirs).is_none_or(|(own, theirs)| own == theirs)
                }
                _ => true,
            };
            let accepts = |reader: &&Instr| matches!(reader, Instr::Apply { op: Op::Binary(_), args, .. } if args.iter().all(fits));
            if readers[out.0].iter().all(accepts) {
                self.registers[out.0].form = form;
            }
        }
    }

    fn lives(&self, kernel: &Kernel) -> Vec<LiveRange> {
        let mut lives = vec![LiveRange::default(); kernel.registers.len()];
        let mut stands_for: Vec<Reg> = (0..lives.len()).map(Reg).collect();
        let (mut block, mut phases) = ((0, 0), 0);
        for (at, (group, instr)) in kernel.instructions().enumerate() {
            if let Instr::Members { body, .. } = instr {
                (block, phases) = ((at, at + body.len()), phases + 1);
            }
            // A `Members` block runs once per chunk, so a tile register that it uses is live throughout it.
            let span = |among_members: bool| if group.is_some() && !among_members { block } else { (at, at) };
            let mut read = instr.registers_read();
            let links = instr.out().into_iter().flat_map(|out| &self.chains[out.0]);
            read.extend(links.filter_map(|link| if let Arg::Reg(reg) = link.1 { Some(reg) } else { None }));
            for reg in &read {
                let life = &mut lives[stands_for[reg.0].0];
                life.last = span(life.phase.is_some()).1;
            }
            let Some(out) = instr.out() else { continue };
            let RegisterSlot { home, form, .. } = self.registers[out.0];
            if form.is_alias() {
                stands_for[out.0] = read[0];
            }
            let among_members =
                group.is_some() && !matches!(instr, Instr::Reduce { .. } | Instr::Aggregate { .. });
            let in_buffer = !among_members && (home.is_some() || matches!(instr, Instr::Load { .. }));
            let slot_width = match form {
                RegisterLayout::Dense if !in_buffer => kernel.registers[out.0],
                RegisterLayout::Picked => 1,
                _ => 0,
            };
            let (first, last) = span(among_members);
            lives[out.0] = LiveRange { first, last, phase: among_members.then(|| phases - 1), slot_width };
        }
        lives
    }

    /// Assigns scratch slots to the registers of the tile, or of the `Members` block numbered `phase`.
    /// Returns how many rows the registers hold.
    fn place_registers(
        &mut self,
        body: &[Instr],
        kernel: &Kernel,
        lives: &[LiveRange],
        phase: Option<usize>,
        most: usize,
    ) -> usize {
        let (_, width) = share_room(lives, phase, |width| width);
        // Rows that are read or written in place take up cache as well.
        let in_place = (0..lives.len()).filter(|&reg| lives[reg].phase == phase);
        let floats = width + in_place.map(|reg| kernel.registers[reg]).max().unwrap_or(0);
        let products = body.iter().any(|instr| matches!(instr, Instr::MatMul { .. } | Instr::Outer { .. }));
        let cache_floats = if phase.is_some() { CHUNK_FLOATS } else { TILE_FLOATS };
        let rows = rows_in_cache(floats.max(1), cache_floats, products).min(most).max(1);
        // A store that straddles two cache lines costs several that do not.
        let (slots, len) = share_room(lives, phase, |width| (width * rows).next_multiple_of(LINE));
        for (reg, slot) in slots {
            self.registers[reg.0].slot = self.scratch_len + slot;
        }
        self.scratch_len += len;
        rows
    }
}

/// Gives each register an offset that is free throughout its life. Returns the offsets and the total size.
fn share_room(
    lives: &[LiveRange],
    phase: Option<usize>,
    len_of: impl Fn(usize) -> usize,
) -> (Vec<(Reg, usize)>, usize) {
    let wanted = |&reg: &usize| lives[reg].slot_width > 0 && lives[reg].phase == phase;
    let mut by_birth: Vec<usize> = (0..lives.len()).filter(wanted).collect();
    if by_birth.len() > sweep::MAX_PAIRWISE {
        let wanted =
            by_birth.iter().map(|&reg| (len_of(lives[reg].slot_width), lives[reg].first..=lives[reg].last));
        let placement = sweep::place(&Vec::from_iter(wanted));
        return (by_birth.into_iter().map(Reg).zip(placement.offsets).collect(), placement.len);
    }
    by_birth.sort_by_key(|&reg| lives[reg].first);
    let (mut slots, mut total) = (Vec::new(), 0);
    let mut live: Vec<(usize, LiveRange)> = Vec::new();
    for reg in by_birth {
        let (life, len) = (lives[reg], len_of(lives[reg].slot_width));
        live.retain(|(_, other)| other.last >= life.first);
        let (mut slot, mut at) = (0, 0);
        while let Some((start, other)) = live.get(at).filter(|(start, _)| *start < slot + len) {
            (slot, at) = (start + len_of(other.slot_width), at + 1);
        }
        live.insert(at, (slot, life));
        slots.push((Reg(reg), slot));
        total = total.max(slot + len);
    }
    (slots, total)
}

fn rows_in_cache(floats_a_row: usize, cache_floats: usize, products: bool) -> usize {
    let for_products = if products { (PRODUCT_CACHE_FLOATS / floats_a_row).min(2 * ROUND_ROWS) } else { 0 };
    match (cache_floats / floats_a_row).max(for_products).min(MAX_ROWS) {
        rows @ ROUND_ROWS.. => rows / ROUND_ROWS * ROUND_ROWS,
        _ if floats_a_row > PRODUCT_CACHE_FLOATS => 1,
        rows => (rows / BLOCK_ROWS).max(2) * BLOCK_ROWS,
    }
}

/// Estimates the cycles that an instruction takes for one row. It only decides how many threads to use.
fn cycles(instr: &Instr, widths: &[usize]) -> usize {
    let touched = instr.registers_read().into_iter().chain(instr.out());
    let width = touched.map(|reg| widths[reg.0]).max().unwrap_or(0);
    match *instr {
        Instr::MatMul { input, n, .. } | Instr::Outer { left: input, n, .. } => {
            widths[input.0] * n.next_multiple_of(8) / 12
        }
        Instr::Apply { op, .. } => match op {
            Op::Unary(UnaryOp::Erf) | Op::Binary(BinaryOp::Pow) => 30 * width,
            Op::Unary(UnaryOp::Sin | UnaryOp::Cos) => 3 * width,
            Op::Unary(UnaryOp::Exp | UnaryOp::Log | UnaryOp::Sigmoid | UnaryOp::Tanh | UnaryOp::Softplus) => {
                2 * width
            }
            Op::Random { .. } | Op::Transpose { .. } => width,
            Op::Reduce { .. } => 8 + width / 4,
            _ => width.div_ceil(4),
        },
        Instr::Dot { length, .. } => width * (8 + length / 4),
        Instr::Members { .. } => 20,
        Instr::Gather { .. } | Instr::Reduce { .. } | Instr::Aggregate { .. } => 2 + width / 4,
        Instr::Load { .. } | Instr::Spread { .. } | Instr::Store { .. } | Instr::SumRows { .. } => width / 8,
    }
}
