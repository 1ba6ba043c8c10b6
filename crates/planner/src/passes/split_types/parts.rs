//! Builds a value on the rows of one node type or one relation, or on all its rows.

use gnnc_ir::{BinaryOp, Graph, MapId, Node, Op, Reducer, SetId, Type, UnaryOp, Value};
use rustc_hash::FxHashMap;

use super::marks::is_numbering;
use super::padded;
use super::products::ProductByType;
use crate::builder::GraphBuilder;
use crate::layout::{EdgeScope, HopRange, MapRole, SetRole};

/// A value of the old program, on some of its rows.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Piece {
    value: Value,
    /// A node type for a value on nodes, and a relation for one on edges. `None` is all the rows.
    part: Option<u32>,
}

impl Piece {
    pub fn whole(value: Value) -> Self {
        Self { value, part: None }
    }

    fn part(value: Value, part: u32) -> Self {
        Self { value, part: Some(part) }
    }
}

/// A result, or the pieces that must be built before it.
type Built<T = Value> = Result<T, Vec<Piece>>;

pub(super) struct Splitter<'a> {
    pub graph: &'a Graph,
    pub is_typed: Vec<bool>,
    pub has_exact_zeros: bool,
    pub b: GraphBuilder<'a>,
    pub built: FxHashMap<Piece, Value>,
}

