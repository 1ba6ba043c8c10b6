//! Lowers node memories: the per-node state that a model keeps from one batch of events to the next.

use gnnc_dsl::diagnostic::{Diagnostic, Span};
use gnnc_ir::{BinaryOp, TableId, Type};
use serde::Serialize;

use super::layer::LayerScope;
use super::term::{MAX_ROW_WIDTH, Operand, Tensor};
use super::{Lowering, LoweringResult, ModelRegistry, mistake, mistake_with_help};
use crate::layout::{HopRange, InputRole, MapRole, SetRole, StreamInput, StreamMap, StreamSet};

/// A layer's state for each node, such as TGN's memory. The runtime keeps the rows, and hands a batch's to the device.
#[derive(Clone, Debug, Serialize)]
pub struct NodeMemory {
    /// The layer's position in the model, then the memory's own name.
    pub name: String,
    pub width: usize,
    pub writer: MemorySource,
    /// The tables of the rows before the batch: for its distinct nodes, and for its hop 0. A stage reads one of them.
    pub read: [TableId; 2],
    /// The table of the new rows, on hop 0.
    pub written: TableId,
}

/// Which row of a batch an event leaves in a node's memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum MemorySource {
    /// The node's own row.
    Own,
    /// The row of the event's other end.
    Partner,
    /// The node's own row, as long as `cache.embeddings` has room.
    Reuse,
}

/// A declared memory, with the place of its definition and whether any statement has set it.
pub(super) struct DeclaredMemory {
    pub memory: NodeMemory,
    span: Span,
    is_written: bool,
}

impl ModelRegistry {
    pub(super) fn unwritten_memories(&self) -> impl Iterator<Item = Diagnostic> {
        self.memories.iter().filter(|it| !it.is_written).map(|it| {
            Diagnostic::new(it.span, "nothing sets this memory").with_help("use `update(…)` or `send(…)`")
        })
    }
}

