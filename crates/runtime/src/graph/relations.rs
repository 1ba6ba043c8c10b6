//! The relations of a heterogeneous graph: its edge types, told apart by the node types that they join.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

use gnnc_dsl::spec;
use gnnc_planner::layout::{DegreeKind, Relation};
use gnnc_store::{Adjacency, Types};

use super::GraphStore;
use crate::error::{Error, Result};

/// An edge's type, and the types of its source and its target.
type Triple = [u32; 3];

/// The relation of each edge of one graph.
pub(crate) struct RelationIndex {
    pub relations: Arc<[Relation]>,
    /// Each edge's index into `relations`.
    pub of_edge: Vec<u32>,
    /// A rank's store drops the edges' sources, and the degrees need them.
    graph: Arc<Adjacency>,
    /// For each relation, each node's count of outgoing edges and the sum of their weights.
    outgoing: Vec<OnceLock<Vec<[f32; 2]>>>,
}

impl RelationIndex {
    pub fn source_of(&self, edge: usize) -> u32 {
        self.graph.sources[edge]
    }
}

impl GraphStore {
    /// Finds the relations of a graph without time, if its edge types were read. A model with weights for each
    /// relation brings its `trained` ones, and the data may have no others.
    pub fn index_relations(&mut self, tables: &spec::Dataset, trained: Option<&[Relation]>) -> Result {
        if self.dataset.edge_types.is_none() || !self.is_static() {
            return Ok(());
        }
        let relations = match trained {
            Some(trained) => trained.into(),
            None if tables.metapaths_only => self.relations_with_edges().into(),
            None => [self.relations_with_edges(), self.empty_relations(tables.undirected)].concat().into(),
        };
        self.index_by(relations)
    }

    /// Numbers the edges by these relations.
    pub(super) fn index_by(&mut self, relations: Arc<[Relation]>) -> Result {
        let triple = |(number, it): (u32, &Relation)| Some(([it.edge_type?, it.source, it.target], number));
        let numbers: BTreeMap<Triple, u32> = (0..).zip(&*relations).filter_map(triple).collect();
        let number = |triple: Triple| numbers.get(&triple).copied().ok_or(triple);
        let of_edge = self.triples().map(number).collect::<Result<_, _>>().map_err(|[kind, source, target]| {
            let [source, target] = [source, target].map(|it| self.node_type_name(it));
            Error::Call(format!(
                "the data has edges of type {:?} from {source:?} to {target:?}, which the model was not trained on",
                self.edge_type_names()[kind as usize]
            ))
        })?;
        let (graph, outgoing) = (self.dataset.adjacency.clone(), vec![OnceLock::new(); relations.len()]);
        self.relation_index = Some(Arc::new(RelationIndex { relations, of_edge, graph, outgoing }));
        Ok(())
    }

    pub fn node_type_name(&self, node_type: u32) -> String {
        self.node_types.as_ref().map_or("0".into(), |types| types.names.get(node_type as usize))
    }

    fn edge_type_names(&self) -> Vec<String> {
        self.dataset.edge_types.as_ref().map_or(Vec::new(), Types::all_names)
    }

    fn triples(&self) -> impl Iterator<Item = Triple> {
        let (graph, types) = (&self.dataset.adjacency, self.dataset.edge_types.as_ref());
        (0..graph.nodes()).flat_map(move |node| {
            let (kinds, target) =
                (types.map_or(&[][..], |it| &it.of[graph.offsets[node]..]), self.node_type(node as u32));
            kinds
                .iter()
                .zip(graph.of(node))
                .map(move |(&kind, &source)| [kind, self.node_type(source), target])
        })
    }

    /// A relation has its edge type's name, with those of its ends if the type joins several pairs of node types.
    fn relations_with_edges(&self) -> Vec<Relation> {
        let (mut triples, names) = (BTreeSet::new(), self.edge_type_names());
        triples.extend(self.triples());
        let relation = |&[kind, source, target]: &Triple| {
            let mut name = names[kind as usize].clone();
            if triples.range([kind, 0, 0]..=[kind, u32::MAX, u32::MAX]).nth(1).is_some() {
                name = format!("{}_{name}_{}", self.node_type_name(source), self.node_type_name(target));
            }
            Relation { name, edge_type: Some(kind), source, target }
        };
        triples.iter().map(relation).collect()
    }

    /// The relations of the edge tables that have no rows. A layer still adds its term for the target's own row.
    fn empty_relations(&self, with_reverses: bool) -> Vec<Relation> {
        let types = self.node_types.as_ref().map_or(0, Types::count) as u32;
        let number = |name: &String| (0..types).find(|&it| self.node_type_name(it) == *name);
        let mut relations = Vec::new();
        for (name, [source, target]) in &self.dataset.empty_relations {
            let Some((source, target)) = number(source).zip(number(target)) else { continue };
            relations.push(Relation { name: name.clone(), edge_type: None, source, target });
            let reverse =
                Relation { name: format!("rev_{name}"), edge_type: None, source: target, target: source };
            relations.extend(with_reverses.then_some(reverse));
        }
        relations
    }

    /// A node's degree among one relation's edges. Between two types, a node counts the edges at its own end.
    pub fn relation_degree(&self, node: usize, relation: u32, kind: DegreeKind, loops: bool) -> f32 {
        let index = self.relation_index.as_ref().expect("a plan reads relations only if they were indexed");
        let (graph, Relation { source, target, .. }) = (&index.graph, &index.relations[relation as usize]);
        let weight = |edge: usize| self.dataset.edge_weights.as_ref().map_or(1.0, |weights| weights[edge]);
        let is_own = |edge: &usize| index.of_edge[*edge] == relation;
        let incoming = || (graph.offsets[node]..graph.offsets[node + 1]).filter(is_own);
        let own_type = self.node_type(node as u32);
        let stored = match kind {
            // No result reads this node, and a zero here would make the gradient of a division by it NaN.
            _ if own_type != *source && own_type != *target => return 1.0,
            _ if own_type == *source && (source != target || kind == DegreeKind::Out) => {
                let outgoing = index.outgoing[relation as usize].get_or_init(|| {
                    let mut sums = vec![[0f64; 2]; graph.nodes()];
                    for edge in (0..graph.edges()).filter(is_own) {
                        let [count, sum] = &mut sums[graph.sources[edge] as usize];
                        (*count, *sum) = (*count + 1.0, *sum + f64::from(weight(edge)));
                    }
                    sums.into_iter().map(|sums| sums.map(|sum| sum as f32)).collect()
                });
                outgoing[node][usize::from(kind == DegreeKind::Weighted)].into()
            }
            DegreeKind::Weighted => incoming().map(|edge| f64::from(weight(edge))).sum(),
            _ => incoming().count() as f64,
        };
        (stored + f64::from(loops && incoming().all(|edge| graph.sources[edge] as usize != node))) as f32
    }

    /// Each node's number among the nodes of its type.
    pub fn ids_in_type(&self) -> &[u32] {
        self.ids_in_type.get_or_init(|| {
            let mut counts = vec![0; self.node_types.as_ref().map_or(1, Types::count)];
            let next = |node: u32| {
                let count = &mut counts[self.node_type(node) as usize];
                std::mem::replace(count, *count + 1)
            };
            (0..self.nodes() as u32).map(next).collect()
        })
    }
}
