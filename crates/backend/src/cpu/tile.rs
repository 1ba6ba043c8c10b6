//! The interpreter: runs a kernel's instructions on one tile after another.
//!
//! Every `unsafe` block here turns a span into a slice, and rests on the same argument:
//! - The layout gives registers that are live together separate slots, in this thread's own scratch.
//! - The arena gives temporaries that are live together separate places, and an output that is also
//!   read has a second buffer, unless [`super::in_place`] shows that the old rows are done with.
//! - A tile writes only its own rows of a buffer, or those of its members, and one thread has the tile.
//! - The contract lets a kernel read what it writes only in those same rows, or in earlier levels.

#![allow(unsafe_code, reason = "registers and buffers are shared spans")]

use std::marker::PhantomData;
use std::ops::Range;

use gnnc_ir::{Arg, BinaryOp, Buffer, GatherSource, Instr, Kernel, MapId, Op, Reducer, Reg};

use super::launch::{KernelArgs, ThreadScratch};
use super::layout::{MAX_ROWS, RegisterLayout, TileLayout};
use super::memory::{MatrixView, SharedFloats};
use super::routines::chain::{self, ChainOp, ChainStep};
use super::routines::combine::{self, ChunkSegments, ReductionTerms};
use super::routines::elementwise::{self, BroadcastOperand};
use super::routines::{copy, halves, product, random, tree};
use super::scope::{IndexScratch, VisitedRows};
use super::simd::SimdVector;
use crate::InputData;
use crate::random::RngKey;

/// The row indices 0, 1, 2, …, for an operand that is read row by row. `FIRST_ROWS` always picks row 0.
static SAME_ROWS: [u32; MAX_ROWS] = {
    let (mut rows, mut row) = ([0; MAX_ROWS], 0);
    while row < MAX_ROWS {
        (rows[row], row) = (row as u32, row + 1);
    }
    rows
};
static FIRST_ROWS: [u32; MAX_ROWS] = [0; MAX_ROWS];

/// Runs one kernel's instructions on one thread.
pub struct KernelInterpreter<'a, V> {
    frame: TileRegisters<'a>,
    staging: &'a mut [IndexScratch; 2],
    panel: &'a mut [f32],
    vector: PhantomData<V>,
}

/// The registers of the current tile and chunk.
struct TileRegisters<'a> {
    run: &'a KernelArgs<'a>,
    kernel: &'a Kernel,
    layout: &'a TileLayout,
    packed: &'a [f32],
    slots: SharedFloats<'a>,
    values: Vec<SharedFloats<'a>>,
    /// For each register that is [`RegisterLayout::Picked`], the gather's source and its row indices.
    picked: Vec<(MatrixView<'a>, &'a [u32])>,
}

impl<'a> TileRegisters<'a> {
    fn width(&self, reg: Reg) -> usize {
        self.kernel.registers[reg.0]
    }

