//! Formats an explanation as text for a terminal.

use gnnc_dsl::spec::{ByteSize, HeadRows};

use super::steps::StepSummary;
use super::{Explanation, LayerSummary, TimedWork};
use crate::words::{clipped, counted, duration, grouped, printable, scaled, some_of};
use crate::{PassDecision, PassGuarantee, ShardSize};

/// The most layers, or steps of a phase, that are listed in full. A longer list has its middle left out.
const MAX_LINES: usize = 120;
const MAX_CALL_WIDTH: usize = 60;
const MAX_PARAMETERS: usize = 6;
const HOPS_LEGEND: &str =
    "`nodes@0` are the nodes that the loss reads, and `nodes@k` those within k hops of them.";

pub fn render(explanation: &Explanation) -> String {
    let mut sections =
        vec![approximate(explanation), overview(explanation), model(explanation), passes(explanation)];
    sections.extend(phases(explanation));
    sections.extend([work(explanation), memory(explanation), storage(explanation), ranks(explanation)]);
    sections.push(notes(explanation));
    sections.retain(|section| !section.is_empty());
    sections.join("\n")
}

fn approximate(explanation: &Explanation) -> String {
    let methods = explanation.passes.iter().filter(|pass| pass.class == PassGuarantee::Approximate);
    let rows = methods.map(|method| [method.name.into(), method.reason.clone()]);
    section("Approximate: these methods change the result", table("<<", rows))
}

fn overview(Explanation { data, task, training, .. }: &Explanation) -> String {
    let mut sizes = vec![counted(data.extent.nodes, "node"), counted(data.extent.edges, "edge")];
    if task.rows == HeadRows::Graphs {
        sizes.insert(0, counted(data.extent.graphs, "graph"));
    }
    sizes.push(counted(data.features, "feature"));
    sizes.extend(data.feature_entries.map(|entries| format!("held sparse ({} non-zero)", grouped(entries))));
    let labels: Vec<_> =
        task.labels.iter().map(|label| format!("`{}`", clipped(label, MAX_CALL_WIDTH))).collect();
    let labels = if labels.is_empty() { String::new() } else { format!(" of {}", some_of(&labels, 4)) };
    let (epochs, steps) =
        (counted(training.epochs as usize, "epoch"), counted(training.steps_per_epoch, "step"));
    let rows = [
        ["data".into(), format!("{}: {}", data.source, sizes.join(", "))],
        ["task".into(), format!("{}{labels}, {}", task.name, counted(task.outputs, "output"))],
        ["training".into(), format!("{epochs} of {steps} on {}", training.batch)],
    ];
    section("Experiment", table("<<", rows))
}

fn model(Explanation { model, .. }: &Explanation) -> String {
    let row = |(position, layer): (usize, &LayerSummary)| {
        let shapes = layer.parameters.iter().map(|parameter| {
            let name = parameter.name.split_once('.').map_or("", |(_, name)| name);
            let state = if parameter.learned { "" } else { " (state)" };
            format!("{} {:?}{state}", clipped(name, MAX_CALL_WIDTH), parameter.shape)
        });
        let call = clipped(&layer.call, MAX_CALL_WIDTH) + if layer.custom { " (your layer)" } else { "" };
        [position.to_string(), call, some_of(&shapes.collect::<Vec<_>>(), MAX_PARAMETERS)]
    };
    let lines = table("><<", model.layers.iter().enumerate().map(row));
    section(&format!("Model: {}", counted(model.parameters, "parameter")), abridged(lines, "layer"))
}

fn passes(explanation: &Explanation) -> String {
    let row = |pass: &PassDecision| {
        let class = match pass.class {
            PassGuarantee::SameBits => "same bits",
            PassGuarantee::SameMaths => "same maths",
            PassGuarantee::Approximate => return None,
        };
        let saving = match pass.saved_seconds {
            Some(seconds) if seconds > 0.0 => format!(" (saves {} a step)", duration(seconds)),
            Some(seconds) if seconds < 0.0 => format!(" (costs {} a step)", duration(-seconds)),
            _ => String::new(),
        };
        let verdict = if pass.fired { "fired" } else { "declined" };
        Some([pass.name.into(), class.into(), verdict.into(), format!("{}{saving}", pass.reason)])
    };
    section("Passes", table("<<<<", explanation.passes.iter().filter_map(row)))
}

/// Formats the steps of all phases as one table, so that their columns line up.
fn phases(explanation: &Explanation) -> Vec<String> {
    let row = |step: &StepSummary| {
        let time = step.work.map_or(String::new(), |work| duration(work.seconds));
        [step.name.clone(), step.place(), time, step.effect()]
    };
    let mut lines = table("<<><", explanation.steps.iter().map(row)).into_iter();
    let phase = |(_, steps): (usize, &[StepSummary])| {
        let mut body = Vec::new();
        for (step, line) in steps.iter().zip(&mut lines) {
            let listing = step.kernel.iter().flat_map(|kernel| &kernel.listing);
            body.push(line);
            body.extend(listing.map(|line| format!("    │ {}", printable(line))));
        }
        let has_listings = body.len() > steps.len();
        section(
            &explanation.heading(steps[0].phase),
            if has_listings { body } else { abridged(body, "kernel") },
        )
    };
    explanation.phases().map(phase).collect()
}

