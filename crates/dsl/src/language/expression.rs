//! Parses expressions, with Python's precedence.

use super::lexer::{Token, TokenKind};
use super::{BinaryOp, Expr, ExprKind, Identifier};
use crate::diagnostic::{Diagnostic, Span, quoted};

/// Bounds the recursion of the parser, and of everything that later walks the tree.
const MAX_DEPTH: usize = 100;

/// A result of parsing, or the mistake that stopped it.
pub type ParseResult<T> = Result<T, Diagnostic>;

/// How tightly an operator binds, loosest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Precedence {
    Conditional,
    Or,
    And,
    Not,
    Comparison,
    Sum,
    Product,
    Sign,
    Power,
}

/// The operator that `symbol` stands for, with its precedence and that of its right operand.
pub fn operator(symbol: &str) -> Option<(BinaryOp, Precedence, Precedence)> {
    use BinaryOp::*;
    let comparison = |op| (op, Precedence::Comparison, Precedence::Sum);
    let product = |op| (op, Precedence::Product, Precedence::Sign);
    Some(match symbol {
        "or" => (Or, Precedence::Or, Precedence::And),
        "and" => (And, Precedence::And, Precedence::Not),
        "<" => comparison(Less),
        "<=" => comparison(LessEqual),
        ">" => comparison(Greater),
        ">=" => comparison(GreaterEqual),
        "==" => comparison(Equal),
        "!=" => comparison(NotEqual),
        "+" => (Add, Precedence::Sum, Precedence::Product),
        "-" => (Sub, Precedence::Sum, Precedence::Product),
        "*" => product(Mul),
        "/" => product(Div),
        "//" => product(FloorDiv),
        "%" => product(Mod),
        "@" => product(MatMul),
        "**" => (Pow, Precedence::Power, Precedence::Sign),
        _ => return None,
    })
}

/// Reads the tokens of one line.
pub struct TokenCursor<'a> {
    rest: &'a [Token<'a>],
    /// The token taken last.
    last: Token<'a>,
    depth: usize,
}

