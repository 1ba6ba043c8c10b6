//! The names and functions that read a window of steps.

use gnnc_dsl::diagnostic::Span;
use gnnc_ir::{Reducer, Value};

use super::layer::LayerScope;
use super::term::{CompileTimeValue, Operand, Tensor};
use super::{Lowering, LoweringResult, mistake, mistake_with_help};
use crate::layout::{EdgeScope, HopRange, InputRole, MapRole, SetRole, SnapshotRange, Window, WindowInput};

const NAMES: [&str; 10] = [
    "window",
    "horizon",
    "has_readings",
    "readings",
    "observed",
    "phase",
    "step_times",
    "edge_step",
    "labelled",
    "weighted_out_degree",
];

impl<'a> Lowering<'a, '_> {
    /// The edges that the running layer's `src` and `sum_in` range over.
    pub(super) fn edges(&self, frame: &LayerScope) -> EdgeScope {
        self.edges_in_focus(EdgeScope { snapshots: self.snapshots, ..EdgeScope::whole(frame.self_loops) })
    }

    pub(super) fn window(&self, what: &str, span: Span) -> LoweringResult<Window> {
        self.builder.layout.schema.window.map_or_else(
            || {
                let task = self.document.spec.task.name();
                let message = format!("{what} needs a task on snapshots or series, and this is `{task}`");
                mistake_with_help(span, message, "use one such as `forecast` or `snapshot_link_prediction`")
            },
            Ok,
        )
    }

    /// The window's readings if there are any, and then the nodes' features.
    pub(super) fn model_input(&mut self) -> Value {
        let b = &mut self.builder;
        let Some(window) = b.layout.schema.window.filter(|window| window.has_readings) else {
            return b.features(HopRange::Whole);
        };
        let mut parts = vec![b.input(InputRole::Window(WindowInput::Readings))];
        parts.extend(window.has_features.then(|| b.features(HopRange::Whole)));
        b.concat(&parts, 1)
    }

    /// The names for windows that a message about an unknown name may suggest.
    pub(super) fn window_names(&self) -> impl Iterator<Item = &'static str> {
        NAMES.into_iter().filter(|_| self.builder.layout.has_windows())
    }

    pub(super) fn window_name(
        &mut self,
        name: &str,
        edges: EdgeScope,
        span: Span,
    ) -> LoweringResult<Option<CompileTimeValue<'a>>> {
        let is_degree = name.ends_with("degree") && self.builder.layout.has_windows();
        if !NAMES.contains(&name) && !is_degree {
            return Ok(None);
        }
        let (window, b) = (self.window(&format!("`{name}`"), span)?, &mut self.builder);
        let end = if name.ends_with("out_degree") { MapRole::Source(edges) } else { MapRole::Target(edges) };
        let value = match name {
            "window" => return Ok(Some(CompileTimeValue::Int(window.length as i64))),
            "horizon" => return Ok(Some(CompileTimeValue::Int(window.horizon as i64))),
            "has_readings" => return Ok(Some(CompileTimeValue::Bool(window.has_readings))),
            "readings" | "observed" | "phase" if !window.has_readings => {
                return mistake(span, format!("`{name}` needs a series, which only `forecast` reads"));
            }
            "type_degree" => {
                return mistake(span, "a snapshot has no `type_degree`; use `sum_in(edge_type)`");
            }
            "readings" => b.input(InputRole::Window(WindowInput::Readings)),
            "observed" => b.input(InputRole::Window(WindowInput::Observed)),
            "phase" => b.input(InputRole::Window(WindowInput::Phase)),
            "step_times" => b.input(InputRole::Window(WindowInput::Times)),
            "edge_step" => b.input(InputRole::Window(WindowInput::EdgeStep(edges))),
            "labelled" if self.predicted == SetRole::Pairs => {
                return mistake(span, "every pair has a label");
            }
            "labelled" => {
                self.first_use_of_labels.get_or_insert(span);
                b.input(InputRole::Window(WindowInput::Labelled))
            }
            "degree" | "out_degree" => {
                let map = b.layout.map(end);
                b.group_size(map)
            }
            "weighted_degree" | "weighted_out_degree" => {
                let weights = b.input(InputRole::EdgeWeight(edges));
                b.segment(end, Reducer::Sum, weights)
            }
            _ => return Ok(None),
        };
        Ok(Some(CompileTimeValue::Tensor(Tensor { value, shape: vec![b.ty(value).width] })))
    }

    /// `use_snapshot(…)`: until the running layer or function ends, the edges are those of these time steps.
    pub(super) fn use_snapshot(&mut self, args: &[Operand]) -> LoweringResult<()> {
        self.outside_scan("`use_snapshot`", args[0].span)?;
        let (window, first) = (self.window("`use_snapshot`", args[0].span)?, args[0].int()?);
        let (last, length) = (args.get(1).map_or(Ok(first), Operand::int)?, window.length as i64);
        if first < 0 || last < first || last >= length {
            return mistake(
                args[0].span,
                format!("the window has the steps 0 to {}, not {first} to {last}", length - 1),
            );
        }
        if !window.is_static {
            self.snapshots =
                SnapshotRange { back: (length - 1 - last) as u32, count: (last - first + 1) as u32 };
        }
        Ok(())
    }
}
