use super::{block, parse, report, with_forward};
use crate::language::{Expr, ExprKind, Statement};

/// The tree, with every operation in brackets.
fn show(expr: &Expr) -> String {
    let parts = expr.children().into_iter().map(show).collect::<Vec<_>>().join(" ");
    match &expr.kind {
        ExprKind::Name(name) => name.clone(),
        ExprKind::Int(int) => int.to_string(),
        ExprKind::Float(float) => format!("{float:?}"),
        ExprKind::Bool(bool) => bool.to_string(),
        ExprKind::Text(text) => format!("{text:?}"),
        ExprKind::Negate(_) => format!("(- {parts})"),
        ExprKind::Not(_) => format!("(not {parts})"),
        ExprKind::Binary { op, .. } => format!("({op:?} {parts})"),
        ExprKind::Conditional { .. } => format!("(if {parts})"),
        ExprKind::Call { function, keywords, .. } => {
            let keywords: String = keywords.iter().map(|(name, _)| format!(":{}", name.text)).collect();
            format!("({}{keywords} {parts})", function.text)
        }
        ExprKind::List(_) => format!("[{parts}]"),
        ExprKind::Tuple(_) => format!("(tuple {parts})"),
        ExprKind::Slice { start, .. } => {
            format!("({} {parts})", if start.is_some() { "from" } else { "upto" })
        }
    }
}

fn show_block(statements: &[Statement]) -> String {
    let shown = statements.iter().map(|statement| match statement {
        Statement::Expr(expr) => show(expr),
        Statement::Assign { targets, value } => {
            format!(
                "{} = {}",
                targets.iter().map(|name| &*name.text).collect::<Vec<_>>().join(","),
                show(value)
            )
        }
        Statement::If { condition, then, otherwise } => {
            format!("if {} {{{}}} {{{}}}", show(condition), show_block(then), show_block(otherwise))
        }
        Statement::Def { name, inputs, body } => {
            let inputs: Vec<&str> = inputs.iter().map(|name| &*name.text).collect();
            format!("def {} {} {{{}}}", name.text, inputs.join(","), show_block(body))
        }
        Statement::For { variable, over, body } => {
            format!("for {} {} {{{}}}", variable.text, show(over), show_block(body))
        }
    });
    shown.collect::<Vec<_>>().join("; ")
}

#[test]
fn the_grammar_is_pythons() {
    for (source, tree) in [
        ("a - b - c * d @ e", "(Sub (Sub a b) (MatMul (Mul c d) e))"),
        ("-a ** -b ** c", "(- (Pow a (- (Pow b c))))"),
        ("-a * +b // 2 % in", "(Mod (FloorDiv (Mul (- a) b) 2) in)"),
        ("not a == b and c or not d", "(Or (And (not (Equal a b)) c) (not d))"),
        ("a + 1 if b else c if d else e", "(if (Add a 1) b (if c d e))"),
        ("f(a, [1, .5, 1e-3,], k=True, m='#')", "(f:k:m a [1 0.5 0.001] true \"#\")"),
        ("h[:n] + h[n:2 * n][1:]", "(Add (upto h n) (from (from h n (Mul 2 n)) 1))"),
        ("a, b = (b, a)\na, b", "a,b = (tuple b a); (tuple a b)"),
        ("h -= a + b\nh **= 2", "h = (Sub h (Add a b)); h = (Pow h 2)"),
        ("f(a,  # first\n\n  b) \\\n + c", "(Add (f a b) c)"),
        ("if a:\n  b\n\n # note\nelif c: d\nelse:\n\te\nf", "if a {b} {if c {d} {e}}; f"),
        ("def f(a, b,):\n  a\ndef g(): c\nd", "def f a,b {a}; def g  {c}; d"),
        ("for i in range(in):\n  if a:\n    b\n  c\nd", "for i (range in) {if a {b} {}; c}; d"),
    ] {
        let document = parse(&with_forward(&block(source)), &[]).unwrap();
        assert_eq!(show_block(&document.layers["own"].body), tree);
    }
}

#[test]
fn spans_are_exact_in_every_style_of_scalar() {
    for forward in [
        "f('é', x) + target  # comment",
        "h = f(x,\n      x)\n\n      h\n      + target",
        "'f(''a b'', x) +  target'",
        r#""h = f(\"\u00e9\ud83d\ude00\",\tx)\n\x68 + \
          target""#,
        "|+2  # header\n\n      h = x\n      h + target\n",
        ">-\n      f(x,\n      x) +\n      target",
    ] {
        let text = with_forward(forward);
        let document = parse(&text, &[]).unwrap();
        let Some(Statement::Expr(sum)) = document.layers["own"].body.last() else { panic!("{forward}") };
        let ExprKind::Binary { op_span, right, .. } = &sum.kind else { panic!("{forward}") };
        assert_eq!((&text[op_span.bytes()], &text[right.span.bytes()]), ("+", "target"), "{forward}");
    }
}

#[test]
fn each_wrong_line_is_reported() {
    let lines = "a = x ^ 2\nb = 2x\nc = x[0]\nif 0 < p < 1:\n    d = x\nelse:\n    d = x\nf(x) = 1\n\
                 e = f(k=1, x)\ng = x\n  h = x\nfor i in range(3)\n    x = x\nif x:\nm = \"open\nn = x +\n\
                 return x\ny = f(x\nx";
    insta::assert_snapshot!(report(&with_forward(&block(lines)), &[]));
}
