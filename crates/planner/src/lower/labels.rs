//! Gives a layer the labels of the training rows, for its own loss terms. A layer can read no other labels.

use gnnc_dsl::diagnostic::{Diagnostic, Span};
use gnnc_ir::{BinaryOp, Op, Type};

use super::term::{Operand, Tensor};
use super::{Lowering, LoweringResult};
use crate::layout::{HopRange, InputRole, SetRole, WindowInput};

pub(super) const TRAINING_NODES: SetRole = SetRole::Nodes(HopRange::Hop(0));

impl Lowering<'_, '_> {
    /// The rows that the loss reads. Only a batch of nodes without a mask also holds rows that must not train.
    pub(super) fn training_rows(&self) -> SetRole {
        if matches!(self.predicted, SetRole::Nodes(_)) && !self.head.masked {
            TRAINING_NODES
        } else {
            self.predicted
        }
    }

    /// The training rows' targets, with one column for each class, label or target.
    pub(super) fn labels(&mut self, span: Span) -> Tensor {
        self.first_use_of_labels.get_or_insert(span);
        let (rows, b) = (self.training_rows(), &mut self.builder);
        let (mut value, width) = (b.input(InputRole::Labels(rows)), b.layout.schema.outputs);
        if b.layout.schema.single_class {
            let columns = b.op(Op::Iota, &[], Type::new(b.ty(value).set, width));
            let class = b.repeat(value, width, 1);
            value = b.binary(BinaryOp::Equal, columns, class);
            if b.layout.has_windows() {
                // A node without a label is in no class.
                let labelled = b.input(InputRole::Window(WindowInput::Labelled));
                let labelled = b.repeat(labelled, width, 1);
                value = b.mul(value, labelled);
            }
        }
        Tensor { value, shape: vec![width] }
    }

    pub(super) fn on_training_rows(&mut self, operand: &Operand) -> LoweringResult<Tensor> {
        self.outside_scan("`train_rows`", operand.span)?;
        let x = self.placed(operand, self.predicted, "train_rows")?;
        if self.training_rows() != TRAINING_NODES {
            return Ok(x);
        }
        self.first_use_of_labels.get_or_insert(operand.span);
        Ok(x.with_value(self.builder.narrow(x.value, HopRange::Hop(0), HopRange::Whole)))
    }

    /// For each value, whether it depends on labels or on which nodes train, so that evaluation cannot have it.
    pub(super) fn needs_labels(&self) -> Vec<bool> {
        let layout = &*self.builder.layout;
        self.builder.graph.downstream_of(|node| {
            matches!(node.op, Op::Input(input) if matches!(layout.input_role(input), InputRole::Labels(_) | InputRole::Window(WindowInput::Labelled)))
                || layout.set_role(node.ty.set) == TRAINING_NODES && !layout.is_event_stream()
        })
    }

    pub(super) fn leak(&self) -> Diagnostic {
        let span = self.first_use_of_labels.unwrap_or_else(|| self.document.span_of("model"));
        Diagnostic::new(span, "the model's result depends on the training rows' labels in evaluation")
            .with_help("use them in `add_loss`, `record` or `update`, or under `if training:`")
    }
}
