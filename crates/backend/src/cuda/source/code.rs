//! Indented lines of C.

/// Lines of C, without their indentation.
#[derive(Default)]
pub struct SourceLines(Vec<String>);

impl SourceLines {
    pub fn line(&mut self, line: impl Into<String>) {
        self.0.push(line.into());
    }

    pub fn append(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    /// Indents by the braces that end and start lines.
    pub fn text(&self) -> String {
        let (mut text, mut depth) = (String::new(), 0);
        for line in &self.0 {
            depth -= usize::from(line.starts_with('}'));
            text.extend([&"    ".repeat(depth), line, "\n"]);
            depth += usize::from(line.ends_with('{'));
        }
        text
    }
}
