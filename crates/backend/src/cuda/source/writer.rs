//! Writes the statements of one kernel.

use std::collections::{BTreeMap, BTreeSet};

use gnnc_ir::{Buffer, Catalog, GatherSource, Instr, Kernel, MapId, Op, Reducer, Reg};

use super::cells::{OWN, held, join, split};
use super::code::SourceLines;
use super::layout::{LaneLayout, RegisterPlace, WARP, is_wide, lanes_for, lanes_per_sum};
use super::{BatchArray, Formats, KernelParameter};

/// The state of the code being written for the kernel's own rows, or for one `Members` block.
pub struct CodegenScope {
    /// The map whose members are visited.
    group: Option<MapId>,
    lanes: usize,
    /// Whether lanes have read each other's scratch, which the next row must then not overwrite early.
    shares_scratch: bool,
    /// Whether the code needs a member's row index, as well as its position in the group.
    names_member: bool,
    /// The buffers whose own rows this scope loads.
    loaded: BTreeSet<Buffer>,
}

impl CodegenScope {
    fn new(group: Option<MapId>, lanes: usize, body: &[Instr]) -> Self {
        let loaded = |instr: &Instr| if let Instr::Load { from, .. } = *instr { Some(from) } else { None };
        let loaded = body.iter().filter_map(loaded).collect();
        Self { group, lanes, shares_scratch: false, names_member: false, loaded }
    }
}

/// A running sum or maximum. Each group of lanes that works on one row or member keeps its own.
pub struct Accumulator {
    pub name: String,
    pub reducer: Reducer,
    pub width: usize,
    /// The number of lanes in each group that adds to the total.
    pub lanes: usize,
    pub place: RegisterPlace,
}

/// Writes the CUDA C statements of one kernel.
pub struct KernelWriter<'a> {
    pub catalog: &'a Catalog,
    pub kernel: &'a Kernel,
    pub formats: &'a Formats,
    pub layout: LaneLayout,
    pub code: SourceLines,
    /// The code before the loop over rows.
    pub head: SourceLines,
    pub parameters: BTreeSet<KernelParameter>,
    /// The maps whose members the kernel visits.
    pub groups: BTreeSet<MapId>,
    /// The sums over all rows, and where each goes.
    pub sums: Vec<(Accumulator, Buffer)>,
    /// The floats of scratch for each team.
    pub scratch: usize,
    scope: CodegenScope,
    /// The totals of the open block of members, by the register that each becomes.
    totals: Vec<(Accumulator, Reg)>,
    /// The declarations of those totals.
    before_members: SourceLines,
    streams: BTreeSet<u64>,
    setters: BTreeMap<usize, &'a Instr>,
}

fn operator(reducer: Reducer) -> &'static str {
    match reducer {
        Reducer::Sum => "Sum",
        Reducer::Max => "Max",
    }
}

/// The head of a loop over a lane's `COLUMNS` or `SLOTS`.
pub fn each(what: &str, width: usize, lanes: usize) -> String {
    format!("FOR_{}{what}({width}, {lanes})", if is_wide(width, lanes) { "WIDE_" } else { "" })
}

impl Accumulator {
    /// The C expression for this lane's part of the total, combined across the warp's groups of lanes.
    pub fn slot(&self) -> String {
        let (cell, operator) = (held(&self.name, self.place, OWN), operator(self.reducer));
        match self.place {
            RegisterPlace::Scratch => format!("(c < {} ? {cell} : {operator}::start())", self.width),
            _ if self.lanes == WARP => cell,
            _ => format!("join_seats<{operator}, {}>({cell})", self.lanes),
        }
    }
}

