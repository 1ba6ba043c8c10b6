//! The tables that `dataset` names one by one.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{ColumnEncodings, OneOrMany};

/// A table's path alone, a mapping that also says how to read it, or a list of mappings for several types.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
#[schemars(rename = "PathOr{T}")]
pub enum PathOr<T> {
    Path(PathBuf),
    Keys(Box<T>),
    #[schemars(extend("minItems" = 1, "maxItems" = 1000))]
    List(Vec<T>),
}

/// A table's path alone, or a mapping that also says how to read it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
#[schemars(rename = "One{T}")]
pub enum OneTable<T> {
    Path(PathBuf),
    Keys(Box<T>),
}

pub trait TableMapping {
    fn keys(&self) -> TableKeys<'_>;
    fn path_mut(&mut self) -> &mut PathBuf;
}

impl<T: TableMapping> PathOr<T> {
    /// The tables that are written as mappings. A path alone gives none.
    pub fn mappings(&self) -> &[T] {
        match self {
            Self::Path(_) => &[],
            Self::Keys(table) => std::slice::from_ref(table),
            Self::List(tables) => tables,
        }
    }

    pub fn keys(&self) -> Vec<TableKeys<'_>> {
        match self {
            Self::Path(path) => vec![TableKeys::of_path(path)],
            _ => self.mappings().iter().map(T::keys).collect(),
        }
    }

    /// The path in the spec of table number `table`, given the `key` that holds all the tables.
    pub(super) fn place(&self, key: &str, table: usize) -> String {
        if let Self::List(_) = self { format!("{key}.{table}") } else { key.into() }
    }

    pub(super) fn paths_mut(&mut self) -> Vec<&mut PathBuf> {
        match self {
            Self::Path(path) => vec![path],
            Self::Keys(table) => vec![table.path_mut()],
            Self::List(tables) => tables.iter_mut().map(T::path_mut).collect(),
        }
    }
}

impl<T: TableMapping> OneTable<T> {
    pub fn keys(&self) -> TableKeys<'_> {
        match self {
            Self::Path(path) => TableKeys::of_path(path),
            Self::Keys(table) => table.keys(),
        }
    }

    pub(super) fn path_mut(&mut self) -> &mut PathBuf {
        match self {
            Self::Path(path) => path,
            Self::Keys(table) => table.path_mut(),
        }
    }
}

/// What all tables' mappings have, whatever their columns.
pub struct TableKeys<'a> {
    pub path: &'a PathBuf,
    /// Each column that the spec names, after its key.
    pub roles: Vec<(&'static str, &'a str)>,
    pub text: TextKeys<'a>,
}

impl<'a> TableKeys<'a> {
    fn of_path(path: &'a PathBuf) -> Self {
        Self { path, roles: Vec::new(), text: TextKeys::default() }
    }
}

/// The keys that settle how a text file is read.
#[derive(Default)]
pub struct TextKeys<'a> {
    pub delimiter: Option<&'a str>,
    pub header: Option<bool>,
    pub columns: Option<&'a [String]>,
    pub skip: Option<u32>,
    pub totals: Option<bool>,
    pub comment: Option<&'a str>,
    pub quotes: Option<bool>,
    pub encoding: Option<&'a str>,
    pub decimal: Option<DecimalMark>,
    pub dates: Option<DateOrder>,
    pub sheet: Option<&'a str>,
}

/// Declares a table's mapping. Flattening a shared struct instead would let unknown keys through.
macro_rules! table {
    ($(#[$doc:meta])* $name:ident { $($(#[$role_doc:meta])* $role:ident: $key:literal,)* } $($more:tt)*) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        pub struct $name {
            /// A file or a folder of parts, relative to the spec.
            pub path: PathBuf,
            $(
                $(#[$role_doc])*
                #[serde(rename = $key, default, skip_serializing_if = "Option::is_none")]
                pub $role: Option<String>,
            )*
            $($more)*
            /// What separates cells: one character, `tab` or `whitespace`. Left out, it is worked out.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub delimiter: Option<String>,
            /// Whether a row names the columns. Without one they are `column_1`, `column_2` and so on.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub header: Option<bool>,
            /// Names for all columns, in order. The file then has no header, unless `header` says so.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            #[schemars(length(min = 1))]
            pub columns: Option<Vec<String>>,
            /// Lines to skip at the top.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub skip: Option<u32>,
            /// Whether the last row holds totals, and is skipped. Left out, it is worked out.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub totals: Option<bool>,
            /// Every line that starts with this is skipped.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub comment: Option<String>,
            /// `false` reads `"` as any other character.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub quotes: Option<bool>,
            /// Such as `windows-1251` or `shift_jis`. UTF-8, UTF-16 and Windows-1252 need no key.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub encoding: Option<String>,
            /// The decimal mark, for numbers such as `1,234`.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub decimal: Option<DecimalMark>,
            /// The order of day and month, for dates such as `01/02/2024`.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub dates: Option<DateOrder>,
            /// The sheet of an Excel workbook. Left out, its only table.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub sheet: Option<String>,
        }

        impl TableMapping for $name {
            fn keys(&self) -> TableKeys<'_> {
                let roles = [$(($key, &self.$role)),*].into_iter();
                TableKeys {
                    path: &self.path,
                    roles: roles.filter_map(|(key, column)| Some((key, column.as_deref()?))).collect(),
                    text: TextKeys {
                        delimiter: self.delimiter.as_deref(),
                        header: self.header,
                        columns: self.columns.as_deref(),
                        skip: self.skip,
                        totals: self.totals,
                        comment: self.comment.as_deref(),
                        quotes: self.quotes,
                        encoding: self.encoding.as_deref(),
                        decimal: self.decimal,
                        dates: self.dates,
                        sheet: self.sheet.as_deref(),
                    },
                }
            }

            fn path_mut(&mut self) -> &mut PathBuf {
                &mut self.path
            }
        }
    };
}

