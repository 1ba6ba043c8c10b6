//! Parses statements and their indented blocks. After a mistake, parsing goes on with the following lines.

use std::collections::BTreeSet;

use super::expression::{ParseResult, TokenCursor, operator};
use super::lexer::{Token, TokenKind, TokenLine, lines};
use super::{Expr, ExprKind, Identifier, Statement};
use crate::diagnostic::{Diagnostic, MAX_MISTAKES};
use crate::yaml::ScalarSourceMap;

/// Bounds the nesting of blocks, where each `elif` counts as a level.
const MAX_DEPTH: usize = 64;

/// Parses a `forward`.
pub fn parse_body(text: &str, places: &ScalarSourceMap, mistakes: &mut Vec<Diagnostic>) -> Vec<Statement> {
    let lines = lines(text, places);
    let Some(first) = lines.first() else {
        let empty = Diagnostic::new(places.span(0..0), "`forward` is empty");
        mistakes.push(empty.with_help("its last line is the layer's result, such as `x @ W`"));
        return Vec::new();
    };
    let mut blocks = BlockParser { rest: &lines, mistakes };
    let body = blocks.block(first.indent, 0);
    if let Some(line) = blocks.rest.first() {
        blocks.mistakes.push(misaligned(line));
    }
    body
}

/// Parses one expression, such as a shape's `heads * out`.
pub fn parse_formula(text: &str, places: &ScalarSourceMap) -> ParseResult<Expr> {
    let tokens: Vec<Token> = lines(text, places).into_iter().flat_map(|line| line.tokens).collect();
    if tokens.is_empty() {
        return Err(Diagnostic::new(places.span(0..0), "expected an expression, found empty text"));
    }
    let mut cursor = TokenCursor::new(&tokens);
    let expr = cursor.expression()?;
    cursor.peek().map_or(Ok(expr), |token| Err(token.unexpected("an operator")))
}

/// Parses lines into nested blocks by their indentation.
struct BlockParser<'a> {
    rest: &'a [TokenLine<'a>],
    mistakes: &'a mut Vec<Diagnostic>,
}

impl<'a> BlockParser<'a> {
    fn take_line_if(&mut self, wanted: impl FnOnce(&TokenLine) -> bool) -> Option<&'a TokenLine<'a>> {
        let line = self.rest.first().filter(|line| wanted(line))?;
        self.rest = &self.rest[1..];
        Some(line)
    }

    fn report<T>(&mut self, parsed: ParseResult<T>) -> Option<T> {
        let room = self.mistakes.len() < MAX_MISTAKES;
        parsed.map_err(|mistake| self.mistakes.extend(room.then_some(mistake))).ok()
    }

    /// Parses statements up to the first line that is indented less than `indent`.
    fn block(&mut self, indent: &str, depth: usize) -> Vec<Statement> {
        let mut statements = Vec::new();
        while let Some(line) = self.take_line_if(|line| !lies_inside(indent, line.indent)) {
            let statement =
                if line.indent == indent { self.statement(line, depth) } else { Err(misaligned(line)) };
            match self.report(statement) {
                Some(statement) => statements.push(statement),
                None => self.skip_dependents(line),
            }
        }
        statements
    }

    /// Skips the lines that depend on a line that failed to parse.
    fn skip_dependents(&mut self, failed: &TokenLine) {
        let depends = |line: &TokenLine| {
            lies_inside(line.indent, failed.indent) || matches!(line.tokens[0].text, "elif" | "else")
        };
        while self.take_line_if(depends).is_some() {}
    }

    fn statement(&mut self, line: &'a TokenLine<'a>, depth: usize) -> ParseResult<Statement> {
        let first = line.tokens[0];
        let mut cursor = TokenCursor::new(&line.tokens);
        if cursor.take("if") {
            self.branches(line, cursor, depth)
        } else if cursor.take("for") {
            let variable = cursor.name()?;
            cursor.expect("in")?;
            let over = cursor.expression()?;
            Ok(Statement::For { variable, over, body: self.suite(line, cursor, depth)? })
        } else if cursor.take("def") {
            let (name, inputs) = (cursor.name()?, inputs(&mut cursor)?);
            Ok(Statement::Def { name, inputs, body: self.suite(line, cursor, depth)? })
        } else if matches!(first.text, "elif" | "else") {
            Err(Diagnostic::new(
                first.span,
                format!("this `{}` has no `if` at the same indentation", first.text),
            ))
        } else if first.text == "while" && line.tokens.last().is_some_and(|token| token.text == ":") {
            Err(Diagnostic::new(first.span, "there is no `while`").with_help("write `for i in range(k):`"))
        } else {
            simple(cursor)
        }
    }

