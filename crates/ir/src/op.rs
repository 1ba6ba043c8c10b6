//! The operators of tensor programs.
//!
//! A row is flat. An operator that needs its axes says how it sees the row, so reshaping costs nothing
//! and never hides a pattern from a pass.

use serde::Serialize;

use crate::{InputId, MapId, SetId, TableId};

/// An operator of a tensor program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum Op {
    /// A constant, with one value in every row and column.
    Const(HashableFloat),
    /// Each cell holds the index of its column.
    Iota,
    Input(InputId),
    /// The table as it was when the run began.
    Table(TableId),
    /// A random number for each cell: a function of the seed, the step, the random `stream`, the row's global id
    /// and the column. With `columns`, each row is one cell of a sparse matrix, and the map gives its column.
    Random {
        stream: u64,
        distribution: Distribution,
        columns: Option<MapId>,
    },
    /// The number of rows of a set, as a shared value.
    RowCount(SetId),
    /// For each target of the map, the number of rows sent to it.
    GroupSize(MapId),

    Unary(UnaryOp),
    Binary(BinaryOp),
    /// The second operand where the first is not zero, else the third.
    Select,
    /// Repeats along a new middle axis: `[outer, inner]` becomes `[outer, times, inner]`.
    Repeat {
        times: usize,
        inner: usize,
    },
    /// Reduces the middle axis: `[outer, times, inner]` becomes `[outer, inner]`.
    Reduce {
        reducer: Reducer,
        times: usize,
        inner: usize,
    },
    /// Takes `len` columns from `start` on: `[outer, of]` becomes `[outer, len]`.
    Slice {
        of: usize,
        start: usize,
        len: usize,
    },
    /// Joins operands seen as `[outer, _]` along their second axis.
    Concat {
        outer: usize,
    },
    /// Swaps the last two axes: `[outer, rows, columns]` becomes `[outer, columns, rows]`.
    Transpose {
        rows: usize,
        columns: usize,
    },
    /// `[outer, k]` times a shared `[k, n]`, which is stored as `[n, k]` when `transposed`.
    MatMul {
        k: usize,
        n: usize,
        transposed: bool,
    },

    /// Copies a shared value to every row.
    Spread,
    /// Sums all rows into a shared value.
    SumRows,
    /// Sums the outer products of `[outer, k]` and `[outer, n]` over all rows into a shared `[k, n]`.
    Outer {
        k: usize,
        n: usize,
    },
    /// Reshapes the operand into the rows of another set of fixed size. Its numbers are unchanged.
    View,
    /// Row `r` of the result is row `map[r]` of the operand.
    Gather(MapId),
    /// Reduces the rows that the map sends to each target, like PyG's `scatter`. A target with none gets 0.
    Segment {
        map: MapId,
        reducer: Reducer,
    },

    /// Inside the body of the [`Op::Scan`] with this id, the results that flow in along its links.
    Carry(u32),
    /// A recurrence over a set whose rows come in levels. The first operand is the body, made of row-wise
    /// operators on [`Op::Carry`]. An optional second operand gives each link a weight.
    Scan {
        id: u32,
        links: RecurrenceEdges,
    },

    /// Softmax over the rows that share a target. Expanded before a back end sees it.
    Softmax(MapId),
    /// The number of rows of the operand. Becomes [`Op::RowCount`] once sampling has fixed its set.
    CountRows,
    /// The operand, without a gradient. It is removed once gradients are taken.
    StopGradient,
    /// The first operand, with the gradient of the second. Removed once gradients are taken.
    Surrogate,
    /// Returns the first operand, which is one more iteration applied to the second, a fixed point. Its
    /// gradient is that of the fixed point, found in at most `steps` rounds. It is removed once gradients are
    /// taken.
    Implicit {
        steps: u32,
        tolerance: HashableFloat,
    },
    /// A gradient checkpoint: what lies between two of these is computed again for the gradient, and not stored. It
    /// is removed once gradients are taken.
    Keep,
}

impl Op {
    /// Whether each row of the result comes from the same row of the operands alone. The weights of a
    /// product are shared, and do not count.
    pub fn is_row_wise(self) -> bool {
        self.is_elementwise()
            || matches!(
                self,
                Self::Repeat { .. }
                    | Self::Reduce { .. }
                    | Self::Slice { .. }
                    | Self::Concat { .. }
                    | Self::Transpose { .. }
                    | Self::MatMul { .. }
                    | Self::StopGradient
                    | Self::Surrogate
                    | Self::Keep
            )
    }

    pub fn is_elementwise(self) -> bool {
        matches!(self, Self::Unary(_) | Self::Binary(_) | Self::Select)
    }
}

/// The links of a scan. Each link carries the result of its `read` row into the carry of its `write` row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct RecurrenceEdges {
    pub read: MapId,
    pub write: MapId,
    pub reducer: Reducer,
    /// Whether the scan runs from the last level to the first.
    pub reverse: bool,
}

impl RecurrenceEdges {
    /// The links along which gradients flow back.
    pub fn transposed(self) -> Self {
        Self { read: self.write, write: self.read, reducer: Reducer::Sum, reverse: !self.reverse }
    }
}

/// How a reduction combines its terms.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum Reducer {
    Sum,
    Max,
}

/// The distribution of [`Op::Random`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum Distribution {
    /// Uniform over [0, 1).
    Uniform,
    /// `value` where the uniform draw is below `chance`, else 0.
    Bernoulli { chance: HashableFloat, value: HashableFloat },
}

/// An elementwise operator on one value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum UnaryOp {
    Abs,
    Sign,
    /// `x` above zero, and this multiple of it below. ReLU has slope 0.
    Rectify(HashableFloat),
    /// 1 above zero, and this number elsewhere: the derivative of `Rectify`.
    Step(HashableFloat),
    Sqrt,
    Exp,
    Log,
    Sigmoid,
    Tanh,
    Softplus,
    Sin,
    Cos,
    Erf,
    /// The nearest bfloat16, with ties to even.
    Bf16,
}

/// An elementwise operator on two values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum BinaryOp {
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Max,
    Min,
    /// Comparisons give 1 or 0.
    Less,
    LessEqual,
    Equal,
}

/// A float that is compared and hashed by its bits, so that it can be a key.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct HashableFloat(pub f64);

impl PartialEq for HashableFloat {
    fn eq(&self, other: &Self) -> bool {
        self.0.to_bits() == other.0.to_bits()
    }
}

impl Eq for HashableFloat {}

impl std::hash::Hash for HashableFloat {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.to_bits().hash(state);
    }
}
