//! Builds markup. Text can only enter it escaped.

use std::fmt::{self, Display};

#[derive(Clone, Default, PartialEq)]
pub struct Html(String);

pub struct HtmlElement {
    name: &'static str,
    classes: Vec<String>,
    attributes: String,
    content: Html,
}

/// An element, with classes as in `td.number`.
pub fn el(selector: &'static str) -> HtmlElement {
    let mut parts = selector.split('.');
    let name = parts.next().unwrap_or(selector);
    HtmlElement {
        name,
        classes: parts.map(Into::into).collect(),
        attributes: String::new(),
        content: Html::default(),
    }
}

impl HtmlElement {
    pub fn class(mut self, class: impl Display) -> Self {
        self.classes.push(class.to_string());
        self
    }

    pub fn class_if(self, condition: bool, class: &str) -> Self {
        if condition { self.class(class) } else { self }
    }

    pub fn attr(mut self, name: &'static str, value: impl Display) -> Self {
        self.attributes += &format!(" {name}=\"{}\"", Html::from(value.to_string()));
        self
    }

    pub fn flag(self, name: &'static str, is_set: bool) -> Self {
        if is_set { self.attr(name, "") } else { self }
    }

    pub fn child(mut self, content: impl Into<Html>) -> Self {
        self.content.push(content);
        self
    }

    pub fn children(self, contents: impl IntoIterator<Item = impl Into<Html>>) -> Self {
        contents.into_iter().fold(self, Self::child)
    }
}

/// A table that scrolls when it does not fit.
pub fn table(
    head: impl IntoIterator<Item = HtmlElement>,
    rows: impl IntoIterator<Item = HtmlElement>,
) -> HtmlElement {
    let head = el("thead").child(el("tr").children(head));
    el("div.scroll").attr("tabindex", 0).child(el("table").child(head).child(el("tbody").children(rows)))
}

/// A titled part of a section.
pub fn panel(title: &str) -> HtmlElement {
    el("div.panel").child(el("h3").child(title))
}

pub fn remark(text: impl Into<Html>) -> HtmlElement {
    el("p.remark").child(text)
}

impl Html {
    pub fn push(&mut self, content: impl Into<Self>) {
        self.0 += &content.into().0;
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl From<&str> for Html {
    fn from(text: &str) -> Self {
        let mut safe = String::with_capacity(text.len());
        for character in text.chars() {
            match character {
                '&' => safe += "&amp;",
                '<' => safe += "&lt;",
                '>' => safe += "&gt;",
                '"' => safe += "&quot;",
                '\n' | '\t' => safe.push(character),
                // These characters are invisible, or would reverse the direction of the text around them.
                '\0'..='\x1f' | '\x7f'..='\u{9f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {
                    safe.extend(character.escape_default());
                }
                _ => safe.push(character),
            }
        }
        Self(safe)
    }
}

impl From<&String> for Html {
    fn from(text: &String) -> Self {
        text.as_str().into()
    }
}

impl From<String> for Html {
    fn from(text: String) -> Self {
        text.as_str().into()
    }
}

impl From<HtmlElement> for Html {
    fn from(HtmlElement { name, classes, attributes, content }: HtmlElement) -> Self {
        let class = if classes.is_empty() {
            String::new()
        } else {
            format!(" class=\"{}\"", Self::from(classes.join(" ")))
        };
        Self(match name {
            "img" | "input" => format!("<{name}{class}{attributes}>"),
            _ => format!("<{name}{class}{attributes}>{content}</{name}>"),
        })
    }
}

impl<T: Into<Self>> From<Option<T>> for Html {
    fn from(content: Option<T>) -> Self {
        content.map(Into::into).unwrap_or_default()
    }
}

impl<T: Into<Self>> FromIterator<T> for Html {
    fn from_iter<I: IntoIterator<Item = T>>(contents: I) -> Self {
        Self(contents.into_iter().map(|content| content.into().0).collect())
    }
}

impl Display for Html {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}
