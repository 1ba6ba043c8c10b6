//! Concatenates tables with different columns, such as those of each node type, into one table.

use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema, SchemaRef};
use rustc_hash::{FxHashMap, FxHashSet};

use super::convert::{common_type, read_converted, value_type};
use super::{BatchIterator, BoxedError, Table, TableSource};
use crate::error::Result;

/// Several tables, one after another, as one source.
struct ConcatenatedSource {
    members: Arc<[Table]>,
    /// For each member, a map from the stack's column positions to the member's own.
    positions: Vec<FxHashMap<usize, usize>>,
    /// For each piece: its member, and its index within that member.
    pieces: Vec<(usize, usize)>,
    schema: SchemaRef,
}

impl Table {
    /// Stacks one or more tables. Columns match by name, and are null in the members that lack them.
    pub fn stacked(mut members: Vec<Self>) -> Result<Self> {
        if members.len() == 1 {
            return Ok(members.remove(0));
        }
        let (mut fields, mut places, mut positions) = (Vec::<Field>::new(), FxHashMap::default(), Vec::new());
        // The fields that only members without rows have so far. A header alone says nothing of a column's type.
        let mut untyped = FxHashSet::default();
        for member in &members {
            let aliases = member.lookup.aliases().iter().map(|(name, column)| (name.as_str(), *column));
            let mut own = FxHashMap::default();
            for (name, column) in aliases.chain(member.names().into_iter().zip(0..)) {
                let data_type = value_type(member.schema.field(column).data_type());
                let place = *places.entry(name.trim().to_lowercase()).or_insert_with(|| {
                    untyped.insert(fields.len());
                    fields.push(Field::new(name, data_type.clone(), true));
                    fields.len() - 1
                });
                own.entry(place).or_insert_with(|| {
                    // The ids' type is part of the data's hash, which must stay what earlier runs saved.
                    if member.rows() > 0 || name == "id" {
                        let known =
                            if untyped.remove(&place) { data_type } else { fields[place].data_type() };
                        let both = common_type(known, data_type).unwrap_or(DataType::Utf8);
                        fields[place].set_data_type(both);
                    }
                    column
                });
            }
            positions.push(own);
        }
        let pieces_of = |(at, member): (usize, &Self)| (0..member.pieces.len()).map(move |piece| (at, piece));
        let pieces = members.iter().enumerate().flat_map(pieces_of).collect();
        let members: Arc<[Self]> = members.into();
        let stack = ConcatenatedSource {
            members: members.clone(),
            positions,
            pieces,
            schema: Arc::new(Schema::new(fields)),
        };
        let mut table = Self::new(members[0].path.clone(), Arc::new(stack))?;
        for role in ["time", "features"] {
            let mut seen = FxHashSet::default();
            for name in members.iter().flat_map(|member| member.aliased(role)) {
                let column = table.position(if role == "time" { role } else { name })?;
                if seen.insert(column) {
                    table.alias(role, column);
                }
            }
        }
        table.dates = members.iter().find_map(|member| member.dates);
        table.is_text = members.iter().all(|member| member.is_text);
        table.members = Some(members);
        Ok(table)
    }

    /// The members of a stack, or else the table alone.
    pub fn leaves(&self) -> &[Self] {
        self.members.as_deref().unwrap_or(std::slice::from_ref(self))
    }

    /// The files or folders that the table is read from.
    pub fn paths(&self) -> Vec<std::path::PathBuf> {
        match &self.members {
            Some(members) => members.iter().flat_map(Self::paths).collect(),
            None => vec![self.path.clone()],
        }
    }

    /// The member of a stack that holds `row`, and the row's index within that member.
    pub(super) fn member_of(&self, mut row: usize) -> Option<(&Self, usize)> {
        for member in self.members.as_deref()? {
            if row < member.rows() {
                return Some((member, row));
            }
            row -= member.rows();
        }
        None
    }
}

impl TableSource for ConcatenatedSource {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn pieces(&self) -> Vec<usize> {
        self.pieces.iter().map(|&(member, piece)| self.members[member].pieces[piece].len()).collect()
    }

    fn read(&self, piece: usize, columns: &[usize], rows: usize) -> Result<BatchIterator<'_>, BoxedError> {
        let (member, piece) = self.pieces[piece];
        let wanted: Vec<_> =
            columns.iter().map(|column| self.positions[member].get(column).copied()).collect();
        let (member, schema) = (&self.members[member], Arc::new(self.schema.project(columns)?));
        read_converted(&*member.source, (piece, member.pieces[piece].len()), wanted, schema, rows)
    }
}
