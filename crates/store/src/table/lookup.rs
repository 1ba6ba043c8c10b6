//! Finds a table's columns by name, in constant time.

use arrow_schema::Schema;
use rustc_hash::FxHashMap;

/// Finds a table's columns by name or alias.
#[derive(Clone, Default)]
pub(super) struct ColumnLookup {
    /// The positions of the columns, by their trimmed lower-case names.
    by_name: FxHashMap<String, Vec<usize>>,
    /// Further names for columns, which hide the file's own. One name may stand for several.
    aliases: Vec<(String, usize)>,
    /// The first column of each alias.
    by_alias: FxHashMap<String, usize>,
}

impl ColumnLookup {
    pub fn of(schema: &Schema) -> Self {
        let mut lookup = Self::default();
        schema.fields().iter().enumerate().for_each(|(column, field)| lookup.add(field.name(), column));
        lookup
    }

    fn add(&mut self, name: &str, column: usize) {
        self.by_name.entry(name.trim().to_lowercase()).or_default().push(column);
    }

    /// Adds a column that hides any other of its name.
    pub fn add_in_front(&mut self, name: &str, column: usize) {
        self.add(name, column);
        self.aliases.insert(0, (name.into(), column));
        self.by_alias.insert(name.into(), column);
    }

    pub fn alias(&mut self, name: &str, column: usize) {
        self.aliases.push((name.into(), column));
        self.by_alias.entry(name.into()).or_insert(column);
    }

    pub fn aliases(&self) -> &[(String, usize)] {
        &self.aliases
    }

    /// The columns called `name` exactly, or else in any letter case.
    pub fn matches(&self, schema: &Schema, name: &str) -> Vec<usize> {
        if let Some(&column) = self.by_alias.get(name) {
            return vec![column];
        }
        let Some(alike) = self.by_name.get(&name.trim().to_lowercase()) else { return Vec::new() };
        let exact: Vec<usize> = alike.iter().copied().filter(|&at| schema.field(at).name() == name).collect();
        if exact.is_empty() { alike.clone() } else { exact }
    }
}
