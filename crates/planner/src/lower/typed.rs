//! The names and functions for node ids, types and the pairs of a task on edges.

use gnnc_dsl::diagnostic::Span;
use gnnc_dsl::spec::HeadLoss;
use gnnc_ir::{Op, Type, Value};

use super::term::{CompileTimeValue, Operand, Tensor};
use super::{Lowering, LoweringResult, mistake, mistake_with_help};
use crate::layout::{EdgeScope, HopRange, InputRole, MapRole, SetRole};

/// The kind of id, such as a node type, that selects a row of a parameter table.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum EmbeddingKey {
    Node,
    NodeType,
    EdgeType,
    Relation,
}

impl EmbeddingKey {
    /// The name that the layer language has for the number of keys, such as `node_types`.
    pub fn count_name(self) -> &'static str {
        match self {
            Self::Node => "nodes",
            Self::NodeType => "node_types",
            Self::EdgeType => "edge_types",
            Self::Relation => "relations",
        }
    }
}

impl<'a> Lowering<'a, '_> {
    fn key_map(&self, key: EmbeddingKey, edges: EdgeScope) -> MapRole {
        match key {
            EmbeddingKey::Node if let Some(own) = self.type_with_own_rows() => {
                MapRole::IdInType(HopRange::Whole, own)
            }
            EmbeddingKey::Node => MapRole::NodeId(HopRange::Whole),
            EmbeddingKey::NodeType => MapRole::NodeType(HopRange::Whole),
            EmbeddingKey::EdgeType => MapRole::EdgeType(edges),
            EmbeddingKey::Relation => MapRole::Relation,
        }
    }

    /// The type of a column with a row for each key, and the number of keys. This marks the data's column as
    /// read, so that it is loaded and the count comes from the data.
    fn key_rows(&mut self, key: EmbeddingKey, edges: EdgeScope) -> (Type, usize) {
        let (role, layout) = (self.key_map(key, edges), &mut *self.builder.layout);
        let map = layout.map(role);
        let set = layout.catalog[map].to;
        (Type::new(set, 1), layout.catalog[set].fixed_rows.unwrap_or(1))
    }

    pub(super) fn typed_name(&mut self, name: &str, edges: EdgeScope) -> Option<CompileTimeValue<'a>> {
        let keys =
            [EmbeddingKey::Node, EmbeddingKey::NodeType, EmbeddingKey::EdgeType, EmbeddingKey::Relation];
        if let Some(key) = keys.into_iter().find(|key| key.count_name() == name) {
            return Some(CompileTimeValue::Int(self.key_rows(key, edges).1 as i64));
        }
        let key = match name {
            "node_type" => EmbeddingKey::NodeType,
            "edge_type" => EmbeddingKey::EdgeType,
            _ => return None,
        };
        let value = self.builder.one_hot_types(self.key_map(key, edges));
        Some(CompileTimeValue::Tensor(Tensor { value, shape: vec![self.builder.ty(value).width] }))
    }

    /// For each node, edge or pair, the part of a shared tensor that its key picks along the first axis.
    pub(super) fn look_up_rows(
        &mut self,
        key: EmbeddingKey,
        table: &Operand,
        edges: EdgeScope,
    ) -> LoweringResult<Tensor> {
        self.outside_scan("a table of rows", table.span)?;
        if key == EmbeddingKey::Relation {
            self.require_pairs("of_relation", table)?;
            self.refuse_on_events("of_relation", table.span)?;
        }
        self.gather_rows(key, table, edges, self.key_map(key, edges))
    }

    /// Looks up the rows of a per-node parameter through any map into the data set's nodes.
    pub(super) fn look_up_nodes(&mut self, table: &Operand, map: MapRole) -> LoweringResult<Tensor> {
        self.gather_rows(EmbeddingKey::Node, table, EdgeScope::whole(false), map)
    }

    fn gather_rows(
        &mut self,
        key: EmbeddingKey,
        table: &Operand,
        edges: EdgeScope,
        map: MapRole,
    ) -> LoweringResult<Tensor> {
        let (x, (column, count)) = (self.tensor(table)?, self.key_rows(key, edges));
        if self.builder.ty(x.value) != Type::shared(x.width()) || x.shape[0] != count {
            let (first, found) = (key.count_name(), self.describe(&table.term));
            return mistake(table.span, format!("expected a parameter of shape [{first}, …], found {found}"));
        }
        let node = &self.builder.graph[x.value];
        let source = if node.op == Op::Surrogate { &self.builder.graph[node.args[0]] } else { node };
        if let (EmbeddingKey::Node, Op::Table(table)) = (key, source.op) {
            let own_type =
                self.type_with_own_rows().map(|own| self.builder.layout.types.node_type(own).name.clone());
            for parameter in self.registry.parameters.iter_mut().filter(|it| it.table == table) {
                parameter.per_node |= own_type.is_none();
                parameter.node_type.clone_from(&own_type);
            }
        }
        let rows = self.builder.op(Op::View, &[x.value], Type::new(column.set, x.width() / count));
        let shape = if x.shape.len() > 1 { x.shape[1..].to_vec() } else { vec![1] };
        Ok(Tensor { value: self.builder.gather(map, rows), shape })
    }

    pub(super) fn pair_features(&mut self, span: Span) -> LoweringResult<Value> {
        // A negative sample of a static graph or a snapshot is no edge, so it has no features.
        let samples_negatives = matches!(self.head.loss, HeadLoss::Link(_));
        if self.predicted == SetRole::Pairs && (!samples_negatives || self.builder.layout.is_event_stream()) {
            return Ok(self.builder.input(InputRole::PairFeatures));
        }
        let task = self.document.spec.task.name();
        let message = format!("`pair_features` needs every scored pair to be an edge, which `{task}` lacks");
        mistake_with_help(
            span,
            message,
            "use `edge_classification` or `edge_regression`; messages read `edge_features`",
        )
    }

    pub(super) fn require_pairs(&self, function: &str, operand: &Operand) -> LoweringResult<()> {
        if self.predicted == SetRole::Pairs {
            return Ok(());
        }
        let task = self.document.spec.task.name();
        let message = format!("`{function}` works on the pairs of a task on edges, and `{task}` has none");
        mistake_with_help(operand.span, message, "`src` and `dst` are the ends of the graph's own edges")
    }
}