impl<'a> TokenCursor<'a> {
    /// A cursor at the first of `tokens`, of which there is at least one.
    pub fn new(tokens: &'a [Token<'a>]) -> Self {
        Self { rest: tokens, last: tokens[0], depth: 0 }
    }

    pub fn peek(&self) -> Option<Token<'a>> {
        self.rest.first().copied()
    }

    pub fn take_if(&mut self, wanted: impl FnOnce(&Token) -> bool) -> Option<Token<'a>> {
        self.last = self.peek().filter(wanted)?;
        self.rest = &self.rest[1..];
        Some(self.last)
    }

    pub fn take(&mut self, text: &str) -> bool {
        self.take_if(|token| token.text == text).is_some()
    }

    pub fn expect(&mut self, text: &str) -> ParseResult<()> {
        if self.take(text) { Ok(()) } else { Err(self.unexpected(&format!("`{text}`"))) }
    }

    pub fn expect_end(&self) -> ParseResult<()> {
        let Some(token) = self.peek() else { return Ok(()) };
        let mistake = token.unexpected("an operator or the end of the line");
        Err(match token.kind {
            TokenKind::Name => {
                mistake.with_help("for several statements, write `forward: |` and one on each line")
            }
            _ => mistake,
        })
    }

    pub fn name(&mut self) -> ParseResult<Identifier> {
        let token =
            self.take_if(|token| token.kind == TokenKind::Name).ok_or_else(|| self.unexpected("a name"))?;
        Ok(Identifier { text: token.text.into(), span: token.span })
    }

    fn unexpected(&self, wanted: &str) -> Diagnostic {
        match self.peek() {
            Some(token) => token.unexpected(wanted),
            None => {
                Diagnostic::new(self.last.span, format!("expected {wanted} after {}", quoted(self.last.text)))
            }
        }
    }

    fn sees(&self, texts: &[&str]) -> bool {
        self.peek().is_some_and(|token| texts.contains(&token.text))
    }

    /// One expression, or a tuple of several.
    pub fn expressions(&mut self) -> ParseResult<Expr> {
        let first = self.expression()?;
        if !self.sees(&[","]) {
            return Ok(first);
        }
        let start = first.span;
        let mut items = vec![first];
        while self.take(",") && self.peek().is_some() && !self.sees(&[")", "="]) {
            items.push(self.expression()?);
        }
        self.finish(start, ExprKind::Tuple(items))
    }

    pub fn expression(&mut self) -> ParseResult<Expr> {
        self.at_level(Precedence::Conditional)
    }

    /// Parses an expression whose operators bind at least as tightly as `least`.
    fn at_level(&mut self, least: Precedence) -> ParseResult<Expr> {
        if self.depth == MAX_DEPTH {
            return Err(too_deep(self.last.span));
        }
        self.depth += 1;
        let mut left = self.prefixed(least)?;
        let mut compared = false;
        while let Some(token) = self.peek()
            && let Some((op, level, right_level)) =
                operator(token.text).filter(|&(_, level, _)| level >= least)
        {
            if level == Precedence::Comparison && std::mem::replace(&mut compared, true) {
                let chained = Diagnostic::new(token.span, "comparisons cannot be chained");
                return Err(chained.with_help("write `a < b and b < c`"));
            }
            self.take(token.text);
            let (start, right) = (left.span, self.at_level(right_level)?.into());
            left =
                self.finish(start, ExprKind::Binary { op, op_span: token.span, left: left.into(), right })?;
        }
        if least == Precedence::Conditional && self.take("if") {
            let (start, condition) = (left.span, self.at_level(Precedence::Or)?.into());
            self.expect("else")?;
            let otherwise = self.expression()?.into();
            left = self.finish(start, ExprKind::Conditional { condition, then: left.into(), otherwise })?;
        }
        self.depth -= 1;
        Ok(left)
    }

    fn prefixed(&mut self, least: Precedence) -> ParseResult<Expr> {
        let is_prefix = |token: &Token| {
            matches!(token.text, "-" | "+") || (token.text == "not" && least <= Precedence::Not)
        };
        let Some(prefix) = self.take_if(is_prefix) else { return self.sliced() };
        let kind = match prefix.text {
            "not" => ExprKind::Not(self.at_level(Precedence::Not)?.into()),
            "-" => ExprKind::Negate(self.at_level(Precedence::Sign)?.into()),
            _ => self.at_level(Precedence::Sign)?.kind,
        };
        self.finish(prefix.span, kind)
    }

    fn sliced(&mut self) -> ParseResult<Expr> {
        let mut value = self.atom()?;
        while self.take("[") {
            let open = self.last;
            let start = self.bound()?;
            let has_colon = self.take(":");
            let end = self.bound()?;
            if !has_colon || self.sees(&[",", ":"]) {
                let index = Diagnostic::new(open.span.to(self.last.span), "expected a slice `[start:end]`");
                return Err(index.with_help("a slice cuts the last axis; `h[0:1]` is the first column"));
            }
            self.close(open, "]")?;
            value = self.finish(value.span, ExprKind::Slice { value: value.into(), start, end })?;
        }
        Ok(value)
    }

    fn bound(&mut self) -> ParseResult<Option<Box<Expr>>> {
        if self.peek().is_none() || self.sees(&[":", ",", "]"]) {
            Ok(None)
        } else {
            Ok(Some(self.expression()?.into()))
        }
    }

    fn atom(&mut self) -> ParseResult<Expr> {
        let starts_value = |token: &Token| {
            matches!(token.kind, TokenKind::Name | TokenKind::Number | TokenKind::Text)
                || matches!(token.text, "(" | "[" | "true" | "True" | "false" | "False")
        };
        let token = self.take_if(starts_value).ok_or_else(|| self.unexpected("a value"))?;
        let kind = match (token.kind, token.text) {
            (TokenKind::Number, _) => number(token)?,
            (TokenKind::Text, text) => ExprKind::Text(text[1..text.len() - 1].into()),
            (TokenKind::Name, name) if self.take("(") => {
                self.call(Identifier { text: name.into(), span: token.span })?
            }
            (TokenKind::Name, name) => ExprKind::Name(name.into()),
            (_, "(") => {
                let inner = self.expressions()?;
                self.close(token, ")")?;
                inner.kind
            }
            (_, "[") => {
                let mut items = Vec::new();
                self.until("]", |cursor| cursor.expression().map(|item| items.push(item)))?;
                ExprKind::List(items)
            }
            (_, word) => ExprKind::Bool(word.eq_ignore_ascii_case("true")),
        };
        self.finish(token.span, kind)
    }

    fn call(&mut self, function: Identifier) -> ParseResult<ExprKind> {
        let (mut args, mut keywords) = (Vec::new(), Vec::new());
        let mut given = std::collections::BTreeSet::new();
        self.until(")", |cursor| {
            if cursor.rest.get(1).is_some_and(|token| token.text == "=") {
                let name = cursor.name()?;
                if !given.insert(cursor.last.text) {
                    return Err(Diagnostic::new(name.span, format!("{} is given twice", quoted(&name.text))));
                }
                cursor.expect("=")?;
                keywords.push((name, cursor.expression()?));
            } else {
                let arg = cursor.expression()?;
                if !keywords.is_empty() {
                    return Err(Diagnostic::new(
                        arg.span,
                        "an argument without a name cannot follow a named one",
                    ));
                }
                args.push(arg);
            }
            Ok(())
        })?;
        Ok(ExprKind::Call { function, args, keywords })
    }

    /// Parses comma-separated items, from the opening bracket just taken up to `closer`.
    fn until(&mut self, closer: &str, mut item: impl FnMut(&mut Self) -> ParseResult<()>) -> ParseResult<()> {
        let open = self.last;
        while self.peek().is_some() && !self.sees(&[closer]) {
            item(self)?;
            if !self.take(",") {
                break;
            }
        }
        self.close(open, closer)
    }

    fn close(&mut self, open: Token, closer: &str) -> ParseResult<()> {
        if self.take(closer) {
            return Ok(());
        }
        // An open bracket swallows the lines below, so the token at hand may be far from the mistake.
        let count = |text: &str| self.rest.iter().filter(|token| token.text == text).count();
        if count(closer) > count(open.text) {
            Err(self.unexpected(&format!("`,` or `{closer}`")))
        } else {
            Err(Diagnostic::new(open.span, format!("this `{}` is never closed", open.text)))
        }
    }

    /// Makes the expression that runs from `start` to the token taken last.
    pub fn finish(&self, start: Span, kind: ExprKind) -> ParseResult<Expr> {
        let expr = Expr { kind, span: start.to(self.last.span) };
        // A long chain such as `a + b + …` is deep without any nesting in the parser.
        if height(&expr) > MAX_DEPTH { Err(too_deep(self.last.span)) } else { Ok(expr) }
    }
}

fn height(expr: &Expr) -> usize {
    1 + expr.children().into_iter().map(height).max().unwrap_or(0)
}

fn too_deep(span: Span) -> Diagnostic {
    Diagnostic::new(span, format!("this expression is more than {MAX_DEPTH} operations deep"))
        .with_help("give its parts names, on lines of their own")
}

fn number(token: Token) -> ParseResult<ExprKind> {
    let digits = token.text.replace('_', "");
    let wrong = |why: &str| Diagnostic::new(token.span, format!("{} is {why}", quoted(token.text)));
    if digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return digits.parse().map(ExprKind::Int).map_err(|_| wrong("too large"));
    }
    match digits.parse::<f64>() {
        Ok(float) if float.is_finite() => Ok(ExprKind::Float(float)),
        Ok(_) => Err(wrong("too large")),
        Err(_) => Err(wrong("not a number").with_help("a product needs its `*`, as in `2 * x`")),
    }
}