    fn get(&self, reg: Reg) -> &'a [f32] {
        // SAFETY: see the module documentation.
        unsafe { self.values[reg.0].get() }
    }

    fn operand(&self, arg: Arg) -> BroadcastOperand<'a> {
        match arg {
            Arg::Const(constant) => BroadcastOperand::Constant(constant),
            Arg::Reg(reg) => match self.layout.registers[reg.0].form {
                RegisterLayout::Dense | RegisterLayout::Unrounded => BroadcastOperand::Each(self.get(reg)),
                RegisterLayout::RepeatRow => BroadcastOperand::RepeatRow(self.get(reg)),
                RegisterLayout::RepeatEach(times) => BroadcastOperand::RepeatEach(self.get(reg), times),
                RegisterLayout::RepeatRuns { times, len } => {
                    BroadcastOperand::RepeatRuns { floats: self.get(reg), times, len }
                }
                RegisterLayout::Picked | RegisterLayout::Deferred => unreachable!("only a chain reads it"),
            },
        }
    }

    fn link(&self, (action, arg): &'a (ChainOp, Arg)) -> ChainStep<'a> {
        let plain = |rows, picks| ChainStep { action: *action, rows, picks, ahead: &[] };
        match *arg {
            Arg::Const(ref constant) => {
                plain(MatrixView::new(std::slice::from_ref(constant), 1), &FIRST_ROWS)
            }
            Arg::Reg(reg) => match self.layout.registers[reg.0].form {
                RegisterLayout::Picked => {
                    let (rows, picks) = self.picked[reg.0];
                    ChainStep { ahead: rows.ahead(picks), ..plain(rows, picks) }
                }
                RegisterLayout::RepeatRow => {
                    plain(MatrixView::new(self.get(reg), self.width(reg)), &FIRST_ROWS)
                }
                RegisterLayout::RepeatEach(_) => plain(MatrixView::new(self.get(reg), 1), &SAME_ROWS),
                _ => plain(MatrixView::new(self.get(reg), self.width(reg)), &SAME_ROWS),
            },
        }
    }

    /// Returns the memory for a register's `rows`: its home buffer if it has one and the rows are
    /// `consecutive`, or else its scratch slot.
    fn place(&mut self, reg: Reg, rows: &Range<usize>, consecutive: bool) -> &'a mut [f32] {
        let (register, width) = (&self.layout.registers[reg.0], self.width(reg));
        self.values[reg.0] = match register.home {
            Some(home) if consecutive => self.run.buffer(home).rows(rows, width),
            _ => self.slots.part(register.slot..register.slot + rows.len() * width),
        };
        // SAFETY: see the module documentation.
        unsafe { self.values[reg.0].get_mut() }
    }

    fn set(&mut self, reg: Reg, scope: &VisitedRows) -> &'a mut [f32] {
        self.place(reg, &scope.positions, scope.order.is_none())
    }

    /// Returns the segments of the current chunk of members, and the rows of `reg` that they reduce into.
    fn totals<'s>(&mut self, reg: Reg, scope: &VisitedRows<'s>) -> (ChunkSegments<'s>, &'a mut [f32]) {
        let members = scope.members.as_ref().expect("only members are combined");
        let skipped = (members.targets.start - members.tile.start) * self.width(reg);
        let len = members.targets.len() * self.width(reg);
        (members.segments, &mut self.place(reg, &members.tile, true)[skipped..][..len])
    }

    fn rows(&self, source: GatherSource, width: usize, scope: &VisitedRows) -> MatrixView<'a> {
        let (span, first) = match (source, &scope.members) {
            (GatherSource::Buffer(buffer), _) => (self.run.buffer(buffer), 0),
            (GatherSource::Tile(reg), Some(members)) => (self.values[reg.0], members.tile.start),
            (GatherSource::Tile(_), None) => unreachable!("only members read the tile"),
        };
        // SAFETY: see the module documentation.
        unsafe { span.as_rows(first, width) }
    }
}

impl<'a, V: SimdVector> KernelInterpreter<'a, V> {
    pub fn new(
        run: &'a KernelArgs<'a>,
        kernel: &'a Kernel,
        layout: &'a TileLayout,
        packed: &'a [f32],
        scratch: &'a mut ThreadScratch,
    ) -> Self {
        let (panel, slots) = scratch.floats.split_at_mut(layout.product_len);
        let values = vec![SharedFloats::default(); kernel.registers.len()];
        let picked = vec![(MatrixView::new(&[], 1), &[][..]); kernel.registers.len()];
        let frame = TileRegisters {
            run,
            kernel,
            layout,
            packed,
            slots: SharedFloats::writable(slots),
            values,
            picked,
        };
        Self { frame, staging: &mut scratch.staging, panel, vector: PhantomData }
    }

    /// Runs the kernel on these rows, which no other thread may have, and adds to the partial `sums`.
    pub fn run(&mut self, rows: Range<usize>, sums: &mut [f32]) {
        let TileRegisters { kernel, layout, .. } = self.frame;
        let tile_rows = layout.tile_rows;
        for start in rows.clone().step_by(tile_rows) {
            let tile = VisitedRows::tile(kernel.rows, start..rows.end.min(start + tile_rows));
            let mut phases = layout.chunk_rows.iter();
            for instr in &kernel.body {
                match instr {
                    Instr::Members { map, body } => {
                        let &rows = phases.next().expect("the layout lists every phase");
                        self.members(*map, body, rows, &tile, sums);
                    }
                    _ => self.instruction(instr, &tile, sums),
                }
            }
        }
    }