table! {
    /// A table with a row for each node.
    NodeTable {
        /// The column of ids. Left out, `id`.
        id: "id",
        /// In a collection, the column that says which graph a node is in. Left out, `graph`.
        graph: "graph",
        /// The column of types. Left out, `type`.
        kind: "type",
    }
    /// The type of all its nodes, which then have their own ids and features.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// With `name`, the columns that make up this type's features. Left out, `features`, if there is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub features: Option<OneOrMany<String>>,
    /// How its columns become features, as `{title: text}`. They need not be listed in `features`.
    #[serde(default, skip_serializing_if = "ColumnEncodings::is_empty")]
    pub encode: ColumnEncodings,
}

table! {
    /// A table with a row for each edge.
    EdgeTable {
        /// The column of sources. Left out, `src`.
        src: "src",
        /// The column of destinations. Left out, `dst`.
        dst: "dst",
        /// The column of weights, for a model that uses them. Left out, `weight`.
        weight: "weight",
        /// A column of dates or numbers that says when each edge arose.
        time: "time",
        /// The column of types. Left out, `type`.
        kind: "type",
    }
    /// The type of all its edges. Left out, the column `type`; else, in a list, the file's name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// The type of node that `src` names. The nodes of a type that has no table are these ends.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub src_type: Option<String>,
    /// The type of node that `dst` names.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dst_type: Option<String>,
    /// The feature columns, for a model that uses edge features. Left out, `features`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub features: Option<OneOrMany<String>>,
    /// How its columns become features, as `{title: text}`. They need not be listed in `features`.
    #[serde(default, skip_serializing_if = "ColumnEncodings::is_empty")]
    pub encode: ColumnEncodings,
}

table! {
    /// A table with a row for each graph of a collection.
    GraphTable {
        /// The column of ids. Left out, `id`.
        id: "id",
    }
    /// The feature columns, for a model that reads `graph_features`. Left out, `features`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub features: Option<OneOrMany<String>>,
    /// How its columns become features, as `{title: text}`. They need not be listed in `features`.
    #[serde(default, skip_serializing_if = "ColumnEncodings::is_empty")]
    pub encode: ColumnEncodings,
}

table! {
    /// Readings: a row for each time and node or, without a column `node`, a column for each node.
    SeriesTable {
        /// The column of dates or numbers. Left out, `time`, or else the first.
        time: "time",
        /// The column of ids. Left out, `node`, if there is one.
        node: "node",
        /// Beside `node`, the column of readings. Left out, `value`.
        value: "value",
    }
    /// Without `node`, the columns that hold no readings.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ignore: Option<OneOrMany<String>>,
}

/// The decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Decimal")]
#[serde(rename_all = "snake_case")]
pub enum DecimalMark {
    /// `1,234` is over a thousand.
    Point,
    /// `1,234` is under two.
    Comma,
}

/// The order of day and month.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename = "Dates")]
#[serde(rename_all = "snake_case")]
pub enum DateOrder {
    /// `01/02/2024` is in February.
    DayFirst,
    /// `01/02/2024` is in January.
    MonthFirst,
}

/// What separates a row's cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delimiter {
    Byte(u8),
    Whitespace,
}

impl Delimiter {
    pub fn parse(text: &str) -> Option<Self> {
        match text.as_bytes() {
            b"whitespace" => Some(Self::Whitespace),
            b"tab" | b"\\t" => Some(Self::Byte(b'\t')),
            &[byte] if !byte.is_ascii_alphanumeric() && byte != b'"' => Some(Self::Byte(byte)),
            _ => None,
        }
    }
}
