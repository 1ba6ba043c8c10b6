//! Parses numbers as people and spreadsheets write them.

use super::DecimalMark;

/// Parses an integer only in its canonical spelling, so that printing it gives the text back.
#[inline]
pub fn integer<T: std::str::FromStr>(text: &str) -> Option<T> {
    match text.as_bytes() {
        [b'0'] | [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..] => text.parse().ok(),
        _ => None,
    }
}

/// The integer that an id stands for. pandas writes `7.0` for 7 in a column that has gaps.
#[inline]
pub fn integer_id<T: std::str::FromStr>(text: &str) -> Option<T> {
    integer(text.strip_suffix(".0").unwrap_or(text))
}

pub const CURRENCIES: [char; 4] = ['$', '€', '£', '¥'];

/// Parses a number, also with grouped thousands, as the negatives `−1`, `(1)` and `1-`, as `$1`, or as `1%`,
/// which is 0.01.
#[inline]
pub fn number(text: &str, mark: DecimalMark) -> Option<f64> {
    match mark {
        DecimalMark::Point => text.parse().ok().or_else(|| respelt(text, '.', ',')),
        DecimalMark::Comma => respelt(text, ',', '.'),
    }
}

fn respelt(text: &str, mark: char, other_mark: char) -> Option<f64> {
    let text = &*crate::table::spelling::plain(text);
    if let Some(share) = text.strip_suffix('%').filter(|share| !share.contains('%')) {
        return respelt(share, mark, other_mark).map(|share| share / 100.0);
    }
    let text = without_currency(text);
    let negated = (text.strip_prefix(['-', '−']))
        .or_else(|| text.strip_suffix('-'))
        .or_else(|| text.strip_prefix('(')?.strip_suffix(')'));
    let unsigned = negated.unwrap_or(text.strip_prefix('+').unwrap_or(text));
    let unsigned = without_currency(unsigned);
    let (whole, rest) = unsigned.split_at(unsigned.find([mark, 'e', 'E']).unwrap_or(unsigned.len()));
    let mut plain = String::with_capacity(text.len());
    match whole.chars().find(|letter| [other_mark, ' ', '\u{a0}', '\u{202f}', '\'', '’'].contains(letter)) {
        None => plain.push_str(whole),
        Some(separator) => {
            for (at, group) in whole.split(separator).enumerate() {
                let fits = if at == 0 {
                    (1..=3).contains(&group.len()) && !group.starts_with('0')
                } else {
                    group.len() == 3
                };
                fits.then(|| plain.push_str(group))?;
            }
        }
    }
    if plain.starts_with(['+', '-']) || plain.contains('.') || rest.contains(other_mark) {
        return None;
    }
    plain.extend(rest.chars().map(|letter| if letter == mark { '.' } else { letter }));
    plain.parse().ok().map(|size: f64| if negated.is_some() { -size } else { size })
}

fn without_currency(text: &str) -> &str {
    text.strip_prefix(CURRENCIES).or_else(|| text.strip_suffix(CURRENCIES)).map_or(text, str::trim)
}

pub fn boolean(text: &str) -> Option<bool> {
    [false, true].into_iter().find(|&value| text.eq_ignore_ascii_case(if value { "true" } else { "false" }))
}

/// The items of `[1, 2]` as JSON and Python write it, `[1. 2.]` as NumPy does, or `{1,2}` as PostgreSQL does.
pub fn items(text: &str) -> Option<impl Iterator<Item = &str>> {
    let inside = |open, close| text.strip_prefix(open)?.strip_suffix(close);
    let items = inside('[', ']').or_else(|| inside('{', '}'))?.trim();
    let has_commas = items.contains(',');
    let items =
        items.split(move |letter: char| if has_commas { letter == ',' } else { letter.is_whitespace() });
    Some(items.map(str::trim).filter(move |item| has_commas || !item.is_empty()))
}

#[cfg(test)]
mod tests {
    use super::DecimalMark::{Comma, Point};
    use super::*;

    #[test]
    fn each_spelling_has_a_value_under_each_mark_or_none() {
        for (text, point, comma) in [
            ("12", Some(12.0), Some(12.0)),
            ("1.5E+03", Some(1500.0), None),
            ("-1,5e3", None, Some(-1500.0)),
            ("1,234", Some(1234.0), Some(1.234)),
            ("1.234", Some(1.234), Some(1234.0)),
            ("0,125", None, Some(0.125)),
            ("1,234.5", Some(1234.5), None),
            ("1.234.567,5", None, Some(1234567.5)),
            ("1\u{a0}234,5", None, Some(1234.5)),
            ("−2.5", Some(-2.5), None),
            ("(2.5)", Some(-2.5), None),
            ("2,5-", None, Some(-2.5)),
            ("-$1,234.50", Some(-1234.5), None),
            ("2,5\u{a0}€", None, Some(2.5)),
            ("12.5%", Some(0.125), None),
            ("$$", None, None),
            ("1,2,3", None, None),
            ("--1", None, None),
            ("1 2", None, None),
            ("2024-01-02", None, None),
            ("", None, None),
        ] {
            assert_eq!((number(text, Point), number(text, Comma)), (point, comma), "{text}");
        }
    }

    #[test]
    fn only_the_plain_spelling_is_an_integer_id() {
        let ids = ["7", "-7", "7.0", "0", "007", "+7", "-0", "7.00", "7e0"].map(integer_id::<i64>);
        assert_eq!(ids, [Some(7), Some(-7), Some(7), Some(0), None, None, None, None, None]);
    }
}