impl<'a> KernelWriter<'a> {
    /// Writes what the kernel does for one row.
    pub fn of(catalog: &'a Catalog, kernel: &'a Kernel, formats: &'a Formats) -> Self {
        let layout = LaneLayout::of(kernel, formats);
        let mut writer = Self {
            catalog,
            kernel,
            formats,
            scope: CodegenScope::new(None, layout.lanes, &kernel.body),
            layout,
            code: SourceLines::default(),
            head: SourceLines::default(),
            parameters: BTreeSet::new(),
            groups: kernel.instructions().filter_map(|(group, _)| group).collect(),
            sums: Vec::new(),
            scratch: 0,
            totals: Vec::new(),
            before_members: SourceLines::default(),
            streams: BTreeSet::new(),
            setters: kernel.instructions().filter_map(|(_, instr)| Some((instr.out()?.0, instr))).collect(),
        };
        writer.body(&kernel.body);
        writer
    }

    pub fn width(&self, reg: Reg) -> usize {
        self.kernel.registers[reg.0]
    }

    pub fn setter(&self, reg: Reg) -> &'a Instr {
        self.setters[&reg.0]
    }

    pub fn parameter(&mut self, parameter: KernelParameter) -> String {
        self.parameters.insert(parameter);
        parameter.name()
    }

    pub fn buffer(&mut self, buffer: Buffer) -> String {
        self.parameter(KernelParameter::Buffer(buffer))
    }

    pub fn array(&mut self, array: BatchArray) -> String {
        self.parameter(KernelParameter::BatchArray(array))
    }

    /// The C variable for the row that is being visited.
    pub fn row(&mut self) -> &'static str {
        self.scope.names_member = true;
        if self.scope.group.is_some() { "member" } else { "row" }
    }

    /// The C expression for the target of the visited row under `map`.
    pub fn target(&mut self, map: MapId) -> String {
        match self.scope.group {
            None => format!("listed({}, row)", self.array(BatchArray::Targets(map))),
            Some(group) if group == map => "row".into(),
            Some(group) => format!("listed({}, at)", self.array(BatchArray::Grouped { group, map })),
        }
    }

    fn body(&mut self, body: &'a [Instr]) {
        body.iter().for_each(|instr| self.statement(instr));
        if self.scope.shares_scratch {
            self.sync_team();
        }
    }

    fn statement(&mut self, instr: &'a Instr) {
        let width = instr.out().map_or(0, |out| self.width(out));
        match *instr {
            Instr::Load { out, from } => {
                let (from, row) = (self.buffer(from), self.row());
                self.code.line(format!("const float* const p{} = {from} + (u64){row} * {width};", out.0));
                self.define(out);
            }
            Instr::Spread { out, from } => {
                let from = self.buffer(from);
                self.code.line(format!("const float* const p{} = {from};", out.0));
                self.define(out);
            }
            Instr::Gather { out, from, map } => {
                self.point_at(&format!("p{}", out.0), from, map, width);
                self.define(out);
            }
            Instr::Apply { out, op: Op::Random { stream, .. }, .. } => {
                self.row_key(out, stream);
                self.define(out);
            }
            Instr::Apply { out, op: Op::Reduce { reducer, times, inner }, .. } => {
                let from = instr.registers_read()[0];
                self.sum_within_row(out, reducer, times, |writer, column, turn| {
                    let (outer, within) = split(column, inner, width);
                    let at = join(&[(&outer, times * inner), (turn, inner), (&within, 1)]);
                    (writer.cell(from, &at), None)
                });
            }
            Instr::Apply { out, .. } => self.define(out),
            Instr::MatMul { out, input, weights, k, n, transposed } => {
                self.sum_within_row(out, Reducer::Sum, k, |writer, column, turn| {
                    let (run, within) = split(column, n, width);
                    let at = join(&if transposed {
                        [(&*within, k), (turn, 1)]
                    } else {
                        [(turn, n), (&*within, 1)]
                    });
                    let x = writer.cell(input, &join(&[(&run, k), (turn, 1)]));
                    (x, Some(format!("{}[{at}]", writer.buffer(weights))))
                });
            }
            Instr::Dot { out, sides, length } => {
                let names = ["p", "q"].map(|side| format!("{side}{}", out.0));
                for (name, (from, map)) in names.iter().zip(sides) {
                    self.point_at(name, from, map, width * length);
                }
                self.sum_within_row(out, Reducer::Sum, length, |writer, column, turn| {
                    let at = join(&[(column, length), (turn, 1)]);
                    let [x, y] =
                        [0, 1].map(|side| writer.gathered(sides[side].0, &names[side], width * length, &at));
                    (x, Some(y))
                });
            }
            Instr::Store { from, to } => self.store(from, to),
            Instr::SumRows { from, to } => {
                self.sum_rows(to, self.width(from), |writer, column| (writer.cell(from, column), None));
            }
            Instr::Outer { left, right, to, k, n } => self.outer(left, right, to, k, n),
            Instr::Members { map, ref body } => self.members(map, body),
            Instr::Reduce { out, reducer, from } => {
                self.combine(out, reducer, |writer, column| (writer.cell(from, column), None));
            }
            Instr::Aggregate { out, reducer, from, map, weights } => {
                let name = format!("p{}", out.0);
                self.point_at(&name, GatherSource::Buffer(from), map, width);
                self.combine(out, reducer, |writer, column| {
                    let share = |weights| split(column, width / writer.width(weights), width).0;
                    let weight = weights.map(|weights| (weights, share(weights)));
                    (format!("{name}[{column}]"), weight.map(|(weights, at)| writer.cell(weights, &at)))
                });
            }
        }
    }

    fn row_key(&mut self, out: Reg, stream: u64) {
        let step = self.parameter(KernelParameter::Step);
        if self.streams.insert(stream) {
            self.head.line(format!("const u64 key{stream:x} = stream_key(*{step}, {stream:#x}ull);"));
        }
        let set = self.scope.group.map_or(self.kernel.rows, |map| self.catalog[map].from);
        let (ids, row) = (self.array(BatchArray::Ids(set)), self.row());
        self.code.line(format!("const RowKey p{} = row_key(key{stream:x}, listed({ids}, {row}));", out.0));
    }

    /// The declaration of a variable that each group of `lanes` has for itself.
    fn declaration(&mut self, name: &str, place: RegisterPlace, width: usize, lanes: usize) -> String {
        match place {
            RegisterPlace::Inline | RegisterPlace::Scalar => format!("float {name};"),
            RegisterPlace::Lanes => format!("float {name}[{}] = {{}};", width.div_ceil(lanes)),
            RegisterPlace::Scratch => {
                let (offset, seats) = (self.scratch, self.layout.lanes / lanes);
                self.scratch += seats * width;
                let seat = if seats > 1 {
                    format!(" + threadIdx.x % 32 / {lanes} * {width}")
                } else {
                    String::new()
                };
                format!("float* const {name} = scratch + {offset}{seat};")
            }
        }
    }

    /// Declares a register, and gives its cell at a lane's own column.
    fn declare(&mut self, reg: Reg) -> String {
        let (name, place) = (format!("r{}", reg.0), self.layout.places[reg.0]);
        let declaration = self.declaration(&name, place, self.width(reg), self.scope.lanes);
        self.code.line(declaration);
        held(&name, place, OWN)
    }

    /// Lets other lanes read a register that has just been written.
    fn publish(&mut self, reg: Reg) {
        if self.layout.places[reg.0] == RegisterPlace::Scratch && self.layout.crossed[reg.0] {
            self.scope.shares_scratch = true;
            self.sync_team();
        }
    }

    fn sync_team(&mut self) {
        self.code.line(format!("__syncwarp(team_mask<{}>());", self.scope.lanes));
    }

    fn define(&mut self, reg: Reg) {
        match self.layout.places[reg.0] {
            RegisterPlace::Inline => {}
            RegisterPlace::Scalar => {
                let value = self.evaluate(reg, "0");
                self.code.line(format!("const float r{} = {value};", reg.0));
            }
            RegisterPlace::Lanes | RegisterPlace::Scratch => {
                let (cell, value) = (self.declare(reg), self.evaluate(reg, OWN));
                self.code.line(format!(
                    "{} {cell} = {value};",
                    each("COLUMNS", self.width(reg), self.scope.lanes)
                ));
                self.publish(reg);
            }
        }
    }

    /// Sets each column of `out` to a reduction of `terms` terms. `term` writes one from its column and
    /// index.
    fn sum_within_row(
        &mut self,
        out: Reg,
        reducer: Reducer,
        terms: usize,
        term: impl FnOnce(&mut Self, &str, &str) -> ReductionTerm,
    ) {
        let (width, lanes, operator) = (self.width(out), self.scope.lanes, operator(reducer));
        let (cell, run) = (self.declare(out), lanes_per_sum(width, terms, lanes));
        if width == 1 {
            let step = accumulate(&cell, reducer, term(self, "0", OWN));
            self.code.line(format!("{cell} = {operator}::start();"));
            self.code.line(format!("{} {step}", each("COLUMNS", terms, lanes)));
            self.code.line(format!("{cell} = join_lanes<{operator}, {lanes}, {lanes}>({cell});"));
            return;
        }
        let step = accumulate("sum", reducer, term(self, OWN, "i"));
        self.code.line(if run == 1 { each("COLUMNS", width, lanes) + " {" } else { "{".into() });
        self.code.line(format!("float sum = {operator}::start();"));
        if run == 1 {
            self.code.line("#pragma unroll 4");
            self.code.line(format!("for (u32 i = 0; i < {terms}; ++i) {step}"));
            self.code.line(format!("{cell} = sum;"));
        } else {
            self.code
                .line(format!("const u32 c = threadIdx.x % {lanes} / {run}, part = threadIdx.x % {run};"));
            self.code.line(format!("if (c < {width}) for (u32 i = part; i < {terms}; i += {run}) {step}"));
            self.code.line(format!("sum = join_lanes<{operator}, {run}, {lanes}>(sum);"));
            self.code.line(format!("if (c < {width} && part == 0) {cell} = sum;"));
        }
        self.code.line("}");
        self.publish(out);
    }

    /// The C guard that makes a statement run once per row. Several warps compute the row of a hub (a target
    /// with many members), and only the first may store it.
    fn once_a_row(&self) -> &'static str {
        if self.scope.group.is_none() && !self.groups.is_empty() { "if (leads) " } else { "" }
    }

    fn store(&mut self, from: Reg, to: Buffer) {
        let (width, value, name, row) = (self.width(from), self.cell(from, OWN), self.buffer(to), self.row());
        let (guard, columns) = (self.once_a_row(), each("COLUMNS", width, self.scope.lanes));
        self.code.line(format!("{guard}{columns} {name}[(u64){row} * {width} + c] = {value};"));
        match self.scope.loaded.contains(&to) {
            true if guard.is_empty() => self.sync_team(),
            true => self.code.line("sync_row(hub);"),
            false => {}
        }
    }

    /// Starts a total and adds this row's term to it. Returns the total and the lines that must precede it.
    fn total(
        &mut self,
        name: String,
        reducer: Reducer,
        width: usize,
        term: impl FnOnce(&mut Self, &str) -> ReductionTerm,
    ) -> (Accumulator, SourceLines) {
        let lanes = self.scope.lanes;
        let (place, what) = if is_wide(width, lanes) {
            (RegisterPlace::Scratch, "COLUMNS")
        } else {
            (RegisterPlace::Lanes, "SLOTS")
        };
        let (cell, mut start) = (held(&name, place, OWN), SourceLines::default());
        start.line(self.declaration(&name, place, width, lanes));
        start.line(format!("{} {cell} = {}::start();", each(what, width, lanes), operator(reducer)));
        let step = accumulate(&cell, reducer, term(self, OWN));
        self.code.line(format!("{}{} {step}", self.once_a_row(), each("COLUMNS", width, lanes)));
        (Accumulator { name, reducer, width, lanes, place }, start)
    }

    fn sum_rows(&mut self, to: Buffer, width: usize, term: impl FnOnce(&mut Self, &str) -> ReductionTerm) {
        let (total, start) = self.total(format!("sum{}", self.sums.len()), Reducer::Sum, width, term);
        self.head.append(start);
        self.sums.push((total, to));
    }

    fn outer(&mut self, left: Reg, right: Reg, to: Buffer, k: usize, n: usize) {
        let runs = self.width(left) / k;
        let run = if runs > 1 { "run" } else { "0" };
        if runs > 1 {
            self.code.line(format!("for (u32 run = 0; run < {runs}; ++run) {{"));
        }
        self.sum_rows(to, k * n, |writer, column| {
            let (i, j) = split(column, n, k * n);
            let x = writer.cell(left, &join(&[(run, k), (&i, 1)]));
            (x, Some(writer.cell(right, &join(&[(run, n), (&j, 1)]))))
        });
        if runs > 1 {
            self.code.line("}");
        }
    }

    fn combine(&mut self, out: Reg, reducer: Reducer, term: impl FnOnce(&mut Self, &str) -> ReductionTerm) {
        let name = format!("total{}", out.0);
        let (total, start) = self.total(name, reducer, self.width(out), term);
        self.before_members.append(start);
        self.totals.push((total, out));
    }

    fn members(&mut self, map: MapId, body: &'a [Instr]) {
        let lanes = lanes_for(self.kernel, body);
        let inner = CodegenScope::new(Some(map), lanes, body);
        let (tile, before) = (std::mem::replace(&mut self.scope, inner), std::mem::take(&mut self.code));
        self.body(body);
        let (inner, inside) =
            (std::mem::replace(&mut self.scope, tile), std::mem::replace(&mut self.code, before));

        let offsets = self.array(BatchArray::Offsets(map));
        let (first, last) = (format!("{offsets}[row]"), format!("{offsets}[row + 1]"));
        self.code.append(std::mem::take(&mut self.before_members));
        // Overlapping the loads of several members hides their latency, where registers allow.
        let is_light = !inner.shares_scratch && body.len() <= 8;
        self.code.line(format!("#pragma unroll {}", if is_light { 4 } else { 1 }));
        self.code.line(format!(
            "for (u32 at = {first} + threadIdx.x % crew / {lanes}, last = {last}; at < last; at += crew / {lanes}) {{"
        ));
        if inner.names_member {
            let order = self.array(BatchArray::Order(map));
            self.code.line(format!("const u32 member = listed({order}, at);"));
        }
        self.code.append(inside);
        self.code.line("}");
        self.code.line("sync_row(hub);");

        for (total, out) in std::mem::take(&mut self.totals) {
            let (cell, operator) = (self.declare(out), operator(total.reducer));
            self.code.line(each("SLOTS", total.width, WARP) + " {");
            self.code.line(format!("float x = {};", total.slot()));
            self.code.line(format!("if (hub) x = join_warps<{operator}>(x, exchange);"));
            if total.reducer == Reducer::Max {
                self.code.line(format!("if ({first} == {last}) x = 0.0f;"));
            }
            self.code.line(match total.width {
                1 => format!("{cell} = __shfl_sync(0xffffffffu, x, 0);"),
                width => format!("if (c < {width}) {cell} = x;"),
            });
            self.code.line("}");
            self.publish(out);
        }
    }
}

/// A term of a reduction as C expressions: one value, or two to multiply.
type ReductionTerm = (String, Option<String>);

fn accumulate(total: &str, reducer: Reducer, term: ReductionTerm) -> String {
    match (reducer, term) {
        (Reducer::Sum, (x, None)) => format!("{total} += {x};"),
        (Reducer::Sum, (x, Some(y))) => format!("{total} = fmaf({x}, {y}, {total});"),
        (Reducer::Max, (x, None)) => format!("{total} = larger({total}, {x});"),
        (Reducer::Max, (x, Some(y))) => format!("{total} = larger({total}, {x} * {y});"),
    }
}
