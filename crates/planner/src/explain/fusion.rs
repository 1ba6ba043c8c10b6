//! Names what a kernel fuses: `matmul(0.W)·relu·edges(gather·softmax·sum)`.

use std::collections::BTreeSet;

use gnnc_dsl::spec::Optimizer;
use gnnc_ir::{Buffer, Catalog, Distribution, GatherSource, Instr, Kernel, MapId, Op, Reducer, UnaryOp};

use crate::Plan;
use crate::layout::MapRole;
use crate::words::clipped;

const MAX_WIDTH: usize = 140;
/// Runs of operators that have a name of their own, longest first.
const IDIOMS: [(&[&str], &str); 3] = [
    (&["row_max", "exp", "log"], "log_softmax"),
    (&["row_max", "exp"], "softmax"),
    (&["max", "exp", "sum"], "softmax"),
];

/// Names what a kernel fuses. Plain arithmetic is named only in a kernel that does nothing else.
pub fn summary(kernel: &Kernel, plan: &Plan) -> String {
    let catalog = &plan.layout.catalog;
    let mut words = Vec::new();
    let body = kernel.body.iter().filter(|instr| members(instr).is_some() || landmark(instr, plan).is_some());
    let body: Vec<&Instr> = body.collect();
    for run in body.chunk_by(|a, b| members(a).map(|it| it.0) == members(b).map(|it| it.0)) {
        let Some((map, _)) = members(run[0]) else {
            words.extend(with_idioms(landmarks(run.iter().copied(), plan)));
            continue;
        };
        let mut inside = landmarks(run.iter().filter_map(|instr| members(instr)).flat_map(|it| it.1), plan);
        // Successive loops over a row's members repeat the same gathers and arithmetic, so repeats are left
        // out.
        let mut seen = BTreeSet::new();
        inside.retain(|word| matches!(word.as_str(), "max" | "exp" | "sum") || seen.insert(word.clone()));
        let inside = with_idioms(inside);
        let set = catalog[catalog[map].from].name.split(['+', '@']).next().unwrap_or_default();
        words.push(match plan.layout.map_role(map) {
            MapRole::Within(..) | MapRole::NodeId(_) => "scatter".into(),
            _ if inside.is_empty() => format!("{set}(arithmetic)"),
            _ => format!("{set}({})", inside.join("·")),
        });
    }
    // The parameters are sorted by table id.
    let is_learned = |table| {
        plan.parameters
            .binary_search_by_key(&table, |it| it.table)
            .is_ok_and(|at| plan.parameters[at].learned)
    };
    if kernel.buffers_written().into_iter().any(|it| matches!(it, Buffer::Output(table) if is_learned(table)))
    {
        words.push(optimizer_name(&plan.spec.train.optimizer).into());
    }
    if words.is_empty() {
        for word in kernel.body.iter().filter_map(|instr| arithmetic(instr, catalog)) {
            if !words.contains(&word) {
                words.push(word);
            }
        }
    }
    if words.is_empty() { "copy".into() } else { clipped(&words.join("·"), MAX_WIDTH) }
}

fn members(instr: &Instr) -> Option<(MapId, &[Instr])> {
    if let Instr::Members { map, body } = instr { Some((*map, body)) } else { None }
}

/// Names the main operators among the instructions, such as products and gathers.
fn landmarks<'a>(instructions: impl Iterator<Item = &'a Instr>, plan: &Plan) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    for instr in instructions {
        if matches!(instr, Instr::Aggregate { .. }) {
            words.push("gather".into());
        }
        words.extend(landmark(instr, plan));
    }
    words
}

fn with_idioms(words: Vec<String>) -> Vec<String> {
    let mut named = Vec::new();
    let mut rest = words.as_slice();
    while let [word, ..] = rest {
        let idiom = IDIOMS.iter().find(|(run, _)| rest.get(..run.len()).is_some_and(|start| start == *run));
        named.push(idiom.map_or(word.clone(), |idiom| idiom.1.into()));
        rest = &rest[idiom.map_or(1, |idiom| idiom.0.len())..];
    }
    named.dedup();
    named
}

fn landmark(instr: &Instr, plan: &Plan) -> Option<String> {
    let catalog = &plan.layout.catalog;
    Some(match *instr {
        Instr::Gather { from: GatherSource::Buffer(Buffer::Input(input)), .. } if catalog[input].encoded => {
            "decode".into()
        }
        Instr::Gather { from: GatherSource::Buffer(_), map, .. } => match plan.layout.map_role(map) {
            MapRole::Within(..) | MapRole::Fetch(_) => return None,
            _ => "gather".into(),
        },
        Instr::MatMul { weights: weights @ Buffer::Table(_), transposed, .. } => {
            format!("matmul({}{})", weights.label(catalog), if transposed { "ᵀ" } else { "" })
        }
        Instr::MatMul { .. } => "matmul".into(),
        Instr::Outer { .. } => "outer".into(),
        Instr::Dot { .. } => "dot".into(),
        Instr::Reduce { reducer, .. } | Instr::Aggregate { reducer, .. } => match reducer {
            Reducer::Sum => "sum".into(),
            Reducer::Max => "max".into(),
        },
        Instr::Apply { op, .. } => match op {
            Op::Unary(UnaryOp::Step(_) | UnaryOp::Sign | UnaryOp::Sqrt) => return None,
            Op::Random { distribution: Distribution::Bernoulli { value, .. }, .. } if value.0 > 1.0 => {
                "dropout".into()
            }
            Op::Unary(_) | Op::Random { .. } | Op::Reduce { reducer: Reducer::Max, .. } => op.label(catalog),
            _ => return None,
        },
        _ => return None,
    })
}

fn arithmetic(instr: &Instr, catalog: &Catalog) -> Option<String> {
    match instr {
        Instr::Apply { op: Op::Const(_) | Op::Iota | Op::Repeat { .. } | Op::RowCount(_), .. } => None,
        Instr::Apply { op, .. } => Some(op.label(catalog)),
        Instr::SumRows { .. } => Some("total".into()),
        _ => None,
    }
}

fn optimizer_name(optimizer: &Optimizer) -> &'static str {
    match optimizer {
        Optimizer::Sgd(_) => "sgd",
        Optimizer::Adam(_) => "adam",
        Optimizer::Adamw(_) => "adamw",
    }
}
