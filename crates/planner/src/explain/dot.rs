//! Writes a plan's DAG in Graphviz's DOT language.

use super::Explanation;
use crate::words::{duration, printable, some_of};

const MAX_NAMES: usize = 3;

pub fn render(explanation: &Explanation) -> String {
    let mut lines = vec![
        "digraph plan {".to_string(),
        format!("  graph [label=\"{}\", labelloc=t, fontname=Helvetica];", escaped(&explanation.title())),
        "  node [shape=box, style=\"rounded,filled\", fillcolor=white, fontname=Helvetica, fontsize=11];"
            .into(),
        "  edge [color=gray50, fontname=Helvetica, fontsize=9];".into(),
    ];
    for (first, steps) in explanation.phases() {
        lines.push(format!("  subgraph cluster_{first} {{"));
        lines.push(format!("    label=\"{}\";", explanation.heading(steps[0].phase)));
        for (step, id) in steps.iter().zip(first..) {
            let time = step.work.map_or(String::new(), |work| format!(", {}", duration(work.seconds)));
            let heading = format!("{}: {}{time}", step.name, step.place());
            let listing = step.kernel.iter().flat_map(|kernel| &kernel.listing);
            let label = [heading, step.effect()].into_iter().chain(listing.cloned());
            let label: String = label.map(|line| escaped(&line) + "\\l").collect();
            let fill = if step.kernel.is_none() { ", fillcolor=cornsilk" } else { "" };
            lines.push(format!("    s{id} [label=\"{label}\"{fill}];"));
        }
        lines.push("  }".into());
    }
    for flow in &explanation.flows {
        let label = escaped(&some_of(&flow.carries, MAX_NAMES));
        lines.push(format!("  s{} -> s{} [label=\"{label}\"];", flow.from, flow.to));
    }
    lines.join("\n") + "\n}\n"
}

/// Escapes a label. Graphviz reads HTML entities in plain labels too.
fn escaped(text: &str) -> String {
    printable(text).replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
}
