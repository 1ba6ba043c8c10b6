//! The C expression for one cell of a register.

use gnnc_ir::{Arg, BinaryOp, Buffer, Distribution, GatherSource, Instr, MapId, Op, Reg, UnaryOp};

use super::layout::{RegisterPlace, run};
use super::writer::KernelWriter;
use super::{BatchArray, BatchWord, Format, InputPart};

/// The C variable for the current column, in a loop over the columns that a lane owns.
pub const OWN: &str = "c";

pub fn literal(value: f32) -> String {
    match value {
        _ if !value.is_finite() => format!("__uint_as_float({:#x}u)", value.to_bits()),
        _ if value.is_sign_negative() => format!("({value:?}f)"),
        _ => format!("{value:?}f"),
    }
}

/// The C expression for a pointer to one row of a buffer.
pub fn row_of(buffer: &str, row: &str, width: usize) -> String {
    format!("{buffer} + (u64){row} * {width}")
}

/// If an index is the variable `running` plus a multiple of four, gives the index of the first cell of its run.
fn lead_of(index: &str, running: &str) -> Option<String> {
    let is_multiple = |term: &str| {
        let factor = term.rsplit('*').next().and_then(|last| last.trim().parse::<usize>().ok());
        factor.is_some_and(|factor| factor.is_multiple_of(4))
    };
    let is_plain_sum = !index.contains(['/', '%']) && !index.contains(") *") && !index.contains("- (");
    let terms =
        || index.split_inclusive(['+', '-']).map(|term| (term, term.trim_matches([' ', '(', ')', '+', '-'])));
    let follows = terms().map(|(_, bare)| bare).filter(|bare| !is_multiple(bare)).eq([running]);
    let led = |(term, bare): (&str, &str)| {
        if bare == running { term.replace(running, "lead") } else { term.into() }
    };
    (is_plain_sum && follows).then(|| terms().map(led).collect())
}

/// A column of a row seen as `[outer, inner]`, split into its two indices.
pub fn split(column: &str, inner: usize, width: usize) -> (String, String) {
    match inner {
        _ if inner == width => ("0".into(), column.into()),
        1 => (column.into(), "0".into()),
        _ => (format!("({column} / {inner})"), format!("({column} % {inner})")),
    }
}

/// The C expression for a flat index: the sum of some indices, each times its stride.
pub fn join(terms: &[(&str, usize)]) -> String {
    let terms = terms.iter().filter(|(index, _)| *index != "0");
    let terms: Vec<String> = terms
        .map(|&(index, stride)| if stride == 1 { index.into() } else { format!("{index} * {stride}") })
        .collect();
    match &terms[..] {
        [] => "0".into(),
        [only] if !only.contains(' ') => only.clone(),
        _ => format!("({})", terms.join(" + ")),
    }
}

