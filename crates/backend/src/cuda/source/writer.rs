//! Writes the statements of one kernel.

use std::collections::{BTreeMap, BTreeSet};

use gnnc_ir::{Buffer, Catalog, GatherSource, Instr, Kernel, MapId, Op, Reducer, Reg};

use super::cells::{OWN, held, join, row_of, split};
use super::code::SourceLines;
use super::hubs::SplitPlan;
use super::layout::{Crossing, LaneLayout, RegisterPlace, WARP, is_wide, lanes_per_sum, run, slots};
use super::{BatchArray, BatchWord, Formats, KernelParameter};

/// The state of the code being written for the kernel's own rows, or for one `Members` block.
pub struct CodegenScope {
    /// The map whose members are visited.
    pub group: Option<MapId>,
    pub lanes: usize,
    /// Whether lanes have read each other's scratch, which the next row must then not overwrite early.
    pub shares_scratch: bool,
    /// Whether the code needs a member's row index, as well as its position in the group.
    pub names_member: bool,
    /// The buffers whose own rows this scope loads.
    loaded: BTreeSet<Buffer>,
}

impl CodegenScope {
    pub fn new(group: Option<MapId>, lanes: usize, body: &[Instr]) -> Self {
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
    pub written: BTreeSet<Buffer>,
    /// The C variable that steps through runs of four cells in the statement being written, if one does.
    pub running: Option<&'static str>,
    pub splits: SplitPlan,
    pub scope: CodegenScope,
    /// The totals of the open block of members, by the register that each becomes.
    pub totals: Vec<(Accumulator, Reg)>,
    /// The declarations of those totals.
    pub before_members: SourceLines,
    streams: Vec<u64>,
    setters: BTreeMap<usize, &'a Instr>,
}

pub fn operator(reducer: Reducer) -> &'static str {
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
            written: kernel.buffers_written(),
            running: Some(OWN),
            splits: SplitPlan::of(kernel),
            totals: Vec::new(),
            before_members: SourceLines::default(),
            streams: Vec::new(),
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
        self.parameter(KernelParameter::of_buffer(buffer))
    }

    pub fn word(&mut self, word: BatchWord) -> String {
        self.parameter(KernelParameter::Word(word))
    }

    pub fn array(&mut self, array: BatchArray) -> String {
        self.word(BatchWord::Array(array))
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

    pub fn body(&mut self, body: &'a [Instr]) {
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
                self.code.line(format!("const float* const p{} = {};", out.0, row_of(&from, row, width)));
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
                    let name = writer.buffer(weights);
                    (x, Some(writer.read(weights, &name, k * n, &at)))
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
                    let share = |weights| writer.group_of(column, width / writer.width(weights), width);
                    let weight = weights.map(|weights| (weights, share(weights)));
                    (
                        writer.read(from, &name, width, column),
                        weight.map(|(weights, at)| writer.cell(weights, &at)),
                    )
                });
            }
        }
    }

    fn row_key(&mut self, out: Reg, stream: u64) {
        let (step, name) = (self.word(BatchWord::Step), self.parameter(KernelParameter::Stream(stream)));
        if !self.streams.contains(&stream) {
            self.head.line(format!("const u64 key{} = stream_key({step}, {name});", self.streams.len()));
            self.streams.push(stream);
        }
        let key = self.streams.iter().take_while(|&&known| known != stream).count();
        let set = self.scope.group.map_or(self.kernel.rows, |map| self.catalog[map].from);
        let (ids, row) = (self.array(BatchArray::Ids(set)), self.row());
        self.code.line(format!("const RowKey p{} = row_key(key{key}, listed({ids}, {row}));", out.0));
    }

    /// The declaration of a variable that each group of `lanes` has for itself.
    fn declaration(&mut self, name: &str, place: RegisterPlace, width: usize, lanes: usize) -> String {
        match place {
            RegisterPlace::Inline | RegisterPlace::Scalar => format!("float {name};"),
            RegisterPlace::Lanes => format!("float {name}[{}] = {{}};", slots(width, lanes)),
            RegisterPlace::Scratch => {
                let (offset, seats) = (self.scratch, self.layout.lanes / lanes);
                self.scratch += (seats * width).next_multiple_of(4);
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
    pub fn declare(&mut self, reg: Reg) -> String {
        let (name, place) = (format!("r{}", reg.0), self.layout.places[reg.0]);
        let declaration = self.declaration(&name, place, self.width(reg), self.scope.lanes);
        self.code.line(declaration);
        held(&name, place, OWN)
    }

    /// Lets other lanes read a register that has just been written.
    pub fn publish(&mut self, reg: Reg) {
        if self.layout.places[reg.0] == RegisterPlace::Scratch
            && self.layout.crossed[reg.0] != Crossing::Never
        {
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
        let (cell, sharing) = (self.declare(out), lanes_per_sum(width, terms, lanes));
        let together = if terms.is_multiple_of(4) && terms >= 4 * sharing { 4 } else { 1 };
        self.running = match width {
            1 => (run(terms) == 4).then_some(OWN),
            _ if sharing > 1 => (together == 4).then_some("i"),
            _ => (run(width) == 4).then_some(OWN),
        };
        let term = if width == 1 { term(self, "0", OWN) } else { term(self, OWN, "i") };
        self.running = Some(OWN);
        if width == 1 {
            let step = accumulate(&cell, reducer, term);
            self.code.line(format!("{cell} = {operator}::start();"));
            self.code.line(format!("{} {step}", each("COLUMNS", terms, lanes)));
            self.code.line(format!("{cell} = join_lanes<{operator}, {lanes}, {lanes}>({cell});"));
            return;
        }
        let step = accumulate("sum", reducer, term);
        self.code.line("{");
        if sharing > 1 {
            self.sum_across_lanes(out, &cell, operator, [terms, sharing, together], &step);
        } else if is_wide(width, lanes) {
            self.code.line(each("COLUMNS", width, lanes) + " {");
            self.code.line(format!("float sum = {operator}::start();"));
            self.code.line("#pragma unroll 4");
            self.code.line(format!("for (u32 i = 0; i < {terms}; ++i) {step}"));
            self.code.line(format!("{cell} = sum;"));
            self.code.line("}");
        } else {
            // With the columns innermost, a term is read once for all of them.
            let columns = each("COLUMNS", width, lanes);
            self.code.line(format!("float sums[{}];", slots(width, lanes)));
            self.code.line(format!("{} sums[j] = {operator}::start();", each("SLOTS", width, lanes)));
            self.code.line("#pragma unroll 4");
            self.code.line(format!("for (u32 i = 0; i < {terms}; ++i) {columns} {{"));
            self.code.line("float& sum = sums[j];");
            self.code.line(step);
            self.code.line("}");
            self.code.line(format!("{columns} {cell} = sums[j];"));
        }
        self.code.line("}");
        self.publish(out);
    }

    /// Writes a row of few sums, each of which `run` lanes share, `together` terms at a time. `step` adds term `i`
    /// of column `c` to `sum`.
    fn sum_across_lanes(
        &mut self,
        out: Reg,
        cell: &str,
        operator: &str,
        [terms, run, together]: [usize; 3],
        step: &str,
    ) {
        let (width, lanes) = (self.width(out), self.scope.lanes);
        let (stride, is_full) =
            (run * together, width * run == lanes && terms.is_multiple_of(run * together));
        let guard = if is_full { String::new() } else { format!("if (c < {width} && first < {terms}) ") };
        self.code.line(format!("float sum = {operator}::start();"));
        self.code.line(format!("const u32 c = threadIdx.x % {lanes} / {run}, part = threadIdx.x % {run};"));
        self.code.line("#pragma unroll 4");
        self.code.line(format!("for (u32 round = 0; round < {}; ++round) {{", terms.div_ceil(stride)));
        self.code.line(format!("const u32 first = round * {stride} + part * {together};"));
        self.code.line(format!(
            "{guard}UNROLL for (u32 i = first, lead = first, lag = 0; lag < {together}; ++i, ++lag) {step}"
        ));
        self.code.line("}");
        self.code.line(format!("sum = join_lanes<{operator}, {run}, {lanes}>(sum);"));
        self.code.line(match self.layout.places[out.0] {
            RegisterPlace::Scratch => format!("if (c < {width} && part == 0) {cell} = sum;"),
            _ => format!(
                "r{}[0] = __shfl_sync(team_mask<{lanes}>(), sum, threadIdx.x * {run}, {lanes});",
                out.0
            ),
        });
    }

    /// The C guard that makes a statement run once per row. Several warps compute the row of a hub (a target
    /// with many members), and only the first may store it.
    fn once_a_row(&self) -> &'static str {
        if self.scope.group.is_none() && !self.groups.is_empty() { "if (leads) " } else { "" }
    }

    fn store(&mut self, from: Reg, to: Buffer) {
        let (width, value, name, row) = (self.width(from), self.cell(from, OWN), self.buffer(to), self.row());
        let (guard, lanes, row) = (self.once_a_row(), self.scope.lanes, row_of(&name, row, width));
        self.code.line(match run(width) {
            4 => format!("{guard}STORE_RUNS({width}, {lanes}, {row}, {value})"),
            _ => format!("{guard}{} ({row})[c] = {value};", each("COLUMNS", width, lanes)),
        });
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
}

/// A term of a reduction as C expressions: one value, or two to multiply.
pub type ReductionTerm = (String, Option<String>);

pub fn accumulate(total: &str, reducer: Reducer, term: ReductionTerm) -> String {
    match (reducer, term) {
        (Reducer::Sum, (x, None)) => format!("{total} += {x};"),
        (Reducer::Sum, (x, Some(y))) => format!("{total} = fmaf({x}, {y}, {total});"),
        (Reducer::Max, (x, None)) => format!("{total} = larger({total}, {x});"),
        (Reducer::Max, (x, Some(y))) => format!("{total} = larger({total}, {x} * {y});"),
    }
}
