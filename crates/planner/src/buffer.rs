//! Training through a partition buffer. A parameter with a row for each node then has a smaller copy, which holds
//! only the buffer's rows and is all that the training step and the optimiser see.

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::Diagnostic;
use gnnc_dsl::spec::{HeadRows, Spec};
use gnnc_ir::{Op, Program, TableId, Type};
use serde::Serialize;

use crate::builder::rewrite;
use crate::head::head_of;
use crate::layout::{Layout, MapRole, Schema, SetRole};
use crate::lower::{EvaluationOutput, Parameter, lower};
use crate::statistics::{BufferStatistics, Statistics};
use crate::words::counted;
use crate::{OptimizerTables, PassDecision};

/// A per-node parameter, such as an embedding table, whose rows are swapped through the partition buffer.
#[derive(Clone, Debug, Serialize)]
pub struct BufferedParameter {
    /// The parameter's index in the plan. Only evaluation reads that full table.
    pub parameter: usize,
    /// The width of one node's row.
    pub width: usize,
    /// The buffer-sized tables: the parameter's, and then one for each moment of the optimiser.
    pub tables: Vec<TableId>,
}

/// The number of learned values that a model has for each node, or 0 if the model has mistakes.
pub fn learned_per_node(document: &Document, schema: Schema) -> usize {
    let model = lower(document, &mut Layout::new(schema, false), EvaluationOutput::Outputs);
    let parameters = model.iter().flat_map(|model| &model.parameters);
    parameters.filter(|it| it.per_node && it.learned).map(|it| it.shape[1..].iter().product::<usize>()).sum()
}

/// Makes `train` read buffer-sized copies of the per-node parameters. Returns those copies, and the parameters that
/// the optimiser updates.
pub(crate) fn use_buffered_copies(
    document: &Document,
    statistics: &Statistics,
    train: &mut Program,
    parameters: &[Parameter],
    layout: &mut Layout,
) -> Result<(Vec<BufferedParameter>, Vec<Parameter>), Box<Diagnostic>> {
    let (mut buffered, mut trained) = (Vec::new(), parameters.to_vec());
    let Some(rows) = statistics.buffer.map(|buffer| buffer.rows()) else { return Ok((buffered, trained)) };
    for (parameter, copy) in trained.iter_mut().enumerate().filter(|(_, it)| it.per_node && it.learned) {
        let (whole, width) = (copy.table, copy.shape[1..].iter().product::<usize>());
        (copy.name, copy.shape[0]) = (format!("{}.buffer", copy.name), rows);
        copy.table = layout.add_table(&copy.name, Type::shared(rows * width));
        *train = rewrite(train, layout, |b, _, node, _| {
            let Op::Gather(map) = node.op else { return None };
            let (MapRole::NodeId(scope), view) = (b.layout.map_role(map), &b.graph[node.args[0]]) else {
                return None;
            };
            if view.op != Op::View || b.graph[view.args[0]].op != Op::Table(whole) {
                return None;
            }
            let (cells, set) = (b.table(copy.table), b.layout.set(SetRole::Fixed(rows)));
            let held = b.op(Op::View, &[cells], Type::new(set, width));
            Some(b.gather(MapRole::BufferRow(scope, rows), held))
        });
        if train.graph.values().any(|value| train.graph[value].op == Op::Table(whole)) {
            let message = format!(
                "the model reads all of `{}`, and a buffer has only some of its rows",
                parameters[parameter].name
            );
            let mistake = Diagnostic::new(document.span_of("sampler.neighbor.buffer"), message);
            return Err(Box::new(mistake.with_help("read it only through `of_node`, or remove `buffer`")));
        }
        buffered.push(BufferedParameter { parameter, width, tables: vec![copy.table] });
    }
    Ok((buffered, trained))
}

/// Adds the optimiser's moment tables to each buffered parameter.
pub(crate) fn add_moments(buffered: &mut [BufferedParameter], rates: &OptimizerTables, layout: &Layout) {
    for BufferedParameter { tables, .. } in buffered {
        let copy = &layout.catalog[tables[0]].name;
        let is_own =
            |moment: &&TableId| layout.catalog[**moment].name.rsplit_once('.').is_some_and(|it| it.0 == copy);
        tables.extend(rates.moments.iter().filter(is_own));
    }
}

pub(crate) fn approximation(spec: &Spec, statistics: &Statistics) -> Option<PassDecision> {
    let (buffer, BufferStatistics { parts, held, states, bias, pinned_rows, .. }) =
        (spec.buffer()?, statistics.buffer?);
    let mut reason = format!("training sees only the edges among {held} of {}", counted(parts, "part"));
    if pinned_rows > 0 {
        reason += &format!(" and {}", counted(pinned_rows, "pinned node"));
    }
    reason += &format!(", in {} an epoch", counted(states, "state"));
    if buffer.passes > 1 {
        reason += &format!(", each {} times", buffer.passes);
    }
    if head_of(spec).rows == HeadRows::Pairs {
        reason += &format!("; the order's bias is {bias:.2}");
    }
    Some(PassDecision::approximate("partition_buffer", reason))
}
