//! A layer after parsing. Every part keeps its place in the file that it came from.

use crate::diagnostic::Span;
use crate::spec::Init;

/// A parsed layer, built in or the user's.
#[derive(Clone, Debug)]
pub struct Layer {
    pub name: String,
    pub span: Span,
    pub doc: String,
    pub built_in: bool,
    /// The arguments in the order written, so `- dropout: 0.5` sets the first.
    pub args: Vec<LayerArg>,
    /// The tensors that the layer takes: `x` alone, unless it names others.
    pub inputs: Vec<String>,
    /// Whether the layer adds self loops. If unset, the layer sees the edges that its caller sees.
    pub self_loops: Option<Expr>,
    pub params: Vec<LayerTensor>,
    /// Tensors without gradients, which `update` sets during training.
    pub state: Vec<LayerTensor>,
    /// Tensors with a row for each node of an event stream, which `update` and `send` set.
    pub memory: Vec<LayerTensor>,
    pub body: Vec<Statement>,
}

/// The definition of one argument of a layer.
#[derive(Clone, Debug)]
pub struct LayerArg {
    pub name: String,
    pub kind: ArgKind,
    /// The default, which may read `in`, `classes` and earlier arguments. An argument without one must be given.
    pub default: Option<Expr>,
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub doc: String,
}

/// The type of a layer's argument.
#[derive(Clone, Debug, PartialEq)]
pub enum ArgKind {
    Int,
    Float,
    Bool,
    Choice(Vec<String>),
    /// A list of layers or a `def`, which the body calls.
    Layers,
}

/// The definition of a layer's parameter, state or memory.
#[derive(Clone, Debug)]
pub struct LayerTensor {
    pub name: String,
    pub span: Span,
    pub shape: Vec<Expr>,
    pub init: Init,
    /// The factor of the initial values.
    pub scale: Option<Expr>,
}

/// One entry of `model`, or of an argument that is a list of layers.
#[derive(Clone, Debug)]
pub struct LayerCall {
    pub layer: String,
    pub span: Span,
    /// The arguments that are written, each under its full name.
    pub args: Vec<(Identifier, ArgValue)>,
}

/// The value that a call gives for one argument.
#[derive(Clone, Debug)]
pub enum ArgValue {
    /// A literal, a choice as [`ExprKind::Text`], or arithmetic on `in` and `classes`.
    Expr(Expr),
    Layers(Vec<LayerCall>),
}

/// An identifier, and where it is written.
#[derive(Clone, Debug)]
pub struct Identifier {
    pub text: String,
    pub span: Span,
}

/// A statement of the layer language.
#[derive(Clone, Debug)]
pub enum Statement {
    /// An assignment, `h = …` or `h, c = …`. The parser expands compound forms such as `h += …`.
    Assign { targets: Vec<Identifier>, value: Expr },
    /// A bare expression: the block's result if it comes last, and otherwise a call such as `add_loss(…)`.
    Expr(Expr),
    /// An `if` on a value known at compile time, or on one shared number. The parser turns `elif` into a
    /// nested `if`.
    If { condition: Expr, then: Vec<Statement>, otherwise: Vec<Statement> },
    /// `def f(a, b):`, a function whose last line is its result.
    Def { name: Identifier, inputs: Vec<Identifier>, body: Vec<Statement> },
    /// `for i in range(k):`, `for i in separate(k):` or `for m in neighbors(x):`.
    For { variable: Identifier, over: Expr, body: Vec<Statement> },
}

/// An expression, and where it is written.
#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

/// The forms that an expression takes.
#[derive(Clone, Debug)]
pub enum ExprKind {
    Int(i64),
    Float(f64),
    Bool(bool),
    Text(String),
    Name(String),
    Negate(Box<Expr>),
    Not(Box<Expr>),
    Binary {
        op: BinaryOp,
        op_span: Span,
        left: Box<Expr>,
        right: Box<Expr>,
    },
    /// `a if condition else b`, on a condition known at compile time.
    Conditional {
        condition: Box<Expr>,
        then: Box<Expr>,
        otherwise: Box<Expr>,
    },
    Call {
        function: Identifier,
        args: Vec<Expr>,
        keywords: Vec<(Identifier, Expr)>,
    },
    /// `[a, b]`: a shape.
    List(Vec<Expr>),
    /// `a, b`: several results.
    Tuple(Vec<Expr>),
    /// `h[a:b]`, on the last axis.
    Slice {
        value: Box<Expr>,
        start: Option<Box<Expr>>,
        end: Option<Box<Expr>>,
    },
}

/// A binary operator of the layer language.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BinaryOp {
    Add,
    Sub,
    Mul,
    Div,
    FloorDiv,
    Mod,
    Pow,
    MatMul,
    Less,
    LessEqual,
    Greater,
    GreaterEqual,
    Equal,
    NotEqual,
    And,
    Or,
}
