//! Programs and kernels as text.

use crate::{
    Arg, Buffer, Catalog, Distribution, GatherSource, Graph, Instr, Kernel, MapId, Op, Reducer, Reg, UnaryOp,
    Value,
};

impl Op {
    /// A short name for the operator, with its main settings.
    pub fn label(self, catalog: &Catalog) -> String {
        match self {
            Self::Const(number) => format!("{}", number.0 as f32),
            Self::Input(input) => catalog[input].name.clone(),
            Self::Table(table) => catalog[table].name.clone(),
            Self::Random { distribution: Distribution::Uniform, .. } => "uniform".into(),
            Self::Random { .. } => "bernoulli".into(),
            Self::RowCount(set) => format!("rows[{}]", catalog[set].name),
            Self::GroupSize(map) => format!("size[{}]", catalog[map].name),
            Self::Unary(UnaryOp::Rectify(slope)) if slope.0 == 0.0 => "relu".into(),
            Self::Unary(UnaryOp::Rectify(_)) => "leaky_relu".into(),
            Self::Unary(UnaryOp::Bf16) => "bf16".into(),
            Self::Unary(op) => variant_name(op),
            Self::Binary(op) => variant_name(op),
            Self::Reduce { reducer, .. } => format!("row_{}", variant_name(reducer)),
            Self::Gather(map) => format!("gather[{}]", catalog[map].name),
            Self::Segment { map, reducer } => format!("{}[{}]", variant_name(reducer), catalog[map].name),
            Self::Softmax(map) => format!("softmax[{}]", catalog[map].name),
            _ => variant_name(self),
        }
    }
}

fn variant_name(variant: impl std::fmt::Debug) -> String {
    format!("{variant:?}").chars().take_while(char::is_ascii_alphabetic).collect::<String>().to_lowercase()
}

impl Graph {
    pub fn describe(&self, value: Value, catalog: &Catalog) -> String {
        let node = &self[value];
        let args: String = node.args.iter().map(|arg| format!(" %{}", arg.index())).collect();
        let (label, set) = (node.op.label(catalog), &catalog[node.ty.set].name);
        format!("%{}: {set} × {} = {label}{args}", value.index(), node.ty.width)
    }
}

impl Buffer {
    pub fn label(self, catalog: &Catalog) -> String {
        match self {
            Self::Input(input) => catalog[input].name.clone(),
            Self::Table(table) | Self::Output(table) => catalog[table].name.clone(),
            Self::Temp(temp) => format!("t{temp}"),
        }
    }
}

impl Kernel {
    /// Lists the kernel with one line for each instruction. The bodies of `Members` blocks are indented.
    pub fn listing(&self, catalog: &Catalog) -> Vec<String> {
        let line = |(group, instr): (Option<MapId>, &Instr)| {
            let indent = if group.is_some() { "  " } else { "" };
            let text = describe(instr, catalog);
            match instr.out() {
                Some(out) => format!("{indent}r{}:{} = {text}", out.0, self.registers[out.0]),
                None => format!("{indent}{text}"),
            }
        };
        let guard = self.guard.map(|guard| format!("only if {}", guard.label(catalog)));
        guard.into_iter().chain(self.instructions().map(line)).collect()
    }
}

fn describe(instr: &Instr, catalog: &Catalog) -> String {
    let reg = |reg: &Reg| format!("r{}", reg.0);
    let gathered = |source: &GatherSource, map: &MapId| {
        let rows = match source {
            GatherSource::Buffer(buffer) => buffer.label(catalog),
            GatherSource::Tile(tile) => reg(tile),
        };
        format!("{rows}[{}]", catalog[*map].name)
    };
    let combine = |reducer: &Reducer| variant_name(reducer);
    match instr {
        Instr::Load { from, .. } | Instr::Spread { from, .. } => from.label(catalog),
        Instr::Gather { from, map, .. } => gathered(from, map),
        Instr::Apply { op, args, .. } => args.iter().fold(op.label(catalog), |text, arg| match arg {
            Arg::Reg(operand) => format!("{text} {}", reg(operand)),
            Arg::Const(number) => format!("{text} {number}"),
        }),
        Instr::MatMul { input, weights, transposed, .. } => {
            format!("{} @ {}{}", reg(input), weights.label(catalog), if *transposed { "ᵀ" } else { "" })
        }
        Instr::Dot { sides: [a, b], .. } => format!("dot {} {}", gathered(&a.0, &a.1), gathered(&b.0, &b.1)),
        Instr::Store { from, to } => format!("{} ← {}", to.label(catalog), reg(from)),
        Instr::SumRows { from, to } => format!("{} ← Σ {}", to.label(catalog), reg(from)),
        Instr::Outer { left, right, to, .. } => {
            format!("{} ← Σ {}ᵀ {}", to.label(catalog), reg(left), reg(right))
        }
        Instr::Members { map, .. } => {
            format!("for {} by {}:", catalog[catalog[*map].from].name, catalog[*map].name)
        }
        Instr::Reduce { reducer, from, .. } => format!("{} {}", combine(reducer), reg(from)),
        Instr::Aggregate { reducer, from, map, weights, .. } => {
            let scale = weights.map_or(String::new(), |weights| format!("{} * ", reg(&weights)));
            format!("{} {scale}{}", combine(reducer), gathered(&GatherSource::Buffer(*from), map))
        }
    }
}
