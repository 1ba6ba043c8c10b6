//! Programs as graphs of values, and the rules of their types.

use std::ops::Index;

use serde::Serialize;

use crate::{Catalog, Op, SetId, TableId};

/// The computation of one run. It gives new contents to some tables, which all change when the run ends.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Program {
    pub graph: Graph,
    pub outputs: Vec<(TableId, Value)>,
}

/// A dataflow graph: values in an order where operands come first.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Graph {
    nodes: Vec<Node>,
}

/// The index of a node in a [`Graph`], which stands for that node's result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Value(u32);

/// An operator with its operands and the type of its result.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct Node {
    pub op: Op,
    pub args: Vec<Value>,
    pub ty: Type,
}

/// The shape of a value: the set that it has a row for, and the width of a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct Type {
    pub set: SetId,
    pub width: usize,
}

impl Type {
    pub fn new(set: SetId, width: usize) -> Self {
        Self { set, width }
    }

    pub fn shared(width: usize) -> Self {
        Self { set: SetId::SHARED, width }
    }
}

impl Value {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl Index<Value> for Graph {
    type Output = Node;

    fn index(&self, value: Value) -> &Node {
        &self.nodes[value.index()]
    }
}

impl Graph {
    pub fn push(&mut self, node: Node) -> Value {
        self.nodes.push(node);
        Value(self.nodes.len() as u32 - 1)
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    pub fn values(&self) -> impl DoubleEndedIterator<Item = Value> + use<> {
        self.values_from(0)
    }

    /// The values after the first `skipped`.
    pub fn values_from(&self, skipped: usize) -> impl DoubleEndedIterator<Item = Value> + use<> {
        (skipped as u32..self.nodes.len() as u32).map(Value)
    }

    /// The values that `roots` depend on, themselves included, operands first.
    pub fn reachable(&self, roots: impl IntoIterator<Item = Value>) -> Vec<Value> {
        let mut live = vec![false; self.len()];
        roots.into_iter().for_each(|root| live[root.index()] = true);
        for value in self.values().rev() {
            if live[value.index()] {
                self[value].args.iter().for_each(|arg| live[arg.index()] = true);
            }
        }
        self.values().filter(|value| live[value.index()]).collect()
    }

    /// For each value, whether it satisfies `source` or depends on a value that does.
    pub fn downstream_of(&self, source: impl Fn(&Node) -> bool) -> Vec<bool> {
        let mut marks = Vec::with_capacity(self.len());
        for node in &self.nodes {
            marks.push(source(node) || node.args.iter().any(|arg| marks[arg.index()]));
        }
        marks
    }

    /// For each value, whether it reads a carry and so has no meaning outside its scan.
    pub fn inside_scans(&self) -> Vec<bool> {
        let mut inside = Vec::with_capacity(self.len());
        for node in &self.nodes {
            inside.push(match node.op {
                Op::Carry(_) => true,
                Op::Scan { .. } => false,
                _ => node.args.iter().any(|arg| inside[arg.index()]),
            });
        }
        inside
    }

    /// Checks every value against its operator's type rule, and names the first that breaks it.
    pub fn check(&self, catalog: &Catalog) -> Result<(), String> {
        match self.values().find(|&value| !self.is_well_typed(value, catalog)) {
            None => Ok(()),
            Some(value) => Err(format!("ill-typed value: {}", self.describe(value, catalog))),
        }
    }

    fn is_well_typed(&self, value: Value, catalog: &Catalog) -> bool {
        let Node { op, args, ty } = &self[value];
        if ty.width == 0 || args.iter().any(|arg| *arg >= value) {
            return false;
        }
        let types: Vec<Type> = args.iter().map(|&arg| self[arg].ty).collect();
        // Checks an operand whose groups of `from` columns each become `to` columns of the result.
        let regroups = |x: Type, from: usize, to: usize| {
            x.set == ty.set && from > 0 && x.width.is_multiple_of(from) && x.width / from * to == ty.width
        };
        let cells = |x: Type| catalog[x.set].fixed_rows.map(|rows| rows * x.width);
        match (*op, types.as_slice()) {
            (Op::Const(_) | Op::Iota | Op::Carry(_), []) => true,
            (Op::Input(id), []) => *ty == Type::new(catalog[id].set, catalog[id].width),
            (Op::Table(id), []) => *ty == Type::new(catalog[id].set, catalog[id].width),
            (Op::Random { columns, .. }, []) => {
                columns.is_none_or(|map| *ty == Type::new(catalog[map].from, 1))
            }
            (Op::RowCount(_), []) | (Op::CountRows, [_]) => *ty == Type::shared(1),
            (Op::GroupSize(map), []) => *ty == Type::new(catalog[map].to, 1),
            (Op::Unary(_) | Op::StopGradient | Op::Keep, [x]) => x == ty,
            (Op::Binary(_) | Op::Surrogate | Op::Implicit { .. }, [x, y]) => x == ty && y == ty,
            (Op::Select, [c, x, y]) => c == ty && x == ty && y == ty,
            (Op::Repeat { times, inner }, [x]) => regroups(*x, inner, times * inner),
            (Op::Reduce { times, inner, .. }, [x]) => regroups(*x, times * inner, inner),
            (Op::Slice { of, start, len }, [x]) => start + len <= of && regroups(*x, of, len),
            (Op::Concat { outer }, parts) => {
                parts.iter().all(|part| part.set == ty.set && part.width.is_multiple_of(outer))
                    && parts.iter().map(|part| part.width).sum::<usize>() == ty.width
            }
            (Op::Transpose { rows, columns }, [x]) => regroups(*x, rows * columns, rows * columns),
            (Op::MatMul { k, n, .. }, [x, w]) => regroups(*x, k, n) && *w == Type::shared(k * n),
            (Op::Spread, [x]) => *x == Type::shared(ty.width),
            (Op::SumRows, [x]) => *ty == Type::shared(x.width),
            (Op::Outer { k, n }, [x, y]) => {
                x.set == y.set
                    && x.width.is_multiple_of(k)
                    && x.width / k * n == y.width
                    && *ty == Type::shared(k * n)
            }
            (Op::View, [x]) => cells(*x).is_some() && cells(*x) == cells(*ty),
            (Op::Gather(map), [x]) => {
                *x == Type::new(catalog[map].to, ty.width) && ty.set == catalog[map].from
            }
            (Op::Segment { map, .. }, [x]) => {
                *x == Type::new(catalog[map].from, ty.width) && ty.set == catalog[map].to
            }
            (Op::Softmax(map), [x]) => x == ty && ty.set == catalog[map].from,
            (Op::Scan { links, .. }, [body, weight @ ..]) => {
                let (read, write) = (&catalog[links.read], &catalog[links.write]);
                body == ty
                    && (read.to, write.to, read.from) == (ty.set, ty.set, write.from)
                    && weight.iter().all(|w| *w == Type::new(read.from, ty.width))
            }
            _ => false,
        }
    }
}
