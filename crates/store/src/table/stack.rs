//! Tables with different columns, such as those of each node type, one after another as one table.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, Int64Array, StringArray, new_null_array};
use arrow_schema::{ArrowError, DataType, Field, Schema, SchemaRef};
use rustc_hash::{FxHashMap, FxHashSet};

use super::constants::{batch_of, read_some};
use super::value::{Value, for_each, type_name};
use super::{Batches, Cause, Source, Table, decode_dictionary};
use crate::Result;

struct Stack {
    members: Arc<[Table]>,
    /// Where each member has each of the stack's columns that it has.
    positions: Vec<FxHashMap<usize, usize>>,
    /// Each piece's member, and its number there.
    pieces: Vec<(usize, usize)>,
    schema: SchemaRef,
}

impl Table {
    /// Columns match by name, and are null in the members that lack them. There is at least one member.
    pub fn stacked(mut members: Vec<Self>) -> Result<Self> {
        if members.len() == 1 {
            return Ok(members.remove(0));
        }
        let (mut fields, mut places, mut positions) = (Vec::<Field>::new(), FxHashMap::default(), Vec::new());
        for member in &members {
            let aliases = member.lookup.aliases().iter().map(|(name, column)| (name.as_str(), *column));
            let mut own = FxHashMap::default();
            for (name, column) in aliases.chain(member.names().into_iter().zip(0..)) {
                let data_type = match member.schema.field(column).data_type() {
                    DataType::Dictionary(_, values) => values,
                    other => other,
                };
                let place = *places.entry(name.trim().to_lowercase()).or_insert_with(|| {
                    fields.push(Field::new(name, data_type.clone(), true));
                    fields.len() - 1
                });
                own.entry(place).or_insert_with(|| {
                    let both = common_type(fields[place].data_type(), data_type);
                    fields[place].set_data_type(both);
                    column
                });
            }
            positions.push(own);
        }
        let pieces_of = |(at, member): (usize, &Self)| (0..member.pieces.len()).map(move |piece| (at, piece));
        let pieces = members.iter().enumerate().flat_map(pieces_of).collect();
        let members: Arc<[Self]> = members.into();
        let stack =
            Stack { members: members.clone(), positions, pieces, schema: Arc::new(Schema::new(fields)) };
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

    /// The files or folders that it is read from.
    pub fn paths(&self) -> Vec<std::path::PathBuf> {
        match &self.members {
            Some(members) => members.iter().flat_map(Self::paths).collect(),
            None => vec![self.path.clone()],
        }
    }

    /// In a stack, the member that has a row, and the row there.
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

fn common_type(one: &DataType, other: &DataType) -> DataType {
    match (one, other) {
        _ if one == other => one.clone(),
        (DataType::Null, known) | (known, DataType::Null) => known.clone(),
        _ if one.is_integer() && other.is_integer() => DataType::Int64,
        _ if one.is_numeric() && other.is_numeric() => DataType::Float64,
        _ => DataType::Utf8,
    }
}

/// `field` has the type of `array`, or one that `common_type` gave.
fn converted(array: ArrayRef, field: &Field) -> Result<ArrayRef, ArrowError> {
    fn each<T>(array: &ArrayRef, convert: fn(Value) -> Option<T>) -> Option<Vec<Option<T>>> {
        let mut values = Vec::with_capacity(array.len());
        let read = for_each(array, 0..array.len(), |_, value| {
            values.push(if value == Value::Null { None } else { Some(convert(value).ok_or(())?) });
            Ok::<_, ()>(())
        });
        read.ok().map(|()| values)
    }
    let found: Option<ArrayRef> = match field.data_type() {
        wanted if wanted == array.data_type() => return Ok(array),
        wanted if array.data_type().is_null() => return Ok(new_null_array(wanted, array.len())),
        DataType::Int64 => each(&array, |value| match value {
            Value::Integer(value) => i64::try_from(value).ok(),
            _ => None,
        })
        .map(|values| Arc::new(Int64Array::from(values)) as _),
        DataType::Float64 => each(&array, |value| match value {
            Value::Integer(value) => Some(value as f64),
            Value::Float(value) => Some(value),
            _ => None,
        })
        .map(|values| Arc::new(Float64Array::from(values)) as _),
        _ => each(&array, |value| (!matches!(value, Value::Other(_))).then(|| value.whole().bare()))
            .map(|values| Arc::new(StringArray::from(values)) as _),
    };
    found.ok_or_else(|| {
        let (name, own) = (field.name(), type_name(array.data_type()));
        ArrowError::CastError(format!("`{name}` is {own} in one table and of another type in the others"))
    })
}

impl Source for Stack {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn pieces(&self) -> Vec<usize> {
        self.pieces.iter().map(|&(member, piece)| self.members[member].pieces[piece].len()).collect()
    }

    fn read(&self, piece: usize, columns: &[usize], rows: usize) -> Result<Batches<'_>, Cause> {
        let (member, piece) = self.pieces[piece];
        let wanted: Vec<_> =
            columns.iter().map(|column| self.positions[member].get(column).copied()).collect();
        let mut stored: Vec<usize> = wanted.iter().flatten().copied().collect();
        stored.sort_unstable();
        stored.dedup();
        let (member, schema) = (&self.members[member], Arc::new(self.schema.project(columns)?));
        let batches = read_some(&*member.source, piece, &stored, rows, member.pieces[piece].len())?;
        Ok(Box::new(batches.map(move |batch| {
            let batch = batch?;
            let arrays = wanted.iter().zip(schema.fields()).map(|(position, field)| match position {
                Some(position) => {
                    let array = batch.column(stored.partition_point(|other| other < position));
                    converted(decode_dictionary(array.clone())?, field)
                }
                None => Ok(new_null_array(field.data_type(), batch.num_rows())),
            });
            batch_of(schema.clone(), arrays.collect::<Result<_, _>>()?, batch.num_rows())
        })))
    }
}
