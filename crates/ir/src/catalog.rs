//! The names that the programs of one plan share: row sets, maps, inputs and tables.

use std::ops::Index;

use serde::Serialize;

macro_rules! entry {
    ($(#[$doc:meta])* $id:ident, $def:ident, $field:ident, $add:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
        pub struct $id(pub u32);

        impl $id {
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }

        impl Index<$id> for Catalog {
            type Output = $def;

            fn index(&self, id: $id) -> &$def {
                &self.$field[id.index()]
            }
        }

        impl Catalog {
            pub fn $add(&mut self, def: $def) -> $id {
                self.$field.push(def);
                $id(self.$field.len() as u32 - 1)
            }
        }
    };
}

/// The sets, maps, inputs and tables that the programs of one plan share.
#[derive(Clone, Debug, Serialize)]
pub struct Catalog {
    pub sets: Vec<SetDef>,
    pub maps: Vec<MapDef>,
    pub inputs: Vec<InputDef>,
    pub tables: Vec<TableDef>,
}

impl Default for Catalog {
    fn default() -> Self {
        let shared = SetDef { name: "shared".into(), fixed_rows: Some(1), grouped_by: None };
        Self { sets: vec![shared], maps: Vec::new(), inputs: Vec::new(), tables: Vec::new() }
    }
}

entry!(
    /// The id of a set of rows, such as the nodes or the edges of a batch.
    SetId, SetDef, sets, add_set
);
entry!(
    /// The id of a map: a function from the rows of one set to those of another, such as edge to source node.
    MapId, MapDef, maps, add_map
);
entry!(
    /// The id of an input: data that comes with each batch, such as node features.
    InputId, InputDef, inputs, add_input
);
entry!(
    /// The id of a table: data that stays on the device between runs, such as a weight or a running average.
    TableId, TableDef, tables, add_table
);

impl SetId {
    /// The set with a single row, which holds parameters and totals.
    pub const SHARED: Self = Self(0);
}

/// The definition of a set of rows.
#[derive(Clone, Debug, Serialize)]
pub struct SetDef {
    pub name: String,
    /// The row count, where no batch can change it.
    pub fixed_rows: Option<usize>,
    /// For a set of edges, the map that its rows are sorted by. A kernel over that map's targets can
    /// then work on both sets at once.
    pub grouped_by: Option<MapId>,
}

/// The definition of a map from the rows of one set to those of another.
#[derive(Clone, Debug, Serialize)]
pub struct MapDef {
    pub name: String,
    pub from: SetId,
    pub to: SetId,
}

/// The definition of an input that comes with each batch.
#[derive(Clone, Debug, Serialize)]
pub struct InputDef {
    pub name: String,
    pub set: SetId,
    pub width: usize,
    /// Whether the input is held as codes or sparse rows, which only a gather can read.
    pub encoded: bool,
}

/// The definition of a table that stays on the device.
#[derive(Clone, Debug, Serialize)]
pub struct TableDef {
    pub name: String,
    pub set: SetId,
    pub width: usize,
}