impl KernelWriter<'_> {
    pub fn cell(&mut self, reg: Reg, column: &str) -> String {
        match self.layout.places[reg.0] {
            RegisterPlace::Inline => self.evaluate(reg, column),
            place => held(&format!("r{}", reg.0), place, column),
        }
    }

    /// The C expression that computes one cell of `reg`. The variables that it reads must already be
    /// declared.
    pub fn evaluate(&mut self, reg: Reg, column: &str) -> String {
        let (index, width) = (reg.0, self.width(reg));
        match *self.setter(reg) {
            Instr::Load { from, .. } | Instr::Spread { from, .. } => {
                self.read(from, &format!("p{index}"), width, column)
            }
            Instr::Gather { from, .. } => self.gathered(from, &format!("p{index}"), width, column),
            Instr::Apply { op, ref args, .. } => self.apply(reg, op, args, column),
            Instr::MatMul { .. }
            | Instr::Dot { .. }
            | Instr::Reduce { .. }
            | Instr::Aggregate { .. }
            | Instr::Store { .. }
            | Instr::SumRows { .. }
            | Instr::Outer { .. }
            | Instr::Members { .. } => unreachable!("a sum is a statement, and the rest set no register"),
        }
    }

    /// The C expression for a cell of a row in memory. Where a lane reads a run of cells, it is one wide load.
    pub fn read(&self, buffer: Buffer, row: &str, width: usize, column: &str) -> String {
        let running = self.running.filter(|_| run(width) == 4 && !self.written.contains(&buffer));
        match running.and_then(|running| lead_of(column, running)) {
            Some(lead) => format!("of_run({row}, {lead}, lag)"),
            None => format!("{row}[{column}]"),
        }
    }

    /// The number of the group of `size` columns that a column is in. The columns of a run share it where they can.
    pub fn group_of(&self, column: &str, size: usize, width: usize) -> String {
        let is_shared = self.running == Some(column) && size.is_multiple_of(4);
        split(if is_shared { "lead" } else { column }, size, width).0
    }

    /// Declares the C variable `name`, which locates the row that a gather reads through `map`.
    pub fn point_at(&mut self, name: &str, from: GatherSource, map: MapId, width: usize) {
        let GatherSource::Buffer(buffer) = from else { return };
        let row = self.target(map);
        let line = match self.encoding(buffer) {
            None => format!("const float* const {name} = {};", row_of(&self.buffer(buffer), &row, width)),
            Some((input, Format::Sparse)) => {
                let offsets = self.array(BatchArray::Input(input, InputPart::Offsets));
                format!("const u32 {name}_first = {offsets}[{row}], {name}_last = {offsets}[{row} + 1];")
            }
            Some((input, Format::Codes { bits, group_width })) => {
                let row_bytes = (width.div_ceil(group_width.unwrap_or(1)) * bits as usize).div_ceil(8);
                let codes = self.array(BatchArray::Input(input, InputPart::Codes));
                format!("const u8* const {name} = {codes} + (u64){row} * {row_bytes};")
            }
        };
        self.code.line(line);
    }

    /// A cell of the row that `point_at` declared.
    pub fn gathered(&mut self, from: GatherSource, name: &str, width: usize, column: &str) -> String {
        let buffer = match from {
            GatherSource::Tile(reg) => return self.cell(reg, column),
            GatherSource::Buffer(buffer) => buffer,
        };
        let Some((input, format)) = self.encoding(buffer) else {
            return self.read(buffer, name, width, column);
        };
        let mut part = |part| self.array(BatchArray::Input(input, part));
        match format {
            Format::Sparse => {
                let (columns, values) = (part(InputPart::Columns), part(InputPart::Values));
                format!("sparse_at({columns}, {values}, {name}_first, {name}_last, {column})")
            }
            Format::Codes { bits, group_width: None } => {
                format!("{}[code_at<{bits}>({name}, {column})]", part(InputPart::Codebook))
            }
            Format::Codes { bits, group_width: Some(group) } => {
                let code = format!("code_at<{bits}>({name}, {column} / {group})");
                format!("{}[(u64){code} * {width} + {column}]", part(InputPart::Codebook))
            }
        }
    }

    fn encoding(&self, buffer: Buffer) -> Option<(gnnc_ir::InputId, Format)> {
        let Buffer::Input(input) = buffer else { return None };
        Some((input, *self.formats.get(&input)?))
    }

    fn operand(&mut self, arg: Arg, column: &str) -> String {
        match arg {
            Arg::Reg(reg) => self.cell(reg, column),
            Arg::Const(number) => literal(number),
        }
    }

    fn apply(&mut self, out: Reg, op: Op, args: &[Arg], column: &str) -> String {
        let width = self.width(out);
        match op {
            Op::Const(number) => literal(number.0 as f32),
            Op::Iota => format!("(float){column}"),
            Op::RowCount(set) => format!("(float){}", self.word(BatchWord::Rows(set))),
            Op::GroupSize(map) => {
                let (offsets, row) = (self.array(BatchArray::Offsets(map)), self.row());
                format!("(float)({offsets}[{row} + 1] - {offsets}[{row}])")
            }
            Op::Random { distribution, columns, .. } => {
                let column = columns.map_or_else(|| column.into(), |map| self.target(map));
                let draw = format!("uniform(p{}, {column})", out.0);
                match distribution {
                    Distribution::Uniform => draw,
                    Distribution::Bernoulli { chance, value } => {
                        format!(
                            "({draw} < {} ? {} : 0.0f)",
                            literal(chance.0 as f32),
                            literal(value.0 as f32)
                        )
                    }
                }
            }
            Op::StopGradient => self.operand(args[0], column),
            Op::Unary(op) => unary(op, &self.operand(args[0], column)),
            Op::Binary(BinaryOp::Div) if self.scope.group.is_some() => {
                format!("quotient({}, {})", self.operand(args[0], column), self.operand(args[1], column))
            }
            Op::Binary(op) => binary(op, &self.operand(args[0], column), &self.operand(args[1], column)),
            Op::Select => {
                let [test, yes, no] = [0, 1, 2].map(|at| self.operand(args[at], column));
                format!("({test} != 0.0f ? {yes} : {no})")
            }
            Op::Repeat { times, inner } => {
                let (outer, within) =
                    (self.group_of(column, times * inner, width), split(column, inner, width).1);
                self.operand(args[0], &join(&[(&outer, inner), (&within, 1)]))
            }
            Op::Slice { of, start, len } => {
                let (outer, within) = split(column, len, width);
                self.operand(args[0], &join(&[(&outer, of), (&start.to_string(), 1), (&within, 1)]))
            }
            Op::Transpose { rows, columns } => {
                let (outer, within) = split(column, rows * columns, width);
                let (was_column, was_row) = split(&within, rows, rows * columns);
                self.operand(
                    args[0],
                    &join(&[(&outer, rows * columns), (&was_row, columns), (&was_column, 1)]),
                )
            }
            Op::Concat { outer } => self.concat(args, outer, width, column),
            Op::Reduce { .. } => unreachable!("a sum is a statement"),
            Op::Input(_)
            | Op::Table(_)
            | Op::MatMul { .. }
            | Op::Spread
            | Op::SumRows
            | Op::Outer { .. }
            | Op::View
            | Op::Gather(_)
            | Op::Segment { .. }
            | Op::Carry(_)
            | Op::Scan { .. }
            | Op::Softmax(_)
            | Op::Surrogate
            | Op::Implicit { .. }
            | Op::Keep
            | Op::CountRows => unreachable!("the contract lets no kernel apply {op:?}"),
        }
    }

    fn concat(&mut self, parts: &[Arg], runs: usize, width: usize, column: &str) -> String {
        let (run, within) = split(column, width / runs, width);
        let (mut text, mut start) = (String::from("("), 0);
        for &part in parts {
            let Arg::Reg(part) = part else { unreachable!("only elementwise operators take constants") };
            let len = self.width(part) / runs;
            let place = if start == 0 { within.clone() } else { format!("({within} - {start})") };
            let cell = self.cell(part, &join(&[(&run, len), (&place, 1)]));
            start += len;
            text += &if start * runs < width { format!("{within} < {start} ? {cell} : ") } else { cell };
        }
        text + ")"
    }
}

