//! The loss of `alignment`: each graph's edges decoded from its embeddings, and functional maps between the two.
//!
//! The graphs lie side by side as one, the source's nodes first, so any model encodes both with the same weights.

use std::ops::Range;

use gnnc_dsl::spec::{FunctionalMaps, Init};
use gnnc_ir::{BinaryOp, Op, Reducer, TableId, Type, UnaryOp, Value};

use super::{Lowering, LoweringResult, Parameter, mistake_with_help};
use crate::builder::GraphBuilder;
use crate::layout::{EdgeScope, InputRole, MapRole, SetRole};

/// The least and the most columns of `Z Zᵀ` in one tile. Within these bounds the width is chosen to give
/// [`USUAL_TILES`] tiles, since each tile is a kernel to compile.
const TILE_WIDTHS: (usize, usize) = (128, 1024);
const USUAL_TILES: usize = 64;

impl Lowering<'_, '_> {
    /// The training loss of the embeddings `z`.
    pub(super) fn alignment_loss(&mut self, maps: &FunctionalMaps, z: Value) -> LoweringResult<Value> {
        if let Some(span) = self.first_use_of_labels {
            return mistake_with_help(
                span,
                "`alignment` has no training rows",
                "it never trains on true matches",
            );
        }
        let schema = self.builder.layout.schema;
        let sizes = schema.sides.unwrap_or([schema.nodes / 2, schema.nodes.div_ceil(2)]);
        let sides = [0..sizes[0], sizes[0]..sizes[0] + sizes[1]];
        let mut loss = reconstruction(&mut self.builder, z, &sides);
        if let size @ 1.. = maps.size(sizes) {
            let matrices =
                ["maps.to_target", "maps.to_source"].map(|name| self.add_table(name, &[size, size], true));
            let mut of_maps = map_losses(&mut self.builder, maps, z, &sides, matrices, size);
            if maps.fade {
                let weight = self.fading_weight();
                of_maps = self.builder.mul(weight, of_maps);
            }
            loss = self.builder.plus(loss, of_maps);
        }
        Ok(loss)
    }

    fn add_table(&mut self, name: &str, shape: &[usize], learned: bool) -> TableId {
        let table = self.builder.layout.add_table(name, Type::shared(shape.iter().product()));
        self.registry.parameters.push(Parameter {
            name: name.into(),
            shape: shape.into(),
            table,
            init: if learned { Init::FanIn } else { Init::Zeros },
            scale: 1.0,
            learned,
            per_node: false,
            node_type: None,
            group: None,
        });
        table
    }

    /// A loss weight that fades as `max(1 - epoch / epochs, 1/2)`. An epoch is one step, and a table counts
    /// the steps.
    fn fading_weight(&mut self) -> Value {
        let table = self.add_table("maps.epoch", &[1], false);
        let b = &mut self.builder;
        let done = b.table(table);
        let epoch = b.with_number(BinaryOp::Add, done, 1.0);
        self.updates.push((table, epoch));
        let share = b.scale(epoch, 1.0 / f64::from(self.document.spec.train.epochs.max(1)));
        let left = b.number_with(BinaryOp::Sub, 1.0, share);
        b.with_number(BinaryOp::Max, left, 0.5)
    }
}

fn rows_of(b: &mut GraphBuilder, x: Value, nodes: &Range<usize>) -> Value {
    b.gather(MapRole::Run { start: nodes.start, len: nodes.len() }, x)
}

fn sum_of_cells(b: &mut GraphBuilder, x: Value) -> Value {
    let of_rows = b.row_sum(x);
    b.sum_rows(of_rows)
}

/// For each graph, half the mean cross-entropy of `sigmoid(Z Zᵀ)` over its edges, and half that over all other pairs.
fn reconstruction(b: &mut GraphBuilder, z: Value, sides: &[Range<usize>; 2]) -> Value {
    let edges = EdgeScope::whole(false);
    let [from, to] = [MapRole::Source(edges), MapRole::Target(edges)].map(|end| b.gather(end, z));
    let products = b.mul(from, to);
    let scores = b.row_sum(products);
    let negated = b.scale(scores, -1.0);
    let into = b.layout.map(MapRole::Target(edges));
    let [as_edges, as_others] = [negated, scores].map(|logits| {
        let losses = b.unary(UnaryOp::Softplus, logits);
        b.segment_by(into, Reducer::Sum, losses)
    });
    let of_nodes = [as_edges, as_others, b.group_size(into)];

    let mut loss = b.constant(0.0, Type::shared(1));
    for side in sides {
        let [as_edges, as_others, edge_count] = of_nodes.map(|x| {
            let own = rows_of(b, x, side);
            b.sum_rows(own)
        });
        let all = softplus_of_all_pairs(b, z, side, loss);
        let others = b.sub(all, as_others);
        let other_count = b.number_with(BinaryOp::Sub, side.len() as f64 * side.len() as f64, edge_count);
        for (sum, count) in [(as_edges, edge_count), (others, other_count)] {
            let count = b.with_number(BinaryOp::Max, count, 1.0);
            let mean = b.div(sum, count);
            let half = b.scale(mean, 0.5);
            loss = b.plus(loss, half);
        }
    }
    loss
}

