//! The layer language.

mod ast;
mod compat;
mod expression;
mod lexer;
mod statement;

pub use ast::*;
#[allow(deprecated, reason = "the released paths of the aliases")]
pub use compat::{Arg, Name, Tensor};
pub(crate) use lexer::{KEYWORDS, is_name};
pub(crate) use statement::{parse_body, parse_formula};

impl Expr {
    /// The expressions directly inside this one.
    pub(crate) fn children(&self) -> Vec<&Expr> {
        use ExprKind::*;
        match &self.kind {
            Int(_) | Float(_) | Bool(_) | Text(_) | Name(_) => Vec::new(),
            Negate(value) | Not(value) => vec![value],
            Binary { left, right, .. } => vec![left, right],
            Conditional { condition, then, otherwise } => vec![then, condition, otherwise],
            Call { args, keywords, .. } => {
                args.iter().chain(keywords.iter().map(|(_, value)| value)).collect()
            }
            List(items) | Tuple(items) => items.iter().collect(),
            Slice { value, start, end } => {
                [value].into_iter().chain(start).chain(end).map(|it| &**it).collect()
            }
        }
    }
}