fn work(Explanation { work, .. }: &Explanation) -> String {
    let row = |(name, estimate): (&str, TimedWork)| {
        let TimedWork { work, seconds } = estimate;
        [name.into(), duration(seconds), scaled(work.flops, "FLOP"), scaled(work.bytes, "B") + " moved"]
    };
    let totals = [
        ("preparing kernels", work.prepare),
        ("each epoch", work.epoch),
        ("each evaluation", work.evaluation),
    ];
    let totals = totals.into_iter().filter(|(_, estimate)| estimate.seconds > 0.0);
    section("Work, estimated for a nominal two-core machine", table("<>>>", totals.map(row)))
}

fn memory(Explanation { memory, .. }: &Explanation) -> String {
    let budget =
        memory.budget.map_or(String::new(), |budget| format!(" of the {} allowed", ByteSize(budget)));
    let rows = memory.parts.parts().map(|(name, bytes)| [name.into(), ByteSize(bytes).to_string()]);
    section(&format!("Memory, estimated: {}{budget}", ByteSize(memory.total)), table("<>", rows))
}

fn storage(Explanation { storage, .. }: &Explanation) -> String {
    let Some(storage) = storage else { return String::new() };
    let tables = storage.tables.iter().map(|table| {
        let place = if table.on_disk { "on disk" } else { "in memory" };
        [table.name.clone(), ByteSize(table.bytes).to_string(), place.into(), table.access.clone()]
    });
    let traffic = [
        ("read by each epoch's steps", storage.epoch_bytes),
        ("moved to pack each epoch", storage.packing_bytes),
        ("moved by each evaluation", storage.evaluation_bytes),
    ];
    let traffic = traffic.into_iter().filter(|(_, bytes)| *bytes > 0);
    let traffic = table("<>", traffic.map(|(name, bytes)| [name.into(), ByteSize(bytes).to_string()]));
    let sections = [section("Tables", table("<><<", tables)), section("Disk traffic, estimated", traffic)];
    sections.join("\n").trim_end().to_string() + "\n"
}

fn ranks(Explanation { distribution, .. }: &Explanation) -> String {
    let Some(forecast) = distribution else { return String::new() };
    let header = ["rank", "nodes", "training", "edges", "halo", "memory", "sends"].map(String::from);
    let rows = forecast.ranks.iter().enumerate().map(|(rank, it)| {
        let ShardSize { nodes, training_nodes, edges, halo, .. } = it.share;
        let [nodes, training, edges, halo] = [nodes, training_nodes, edges, halo].map(grouped);
        let [memory, sends] = [it.memory_bytes, it.bytes_sent].map(|bytes| ByteSize(bytes).to_string());
        [rank.to_string(), nodes, training, edges, halo, memory, sends]
    });
    let heading = format!("Ranks, estimated: training sends {} in all", ByteSize(forecast.bytes_sent));
    section(&heading, abridged(table(">>>>>>>", [header].into_iter().chain(rows)), "rank"))
}

fn notes(Explanation { notes, steps, .. }: &Explanation) -> String {
    let has_hops = steps.iter().flat_map(|step| &step.kernel).any(|kernel| kernel.set.contains('@'));
    let notes = notes.iter().map(String::as_str).chain(has_hops.then_some(HOPS_LEGEND));
    section("Notes", notes.map(printable).collect())
}

/// A heading with its lines, or nothing if there are no lines.
pub fn section(heading: &str, lines: Vec<String>) -> String {
    if lines.is_empty() {
        return String::new();
    }
    lines.iter().fold(format!("{heading}\n"), |text, line| text + "  " + line + "\n")
}

/// Lines up the cells. `alignment` has `<` or `>` for each column.
pub fn table<const N: usize>(alignment: &str, rows: impl IntoIterator<Item = [String; N]>) -> Vec<String> {
    let rows: Vec<_> = rows.into_iter().map(|row| row.map(|cell| printable(&cell))).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).zip(alignment.chars()).filter(|((_, width), _)| *width > 0);
        let cells = cells.map(|((cell, width), side)| {
            let padding = " ".repeat(width - cell.chars().count());
            if side == '<' { format!("{cell}{padding}") } else { format!("{padding}{cell}") }
        });
        cells.collect::<Vec<_>>().join("  ").trim_end().to_string()
    };
    rows.iter().map(line).collect()
}

fn abridged(mut lines: Vec<String>, noun: &str) -> Vec<String> {
    if lines.len() > MAX_LINES + 1 {
        let middle = MAX_LINES / 2..lines.len() - MAX_LINES / 2;
        let remark = format!("… {} left out; `--format json` has all", counted(middle.len(), noun));
        lines.splice(middle, [remark]);
    }
    lines
}