/// `Σ softplus(zᵢ · zⱼ)` over some nodes, a tile of columns at a time, beginning once `after` is known.
///
/// By symmetry its gradient is `2 sigmoid(Z Zᵀ) Z`. Each tile adds its share while it is at hand, so no tile
/// is kept, or computed again, for the way back.
fn softplus_of_all_pairs(b: &mut GraphBuilder, z: Value, nodes: &Range<usize>, after: Value) -> Value {
    let (width, fixed) = (b.ty(z).width, b.stop_gradient(z));
    let rows = rows_of(b, fixed, nodes);
    let tiles = nodes.len().div_ceil((nodes.len() / USUAL_TILES).clamp(TILE_WIDTHS.0, TILE_WIDTHS.1));
    let bound = |tile: usize| nodes.start + nodes.len() * tile / tiles;
    let (mut total, mut pull) = (b.constant(0.0, Type::shared(1)), b.constant(0.0, b.ty(rows)));
    for tile in 0..tiles {
        let own = bound(tile)..bound(tile + 1);
        let columns = rows_of(b, fixed, &own);
        // Each tile waits for the previous one, so that a device that stores products does not hold all tiles
        // at once.
        let columns = b.select_by(if tile == 0 { after } else { total }, columns, columns);
        let columns = b.op(Op::View, &[columns], Type::shared(own.len() * width));
        let scores = b.matmul(rows, columns, width, own.len(), true);
        let chances = b.unary(UnaryOp::Sigmoid, scores);
        let share = b.matmul(chances, columns, own.len(), width, false);
        pull = b.plus(pull, share);
        let losses = b.unary(UnaryOp::Softplus, scores);
        let sum = sum_of_cells(b, losses);
        total = b.plus(total, sum);
    }
    let (live, pull) = (rows_of(b, z, nodes), b.stop_gradient(pull));
    let along = b.mul(live, pull);
    let along = sum_of_cells(b, along);
    let with_that_gradient = b.scale(along, 2.0);
    b.surrogate(total, with_that_gradient)
}

/// The weighted losses of the functional maps. `matrices` are `size` × `size`, and lead from the source and from
/// the target.
fn map_losses(
    b: &mut GraphBuilder,
    weights: &FunctionalMaps,
    z: Value,
    sides: &[Range<usize>; 2],
    matrices: [TableId; 2],
    size: usize,
) -> Value {
    let (width, set) = (b.ty(z).width, b.layout.set(SetRole::Fixed(size)));
    let as_rows = |b: &mut GraphBuilder, x: Value| b.op(Op::View, &[x], Type::new(set, b.ty(x).width / size));
    let down_rows = |b: &mut GraphBuilder, x: Value| {
        let column = as_rows(b, x);
        b.repeat(column, size, 1)
    };
    let coefficients = [0, 1].map(|side| {
        let basis = b.input(InputRole::Eigenvectors { side, nodes: sides[side].len(), count: size });
        let rows = rows_of(b, z, &sides[side]);
        b.op(Op::Outer { k: size, n: width }, &[basis, rows], Type::shared(size * width))
    });
    let spectra = [0, 1].map(|side| {
        let values = b.input(InputRole::Eigenvalues { side, count: size });
        if !weights.relative {
            return values;
        }
        let largest = b.slice(values, size, size - 1, 1);
        let largest = b.with_number(BinaryOp::Max, largest, 1e-6);
        let largest = b.repeat(largest, size, 1);
        b.div(values, largest)
    });
    let numbers = b.op(Op::Iota, &[], Type::shared(size));
    let (row, column) = (down_rows(b, numbers), b.spread(numbers, set));
    let identity = b.binary(BinaryOp::Equal, row, column);

    let (matrices, mut loss) = (matrices.map(|table| b.table(table)), b.constant(0.0, Type::shared(1)));
    for (from, to) in [(0, 1), (1, 0)] {
        let map = as_rows(b, matrices[from]);
        let (after, before) = (down_rows(b, spectra[to]), b.spread(spectra[from], set));
        let wanted_equal = [
            (
                weights.descriptors,
                b.matmul(map, coefficients[from], size, width, false),
                as_rows(b, coefficients[to]),
            ),
            (weights.commutativity, b.mul(after, map), b.mul(map, before)),
            (weights.bijectivity, b.matmul(map, matrices[to], size, size, false), identity),
            (weights.orthogonality, b.matmul(map, matrices[from], size, size, true), identity),
        ];
        for (weight, found, wanted) in wanted_equal.into_iter().filter(|term| term.0 > 0.0) {
            let miss = b.sub(found, wanted);
            let squares = b.mul(miss, miss);
            let sum = sum_of_cells(b, squares);
            let term = b.scale(sum, weight);
            loss = b.plus(loss, term);
        }
    }
    loss
}
