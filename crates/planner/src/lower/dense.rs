//! Lowers dense adjacency matrices that a model computes over the nodes of a window.
//!
//! A batch is padded to a fixed number of windows, so that its rows can be seen as the operands of matrix products.

use gnnc_dsl::diagnostic::Span;
use gnnc_ir::{Op, Reducer, Type, Value};

use super::term::{self, CompileTimeValue, Operand, Tensor};
use super::{Lowering, LoweringResult, mistake, mistake_with_help};
use crate::builder::GraphBuilder;
use crate::layout::{HopRange, MapRole, SetRole};

/// The number of windows in a full batch, and of nodes in each.
#[derive(Clone, Copy)]
struct PaddedBatchShape {
    windows: usize,
    nodes: usize,
}

/// Reshapes `x` to `rows` rows.
fn as_rows(b: &mut GraphBuilder, x: Value, rows: usize) -> Value {
    let Type { set, width } = b.ty(x);
    let cells = b.layout.catalog[set].fixed_rows.unwrap_or(1) * width;
    let set = b.layout.set(if rows == 1 { SetRole::Shared } else { SetRole::Fixed(rows) });
    b.op(Op::View, &[x], Type::new(set, cells / rows))
}

impl PaddedBatchShape {
    fn padded(self, b: &mut GraphBuilder, x: Value) -> Value {
        b.segment(MapRole::Slot(self.windows), Reducer::Sum, x)
    }

    fn on_nodes(self, b: &mut GraphBuilder, cells: Value, width: usize) -> Value {
        let set = b.layout.set(SetRole::Fixed(self.windows * self.nodes));
        let rows = b.op(Op::View, &[cells], Type::new(set, width));
        b.gather(MapRole::Slot(self.windows), rows)
    }

    /// Swaps the two axes of each window's matrix.
    fn transposed(self, b: &mut GraphBuilder, x: Value, rows: usize, columns: usize) -> Value {
        let matrices = as_rows(b, x, self.windows);
        b.op(Op::Transpose { rows, columns }, &[matrices], b.ty(matrices))
    }

    /// A batched matrix product: in each window, multiplies the rows of `left` by the matrix of the rows of
    /// `right`.
    fn products(self, b: &mut GraphBuilder, left: Value, right: Value, n: usize, transposed: bool) -> Value {
        let k = b.ty(left).width;
        let [left, right] = [left, right].map(|x| {
            let padded = self.padded(b, x);
            as_rows(b, padded, 1)
        });
        let product = |window: usize| {
            let [left, right] = [left, right].map(|all| {
                let cells = b.ty(all).width / self.windows;
                b.slice(all, cells * self.windows, cells * window, cells)
            });
            let rows = as_rows(b, left, self.nodes);
            let product = b.matmul(rows, right, k, n, transposed);
            as_rows(b, product, 1)
        };
        let products = Vec::from_iter((0..self.windows).map(product));
        let all = b.concat(&products, 1);
        self.on_nodes(b, all, n)
    }
}

impl Lowering<'_, '_> {
    /// Returns the batch's grid, after checking that rows of these widths stay within the size limits.
    fn grid(&mut self, function: &str, widths: &[usize], span: Span) -> LoweringResult<PaddedBatchShape> {
        self.outside_scan(function, span)?;
        let grid = PaddedBatchShape {
            windows: self.window(function, span)?.batch,
            nodes: self.builder.layout.schema.nodes,
        };
        for &width in widths {
            let nodes = self.builder.layout.set(SetRole::Nodes(HopRange::Whole));
            self.check_row(&[width], nodes, span)?;
            term::shape(&[grid.windows, grid.nodes, width].map(|size| size as i64), span)?;
        }
        Ok(grid)
    }

    /// For each node, the dot products of its row of `a` with the rows of `b` at all nodes of its window.
    pub(super) fn pairwise(&mut self, a: &Operand, b: &Operand) -> LoweringResult<Tensor> {
        let (left, right) = (self.on_nodes(a, "pairwise")?, self.on_nodes(b, "pairwise")?);
        if left.width() != right.width() {
            return mistake(b.span, format!("the widths {} and {} differ", left.width(), right.width()));
        }
        let grid = self.grid("`pairwise`", &[left.width(), self.builder.layout.schema.nodes], a.span)?;
        let value = grid.products(&mut self.builder, left.value, right.value, grid.nodes, true);
        Ok(Tensor { value, shape: vec![grid.nodes] })
    }

    /// For each node, the sum of `x` over the nodes of its window, each times its weight.
    pub(super) fn mix(&mut self, weights: &Operand, operand: &Operand) -> LoweringResult<Tensor> {
        let (matrix, x) = (self.tensor(weights)?, self.on_nodes(operand, "mix")?);
        let (nodes, width) = (self.builder.layout.schema.nodes, x.width());
        let between = match (self.set_of(&matrix), &matrix.shape[..]) {
            (SetRole::Nodes(HopRange::Whole), &[size]) if size == nodes => {
                let grid = self.grid("`mix`", &[width, nodes], weights.span)?;
                return Ok(x.with_value(grid.products(
                    &mut self.builder,
                    matrix.value,
                    x.value,
                    width,
                    false,
                )));
            }
            (SetRole::Shared, [first, between @ .., last]) if [*first, *last] == [nodes; 2] => between,
            _ => return self.not_a_graph(weights),
        };
        let count: usize = between.iter().product();
        let (grid, b) = (self.grid("`mix`", &[count * width], weights.span)?, &mut self.builder);
        // With the nodes along the rows, one product serves every window.
        let padded = grid.padded(b, x.value);
        let signals = grid.transposed(b, padded, nodes, width);
        let signals = as_rows(b, signals, grid.windows * width);
        let mixed = b.matmul(signals, matrix.value, nodes, nodes * count, true);
        let mixed = grid.transposed(b, mixed, width, nodes * count);
        Ok(Tensor { value: grid.on_nodes(b, mixed, count * width), shape: [between, &x.shape].concat() })
    }

    fn not_a_graph<T>(&self, weights: &Operand) -> LoweringResult<T> {
        let (found, nodes) = (self.describe(&weights.term), self.builder.layout.schema.nodes);
        mistake(
            weights.span,
            format!("expected a shared [{nodes}, {nodes}], or [{nodes}] on nodes, found {found}"),
        )
    }

    pub(super) fn export_graph(&mut self, weights: &Operand) -> LoweringResult<()> {
        let (nodes, mut matrix) =
            (self.grid("`export_graph`", &[], weights.span)?.nodes, self.tensor(weights)?);
        if self.set_of(&matrix) == SetRole::Shared && matrix.shape == [nodes; 2] {
            let table = Operand { term: CompileTimeValue::Tensor(matrix), span: weights.span };
            matrix = self.look_up_nodes(&table, MapRole::NodeId(HopRange::Whole))?;
        }
        if self.set_of(&matrix) != SetRole::Nodes(HopRange::Whole) || matrix.shape != [nodes] {
            return self.not_a_graph(weights);
        }
        self.exported_graph = Some(matrix.value);
        Ok(())
    }

    pub(super) fn learned_graph(&self) -> LoweringResult<Value> {
        let help = "a layer offers one with `export_graph(…)`, as `dyg_ode` does";
        self.exported_graph.map_or_else(
            || mistake_with_help(self.document.span_of("model"), "the model learns no graph", help),
            Ok,
        )
    }
}