/// The C expression that reads one cell of a variable. A variable in [`RegisterPlace::Lanes`] can only be
/// read at the lane's current column.
pub fn held(name: &str, place: RegisterPlace, column: &str) -> String {
    match place {
        RegisterPlace::Inline | RegisterPlace::Scalar => name.into(),
        RegisterPlace::Lanes => format!("{name}[j]"),
        RegisterPlace::Scratch => format!("{name}[{column}]"),
    }
}

fn unary(op: UnaryOp, x: &str) -> String {
    let function = match op {
        UnaryOp::Rectify(slope) => return format!("rectify({x}, {})", literal(slope.0 as f32)),
        UnaryOp::Step(slope) => return format!("({x} > 0.0f ? 1.0f : {})", literal(slope.0 as f32)),
        UnaryOp::Abs => "fabsf",
        UnaryOp::Sign => "sign_of",
        UnaryOp::Sqrt => "sqrtf",
        UnaryOp::Exp => "expf",
        UnaryOp::Log => "logf",
        UnaryOp::Sigmoid => "sigmoid",
        UnaryOp::Tanh => "tanhf",
        UnaryOp::Softplus => "softplus",
        UnaryOp::Sin => "sinf",
        UnaryOp::Cos => "cosf",
        UnaryOp::Erf => "erff",
        UnaryOp::Bf16 => "bf16_of",
    };
    format!("{function}({x})")
}

fn binary(op: BinaryOp, x: &str, y: &str) -> String {
    match op {
        BinaryOp::Add => format!("({x} + {y})"),
        BinaryOp::Sub => format!("({x} - {y})"),
        BinaryOp::Mul => format!("({x} * {y})"),
        BinaryOp::Div => format!("({x} / {y})"),
        BinaryOp::Pow => format!("powf({x}, {y})"),
        BinaryOp::Max => format!("larger({x}, {y})"),
        BinaryOp::Min => format!("smaller({x}, {y})"),
        BinaryOp::Less => format!("(float)({x} < {y})"),
        BinaryOp::LessEqual => format!("(float)({x} <= {y})"),
        BinaryOp::Equal => format!("(float)({x} == {y})"),
    }
}

#[test]
fn only_an_index_that_keeps_its_place_in_a_run_has_a_lead() {
    let leads = ["c", "(64 + c)", "((c - 8) + i * 12)"].map(|index| lead_of(index, "c").unwrap());
    assert_eq!(leads, ["lead", "(64 + lead)", "((lead - 8) + i * 12)"]);
    assert_eq!(lead_of("(c * 32 + i)", "i").unwrap(), "(c * 32 + lead)");
    for index in ["(c + 2)", "(c * 4)", "((c - 64) * 4)", "(c / 4)", "(i * 6 + c)", "i", "0"] {
        assert_eq!(lead_of(index, "c"), None, "{index}");
    }
}