    fn members(
        &mut self,
        map: MapId,
        body: &[Instr],
        chunk_rows: usize,
        tile: &VisitedRows,
        sums: &mut [f32],
    ) {
        let KernelArgs { batch, catalog, .. } = *self.frame.run;
        for chunk in VisitedRows::chunks(batch, catalog[map].from, map, tile.positions.clone(), chunk_rows) {
            body.iter().for_each(|instr| self.instruction(instr, &chunk, sums));
        }
    }

    fn instruction(&mut self, instr: &Instr, scope: &VisitedRows, sums: &mut [f32]) {
        let frame = &mut self.frame;
        let TileRegisters { run, layout, .. } = *frame;
        let sum =
            |to: Buffer| layout.sums.iter().find(|sum| sum.to == to).expect("the layout lists every sum");
        match *instr {
            Instr::Load { out, from } => match scope.order {
                None => frame.values[out.0] = run.buffer(from).rows(&scope.positions, frame.width(out)),
                Some(order) => {
                    let from = frame.rows(GatherSource::Buffer(from), frame.width(out), scope);
                    copy::gather::<V>(from, order, frame.set(out, scope));
                }
            },
            Instr::Spread { out, from } => {
                frame.values[out.0] = run.buffer(from);
                if layout.registers[out.0].form == RegisterLayout::Dense {
                    copy::cycle(frame.get(out), frame.set(out, scope));
                }
            }
            Instr::Gather { out, from, map } if layout.registers[out.0].form == RegisterLayout::Picked => {
                self.pick(out, from, map, scope);
            }
            Instr::Apply { out, .. } if layout.registers[out.0].form == RegisterLayout::Deferred => {}
            Instr::Apply { out, .. } if !layout.chains[out.0].is_empty() => {
                let (floats, links) = (frame.set(out, scope), layout.chains[out.0].iter());
                chain::run::<V>(links.map(|link| frame.link(link)), frame.width(out), floats);
            }
            Instr::Gather { out, from, map } => self.gather(out, from, map, scope),
            Instr::Apply { out, op, ref args } => self.apply(out, op, args, scope),
            Instr::MatMul { out, input, k, n, .. } => {
                let register = &layout.registers[out.0];
                let (left, packed) = (frame.get(input), &frame.packed[register.packed..]);
                match run.pairs.filter(|_| register.on_pairs) {
                    Some(pairs) => {
                        (pairs.multiply)([left, packed], [k, n], frame.set(out, scope), self.panel)
                    }
                    None => product::multiply::<V>(left, packed, k, n, frame.set(out, scope)),
                }
            }
            Instr::Dot { out, sides: [left, right], length } => {
                let [left_staging, right_staging] = &mut *self.staging;
                let sides = [(left, left_staging), (right, right_staging)].map(|((from, map), staging)| {
                    (
                        frame.rows(from, frame.width(out) * length, scope),
                        scope.targets(run.batch, map, staging),
                    )
                });
                tree::dot::<V>(sides, length, frame.set(out, scope));
            }
            Instr::Store { from, to } => self.store(from, to, scope),
            Instr::SumRows { from, to } => {
                combine::add_rows::<V>(frame.get(from), &mut sums[sum(to).offset..][..frame.width(from)]);
            }
            Instr::Outer { left, right, to, k, n } => {
                let sum = sum(to);
                let (left, right, k, n) =
                    if sum.transposed { (right, left, n, k) } else { (left, right, k, n) };
                let total = &mut sums[sum.offset..][..k * n];
                let (left, right) = (frame.get(left), frame.get(right));
                match run.pairs.filter(|_| sum.on_pairs) {
                    Some(pairs) => (pairs.add_outer)([left, right], [k, n], total, self.panel),
                    None => product::add_outer::<V>(left, right, k, n, total, self.panel),
                }
            }
            Instr::Members { .. } => unreachable!("members do not nest"),
            Instr::Reduce { out, reducer: Reducer::Sum, from } if scope.has_single_members(run.batch) => {
                let from = frame.get(from);
                let (filled, empty) = frame.totals(out, scope).1.split_at_mut(from.len());
                // A sum starts from 0, which decides the sign of a zero.
                elementwise::binary::<V>(
                    BinaryOp::Add,
                    BroadcastOperand::Each(from),
                    BroadcastOperand::Constant(0.0),
                    filled,
                );
                empty.fill(0.0);
            }
            Instr::Reduce { out, reducer, from } => {
                let from = MatrixView::new(frame.get(from), frame.width(from));
                Self::combine(frame, out, reducer, from, ReductionTerms::Own, scope);
            }
            Instr::Aggregate { out, from, map, weights, .. } if layout.halved.contains(&from) => {
                let indices = scope.targets(run.batch, map, &mut self.staging[0]);
                let words = frame.rows(GatherSource::Buffer(from), frame.width(out) / 2, scope);
                let (weights, (segments, totals)) =
                    (weights.map(|reg| frame.get(reg)), frame.totals(out, scope));
                halves::sum::<V>(segments, words, indices, weights, totals);
            }
            Instr::Aggregate { out, reducer, from, map, weights } => {
                let indices = scope.targets(run.batch, map, &mut self.staging[0]);
                let terms =
                    weights.map_or(ReductionTerms::Gathered(indices), |weights| ReductionTerms::Weighted {
                        indices,
                        weights: frame.get(weights),
                        heads: frame.width(weights),
                    });
                let from = frame.rows(GatherSource::Buffer(from), frame.width(out), scope);
                Self::combine(frame, out, reducer, from, terms, scope);
            }
        }
    }

