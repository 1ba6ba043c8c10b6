//! Values that can be called like a function and passed to a layer: lists of layers, and `def`s.

use gnnc_dsl::diagnostic::Span;
use gnnc_dsl::language::{Identifier, LayerCall, Statement};

use super::layer::LayerScope;
use super::term::{CompileTimeValue, Operand};
use super::{Lowering, LoweringResult, MAX_CALL_DEPTH, mistake, mistake_with_help};

/// A value that the layer language can call: a list of layers or a `def`.
#[derive(Clone, Debug)]
pub(super) struct Callable<'a> {
    body: CallableBody<'a>,
    /// The iteration numbers of the `separate` loops through which the callable was reached. Each iteration
    /// gives it its own parameters.
    passes: Vec<String>,
    /// How many of the running frame's iteration numbers are already in `passes`.
    counted: usize,
}

/// The code of a [`Callable`].
#[derive(Clone, Debug)]
enum CallableBody<'a> {
    /// A list of layers, with the path under which they keep their parameters.
    Layers(&'a [LayerCall], String),
    /// An index into the `def`s that have been lowered.
    Function(usize),
}

/// A `def`, with the variables that it captured where it was defined.
pub(super) struct Closure<'a> {
    inputs: &'a [Identifier],
    body: &'a [Statement],
    frame: LayerScope<'a>,
}

impl<'a> Callable<'a> {
    pub fn of_layers(calls: &'a [LayerCall], path: String) -> Self {
        Self { body: CallableBody::Layers(calls, path), passes: Vec::new(), counted: 0 }
    }

    /// The callable as seen from inside the `separate` loops that the frame has entered since the callable got its
    /// name.
    pub fn reached_from(mut self, frame: &LayerScope) -> Self {
        self.passes.extend(frame.passes.iter().skip(self.counted).cloned());
        Self { counted: frame.passes.len(), ..self }
    }

    /// The callable with parameters of its own, which have `label` in their names.
    pub fn labelled(mut self, label: String) -> Self {
        self.passes.push(label);
        self
    }

    /// Prepares the callable to be passed to a frame that starts inside `passes` `separate` loops.
    pub fn handed_over(self, passes: usize) -> Self {
        Self { counted: passes, ..self }
    }
}

pub(super) fn with_passes(path: &str, passes: &[String]) -> String {
    passes.iter().fold(path.into(), |path, pass| format!("{path}.{pass}"))
}

impl<'a> Lowering<'a, '_> {
    pub(super) fn define(
        &mut self,
        name: &'a Identifier,
        inputs: &'a [Identifier],
        body: &'a [Statement],
        frame: &mut LayerScope<'a>,
    ) -> LoweringResult<()> {
        self.spend_on_copy(frame, name.span)?;
        let callable = Callable {
            body: CallableBody::Function(self.functions.len()),
            passes: Vec::new(),
            counted: frame.passes.len(),
        };
        self.functions.push(Closure { inputs, body, frame: frame.clone() });
        frame.variables.insert(&name.text, CompileTimeValue::Callable(callable));
        Ok(())
    }

    pub(super) fn invoke(
        &mut self,
        callable: Callable<'a>,
        name: &Identifier,
        operands: Vec<Operand<'a>>,
        keyword: Option<Span>,
    ) -> LoweringResult<CompileTimeValue<'a>> {
        let (text, span) = (&name.text, name.span);
        let index = match (callable.body, &operands[..], keyword) {
            (CallableBody::Layers(calls, path), [x], None) => {
                let x = self.tensor(x)?;
                return self
                    .apply_all(calls, &with_passes(&path, &callable.passes), x)
                    .map(CompileTimeValue::Tensor);
            }
            (CallableBody::Layers(..), ..) => {
                return mistake(span, format!("`{text}` is a list of layers, which takes one tensor"));
            }
            (CallableBody::Function(index), ..) => index,
        };
        let Closure { inputs, body, ref frame } = self.functions[index];
        if operands.len() != inputs.len() || keyword.is_some() {
            let names: Vec<&str> = inputs.iter().map(|input| input.text.as_str()).collect();
            let usage = format!("it is called as `{text}({})`, without names", names.join(", "));
            return mistake_with_help(keyword.unwrap_or(span), format!("wrong operands for `{text}`"), usage);
        }
        if self.call_depth == MAX_CALL_DEPTH {
            return mistake(span, format!("functions call one another more than {MAX_CALL_DEPTH} deep"));
        }
        let mut frame = frame.clone();
        self.spend_on_copy(&frame, span)?;
        frame.passes.extend(callable.passes);
        for (input, operand) in inputs.iter().zip(operands) {
            let term = match operand.term {
                CompileTimeValue::Callable(callable) => {
                    CompileTimeValue::Callable(callable.handed_over(frame.passes.len()))
                }
                term => term,
            };
            frame.variables.insert(&input.text, term);
        }
        self.call_depth += 1;
        let (snapshots, result) = (self.snapshots, self.block(body, &mut frame));
        (self.call_depth, self.snapshots) = (self.call_depth - 1, snapshots);
        result
    }
}