    /// Parses the condition and the branches after an `if` or an `elif`.
    fn branches(
        &mut self,
        line: &TokenLine,
        mut cursor: TokenCursor,
        depth: usize,
    ) -> ParseResult<Statement> {
        let condition = cursor.expression()?;
        let then = self.suite(line, cursor, depth)?;
        let continues =
            |next: &TokenLine| next.indent == line.indent && matches!(next.tokens[0].text, "elif" | "else");
        let mut otherwise = Vec::new();
        if let Some(next) = self.take_line_if(continues) {
            let mut cursor = TokenCursor::new(&next.tokens);
            if cursor.take("elif") {
                otherwise.push(self.branches(next, cursor, depth + 1)?);
            } else {
                cursor.expect("else")?;
                otherwise = self.suite(next, cursor, depth)?;
            }
        }
        Ok(Statement::If { condition, then, otherwise })
    }

    /// Parses a colon, and then a statement on the same line or an indented block.
    fn suite(
        &mut self,
        header: &TokenLine,
        mut cursor: TokenCursor,
        depth: usize,
    ) -> ParseResult<Vec<Statement>> {
        let keyword = header.tokens[0];
        if depth == MAX_DEPTH {
            return Err(Diagnostic::new(
                keyword.span,
                format!("blocks are nested more than {MAX_DEPTH} deep"),
            ));
        }
        cursor.expect(":")?;
        if cursor.peek().is_some() {
            return Ok(vec![simple(cursor)?]);
        }
        match self.rest.first() {
            Some(first) if lies_inside(first.indent, header.indent) => {
                Ok(self.block(first.indent, depth + 1))
            }
            _ => Err(Diagnostic::new(
                keyword.span,
                format!("expected an indented block after this `{}`", keyword.text),
            )),
        }
    }
}

/// Whether `inner` is indented further than `outer`. It compares the white space itself, so that no width has to be
/// assumed for a tab.
fn lies_inside(inner: &str, outer: &str) -> bool {
    inner.len() > outer.len() && inner.starts_with(outer)
}

fn misaligned(line: &TokenLine) -> Diagnostic {
    Diagnostic::new(line.tokens[0].span, "this line's indentation matches no open block").with_help(
        "indent a block's lines with the same spaces or tabs; to continue a line, put it in brackets",
    )
}

/// Parses the names in the brackets of a `def`.
fn inputs(cursor: &mut TokenCursor) -> ParseResult<Vec<Identifier>> {
    let (mut names, mut taken) = (Vec::new(), BTreeSet::new());
    cursor.expect("(")?;
    while !cursor.take(")") {
        let name = cursor.name()?;
        if !taken.insert(name.text.clone()) {
            return Err(Diagnostic::new(name.span, "the function already has an input of this name"));
        }
        names.push(name);
        if !cursor.take(",") {
            cursor.expect(")")?;
            break;
        }
    }
    Ok(names)
}

/// Parses an assignment or an expression.
fn simple(mut cursor: TokenCursor) -> ParseResult<Statement> {
    let left = cursor.expressions()?;
    let assigns = |token: &Token| token.kind == TokenKind::Fixed && token.text.ends_with('=');
    let Some(sign) = cursor.take_if(assigns) else {
        return cursor.expect_end().map(|()| Statement::Expr(left));
    };
    let update = operator(sign.text.trim_end_matches('='));
    let targets = match &left.kind {
        ExprKind::Tuple(items) if update.is_none() => items.iter().map(target).collect::<ParseResult<_>>()?,
        _ => vec![target(&left)?],
    };
    let mut value = cursor.expressions()?;
    cursor.expect_end()?;
    if let Some((op, ..)) = update {
        let start = left.span;
        value = cursor.finish(
            start,
            ExprKind::Binary { op, op_span: sign.span, left: left.into(), right: value.into() },
        )?;
    }
    Ok(Statement::Assign { targets, value })
}

fn target(expr: &Expr) -> ParseResult<Identifier> {
    match &expr.kind {
        ExprKind::Name(name) => Ok(Identifier { text: name.clone(), span: expr.span }),
        _ => Err(Diagnostic::new(expr.span, "only a name can be assigned to")),
    }
}
