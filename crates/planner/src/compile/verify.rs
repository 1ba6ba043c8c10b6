//! Checks the programs after each step of the planner, so that a faulty step is named and its result never runs.

use gnnc_dsl::diagnostic::Diagnostic;
use gnnc_dsl::spec::Pass;
use gnnc_ir::{Op, Program, Type, Value};

use super::Planner;
use crate::layout::{Layout, MapRole, SetRole};

/// The result of a step of the planner, or the report of the rule that the step broke.
pub(super) type VerifyResult<T = ()> = Result<T, Vec<Diagnostic>>;

impl Planner<'_> {
    /// Checks every program after the pass or required step named `step`.
    pub(super) fn verify(&self, step: &str) -> VerifyResult {
        let programs = [
            ("prepare", &self.prepare),
            ("train", &self.train),
            ("evaluate", &self.evaluate),
            ("decode", &self.decode),
        ];
        programs.into_iter().try_for_each(|(name, program)| self.verify_program(step, name, program))?;
        match self.splits_decoder.then(|| node_value_from_pairs(&self.evaluate, &self.layout)).flatten() {
            Some(value) => {
                let value = self.evaluate.graph.describe(value, &self.layout.catalog);
                Err(self.fault(step, "evaluate", &format!("a node value depends on the pairs: {value}")))
            }
            None => Ok(()),
        }
    }

    pub(super) fn verify_program(&self, step: &str, name: &str, program: &Program) -> VerifyResult {
        check(program, &self.layout).map_err(|problem| self.fault(step, name, &problem))
    }

    fn fault(&self, step: &str, program: &str, problem: &str) -> Vec<Diagnostic> {
        let message = format!("internal error: `{step}` left the program `{program}` invalid: {problem}");
        let help = match Pass::ALL.into_iter().any(|pass| pass.name() == step) {
            true => format!("please report this; until it is fixed, add `{step}` to `plan.disable`"),
            false => "please report this, with the spec".into(),
        };
        vec![Diagnostic::new(self.document.span_of("model"), message).with_help(help)]
    }
}

/// Checks the rules that a program must satisfy after every step.
fn check(program: &Program, layout: &Layout) -> Result<(), String> {
    let (graph, catalog) = (&program.graph, &layout.catalog);
    graph.check(catalog)?;
    let broken = |rule: &str, value| Err(format!("{rule}: {}", graph.describe(value, catalog)));
    let is_encoded = |value: &Value| matches!(graph[*value].op, Op::Input(input) if catalog[input].encoded);
    let in_scan = graph.inside_scans();
    for value in graph.values() {
        let node = &graph[value];
        if !matches!(node.op, Op::Gather(_)) && node.args.iter().any(is_encoded) {
            return broken("only a gather can read encoded features", value);
        }
        if in_scan[value.index()] && !node.op.is_row_wise() && !matches!(node.op, Op::Carry(_)) {
            return broken("the body of a scan must be row-wise", value);
        }
    }
    let cells = |ty: Type| ty.width * catalog[ty.set].fixed_rows.unwrap_or(1);
    for &(table, value) in &program.outputs {
        let (ty, table) = (graph[value].ty, &catalog[table]);
        if ty.width != table.width && cells(ty) != cells(Type::new(table.set, table.width)) {
            return broken(&format!("the value does not fit the table `{}`", table.name), value);
        }
        if in_scan[value.index()] || is_encoded(&value) {
            return broken(&format!("the table `{}` cannot hold this", table.name), value);
        }
    }
    Ok(())
}

/// A value that `head` or `tail` reads, and that itself depends on the pairs. The evaluation of a task on edges
/// computes such values once, before any pair is known.
pub(super) fn node_value_from_pairs(program: &Program, layout: &Layout) -> Option<Value> {
    let (graph, is_pairs) = (&program.graph, |set| layout.set_role(set) == SetRole::Pairs);
    let from_pairs = graph.downstream_of(|node| match node.op {
        Op::GroupSize(map) => is_pairs(layout.catalog[map].from),
        Op::RowCount(set) => is_pairs(set),
        _ => is_pairs(node.ty.set),
    });
    let ends = graph.values().filter_map(|value| match graph[value].op {
        Op::Gather(map) if matches!(layout.map_role(map), MapRole::Head(_) | MapRole::Tail(_)) => {
            Some(graph[value].args[0])
        }
        _ => None,
    });
    ends.into_iter().find(|end| from_pairs[end.index()])
}

#[cfg(test)]
mod tests {
    use gnnc_ir::{Node, UnaryOp};

    use super::*;
    use crate::builder::GraphBuilder;
    use crate::layout::{HopRange, InputRole};

    /// Checks the program whose one output `build` makes from the encoded features.
    fn problem(table_width: usize, build: impl Fn(&mut GraphBuilder, Value) -> Value) -> Option<String> {
        let mut layout = Layout::new(crate::check::STAND_INS[0], true);
        let nodes = layout.set(SetRole::Nodes(HopRange::Whole));
        let table = layout.add_table("out", Type::new(nodes, table_width));
        let mut builder = GraphBuilder::new(&mut layout);
        let features = builder.input(InputRole::Features);
        let value = build(&mut builder, features);
        let program = builder.finish(vec![(table, value)]);
        check(&program, &layout).err()
    }

    #[test]
    fn each_rule_is_checked() {
        let fetch = |b: &mut GraphBuilder, features| b.gather(MapRole::Fetch(HopRange::Whole), features);
        let says = |found: Option<String>, rule: &str| assert!(found.unwrap().contains(rule));
        assert_eq!(problem(240, fetch), None);
        says(problem(3, fetch), "does not fit the table `out`");
        says(problem(240, |b, features| b.unary(UnaryOp::Exp, features)), "only a gather");
        let narrowed = |b: &mut GraphBuilder, features| {
            let rows = fetch(b, features);
            let ty = Type::new(b.ty(rows).set, 3);
            b.graph.push(Node { op: Op::Unary(UnaryOp::Exp), args: vec![rows], ty })
        };
        says(problem(3, narrowed), "ill-typed");
        let summed_carry = |b: &mut GraphBuilder, features| {
            let rows = fetch(b, features);
            let carry = b.op(Op::Carry(0), &[], b.ty(rows));
            b.sum_rows(carry)
        };
        says(problem(240, summed_carry), "must be row-wise");
    }
}