impl Splitter<'_> {
    pub fn build(&mut self, piece: Piece) -> Built {
        let Piece { value, part } = piece;
        match (self.role(value), part) {
            _ if let Some(&known) = self.built.get(&piece) => Ok(known),
            (_, None) => self.on_all_rows(value),
            (SetRole::Nodes(scope), Some(node_type)) => self.on_type(value, scope, node_type),
            (_, Some(relation)) => self.on_relation(value, relation),
        }
    }

    fn role(&self, value: Value) -> SetRole {
        self.b.layout.set_role(self.graph[value].ty.set)
    }

    fn get(&self, piece: Piece) -> Built {
        self.built.get(&piece).copied().ok_or_else(|| vec![piece])
    }

    fn get_all(&self, pieces: impl IntoIterator<Item = Piece>) -> Built<Vec<Value>> {
        let pieces = Vec::from_iter(pieces);
        let missing = Vec::from_iter(pieces.iter().copied().filter(|piece| !self.built.contains_key(piece)));
        if missing.is_empty() {
            Ok(pieces.iter().map(|piece| self.built[piece]).collect())
        } else {
            Err(missing)
        }
    }

    /// The node types or the relations that a set's rows divide into.
    fn parts_of(&self, set: SetId) -> Vec<u32> {
        let types = &self.b.layout.types;
        match self.b.layout.set_role(set).edges() {
            Some(EdgeScope { relation: Some(relation), .. }) => vec![relation],
            Some(_) => (0..types.relations.len() as u32).collect(),
            None => (0..types.node_types.len() as u32).collect(),
        }
    }

    /// Restricts a map from edges to those of one relation.
    fn map_of_relation(&mut self, map: MapId, relation: u32) -> MapId {
        let layout = &mut *self.b.layout;
        layout.map(layout.map_role(map).with_edges(|edges| edges.of_relation(relation, &layout.types)))
    }

    /// The node type that a map from edges to nodes leads to, for one relation.
    fn end_type(&self, map: MapId, relation: u32) -> u32 {
        let relation = self.b.layout.types.relation(relation);
        match self.b.layout.map_role(map) {
            MapRole::Source(_) | MapRole::StepSource(_) => relation.source,
            _ => relation.target,
        }
    }

    /// The relations whose edges a map sends to nodes of this type.
    fn relations_at(&self, map: MapId, node_type: u32) -> Vec<u32> {
        let mut relations = self.parts_of(self.b.layout.catalog[map].from);
        relations.retain(|&relation| self.end_type(map, relation) == node_type);
        relations
    }

    fn sum(&mut self, terms: impl IntoIterator<Item = Value>, ty: Type) -> Value {
        let zero = self.b.constant(0.0, ty);
        terms.into_iter().fold(zero, |sum, term| self.b.plus(sum, term))
    }

    fn on_all_rows(&mut self, value: Value) -> Built {
        let Node { op, ref args, ty } = self.graph[value];
        let reads_typed = args.iter().any(|arg| self.is_typed[arg.index()]);
        match (op, self.role(value)) {
            (_, SetRole::Nodes(scope)) if self.is_typed[value.index()] => {
                let types = self.parts_of(ty.set);
                let parts = self.get_all(types.iter().map(|&it| Piece::part(value, it)))?;
                let stacked = types.into_iter().zip(parts).map(|(node_type, part)| {
                    let own = scope.of_type(node_type, &self.b.layout.types);
                    if own == scope {
                        return part;
                    }
                    let map = self.b.layout.map(MapRole::Within(own, scope));
                    padded::add(
                        &mut self.b,
                        Node { op: Op::Segment { map, reducer: Reducer::Sum }, args: vec![part], ty },
                    )
                });
                let stacked = Vec::from_iter(stacked);
                Ok(self.sum(stacked, ty))
            }
            (Op::CountRows, _) if reads_typed => {
                Ok(self.b.op(Op::RowCount(self.graph[args[0]].ty.set), &[], ty))
            }
            (Op::SumRows | Op::Outer { .. }, _) if reads_typed => {
                let parts = self.parts_of(self.graph[args[0]].ty.set).into_iter();
                let parts =
                    self.get_all(parts.flat_map(|it| args.iter().map(move |&arg| Piece::part(arg, it))))?;
                let mut operands = Vec::from_iter(parts.chunks(args.len()));
                operands.retain(|own| own.iter().all(|&it| self.b.as_constant(it) != Some(0.0)));
                let sums = Vec::from_iter(operands.into_iter().map(|own| self.b.op(op, own, ty)));
                Ok(self.sum(sums, ty))
            }
            _ => {
                let args = self.get_all(args.iter().map(|&arg| Piece::whole(arg)))?;
                Ok(self.b.add(Node { op, args, ty }))
            }
        }
    }

    /// Builds an operator that treats each row alike, on one part of its rows. `None` if it is not one.
    fn row_by_row(
        &mut self,
        value: Value,
        part: u32,
        ty: Type,
        own_type: Option<u32>,
    ) -> Built<Option<Value>> {
        let Node { op, ref args, .. } = self.graph[value];
        if let Some((product, own_type)) = ProductByType::of(self.graph, self.b.layout, value).zip(own_type) {
            let x = self.get(Piece::part(product.x, part))?;
            let weights = self.row_of(product.matrices, own_type)?;
            let op = Op::MatMul { k: product.k, n: product.n, transposed: false };
            return Ok(Some(padded::add(&mut self.b, Node { op, args: vec![x, weights], ty })));
        }
        let args = match op {
            Op::Gather(map)
                if let (MapRole::NodeType(_) | MapRole::EdgeType(_), Some(own_type)) =
                    (self.b.layout.map_role(map), own_type) =>
            {
                let row = self.row_of(args[0], own_type)?;
                return Ok(Some(self.b.spread(row, ty.set)));
            }
            // The side that a constant condition does not take is never built.
            Op::Select if let Some(condition) = self.b.as_constant(self.get(Piece::part(args[0], part))?) => {
                return self.get(Piece::part(args[if condition != 0.0 { 1 } else { 2 }], part)).map(Some);
            }
            Op::Const(_) | Op::Iota | Op::Carry(_) | Op::Random { columns: None, .. } => Vec::new(),
            Op::Spread => vec![self.get(Piece::whole(args[0]))?],
            Op::MatMul { .. } => self.get_all([Piece::part(args[0], part), Piece::whole(args[1])])?,
            op if op.is_row_wise() => self.get_all(args.iter().map(|&arg| Piece::part(arg, part)))?,
            _ => return Ok(None),
        };
        Ok(Some(padded::add(&mut self.b, Node { op, args, ty })))
    }

    /// One row of a table with a row for each type, as a shared value.
    fn row_of(&mut self, table: Value, row: u32) -> Built {
        if is_numbering(self.graph, table) {
            return Ok(self.b.constant(row.into(), Type::shared(1)));
        }
        let (rows, Type { set, width }) = (self.get(Piece::whole(table))?, self.graph[table].ty);
        let cells = Type::shared(width * self.b.layout.catalog[set].fixed_rows.unwrap_or(1));
        let cells = self.b.op(Op::View, &[rows], cells);
        Ok(padded::columns(&mut self.b, cells, row as usize * width, width))
    }

    fn on_type(&mut self, value: Value, scope: HopRange, node_type: u32) -> Built {
        let (Node { op, args, ty }, types) = (self.graph[value].clone(), self.b.layout.types.clone());
        let (own, is_typed) = (scope.of_type(node_type, &types), self.is_typed[value.index()]);
        if own == scope && !is_typed {
            return self.get(Piece::whole(value));
        }
        let ty = Type::new(self.b.layout.set(SetRole::Nodes(own)), ty.width);
        if let Some(built) = self.row_by_row(value, node_type, ty, Some(node_type))? {
            return Ok(built);
        }
        let gathered = if let Op::Gather(map) = op { Some(self.b.layout.map_role(map)) } else { None };
        match (op, gathered) {
            // A table on all the nodes is read for the batch's rows alone.
            (_, Some(MapRole::Within(_, outer))) if !matches!(self.graph[args[0]].op, Op::Table(_)) => {
                let x = self.get(Piece::part(args[0], node_type))?;
                let map = self.b.layout.map(MapRole::Within(own, outer.of_type(node_type, &types)));
                Ok(padded::add(&mut self.b, Node { op: Op::Gather(map), args: vec![x], ty }))
            }
            (_, Some(MapRole::Fetch(_))) => {
                let stored = self.get(Piece::whole(args[0]))?;
                let rows = self.b.gather(MapRole::Fetch(own), stored);
                if !self.has_exact_zeros {
                    return Ok(rows);
                }
                let blocks = [&types.node_type(node_type).features, &types.shared_features].into_iter();
                let blocks = blocks.filter(|it| !it.is_empty());
                let blocks = Vec::from_iter(
                    blocks.map(|it| (it.start, self.b.slice(rows, ty.width, it.start, it.len()))),
                );
                Ok(padded::placed(&mut self.b, &blocks, ty))
            }
            (_, Some(role @ (MapRole::NodeId(_) | MapRole::IdInType(..)))) => {
                let table = self.get(Piece::whole(args[0]))?;
                let role = if let MapRole::IdInType(_, of) = role {
                    MapRole::IdInType(own, of)
                } else {
                    MapRole::NodeId(own)
                };
                Ok(self.b.gather(role, table))
            }
            // One type's rows were placed among all the nodes.
            (Op::Segment { map, .. }, _)
                if let MapRole::Within(HopRange::OfType { node_type: placed, .. }, _) =
                    self.b.layout.map_role(map) =>
            {
                if placed == node_type {
                    self.get(Piece::whole(args[0]))
                } else {
                    Ok(self.b.constant(0.0, ty))
                }
            }
            (Op::Segment { map, .. } | Op::GroupSize(map), _) if is_typed => {
                let mut terms = Vec::new();
                let relations = self.relations_at(map, node_type);
                self.get_all(
                    relations.iter().flat_map(|&it| args.iter().map(move |&arg| Piece::part(arg, it))),
                )?;
                for relation in relations {
                    let args = self.get_all(args.iter().map(|&arg| Piece::part(arg, relation)))?;
                    let op = self.op_of_relation(op, relation);
                    terms.push(padded::add(&mut self.b, Node { op, args, ty }));
                }
                Ok(self.sum(terms, ty))
            }
            _ => {
                let all = self.get(Piece::whole(value))?;
                Ok(self.b.narrow(all, own, scope))
            }
        }
    }

    /// Restricts an operator on edges to those of one relation.
    fn op_of_relation(&mut self, op: Op, relation: u32) -> Op {
        let types = self.b.layout.types.clone();
        self.b.layout.with_edges(op, |edges| edges.of_relation(relation, &types))
    }

    fn on_relation(&mut self, value: Value, relation: u32) -> Built {
        let (Node { op, args, ty }, types) = (self.graph[value].clone(), self.b.layout.types.clone());
        let role = self.role(value).with_edges(|edges| edges.of_relation(relation, &types));
        let ty = Type::new(self.b.layout.set(role), ty.width);
        // An added self loop has a type of its own.
        let edge_type =
            types.relation(relation).edge_type.filter(|_| role.edges().is_some_and(|it| !it.loops));
        if let Some(built) = self.row_by_row(value, relation, ty, edge_type)? {
            return Ok(built);
        }
        if let Op::Softmax(map) = op
            && let rivals @ [_, _, ..] = &self.relations_at(map, self.end_type(map, relation))[..]
        {
            return self.softmax_across(map, args[0], rivals, relation);
        }
        let piece = |&arg: &Value| match (self.role(arg), op) {
            (SetRole::Nodes(_), Op::Gather(map)) => Piece::part(arg, self.end_type(map, relation)),
            (set, _) if set.edges().is_some() => Piece::part(arg, relation),
            _ => Piece::whole(arg),
        };
        let args = self.get_all(args.iter().map(piece))?;
        let op = self.op_of_relation(op, relation);
        Ok(padded::add(&mut self.b, Node { op, args, ty }))
    }

    /// One relation's share of a softmax over the edges of several `relations`, which all lead to one node type.
    fn softmax_across(&mut self, map: MapId, scores: Value, relations: &[u32], own: u32) -> Built {
        let scores = self.get_all(relations.iter().map(|&it| Piece::part(scores, it)))?;
        let maps = Vec::from_iter(relations.iter().map(|&it| self.map_of_relation(map, it)));
        let b = &mut self.b;
        let ty = Type::new(b.layout.catalog[maps[0]].to, b.ty(scores[0]).width);
        let lowest = b.constant(f32::MIN.into(), ty);
        let mut peak = None;
        for (&map, &scores) in maps.iter().zip(&scores) {
            let frozen = b.stop_gradient(scores);
            let highest = b.segment_by(map, Reducer::Max, frozen);
            let highest = b.where_grouped(map, highest, lowest);
            peak = Some(peak.map_or(highest, |peak| b.binary(BinaryOp::Max, peak, highest)));
        }
        let (peak, mut total, mut share) = (peak.unwrap_or(lowest), b.constant(0.0, ty), None);
        for ((&relation, &map), &scores) in relations.iter().zip(&maps).zip(&scores) {
            let peak = b.gather_by(map, peak);
            let shifted = b.sub(scores, peak);
            let powers = b.unary(UnaryOp::Exp, shifted);
            let sum = b.segment_by(map, Reducer::Sum, powers);
            total = b.plus(total, sum);
            share = share.or((relation == own).then_some((map, powers)));
        }
        let (map, powers) = share.expect("a relation is among those into its own target type");
        // The highest score adds 1, so this changes only the nodes without edges, whose gradient would be 0 / 0.
        let one = b.constant(1.0, ty);
        let total = b.select(total, total, one);
        let total = b.gather_by(map, total);
        Ok(b.div(powers, total))
    }
}