    fn combine(
        frame: &mut TileRegisters,
        out: Reg,
        reducer: Reducer,
        from: MatrixView,
        terms: ReductionTerms,
        scope: &VisitedRows,
    ) {
        let (segments, totals) = frame.totals(out, scope);
        combine::combine::<V>(reducer, segments, from, terms, totals);
    }

    fn pick(&mut self, out: Reg, from: GatherSource, map: MapId, scope: &VisitedRows) {
        let (frame, staging) = (&mut self.frame, &mut self.staging[0]);
        let (batch, slot) = (frame.run.batch, frame.layout.registers[out.0].slot);
        let picks = scope.listed_targets(batch, map).unwrap_or_else(|| {
            // SAFETY: see the module documentation.
            let words =
                bytemuck::cast_slice_mut(unsafe { frame.slots.part(slot..slot + scope.len()).get_mut() });
            words.copy_from_slice(&scope.targets(batch, map, staging)[..scope.len()]);
            words
        });
        frame.picked[out.0] = (frame.rows(from, frame.width(out), scope), picks);
    }

    fn gather(&mut self, out: Reg, from: GatherSource, map: MapId, scope: &VisitedRows) {
        let (frame, staging) = (&mut self.frame, &mut self.staging[0]);
        let (batch, width) = (frame.run.batch, frame.width(out));
        if let GatherSource::Buffer(buffer) = from {
            if let Buffer::Input(input) = buffer
                && let InputData::Encoded(codes) = batch.input(input)
            {
                return codes
                    .gather(&scope.targets(batch, map, staging)[..scope.len()], frame.set(out, scope));
            }
            if scope.is_prefix(batch, map) {
                frame.values[out.0] = frame.run.buffer(buffer).rows(&scope.positions, width);
                return;
            }
        }
        let from = frame.rows(from, width, scope);
        copy::gather::<V>(from, scope.targets(batch, map, staging), frame.set(out, scope));
    }