impl<'a> Lowering<'a, '_> {
    fn declare(&mut self, name: String, width: usize, span: Span) -> LoweringResult<usize> {
        if width > MAX_ROW_WIDTH {
            return mistake(span, format!("a row of {width} numbers is past the limit of {MAX_ROW_WIDTH}"));
        }
        let memories = &mut self.registry.memories;
        if let Some(known) = memories.iter().position(|it| it.memory.name == name) {
            let first = memories[known].memory.width;
            if first != width {
                return mistake(
                    span,
                    format!("`{name}` was made with width {first}, but is now needed with {width}"),
                );
            }
            return Ok(known);
        }
        let layout = &mut *self.builder.layout;
        let [distinct, first] = match layout.schema.window {
            Some(_) => [SetRole::Nodes(HopRange::Whole); 2],
            None => [SetRole::Stream(StreamSet::Distinct), SetRole::Nodes(HopRange::Hop(0))],
        };
        let mut table = |suffix: &str, set: SetRole| {
            let set = layout.set(set);
            layout.add_table(format!("{name}{suffix}"), Type::new(set, width))
        };
        let (read, written) = ([table("", distinct), table("", first)], table(".new", first));
        let memory = NodeMemory { name, width, writer: MemorySource::Own, read, written };
        memories.push(DeclaredMemory { memory, span, is_written: false });
        Ok(memories.len() - 1)
    }

    /// The index and the shape of the running layer's memory of this name.
    fn find_memory(
        &mut self,
        name: &str,
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<Option<(usize, Vec<usize>)>> {
        let Some(def) = frame.layer.and_then(|layer| layer.memory.iter().find(|it| it.name == name)) else {
            return Ok(None);
        };
        match self.builder.layout.schema.window {
            Some(_) => self.outside_scan("a `memory`", def.span)?,
            None => self.require_events("a `memory`", def.span)?,
        }
        let shape = self.settings_of(def, frame)?.0;
        Ok(Some((self.declare(format!("{}.{name}", frame.path), shape.iter().product(), def.span)?, shape)))
    }

    fn remembered(&mut self, at: usize) -> gnnc_ir::Value {
        let rows = self.builder.table(self.registry.memories[at].memory.read[0]);
        match self.builder.layout.schema.window {
            None => self.builder.gather(MapRole::Stream(StreamMap::Distinct(HopRange::Whole)), rows),
            Some(_) if self.training => rows,
            // Only training batches supply these rows, so evaluation gets zeros.
            Some(_) => self.builder.constant(0.0, self.builder.ty(rows)),
        }
    }

    /// Reads a memory as it was before the batch, whatever has been written to it since.
    pub(super) fn read_memory(
        &mut self,
        name: &str,
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<Option<Tensor>> {
        Ok(self.find_memory(name, frame)?.map(|(at, shape)| Tensor { value: self.remembered(at), shape }))
    }

    /// Sets a memory. Returns false if the running layer has none of this name.
    pub(super) fn write_memory(
        &mut self,
        name: &str,
        writer: MemorySource,
        value: &Operand,
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<bool> {
        let Some((at, shape)) = self.find_memory(name, frame)? else { return Ok(false) };
        if writer == MemorySource::Partner {
            self.require_events("`send`", value.span)?;
        }
        let new = self.on_nodes(value, if writer == MemorySource::Own { "update" } else { "send" })?;
        if new.width() != shape.iter().product::<usize>() {
            let message = format!("`{name}` has the shape {shape:?}, but this has {:?}", new.shape);
            return mistake(value.span, message);
        }
        self.remember(at, writer, &new, value.span).map(|_| true)
    }

    /// Stores a value as a memory's new rows, and returns it on hop 0.
    fn remember(
        &mut self,
        at: usize,
        writer: MemorySource,
        x: &Tensor,
        span: Span,
    ) -> LoweringResult<gnnc_ir::Value> {
        if self.branch.is_some() {
            return mistake_with_help(
                span,
                "a memory cannot be set inside an `if` on a tensor",
                "use `where`",
            );
        }
        let declared = &mut self.registry.memories[at];
        if declared.is_written && declared.memory.writer != writer {
            return mistake(span, "a memory is set either by `update` or by `send`, not by both");
        }
        (declared.is_written, declared.memory.writer) = (true, writer);
        let (table, is_event_stream) = (declared.memory.written, self.builder.layout.is_event_stream());
        if !is_event_stream && !self.training {
            return Ok(x.value);
        }
        let own = if is_event_stream {
            self.builder.narrow(x.value, HopRange::Hop(0), HopRange::Whole)
        } else {
            x.value
        };
        self.remembered.retain(|earlier| earlier.0 != table);
        self.remembered.push((table, self.builder.stop_gradient(own)));
        Ok(own)
    }

    /// `reuse(x)`: the scored nodes get `x`, and their neighbours get its last computed value as a constant.
    pub(super) fn reuse(&mut self, operand: &Operand, frame: &LayerScope<'a>) -> LoweringResult<Tensor> {
        self.require_events("`reuse`", operand.span)?;
        let x = self.on_nodes(operand, "reuse")?;
        let uses = self.draws.entry(format!("{}.reuse", frame.path)).or_default();
        *uses += 1;
        let name = format!("{}.reuse{uses}", frame.path);
        let at = self.declare(name, x.width(), operand.span)?;
        let (own, cached) = (self.remember(at, MemorySource::Reuse, &x, operand.span)?, self.remembered(at));
        let b = &mut self.builder;
        let from_source_row = b.gather(MapRole::Stream(StreamMap::Donor(HopRange::Whole)), own);
        let origin = b.input(InputRole::Stream(StreamInput::Origin(HopRange::Whole)));
        let is_live = b.with_number(BinaryOp::Equal, origin, 2.0);
        let [has_donor, is_live] = [origin, is_live].map(|condition| b.repeat(condition, x.width(), 1));
        let pulled = b.select(has_donor, from_source_row, cached);
        let pulled = b.stop_gradient(pulled);
        Ok(x.with_value(b.select(is_live, from_source_row, pulled)))
    }
}