    fn store(&mut self, from: Reg, to: Buffer, scope: &VisitedRows) {
        let frame = &self.frame;
        let (buffer, width) = (frame.run.buffer(to), frame.width(from));
        if let Some(order) = scope.order {
            // SAFETY: see the module documentation.
            let target = |row: usize| unsafe { buffer.rows(&(row..row + 1), width).get_mut() };
            return copy::scatter::<V>(frame.get(from), width, order, target);
        }
        if frame.layout.halved.contains(&to) {
            // SAFETY: see the module documentation.
            return halves::store::<V>(frame.get(from), unsafe {
                buffer.rows(&scope.positions, width / 2).get_mut()
            });
        }
        let target = buffer.rows(&scope.positions, width);
        if !target.starts_with(frame.values[from.0]) {
            // SAFETY: see the module documentation.
            unsafe { target.get_mut() }.copy_from_slice(frame.get(from));
        }
    }

    fn apply(&mut self, reg: Reg, op: Op, args: &[Arg], scope: &VisitedRows) {
        let frame = &mut self.frame;
        if let (true, &[Arg::Reg(operand)]) = (frame.layout.registers[reg.0].form.is_alias(), args) {
            frame.values[reg.0] = frame.values[operand.0];
            return;
        }
        let (out, width, batch) = (frame.set(reg, scope), frame.width(reg), frame.run.batch);
        if out.is_empty() {
            return;
        }
        match (op, args) {
            (Op::Const(number), _) => out.fill(number.0 as f32),
            (Op::RowCount(set), _) => out.fill(batch.rows(set) as f32),
            (Op::Iota, _) => {
                for row in out.chunks_exact_mut(width) {
                    row.iter_mut().enumerate().for_each(|(column, out)| *out = column as f32);
                }
            }
            (Op::GroupSize(map), _) => {
                let offsets = batch.groups(map).offsets();
                scope.map_rows(out, |row| (offsets[row + 1] - offsets[row]) as f32);
            }
            (Op::Random { stream, distribution, columns }, _) => {
                let [id_staging, column_staging] = &mut *self.staging;
                let (key, ids) = (RngKey::new(frame.run.step, stream), scope.ids(batch, id_staging));
                match columns.map(|map| scope.targets(batch, map, column_staging)) {
                    Some(columns) => random::cells::<V>(key, distribution, ids, columns, out),
                    None => random::rows::<V>(key, distribution, ids, width, out),
                }
            }
            (Op::Unary(op), &[Arg::Const(constant)]) => {
                let mut result = [0.0];
                elementwise::unary::<V>(op, &[constant], &mut result);
                out.fill(result[0]);
            }
            (Op::Binary(op), &[x, y]) => {
                elementwise::binary::<V>(op, frame.operand(x), frame.operand(y), out)
            }
            (Op::Select, &[test, x, y]) => {
                elementwise::select::<V>([test, x, y].map(|arg| frame.operand(arg)), out)
            }
            (Op::Concat { outer }, parts) => {
                let mut column = 0;
                for part in parts {
                    let &Arg::Reg(part) = part else {
                        unreachable!("only elementwise operators take constants")
                    };
                    let len = frame.width(part) / outer;
                    copy::strided::<V>(len, frame.get(part), len, &mut out[column..], width / outer);
                    column += len;
                }
            }
            (_, &[Arg::Reg(operand)]) => Self::apply_to_one(op, frame.get(operand), out),
            _ => unreachable!("the contract admits no {op:?} of {args:?}"),
        }
    }

    fn apply_to_one(op: Op, x: &[f32], out: &mut [f32]) {
        match op {
            Op::StopGradient => out.copy_from_slice(x),
            Op::Unary(op) => elementwise::unary::<V>(op, x, out),
            Op::Repeat { times, inner } => copy::repeat::<V>(times, inner, x, out),
            Op::Reduce { reducer, times, inner } => tree::reduce::<V>(reducer, times, inner, x, out),
            Op::Slice { of, start, len } => copy::strided::<V>(len, &x[start..], of, out, len),
            Op::Transpose { rows, columns } => copy::transpose(rows, columns, x, out),
            _ => unreachable!("the contract admits no {op:?} of one operand"),
        }
    }
}
